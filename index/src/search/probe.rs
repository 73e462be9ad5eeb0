//! Conditions that are no ranges of a lane, and that only the method made for them can use.

use crate::vector::VectorTarget;

/// A hint about the attribute of a tree. A search yields every row that passes it, and may yield others.
#[derive(Clone, Debug)]
pub enum Probe {
    /// The text contains this one, whatever the case of either.
    Substring(String),
    /// The vector is at most so far from the target.
    Ball { target: VectorTarget, radius: f64 },
    /// Each element of the vector lies between those of the two corners.
    Window { low: Vec<f32>, high: Vec<f32> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProbeKind {
    Substring,
    /// A method that takes these also serves a [`crate::VectorCursor`].
    Ball,
    Window,
}
