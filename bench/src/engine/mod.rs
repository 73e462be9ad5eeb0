//! The systems under test, behind one trait.

mod bvdb;
mod python;
mod rstar;
mod sqlite;

use std::path::Path;

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

pub use self::sqlite::open as open_sqlite;
use crate::data::{Dataset, Row};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
pub enum System {
    Bvdb,
    Sqlite,
    Rstar,
    Duckdb,
    Postgis,
    Sedonadb,
    Mariadb,
    SqliteVec,
    Faiss,
}

impl System {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bvdb => "bvdb",
            Self::Sqlite => "SQLite",
            Self::Rstar => "rstar",
            Self::Duckdb => "DuckDB",
            Self::Postgis => "PostGIS",
            Self::Sedonadb => "SedonaDB",
            Self::Mariadb => "MariaDB",
            Self::SqliteVec => "sqlite-vec",
            Self::Faiss => "faiss",
        }
    }

    /// Whether it keeps its data in the one file that [`Engine::open_and_run`] opens.
    pub fn is_one_file(self) -> bool {
        matches!(self, Self::Bvdb | Self::Sqlite | Self::Duckdb)
    }

    /// Starts on an empty database in `folder`. `None` if the system is not installed.
    pub fn start(self, folder: &Path, python: &Path) -> Result<Option<Box<dyn Engine>>> {
        Ok(match self {
            Self::Bvdb => Some(Box::new(bvdb::Bvdb::open(folder)?)),
            Self::Sqlite => Some(Box::new(sqlite::Sqlite::open(folder)?)),
            Self::Rstar => Some(Box::new(rstar::Rstar::default())),
            _ => python::Peer::start(python, &self.name().to_lowercase(), folder)?.map(|peer| Box::new(peer) as _),
        })
    }
}

/// A digest of one query's result, to which every value contributes.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
pub struct Answer {
    pub rows: u64,
    /// The sum of the numbers and of the lengths of the texts.
    pub total: f64,
}

impl Answer {
    /// Rows may come in any order, so sums may round differently.
    pub fn agrees_with(self, other: Self) -> bool {
        self.rows == other.rows && (self.total - other.total).abs() <= 1e-11 * self.total.abs().max(1e3)
    }
}

#[derive(Debug, Deserialize)]
pub struct Run {
    pub seconds: f64,
    /// Summed over the threads of the process.
    pub cpu_seconds: f64,
    pub answers: Vec<Answer>,
}

pub trait Engine {
    fn version(&self) -> String;

    /// Prepares the statements, then runs them in turn for each row of parameters (`$1`, `$2`, ...) and reads every value.
    /// An answer is that of the last statement.
    fn run(&mut self, statements: &[String], parameters: &[Row]) -> Result<Run>;

    /// As `run`, for a search of the ten nearest. A system that cannot search by distance starts with the radius `$3`, and
    /// doubles it until there are ten rows.
    fn run_growing(&mut self, statements: &[String], parameters: &[Row]) -> Result<Run> {
        self.run(statements, parameters)
    }

    /// For a system that cannot read CSV itself: reads the file and runs `insert` on each record.
    fn insert_from_csv(&mut self, _insert: &str, _data: &Dataset) -> Result<()> {
        bail!("this system reads CSV with SQL")
    }

    /// Closes the database. Then, for each row of parameters, opens it, runs the query and closes it.
    fn open_and_run(&mut self, _query: &str, _parameters: &[Row]) -> Result<Run> {
        bail!("this system is not opened in the benchmark's process")
    }

    /// Runs the query, and returns the lines of its plan with their figures.
    fn explain(&mut self, _query: &str, _parameters: &Row) -> Result<Vec<String>> {
        bail!("only bvdb's plans are read")
    }

    fn execute(&mut self, statement: &str) -> Result<()> {
        self.run(&[statement.to_owned()], &[Vec::new()]).map(drop)
    }
}

/// Times `answer` on each row of parameters.
fn timed(parameters: &[Row], mut answer: impl FnMut(&Row) -> Result<Answer>) -> Result<Run> {
    let mut answers = Vec::with_capacity(parameters.len());
    let cpu_started = cpu_time::ProcessTime::try_now()?;
    let started = std::time::Instant::now();
    for row in parameters {
        answers.push(answer(row)?);
    }
    let seconds = started.elapsed().as_secs_f64();
    Ok(Run { seconds, cpu_seconds: cpu_started.try_elapsed()?.as_secs_f64(), answers })
}
