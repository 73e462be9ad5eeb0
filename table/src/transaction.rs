//! The one transaction that may write, and the changing of rows.

use std::sync::Arc;

use bvdb_index::{Inserted, Pages, Rows, Spool};
use bvdb_storage::{CommitId, Extent, WriteTransaction};
use bvdb_types::{Batch, Result, bail};

use crate::Peers;
use crate::catalog::{Table, TableId};
use crate::change::{Change, claim_row_ids};
use crate::layout::{TableLayout, TreeLayout};
use crate::load::duplicate_key;
use crate::reader::{Origin, Reader};
use crate::state::{SchemaPlace, State};
use crate::store::NewestState;
use crate::{Budget, IndexNumber};

/// Rolls back on drop. After an error from any method but [`Self::insert_row`], roll back to a savepoint or drop it.
pub struct Transaction {
    pub(crate) pages: WriteTransaction,
    pub(crate) state: State,
    base: Arc<State>,
    newest: NewestState,
    /// Whether any page may have been written. Trees can change in place, so comparing roots would not tell.
    pub(crate) has_written: bool,
    is_broken: bool,
    last_inserted: Option<Box<RowBuffers>>,
}

/// What [`Transaction::insert_row`] keeps from one row to the next.
struct RowBuffers {
    schema_version: u64,
    table: Arc<Table>,
    layout: Arc<TableLayout>,
    /// One per index.
    rows: Vec<Rows>,
}

pub struct Savepoint {
    pages: bvdb_storage::Savepoint,
    state: State,
    has_written: bool,
    is_broken: bool,
}

/// Fewer rows than this are neither sorted nor loaded in bulk.
const MANY_ROWS: u64 = 256;

impl Transaction {
    pub(crate) fn new(pages: WriteTransaction, base: Arc<State>, newest: NewestState) -> Self {
        Self {
            pages,
            state: State::clone(&base),
            base,
            newest,
            has_written: false,
            is_broken: false,
            last_inserted: None,
        }
    }

