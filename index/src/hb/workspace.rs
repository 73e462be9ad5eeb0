//! The nodes that a restructuring touches, decoded. It works on them until none is overfull or underfull, and then writes
//! those that have changed.

use std::collections::{BTreeSet, HashMap};
use std::ops::{Index, IndexMut};

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::{Error, Result};

use super::HbTree;
use super::inner::{self, Entry, Planes};
use super::kd::KdTree;
use crate::node::{Level, NO_FULL_WEIGHT, Packing, Pages, damaged};
use crate::rows::Rows;
use crate::space::Summary;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NodeId(usize);

pub(super) enum Content {
    /// Only its entry has been read.
    Unread,
    Rows(Rows),
    Planes(KdTree<NodeId>),
    Removed,
}

pub(super) struct WorkNode {
    pub level: Level,
    pub content: Content,
    /// Where it is stored, and its box there. A new node has neither.
    stored: Option<(Extent, Summary)>,
    /// Those that have been read.
    pub parents: Vec<NodeId>,
    has_all_parents: bool,
    is_changed: bool,
}

impl WorkNode {
    /// Whether it may have several parents.
    pub fn is_shared(&self) -> bool {
        !self.has_all_parents || self.parents.len() > 1
    }

    /// Its box, unless what is below it has changed.
    pub fn stored_bounds(&self) -> Option<&Summary> {
        self.stored.as_ref().filter(|_| !self.is_changed).map(|(_, bounds)| bounds)
    }
}

pub(super) struct Workspace<'a> {
    pub tree: &'a HbTree,
    pages: &'a mut WriteTransaction,
    nodes: Vec<WorkNode>,
    by_extent: HashMap<Extent, NodeId>,
    pub root: NodeId,
    /// Where the root was, for errors.
    origin: Extent,
    /// The nodes that may be overfull, underfull or without a parent.
    unsettled: BTreeSet<(Level, NodeId)>,
}

impl Index<NodeId> for Workspace<'_> {
    type Output = WorkNode;

    fn index(&self, id: NodeId) -> &WorkNode {
        &self.nodes[id.0]
    }
}

impl IndexMut<NodeId> for Workspace<'_> {
    fn index_mut(&mut self, id: NodeId) -> &mut WorkNode {
        &mut self.nodes[id.0]
    }
}

impl<'a> Workspace<'a> {
    fn new(tree: &'a HbTree, pages: &'a mut WriteTransaction, origin: Extent) -> Self {
        Self {
            tree,
            pages,
            nodes: Vec::new(),
            by_extent: HashMap::new(),
            root: NodeId(0),
            origin,
            unsettled: BTreeSet::new(),
        }
    }

    pub fn open(tree: &'a HbTree, pages: &'a mut WriteTransaction, root: Extent) -> Result<Self> {
        let level = tree.format.read(&Pages::new(pages), root, None)?.level();
        let mut workspace = Self::new(tree, pages, root);
        let bounds = Summary::empty(tree.space.dimensions.len());
        workspace.root = workspace.meet(level, Entry { child: root, is_shared: false, bounds })?;
        Ok(workspace)
    }

    /// A tree of one inner node, however large, above leaves that are stored.
    pub fn above_leaves(
        tree: &'a HbTree,
        pages: &'a mut WriteTransaction,
        planes: KdTree<usize>,
        leaves: Vec<Entry>,
    ) -> Result<Self> {
        let mut workspace = Self::new(tree, pages, leaves[0].child);
        let ids = leaves.into_iter().map(|leaf| workspace.meet(Level::LEAF, leaf)).collect::<Result<Vec<_>>>()?;
        workspace.root = workspace.add_inner(Level::LEAF.above(), planes.rename(&|leaf| ids[leaf]))?;
        Ok(workspace)
    }

    pub fn damaged(&self) -> Error {
        damaged(self.origin, "is the root of an hB-tree whose nodes do not fit together")
    }

    /// The node that an entry leads to.
    fn meet(&mut self, level: Level, Entry { child, is_shared, bounds }: Entry) -> Result<NodeId> {
        let id = *self.by_extent.entry(child).or_insert(NodeId(self.nodes.len()));
        if id.0 == self.nodes.len() {
            self.nodes.push(WorkNode {
                level,
                content: Content::Unread,
                stored: Some((child, bounds)),
                parents: Vec::new(),
                has_all_parents: !is_shared,
                is_changed: false,
            });
        } else if self[id].level != level || self[id].has_all_parents {
            return Err(self.damaged());
        }
        Ok(id)
    }

