//! Timing one query on several databases, once their answers and plans are checked.

use anyhow::{Context, Result, ensure};

use super::{Database, Sheet};
use crate::data::Row;
use crate::engine::{Answer, System};
use crate::measure::Unit;
use crate::report::{figure, rounded};

const ROUNDS: usize = 3;
/// A round is as many of the queries as take about this long, so a scan answers fewer than an index.
const ROUND_SECONDS: f64 = 0.2;
/// Queries that are all done sooner than this are repeated.
const MIN_ROUND_SECONDS: f64 = 0.05;
/// A query that takes longer than this is timed only once, while its answer is checked.
const SLOW_SECONDS: f64 = 2.0;
const PLANS_CHECKED: usize = 4;

/// Fills a row of the sheet. The first database gives the expected answers, and the others' times are also shown over
/// its time. They take turns round by round, so that a change in the machine's speed meets them all.
pub fn race(
    sheet: &mut Sheet,
    work: &str,
    parameters: &[Row],
    databases: &mut [Database],
    query_for: impl Fn(&Database) -> String,
) -> Result<()> {
    let queries: Vec<_> = databases.iter().map(|database| [query_for(database)]).collect();
    let expected = databases[0].engine.run(&queries[0], parameters).with_context(|| work.to_owned())?.answers;

    let mut checked = Vec::new();
    let mut rounds = Vec::new();
    let mut pages = Vec::new();
    for (database, query) in databases.iter_mut().zip(&queries) {
        let (count, seconds) = check(database, query, parameters, &expected)
            .with_context(|| format!("{work}, {}: {}", database.name, query[0]))?;
        let asked = &parameters[..count];
        if database.system == System::Bvdb {
            let read = database.pages(sheet, work, &query[0], &asked[..asked.len().min(PLANS_CHECKED)])?;
            pages.push(format!("{read:.0}"));
        }
        checked.push(asked);
        rounds.push([seconds / count as f64; ROUNDS]);
    }

    for turn in 0..ROUNDS {
        for (at, times) in rounds.iter_mut().enumerate() {
            if times[turn] < SLOW_SECONDS {
                times[turn] = round(&mut databases[at], &queries[at], checked[at])?;
            }
        }
    }

    let mut first = None;
    for (database, mut times) in databases.iter().zip(rounds) {
        times.sort_by(f64::total_cmp);
        let median = times[ROUNDS / 2];
        let ratio = first.map(|first| format!(" ({}×)", rounded(median / first))).unwrap_or_default();
        sheet.text(work, &database.name, figure(Unit::Seconds, median) + &ratio);
        first.get_or_insert(median);
    }

    let found: u64 = expected.iter().map(|answer| answer.rows).sum();
    sheet.text(work, "rows found", format!("{:.0}", found as f64 / expected.len() as f64));
    sheet.text(work, "bvdb's pages, in the first queries", pages.join(", "));
    Ok(())
}

/// Runs ever more of the queries, up to a round's length, which also warms the caches. Returns their number and time.
fn check(database: &mut Database, query: &[String], parameters: &[Row], expected: &[Answer]) -> Result<(usize, f64)> {
    let mut count = 0;
    let mut seconds = 0.0;
    while count < parameters.len() && (count < 2 || seconds < ROUND_SECONDS) {
        let end = (count + count / 2 + 1).min(parameters.len());
        let run = database.engine.run(query, &parameters[count..end])?;
        ensure!(run.answers.len() == end - count, "{} queries gave {} answers", end - count, run.answers.len());

        for (answer, at) in run.answers.iter().zip(count..) {
            ensure!(answer.agrees_with(expected[at]), "{answer:?} is not {:?} for {:?}", expected[at], parameters[at]);
        }
        count = end;
        seconds += run.cpu_seconds;
    }
    Ok((count, seconds))
}

/// The seconds per query.
fn round(database: &mut Database, query: &[String], parameters: &[Row]) -> Result<f64> {
    let mut seconds = 0.0;
    let mut queries = 0;
    while seconds < MIN_ROUND_SECONDS {
        seconds += database.engine.run(query, parameters)?.cpu_seconds;
        queries += parameters.len();
    }
    Ok(seconds / queries as f64)
}

/// The mean of the pages that bvdb reads, once its first answers are checked against a scan's.
pub fn checked_pages(
    sheet: &mut Sheet,
    work: &str,
    parameters: &[Row],
    [database, scanner]: [&mut Database; 2],
    query: &str,
) -> Result<f64> {
    let statements = [query.to_owned()];
    let sample = &parameters[..parameters.len().min(PLANS_CHECKED)];
    let expected = scanner.engine.run(&statements, sample)?.answers;
    check(database, &statements, sample, &expected).with_context(|| format!("{work}, {}: {query}", database.name))?;

    database.pages(sheet, work, query, parameters)
}
