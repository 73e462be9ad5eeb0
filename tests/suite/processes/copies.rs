//! Another process copies a file over an open database, or cuts it short.

#[cfg(unix)]
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bvdb::{Connection, Error, OpenOptions};

use super::Process;
use crate::support::{one, rows};

const SUMMARY: &str = "SELECT count(*), sum(n), max(label) FROM t";

/// What is copied over the database.
#[derive(Clone, Copy, Debug)]
enum Source {
    /// Made by the same statements with other values, so that its commits have the same numbers and pages.
    Twin,
    /// A twin whose columns are in another order.
    OtherSchema,
    Shorter,
    OlderBackup,
    /// A backup that has since had as many commits as the database.
    Diverged,
    /// A copy of the present state that has since had more commits.
    Descendant,
}

const SOURCES: [Source; 6] =
    [Source::Twin, Source::OtherSchema, Source::Shorter, Source::OlderBackup, Source::Diverged, Source::Descendant];

fn create(connection: &Connection, columns: &str, count: u32, label: char) -> Result<()> {
    Ok(connection.execute_batch(&format!(
        "CREATE TABLE t ({columns});
         INSERT INTO t (n, label) SELECT n, '{label}' || md5(n::TEXT) FROM generate_series(1, {count}) AS s(n)"
    ))?)
}

fn change(connection: &Connection, step: u32) -> Result<()> {
    connection.execute("UPDATE t SET n = n + ?", [step])?;
    Ok(())
}

struct Scene {
    connection: Connection,
    path: PathBuf,
    /// What is about to be copied.
    source: PathBuf,
    _folder: tempfile::TempDir,
}

impl Scene {
    fn new(kind: Source, use_mmap: bool) -> Result<Self> {
        const COLUMNS: &str = "n INTEGER, label TEXT";
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("db");
        let source = path.with_extension("copy");

        let connection = OpenOptions::new().mmap(use_mmap).open(&path)?.connect();
        create(&connection, COLUMNS, 3000, 'a')?;
        if let Source::OlderBackup | Source::Diverged = kind {
            std::fs::copy(&path, &source)?;
        }
        change(&connection, 1)?;
        if let Source::Descendant = kind {
            std::fs::copy(&path, &source)?;
        }

        let other = Connection::open(&source)?;
        match kind {
            Source::Twin => create(&other, COLUMNS, 3000, 'b')?,
            Source::OtherSchema => create(&other, "label TEXT, n INTEGER", 3000, 'b')?,
            Source::Shorter => create(&other, COLUMNS, 5, 'b')?,
            Source::Descendant => (0..3).try_for_each(|_| change(&other, 7))?,
            Source::OlderBackup | Source::Diverged => {}
        }
        if !matches!(kind, Source::OlderBackup) {
            change(&other, 2)?;
        }
        Ok(Self { connection, path, source, _folder: folder })
    }

    fn copy(&self) -> Result<()> {
        Process::start("copy over", &self.path)?.hear().map(drop)
    }

    fn summary_of_source(&self) -> Result<Vec<String>> {
        Ok(rows(&Connection::open(&self.source)?, SUMMARY)?)
    }

    /// Checks that the connection reads and writes the new contents.
    fn check_recovery(&self) -> Result<()> {
        ensure!(rows(&self.connection, SUMMARY)? == self.summary_of_source()?, "the answer is not the new file's");
        change(&self.connection, 5)?;
        change(&Connection::open(&self.source)?, 5)?;

        let reopened = Connection::open(&self.path)?;
        reopened.execute("PRAGMA integrity_check", ())?;
        ensure!(rows(&reopened, SUMMARY)? == self.summary_of_source()?, "the write went wrong");
        Ok(())
    }
}

fn in_every_scene(test: impl Fn(&Scene) -> Result<()>) -> Result<()> {
    for kind in SOURCES {
        for use_mmap in [true, false] {
            test(&Scene::new(kind, use_mmap)?).with_context(|| format!("{kind:?}, mmap {use_mmap}"))?;
        }
    }
    Ok(())
}

fn names_the_cause(error: &Error) -> bool {
    error.message().contains("overwrit")
}

pub fn copy_over(path: &Path) -> Result<()> {
    std::fs::copy(path.with_extension("copy"), path)?;
    Ok(())
}

