//! Estimates for the planner, from the tree itself: a search that follows only a sample of the matching children.

use bvdb_types::Result;

use super::{Filter, Search, Searchable, Visited};
use crate::node::{Child, Mask, Node, Pages, Root};
use crate::rows::{LaneId, Rows};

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

pub(crate) fn estimate<T: Searchable>(tree: &T, pages: &Pages<'_>, root: Root, filter: &Filter) -> Result<Estimate> {
    const NODES_PER_LEVEL: usize = 12;
    sample(tree, pages, root, filter, NODES_PER_LEVEL, &mut |_| Ok(()))
}

/// About a thousand rows from all over the tree. Only `lanes` are filled, which hold no long values.
pub(crate) fn sample_rows<T: Searchable>(tree: &T, pages: &Pages<'_>, root: Root, lanes: &[LaneId]) -> Result<Rows> {
    const LEAVES: usize = 256;
    const ROWS: u64 = 1024;

    let mut rows = tree.format().leaf.empty_rows();
    let stride = (root.rows / ROWS).max(1) as usize;
    sample(tree, pages, root, &Filter::default(), LEAVES, &mut |leaf| {
        let step = stride.min(leaf.len() * LEAVES / ROWS as usize).max(1);
        let slots: Vec<_> = (0..leaf.len() as u16).skip(step / 2).step_by(step).collect();
        let mut wanted = LaneId::enumerate(&mut rows.lanes).filter(|(id, _)| lanes.contains(id));
        wanted.try_for_each(|(id, lane)| leaf.lane(id)?.append_to(lane, &slots))
    })?;
    Ok(rows)
}

/// Goes down a level at a time, opening at most `nodes_per_level` nodes of each, and shows `visit` the leaves.
pub(crate) fn sample<T: Searchable>(
    tree: &T,
    pages: &Pages<'_>,
    root: Root,
    filter: &Filter,
    nodes_per_level: usize,
    visit: &mut dyn FnMut(&Node<'_>) -> Result<()>,
) -> Result<Estimate> {
    let mut query = T::Query::default();
    tree.prepare(filter, &mut query);
    let extent = root.as_child(false).map(|root| tree.enter(pages, &root, &mut query)).transpose()?;
    let root = Root { extent, ..root };
    let mut search = Search { tree, filter, query: &mut query };
    let mut visited = Visited::default();

    let mut estimate = Estimate::default();
    let mut sample = Vec::from_iter(root.as_child(false).map(|child| Sampled { child, copies: 1.0 }));
    let mut children = Vec::new();
    let mut matching = Mask::default();
    while !sample.is_empty() {
        let mut below = Vec::new();
        for Sampled { child, copies } in sample {
            let node = tree.format().read(pages, child.extent, child.level)?;
            estimate.pages += copies * child.extent.pages() as f64;
            if node.is_leaf() {
                search.matching_rows(pages, &node, child.all_match, &mut matching)?;
                estimate.rows += copies * matching.count() as f64;
                estimate.rows_examined += copies * node.len() as f64;
                visit(&node)?;
            } else {
                search.matching_children(&node, &child, &mut visited, &mut children)?;
                below.extend(children.drain(..).map(|child| Sampled { child, copies }));
            }
        }
        sample = thin(below, nodes_per_level);
    }
    Ok(estimate)
}

/// Picks at even steps through the rows, so that a node's chance is in proportion to its size.
fn thin(candidates: Vec<Sampled>, max_nodes: usize) -> Vec<Sampled> {
    if candidates.len() <= max_nodes {
        return candidates;
    }

    let rows_of = |sampled: &Sampled| sampled.copies * sampled.child.rows as f64;
    let step = candidates.iter().map(rows_of).sum::<f64>() / max_nodes as f64;
    let mut rows_since_pick = step / 2.0;
    let mut picked = Vec::new();
    for sampled in candidates {
        rows_since_pick += rows_of(&sampled);
        let picks = (rows_since_pick / step).floor();
        rows_since_pick -= picks * step;
        if picks > 0.0 {
            // Each pick stands for a step's worth of rows.
            picked.push(Sampled { copies: picks * step / sampled.child.rows.max(1) as f64, ..sampled });
        }
    }
    picked
}
