//! Geometries as sets of points, and the repair of those that are not valid.

use bvdb_geometry::cache::Caches;
use bvdb_geometry::overlay::faces::Faces;
use bvdb_geometry::overlay::precision::Precision;
use bvdb_geometry::overlay::repair::{Method, repair};
use bvdb_geometry::overlay::split::split;
use bvdb_geometry::overlay::{self, Operation, assemble, overlay};
use bvdb_geometry::plane::snap::snap;
use bvdb_geometry::plane::{Prepared, filled_box, parts, role};
use bvdb_types::geometry::{Frame, Shape};
use bvdb_types::{Geometry, GeometryKind, Interrupt, Result, Value};

use super::{draped, draped_within, like, mixed, non_negative, planar_frame};
use crate::registry::Registry;

/// The size that asks for no grid.
pub(super) const NO_GRID: f64 = -1.0;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Overlays");
    overlays(registry);
    registry.topic("Cleaning geometries");
    cleaning(registry);
}

fn overlays(registry: &mut Registry) {
    for (usage, help, operation) in [
        (
            "ST_Intersection(a, b [, gridsize])",
            "The points that both have. With a size, this and the next four round to a grid, and stay valid.",
            Operation::Intersection,
        ),
        ("ST_Union(a, b [, gridsize])", "The points that either has.", Operation::Union),
        ("ST_Difference(a, b [, gridsize])", "The points of a that b lacks.", Operation::Difference),
        ("ST_SymDifference(a, b [, gridsize])", "The points that exactly one has.", Operation::SymmetricDifference),
    ] {
        let function = registry.scalar(usage, help).stateful(move || {
            let mut caches = Caches::default();
            move |a: &Geometry, b: &Geometry, size: f64, interrupt: &Interrupt| match Precision::new(size)? {
                None => combine(&mut caches, operation, a, b, interrupt),
                Some(precision) => {
                    let (first, second) = caches.get(a, b);
                    draped_within(precision.overlay(operation, first, second, interrupt)?, &[a, b], size)
                }
            }
        });
        function.defaults(&[Value::Double(NO_GRID)]);
        if operation == Operation::SymmetricDifference {
            function.alias("ST_SymmetricDifference");
        }
    }

    registry
        .scalar(
            "ST_UnaryUnion(geometry [, gridsize])",
            "The union of a geometry's own parts. Lines are cut where they meet.",
        )
        .alias("ST_Node")
        .overload(|geometry: &Geometry, size: f64, interrupt: &Interrupt| dissolve(&[geometry], size, interrupt))
        .defaults(&[Value::Double(NO_GRID)]);
    registry.scalar("ST_ClipByBox2D(geometry, box)", "What lies in the bounding box of the second.").stateful(|| {
        let mut caches = Caches::default();
        move |geometry: &Geometry, clip: &Geometry, interrupt: &Interrupt| {
            let Some(bounds) = clip.bounds() else { return Ok(None) };
            let clip = Geometry::rect_unchecked(bounds, clip.srid());
            let inside = combine(&mut caches, Operation::Intersection, geometry, &clip, interrupt)?;
            without_contacts(inside, geometry.kind()).map(Some)
        }
    });
}

/// Drops the lines and points in which a geometry of one kind only touches the box that it is clipped to.
fn without_contacts(clipped: Geometry, original: GeometryKind) -> Result<Geometry> {
    if original == GeometryKind::GeometryCollection || clipped.kind() == original {
        return Ok(clipped);
    }
    let dimension = overlay::dimension(&Shape::empty(original));
    let kept = parts(&clipped.shape()).into_iter().filter(|part| role(part) as usize == dimension).cloned().collect();
    like(&clipped, &assemble(kept, dimension))
}

