//! The named predicates, each answered by the cheapest means that settles it.
//!
//! First come the boxes, which settle all that concerns only points and rectangles. Then a point is located in the
//! other shape, or the edges of two shapes are searched for a meeting. Only when boundaries do meet, and the way they
//! meet matters, is the full [`Matrix`](super::relate::Matrix) computed.

use std::ops::ControlFlow;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Geometry, Rect, Result};

use super::relate::relate;
use super::{Location, Prepared, Role, filled_box};
use crate::cache::{Cache, Caches};
use crate::search::BoxQuery;

/// Ways for one shape to hold another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holding {
    /// No point lies outside.
    Covers,
    /// Covers, and the interiors meet.
    Contains,
    /// Every point lies in the interior.
    ContainsProperly,
}

#[inline]
fn locate(cache: &mut Cache<Prepared>, shape: &Geometry, (x, y): (f64, f64)) -> Result<Location> {
    let point = Rect::at(x, y);
    Ok(match filled_box(shape) {
        Some(rect) if !rect.covers(&point) => Location::Exterior,
        Some(rect) if BoxQuery::interior(rect).admits(Some(point)) => Location::Interior,
        Some(_) => Location::Boundary,
        None => {
            let shape = cache.get(shape);
            match shape.locate((x, y).into()) {
                Location::Boundary => shape.locate_on_boundary(Vertex::new(x, y))?,
                location => location,
            }
        }
    })
}

#[inline]
fn boxes_meet(a: &Geometry, b: &Geometry) -> Option<(Rect, Rect)> {
    a.bounds().zip(b.bounds()).filter(|(a, b)| a.intersects(b))
}

#[inline]
pub fn intersects(caches: &mut Caches<Prepared>, a: &Geometry, b: &Geometry) -> bool {
    let Some((a_box, b_box)) = boxes_meet(a, b) else { return false };
    match (filled_box(a).is_some(), filled_box(b).is_some()) {
        (true, true) => return true,
        (true, _) if a_box.covers(&b_box) => return true,
        (_, true) if b_box.covers(&a_box) => return true,
        _ => {}
    }
    match (a.as_point(), b.as_point()) {
        (Some(point), _) => caches.second.get(b).locate(point.into()) != Location::Exterior,
        (_, Some(point)) => caches.first.get(a).locate(point.into()) != Location::Exterior,
        _ => {
            let (a, b) = caches.get(a, b);
            a.common_point(b).is_some()
        }
    }
}

#[inline]
pub fn holds(caches: &mut Caches<Prepared>, holding: Holding, outer: &Geometry, inner: &Geometry) -> Result<bool> {
    let Some((outer_box, inner_box)) = outer.bounds().zip(inner.bounds()).filter(|(a, b)| a.covers(b)) else {
        return Ok(false);
    };
    if let Some(point) = inner.as_point() {
        let location = locate(&mut caches.first, outer, point)?;
        return Ok(location == Location::Interior || (location == Location::Boundary && holding == Holding::Covers));
    }
    if filled_box(outer).is_some()
        && (holding == Holding::Covers || BoxQuery::interior(outer_box).admits(Some(inner_box)))
    {
        return Ok(true);
    }
    let (outer, inner) = caches.get(outer, inner);
    outer.holds(holding, inner)
}

impl Prepared {
    /// A border between two polygons of a collection is inside their union.
    #[cold]
    fn locate_on_boundary(&self, point: Vertex) -> Result<Location> {
        let (point, mut parts) = (Self::new(Shape::Point(Some(point))), Vec::new());
        let _ = self.meetings::<()>(&point, |edge, _, _| {
            parts.push(self.path_of(edge).part);
            ControlFlow::Continue(())
        });
        let is_shared = self.has_area && parts.iter().min() != parts.iter().max();
        Ok(if is_shared && relate(self, &point)?.matches(b"T********") {
            Location::Interior
        } else {
            Location::Boundary
        })
    }

    fn edges_meet(&self, other: &Self) -> bool {
        self.meetings(other, |_, _, _| ControlFlow::Break(())).is_break()
    }

