//! Tilings of the plane by squares and by hexagons, numbered as in PostGIS.

use std::ops::RangeInclusive;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Rect, Result, bail};
use geo::Coord;

/// Beyond this, the numbers of neighbouring cells would round to one.
const MAX_CELL_NUMBER: f64 = 1e15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tiling {
    Squares,
    /// With flat tops. Odd columns stand half a cell higher.
    Hexagons,
}

impl Tiling {
    /// `size` is the length of an edge. Neighbours share their vertices exactly.
    pub fn cell(self, size: f64, column: i64, row: i64, origin: Coord) -> Shape {
        let [i, j] = [column as f64, row as f64];
        let corners: &[(f64, f64)] = match self {
            Self::Squares => &[(0.0, 0.0), (0.0, 1.0), (1.0, 1.0), (1.0, 0.0), (0.0, 0.0)],
            Self::Hexagons => {
                &[(-1.0, 0.0), (-0.5, -0.5), (0.5, -0.5), (1.0, 0.0), (0.5, 0.5), (-0.5, 0.5), (-1.0, 0.0)]
            }
        };

        let vertex = |&(x, y): &(f64, f64)| match self {
            Self::Squares => Vertex::new(origin.x + size * (i + x), origin.y + size * (j + y)),
            Self::Hexagons => {
                Vertex::new(origin.x + size * (1.5 * i + x), origin.y + hexagon_height(size) * (j + rise(column) + y))
            }
        };
        Shape::Polygon(vec![corners.iter().map(vertex).collect()])
    }

    /// The column and the row of each cell whose box meets the bounds, column by column.
    pub fn cells_over(self, size: f64, bounds: Rect) -> Result<impl Iterator<Item = (i64, i64)> + use<>> {
        if !(size.is_finite() && size > 0.0) {
            bail!(InvalidValue, "the size of a cell must be positive, not {size}");
        }
        if bounds.sides().iter().any(|side| (side / size).abs() > MAX_CELL_NUMBER) {
            bail!(LimitExceeded, "the grid would reach more than {MAX_CELL_NUMBER:e} cells from the origin");
        }

        let span = |low: f64, high: f64| -> RangeInclusive<i64> { low.floor() as i64..=high.floor() as i64 };
        let columns = match self {
            Self::Squares => span(bounds.x_min / size, bounds.x_max / size),
            Self::Hexagons => span(((bounds.x_min - size) / (1.5 * size)).ceil(), (bounds.x_max + size) / (1.5 * size)),
        };
        let rows = move |column: i64| match self {
            Self::Squares => span(bounds.y_min / size, bounds.y_max / size),
            Self::Hexagons => {
                let [low, high] = [bounds.y_min, bounds.y_max].map(|y| y / hexagon_height(size) + (0.5 - rise(column)));
                span(low, high)
            }
        };
        Ok(columns.flat_map(move |column| rows(column).map(move |row| (column, row))))
    }
}

fn hexagon_height(size: f64) -> f64 {
    size * 3_f64.sqrt()
}

fn rise(column: i64) -> f64 {
    if column % 2 == 0 { 0.0 } else { 0.5 }
}
