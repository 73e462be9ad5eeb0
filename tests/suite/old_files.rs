//! Files that releases have written. `tests/formats` holds one of each format version, beside the script that made it.
//! Once released, such a file is never made again.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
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
        ensure!(contents(&old)? == contents(&new)?, "the contents differ after \"{change}\"");
    }
    Ok(())
}

fn file_of_version(version: u8) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/version-{version}.bvdb"))
}

#[test]
fn a_file_of_each_format_version_can_be_read_and_written() -> Result<()> {
    let new_file = tempfile::NamedTempFile::new()?;
    Connection::open(&new_file)?.execute("CREATE TABLE t (a INTEGER)", ())?;
    let newest_version = std::fs::read(&new_file)?[8];

    // The newest version gets its file when it is released.
    let released =
        (1..=newest_version).filter(|version| *version < newest_version || file_of_version(*version).exists());
    for version in released {
        check(&file_of_version(version)).with_context(|| format!("format version {version}"))?;
    }
    Ok(())
}

#[test]
fn an_old_file_stays_as_it_is_until_its_first_commit() -> Result<()> {
    let closed = std::fs::read(file_of_version(1))?;
    let mut crashed = closed.clone();
    [16, 4096 + 16].into_iter().for_each(|seal| crashed[seal..seal + 16].fill(0));

    for image in [closed, crashed] {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, &image)?;
        let reader = Connection::open(&file)?;
        let before = contents(&reader)?;
        reader.execute_batch("PRAGMA integrity_check; BEGIN; SELECT count(*) FROM spots")?;
        Connection::open(&file)?.close()?;
        ensure!(std::fs::read(&file)? == image, "reading changed the file");

        let writer = Connection::open(&file)?;
        writer.execute_batch("BEGIN; DELETE FROM spots; ROLLBACK; DELETE FROM spots WHERE id < 0")?;
        assert_eq!(std::fs::read(&file)?[8], 1);
        writer.execute_batch("DELETE FROM spots; DELETE FROM tiles; DELETE FROM trips")?;
        assert_eq!(std::fs::read(&file)?[8], 2);
        ensure!(contents(&reader)? == before, "a snapshot from before the upgrade has changed");
    }
    Ok(())
}