/// Copies once for each line of input, so that a file never goes and comes back unseen.
pub fn copy_by_turns(path: &Path) -> Result<()> {
    for (line, extension) in std::io::stdin().lines().zip(["copy", "original"].into_iter().cycle()) {
        std::thread::sleep(Duration::from_micros(line?.parse()?));
        std::fs::copy(path.with_extension(extension), path)?;
    }
    Ok(())
}

#[test]
fn an_idle_connection_reads_what_was_copied_over_its_file() -> Result<()> {
    in_every_scene(|scene| {
        // The old file's plan, schema and pages are all cached.
        scene.connection.execute(SUMMARY, ())?;
        scene.copy()?;
        scene.check_recovery()
    })
}

#[test]
fn an_idle_connection_writes_to_what_was_copied_over_its_file() -> Result<()> {
    in_every_scene(|scene| {
        scene.copy()?;
        change(&scene.connection, 3)?;
        change(&Connection::open(&scene.source)?, 3)?;
        scene.check_recovery()
    })
}

#[test]
fn a_transaction_that_reads_keeps_its_answer_or_is_told_of_the_copy() -> Result<()> {
    in_every_scene(|scene| {
        scene.connection.execute("BEGIN", ())?;
        let before = rows(&scene.connection, SUMMARY)?;
        scene.copy()?;
        match rows(&scene.connection, SUMMARY) {
            Ok(after) => ensure!(after == before, "the snapshot changed"),
            Err(error) => ensure!(names_the_cause(&error), "{error}"),
        }

        ensure!(change(&scene.connection, 1).is_err(), "it wrote on the strength of what it read in another file");
        scene.connection.execute("ROLLBACK", ())?;
        scene.check_recovery()
    })
}

#[test]
fn a_query_that_is_half_read_is_told_of_the_copy() -> Result<()> {
    in_every_scene(|scene| {
        // A new handle has no page in its cache.
        let use_mmap = one::<String>(&scene.connection, "SHOW mmap") == "true";
        let connection = OpenOptions::new().mmap(use_mmap).open(&scene.path)?.connect();
        let mut statement = connection.prepare("SELECT label FROM t")?;
        let mut labels = statement.query_map((), |row| row.get::<_, String>(0))?;
        labels.next();
        scene.copy()?;

        let error = labels.find_map(Result::err).context("the query ended without an error")?;
        ensure!(names_the_cause(&error), "{error}");
        Ok(())
    })
}

#[test]
fn a_transaction_that_writes_is_refused_and_leaves_the_copy_untouched() -> Result<()> {
    let spill =
        "SET memory_limit = '1MB'; INSERT INTO t SELECT n, repeat('x', 9000) FROM generate_series(1, 60) AS s(n)";
    for work in ["DELETE FROM t WHERE n = 9", spill] {
        in_every_scene(|scene| {
            scene.connection.execute_batch(&format!("BEGIN; {work}"))?;
            scene.copy()?;
            let error = scene.connection.execute("COMMIT", ()).err().context("the commit was acknowledged")?;
            ensure!(names_the_cause(&error), "{error}");
            ensure!(std::fs::read(&scene.path)? == std::fs::read(&scene.source)?, "the copy was changed");
            scene.check_recovery()
        })?;
    }

    // A copy of the very commit that the transaction began from has the same header, but not what was spilled.
    let scene = Scene::new(Source::Twin, true)?;
    std::fs::copy(&scene.path, &scene.source)?;
    scene.connection.execute_batch(&format!("BEGIN; {spill}"))?;
    scene.copy()?;
    ensure!(scene.connection.execute("COMMIT", ()).is_err_and(|error| names_the_cause(&error)));
    scene.check_recovery()
}

#[test]
fn a_backup_that_is_restored_and_written_to_is_not_taken_for_later_commits() -> Result<()> {
    let scene = Scene::new(Source::OlderBackup, true)?;
    let reader = Connection::open(&scene.path)?;
    reader.execute_batch("BEGIN; SELECT count(*) FROM t")?;
    scene.copy()?;

    // The same file, the same branch, and higher numbers than either connection has seen.
    for path in [&scene.path, &scene.source] {
        Connection::open(path)?.execute_batch(
            "CREATE TABLE u AS SELECT * FROM t; DELETE FROM t WHERE n % 3 = 0; CREATE INDEX ON t (label); DROP TABLE u",
        )?;
    }
    ensure!(rows(&reader, SUMMARY).is_err_and(|error| names_the_cause(&error)));
    scene.check_recovery()
}

