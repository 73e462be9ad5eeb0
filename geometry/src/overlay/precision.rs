//! Rounding to a grid, in such a way that polygons stay valid.
//!
//! Rounding each vertex by itself can carry it across an edge. *Snap rounding* prevents that: every cell of the grid that
//! holds a vertex or a crossing is *hot*, and every edge is led through the centre of each hot cell that it passes. Edges
//! may then coincide, but they never cross.

use std::ops::ControlFlow;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{GeometryKind, Interrupt, Result, bail};
use geo::Coord;

use super::{Operation, assemble, dimension, dissolve, overlay};
use crate::plane::edge::{Edge, Meeting, lexical};
use crate::plane::simplify::thinned;
use crate::plane::{Prepared, Role, edges, magnitude, parts, paths, role};
use crate::tree::{BoxTree, Extent, sort_by_place};

/// A grid that has more cells than this from the origin to a vertex is as fine as the coordinates themselves.
const MAX_CELLS: f64 = (1_u64 << 50) as f64;

/// A square grid through the origin.
#[derive(Clone, Copy)]
pub struct Precision {
    size: f64,
    cells_per_unit: f64,
}

impl Precision {
    pub const WHOLE: Self = Self { size: 1.0, cells_per_unit: 1.0 };

    /// `None` if a size of zero or less asks for no grid.
    pub fn new(size: f64) -> Result<Option<Self>> {
        if !size.is_finite() {
            bail!(InvalidValue, "the size of a grid must be finite");
        }
        // 0.00001 is no double, but 100,000 is.
        let inverse = size.recip();
        let is_whole = (inverse - inverse.round()).abs() < inverse * 1e-12;
        Ok((size > 0.0).then_some(Self { size, cells_per_unit: if is_whole { inverse.round() } else { inverse } }))
    }

    /// Points and lines are rounded vertex by vertex. What collapses is dropped.
    pub fn reduce(self, shape: &Shape, interrupt: &Interrupt) -> Result<Shape> {
        if let Shape::Collection(kind @ GeometryKind::GeometryCollection, members) = shape {
            let members = members.iter().map(|member| self.reduce(member, interrupt));
            return Ok(Shape::Collection(*kind, members.collect::<Result<_>>()?));
        }
        if dimension(shape) == 2 {
            return self.dissolve(shape, interrupt);
        }
        if self.is_too_fine(shape) {
            return Ok(shape.clone());
        }
        Ok(self.restored(self.in_cells(shape)))
    }

    pub fn dissolve(self, shape: &Shape, interrupt: &Interrupt) -> Result<Shape> {
        if self.is_too_fine(shape) {
            return dissolve(shape, interrupt);
        }
        let [rounded] = snap_rounded([self.in_cells(shape)], interrupt)?;
        Ok(self.restored(settled(dissolve(&rounded, interrupt)?, interrupt)?))
    }

    pub fn overlay(self, operation: Operation, a: &Prepared, b: &Prepared, interrupt: &Interrupt) -> Result<Shape> {
        if self.is_too_fine(&a.shape) || self.is_too_fine(&b.shape) {
            return overlay(operation, a, b, interrupt);
        }
        let [a, b] = snap_rounded([self.in_cells(&a.shape), self.in_cells(&b.shape)], interrupt)?;
        let a = Prepared::new(without_collapses(a, interrupt)?);
        let b = Prepared::new(without_collapses(b, interrupt)?);
        Ok(self.restored(settled(overlay(operation, &a, &b, interrupt)?, interrupt)?))
    }

    fn is_too_fine(self, shape: &Shape) -> bool {
        self.cells_per_unit.is_infinite() || magnitude(shape.bounds()) * self.cells_per_unit > MAX_CELLS
    }

    fn in_cells(self, shape: &Shape) -> Shape {
        let scaled = |value: f64| if self.size > 1.0 { value / self.size } else { value * self.cells_per_unit };
        shape.clone().moved(|at| (at.x, at.y) = (scaled(at.x), scaled(at.y)))
    }

