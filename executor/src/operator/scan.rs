//! The operators that read a tree.

use std::sync::Arc;
use std::time::Duration;

use bvdb_planner::plan::{Plan, TableScan};
use bvdb_storage::Pager;
use bvdb_table::{Change, Reader, Snapshot, Store, Table};
use bvdb_types::{BATCH_ROWS, Batch, ColumnData, DataType, Result, Value, bail, error};

use super::parallel::driver_of;
use super::search::Search;
use super::{Operator, Source};
use crate::build::Builder;
use crate::columns::copy_rows;
use crate::measure::PageCounter;
use crate::memory::{Memory, Reservation};
use crate::run::{Once, Run, Share};

pub struct TableRows {
    search: Search,
    /// Whether each thread reads only its share.
    is_divided: bool,
    shows_progress: bool,
    is_done: bool,
    given_rows: u64,
    pages: PageCounter,
}

impl TableRows {
    pub fn new(scan: &TableScan, is_divided: bool, builder: &mut Builder) -> Self {
        Self {
            search: Search::new(scan, builder),
            is_divided,
            shows_progress: builder.is_outermost() && scan.alternatives.iter().any(Vec::is_empty),
            is_done: true,
            given_rows: 0,
            pages: builder.page_counter(),
        }
    }

    #[inline]
    fn open_in(&mut self, reader: Reader<'_>, run: &mut Run<'_>) -> Result<()> {
        let scan = self.search.open(reader, run)?;
        (self.is_done, self.given_rows) = (scan.is_none(), 0);
        if let (true, Some(scan), Some(Share { part, parts })) = (self.is_divided, scan, run.state.share) {
            scan.set_share(part, parts);
        }
        Ok(())
    }

    #[inline]
    fn next_in(&mut self, reader: Reader<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        let (false, Some(scan)) = (self.is_done, &mut self.search.scan) else { return Ok(false) };
        self.is_done = !scan.next(reader, wanted, out)?;
        self.pages.update(|| scan.pages_read());
        Ok(!self.is_done)
    }
}

impl Operator for TableRows {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.open_in(run.context.reader, run)
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        let reader = run.context.reader;
        if self.shows_progress && self.given_rows >= BATCH_ROWS as u64 && run.state.share.is_none() {
            run.context.environment.progress().report(self.given_rows, reader.row_count(self.search.table().id));
        }
        let has_rows = self.next_in(reader, wanted, out)?;
        self.given_rows += out.rows as u64;
        Ok(has_rows)
    }
}

/// One row: the number of rows that a search matches.
pub struct Count {
    search: Search,
    is_done: bool,
    pages: PageCounter,
}

impl Count {
    pub fn new(scan: &TableScan, builder: &mut Builder) -> Self {
        Self { search: Search::new(scan, builder), is_done: true, pages: builder.page_counter() }
    }
}

impl Operator for Count {
    fn open(&mut self, _: &mut Run<'_>) -> Result<()> {
        self.is_done = false;
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        if std::mem::replace(&mut self.is_done, true) {
            return Ok(false);
        }
        let mut count = 0;
        if let Some(scan) = self.search.open(run.context.reader, run)? {
            count = scan.count(run.context.reader)?;
            self.pages.update(|| scan.pages_read());
        }
        out.clear();
        out.push_values(&[Value::Integer(count as i64)]).map(|()| true)
    }
}

/// Chooses between two plans when the parameters are known.
pub struct Adaptive {
    probe: Search,
    most_rows: f64,
    /// The plan for few rows, then the plan for many.
    plans: [Box<dyn Operator>; 2],
    chosen: usize,
    /// Whether threads divide the rows of the plan for many, which they then must all choose.
    is_divided: bool,
    pages: PageCounter,
}

impl Adaptive {
    pub fn new(probe: &TableScan, most_rows: f64, plans: [&Plan; 2], builder: &mut Builder) -> Self {
        let is_divided = builder.division(driver_of(plans[1])).is_some();
        let plans = plans.map(|plan| builder.operator(plan));
        Self {
            probe: Search::new(probe, builder),
            most_rows,
            plans,
            chosen: 0,
            is_divided,
            pages: builder.page_counter(),
        }
    }
}

