//! Clustering: window functions that number the clusters, and the grouping that the aggregates share.

use bvdb_geometry::cluster::{dbscan, kmeans};
use bvdb_types::DataType::{Double, Integer};
use bvdb_types::{Array, Column, ColumnData, DataType, Geometry, Interrupt, Result, Value, bail};

use super::{mixed, non_negative, planar_frame, shared_frame};
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Output, wrong_form};

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Clustering, with OVER ()");
    registry
        .window(
            "ST_ClusterDBSCAN(geometry, eps, minpoints)",
            "The number of its cluster, from 0. A cluster grows from each row that has minpoints rows within eps, itself \
             included. Other rows get NULL.",
        )
        .kernel(Signature::new([DataType::GEOMETRY, Double, Integer], Integer), by_density);
    registry
        .window("ST_ClusterWithinWin(geometry, distance)", "The same for rows that chains of such distances join.")
        .kernel(Signature::new([DataType::GEOMETRY, Double, Integer], Integer), by_density)
        .fixed(&[Value::Integer(1)]);
    registry
        .window("ST_ClusterIntersectingWin(geometry)", "The same for rows that chains of intersections join.")
        .kernel(Signature::new([DataType::GEOMETRY, Double, Integer], Integer), by_density)
        .fixed(&[Value::Double(0.0), Value::Integer(1)]);
    registry
        .window(
            "ST_ClusterKMeans(geometry, k [, max_radius])",
            "The number of the nearest of k centres, or of as many more as keep within a radius. Z counts, and a point's M is \
             its weight. An empty or NULL geometry gets -1.",
        )
        .kernel(Signature::new([DataType::GEOMETRY, Integer, Double], Integer), by_centres)
        .defaults(&[Value::Null]);
}

/// The geometries of a partition that are not NULL.
fn geometries<'a>(call: &Call<'a>) -> Result<Vec<&'a Geometry>> {
    let column = call.arguments[0];
    let ColumnData::Geometry(all) = &column.data else { return Err(wrong_form()) };
    let present: Vec<_> = (0..call.rows).filter(|row| !column.is_null(*row)).map(|row| &all[row]).collect();
    planar_frame(present.iter().copied()).map(|_| present)
}

/// Gives the clusters to the rows whose geometry is not NULL. A row without a cluster gets `otherwise`.
fn push_numbers(call: &Call<'_>, clusters: Vec<Option<usize>>, otherwise: Option<i64>, out: &mut Column) -> Result<()> {
    let mut clusters = clusters.into_iter();
    let mut cluster = |row| if call.arguments[0].is_null(row) { None } else { clusters.next().flatten() };
    (0..call.rows).try_for_each(|row| cluster(row).map(|number| number as i64).or(otherwise).push_to(out))
}

/// The options are those of the partition's first row.
fn by_density(call: &Call<'_>, out: &mut Column) -> Result<()> {
    let (Value::Double(radius @ 0.0..), Value::Integer(least @ 0..)) =
        (call.cell(1, 0).value(), call.cell(2, 0).value())
    else {
        bail!(InvalidValue, "the distance and the least number of points of a cluster must be zero or more");
    };
    let clusters = dbscan(&geometries(call)?, radius, least as usize, &call.context.interrupt)?;
    push_numbers(call, clusters, None, out)
}

fn by_centres(call: &Call<'_>, out: &mut Column) -> Result<()> {
    let Value::Integer(count @ 1..) = call.cell(1, 0).value() else {
        bail!(InvalidValue, "the number of clusters must be greater than zero");
    };
    let max_radius = if let Value::Double(radius) = call.cell(2, 0).value() { Some(radius) } else { None };

    let max_radius = max_radius.filter(|radius| *radius > 0.0);
    let clusters = kmeans(&geometries(call)?, count as usize, max_radius, &call.context.interrupt)?;
    push_numbers(call, clusters, Some(-1), out)
}

/// An array with a collection for each group that chains of `distance` join.
pub(super) fn collections_within(rows: &[Geometry], distance: f64, interrupt: &Interrupt) -> Result<Value> {
    let frame = shared_frame(rows)?;
    let clusters = dbscan(&Vec::from_iter(rows), non_negative(distance, "distance")?, 1, interrupt)?;

    let mut groups = vec![Vec::new(); clusters.iter().flatten().max().map_or(0, |last| last + 1)];
    for (row, cluster) in rows.iter().zip(clusters) {
        cluster.into_iter().for_each(|cluster| groups[cluster].push(row.shape()));
    }

    let mut elements = Column::new(DataType::GEOMETRY);
    groups.into_iter().try_for_each(|members| Geometry::from_shape(&mixed(members), frame).push_to(&mut elements))?;
    Array::new(elements).map(Value::Array)
}