    pub fn read(&mut self, id: NodeId) -> Result<()> {
        let WorkNode { level, content: Content::Unread, stored: Some((extent, _)), .. } = self[id] else {
            return Ok(());
        };
        let node = self.tree.format.read(&Pages::new(self.pages), extent, Some(level))?;
        if node.is_leaf() {
            self.nodes[id.0].content = Content::Rows(node.decode()?);
            return Ok(());
        }

        let dimensions = self.tree.space.dimensions.len();
        let entries = (0..inner::entry_count(&node)?)
            .map(|slot| inner::entry(&node, slot, dimensions))
            .collect::<Result<Vec<_>>>()?;
        let planes = Planes::of(&node)?.decode()?;
        drop(node);

        let children = entries.into_iter().map(|entry| self.meet(level.below(), entry)).collect::<Result<Vec<_>>>()?;
        children.iter().for_each(|child| self.nodes[child.0].parents.push(id));
        self[id].content = Content::Planes(planes.rename(&|slot| children[slot]));
        Ok(())
    }

    pub fn planes(&self, id: NodeId) -> Result<&KdTree<NodeId>> {
        match &self[id].content {
            Content::Planes(planes) => Ok(planes),
            _ => Err(self.damaged()),
        }
    }

    /// The leaf that a row belongs in, read.
    pub fn leaf_for(&mut self, rows: &Rows, row: usize) -> Result<NodeId> {
        let mut id = self.root;
        loop {
            self.read(id)?;
            if self[id].level == Level::LEAF {
                return Ok(id);
            }
            id = self.planes(id)?.child_for(&self.tree.space, rows, row);
        }
    }

    pub fn add_row(&mut self, rows: &Rows, row: usize) -> Result<()> {
        let leaf = self.leaf_for(rows, row)?;
        let Content::Rows(own) = &mut self[leaf].content else { return Err(self.damaged()) };
        own.extend_range(rows, row..row + 1);
        self.mark_changed(leaf)
    }

    /// Reads every node that may be an ancestor, as its box shows.
    fn find_parents(&mut self, id: NodeId) -> Result<()> {
        let WorkNode { level, stored: Some((_, bounds)), has_all_parents: false, .. } = &self[id] else {
            return Ok(());
        };
        let level = *level;
        let bounds = bounds.clone();

        // Reading a node adds its children to the list, so they are looked at in their turn.
        let mut other = NodeId(0);
        while other.0 < self.nodes.len() {
            if self[other].level > level && self[other].stored.as_ref().is_some_and(|(_, own)| own.covers(&bounds)) {
                self.read(other)?;
            }
            other.0 += 1;
        }
        self[id].has_all_parents = true;
        Ok(())
    }

    /// The node will be settled and written. Its parents are then all known.
    pub fn mark_changed(&mut self, id: NodeId) -> Result<()> {
        self.unsettled.insert((self[id].level, id));
        self.mark_for_writing(id)
    }

    /// A node moves when it is written, so all its ancestors are written too.
    fn mark_for_writing(&mut self, id: NodeId) -> Result<()> {
        if std::mem::replace(&mut self[id].is_changed, true) {
            return Ok(());
        }
        self.read(id)?;
        self.find_parents(id)?;
        self[id].parents.clone().into_iter().try_for_each(|parent| self.mark_for_writing(parent))
    }

    /// A new node, which has no parent yet.
    pub fn add(&mut self, level: Level, content: Content) -> NodeId {
        let id = NodeId(self.nodes.len());
        self.nodes.push(WorkNode {
            level,
            content,
            stored: None,
            parents: Vec::new(),
            has_all_parents: true,
            is_changed: true,
        });
        self.unsettled.insert((level, id));
        id
    }

    pub fn add_inner(&mut self, level: Level, planes: KdTree<NodeId>) -> Result<NodeId> {
        let id = self.add(level, Content::Removed);
        self.set_planes(id, Some(planes))?;
        Ok(id)
    }

