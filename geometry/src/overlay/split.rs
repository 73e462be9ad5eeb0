//! Cutting lines and polygons with a blade.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Result, bail, error};
use geo::Coord;

use super::faces::Faces;
use super::linework::noded;
use crate::mesh::triangles_of_area;
use crate::plane::along::{between, edge_length, length};
use crate::plane::centre::point_on_surface;
use crate::plane::distance::Goal;
use crate::plane::edge::{Edge, Meeting, distance_squared};
use crate::plane::{Prepared, Role, parts, rounding};

/// The pieces of each part in turn. Those of a line run along it.
pub fn split(shape: &Shape, blade: &Prepared, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    let mut pieces = Vec::new();
    for part in parts(shape) {
        interrupt.check()?;
        let whole = Prepared::new(part.clone());
        whole.check_crossings(blade)?;

        match part {
            Shape::LineString(line) => pieces.extend(split_line(line, blade, rounding(whole.bounds))?),
            Shape::Polygon(_) => pieces.extend(split_polygon(whole, blade, interrupt)?),
            _ => bail!(InvalidValue, "a point cannot be split"),
        }
    }
    Ok(pieces)
}

fn split_line(line: &[Vertex], blade: &Prepared, rounding: f64) -> Result<Vec<Shape>> {
    // A point that was computed to lie on the line lies only nearly on it.
    let tolerance = rounding.max(length(line) * 1e-14);

    let mut pieces = Vec::new();
    let mut piece = vec![line[0]];
    for [from, to] in line.array_windows() {
        for at in cuts(Edge::new(*from, *to), blade, tolerance)? {
            let fraction = edge_length(from, &at.into()) / edge_length(from, to).max(f64::MIN_POSITIVE);
            let cut = Vertex { x: at.x, y: at.y, ..between(from, to, fraction) };
            if !piece[piece.len() - 1].coincides(&cut) {
                piece.push(cut);
            }
            if piece.len() > 1 {
                pieces.push(Shape::LineString(std::mem::replace(&mut piece, vec![cut])));
            }
        }
        if piece.len() > 1 || !piece[0].coincides(to) {
            piece.push(*to);
        }
    }

    if piece.len() > 1 {
        pieces.push(Shape::LineString(piece));
    }
    Ok(if pieces.is_empty() { vec![Shape::LineString(line.to_vec())] } else { pieces })
}

/// Where the blade meets an edge, in order along it.
fn cuts(edge: Edge, blade: &Prepared, tolerance: f64) -> Result<Vec<Coord>> {
    let is_near = |a: Coord, b: Coord| distance_squared(a, b) <= tolerance * tolerance;
    let mut cuts = Vec::new();
    let mut runs_along = false;
    blade.tree.for_each_meeting(&edge.extent().grown(tolerance), |position| {
        let other = blade.edges[position];
        let at = match edge.meeting(&other) {
            _ if other.from == other.to => Some(other.from).filter(|at| is_near(*at, edge.nearest_to(*at))),
            Some(Meeting::Cross(at) | Meeting::Touch(at)) => Some(at),
            Some(Meeting::Overlap(_)) => return runs_along = true,
            None => None,
        };
        cuts.extend(at.map(|at| [edge.from, edge.to].into_iter().find(|end| is_near(*end, at)).unwrap_or(at)));
    });
    if runs_along {
        bail!(InvalidValue, "the blade runs along the line that it should split");
    }

    cuts.sort_unstable_by(|a, b| distance_squared(edge.from, *a).total_cmp(&distance_squared(edge.from, *b)));
    Ok(cuts)
}

fn split_polygon(polygon: Prepared, blade: &Prepared, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    if blade.paths.iter().any(|path| path.role == Role::Point) {
        bail!(InvalidValue, "a polygon cannot be split by a point");
    }
    let Some(bounds) = polygon.bounds else { return Ok(Vec::new()) };

    // Of a large blade, only the edges near this polygon matter.
    let mut lines = Vec::new();
    blade.tree.for_each_meeting(&bounds.into(), |edge| lines.push(blade.edges[edge].to_shape()));
    if lines.is_empty() {
        return Ok(vec![polygon.shape]);
    }
    lines.push(polygon.shape.clone());

    let lines = noded(&Shape::collect(lines), interrupt)?.ok_or_else(|| {
        error!(InvalidValue, "the blade runs too nearly along the polygon's edges")
            .with_hint("make them coincide first, with ST_Snap or ST_ReducePrecision")
    })?;
    let mut pieces = Vec::new();
    for face in Faces::of(&lines, interrupt)?.polygons() {
        if is_part_of(&face, &polygon, interrupt)? {
            pieces.push(face);
        }
    }
    Ok(pieces)
}

/// Whether a face that lies on one side of the polygon's edges, but for rounding, lies inside them.
fn is_part_of(face: &Shape, polygon: &Prepared, interrupt: &Interrupt) -> Result<bool> {
    let doubt = 64.0 * rounding(polygon.bounds);
    let is_clear = |at: &Coord| polygon.distance_to_edges(*at, Goal::Within(doubt)) > doubt;
    if let Some(at) = point_on_surface(face)?.filter(is_clear) {
        return Ok(polygon.is_in_area(at));
    }

    // That point was in a sliver along an edge, so the face's largest triangle decides.
    let size = |[a, b, c]: &[Coord; 3]| Edge::new(*a, *b).side(*c).abs();
    let largest = triangles_of_area(face, interrupt)?.into_iter().max_by(|a, b| size(a).total_cmp(&size(b)));
    Ok(largest.is_some_and(|[a, b, c]| polygon.is_in_area((a + b + c) / 3.0)))
}
