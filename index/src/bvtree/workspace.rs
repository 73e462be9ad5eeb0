//! The part of a tree that is being reshaped, decoded into memory.
//!
//! Splits, merges and demotions move entries between nodes and set each other off. They run here from a work list until
//! no node is over- or underfull; then the changed nodes are written once, bottom up, with fresh boxes and counts.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::{Error, Result};

use super::BvTree;
use super::bits::Bits;
use super::entry::{self, Entry, Summary};
use crate::node::{Level, Packing, damaged};
use crate::rows::Rows;
use crate::tree::Pages;

/// A place in [`Workspace::nodes`].
pub(super) type NodeId = usize;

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
    /// For a leaf; see [`Packing::write`].
    pub weight_ceiling: usize,
    stored: Option<Extent>,
    is_changed: bool,
}

impl WorkNode {
    pub fn new(level: Level, prefix: Bits) -> Self {
        Self { level, prefix, ..Self::default() }
    }

    pub fn primaries(&self) -> impl Iterator<Item = &Entry<Link>> {
        self.entries.iter().filter(|entry| entry.level.above() == self.level)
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
        let stored = self.tree.shapes.read(&Pages::new(self.pages), extent, level)?;
        let mut node = WorkNode { stored: Some(extent), ..WorkNode::new(stored.level(), prefix) };
        if node.level == Level::LEAF {
            (node.rows, node.weight_ceiling) = (stored.decode()?, stored.full_weight());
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
    pub fn broken(&self) -> Error {
        damaged(self.opened_at, "is the root of a BV-tree whose regions do not fit together")
    }

    /// One step of a descent: the owner of `bits` on the level below the last of the `visited` nodes.
    pub fn next_owner(&mut self, visited: &[NodeId], level: Level, bits: &Bits) -> Result<NodeId> {
        let entries = visited
            .iter()
            .flat_map(|id| self.nodes[*id].entries.iter().enumerate().map(move |(slot, entry)| (*id, slot, entry)));
        let matching = entries.filter(|(_, _, entry)| entry.level == level && entry.prefix.encloses(bits));
        let (holder, slot, _) = matching.max_by_key(|(_, _, entry)| entry.prefix.len()).ok_or_else(|| self.broken())?;
        self.child(holder, slot)
    }

    /// The region of `level` with the longest prefix of `bits`.
    pub fn owner(&mut self, level: Level, bits: &Bits) -> Result<NodeId> {
        let (mut node, mut visited) = (self.root, Vec::new());
        while self.nodes[node].level > level {
            visited.push(node);
            node = self.next_owner(&visited, self.nodes[node].level.below(), bits)?;
        }
        Ok(node)
    }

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
        let holder = self.nodes[node].holder.ok_or_else(|| self.broken())?;
        let slot = self.nodes[holder].entries.iter().position(|entry| entry.child == Link::Loaded(node));
        Ok((holder, self.take(holder, slot.ok_or_else(|| self.broken())?)))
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
        self.nodes[node].stored.take().map_or(Ok(()), |extent| self.pages.free(extent))
    }

    /// Puts a new root above the present one.
    pub fn grow_root(&mut self) -> NodeId {
        let (old, level) = (self.root, self.nodes[self.root].level);
        (self.root, _) = self.add(WorkNode::new(level.above(), Bits::default()));
        self.nodes[old].is_changed = true;
        self.put(
            self.root,
            Entry { level, prefix: Bits::default(), child: Link::Loaded(old), summary: Summary::default() },
        );
        self.root
    }

    /// Reshapes until no changed node is over- or underfull, or holds a guard that could be lower.
    pub fn settle(&mut self) -> Result<()> {
        // Sound trees settle in tens of steps. Damaged ones might never.
        const MAX_STEPS: usize = 100_000;
        for _ in 0..MAX_STEPS {
            let Some(id) = self.unsettled.pop() else { return Ok(()) };
            if id == self.root || self.nodes[id].holder.is_some() {
                self.settle_node(id)?;
            }
        }
        Err(self.broken())
    }

    fn settle_node(&mut self, id: NodeId) -> Result<()> {
        let node = &self.nodes[id];
        if node.level == Level::LEAF {
            let fits = Packing::new(&self.tree.shapes.leaf, &node.rows, 0..node.rows.len()).fits();
            return if fits { Ok(()) } else { self.split_leaf(id) };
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
        self.nodes.clear();
        self.root = self.load(root, None, Bits::default())?;
        Ok(root)
    }

    /// Writes a node if it or anything below it changed. Returns where it is, and its summary if it was written.
    fn write(&mut self, id: NodeId) -> Result<(Extent, Option<Summary>)> {
        let WorkNode { level, mut entries, mut rows, weight_ceiling, stored, mut is_changed, .. } =
            std::mem::take(&mut self.nodes[id]);
        let (shape, space) = (self.tree.shapes.of(level), &self.tree.space);
        let mut summary = Summary::empty(space.dimensions.len());
        if level == Level::LEAF {
            summary = Summary::of_rows(space, &rows, 0..rows.len());
        } else {
            // In key order, a scan meets neighbouring leaves one after another.
            entries.sort_unstable_by(|a, b| a.prefix.cmp(&b.prefix));
            rows = shape.empty_rows();
        }
        for entry in &entries {
            let (child, written) = match entry.child {
                Link::Stored(extent) => (extent, None),
                Link::Loaded(child) => self.write(child)?,
            };
            let below = written.as_ref().unwrap_or(&entry.summary);
            entry::push(&mut rows, entry.level, &entry.prefix, child, below);
            summary.include(below);
            is_changed |= written.is_some();
        }
        match stored {
            Some(extent) if !is_changed => return Ok((extent, None)),
            Some(extent) => self.pages.free(extent)?,
            None => {}
        }
        Ok((Packing::new(shape, &rows, 0..rows.len()).write(self.pages, level, weight_ceiling)?, Some(summary)))
    }
}
