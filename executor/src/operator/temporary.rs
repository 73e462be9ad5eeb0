//! Temporary indexes: a tree that is built once per execution from the rows of a plan, and then searched many times.
//!
//! The tree holds the keys and yields row ids, and the rows are kept beside it. Both are in memory if they fit, and
//! else in temporary files: the planner chose the index, so its size must not make the query fail.

use std::sync::Arc;
use std::time::Duration;

use bvdb_planner::plan::{Plan, TableScan};
use bvdb_runtime::spill::{self, BlockCache, NumberedRows, SpillBuffer};
use bvdb_runtime::{Memory, Reservation};
use bvdb_storage::{Access, Pager};
use bvdb_table::{Change, Snapshot, Store, Table};
use bvdb_types::{BATCH_ROWS, Batch, ColumnData, DataType, Result, bail, error};
use tempfile::TempDir;

use super::{Operator, Source, TableRows};
use crate::build::Builder;
use crate::columns::copy_rows;
use crate::run::{Once, Run};

pub struct TemporaryIndex {
    input: Source,
    definition: Arc<Table>,
    search: TableRows,
    once: Arc<Once<TemporaryTable>>,
    /// The table, and the execution that it belongs to.
    built: Option<(u64, Arc<TemporaryTable>)>,
    row_ids: Batch,
    cache: BlockCache,
    columns: Vec<usize>,
    memory: Memory,
}

struct TemporaryTable {
    snapshot: Snapshot,
    table: Arc<Table>,
    /// The output columns of every row, in the order of the row ids, which start at 1.
    rows: NumberedRows,
    _reservation: Reservation,
    /// Holds the tree's file, if it has one. It is last, so that the file is closed before it is removed.
    _folder: Option<TempDir>,
}

impl TemporaryIndex {
    pub fn new(input: &Plan, scan: &TableScan, columns: &[usize], builder: &mut Builder) -> Self {
        Self {
            input: builder.unvarying(|builder| builder.source(input)),
            definition: scan.table.clone(),
            search: TableRows::uncounted(scan, builder),
            once: builder.shared(input),
            built: None,
            row_ids: Batch::new([DataType::Integer]),
            cache: BlockCache::default(),
            columns: columns.to_vec(),
            memory: builder.memory().clone(),
        }
    }
}

impl TemporaryTable {
    fn build(
        input: &mut Source,
        definition: &Table,
        columns: &[usize],
        memory: &Memory,
        run: &mut Run<'_>,
    ) -> Result<Self> {
        const PURPOSE: &str = "a temporary index";
        let key_types = || definition.columns.iter().map(|column| column.data_type);
        let mut batch = Batch::new(key_types());
        let mut keys = SpillBuffer::new(key_types());
        let mut keys_reservation = memory.reserve(PURPOSE);
        let mut rows = NumberedRows::new(columns.iter().map(|column| input.batch.columns[*column].data_type));
        let mut reservation = memory.reserve(PURPOSE);

        // The keys wait until it is known where the tree will be.
        let mut size_bytes = 0;
        let mut is_spilled = false;
        input.open(run)?;
        while input.next(run, BATCH_ROWS)? {
            let outputs = || columns.iter().map(|column| &input.batch.columns[*column]);
            copy_rows(&input.batch, 0..input.batch.rows, &mut batch);
            keys.push(&batch, &mut keys_reservation)?;
            rows.push(outputs(), batch.rows);

            size_bytes += batch.size_bytes() + outputs().map(|column| column.size_bytes()).sum::<usize>();
            is_spilled = is_spilled || reservation.should_spill(size_bytes);
            if is_spilled {
                rows.spill()?;
                reservation.release();
            }
        }

        let folder = is_spilled.then(spill::folder).transpose()?;
        let store = Store::new(match &folder {
            Some(folder) => Pager::open(&folder.path().join("index"), Access::Create, true)?,
            None => Pager::memory()?,
        });

        let mut transaction = store.begin_write(Duration::ZERO)?;
        let id = transaction.create_table(definition.clone())?;
        let mut change = Change::new(transaction.reader(), id, run.context.environment.budget())?;
        let mut position = 0;
        while keys.read(position, &mut batch)? {
            run.poll()?;
            change.insert(transaction.reader(), &batch)?;
            position += 1;
        }
        drop(keys);
        transaction.apply(&mut change)?;
        transaction.commit()?;

        let snapshot = store.snapshot()?;
        let table = snapshot.reader().catalog().table(id).cloned();
        let table = table.ok_or_else(|| error!(Internal, "a temporary table is missing from its catalog"))?;
        Ok(Self { snapshot, table, rows, _reservation: reservation, _folder: folder })
    }
}

impl Operator for TemporaryIndex {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.built.take_if(|(execution, _)| *execution != run.state.execution);
        let (_, built) = match &mut self.built {
            Some(built) => built,
            none => {
                let built = self.once.get(run, |run| {
                    TemporaryTable::build(&mut self.input, &self.definition, &self.columns, &self.memory, run)
                })?;
                self.search.move_to(built.table.clone());
                self.cache = BlockCache::default();
                none.insert((run.state.execution, built))
            }
        };
        self.search.open_in(built.snapshot.reader(), run)
    }

    fn next(&mut self, _: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        let Some((_, built)) = &self.built else { return Ok(false) };
        if !self.search.next_in(built.snapshot.reader(), wanted, &mut self.row_ids)? {
            return Ok(false);
        }
        let ColumnData::Integer(ids) = &self.row_ids.columns[0].data else {
            bail!(Internal, "a row id is not an integer")
        };
        built.rows.fetch(ids.iter().map(|id| *id as usize - 1), &mut self.cache, out).map(|()| true)
    }
}
