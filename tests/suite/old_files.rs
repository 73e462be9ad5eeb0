//! Files that releases have written. `tests/formats` holds one of each format version, beside the script that made it.
//! Once released, such a file is never made again.

use std::path::Path;

use anyhow::{Context, Result};
use bvdb::Connection;

use crate::support::rows;

/// The definitions, and every row and past version in a fixed order.
fn contents(connection: &Connection) -> Result<Vec<String>> {
    let mut lines = connection.schema(None)?;
    for table in rows(connection, "SELECT table_name FROM information_schema.tables ORDER BY 1")? {
        let is_versioned = connection.schema(Some(&table))?.concat().contains("SYSTEM VERSIONING");
        let (stamps, clause) = if is_versioned { (", row_start, row_end", "FOR SYSTEM_TIME ALL") } else { ("", "") };
        let mut found = rows(connection, &format!("SELECT *{stamps} FROM {table} {clause}"))?;
        found.sort();
        lines.extend(found);
    }
    Ok(lines)
}

fn check(file: &Path) -> Result<()> {
    let copy = tempfile::NamedTempFile::new()?;
    std::fs::copy(file, &copy)?;
    let (old, new) = (Connection::open(&copy)?, Connection::open_in_memory()?);
    new.execute_batch(&std::fs::read_to_string(file.with_extension("sql"))?)?;
    for change in ["", "UPDATE places SET population = id WHERE id % 50 = 0; DELETE FROM things WHERE flag", "VACUUM"] {
        old.execute_batch(change)?;
        new.execute_batch(change)?;
        old.execute("PRAGMA integrity_check", ())?;
        anyhow::ensure!(contents(&old)? == contents(&new)?, "the contents differ after \"{change}\"");
    }
    Ok(())
}

#[test]
fn a_file_of_each_format_version_can_be_read_and_written() -> Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats");
    let new_file = tempfile::NamedTempFile::new()?;
    Connection::open(&new_file)?.execute("CREATE TABLE t (a INTEGER)", ())?;
    let newest_version = std::fs::read(&new_file)?[8];
    (1..=newest_version).try_for_each(|version| {
        check(&folder.join(format!("version-{version}.bvdb"))).with_context(|| format!("format version {version}"))
    })
}
