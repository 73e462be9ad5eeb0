//! Intersections and buffers of geographies, each worked on a [`Map`].
//!
//! A shape that is spread too widely for one map is taken in groups of parts, such that no two groups come near each
//! other. Their results then need no uniting.

use std::f64::consts::FRAC_PI_2;

use bvdb_types::geometry::{Frame, Shape};
use bvdb_types::{Error, Geometry, Interrupt, Result, bail, error};
use geo::Coord;

use super::arcs::PreparedArcs;
use super::map::{Cap, MAX_RADIUS, Map};
use super::{LEAST_RADIUS_METRES, TOLERANCE_METRES, check_edges, destination, segmentize};
use crate::cache::Prepare;
use crate::overlay::buffer::{self, Style, around_point};
use crate::overlay::{Operation, assemble, dimension, overlay, snapped_shapes};
use crate::plane::heights::drape;
use crate::plane::{Prepared, magnitude, parts, parts_by_place};
use crate::tree::{BoxTree, Extent};

fn too_wide() -> Error {
    error!(LimitExceeded, "a connected part of the geography spans nearly a hemisphere, or more")
        .with_hint("work on smaller pieces, such as those of ST_Subdivide")
}

/// The heights are those of the operands that have any.
pub fn intersection(a: &Geometry, b: &Geometry, interrupt: &Interrupt) -> Result<Shape> {
    let shapes = [a.shape(), b.shape()];
    shapes.iter().try_for_each(check_edges)?;

    // The result lies within either operand, so the map need only hold one of them.
    let caps = shapes.each_ref().map(Cap::around);
    let smaller = usize::from(caps[1].radius < caps[0].radius);
    let (held, groups) = match mapped_groups(&shapes[smaller], 0.0, interrupt)? {
        Some(groups) => (smaller, groups),
        None => (1 - smaller, mapped_groups(&shapes[1 - smaller], 0.0, interrupt)?.ok_or_else(too_wide)?),
    };

    let mut pieces = Vec::new();
    for (group, cap) in groups {
        let mut map = Map::of(cap);
        let [flat_a, flat_b] = [0, 1].map(|side| map.flatten(if side == held { &group } else { &shapes[side] }));

        // A vertex that lies on an arc lies only nearly on its image. The margin comes to a few micrometres.
        let margin = 256.0 * magnitude(flat_a.bounds()).max(magnitude(flat_b.bounds()));
        let [snapped_a, snapped_b] = snapped_shapes([&flat_a, &flat_b], margin).map(Prepared::new);
        let mut shared = overlay(Operation::Intersection, &snapped_a, &snapped_b, interrupt)?;

        if let Some(bounds) = shared.bounds().filter(|_| a.has_z() || b.has_z()) {
            let sources = [(a, flat_a), (b, flat_b)].into_iter().filter(|(operand, _)| operand.has_z());
            shared = drape(shared, &sources.map(|(_, flat)| flat).collect::<Vec<_>>(), bounds, 0.0);
        }
        pieces.extend(parts(&map.restore(shared)).into_iter().cloned());
    }
    Ok(assemble(pieces, dimension(&shapes[0]).min(dimension(&shapes[1]))))
}

pub fn buffer(shape: &Shape, metres: f64, style: Style, interrupt: &Interrupt) -> Result<Shape> {
    /// The curve beside a great circle is not one, so long edges are divided first.
    const LONGEST_EDGE_METRES: f64 = 100_000.0;

    let reach = style.reach(metres) / LEAST_RADIUS_METRES;
    if let Shape::Point(Some(centre)) = shape {
        if metres > 0.0 && reach > FRAC_PI_2 * 1.005 {
            bail!(LimitExceeded, "the resulting geography would cover more than a hemisphere");
        }
        let offsets = around_point(Coord::zero(), metres, style);
        return Ok(offsets.moved(|at| *at = destination(centre, at.x.atan2(at.y), at.x.hypot(at.y))));
    }

    let shape = segmentize(shape, LONGEST_EDGE_METRES)?;
    let mut pieces = Vec::new();
    for (group, cap) in mapped_groups(&shape, reach, interrupt)?.ok_or_else(too_wide)? {
        let mut map = Map::of(cap);
        let flat = Prepared::new(map.flatten(&group));
        pieces.extend(parts(&map.restore(buffer::buffer(&flat, metres, style, &map, interrupt)?)).into_iter().cloned());
    }
    Ok(assemble(pieces, 2))
}

/// Groups of the shape's parts that stay apart when each grows by `reach` radians, each with a cap that a map can hold
/// with that margin. `None` if a group is too wide.
fn mapped_groups(shape: &Shape, reach: f64, interrupt: &Interrupt) -> Result<Option<Vec<(Shape, Cap)>>> {
    /// Further out a map is stretched so much that it is worth looking for groups.
    const COMFORTABLE_RADIUS: f64 = 1.0;

    let cap = Cap::around(shape);
    if cap.radius + reach <= COMFORTABLE_RADIUS {
        return Ok(Some(vec![(shape.clone(), cap)]));
    }

    let gap = 2.0 * reach + TOLERANCE_METRES / LEAST_RADIUS_METRES;
    let fitted = |group: Shape| {
        let cap = Cap::around(&group);
        (cap.radius + reach <= MAX_RADIUS).then_some((group, cap))
    };
    Ok(connected_groups(shape, gap, interrupt)?.into_iter().map(fitted).collect())
}

/// Parts that come within `gap` radians of each other are in one group.
fn connected_groups(shape: &Shape, gap: f64, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    let parts = parts_by_place(shape);
    let prepare = |part: &&Shape| PreparedArcs::prepare(&Geometry::from_shape(part, Frame::default())?);
    let arcs = parts.iter().map(prepare).collect::<Result<Vec<_>>>()?;

    // The box of a cap holds what lies inside a polygon, as the box of its edges does not.
    let extent = |part: &&Shape| {
        let Cap { centre, radius } = Cap::around(part);
        Extent::at(centre.0).grown(if radius < FRAC_PI_2 { radius } else { 2.0 })
    };
    let tree = BoxTree::new(parts.iter().map(extent).collect());

    let mut groups = Vec::new();
    let mut is_grouped = vec![false; parts.len()];
    for first in 0..parts.len() {
        if std::mem::replace(&mut is_grouped[first], true) {
            continue;
        }
        let mut members = vec![first];
        let mut searched = 0;
        while let Some(&member) = members.get(searched) {
            interrupt.check()?;
            tree.for_each_meeting(&tree.items()[member].grown(gap), |other| {
                let is_near = || arcs[member].nearest(&arcs[other]).is_some_and(|[a, b]| (a - b).norm() <= gap);
                if !is_grouped[other] && is_near() {
                    is_grouped[other] = true;
                    members.push(other);
                }
            });
            searched += 1;
        }
        groups.push(Shape::collect(members.into_iter().map(|member| parts[member].clone()).collect()));
    }
    Ok(groups)
}
