//! A flat map of less than half the Earth on which every great circle is straight: the gnomonic projection.
//!
//! An edge of a geography is an edge on this map, so the plane's overlays give the sphere's answers. The map stretches
//! distances, and so a buffer measures its own on the ground.

use std::f64::consts::{SQRT_2, TAU};

use bvdb_types::Rect;
use bvdb_types::geometry::{Shape, Vertex};
use geo::Coord;
use rustc_hash::FxHashMap;

use super::vector::Vector;
use super::{LEAST_RADIUS_METRES, destination};
use crate::overlay::buffer::Ground;
use crate::plane::edge::{Edge, key};
use crate::plane::{parts, paths};

/// How far from its centre a map reaches, in radians. At a quarter turn it would be endless.
pub const MAX_RADIUS: f64 = 89_f64.to_radians();

/// Both coordinates of the centre. Near 0 they would be finer than degrees are, and an overlay would take rounding errors
/// for detail.
const ORIGIN: f64 = 2.0;

/// A circle on the sphere.
#[derive(Clone, Copy)]
pub struct Cap {
    pub centre: Vector,
    /// In radians.
    pub radius: f64,
}

impl Cap {
    /// A small cap that holds the vertices, though not the least. Under a quarter turn, it holds the whole shape.
    pub fn around(shape: &Shape) -> Self {
        const STEPS: usize = 200;
        let vertices: Vec<_> = paths(shape).into_iter().flatten().map(Vector::of).collect();
        let furthest = |from: Vector| vertices.iter().copied().min_by(|a, b| a.dot(from).total_cmp(&b.dot(from)));
        let cap_at = |centre: Vector| {
            let chord = vertices.iter().map(|vertex| (*vertex - centre).norm()).fold(0.0, f64::max);
            Self { centre, radius: 2.0 * (chord / 2.0).min(1.0).asin() }
        };

        // Ever shorter steps towards the furthest vertex close in on the centre of the least ball.
        let mut centre = vertices.first().copied().unwrap_or(Vector([1.0, 0.0, 0.0]));
        let mut best = cap_at(centre);
        for step in 2..STEPS {
            let Some(furthest) = furthest(centre).filter(|_| best.radius > 0.5) else { break };
            centre = centre + (furthest - centre) * (1.0 / step as f64);
            let cap = cap_at(centre.unit());
            if cap.radius < best.radius && centre != Vector::ZERO {
                best = cap;
            }
        }
        best
    }
}

pub struct Map {
    centre: Vector,
    east: Vector,
    north: Vector,
    /// The square that is mapped. It lies well around the cap.
    window: Rect,
    /// The longitude and latitude that each vertex on the map came from, so that it comes back as it was.
    sources: FxHashMap<[u64; 2], Coord>,
}

impl Map {
    pub fn of(cap: Cap) -> Self {
        let (east, north) = compass(&cap.centre.vertex());
        let half_side = cap.radius.min(MAX_RADIUS).tan() * 1.1 + 1e-6;
        let window = Rect::from_sides([-half_side, -half_side, half_side, half_side].map(|side| ORIGIN + side));
        Self { centre: cap.centre, east, north, window, sources: FxHashMap::default() }
    }

    fn project(&self, place: Vector) -> Coord {
        let depth = place.dot(self.centre);
        Coord { x: ORIGIN + place.dot(self.east) / depth, y: ORIGIN + place.dot(self.north) / depth }
    }

    /// Not of unit length.
    fn place_of(&self, at: Coord) -> Vector {
        self.centre + self.east * (at.x - ORIGIN) + self.north * (at.y - ORIGIN)
    }

    /// The part of the shape that is in the window. A ring that leaves it is closed along its sides.
    pub fn flatten(&mut self, shape: &Shape) -> Shape {
        let mut flat = Vec::new();
        for part in parts(shape) {
            match part {
                Shape::Polygon(rings) => {
                    let rings: Vec<_> = rings.iter().flat_map(|ring| self.flatten_ring(ring)).collect();
                    flat.extend((!rings.is_empty()).then_some(Shape::Polygon(rings)));
                }
                Shape::Point(Some(point)) => {
                    flat.extend(self.stretches(&[*point; 2]).0.first().map(|stretch| Shape::Point(Some(stretch[0]))));
                }
                _ => flat.extend(self.stretches(paths(part)[0]).0.into_iter().map(Shape::LineString)),
            }
        }
        Shape::collect(flat)
    }

    /// Rings that hold, an odd number of times, what the ring holds of the window.
    fn flatten_ring(&mut self, ring: &[Vertex]) -> Vec<Vec<Vertex>> {
        let (stretches, is_whole) = self.stretches(ring);
        if is_whole {
            return stretches;
        }

        // Which way round the window the stretches are joined decides only whether the ring comes out inside out.
        let mut joined = Vec::new();
        for (stretch, next) in stretches.iter().zip(stretches.iter().cycle().skip(1)) {
            joined.extend(stretch);
            joined.extend(self.corners_between(stretch[stretch.len() - 1], next[0]));
        }
        joined.extend(joined.first().copied());
        let mut rings = Vec::from_iter((joined.len() >= 4).then_some(joined));

        // Any point will do that no edge is likely to pass through.
        let probe = Coord { x: 0.347_296_355, y: -0.261_497_213 } * (self.window.x_max - ORIGIN) + [ORIGIN; 2].into();
        let crossings = rings.iter().flat_map(|ring| crate::plane::edges(ring)).filter(|edge| {
            (edge.from.y > probe.y) != (edge.to.y > probe.y) && (edge.side(probe) > 0.0) == (edge.to.y > probe.y)
        });
        if (crossings.count() % 2 == 1) != surrounds(ring, self.place_of(probe).unit()) {
            rings.push(paths(&Shape::of_rect(self.window)).concat());
        }
        rings
    }

