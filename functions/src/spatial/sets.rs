//! Many rows from one geometry.

use bvdb_geometry::overlay::subdivide::subdivide;
use bvdb_geometry::plane::{parts, paths};
use bvdb_types::geometry::{Frame, Shape};
use bvdb_types::{BATCH_ROWS, Column, DataType, Geometry, GeometryKind, Result, Value, bail};

use super::{planar_frame, require};
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::Output;
use crate::{Context, RowSource};

const DEFAULT_PIECE_VERTICES: i64 = 256;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Rows from geometries");
    let unary = || Signature::new([DataType::GEOMETRY], DataType::GEOMETRY);
    registry
        .generator("ST_Dump(geometry)", "A row for each point, line and polygon.")
        .rows(unary(), || Pieces::boxed(|geometry, _| Ok(parts(&geometry.shape()).into_iter().cloned().collect())));
    registry.generator("ST_DumpPoints(geometry)", "A row for each vertex.").rows(unary(), || {
        Pieces::boxed(|geometry, _| {
            Ok(paths(&geometry.shape()).into_iter().flatten().map(|at| Shape::Point(Some(*at))).collect())
        })
    });
    registry.generator("ST_DumpSegments(geometry)", "A row for each edge, as a line.").rows(unary(), || {
        Pieces::boxed(|geometry, _| {
            let shape = geometry.shape();
            Ok(paths(&shape)
                .into_iter()
                .flat_map(|path| path.windows(2))
                .map(|ends| Shape::LineString(ends.to_vec()))
                .collect())
        })
    });
    registry.generator("ST_DumpRings(polygon)", "A row for each ring, as a polygon.").rows(unary(), || {
        Pieces::boxed(|polygon, _| {
            require(polygon, GeometryKind::Polygon)?;
            Ok(paths(&polygon.shape()).into_iter().map(|ring| Shape::Polygon(vec![ring.to_vec()])).collect())
        })
    });
    registry
        .generator("ST_Subdivide(geometry [, vertices])", "A row for each piece of at most so many vertices, or 256.")
        .rows(unary(), || Pieces::boxed(small_pieces))
        .rows(Signature::new([DataType::GEOMETRY, DataType::Integer], DataType::GEOMETRY), || {
            Pieces::boxed(small_pieces)
        });
}

fn small_pieces(geometry: &Geometry, max_vertices: Option<i64>) -> Result<Vec<Shape>> {
    planar_frame([geometry])?;
    match usize::try_from(max_vertices.unwrap_or(DEFAULT_PIECE_VERTICES)) {
        Ok(max_vertices @ 5..) => subdivide(&geometry.shape(), max_vertices),
        _ => bail!(InvalidValue, "a piece needs room for at least 5 vertices"),
    }
}

/// Takes the geometry, and the second argument if there is one.
type Divide = fn(&Geometry, Option<i64>) -> Result<Vec<Shape>>;

struct Pieces {
    divide: Divide,
    frame: Frame,
    left: std::vec::IntoIter<Shape>,
}

impl Pieces {
    fn boxed(divide: Divide) -> Box<dyn RowSource> {
        Box::new(Self { divide, frame: Frame::default(), left: Default::default() })
    }
}

impl RowSource for Pieces {
    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        self.left = Default::default();
        if let (Some(Value::Geometry(geometry)), false) = (arguments.first(), arguments.iter().any(Value::is_null)) {
            self.frame = geometry.frame();
            self.left = (self.divide)(geometry, arguments.get(1).and_then(Value::as_i64))?.into_iter();
        }
        Ok(())
    }

    fn fill(&mut self, out: &mut [Column], _: &Context) -> Result<()> {
        self.left
            .by_ref()
            .take(BATCH_ROWS)
            .try_for_each(|shape| Geometry::from_shape(&shape, self.frame).push_to(&mut out[0]))
    }
}