    /// Gives an inner node another k-d tree, or removes it, and keeps its children's lists of parents true.
    pub fn set_planes(&mut self, id: NodeId, planes: Option<KdTree<NodeId>>) -> Result<()> {
        self.mark_changed(id)?;
        let new_children = planes.as_ref().map(KdTree::children).unwrap_or_default();
        let old_children =
            match std::mem::replace(&mut self[id].content, planes.map_or(Content::Removed, Content::Planes)) {
                Content::Planes(old) => old.children(),
                _ => Vec::new(),
            };

        old_children.iter().for_each(|child| self[*child].parents.retain(|parent| *parent != id));
        for child in new_children {
            if self[child].parents.last() != Some(&id) {
                self[child].parents.push(id);
            }
        }
        for child in old_children {
            if self[child].parents.is_empty() && self[child].level != Level::LEAF {
                self.unsettled.insert((self[child].level, child));
            }
        }
        Ok(())
    }

    /// Splits, merges or drops a node if it needs that.
    pub fn settle(&mut self, id: NodeId) -> Result<()> {
        if matches!(self[id].content, Content::Removed) {
            return Ok(());
        }
        self.find_parents(id)?;
        let is_root = id == self.root;
        if self[id].parents.is_empty() && !is_root {
            // Its bricks were empty. So is a leaf, and an inner node can only have children that others share.
            return match &self[id].content {
                Content::Rows(rows) if rows.is_empty() => self.dissolve_leaf(id),
                _ if self[id].level == Level::LEAF => Err(self.damaged()),
                _ => self.set_planes(id, None),
            };
        }

        match &self[id].content {
            Content::Rows(rows) => {
                let packing = Packing::new(&self.tree.format.leaf, rows, 0..rows.len());
                match (packing.fits_loosely(), packing.fill().is_under_a_third() && !is_root) {
                    (false, _) => self.split_leaf(id),
                    (true, true) => self.dissolve_leaf(id),
                    (true, false) => Ok(()),
                }
            }
            Content::Planes(planes) => match planes.bricks() {
                // A node that is pruned settles again.
                bricks if bricks > self.tree.max_bricks => {
                    if self.prune(id)? {
                        Ok(())
                    } else {
                        self.split_inner(id)
                    }
                }
                _ if is_root => self.shrink_root(),
                bricks if 3 * bricks < self.tree.max_bricks => self.merge_inner(id),
                _ => Ok(()),
            },
            Content::Unread | Content::Removed => Ok(()),
        }
    }

    /// Returns the new root.
    pub fn finish(mut self) -> Result<Extent> {
        // The highest first, so that a node's parents are sound while it is mended.
        while let Some((_, id)) = self.unsettled.pop_last() {
            self.settle(id)?;
        }

        let mut changed: Vec<_> = (0..self.nodes.len()).map(NodeId).filter(|id| self[*id].is_changed).collect();
        changed.sort_by_key(|id| self[*id].level);
        for id in &changed {
            if let Some((extent, _)) = self[*id].stored.take() {
                self.pages.free(extent)?;
            }
        }
        for id in changed {
            self[id].stored = self.write(id)?;
        }
        self[self.root].stored.as_ref().map(|(extent, _)| *extent).ok_or_else(|| self.damaged())
    }

    /// Its children have been written.
    fn write(&mut self, id: NodeId) -> Result<Option<(Extent, Summary)>> {
        let HbTree { format, space, .. } = self.tree;
        let level = self[id].level;
        let (rows, bounds) = match std::mem::replace(&mut self[id].content, Content::Unread) {
            Content::Rows(rows) => {
                let bounds = Summary::of_rows(space, &rows, 0..rows.len());
                (rows, bounds)
            }
            Content::Planes(planes) => {
                let mut children = planes.children();
                children.sort_unstable();
                children.dedup();
                let entries = children.iter().map(|child| self.entry_for(*child)).collect::<Result<Vec<_>>>()?;

                let mut bounds = Summary::empty(space.dimensions.len());
                entries.iter().for_each(|entry| bounds.include(&entry.bounds));
                (
                    inner::encode(&format.inner, &planes, &entries, |child| {
                        children.partition_point(|own| *own < child)
                    }),
                    bounds,
                )
            }
            Content::Unread | Content::Removed => return Ok(None),
        };
        Ok(Some((
            Packing::new(format.of(level), &rows, 0..rows.len()).write(self.pages, level, NO_FULL_WEIGHT)?,
            bounds,
        )))
    }

    fn entry_for(&self, id: NodeId) -> Result<Entry> {
        let node = &self[id];
        let (child, bounds) = node.stored.clone().ok_or_else(|| self.damaged())?;
        Ok(Entry { child, is_shared: node.is_shared(), bounds })
    }
}
