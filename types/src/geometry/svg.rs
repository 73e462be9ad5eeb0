//! SVG's attributes for points, and its path data for lines and polygons. y runs down.

use super::number::push_number;
use super::{Geometry, GeometryKind, Shape, Vertex};

impl Geometry {
    /// With `is_relative`, each vertex of a path after its first is a step, and a point has `x` and `y` for `cx` and `cy`.
    #[doc(hidden)]
    pub fn to_svg(&self, is_relative: bool, max_decimals: usize) -> String {
        let mut writer = Writer { out: String::new(), is_relative, max_decimals: max_decimals.min(15) };
        writer.shape(&self.shape());
        writer.out
    }
}

struct Writer {
    out: String,
    is_relative: bool,
    max_decimals: usize,
}

impl Writer {
    fn shape(&mut self, shape: &Shape) {
        match shape {
            Shape::Point(None) => {}
            Shape::Point(Some(vertex)) => {
                let [x, y] = if self.is_relative { ["x=\"", "\" y=\""] } else { ["cx=\"", "\" cy=\""] };
                self.pair([x, y], vertex.x, vertex.y);
                self.out.push('"');
            }
            Shape::LineString(line) => self.path(line),
            Shape::Polygon(rings) => {
                for (position, ring) in rings.iter().enumerate() {
                    self.out.push_str(if position > 0 { " " } else { "" });
                    self.path(&ring[..ring.len() - 1]);
                    self.out.push_str(if self.is_relative { " z" } else { " Z" });
                }
            }
            Shape::Collection(kind, members) => {
                let separator = match kind {
                    GeometryKind::MultiPoint => ",",
                    GeometryKind::GeometryCollection => ";",
                    _ => " ",
                };
                for (position, member) in members.iter().filter(|member| !member.is_empty()).enumerate() {
                    self.out.push_str(if position > 0 { separator } else { "" });
                    self.shape(member);
                }
            }
        }
    }

    fn path(&mut self, vertices: &[Vertex]) {
        // Steps are taken between rounded positions, so that rounding errors do not add up.
        let scale = 10_f64.powi(self.max_decimals as i32);
        let rounded = |value: f64| Some((value * scale).round() / scale).filter(|it| it.is_finite()).unwrap_or(value);

        let mut at = [0.0; 2];
        for (position, vertex) in vertices.iter().enumerate() {
            let prefix = match position {
                0 => "M ",
                1 if self.is_relative => " l ",
                1 => " L ",
                _ => " ",
            };
            if self.is_relative {
                let [x, y] = std::mem::replace(&mut at, [vertex.x, vertex.y].map(rounded));
                self.pair([prefix, " "], (at[0] - x).clamp(f64::MIN, f64::MAX), (at[1] - y).clamp(f64::MIN, f64::MAX));
            } else {
                self.pair([prefix, " "], vertex.x, vertex.y);
            }
        }
    }

    fn pair(&mut self, prefixes: [&str; 2], x: f64, y: f64) {
        for (prefix, value) in prefixes.into_iter().zip([x, -y]) {
            self.out.push_str(prefix);
            push_number(&mut self.out, value, Some(self.max_decimals));
        }
    }
}
