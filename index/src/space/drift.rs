//! Telling when a tree's rows have drifted from its scales.
//!
//! A leaf is about as long in every axis, measured in positions. If the rows come to span twice as many positions on one
//! axis as on another, the first takes more than its share of the splits, and a condition on the second prunes less.

use super::scale::Scale;
use super::{Scales, Space};
use crate::rows::LaneKind;

/// The most that one axis may be stretched against another, as a power of two. A search then opens about a third more
/// leaves than it would with new scales.
const MAX_DISTORTION: f64 = 0.4;
/// No stretch counts as more, so that one gap in the data does not outweigh all else.
const MAX_STRETCH: f64 = 8.0;
/// The parts of an axis, each with as many rows, in which its stretch is measured.
const PARTS: usize = 8;
/// With fewer values than this in a sample, as on an axis that is mostly NULL, chance would pass for drift.
const MIN_CODES: usize = 200;

/// The codes of some of a tree's rows on one axis.
pub(crate) struct AxisSample {
    pub codes: Vec<u64>,
    /// The least and the greatest code of all the rows.
    pub extremes: [u64; 2],
}

impl Space {
    /// Scales that begin a move to ones that suit the sample, unless the present ones do well enough.
    pub fn relearn(&self, mut samples: Vec<AxisSample>, rows: u64) -> Option<Scales> {
        let old = &self.scales.current.scales;
        let kinds: Vec<_> = self.first_dimensions().map(|(_, dimension)| dimension.kind).collect();

        let mut new = Vec::new();
        for ((scale, kind), AxisSample { codes, extremes }) in old.iter().zip(&kinds).zip(&mut samples) {
            codes.retain(|code| Scale::is_finite(*kind, *code));
            if codes.len() < MIN_CODES {
                codes.clear();
                new.push(scale.clone());
                continue;
            }
            codes.sort_unstable();
            new.push(scale.fitted_to(*kind, codes.iter().chain(&*extremes).copied().collect()));
        }
        Scale::square_cells(&self.axes, &mut new, rows);

        let axes = 0..self.axes.len();
        let is_leaving = |axis: usize| is_leaving(&old[axis], kinds[axis], &samples[axis].codes);
        let stretches = |axis: usize| stretches(&old[axis], &new[axis], kinds[axis], &samples[axis].codes);
        let has_drifted =
            axes.clone().any(is_leaving) || distortion(&axes.map(stretches).collect::<Vec<_>>()) > MAX_DISTORTION;
        has_drifted.then(|| self.scales.succeeded_by(new))
    }
}

/// Whether most rows lie outside the learned range. A sliding window keeps its shape in the first band, which is as wide
/// as that range, and should have new scales before it reaches the second.
fn is_leaving(scale: &Scale, kind: LaneKind, codes: &[u64]) -> bool {
    let outside = codes.iter().filter(|code| scale.locate(kind, **code).band != 0).count();
    4 * outside > 3 * codes.len()
}

/// For each part of the sorted codes, how many times more positions it spans on the old scale, as a power of two.
fn stretches(old: &Scale, new: &Scale, kind: LaneKind, codes: &[u64]) -> Vec<f64> {
    // Half a part is left out at either end, since the extremes of a sample are mostly chance.
    let cut = |cut: usize| codes.get((2 * cut + 1) * codes.len() / (2 * PARTS + 2)).copied();
    let parts = (0..PARTS).filter_map(|part| cut(part).zip(cut(part + 1)));

    let stretch = |(low, high)| {
        let span = |scale: &Scale| (scale.locate(kind, high).along() - scale.locate(kind, low).along()) as f64;
        (span(new) > 0.0).then(|| (span(old) / span(new)).log2().clamp(-MAX_STRETCH, MAX_STRETCH))
    };
    let mut stretches: Vec<_> = parts.filter_map(stretch).collect();
    stretches.sort_by(f64::total_cmp);
    stretches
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
