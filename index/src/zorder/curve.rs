//! The arithmetic of Z-values.
//!
//! A coordinate is kept *spread*: with its bits where they lie in a Z-value, and zeros between. Spread coordinates
//! compare as the plain ones do, so nothing is ever taken apart again.

/// The Z-shaped curve through so many dimensions. Its values start at the top bit.
#[derive(Debug)]
pub(super) struct Curve {
    /// The bits of a Z-value that each dimension has.
    masks: Vec<u128>,
    /// Each byte, spread from the top as the first dimension is.
    bytes: Vec<u128>,
}

/// For each dimension, rising ranges of spread coordinates. A box has one, and a list of values has more.
#[derive(Debug, Default)]
pub(crate) struct ZBox {
    ranges: Vec<[u128; 2]>,
    /// Where each dimension's ranges end.
    ends: Vec<usize>,
}

impl ZBox {
    pub(super) fn clear(&mut self) {
        self.ranges.clear();
        self.ends.clear();
    }

    pub(super) fn add_range(&mut self, range: [u128; 2]) {
        self.ranges.push(range);
    }

    pub(super) fn end_dimension(&mut self) {
        self.ends.push(self.ranges.len());
    }

    /// The admitted coordinates that are nearest to `coordinate`: the greatest below it, and the least from it on.
    #[inline]
    fn around(&self, dimension: usize, coordinate: u128) -> [Option<u128>; 2] {
        let start = dimension.checked_sub(1).map_or(0, |before| self.ends[before]);
        let ranges = &self.ranges[start..self.ends[dimension]];
        let (passed, ahead) = ranges.split_at(ranges.partition_point(|[_, high]| *high < coordinate));
        [passed.last().map(|[_, high]| *high), ahead.first().map(|[low, _]| coordinate.max(*low))]
    }
}

impl Curve {
    pub fn new(dimensions: usize) -> Self {
        // Few dimensions get by with one word, so that the second takes no room in a leaf.
        let total_bits = if dimensions <= 3 { 64 } else { 128 };
        let top_bit = |bit: usize| (1u128 << 127).unbounded_shr((bit * dimensions) as u32);
        let first_mask: u128 = (0..(total_bits / dimensions).min(32)).map(top_bit).sum();

        let spread = |byte: usize| (0..8).filter(|bit| byte << bit & 0x80 != 0).map(top_bit).sum();
        Self {
            masks: (0..dimensions).map(|index| first_mask >> index).collect(),
            bytes: (0..256).map(spread).collect(),
        }
    }

    /// As many of a coordinate's top bits as a Z-value has room for.
    #[inline]
    pub fn spread(&self, dimension: usize, coordinate: u32) -> u128 {
        let mut spread = 0;
        for (at, byte) in coordinate.to_be_bytes().into_iter().enumerate() {
            spread |= self.bytes[usize::from(byte)].unbounded_shr((8 * at * self.masks.len()) as u32);
        }
        spread >> dimension & self.masks[dimension]
    }

    /// The least Z-value in the box that is not below `from`, which is a Z-value too.
    pub fn next_inside(&self, window: &ZBox, from: u128) -> Option<u128> {
        // The length of the longest prefix of `from` whose cell meets the box.
        let mut shared = u128::BITS;
        for (dimension, mask) in self.masks.iter().enumerate() {
            let coordinate = from & mask;
            let nearest = window.around(dimension, coordinate).into_iter().flatten();
            shared = shared.min(nearest.map(|near| (near ^ coordinate).leading_zeros()).max()?);
        }
        if shared == u128::BITS {
            return Some(from);
        }

        // The answer parts from `from` at the last place where that has a 0, and the cell with a 1 there meets the box.
        for place in (0..=shared).rev() {
            let bit = 1 << (127 - place);
            if from & bit != 0 {
                continue;
            }
            let corner = from & !(bit - 1) | bit;
            let least = |dimension: usize| window.around(dimension, corner & self.masks[dimension])[1];

            let dimension = place as usize % self.masks.len();
            if least(dimension).is_some_and(|least| (least ^ corner) & self.masks[dimension] < bit) {
                return (0..self.masks.len()).map(least).sum();
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_jump_lands_on_the_next_point_of_the_box() {
        const BITS: usize = 3;
        let mut random = fastrand::Rng::with_seed(1);
        for dimensions in [1, 2, 3, 4] {
            let curve = Curve::new(dimensions);
            let z_value = |step: u128| step << (128 - BITS * dimensions);
            for _ in 0..40 {
                let mut window = ZBox::default();
                let mut admitted = Vec::new();
                for dimension in 0..dimensions {
                    let spread = |cell: u32| curve.spread(dimension, cell << (32 - BITS));
                    let cells: Vec<_> = (0..1 << BITS).filter(|_| random.bool()).map(spread).collect();
                    cells.iter().for_each(|cell| window.add_range([*cell; 2]));
                    window.end_dimension();
                    admitted.push(cells);
                }

                let mut next = None;
                for value in (0..1 << (BITS * dimensions)).rev().map(z_value) {
                    if admitted.iter().zip(&curve.masks).all(|(cells, mask)| cells.contains(&(value & mask))) {
                        next = Some(value);
                    }
                    assert_eq!(curve.next_inside(&window, value), next);
                }
            }
        }
    }
}
