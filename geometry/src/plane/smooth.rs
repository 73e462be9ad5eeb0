//! Rounding corners off, by Chaikin's method: each edge gives way to its middle half.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Result, bail};

use super::along::{MAX_NEW_VERTICES, between};
use super::paths;
use super::simplify::thinned;

const MAX_ROUNDS: i64 = 5;

/// The ends of lines always stay.
pub fn chaikin(shape: &Shape, rounds: i64, keeps_ring_starts: bool) -> Result<Shape> {
    if !(1..=MAX_ROUNDS).contains(&rounds) {
        bail!(InvalidValue, "the number of iterations must be from 1 to {MAX_ROUNDS}, not {rounds}");
    }
    if paths(shape).iter().map(|path| path.len() << rounds).sum::<usize>() > MAX_NEW_VERTICES {
        bail!(LimitExceeded, "smoothing would make more than {MAX_NEW_VERTICES} vertices");
    }

    let smoothed = thinned(shape, &mut |path, is_ring| {
        (0..rounds).fold(path.to_vec(), |path, _| cut_corners(&path, !is_ring || keeps_ring_starts))
    });
    Ok(smoothed.unwrap_or_else(|| shape.clone()))
}

fn cut_corners(path: &[Vertex], keeps_ends: bool) -> Vec<Vertex> {
    let middle_half = |[from, to]: &[Vertex; 2]| [between(from, to, 0.25), between(from, to, 0.75)];
    let mut cut: Vec<_> = path.array_windows().flat_map(middle_half).collect();

    if keeps_ends {
        let last = cut.len() - 1;
        cut[0] = path[0];
        cut[last] = path[path.len() - 1];
    } else {
        cut.push(cut[0]);
    }
    cut
}
