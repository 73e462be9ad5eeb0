//! The places along an edge where something meets it, in their exact order.
//!
//! A crossing has no coordinates here, since rounding them would move it off both edges. It is known by the edge that
//! crosses.

use std::cmp::Ordering;

use geo::Coord;
use num_bigint::BigInt;

use crate::plane::edge::{Edge, lexical};

#[derive(Clone, Copy, Debug)]
pub(super) enum Stop {
    Vertex(Coord),
    /// Where this edge passes through, away from the ends of both.
    Crossing(Edge),
}

impl Stop {
    pub fn vertex(self) -> Option<Coord> {
        match self {
            Self::Vertex(at) => Some(at),
            Self::Crossing(_) => None,
        }
    }

    /// `Less` if this comes first on the way along `edge`, which both lie on.
    pub fn compare(&self, other: &Self, edge: &Edge) -> Ordering {
        match (self, other) {
            (Self::Vertex(a), Self::Vertex(b)) if lexical(&edge.from, &edge.to).is_lt() => lexical(a, b),
            (Self::Vertex(a), Self::Vertex(b)) => lexical(b, a),
            (Self::Vertex(at), Self::Crossing(across)) => vertex_against_crossing(*at, across, edge),
            (Self::Crossing(across), Self::Vertex(at)) => vertex_against_crossing(*at, across, edge).reverse(),
            (Self::Crossing(a), Self::Crossing(b)) => compare_crossings(a, b, edge),
        }
    }
}

fn vertex_against_crossing(at: Coord, across: &Edge, edge: &Edge) -> Ordering {
    let side = across.side(at);
    if side == 0.0 {
        Ordering::Equal
    } else if (side > 0.0) == (across.side(edge.from) > 0.0) {
        Ordering::Less
    } else {
        Ordering::Greater
    }
}

/// A crossing divides `edge` in the ratio of the triangles that its ends make with the edge that crosses.
fn compare_crossings(a: &Edge, b: &Edge, edge: &Edge) -> Ordering {
    if a.rising() == b.rising() {
        return Ordering::Equal;
    }

    // Bounds that have overflowed settle nothing, since a comparison with NaN is false.
    let ratio = |across: &Edge| {
        let ([least_before, most_before], [least_after, most_after]) =
            (triangle_bounds(across, edge.from), triangle_bounds(across, edge.to));
        [least_before / most_after, most_before / least_after]
    };
    let ([a_least, a_most], [b_least, b_most]) = (ratio(a), ratio(b));
    if a_most < b_least {
        return Ordering::Less;
    }
    if b_most < a_least {
        return Ordering::Greater;
    }

    let points = as_integers([a.from, a.to, b.from, b.to, edge.from, edge.to]);
    let [a_from, a_to, b_from, b_to, from, to] = &points;
    let a_product = triangle(a_from, a_to, from) * triangle(b_from, b_to, to);
    let b_product = triangle(b_from, b_to, from) * triangle(a_from, a_to, to);
    a_product.magnitude().cmp(b_product.magnitude())
}

/// The least and the most that twice the triangle's area can be. The margin also covers one later division.
fn triangle_bounds(base: &Edge, apex: Coord) -> [f64; 2] {
    let (along, across) = (base.to - base.from, apex - base.from);
    let (first, second) = (along.x * across.y, along.y * across.x);
    let area = (first - second).abs();
    let margin = 8.0 * f64::EPSILON * (first.abs() + second.abs()) + f64::MIN_POSITIVE;
    if margin.is_finite() { [(area - margin).max(0.0), area + margin] } else { [f64::NAN; 2] }
}

/// Twice the signed area.
fn triangle([ax, ay]: &[BigInt; 2], [bx, by]: &[BigInt; 2], [cx, cy]: &[BigInt; 2]) -> BigInt {
    (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
}

/// The points, all multiplied by a power of two that makes their coordinates whole.
fn as_integers<const N: usize>(points: [Coord; N]) -> [[BigInt; 2]; N] {
    let split = points.map(|at| [at.x, at.y].map(mantissa_and_exponent));
    let exponents = split.as_flattened().iter().filter(|(mantissa, _)| *mantissa != 0).map(|(_, exponent)| *exponent);
    let least = exponents.min().unwrap_or(0);
    split.map(|pair| pair.map(|(mantissa, exponent)| BigInt::from(mantissa) << exponent.saturating_sub(least)))
}

/// The value is `mantissa * 2^(exponent - 1075)`.
fn mantissa_and_exponent(value: f64) -> (i64, u32) {
    const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
    let bits = value.abs().to_bits();
    let (exponent, fraction) = ((bits >> FRACTION_BITS) as u32, (bits % (1 << FRACTION_BITS)) as i64);
    let mantissa = if exponent == 0 { fraction } else { fraction + (1 << FRACTION_BITS) };
    (if value < 0.0 { -mantissa } else { mantissa }, exponent.max(1))
}
