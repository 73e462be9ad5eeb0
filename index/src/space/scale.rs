//! Scales: what an index has learned of each axis, so that every axis gets its share of a key's first bits.
//!
//! Answers, height and occupancy never depend on a scale; the number of leaves that a search opens does. The arithmetic
//! is part of the file format, so it uses only operations that IEEE 754 defines to the last bit.

use bvdb_types::{Result, error};

use super::Axis;
use crate::node::pack_short;
use crate::rows::{Lane, LaneKind, Rows};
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
/// A larger sample than a tree that grows row by row ever learns from.
const SETTLED_ROWS: usize = 10_000;

/// Where a value lies on its axis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Location {
    /// 0 in the learned range. Bands count up above it and down below it, each twice as wide as the last.
    pub band: i64,
    pub position: u32,
}

impl Location {
    /// The distance along the axis, at most the width of one band.
    pub fn distance_to(self, end: Self) -> u32 {
        let along = |location: Self| (location.band << 32) + i64::from(location.position);
        (along(end) - along(self)).clamp(0, u32::MAX.into()) as u32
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

/// One scale per axis.
#[derive(Clone, Debug, PartialEq)]
pub struct Scales(pub(super) Vec<Scale>);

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
            return bits_of(codes.iter().zip(positions).map(|(code, position)| {
                let location = self.locate(kind, *code);
                *position = location.position;
                location.band != 0
            }));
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
        let intervals = knots.len() - 1;
        let least = knots[0];
        let greatest = knots[intervals];
        if !(least..=greatest).contains(&number) {
            return self.locate_outside(number, least, greatest);
        }

        let at = knots.partition_point(|knot| *knot <= number) - 1;
        let along = if knots[at] == number {
            // A value so common that it is several knots takes their middle.
            (at + knots[..at].partition_point(|knot| *knot < number)) as f64 / 2.0
        } else {
            at as f64 + (number - knots[at]) / (knots[at + 1] - knots[at])
        };
        Location { band: 0, position: (along * (POSITIONS / intervals as f64)) as u32 }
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

    fn learn(axis: Axis, sample: &Rows) -> Self {
        let first = &sample[axis.start()];
        let mut scale = Self::default();
        if first.kind.holds_bytes() {
            let mut strings: Vec<_> = present(first).map(|row| first.strings.get(row)).collect();
            strings.sort_unstable();
            let anchors = quantiles(&strings, MAX_ANCHORS - 1)
                .map(|anchor| anchor[..anchor.len().min(MAX_ANCHOR_BYTES)].to_vec());
            scale.anchors = anchors.collect();
            scale.anchors.dedup();
        }

        // Only starts are sampled: an end is measured on the same scale.
        let mut starts = scale.finite_codes(first);
        starts.sort_unstable();
        let Some(median) = starts.get(starts.len() / 2) else { return scale };
        scale.origin = *median;
        let intervals = if first.kind.holds_bytes() { STRING_INTERVALS } else { NUMBER_INTERVALS };
        scale.knots = quantiles(&starts, intervals).map(|code| scale.number(first.kind, code)).collect();
        scale
    }

    /// Leaves out the codes that stand for infinities, which would stretch the scale to no purpose.
    fn finite_codes(&self, lane: &Lane) -> Vec<u64> {
        let rows = present(lane);
        match lane.kind {
            LaneKind::Word => rows.map(|row| lane.words[row]).filter(|word| (1..u64::MAX).contains(word)).collect(),
            LaneKind::Double => {
                rows.map(|row| lane.words[row]).filter(|word| word::to_f64(*word).is_finite()).collect()
            }
            _ => rows.map(|row| self.code_of_string(lane.strings.get(row))).collect(),
        }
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

impl Scales {
    pub(crate) fn learn(axes: &[Axis], sample: &Rows) -> Self {
        let mut scales: Vec<_> = axes.iter().map(|axis| Scale::learn(*axis, sample)).collect();
        if let ([x, y], [x_axis, y_axis]) = (&mut scales[..], axes)
            && x_axis.is_planar()
            && y_axis.is_planar()
        {
            // Cells in the bands are not square, so the scale reaches far enough to either side that few rows go there.
            // Each doubling costs rectangles four bits of their heads, so they get less once the data has shown its
            // reach.
            let is_settled = matches!(x_axis, Axis::Sides { .. }) && sample.len() > SETTLED_ROWS;
            share_one_linear_scale(x, y, if is_settled { [-3.0, 5.0] } else { [-31.0, 33.0] });
        }
        Self(scales)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for Scale { origin, knots, anchors } in &self.0 {
            bytes.extend(origin.to_le_bytes());
            bytes.extend((knots.len() as u16).to_le_bytes());
            bytes.extend(knots.iter().flat_map(|knot| knot.to_le_bytes()));
            bytes.push(anchors.len() as u8);
            for anchor in anchors {
                bytes.push(anchor.len() as u8);
                bytes.extend(anchor);
            }
        }
        bytes
    }

    pub fn from_bytes(mut bytes: &[u8]) -> Result<Self> {
        let mut scales = Vec::new();
        while !bytes.is_empty() {
            scales.push(read_scale(&mut bytes).ok_or_else(|| error!(Corrupt, "an index's scale is malformed"))?);
        }
        Ok(Self(scales))
    }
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

fn read_scale(bytes: &mut &[u8]) -> Option<Scale> {
    fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
        bytes.split_off(..N)?.try_into().ok()
    }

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

    let is_sound =
        knots.len() >= 2 && knots.is_sorted() && knots.iter().all(|knot| knot.is_finite()) && anchors.is_sorted();
    is_sound.then_some(Scale { origin, knots, anchors })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::{Cell, LaneId};

    fn learned(kind: LaneKind, cells: impl Iterator<Item = Cell<'static>>) -> Scale {
        let mut sample = Rows::new([kind]);
        cells.for_each(|cell| sample[LaneId::FIRST].push(cell));
        let scales = Scales::learn(&[Axis::Value(LaneId::FIRST)], &sample);
        assert_eq!(Scales::from_bytes(&scales.to_bytes()).unwrap(), scales);
        scales.0[0].clone()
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
    fn values_beyond_the_learned_range_fall_in_doubling_bands() {
        let scale = learned(LaneKind::Word, (0..=1000).map(|n| Cell::Word(word::from_i64(n))));
        let place = |n| scale.locate(LaneKind::Word, word::from_i64(n));
        assert_eq!([-1500, -1, 0, 1000, 1999, 2000, 3999, 4000].map(|n| place(n).band), [-2, -1, 0, 0, 1, 2, 2, 3]);
        assert!((-9000..9000).map(place).map(|place| (place.band, place.position)).is_sorted_by(|a, b| a < b));
    }
}
