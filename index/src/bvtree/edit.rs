//! Insertion and deletion. Most change one leaf and the boxes and counts above it, all in place; the rest go on to
//! restructure the tree in a `Workspace`.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::BvTree;
use super::descend::Path;
use super::entry::{CHILD, COUNT, NULLS, high_lane, low_lane};
use super::summary::is_on_boundary;
use super::workspace::Workspace;
use crate::node::{Level, NO_FULL_WEIGHT, NodeEditor, Packing, Pages};
use crate::rows::Rows;
use crate::search::BoxTree;
use crate::space::{Point, Summary};

impl BvTree {
    /// Returns the new root. It tries four ways, the cheapest first.
    #[inline]
    pub(super) fn insert_row(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        rows: &Rows,
        row: usize,
    ) -> Result<Extent> {
        let point = self.space.point(rows, row);
        let mut path = Path::default();
        let owner = self.owner_of(&Pages::new(pages), root, rows, row, &point, &mut path)?;
        let extent = owner.extent();
        let free_slot = owner.len();
        drop(owner);

        // Append the row in place.
        let mut editor = NodeEditor::open(pages, &self.format.leaf, extent)?;
        let leaf = editor.extent();
        if editor.insert(free_slot, rows, row)? {
            return self.record_insertion(pages, path.holders(), leaf, &point);
        }

        // Pack the leaf anew.
        let mut grown = editor.view().decode()?;
        grown.extend_range(rows, row..row + 1);
        let packing = Packing::new(&self.format.leaf, &grown, 0..grown.len());
        // A tighter packing can leave a leaf underfull even as it gains a row.
        if packing.fits_loosely() && (path.leaf_is_outermost() || !packing.fill().is_under_a_third()) {
            pages.free(leaf)?;
            let leaf = packing.write(pages, Level::LEAF, NO_FULL_WEIGHT)?;
            return self.record_insertion(pages, path.holders(), leaf, &point);
        }

        // Split it within its holder, whose entries for the two halves then count the row already.
        if let Some((holder, slot)) = path.primary_holder()
            && let Some(holder) = self.split_within(pages, holder, slot, &grown)?
        {
            pages.free(leaf)?;
            return self.record_insertion(pages, path.holders().skip(1), holder, &point);
        }

        // Split it in a workspace; or, if it is underfull and so cannot be split, let that merge it as it settles. A
        // workspace starts from the root, so the path must first lead to where the leaf has moved.
        let root = self.record_insertion(pages, path.holders(), leaf, &point)?;
        let mut workspace = Workspace::open(self, pages, root)?;
        let leaf = workspace.owner(Level::LEAF, &self.space.key(rows, row))?;
        workspace.nodes[leaf].rows = grown;
        workspace.mark_changed(leaf);
        workspace.split_leaf(leaf)?;
        workspace.finish()
    }

    /// Goes up through `holders`, giving each entry its child's new extent, one more row, and a box that takes in
    /// `point`. Returns the new root.
    #[inline(always)]
    fn record_insertion(
        &self,
        pages: &mut WriteTransaction,
        holders: impl Iterator<Item = (Extent, usize)>,
        mut child: Extent,
        point: &Point,
    ) -> Result<Extent> {
        let mut may_grow = true;
        for (holder, slot) in holders {
            let mut editor = NodeEditor::open(pages, &self.format.inner, holder)?;
            editor.update::<8>(CHILD, slot, |_| child.to_bits())?;
            editor.update::<6>(COUNT, slot, |rows| rows.wrapping_add(1))?;
            // A box that already covers the point lies inside all those above it.
            if may_grow {
                may_grow = Self::widen_box(&self.space, &mut editor, slot, point)?;
            }
            child = editor.extent();
        }
        Ok(child)
    }

    /// Returns the new root, or `None` if the row is not there.
    pub(super) fn delete_row(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<Extent>> {
        let point = self.space.point(keys, row);
        let mut path = Path::default();
        let owner = self.owner_of(&Pages::new(pages), root, keys, row, &point, &mut path)?;
        let Some(slot) = owner.slot_with_id(keys, row)? else { return Ok(None) };
        let extent = owner.extent();
        drop(owner);

        let editor = self.format.remove_row(pages, extent, slot)?;
        let leaf = editor.extent();
        let is_underfull = !path.leaf_is_outermost() && editor.view().is_under_a_third(&self.format.leaf)?;
        let root = self.record_deletion(pages, &path, leaf, &point)?;
        if !is_underfull {
            return Ok(Some(root));
        }

        let mut workspace = Workspace::open(self, pages, root)?;
        let leaf = workspace.owner(Level::LEAF, &self.space.key(keys, row))?;
        workspace.mark_changed(leaf);
        workspace.finish().map(Some)
    }

    /// As [`Self::record_insertion`], for a row that has left.
    fn record_deletion(
        &self,
        pages: &mut WriteTransaction,
        path: &Path,
        mut child: Extent,
        point: &Point,
    ) -> Result<Extent> {
        let dimensions = self.space.dimensions.len();
        let mut may_shrink = true;
        for (holder, slot) in path.holders() {
            // A box is worked out again only if the point lay on its edge, and the box below it has shrunk.
            let source = Pages::new(pages);
            let mut summary = None;
            if may_shrink && is_on_boundary(&self.format.read(&source, holder, None)?, slot, point, dimensions)? {
                summary = Some(self.summarize(&self.format.read(&source, child, None)?)?);
            }

            let mut editor = NodeEditor::open(pages, &self.format.inner, holder)?;
            editor.update::<8>(CHILD, slot, |_| child.to_bits())?;
            editor.update::<6>(COUNT, slot, |rows| rows.wrapping_sub(1))?;
            may_shrink = match summary {
                Some(summary) => replace_box(&mut editor, slot, &summary)?,
                None => false,
            };
            child = editor.extent();
        }
        Ok(child)
    }
}

/// Says whether the box changed.
fn replace_box(editor: &mut NodeEditor<'_>, slot: usize, summary: &Summary) -> Result<bool> {
    let mut has_changed = editor.update::<3>(NULLS, slot, |_| summary.nulls.into())?;
    for (dimension, &[low, high]) in summary.bounds.iter().enumerate() {
        has_changed |= editor.update::<8>(low_lane(dimension), slot, |_| low)?;
        has_changed |= editor.update::<8>(high_lane(dimension), slot, |_| high)?;
    }
    Ok(has_changed)
}
