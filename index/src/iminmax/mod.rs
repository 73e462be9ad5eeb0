//! iMinMax(θ) (Ooi, Tan, Yu and Bressan): windows on vectors, through a B+-tree over each one's most extreme element.
//!
//! Every dimension is scaled to run from 0 to 1. A vector is filed under its least element if `least + θ < 1 - greatest`,
//! and else under its greatest: by that *edge*, which is a dimension and an end of it, and then by the element. A window
//! becomes one range of elements on each edge. In many dimensions most windows reach few edges, and so open few leaves.

use bvdb_storage::PAGE_SIZE;
use bvdb_types::{Result, bail};

use crate::btree::Separators;
use crate::mapped::{Mapped, Mapping};
use crate::method::{Capabilities, Definition, Key, Learned, Pruning};
use crate::node::{LaneSpec, Mask, Node, Pages, Root, Tag};
use crate::rows::{LaneId, LaneKind, Rows};
use crate::search::{Filter, Probe, ProbeKind, sample_rows};
use crate::sort::Spool;
use crate::vector::{floats, to_bytes};
use crate::word;

pub(crate) type IMinMax = Mapped<Edges>;

const THETA: &str = "theta";

#[derive(Debug)]
pub(crate) struct Edges {
    lane: LaneId,
    /// For each dimension, the elements that are scaled to 0 and to 1. Later ones may lie beyond them.
    extents: Vec<[f32; 2]>,
    theta: f64,
}

#[derive(Debug, Default)]
pub(crate) struct Windows {
    /// Of each alternative, the corners of one window. Empty if some alternative has none.
    corners: Vec<[Vec<f32>; 2]>,
    /// For each of those, the rising ranges of numbers that can lie in it.
    ranges: Vec<Vec<[u128; 2]>>,
}

/// The edges come in the order of the dimensions, the least end first. The number keeps 32 bits of the element.
fn number(dimension: usize, is_greatest: bool, element: f64) -> u128 {
    let edge = 2 * dimension as u64 + u64::from(is_greatest);
    u128::from(edge << 32 | word::from_f64(element) >> 32) << 64
}

impl Edges {
    /// Never falls as the element rises.
    fn scaled(&self, dimension: usize, element: f32) -> f64 {
        let [low, high] = self.extents[dimension].map(f64::from);
        // A dimension of one value lies in the middle, where it is no vector's edge.
        if high > low { (f64::from(element) - low) / (high - low) } else { 0.5 + (f64::from(element) - low) }
    }

    fn number_of(&self, vector: &[u8]) -> u128 {
        let mut least = (0, f64::INFINITY);
        let mut greatest = (0, f64::NEG_INFINITY);
        for (dimension, element) in floats(vector).enumerate().take(self.extents.len()) {
            let scaled = self.scaled(dimension, element);
            if scaled < least.1 {
                least = (dimension, scaled);
            }
            if scaled > greatest.1 {
                greatest = (dimension, scaled);
            }
        }

        if least.1 + self.theta < 1.0 - greatest.1 {
            number(least.0, false, least.1)
        } else {
            number(greatest.0, true, greatest.1)
        }
    }

    /// The subquery on each edge.
    fn ranges_within(&self, low: &[f32], high: &[f32]) -> Vec<[u128; 2]> {
        let scaled = |corner: &[f32]| -> Vec<_> { (0..corner.len()).map(|at| self.scaled(at, corner[at])).collect() };
        let lows = scaled(low);
        let highs = scaled(high);

        // In the window no greatest element is below any low side, and no least element above any high side.
        let min_greatest = lows.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let max_least = highs.iter().copied().fold(f64::INFINITY, f64::min);
        // The choice between the two ends bounds each by the other, up to rounding.
        let slack = 1e-9 * (1.0 + min_greatest.abs() + max_least.abs());
        let least_up_to = max_least.min(1.0 - self.theta - min_greatest + slack);
        let greatest_from = min_greatest.max(1.0 - self.theta - max_least - slack);

        let mut ranges = Vec::new();
        for (dimension, (&low, &high)) in lows.iter().zip(&highs).enumerate() {
            for (is_greatest, from, to) in [(false, low, least_up_to), (true, greatest_from, high)] {
                if from <= to {
                    ranges.push([from, to].map(|element| number(dimension, is_greatest, element)));
                }
            }
        }
        ranges
    }

    /// The least and the greatest element in each dimension, if there is a vector.
    fn extents_of(&self, rows: &Rows) -> Option<Vec<[f32; 2]>> {
        let mut extents = vec![[f32::INFINITY, f32::NEG_INFINITY]; self.extents.len()];
        for vector in rows[self.lane].strings.iter() {
            for ([low, high], element) in extents.iter_mut().zip(floats(vector)) {
                *low = low.min(element);
                *high = high.max(element);
            }
        }
        extents.as_flattened().iter().all(|end| end.is_finite()).then_some(extents)
    }
}

