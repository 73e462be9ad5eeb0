//! Conditions that only an index made for them can search by: substrings of a text, and balls and windows of vectors.

use bvdb_functions::{DistanceMetric, like_literals};
use bvdb_table::{Probe, ProbeKind, Scan, VectorMetric, VectorTarget};
use bvdb_types::Value;

/// A distance that some index ranks rows by.
#[derive(Clone, Copy, Debug)]
pub enum Distance {
    Shape(DistanceMetric),
    Vector(VectorMetric),
}

/// What a [`super::Restriction::Probe`] asks of its column, given its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProbeTest {
    /// A pattern, and perhaps its escape.
    Like,
    /// A part of the text.
    Contains,
    /// A target and a distance.
    Near(VectorMetric),
    /// Two corners.
    Within,
}

impl ProbeTest {
    pub fn kind(self) -> ProbeKind {
        match self {
            Self::Like | Self::Contains => ProbeKind::Substring,
            Self::Near(_) => ProbeKind::Ball,
            Self::Within => ProbeKind::Window,
        }
    }

    /// Gives the scan its probes. The rows are tested again, so an argument that makes no sense may simply give none.
    pub fn aim(self, scan: &mut Scan, arguments: &[&Value]) {
        let mut like = |pattern: &str, escape: &str| {
            like_literals(pattern, escape).into_iter().for_each(|literal| scan.probe(Probe::Substring(literal)));
        };
        match (self, arguments) {
            (Self::Like, [Value::Text(pattern)]) => like(pattern, "\\"),
            (Self::Like, [Value::Text(pattern), Value::Text(escape)]) => like(pattern, escape),
            (Self::Contains, [Value::Text(part)]) => scan.probe(Probe::Substring(part.clone())),
            (Self::Near(metric), [Value::Vector(target), Value::Double(radius)]) => {
                scan.probe(Probe::Ball { target: VectorTarget { metric, vector: target.to_vec() }, radius: *radius });
            }
            (Self::Within, [Value::Vector(low), Value::Vector(high)]) => {
                scan.probe(Probe::Window { low: low.to_vec(), high: high.to_vec() });
            }
            _ => {}
        }
    }
}
