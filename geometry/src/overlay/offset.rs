//! The curve that runs beside a line.
//!
//! Moving each edge sideways gives a raw curve, with loops at the inner side of each turn. The true curve is the part of
//! the raw one that lies on the outline of the line's buffer.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Result, bail};

use super::assemble;
use super::buffer::{Style, buffer};
use super::pen::{Pen, Plane};
use crate::plane::edge::{Edge, chained, distance_squared};
use crate::plane::{Prepared, Role, edges, parts, paths, role, rounding};
use crate::tree::{BoxTree, Extent};

/// On the left for a positive distance. The curve runs the way that the line does, and may be in several pieces.
pub fn offset_curve(shape: &Shape, distance: f64, style: Style, interrupt: &Interrupt) -> Result<Shape> {
    let mut curves = Vec::new();
    for part in parts(shape) {
        if role(part) != Role::Line {
            bail!(InvalidValue, "only a line has an offset curve, and this is a {}", part.kind().name());
        }
        let mut line = paths(part).concat();
        line.dedup_by(|a, b| a.coincides(b));

        if line.len() < 2 {
            continue;
        } else if distance == 0.0 {
            curves.push(line);
        } else if distance > 0.0 {
            curves.extend(left_of(line, distance, style, interrupt)?);
        } else {
            line.reverse();
            let mut pieces = left_of(line, -distance, style, interrupt)?;
            pieces.iter_mut().for_each(|piece| piece.reverse());
            curves.extend(pieces.into_iter().rev());
        }
    }
    Ok(assemble(curves.into_iter().map(Shape::LineString).collect(), Role::Line as usize))
}

fn left_of(line: Vec<Vertex>, radius: f64, style: Style, interrupt: &Interrupt) -> Result<Vec<Vec<Vertex>>> {
    let style = style.for_offset_curve();
    let line = Prepared::new(Shape::LineString(line));
    let band = buffer(&line, radius, style, &Plane, interrupt)?;
    let tolerance = 16.0 * rounding(band.bounds()) + radius * 1e-9;

    let raw = Pen::new(radius, style, &Plane).raw_offset(&line.edges);
    let raw: Vec<_> = raw.array_windows().map(|[from, to]| Edge::new(*from, *to)).collect();
    let tree = BoxTree::new(raw.iter().map(Edge::extent).collect());

    // Each edge of the outline that is on the raw curve, with its place along that.
    let mut kept = Vec::new();
    for edge in paths(&band).into_iter().flat_map(edges) {
        let middle = edge.middle();
        let mut place = None;
        tree.for_each_meeting(&Extent::at(middle.into()).grown(tolerance), |position| {
            let is_on = distance_squared(middle, raw[position].nearest_to(middle)) <= tolerance * tolerance;
            if is_on && place.is_none() {
                place = Some((position, distance_squared(raw[position].from, middle)));
            }
        });
        kept.extend(place.map(|place| (place, edge)));
    }
    kept.sort_by(|(a, _), (b, _)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    Ok(chained(kept.into_iter().map(|(_, edge)| edge)))
}
