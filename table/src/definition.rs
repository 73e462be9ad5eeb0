//! Creating, altering and dropping tables, with the trees that go with them.

use std::sync::Arc;

use bvdb_index::Spool;
use bvdb_types::{BATCH_ROWS, Batch, Result, bail, error};

use crate::catalog::{Sequence, Table, TableId, TreeId, View};
use crate::layout::TreeLayout;
use crate::schema::{Definitions, Schema};
use crate::{Budget, IndexNumber, Scan, Transaction};

impl Definitions {
    fn position(&self, table: TableId) -> Result<usize> {
        let position = self.catalog.tables.iter().position(|own| own.id == table);
        position.ok_or_else(|| error!(NotFound, "the table no longer exists"))
    }

    fn tables_mut(&mut self) -> &mut Vec<Arc<Table>> {
        &mut Arc::make_mut(&mut self.catalog).tables
    }
}

impl Transaction {
    /// Makes a new schema from a changed copy of the definitions.
    pub(crate) fn redefine<T>(&mut self, change: impl FnOnce(&mut Definitions) -> Result<T>) -> Result<T> {
        let mut definitions = self.state.schema.definitions.clone();
        let outcome = change(&mut definitions)?;
        self.state.schema = Arc::new(Schema::new(definitions));
        Ok(outcome)
    }

    /// Gives the table its id and each index a tree. The caller supplies `indexes[0]`, and for a clustered table with a
    /// `row_id_column` also a unique B+-tree on that column.
    pub fn create_table(&mut self, mut table: Table) -> Result<TableId> {
        let id = self.redefine(|definitions| {
            table.id = TableId { store: definitions.catalog.home.store, number: definitions.next_id()? };
            for index in &mut table.indexes {
                index.tree = TreeId(definitions.next_id()?);
            }
            let id = table.id;
            definitions.tables_mut().push(Arc::new(table));
            Ok(id)
        })?;

        // Laying the table out is what refuses a type or an index that no tree can hold.
        self.reader().layout(id)?;
        Ok(id)
    }

    /// Replaces the definition with the same id. Secondary indexes with the default `TreeId` are built from the rows,
    /// and those that are gone are dropped. Columns may be renamed or appended. For any other change to the columns or
    /// to `indexes[0]`, create a table, copy the rows, and call [`Self::replace_table`].
    pub fn alter_table(&mut self, mut table: Table, budget: &Budget) -> Result<()> {
        let id = table.id;
        let old = Arc::clone(self.reader().layout(id)?);
        if table.indexes.first().is_none_or(|rows| rows.tree != old.trees[IndexNumber::ROWS].id) {
            bail!(Internal, "the rows of table \"{}\" cannot move to another tree", table.name);
        }

        for tree in &old.trees {
            if table.indexes.iter().all(|index| index.tree != tree.id) {
                self.drop_tree(tree)?;
            }
        }

        let added: Vec<_> = IndexNumber::up_to(table.indexes.len())
            .filter(|index| table.indexes[*index].tree == TreeId::default())
            .collect();
        self.redefine(|definitions| {
            for index in &added {
                table.indexes[*index].tree = TreeId(definitions.next_id()?);
            }
            let position = definitions.position(id)?;
            definitions.tables_mut()[position] = Arc::new(table);
            Ok(())
        })?;

        let mut loads = Vec::new();
        for &index in &added {
            loads.push((index, self.index_rows(id, index, budget.spool_bytes(added.len()), budget)?));
        }
        self.load(id, loads, budget)
    }

    /// The rows that a secondary index should hold.
    pub(crate) fn index_rows(
        &self,
        table: TableId,
        index: IndexNumber,
        spool_bytes: usize,
        budget: &Budget,
    ) -> Result<Spool> {
        let reader = self.reader();
        let (table, layout) = reader.state.schema.table(reader.source(), table)?;
        let tree = &layout.trees[index];
        let mut columns: Vec<_> = tree.lanes.iter().map(|source| source.column).chain(tree.predicate).collect();
        columns.sort_unstable();
        columns.dedup();

        let mut scan = Scan::new(reader, table, IndexNumber::ROWS, &columns)?;
        let mut spool = Spool::new(&tree.tree.empty_rows(), spool_bytes);
        let mut scanned = Batch::new(columns.iter().map(|column| layout.types[*column]));
        let mut whole = Batch::new(table.stored_types());
        while scan.next(reader, BATCH_ROWS, &mut scanned)? {
            budget.interrupt.check()?;

            // Encoding finds columns by their positions in the table. Those that the index lacks stay empty.
            whole.rows = scanned.rows;
            for (column, values) in columns.iter().zip(&mut scanned.columns) {
                std::mem::swap(&mut whole.columns[*column], values);
            }
            spool.push_with(|rows| layout.encode(tree, &whole, 0, rows))?;
        }
        Ok(spool)
    }

    /// Drops `old`; `new` takes its id and its place in the catalog.
    pub fn replace_table(&mut self, old: TableId, new: TableId) -> Result<()> {
        self.drop_trees(old)?;
        self.redefine(|definitions| {
            let position = definitions.position(new)?;
            let mut table = definitions.tables_mut().remove(position);
            Arc::make_mut(&mut table).id = old;
            let position = definitions.position(old)?;
            definitions.tables_mut()[position] = table;
            Ok(())
        })
    }

    pub fn drop_table(&mut self, table: TableId) -> Result<()> {
        self.drop_trees(table)?;
        self.redefine(|definitions| {
            let position = definitions.position(table)?;
            definitions.tables_mut().remove(position);
            Ok(())
        })
    }

    /// Deletes every row. The trees forget their scales, to learn from the rows to come.
    pub fn truncate(&mut self, table: TableId) -> Result<()> {
        let rows_tree = self.reader().tree(table, IndexNumber::ROWS)?.id;
        let last_row_id = self.reader().last_row_id(table);
        self.drop_trees(table)?;
        // Row ids are never used again, so this one part of the tree's state is put back.
        self.state.tree_mut(rows_tree).last_row_id = last_row_id;
        Ok(())
    }

    pub fn set_views(&mut self, views: Vec<View>) -> Result<()> {
        self.redefine(|definitions| {
            Arc::make_mut(&mut definitions.catalog).views = views;
            Ok(())
        })
    }

    pub fn set_sequences(&mut self, sequences: Vec<Sequence>) -> Result<()> {
        self.redefine(|definitions| {
            Arc::make_mut(&mut definitions.catalog).sequences = sequences;
            Ok(())
        })
    }

    /// A name for the counter of a new sequence.
    pub fn new_sequence_counter(&mut self) -> Result<String> {
        self.redefine(|definitions| Ok(format!("sequence:{}", definitions.next_id()?)))
    }

    fn drop_trees(&mut self, table: TableId) -> Result<()> {
        Arc::clone(self.reader().layout(table)?).trees.iter().try_for_each(|tree| self.drop_tree(tree))
    }

    fn drop_tree(&mut self, tree: &TreeLayout) -> Result<()> {
        self.has_written = true;
        tree.tree.clear(&mut self.pages, &mut self.state.tree_mut(tree.id).root)?;
        self.state.trees.retain(|own| own.id != tree.id);

        if let Some(scales) = self.state.schema.definitions.scales.get(&tree.id) {
            self.pages.free(scales.bytes.extent())?;
            self.redefine(|definitions| Ok(definitions.scales.remove(&tree.id)))?;
        }
        Ok(())
    }
}
