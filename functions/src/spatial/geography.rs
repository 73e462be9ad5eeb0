//! Measures on the Earth. Distances are in metres, and areas in square metres.

use bvdb_geometry::cache::Caches;
use bvdb_geometry::earth::Surface::{Sphere, Spheroid};
use bvdb_geometry::earth::{self, Surface, TOLERANCE_METRES};
use bvdb_geometry::plane::Role;
use bvdb_geometry::plane::measure::total;
use bvdb_types::geometry::{Frame, Shape};
use bvdb_types::{DataType, Geometry, Interrupt, Result, bail};

use super::measures::distinct_points;
use super::processing::add_buffers;
use super::{flat, like, non_negative, planar_frame, point_like, vertex_of};
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Measuring on the Earth");
    distances(registry);
    predicates(registry);
    sizes(registry);
    shapes(registry);
}

fn distances(registry: &mut Registry) {
    let distance_on = |surface: Surface| {
        let mut caches = Caches::default();
        move |a: &Geometry, b: &Geometry| surface.distance(&mut caches, a, b)
    };
    registry
        .scalar("ST_Distance(geography, geography [, use_spheroid])", "The least distance in metres.")
        .stateful(move || distance_on(Spheroid))
        .on_geography()
        .stateful(|| {
            let mut caches = Caches::default();
            move |a: &Geometry, b: &Geometry, use_spheroid: bool| {
                Surface::chosen(use_spheroid).distance(&mut caches, a, b)
            }
        })
        .on_geography();
    registry
        .operator("geography <-> geography", "The least distance in metres, on a sphere.")
        .stateful(move || distance_on(Sphere))
        .on_geography();
    registry
        .scalar(
            "ST_DistanceSphere(a, b)",
            "The least distance in metres between longitudes and latitudes, on a sphere.",
        )
        .stateful(move || distance_on(Sphere))
        .and_geography();
    registry
        .scalar(
            "ST_DistanceSpheroid(a, b [, spheroid])",
            "The same on the WGS 84 spheroid, the only one that may be named.",
        )
        .stateful(move || distance_on(Spheroid))
        .stateful(move || {
            let mut distance = distance_on(Spheroid);
            move |a: &Geometry, b: &Geometry, spheroid: &str| require_wgs84(spheroid).and_then(|()| distance(a, b))
        });
}

fn require_wgs84(spheroid: &str) -> Result<()> {
    if !(spheroid.contains("6378137") && spheroid.contains("298.257223563")) {
        bail!(Unsupported, "the only spheroid is SPHEROID[\"WGS 84\",6378137,298.257223563]");
    }
    Ok(())
}

fn predicates(registry: &mut Registry) {
    let within = || {
        let mut caches = Caches::default();
        move |a: &Geometry, b: &Geometry, metres: f64, use_spheroid: bool| {
            Surface::chosen(use_spheroid).is_within(&mut caches, a, b, non_negative(metres, "distance")?)
        }
    };
    registry
        .scalar("ST_DWithin(geography, geography, metres [, use_spheroid])", "Whether they are at most that far apart.")
        .stateful(move || {
            let mut within = within();
            move |a: &Geometry, b: &Geometry, metres: f64| within(a, b, metres, true)
        })
        .on_geography()
        .stateful(within)
        .on_geography();
    registry
        .scalar("ST_Intersects(geography, geography)", "Whether they come within a hundredth of a millimetre.")
        .stateful(move || {
            let mut within = within();
            move |a: &Geometry, b: &Geometry| within(a, b, TOLERANCE_METRES, false)
        })
        .on_geography();
    for (usage, help, is_flipped) in [
        ("ST_Covers(geography, geography)", "Whether no point of the second lies outside the first.", false),
        ("ST_CoveredBy(geography, geography)", "Whether no point of the first lies outside the second.", true),
    ] {
        let covers = move || {
            let mut caches = Caches::default();
            move |a: &Geometry, b: &Geometry| {
                let (outer, inner) = if is_flipped { (b, a) } else { (a, b) };
                earth::covers(&mut caches, outer, inner)
            }
        };
        registry.scalar(usage, help).stateful(covers).on_geography();
    }
}

fn sizes(registry: &mut Registry) {
    type Measure = fn(&Geometry, Surface) -> Result<f64>;
    let measures: [(_, _, Measure); 3] = [
        ("ST_Area(geography [, use_spheroid])", "The area in square metres.", |it, surface| {
            let shape = it.shape();
            earth::check_edges(&shape).map(|()| surface.area(&shape))
        }),
        ("ST_Length(geography [, use_spheroid])", "The length of the lines in metres.", |it, surface| {
            Ok(total(it, Role::Line, |line| surface.length(line)))
        }),
        ("ST_Perimeter(geography [, use_spheroid])", "The length of the rings in metres.", |it, surface| {
            Ok(total(it, Role::Ring, |ring| surface.length(ring)))
        }),
    ];
    for (usage, help, measure) in measures {
        registry
            .scalar(usage, help)
            .overload(move |geography: &Geometry| measure(geography, Spheroid))
            .on_geography()
            .overload(move |geography: &Geometry, use_spheroid: bool| measure(geography, Surface::chosen(use_spheroid)))
            .on_geography();
    }
    registry
        .scalar(
            "ST_Azimuth(geography, geography)",
            "The first direction of the way between two points, in radians from north.",
        )
        .overload(|from: &Geometry, to: &Geometry| Ok(distinct_points(from, to)?.map(|(a, b)| earth::course(&a, &b).0)))
        .on_geography();
}

fn shapes(registry: &mut Registry) {
    registry
        .scalar("ST_Project(geography, metres, azimuth)", "The point that far away in that direction.")
        .overload(|from: &Geometry, metres: f64, azimuth: f64| {
            vertex_of(from)?.map(|start| point_like(from, earth::destination(&start, azimuth, metres))).transpose()
        })
        .on_geography();
    registry
        .scalar("ST_Centroid(geography)", "The centre of mass on the sphere.")
        .overload(|it: &Geometry| flat(it, &Shape::Point(earth::centroid(&it.shape()))))
        .on_geography();
    registry
        .scalar("ST_Segmentize(geography, metres)", "Adds vertices along great circles, so that no edge is longer.")
        .overload(|it: &Geometry, metres: f64| like(it, &earth::segmentize(&it.shape(), metres)?))
        .on_geography();
    let buffer = registry.scalar("ST_Buffer(geography, metres [, style])", "All that is within so many metres.");
    add_buffers(buffer, DataType::GEOGRAPHY, |geography, metres, style, interrupt| {
        earth::overlay::buffer(&geography.shape(), metres, style, interrupt)
    });
    registry
        .scalar("ST_Intersection(geography, geography)", "What the two share.")
        .overload(|a: &Geometry, b: &Geometry, interrupt: &Interrupt| {
            let frame = Frame { has_z: a.has_z() || b.has_z(), ..planar_frame([a, b])? };
            Geometry::from_shape(&earth::overlay::intersection(a, b, interrupt)?, frame)
        })
        .on_geography();
}
