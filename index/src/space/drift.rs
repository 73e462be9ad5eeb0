//! Telling when a tree's rows have drifted from its scales.
//!
//! A leaf is about as long in every axis, measured in positions. If the rows come to span twice as many positions on one
//! axis as on another, the first takes more than its share of the splits, and a condition on the second prunes less.

use super::scale::Scale;
use super::{Scales, Space};
use crate::rows::{Cell, Lane, LaneKind, Rows};

/// The most that one axis may be stretched against another, as a power of two. A search then opens about a third more
/// leaves than it would with new scales.
const MAX_DISTORTION: f64 = 0.4;
/// No stretch counts as more, so that one gap in the data does not outweigh all else.
const MAX_STRETCH: f64 = 8.0;
/// The most that [`Comparison::share_blurred`] may be.
const MAX_BLUR: f64 = 0.03;
/// The most that [`Comparison::share_outside`] may be. A sliding window keeps its shape in the first band, which is as
/// wide as the learned range, and should have new scales before it reaches the second.
const MAX_OUTSIDE: f64 = 0.75;
/// The parts of an axis, each with as many rows, in which its stretch is measured.
const PARTS: usize = 8;
/// With fewer values than this in a sample, as on an axis that is mostly NULL, chance would pass for drift.
const MIN_CODES: usize = 200;

/// Some of a tree's rows on one axis.
pub(crate) struct AxisSample {
    pub values: Lane,
    /// On an axis of words, the least and the greatest of all the rows.
    pub extremes: [u64; 2],
}

/// An axis's scale, the one that would suit it now, and the codes that each gives a sample.
struct Comparison<'a> {
    kind: LaneKind,
    old: &'a Scale,
    new: &'a Scale,
    /// In rising order of the values, old and new.
    codes: Vec<[u64; 2]>,
}

impl Space {
    /// Scales that begin a move to ones that suit the sample, unless the present ones do well enough.
    pub fn relearn(&self, mut samples: Vec<AxisSample>, rows: u64) -> Option<Scales> {
        let old = &self.scales.current.scales;
        let mut new = Vec::new();
        for (scale, AxisSample { values, extremes }) in old.iter().zip(&mut samples) {
            if finite_cells(values).count() < MIN_CODES {
                *values = Lane::new(values.kind);
                new.push(scale.clone());
                continue;
            }
            let mut widest = values.clone();
            widest.words.extend(extremes.iter().filter(|_| !values.kind.holds_bytes()));
            new.push(Scale::learn(&widest));
        }
        Scale::square_cells(&self.axes, &mut new, rows);

        let axes: Vec<_> =
            (0..old.len()).map(|axis| Comparison::new(&old[axis], &new[axis], &samples[axis].values)).collect();
        // A lone axis has none to be out of proportion with.
        let has_drifted = axes
            .iter()
            .any(|axis| axis.share_blurred() > MAX_BLUR || (axes.len() > 1 && axis.share_outside() > MAX_OUTSIDE))
            || distortion(&axes.iter().map(Comparison::stretches).collect::<Vec<_>>()) > MAX_DISTORTION;
        has_drifted.then(|| self.scales.succeeded_by(new))
    }

    /// Whether on some axis half of a sample lies outside the learned range, or many strings share a code. It asks for
    /// more than [`Self::relearn`] does, for a tree that must then be rebuilt.
    pub fn is_outgrown_by(&self, sample: &Rows) -> bool {
        self.first_dimensions().any(|(_, dimension)| {
            let values = &sample[dimension.lane];
            let new = Scale::learn(values);
            let axis = Comparison::new(&self.scales.current.scales[dimension.axis], &new, values);
            axis.codes.len() >= MIN_CODES && (axis.share_outside() > 0.5 || axis.share_blurred() > 0.25)
        })
    }
}

/// All but the NULLs and the infinities.
fn finite_cells(lane: &Lane) -> impl Iterator<Item = Cell<'_>> {
    (0..lane.len()).map(|row| lane.cell(row)).filter(|cell| match cell {
        Cell::Word(word) => Scale::is_finite(lane.kind, *word),
        other => !other.is_null(),
    })
}

impl<'a> Comparison<'a> {
    fn new(old: &'a Scale, new: &'a Scale, values: &Lane) -> Self {
        let mut codes: Vec<_> =
            finite_cells(values).filter_map(|cell| Some([old.code(cell)?, new.code(cell)?])).collect();
        codes.sort_unstable();
        Self { kind: values.kind, old, new, codes }
    }

    /// The strings that the old anchors hardly tell apart and new ones would, as those with a new prefix.
    fn share_blurred(&self) -> f64 {
        const RUN: usize = 12;
        const MIN_GAIN: f64 = 16.0;
        if !self.kind.holds_bytes() {
            return 0.0;
        }

        let is_blurred = |run: &&[[u64; 2]]| {
            let [old, new] = self.spans(run[0], run[RUN - 1]);
            new > MIN_GAIN * old
        };
        self.codes.windows(RUN).filter(is_blurred).count() as f64 / self.codes.len().max(1) as f64
    }

    /// The positions between two values, on the old scale and on the new.
    fn spans(&self, low: [u64; 2], high: [u64; 2]) -> [f64; 2] {
        let span =
            |scale: &Scale, low, high| scale.locate(self.kind, high).along() - scale.locate(self.kind, low).along();
        [span(self.old, low[0], high[0]) as f64, span(self.new, low[1], high[1]) as f64]
    }

    /// The rows that lie outside the learned range.
    fn share_outside(&self) -> f64 {
        let outside = self.codes.iter().filter(|[code, _]| self.old.locate(self.kind, *code).band != 0).count();
        outside as f64 / self.codes.len().max(1) as f64
    }

    /// For each part of the sample, how many times more positions it spans on the old scale, as a power of two.
    fn stretches(&self) -> Vec<f64> {
        // Half a part is left out at either end, since the extremes of a sample are mostly chance.
        let cut = |cut: usize| self.codes.get((2 * cut + 1) * self.codes.len() / (2 * PARTS + 2)).copied();
        let parts = (0..PARTS).filter_map(|part| cut(part).zip(cut(part + 1)));

        let stretch = |(low, high)| {
            let [old, new] = self.spans(low, high);
            (new > 0.0).then(|| (old / new).log2().clamp(-MAX_STRETCH, MAX_STRETCH))
        };
        let mut stretches: Vec<_> = parts.filter_map(stretch).collect();
        stretches.sort_by(f64::total_cmp);
        stretches
    }
}

/// How far the stretches of one axis lie, on average, from the median of another's. All axes stretched alike are no harm.
fn distortion(axes: &[Vec<f64>]) -> f64 {
    let mut worst = 0.0;
    for (index, other) in axes.iter().enumerate() {
        let Some(median) = other.get(other.len() / 2) else { continue };
        for (_, stretches) in axes.iter().enumerate().filter(|(at, _)| *at != index) {
            let total: f64 = stretches.iter().map(|stretch| (stretch - median).abs()).sum();
            worst = f64::max(worst, total / stretches.len().max(1) as f64);
        }
    }
    worst
}
