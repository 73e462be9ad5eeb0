//! Building trees in bulk: for large changes, new indexes, `REINDEX` and `VACUUM`.

use std::sync::Arc;

use bvdb_index::{Learned, Load, Pages, Rows, SortedRows, Spool};
use bvdb_storage::{Pager, WriteTransaction};
use bvdb_types::{Column, Error, Result, error};

use crate::catalog::{Table, TableId, TreeId};
use crate::layout::{TableLayout, TreeLayout};
use crate::reader::Reader;
use crate::schema::{Blob, StoredScales};
use crate::tune::writes_between_looks;
use crate::{Budget, ColumnNumber, IndexNumber, Transaction};

/// Below this many rows, starting a thread costs more than it saves.
const MANY_ROWS: u64 = 20_000;
/// The leaves of a large build are never touched again, so they are written while they are in the processor's cache,
/// and while the disk has nothing else to do.
const STREAMED_BYTES: usize = 2 << 20;

impl Transaction {
    /// Builds each index anew from its present rows and those in its spool.
    pub(crate) fn load(&mut self, table: TableId, loads: Vec<(IndexNumber, Spool)>, budget: &Budget) -> Result<()> {
        let layout = Arc::clone(self.reader().layout(table)?);
        let can_give_its_rows = |(index, _): &(IndexNumber, Spool)| {
            let tree = &layout.trees[*index];
            tree.keeps_attributes || self.state.tree(tree.id).root.rows == 0
        };
        let (mut merged, others): (Vec<_>, Vec<_>) = loads.into_iter().partition(can_give_its_rows);
        let others: Vec<_> = others.into_iter().map(|(index, _)| index).collect();

        for (index, spool) in &mut merged {
            self.reader().spool_rows(table, *index, spool, budget)?;
        }
        self.replace_trees(table, merged, budget)?;

        // The others take all their rows from the table, which by now has the new ones.
        others.into_iter().try_for_each(|index| self.load_from_table(table, index, budget))
    }

    /// Builds a secondary index anew from the table's rows, whatever it holds.
    pub(crate) fn load_from_table(&mut self, table: TableId, index: IndexNumber, budget: &Budget) -> Result<()> {
        let spool = self.index_rows(table, index, budget.spool_bytes(1), budget)?;
        self.replace_trees(table, vec![(index, spool)], budget)
    }

    fn replace_trees(&mut self, table: TableId, loads: Vec<(IndexNumber, Spool)>, budget: &Budget) -> Result<()> {
        for (index, spool) in &loads {
            let layout = Arc::clone(self.reader().layout(table)?);
            let tree = &layout.trees[*index];
            self.has_written = true;
            tree.tree.clear(&mut self.pages, &mut self.state.tree_mut(tree.id).root)?;
            self.learn_scales(tree, spool)?;
        }
        self.build_trees(table, loads, budget)
    }

    /// Stores the scales that suit `rows`, if the tree's method has any.
    fn learn_scales(&mut self, tree: &TreeLayout, rows: &Spool) -> Result<()> {
        let Some(scales) = tree.tree.learn(rows)? else { return Ok(()) };
        self.state.tree_mut(tree.id).postpone_tuning(writes_between_looks(rows.len()));
        self.store_scales(tree.id, &scales, rows.len())
    }

    /// The tree's table then has a new layout.
    pub(crate) fn store_scales(&mut self, tree: TreeId, scales: &Learned, learned_from_rows: u64) -> Result<()> {
        let stored = StoredScales { bytes: Blob::write(&mut self.pages, &scales.0)?, learned_from_rows };
        if let Some(old) = self.redefine(|definitions| Ok(definitions.scales.insert(tree, stored)))? {
            self.pages.free(old.bytes.extent())?;
        }
        Ok(())
    }

