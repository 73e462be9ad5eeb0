//! A walk over a whole tree that measures it, and can prove it sound.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering};

use bvdb_storage::{Extent, PAGE_SIZE};
use bvdb_types::{ErrorKind, Interrupt, Result};

use crate::node::{Level, Node, Pages, Root, TreeFormat, damaged};
use crate::rows::LaneId;

/// More faults than this would say nothing new.
const MAX_FAULTS: usize = 100;

#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics {
    pub rows: u64,
    pub height: u32,
    pub leaves: u64,
    pub guards: u64,
    /// Nodes that have several parents.
    pub shared_nodes: u64,
    /// Of all nodes but the outermost of each level; 1 if there are no others.
    pub min_fill: f64,
    /// Of the leaves.
    pub avg_fill: f64,
    pub size_bytes: u64,
}

/// What a walk over a tree found.
#[derive(Debug, Default)]
pub struct Inspection {
    pub statistics: Statistics,
    /// Every extent that the tree holds.
    pub extents: Vec<Extent>,
    pub faults: Vec<String>,
}

/// A node as a picture of the tree shows it.
#[derive(Clone, Debug)]
pub struct Region {
    pub level: u8,
    pub is_guard: bool,
    pub rows: u64,
    /// Per dimension: its lane, and the least and greatest word in it. `None` for strings, and where all are NULL.
    pub bounds: Vec<(LaneId, Option<[u64; 2]>)>,
}

/// Counts of the changes to a tree's structure, by which tests know that each kind occurred.
#[derive(Debug, Default)]
pub struct Restructurings {
    pub splits: AtomicU64,
    pub promotions: AtomicU64,
    pub demotions: AtomicU64,
    pub merges: AtomicU64,
    /// Of leaves, by more than one plane.
    pub corner_splits: AtomicU64,
}

pub(crate) fn increment(counter: &AtomicU64) {
    counter.fetch_add(1, Ordering::Relaxed);
}

/// The state of the walk, which each access method drives in its own way.
pub(crate) struct Inspector<'a> {
    pub pages: &'a Pages<'a>,
    /// Whether to check the rows too, and not only measure the nodes.
    pub is_thorough: bool,
    format: &'a TreeFormat,
    interrupt: &'a Interrupt,
    seen: HashSet<Extent>,
    found: Inspection,
}

impl<'a> Inspector<'a> {
    /// `pages` should be [uncounted](Pages::uncounted), since an inspection is no query's work.
    pub fn new(pages: &'a Pages<'a>, format: &'a TreeFormat, is_thorough: bool, interrupt: &'a Interrupt) -> Self {
        let mut found = Inspection::default();
        found.statistics.min_fill = 1.0;
        Self { pages, is_thorough, format, interrupt, seen: HashSet::new(), found }
    }

    pub fn finish(mut self, root: Root) -> Inspection {
        let Inspection { statistics, extents, faults } = &mut self.found;
        // After another fault some rows were not reached, so the totals are bound to differ.
        if statistics.rows != root.rows && faults.is_empty() {
            faults.push(format!("the tree has {} rows, but its root records {}", statistics.rows, root.rows));
        }

        // Until now this was the sum of the leaves' fills.
        statistics.avg_fill /= statistics.leaves.max(1) as f64;
        statistics.size_bytes = extents.iter().map(|extent| (extent.pages() * PAGE_SIZE) as u64).sum();
        self.found
    }

    /// Reads a node and counts it, but not its rows. It may be of another format than the tree's own.
    pub fn open_as<'f>(&mut self, format: &'f TreeFormat, extent: Extent, level: Option<Level>) -> Result<Node<'f>>
    where
        'a: 'f,
    {
        self.interrupt.check()?;
        if !self.seen.insert(extent) {
            return Err(damaged(extent, "has two parents"));
        }
        self.found.extents.push(extent);

        let node = format.read(self.pages, extent, level)?;
        self.require(node.is_well_laid_out()?, &node, "has lanes that overlap");
        let statistics = &mut self.found.statistics;
        statistics.height = statistics.height.max(u32::from(node.level().0) + 1);
        Ok(node)
    }

    /// Reads a node and counts it, with its rows and long values.
    pub fn open(&mut self, extent: Extent, level: Option<Level>) -> Result<Node<'a>> {
        let node = self.open_as(self.format, extent, level)?;
        if !node.is_leaf() {
            return Ok(node);
        }

        self.found.statistics.rows += node.len() as u64;
        self.format.long_values(&node, 0..node.len(), &mut self.found.extents)?;
        if self.is_thorough {
            let weight = (0..node.len()).map(|row| node.weight_of(row)).sum::<Result<usize>>()?;
            self.require(weight == node.weight(), &node, "records the wrong weight");
        }
        Ok(node)
    }

    pub fn note_fill(&mut self, node: &Node<'_>, fill: f64, is_outermost: bool) {
        let statistics = &mut self.found.statistics;
        if node.is_leaf() {
            statistics.leaves += 1;
            statistics.avg_fill += fill;
        }
        if !is_outermost {
            statistics.min_fill = statistics.min_fill.min(fill);
        }
    }

    pub fn note_guard(&mut self) {
        self.found.statistics.guards += 1;
    }

    pub fn note_shared_node(&mut self) {
        self.found.statistics.shared_nodes += 1;
    }

    pub fn has_faults(&self) -> bool {
        !self.found.faults.is_empty()
    }

    pub fn require(&mut self, holds: bool, node: &Node<'_>, fault: &str) {
        if !holds {
            self.report(format!("page {} {fault}", node.extent().first_page()));
        }
    }

    pub fn report(&mut self, fault: String) {
        if self.found.faults.len() < MAX_FAULTS && self.found.faults.last() != Some(&fault) {
            self.found.faults.push(fault);
        }
    }

    /// Turns damage into a fault, so that the walk goes on to the other subtrees.
    pub fn tolerate<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if error.kind() == ErrorKind::Corrupt => {
                self.report(error.message().to_owned());
                Ok(None)
            }
            other => other.map(Some),
        }
    }
}
