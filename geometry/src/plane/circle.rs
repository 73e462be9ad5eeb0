//! The least circle around a shape, and the greatest inside it.

use std::collections::BinaryHeap;
use std::f64::consts::{SQRT_2, TAU};

use bvdb_types::geometry::Shape;
use bvdb_types::{Interrupt, Result};
use geo::Coord;

use super::centre::{centroid, hull_corners, outline, point_on_surface};
use super::distance::Goal;
use super::edge::{Edge, distance_squared};
use super::{Prepared, Role, parts, role, rounding};

#[derive(Clone, Copy, Debug)]
pub struct Circle {
    pub centre: Coord,
    pub radius: f64,
}

impl Circle {
    fn across(a: Coord, b: Coord) -> Self {
        Self { centre: Edge::new(a, b).middle(), radius: distance_squared(a, b).sqrt() / 2.0 }
    }

    /// The three are not in one line.
    fn through(a: Coord, b: Coord, c: Coord) -> Self {
        let divisor = 2.0 * Edge::new(a, b).side(c);
        let [b_squared, c_squared] = [b, c].map(|other| distance_squared(a, other));
        let [b, c] = [b - a, c - a];

        let offset = Coord { x: c.y * b_squared - b.y * c_squared, y: b.x * c_squared - c.x * b_squared } / divisor;
        Self { centre: a + offset, radius: offset.x.hypot(offset.y) }
    }

    fn holds(&self, point: Coord) -> bool {
        let slack = 4.0 * f64::EPSILON * (self.radius + self.centre.x.abs() + self.centre.y.abs());
        distance_squared(self.centre, point).sqrt() <= self.radius + slack
    }

    /// The regular polygon whose edges touch the circle from outside, or the centre if there is no more.
    pub fn circumscribed(&self, quarter_segments: usize) -> Shape {
        let count = if self.radius > 0.0 { 4 * quarter_segments } else { 1 };
        let angle = TAU / count as f64;
        let radius = self.radius / (angle / 2.0).cos();

        let corner = |position: usize| self.centre + Coord::from((angle * position as f64).sin_cos()) * radius;
        outline(&(0..count).map(corner).collect::<Vec<_>>())
    }
}

/// Welzl's method. In a random order it takes linear time, and the order is the same on every run.
pub fn bounding_circle(shape: &Shape, interrupt: &Interrupt) -> Result<Option<Circle>> {
    let mut corners = hull_corners(shape)?;
    fastrand::Rng::with_seed(0).shuffle(&mut corners);
    let Some(&first) = corners.first() else { return Ok(None) };

    let mut circle = Circle::across(first, first);
    for (i, &a) in corners.iter().enumerate() {
        if circle.holds(a) {
            continue;
        }
        circle = Circle::across(a, a);
        for (j, &b) in corners[..i].iter().enumerate() {
            if circle.holds(b) {
                continue;
            }
            interrupt.check()?;
            circle = Circle::across(a, b);
            for &c in &corners[..j] {
                if !circle.holds(c) {
                    circle = Circle::through(a, b, c);
                }
            }
        }
    }

    let furthest = corners.iter().map(|corner| distance_squared(circle.centre, *corner)).fold(0.0, f64::max);
    Ok(Some(Circle { radius: furthest.sqrt(), ..circle }))
}

/// The greatest circle in the polygons. Without polygons, the greatest that holds none of the shape and has its centre in
/// the convex hull. Its radius is right to a thousandth of the shape's size. Also gives the point that it touches.
///
/// Squares are quartered, the most promising first, until none can hold a better centre.
pub fn inscribed_circle(shape: &Shape, interrupt: &Interrupt) -> Result<Option<(Circle, Coord)>> {
    let polygons: Vec<_> = parts(shape).into_iter().filter(|part| role(part) == Role::Ring).cloned().collect();
    let obstacles = Prepared::new(if polygons.is_empty() { shape.clone() } else { Shape::collect(polygons) });
    let hull = if obstacles.has_area { None } else { Some(Prepared::new(outline(&hull_corners(shape)?))) };
    let region = hull.as_ref().unwrap_or(&obstacles);
    let (Some(bounds), Some(inner)) = (region.bounds, point_on_surface(&region.shape)?) else { return Ok(None) };

    let circle_at = |centre: Coord| Circle { centre, radius: obstacles.distance_to_edges(centre, Goal::Least) };
    let mut best = circle_at(centroid(&region.shape)?.filter(|centre| region.is_in_area(*centre)).unwrap_or(inner));

    let size = (bounds.x_max - bounds.x_min).max(bounds.y_max - bounds.y_min);
    // No centre is told from another below the last digit, or where the square of their distance underflows.
    let precision = (size / 1000.0).max(rounding(Some(bounds))).max(f64::MIN_POSITIVE.sqrt());
    let middle = Edge::new((bounds.x_min, bounds.y_min), (bounds.x_max, bounds.y_max)).middle();
    let mut squares = vec![(middle, size / 2.0)];
    // The bits of a positive number order it.
    let mut queue = BinaryHeap::from_iter(region.has_area.then_some((f64::INFINITY.to_bits(), 0)));

    while let Some((promise, square)) = queue.pop() {
        if f64::from_bits(promise) <= best.radius + precision {
            break;
        }
        interrupt.check()?;

        let (centre, half_side) = squares[square];
        for towards in [(-0.5, -0.5), (-0.5, 0.5), (0.5, -0.5), (0.5, 0.5)] {
            let circle = circle_at(centre + Coord::from(towards) * half_side);
            let to_corner = half_side / SQRT_2;
            let outside_by = region.distance_to(circle.centre, Goal::Least);
            if outside_by == 0.0 && circle.radius > best.radius {
                best = circle;
            }

            let promise = to_corner + if obstacles.has_area && outside_by > 0.0 { -outside_by } else { circle.radius };
            if outside_by <= to_corner && half_side > precision / 4.0 {
                queue.push((promise.max(0.0).to_bits(), squares.len()));
                squares.push((circle.centre, half_side / 2.0));
            }
        }
    }

    let feet = obstacles.edges.iter().map(|edge| edge.nearest_to(best.centre));
    let touched = feet.min_by(|a, b| distance_squared(*a, best.centre).total_cmp(&distance_squared(*b, best.centre)));
    Ok(touched.map(|touched| (best, touched)))
}