    /// Neither shape is empty.
    pub fn holds(&self, holding: Holding, inner: &Self) -> Result<bool> {
        let is_outside = |at| self.locate(at) == Location::Exterior;
        if inner.starts().any(is_outside) {
            return Ok(false);
        }
        if self.edges_meet(inner) {
            if inner.vertices().any(is_outside) {
                return Ok(false);
            }
        } else if !self.starts().any(|start| inner.is_in_area(start)) {
            return Ok(true);
        }
        let matrix = relate(self, inner)?;
        Ok(match holding {
            Holding::Covers => matrix.matches(b"******FF*"),
            Holding::Contains => matrix.matches(b"T*****FF*"),
            Holding::ContainsProperly => matrix.matches(b"T**FF*FF*"),
        })
    }

    /// Whether the two share a point that is on the boundary of neither.
    pub fn interiors_meet(&self, other: &Self) -> Result<bool> {
        if !self.edges_meet(other) {
            return Ok(self.common_point(other).is_some());
        }
        // A vertex inside a polygon has some of its own shape's interior beside it.
        let reaches_into = |area: &Self, of: &Self| {
            area.paths.iter().all(|path| path.role == Role::Ring)
                && of.edges.len() <= area.edges.len()
                && of.vertices().any(|at| area.locate(at) == Location::Interior)
        };
        Ok(reaches_into(self, other) || reaches_into(other, self) || relate(self, other)?.matches(b"T********"))
    }
}

pub fn touches(caches: &mut Caches<Prepared>, a: &Geometry, b: &Geometry) -> Result<bool> {
    Ok(match (a.as_point(), b.as_point()) {
        _ if !intersects(caches, a, b) => false,
        (Some(point), _) => locate(&mut caches.second, b, point)? == Location::Boundary,
        (_, Some(point)) => locate(&mut caches.first, a, point)? == Location::Boundary,
        _ => {
            let (a, b) = caches.get(a, b);
            !a.interiors_meet(b)?
        }
    })
}

/// Tests the matrix against the pattern that `pattern_for` gives for the shapes' dimensions, if it gives one.
fn partly_shares(
    caches: &mut Caches<Prepared>,
    (a, b): (&Geometry, &Geometry),
    pattern_for: fn(u8, u8) -> Option<&'static [u8; 9]>,
) -> Result<bool> {
    if a.as_point().is_some() || b.as_point().is_some() || !intersects(caches, a, b) {
        return Ok(false);
    }
    let (a, b) = caches.get(a, b);
    let matrix = relate(a, b)?;
    Ok(matrix.dimensions().and_then(|(a, b)| pattern_for(a, b)).is_some_and(|pattern| matrix.matches(pattern)))
}

pub fn crosses(caches: &mut Caches<Prepared>, a: &Geometry, b: &Geometry) -> Result<bool> {
    partly_shares(caches, (a, b), |a, b| match (a, b) {
        (1, 1) => Some(b"0********"),
        _ if a < b => Some(b"T*T******"),
        _ if a > b => Some(b"T*****T**"),
        _ => None,
    })
}

pub fn overlaps(caches: &mut Caches<Prepared>, a: &Geometry, b: &Geometry) -> Result<bool> {
    partly_shares(caches, (a, b), |a, b| match (a, b) {
        (1, 1) => Some(b"1*T***T**"),
        _ if a == b => Some(b"T*T***T**"),
        _ => None,
    })
}

pub fn equals(caches: &mut Caches<Prepared>, a: &Geometry, b: &Geometry) -> Result<bool> {
    if a.bounds() != b.bounds() {
        return Ok(false);
    }
    if a.is_empty() || a == b || (filled_box(a).is_some() && filled_box(b).is_some()) {
        return Ok(true);
    }
    let (a, b) = caches.get(a, b);
    let highest_role = |shape: &Prepared| shape.paths.iter().map(|path| path.role).max();
    Ok(highest_role(a) == highest_role(b) && relate(a, b)?.matches(b"T*F**FFF*"))
}
