//! The window functions themselves, each over one chunk.

use std::ops::Range;

use bvdb_planner::plan::{WindowCall, WindowFunction};
use bvdb_types::{Column, ColumnData, Result, Value, bail};

use super::frame::Frame;
use super::{Chunk, Place, aggregate};
use crate::build::Builder;
use crate::columns::{NO_ROW, gather_or_null};
use crate::eval::{ExprList, Input, Predicate};
use crate::memory::Memory;
use crate::run::Run;

pub struct Function {
    function: WindowFunction,
    arguments: ExprList,
    filter: Option<Predicate>,
    ignore_nulls: bool,
    frame: Frame,
    memory: Memory,
}

/// The rows that a function takes into account.
struct Counted {
    rows: Vec<u32>,
    /// For each row of the chunk and for its end, how many counted rows lie before.
    before: Vec<u32>,
}

impl Counted {
    fn new(rows: Vec<u32>, chunk: &Chunk) -> Self {
        let mut before = Vec::with_capacity(chunk.rows.rows + 1);
        rows.iter().zip(0..).for_each(|(row, count)| before.resize(*row as usize + 1, count));
        before.resize(chunk.rows.rows + 1, rows.len() as u32);
        Self { rows, before }
    }

    /// The positions in [`Self::rows`] of those among `rows`.
    fn among(&self, rows: Range<usize>) -> Range<u32> {
        self.before[rows.start]..self.before[rows.end]
    }

    /// The `n`th counted row of `rows`: from the first if `n` is positive, and from the last if negative.
    fn nth(&self, rows: Range<usize>, n: i64) -> u32 {
        let mut positions = self.among(rows);
        let skipped = usize::try_from(n.unsigned_abs() - 1).unwrap_or(usize::MAX);
        let position = if n > 0 { positions.nth(skipped) } else { positions.nth_back(skipped) };
        position.map_or(NO_ROW, |position| self.rows[position as usize])
    }
}

fn widened(rows: &Range<u32>) -> Range<usize> {
    rows.start as usize..rows.end as usize
}

impl Function {
    pub fn new(call: &WindowCall, builder: &mut Builder) -> Self {
        let WindowCall { function, arguments, filter, ignore_nulls, frame, data_type: _ } = call;
        Self {
            function: function.clone(),
            arguments: ExprList::new(arguments, builder),
            filter: filter.as_ref().map(|filter| Predicate::new(filter, builder)),
            ignore_nulls: *ignore_nulls,
            frame: Frame::new(frame, builder),
            memory: builder.memory().clone(),
        }
    }

    /// Fills the empty `out` with a result for each row.
    pub fn compute(&mut self, chunk: &Chunk, run: &mut Run<'_>, out: &mut Column) -> Result<()> {
        let rank = |place: &Place| place.peers.start - place.partition.start;
        match &self.function {
            WindowFunction::RowNumber => ordinals(chunk, out, |place| place.row - place.partition.start),
            WindowFunction::Rank => ordinals(chunk, out, rank),
            WindowFunction::DenseRank => ordinals(chunk, out, |place| place.group - place.groups.start),
            WindowFunction::PercentRank => fractions(chunk, out, |place| (rank(place), place.partition.len() - 1)),
            WindowFunction::CumeDist => {
                fractions(chunk, out, |place| (place.peers.end - place.partition.start, place.partition.len()))
            }
            WindowFunction::Ntile => ntile(chunk, self.arguments.columns(Input::all(&chunk.rows), run)?[0], out),
            WindowFunction::Lag => self.shifted(chunk, -1, run, out),
            WindowFunction::Lead => self.shifted(chunk, 1, run, out),
            WindowFunction::FirstValue | WindowFunction::NthValue => self.in_frame(chunk, 1, run, out),
            WindowFunction::LastValue => self.in_frame(chunk, -1, run, out),
            WindowFunction::Aggregate(function) => self.aggregated(&function.clone(), chunk, run, out),
        }
    }

