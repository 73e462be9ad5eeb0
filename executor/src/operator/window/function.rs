//! The window functions themselves, over a chunk in memory or over the next rows of a partition in a file.

use std::ops::Range;

use bvdb_functions::Scalar;
use bvdb_planner::plan::{WindowCall, WindowFunction};
use bvdb_runtime::Memory;
use bvdb_types::{Batch, Column, ColumnData, Result, Value, bail};

use super::aggregate::FrameAggregator;
use super::counted::{Counted, CountedInFile, CountedInMemory};
use super::distinct::{DistinctRows, SpilledDuplicates};
use super::frame::{Frame, widened};
use super::spilled::{SpilledPartition, Stored, row_numbers};
use super::{Chunk, Place, Places};
use crate::build::Builder;
use crate::columns::{NO_ROW, gather_or_null, select_where};
use crate::eval::{ExprList, Input, Predicate, refer_to};
use crate::run::Run;
use crate::sort::Order;

pub struct Function {
    function: WindowFunction,
    arguments: ExprList,
    distinct: bool,
    filter: Option<Predicate>,
    ignore_nulls: bool,
    frame: Frame,
    memory: Memory,
}

/// What a function keeps of a partition that is in a file.
pub struct SpilledArguments {
    /// Of every row, or for an aggregate of those that pass its filter.
    values: Stored,
    counted: Option<CountedInFile>,
    aggregator: Option<FrameAggregator>,
    /// For `DISTINCT`, until all the rows are in.
    duplicates: Option<SpilledDuplicates>,
    /// Of a function that computes them all at once.
    results: Column,
}

impl SpilledArguments {
    pub fn end_input(&mut self, run: &Run<'_>) -> Result<()> {
        if let Some((duplicates, aggregator)) = self.duplicates.take().zip(self.aggregator.as_mut()) {
            aggregator.set_distinct(duplicates.finish(run)?);
        }
        Ok(())
    }
}

/// Where `lag` or `lead` takes a row's result from.
enum Origin {
    Row(usize),
    Default,
    Null,
}

impl Function {
    /// `first_key` is the window's first sort key, as a position in its rows.
    pub fn new(call: &WindowCall, first_key: Option<(usize, Order)>, builder: &mut Builder) -> Self {
        let WindowCall { function, arguments, distinct, filter, ignore_nulls, frame, data_type: _ } = call;
        Self {
            function: function.clone(),
            arguments: ExprList::new(arguments, builder),
            distinct: *distinct,
            filter: filter.as_ref().map(|filter| Predicate::new(filter, builder)),
            ignore_nulls: *ignore_nulls,
            frame: Frame::new(frame, first_key, builder),
            memory: builder.memory().clone(),
        }
    }

