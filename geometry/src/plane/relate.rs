//! The dimensionally extended nine-intersection matrix (DE-9IM).
//!
//! The `geo` crate computes it, for valid shapes of one dimension. Any other shape is first made valid and divided into
//! its points, its lines and its polygons, and the matrices of those are combined.

use std::fmt;

use bvdb_types::geometry::Shape;
use bvdb_types::{GeometryKind, Result, bail};
use geo::coordinate_position::CoordPos;
use geo::dimensions::Dimensions;
use geo::{MapCoords, PreparedGeometry, Relate};

use super::{Prepared, Role, magnitude, parts, paths, role, scale_to_bits, validity};
use crate::guard::guarded;
use crate::overlay::{self, Operation, Repair};

const INTERIOR: usize = 0;
const BOUNDARY: usize = 1;
const EXTERIOR: usize = 2;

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

/// A valid shape of one dimension, as `geo` wants it.
struct Graph {
    shape: Shape,
    /// `None` if the coordinates are so large that they must be scaled first.
    prepared: Option<PreparedGeometry<'static, geo::Geometry>>,
}

/// A shape as valid pieces that differ in dimension, and do not overlap.
pub(super) struct Graphs(Vec<Graph>);

/// Beyond `2^SAFE_BITS`, the products with which `geo` places a crossing could overflow.
const SAFE_BITS: i32 = 240;

impl Graphs {
    fn new(operand: &Prepared) -> Result<Self> {
        let is_plain = operand.shape.kind() != GeometryKind::GeometryCollection && validity::fault(operand)?.is_none();
        let pieces = if is_plain {
            operand.check_own_crossings()?;
            vec![operand.shape.clone()]
        } else {
            let whole = overlay::dissolve(&overlay::repair(&operand.shape, Repair::Structure)?)?;
            let of_role = |wanted| {
                Shape::collect(parts(&whole).into_iter().filter(|part| role(part) == wanted).cloned().collect())
            };
            [Role::Point, Role::Line, Role::Ring].map(of_role).into()
        };
        let is_safe = scale_to_bits(magnitude(operand.bounds), SAFE_BITS) >= 1.0;
        let graph = |shape: Shape| {
            let prepared = is_safe.then(|| guarded(|| PreparedGeometry::from(shape.to_geo()))).transpose()?;
            Ok(Graph { shape, prepared })
        };
        pieces.into_iter().filter(|piece| !piece.is_empty()).map(graph).collect::<Result<_>>().map(Self)
    }
}

impl Prepared {
    fn graphs(&self) -> Result<&[Graph]> {
        self.graphs.get_or_init(|| Graphs::new(self)).as_ref().map(|graphs| &graphs.0[..]).map_err(Clone::clone)
    }
}

pub fn relate(a: &Prepared, b: &Prepared) -> Result<Matrix> {
    a.check_crossings(b)?;
    let (a_graphs, b_graphs) = (a.graphs()?, b.graphs()?);
    if let ([a], [b]) = (a_graphs, b_graphs) {
        return relate_graphs(a, b);
    }
    let mut matrix = Matrix::default();
    for (a, b) in a_graphs.iter().flat_map(|a| b_graphs.iter().map(move |b| (a, b))) {
        let pair = relate_graphs(a, b)?;
        for (row, column) in [(INTERIOR, INTERIOR), (INTERIOR, BOUNDARY), (BOUNDARY, INTERIOR), (BOUNDARY, BOUNDARY)] {
            matrix.0[row][column] = matrix.0[row][column].max(pair.0[row][column]);
        }
    }
    [matrix.0[INTERIOR][EXTERIOR], matrix.0[BOUNDARY][EXTERIOR]] = left_outside(a_graphs, b)?;
    [matrix.0[EXTERIOR][INTERIOR], matrix.0[EXTERIOR][BOUNDARY]] = left_outside(b_graphs, a)?;
    matrix.0[EXTERIOR][EXTERIOR] = Some(2);
    Ok(matrix)
}

/// The dimensions of the pieces' interior and boundary outside `other`. Several pieces of `other` may together cover
/// what none covers alone, so this cannot be read from the matrices of pairs.
fn left_outside(graphs: &[Graph], other: &Prepared) -> Result<[Option<u8>; 2]> {
    let mut most = [None; 2];
    for Graph { shape, .. } in graphs {
        let piece = Prepared::new(shape.clone());
        let edge = Prepared::new(boundary(&piece));
        for (most, set) in most.iter_mut().zip([&piece, &edge]) {
            let rest = overlay::overlay(Operation::Difference, set, other)?;
            *most = (*most).max(parts(&rest).into_iter().map(|part| role(part) as u8).max());
        }
    }
    Ok(most)
}

/// The rings of the polygons as lines, and the ends of the lines as points.
pub fn boundary(operand: &Prepared) -> Shape {
    let polygons = parts(&operand.shape).into_iter().filter(|part| role(part) == Role::Ring);
    let rings = polygons.flat_map(paths).map(|ring| Shape::LineString(ring.to_vec()));
    Shape::collect(operand.ends.iter().map(|end| Shape::Point(Some((*end).into()))).chain(rings).collect())
}

fn relate_graphs(a: &Graph, b: &Graph) -> Result<Matrix> {
    let matrix = guarded(|| match (&a.prepared, &b.prepared) {
        (Some(a), Some(b)) => a.relate(b),
        _ => {
            let scale = scale_to_bits(magnitude(a.shape.bounds()).max(magnitude(b.shape.bounds())), SAFE_BITS);
            let [a, b] = [a, b].map(|graph| graph.shape.to_geo().map_coords(|at| at * scale));
            a.relate(&b)
        }
    })?;
    let places = [CoordPos::Inside, CoordPos::OnBoundary, CoordPos::Outside];
    Ok(Matrix(places.map(|row| {
        places.map(|column| match matrix.get(row, column) {
            Dimensions::Empty => None,
            Dimensions::ZeroDimensional => Some(0),
            Dimensions::OneDimensional => Some(1),
            Dimensions::TwoDimensional => Some(2),
        })
    })))
}
