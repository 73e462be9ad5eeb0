//! Range, partial-match and counting searches: a depth-first walk that skips what cannot match.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::{Filter, Search, Searchable, Visited};
use crate::node::{Child, Level, Mask, Node, Pages, Root};

/// How many leaves ahead of the one being read are fetched into the processor's cache.
const PREFETCHED_LEAVES: usize = 3;

#[derive(Debug, Default)]
pub(crate) struct DepthFirst {
    /// A stack: the next to open is last.
    pending: Vec<Child>,
    reversed: bool,
    nodes_opened: u64,
    visited: Visited,
    matching: Mask,
}

impl DepthFirst {
    #[inline]
    pub fn start(&mut self, root: Root, filter: &Filter, reversed: bool) {
        self.pending.clear();
        self.pending.extend(root.as_child(filter.matches_everything()));
        self.reversed = reversed;
        self.nodes_opened = 0;
        self.visited.clear();
    }

    /// The next leaf that has a match. `slots` is replaced with its matching rows, in the order of the search.
    #[inline]
    pub fn next_leaf<'a, T: Searchable>(
        &mut self,
        pages: &Pages<'a>,
        search: &mut Search<'a, '_, T>,
        slots: &mut Vec<u16>,
    ) -> Result<Option<Node<'a>>> {
        while let Some(child) = self.pending.pop() {
            let Some(leaf) = self.open(pages, search, child)? else { continue };
            search.matching_rows(pages, &leaf, child.all_match, &mut self.matching)?;
            self.matching.list(slots);
            if slots.is_empty() {
                continue;
            }

            if self.reversed {
                slots.reverse();
            }
            return Ok(Some(leaf));
        }
        Ok(None)
    }

    /// Returns the node if it is a leaf, or the one leaf below it that can hold a match; otherwise its matching
    /// children become pending.
    #[inline(always)]
    fn open<'a, T: Searchable>(
        &mut self,
        pages: &Pages<'a>,
        search: &mut Search<'a, '_, T>,
        mut child: Child,
    ) -> Result<Option<Node<'a>>> {
        self.nodes_opened += 1;
        pages.check_progress(self.nodes_opened, child.extent)?;

        if child.level.is_none() {
            if let Some(leaf) = search.tree.only_leaf(pages, child.extent, search.query)? {
                return Ok(Some(leaf));
            }
            child.extent = search.tree.enter(pages, &child, search.query)?;
        }

        let node = search.tree.format().read(pages, child.extent, child.level)?;
        if node.is_leaf() {
            // A scan of everything reads few of a leaf's lanes, and a count does not open what matches whole.
            if let Some(ahead) = self.pending.iter().rev().nth(PREFETCHED_LEAVES - 1)
                && !ahead.all_match
            {
                pages.prefetch(ahead.extent);
            }
            return Ok(Some(node));
        }

        let first = self.pending.len();
        search.matching_children(&node, &child, &mut self.visited, &mut self.pending)?;
        let children = &mut self.pending[first..];
        // They come in the tree's order, and the stack gives the last first.
        if !self.reversed {
            children.reverse();
        }

        // Inner nodes are few enough to be in the cache already.
        for child in children.iter().rev().take(PREFETCHED_LEAVES) {
            if child.is_known_leaf() {
                pages.prefetch(child.extent);
            }
        }
        Ok(None)
    }

    pub fn count<'a, T: Searchable>(&mut self, pages: &Pages<'a>, search: &mut Search<'a, '_, T>) -> Result<u64> {
        let mut count = 0u64;
        while let Some(child) = self.pending.pop() {
            let is_counted = !T::SHARES_NODES || child.level.is_none();
            if child.all_match && is_counted {
                count = count.saturating_add(child.rows);
            } else if let Some(leaf) = self.open(pages, search, child)? {
                search.matching_rows(pages, &leaf, child.all_match, &mut self.matching)?;
                count = count.saturating_add(self.matching.count() as u64);
            }
        }
        Ok(count)
    }

    /// Every share opens the same upper nodes, and so agrees with the others on where the shares divide.
    pub fn keep_share<'a, T: Searchable>(
        &mut self,
        pages: &Pages<'a>,
        search: &mut Search<'a, '_, T>,
        part: usize,
        parts: usize,
    ) -> Result<()> {
        const NODES_PER_SHARE: usize = 16;
        debug_assert!(part < parts);

        // Go down a level at a time, until the subtrees are small enough to share out evenly. Subtrees that may have
        // nodes in common cannot be shared out at all.
        let enough = if T::SHARES_NODES { usize::MAX } else { parts * NODES_PER_SHARE };
        while self.pending.len() < enough && !self.pending.iter().all(Child::is_known_leaf) {
            for child in std::mem::take(&mut self.pending) {
                if child.is_known_leaf() {
                    self.pending.push(child);
                } else if let Some(leaf) = self.open(pages, search, child)? {
                    self.pending.push(Child { extent: leaf.extent(), level: Some(Level::LEAF), ..child });
                }
            }
        }

        // A subtree belongs to the share in which its first row falls. The stack lists the last subtree first.
        let total: u128 = self.pending.iter().map(|child| u128::from(child.rows)).sum();
        let mut rows_before = total;
        self.pending.retain(|child| {
            rows_before -= u128::from(child.rows);
            rows_before * parts as u128 / (total + 1) == part as u128
        });
        Ok(())
    }
}

/// The extents of all of a tree's nodes and long values.
pub(crate) fn all_extents<T: Searchable>(tree: &T, pages: &Pages<'_>, root: Root) -> Result<Vec<Extent>> {
    let mut everything = Search { tree, filter: &Filter::default(), query: &mut T::Query::default() };
    let mut visited = Visited::default();
    let format = tree.format();
    let mut pending = Vec::from_iter(root.as_child(true));
    let mut extents = Vec::new();
    let mut nodes_opened = 0;

    while let Some(child) = pending.pop() {
        nodes_opened += 1;
        pages.check_progress(nodes_opened, child.extent)?;

        // A leaf is read only if it can refer to other pages.
        if !child.is_known_leaf() || format.has_long_values() {
            let node = format.read(pages, child.extent, child.level)?;
            if node.is_leaf() {
                format.long_values(&node, 0..node.len(), &mut extents)?;
            } else {
                everything.matching_children(&node, &child, &mut visited, &mut pending)?;
            }
        }
        extents.push(child.extent);
    }
    Ok(extents)
}
