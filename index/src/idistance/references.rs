//! The reference points, which k-means finds in a sample.

use std::f64::consts::GOLDEN_RATIO;
use std::sync::OnceLock;

use bvdb_types::{Result, bail};

use super::Ring;
use crate::method::Learned;
use crate::rows::Lane;
use crate::simd::vectorized;
use crate::vector::{self, floats, rough_squared_distance, to_bytes};

/// Each insert measures its distance from all of them.
const MAX_POINTS: usize = 512;
const MAX_ELEMENTS: usize = 1 << 17;
const ROUNDS: usize = 3;
/// So many distances are summed side by side.
const BLOCK: usize = 64;

#[derive(Debug)]
pub(super) struct References {
    dimensions: usize,
    /// At least one point, and each after the other.
    elements: Vec<f32>,
    /// The same, made when first needed: for each [`BLOCK`] of points, their elements in one dimension after another.
    blocks: OnceLock<Vec<[f32; BLOCK]>>,
    /// Of the vectors when the points were learned. It is stored after them.
    fit: Fit,
}

/// How well the points serve a sample of vectors. It is all 0 if there are none.
#[derive(Clone, Copy, Debug, Default)]
struct Fit {
    /// Three quarters of the radii are no greater.
    radius: f32,
    /// The chance that two vectors are in one partition.
    crowding: f32,
}

impl Fit {
    fn of(mut rings: Vec<Ring>) -> Self {
        rings.sort_unstable_by_key(|ring| ring.partition);
        let partitions = rings.chunk_by(|a, b| a.partition == b.partition);
        let crowding = partitions.fold(0.0, |sum, own| sum + (own.len() as f32 / rings.len() as f32).powi(2));

        rings.sort_unstable_by(|a, b| a.radius.total_cmp(&b.radius));
        Self { radius: rings.get(3 * rings.len() / 4).map_or(0.0, |ring| ring.radius), crowding }
    }
}

impl References {
    /// Until something is learned, there is only the origin.
    pub fn read(dimensions: usize, learned: Option<&Learned>) -> Result<Self> {
        let mut elements = learned.map_or_else(|| vec![0.0; dimensions + 2], |learned| floats(&learned.0).collect());
        let is_finite = elements.iter().all(|element| element.is_finite());
        match (elements.pop(), elements.pop()) {
            (Some(crowding), Some(radius))
                if is_finite && !elements.is_empty() && elements.len().is_multiple_of(dimensions) =>
            {
                Ok(Self { dimensions, elements, blocks: OnceLock::new(), fit: Fit { radius, crowding } })
            }
            _ => bail!(Corrupt, "an index's reference points are malformed"),
        }
    }

    pub fn dimensions(&self) -> usize {
        self.dimensions
    }

    pub fn len(&self) -> usize {
        self.elements.len() / self.dimensions
    }

    pub fn get(&self, partition: usize) -> &[f32] {
        &self.elements[partition * self.dimensions..][..self.dimensions]
    }

    /// The least distance between a target and any vector in the partition of a point that is `own` away from it, when
    /// some other point is `other` away: that vector lies on the far side of the plane halfway between the two points.
    pub fn distance_to_partition(own: f64, other: f64) -> f64 {
        // `nearest` sums up to 4,096 squares as singles. So it cannot tell distances apart that differ by less than
        // this factor, or are outside this range.
        const ROUNDING: f64 = 1.001;
        const TINY: f64 = 1e-18;
        const HUGE: f64 = 1e19;

        (own.min(HUGE) - ROUNDING * other) / (1.0 + ROUNDING) - TINY
    }

    pub fn ring_of(&self, vector: &[f32]) -> Ring {
        let partition = self.nearest(vector);
        Ring { partition, radius: vector::round_down(vector::distance(vector, self.get(partition))) }
    }

    /// The same each time. See [`Self::distance_to_partition`] for how far it may be from the very nearest.
    fn nearest(&self, vector: &[f32]) -> usize {
        let blocks = self.blocks.get_or_init(|| self.transposed());
        vectorized(
            #[inline(always)]
            || {
                let mut nearest = (0, f32::INFINITY);
                for (number, block) in blocks.chunks_exact(self.dimensions).enumerate() {
                    let mut sums = [0.0; BLOCK];
                    for (element, others) in vector.iter().zip(block) {
                        for at in 0..BLOCK {
                            sums[at] += (element - others[at]) * (element - others[at]);
                        }
                    }
                    for (at, sum) in sums.into_iter().enumerate() {
                        if sum < nearest.1 {
                            nearest = (number * BLOCK + at, sum);
                        }
                    }
                }
                nearest.0
            },
        )
    }

