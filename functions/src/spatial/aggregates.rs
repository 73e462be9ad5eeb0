//! One result from many geometries: those of a group's rows, or those of an array.

use bvdb_geometry::cache::Caches;
use bvdb_geometry::crs::common_srid;
use bvdb_geometry::overlay::Operation;
use bvdb_geometry::overlay::faces::Faces;
use bvdb_types::geometry::Shape;
use bvdb_types::{DataType, Geometry, Interrupt, Rect, Result, Value};

use super::clusters::collections_within;
use super::constructors::{collect, make_line};
use super::overlays::{NO_GRID, combine, dissolve};
use super::{draped, geometries_in, mixed};
use crate::accumulator::Fold;
use crate::registry::Registry;
use crate::typed::Cell;

/// Takes at least one geometry, and the function's number if it has one.
type Combine = fn(&[Geometry], f64, &Interrupt) -> Result<Value>;

pub(super) fn register(registry: &mut Registry) {
    const GEOMETRY: DataType = DataType::GEOMETRY;
    let array = GEOMETRY.array();
    let collect: Combine = |rows, _, _| collect(rows).map(Value::Geometry);
    let make_line: Combine = |rows, _, _| make_line(rows).map(Value::Geometry);

    registry.topic("Spatial aggregates");
    registry
        .aggregate("ST_Extent(geometry)", "The bounding box of all the rows.")
        .alias("ST_Extent_Agg")
        .alias("ST_Envelope_Agg")
        .alias("ST_Envelope_Aggr")
        .fold(Extent::default())
        .returning(DataType::BOX);
    registry
        .aggregate("ST_Collect(geometry)", "All the rows in one collection.")
        .alias("ST_Collect_Agg")
        .alias("ST_MemCollect")
        .fold(Gathered::new(collect, 0.0))
        .returning(GEOMETRY)
        .ordered();
    registry
        .aggregate("ST_MakeLine(geometry)", "The line through the rows' points, in their order.")
        .fold(Gathered::new(make_line, 0.0))
        .returning(GEOMETRY)
        .ordered();
    registry
        .aggregate("ST_Union(geometry [, gridsize])", "The points that any row has.")
        .alias("ST_Union_Agg")
        .alias("ST_Union_Aggr")
        .alias("ST_MemUnion")
        .fold(Gathered::new(union, NO_GRID))
        .returning(GEOMETRY)
        .fold(WithNumber(Gathered::new(union, NO_GRID)))
        .returning(GEOMETRY);
    registry
        .aggregate("ST_Intersection_Agg(geometry)", "The points that every row has.")
        .alias("ST_Intersection_Aggr")
        .fold(Gathered::new(intersection, 0.0))
        .returning(GEOMETRY);
    registry
        .aggregate(
            "ST_Polygonize(lines)",
            "A collection of the faces between lines that meet only at their ends; see ST_Node.",
        )
        .fold(Gathered::new(polygonize, 0.0))
        .returning(GEOMETRY);
    registry
        .aggregate(
            "ST_ClusterWithin(geometry, distance)",
            "A collection for each group of rows that chains of such distances join.",
        )
        .fold(WithNumber(Gathered::new(collections_within, 0.0)))
        .returning(array)
        .ordered();
    registry
        .aggregate("ST_ClusterIntersecting(geometry)", "The same for chains of intersections.")
        .fold(Gathered::new(collections_within, 0.0))
        .returning(array)
        .ordered();

    registry.topic("Arrays of geometries");
    const SAME: &str = "As the aggregate, for the elements that are not NULL.";
    for (usage, combine, number, returns) in [
        ("ST_Collect(array)", collect, 0.0, GEOMETRY),
        ("ST_MakeLine(array)", make_line, 0.0, GEOMETRY),
        ("ST_Union(array)", union, NO_GRID, GEOMETRY),
        ("ST_Polygonize(array)", polygonize, 0.0, GEOMETRY),
        ("ST_ClusterIntersecting(array)", collections_within, 0.0, array),
    ] {
        registry
            .scalar(usage, SAME)
            .overload(move |array: Cell<'_>, stop: &Interrupt| combined(combine, &geometries_in(array)?, number, stop))
            .typed(&[array], returns);
    }
    registry
        .scalar("ST_ClusterWithin(array, distance)", SAME)
        .overload(|array: Cell<'_>, distance: f64, interrupt: &Interrupt| {
            combined(collections_within, &geometries_in(array)?, distance, interrupt)
        })
        .typed(&[array, DataType::Double], array);
}

fn combined(combine: Combine, rows: &[Geometry], number: f64, interrupt: &Interrupt) -> Result<Value> {
    if rows.is_empty() { Ok(Value::Null) } else { combine(rows, number, interrupt) }
}

fn union(rows: &[Geometry], size: f64, interrupt: &Interrupt) -> Result<Value> {
    // Each copy of a shape would meet every other.
    let mut distinct: Vec<_> = rows.iter().collect();
    distinct.sort_unstable();
    distinct.dedup();
    dissolve(&distinct, size, interrupt).map(Value::Geometry)
}

fn intersection(rows: &[Geometry], _: f64, interrupt: &Interrupt) -> Result<Value> {
    let mut caches = Caches::default();
    let narrow = |shared: Geometry, row| combine(&mut caches, Operation::Intersection, &shared, row, interrupt);
    rows[1..].iter().try_fold(rows[0].clone(), narrow).map(Value::Geometry)
}

fn polygonize(rows: &[Geometry], _: f64, interrupt: &Interrupt) -> Result<Value> {
    let faces = Faces::of(&Shape::collect(rows.iter().map(Geometry::shape).collect()), interrupt)?;
    draped(mixed(faces.polygons()), &Vec::from_iter(rows)).map(Value::Geometry)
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
    combine: Combine,
    number: f64,
    /// The statement's, from the first row on.
    interrupt: Interrupt,
}

impl Gathered {
    fn new(combine: Combine, number: f64) -> Self {
        Self { rows: Vec::new(), shape_bytes: 0, combine, number, interrupt: Interrupt::default() }
    }
}

impl Fold for Gathered {
    type Input = (&'static Geometry, &'static Interrupt);
    type Output = Result<Value>;

    fn add(&mut self, (geometry, interrupt): (&Geometry, &Interrupt)) -> Result<()> {
        if self.rows.is_empty() {
            self.interrupt = interrupt.clone();
        }
        self.shape_bytes += geometry.heap_bytes();
        self.rows.push(geometry.clone());
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        if self.rows.is_empty() {
            self.number = later.number;
        }
        later.rows.iter().try_for_each(|geometry| self.add((geometry, &later.interrupt)))
    }

    fn finish(&mut self) -> Self::Output {
        combined(self.combine, &self.rows, self.number, &self.interrupt)
    }

    fn heap_bytes(&self) -> usize {
        self.shape_bytes + self.rows.capacity() * size_of::<Geometry>()
    }
}

/// Takes a number beside each geometry, and keeps the first.
#[derive(Clone)]
struct WithNumber(Gathered);

impl Fold for WithNumber {
    type Input = (&'static Geometry, f64, &'static Interrupt);
    type Output = Result<Value>;

    fn add(&mut self, (geometry, number, interrupt): (&Geometry, f64, &Interrupt)) -> Result<()> {
        if self.0.rows.is_empty() {
            self.0.number = number;
        }
        self.0.add((geometry, interrupt))
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.0.merge(&later.0)
    }

    fn finish(&mut self) -> Self::Output {
        self.0.finish()
    }

    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }
}
