//! The part of a tree that is being restructured, decoded into memory.
//!
//! Splits, merges and demotions move entries between nodes and set each other off. They run here from a work list until
//! no node is over- or underfull; then the changed nodes are written once, bottom up, with fresh boxes and counts.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::{Error, Result};

use super::BvTree;
use super::entry::{self, Entry};
use crate::node::{Level, NO_FULL_WEIGHT, Packing, Pages, damaged};
use crate::rows::Rows;
use crate::space::{Bits, Space, Summary};

/// A position in [`Workspace::nodes`].
pub(super) type NodeId = usize;

/// Where an entry's node is. One is loaded only when an operation reaches it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Link {
    Stored(Extent),
    Loaded(NodeId),
}

impl From<Extent> for Link {
    fn from(extent: Extent) -> Self {
        Self::Stored(extent)
    }
}

#[derive(Default)]
pub(super) struct WorkNode {
    pub level: Level,
    pub prefix: Bits,
    /// `None` for the root, and for a node that is between holders or gone.
    pub holder: Option<NodeId>,
    pub entries: Vec<Entry<Link>>,
    pub rows: Rows,
    /// Those of a leaf's rows, kept from one split for the next; or else none.
    pub heads: Vec<u64>,
    /// Where it was loaded from. `None` for a new node.
    stored: Option<Extent>,
    is_changed: bool,
}

impl WorkNode {
    pub fn new(level: Level, prefix: Bits) -> Self {
        Self { level, prefix, ..Self::default() }
    }

    /// Makes sure that a leaf has its `heads`.
    pub fn compute_heads(&mut self, space: &Space) {
        if self.heads.is_empty() {
            self.heads = space.heads_of(&self.rows);
        }
        debug_assert_eq!(self.heads.len(), self.rows.len());
    }

    pub fn primaries(&self) -> impl Iterator<Item = &Entry<Link>> {
        self.entries.iter().filter(|entry| !entry.is_guard_in(self.level))
    }
}

pub(super) struct Workspace<'a> {
    pub tree: &'a BvTree,
    pub pages: &'a mut WriteTransaction,
    pub nodes: Vec<WorkNode>,
    pub root: NodeId,
    opened_at: Extent,
    /// Changed nodes that have not been looked at since.
    unsettled: Vec<NodeId>,
}

impl<'a> Workspace<'a> {
    pub fn open(tree: &'a BvTree, pages: &'a mut WriteTransaction, root: Extent) -> Result<Self> {
        let mut workspace = Self { tree, pages, nodes: Vec::new(), root: 0, opened_at: root, unsettled: Vec::new() };
        workspace.load(root, None, Bits::default())?;
        Ok(workspace)
    }

