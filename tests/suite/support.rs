//! What many tests need.

use bvdb::{Connection, FromSql, Result};

/// The first value of a query that must succeed.
#[track_caller]
pub fn one<T: FromSql>(connection: &Connection, sql: &str) -> T {
    connection.query_row(sql, (), |row| row.get(0)).unwrap_or_else(|error| panic!("{sql}: {error}"))
}

/// Each row as text, with `|` between its values.
pub fn rows(connection: &Connection, sql: &str) -> Result<Vec<String>> {
    let as_text = |row: &bvdb::Row<'_>| Ok(row.values().map(|value| value.to_string()).collect::<Vec<_>>().join("|"));
    connection.prepare(sql)?.query_map((), as_text)?.collect()
}

#[track_caller]
pub fn pages_read(connection: &Connection, sql: &str) -> i64 {
    let plan = rows(connection, &format!("EXPLAIN ANALYZE {sql}")).unwrap_or_else(|error| panic!("{sql}: {error}"));
    plan.last().and_then(|line| line.strip_prefix("pages read: ")?.parse().ok()).expect("a count of pages")
}

/// For the variables that make a seeded test longer, or move it to other seeds.
pub fn number_from_environment(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

/// The files in a folder and its subfolders whose names end with `suffix`, in order.
pub fn files_under(folder: &std::path::Path, suffix: &str) -> Vec<std::path::PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        entries.flat_map(|path| if path.is_dir() { files_under(&path, suffix) } else { vec![path] }).collect();
    files.retain(|file| file.to_string_lossy().ends_with(suffix));
    files.sort();
    files
}
