//! Scales: what an index has learned of each axis, so that every axis gets its share of a key's first bits.
//!
//! Answers, height and occupancy never depend on a scale; the number of leaves that a search opens does. The arithmetic
//! is part of the file format, so it uses only operations that IEEE 754 defines to the last bit.

use std::hint::select_unpredictable;

use super::Axis;
use crate::node::pack_short;
use crate::rows::{Cell, Lane, LaneKind};
use crate::simd::{bits_of, vectorized};
use crate::word;

const NUMBER_INTERVALS: usize = 64;
/// The codes of strings are too lumpy to interpolate, so the knots alone must tell them apart.
const STRING_INTERVALS: usize = 512;
const MAX_ANCHORS: usize = 63;
const MAX_ANCHOR_BYTES: usize = 255;
/// One more than the greatest position.
const POSITIONS: f64 = (1u64 << 32) as f64;
const MAX_BAND: u64 = 126;
/// So many rows show how far the data reaches.
const SETTLED_ROWS: u64 = 10_000;

/// Where a value lies on its axis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Location {
    /// 0 in the learned range. Bands count up above it and down below it, each twice as wide as the last.
    pub band: i64,
    pub position: u32,
}

impl Location {
    /// The position counted across the bands.
    pub fn along(self) -> i64 {
        (self.band << 32) + i64::from(self.position)
    }

