//! Estimates for the planner, from the tree itself: a search that follows only a sample of the matching children.

use bvdb_types::Result;

use crate::bvtree::BoxQuery;
use crate::filter::Filter;
use crate::mask::Mask;
use crate::node::{Level, Node};
use crate::search::Search;
use crate::tree::{Child, Pages, Root, Tree};

/// What a search would find and what it would cost.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    /// Rows that match.
    pub rows: f64,
    /// Rows in the leaves that the search opens.
    pub rows_examined: f64,
    pub pages: f64,
}

/// A node in the sample, and how many like it it stands for.
struct Sampled {
    child: Child,
    copies: f64,
}

impl Tree {
    /// Exact if the search opens few nodes.
    pub fn estimate(&self, pages: &Pages<'_>, root: Root, filter: &Filter) -> Result<Estimate> {
        const NODES_PER_LEVEL: usize = 12;
        self.sample(pages, root, filter, NODES_PER_LEVEL, &mut |_| Ok(()))
    }

    /// Estimates from at most `nodes_per_level` nodes a level, and shows `visit` the leaves among them.
    pub fn sample(
        &self,
        pages: &Pages<'_>,
        root: Root,
        filter: &Filter,
        nodes_per_level: usize,
        visit: &mut dyn FnMut(&Node<'_>) -> Result<()>,
    ) -> Result<Estimate> {
        let mut boxes = BoxQuery::default();
        boxes.prepare(self, filter);
        let search = Search { tree: self, filter, boxes: &boxes };
        let mut estimate = Estimate::default();
        let mut sample: Vec<_> = root.as_child().map(|child| Sampled { child, copies: 1.0 }).into_iter().collect();
        let (mut children, mut matching) = (Vec::new(), Mask::default());
        while !sample.is_empty() {
            let mut below = Vec::new();
            for Sampled { child, copies } in sample {
                let node = self.shapes().read(pages, child.extent, child.level)?;
                estimate.pages += copies * child.extent.pages() as f64;
                if node.level() == Level::LEAF {
                    search.matching_rows(pages, &node, child.all_match, &mut matching)?;
                    estimate.rows += copies * matching.count() as f64;
                    estimate.rows_examined += copies * node.len() as f64;
                    visit(&node)?;
                } else {
                    search.matching_children(&node, child.all_match, &mut children)?;
                    below.extend(children.drain(..).map(|child| Sampled { child, copies }));
                }
            }
            sample = thin(below, nodes_per_level);
        }
        Ok(estimate)
    }
}

/// Picks at even steps through the rows, so that a node's chance is in proportion to its size.
fn thin(candidates: Vec<Sampled>, kept: usize) -> Vec<Sampled> {
    if candidates.len() <= kept {
        return candidates;
    }
    let rows_of = |sampled: &Sampled| sampled.copies * sampled.child.rows as f64;
    let step = candidates.iter().map(rows_of).sum::<f64>() / kept as f64;
    let mut passed = step / 2.0;
    let picked = candidates.into_iter().filter_map(|sampled| {
        passed += rows_of(&sampled);
        let picks = (passed / step).floor();
        passed -= picks * step;
        (picks > 0.0).then(|| Sampled { copies: picks * step / sampled.child.rows.max(1) as f64, ..sampled })
    });
    picked.collect()
}
