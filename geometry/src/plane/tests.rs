//! The short cuts give what the long ways give.

use bvdb_types::Geometry;
use geo::coordinate_position::{CoordPos, CoordinatePosition};

use super::predicate::{Holding, holds, intersects, touches};
use super::relate::relate;
use super::*;
use crate::cache::Caches;

fn random_vertices(rng: &mut fastrand::Rng, count: usize, size: u8) -> Vec<Vertex> {
    (0..count).map(|_| Vertex::new(rng.u8(..size).into(), rng.u8(..size).into())).collect()
}

fn closed(mut ring: Vec<Vertex>) -> Vec<Vertex> {
    ring.push(ring[0]);
    ring
}

#[test]
fn the_raster_locates_points_as_geo_does() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..10 {
        let corners = (0..60).map(|step| (f64::from(step) / 60.0 * std::f64::consts::TAU, f64::from(rng.u8(12..20))));
        let ring =
            corners.map(|(angle, radius)| Vertex::new((radius * angle.cos()).round(), (radius * angle.sin()).round()));
        let shape = Shape::Polygon(vec![closed(ring.collect())]);
        let (reference, prepared) = (shape.to_geo(), Prepared::new(shape));
        for _ in 0..3000 {
            let point = Coord { x: f64::from(rng.i8(-80..80)) / 4.0, y: f64::from(rng.i8(-80..80)) / 4.0 };
            let expected = match reference.coordinate_position(&point) {
                CoordPos::Inside => Location::Interior,
                CoordPos::OnBoundary => Location::Boundary,
                CoordPos::Outside => Location::Exterior,
            };
            assert_eq!(prepared.locate(point), expected, "{point:?}");
        }
    }
}

#[test]
fn predicates_agree_with_the_matrix() {
    let mut rng = fastrand::Rng::with_seed(2);
    let random = std::iter::repeat_with(|| match rng.u8(..5) {
        0 => Shape::Point(random_vertices(&mut rng, 1, 5).pop()),
        1 => Shape::LineString(random_vertices(&mut rng, 3, 5)),
        2 => Shape::of_rect(Shape::LineString(random_vertices(&mut rng, 2, 5)).bounds().unwrap()),
        _ => Shape::Polygon(vec![closed(random_vertices(&mut rng, 4, 5))]),
    });
    let valid = random.filter(|shape| validity::fault(&Prepared::new(shape.clone())).unwrap().is_none());
    let shapes: Vec<_> =
        valid.take(60).map(|shape| Geometry::from_shape(&shape, Default::default()).unwrap()).collect();
    // One pair of caches serves all the pairs, so shapes take turns in it.
    let caches = &mut Caches::default();
    for (a, b) in shapes.iter().flat_map(|a| shapes.iter().map(move |b| (a, b))) {
        let matrix = relate(&Prepared::prepare(a), &Prepared::prepare(b)).unwrap();
        let meet = !matrix.matches(b"FF*FF****");
        let expected = [b"******FF*", b"T*****FF*", b"T**FF*FF*"].map(|pattern| matrix.matches(pattern));
        let found = [Holding::Covers, Holding::Contains, Holding::ContainsProperly]
            .map(|way| holds(caches, way, a, b).unwrap());
        assert_eq!((intersects(caches, a, b), found), (meet, expected), "{a} and {b}");
        assert_eq!(touches(caches, a, b).unwrap(), meet && matrix.matches(b"F********"), "{a} and {b}");
    }
}

/// `geo` rounds crossings, so it is an oracle only for simple shapes on a small grid.
#[test]
fn the_matrix_of_simple_shapes_is_that_of_geo() {
    use geo::Relate;

    let mut rng = fastrand::Rng::with_seed(3);
    let random = std::iter::repeat_with(|| match rng.u8(..6) {
        0 => Shape::Point(random_vertices(&mut rng, 1, 6).pop()),
        1 | 2 => Shape::LineString(random_vertices(&mut rng, 3, 6)),
        kind => Shape::Polygon((2..kind.min(4)).map(|_| closed(random_vertices(&mut rng, 4, 6))).collect()),
    });
    let shapes: Vec<_> = random.map(Prepared::new).filter(|shape| shape.is_valid().unwrap()).take(80).collect();
    for (a, b) in shapes.iter().flat_map(|a| shapes.iter().map(move |b| (a, b))) {
        let found = relate(a, b).unwrap().to_string();
        let expected = a.shape.to_geo().relate(&b.shape.to_geo());
        assert!(expected.matches(&found).unwrap(), "{found}, not {expected:?}: {:?} and {:?}", a.shape, b.shape);
    }
}
