//! Range, partial-match and counting searches: a depth-first walk that skips what cannot match.
//!
//! A cursor remembers page numbers and never a borrow, so it can outlive the calls that drive it.

use bvdb_storage::Extent;
use bvdb_types::Result;

use crate::bvtree::BoxQuery;
use crate::filter::Filter;
use crate::mask::Mask;
use crate::node::{Level, Node};
use crate::search::Search;
use crate::tree::{Child, Pages, Root, Tree};

/// How many leaves ahead of the one being read are fetched into the processor's cache.
const PREFETCHED_LEAVES: usize = 3;

/// A search in progress. Every call between two starts takes the same tree, filter and data.
#[derive(Debug, Default)]
pub struct Cursor {
    boxes: BoxQuery,
    /// The next to open is last.
    pending: Vec<Child>,
    reversed: bool,
    nodes_opened: u64,
    /// The leaf that `rows[handed_out..]` are still to come from.
    leaf: Option<Extent>,
    matching: Mask,
    rows: Vec<u16>,
    handed_out: usize,
}

impl Cursor {
    /// Begins a search. A B+-tree yields its rows in key order, or against it if `reversed`.
    #[inline]
    pub fn start(&mut self, tree: &Tree, root: Root, filter: &Filter, reversed: bool) {
        self.boxes.prepare(tree, filter);
        self.pending.clear();
        self.pending.extend(root.as_child().map(|root| Child { all_match: filter.matches_everything(), ..root }));
        (self.reversed, self.nodes_opened, self.leaf) = (reversed, 0, None);
    }

    /// Hands at most `wanted` more rows to `take`, a leaf at a time, and returns how many. Fewer means the end.
    #[inline]
    pub fn next(
        &mut self,
        pages: &Pages<'_>,
        tree: &Tree,
        filter: &Filter,
        wanted: usize,
        mut take: impl FnMut(&Node<'_>, &[u16]) -> Result<()>,
    ) -> Result<usize> {
        let mut taken = 0;
        while taken < wanted {
            let leaf = match self.leaf {
                Some(extent) => tree.shapes().read(&pages.uncounted(), extent, Some(Level::LEAF))?,
                None => match self.open_next_leaf(pages, tree, filter)? {
                    Some(leaf) => leaf,
                    None => break,
                },
            };
            let end = self.rows.len().min(self.handed_out.saturating_add(wanted - taken));
            take(&leaf, &self.rows[self.handed_out..end])?;
            taken += end - self.handed_out;
            (self.handed_out, self.leaf) = (end, (end < self.rows.len()).then(|| leaf.extent()));
        }
        Ok(taken)
    }

    fn open_next_leaf<'a>(&mut self, pages: &Pages<'a>, tree: &'a Tree, filter: &Filter) -> Result<Option<Node<'a>>> {
        while let Some(child) = self.pending.pop() {
            let Some(leaf) = self.open(pages, tree, filter, child)? else { continue };
            Search { tree, filter, boxes: &self.boxes }.matching_rows(
                pages,
                &leaf,
                child.all_match,
                &mut self.matching,
            )?;
            self.matching.list(&mut self.rows);
            if !self.rows.is_empty() {
                if self.reversed {
                    self.rows.reverse();
                }
                self.handed_out = 0;
                return Ok(Some(leaf));
            }
        }
        Ok(None)
    }

    /// Returns the node if it is a leaf, or the one leaf below it that a point can be in; otherwise its matching children
    /// become pending.
    #[inline(always)]
    fn open<'a>(
        &mut self,
        pages: &Pages<'a>,
        tree: &'a Tree,
        filter: &Filter,
        child: Child,
    ) -> Result<Option<Node<'a>>> {
        self.nodes_opened += 1;
        pages.check_progress(self.nodes_opened, child.extent)?;
        if child.level.is_none()
            && let Some(point) = self.boxes.only_point()
            && let Some(leaf) = tree.as_bvtree()?.only_leaf_of(pages, child.extent, point)?
        {
            return Ok(Some(leaf));
        }
        let node = tree.shapes().read(pages, child.extent, child.level)?;
        if node.level() == Level::LEAF {
            // A scan of everything reads few of a leaf's lanes, and a count does not open what matches whole.
            if let Some(ahead) = self.pending.iter().rev().nth(PREFETCHED_LEAVES - 1).filter(|ahead| !ahead.all_match) {
                pages.prefetch(ahead.extent);
            }
            return Ok(Some(node));
        }
        let first = self.pending.len();
        Search { tree, filter, boxes: &self.boxes }.matching_children(&node, child.all_match, &mut self.pending)?;
        let children = &mut self.pending[first..];
        if !self.reversed {
            children.reverse();
        }
        // Inner nodes are few enough to be in the cache already.
        let leaves = children.iter().rev().take(PREFETCHED_LEAVES).filter(|child| child.level == Some(Level::LEAF));
        leaves.for_each(|child| pages.prefetch(child.extent));
        Ok(None)
    }

    /// Counts the rows of a search that has just started. A subtree that matches whole is not opened.
    pub fn count(&mut self, pages: &Pages<'_>, tree: &Tree, filter: &Filter) -> Result<u64> {
        let mut count = 0u64;
        while let Some(child) = self.pending.pop() {
            if child.all_match {
                count = count.saturating_add(child.rows);
            } else if let Some(leaf) = self.open(pages, tree, filter, child)? {
                Search { tree, filter, boxes: &self.boxes }.matching_rows(pages, &leaf, false, &mut self.matching)?;
                count = count.saturating_add(self.matching.count() as u64);
            }
        }
        Ok(count)
    }

    /// Limits a search that has just started to one of `parts` consecutive shares of about equal size.
    pub fn keep_share(
        &mut self,
        pages: &Pages<'_>,
        tree: &Tree,
        filter: &Filter,
        part: usize,
        parts: usize,
    ) -> Result<()> {
        const NODES_PER_SHARE: usize = 16;
        let is_leaf = |child: &Child| child.level == Some(Level::LEAF);
        while self.pending.len() < parts * NODES_PER_SHARE && !self.pending.iter().all(is_leaf) {
            for child in std::mem::take(&mut self.pending) {
                if is_leaf(&child) {
                    self.pending.push(child);
                } else if let Some(leaf) = self.open(pages, tree, filter, child)? {
                    self.pending.push(Child { extent: leaf.extent(), level: Some(Level::LEAF), ..child });
                }
            }
        }
        let total: u128 = self.pending.iter().map(|child| u128::from(child.rows)).sum();
        let mut before = total;
        self.pending.retain(|child| {
            before -= u128::from(child.rows);
            before * parts as u128 / (total + 1) == part as u128
        });
        Ok(())
    }
}
