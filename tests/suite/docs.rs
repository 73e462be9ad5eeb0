//! Runs the SQL of the README and the manual: each page's `sql` blocks in order, on a database of its own.
//!
//! A line `-- error: text` says that the statement before it fails, with that text in its message.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use bvdb::{Connection, Splitter};

use crate::support::files_under;

/// Set in the process that runs the examples.
const INSIDE_COPY: &str = "BVDB_DOCS_INSIDE_COPY";

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn run_block(connection: &Connection, block: &[&str]) -> Result<()> {
    let mut splitter = Splitter::new();
    // The error of the latest statement, until a line owns up to it.
    let mut failure = None::<anyhow::Error>;
    let run = |sql: &str| connection.execute_batch(sql).with_context(|| sql.trim().to_owned()).err();
    for line in block {
        if let Some(expected) = line.trim().strip_prefix("-- error:").map(str::trim) {
            let Some(error) = failure.take() else { bail!("no statement failed with: {expected}") };
            ensure!(error.root_cause().to_string().contains(expected), "{error:#}\nlacks: {expected}");
            continue;
        }
        splitter.push(&format!("{line}\n"));
        while let Some(statement) = splitter.next_statement() {
            failure.take().map_or(Ok(()), Err)?;
            failure = run(statement.sql());
        }
    }
    failure.or_else(|| run(splitter.finish()?.sql())).map_or(Ok(()), Err)
}

/// Returns the number of blocks.
fn run_page(page: &Path) -> Result<usize> {
    let folder = tempfile::tempdir()?;
    let connection = Connection::open(folder.path().join("page.bvdb"))?;
    let text = fs::read_to_string(page)?;
    let (mut lines, mut blocks) = ((1..).zip(text.lines()), 0);
    while let Some((number, _)) = lines.find(|(_, line)| line.trim() == "```sql") {
        let block: Vec<_> = lines.by_ref().map(|(_, line)| line).take_while(|line| line.trim() != "```").collect();
        run_block(&connection, &block).with_context(|| format!("{}:{number}", page.display()))?;
        blocks += 1;
    }
    Ok(blocks)
}

fn run_pages() {
    let mut pages = files_under(&repository().join("docs"), "md");
    pages.extend(Some(repository().join("README.md")).filter(|readme| readme.exists()));
    let outcomes: Vec<_> = pages.iter().map(|page| run_page(page)).collect();
    let failures: Vec<_> =
        outcomes.iter().filter_map(|outcome| Some(format!("{:#}", outcome.as_ref().err()?))).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    assert!(outcomes.iter().flatten().sum::<usize>() > 0, "no examples were found");
}

/// The examples name files by relative paths, and write some. So they run in another process, whose working folder
/// holds a copy of `examples/`.
#[test]
fn every_sql_example_runs() -> Result<()> {
    if std::env::var_os(INSIDE_COPY).is_some() {
        run_pages();
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    for file in files_under(&repository().join("examples"), "") {
        let copy = folder.path().join(file.strip_prefix(repository())?);
        fs::create_dir_all(copy.parent().context("a file has a folder")?)?;
        fs::copy(file, copy)?;
    }
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["--exact", "docs::every_sql_example_runs"]).env(INSIDE_COPY, "1").current_dir(&folder);
    let output = command.output()?;
    let report = String::from_utf8_lossy(&output.stdout);
    ensure!(output.status.success() && report.contains("1 passed"), "{report}");
    Ok(())
}
