//! Random points in polygons.

use bvdb_types::geometry::Shape;
use bvdb_types::{Interrupt, Result, bail};

use super::triangles_of_area;
use crate::plane::along::MAX_NEW_VERTICES;
use crate::plane::edge::Edge;

/// Evenly spread: each point picks a triangle by its area, and then a place in it. There are none if there is no area.
pub fn scatter(shape: &Shape, count: usize, seed: u64, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    if count > MAX_NEW_VERTICES {
        bail!(LimitExceeded, "at most {MAX_NEW_VERTICES} points can be generated at once");
    }
    let triangles = triangles_of_area(shape, interrupt)?;
    if triangles.is_empty() {
        return Ok(Vec::new());
    }

    let mut total = 0.0;
    let mut running_totals = Vec::with_capacity(triangles.len());
    for &[a, b, c] in &triangles {
        total += Edge::new(a, b).side(c).abs();
        running_totals.push(total);
    }

    let mut random = fastrand::Rng::with_seed(seed);
    let point = |_| {
        interrupt.check()?;
        let share = random.f64() * total;
        let [a, b, c] = triangles[running_totals.partition_point(|sum| *sum < share).min(triangles.len() - 1)];

        // The far half of the parallelogram is turned onto the triangle.
        let drawn = [random.f64(), random.f64()];
        let [along_b, along_c] = if drawn[0] + drawn[1] > 1.0 { drawn.map(|part| 1.0 - part) } else { drawn };
        Ok(Shape::Point(Some((a + (b - a) * along_b + (c - a) * along_c).into())))
    };
    (0..count).map(point).collect()
}
