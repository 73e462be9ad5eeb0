//! Moving rows to the keys that new scales give them, a few leaves at a time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::workspace::{NodeId, Workspace};
use super::{BvTree, entry};
use crate::inspect::Restructurings;
use crate::method::{Learned, Migration};
use crate::node::{Level, Pages, TreeFormat};
use crate::rows::Rows;
use crate::space::Bits;

/// This bounds the pause of one step, to a few milliseconds.
const LEAVES_PER_STEP: usize = 32;

impl BvTree {
    /// Advances the frontier by one step, and returns the new root too.
    pub(super) fn move_rows(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        frontier: &Bits,
    ) -> Result<(Extent, Migration)> {
        let (prefixes, next_frontier) = self.leaves_from(&Pages::new(pages), root, frontier)?;
        let scales = self.space.scales().advanced_to(next_frontier.clone());
        let after = Self {
            format: TreeFormat::new(self.format.leaf.clone(), self.format.inner.clone()),
            space: self.space.with_scales(scales.clone()),
            max_primaries: self.max_primaries,
            restructurings: Restructurings::default(),
        };

        // Once the rows that move are out, all the others have the same keys before and after.
        let mut workspace = Workspace::open(&after, pages, root)?;
        let mut moving = self.format.leaf.empty_rows();
        for prefix in &prefixes {
            let leaf = workspace.owner(Level::LEAF, prefix)?;
            let rows = &mut workspace.nodes[leaf].rows;
            let is_between = prefix >= frontier && next_frontier.as_ref().is_none_or(|next| !prefix.encloses(next));
            if is_between && self.space.is_current(prefix) == Some(true) {
                moving.append(rows);
                rows.clear();
                workspace.mark_changed(leaf);
            } else if self.take_moving_rows(&after, rows, &mut moving) {
                workspace.mark_changed(leaf);
            }
        }

        // The last leaf settles first. So holes are merged before the regions around them, which may spare those.
        workspace.settle()?;

        // These rows are known to be behind the frontier, which spares computing their old keys.
        let heads = self.space.with_scales(scales.advanced_to(None)).heads_of(&moving);
        workspace.insert_all(&moving, &heads)?;
        Ok((
            workspace.finish()?,
            Migration {
                learned: Learned::of_scales(&scales),
                is_done: !scales.is_migrating(),
                rows: moving.len() as u64,
            },
        ))
    }

    /// The prefixes of the leaves that may hold the next rows to move, in order, and of the first leaf after those.
    fn leaves_from(&self, pages: &Pages<'_>, root: Extent, frontier: &Bits) -> Result<(Vec<Bits>, Option<Bits>)> {
        let root_level = self.format.read(pages, root, None)?.level();
        // An entry's prefix starts with its holder's, so leaves come out of this queue in order.
        let mut queue = BinaryHeap::from([Reverse((Bits::default(), root_level, root.to_bits()))]);
        let mut prefixes = Vec::new();
        let mut leaves_ahead = 0;
        let mut nodes_opened = 0;

        while let Some(Reverse((prefix, level, extent))) = queue.pop() {
            if level == Level::LEAF {
                // Even in a damaged tree, whose regions may repeat, the frontier advances.
                if leaves_ahead >= LEAVES_PER_STEP && prefix > *frontier {
                    return Ok((prefixes, Some(prefix)));
                }
                leaves_ahead += usize::from(prefix >= *frontier);
                prefixes.push(prefix);
                continue;
            }

            let extent = Extent::from_bits(extent);
            nodes_opened += 1;
            pages.check_progress(nodes_opened, extent)?;
            let node = self.format.read(pages, extent, Some(level))?;
            for entry in entry::decode::<Extent>(&node, self.space.dimensions.len())? {
                let is_passed = entry.prefix < *frontier && !entry.prefix.encloses(frontier);
                if !is_passed && self.space.is_current(&entry.prefix) != Some(false) {
                    queue.push(Reverse((entry.prefix, entry.level, entry.child.to_bits())));
                }
            }
        }
        Ok((prefixes, None))
    }

    /// Moves to `moving` those of `rows` that `after` gives another key, and says whether there were any.
    fn take_moving_rows(&self, after: &Self, rows: &mut Rows, moving: &mut Rows) -> bool {
        let [before, after] = [self, after].map(|tree| tree.space.tagged_rows(rows));
        let moves = |row: &usize| before[*row] != after[*row];
        let all = 0..rows.len();
        if !all.clone().any(|row| moves(&row)) {
            return false;
        }

        moving.extend(rows, all.clone().filter(moves));
        *rows = rows.pick(all.filter(|row| !moves(row)));
        true
    }
}

impl Workspace<'_> {
    /// Gives each leaf all its new rows at once. Those that overflow are split when the workspace settles.
    fn insert_all(&mut self, rows: &Rows, heads: &[u64]) -> Result<()> {
        let space = &self.tree.space;
        let keys = space.distinct_keys(rows, heads);
        let mut rest = &keys[..];

        while let Some((_, first)) = rest.first() {
            let run = self.run_from(&space.key(rows, *first))?;
            let (taken, later) = rest.split_at(1 + rest[1..].iter().take_while(|(key, _)| run.includes(key)).count());
            rest = later;

            let leaf = &mut self.nodes[run.leaf];
            leaf.compute_heads(space);
            leaf.heads.extend(taken.iter().map(|(_, row)| heads[*row]));
            leaf.rows.extend(rows, taken.iter().map(|(_, row)| *row));
            self.mark_changed(run.leaf);
        }
        Ok(())
    }

    /// The leaf that owns `key`, and how far the keys after it are sure to take the same way down.
    fn run_from(&mut self, key: &Bits) -> Result<Run> {
        let mut path = Vec::new();
        let leaf = self.descend(Level::LEAF, key, &mut path)?;
        path.push(leaf);

        let nodes = path.iter().map(|id| &self.nodes[*id]);
        let within = nodes.clone().map(|node| node.prefix.len()).max().unwrap_or(0);
        let prefixes = nodes.flat_map(|node| &node.entries).map(|entry| &entry.prefix);
        Ok(Run { leaf, within: key.prefix(within), end: prefixes.filter(|prefix| *prefix > key).min().cloned() })
    }
}

/// Adjacent keys that one leaf owns.
struct Run {
    leaf: NodeId,
    /// The smallest of the regions on the way down.
    within: Bits,
    /// Where the next region begins.
    end: Option<Bits>,
}

impl Run {
    /// For a later key than the run's first. False also if `key` is only a head, and too short to tell.
    fn includes(&self, key: &Bits) -> bool {
        self.within.encloses(key) && self.end.as_ref().is_none_or(|end| key < end && !key.encloses(end))
    }
}
