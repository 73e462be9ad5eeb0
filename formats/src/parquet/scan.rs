//! Streaming a Parquet file: a row group after another, and of each only the wanted columns, a page at a time.
//!
//! A selection saves work twice. A row group whose statistics rule it out is not opened. In the others, the columns
//! that it tests are read first, and the remaining columns skip the rows that fail, whole pages of them undecoded.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bvdb_types::{BATCH_ROWS, Column, ColumnData, Rect, Result, bail};
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::serialized_reader::SerializedPageReader;

use super::failure;
use super::footer::Chunks;
use super::leaf::{Levels, Meaning};
use super::read::ParquetFile;
use super::statistics::{GroupStatistics, trusted};
use crate::Context;
use crate::file::{Block, Fault, Wanted};
use crate::retype::retyped;
use crate::selection::{Probe, Selection};

pub(super) struct Scan {
    file: Arc<ParquetFile>,
    chunks: Arc<Chunks>,
    footer: ParquetMetaData,
    wanted: Vec<Wanted>,
    selection: Selection,
    context: Context,
    next_group: usize,
    has_opened_group: bool,
    /// For each wanted column, in the present row group.
    columns: Vec<OpenColumn>,
    /// The rows of the present group that are still to come, counted from the start of the file.
    rows: Range<u64>,
}

struct OpenColumn {
    leaves: Vec<Leaf>,
    /// The four sides of a geometry's box, if the selection is tested on them.
    covering: Vec<Leaf>,
}

struct Leaf {
    reader: ColumnReader,
    meaning: Meaning,
    max_definition: i16,
    /// The row of the file at which the reader stands.
    next_row: u64,
}

impl Scan {
    pub fn new(
        file: Arc<ParquetFile>,
        chunks: Chunks,
        footer: ParquetMetaData,
        wanted: Vec<Wanted>,
        selection: Selection,
        context: Context,
    ) -> Self {
        Self {
            file,
            chunks: Arc::new(chunks),
            footer,
            wanted,
            selection,
            context,
            next_group: 0,
            has_opened_group: false,
            columns: Vec::new(),
            rows: 0..0,
        }
    }

    pub fn next_block(&mut self) -> Result<Option<Block>> {
        loop {
            self.context.budget.interrupt.check()?;
            if !self.rows.is_empty() {
                let run = self.rows.start..self.rows.end.min(self.rows.start + BATCH_ROWS as u64);
                self.rows.start = run.end;
                if let Some(block) = self.read_run(run)? {
                    return Ok(Some(block));
                }
            } else if self.next_group < self.footer.num_row_groups() {
                self.enter_group().map_err(failure)?;
            } else {
                self.selection
                    .tally
                    .files_skipped
                    .fetch_add(u64::from(self.next_group > 0 && !self.has_opened_group), Relaxed);
                return Ok(None);
            }
        }
    }

    /// Opens the next row group, or passes over it.
    fn enter_group(&mut self) -> Result<(), ParquetError> {
        let group = self.footer.row_group(self.next_group);
        self.next_group += 1;
        let first_row = self.rows.end;
        let Some(end) = first_row.checked_add_signed(group.num_rows()).filter(|end| (first_row..1 << 63).contains(end))
        else {
            return Err(ParquetError::General("a row group has an impossible number of rows".into()));
        };

        let statistics = GroupStatistics { file: &self.file, footer: self.footer.file_metadata(), group };
        if !self.selection.admits(|column| statistics.summary(column)) {
            self.selection.tally.row_groups_skipped.fetch_add(1, Relaxed);
            self.rows = end..end;
            return Ok(());
        }

        let open_leaf = |leaf: usize| -> Result<Leaf, ParquetError> {
            let chunk = located(group.column(leaf))?;
            let pages = SerializedPageReader::new(self.chunks.clone(), &chunk, (end - first_row) as usize, None)?;
            Ok(Leaf {
                reader: get_column_reader(chunk.column_descr_ptr(), Box::new(pages)),
                meaning: self.file.meanings[leaf],
                max_definition: chunk.column_descr().max_def_level(),
                next_row: first_row,
            })
        };
        let open_column = |wanted: &Wanted| {
            let stored = &self.file.columns[wanted.column];
            let covering = stored.covering.filter(|_| self.selection.restricts(wanted.column));
            Ok(OpenColumn {
                leaves: stored.node.leaves.clone().map(open_leaf).collect::<Result<_, _>>()?,
                covering: covering.into_iter().flatten().map(open_leaf).collect::<Result<_, _>>()?,
            })
        };
        self.columns = self.wanted.iter().map(open_column).collect::<Result<_, ParquetError>>()?;
        self.rows = first_row..end;
        self.has_opened_group = true;
        self.selection.tally.row_groups_read.fetch_add(1, Relaxed);
        Ok(())
    }

