//! Runs the SQL of the README and the manual: each page's `sql` blocks in order, on a database of its own.
//!
//! A line `-- error: text` says that the statement before it fails, with that text in its message. Right after a block
//! of SQL, a `text` block or a table with a header in lower case is the answer of its last statement.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use bvdb::{Connection, Splitter};

use crate::support::{files_under, rows};

/// Set in the process that runs the examples.
const INSIDE_COPY: &str = "BVDB_DOCS_INSIDE_COPY";

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Gives the rows of the last statement.
fn run_block(connection: &Connection, block: &[&str]) -> Result<Vec<String>> {
    let mut splitter = Splitter::new();
    let run = |sql: &str| rows(connection, sql).with_context(|| sql.trim().to_owned());

    // The outcome of the latest statement. An error may stand until the next, so that a line can own up to it.
    let mut outcome: anyhow::Result<_> = Ok(Vec::new());
    for line in block {
        if let Some(expected) = line.trim().strip_prefix("-- error:").map(str::trim) {
            let Err(error) = outcome else { bail!("no statement failed with: {expected}") };
            ensure!(error.root_cause().to_string().contains(expected), "{error:#}\nlacks: {expected}");
            outcome = Ok(Vec::new());
            continue;
        }
        splitter.push(&format!("{line}\n"));
        while let Some(statement) = splitter.next_statement() {
            outcome?;
            outcome = run(statement.sql());
        }
    }
    match splitter.finish() {
        Some(last) => outcome.and_then(|_| run(last.sql())),
        None => outcome,
    }
}

/// The rows that the page shows at the start of these lines, if it does.
fn printed_answer(lines: &[&str]) -> Option<Vec<String>> {
    match lines {
        ["", "```text", rest @ ..] => {
            Some(rest.iter().take_while(|line| **line != "```").map(|line| line.to_string()).collect())
        }
        ["", header, _, rest @ ..] if header.starts_with('|') && !header.contains(char::is_uppercase) => {
            let cells = |line: &&str| line.trim_matches('|').split('|').map(str::trim).collect::<Vec<_>>().join("|");
            Some(rest.iter().take_while(|line| line.starts_with('|')).map(cells).collect())
        }
        _ => None,
    }
}

/// Returns the number of answers that were compared.
fn run_page(page: &Path) -> Result<usize> {
    let folder = tempfile::tempdir()?;
    let connection = Connection::open(folder.path().join("page.bvdb"))?;
    let text = fs::read_to_string(page)?;
    let lines: Vec<_> = text.lines().collect();

    let mut answers = 0;
    for start in (0..lines.len()).filter(|start| lines[*start].trim() == "```sql") {
        let place = format!("{}:{}", page.display(), start + 1);
        let end = (start..lines.len()).find(|end| lines[*end].trim() == "```").context("a block has no end")?;
        let answer = run_block(&connection, &lines[start + 1..end]).context(place.clone())?;

        if let Some(printed) = printed_answer(&lines[end + 1..]) {
            ensure!(answer == printed, "{place}: the page shows {printed:#?}, but the answer is {answer:#?}");
            answers += 1;
        }
    }
    Ok(answers)
}

fn run_pages() {
    let mut pages = files_under(&repository().join("docs"), "md");
    pages.extend(Some(repository().join("README.md")).filter(|readme| readme.exists()));
    let outcomes: Vec<_> = pages.iter().map(|page| run_page(page)).collect();
    let failures: Vec<_> =
        outcomes.iter().filter_map(|outcome| Some(format!("{:#}", outcome.as_ref().err()?))).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    assert!(outcomes.iter().flatten().sum::<usize>() >= 5, "the printed answers were not found");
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
