//! The columns that folders stand for, as in `sales/year=2024/part-0.parquet`.
//!
//! Spark, Hive and pyarrow leave such a column out of the files. Here each file gets it back, whatever its format.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;

use bvdb_runtime::stream::Stream;
use bvdb_types::{Column, DataType, Result, TimeZone, Value};

use crate::file::{Block, DataFile, Findings, Outline, Wanted};
use crate::input::expand_home;
use crate::matching::folded;
use crate::retype::retyped;
use crate::selection::{Resolution, Selection};
use crate::{Context, Field, Options, Target};

/// How Hive and DuckDB name the folder of the NULLs.
const NULLS: [&str; 2] = ["__HIVE_DEFAULT_PARTITION__", "NULL"];

type Pair = (String, Option<String>);

/// A file, followed by the columns of its folders.
#[derive(Debug)]
struct Partitioned {
    outline: Outline,
    file: Arc<dyn DataFile>,
    /// For each added column, its one value.
    values: Vec<Column>,
    options: Options,
}

/// The key and the value in a folder's name.
pub(crate) fn pair_in(folder: &OsStr) -> Option<Pair> {
    let (key, value) = folder.to_str()?.split_once('=').filter(|(key, _)| !key.is_empty())?;
    Some((unescaped(key), (!NULLS.contains(&value)).then(|| unescaped(value))))
}

/// Undoes `%2F` and its like.
fn unescaped(name: &str) -> String {
    let mut bytes = Vec::new();
    let mut rest = name.as_bytes();
    while let [first, after @ ..] = rest {
        let digit = |at: usize| char::from(*after.get(at)?).to_digit(16);
        match (first, digit(0), digit(1)) {
            (b'%', Some(high), Some(low)) => {
                bytes.push((high * 16 + low) as u8);
                rest = &after[2..];
            }
            _ => {
                bytes.push(*first);
                rest = after;
            }
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| name.to_owned())
}

/// Gives each of the files that `written` led to, listed with its path, the columns of its folders.
pub(crate) fn with_folder_columns(
    written: &str,
    files: Vec<(&Path, Arc<dyn DataFile>)>,
    options: &Options,
    targets: Option<&[Target]>,
) -> Result<Vec<Arc<dyn DataFile>>> {
    // A path that names one file is no data set, whatever its folders are called.
    let is_on = options.hive_partitioning.unwrap_or_else(|| !expand_home(written).is_file());
    let pairs_of = |path: &Path| -> Vec<Pair> {
        let folders = path.parent().filter(|_| is_on).into_iter().flatten();
        let is_wanted =
            |key: &str| targets.is_none_or(|all| all.iter().any(|own| folded(&own.field.name) == folded(key)));
        folders.filter_map(pair_in).filter(|(key, _)| is_wanted(key)).collect()
    };
    let pairs: Vec<Vec<Pair>> = files.iter().map(|(path, _)| pairs_of(path)).collect();

    let mut types = HashMap::new();
    for (key, value) in pairs.iter().flatten() {
        let known = types.entry(key.to_lowercase()).or_insert(DataType::Null);
        if let Some(own) = value.as_deref().map(type_of) {
            *known = if [DataType::Null, own].contains(known) { own } else { DataType::Text };
        }
    }

    let extend = |((_, file), pairs): ((&Path, Arc<dyn DataFile>), Vec<Pair>)| {
        let mut outline = file.outline().clone();
        let mut values = Vec::new();
        for (name, text) in pairs {
            // Some writers keep the column in the file as well.
            if outline.fields.iter().any(|field| field.name.to_lowercase() == name.to_lowercase()) {
                continue;
            }
            let data_type = types[&name.to_lowercase()];
            let mut value = Column::new(data_type);
            match text {
                Some(text) => value.push_parsed(&text, TimeZone::UTC)?,
                None => value.push_null(),
            }
            outline.fields.push(Field { name, data_type });
            values.push(value);
        }
        if values.is_empty() {
            return Ok(file);
        }
        Ok(Arc::new(Partitioned { outline, file, values, options: options.clone() }) as Arc<dyn DataFile>)
    };
    files.into_iter().zip(pairs).map(extend).collect()
}

/// An integer or a date only if it is spelt as one is printed, so that `007` stays text.
fn type_of(text: &str) -> DataType {
    let is_spelling = |data_type: &DataType| {
        let mut column = Column::new(*data_type);
        let has_digit = text.ends_with(|c: char| c.is_ascii_digit());
        has_digit && column.push_parsed(text, TimeZone::UTC).is_ok() && column.value(0).to_string() == text
    };
    [DataType::Integer, DataType::Date].into_iter().find(is_spelling).unwrap_or(DataType::Text)
}

impl Partitioned {
    fn value_of(&self, column: usize) -> Option<&Column> {
        self.values.get(column.checked_sub(self.file.outline().fields.len())?)
    }

    /// The value of an added column in the type that is wanted of it.
    fn converted(&self, wanted: &Wanted, zone: TimeZone) -> Result<Option<Column>> {
        let Some(value) = self.value_of(wanted.column) else { return Ok(None) };
        let mut fault = None;
        let value = retyped(value.clone(), wanted.data_type, &self.options, zone, |_, error| fault = Some(error));
        let name = &self.outline.fields[wanted.column].name;
        match fault {
            Some(error) => Err(error.within(format_args!("{}, the folder of \"{name}\"", self.outline.name))),
            None => Ok(Some(value)),
        }
    }
}

impl DataFile for Partitioned {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn findings(&self) -> Findings {
        self.file.findings()
    }

    fn can_skip_by(&self, column: usize) -> bool {
        self.value_of(column).is_some() || self.file.can_skip_by(column)
    }

    fn constant(&self, wanted: &Wanted, zone: TimeZone) -> Option<Value> {
        Some(self.converted(wanted, zone).ok()??.value(0))
    }

    fn read(self: Arc<Self>, wanted: Vec<Wanted>, context: &Context) -> Result<Stream<Block>> {
        self.search(wanted, Selection::default(), context)
    }

    fn search(self: Arc<Self>, wanted: Vec<Wanted>, selection: Selection, context: &Context) -> Result<Stream<Block>> {
        let mut stored = Vec::new();
        let mut added = Vec::new();
        for (at, wanted) in wanted.into_iter().enumerate() {
            match self.converted(&wanted, context.zone)? {
                Some(value) => added.push((at, value)),
                None => stored.push(wanted),
            }
        }

        let selection = selection.resolved(|column| match self.value_of(column) {
            Some(_) => Resolution::Unknown,
            None => Resolution::Column(column),
        });
        let blocks = self.file.clone().search(stored, selection, context)?;
        Ok(Box::new(blocks.map(move |block| {
            let mut block = block?;
            for (at, value) in &added {
                let mut column = Column::new(value.data_type);
                column.extend_rows(value, std::iter::repeat_n(0, block.batch.rows));
                block.batch.columns.insert(*at, column);
            }
            Ok(block)
        })))
    }
}