    fn load(&mut self, extent: Extent, level: Option<Level>, prefix: Bits) -> Result<NodeId> {
        let stored = self.tree.format.read(&Pages::new(self.pages), extent, level)?;
        let mut node = WorkNode { stored: Some(extent), ..WorkNode::new(stored.level(), prefix) };
        if node.level == Level::LEAF {
            node.rows = stored.decode()?;
        } else {
            node.entries = entry::decode(&stored, self.tree.space.dimensions.len())?;
        }
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    /// The node of the entry in `slot` of `holder`.
    pub fn child(&mut self, holder: NodeId, slot: usize) -> Result<NodeId> {
        let entry = &self.nodes[holder].entries[slot];
        let child = match entry.child {
            Link::Loaded(child) => return Ok(child),
            Link::Stored(extent) => self.load(extent, Some(entry.level), entry.prefix.clone())?,
        };
        self.nodes[child].holder = Some(holder);
        self.nodes[holder].entries[slot].child = Link::Loaded(child);
        Ok(child)
    }

    /// The error for regions that break the tree's rules.
    pub fn damaged(&self) -> Error {
        damaged(self.opened_at, "is the root of a BV-tree whose regions do not fit together")
    }

    /// One step of a descent: the owner of `bits` on `level`, which is just below the last of the `visited` nodes. Its
    /// entry may be a guard in any of them.
    pub fn next_owner(&mut self, visited: &[NodeId], level: Level, bits: &Bits) -> Result<NodeId> {
        let mut best = None;
        let mut best_len = 0;
        for &holder in visited {
            for (slot, entry) in self.nodes[holder].entries.iter().enumerate() {
                if entry.level == level && entry.prefix.len() >= best_len && entry.prefix.encloses(bits) {
                    best = Some((holder, slot));
                    best_len = entry.prefix.len();
                }
            }
        }

        let (holder, slot) = best.ok_or_else(|| self.damaged())?;
        self.child(holder, slot)
    }

    /// The slot of an entry that `holder` has in any sound tree.
    pub fn slot_where(&self, holder: NodeId, is_wanted: impl Fn(&Entry<Link>) -> bool) -> Result<usize> {
        self.nodes[holder].entries.iter().position(is_wanted).ok_or_else(|| self.damaged())
    }

    /// The region of `level` with the longest prefix of `bits`.
    pub fn owner(&mut self, level: Level, bits: &Bits) -> Result<NodeId> {
        self.descend(level, bits, &mut Vec::new())
    }

    /// As `owner`, and adds the owners on the levels above to `visited`, which is empty.
    pub fn descend(&mut self, level: Level, bits: &Bits, visited: &mut Vec<NodeId>) -> Result<NodeId> {
        let mut node = self.root;
        while self.nodes[node].level > level {
            visited.push(node);
            node = self.next_owner(visited, self.nodes[node].level.below(), bits)?;
        }
        Ok(node)
    }

    /// Has the node written in the end, and puts it on the work list.
    pub fn mark_changed(&mut self, node: NodeId) {
        self.nodes[node].is_changed = true;
        if !self.unsettled.contains(&node) {
            self.unsettled.push(node);
        }
    }

    pub fn put(&mut self, holder: NodeId, entry: Entry<Link>) {
        if let Link::Loaded(child) = entry.child {
            self.nodes[child].holder = Some(holder);
        }
        self.nodes[holder].entries.push(entry);
        self.mark_changed(holder);
    }

    /// Takes an entry out of its holder. The last entry moves into its slot.
    pub fn take(&mut self, holder: NodeId, slot: usize) -> Entry<Link> {
        self.mark_changed(holder);
        let entry = self.nodes[holder].entries.swap_remove(slot);
        if let Link::Loaded(child) = entry.child {
            self.nodes[child].holder = None;
        }
        entry
    }

    /// Takes a loaded node's entry out of its holder, and returns the holder too.
    pub fn detach(&mut self, node: NodeId) -> Result<(NodeId, Entry<Link>)> {
        let holder = self.nodes[node].holder.ok_or_else(|| self.damaged())?;
        let slot = self.slot_where(holder, |entry| entry.child == Link::Loaded(node))?;
        Ok((holder, self.take(holder, slot)))
    }

    /// Adds a new node, and returns its entry. The summary is filled in when the node is written.
    pub fn add(&mut self, node: WorkNode) -> (NodeId, Entry<Link>) {
        let id = self.nodes.len();
        let entry = Entry {
            level: node.level,
            prefix: node.prefix.clone(),
            child: Link::Loaded(id),
            summary: Summary::default(),
        };
        self.nodes.push(node);
        self.mark_changed(id);
        (id, entry)
    }

    /// Frees the pages of a node that has left the tree.
    pub fn discard(&mut self, node: NodeId) -> Result<()> {
        if let Some(extent) = self.nodes[node].stored.take() {
            self.pages.free(extent)?;
        }
        Ok(())
    }

    /// Puts a new root above the present one.
    pub fn grow_root(&mut self) -> NodeId {
        let old = self.root;
        let level = self.nodes[old].level;
        (self.root, _) = self.add(WorkNode::new(level.above(), Bits::default()));

        // The old root had no entry. Writing it again is what gives the new one a summary.
        self.nodes[old].is_changed = true;
        let entry = Entry { level, prefix: Bits::default(), child: Link::Loaded(old), summary: Summary::default() };
        self.put(self.root, entry);
        self.root
    }

    /// Restructures until no changed node is over- or underfull, or holds a guard that could be lower.
    pub fn settle(&mut self) -> Result<()> {
        // Sound trees settle in tens of steps. Damaged ones might never.
        const MAX_STEPS: usize = 100_000;
        for _ in 0..MAX_STEPS {
            let Some(id) = self.unsettled.pop() else { return Ok(()) };
            // A node may have been merged away since it was listed.
            if id == self.root || self.nodes[id].holder.is_some() {
                self.settle_node(id)?;
            }
        }
        Err(self.damaged())
    }

    fn settle_node(&mut self, id: NodeId) -> Result<()> {
        let node = &self.nodes[id];
        if node.level == Level::LEAF {
            let packing = Packing::new(&self.tree.format.leaf, &node.rows, 0..node.rows.len());
            if packing.fill().is_under_a_third() && !node.prefix.is_empty() {
                return self.merge(id);
            }
            return if packing.fits() { Ok(()) } else { self.split_leaf(id) };
        }

        self.demote(id)?;
        let primaries = self.nodes[id].primaries().count();
        if primaries > self.tree.max_primaries {
            self.split_inner(id)
        } else if 3 * primaries < self.tree.max_primaries && !self.nodes[id].prefix.is_empty() {
            self.merge(id)
        } else if id == self.root && primaries == 1 {
            self.shrink_root()
        } else {
            Ok(())
        }
    }

    /// Settles, writes what changed, and returns the new root.
    pub fn finish(mut self) -> Result<Extent> {
        self.flush()
    }

    /// As `finish`, but the workspace stays open, with only the root loaded.
    pub fn flush(&mut self) -> Result<Extent> {
        self.settle()?;
        let (root, _) = self.write(self.root)?;
        debug_assert!(self.unsettled.is_empty(), "the work list would outlive the nodes that it names");
        self.nodes.clear();
        self.root = self.load(root, None, Bits::default())?;
        Ok(root)
    }

    /// Writes a node if it or anything below it changed. Returns where it is, and its summary if it was written.
    fn write(&mut self, id: NodeId) -> Result<(Extent, Option<Summary>)> {
        let mut node = std::mem::take(&mut self.nodes[id]);
        let summary = if node.level == Level::LEAF {
            Summary::of_rows(&self.tree.space, &node.rows, 0..node.rows.len())
        } else {
            self.write_children(&mut node)?
        };

        match node.stored {
            Some(extent) if !node.is_changed => return Ok((extent, None)),
            Some(extent) => self.pages.free(extent)?,
            None => {}
        }
        let packing = Packing::new(self.tree.format.of(node.level), &node.rows, 0..node.rows.len());
        Ok((packing.write(self.pages, node.level, NO_FULL_WEIGHT)?, Some(summary)))
    }

    /// Writes what changed below an inner node, and encodes its entries as its `rows`. Returns their union.
    fn write_children(&mut self, node: &mut WorkNode) -> Result<Summary> {
        // In key order, a scan meets neighbouring leaves one after another.
        node.entries.sort_unstable_by(|a, b| a.prefix.cmp(&b.prefix));
        node.rows = self.tree.format.inner.empty_rows();

        let mut summary = Summary::empty(self.tree.space.dimensions.len());
        for entry in &node.entries {
            let (child, written) = match entry.child {
                Link::Stored(extent) => (extent, None),
                Link::Loaded(child) => self.write(child)?,
            };
            let below = written.as_ref().unwrap_or(&entry.summary);
            entry::push(&mut node.rows, entry.level, &entry.prefix, child, below);
            summary.include(below);
            node.is_changed |= written.is_some();
        }
        Ok(summary)
    }
}
