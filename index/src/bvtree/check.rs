//! The BV-tree's integrity check.
//!
//! It proves that every level has its outermost region and no prefix twice; that every holder owns all that its entries
//! own; that every row is found by its key; that boxes cover, and counts equal, what lies below; and that every node
//! but the outermost of its level is a third full.

use std::collections::BTreeMap;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::{BvTree, entry};
use crate::inspect::Inspector;
use crate::node::{Level, NO_FULL_WEIGHT, Node};
use crate::space::{Bits, Summary};

/// The node that holds a region's entry.
#[derive(Clone)]
struct Holder {
    level: Level,
    prefix: Bits,
}

/// The prefixes of one level, each with its holder. Only the root has none.
type Regions = BTreeMap<Bits, Option<Holder>>;

struct Checker<'w, 'a> {
    tree: &'w BvTree,
    inspector: &'w mut Inspector<'a>,
    root: Extent,
    levels: Vec<Regions>,
}

impl BvTree {
    pub(super) fn check(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        let mut checker = Checker { tree: self, inspector, root, levels: Vec::new() };
        checker.visit(root, None, &Bits::default(), None)?;
        if checker.inspector.is_thorough {
            checker.check_regions();
        }
        Ok(())
    }
}

impl Checker<'_, '_> {
    /// Checks a subtree, and returns what is really in it.
    fn visit(
        &mut self,
        extent: Extent,
        level: Option<Level>,
        prefix: &Bits,
        holder: Option<Holder>,
    ) -> Result<Summary> {
        let node = self.inspector.open(extent, level)?;
        let level = node.level().index();
        self.levels.resize_with(self.levels.len().max(level + 1), Regions::new);
        let is_new = self.levels[level].insert(prefix.clone(), holder).is_none();
        self.inspector.require(is_new, &node, "has the same region as another node");

        let (fill, summary) = if node.is_leaf() { self.visit_leaf(&node)? } else { self.visit_inner(&node, prefix)? };
        // The outermost region has nothing to merge into, and is exempt as a B-tree's root is.
        self.inspector.note_fill(&node, fill, prefix.is_empty());
        if !prefix.is_empty() {
            // Format version 1 kept a leaf a third full by weight.
            let is_full_by_weight = node.full_weight() != NO_FULL_WEIGHT && !node.is_underfull();
            self.inspector.require(fill > 0.333 || is_full_by_weight, &node, "is less than a third full");
        }
        Ok(summary)
    }

    /// Returns the leaf's fill, and what is in it.
    fn visit_leaf(&mut self, leaf: &Node<'_>) -> Result<(f64, Summary)> {
        let tree = self.tree;
        let fill = leaf.fill(&tree.format.leaf)?.share();
        if !self.inspector.is_thorough {
            // An empty box, which every entry covers.
            let summary = Summary { rows: leaf.len() as u64, ..Summary::empty(tree.space.dimensions.len()) };
            return Ok((fill, summary));
        }

        let rows = leaf.decode()?;
        for row in 0..rows.len() {
            let found = tree.find_row(self.inspector.pages, self.root, &rows, row)?;
            let is_found = found.is_some_and(|(node, slot)| node.extent() == leaf.extent() && slot == row);
            self.inspector.require(is_found, leaf, "has a row that its key does not lead to");
        }
        Ok((fill, Summary::of_rows(&tree.space, &rows, 0..rows.len())))
    }

    /// Returns the node's fill, and the union of its entries.
    fn visit_inner(&mut self, node: &Node<'_>, prefix: &Bits) -> Result<(f64, Summary)> {
        let dimensions = self.tree.space.dimensions.len();
        let holder = Holder { level: node.level(), prefix: prefix.clone() };
        let mut summary = Summary::empty(dimensions);
        let mut primaries = 0;

        for entry in entry::decode::<Extent>(node, dimensions)? {
            if entry.is_guard_in(node.level()) {
                self.inspector.note_guard();
            } else {
                primaries += 1;
            }

            // A damaged child has been reported once. Taking its entry on trust spares further reports here.
            let outcome = self.visit(entry.child, Some(entry.level), &entry.prefix, Some(holder.clone()));
            let below = self.inspector.tolerate(outcome)?.unwrap_or_else(|| entry.summary.clone());
            let is_counted = entry.summary.rows == below.rows;
            self.inspector.require(entry.summary.covers(&below), node, "has a box that does not cover its child");
            self.inspector.require(is_counted, node, "records the wrong number of rows for a child");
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

        for (level, regions) in levels.iter().enumerate() {
            if !regions.contains_key(&Bits::default()) {
                report("lacks the outermost region of a level");
            }

            for (prefix, holder) in regions {
                let Some(holder) = holder else { continue };
                if owner(&levels[holder.level.index()], prefix).is_none_or(|(owner, _)| *owner != holder.prefix) {
                    report("has an entry outside its holder's region");
                }
            }

            for (higher_level, boundaries) in levels.iter().enumerate().skip(level + 1) {
                let cuts = |boundary: &Bits| match owner(regions, boundary) {
                    Some((_, Some(holder))) => holder.level.index() == higher_level && holder.prefix != *boundary,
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
fn owner<'r>(regions: &'r Regions, bits: &Bits) -> Option<(&'r Bits, &'r Option<Holder>)> {
    let mut wanted = bits.clone();
    loop {
        let (before, holder) = regions.range(..=&wanted).next_back()?;
        if before.encloses(&wanted) {
            return Some((before, holder));
        }
        // The owner comes before `before`, so it is a prefix of what the two share.
        wanted = wanted.prefix(before.shared_len(&wanted));
    }
}
