//! Triangles, Voronoi cells and random points.

use bvdb_geometry::cluster::geometric_median;
use bvdb_geometry::mesh::{Voronoi, delaunay_edges, delaunay_triangles, scatter, triangles_of_area};
use bvdb_geometry::overlay::dimension;
use bvdb_geometry::plane::centre::outline;
use bvdb_types::DataType::Double;
use bvdb_types::geometry::{Frame, Shape};
use bvdb_types::{Column, DataType, Geometry, GeometryKind, Interrupt, Result, Value, bail, error};

use super::{draped, flat, geometry_in, mixed, non_negative, planar_frame};
use crate::Volatility;
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::Output;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Triangles, cells and centres");
    triangles(registry);
    cells(registry);
    points(registry);
}

fn triangles(registry: &mut Registry) {
    registry
        .scalar(
            "ST_DelaunayTriangles(geometry [, tolerance [, flags]])",
            "The Delaunay triangles of the vertices, or with the flag 1 their edges. Vertices within the tolerance count as one.",
        )
        .overload(|geometry: &Geometry, tolerance: f64, flags: i64, interrupt: &Interrupt| {
            let shape = geometry.shape();
            let tolerance = non_negative(tolerance, "tolerance")?;
            let result = match flags {
                0 => mixed(delaunay_triangles(&shape, tolerance, interrupt)?),
                1 => Shape::Collection(GeometryKind::MultiLineString, delaunay_edges(&shape, tolerance, interrupt)?),
                2 => bail!(Unsupported, "a TIN (flag 2) is not supported; the flag 0 gives its triangles as polygons"),
                _ => bail!(InvalidValue, "the flag of ST_DelaunayTriangles is 0 (triangles) or 1 (edges)"),
            };
            draped(result, &[geometry])
        })
        .defaults(&[Value::Double(0.0), Value::Integer(0)]);
    registry.scalar("ST_TriangulatePolygon(geometry)", "Triangles that together are its polygons.").overload(
        |geometry: &Geometry, interrupt: &Interrupt| {
            let triangles = triangles_of_area(&geometry.shape(), interrupt)?;
            draped(mixed(triangles.iter().map(|corners| outline(corners)).collect()), &[geometry])
        },
    );
}

fn cells(registry: &mut Registry) {
    let signature = || Signature::new([DataType::GEOMETRY, Double, DataType::GEOMETRY], DataType::GEOMETRY);
    registry
        .scalar(
            "ST_VoronoiPolygons(geometry [, tolerance [, extend_to]])",
            "For each vertex, the cell that is nearest to it. The cells reach well beyond the vertices, and to a box if given.",
        )
        .alias("ST_VoronoiDiagram")
        .by_row_with_nulls(signature(), |call, row, out| voronoi(call, row, out, |diagram| mixed(diagram.cells)))
        .defaults(&[Value::Double(0.0), Value::Null]);
    registry
        .scalar("ST_VoronoiLines(geometry [, tolerance [, extend_to]])", "The edges between those cells.")
        .by_row_with_nulls(signature(), |call, row, out| {
            voronoi(call, row, out, |diagram| {
                let lines = diagram.edges.into_iter().map(|edge| edge.to_shape());
                Shape::Collection(GeometryKind::MultiLineString, lines.collect())
            })
        })
        .defaults(&[Value::Double(0.0), Value::Null]);
}

fn voronoi(call: &Call<'_>, row: usize, out: &mut Column, draw: fn(Voronoi) -> Shape) -> Result<()> {
    let [sites, tolerance, extend_to] = [0, 1, 2].map(|argument| call.cell(argument, row).value());
    let (Some(sites), Value::Double(tolerance)) = (geometry_in(&sites), tolerance) else {
        return out.push(&Value::Null);
    };
    let extend_to = geometry_in(&extend_to);

    let frame = planar_frame([sites].into_iter().chain(extend_to))?;
    let tolerance = non_negative(tolerance, "tolerance")?;
    let diagram =
        Voronoi::of(&sites.shape(), tolerance, extend_to.and_then(Geometry::bounds), &call.context.interrupt)?;
    Geometry::from_shape(&draw(diagram), frame).push_to(out)
}

fn points(registry: &mut Registry) {
    registry
        .scalar(
            "ST_GeneratePoints(area, npoints [, seed])",
            "Random points spread evenly over polygons. A seed makes them the same each time.",
        )
        .overload(|area: &Geometry, count: i64, stop: &Interrupt| generate(area, count, fastrand::i64(1..), stop))
        .volatility(Volatility::Volatile)
        .overload(generate);
    registry
        .scalar("ST_GeometricMedian(points)", "The point whose distances to them have the least sum. M is a weight.")
        .overload(|points: &Geometry, interrupt: &Interrupt| {
            let shape = points.shape();
            if dimension(&shape) > 0 {
                bail!(InvalidValue, "expected points, not a {}", points.kind().name());
            }
            let median = Shape::Point(geometric_median(&shape, points.has_m(), interrupt)?);
            Geometry::from_shape(&median, Frame { has_m: false, ..points.frame() })
        });
}

fn generate(area: &Geometry, count: i64, seed: i64, interrupt: &Interrupt) -> Result<Option<Geometry>> {
    let shape = area.shape();
    if dimension(&shape) < 2 {
        bail!(InvalidValue, "points are generated in polygons, not in a {}", area.kind().name());
    }
    let seed = u64::try_from(seed).ok().filter(|seed| *seed > 0);
    let seed = seed.ok_or_else(|| error!(InvalidValue, "the seed must be greater than zero"))?;

    let points = scatter(&shape, usize::try_from(count).unwrap_or(0), seed, interrupt)?;
    (!points.is_empty()).then(|| flat(area, &Shape::collect(points))).transpose()
}
