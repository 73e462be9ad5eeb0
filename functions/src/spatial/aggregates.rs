//! One geometry from many rows.

use bvdb_geometry::crs::common_srid;
use bvdb_geometry::overlay::dissolve;
use bvdb_types::geometry::Shape;
use bvdb_types::{DataType, Geometry, Rect, Result};

use super::constructors::{collect, make_line};
use super::planar_frame;
use crate::accumulator::Fold;
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Spatial aggregates");
    registry
        .aggregate("ST_Extent(geometry)", "The bounding box of all the rows.")
        .fold(Extent::default())
        .returning(DataType::BOX);
    registry
        .aggregate("ST_Collect(geometry)", "All the rows in one collection.")
        .fold(Gathered::new(collect))
        .ordered();
    registry
        .aggregate("ST_MakeLine(geometry)", "The line through the rows' points, in their order.")
        .fold(Gathered::new(make_line))
        .ordered();
    registry.aggregate("ST_Union(geometry)", "The points that any row has.").fold(Gathered::new(union));
}

fn union(rows: &[Geometry]) -> Result<Geometry> {
    // Each copy of a shape would meet every other.
    let mut distinct: Vec<_> = rows.iter().collect();
    distinct.sort_unstable();
    distinct.dedup();
    Geometry::from_shape(
        &dissolve(&Shape::collect(distinct.into_iter().map(Geometry::shape).collect()))?,
        planar_frame(rows)?,
    )
}

#[derive(Clone, Default)]
struct Extent {
    bounds: Option<Rect>,
    srid: u32,
}

impl Fold for Extent {
    type Input = (&'static Geometry,);
    type Output = Option<Geometry>;

    fn add(&mut self, (geometry,): (&Geometry,)) -> Result<()> {
        self.merge(&Self { bounds: geometry.bounds(), srid: geometry.srid() })
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.srid = common_srid(self.srid, later.srid)?;
        self.bounds = self.bounds.into_iter().chain(later.bounds).reduce(|a, b| a.union(&b));
        Ok(())
    }

    fn finish(&mut self) -> Option<Geometry> {
        self.bounds.map(|bounds| Geometry::rect_unchecked(bounds, self.srid))
    }
}

/// Keeps the rows, and combines them at the end.
#[derive(Clone)]
struct Gathered {
    rows: Vec<Geometry>,
    shape_bytes: usize,
    combine: fn(&[Geometry]) -> Result<Geometry>,
}

impl Gathered {
    fn new(combine: fn(&[Geometry]) -> Result<Geometry>) -> Self {
        Self { rows: Vec::new(), shape_bytes: 0, combine }
    }
}

impl Fold for Gathered {
    type Input = (&'static Geometry,);
    type Output = Result<Option<Geometry>>;

    fn add(&mut self, (geometry,): (&Geometry,)) -> Result<()> {
        self.shape_bytes += geometry.heap_bytes();
        self.rows.push(geometry.clone());
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        later.rows.iter().try_for_each(|geometry| self.add((geometry,)))
    }

    fn finish(&mut self) -> Self::Output {
        (!self.rows.is_empty()).then(|| (self.combine)(&self.rows)).transpose()
    }

    fn heap_bytes(&self) -> usize {
        self.shape_bytes + self.rows.capacity() * size_of::<Geometry>()
    }
}
