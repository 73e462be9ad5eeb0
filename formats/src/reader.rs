//! The stream of a source's rows.
//!
//! A format gives blocks of one file's columns. Here they become batches of the source's fields, and a bad row
//! either fails the statement or is dropped and reported.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bvdb_runtime::stream::Stream;
use bvdb_types::{
    BATCH_ROWS, Batch, Column, ColumnData, Constraint, ConstraintKind, DataType, Error, Geometry, Result, Value, bail,
    error,
};

use crate::file::{Block, Fault, Outline, Wanted, Warning};
use crate::geometry::Shaping;
use crate::matching::Origin;
use crate::selection::{Resolution, Selection};
use crate::source::Files;
use crate::{Context, Progress};

/// Further skipped rows, and further warnings, are only counted.
const MAX_REPORTED: u64 = 100;

/// A stream of the rows of a [`Source`](crate::Source).
pub struct Reader {
    files: Arc<Files>,
    context: Context,
    /// The fields that are read. Past the first `shown`, they only decide which rows are bad.
    fields: Vec<usize>,
    shown: usize,
    selection: Selection,
    member: usize,
    blocks: Option<Stream<Block>>,
    block: Block,
    /// The rows of the block that the latest batch holds.
    handed: std::ops::Range<usize>,
    bytes_before_member: u64,
    skipped_rows: u64,
    /// How many warnings the files have raised.
    raised: u64,
    warnings: Vec<String>,
}

impl Reader {
    pub(crate) fn new(
        files: Arc<Files>,
        projection: &[usize],
        selection: Selection,
        context: &Context,
    ) -> Result<Self> {
        if projection.iter().any(|field| *field >= files.fields.len()) {
            bail!(Internal, "a column was asked for that the file does not have");
        }
        let mut fields = projection.to_vec();
        if files.options.ignore_errors {
            fields.extend((0..files.fields.len()).filter(|field| !projection.contains(field)));
        }
        Ok(Self {
            files,
            context: context.clone(),
            fields,
            shown: projection.len(),
            selection,
            member: 0,
            blocks: None,
            block: Block::default(),
            handed: 0..0,
            bytes_before_member: 0,
            skipped_rows: 0,
            raised: 0,
            warnings: Vec::new(),
        })
    }

    /// Replaces `batch` with the next rows, at least one. `false` at the end.
    pub fn next_batch(&mut self, batch: &mut Batch) -> Result<bool> {
        while self.handed.end == self.block.batch.rows {
            self.context.budget.interrupt.check()?;
            if !self.next_block()? {
                self.sum_up();
                return Ok(false);
            }
        }
        let whole = &mut self.block.batch;
        if whole.rows <= 2 * BATCH_ROWS {
            self.handed = 0..whole.rows;
            *batch = Batch { columns: std::mem::take(&mut whole.columns), rows: whole.rows };
        } else {
            self.handed = self.handed.end..whole.rows.min(self.handed.end + BATCH_ROWS);
            *batch = Batch::new(whole.columns.iter().map(|column| column.data_type));
            batch.extend_rows(whole, self.handed.clone());
        }
        Ok(true)
    }

    /// Where a row of the latest batch came from, as in `places.csv, line 7`.
    pub fn locate(&self, row: usize) -> String {
        let Outline { name, unit, .. } = self.outline();
        match self.block.places.get(self.handed.start + row) {
            Some(place) => format!("{name}, {unit} {place}"),
            None => name.clone(),
        }
    }

    pub fn progress(&self) -> Progress {
        let total = self.files.members.iter().map(|member| member.file.outline().size_bytes).sum();
        Progress { done: (self.bytes_before_member + self.block.bytes_done).min(total), total }
    }

