//! Data files, to and from batches of typed columns.
//!
//! Reading has two steps. A [`Source`] is made when a statement is bound: it finds the files, works out how they
//! were saved, and settles the columns. A [`Reader`] then streams its rows, as often as the statement runs.
//! A [`Writer`] goes the other way, and puts its file in place only when it is whole.

mod format;
mod options;

use bvdb_types::{Batch, DataType, Interrupt, Result};

pub use format::{Format, READ_FUNCTIONS};
pub use options::Options;

/// The path that stands for standard input or standard output.
pub const STANDARD_STREAM: &str = "-";

/// A column of a file or of a result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: String,
    pub data_type: DataType,
}

/// A column that `COPY FROM` may fill.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub field: Field,
    /// A NULL here makes a bad row.
    pub not_null: bool,
}

/// What reading and writing need from the session.
#[derive(Clone, Debug, Default)]
pub struct Context {
    pub interrupt: Interrupt,
}

/// How far a reader has come, in bytes of its files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub done: u64,
    pub total: u64,
}

/// One or more files whose columns are known. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Source {}

impl Source {
    /// Finds the columns and their types in the files that `path`, which may be a glob, names.
    pub fn open(_path: &str, _options: &Options, _context: &Context) -> Result<Self> {
        unimplemented!()
    }

    /// Matches the files' columns to `targets`, to be read straight into their types.
    pub fn for_table(_path: &str, _options: &Options, _targets: &[Target], _context: &Context) -> Result<Self> {
        unimplemented!()
    }

    /// The columns that a reader gives.
    pub fn fields(&self) -> &[Field] {
        unimplemented!()
    }

    /// After [`Self::for_table`], the target that each field fills. The other targets take their defaults.
    pub fn filled_targets(&self) -> &[usize] {
        unimplemented!()
    }

    /// The path as the user wrote it.
    pub fn path(&self) -> &str {
        unimplemented!()
    }

    pub fn estimated_rows(&self) -> u64 {
        unimplemented!()
    }

    /// Starts reading the fields in `projection`, in that order.
    pub fn read(&self, _projection: &[usize], _context: &Context) -> Result<Reader> {
        unimplemented!()
    }
}

/// A stream of the rows of a [`Source`].
pub struct Reader {}

impl Reader {
    /// Replaces `batch` with the next rows, at least one. `false` at the end.
    pub fn next_batch(&mut self, _batch: &mut Batch) -> Result<bool> {
        unimplemented!()
    }

    /// Where a row of the latest batch came from, as in `places.csv, line 7`.
    pub fn locate(&self, _row: usize) -> String {
        unimplemented!()
    }

    pub fn progress(&self) -> Progress {
        unimplemented!()
    }

    /// Takes what the user must be told, such as the rows that `ignore_errors` skipped. Call it at the end.
    pub fn take_warnings(&mut self) -> Vec<String> {
        unimplemented!()
    }
}

/// Writes batches to a file. Dropped before [`Self::finish`], it leaves the target as it was.
pub struct Writer {}

impl Writer {
    /// `is_ordered` says that the query chose its order, which GeoParquet then keeps in place of a spatial one.
    pub fn create(
        _path: &str,
        _options: &Options,
        _fields: &[Field],
        _is_ordered: bool,
        _context: &Context,
    ) -> Result<Self> {
        unimplemented!()
    }

    pub fn write(&mut self, _batch: &Batch) -> Result<()> {
        unimplemented!()
    }

    /// Puts the file in place, and returns the number of rows written.
    pub fn finish(self) -> Result<u64> {
        unimplemented!()
    }
}
