//! The order of vertices and parts, which changes how a shape is written and not what it covers.

use bvdb_types::geometry::{Shape, Vertex};
use geo::Winding;

use super::paths;

/// Makes outer rings run clockwise or anticlockwise, and holes the other way.
pub fn wind(shape: &mut Shape, is_clockwise: bool) {
    match shape {
        Shape::Collection(_, members) => members.iter_mut().for_each(|member| wind(member, is_clockwise)),
        Shape::Polygon(rings) => {
            for (position, ring) in rings.iter_mut().enumerate() {
                let line: geo::LineString = ring.iter().copied().collect();
                let wants_clockwise = is_clockwise == (position == 0);
                let is_backwards = if wants_clockwise { line.is_ccw() } else { line.is_cw() };
                if is_backwards {
                    ring.reverse();
                }
            }
        }
        _ => {}
    }
}

/// Rings and lines start at their least vertex or end, and holes and members stand greatest first, as in PostGIS.
pub fn normalize(shape: &mut Shape) {
    let key = |path: &[Vertex]| path.iter().map(|vertex| (vertex.x, vertex.y)).collect::<Vec<_>>();
    let falling = |a: &[Vertex], b: &[Vertex]| {
        (b.len(), key(b)).partial_cmp(&(a.len(), key(a))).unwrap_or(std::cmp::Ordering::Equal)
    };
    match shape {
        Shape::Point(_) => {}
        Shape::LineString(vertices) => {
            if key(vertices).iter().gt(key(vertices).iter().rev()) {
                vertices.reverse();
            }
        }
        Shape::Polygon(rings) => {
            for ring in rings.iter_mut() {
                ring.pop();
                let least = (0..ring.len()).max_by(|a, b| falling(&ring[*a..=*a], &ring[*b..=*b]));
                ring.rotate_left(least.unwrap_or(0));
                ring.push(ring[0]);
            }
            rings.get_mut(1..).unwrap_or_default().sort_by(|a, b| falling(a, b));
        }
        Shape::Collection(_, members) => {
            members.iter_mut().for_each(normalize);
            members.sort_by(|a, b| {
                let [first, second] = [a, b].map(|member| paths(member).first().copied().unwrap_or_default());
                b.kind().cmp(&a.kind()).then_with(|| falling(first, second))
            });
        }
    }
}
