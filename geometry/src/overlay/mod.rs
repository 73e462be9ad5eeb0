//! Shapes as sets of points: intersection, union, difference, repair, splitting and buffers.
//!
//! A result is built from its highest dimension down. The polygons come from [`area`]. The lines are the pieces of the
//! operands' edges that belong in the result and that those polygons do not cover. The points are what is then left.

mod area;
pub mod buffer;
pub mod faces;
mod linework;
pub mod offset;
mod pen;
pub mod precision;
pub mod repair;
mod snap;
pub mod split;
pub mod subdivide;

use std::ops::ControlFlow;

use area::Grid;
use bvdb_types::geometry::Shape;
use bvdb_types::{GeometryKind, Interrupt, Result};
use geo::Coord;
use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;
pub use linework::join;
use linework::{Linework, is_noded, noded};
pub use snap::snapped_shapes;

use super::plane::edge::{Meeting, lexical};
use super::plane::{Location, Prepared, Role, magnitude, parts, role};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Intersection,
    Union,
    Difference,
    SymmetricDifference,
}

/// The highest dimension that a shape is declared to have, whether or not it is empty.
pub fn dimension(shape: &Shape) -> usize {
    match shape {
        Shape::Collection(GeometryKind::GeometryCollection, members) => {
            members.iter().map(dimension).max().unwrap_or(0)
        }
        Shape::Collection(kind, _) => kind.member().map_or(0, |member| dimension(&Shape::empty(member))),
        simple => role(simple) as usize,
    }
}

/// The one part itself, a collection of several, or an empty shape of `dimension`.
pub fn assemble(mut parts: Vec<Shape>, dimension: usize) -> Shape {
    match parts.len() {
        0 => Shape::empty([GeometryKind::Point, GeometryKind::LineString, GeometryKind::Polygon][dimension]),
        1 => parts.swap_remove(0),
        _ => Shape::collect(parts),
    }
}

pub fn overlay(operation: Operation, a: &Prepared, b: &Prepared, interrupt: &Interrupt) -> Result<Shape> {
    let (a_dimension, b_dimension) = (dimension(&a.shape), dimension(&b.shape));
    let may_meet = a.bounds.zip(b.bounds).is_some_and(|(a, b)| a.intersects(&b));
    Ok(match operation {
        Operation::Intersection if !may_meet => assemble(Vec::new(), a_dimension.min(b_dimension)),
        Operation::Intersection => assemble(intersection(a, b, interrupt)?, a_dimension.min(b_dimension)),
        Operation::Difference if !may_meet => a.shape.clone(),
        Operation::Difference => assemble(difference(a, b, OverlayRule::Difference, interrupt)?, a_dimension),
        Operation::SymmetricDifference => {
            assemble(difference(a, b, OverlayRule::Xor, interrupt)?, a_dimension.max(b_dimension))
        }
        Operation::Union => {
            a.check_crossings(b)?;
            dissolve(&Shape::collect(vec![a.shape.clone(), b.shape.clone()]), interrupt)?
        }
    })
}

fn combine_areas(a: &Prepared, b: &Prepared, rule: OverlayRule, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    a.check_crossings(b)?;
    let is_needed = match rule {
        OverlayRule::Intersect => a.has_area && b.has_area,
        OverlayRule::Difference => a.has_area,
        _ => a.has_area || b.has_area,
    };
    if !is_needed {
        return Ok(Vec::new());
    }
    let mut grid = Grid::new(magnitude(a.bounds).max(magnitude(b.bounds)), true, interrupt);
    let (a, b) = (grid.areas(a)?, grid.areas(b)?);
    Ok(grid.shapes(&grid.combine(&a, &b, rule, FillRule::NonZero)?))
}

fn prepare(parts: &[Shape]) -> Prepared {
    Prepared::new(Shape::collect(parts.to_vec()))
}

/// The points, and the lines that have no length.
fn points(operand: &Prepared) -> impl Iterator<Item = Coord> {
    let paths = operand.paths.iter().filter(|path| path.role != Role::Ring);
    paths.map(|path| operand.edges[path.edges.start]).filter(|edge| edge.from == edge.to).map(|edge| edge.from)
}

/// Adds the lines, and then those of `points` that nothing covers.
fn complete(mut parts: Vec<Shape>, lines: Vec<Shape>, mut points: Vec<Coord>) -> Vec<Shape> {
    parts.extend(lines);
    if !points.is_empty() {
        let covered = prepare(&parts);
        points.retain(|at| covered.locate(*at) == Location::Exterior);
        points.sort_unstable_by(lexical);
        points.dedup();
        parts.extend(points.into_iter().map(|at| Shape::Point(Some(at.into()))));
    }
    parts
}

