//! Dropping vertices. Those that stay keep their Z and M.

use std::ops::ControlFlow;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{GeometryKind, Result};
use geo::SimplifyVw;
use rustc_hash::FxHashSet;

use super::along::edge_length;
use super::centre::with_geo;
use super::edge::{Edge, distance_squared, key};
use super::{Prepared, edges, first_vertex, parts, paths};
use crate::tree::Extent;

/// Replaces each line and ring by what `thin` makes of it, given whether it is a ring. What collapses is dropped, and
/// `None` says that nothing is left.
pub fn thinned(shape: &Shape, thin: &mut impl FnMut(&[Vertex], bool) -> Vec<Vertex>) -> Option<Shape> {
    Some(match shape {
        _ if shape.count() == 0 => shape.clone(),
        Shape::Point(_) => shape.clone(),
        Shape::LineString(vertices) => Shape::LineString(Some(thin(vertices, false)).filter(|line| line.len() >= 2)?),
        Shape::Polygon(rings) => {
            let mut rings = rings.iter().map(|ring| Some(thin(ring, true)).filter(|ring| ring.len() >= 4));
            Shape::Polygon(std::iter::once(rings.next()??).chain(rings.flatten()).collect())
        }
        Shape::Collection(kind, members) => {
            let members: Vec<_> = members.iter().filter_map(|member| thinned(member, thin)).collect();
            Shape::Collection(*kind, Some(members).filter(|members| !members.is_empty())?)
        }
    })
}

/// Douglas and Peucker's method: a run of vertices gives way to one edge if none of them is further from it than
/// `tolerance` and `may_cut` agrees. Otherwise the run is divided at the furthest. At least `least` vertices stay.
fn douglas_peucker(
    path: &[Vertex],
    tolerance: f64,
    least: usize,
    may_cut: impl Fn(&[Vertex], f64) -> bool,
) -> Vec<Vertex> {
    let mut kept = vec![path[0]];
    let mut ends = vec![path.len() - 1];
    let mut start = 0;
    while let Some(&end) = ends.last() {
        let run = &path[start..=end];
        match furthest(run) {
            Some((position, squared))
                if squared.sqrt() > tolerance || kept.len() + ends.len() < least || !may_cut(run, squared) =>
            {
                ends.push(start + position);
            }
            _ => {
                kept.push(path[end]);
                ends.pop();
                start = end;
            }
        }
    }
    kept
}

/// The inner vertex that is furthest from the edge between the ends, and the square of its distance.
fn furthest(run: &[Vertex]) -> Option<(usize, f64)> {
    /// In a longer run, a tie goes to the vertex nearer the middle. A long zigzag would otherwise take quadratic time.
    const LONG_RUN: usize = 256;
    let chord = Edge::new(*run.first()?, *run.last()?);
    let distance = |position: usize| distance_squared(run[position].into(), chord.nearest_to(run[position].into()));
    (1..run.len() - 1).map(|position| (position, distance(position))).reduce(|best, next| {
        let wins_tie = run.len() > LONG_RUN && next.0 <= run.len() / 2;
        if next.1 > best.1 || (next.1 == best.1 && wins_tie) { next } else { best }
    })
}

pub fn simplify(shape: &Shape, tolerance: f64, keeps_collapsed: bool) -> Option<Shape> {
    thinned(shape, &mut |path, is_ring| {
        let least = if is_ring && keeps_collapsed { 4 } else { 2 };
        let mut kept = douglas_peucker(path, tolerance, least, |_, _| true);
        if !keeps_collapsed {
            kept.dedup_by(|a, b| a.coincides(b));
        }
        kept
    })
}

/// Cuts a run short only if no other vertex lies between the run and its chord, so that nothing changes sides.
pub fn simplify_preserving_topology(operand: &Prepared, tolerance: f64) -> Result<Shape> {
    let simplified = thinned(&operand.shape, &mut |path, _| {
        let least = if path[0].coincides(&path[path.len() - 1]) { 4 } else { 2 };
        douglas_peucker(path, tolerance, least, |run, squared| !sweeps_over_vertex(operand, run, squared))
    });
    let simplified = Prepared::new(simplified.unwrap_or_else(|| operand.shape.clone()));
    // Two runs between the same two points can still fall on one chord.
    let has_broken = !simplified.is_valid()? && operand.is_valid()?;
    Ok(if has_broken { operand.shape.clone() } else { simplified.shape })
}

fn sweeps_over_vertex(operand: &Prepared, run: &[Vertex], furthest_squared: f64) -> bool {
    let chord = Edge::new(run[run.len() - 1], run[0]);
    let outline = edges(run).chain([chord]);
    let Some(extent) = outline.clone().map(|edge| edge.extent()).reduce(Extent::union) else { return false };
    let own: FxHashSet<_> = run.iter().map(|vertex| key((*vertex).into())).collect();
    let region = std::cell::LazyCell::new(|| Prepared::new(Shape::Polygon(vec![[run, &run[..1]].concat()])));
    let is_swept = |at| {
        !own.contains(&key(at))
            && distance_squared(at, chord.nearest_to(at)) <= furthest_squared
            && region.is_in_area(at)
    };
    let found = operand.tree.search(
        |other| other.meets(&extent),
        |edge| {
            let Edge { from, to } = operand.edges[edge];
            if is_swept(from) || is_swept(to) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        },
    );
    found.is_break()
}

/// Visvalingam and Whyatt's method: drops the vertices whose triangle with their neighbours has less than `area`.
pub fn simplify_by_area(shape: &Shape, area: f64) -> Result<Option<Shape>> {
    with_geo(shape, || {
        // A hole may collapse, and an outer ring may not.
        let shells = parts(shape).into_iter().filter_map(|part| paths(part).first().map(|shell| shell.as_ptr()));
        let shells: FxHashSet<_> = shells.collect();

        thinned(shape, &mut |path, is_ring| {
            let kept = path.iter().copied().collect::<geo::LineString>().simplify_vw_idx(area);
            if is_ring && kept.len() < 4 && shells.contains(&path.as_ptr()) {
                return douglas_peucker(path, f64::INFINITY, 4, |_, _| true);
            }
            kept.into_iter().map(|position| path[position]).collect()
        })
    })
}

/// Drops each vertex that is within `tolerance` of the last one kept, and each point that a multipoint has already.
/// The ends of lines stay, and nothing collapses.
pub fn without_repeats(shape: &Shape, tolerance: f64) -> Option<Shape> {
    if let Shape::Collection(kind @ GeometryKind::MultiPoint, points) = shape {
        let mut seen = FxHashSet::default();
        let mut points: Vec<_> =
            points.iter().filter_map(first_vertex).filter(|at| seen.insert(key((*at).into()))).collect();
        points.dedup_by(|a, b| edge_length(a, b) <= tolerance);
        return Some(Shape::Collection(*kind, points.into_iter().map(|at| Shape::Point(Some(at))).collect()));
    }
    thinned(shape, &mut |path, is_ring| {
        let mut kept = path.to_vec();
        kept.dedup_by(|a, b| edge_length(a, b) <= tolerance);
        kept.truncate((kept.len() - 1).max(1));
        kept.extend(path.last());
        if is_ring && kept.len() < 4 { path.to_vec() } else { kept }
    })
}