    #[inline]
    pub fn reader(&self) -> Reader<'_> {
        Reader { origin: Origin::Transaction(&self.pages), state: &self.state, peers: Peers::default() }
    }

    /// The commit that this transaction started from.
    pub fn commit_id(&self) -> CommitId {
        self.pages.commit_id()
    }

    /// The storage transaction, for its settings.
    pub fn pages_mut(&mut self) -> &mut WriteTransaction {
        &mut self.pages
    }

    pub fn savepoint(&mut self) -> Savepoint {
        Savepoint {
            pages: self.pages.savepoint(),
            state: self.state.clone(),
            has_written: self.has_written,
            is_broken: self.is_broken,
        }
    }

    /// Undoes all since the savepoint, which stays; later savepoints end.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) {
        self.pages.rollback_to(&savepoint.pages);
        self.state = savepoint.state.clone();
        self.has_written = savepoint.has_written;
        self.is_broken = savepoint.is_broken;
    }

    /// Ends the savepoint and all later ones, keeping the changes.
    pub fn release(&mut self, savepoint: Savepoint) {
        self.pages.release(savepoint.pages);
    }

    /// Whether a failure has left the trees half changed, so that only a rollback helps.
    pub fn is_broken(&self) -> bool {
        self.is_broken
    }

    /// For a failure that may have stopped a change anywhere.
    pub fn mark_broken(&mut self) {
        self.is_broken = true;
    }

    /// Writes nothing if nothing changed.
    pub fn commit(mut self) -> Result<()> {
        if self.is_broken {
            bail!(Transaction, "the transaction cannot commit after a failed write");
        }
        let has_new_schema = self.state.schema.version != self.base.schema.version;
        if !self.has_written && !has_new_schema && self.state.counters == self.base.counters {
            return Ok(());
        }

        let old_place = self.state.schema_place;
        let place = match old_place {
            Some(place) if !has_new_schema && place.is_unique() => place,
            Some(place) if !has_new_schema => SchemaPlace::new(place.blob, self.pages.tag()),
            _ => {
                if let Some(old) = old_place {
                    self.pages.free(old.blob.extent())?;
                }
                SchemaPlace::new(self.state.schema.write(&mut self.pages)?, self.pages.tag())
            }
        };
        self.state.schema_place = Some(place);

        self.pages.commit(&self.state.to_bytes())?;
        if self.state.schema_place != old_place {
            self.newest.offer(self.state);
        }
        Ok(())
    }

    pub fn set_counter(&mut self, name: &str, value: Option<i64>) {
        match (value, self.state.counters.get_mut(name)) {
            (Some(value), Some(counter)) => *counter = value,
            (Some(value), None) => drop(self.state.counters.insert(name.to_owned(), value)),
            (None, _) => drop(self.state.counters.remove(name)),
        }
    }

    /// The fast path, for a batch of one row shaped as for [`Change::insert`]. It needs no savepoint: after an error nothing
    /// has changed, unless [`Self::is_broken`].
    pub fn insert_row(&mut self, table: TableId, row: &Batch, budget: &Budget) -> Result<()> {
        self.pages.spill(budget.dirty_bytes())?;
        let is_current =
            |buffers: &RowBuffers| buffers.table.id == table && buffers.schema_version == self.state.schema.version;
        let mut buffers = match self.last_inserted.take().filter(|buffers| is_current(buffers)) {
            Some(buffers) => buffers,
            None => Box::new(self.row_buffers(table)?),
        };
        let outcome = self.insert_through(&mut buffers, row, budget);
        self.last_inserted = Some(buffers);
        outcome
    }

    fn row_buffers(&self, table: TableId) -> Result<RowBuffers> {
        let (table, layout) = self.state.schema.table(&self.pages, table)?;
        let rows = layout.trees.iter().map(|tree| tree.tree.empty_rows()).collect();
        Ok(RowBuffers {
            schema_version: self.state.schema.version,
            table: Arc::clone(table),
            layout: Arc::clone(layout),
            rows,
        })
    }

    #[inline]
    fn insert_through(&mut self, buffers: &mut RowBuffers, row: &Batch, budget: &Budget) -> Result<()> {
        let RowBuffers { table, layout, rows, .. } = buffers;
        if row.rows != 1 || row.columns.len() != table.columns.len() {
            bail!(Internal, "a row does not have the shape of table \"{}\"", table.name);
        }
        let (row_id, last_row_id) =
            claim_row_ids(row, table.row_id_column, self.state.tree(layout.trees[IndexNumber::ROWS].id).last_row_id)?;
        for (tree, lanes) in layout.trees.iter().zip(&mut *rows) {
            lanes.clear();
            layout.encode(tree, row, row_id, lanes)?;
        }

        // One unique tree reports a clash before it changes, so it goes first, once the others are known to be clear.
        let takes_row = |index: &IndexNumber| layout.trees[*index].holds(row, 0);
        let indexes = IndexNumber::up_to(rows.len()).filter(takes_row);
        let mut unique = indexes.clone().filter(|index| layout.trees[*index].is_unique);
        let first = unique.next().unwrap_or(IndexNumber::ROWS);
        for index in unique {
            let tree = &layout.trees[index];
            if tree.tree.find(&Pages::new(&self.pages), self.state.tree(tree.id).root, &rows[index], 0)?.is_some() {
                return Err(duplicate_key(table, layout, index, &rows[index], 0));
            }
        }

        // A failure from here on may leave the trees out of step.
        let was_broken = std::mem::replace(&mut self.is_broken, true);
        let mut to_tune = Vec::new();
        for index in std::iter::once(first).chain(indexes.filter(|index| *index != first)) {
            let tree = &layout.trees[index];
            let state = self.state.tree_mut(tree.id);
            if tree.tree.insert(&mut self.pages, &mut state.root, &rows[index], 0)? == Inserted::Duplicate {
                self.is_broken = was_broken || index != first;
                return Err(duplicate_key(table, layout, index, &rows[index], 0));
            }
            if state.count_writes(tree, 1) {
                to_tune.push(index);
            }
            self.has_written = true;
        }
        self.state.tree_mut(layout.trees[IndexNumber::ROWS].id).last_row_id = last_row_id;

        for index in to_tune {
            // A few leaves, or the rebuild of a small tree. Unlimited, that can neither be interrupted nor meet a full
            // disk half way.
            let memory_bytes = budget.memory_bytes.max(1 << 30);
            let unlimited = Budget { memory_bytes, threads: 1, interrupt: Default::default() };
            self.tune(table.id, index, 1, &unlimited, budget)?;
        }
        self.is_broken = was_broken;
        Ok(())
    }

    /// Applies and empties `change`: deletions first, then insertions, so unique keys hold as of the end. Each tree takes its
    /// rows one by one in key order, or is built anew if they are many beside those that it has.
    pub fn apply(&mut self, change: &mut Change) -> Result<()> {
        let outcome = if change.is_empty() { Ok(()) } else { self.apply_to_trees(change) };
        change.clear();
        outcome
    }

    fn apply_to_trees(&mut self, change: &mut Change) -> Result<()> {
        let (table, layout) = self.state.schema.table(&self.pages, change.table)?;
        let table = Arc::clone(table);
        let layout = Arc::clone(layout);
        let budget = &change.budget;
        if !Arc::ptr_eq(&layout, &change.layout)
            && !layout.trees.iter().map(|tree| &tree.lanes).eq(change.layout.trees.iter().map(|tree| &tree.lanes))
        {
            bail!(Internal, "table \"{}\" changed under a write to it", table.name);
        }

        self.has_written = true;
        let mut loads = Vec::new();
        let mut from_table = Vec::new();
        let mut to_tune = Vec::new();
        // In reverse, so that a clash in a clustered table's key is reported by the index of that key.
        for index in IndexNumber::up_to(layout.trees.len()).rev() {
            let tree = &layout.trees[index];
            let rows = &mut change.trees[index.index()];
            let writes = rows.deleted.len() + rows.inserted.len();
            let rebuild_ratio = table.indexes[index].capabilities().rebuild_ratio;

            // Only where a change costs many times its share of a bulk load does it pay to read the table again.
            let deleted = rows.deleted.len();
            let tree_rows = self.state.tree(tree.id).root.rows;
            if index != IndexNumber::ROWS
                && (MANY_ROWS..tree_rows).contains(&deleted)
                && deleted * rebuild_ratio > 2 * tree_rows
            {
                from_table.push(index);
                continue;
            }
            self.delete_all(tree, &mut rows.deleted, budget)?;

            let inserted = rows.inserted.len();
            if inserted >= MANY_ROWS && inserted * rebuild_ratio >= self.state.tree(tree.id).root.rows {
                loads.push((index, rows.inserted.take()));
                continue;
            }
            self.for_each_in_order(tree, &mut rows.inserted, budget, |pages, root, lanes, row| {
                match tree.tree.insert(pages, root, lanes, row)? {
                    Inserted::Yes => Ok(()),
                    Inserted::Duplicate => Err(duplicate_key(&table, &layout, index, lanes, row)),
                }
            })?;
            if self.state.tree_mut(tree.id).count_writes(tree, writes) {
                to_tune.push((index, writes));
            }
        }

        let rows_tree = self.state.tree_mut(layout.trees[IndexNumber::ROWS].id);
        rows_tree.last_row_id = rows_tree.last_row_id.max(change.last_row_id);
        self.load(table.id, loads, budget)?;
        from_table.into_iter().try_for_each(|index| self.load_from_table(table.id, index, budget))?;
        to_tune.into_iter().try_for_each(|(index, writes)| self.tune(table.id, index, writes, budget, budget))
    }

    fn delete_all(&mut self, tree: &TreeLayout, deleted: &mut Spool, budget: &Budget) -> Result<()> {
        let root = &mut self.state.tree_mut(tree.id).root;
        if deleted.len() >= MANY_ROWS && deleted.len() == root.rows {
            drop(deleted.take());
            return tree.tree.clear(&mut self.pages, root);
        }
        self.for_each_in_order(tree, deleted, budget, |pages, root, lanes, row| {
            match tree.tree.delete(pages, root, lanes, row)? {
                true => Ok(()),
                false => Err(root.extent.unwrap_or(Extent::from_bits(0)).damaged("its tree lacks a row of its table")),
            }
        })
    }

    /// Key order keeps the pages being changed few, so that a change larger than memory spills each page once.
    fn for_each_in_order(
        &mut self,
        tree: &TreeLayout,
        spool: &mut Spool,
        budget: &Budget,
        mut change: impl FnMut(&mut WriteTransaction, &mut bvdb_index::Root, &Rows, usize) -> Result<()>,
    ) -> Result<()> {
        let root = &mut self.state.tree_mut(tree.id).root;
        let mut change_all = |rows: &Rows| {
            budget.interrupt.check()?;
            for row in 0..rows.len() {
                self.pages.spill(budget.dirty_bytes())?;
                change(&mut self.pages, root, rows, row)?;
            }
            Ok(())
        };
        if let Some(rows) = spool.in_memory().filter(|_| spool.len() < MANY_ROWS) {
            return change_all(rows);
        }

        let mut sorted = spool.take().into_sorted(&tree.tree, &budget.interrupt)?;
        let mut chunk = Rows::default();
        while sorted.next(&mut chunk)?.is_some() {
            change_all(&chunk)?;
        }
        Ok(())
    }
}
