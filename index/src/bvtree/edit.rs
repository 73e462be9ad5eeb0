//! Insertion and deletion. Most change one leaf and the boxes and counts above it, all in place; the rest go on to
//! reshape the tree in a `Workspace`.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::BvTree;
use super::descend::{Path, slot_of};
use super::entry::{CHILD, COUNT, NULLS, Summary, high_lane, is_on_boundary, low_lane};
use super::key::Point;
use super::workspace::Workspace;
use crate::node::{Level, NodeEditor, Packing};
use crate::rows::Rows;
use crate::tree::Pages;

impl BvTree {
    /// Returns the new root.
    #[inline]
    pub fn insert(&self, pages: &mut WriteTransaction, root: Extent, rows: &Rows, row: usize) -> Result<Extent> {
        let point = self.space.point(rows, row);
        let mut path = Path::default();
        let leaf = self.owner_of(&Pages::new(pages), root, (rows, row), &point, &mut path)?;
        let (extent, slot) = (leaf.extent(), leaf.len());
        drop(leaf);
        let mut editor = NodeEditor::open(pages, &self.shapes.leaf, extent)?;
        let leaf = editor.extent();
        if editor.insert(slot, rows, row)? {
            return self.record_insertion(pages, path.holders(), leaf, &point);
        }
        let (mut grown, full_weight) = (editor.view().decode()?, editor.view().full_weight());
        grown.extend_range(rows, row..row + 1);
        let packing = Packing::new(&self.shapes.leaf, &grown, 0..grown.len());
        if packing.fits_loosely() {
            pages.free(leaf)?;
            let ceiling = if path.leaf_is_outermost() { usize::MAX } else { full_weight.max(grown.size_bytes()) };
            let leaf = packing.write(pages, Level::LEAF, ceiling)?;
            return self.record_insertion(pages, path.holders(), leaf, &point);
        }
        if let Some((holder, slot)) = path.primary_holder()
            && let Some(holder) = self.split_within(pages, holder, slot, &grown)?
        {
            pages.free(leaf)?;
            return self.record_insertion(pages, path.holders().skip(1), holder, &point);
        }
        let root = self.record_insertion(pages, path.holders(), leaf, &point)?;
        let mut workspace = Workspace::open(self, pages, root)?;
        let leaf = workspace.owner(Level::LEAF, &self.space.key(rows, row))?;
        workspace.nodes[leaf].rows = grown;
        workspace.split_leaf(leaf)?;
        workspace.finish()
    }

    #[inline(always)]
    fn record_insertion(
        &self,
        pages: &mut WriteTransaction,
        holders: impl Iterator<Item = (Extent, usize)>,
        mut child: Extent,
        point: &Point,
    ) -> Result<Extent> {
        let mut has_grown = true;
        for (holder, slot) in holders {
            let mut editor = NodeEditor::open(pages, &self.shapes.inner, holder)?;
            editor.update::<8>(CHILD, slot, |_| child.to_bits())?;
            editor.update::<6>(COUNT, slot, |rows| rows.wrapping_add(1))?;
            // A box that already covers the point lies inside all those above it.
            if has_grown {
                has_grown =
                    point.nulls != 0 && editor.update::<3>(NULLS, slot, |nulls| nulls | u64::from(point.nulls))?;
                for dimension in (0..self.space.dimensions.len()).filter(|dimension| !point.is_null(*dimension)) {
                    has_grown |=
                        editor.update::<8>(low_lane(dimension), slot, |low| low.min(point.codes[dimension]))?;
                    has_grown |=
                        editor.update::<8>(high_lane(dimension), slot, |high| high.max(point.codes[dimension]))?;
                }
            }
            child = editor.extent();
        }
        Ok(child)
    }

    /// Returns the new root, or `None` if the row is not there.
    pub fn delete(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<Extent>> {
        let point = self.space.point(keys, row);
        let mut path = Path::default();
        let leaf = self.owner_of(&Pages::new(pages), root, (keys, row), &point, &mut path)?;
        let Some(slot) = slot_of(&leaf, keys, row)? else { return Ok(None) };
        let (extent, mut long_values) = (leaf.extent(), Vec::new());
        self.shapes.long_values(&leaf, slot..slot + 1, &mut long_values)?;
        drop(leaf);
        long_values.into_iter().try_for_each(|extent| pages.free(extent))?;
        let mut editor = NodeEditor::open(pages, &self.shapes.leaf, extent)?;
        editor.remove(slot)?;
        let (extent, must_merge) = (editor.extent(), editor.view().is_underfull() && !path.leaf_is_outermost());
        let root = self.record_deletion(pages, &path, extent, &point)?;
        if !must_merge {
            return Ok(Some(root));
        }
        let mut workspace = Workspace::open(self, pages, root)?;
        let leaf = workspace.owner(Level::LEAF, &self.space.key(keys, row))?;
        workspace.merge(leaf)?;
        workspace.finish().map(Some)
    }

    fn record_deletion(
        &self,
        pages: &mut WriteTransaction,
        path: &Path,
        mut child: Extent,
        point: &Point,
    ) -> Result<Extent> {
        let mut may_shrink = true;
        for (holder, slot) in path.holders() {
            let source = Pages::new(pages);
            may_shrink = may_shrink
                && is_on_boundary(&self.shapes.read(&source, holder, None)?, slot, point, self.space.dimensions.len())?;
            let summarize = || {
                Summary::of_node(&self.space, &self.shapes.read(&source, child, None)?, || {
                    self.shapes.leaf.empty_rows()
                })
            };
            let summary = may_shrink.then(summarize).transpose()?;
            let mut editor = NodeEditor::open(pages, &self.shapes.inner, holder)?;
            editor.update::<8>(CHILD, slot, |_| child.to_bits())?;
            editor.update::<6>(COUNT, slot, |rows| rows.wrapping_sub(1))?;
            if let Some(Summary { nulls, bounds, .. }) = summary {
                may_shrink = editor.update::<3>(NULLS, slot, |_| nulls.into())?;
                for (lane, side) in (low_lane(0)..).zip(bounds.as_flattened()) {
                    may_shrink |= editor.update::<8>(lane, slot, |_| *side)?;
                }
            }
            child = editor.extent();
        }
        Ok(child)
    }
}