    /// `lag` and `lead`.
    fn shifted(&mut self, chunk: &Chunk, direction: i64, run: &mut Run<'_>, out: &mut Column) -> Result<()> {
        let [values, offsets, defaults] = self.arguments.columns(Input::all(&chunk.rows), run)?[..] else {
            bail!(Internal, "lag and lead take three arguments");
        };
        let counted = counted_values(values, self.ignore_nulls, chunk);
        chunk.visit(|&Place { row, ref partition, .. }| {
            let source = match integer(offsets, row).map(|offset| offset.saturating_mul(direction)) {
                None => return out.push(&Value::Null),
                Some(0) => row as u32,
                Some(offset @ ..0) => counted.nth(partition.start..row, offset),
                Some(offset) => counted.nth(row + 1..partition.end, offset),
            };
            if source == NO_ROW {
                out.push_row(defaults, row)
            } else {
                out.push_row(values, source as usize)
            }
            Ok(())
        })
    }

    /// `first_value`, `last_value` and `nth_value`. `n` is as for [`Counted::nth`], unless an argument gives it.
    fn in_frame(&mut self, chunk: &Chunk, n: i64, run: &mut Run<'_>, out: &mut Column) -> Result<()> {
        let frames = self.frame.compute(chunk, run)?;
        let arguments = self.arguments.columns(Input::all(&chunk.rows), run)?;
        let counted = counted_values(arguments[0], self.ignore_nulls, chunk);
        let pick = |(row, frame)| match arguments.get(1).map(|given| integer(given, row)) {
            None => Ok(counted.nth(widened(frame), n)),
            Some(None) => Ok(NO_ROW),
            Some(Some(n @ 1..)) => Ok(counted.nth(widened(frame), n)),
            Some(Some(_)) => bail!(InvalidValue, "the argument of nth_value must be greater than zero"),
        };
        gather_or_null(arguments[0], &frames.iter().enumerate().map(pick).collect::<Result<Vec<_>>>()?, out);
        Ok(())
    }

    fn aggregated(
        &mut self,
        function: &bvdb_functions::Aggregate,
        chunk: &Chunk,
        run: &mut Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        let mut frames = self.frame.compute(chunk, run)?;
        let mut input = Input::all(&chunk.rows);
        if let Some(filter) = &mut self.filter {
            let passed = filter.select(&chunk.rows, run)?;
            let counted = Counted::new(passed.to_vec(), chunk);
            frames.iter_mut().for_each(|frame| *frame = counted.among(widened(frame)));
            input = Input::selected(&chunk.rows, passed);
        }
        let arguments = if input.rows() == 0 { Default::default() } else { self.arguments.results(input, run)? };
        let may_slide = !self.frame.starts_with_partition();
        let rows = aggregate::Rows { function, arguments: &arguments, count: input.rows(), memory: &self.memory };
        rows.aggregate_frames(frames.iter().map(widened), may_slide, run, out)
    }
}

fn counted_values(values: &Column, ignore_nulls: bool, chunk: &Chunk) -> Counted {
    let rows = (0..chunk.rows.rows as u32).filter(|row| !(ignore_nulls && values.is_null(*row as usize)));
    Counted::new(rows.collect(), chunk)
}

fn integer(column: &Column, row: usize) -> Option<i64> {
    match &column.data {
        ColumnData::Integer(values) if !column.is_null(row) => Some(values[row]),
        _ => None,
    }
}

/// `position` counts from 0, and the results from 1.
fn ordinals(chunk: &Chunk, out: &mut Column, position: impl Fn(&Place) -> usize) -> Result<()> {
    let mut values = Vec::with_capacity(chunk.rows.rows);
    chunk.visit(|place| {
        values.push(position(place) as i64 + 1);
        Ok(())
    })?;
    out.data = ColumnData::Integer(values);
    Ok(())
}

fn fractions(chunk: &Chunk, out: &mut Column, part_and_whole: impl Fn(&Place) -> (usize, usize)) -> Result<()> {
    chunk.visit(|place| {
        let (part, whole) = part_and_whole(place);
        out.push(&Value::Double(part as f64 / whole.max(1) as f64))
    })
}

/// The buckets differ by at most one row, and the larger come first.
fn ntile(chunk: &Chunk, buckets: &Column, out: &mut Column) -> Result<()> {
    chunk.visit(|place| {
        let (position, rows) = ((place.row - place.partition.start) as i64, place.partition.len() as i64);
        let bucket = match integer(buckets, place.partition.start) {
            None => return out.push(&Value::Null),
            Some(..=0) => bail!(InvalidValue, "the argument of ntile must be greater than zero"),
            Some(buckets) => {
                let (size, larger) = (rows / buckets, rows % buckets);
                if position < larger * (size + 1) { position / (size + 1) } else { (position - larger) / size }
            }
        };
        out.push(&Value::Integer(bucket + 1))
    })
}
