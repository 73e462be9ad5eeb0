//! The BV-tree's integrity check.
//!
//! It proves that every level has its outermost region and no prefix twice; that every holder owns all that its entries
//! own; that every row is found by its key; that boxes cover, and counts equal, what lies below; and that every node but
//! the outermost of its level is a third full.

use std::collections::BTreeMap;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::BvTree;
use super::bits::Bits;
use super::entry::{self, Entry, Summary};
use crate::inspect::Inspector;
use crate::node::{Level, Node};
use crate::tree::{Pages, Root};

/// A node as a picture of the tree shows it.
#[derive(Clone, Debug)]
pub struct Region {
    pub level: u8,
    pub is_guard: bool,
    pub rows: u64,
    /// Per dimension: its lane, and the least and greatest word in it. `None` for strings, and where all are NULL.
    pub bounds: Vec<(usize, Option<[u64; 2]>)>,
}

/// The regions of one level, each with the level and prefix of its holder.
type Regions = BTreeMap<Bits, Option<(Level, Bits)>>;

struct Walk<'w, 'a> {
    tree: &'w BvTree,
    inspector: &'w mut Inspector<'a>,
    root: Extent,
    levels: Vec<Regions>,
}

impl BvTree {
    pub fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        let mut walk = Walk { tree: self, inspector, root, levels: Vec::new() };
        walk.visit(root, None, &Bits::default(), None)?;
        if walk.inspector.is_thorough {
            walk.check_regions();
        }
        Ok(())
    }

    pub fn regions(&self, pages: &Pages<'_>, root: Root) -> Result<Vec<Region>> {
        let mut regions = Vec::new();
        let mut pending: Vec<_> = root.extent.map(|extent| (extent, None)).into_iter().collect();
        let mut opened = 0;
        while let Some((extent, level)) = pending.pop() {
            opened += 1;
            pages.check_progress(opened, extent)?;
            let node = self.shapes.read(pages, extent, level)?;
            if level.is_none() {
                regions.push(self.region(
                    node.level(),
                    false,
                    &Summary::of_node(&self.space, &node, || self.shapes.leaf.empty_rows())?,
                ));
            }
            if node.level() != Level::LEAF {
                for Entry { level, child, summary, .. } in entry::decode::<Extent>(&node, self.space.dimensions.len())?
                {
                    regions.push(self.region(level, level.above() < node.level(), &summary));
                    pending.extend((level != Level::LEAF).then_some((child, Some(level))));
                }
            }
        }
        Ok(regions)
    }

    fn region(&self, level: Level, is_guard: bool, summary: &Summary) -> Region {
        let dimensions = self.space.dimensions.iter().zip(&summary.bounds).filter(|(at, _)| at.since.is_none());
        let bounds = dimensions
            .map(|(at, bounds)| (at.lane, (!at.kind.holds_bytes() && bounds[0] <= bounds[1]).then_some(*bounds)));
        Region { level: level.0, is_guard, rows: summary.rows, bounds: bounds.collect() }
    }
}

impl Walk<'_, '_> {
    /// Checks a subtree, and returns what is really in it.
    fn visit(
        &mut self,
        extent: Extent,
        level: Option<Level>,
        prefix: &Bits,
        holder: Option<(Level, Bits)>,
    ) -> Result<Summary> {
        let node = self.inspector.open(extent, level)?;
        let level = node.level();
        self.levels.resize_with(self.levels.len().max(level.index() + 1), Regions::new);
        let is_new = self.levels[level.index()].insert(prefix.clone(), holder).is_none();
        self.inspector.require(is_new, &node, "has the same region as another node");
        let (fill, summary) =
            if level == Level::LEAF { self.visit_leaf(&node)? } else { self.visit_inner(&node, prefix)? };
        if !prefix.is_empty() {
            self.inspector.note_fill(fill);
            self.inspector.require(fill > 0.333, &node, "is less than a third full");
        }
        Ok(summary)
    }

    fn visit_leaf(&mut self, leaf: &Node<'_>) -> Result<(f64, Summary)> {
        let tree = self.tree;
        if !self.inspector.is_thorough {
            return Ok((
                leaf.fill(),
                Summary { rows: leaf.len() as u64, ..Summary::empty(tree.space.dimensions.len()) },
            ));
        }
        let rows = leaf.decode()?;
        for row in 0..rows.len() {
            let found = tree.find(self.inspector.pages, self.root, &rows, row)?;
            let is_found = found.is_some_and(|(node, slot)| node.extent() == leaf.extent() && slot == row);
            self.inspector.require(is_found, leaf, "has a row that its key does not lead to");
        }
        Ok((leaf.fill(), Summary::of_rows(&tree.space, &rows, 0..rows.len())))
    }

    fn visit_inner(&mut self, node: &Node<'_>, prefix: &Bits) -> Result<(f64, Summary)> {
        let dimensions = self.tree.space.dimensions.len();
        let (mut summary, mut primaries) = (Summary::empty(dimensions), 0);
        for entry in entry::decode::<Extent>(node, dimensions)? {
            if entry.level.above() == node.level() {
                primaries += 1;
            } else {
                self.inspector.note_guard();
            }
            let walk = self.visit(entry.child, Some(entry.level), &entry.prefix, Some((node.level(), prefix.clone())));
            let below = self.inspector.tolerate(walk)?.unwrap_or_else(|| entry.summary.clone());
            self.inspector.require(entry.summary.covers(&below), node, "has a box that does not cover its child");
            self.inspector.require(
                entry.summary.rows == below.rows,
                node,
                "records the wrong number of rows for a child",
            );
            summary.include(&entry.summary);
        }
        self.inspector.require(primaries <= self.tree.max_primaries, node, "has too many primary entries");
        Ok((primaries as f64 / self.tree.max_primaries as f64, summary))
    }

    /// An entry's holder owns all that the entry owns if it owns the entry's prefix, and if no other region of the
    /// holder's level starts at a prefix that the entry owns.
    fn check_regions(&mut self) {
        let Self { levels, inspector, root, .. } = self;
        let mut report = |fault: &str| inspector.report(format!("the BV-tree at page {} {fault}", root.first_page()));
        for (index, regions) in levels.iter().enumerate() {
            if !regions.contains_key(&Bits::default()) {
                report("lacks the outermost region of a level");
            }
            for (prefix, holder) in regions.iter().filter_map(|(prefix, holder)| Some((prefix, holder.as_ref()?))) {
                if owner(&levels[holder.0.index()], prefix).is_none_or(|(owner, _)| *owner != holder.1) {
                    report("has an entry outside its holder's region");
                }
            }
            for (above, boundaries) in levels.iter().enumerate().skip(index + 1) {
                let cuts = |boundary: &Bits| match owner(regions, boundary) {
                    Some((_, Some((level, holder)))) => level.index() == above && holder != boundary,
                    _ => false,
                };
                if boundaries.keys().any(cuts) {
                    report("has an entry that a boundary on its holder's level cuts");
                }
            }
        }
    }
}

/// The region with the longest prefix of `bits`.
fn owner<'r>(regions: &'r Regions, bits: &Bits) -> Option<(&'r Bits, &'r Option<(Level, Bits)>)> {
    let mut wanted = bits.clone();
    loop {
        let (before, holder) = regions.range(..=&wanted).next_back()?;
        if before.encloses(&wanted) {
            return Some((before, holder));
        }
        wanted = wanted.prefix(before.shared_len(&wanted));
    }
}
