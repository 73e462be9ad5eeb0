//! Mapbox vector tiles: shapes on a tile's grid, whose y runs down, and the bytes of a layer.

mod layer;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Rect, Result, bail};
use geo::Coord;
pub use layer::{Feature, Property, encode_layer};

use crate::overlay::assemble;
use crate::overlay::precision::Precision;
use crate::plane::centre::check_magnitude;
use crate::plane::clip::{clip_edge, clip_ring};
use crate::plane::edge::{Edge, chained};
use crate::plane::order::wind;
use crate::plane::simplify::{thinned, without_repeats};
use crate::plane::{Role, edges, parts, paths, role};

/// A feature has one kind, so of a collection it gets the parts of the highest dimension.
fn highest_parts(shape: &Shape) -> Option<(Role, Vec<Shape>)> {
    let highest = parts(shape).into_iter().map(role).max()?;
    Some((highest, parts(shape).into_iter().filter(|part| role(part) == highest).cloned().collect()))
}

/// The shape on a grid of `extent` cells across `bounds`, and cut off `margin` cells beyond them if there is a margin.
/// Polygons come out valid. `None` if nothing is left.
pub fn fit_to_tile(
    shape: &Shape,
    bounds: Rect,
    extent: f64,
    margin: Option<f64>,
    interrupt: &Interrupt,
) -> Result<Option<Shape>> {
    if bounds.x_max <= bounds.x_min || bounds.y_max <= bounds.y_min {
        bail!(InvalidValue, "the bounds of a tile must have a width and a height");
    }
    let Some((role, parts)) = highest_parts(shape) else { return Ok(None) };

    let x_scale = extent / (bounds.x_max - bounds.x_min);
    let y_scale = extent / (bounds.y_max - bounds.y_min);
    let cell =
        |at: &Vertex| [(at.x - bounds.x_min) * x_scale, (bounds.y_max - at.y) * y_scale].map(f64::round_ties_even);
    let on_grid = Shape::collect(parts).moved(|at| *at = Coord::from(cell(at)).into());
    check_magnitude(on_grid.bounds())?;

    let window = margin.map(|margin| Rect::from_sides([-margin, -margin, extent + margin, extent + margin]));
    let fitted = match role {
        Role::Point => fit_points(on_grid, window),
        Role::Line => fit_lines(&on_grid, window, interrupt)?,
        Role::Ring => fit_polygons(&on_grid, window, interrupt)?,
    };
    Ok(fitted.as_ref().and_then(highest_parts).filter(|(own, _)| *own == role).map(|(_, parts)| assemble(parts, 0)))
}

fn fit_points(points: Shape, window: Option<Rect>) -> Option<Shape> {
    let is_shown = |point: &&Shape| window.zip(point.bounds()).is_none_or(|(window, at)| window.covers(&at));
    without_repeats(&Shape::collect(parts(&points).into_iter().filter(is_shown).cloned().collect()), 0.0)
}

fn fit_lines(lines: &Shape, window: Option<Rect>, interrupt: &Interrupt) -> Result<Option<Shape>> {
    let Some(lines) = thinned(lines, &mut |path, _| corners_of(path)) else { return Ok(None) };
    let Some(window) = window.filter(|window| lines.bounds().is_some_and(|bounds| !window.covers(&bounds))) else {
        return Ok(Some(lines));
    };

    // An overlay would also cut a line wherever it crosses itself, which a GPS track does thousands of times.
    let mut stretches = Vec::new();
    for line in paths(&lines) {
        stretches.extend(chained(edges(line).filter_map(|edge| clip_edge(edge, window))));
    }
    Precision::WHOLE.reduce(&assemble(stretches.into_iter().map(Shape::LineString).collect(), 1), interrupt).map(Some)
}

fn fit_polygons(polygons: &Shape, window: Option<Rect>, interrupt: &Interrupt) -> Result<Option<Shape>> {
    // Cutting each ring by itself is quick, however much lies outside. What that leaves along the sides has no area.
    let clipped = thinned(polygons, &mut |ring, _| {
        let corners = corners_of(ring).into_iter().skip(1).map(Coord::from).collect();
        let corners = if let Some(window) = window { clip_ring(corners, window) } else { corners };
        corners.last().into_iter().chain(&corners).map(|at| Vertex::from(*at)).collect()
    });
    let Some(clipped) = clipped else { return Ok(None) };

    let mut valid = Precision::WHOLE.dissolve(&clipped, interrupt)?;
    wind(&mut valid, false);
    Ok(Some(valid))
}

/// The path without its repeated vertices, and those that lie on a straight stretch.
fn corners_of(path: &[Vertex]) -> Vec<Vertex> {
    let mut corners: Vec<Vertex> = Vec::new();
    for vertex in path {
        if let [.., before, last] = corners[..]
            && Edge::new(before, *vertex).meeting(&Edge::new(last, last)).is_some()
        {
            corners.pop();
        }
        if corners.last() != Some(vertex) {
            corners.push(*vertex);
        }
    }
    corners
}
