//! Building trees in bulk: for large changes, new indexes, `REINDEX` and `VACUUM`.

use std::sync::Arc;

use bvdb_index::{Pages, Rows, SortedRows, Spool};
use bvdb_storage::{Pager, WriteTransaction};
use bvdb_types::{Column, Error, Result, error};

use crate::catalog::{Table, TableId};
use crate::layout::TableLayout;
use crate::reader::Reader;
use crate::schema::{Blob, StoredScales};
use crate::{Budget, Transaction};

/// Below this many rows, starting a thread costs more than it saves.
const MANY_ROWS: u64 = 20_000;
/// The leaves of a large build are never touched again, so they are written while they are in the processor's cache, and
/// while the disk has nothing else to do.
const STREAMED_BYTES: usize = 2 << 20;

impl Transaction {
    /// Builds each index anew from its present rows and those in its spool. A BV-tree first learns its scales.
    pub(crate) fn load(&mut self, table: TableId, mut loads: Vec<(usize, Spool)>, budget: &Budget) -> Result<()> {
        for (index, spool) in &mut loads {
            let layout = Arc::clone(self.reader().layout(table)?);
            let tree = &layout.trees[*index];
            self.reader().spool_rows(table, *index, spool, budget)?;
            self.has_written = true;
            tree.tree.clear(&mut self.pages, &mut self.state.tree_mut(tree.id).root)?;
            if let Some(scales) = tree.tree.learn(spool)? {
                let stored = StoredScales {
                    bytes: Blob::write(&mut self.pages, &scales.to_bytes())?,
                    learned_from_rows: spool.len(),
                };
                let old = self.redefine(|definitions| Ok(definitions.scales.insert(tree.id, stored)))?;
                old.map_or(Ok(()), |old| self.pages.free(old.bytes.extent()))?;
            }
        }
        let (table, layout) = self.state.schema.table(&self.pages, table)?;
        let (table, layout) = (Arc::clone(table), Arc::clone(layout));
        let sort = |index: usize, spool: Spool| spool.into_sorted(&layout.trees[index].tree, &budget.interrupt);
        std::thread::scope(|scope| {
            // Only one tree can be written at a time. Its rows are put in order meanwhile, and the next tree's sorted.
            let start = |(index, spool): (usize, Spool)| match spool.len() {
                rows @ MANY_ROWS.. if budget.threads > 1 => {
                    (index, rows, Sorting::Running(SortedRows::on_thread(scope, move || sort(index, spool))))
                }
                rows => (index, rows, Sorting::Waiting(spool)),
            };
            let mut loads = loads.into_iter().map(start).peekable();
            while let Some((index, count, sorting)) = loads.next() {
                loads.peek();
                let rows = match sorting {
                    Sorting::Waiting(spool) => sort(index, spool)?,
                    Sorting::Running(rows) => rows,
                };
                let dirty_bytes = budget.dirty_bytes().min(if count < MANY_ROWS { usize::MAX } else { STREAMED_BYTES });
                let mut pause = |pages: &mut WriteTransaction| {
                    budget.interrupt.check().and_then(|()| pages.spill_for_good(dirty_bytes))
                };
                let (tree, duplicate) =
                    (&layout.trees[index], |rows: &Rows, row| duplicate_key(&table, &layout, index, rows, row));
                self.state.tree_mut(tree.id).root = tree.tree.build(&mut self.pages, rows, &mut pause, &duplicate)?;
            }
            Ok(())
        })
    }

    /// Repacks one tree and relearns its scales.
    pub fn rebuild(&mut self, table: TableId, index: usize, budget: &Budget) -> Result<()> {
        let spool = Spool::new(&self.reader().tree(table, index)?.tree.empty_rows(), budget.spool_bytes(1));
        self.load(table, vec![(index, spool)], budget)
    }

    /// Replaces everything with a repacked copy of `source`.
    pub fn copy_from(&mut self, source: Reader<'_>, budget: &Budget) -> Result<()> {
        for table in Arc::clone(self.reader().catalog()).tables.iter() {
            self.drop_table(table.id)?;
        }
        let definitions = &source.state.schema.definitions;
        self.redefine(|own| {
            (own.catalog, own.last_id) = (Arc::clone(&definitions.catalog), definitions.last_id);
            Ok(())
        })?;
        self.state.counters = source.state.counters.clone();
        for table in &definitions.catalog.tables {
            for (index, tree) in source.layout(table.id)?.trees.iter().enumerate() {
                let mut spool = Spool::new(&tree.tree.empty_rows(), budget.spool_bytes(1));
                source.spool_rows(table.id, index, &mut spool, budget)?;
                self.load(table.id, vec![(index, spool)], budget)?;
                self.state.tree_mut(tree.id).last_row_id = source.state.tree(tree.id).last_row_id;
            }
        }
        Ok(())
    }
}

enum Sorting<'tree> {
    Waiting(Spool),
    Running(SortedRows<'tree>),
}

impl Reader<'_> {
    fn spool_rows(&self, table: TableId, index: usize, spool: &mut Spool, budget: &Budget) -> Result<()> {
        let tree = self.tree(table, index)?;
        tree.tree.for_each_run(&self.pages(), self.root(tree), |run| {
            spool.push_with(|rows| {
                rows.append(run);
                budget.interrupt.check()
            })
        })
    }
}

/// The error for a row whose key is taken.
#[cold]
pub(crate) fn duplicate_key(table: &Table, layout: &TableLayout, index: usize, rows: &Rows, row: usize) -> Error {
    const SHOWN_CHARACTERS: usize = 200;
    let (definition, tree) = (&table.indexes[index], &layout.trees[index]);
    let (name, columns): (_, Vec<_>) = match definition.unique {
        true => (&definition.name, definition.attributes.iter().flat_map(|attribute| attribute.columns()).collect()),
        false => (table.primary_key().map_or(&table.name, |key| &key.name), vec![table.row_id_position()]),
    };
    let show = |column: &usize| -> Result<String> {
        // The lanes of a key have no long values, so no page is read.
        let (no_pages, mut values) = (Pager::memory()?.snapshot()?, Column::new(layout.types[*column]));
        let mut decoder = layout.decoder(tree, *column).ok_or_else(|| error!(Internal, "a key lacks a column"))?;
        tree.tree.view_row(rows, row, |node| decoder.decode(&Pages::new(&no_pages), node, &[0], &mut values))?;
        let text = values.value(0).to_string();
        Ok(text
            .char_indices()
            .nth(SHOWN_CHARACTERS)
            .map_or_else(|| text.clone(), |(cut, _)| format!("{}...", &text[..cut])))
    };
    let label = |column: &usize| {
        table.columns.get(*column).map_or("row id", |own| own.generated().filter(|_| own.hidden).unwrap_or(&own.name))
    };
    let labels = columns.iter().map(label).collect::<Vec<_>>().join(", ");
    match columns.iter().map(show).collect::<Result<Vec<_>>>() {
        Ok(values) => error!(
            Constraint,
            "duplicate key violates unique constraint \"{name}\": ({labels}) = ({}) already exists",
            values.join(", ")
        ),
        Err(error) => error,
    }
}
