//! From coordinates to a grid of whole dots, with y running down.

use bvdb::GeometryKind;
use geo_types::{Coord, Geometry, LineString};

use super::scene::{Feature, Ink, Scene, ink_of};

pub type Dot = [i32; 2];

/// A point, a line or a polygon on the grid. No path repeats a dot straight away.
pub struct Figure {
    pub ink: Ink,
    pub paths: Vec<Vec<Dot>>,
}

pub struct View {
    /// The dots that the scene takes, across and down. Each is at least 1.
    pub size: [i32; 2],
    top_left: [f64; 2],
    /// Half the extent, since the whole may overflow.
    half_extent: [f64; 2],
}

impl View {
    /// The largest view that fits in `room`, and keeps shapes true.
    pub fn fit(scene: &Scene, room: [i32; 2]) -> Self {
        let bounds = scene.bounds;
        let half_extent = [bounds.x_max / 2.0 - bounds.x_min / 2.0, bounds.y_max / 2.0 - bounds.y_min / 2.0];
        // A degree of longitude shrinks towards the poles.
        let shrink =
            if scene.is_in_degrees() { bounds.y_min.midpoint(bounds.y_max).to_radians().cos().max(0.2) } else { 1.0 };
        let aspect = half_extent[0] * shrink / half_extent[1];
        let [across, down] = room.map(|dots| f64::from(dots.max(1) - 1));
        let spans = match half_extent {
            [0.0, 0.0] => [0.0, 0.0],
            _ if scene.is_chart => [across, down],
            _ => [across.min(down * aspect), down.min(across / aspect)],
        };
        Self { size: spans.map(|span| span.round() as i32 + 1), top_left: [bounds.x_min, bounds.y_max], half_extent }
    }

    fn dot(&self, at: Coord) -> Dot {
        let halves = [at.x / 2.0 - self.top_left[0] / 2.0, self.top_left[1] / 2.0 - at.y / 2.0];
        [0, 1].map(|axis| (halves[axis] / self.half_extent[axis] * f64::from(self.size[axis] - 1)).round() as i32)
    }

    fn path(&self, line: &LineString) -> Vec<Dot> {
        let mut dots: Vec<_> = line.coords().map(|at| self.dot(*at)).collect();
        dots.dedup();
        dots
    }

    pub fn figures(&self, feature: &Feature) -> Vec<Figure> {
        let mut figures = Vec::new();
        let mut pending: Vec<_> = Geometry::try_from(&feature.geometry).into_iter().collect();
        while let Some(geometry) = pending.pop() {
            let mut add = |kind, paths| figures.push(Figure { ink: feature.ink.unwrap_or(ink_of(kind)), paths });
            match geometry {
                Geometry::Point(point) => add(GeometryKind::Point, vec![vec![self.dot(point.0)]]),
                Geometry::LineString(line) => add(GeometryKind::LineString, vec![self.path(&line)]),
                Geometry::Polygon(polygon) => {
                    let rings = std::iter::once(polygon.exterior()).chain(polygon.interiors());
                    add(GeometryKind::Polygon, rings.map(|ring| self.path(ring)).collect());
                }
                Geometry::MultiPoint(points) => pending.extend(points.into_iter().map(Geometry::from)),
                Geometry::MultiLineString(lines) => pending.extend(lines.into_iter().map(Geometry::from)),
                Geometry::MultiPolygon(polygons) => pending.extend(polygons.into_iter().map(Geometry::from)),
                Geometry::GeometryCollection(members) => pending.extend(members),
                // A bvdb geometry never converts to these.
                Geometry::Line(_) | Geometry::Rect(_) | Geometry::Triangle(_) => {}
            }
        }
        figures
    }
}