impl Operator for Adaptive {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.chosen = usize::from(self.is_divided && run.state.share.is_some());
        if self.chosen == 0
            && let Some(scan) = self.probe.open(run.context.reader, run)?
        {
            self.chosen = usize::from(scan.estimate(run.context.reader)?.rows > self.most_rows);
            self.pages.update(|| scan.pages_read());
        }
        self.plans[self.chosen].open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        self.plans[self.chosen].next(run, wanted, out)
    }
}

/// Searches a tree that is built in memory, once per execution, from the rows of its input.
pub struct TemporaryIndex {
    input: Source,
    definition: Arc<Table>,
    once: Arc<Once<TemporaryTable>>,
    built: Option<(u64, Arc<TemporaryTable>)>,
    rows: TableRows,
    row_ids: Batch,
    columns: Vec<usize>,
    memory: Memory,
}

struct TemporaryTable {
    snapshot: Snapshot,
    table: Arc<Table>,
    /// The output columns of every row, in the order of the row ids, which start at 1.
    rows: Batch,
    _reservation: Reservation,
}

impl TemporaryIndex {
    pub fn new(input: &Plan, scan: &TableScan, columns: &[usize], builder: &mut Builder) -> Self {
        Self {
            input: builder.unvarying(|builder| builder.source(input)),
            definition: scan.table.clone(),
            once: builder.shared(input),
            built: None,
            rows: TableRows { pages: PageCounter::default(), ..TableRows::new(scan, false, builder) },
            row_ids: Batch::new([DataType::Integer]),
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
        let mut reservation = memory.reserve("a temporary index for a join");
        let store = Store::new(Pager::memory()?);
        let mut transaction = store.begin_write(Duration::ZERO)?;
        let id = transaction.create_table(definition.clone())?;
        let mut change = Change::new(transaction.reader(), id, run.context.environment.budget())?;
        let mut keys = Batch::new(definition.columns.iter().map(|column| column.data_type));
        let mut rows = Batch::new(columns.iter().map(|column| input.batch.columns[*column].data_type));
        let (mut key_bytes, mut row_bytes) = (0, 0);
        input.open(run)?;
        while input.next(run, BATCH_ROWS)? {
            copy_rows(&input.batch, 0..input.batch.rows, &mut keys);
            key_bytes += keys.size_bytes();
            row_bytes += columns.iter().map(|column| input.batch.columns[*column].size_bytes()).sum::<usize>();
            // Until the tree is built, its keys are held twice.
            reservation.require(2 * key_bytes + row_bytes)?;
            change.insert(transaction.reader(), &keys)?;
            for (kept, column) in rows.columns.iter_mut().zip(columns) {
                kept.extend_range(&input.batch.columns[*column], 0..keys.rows);
            }
        }
        transaction.apply(&mut change)?;
        transaction.commit()?;
        reservation.require(key_bytes + row_bytes)?;
        let snapshot = store.snapshot()?;
        let table = snapshot.reader().catalog().table(id).cloned();
        let table = table.ok_or_else(|| error!(Internal, "a temporary table is missing from its catalog"))?;
        Ok(Self { snapshot, table, rows, _reservation: reservation })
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
                self.rows.search.move_to(built.table.clone());
                none.insert((run.state.execution, built))
            }
        };
        self.rows.open_in(built.snapshot.reader(), run)
    }

    fn next(&mut self, _: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        let Some((_, built)) = &self.built else { return Ok(false) };
        if !self.rows.next_in(built.snapshot.reader(), wanted, &mut self.row_ids)? {
            return Ok(false);
        }
        let ColumnData::Integer(ids) = &self.row_ids.columns[0].data else {
            bail!(Internal, "a row id is not an integer")
        };
        out.clear();
        out.extend_rows(&built.rows, ids.iter().map(|id| *id as usize - 1));
        Ok(true)
    }
}