impl Mapping for Edges {
    const CAPABILITIES: Capabilities = Capabilities {
        name: "iminmax",
        aliases: &[],
        label: "IMinMax",
        is_ordered: false,
        enforces_unique: false,
        searches_boxes: false,
        finds_nearest: false,
        lists_regions: false,
        learns: true,
        probes: Some(ProbeKind::Window),
        keeps_attributes: true,
        options: &[(THETA, -1.0..=1.0)],
        pruning: Pruning::Probes,
        rebuild_ratio: 1,
    };
    const TAG: Tag = Tag(0xB5);

    type Query = Windows;

    fn new(definition: &mut Definition) -> Result<Self> {
        let Key::Vector { lane, dimensions } = definition.key else {
            return Err(Self::CAPABILITIES.cannot("do without a vector"));
        };
        // However long the vectors are, they are tested in the leaf.
        definition.lanes[lane.index()] = LaneSpec::new(LaneKind::Bytes).sized((4 * dimensions).min(PAGE_SIZE));

        let ends: Vec<_> = match &definition.learned {
            Some(learned) => floats(&learned.0).collect(),
            None => [0.0, 1.0].repeat(dimensions),
        };
        if ends.len() != 2 * dimensions || !ends.iter().all(|end| end.is_finite()) {
            bail!(Corrupt, "an index's scale is malformed");
        }

        // Rounded, so that no row's place depends on the last digit of its text in the catalog.
        let theta = f64::from(definition.options.get(THETA).copied().unwrap_or(0.0) as f32);
        Ok(Self { lane, extents: ends.as_chunks().0.to_vec(), theta })
    }

    fn map(&self, rows: &mut Rows) -> Vec<u128> {
        let lane = &rows[self.lane];
        let null = number(self.extents.len(), false, 0.0);
        (0..rows.len())
            .map(|row| if lane.is_null(row) { null } else { self.number_of(lane.strings.get(row)) })
            .collect()
    }

    fn learn(&self, rows: &Spool) -> Result<Learned> {
        let extents = self.extents_of(&rows.sample(&[])?);
        Ok(Learned(to_bytes(extents.as_ref().unwrap_or(&self.extents).as_flattened())))
    }

    /// A dimension that has left its scale is the edge of every vector, and then the others prune nothing.
    fn is_stale(tree: &IMinMax, pages: &Pages<'_>, root: Root) -> Result<bool> {
        let edges = &tree.mapping;
        let sample = sample_rows(tree, pages, root, &[edges.lane])?;
        let vectors = &sample[edges.lane].strings;
        let is_far_out = |(dimension, element)| !(-0.5..=1.5).contains(&edges.scaled(dimension, element));
        let has_left = |vector: &&[u8]| floats(vector).enumerate().take(edges.extents.len()).any(is_far_out);
        Ok(2 * vectors.iter().filter(has_left).count() > vectors.len())
    }

    fn prepare(&self, filter: &Filter, windows: &mut Windows) {
        // Corners of another length are an error, which is left to the test of the rows.
        let corners = |probe: &Probe| match probe {
            Probe::Window { low, high } if [low.len(), high.len()] == [self.extents.len(); 2] => {
                Some([low.clone(), high.clone()])
            }
            _ => None,
        };
        let all = filter.probes().and_then(|all| all.map(|mut probes| probes.find_map(corners)).collect());
        windows.corners = all.unwrap_or_default();
        windows.ranges = windows.corners.iter().map(|[low, high]| self.ranges_within(low, high)).collect();
    }

    fn choose(
        &self,
        windows: &Windows,
        separators: &Separators<'_>,
        visit: impl FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        let next_in = |ranges: &[[u128; 2]], from: u128| {
            ranges.get(ranges.partition_point(|[_, high]| *high < from)).map(|[low, _]| from.max(*low))
        };
        let next_wanted = |from| match &windows.ranges[..] {
            [] => Some(from),
            all => all.iter().filter_map(|ranges| next_in(ranges, from)).min(),
        };
        separators.jump(next_wanted, visit)
    }

    fn screen(&self, leaf: &Node<'_>, _: LaneId, windows: &mut Windows, matching: &mut Mask) -> Result<()> {
        if windows.corners.is_empty() {
            return Ok(());
        }
        let lane = leaf.lane(self.lane)?;
        lane.retain_nulls(false, matching);
        matching.try_retain(|row| {
            let vector = lane.string(row)?;
            Ok(windows.corners.iter().any(|[low, high]| is_within(&vector, low, high)))
        })
    }
}

/// Tests a block of elements at a time, without a branch within it.
#[inline]
fn is_within(vector: &[u8], low: &[f32], high: &[f32]) -> bool {
    const BLOCK: usize = 16;
    let mut blocks = vector.chunks(4 * BLOCK).zip(low.chunks(BLOCK).zip(high.chunks(BLOCK)));
    blocks.all(|(vector, (low, high))| {
        let elements = floats(vector).zip(low.iter().zip(high));
        elements.fold(true, |is_inside, (element, (low, high))| is_inside & (*low <= element) & (element <= *high))
    })
}