    /// Fills empty trees. Only one can be written at a time; meanwhile spare threads sort the next tree's rows and its own.
    fn build_trees(&mut self, table: TableId, loads: Vec<(IndexNumber, Spool)>, budget: &Budget) -> Result<()> {
        let (table, layout) = self.state.schema.table(&self.pages, table)?;
        let table = Arc::clone(table);
        let layout = Arc::clone(layout);
        let sort = |index: IndexNumber, spool: Spool| spool.into_sorted(&layout.trees[index].tree, &budget.interrupt);

        std::thread::scope(|scope| {
            let start = |index: IndexNumber, sorting, spare_threads: &mut usize| match sorting {
                Sorting::Waiting(spool) if *spare_threads > 0 && spool.len() >= MANY_ROWS => {
                    *spare_threads -= 1;
                    Sorting::Running(SortedRows::on_thread(scope, move || sort(index, spool)))
                }
                sorting => sorting,
            };

            let mut loads = loads.into_iter().map(|(index, spool)| (index, spool.len(), Sorting::Waiting(spool)));
            let mut next = loads.next();
            while let Some((index, rows, sorting)) = next {
                // The next tree's sort has the first claim, since all of it can go on beside this tree's build.
                let busy_threads = 1 + usize::from(matches!(sorting, Sorting::Running(_)));
                let mut spare_threads = budget.threads.saturating_sub(busy_threads);
                next = loads.next().map(|(index, rows, next)| (index, rows, start(index, next, &mut spare_threads)));
                let sorted = match start(index, sorting, &mut spare_threads) {
                    Sorting::Waiting(spool) => sort(index, spool)?,
                    Sorting::Running(sorted) => sorted,
                };

                let is_large = rows >= MANY_ROWS;
                let dirty_bytes =
                    if is_large { budget.dirty_bytes().min(STREAMED_BYTES) } else { budget.dirty_bytes() };
                let mut pause = |pages: &mut WriteTransaction| {
                    budget.interrupt.check()?;
                    pages.spill_for_good(dirty_bytes)
                };
                let duplicate = |rows: &Rows, row| duplicate_key(&table, &layout, index, rows, row);
                let tree = &layout.trees[index];
                let mut load = Load {
                    pause: &mut pause,
                    duplicate: &duplicate,
                    spool_bytes: budget.spool_bytes(1),
                    interrupt: &budget.interrupt,
                };
                self.state.tree_mut(tree.id).root = tree.tree.build(&mut self.pages, sorted, &mut load)?;
            }
            Ok(())
        })
    }

    /// Repacks one tree and relearns its scales.
    pub fn rebuild(&mut self, table: TableId, index: IndexNumber, budget: &Budget) -> Result<()> {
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
            own.catalog = Arc::clone(&definitions.catalog);
            own.last_id = definitions.last_id;
            Ok(())
        })?;
        self.state.counters = source.state.counters.clone();

        // Scales are not copied: each tree learns its own as it is loaded.
        for table in &definitions.catalog.tables {
            for (index, tree) in IndexNumber::enumerate(&source.layout(table.id)?.trees) {
                let mut spool = Spool::new(&tree.tree.empty_rows(), budget.spool_bytes(1));
                if tree.keeps_attributes {
                    source.spool_rows(table.id, index, &mut spool, budget)?;
                } else {
                    spool = self.index_rows(table.id, index, budget.spool_bytes(1), budget)?;
                }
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
    fn spool_rows(&self, table: TableId, index: IndexNumber, spool: &mut Spool, budget: &Budget) -> Result<()> {
        let tree = self.tree(table, index)?;
        tree.tree.for_each_run(&self.pages(), self.root(tree), |run| {
            spool.append(run)?;
            budget.interrupt.check()
        })
    }
}

/// The error for a row whose key is taken.
#[cold]
pub(crate) fn duplicate_key(table: &Table, layout: &TableLayout, index: IndexNumber, rows: &Rows, row: usize) -> Error {
    let definition = &table.indexes[index];
    let (name, columns): (_, Vec<_>) = if definition.unique {
        (&definition.name, definition.columns().collect())
    } else {
        // In any other tree, only row ids can clash.
        (table.primary_key().map_or(&table.name, |key| &key.name), vec![table.row_id_position()])
    };

    let mut labels = Vec::new();
    let mut values = Vec::new();
    for &column in &columns {
        labels.push(table.label_of(column));
        match show_key_value(layout, &layout.trees[index], column, rows, row) {
            Ok(value) => values.push(value),
            Err(error) => return error,
        }
    }

    let labels = labels.join(", ");
    let values = values.join(", ");
    error!(Constraint, "duplicate key violates unique constraint \"{name}\": ({labels}) = ({values}) already exists")
        .breaking(table.key_constraint(name, &columns))
}

/// One column of a row's key as text, cut short if it is long.
fn show_key_value(
    layout: &TableLayout,
    tree: &TreeLayout,
    column: ColumnNumber,
    rows: &Rows,
    row: usize,
) -> Result<String> {
    const MAX_CHARACTERS: usize = 200;

    // The lanes of a key have no long values, so no page is read.
    let no_pages = Pager::memory()?.snapshot()?;
    let mut values = Column::new(layout.types[column]);
    let mut decoder = layout.decoder(tree, column).ok_or_else(|| error!(Internal, "a key lacks a column"))?;
    tree.tree.view_row(rows, row, |node| decoder.decode(&Pages::new(&no_pages), node, &[0], &mut values))?;

    let mut text = values.value(0).to_string();
    if let Some((cut, _)) = text.char_indices().nth(MAX_CHARACTERS) {
        text.replace_range(cut.., "...");
    }
    Ok(text)
}
