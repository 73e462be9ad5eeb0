//! The reference points, which k-means finds in a sample.

use bvdb_types::{Result, bail};

use crate::method::Learned;
use crate::rows::Lane;
use crate::vector::{floats, rough_squared_distance, to_bytes};

/// Each insert measures its distance from all of them.
const MAX_POINTS: usize = 512;
const MAX_ELEMENTS: usize = 1 << 17;
const ROUNDS: usize = 3;

#[derive(Debug)]
pub(super) struct References {
    dimensions: usize,
    /// At least one point, and each after the other.
    elements: Vec<f32>,
}

impl References {
    /// Until something is learned, there is only the origin.
    pub fn read(dimensions: usize, learned: Option<&Learned>) -> Result<Self> {
        let elements: Vec<_> = learned.map_or_else(|| vec![0.0; dimensions], |learned| floats(&learned.0).collect());
        if elements.is_empty()
            || !elements.len().is_multiple_of(dimensions)
            || !elements.iter().all(|it| it.is_finite())
        {
            bail!(Corrupt, "an index's reference points are malformed");
        }
        Ok(Self { dimensions, elements })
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

    /// No answer depends on its being the very nearest, only on its being the same each time.
    pub fn nearest(&self, vector: &[f32]) -> usize {
        let mut nearest = (0, f32::INFINITY);
        for (partition, point) in self.elements.chunks_exact(self.dimensions).enumerate() {
            let distance = rough_squared_distance(vector, point);
            if distance < nearest.1 {
                nearest = (partition, distance);
            }
        }
        nearest.0
    }

    fn wanted_for(&self, rows: u64) -> usize {
        (rows.isqrt() as usize).min(MAX_POINTS).min(MAX_ELEMENTS / self.dimensions).max(1)
    }

    /// True once a tree has grown sixteenfold, while it can still gain points.
    pub fn are_too_few_for(&self, rows: u64) -> bool {
        self.wanted_for(rows) >= 4 * self.len()
    }

    /// The points for `rows` rows like those of the sample.
    pub fn learn(&self, sample: &Lane, rows: u64) -> Learned {
        let stored = sample.strings.iter().filter(|vector| vector.len() == 4 * self.dimensions);
        let elements: Vec<_> = stored.flat_map(floats).collect();
        let vectors: Vec<_> = elements.chunks_exact(self.dimensions).collect();

        let mut points = Self { dimensions: self.dimensions, elements: seeds(&vectors, self.wanted_for(rows)) };
        // With nothing but NULLs there are no seeds. Their number still records how large the tree was.
        points.elements.resize(self.wanted_for(rows) * self.dimensions, 0.0);
        for _ in 0..ROUNDS {
            points.move_to_means(&vectors);
        }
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
    const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;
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
