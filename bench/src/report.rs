//! The figures as Markdown tables.

use crate::engine::System;
use crate::measure::{Record, Unit};
use crate::targets::{baseline, is_same_work, judge};

pub fn render(records: &[Record]) -> String {
    let mut sections = vec![targets(records), growth(records)];
    let sets = distinct(records.iter().map(|record| (record.suite.as_str(), record.rows)));
    sections.extend(sets.into_iter().map(|(suite, rows)| figures(records, suite, rows)));
    let peers = records.iter().filter(|record| record.system != System::Bvdb && !record.version.is_empty());
    sections.push(format!(
        "Versions: {}.\n",
        distinct(peers.map(|record| format!("{} {}", record.system.name(), record.version))).join(", ")
    ));
    sections.retain(|section| !section.is_empty());
    sections.join("\n")
}

pub fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}

/// Nothing if there are no rows.
pub fn table(title: &str, header: Vec<String>, rows: Vec<Vec<String>>) -> String {
    let line = |cells: &Vec<String>| format!("| {} |\n", cells.join(" | ").replace('*', "\\*").replace("!!", "**"));
    let body: String = rows.iter().map(line).collect();
    if rows.is_empty() {
        body
    } else {
        format!("### {title}\n\n{}|{}\n{body}", line(&header), "---|".repeat(header.len()))
    }
}

/// To two or three digits.
pub fn rounded(number: f64) -> String {
    match number {
        10.0.. => format!("{number:.0}"),
        1.0.. => format!("{number:.1}"),
        _ => format!("{number:.2}"),
    }
}

pub fn figure(unit: Unit, value: f64) -> String {
    match (unit, value) {
        (Unit::Bytes, bytes) => format!("{} MB", rounded(bytes / 1e6)),
        (Unit::Seconds, seconds @ 1.0..) => format!("{} s", rounded(seconds)),
        (Unit::Seconds, seconds @ 0.001..) => format!("{} ms", rounded(seconds * 1e3)),
        (Unit::Seconds, seconds) => format!("{} µs", rounded(seconds * 1e6)),
        (Unit::Number, number) => format!("{}", (number * 100.0).round() / 100.0),
    }
}

pub fn size(rows: usize) -> String {
    match rows {
        _ if rows.is_multiple_of(1_000_000) => format!("{}M", rows / 1_000_000),
        _ => format!("{}k", (rows + 500) / 1000),
    }
}

fn targets(records: &[Record]) -> String {
    let rows = judge(records).into_iter().map(|verdict| {
        let ratios = verdict.ratios.iter().map(|(suite, rows, ratio)| match *ratio >= verdict.target {
            true => format!("{suite} {} {}×", size(*rows), rounded(*ratio)),
            false => format!("!!{suite} {} {}×!!", size(*rows), rounded(*ratio)),
        });
        vec![
            verdict.work.into(),
            verdict.rival,
            format!("{}×", rounded(verdict.target)),
            ratios.collect::<Vec<_>>().join(", "),
        ]
    });
    table("Targets", ["Work", "Against", "Target", "Measured; misses in bold"].map(String::from).into(), rows.collect())
}

fn growth(records: &[Record]) -> String {
    let is_shown = |record: &&Record| baseline(records, record).is_some_and(|first| std::ptr::eq(first, *record));
    let sizes = |record: &Record| {
        let is_like = |other: &&Record| {
            (&other.suite, &other.work, other.system, &other.variant)
                == (&record.suite, &record.work, record.system, &record.variant)
        };
        let like = || records.iter().filter(is_like);
        like()
            .min_by_key(|other| other.rows)
            .zip(like().max_by_key(|other| other.rows))
            .filter(|(small, large)| small.rows < large.rows)
    };
    let factor = |(small, large): (&Record, &Record)| format!("{}×", rounded(large.median / small.median));
    let rows = records.iter().filter(is_shown).filter_map(|own| {
        let (small, large) = sizes(own).filter(|(small, _)| small.rows == own.rows)?;
        let is_rival = |other: &&Record| other.system == System::Sqlite && is_same_work(other, own);
        let rival = records.iter().find(is_rival).and_then(sizes);
        let sizes = format!("{} to {}", size(small.rows), size(large.rows));
        Some(vec![
            own.suite.clone(),
            own.work.clone(),
            sizes,
            factor((small, large)),
            rival.map(factor).unwrap_or_default(),
        ])
    });
    table("Growth", ["Data", "Work", "Rows", "bvdb", "SQLite"].map(String::from).into(), rows.collect())
}

/// A row per contender and a column per work. A cell is the median, the spread, and the ratio to bvdb's first row.
fn figures(records: &[Record], suite: &str, rows: usize) -> String {
    let own: Vec<_> = records.iter().filter(|record| (record.suite.as_str(), record.rows) == (suite, rows)).collect();
    let works = distinct(own.iter().map(|record| &record.work));
    let cell = |record: &&Record| {
        let spread = record.spread.map(|spread| format!(" ±{:.0}%", spread * 100.0)).unwrap_or_default();
        let first = baseline(records, record).filter(|_| record.system != System::Bvdb && suite != "hostile");
        let ratio = first.map(|first| format!(" ({}×)", rounded(record.median / first.median))).unwrap_or_default();
        format!("{}{spread}{ratio}", figure(record.unit, record.median))
    };
    let lines =
        distinct(own.iter().map(|record| (record.system, &record.variant))).into_iter().map(|(system, variant)| {
            let cells = works.iter().map(|work| {
                own.iter().find(|it| (it.system, &it.variant, &it.work) == (system, variant, *work)).map(cell)
            });
            let label =
                if variant.is_empty() { system.name().to_owned() } else { format!("{}, {variant}", system.name()) };
            std::iter::once(label).chain(cells.map(Option::unwrap_or_default)).collect()
        });
    let header = std::iter::once(String::new()).chain(works.iter().map(|work| work.to_string())).collect();
    table(&format!("{suite}, {} rows", size(rows)), header, lines.collect())
}
