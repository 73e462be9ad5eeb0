//! Keeping the scales of trees in step with their rows, at a cost that is spread over the writes.
//!
//! Each tree counts down its writes. At zero it looks at a sample of its rows; and if those have drifted, later writes
//! each pay for moving a few of them to new scales. A tree that cannot move its rows so is rebuilt.

use std::sync::Arc;

use bvdb_index::{Pages, Relearned};
use bvdb_types::Result;

use crate::catalog::TableId;
use crate::layout::TreeLayout;
use crate::state::TreeState;
use crate::{Budget, IndexNumber, Transaction};

/// Enough for a move to end before the rows have drifted much further.
const MOVES_PER_WRITE: u64 = 16;
/// A tree of so few rows has too few leaves for their shape to matter.
const MIN_ROWS: u64 = 512;

/// How many writes to a tree of this size pass between two looks at it.
pub(crate) fn writes_between_looks(rows: u64) -> u64 {
    (rows / 12).max(2048)
}

impl TreeState {
    /// Takes note of rows that were inserted or deleted, and says whether [`Transaction::tune`] is due.
    #[inline]
    pub(crate) fn count_writes(&mut self, tree: &TreeLayout, writes: u64) -> bool {
        if !tree.learns || writes == 0 {
            return false;
        }
        self.postpone_tuning(u64::from(self.writes_until_tuning).saturating_sub(writes));
        self.writes_until_tuning == 0 || self.root.rows >= tree.relearn_at_rows
    }

    pub(crate) fn postpone_tuning(&mut self, writes: u64) {
        self.writes_until_tuning = writes.try_into().unwrap_or(u32::MAX);
    }
}

impl Transaction {
    /// Does the work that a statement's `writes` to a tree pay for. That is in proportion to them, except for the rebuild
    /// of a tree that cannot move its rows, which runs under `rebuilding`.
    pub(crate) fn tune(
        &mut self,
        table: TableId,
        index: IndexNumber,
        writes: u64,
        budget: &Budget,
        rebuilding: &Budget,
    ) -> Result<()> {
        let layout = Arc::clone(self.reader().layout(table)?);
        let tree = &layout.trees[index];
        let root = self.state.tree(tree.id).root;
        if root.rows >= tree.relearn_at_rows {
            return self.rebuild(table, index, budget);
        }

        // Building in bulk is faster than moving every row.
        let pays_for_all = writes * MOVES_PER_WRITE >= root.rows;
        if !tree.tree.is_migrating() {
            self.state.tree_mut(tree.id).postpone_tuning(writes_between_looks(root.rows));
            if root.rows < MIN_ROWS {
                return Ok(());
            }
            match tree.tree.relearn(&Pages::new(&self.pages), root)? {
                Relearned::Nothing => return Ok(()),
                Relearned::Replace(scales) => return self.store_scales(tree.id, &scales, root.rows),
                Relearned::Migrate(scales) if !pays_for_all => self.store_scales(tree.id, &scales, root.rows)?,
                Relearned::Migrate(_) => return self.rebuild(table, index, budget),
                Relearned::Rebuild => return self.rebuild(table, index, rebuilding),
            }
        }

        if pays_for_all {
            return self.rebuild(table, index, budget);
        }
        self.migrate(table, index, writes * MOVES_PER_WRITE, budget)
    }

    /// Moves at least `rows` rows to their new keys, or all that are left.
    fn migrate(&mut self, table: TableId, index: IndexNumber, rows: u64, budget: &Budget) -> Result<()> {
        let mut moved = 0;
        while moved < rows {
            budget.interrupt.check()?;
            self.pages.spill(budget.dirty_bytes())?;

            let layout = Arc::clone(self.reader().layout(table)?);
            let tree = &layout.trees[index];
            let state = self.state.tree_mut(tree.id);
            let Some(step) = tree.tree.migrate(&mut self.pages, &mut state.root)? else { break };
            let tree_rows = state.root.rows;
            state.postpone_tuning(if step.is_done {
                writes_between_looks(tree_rows)
            } else {
                step.rows / MOVES_PER_WRITE
            });

            self.store_scales(tree.id, &step.learned, tree_rows)?;
            moved += step.rows;
        }
        Ok(())
    }
}