    /// The last block is filled up with points at infinity.
    fn transposed(&self) -> Vec<[f32; BLOCK]> {
        let mut blocks = vec![[f32::INFINITY; BLOCK]; self.len().div_ceil(BLOCK) * self.dimensions];
        for (partition, point) in self.elements.chunks_exact(self.dimensions).enumerate() {
            for (row, element) in blocks[partition / BLOCK * self.dimensions..].iter_mut().zip(point) {
                row[partition % BLOCK] = *element;
            }
        }
        blocks
    }

    fn wanted_for(&self, rows: u64) -> usize {
        (rows.isqrt() as usize).min(MAX_POINTS).min(MAX_ELEMENTS / self.dimensions).max(1)
    }

    /// Whether to learn again, given a sample of so many vectors: they have grown sixteenfold while more points are
    /// allowed, or they lie half as far again from the points, or they have crowded around a few.
    pub fn are_stale_for(&self, vectors: u64, sample: Vec<Ring>) -> bool {
        let Fit { radius, crowding } = Fit::of(sample);
        self.wanted_for(vectors) >= 4 * self.len()
            || radius > 1.5 * self.fit.radius
            || crowding > 4.0 * self.fit.crowding
    }

    /// The points for `rows` rows like those of the sample.
    pub fn learn(&self, sample: &Lane, rows: u64) -> Learned {
        let stored = sample.strings.iter().filter(|vector| vector.len() == 4 * self.dimensions);
        let elements: Vec<_> = stored.flat_map(floats).collect();
        let all = elements.chunks_exact(self.dimensions);
        let wanted = self.wanted_for(rows * all.len() as u64 / sample.len().max(1) as u64);

        // The points lie nearer to the vectors that they are learned from than to others, so some are kept to measure by.
        // They are picked with no period, which the rows might share.
        let share = (1024.0 / all.len() as f64).min(0.125);
        let (mut kept, mut vectors) = (Vec::new(), Vec::new());
        for (at, vector) in all.enumerate() {
            let is_kept = (at as f64 * GOLDEN_RATIO).fract() < share;
            if is_kept { kept.push(vector) } else { vectors.push(vector) }
        }

        let mut points = Self {
            dimensions: self.dimensions,
            elements: seeds(&vectors, wanted),
            blocks: OnceLock::new(),
            fit: Fit::default(),
        };
        // With nothing but NULLs there is no seed.
        points.elements.resize(wanted * self.dimensions, 0.0);
        for _ in 0..ROUNDS {
            points.move_to_means(&vectors);
        }

        let Fit { radius, crowding } = Fit::of(kept.iter().map(|vector| points.ring_of(vector)).collect());
        points.elements.extend([radius, crowding]);
        Learned(to_bytes(&points.elements))
    }

    fn move_to_means(&mut self, vectors: &[&[f32]]) {
        let mut sums = vec![0.0; self.elements.len()];
        let mut counts = vec![0.0; self.len()];
        for vector in vectors {
            let partition = self.nearest(vector);
            counts[partition] += 1.0;
            for (sum, element) in sums[partition * self.dimensions..].iter_mut().zip(*vector) {
                *sum += f64::from(*element);
            }
        }

        self.blocks.take();
        for (at, (element, sum)) in self.elements.iter_mut().zip(sums).enumerate() {
            let mean = (sum / counts[at / self.dimensions]) as f32;
            if mean.is_finite() {
                *element = mean;
            }
        }
    }
}

/// As k-means++ does: each is picked with a chance in proportion to its squared distance from those before.
fn seeds(vectors: &[&[f32]], count: usize) -> Vec<f32> {
    let mut seeds = Vec::new();
    let mut gaps = vec![f32::MAX; vectors.len()];

    for turn in 1..=count {
        // Multiples of the golden ratio stand in for chance, so that the same rows give the same file.
        let mut left = (turn as f64 * GOLDEN_RATIO).fract() * gaps.iter().copied().map(f64::from).sum::<f64>();
        let picked = vectors.iter().zip(&gaps).find(|(_, gap)| {
            left -= f64::from(**gap);
            left <= 0.0
        });
        let Some((seed, _)) = picked else { break };

        seeds.extend_from_slice(seed);
        for (gap, vector) in gaps.iter_mut().zip(vectors) {
            *gap = gap.min(rough_squared_distance(vector, seed));
        }
    }
    seeds
}