/// What cuts an operand's lines in its place, if they cross too often to be cut wherever they do: only its polygons. A
/// track that jitters where it stood still is such an operand.
fn stand_in_if_tangled(operand: &Prepared) -> Option<Prepared> {
    let has_lines = operand.paths.iter().any(|path| path.role == Role::Line);
    (has_lines && operand.check_own_crossings().is_err()).then(|| {
        let polygons = parts(&operand.shape).into_iter().filter(|part| role(part) == Role::Ring);
        Prepared::new(Shape::collect(polygons.cloned().collect()))
    })
}

fn intersection(a: &Prepared, b: &Prepared, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    let polygons = combine_areas(a, b, OverlayRule::Intersect, interrupt)?;
    let mut lone_points = Vec::new();
    for (of, within) in [(a, b), (b, a)] {
        lone_points.extend(points(of).filter(|at| within.locate(*at) != Location::Exterior));
    }
    let mut has_shared_edge = false;
    let _ = a.meetings::<()>(b, |from_a, from_b, meeting| {
        let are_rings = a.path_of(from_a).role == Role::Ring && b.path_of(from_b).role == Role::Ring;
        match meeting {
            Meeting::Overlap(_) => has_shared_edge = true,
            Meeting::Cross(_) if are_rings => {}
            Meeting::Cross(at) | Meeting::Touch(at) => lone_points.push(at),
        }
        ControlFlow::Continue(())
    });
    let (area, mut lines) = (prepare(&polygons), Linework::new(interrupt));
    let roles: &[Role] = if has_shared_edge { &[Role::Line, Role::Ring] } else { &[Role::Line] };
    lines.add(a, roles, &[b, &area, stand_in_if_tangled(a).as_ref().unwrap_or(a)], |piece| {
        let is_shared = piece.runs_along(0) || (piece.role == Role::Line && piece.is_in_area(0, b));
        is_shared && !piece.is_in_area(1, &area)
    })?;
    lines.add(b, &[Role::Line], &[a, &area, stand_in_if_tangled(b).as_ref().unwrap_or(b)], |piece| {
        !piece.runs_along(0) && piece.is_in_area(0, a) && !piece.is_in_area(1, &area)
    })?;
    Ok(complete(polygons, lines.into_lines(), lone_points))
}

/// `rule` is `Difference` or `Xor`.
fn difference(a: &Prepared, b: &Prepared, rule: OverlayRule, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    let polygons = combine_areas(a, b, rule, interrupt)?;
    let (mut lines, mut lone_points) = (Linework::new(interrupt), Vec::new());
    for (source, other) in [(a, b), (b, a)].into_iter().take(if rule == OverlayRule::Xor { 2 } else { 1 }) {
        lines.add(
            source,
            &[Role::Line],
            &[other, stand_in_if_tangled(source).as_ref().unwrap_or(source)],
            |piece| !(piece.runs_along(0) || piece.is_in_area(0, other) || piece.is_in_area(1, source)),
        )?;
        lone_points.extend(points(source).filter(|at| other.locate(*at) == Location::Exterior));
    }
    Ok(complete(polygons, lines.into_lines(), lone_points))
}

/// The union of a shape's own parts: polygons merged, lines cut where they meet, and nothing there twice.
pub fn dissolve(shape: &Shape, interrupt: &Interrupt) -> Result<Shape> {
    let mut grid = Grid::new(magnitude(shape.bounds()), true, interrupt);
    let areas = grid.areas_of_each(shape)?;
    let polygons = if areas.is_empty() { Vec::new() } else { grid.shapes(&grid.unite(areas)?) };
    let rest: Vec<_> = parts(shape).into_iter().filter(|part| role(part) != Role::Ring).cloned().collect();
    if rest.is_empty() {
        return Ok(assemble(polygons, dimension(shape)));
    }
    let (rest, area, mut lines) = (Prepared::new(Shape::collect(rest)), prepare(&polygons), Linework::new(interrupt));
    rest.check_own_crossings()?;
    rest.check_crossings(&area)?;
    lines.add(&rest, &[Role::Line], &[&area, &rest], |piece| !piece.is_in_area(0, &area))?;

    // Lines that nearly coincide can still cross after one cut, and would then bound no faces.
    let mut lines = lines.into_lines();
    let cut = prepare(&lines);
    interrupt.check()?;
    if !is_noded(&cut)
        && let Some(settled) = noded(&cut.shape, interrupt)?
    {
        lines = parts(&settled).into_iter().cloned().collect();
    }
    Ok(assemble(complete(polygons, lines, points(&rest).collect()), dimension(shape)))
}
