//! The nearest vectors: a best-first search of the rings, which widens the sphere around the target as the paper does.
//!
//! The queue holds nodes by their rings' bound. An opened leaf comes back into it with the least bound of the rows that
//! it has not given yet, so most rows are never queued.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::IDistance;
use super::bounds::Bounds;
use crate::btree::{Fence, Separators};
use crate::node::{Child, Level, Mask, Node, Pages, Root};
use crate::search::{Filter, Search, Searchable};
use crate::vector::VectorTarget;
use crate::word;

/// For a row that does not match, or has been given.
const DONE: u64 = u64::MAX;

#[derive(Debug)]
enum Item {
    Unopened(Child),
    /// With the place of its rows in [`NearestVectors::rows`].
    Leaf(Extent, Range<usize>),
}

#[derive(Debug, Default)]
pub(crate) struct NearestVectors {
    /// `None` if every row must be given.
    bounds: Option<Bounds>,
    query: <IDistance as Searchable>::Query,
    /// The word of a bound, and a position in `items`.
    queue: BinaryHeap<Reverse<(u64, usize)>>,
    items: Vec<Item>,
    fences: Vec<Fence>,
    /// The word of the bound of each row in the opened leaves.
    rows: Vec<u64>,
    nodes_opened: u64,
    matching: Mask,
}

impl NearestVectors {
    pub fn start(&mut self, tree: &IDistance, root: Root, filter: &Filter, target: &VectorTarget) {
        tree.prepare(filter, &mut self.query);
        self.bounds = Bounds::new(&tree.mapping.references, target);
        self.queue.clear();
        self.items.clear();
        self.rows.clear();
        self.fences.clear();
        self.fences.push(Separators::ROOT);
        self.nodes_opened = 0;
        if let Some(root) = root.as_child(false) {
            self.push(word::from_f64(f64::NEG_INFINITY), Item::Unopened(root));
        }
    }

    fn push(&mut self, bound: u64, item: Item) {
        self.queue.push(Reverse((bound, self.items.len())));
        self.items.push(item);
    }

    /// See [`crate::VectorCursor::next`].
    pub fn next(
        &mut self,
        pages: &Pages<'_>,
        tree: &IDistance,
        filter: &Filter,
        mut wanted: usize,
        take: &mut dyn FnMut(&Node<'_>, &[u16]) -> Result<()>,
    ) -> Result<Option<f64>> {
        while wanted > 0
            && let Some(Reverse((bound, position))) = self.queue.pop()
        {
            let (extent, rows) = match &self.items[position] {
                Item::Leaf(extent, rows) => (*extent, &mut self.rows[rows.clone()]),
                Item::Unopened(child) => {
                    let child = *child;
                    self.prefetch_next(pages);
                    self.open(pages, tree, filter, child)?;
                    continue;
                }
            };

            if let Some(slot) = rows.iter().position(|own| *own == bound) {
                rows[slot] = DONE;
                take(&tree.format().read(&pages.uncounted(), extent, Some(Level::LEAF))?, &[slot as u16])?;
                wanted -= 1;
            }
            self.queue.extend(least(rows).map(|next| Reverse((next, position))));
        }
        Ok(self.queue.peek().map(|Reverse((bound, _))| word::to_f64(*bound)))
    }

    /// Most often the next item is a leaf too, which can then be on its way while this one is read.
    fn prefetch_next(&self, pages: &Pages<'_>) {
        if let Some(Reverse((_, position))) = self.queue.peek()
            && let Item::Unopened(child) = &self.items[*position]
        {
            pages.prefetch(child.extent);
        }
    }

    fn open(&mut self, pages: &Pages<'_>, tree: &IDistance, filter: &Filter, child: Child) -> Result<()> {
        self.nodes_opened += 1;
        pages.check_progress(self.nodes_opened, child.extent)?;
        let node = tree.format().read(pages, child.extent, child.level)?;
        if node.is_leaf() {
            return self.open_leaf(pages, tree, filter, &node);
        }

        let separators = Separators::new(&tree.tree, &node, self.fences[child.context as usize])?;
        for slot in 0..separators.len() {
            let bound = self.bounds.as_ref().map_or(f64::NEG_INFINITY, |own| own.of_rings(separators.fence_of(slot)));
            let child = separators.fenced_child(slot, &mut self.fences)?;
            self.push(word::from_f64(bound), Item::Unopened(child));
        }
        Ok(())
    }

    fn open_leaf(&mut self, pages: &Pages<'_>, tree: &IDistance, filter: &Filter, leaf: &Node<'_>) -> Result<()> {
        let mut search = Search { tree, filter, query: &mut self.query };
        search.matching_rows(pages, leaf, filter.matches_everything(), &mut self.matching)?;

        let first = self.rows.len();
        self.rows.resize(first + leaf.len(), DONE);
        let rows = &mut self.rows[first..];
        let mut rank = |row: usize, bound: f64| rows[row] = word::from_f64(bound);
        match &mut self.bounds {
            Some(bounds) => bounds.of_rows(&tree.mapping, leaf, tree.numbers(), &self.matching, rank)?,
            None => self.matching.iter().for_each(|row| rank(row, f64::NEG_INFINITY)),
        }

        if let Some(bound) = least(&self.rows[first..]) {
            self.push(bound, Item::Leaf(leaf.extent(), first..self.rows.len()));
        }
        Ok(())
    }
}

fn least(bounds: &[u64]) -> Option<u64> {
    bounds.iter().copied().min().filter(|bound| *bound != DONE)
}
