//! The BV-tree (Freeston, SIGMOD 1995): a B-tree for many dimensions.
//!
//! Every row has a unique bit string, its *key* (`key`). A *region* is a key prefix, so two regions are nested or
//! disjoint. Each level has its own regions, one node each, always including the empty prefix, the *outermost*. On each
//! level a key is *owned* by the region with its longest matching prefix.
//!
//! A node's entry lives in one node above, its *holder*. In a node of level m, entries of level m-1 are *primary* and
//! lower ones are *guards*: regions that a boundary of a higher level cuts, which are moved up instead of being split.
//! That is why a split never cascades down, and why every node stays a third full whatever the data.
//!
//! **The invariant:** an entry's holder owns, on its own level, everything that the entry owns. So one descent that
//! remembers the best match per level finds a key's owner, reading one node per level (`descend`). Searches by value
//! ignore prefixes and follow the entries' boxes (`search`, `nearest`).

mod bits;
mod bulk;
mod check;
mod demote;
mod descend;
mod edit;
mod entry;
mod key;
mod merge;
mod nearest;
mod order;
mod scale;
mod search;
mod split;
mod workspace;

use std::sync::atomic::{AtomicU64, Ordering};

use bvdb_types::{Result, bail};

pub use self::check::Region;
use self::key::Space;
pub use self::key::{Axis, MAX_DIMENSIONS};
pub use self::nearest::{BoxLanes, Metric, NearestCursor};
pub use self::scale::Scales;
pub(crate) use self::search::BoxQuery;
use crate::node::{LaneSpec, Shape, Tag};
use crate::spool::Spool;
use crate::tree::{FanOut, Shapes};

/// The lane of every leaf that holds the row id.
const ROW_ID: usize = 0;

#[derive(Debug)]
pub(crate) struct BvTree {
    pub shapes: Shapes,
    pub space: Space,
    /// The most primary entries in a node; a multiple of three. Guards never force a split: the node grows instead.
    max_primaries: usize,
    pub restructurings: Restructurings,
}

/// Counts of the changes of shape, by which tests know that each kind occurred.
#[derive(Debug, Default)]
pub struct Restructurings {
    pub splits: AtomicU64,
    pub promotions: AtomicU64,
    pub demotions: AtomicU64,
    pub merges: AtomicU64,
}

fn count(counter: &AtomicU64) {
    counter.fetch_add(1, Ordering::Relaxed);
}

impl BvTree {
    pub fn new(lanes: Vec<LaneSpec>, axes: Vec<Axis>, scales: Option<Scales>, fan_out: FanOut) -> Result<Self> {
        let dimensions = axes.iter().flat_map(|axis| axis.lanes()).count();
        if !(1..=MAX_DIMENSIONS).contains(&dimensions) {
            bail!(LimitExceeded, "a bvtree has 1 to {MAX_DIMENSIONS} dimensions, and this one would have {dimensions}");
        }
        let space = Space::new(&lanes, axes, scales)?;
        let (inner, entries_per_node) = entry::shape(space.dimensions.len());
        let shapes = Shapes::new(Shape::for_rows(Tag::BvTree, lanes, fan_out.leaf_rows), inner);
        let max_primaries = entries_per_node.min(fan_out.inner_entries) / 3 * 3;
        Ok(Self { shapes, space, max_primaries, restructurings: Restructurings::default() })
    }

    pub fn learn(&self, rows: &mut Spool) -> Result<Scales> {
        let lanes: Vec<_> = self.space.axes.iter().map(|axis| axis.start()).collect();
        Ok(Scales::learn(&self.space.axes, &rows.sample(&lanes)?))
    }
}
