//! Lower bounds on the distance from a target: of a ring, and of a coded vector.
//!
//! Below, q is the target, o a reference point, v a vector and w its coded offset, so that v = o + w + e with a known
//! bound on |e|. Every bound errs low by more than the rounding of doubles can add up to.

use bvdb_types::Result;

use super::codes::{Codes, Rounded};
use super::references::References;
use super::{Ring, Rings};
use crate::btree::Fence;
use crate::node::{Mask, Node};
use crate::rows::LaneId;
use crate::simd::vectorized;
use crate::vector::{self, VectorMetric, VectorTarget};

const SLACK: f64 = 1e-9;

#[derive(Debug)]
pub(super) struct Bounds {
    target: VectorTarget,
    /// |q|
    norm: f64,
    partitions: Vec<Partition>,
    /// The least |q - o|.
    nearest: f64,
    /// A buffer for the slots of a leaf.
    rows: Vec<u16>,
}

/// How the target lies to one reference point.
#[derive(Debug)]
struct Partition {
    /// |q - o|
    distance: f64,
    /// q · o
    product: f64,
    /// |o|
    norm: f64,
    /// q - o for a Euclidean distance, and else q. It is made when the first codes are met.
    rounded: Option<Rounded>,
}

impl Bounds {
    /// `None` if nothing bounds the distances: they are all errors, or all NaN.
    pub fn new(references: &References, target: &VectorTarget) -> Option<Self> {
        let norm = vector::norm(&target.vector);
        if target.vector.len() != references.dimensions() || (target.metric == VectorMetric::Cosine && norm == 0.0) {
            return None;
        }

        let partition = |partition: usize| {
            let point = references.get(partition);
            let blank = Partition { distance: 0.0, product: 0.0, norm: 0.0, rounded: None };
            match target.metric {
                VectorMetric::Euclidean => Partition { distance: vector::distance(&target.vector, point), ..blank },
                _ => Partition {
                    product: vector::inner_product(&target.vector, point),
                    norm: vector::norm(point),
                    ..blank
                },
            }
        };
        let partitions: Vec<_> = (0..references.len()).map(partition).collect();
        let nearest = partitions.iter().map(|partition| partition.distance).fold(f64::INFINITY, f64::min);
        Some(Self { target: target.clone(), norm, partitions, nearest, rows: Vec::new() })
    }

    /// Of all the vectors within a fence. Infinity if there can only be NULLs.
    pub fn of_rings(&self, fence: Fence) -> f64 {
        let [first, last] = fence.map(|number| Ring::of((number >> 64) as u64));
        let mut least = f64::INFINITY;
        for (number, partition) in
            self.partitions.iter().enumerate().take(last.partition.saturating_add(1)).skip(first.partition)
        {
            let inner = if number == first.partition { first.radius } else { 0.0 };
            let outer = if number == last.partition { last.radius.next_up() } else { f32::INFINITY };
            least = least.min(self.of_ring(partition, inner.into(), outer.into()));
        }
        least
    }

    fn of_ring(&self, partition: &Partition, inner: f64, outer: f64) -> f64 {
        let Partition { distance, product, norm, .. } = *partition;
        let outer = outer * (1.0 + SLACK);
        let bound = match self.target.metric {
            VectorMetric::Euclidean => {
                let to_ring = (distance * (1.0 - SLACK) - outer).max(inner * (1.0 - SLACK) - distance * (1.0 + SLACK));
                // A partition's last ring has no outer radius, and would else be opened by every search.
                to_ring.max(References::distance_to_partition(distance, self.nearest))
            }
            VectorMetric::NegativeInnerProduct => -product - self.norm * (outer + SLACK * norm),
            VectorMetric::Cosine => {
                // From the origin, the ring is seen within some angle of o. That is taken off the angle between q and o.
                let cosine = (product / (self.norm * norm) + SLACK).min(1.0);
                let ring_sine = outer / norm;
                let ring_cosine = (1.0 - ring_sine * ring_sine).sqrt();
                let nearest = cosine * ring_cosine + (1.0 - cosine * cosine).sqrt() * ring_sine;
                if cosine < ring_cosine { 1.0 - nearest - SLACK } else { -SLACK }
            }
        };
        or_unbounded(bound)
    }

    /// Gives `take` each of the `chosen` rows of a leaf, with its bound. That of a NULL is infinity.
    #[inline]
    pub fn of_rows(
        &mut self,
        rings: &Rings,
        leaf: &Node<'_>,
        numbers: LaneId,
        chosen: &Mask,
        mut take: impl FnMut(usize, f64),
    ) -> Result<()> {
        let Self { target, norm, partitions, rows, .. } = self;
        chosen.list(rows);
        let numbers = leaf.lane(numbers)?;
        let stored = leaf.lane(rings.lane)?;

        vectorized(
            #[inline(always)]
            || {
                // Most leaves lie within one partition.
                let mut rows = &rows[..];
                while let Some(first) = rows.first() {
                    let partition_of = |row: &u16| Ring::of(numbers.word(usize::from(*row))).partition;
                    let number = partition_of(first);
                    let is_last = rows.last().map(partition_of) == Some(number);
                    let (run, later) = rows.split_at(if is_last {
                        rows.len()
                    } else {
                        1 + rows[1..].partition_point(|row| partition_of(row) == number)
                    });
                    rows = later;

                    let Some(partition) = partitions.get_mut(number) else {
                        run.iter().for_each(|row| take(usize::from(*row), f64::INFINITY));
                        continue;
                    };
                    let rounded =
                        partition.rounded.take().unwrap_or_else(|| rounded(target, rings.references.get(number)));
                    for row in run {
                        let row = usize::from(*row);
                        let codes = Codes::read(stored.heap_string(row)?)
                            .ok_or_else(|| leaf.damaged("has a vector without codes"))?;
                        take(
                            row,
                            or_unbounded(of_codes(
                                target.metric,
                                *norm,
                                partition,
                                &codes,
                                rounded.max_product(&codes),
                            )),
                        );
                    }
                    partition.rounded = Some(rounded);
                }
                Ok(())
            },
        )
    }
}

#[inline(never)]
fn rounded(target: &VectorTarget, reference: &[f32]) -> Rounded {
    let share = if target.metric == VectorMetric::Euclidean { 1.0 } else { 0.0 };
    let pairs = target.vector.iter().zip(reference);
    Rounded::new(pairs.map(|(element, origin)| f64::from(*element) - share * f64::from(*origin)))
}

/// `max_product` bounds (q - o) · w for a Euclidean distance, and else q · w. `norm` is |q|.
#[inline(always)]
fn of_codes(metric: VectorMetric, norm: f64, partition: &Partition, codes: &Codes<'_>, max_product: f64) -> f64 {
    if metric == VectorMetric::Euclidean {
        let squares = partition.distance * partition.distance + codes.length * codes.length;
        return (squares * (1.0 - SLACK) - 2.0 * max_product).max(0.0).sqrt() - codes.error;
    }

    // No less than q · v.
    let product = partition.product + max_product + norm * (codes.error + SLACK * (partition.norm + codes.length));
    if metric == VectorMetric::NegativeInnerProduct {
        return -product;
    }
    let own_norm = if product >= 0.0 { codes.norm } else { codes.norm.next_up() };
    1.0 - (product / (norm * f64::from(own_norm))).min(1.0) - SLACK
}

/// A NaN comes of infinities or of zeros, and bounds nothing.
#[inline(always)]
fn or_unbounded(bound: f64) -> f64 {
    if bound.is_nan() { f64::NEG_INFINITY } else { bound }
}
