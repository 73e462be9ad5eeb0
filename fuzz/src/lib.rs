//! What the fuzz targets share. Any input may be refused, but none may panic, hang or cause an internal error.

use std::path::Path;

use bvdb_formats::{Context, Options, Source};
use bvdb_types::{Batch, DataType, ErrorKind, Geometry, Result, TimeZone, Value};

/// The value, unless the input was refused with an ordinary error.
pub fn accepted<T>(outcome: Result<T>) -> Option<T> {
    if let Err(error) = &outcome {
        assert_ne!(error.kind(), ErrorKind::Internal, "{error}");
    }
    outcome.ok()
}

/// If the text spells a value of the type, checks that the value reads back the same from its own text.
pub fn check_text_round_trip(data_type: DataType, text: &str) {
    if let Some(value) = accepted(Value::parse(data_type, text, TimeZone::UTC)) {
        let shown = value.to_string();
        let read_back = Value::parse(data_type, &shown, TimeZone::UTC).map(|value| value.to_string());
        assert_eq!(read_back, Ok(shown));
    }
}

/// Checks that a geometry reads back the same from each form that holds all of it.
pub fn check_round_trips(geometry: &Geometry) {
    assert_eq!(Geometry::from_wkt(&geometry.to_ewkt()).as_ref(), Ok(geometry));
    assert_eq!(Geometry::from_wkb(&geometry.to_ewkb()).as_ref(), Ok(geometry));

    let mut stored = Vec::new();
    geometry.encode(&mut stored);
    assert_eq!(Geometry::decode(&stored).as_ref(), Ok(geometry));
}

/// Puts the files in an empty folder, and reads all the rows of the first.
pub fn read_files(files: &[(&str, &[u8])]) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    for (name, contents) in files {
        std::fs::write(folder.path().join(name), contents).expect("a temporary file");
    }
    accepted(read_rows(&folder.path().join(files[0].0)));
}

fn read_rows(path: &Path) -> Result<()> {
    let context = Context::default();
    let source = Source::open(&path.to_string_lossy(), &Options::default(), &context)?;
    let all_columns: Vec<usize> = (0..source.fields().len()).collect();

    let mut reader = source.read(&all_columns, &context)?;
    let mut batch = Batch::default();
    while reader.next_batch(&mut batch)? {
        assert!(batch.columns.iter().all(|column| column.len() == batch.rows));
    }
    Ok(())
}