pub(super) fn combine(
    caches: &mut Caches<Prepared>,
    operation: Operation,
    a: &Geometry,
    b: &Geometry,
    interrupt: &Interrupt,
) -> Result<Geometry> {
    let srid = planar_frame([a, b])?.srid;
    let is_window_on = |window: &Geometry, whole: &Geometry| {
        let covers = window.frame().is_planar()
            && filled_box(window).zip(whole.bounds()).is_some_and(|(window, bounds)| window.covers(&bounds));
        covers && !whole.has_m()
    };

    // What lies wholly in a rectangle is the answer as it stands, unless it is an invalid polygon.
    if operation == Operation::Intersection {
        for (window, whole, cache) in [(b, a, &mut caches.first), (a, b, &mut caches.second)] {
            if is_window_on(window, whole) && (filled_box(whole).is_some() || !cache.get(whole).has_invalid_area()?) {
                return Ok(whole.with_srid(srid));
            }
        }
    }

    let (first, second) = caches.get(a, b);
    draped(overlay(operation, first, second, interrupt)?, &[a, b])
}

/// The union of all the parts, on a grid if the size asks for one.
pub(super) fn dissolve(geometries: &[&Geometry], size: f64, interrupt: &Interrupt) -> Result<Geometry> {
    let all = Shape::collect(geometries.iter().map(|geometry| geometry.shape()).collect());
    match Precision::new(size)? {
        None => draped(overlay::dissolve(&all, interrupt)?, geometries),
        Some(precision) => draped_within(precision.dissolve(&all, interrupt)?, geometries, size),
    }
}

fn cleaning(registry: &mut Registry) {
    registry
        .scalar(
            "ST_MakeValid(geometry [, params])",
            "A valid geometry. The default, 'method=linework', keeps every edge, so an overlap of polygons becomes a hole. \
             'method=structure' unites them, and drops what has collapsed unless 'keepcollapsed=true' follows.",
        )
        .overload(make_valid)
        .defaults(&[Value::Text(String::new())]);
    registry
        .scalar(
            "ST_ReducePrecision(geometry, gridsize)",
            "Rounds it to a grid. Unlike ST_SnapToGrid, it leaves polygons valid.",
        )
        .overload(|geometry: &Geometry, size: f64, interrupt: &Interrupt| {
            let Some(precision) = Precision::new(non_negative(size, "size of a grid")?)? else {
                return Ok(geometry.clone());
            };
            draped_within(precision.reduce(&geometry.shape(), interrupt)?, &[geometry], size)
        });
    registry
        .scalar(
            "ST_Snap(a, b, tolerance)",
            "Draws the vertices and edges of a to the vertices of b that are that near.",
        )
        .overload(|a: &Geometry, b: &Geometry, tolerance: f64, interrupt: &Interrupt| {
            let mut shape = a.shape();
            snap(&mut shape, &b.shape(), non_negative(tolerance, "tolerance")?, interrupt)?;
            Geometry::from_shape(&shape, Frame { srid: planar_frame([a, b])?.srid, ..a.frame() })
        });
    registry
        .scalar(
            "ST_Split(geometry, blade)",
            "A collection of the pieces of lines cut by points, lines or rings, or of polygons cut by lines or rings.",
        )
        .stateful(|| {
            let mut caches = Caches::<Prepared>::default();
            move |geometry: &Geometry, blade: &Geometry, interrupt: &Interrupt| {
                let shape = geometry.shape();
                let srid = planar_frame([geometry, blade])?.srid;
                let pieces = mixed(split(&shape, caches.second.get(blade), interrupt)?);

                // The pieces of a line keep its Z and M.
                let pieces =
                    if overlay::dimension(&shape) < 2 { like(geometry, &pieces) } else { draped(pieces, &[geometry]) };
                Ok(pieces?.with_srid(srid))
            }
        });
    registry
        .scalar("ST_BuildArea(lines)", "What the lines enclose, with inner rings as holes; NULL if nothing.")
        .overload(|lines: &Geometry, interrupt: &Interrupt| {
            let area = Faces::of(&lines.shape(), interrupt)?.area(interrupt)?;
            match (lines.is_empty(), area.is_empty()) {
                (true, _) => like(lines, &Shape::Polygon(Vec::new())).map(Some),
                (false, true) => Ok(None),
                (false, false) => draped(area, &[lines]).map(Some),
            }
        });
}

fn make_valid(geometry: &Geometry, options: &str, interrupt: &Interrupt) -> Result<Geometry> {
    let shape = geometry.shape();
    let repaired = repair(&shape, Method::parse(options)?, interrupt)?;
    if repaired == shape { Ok(geometry.clone()) } else { draped(repaired, &[geometry]) }
}