    /// Fills the empty `out` with a result for each row of the chunk.
    pub fn compute(&mut self, mut chunk: &Chunk, run: &mut Run<'_>, out: &mut Column) -> Result<()> {
        let rows = &chunk.rows;
        let ignore_nulls = self.ignore_nulls;
        let counted = |values: &Column| ignore_nulls.then(|| CountedInMemory::new(known_rows(values), rows.rows));

        match &self.function {
            WindowFunction::Ntile => {
                let buckets = self.arguments.columns(Input::all(rows), run)?[0];
                ntile(chunk, out, |place| integer(buckets, place.partition.start))
            }
            WindowFunction::Lag | WindowFunction::Lead => {
                let [values, offsets, defaults] = self.arguments.columns(Input::all(rows), run)?[..] else {
                    bail!(Internal, "lag and lead take three arguments");
                };
                let mut counted = counted(values);
                chunk.visit(|place| {
                    match shifted(&self.function, place, integer(offsets, place.row), &mut counted)? {
                        Origin::Row(row) => out.push_row(values, row),
                        Origin::Default => out.push_row(defaults, place.row),
                        Origin::Null => out.push_null(),
                    }
                    Ok(())
                })
            }
            WindowFunction::FirstValue | WindowFunction::LastValue | WindowFunction::NthValue => {
                let frames = self.frame.compute(rows, chunk, &mut chunk, run)?;
                let arguments = self.arguments.columns(Input::all(rows), run)?;
                let mut counted = counted(arguments[0]);
                let mut picks = Vec::with_capacity(rows.rows);
                for (row, frame) in frames.iter().enumerate() {
                    let pick = in_frame(&self.function, frame, (&arguments, row), &mut counted)?;
                    picks.push(pick.map_or(NO_ROW, |row| row as u32));
                }
                gather_or_null(arguments[0], &picks, out);
                Ok(())
            }
            WindowFunction::Aggregate(function) => {
                let mut frames = self.frame.compute(rows, chunk, &mut chunk, run)?;
                let mut input = Input::all(rows);
                let mut passed_rows = None;
                if let Some(filter) = &mut self.filter {
                    let passed = filter.select(rows, run)?;
                    frames.renumber(&mut CountedInMemory::new(passed.to_vec(), rows.rows))?;
                    passed_rows = Some(passed);
                    input = Input::selected(rows, passed);
                }

                let mut aggregator = FrameAggregator::new(function, self.frame.may_slide(), &self.memory);
                let mut columns = Default::default();
                if self.distinct && input.rows() > 0 {
                    columns = self.arguments.columns(input, run)?;
                    let partitions = partition_numbers(chunk, passed_rows);
                    aggregator.set_distinct(DistinctRows::in_memory(function, &columns, &partitions, &self.memory)?);
                    // The values of `count(DISTINCT (a, b))` only tell rows apart.
                    columns.truncate(function.parameters.len());
                } else if input.rows() > 0 {
                    columns = self.arguments.results(input, run)?;
                }
                aggregator.aggregate(&mut (&columns[..], input.rows()), &frames, run, out)
            }
            WindowFunction::OfPartition(function) => {
                let arguments = self.arguments.columns(Input::all(rows), run)?;
                let mut partition = Batch::new(arguments.iter().map(|argument| argument.data_type));
                for &[start, end] in chunk.partition_starts.array_windows() {
                    partition.clear();
                    partition.rows = (end - start) as usize;
                    for (column, all) in partition.columns.iter_mut().zip(&arguments) {
                        column.extend_range(all, start as usize..end as usize);
                    }
                    out.extend_range(&of_partition(function, &partition, run)?, 0..partition.rows);
                }
                Ok(())
            }
            ranking => rank(ranking, chunk, out),
        }
    }

    pub fn begin_spilling(&self) -> SpilledArguments {
        let mut aggregator = None;
        let mut duplicates = None;
        if let WindowFunction::Aggregate(function) = &self.function {
            aggregator = Some(FrameAggregator::new(function, self.frame.may_slide(), &self.memory));
            duplicates = self.distinct.then(|| SpilledDuplicates::new(function, self.arguments.types(), &self.memory));
        }

        let values = Stored::new(self.arguments.types().take(self.stored_arguments()));
        let counted = (self.ignore_nulls || self.filter.is_some()).then(CountedInFile::new);
        SpilledArguments { values, counted, aggregator, duplicates, results: Column::default() }
    }

    /// How many of the arguments the function itself reads.
    fn stored_arguments(&self) -> usize {
        match &self.function {
            WindowFunction::Aggregate(function) => function.parameters.len(),
            _ => self.arguments.types().count(),
        }
    }

    /// Computes the arguments for more rows of a partition that is going to a file.
    pub fn spill(&mut self, rows: &Batch, spilled: &mut SpilledArguments, run: &mut Run<'_>) -> Result<()> {
        let stored = self.stored_arguments();
        let mut input = Input::all(rows);
        if let Some((filter, counted)) = self.filter.as_mut().zip(spilled.counted.as_mut()) {
            let passed = filter.select(rows, run)?;
            counted.push(passed, rows.rows)?;
            input = Input::selected(rows, passed);
        }
        if input.rows() == 0 {
            return Ok(());
        }

        let arguments = self.arguments.columns(input, run)?;
        if let Some(counted) = spilled.counted.as_mut().filter(|_| self.ignore_nulls) {
            counted.push(&known_rows(arguments[0]), rows.rows)?;
        }
        if let Some(duplicates) = &mut spilled.duplicates {
            duplicates.push(&arguments, input.rows(), run)?;
        }
        spilled.values.push(&arguments[..stored], input.rows())
    }

