//! New shapes computed from old ones: buffers, hulls and simplifications.

use bvdb_geometry::cache::Prepare;
use bvdb_geometry::mesh::concave_hull;
use bvdb_geometry::overlay::buffer::{Plane, Style, around_point, buffer};
use bvdb_geometry::overlay::dimension;
use bvdb_geometry::overlay::offset::offset_curve;
use bvdb_geometry::plane::Prepared;
use bvdb_geometry::plane::centre::{centroid, hull_corners, oriented_envelope, outline, point_on_surface};
use bvdb_geometry::plane::simplify::{simplify, simplify_by_area, simplify_preserving_topology};
use bvdb_geometry::plane::smooth::chaikin;
use bvdb_types::geometry::Shape;
use bvdb_types::{DataType, Geometry, Interrupt, Result, Value, bail};

use super::{draped, finite, flat, like, non_negative};
use crate::Function;
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Computing geometries");
    buffers(registry);
    summaries(registry);
    simplifications(registry);
}

fn buffers(registry: &mut Registry) {
    let function = registry.scalar(
        "ST_Buffer(geometry, distance [, style])",
        "All that is within a distance; a negative one shrinks polygons. The style is the number of segments in a \
         quarter circle, or options such as 'quad_segs=8 endcap=flat join=mitre side=left'.",
    );
    add_buffers(function, DataType::GEOMETRY, |geometry, distance, style, interrupt| match geometry.as_point() {
        Some(centre) => Ok(around_point(centre.into(), distance, style)),
        None => buffer(&Prepared::prepare(geometry), distance, style, &Plane, interrupt),
    });

    registry
        .scalar(
            "ST_OffsetCurve(line, distance [, params])",
            "The line that runs that far to its left, or to its right if negative. It takes ST_Buffer's options for joins.",
        )
        .overload(|line: &Geometry, distance: f64, options: &str, interrupt: &Interrupt| {
            flat(line, &offset_curve(&line.shape(), finite(distance, "distance")?, Style::parse(options)?, interrupt)?)
        })
        .defaults(&[Value::Text(String::new())]);
}

type Grow = fn(&Geometry, f64, Style, &Interrupt) -> Result<Shape>;

/// Adds the three forms of `ST_Buffer`.
pub(super) fn add_buffers(function: &mut Function, of: DataType, grow: Grow) {
    let run = move |it: &Geometry, distance: f64, style: Style, interrupt: &Interrupt| {
        flat(it, &grow(it, finite(distance, "distance of a buffer")?, style, interrupt)?)
    };
    function
        .overload(move |it: &Geometry, distance: f64, stop: &Interrupt| run(it, distance, Style::default(), stop))
        .typed(&[of, DataType::Double], of)
        .overload(move |it: &Geometry, distance: f64, segments: i64, interrupt: &Interrupt| {
            run(it, distance, Style::default().with_segments(segments)?, interrupt)
        })
        .typed(&[of, DataType::Double, DataType::Integer], of)
        .overload(move |it: &Geometry, distance: f64, options: &str, interrupt: &Interrupt| {
            run(it, distance, Style::parse(options)?, interrupt)
        })
        .typed(&[of, DataType::Double, DataType::Text], of);
}

fn summaries(registry: &mut Registry) {
    registry
        .scalar("ST_Centroid(geometry)", "The centre of mass.")
        .overload(|geometry: &Geometry| flat(geometry, &Shape::Point(centroid(&geometry.shape())?.map(Into::into))));
    registry.scalar("ST_PointOnSurface(geometry)", "A point that is sure to lie in the geometry.").overload(
        |geometry: &Geometry| {
            let shape = geometry.shape();
            let point = Shape::Point(point_on_surface(&shape)?.map(Into::into));
            // That of points or lines is one of their vertices.
            if dimension(&shape) < 2 { draped(point, &[geometry]) } else { flat(geometry, &point) }
        },
    );
    registry.scalar("ST_ConvexHull(geometry)", "The least convex shape around it.").overload(|geometry: &Geometry| {
        if geometry.is_empty() {
            Ok(geometry.clone())
        } else {
            draped(outline(&hull_corners(&geometry.shape())?), &[geometry])
        }
    });
    registry
        .scalar(
            "ST_ConcaveHull(geometry, ratio [, allow_holes])",
            "A polygon around it, from the closest (0) to the convex hull (1).",
        )
        .overload(|geometry: &Geometry, ratio: f64, allows_holes: bool, interrupt: &Interrupt| {
            if !(0.0..=1.0).contains(&ratio) {
                bail!(InvalidValue, "the ratio of a concave hull lies between 0 and 1, and {ratio} does not");
            }
            draped(concave_hull(&geometry.shape(), ratio, allows_holes, interrupt)?, &[geometry])
        })
        .defaults(&[Value::Boolean(false)]);
    registry
        .scalar("ST_OrientedEnvelope(geometry)", "The least rectangle around it, at any angle.")
        .alias("ST_MinimumRotatedRectangle")
        .overload(|geometry: &Geometry| flat(geometry, &oriented_envelope(&geometry.shape())?));
}

fn simplifications(registry: &mut Registry) {
    let packed = |source: &Geometry, shape: Option<Shape>| shape.map(|shape| like(source, &shape)).transpose();
    let simplified = move |geometry: &Geometry, tolerance: f64, keeps_collapsed: bool| {
        packed(geometry, simplify(&geometry.shape(), non_negative(tolerance, "tolerance")?, keeps_collapsed))
    };
    registry
        .scalar(
            "ST_Simplify(geometry, tolerance [, keep_collapsed])",
            "Drops the vertices that change it by less than the tolerance. Parts may collapse, and rings may cross.",
        )
        .overload(move |geometry: &Geometry, tolerance: f64| simplified(geometry, tolerance, false))
        .overload(simplified);
    registry.scalar("ST_SimplifyPreserveTopology(geometry, tolerance)", "Simplifies it, and keeps it valid.").overload(
        |geometry: &Geometry, tolerance: f64| {
            let tolerance = non_negative(tolerance, "tolerance")?;
            like(geometry, &simplify_preserving_topology(&Prepared::new(geometry.shape()), tolerance)?)
        },
    );
    registry
        .scalar("ST_SimplifyVW(geometry, area)", "Drops the vertices that change it by less than an area.")
        .overload(move |geometry: &Geometry, area: f64| {
            packed(geometry, simplify_by_area(&geometry.shape(), non_negative(area, "area")?)?)
        });
    registry
        .scalar(
            "ST_ChaikinSmoothing(geometry [, iterations [, preserve_end_points]])",
            "Rounds its corners off, from 1 to 5 times. The ends of lines stay, and if asked the starts of rings.",
        )
        .overload(|geometry: &Geometry, rounds: i64, keeps_ring_starts: bool| {
            like(geometry, &chaikin(&geometry.shape(), rounds, keeps_ring_starts)?)
        })
        .defaults(&[Value::Integer(1), Value::Boolean(false)]);
}