    /// The distance along the axis, at most the width of one band.
    pub fn distance_to(self, end: Self) -> u32 {
        (end.along() - self.along()).clamp(0, u32::MAX.into()) as u32
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Scale {
    /// The word that counts as 0, so that large integers that lie close together keep their differences as doubles.
    origin: u64,
    /// At least two, never falling. Each interval takes an equal share of the positions.
    knots: Vec<f64>,
    /// For strings: rising samples, against which a string is coded.
    anchors: Vec<Vec<u8>>,
}

impl Default for Scale {
    fn default() -> Self {
        Self { origin: word::from_i64(0), knots: vec![0.0, 1.0], anchors: Vec::new() }
    }
}

impl Scale {
    /// A word that never falls as the string rises: the anchor at or below it, how soon it departs from that anchor,
    /// and its next six bytes. So a prefix that all strings share costs nothing.
    pub fn code_of_string(&self, string: &[u8]) -> u64 {
        let above = self.anchors.partition_point(|anchor| anchor.as_slice() <= string);
        let anchor = self.anchors.get(above.saturating_sub(1)).map_or(&[][..], Vec::as_slice);
        let shared = anchor.iter().zip(string).take(MAX_ANCHOR_BYTES).take_while(|(a, b)| a == b).count();

        // Above its anchor, a string that departs later is smaller. Below the first anchor it is the other way round.
        let departure = if above == 0 { shared } else { MAX_ANCHOR_BYTES - shared };
        (above as u64) << 56 | (departure as u64) << 48 | pack_short(&string[shared..], 6)
    }

    #[inline(always)]
    pub fn code(&self, cell: Cell<'_>) -> Option<u64> {
        match cell {
            Cell::Word(word) => Some(word),
            Cell::Bytes(string) => Some(self.code_of_string(&string)),
            Cell::Null => None,
        }
    }

    /// A code's band and position in one number, which never falls as the code rises. The learned range takes the middle
    /// half of the numbers, and all that lies beyond it is squeezed into the quarter on either side.
    pub fn ordinal(&self, kind: LaneKind, code: u64) -> u32 {
        // The words below that of minus infinity read as NaN, which would count as the greatest.
        let code = if kind == LaneKind::Double { code.max(word::from_f64(f64::NEG_INFINITY)) } else { code };
        // Halved, so that no difference overflows.
        let number = self.number(kind, code) / 2.0;
        let knot = |at: usize| self.knots[at] / 2.0;
        let last = self.knots.len() - 1;
        let width = if knot(last) > knot(0) { knot(last) - knot(0) } else { 1.0 };

        let share = match self.knots.partition_point(|knot| knot / 2.0 <= number).checked_sub(1) {
            None => 0.25 / (1.0 + (knot(0) - number) / width),
            Some(at) if at == last => 1.0 - 0.25 / (1.0 + (number - knot(last)) / width),
            Some(at) => 0.25 + 0.5 * (at as f64 + (number - knot(at)) / (knot(at + 1) - knot(at))) / last as f64,
        };
        (share * POSITIONS) as u32
    }

    /// A code as a double that can be compared with the knots. It is never NaN.
    #[inline]
    fn number(&self, kind: LaneKind, code: u64) -> f64 {
        match kind {
            LaneKind::Double if word::to_f64(code).is_nan() => f64::INFINITY,
            LaneKind::Double => word::to_f64(code),
            _ if code >= self.origin => (code - self.origin) as f64,
            _ => -((self.origin - code) as f64),
        }
    }

    /// The positions of up to 64 codes. Returns a bit for each that [`Self::locate`] must be asked about instead.
    pub fn positions(&self, kind: LaneKind, codes: &[u64], positions: &mut [u32]) -> u64 {
        // Only a linear scale of doubles, as two map axes have, is simple enough for vectors.
        let (&[least, greatest], LaneKind::Double) = (&self.knots[..], kind) else {
            return self.positions_among_knots(kind, codes, positions);
        };
        vectorized(
            #[inline(always)]
            move || {
                bits_of(codes.iter().zip(positions).map(|(code, position)| {
                    let number = word::to_f64(*code);
                    *position = linear_position(number, least, greatest);
                    !((least < number) & (number < greatest))
                }))
            },
        )
    }

    /// The binary searches advance in step, so that the processor need not wait for one comparison to start the next.
    fn positions_among_knots(&self, kind: LaneKind, codes: &[u64], positions: &mut [u32]) -> u64 {
        let mut searches = [(0.0, 0); 64];
        let searches = &mut searches[..codes.len()];
        searches.iter_mut().zip(codes).for_each(|((number, _), code)| *number = self.number(kind, *code));

        let mut candidates = self.knots.len();
        while candidates > 1 {
            let half = candidates / 2;
            for (number, at) in &mut *searches {
                *at = select_unpredictable(self.knots[*at + half] <= *number, *at + half, *at);
            }
            candidates -= half;
        }

        let range = self.knots[0]..=self.knots[self.knots.len() - 1];
        bits_of(searches.iter().zip(positions).map(|((number, at), position)| {
            let is_inside = range.contains(number);
            *position = if is_inside { self.position_after_knot(*at, *number) } else { 0 };
            !is_inside
        }))
    }

    #[inline(always)]
    pub fn locate(&self, kind: LaneKind, code: u64) -> Location {
        match (self.number(kind, code), &self.knots[..]) {
            (number, &[least, greatest]) if least < number && number < greatest => {
                Location { band: 0, position: linear_position(number, least, greatest) }
            }
            (number, _) => self.locate_among_knots(number),
        }
    }

    fn locate_among_knots(&self, number: f64) -> Location {
        let knots = &self.knots[..];
        let least = knots[0];
        let greatest = knots[knots.len() - 1];
        if !(least..=greatest).contains(&number) {
            return self.locate_outside(number, least, greatest);
        }

        let at = knots.partition_point(|knot| *knot <= number) - 1;
        Location { band: 0, position: self.position_after_knot(at, number) }
    }

    /// For a number in the learned range, and the last knot that is not above it.
    #[inline(always)]
    fn position_after_knot(&self, at: usize, number: f64) -> u32 {
        let knots = &self.knots[..];
        let along = if knots[at] == number {
            // A value so common that it is several knots takes their middle.
            (at + knots[..at].partition_point(|knot| *knot < number)) as f64 / 2.0
        } else {
            at as f64 + (number - knots[at]) / (knots[at + 1] - knots[at])
        };
        (along * (POSITIONS / (knots.len() - 1) as f64)) as u32
    }

    #[cold]
    fn locate_outside(&self, number: f64, least: f64, greatest: f64) -> Location {
        let width = if greatest > least { (greatest - least).min(f64::MAX) } else { 1.0 };
        let distance = if number > greatest { number - greatest } else { least - number };

        // The exponent of this double is the band, and its fraction the position within.
        let bits = (1.0 + distance / width).to_bits();
        let band = ((bits >> 52) - 1023).min(MAX_BAND) as i64 + 1;
        let position = (bits >> 20) as u32;
        if number > greatest { Location { band, position } } else { Location { band: -band, position: !position } }
    }

    /// From a sample of an axis's starts. An end is measured on the same scale.
    pub fn learn(sample: &Lane) -> Self {
        let mut scale = Self::default();
        if !sample.kind.holds_bytes() {
            return scale.fitted_to(sample.kind, present(sample).map(|row| sample.words[row]).collect());
        }

        let mut strings: Vec<_> = present(sample).map(|row| sample.strings.get(row)).collect();
        strings.sort_unstable();
        let anchors =
            quantiles(&strings, MAX_ANCHORS - 1).map(|anchor| anchor[..anchor.len().min(MAX_ANCHOR_BYTES)].to_vec());
        scale.anchors = anchors.collect();
        scale.anchors.dedup();
        scale.fitted_to(sample.kind, strings.iter().map(|string| scale.code_of_string(string)).collect())
    }

    /// The scale with its knots at the quantiles of `codes`.
    fn fitted_to(&self, kind: LaneKind, mut codes: Vec<u64>) -> Self {
        codes.retain(|code| Self::is_finite(kind, *code));
        codes.sort_unstable();

        let mut scale = self.clone();
        let Some(median) = codes.get(codes.len() / 2) else { return scale };
        scale.origin = *median;
        let intervals = if kind.holds_bytes() { STRING_INTERVALS } else { NUMBER_INTERVALS };
        scale.knots = quantiles(&codes, intervals).map(|code| scale.number(kind, code)).collect();
        scale
    }

    /// False for the codes that stand for infinities, which would stretch a scale to no purpose.
    pub fn is_finite(kind: LaneKind, code: u64) -> bool {
        match kind {
            LaneKind::Word => (1..u64::MAX).contains(&code),
            LaneKind::Double => word::to_f64(code).is_finite(),
            _ => true,
        }
    }

    /// Gives two map axes that are alone one linear scale. `rows` is how many the scales were learned from.
    pub fn square_cells(axes: &[Axis], scales: &mut [Self], rows: u64) {
        if let ([x, y], [x_axis, y_axis]) = (scales, axes)
            && x_axis.is_planar()
            && y_axis.is_planar()
        {
            // Cells in the bands are not square, so the scale reaches far enough to either side that few rows go there.
            // Each doubling costs rectangles four bits of their heads, so they get less once the data has shown its
            // reach.
            let is_settled = matches!(x_axis, Axis::Sides { .. }) && rows > SETTLED_ROWS;
            share_one_linear_scale(x, y, if is_settled { [-3.0, 5.0] } else { [-31.0, 33.0] });
        }
    }

    pub fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend(self.origin.to_le_bytes());
        bytes.extend((self.knots.len() as u16).to_le_bytes());
        bytes.extend(self.knots.iter().flat_map(|knot| knot.to_le_bytes()));
        bytes.push(self.anchors.len() as u8);
        for anchor in &self.anchors {
            bytes.push(anchor.len() as u8);
            bytes.extend(anchor);
        }
    }

    pub fn read(bytes: &mut &[u8]) -> Option<Self> {
        let origin = u64::from_le_bytes(take(bytes)?);
        let mut knots = Vec::new();
        for _ in 0..u16::from_le_bytes(take(bytes)?) {
            knots.push(f64::from_le_bytes(take(bytes)?));
        }
        let mut anchors = Vec::new();
        for _ in 0..u8::from_le_bytes(take(bytes)?) {
            let [length] = take(bytes)?;
            anchors.push(bytes.split_off(..usize::from(length))?.to_vec());
        }

        let are_knots_sound = knots.len() >= 2 && knots.is_sorted() && knots.iter().all(|knot| knot.is_finite());
        let is_sound = are_knots_sound && anchors.is_sorted() && anchors.len() <= MAX_ANCHORS;
        is_sound.then_some(Self { origin, knots, anchors })
    }

    /// The distance from the first knot to the last, without `knots_dropped` at either end.
    fn width_of(&self, knots_dropped: usize) -> f64 {
        let dropped = knots_dropped.min((self.knots.len() - 2) / 2);
        self.knots[self.knots.len() - 1 - dropped] - self.knots[dropped]
    }
}

/// The position of a number between the two knots of a linear scale.
#[inline(always)]
fn linear_position(number: f64, least: f64, greatest: f64) -> u32 {
    ((number - least) / (greatest - least) * POSITIONS) as u32
}

fn present(lane: &Lane) -> impl Iterator<Item = usize> {
    (0..lane.len()).filter(|row| !lane.is_null(*row))
}

/// The `intervals + 1` values that cut sorted values into equal parts; none if there are no values.
fn quantiles<T: Copy>(sorted: &[T], intervals: usize) -> impl Iterator<Item = T> {
    (0..=intervals).filter_map(move |step| sorted.get(step * sorted.len().saturating_sub(1) / intervals).copied())
}

/// Two map axes alone do best with square cells. Far outliers would crowd all else into a corner, and keep quantiles.
/// The scale runs between `margins`, in widths of the data from its start.
fn share_one_linear_scale(x: &mut Scale, y: &mut Scale, margins: [f64; 2]) {
    const MAX_STRETCH: f64 = 1024.0;

    let width = x.width_of(0).max(y.width_of(0)) * 1.001;
    let knots = [&x, &y].map(|scale| margins.map(|margin| scale.knots[0] + margin * width));

    // Without its first and last interval, a scale shows where the bulk of the data lies.
    let is_usable = knots.iter().all(|[low, high]| (high - low).is_normal());
    if is_usable && width <= MAX_STRETCH * x.width_of(1).max(y.width_of(1)) {
        [x.knots, y.knots] = knots.map(Vec::from);
    }
}

pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn learned(kind: LaneKind, cells: impl Iterator<Item = Cell<'static>>) -> Scale {
        let mut sample = Lane::new(kind);
        cells.for_each(|cell| sample.push(cell));
        Scale::learn(&sample)
    }