    /// Fills the empty `out` with a result for each of the partition's present rows.
    pub fn compute_spilled(
        &mut self,
        partition: &mut SpilledPartition,
        spilled: &mut SpilledArguments,
        run: &mut Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        let (rows, places, mut others) = partition.parts();
        let SpilledArguments { values, counted, aggregator, results, .. } = spilled;
        if let WindowFunction::OfPartition(function) = &self.function {
            // Its arguments come back into memory, though the rest of the rows stay in the file.
            if results.is_empty() {
                let mut arguments = Batch::new(self.arguments.types());
                values.fetch(0..values.len(), &mut arguments)?;
                *results = of_partition(function, &arguments, run)?;
            }
            out.extend_range(results, places[0].row..places[0].row + places.len());
            return Ok(());
        }
        if let Some(aggregator) = aggregator {
            let mut frames = self.frame.compute(rows, places, &mut others, run)?;
            frames.renumber(counted)?;
            return aggregator.aggregate(values, &frames, run, out);
        }

        let mut own = Batch::new(self.arguments.types());
        if !own.columns.is_empty() {
            values.fetch(places[0].row..places[0].row + places.len(), &mut own)?;
        }
        let own = refer_to(&own.columns);
        let mut push_value =
            |row, out: &mut Column| values.get(row).map(|(block, at)| out.push_row(&block.columns[0], at));

        match &self.function {
            WindowFunction::Ntile => {
                let mut buckets = Column::new(own[0].data_type);
                push_value(0, &mut buckets)?;
                ntile(places, out, |_| integer(&buckets, 0))
            }
            WindowFunction::Lag | WindowFunction::Lead => {
                for (at, place) in places.iter().enumerate() {
                    match shifted(&self.function, place, integer(own[1], at), counted)? {
                        Origin::Row(row) => push_value(row, out)?,
                        Origin::Default => out.push_row(own[2], at),
                        Origin::Null => out.push_null(),
                    }
                }
                Ok(())
            }
            WindowFunction::FirstValue | WindowFunction::LastValue | WindowFunction::NthValue => {
                for (at, frame) in self.frame.compute(rows, places, &mut others, run)?.iter().enumerate() {
                    match in_frame(&self.function, frame, (&own, at), counted)? {
                        Some(row) => push_value(row, out)?,
                        None => out.push_null(),
                    }
                }
                Ok(())
            }
            ranking => rank(ranking, places, out),
        }
    }
}

fn of_partition(function: &Scalar, arguments: &Batch, run: &Run<'_>) -> Result<Column> {
    let mut results = Column::new(function.returns);
    function.kernel().call(&refer_to(&arguments.columns), arguments.rows, &mut results, run.functions())?;
    Ok(results)
}

/// The number of the partition of each row, or of each of the `selected` rows.
fn partition_numbers(chunk: &Chunk, selected: Option<&[u32]>) -> Column {
    let number = |row: u32| chunk.partition_starts.partition_point(|start| *start <= row);
    match selected {
        Some(rows) => row_numbers(rows.iter().copied().map(number)),
        None => row_numbers((0..chunk.rows.rows as u32).map(number)),
    }
}

fn known_rows(values: &Column) -> Vec<u32> {
    let mut rows = Vec::new();
    select_where(values.len(), &mut rows, |row| !values.is_null(row));
    rows
}

fn integer(column: &Column, row: usize) -> Option<i64> {
    match &column.data {
        ColumnData::Integer(values) if !column.is_null(row) => Some(values[row]),
        _ => None,
    }
}