/// Ends with a commit that writes the same bytes whatever `step` is, so that its pages do not tell two runs apart.
fn nightly_job(connection: &Connection, step: u32) -> Result<()> {
    change(connection, step)?;
    Ok(connection.execute_batch("CREATE TABLE log (n INTEGER); INSERT INTO log VALUES (1)")?)
}

#[test]
fn a_job_that_is_run_again_on_a_restored_backup_does_not_show_in_an_open_transaction() -> Result<()> {
    for use_mmap in [true, false] {
        let scene = Scene::new(Source::Descendant, use_mmap)?;
        std::fs::copy(&scene.path, &scene.source)?;
        let writer = Connection::open(&scene.path)?;
        nightly_job(&writer, 10)?;
        scene.connection.execute_batch("BEGIN; SELECT * FROM log")?;

        scene.copy()?;
        nightly_job(&writer, 11)?;
        writer.execute("INSERT INTO log VALUES (2)", ())?;
        ensure!(rows(&scene.connection, SUMMARY).is_err_and(|error| names_the_cause(&error)), "mmap {use_mmap}");
    }
    Ok(())
}

#[test]
fn a_newer_backup_of_the_same_file_does_not_show_in_an_open_transaction() -> Result<()> {
    let scene = Scene::new(Source::Twin, true)?;
    nightly_job(&scene.connection, 10)?;
    let older = std::fs::read(&scene.path)?;
    (0..4).try_for_each(|_| change(&scene.connection, 1))?;
    std::fs::copy(&scene.path, &scene.source)?;

    std::fs::write(&scene.path, older)?;
    scene.connection.execute_batch("BEGIN; SELECT count(*), sum(n), max(label) FROM t")?;
    scene.copy()?;
    ensure!(rows(&scene.connection, SUMMARY).is_err_and(|error| names_the_cause(&error)));
    scene.connection.execute("ROLLBACK", ())?;
    scene.check_recovery()
}

#[test]
fn a_snapshot_of_a_file_that_was_once_copied_outlasts_commits_to_it() -> Result<()> {
    let scene = Scene::new(Source::OlderBackup, true)?;
    let reader = Connection::open(&scene.source)?;
    reader.execute("BEGIN", ())?;
    let before = rows(&reader, SUMMARY)?;
    for step in 1..4 {
        change(&Connection::open(&scene.source)?, step)?;
        ensure!(rows(&reader, SUMMARY)? == before);
    }
    Ok(())
}

#[test]
fn a_file_that_is_cut_short_under_a_transaction_is_an_error_and_not_a_signal() -> Result<()> {
    for length in [0, 100, 3 * 4096] {
        let scene = Scene::new(Source::Twin, true)?;
        let connection = Connection::open(&scene.path)?;
        connection.execute_batch("BEGIN; SELECT count(*) FROM t")?;
        std::fs::File::options().write(true).open(&scene.path)?.set_len(length)?;

        let is_told = |error: Error| names_the_cause(&error) || error.message().contains("cut short");
        ensure!(rows(&connection, SUMMARY).is_err_and(is_told), "cut to {length}");
        ensure!(scene.connection.execute("CREATE TABLE u (n INTEGER)", ()).is_err_and(is_told), "cut to {length}");
        ensure!(scene.path.metadata()?.len() == length);

        scene.copy()?;
        scene.check_recovery()?;
    }
    Ok(())
}

#[cfg(unix)]
#[test]
fn queries_beside_repeated_copies_give_one_files_answer_or_an_error() -> Result<()> {
    for use_mmap in [true, false] {
        let scene = Scene::new(Source::OtherSchema, use_mmap)?;
        std::fs::copy(&scene.path, scene.path.with_extension("original"))?;
        let answers = [rows(&scene.connection, SUMMARY)?, scene.summary_of_source()?];
        let mut copier = Process::start("copy by turns", &scene.path)?;
        let mut input = copier.child.stdin.take().context("no input")?;

        for round in 1..=crate::support::number_from_environment("BVDB_COPIES", 20) as usize {
            writeln!(input, "{}", round * 137 % 2000)?;
            loop {
                match rows(&scene.connection, SUMMARY) {
                    Ok(found) if found == answers[round % 2] => break,
                    Ok(found) => ensure!(answers.contains(&found), "{found:?}"),
                    Err(error) => ensure!(names_the_cause(&error), "{error}"),
                }
                ensure!(copier.child.try_wait()?.is_none(), "the copier has ended");
            }
        }
    }
    Ok(())
}
