//! Cutting a large shape into small ones.

use bvdb_types::geometry::Shape;
use bvdb_types::{Interrupt, Rect, Result};

use super::{Operation, overlay};
use crate::plane::{Prepared, parts, paths, role};

/// Where many edges meet at one point, halving makes no piece smaller.
const MAX_HALVINGS: u32 = 40;

/// Halves each part across its longer side until no piece has more than `max_vertices`.
pub fn subdivide(shape: &Shape, max_vertices: usize, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    let mut pending: Vec<_> = parts(shape).into_iter().rev().map(|part| (part.clone(), 0)).collect();
    let mut done = Vec::new();
    while let Some((piece, halvings)) = pending.pop() {
        let is_large = paths(&piece).iter().map(|path| path.len()).sum::<usize>() > max_vertices;
        let Some(halves) = (is_large && halvings < MAX_HALVINGS).then(|| halves(&piece)).flatten() else {
            done.push(piece);
            continue;
        };
        let whole = Prepared::new(piece);
        for half in halves.into_iter().rev() {
            let clipped =
                overlay(Operation::Intersection, &whole, &Prepared::new(crate::plane::envelope(half)), interrupt)?;
            let pieces = parts(&clipped).into_iter().filter(|part| role(part) == role(&whole.shape));
            pending.extend(pieces.map(|part| (part.clone(), halvings + 1)));
        }
    }
    Ok(done)
}

/// The cut passes through the vertex nearest the middle, so that in the end no vertex is left inside a piece's box.
fn halves(piece: &Shape) -> Option<[Rect; 2]> {
    let sides = piece.bounds()?.sides();
    let cut_across = |axis: usize| {
        let (low, high) = (sides[axis], sides[axis + 2]);
        let inner = paths(piece)
            .into_iter()
            .flatten()
            .map(|vertex| [vertex.x, vertex.y][axis])
            .filter(|at| low < *at && *at < high);
        let cut = inner.min_by(|a, b| (a - low.midpoint(high)).abs().total_cmp(&(b - low.midpoint(high)).abs()))?;
        let (mut first, mut second) = (sides, sides);
        (first[axis + 2], second[axis]) = (cut, cut);
        Some([first, second].map(Rect::from_sides))
    };
    let longer = usize::from(sides[3] - sides[1] > sides[2] - sides[0]);
    cut_across(longer).or_else(|| cut_across(1 - longer))
}
