//! What is measured. A suite is one data set, some work, and each contender's best way to load the one and do the other.

mod attributes;
mod join;
mod points;
mod rectangles;
mod time;

use std::path::Path;

use anyhow::Result;

use crate::data::{Dataset, Row};
use crate::engine::System;

pub enum Source {
    /// Made in a folder, with so many rows.
    Generated(fn(&Path, usize) -> Result<Suite>),
    /// Made in a folder, at one size.
    Fixed(fn(&Path) -> Result<Suite>),
    /// Copied to a folder from the folder of real data.
    Real(fn(&Path, &Path) -> Result<Suite>),
}

pub const ALL: [(&str, Source); 10] = [
    ("uniform", Source::Generated(points::uniform)),
    ("clustered", Source::Generated(points::clustered)),
    ("places", Source::Real(points::places)),
    ("rectangles", Source::Generated(rectangles::suite)),
    ("flights", Source::Real(time::flights)),
    ("attributes", Source::Generated(attributes::four_integers)),
    ("events", Source::Generated(time::events)),
    ("join", Source::Real(join::suite)),
    ("plain", Source::Generated(attributes::plain)),
    ("history", Source::Fixed(time::history)),
];

/// The names of the work.
pub mod work {
    pub const LOAD: &str = "load and index from CSV";
    pub const INSERT: &str = "insert, per row";
    pub const SIZE: &str = "file size";
    pub const WINDOW: &str = "window of 100 rows";
    pub const EXACT: &str = "exact match";
    pub const NEAREST: &str = "10 nearest, radius given";
    pub const GROWING: &str = "10 nearest, growing window";
    pub const COUNT: &str = "count of a 10% window";
    pub const BY_KEY: &str = "primary-key lookup";
    pub const OPEN: &str = "open and one query";
    pub const COMMIT: &str = "durable one-row commit";
    pub const IN_THE_AIR: &str = "in the air at t";
    pub const GROUP: &str = "scan, filter, GROUP BY";
    pub const EQUALITIES: [&str; 4] = ["a = ?", "b = ?", "c = ?", "d = ?"];
    pub const TWO_RANGES: &str = "two 1% ranges";
    pub const FOUR_RANGES: &str = "four 10% ranges";
    pub const TOGETHER: &str = "space, time and kind";
    pub const JOIN: &str = "places in countries";
    pub const AS_OF: &str = "price on a day, as known at t";
    pub const PORTION: &str = "durable UPDATE FOR PORTION OF";
    pub const OVERHEAD: &str = "SELECT 1 (the driver's cost)";
}

/// The names of bvdb's variants, and of those of its peers that a target names.
pub mod variant {
    pub const CLUSTERED: &str = "CLUSTER BY";
    pub const SINGLY: &str = "CLUSTER BY, row by row";
    pub const SECONDARY: &str = "secondary index";
    pub const RTREE: &str = "R*Tree";
    pub const DUCKDB_RTREE: &str = "R-tree";
    pub const RTREE_SINGLY: &str = "R*Tree, row by row";
}

/// Enough different queries that they do not all stay in the processor's cache.
const QUERIES: usize = 20_000;
const COMMITS: usize = 1000;
/// The peers behind Python insert only so many rows one by one, which flatters them.
const SLOW_INSERTS: usize = 5000;

pub struct Suite {
    pub data: Dataset,
    pub works: Vec<Work>,
    pub contenders: Vec<Contender>,
}

pub struct Work {
    pub name: &'static str,
    pub manner: Manner,
    pub parameters: Vec<Row>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    Reading,
    /// The database is opened for each query.
    Reopening,
    /// See [`crate::engine::Engine::run_growing`].
    Growing,
    /// Each row of parameters is used once.
    Writing,
}

impl Work {
    fn new(name: &'static str, count: usize, parameters: impl FnMut(usize) -> Row) -> Self {
        let manner = match name {
            work::OPEN => Manner::Reopening,
            work::GROWING => Manner::Growing,
            work::COMMIT | work::PORTION => Manner::Writing,
            _ => Manner::Reading,
        };
        Self { name, manner, parameters: (0..count).map(parameters).collect() }
    }
}

pub enum Step {
    /// `{csv}` stands for the data's file.
    Sql(String),
    Untimed(String),
    InsertFromCsv(String),
    InsertSingly {
        statements: Vec<String>,
        most_rows: usize,
    },
}

