//! A walk over a whole tree that measures it, and can prove it sound.

use std::collections::HashSet;

use bvdb_storage::{Extent, PAGE_SIZE};
use bvdb_types::{ErrorKind, Interrupt, Result};

use crate::node::{Level, Node};
use crate::tree::{Method, Pages, Root, Shapes, Tree};

/// More faults than this would say nothing new.
const MAX_FAULTS: usize = 100;

#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics {
    pub rows: u64,
    pub height: u32,
    pub leaves: u64,
    pub guards: u64,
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

/// The state of the walk, which each access method drives in its own way.
pub(crate) struct Inspector<'a> {
    pub pages: &'a Pages<'a>,
    /// Whether to check the rows too, and not only measure the nodes.
    pub is_thorough: bool,
    shapes: &'a Shapes,
    interrupt: &'a Interrupt,
    seen: HashSet<Extent>,
    found: Inspection,
}

impl Tree {
    /// Measures the tree and, if `is_thorough`, checks every rule that it must keep.
    pub fn inspect(
        &self,
        pages: &Pages<'_>,
        root: Root,
        is_thorough: bool,
        interrupt: &Interrupt,
    ) -> Result<Inspection> {
        let pages = &pages.uncounted();
        let mut found = Inspection::default();
        found.statistics.min_fill = 1.0;
        let mut inspector =
            Inspector { pages, is_thorough, shapes: self.shapes(), interrupt, seen: HashSet::new(), found };
        if let Some(extent) = root.extent {
            let walk = match &self.0 {
                Method::BTree(tree) => tree.inspect(&mut inspector, extent),
                Method::BvTree(tree) => tree.inspect(&mut inspector, extent),
            };
            inspector.tolerate(walk)?;
        }
        let Inspection { statistics, extents, faults } = &mut inspector.found;
        if statistics.rows != root.rows && faults.is_empty() {
            faults.push(format!("the tree has {} rows, but its root records {}", statistics.rows, root.rows));
        }
        statistics.avg_fill /= statistics.leaves.max(1) as f64;
        statistics.size_bytes = extents.iter().map(|extent| (extent.pages() * PAGE_SIZE) as u64).sum();
        Ok(inspector.found)
    }
}

impl<'a> Inspector<'a> {
    /// Reads a node and counts it, with its rows and long values.
    pub fn open(&mut self, extent: Extent, level: Option<Level>) -> Result<Node<'a>> {
        self.interrupt.check()?;
        if !self.seen.insert(extent) {
            return Err(crate::node::damaged(extent, "has two parents"));
        }
        self.found.extents.push(extent);
        let node = self.shapes.read(self.pages, extent, level)?;
        self.require(node.is_well_laid_out()?, &node, "has lanes that overlap");
        let statistics = &mut self.found.statistics;
        statistics.height = statistics.height.max(u32::from(node.level().0) + 1);
        if node.level() == Level::LEAF {
            statistics.rows += node.len() as u64;
            statistics.leaves += 1;
            statistics.avg_fill += node.fill();
            self.shapes.long_values(&node, 0..node.len(), &mut self.found.extents)?;
            if self.is_thorough {
                let weight = (0..node.len()).map(|row| node.weight_of(row)).sum::<Result<usize>>()?;
                self.require(weight == node.weight(), &node, "records the wrong weight");
            }
        }
        Ok(node)
    }

    /// Notes the fill of a node that is not the outermost of its level.
    pub fn note_fill(&mut self, fill: f64) {
        self.found.statistics.min_fill = self.found.statistics.min_fill.min(fill);
    }

    pub fn note_guard(&mut self) {
        self.found.statistics.guards += 1;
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
