//! An even sample of a tree's rows, found by the counts in its entries.

use std::f64::consts::GOLDEN_RATIO;

use bvdb_types::Result;

use super::BvTree;
use crate::node::{Node, Pages, Root};
use crate::rows::Lane;
use crate::search::BoxTree;
use crate::space::{AxisSample, Scales};

/// Enough to place 64 quantiles, since the rows of a tree are already in order of their regions.
const SAMPLE_ROWS: u64 = 1024;

struct Sampler<'a> {
    tree: &'a BvTree,
    pages: &'a Pages<'a>,
    /// Which rows are still wanted, counted in the order of the walk. The next is last.
    ranks: Vec<u64>,
    samples: Vec<AxisSample>,
    nodes_opened: u64,
}

impl BvTree {
    /// See [`crate::Tree::relearn`].
    pub(super) fn scales_after_drift(&self, pages: &Pages<'_>, root: Root) -> Result<Option<Scales>> {
        // The codes of a lone axis of words never need to change.
        let may_drift = self.space.axes.len() > 1 || self.space.dimensions[0].kind.holds_bytes();
        let Some(extent) = root.extent.filter(|_| may_drift) else { return Ok(None) };
        let node = self.format.read(pages, extent, None)?;
        let bounds = self.summarize(&node)?.bounds;
        let samples = self
            .space
            .first_dimensions()
            .map(|(index, dimension)| AxisSample { values: Lane::new(dimension.kind), extremes: bounds[index] });

        let mut sampler =
            Sampler { tree: self, pages, ranks: ranks(root.rows), samples: samples.collect(), nodes_opened: 0 };
        sampler.visit(&node, 0)?;
        Ok(self.space.relearn(sampler.samples, root.rows))
    }
}

/// One rank from each of as many equal stretches, falling. Its place varies, or leaves of one size would beat with it.
fn ranks(rows: u64) -> Vec<u64> {
    let count = rows.min(SAMPLE_ROWS);
    let stretch = rows as f64 / count as f64;
    (0..count).rev().map(|at| ((at as f64 + (at as f64 * GOLDEN_RATIO).fract()) * stretch) as u64).collect()
}

impl Sampler<'_> {
    /// `first` is the rank of the subtree's first row.
    fn visit(&mut self, node: &Node<'_>, mut first: u64) -> Result<()> {
        if node.is_leaf() {
            return self.take_rows(node, first);
        }

        let child = BvTree::child_reader(node)?;
        for slot in 0..node.len() {
            let child = child(slot, false)?;
            let end = first.saturating_add(child.rows);
            if self.ranks.last().is_some_and(|rank| *rank < end) {
                self.nodes_opened += 1;
                self.pages.check_progress(self.nodes_opened, child.extent)?;
                self.visit(&self.tree.format.read(self.pages, child.extent, child.level)?, first)?;
            }
            first = end;
        }
        Ok(())
    }

    fn take_rows(&mut self, leaf: &Node<'_>, first: u64) -> Result<()> {
        let space = &self.tree.space;
        while let Some(rank) = self.ranks.pop_if(|rank| rank.saturating_sub(first) < leaf.len() as u64) {
            let slot = rank.saturating_sub(first) as usize;
            for ((_, dimension), sample) in space.first_dimensions().zip(&mut self.samples) {
                sample.values.push(leaf.lane(dimension.lane)?.cell(slot)?);
            }
        }
        Ok(())
    }
}
