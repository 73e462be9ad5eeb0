//! Rows on their way into and out of a table.

use std::sync::Arc;

use bvdb_index::{Rows, Spool};
use bvdb_types::{Batch, ColumnData, Result, bail};

use crate::catalog::TableId;
use crate::layout::TableLayout;
use crate::reader::Reader;
use crate::{Budget, ColumnNumber};

/// Rows to delete from and insert into one table, for [`crate::Transaction::apply`].
///
/// It only buffers, spilling past the budget, so a statement can fill it while it still scans the table. Values must
/// already have the columns' types. `NOT NULL`, `CHECK`, periods and foreign keys are the caller's job.
pub struct Change {
    pub(crate) table: TableId,
    pub(crate) layout: Arc<TableLayout>,
    pub(crate) budget: Budget,
    /// One per index.
    pub(crate) trees: Vec<TreeChange>,
    /// The greatest row id in the table or among the inserted rows.
    pub(crate) last_row_id: i64,
    row_id_column: Option<ColumnNumber>,
}

pub(crate) struct TreeChange {
    pub deleted: Spool,
    pub inserted: Spool,
    /// Buffers for the two sides of an update.
    old: Rows,
    new: Rows,
}

/// Numbers the rows of a batch that is about to be inserted. Returns the first new id, and the greatest id so far.
#[inline]
pub(crate) fn claim_row_ids(rows: &Batch, row_id_column: Option<ColumnNumber>, last_row_id: i64) -> Result<(i64, i64)> {
    let Some(column) = row_id_column else {
        // Even an empty batch is told a first id, so there must be room for one.
        if last_row_id.checked_add(rows.rows.max(1) as i64).is_none() {
            bail!(LimitExceeded, "the table has used up its row ids");
        }
        return Ok((last_row_id + 1, last_row_id + rows.rows as i64));
    };

    // The rows bring their own ids, so the first new one is never used.
    let column = &rows.columns[column];
    match &column.data {
        ColumnData::Integer(ids) if !column.has_nulls() => Ok((0, ids.iter().copied().fold(last_row_id, i64::max))),
        _ => bail!(Constraint, "an INTEGER PRIMARY KEY cannot be NULL"),
    }
}

impl Change {
    pub fn new(reader: Reader<'_>, table: TableId, budget: &Budget) -> Result<Self> {
        let (definition, layout) = reader.state.schema.table(reader.source(), table)?;
        let spool_bytes = budget.spool_bytes(layout.trees.len());
        let trees = layout.trees.iter().map(|tree| {
            let rows = tree.tree.empty_rows();
            TreeChange {
                deleted: Spool::new(&rows, spool_bytes),
                inserted: Spool::new(&rows, spool_bytes),
                old: rows.empty_like(),
                new: rows,
            }
        });

        Ok(Self {
            table,
            layout: Arc::clone(layout),
            budget: budget.clone(),
            trees: trees.collect(),
            last_row_id: 0,
            row_id_column: definition.row_id_column,
        })
    }

    /// `rows` has [`crate::Table::columns`]; a hidden row id is assigned here.
    pub fn insert(&mut self, reader: Reader<'_>, rows: &Batch) -> Result<()> {
        let has_hidden_row_id = self.row_id_column.is_none();
        self.require_columns(rows, self.layout.types.len() - usize::from(has_hidden_row_id))?;
        let (first_row_id, last_row_id) =
            claim_row_ids(rows, self.row_id_column, self.last_row_id.max(reader.last_row_id(self.table)))?;
        self.last_row_id = last_row_id;
        for (tree, change) in self.layout.trees.iter().zip(&mut self.trees) {
            change.inserted.push_with(|lanes| self.layout.encode(tree, rows, first_row_id, lanes))?;
        }
        Ok(())
    }

    /// `rows` has [`crate::Table::stored_types`], as scanned. Each row may be deleted or updated once.
    pub fn delete(&mut self, rows: &Batch) -> Result<()> {
        self.require_columns(rows, self.layout.types.len())?;
        for (tree, change) in self.layout.trees.iter().zip(&mut self.trees) {
            change.deleted.push_with(|lanes| self.layout.encode(tree, rows, 0, lanes))?;
        }
        Ok(())
    }

    /// Both have [`crate::Table::stored_types`]. A tree is spared the rows in which none of its lanes changes.
    pub fn update(&mut self, old: &Batch, new: &Batch) -> Result<()> {
        self.require_columns(old, self.layout.types.len())?;
        self.require_columns(new, self.layout.types.len())?;
        debug_assert_eq!(old.rows, new.rows);
        // An update may give a row a greater id than any so far.
        if self.row_id_column.is_some() {
            (_, self.last_row_id) = claim_row_ids(new, self.row_id_column, self.last_row_id)?;
        }

        for (tree, change) in self.layout.trees.iter().zip(&mut self.trees) {
            for (batch, lanes) in [(old, &mut change.old), (new, &mut change.new)] {
                lanes.clear();
                self.layout.encode_all(tree, batch, 0, lanes)?;
            }

            // A changed row is deleted and inserted again. It may also enter or leave a partial index.
            let is_changed = |row: &usize| {
                !change.old.row_equals(*row, &change.new, *row) || tree.holds(old, *row) != tree.holds(new, *row)
            };
            let changed: Vec<_> = (0..old.rows).filter(is_changed).collect();
            let sides = [(&mut change.deleted, &change.old, old), (&mut change.inserted, &change.new, new)];
            for (spool, source, batch) in sides {
                spool.push_with(|lanes| {
                    lanes.extend(source, changed.iter().copied().filter(|row| tree.holds(batch, *row)));
                    Ok(())
                })?;
            }
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.trees.iter().all(|tree| tree.deleted.is_empty() && tree.inserted.is_empty())
    }

    /// Forgets all rows, as after a statement that failed.
    pub fn clear(&mut self) {
        self.last_row_id = 0;
        for tree in &mut self.trees {
            tree.deleted.clear();
            tree.inserted.clear();
        }
    }

    fn require_columns(&self, rows: &Batch, count: usize) -> Result<()> {
        if rows.columns.len() != count {
            bail!(Internal, "a table of {count} columns was given rows of {}", rows.columns.len());
        }
        Ok(())
    }
}
