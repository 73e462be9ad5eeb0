//! Where a point lies in a shape.
//!
//! The exact way is to count the edges that a ray from the point crosses. A shape that is asked often also gets a
//! raster. A cell that no edge's box touches lies wholly inside or outside, so the first point that falls in it decides
//! for all later ones, and only the points in cells along the boundary still cast rays.

use std::cell::{Cell, OnceCell};
use std::ops::ControlFlow;

use bvdb_types::Rect;
use geo::Coord;

use super::{Prepared, Role};

/// How many points a shape locates before it is given a raster.
const RAYS_BEFORE_RASTER: u32 = 48;
const CELLS_PER_EDGE: usize = 32;
const MAX_CELLS: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    Interior,
    Boundary,
    Exterior,
}

impl Prepared {
    #[inline]
    pub fn locate(&self, point: Coord) -> Location {
        let Some(bounds) = self.bounds.filter(|bounds| bounds.covers(&Rect::at(point.x, point.y))) else {
            return Location::Exterior;
        };
        let Some(raster) = self.raster.get(|| Raster::new(self, bounds)) else { return self.cast_ray(point) };
        let cell = raster.cell(point);
        match raster.cells[cell].get() {
            State::Known(location) => location,
            State::NearEdge => self.cast_ray(point),
            State::Unknown => raster.learn(cell, self.cast_ray(point)),
        }
    }

    fn cast_ray(&self, point: Coord) -> Location {
        let (in_area, is_on_path) = self.crossings(point);
        match in_area {
            Location::Exterior if !is_on_path => Location::Exterior,
            Location::Exterior if self.is_end(point) => Location::Boundary,
            Location::Exterior => Location::Interior,
            _ => in_area,
        }
    }

    /// Whether the point is in or on one of the polygons.
    pub fn is_in_area(&self, point: Coord) -> bool {
        self.has_area && self.crossings(point).0 != Location::Exterior
    }

    /// Where the point is in the polygons, and whether it is on a line or a point. The ray runs east.
    fn crossings(&self, point: Coord) -> (Location, bool) {
        let (mut part, mut is_odd, mut is_on_ring) = (usize::MAX, false, false);
        let (mut in_area, mut is_on_path) = (Location::Exterior, false);
        let ray_end = if self.has_area { f64::INFINITY } else { point.x };
        let _ = self.tree.search(
            |box_| {
                (box_.low[1] <= point.y)
                    & (point.y <= box_.high[1])
                    & (point.x <= box_.high[0])
                    & (box_.low[0] <= ray_end)
            },
            |position| {
                let (edge, path) = (&self.edges[position], self.path_of(position));
                if path.part != part {
                    if is_odd && !is_on_ring {
                        return ControlFlow::Break(());
                    }
                    (part, is_odd, is_on_ring) = (path.part, false, false);
                }
                let is_rising = edge.to.y > point.y;
                let is_ahead = point.x < edge.from.x.min(edge.to.x);
                let side = if is_ahead { 1.0 } else { edge.side(point) };
                if path.role != Role::Ring {
                    is_on_path |= side == 0.0;
                } else if side == 0.0 {
                    (is_on_ring, in_area) = (true, Location::Boundary);
                } else if (edge.from.y > point.y) != is_rising {
                    is_odd ^= is_ahead || (side > 0.0) == is_rising;
                }
                ControlFlow::Continue(())
            },
        );
        (if is_odd && !is_on_ring { Location::Interior } else { in_area }, is_on_path)
    }
}

#[derive(Default)]
pub(super) struct LazyRaster {
    uses: Cell<u32>,
    raster: OnceCell<Raster>,
}

impl LazyRaster {
    #[inline]
    fn get(&self, make: impl FnOnce() -> Raster) -> Option<&Raster> {
        if self.uses.get() < RAYS_BEFORE_RASTER {
            self.uses.set(self.uses.get() + 1);
            return None;
        }
        Some(self.raster.get_or_init(make))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    NearEdge,
    Unknown,
    Known(Location),
}

/// The map from coordinates to cells never decreases, whatever the rounding. So a cell is a rectangle, and the cells
/// of a box's corners enclose the cells of all its points.
struct Raster {
    origin: [f64; 2],
    cells_per_unit: [f64; 2],
    size: [usize; 2],
    cells: Vec<Cell<State>>,
}

impl Raster {
    #[cold]
    fn new(shape: &Prepared, bounds: Rect) -> Self {
        let count = (shape.edges.len() * CELLS_PER_EDGE).min(MAX_CELLS);
        let (width, height) = (bounds.x_max - bounds.x_min, bounds.y_max - bounds.y_min);
        let columns = ((count as f64 * width / height).sqrt() as usize).clamp(1, count);
        let size = [columns, count / columns];
        let per_unit = |cells: usize, length: f64| (cells as f64 / length).min(f64::MAX);
        let cells_per_unit = [per_unit(size[0], width), per_unit(size[1], height)];
        let mut raster = Self { origin: [bounds.x_min, bounds.y_min], cells_per_unit, size, cells: Vec::new() };
        raster.cells = raster.mark_edges(shape);
        raster
    }

    /// Each box adds to its four corners, and running sums spread that over it, so long edges cost no more than short.
    fn mark_edges(&self, shape: &Prepared) -> Vec<Cell<State>> {
        let stride = self.size[0] + 1;
        let mut changes = vec![0_i32; stride * (self.size[1] + 1)];
        for extent in shape.tree.items() {
            let [left, bottom] = [0, 1].map(|axis| self.step(extent.low[axis], axis));
            let [right, top] = [0, 1].map(|axis| self.step(extent.high[axis], axis) + 1);
            for (row, column, change) in [(bottom, left, 1), (bottom, right, -1), (top, left, -1), (top, right, 1)] {
                changes[row * stride + column] += change;
            }
        }
        let mut boxes_over = vec![0; self.size[0]];
        let mut cells = Vec::with_capacity(self.size[0] * self.size[1]);
        for row in changes.chunks(stride).take(self.size[1]) {
            let mut change_so_far = 0;
            cells.extend(row.iter().zip(&mut boxes_over).map(|(change, boxes)| {
                change_so_far += change;
                *boxes += change_so_far;
                Cell::new(if *boxes > 0 { State::NearEdge } else { State::Unknown })
            }));
        }
        cells
    }

    #[inline]
    fn step(&self, value: f64, axis: usize) -> usize {
        (((value - self.origin[axis]) * self.cells_per_unit[axis]) as u32 as usize).min(self.size[axis] - 1)
    }

    #[inline]
    fn cell(&self, point: Coord) -> usize {
        self.step(point.y, 1) * self.size[0] + self.step(point.x, 0)
    }

    /// No edge separates the free cells that follow each other in a row, so they all learn the location.
    fn learn(&self, cell: usize, location: Location) -> Location {
        let column = cell % self.size[0];
        let (before, after) = self.cells[cell - column..][..self.size[0]].split_at(column);
        let is_free = |cell: &&Cell<State>| cell.get() == State::Unknown;
        let run = before.iter().rev().take_while(is_free).chain(after.iter().take_while(is_free));
        run.for_each(|cell| cell.set(State::Known(location)));
        location
    }
}