    #[test]
    fn string_codes_rise_with_the_strings_and_look_past_a_shared_prefix() {
        let address = |n: u32| format!("https://example.org/a/long/shared/path/{n:06}").into_bytes();
        let scale = learned(LaneKind::Bytes, (500..1500).map(|n| Cell::bytes(address(n).leak())));
        assert!((0..3000).map(|n| scale.code_of_string(&address(n))).is_sorted_by(|a, b| a < b));
        let mut random = fastrand::Rng::with_seed(5);
        let mut strings: Vec<_> = (0..5000)
            .map(|_| {
                let mut string = address(random.u32(..2000));
                string.truncate(random.usize(..50));
                string.extend((0..random.usize(..3)).map(|_| [0, b'0', 255][random.usize(..3)]));
                string
            })
            .collect();
        strings.sort();
        assert!(strings.iter().map(|string| scale.code_of_string(string)).is_sorted());
    }

    #[test]
    fn a_block_of_codes_gets_the_positions_that_each_gets_alone() {
        let scale = learned(LaneKind::Word, (0..1000).map(|n| Cell::Word(word::from_i64(n * n / 1000))));
        let codes: Vec<_> = (-20..1020).map(word::from_i64).collect();
        for block in codes.chunks(64) {
            let mut positions = [0; 64];
            let outside = scale.positions(LaneKind::Word, block, &mut positions);
            for (at, code) in block.iter().enumerate() {
                let alone = scale.locate(LaneKind::Word, *code);
                let in_block = (outside >> at & 1 == 0).then_some(positions[at]);
                assert_eq!(in_block, (alone.band == 0).then_some(alone.position));
            }
        }
    }

    #[test]
    fn values_beyond_the_learned_range_fall_in_doubling_bands() {
        let scale = learned(LaneKind::Word, (0..=1000).map(|n| Cell::Word(word::from_i64(n))));
        let place = |n| scale.locate(LaneKind::Word, word::from_i64(n));
        assert_eq!([-1500, -1, 0, 1000, 1999, 2000, 3999, 4000].map(|n| place(n).band), [-2, -1, 0, 0, 1, 2, 2, 3]);
        assert!((-9000..9000).map(place).map(|place| (place.band, place.position)).is_sorted_by(|a, b| a < b));
    }
}
