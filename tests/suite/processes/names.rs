//! The name of an open database is taken away from it, or named as a statement's target.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use bvdb::{Connection, quote_literal};

use super::Process;
use crate::support::one;

fn literal(path: &Path) -> String {
    quote_literal(&path.to_string_lossy())
}

#[test]
fn a_commit_to_a_file_that_has_lost_its_name_is_refused() -> Result<()> {
    for (role, cause) in [("delete", "deleted"), ("move away", "moved"), ("replace", "replaced")] {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("db");
        let connection = Connection::open(&path)?;
        connection.execute_batch("CREATE TABLE t AS SELECT 1 AS n; BEGIN; INSERT INTO t VALUES (2)")?;
        Process::start(role, &path)?.hear()?;

        for sql in ["COMMIT", "INSERT INTO t VALUES (3)", "SET synchronous = off; DELETE FROM t", "VACUUM"] {
            let error =
                connection.execute_batch(sql).err().with_context(|| format!("{role}: {sql} was acknowledged"))?;
            // Windows keeps a deleted name until the file is closed, and does not say why it cannot be opened.
            ensure!(error.message().contains(cause) || cfg!(windows), "{error}");
        }

        // What was committed can still be read, and saved.
        let rescued = folder.path().join("rescued");
        connection.execute(&format!("VACUUM INTO {}", literal(&rescued)), ())?;
        assert_eq!(one::<i64>(&Connection::open(rescued)?, "SELECT sum(n) FROM t"), 1);
    }
    Ok(())
}

pub fn replace(path: &Path) -> Result<()> {
    std::fs::rename(path, path.with_extension("old"))?;
    std::fs::copy(path.with_extension("old"), path)?;
    Ok(())
}

#[test]
fn an_open_database_is_never_the_target_of_a_copy_even_while_it_is_empty() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    let connection = Connection::open(&path)?;
    std::fs::create_dir(folder.path().join("below"))?;
    std::fs::hard_link(&path, folder.path().join("hard"))?;
    let mut names = vec!["db", "below/../db", "hard"];
    #[cfg(unix)]
    std::os::unix::fs::symlink(&path, folder.path().join("soft"))?;
    names.extend(cfg!(unix).then_some("soft"));

    for name in names {
        for sql in ["VACUUM INTO @", "COPY (SELECT 1 AS n) TO @"] {
            let sql = sql.replace('@', &literal(&folder.path().join(name)));
            for connection in [&connection, &Connection::open_in_memory()?] {
                ensure!(
                    connection.execute(&sql, ()).is_err_and(|error| error.message().contains(" database")),
                    "{sql}"
                );
            }
        }
    }
    connection.execute("CREATE TABLE t AS SELECT 1 AS n", ())?;
    assert_eq!(one::<i64>(&Connection::open(&path)?, "SELECT n FROM t"), 1);
    Ok(())
}

#[cfg(unix)]
#[test]
fn a_copy_is_as_private_as_the_file_that_it_replaces_or_backs_up() -> Result<()> {
    use std::fs::{Permissions, set_permissions};
    use std::os::unix::fs::PermissionsExt;

    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    let connection = Connection::open(&path)?;
    connection.execute("CREATE TABLE t AS SELECT 1 AS n", ())?;
    let mode_after = |sql: &str, target: &Path| -> Result<u32> {
        connection.execute(&format!("{sql} {}", literal(target)), ())?;
        Ok(target.metadata()?.permissions().mode() & 0o777)
    };

    for sql in ["VACUUM INTO", "COPY t TO"] {
        for mode in [0o600, 0o660] {
            let target = tempfile::NamedTempFile::new_in(&folder)?;
            set_permissions(&target, Permissions::from_mode(mode))?;
            assert_eq!(mode_after(sql, target.path())?, mode, "{sql}");
        }
    }
    set_permissions(&path, Permissions::from_mode(0o600))?;
    assert_eq!(mode_after("VACUUM INTO", &folder.path().join("backup"))?, 0o600);
    Ok(())
}

#[test]
fn a_folder_that_the_path_only_passes_through_may_be_removed() -> Result<()> {
    let folder = tempfile::tempdir()?;
    std::fs::create_dir(folder.path().join("below"))?;
    let connection = Connection::open(folder.path().join("below/../db"))?;
    std::fs::remove_dir(folder.path().join("below"))?;

    connection.execute("CREATE TABLE t AS SELECT 1 AS n", ())?;
    assert_eq!(one::<i64>(&Connection::open(folder.path().join("db"))?, "SELECT n FROM t"), 1);
    Ok(())
}

#[cfg(unix)]
#[test]
fn a_first_commit_whose_folder_has_gone_names_the_cause() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let connection = Connection::open(folder.path().join("db"))?;
    folder.close()?;

    let error = connection.execute("CREATE TABLE t (n INTEGER)", ()).err().context("it was acknowledged")?;
    ensure!(error.message().contains("deleted"), "{error}");
    Ok(())
}
