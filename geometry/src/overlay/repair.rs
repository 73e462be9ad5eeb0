//! Making invalid shapes valid.

use std::ops::ControlFlow;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{GeometryKind, Interrupt, Result, error};
use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;

use super::area::{Area, Grid};
use super::faces::Faces;
use super::linework::{Linework, noded};
use super::precision::Precision;
use super::{assemble, complete, dimension, dissolve, prepare};
use crate::plane::distance::Goal;
use crate::plane::edge::Meeting;
use crate::plane::{Prepared, Role, magnitude, parts, parts_by_place, paths, role, rounding, scale_to_bits};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// Each line of the rings, however often it is there, has the area on one side. What has collapsed stays.
    Linework,
    /// Holes are taken from their shell, and polygons are united.
    Structure { keeps_collapsed: bool },
}

impl Method {
    /// Reads options such as `method=structure keepcollapsed=true`.
    pub fn parse(options: &str) -> Result<Self> {
        let mut is_structure = false;
        let mut keeps_collapsed = false;
        for option in options.to_ascii_lowercase().split_whitespace() {
            match option {
                "method=linework" => is_structure = false,
                "method=structure" => is_structure = true,
                "keepcollapsed=true" => keeps_collapsed = true,
                "keepcollapsed=false" => keeps_collapsed = false,
                _ => {
                    return Err(error!(InvalidValue, "{option:.40} is not an option of ST_MakeValid")
                        .with_hint("the options are method=linework|structure and keepcollapsed=true|false"));
                }
            }
        }
        Ok(if is_structure { Self::Structure { keeps_collapsed } } else { Self::Linework })
    }
}

/// A valid shape stays as it is.
pub fn repair(shape: &Shape, method: Method, interrupt: &Interrupt) -> Result<Shape> {
    if let Shape::Collection(kind @ GeometryKind::GeometryCollection, members) = shape {
        let members = members.iter().map(|member| repair(member, method, interrupt));
        return Ok(Shape::Collection(*kind, members.collect::<Result<_>>()?));
    }
    let operand = Prepared::new(shape.clone());
    if operand.is_valid()? {
        return Ok(operand.shape);
    }

    let repaired = match method {
        _ if !operand.has_area => {
            let keeps_collapsed = method != Method::Structure { keeps_collapsed: false };
            let lines = paths(shape).into_iter().map(line_or_point);
            lines.filter(|line| keeps_collapsed || line.kind() == GeometryKind::LineString).collect()
        }
        Method::Linework => by_linework(&operand, interrupt)?,
        Method::Structure { keeps_collapsed } => by_structure(&operand, keeps_collapsed, interrupt)?,
    };

    let repaired = without_rounding_faults(repaired, interrupt)?;

    let is_multiple = matches!(shape, Shape::Collection(..)) && !repaired.is_empty();
    Ok(if is_multiple { Shape::collect(repaired) } else { assemble(repaired, dimension(shape)) })
}

/// Rounding a crossing can carry it over an edge that passes within the last digit. Snap rounding to a grid that is a
/// little coarser than the coordinates cannot.
fn without_rounding_faults(repaired: Vec<Shape>, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    const GRID_BITS: i32 = 46;
    let (polygons, others): (Vec<_>, Vec<_>) = repaired.iter().cloned().partition(|part| role(part) == Role::Ring);
    let area = Prepared::new(Shape::collect(polygons));
    let precision = Precision::new(scale_to_bits(magnitude(area.bounds), GRID_BITS).recip())?;

    match precision {
        Some(precision) if area.has_invalid_area()? => {
            Ok(parts(&precision.dissolve(&area.shape, interrupt)?).into_iter().cloned().chain(others).collect())
        }
        _ => Ok(repaired),
    }
}

fn line_or_point(path: &[Vertex]) -> Shape {
    let has_length = path.iter().any(|vertex| !vertex.coincides(&path[0]));
    if has_length { Shape::LineString(path.to_vec()) } else { Shape::Point(Some(path[0])) }
}

fn by_linework(operand: &Prepared, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    operand.check_own_crossings()?;
    let overlap = operand.self_meetings(|_, _, meeting| match meeting {
        Meeting::Overlap(_) => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });

    // Counting rings is quicker than finding faces, but a line that is there twice would cancel itself.
    let single_lines = if overlap.is_break() { noded(&operand.shape, interrupt)? } else { None };
    let polygons = match single_lines {
        Some(lines) => {
            let faces = Shape::collect(Faces::of(&lines, interrupt)?.at_odd_depth());
            parts(&dissolve(&faces, interrupt)?).into_iter().cloned().collect()
        }
        None => {
            let mut grid = Grid::new(magnitude(operand.bounds), true, interrupt);
            let mut rings = grid.rings(&operand.shape);
            rings.sort_unstable();
            rings.dedup();
            grid.shapes(&grid.odd(&rings)?)
        }
    };

    let mut lines = Linework::new(interrupt);
    if overlap.is_break() {
        let area = prepare(&polygons);
        let tolerance = rounding(operand.bounds);
        lines.add(operand, &[Role::Ring], &[operand], |piece| {
            area.distance_to(piece.edge.middle(), Goal::Within(tolerance)) > tolerance
        })?;
    }
    let collapsed = operand.edges.iter().filter(|edge| edge.from == edge.to).map(|edge| edge.from);
    Ok(complete(polygons, lines.into_lines(), collapsed.collect()))
}

fn by_structure(operand: &Prepared, keeps_collapsed: bool, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    let mut grid = Grid::new(magnitude(operand.bounds), true, interrupt);
    let mut areas = Vec::new();
    let mut collapsed = Vec::new();
    for polygon in parts_by_place(&operand.shape) {
        let rings = paths(polygon);
        let (outline, shell) = filled(rings[0], &mut grid)?;
        if shell.is_empty() && keeps_collapsed {
            collapsed.push(line_or_point(rings[0]));
        }

        // A hole that lies outside its shell was meant as a polygon.
        let mut holes = Vec::new();
        for ring in &rings[1..] {
            let (hole_outline, hole) = filled(ring, &mut grid)?;
            if outline.common_point(&hole_outline).is_some() { holes.push(hole) } else { areas.push(hole) }
        }
        areas.push(grid.combine(&[shell], &grid.unite(holes)?, OverlayRule::Difference, FillRule::NonZero)?.concat());
    }

    let mut repaired = grid.shapes(&grid.unite(areas)?);
    if collapsed.is_empty() {
        return Ok(repaired);
    }
    repaired.extend(collapsed);
    Ok(parts(&dissolve(&Shape::collect(repaired), interrupt)?).into_iter().cloned().collect())
}

/// A ring as a polygon, and all that it winds round.
fn filled(ring: &[Vertex], grid: &mut Grid<'_>) -> Result<(Prepared, Area)> {
    let outline = Prepared::new(Shape::Polygon(vec![ring.to_vec()]));
    outline.check_own_crossings()?;

    let contour = grid.contour(ring[1..].iter().map(|vertex| (*vertex).into()));
    Ok((outline, grid.combine(&[vec![contour]], &[], OverlayRule::Subject, FillRule::NonZero)?.concat()))
}