pub struct Contender {
    pub system: System,
    pub variant: &'static str,
    pub setup: Vec<Step>,
    pub queries: Vec<(&'static str, Vec<String>)>,
}

fn statements(script: &str) -> Vec<String> {
    script.split(';').map(|statement| statement.trim().to_owned()).collect()
}

impl Contender {
    fn new(system: System, variant: &'static str) -> Self {
        Self { system, variant, setup: Vec::new(), queries: Vec::new() }
    }

    fn sql(mut self, script: &str) -> Self {
        self.setup.extend(statements(script).into_iter().map(Step::Sql));
        self
    }

    fn untimed(mut self, script: &str) -> Self {
        self.setup.extend(statements(script).into_iter().map(Step::Untimed));
        self
    }

    fn insert_from_csv(mut self, insert: &str) -> Self {
        self.setup.push(Step::InsertFromCsv(insert.into()));
        self
    }

    /// In one transaction.
    fn insert_singly(self, script: &str, most_rows: usize) -> Self {
        let mut begun = self.sql("BEGIN");
        begun.setup.push(Step::InsertSingly { statements: statements(script), most_rows });
        begun.sql("COMMIT")
    }

    /// SQLite with `t` read from the CSV file, then `index` run, all in one transaction.
    fn sqlite(variant: &'static str, columns: &str, values: &str, index: &str) -> Self {
        let created = Self::new(System::Sqlite, variant).sql(&format!("CREATE TABLE t ({columns}); BEGIN"));
        let loaded = created.insert_from_csv(&format!("INSERT INTO t VALUES ({values})"));
        if index.is_empty() { loaded } else { loaded.sql(index) }
            .sql("COMMIT")
            .untimed("PRAGMA wal_checkpoint(TRUNCATE); ANALYZE t")
    }

    /// PostgreSQL with `t` made by `select` from the CSV file, which is the table `csv`, and then `index` run.
    fn postgis(variant: &'static str, columns: &str, select: &str, index: &str) -> Self {
        Self::new(System::Postgis, variant)
            .sql(&format!("CREATE TEMPORARY TABLE csv ({columns}); COPY csv FROM '{{csv}}' (FORMAT csv, HEADER)"))
            .sql(&format!("CREATE TABLE t AS {select}; {index}"))
            .untimed("VACUUM ANALYZE t; CHECKPOINT")
    }

    /// DuckDB with `t` made by `select` from the CSV file, which is the view `csv`.
    fn duckdb(variant: &'static str, select: &str) -> Self {
        Self::new(System::Duckdb, variant).sql(&format!(
            "CREATE TABLE t AS WITH csv AS (FROM read_csv('{{csv}}', quote = '\"')) {select}; CHECKPOINT"
        ))
    }

    fn query(mut self, work: &'static str, script: &str) -> Self {
        self.queries.push((work, statements(script)));
        self
    }

    pub fn rows_inserted_singly(&self, suite: &Suite) -> Option<usize> {
        self.setup.iter().find_map(|step| match step {
            Step::InsertSingly { most_rows, .. } => Some(suite.data.rows.len().min(*most_rows)),
            _ => None,
        })
    }
}

/// bvdb three ways: clustered and loaded in bulk, clustered and filled row by row, and with a secondary index.
struct Bvdb<'a> {
    columns: &'a str,
    attributes: &'a str,
    /// The rows of `t`, from the CSV file's columns, unless `COPY` can make them.
    select: Option<&'a str>,
    /// A row of `t`, from parameters.
    values: &'a str,
}

impl Bvdb<'_> {
    fn contenders(&self, queries: impl Fn(Contender) -> Contender) -> Vec<Contender> {
        let Self { columns, attributes, select, values } = self;
        let start = |variant, clustering: &str| {
            Contender::new(System::Bvdb, variant).sql(&format!("CREATE TABLE t ({columns}) {clustering}"))
        };
        let clustering = format!("CLUSTER BY ({attributes})");
        let load = select.map_or("COPY t FROM '{csv}'".into(), |select| {
            format!("INSERT INTO t SELECT {select} FROM read_csv('{{csv}}')")
        });
        vec![
            queries(start(variant::CLUSTERED, &clustering).sql(&load)),
            queries(
                start(variant::SINGLY, &clustering)
                    .insert_singly(&format!("INSERT INTO t VALUES ({values})"), usize::MAX),
            ),
            queries(
                start(variant::SECONDARY, "")
                    .sql(&load)
                    .sql(&format!("CREATE INDEX i ON t USING bvtree ({attributes})")),
            ),
        ]
    }
}

/// `$1, $2, ...`
fn placeholders(count: usize) -> String {
    (1..=count).map(|number| format!("${number}")).collect::<Vec<_>>().join(", ")
}