    /// The corners that are passed on the way anticlockwise from one point of the window's outline to another.
    fn corners_between(&self, from: Vertex, to: Vertex) -> Vec<Vertex> {
        let Rect { x_min, y_min, x_max, y_max } = self.window;
        let angle = |at: &Vertex| (at.y - ORIGIN).atan2(at.x - ORIGIN);
        let turn = |at: &Vertex| (angle(at) - angle(&from)).rem_euclid(TAU);

        let corners = [(x_max, y_max), (x_min, y_max), (x_min, y_min), (x_max, y_min)];
        let mut passed: Vec<_> = corners.map(|(x, y)| Vertex::new(x, y)).into();
        passed.retain(|corner| turn(corner) < turn(&to));
        passed.sort_by(|a, b| turn(a).total_cmp(&turn(b)));
        passed
    }

    /// The stretches of a path that are in the window, and whether they are all of it.
    fn stretches(&mut self, path: &[Vertex]) -> (Vec<Vec<Vertex>>, bool) {
        let places: Vec<_> = path.iter().map(Vector::of).collect();
        let mut stretches: Vec<Vec<Vertex>> = Vec::new();
        let mut is_whole = true;
        let mut is_continued = false;
        for (ends, places) in path.array_windows::<2>().zip(places.array_windows::<2>()) {
            let span = self.span_in_window(*places);
            is_whole &= span == Some([0.0, 1.0]);
            let Some([start, end]) = span else {
                is_continued = false;
                continue;
            };

            let last = self.vertex_along(ends, places, end);
            match stretches.last_mut() {
                Some(stretch) if is_continued && start == 0.0 => stretch.push(last),
                _ => stretches.push(vec![self.vertex_along(ends, places, start), last]),
            }
            is_continued = end == 1.0;
        }

        // A ring that starts in the window ends in its first stretch.
        let is_open_ring = !is_whole && is_continued && stretches.len() > 1 && places.first() == places.last();
        if is_open_ring {
            let first = stretches.remove(0);
            stretches.last_mut().into_iter().for_each(|last| last.extend(&first[1..]));
        }
        (stretches, is_whole)
    }

    /// The fractions of an arc's chord between which it is in the window. Each side of the window is a plane in space.
    fn span_in_window(&self, ends: [Vector; 2]) -> Option<[f64; 2]> {
        let half_side = self.window.x_max - ORIGIN;
        let mut span = [0.0, 1.0_f64];
        for outwards in [self.east, self.north, self.east * -1.0, self.north * -1.0] {
            let [from, to] = ends.map(|end| end.dot(self.centre) * half_side - end.dot(outwards));
            match (from < 0.0, to < 0.0) {
                (true, true) => return None,
                (true, false) => span[0] = f64::max(span[0], from / (from - to)),
                (false, true) => span[1] = span[1].min(from / (from - to)),
                (false, false) => {}
            }
        }
        (span[0] < span[1]).then_some(span)
    }

    fn vertex_along(&mut self, ends: &[Vertex; 2], places: &[Vector; 2], fraction: f64) -> Vertex {
        let at = self.project(places[0] * (1.0 - fraction) + places[1] * fraction);
        if fraction == 0.0 || fraction == 1.0 {
            self.sources.insert(key(at), ends[fraction as usize].into());
        }
        Vertex { x: at.x, y: at.y, ..crate::plane::along::between(&ends[0], &ends[1], fraction) }
    }

    pub fn restore(&self, shape: Shape) -> Shape {
        shape.moved(|vertex| {
            let at = Coord::from(*vertex);
            (vertex.x, vertex.y) =
                self.sources.get(&key(at)).copied().unwrap_or_else(|| self.place_of(at).vertex().into()).x_y();
        })
    }
}

/// Offsets are metres east and north.
impl Ground for Map {
    fn lefts(&self, edge: &Edge) -> [Coord; 2] {
        // The pole of an edge's great circle is on its left all along.
        let step = edge.to - edge.from;
        let pole = self.place_of(edge.from).cross((self.east * step.x + self.north * step.y).unit()).unit();
        [edge.from, edge.to].map(|end| {
            let (east, north) = compass(&self.place_of(end).vertex());
            Coord { x: pole.dot(east), y: pole.dot(north) }
        })
    }

    fn step(&self, from: Coord, offset: Coord) -> Coord {
        let start = self.place_of(from).vertex();
        self.project(Vector::of(&destination(&start, offset.x.atan2(offset.y), offset.x.hypot(offset.y))))
    }

    fn reach(&self, magnitude: f64, metres: f64) -> f64 {
        let angle = (magnitude * SQRT_2).atan() + metres / LEAST_RADIUS_METRES;
        ORIGIN + angle.min(MAX_RADIUS + 0.01).tan()
    }
}

/// East and north at a place. At a pole they follow its longitude.
fn compass(place: &Vertex) -> (Vector, Vector) {
    let (sine, cosine) = place.x.to_radians().sin_cos();
    let east = Vector([-sine, cosine, 0.0]);
    (east, Vector::of(place).cross(east))
}

fn surrounds(ring: &[Vertex], place: Vector) -> bool {
    super::arcs::surrounds(ring.array_windows().map(|ends: &[Vertex; 2]| ends.each_ref().map(Vector::of)), place)
}