/// `lag` and `lead`.
#[inline]
fn shifted(
    function: &WindowFunction,
    place: &Place,
    offset: Option<i64>,
    counted: &mut impl Counted,
) -> Result<Origin> {
    let direction = if matches!(function, WindowFunction::Lag) { -1 } else { 1 };
    let row = match offset.map(|offset| offset.saturating_mul(direction)) {
        None => return Ok(Origin::Null),
        Some(0) => Some(place.row),
        Some(offset @ ..0) => counted.nth(place.partition.start..place.row, offset)?,
        Some(offset) => counted.nth(place.row + 1..place.partition.end, offset)?,
    };
    Ok(row.map_or(Origin::Default, Origin::Row))
}

/// The row whose value `first_value`, `last_value` or `nth_value` gives, for one row of its arguments.
#[inline]
fn in_frame(
    function: &WindowFunction,
    frame: &[Range<u32>],
    (arguments, row): (&[&Column], usize),
    counted: &mut impl Counted,
) -> Result<Option<usize>> {
    let mut n = match function {
        WindowFunction::FirstValue => 1,
        WindowFunction::LastValue => {
            for piece in frame.iter().rev() {
                if let Some(row) = counted.nth(widened(piece), -1)? {
                    return Ok(Some(row));
                }
            }
            return Ok(None);
        }
        _ => match integer(arguments[1], row) {
            None => return Ok(None),
            Some(n @ 1..) => n,
            Some(_) => bail!(InvalidValue, "the argument of nth_value must be greater than zero"),
        },
    };

    for piece in frame {
        if let Some(row) = counted.nth(widened(piece), n)? {
            return Ok(Some(row));
        }
        n -= counted.among(widened(piece))?.len() as i64;
    }
    Ok(None)
}

/// The functions that need only a row's place.
fn rank(function: &WindowFunction, places: &(impl Places + ?Sized), out: &mut Column) -> Result<()> {
    let rows_before = |place: &Place| place.peers.start - place.partition.start;
    match function {
        WindowFunction::RowNumber => ordinals(places, out, |place| place.row - place.partition.start),
        WindowFunction::Rank => ordinals(places, out, rows_before),
        WindowFunction::DenseRank => ordinals(places, out, |place| place.group - place.groups.start),
        WindowFunction::PercentRank => fractions(places, out, |place| (rows_before(place), place.partition.len() - 1)),
        WindowFunction::CumeDist => {
            fractions(places, out, |place| (place.peers.end - place.partition.start, place.partition.len()))
        }
        other => bail!(Internal, "{other:?} is not a ranking function"),
    }
}

/// `position` counts from 0, and the results from 1.
fn ordinals(places: &(impl Places + ?Sized), out: &mut Column, position: impl Fn(&Place) -> usize) -> Result<()> {
    let mut values = Vec::with_capacity(places.count());
    places.visit(|place| {
        values.push(position(place) as i64 + 1);
        Ok(())
    })?;
    out.data = ColumnData::Integer(values);
    Ok(())
}

fn fractions(
    places: &(impl Places + ?Sized),
    out: &mut Column,
    part_and_whole: impl Fn(&Place) -> (usize, usize),
) -> Result<()> {
    places.visit(|place| {
        let (part, whole) = part_and_whole(place);
        out.push(&Value::Double(part as f64 / whole.max(1) as f64))
    })
}

/// The buckets differ by at most one row, and the larger come first.
fn ntile(places: &(impl Places + ?Sized), out: &mut Column, buckets: impl Fn(&Place) -> Option<i64>) -> Result<()> {
    places.visit(|place| {
        let position = (place.row - place.partition.start) as i64;
        let rows = place.partition.len() as i64;
        let bucket = match buckets(place) {
            None => return out.push(&Value::Null),
            Some(..=0) => bail!(InvalidValue, "the argument of ntile must be greater than zero"),
            Some(buckets) => {
                let size = rows / buckets;
                let larger = rows % buckets;
                if position < larger * (size + 1) { position / (size + 1) } else { (position - larger) / size }
            }
        };
        out.push(&Value::Integer(bucket + 1))
    })
}