    /// The part of `run` from its first wanted row to its last, if it has any.
    fn read_run(&mut self, run: Range<u64>) -> Result<Option<Block>> {
        let mut faults = Vec::new();
        let mut tested: Vec<Option<Column>> = vec![None; self.wanted.len()];
        let mut boxes = vec![None; self.wanted.len()];
        for at in 0..self.wanted.len() {
            if !self.columns[at].covering.is_empty() {
                boxes[at] = Some(self.read_boxes(at, &run)?);
            } else if self.selection.restricts(self.wanted[at].column) {
                tested[at] = Some(self.read_column(at, &run, &mut faults)?);
            }
        }

        // A value that could not be read is not known to fail.
        let rows = (run.end - run.start) as usize;
        let probe_of = |column| {
            let at = self.wanted.iter().position(|wanted| wanted.column == column)?;
            boxes[at].as_deref().map(Probe::Boxes).or(tested[at].as_ref().map(Probe::Values))
        };
        let span = if faults.is_empty() { self.selection.span(rows, probe_of) } else { 0..rows };
        if span.is_empty() {
            return Ok(None);
        }

        let run = run.start + span.start as u64..run.start + span.end as u64;
        let mut block = Block { places: (run.start + 1..=run.end).collect(), ..Block::default() };
        for (at, column) in tested.into_iter().enumerate() {
            block.batch.columns.push(match column {
                Some(whole) if span.len() == rows => whole,
                Some(whole) => {
                    let mut part = Column::new(whole.data_type);
                    part.extend_range(&whole, span.clone());
                    part
                }
                None => self.read_column(at, &run, &mut faults)?,
            });
        }

        let outline = &self.file.outline;
        let share = run.end as f64 / outline.estimated_rows.max(run.end) as f64;
        block.bytes_done = (share * outline.size_bytes as f64) as u64;
        block.batch.rows = span.len();
        block.faults = faults;
        Ok(Some(block))
    }

    fn read_column(&mut self, at: usize, run: &Range<u64>, faults: &mut Vec<Fault>) -> Result<Column> {
        let Wanted { column: stored, data_type } = self.wanted[at];
        let name = &self.file.outline.fields[stored].name;
        let rows = (run.end - run.start) as usize;
        let mut fault = |row: usize, error| faults.push(Fault::of_value(run.start + row as u64 + 1, row, name, error));

        let leaves: Result<_> = self.columns[at].leaves.iter_mut().map(|leaf| leaf.read(run)).collect();
        let column = leaves.and_then(|leaves| self.file.assemble(stored, leaves, rows, self.context.zone, &mut fault));
        let column = column.map_err(|error| error.within(format_args!("column \"{name}\"")))?;
        if column.len() != rows {
            bail!(InvalidValue, "column \"{name}\" has the wrong number of values");
        }
        Ok(retyped(column, data_type, &self.file.options, self.context.zone, fault))
    }

    fn read_boxes(&mut self, at: usize, run: &Range<u64>) -> Result<Vec<Option<Rect>>> {
        let mut boxes = vec![Some([0.0; 4]); (run.end - run.start) as usize];
        for (side, leaf) in self.columns[at].covering.iter_mut().enumerate() {
            let levels = leaf.read(run)?;
            let ColumnData::Double(values) = levels.values.data else { bail!(Internal, "a box is not of doubles") };
            let mut values = values.into_iter();
            for (row, sides) in boxes.iter_mut().enumerate() {
                let is_present = levels.definitions.get(row).is_none_or(|level| *level == leaf.max_definition);
                match (if is_present { values.next() } else { None }, &mut *sides) {
                    (Some(value), Some(sides)) => sides[side] = value,
                    _ => *sides = None,
                }
            }
        }

        let data_type = self.wanted[at].data_type;
        Ok(boxes.into_iter().map(|sides| Some(trusted(Rect::from_sides(sides?), data_type))).collect())
    }
}

/// The chunk, with offsets that can be followed.
fn located(chunk: &ColumnChunkMetaData) -> Result<ColumnChunkMetaData, ParquetError> {
    // Some writers give 0 for a dictionary that is not there.
    let dictionary = chunk.dictionary_page_offset().filter(|offset| *offset != 0);
    if dictionary.unwrap_or(0).min(chunk.data_page_offset()).min(chunk.compressed_size()) < 0 {
        return Err(ParquetError::General("a column has a negative offset or size".into()));
    }
    chunk.clone().into_builder().set_dictionary_page_offset(dictionary).build()
}

impl Leaf {
    /// Passes over the rows before `run` first.
    fn read(&mut self, run: &Range<u64>) -> Result<Levels> {
        use ColumnReader::*;
        let gap = (run.start - self.next_row) as usize;
        let skipped = match &mut self.reader {
            _ if gap == 0 => Ok(0),
            BoolColumnReader(reader) => reader.skip_records(gap),
            Int32ColumnReader(reader) => reader.skip_records(gap),
            Int64ColumnReader(reader) => reader.skip_records(gap),
            Int96ColumnReader(reader) => reader.skip_records(gap),
            FloatColumnReader(reader) => reader.skip_records(gap),
            DoubleColumnReader(reader) => reader.skip_records(gap),
            ByteArrayColumnReader(reader) => reader.skip_records(gap),
            FixedLenByteArrayColumnReader(reader) => reader.skip_records(gap),
        };
        if skipped.map_err(failure)? != gap {
            bail!(InvalidValue, "a column has too few values");
        }

        self.next_row = run.end;
        Levels::read(&mut self.reader, self.meaning, (run.end - run.start) as usize)
    }
}