    /// Takes what the user must be told of the file so far, such as the lines that were skipped.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    fn warn(&mut self, warnings: &[Warning]) {
        for warning in warnings {
            if self.raised < MAX_REPORTED {
                self.warnings.push(warning.located(self.outline()));
            }
            self.raised += 1;
        }
    }

    fn sum_up(&mut self) {
        match std::mem::take(&mut self.raised).saturating_sub(MAX_REPORTED) {
            0 => {}
            more => self.warnings.push(format!("further warnings are not shown: {more}")),
        }
        match std::mem::take(&mut self.skipped_rows) {
            0 => {}
            1 => self.warnings.push("1 bad row was skipped".into()),
            rows => self.warnings.push(format!("{rows} bad rows were skipped")),
        }
    }

    fn outline(&self) -> &Outline {
        self.files.members[self.member].file.outline()
    }

    fn next_block(&mut self) -> Result<bool> {
        let blocks = match &mut self.blocks {
            Some(blocks) => blocks,
            None => {
                let member = &self.files.members[self.member];
                self.warn(&[member.file.findings().warnings, member.warnings.clone()].concat());
                self.blocks.insert(self.open_member()?)
            }
        };
        let block = match blocks.next().transpose()? {
            Some(block) => self.assemble(block)?,
            None if self.member + 1 == self.files.members.len() => return Ok(false),
            None => {
                self.bytes_before_member += self.outline().size_bytes;
                self.member += 1;
                self.blocks = None;
                Block::default()
            }
        };
        (self.block, self.handed) = (block, 0..0);
        Ok(true)
    }

    fn open_member(&self) -> Result<Stream<Block>> {
        let selection = self.selection.resolved(|field| self.resolve(field));
        if selection.is_nothing() {
            selection.tally.files_skipped.fetch_add(1, Relaxed);
            return Ok(Box::new(std::iter::empty()));
        }
        self.files.members[self.member].file.clone().search(self.wanted(), selection, &self.context)
    }

    /// What decides a restriction of this field in the present file.
    fn resolve(&self, field: usize) -> Resolution {
        let member = &self.files.members[self.member];
        let data_type = self.files.fields[field].data_type;
        match member.origins[field] {
            Origin::Column(column) => match member.file.constant(&Wanted { column, data_type }, self.context.zone) {
                Some(value) => Resolution::Constant(value),
                // What a file knows of its values says nothing of them in another type.
                None if self.outline().fields[column].data_type == data_type => Resolution::Column(column),
                None => Resolution::Unknown,
            },
            Origin::FileName => Resolution::Constant(Value::Text(self.outline().name.clone())),
            Origin::Missing => Resolution::Constant(Value::Null),
            Origin::Point { .. } => Resolution::Unknown,
        }
    }

    fn origins(&self) -> impl Iterator<Item = (usize, Origin)> {
        self.fields.iter().map(|field| (*field, self.files.members[self.member].origins[*field]))
    }

    fn wanted(&self) -> Vec<Wanted> {
        let mut wanted = Vec::new();
        for (field, origin) in self.origins() {
            match origin {
                Origin::Column(column) => wanted.push(Wanted { column, data_type: self.files.fields[field].data_type }),
                Origin::Point { x, y } => {
                    wanted.extend([x, y].map(|column| Wanted { column, data_type: DataType::Double }));
                }
                Origin::FileName | Origin::Missing => {}
            }
        }
        wanted
    }

    /// Turns the wanted columns into the fields, and deals with the bad rows.
    fn assemble(&mut self, mut block: Block) -> Result<Block> {
        self.warn(&block.warnings);
        let mut read = std::mem::take(&mut block.batch.columns).into_iter();
        let mut next = || read.next().ok_or_else(|| error!(Internal, "a file gave too few columns"));
        for (at, origin) in self.origins() {
            let field = &self.files.fields[at];
            let mut fault =
                |row: usize, error| block.faults.push(Fault::of_value(block.places[row], row, &field.name, error));
            let column = match origin {
                Origin::Column(_) => next()?,
                Origin::Point { .. } => self.points(&next()?, &next()?, field.data_type, &mut fault)?,
                Origin::FileName => {
                    repeated(field.data_type, &Value::Text(self.outline().name.clone()), block.batch.rows)?
                }
                Origin::Missing => repeated(field.data_type, &Value::Null, block.batch.rows)?,
            };
            if self.files.not_null[at] {
                for row in (0..column.nulls.len()).filter(|row| column.nulls[*row]) {
                    let broken = Constraint::new(ConstraintKind::NotNull, None, "", [&field.name]);
                    fault(row, error!(Constraint, "the value is missing, but the column is NOT NULL").breaking(broken));
                }
            }
            block.batch.columns.push(column);
        }
        block.batch.columns.truncate(self.shown);
        if block.faults.is_empty() { Ok(block) } else { self.without_bad_rows(block) }
    }

    fn points(
        &self,
        x: &Column,
        y: &Column,
        data_type: DataType,
        fault: &mut impl FnMut(usize, Error),
    ) -> Result<Column> {
        let (ColumnData::Double(xs), ColumnData::Double(ys)) = (&x.data, &y.data) else {
            bail!(Internal, "coordinates were not read as doubles");
        };
        let shaping = Shaping::new(&self.files.options, 0);
        let mut points = Column::new(data_type);
        let srid = self.files.options.srid.unwrap_or(0);
        if let ColumnData::Geometry(values) = &mut points.data
            && Geometry::point_unchecked(0.0, 0.0, srid).is_plainly(data_type)
            && [x, y].iter().all(|column| !column.has_nulls())
            && xs.iter().chain(ys).fold(true, |all, number| all & number.is_finite())
        {
            values.extend(xs.iter().zip(ys).map(|(x, y)| Geometry::point_unchecked(*x, *y, srid)));
            return Ok(points);
        }
        for row in 0..xs.len() {
            let point = match (x.is_null(row), y.is_null(row)) {
                (false, false) => Geometry::point(xs[row], ys[row]).and_then(|point| shaping.push(point, &mut points)),
                (true, true) => points.push(&Value::Null),
                _ => Err(error!(InvalidValue, "one of the two coordinates is missing")),
            };
            if let Err(error) = point {
                points.push_null();
                fault(row, error);
            }
        }
        Ok(points)
    }

    fn without_bad_rows(&mut self, mut block: Block) -> Result<Block> {
        block.faults.sort_by_key(|fault| (fault.place, fault.row));
        block.faults.dedup_by(|later, first| later.row.is_some() && later.row == first.row);
        let mut is_good = vec![true; block.batch.rows];
        for Fault { place, row, column, error } in block.faults.drain(..) {
            let Outline { name, unit, .. } = self.outline();
            let column = column.map(|column| format!(", column \"{column}\"")).unwrap_or_default();
            let error = error.within(format_args!("{name}, {unit} {place}{column}"));
            if !self.files.options.ignore_errors {
                let has_hint = error.hint().is_some();
                return Err(if has_hint { error } else { error.with_hint("the option ignore_errors skips bad rows") });
            }
            if self.skipped_rows < MAX_REPORTED {
                self.warnings.push(format!("skipped {}", error.message()));
            }
            self.skipped_rows += 1;
            if let Some(row) = row {
                is_good[row] = false;
            }
        }
        let good: Vec<u32> = (0..block.batch.rows as u32).filter(|row| is_good[*row as usize]).collect();
        let mut batch = Batch::new(block.batch.columns.iter().map(|column| column.data_type));
        batch.gather(&block.batch, &good);
        Ok(Block { batch, places: good.iter().map(|row| block.places[*row as usize]).collect(), ..block })
    }
}

fn repeated(data_type: DataType, value: &Value, rows: usize) -> Result<Column> {
    if !value.is_null() && data_type != value.data_type() {
        bail!(TypeMismatch, "the column for the file's name must be TEXT");
    }
    let mut column = Column::new(data_type);
    (0..rows).try_for_each(|_| column.push(value))?;
    Ok(column)
}
