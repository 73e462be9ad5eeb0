//! The boxes of all of a tree's nodes, for drawing it.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::{BvTree, entry};
use crate::inspect::Region;
use crate::node::{Level, Pages, Root};
use crate::space::Summary;

impl BvTree {
    /// A node's box is in its entry, so no leaf is read unless it is the root.
    pub(super) fn list_regions(&self, pages: &Pages<'_>, root: Root) -> Result<Vec<Region>> {
        let mut regions = Vec::new();
        let mut pending = Vec::from_iter(root.extent.map(|extent| (extent, None)));
        let mut nodes_opened = 0;

        while let Some((extent, level)) = pending.pop() {
            nodes_opened += 1;
            pages.check_progress(nodes_opened, extent)?;
            let node = self.format.read(pages, extent, level)?;
            // The root has no entry.
            if level.is_none() {
                regions.push(self.region(node.level(), false, &self.summarize(&node)?));
            }
            if node.is_leaf() {
                continue;
            }

            for entry in entry::decode::<Extent>(&node, self.space.dimensions.len())? {
                regions.push(self.region(entry.level, entry.is_guard_in(node.level()), &entry.summary));
                if entry.level != Level::LEAF {
                    pending.push((entry.child, Some(entry.level)));
                }
            }
        }
        Ok(regions)
    }

    fn region(&self, level: Level, is_guard: bool, summary: &Summary) -> Region {
        let dimensions = self.space.keyed_dimensions().iter().zip(&summary.bounds);
        let bounds = dimensions.map(|(dimension, &[low, high])| {
            let has_words = !dimension.kind.holds_bytes() && low <= high;
            (dimension.lane, has_words.then_some([low, high]))
        });
        Region { level: level.0, is_guard, rows: summary.rows, bounds: bounds.collect() }
    }
}
