//! Files in a temporary folder, and what they read as.

use bvdb_formats::{Context, Field, Options, Source, Target, Writer};
use bvdb_types::{Batch, DataType, Result, TimeZone, Value};
use tempfile::TempDir;

pub type Settings<'a> = &'a [(&'a str, &'a str)];

pub struct Folder(TempDir);

/// A source's columns as `name TYPE`, and its rows with `|` between the values.
#[derive(Debug, PartialEq)]
pub struct Read {
    pub columns: String,
    pub rows: Vec<String>,
    pub warnings: Vec<String>,
}

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn put(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    pub fn names(&self) -> Vec<String> {
        let entries = self.0.path().read_dir().unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

pub fn options(settings: Settings) -> Result<Options> {
    let mut options = Options::default();
    settings.iter().try_for_each(|(name, value)| options.set(name, &Value::Text(value.to_string())))?;
    Ok(options)
}

pub fn drain(source: &Source) -> Result<Read> {
    let columns = Vec::from_iter(source.fields().iter().map(|field| format!("{} {}", field.name, field.data_type)));
    let mut reader = source.read(&Vec::from_iter(0..columns.len()), &Context::default())?;
    let (mut batch, mut rows) = (Batch::default(), Vec::new());
    while reader.next_batch(&mut batch)? {
        rows.extend((0..batch.rows).map(|row| shown(&batch, row)));
    }
    Ok(Read { columns: columns.join(", "), rows, warnings: reader.take_warnings() })
}

pub fn shown(batch: &Batch, row: usize) -> String {
    let text = |value: Value| if let Value::Geometry(shape) = value { shape.to_ewkt() } else { value.to_string() };
    Vec::from_iter(batch.row(row).into_iter().map(text)).join("|")
}

pub fn read_path(path: &str, settings: Settings) -> Result<Read> {
    drain(&Source::open(path, &options(settings)?, &Context::default())?)
}

pub fn read(name: &str, contents: impl AsRef<[u8]>, settings: Settings) -> Result<Read> {
    read_path(&Folder::new().put(name, contents), settings)
}

#[cfg(any(feature = "geopackage", feature = "zip"))]
pub fn layers(path: &str) -> Vec<String> {
    Source::layers(path, &Options::default(), &Context::default()).unwrap()
}

#[cfg(feature = "zip")]
pub fn zipped(members: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, contents) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        std::io::Write::write_all(&mut archive, contents.as_ref()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn fields(columns: &[(&str, DataType)]) -> Vec<Field> {
    columns.iter().map(|(name, data_type)| Field { name: name.to_string(), data_type: *data_type }).collect()
}

/// Reads as `COPY` does. A name that ends in `!` is NOT NULL.
pub fn copy_path(path: &str, columns: &[(&str, DataType)], settings: Settings) -> Result<Read> {
    let target = |Field { name, data_type }| Target {
        not_null: name.ends_with('!'),
        field: Field { name: name.trim_end_matches('!').to_owned(), data_type },
    };
    let targets: Vec<Target> = fields(columns).into_iter().map(target).collect();
    drain(&Source::for_table(path, &options(settings)?, &targets, &Context::default())?)
}

pub fn copy(name: &str, contents: impl AsRef<[u8]>, columns: &[(&str, DataType)], settings: Settings) -> Result<Read> {
    copy_path(&Folder::new().put(name, contents), columns, settings)
}

/// The text `NULL` stands for NULL.
pub fn batch<const N: usize>(columns: &[(&str, DataType); N], rows: &[[impl AsRef<str>; N]]) -> Batch {
    let mut batch = Batch::new(columns.iter().map(|(_, data_type)| *data_type));
    for row in rows {
        for (column, text) in batch.columns.iter_mut().zip(row) {
            match text.as_ref() {
                "NULL" => column.push_null(),
                text => column.push_parsed(text, TimeZone::UTC).unwrap(),
            }
        }
    }
    Batch { rows: rows.len(), ..batch }
}

pub fn write(
    path: &str,
    columns: &[(&str, DataType)],
    batches: &[Batch],
    is_ordered: bool,
    settings: Settings,
) -> Result<u64> {
    let mut writer = Writer::create(path, &options(settings)?, &fields(columns), is_ordered, &Context::default())?;
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    writer.finish()
}

#[track_caller]
pub fn assert_fails<T: std::fmt::Debug>(outcome: Result<T>, parts: &[&str]) {
    let message = outcome.unwrap_err().to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{message:?} lacks one of {parts:?}");
}

/// Calls `read` on many damaged copies of `original`. It may fail, but must return, and at times must fail.
pub fn damage(original: &[u8], rounds: usize, read: impl Fn(&[u8]) -> Result<Read>) {
    let mut random = fastrand::Rng::with_seed(1);
    let mut failures = 0;
    for _ in 0..rounds {
        let mut bytes = original.to_vec();
        let at = random.usize(..bytes.len());
        match random.u8(..4) {
            0 => bytes.truncate(at),
            1 => bytes[at] = random.u8(..),
            2 => bytes[at] = original[random.usize(..original.len())],
            _ => bytes[at] ^= 1 << random.u8(..8),
        }
        let error = read(&bytes).err();
        assert!(error.as_ref().is_none_or(|error| error.kind() != bvdb_types::ErrorKind::Internal), "{error:?}");
        failures += usize::from(error.is_some());
    }
    assert!(failures > 0);
}