    /// Rounds a shape that is in cells, and gives it its own units again.
    fn restored(self, shape: Shape) -> Shape {
        let scaled = |value: f64| if self.size > 1.0 { value * self.size } else { value / self.cells_per_unit };
        let shape = shape.moved(|at| (at.x, at.y) = (scaled(nearest_cell(at.x)), scaled(nearest_cell(at.y))));

        let distinct = |path: &[Vertex], _| path.chunk_by(Vertex::coincides).map(|same| same[0]).collect();
        thinned(&shape, &mut { distinct }).unwrap_or_else(|| Shape::empty(shape.kind()))
    }
}

/// A half goes up, so that all cells are alike.
fn nearest_cell(value: f64) -> f64 {
    (value + 0.5).floor()
}

fn cell_of(at: Coord) -> Coord {
    Coord { x: nearest_cell(at.x), y: nearest_cell(at.y) }
}

/// The shapes are in cells.
fn snap_rounded<const N: usize>(shapes: [Shape; N], interrupt: &Interrupt) -> Result<[Shape; N]> {
    let all = Prepared::new(Shape::collect(shapes.to_vec()));
    all.check_own_crossings()?;

    let mut hot: Vec<_> = all.vertices().map(cell_of).collect();
    let _ = all.self_meetings::<()>(|_, _, meeting| {
        if let Meeting::Cross(at) = meeting {
            hot.push(cell_of(at));
        }
        ControlFlow::Continue(())
    });
    hot.sort_unstable_by(lexical);
    hot.dedup();
    sort_by_place(&mut hot, |cell| (*cell).into());

    // A cell lacks its upper and its right side.
    let extent = |cell: &Coord| Extent {
        low: [cell.x - 0.5, cell.y - 0.5],
        high: [(cell.x + 0.5).next_down(), (cell.y + 0.5).next_down()],
    };
    let tree = BoxTree::new(hot.iter().map(extent).collect());

    let mut lead = |path: &[Vertex], _| {
        let mut led = Vec::new();
        for edge in edges(path).take_while(|_| interrupt.check().is_ok()) {
            let mut stops = vec![cell_of(edge.from), cell_of(edge.to)];
            let _ = tree.search::<()>(
                |extent| passes_through(&edge, extent),
                |cell| {
                    stops.push(hot[cell]);
                    ControlFlow::Continue(())
                },
            );
            // An edge never turns back in x or in y, so the sum of both orders its cells.
            let step = edge.to - edge.from;
            let progress = |cell: &Coord| cell.x * step.x.signum() + cell.y * step.y.signum();
            stops.sort_unstable_by(|a, b| progress(a).total_cmp(&progress(b)));
            led.extend(stops.into_iter().map(Vertex::from));
        }
        led.dedup();
        led
    };
    let rounded = shapes.map(|shape| {
        let led = thinned(&shape, &mut lead).unwrap_or_else(|| assemble(Vec::new(), dimension(&shape)));
        led.moved(|at| *at = cell_of((*at).into()).into())
    });
    interrupt.check().map(|()| rounded)
}

/// A crossing on the very side of a cell can be computed on the wrong side. Edges then still cross, between the cells'
/// centres, and are rounded again.
fn settled(mut shape: Shape, interrupt: &Interrupt) -> Result<Shape> {
    const MAX_PASSES: usize = 8;
    for _ in 0..MAX_PASSES {
        if paths(&shape).into_iter().flatten().all(|at| cell_of((*at).into()) == (*at).into()) {
            break;
        }
        let [rounded] = snap_rounded([shape], interrupt)?;
        shape = dissolve(&rounded, interrupt)?;
    }
    Ok(shape)
}

fn passes_through(edge: &Edge, extent: &Extent<2>) -> bool {
    let Extent { low: [left, bottom], high: [right, top] } = *extent;
    let sides =
        || [(left, bottom), (left, top), (right, top), (right, bottom)].into_iter().map(|at| edge.side(at.into()));
    edge.extent().meets(extent) && sides().any(|side| side >= 0.0) && sides().any(|side| side <= 0.0)
}

/// Drops the stretches of rings that have fallen together, which an overlay would take for lines.
fn without_collapses(shape: Shape, interrupt: &Interrupt) -> Result<Shape> {
    let has_area = parts(&shape).into_iter().any(|part| role(part) == Role::Ring);
    if has_area { dissolve(&shape, interrupt) } else { Ok(shape) }
}
