//! The dimensionally extended nine-intersection matrix (DE-9IM).
//!
//! The edges of two shapes divide the plane into nodes, stretches and faces, each of which lies wholly in the interior, on
//! the boundary or in the exterior of either shape. Every face is beside some stretch, so a [walk](walk) along the paths of
//! both sees them all. No point is ever constructed, so the answer is exact, for shapes that cross themselves too.

mod sectors;
mod stops;
mod walk;

use std::fmt;
use std::ops::ControlFlow;

use bvdb_types::geometry::Shape;
use bvdb_types::{Result, bail};
use rustc_hash::FxHashSet;

use super::edge::lexical;
use super::{Location, Prepared, Role, parts, paths, role};
use crate::guard::guarded;

const INTERIOR: usize = Location::Interior as usize;

/// For the interior, boundary and exterior of one shape against those of another: the dimension of what they share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Matrix([[Option<u8>; 3]; 3]);

impl Matrix {
    pub fn parse(text: &str) -> Result<Self> {
        let symbols = pattern(text)?;
        if symbols.iter().any(|symbol| b"T*".contains(symbol)) {
            bail!(InvalidValue, "a DE-9IM matrix has only the characters F, 0, 1 and 2");
        }
        let cell =
            |row: usize, column: usize| char::from(symbols[3 * row + column]).to_digit(3).map(|digit| digit as u8);
        Ok(Self([0, 1, 2].map(|row| [0, 1, 2].map(|column| cell(row, column)))))
    }

    pub fn matches(&self, pattern: &[u8; 9]) -> bool {
        self.0.as_flattened().iter().zip(pattern).all(|(cell, symbol)| match symbol {
            b'*' => true,
            b'T' => cell.is_some(),
            b'F' => cell.is_none(),
            digit => *cell == Some(digit - b'0'),
        })
    }

    fn note(&mut self, row: Location, column: Location, dimension: u8) {
        let cell = &mut self.0[row as usize][column as usize];
        *cell = (*cell).max(Some(dimension));
    }

    /// The dimensions of the two shapes, unless one is empty.
    pub fn dimensions(&self) -> Option<(u8, u8)> {
        self.0[INTERIOR].into_iter().max()?.zip(self.0.map(|row| row[INTERIOR]).into_iter().max()?)
    }
}

impl fmt::Display for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_flattened().iter().try_for_each(|cell| match cell {
            Some(dimension) => write!(f, "{dimension}"),
            None => f.write_str("F"),
        })
    }
}

/// Checks a pattern such as `T*F**F***`.
pub fn pattern(text: &str) -> Result<[u8; 9]> {
    match <[u8; 9]>::try_from(text.as_bytes()).map(|symbols| symbols.map(|symbol| symbol.to_ascii_uppercase())) {
        Ok(symbols) if symbols.iter().all(|symbol| b"TF012*".contains(symbol)) => Ok(symbols),
        _ => bail!(InvalidValue, "a DE-9IM pattern is nine of the characters T, F, 0, 1, 2 and *"),
    }
}

pub fn relate(a: &Prepared, b: &Prepared) -> Result<Matrix> {
    a.check_crossings(b)?;
    let (mut a_busy, mut b_busy) = (a.tangled_edges()?, b.tangled_edges()?);
    let _ = a.meetings::<()>(b, |from_a, from_b, _| {
        a_busy.insert(from_a);
        b_busy.insert(from_b);
        ControlFlow::Continue(())
    });

    // Where coordinates are so small that their products vanish, a sort may find its order inconsistent.
    let from_a = guarded(|| walk::walk(a, b, &ordered(a_busy)))?;
    let from_b = guarded(|| walk::walk(b, a, &ordered(b_busy)))?;
    let cell = |row: usize, column: usize| from_a.0[row][column].max(from_b.0[column][row]);
    let mut matrix = Matrix([0, 1, 2].map(|row| [0, 1, 2].map(|column| cell(row, column))));
    matrix.note(Location::Exterior, Location::Exterior, 2);
    Ok(matrix)
}

fn ordered(edges: FxHashSet<usize>) -> Vec<usize> {
    let mut edges: Vec<_> = edges.into_iter().collect();
    edges.sort_unstable();
    edges
}

impl Prepared {
    /// The edges that meet a ring of this shape, other than by following its edge before. A valid polygon has few or none.
    fn tangled_edges(&self) -> Result<FxHashSet<usize>> {
        if !self.has_area {
            return Ok(FxHashSet::default());
        }
        self.check_own_crossings()?;

        let find = || {
            let mut tangled = FxHashSet::default();
            let _ = self.self_meetings::<()>(|a, b, _| {
                tangled.extend((self.path_of(b).role == Role::Ring).then_some(a));
                tangled.extend((self.path_of(a).role == Role::Ring).then_some(b));
                ControlFlow::Continue(())
            });
            tangled
        };
        Ok(self.tangled.get_or_init(find).clone())
    }
}

/// The rings of the polygons as lines, and the ends of the lines as points.
pub fn boundary(operand: &Prepared) -> Shape {
    let polygons = parts(&operand.shape).into_iter().filter(|part| role(part) == Role::Ring);
    let rings = polygons.flat_map(paths).map(|ring| Shape::LineString(ring.to_vec()));

    // The ends are taken from the lines, for their Z and M.
    let lines = parts(&operand.shape).into_iter().filter(|part| role(part) == Role::Line).flat_map(paths);
    let mut ends: Vec<_> = lines.flat_map(|line| [line[0], line[line.len() - 1]]).collect();
    ends.retain(|end| operand.is_end((*end).into()));
    ends.sort_by(|a, b| lexical(&(*a).into(), &(*b).into()));
    ends.dedup_by(|a, b| a.coincides(b));

    Shape::collect(ends.into_iter().map(|end| Shape::Point(Some(end))).chain(rings).collect())
}
