//! What every format's reader provides: the columns of one file, and its rows in blocks.

use std::collections::HashSet;
use std::fmt::Debug;
use std::sync::Arc;

use bvdb_runtime::stream::Stream;
use bvdb_types::{Batch, DataType, Error, Result, TimeZone, Value, bail};

use crate::{Context, Field, Selection};

pub(crate) const MAX_COLUMNS: usize = 16_384;

/// One opened file.
pub(crate) trait DataFile: Debug + Send + Sync {
    fn outline(&self) -> &Outline;

    /// What was detected, or passed over, on opening the file.
    fn findings(&self) -> Findings {
        Findings::default()
    }

    /// Streams the wanted columns, converted to the wanted types.
    fn read(self: Arc<Self>, wanted: Vec<Wanted>, context: &Context) -> Result<Stream<Block>>;

    /// Like [`Self::read`], but may leave out rows that `selection`, which is of this file's columns, does not want.
    fn search(self: Arc<Self>, wanted: Vec<Wanted>, _selection: Selection, context: &Context) -> Result<Stream<Block>> {
        self.read(wanted, context)
    }

    /// Whether a selection by this column may save any work.
    fn can_skip_by(&self, _column: usize) -> bool {
        false
    }

    /// The value that a column is known to have in every row.
    fn constant(&self, _wanted: &Wanted, _zone: TimeZone) -> Option<Value> {
        None
    }
}

/// What is known of a file before its rows are read.
#[derive(Clone, Debug)]
pub(crate) struct Outline {
    pub name: String,
    pub size_bytes: u64,
    pub estimated_rows: u64,
    /// A column whose type nothing has shown has the type of NULL.
    pub fields: Vec<Field>,
    pub naming: Naming,
    /// What a block's places count: `line` or `row`.
    pub unit: &'static str,
}

/// What identifies a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Naming {
    Position,
    NameOrPosition,
    /// The keys of JSON, whose order means nothing.
    Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Wanted {
    pub column: usize,
    pub data_type: DataType,
}

/// A run of rows.
#[derive(Debug, Default)]
pub(crate) struct Block {
    pub batch: Batch,
    /// For each row, its line or its number in the file.
    pub places: Vec<u64>,
    pub faults: Vec<Fault>,
    pub warnings: Vec<Warning>,
    pub bytes_done: u64,
}

/// What `DESCRIBE` shows of a file besides its columns.
#[derive(Clone, Debug, Default)]
pub(crate) struct Findings {
    /// The options that would lay down how the file is being read, with their values.
    pub options: Vec<(&'static str, String)>,
    /// The same for single columns, by their names.
    pub columns: Vec<(String, String)>,
    /// These are also raised whenever the file is read.
    pub warnings: Vec<Warning>,
}

/// A guess that the user must hear of, such as a line that was passed over. It names the option that overrules it.
#[derive(Clone, Debug)]
pub(crate) struct Warning {
    pub place: Option<u64>,
    pub message: String,
}

impl Warning {
    pub fn at(place: u64, message: String) -> Self {
        Self { place: Some(place), message }
    }

    pub fn of_file(message: String) -> Self {
        Self { place: None, message }
    }

    pub fn located(&self, Outline { name, unit, .. }: &Outline) -> String {
        match self.place {
            Some(place) => format!("{name}, {unit} {place}: {}", self.message),
            None => format!("{name}: {}", self.message),
        }
    }
}

/// What makes a row bad. If the row is in its block at all, NULL stands for the value that could not be read.
#[derive(Debug)]
pub(crate) struct Fault {
    pub place: u64,
    pub row: Option<usize>,
    pub column: Option<String>,
    pub error: Error,
}

impl Fault {
    pub fn of_value(place: u64, row: usize, column: &str, error: Error) -> Self {
        Self { place, row: Some(row), column: Some(column.to_owned()), error }
    }
}

/// Trims the names, invents the missing ones, and numbers those that differ at most by case.
pub(crate) fn distinct_names<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<Vec<String>> {
    let mut taken = HashSet::new();
    let mut distinct = Vec::new();
    for (at, name) in names.into_iter().enumerate() {
        if at == MAX_COLUMNS {
            bail!(LimitExceeded, "a file may have at most {MAX_COLUMNS} columns");
        }
        let base = if name.trim().is_empty() { format!("column{}", at + 1) } else { name.trim().to_owned() };
        let mut name = base.clone();
        for number in [2].into_iter().chain(at + 1..) {
            if taken.insert(name.to_lowercase()) {
                break;
            }
            name = format!("{base}_{number}");
        }
        distinct.push(name);
    }
    Ok(distinct)
}

/// A value as a message shows it: quoted, on one line, and not too long.
pub(crate) fn shown(value: &str) -> String {
    const LONGEST_CHARS: usize = 60;
    let mut shown = String::from('"');
    for c in value.chars().take(LONGEST_CHARS) {
        if c.is_control() { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown + if value.chars().nth(LONGEST_CHARS).is_some() { "...\"" } else { "\"" }
}
