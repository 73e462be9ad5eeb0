//! What bvdb aims for, judged on its bulk-loaded clustered tables.

use crate::engine::System;
use crate::measure::Record;
use crate::suite::{variant, work};

#[derive(Clone, Copy)]
enum Rival {
    /// The system's best variant.
    Best(System),
    SqliteRtree,
    DuckdbRtree,
    /// The best of all databases, so not rstar.
    BestPeer,
    /// bvdb itself, at the fastest of the equalities. The work is then the slowest of them.
    FastestAttribute,
}

use Rival::*;

const POINTS: &[&str] = &["uniform", "clustered", "places"];
const SHAPES: &[&str] = &["uniform", "clustered", "places", "rectangles"];

/// The work, the suites, the rival, and how many times faster or smaller bvdb should be.
const TARGETS: [(&str, &[&str], Rival, f64); 28] = [
    (work::WINDOW, SHAPES, SqliteRtree, 10.0),
    (work::WINDOW, SHAPES, Best(System::Rstar), 1.0 / 2.0),
    (work::EXACT, POINTS, Best(System::Sqlite), 3.0),
    (work::GROWING, POINTS, Best(System::Sqlite), 10.0),
    (work::NEAREST, POINTS, Best(System::Sqlite), 10.0),
    (work::NEAREST, POINTS, Best(System::Rstar), 1.0 / 3.0),
    (work::IN_THE_AIR, &["flights"], Best(System::Sqlite), 5.0),
    (work::TWO_RANGES, &["attributes"], BestPeer, 5.0),
    (work::FOUR_RANGES, &["attributes"], BestPeer, 5.0),
    (work::EQUALITIES[0], &["attributes"], SqliteRtree, 10.0),
    (work::EQUALITIES[1], &["attributes"], SqliteRtree, 10.0),
    (work::EQUALITIES[2], &["attributes"], SqliteRtree, 10.0),
    (work::EQUALITIES[3], &["attributes"], SqliteRtree, 10.0),
    ("slowest equality", &["attributes"], FastestAttribute, 1.0 / 3.0),
    (work::TOGETHER, &["events"], BestPeer, 10.0),
    (work::COUNT, POINTS, BestPeer, 20.0),
    (work::LOAD, POINTS, SqliteRtree, 8.0),
    (work::LOAD, POINTS, DuckdbRtree, 1.0),
    (work::LOAD, POINTS, Best(System::Duckdb), 1.0),
    (work::INSERT, POINTS, SqliteRtree, 5.0),
    (work::COMMIT, POINTS, SqliteRtree, 0.8),
    (work::COMMIT, &["plain"], Best(System::Sqlite), 0.8),
    (work::BY_KEY, &["uniform", "plain"], Best(System::Sqlite), 1.0),
    (work::OPEN, &["uniform", "plain"], Best(System::Sqlite), 1.0),
    (work::GROUP, &["flights", "plain"], Best(System::Sqlite), 4.0),
    (work::GROUP, &["flights", "plain"], Best(System::Duckdb), 1.0 / 3.0),
    (work::JOIN, &["join"], Best(System::Sedonadb), 2.0),
    (work::SIZE, SHAPES, SqliteRtree, 1.0 / 0.6),
];

pub struct Verdict {
    pub work: &'static str,
    pub rival: String,
    pub target: f64,
    /// The suite, its rows, and the rival's figure over bvdb's.
    pub ratios: Vec<(String, usize, f64)>,
}

impl Rival {
    fn name(self) -> String {
        match self {
            Best(system) => system.name().into(),
            SqliteRtree => "SQLite's R*Tree".into(),
            DuckdbRtree => "DuckDB's R-tree".into(),
            BestPeer => "the best peer".into(),
            FastestAttribute => "bvdb's fastest".into(),
        }
    }

    fn includes(self, record: &Record) -> bool {
        match self {
            Best(system) => record.system == system,
            SqliteRtree => record.system == System::Sqlite && record.variant.starts_with(variant::RTREE),
            DuckdbRtree => record.system == System::Duckdb && record.variant == variant::DUCKDB_RTREE,
            BestPeer => !matches!(record.system, System::Bvdb | System::Rstar),
            FastestAttribute => record.system == System::Bvdb && record.variant == variant::CLUSTERED,
        }
    }
}

/// bvdb's first record of some work in a suite, which is that of its clustered table.
pub fn baseline<'a>(records: &'a [Record], like: &Record) -> Option<&'a Record> {
    records.iter().find(|record| record.system == System::Bvdb && is_same_work(record, like))
}

pub fn is_same_work(a: &Record, b: &Record) -> bool {
    (&a.suite, a.rows, &a.work) == (&b.suite, b.rows, &b.work)
}

pub fn judge(records: &[Record]) -> Vec<Verdict> {
    let verdicts = TARGETS.into_iter().map(|(work, suites, rival, target)| {
        if let FastestAttribute = rival {
            return Verdict { work, rival: rival.name(), target, ratios: fastest_over_slowest_attribute(records) };
        }
        let of_work = records.iter().filter(|record| record.work == work && suites.contains(&record.suite.as_str()));
        let own = of_work.filter(|record| baseline(records, record).is_some_and(|first| std::ptr::eq(first, *record)));
        let ratios = own.filter_map(|own| {
            let rivals = records.iter().filter(|record| is_same_work(record, own) && rival.includes(record));
            Some((own.suite.clone(), own.rows, rivals.map(|record| record.median).reduce(f64::min)? / own.median))
        });
        Verdict { work, rival: rival.name(), target, ratios: ratios.collect() }
    });
    verdicts.filter(|verdict| !verdict.ratios.is_empty()).collect()
}

fn fastest_over_slowest_attribute(records: &[Record]) -> Vec<(String, usize, f64)> {
    let is_equality = |record: &&Record| FastestAttribute.includes(record) && work::EQUALITIES.contains(&&*record.work);
    let equalities: Vec<_> = records.iter().filter(is_equality).collect();
    let ratio = |same_rows: &[&Record]| {
        let medians = || same_rows.iter().map(|record| record.median);
        (
            same_rows[0].suite.clone(),
            same_rows[0].rows,
            medians().fold(f64::MAX, f64::min) / medians().fold(0.0, f64::max),
        )
    };
    equalities.chunk_by(|a, b| a.rows == b.rows).map(ratio).collect()
}
