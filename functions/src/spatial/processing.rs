//! New shapes computed from old ones.

use bvdb_geometry::cache::{Caches, Prepare};
use bvdb_geometry::overlay::buffer::{Style, around_point, buffer};
use bvdb_geometry::overlay::{Operation, Repair, dissolve, overlay, repair};
use bvdb_geometry::plane::centre::{centroid, hull_corners, oriented_envelope, outline, point_on_surface};
use bvdb_geometry::plane::simplify::{simplify, simplify_by_area, simplify_preserving_topology};
use bvdb_geometry::plane::{Prepared, filled_box};
use bvdb_types::geometry::Shape;
use bvdb_types::{DataType, Geometry, Result, bail};

use super::{like, non_negative, planar_frame};
use crate::registry::Registry;
use crate::{Context, Function, Volatility};

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Computing geometries");
    overlays(registry);
    let buffer = registry.scalar(
        "ST_Buffer(geometry, distance [, style])",
        "All that is within a distance; a negative one shrinks polygons. The style is the number of segments in a \
         quarter circle, or options such as 'quad_segs=8 endcap=flat join=mitre'.",
    );
    add_buffers(buffer, DataType::GEOMETRY, |it, grow| {
        Geometry::from_shape(&grow(&Prepared::prepare(it))?, planar_frame([it])?)
    });
    summaries(registry);
    simplifications(registry);
    registry
        .scalar(
            "ST_MakeValid(geometry [, method])",
            "A valid geometry with the same vertices. Where polygons overlap, 'method=structure' unites them, and the \
             default, 'method=linework', leaves a hole.",
        )
        .overload(|geometry: &Geometry| make_valid(geometry, "method=linework"))
        .overload(make_valid);
}

/// Applies a planar algorithm.
fn computed(geometry: &Geometry, algorithm: impl FnOnce(&Shape) -> Result<Shape>) -> Result<Geometry> {
    let frame = planar_frame([geometry])?;
    Geometry::from_shape(&algorithm(&geometry.shape())?, frame)
}

fn overlays(registry: &mut Registry) {
    let combining = |operation: Operation| {
        move || {
            let mut caches = Caches::default();
            move |a: &Geometry, b: &Geometry| combine(&mut caches, operation, a, b)
        }
    };
    registry.scalar("ST_Intersection(a, b)", "The points that both have.").stateful(combining(Operation::Intersection));
    registry.scalar("ST_Union(a, b)", "The points that either has.").stateful(combining(Operation::Union));
    registry.scalar("ST_Difference(a, b)", "The points of a that b lacks.").stateful(combining(Operation::Difference));
    registry
        .scalar("ST_SymDifference(a, b)", "The points that exactly one has.")
        .alias("ST_SymmetricDifference")
        .stateful(combining(Operation::SymmetricDifference));
    registry.scalar("ST_ClipByBox2D(geometry, box)", "What lies in the bounding box of the second.").stateful(|| {
        let mut caches = Caches::default();
        move |geometry: &Geometry, clip: &Geometry| {
            let clip = clip.bounds().map(|bounds| Geometry::rect_unchecked(bounds, clip.srid()));
            clip.map(|clip| combine(&mut caches, Operation::Intersection, geometry, &clip)).transpose()
        }
    });
    registry
        .scalar("ST_UnaryUnion(geometry)", "The union of a geometry's own parts. Lines are cut where they meet.")
        .alias("ST_Node")
        .overload(|geometry: &Geometry| computed(geometry, dissolve));
}

fn combine(caches: &mut Caches<Prepared>, operation: Operation, a: &Geometry, b: &Geometry) -> Result<Geometry> {
    let frame = planar_frame([a, b])?;
    let is_window_on = |window: &Geometry, whole: &Geometry| {
        filled_box(window).zip(whole.bounds()).is_some_and(|(window, bounds)| window.covers(&bounds))
    };

    // What lies wholly in a rectangle is the answer as it stands, unless it is an invalid polygon.
    if operation == Operation::Intersection {
        for (window, whole, cache) in [(b, a, &mut caches.first), (a, b, &mut caches.second)] {
            if is_window_on(window, whole) && (filled_box(whole).is_some() || !cache.get(whole).has_invalid_area()?) {
                return Ok(whole.with_srid(frame.srid));
            }
        }
    }

    let (a, b) = caches.get(a, b);
    Geometry::from_shape(&overlay(operation, a, b)?, frame)
}

/// Gives a planar shape to the function that buffers it, and makes the result from what comes back.
type InPlane = fn(&Geometry, &dyn Fn(&Prepared) -> Result<Shape>) -> Result<Geometry>;

/// Adds the three forms of `ST_Buffer`. They take the context only to be interrupted, so they are still immutable.
pub(super) fn add_buffers(function: &mut Function, of: DataType, in_plane: InPlane) {
    let run = move |it: &Geometry, distance: f64, style: Style, context: &Context| {
        in_plane(it, &|operand| match operand.shape {
            _ if !distance.is_finite() => bail!(InvalidValue, "a buffer's distance must be finite"),
            Shape::Point(Some(centre)) => Ok(around_point(centre.into(), distance, style)),
            _ => buffer(operand, distance, style, &context.interrupt),
        })
    };
    function
        .overload(move |it: &Geometry, distance: f64, context: &Context| run(it, distance, Style::default(), context))
        .typed(&[of, DataType::Double], of)
        .volatility(Volatility::Immutable)
        .overload(move |it: &Geometry, distance: f64, segments: i64, context: &Context| {
            run(it, distance, Style::default().with_segments(segments)?, context)
        })
        .typed(&[of, DataType::Double, DataType::Integer], of)
        .volatility(Volatility::Immutable)
        .overload(move |it: &Geometry, distance: f64, options: &str, context: &Context| {
            run(it, distance, Style::parse(options)?, context)
        })
        .typed(&[of, DataType::Double, DataType::Text], of)
        .volatility(Volatility::Immutable);
}

fn summaries(registry: &mut Registry) {
    type Summary = fn(&Shape) -> Result<Shape>;
    let summaries: [(_, _, Summary); 4] = [
        ("ST_Centroid(geometry)", "The centre of mass.", |shape| Ok(Shape::Point(centroid(shape)?.map(Into::into)))),
        ("ST_PointOnSurface(geometry)", "A point that is sure to lie in the geometry.", |shape| {
            Ok(Shape::Point(point_on_surface(shape)?.map(Into::into)))
        }),
        ("ST_ConvexHull(geometry)", "The least convex shape around it.", |shape| {
            Ok(if shape.is_empty() { shape.clone() } else { outline(&hull_corners(shape)?) })
        }),
        ("ST_OrientedEnvelope(geometry)", "The least rectangle around it, at any angle.", oriented_envelope),
    ];
    for (usage, help, summary) in summaries {
        registry.scalar(usage, help).overload(move |geometry: &Geometry| computed(geometry, summary));
    }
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
}

fn make_valid(geometry: &Geometry, options: &str) -> Result<Geometry> {
    let method = match options.trim().to_ascii_lowercase().as_str() {
        "method=linework" => Repair::Linework,
        "method=structure" => Repair::Structure,
        _ => bail!(InvalidValue, "the option of ST_MakeValid is 'method=linework' or 'method=structure'"),
    };
    if !geometry.frame().is_planar() && Prepared::new(geometry.shape()).is_valid()? {
        return Ok(geometry.clone());
    }
    computed(geometry, |shape| repair(shape, method))
}
