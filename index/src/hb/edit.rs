//! Insertion and deletion. Most change one leaf, and the entries that lead to it, in place. The rest go on to restructure
//! the tree in a `Workspace`.

use std::collections::HashSet;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::HbTree;
use super::inner::{self, CHILD};
use super::workspace::Workspace;
use crate::node::{Level, NO_FULL_WEIGHT, Node, NodeEditor, Packing, Pages};
use crate::rows::Rows;
use crate::search::BoxTree;
use crate::space::Point;

/// An entry on a way down to a leaf.
#[derive(Clone, Copy)]
struct Link {
    level: Level,
    parent: Extent,
    slot: usize,
    child: Extent,
}

impl Link {
    #[inline]
    fn new(parent: &Node<'_>, slot: usize) -> Result<Self> {
        Ok(Self { level: parent.level(), parent: parent.extent(), slot, child: inner::child(parent, slot)? })
    }
}

impl HbTree {
    /// Returns the new root.
    pub(super) fn insert_row(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        rows: &Rows,
        row: usize,
    ) -> Result<Extent> {
        let (old, links) = self.ways_down(&Pages::new(pages), root, rows, row)?;
        let point = self.space.point(rows, row);

        // Append the row in place.
        let mut editor = NodeEditor::open(pages, &self.format.leaf, old)?;
        let leaf = editor.extent();
        if editor.insert(editor.view().len(), rows, row)? {
            return self.relink(pages, links, old, leaf, Some(&point));
        }

        // Pack the leaf anew. A tighter packing can leave it underfull even as it gains a row.
        let mut grown = editor.view().decode()?;
        grown.extend_range(rows, row..row + 1);
        let packing = Packing::new(&self.format.leaf, &grown, 0..grown.len());
        if packing.fits_loosely() && (links.is_empty() || !packing.fill().is_under_a_third()) {
            pages.free(leaf)?;
            let leaf = packing.write(pages, Level::LEAF, NO_FULL_WEIGHT)?;
            return self.relink(pages, links, old, leaf, Some(&point));
        }

        // A workspace starts from the root, so the entries must first lead to where the leaf has moved.
        let root = self.relink(pages, links, old, leaf, None)?;
        let mut workspace = Workspace::open(self, pages, root)?;
        workspace.add_row(rows, row)?;
        workspace.finish()
    }

    /// Returns the new root, or `None` if the row is not there. Boxes shrink only when their nodes are rewritten.
    pub(super) fn delete_row(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<Extent>> {
        let source = Pages::new(pages);
        let (old, links) = self.ways_down(&source, root, keys, row)?;
        let leaf = self.format.read(&source, old, Some(Level::LEAF))?;
        let Some(slot) = leaf.slot_with_id(keys, row)? else { return Ok(None) };
        drop(leaf);

        let editor = self.format.remove_row(pages, old, slot)?;
        let leaf = editor.extent();
        let is_underfull = !links.is_empty() && editor.view().is_under_a_third(&self.format.leaf)?;
        let root = self.relink(pages, links, old, leaf, None)?;
        if !is_underfull {
            return Ok(Some(root));
        }

        let mut workspace = Workspace::open(self, pages, root)?;
        let leaf = workspace.leaf_for(keys, row)?;
        workspace.mark_changed(leaf)?;
        workspace.finish().map(Some)
    }

    /// The leaf that a row belongs in, and the entries on every way down to it.
    #[inline]
    fn ways_down(&self, pages: &Pages<'_>, root: Extent, rows: &Rows, row: usize) -> Result<(Extent, Vec<Link>)> {
        let mut links = Vec::new();
        let mut is_shared = false;
        let leaf = self.descend(pages, root, rows, row, |node, slot| {
            is_shared |= inner::is_shared(node, slot)?;
            links.push(Link::new(node, slot)?);
            Ok(())
        })?;

        if let Some(last) = links.last().filter(|_| is_shared) {
            links = self.all_ways_down(pages, root, *last)?;
        }
        Ok((leaf.extent(), links))
    }

    /// Given one entry of a leaf, finds the entries on all the ways to it, the highest first.
    #[cold]
    fn all_ways_down(&self, pages: &Pages<'_>, root: Extent, last: Link) -> Result<Vec<Link>> {
        let parent = self.format.read(pages, last.parent, Some(last.level))?;
        let bounds = inner::entry(&parent, last.slot, self.space.dimensions.len())?.bounds;

        // Every such entry covers the leaf's box, though others may too.
        let mut links = Vec::new();
        let mut seen = HashSet::new();
        let mut pending = vec![(root, None)];
        while let Some((extent, level)) = pending.pop() {
            let node = self.format.read(pages, extent, level)?;
            let is_parent_of_leaves = node.level().below() == Level::LEAF;
            for slot in 0..inner::entry_count(&node)? {
                let link = Link::new(&node, slot)?;
                if is_parent_of_leaves {
                    links.extend((link.child == last.child).then_some(link));
                } else if inner::covers(&node, slot, &bounds)? {
                    links.push(link);
                    pending.extend(seen.insert(link.child).then_some((link.child, Some(node.level().below()))));
                }
            }
        }
        links.sort_by_key(|link| std::cmp::Reverse(link.level));
        Ok(links)
    }

    /// Goes up through the links that lead to a leaf, giving each its child's new extent, and a box that takes in
    /// `point`. Returns the new root.
    #[inline]
    fn relink(
        &self,
        pages: &mut WriteTransaction,
        links: Vec<Link>,
        old_leaf: Extent,
        new_leaf: Extent,
        point: Option<&Point>,
    ) -> Result<Extent> {
        // Each node so far, where it was and where it is. The root comes last.
        let mut moves = Vec::with_capacity(links.len() + 1);
        moves.push((old_leaf, new_leaf));
        for link in links.iter().rev() {
            let Some(&(_, child)) = moves.iter().find(|(old, _)| *old == link.child) else { continue };
            let known = moves.iter().position(|(old, _)| *old == link.parent);
            let parent = known.map_or(link.parent, |known| moves[known].1);

            let mut editor = NodeEditor::open(pages, &self.format.inner, parent)?;
            editor.update::<8>(CHILD, link.slot, |_| child.to_bits())?;
            if let Some(point) = point {
                Self::widen_box(&self.space, &mut editor, link.slot, point)?;
            }
            if known.is_none() {
                moves.push((link.parent, editor.extent()));
            }
        }
        Ok(moves.pop().map_or(new_leaf, |(_, root)| root))
    }
}
