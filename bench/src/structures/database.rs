//! One system's database, with the table `t` and at most one index, `i`.

use std::rc::Rc;

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::{Settings, Sheet};
use crate::data::Row;
use crate::engine::{Engine, System};
use crate::measure::Unit;

pub struct Database {
    pub name: String,
    pub system: System,
    pub engine: Box<dyn Engine>,
    /// What a step of each plan must say, for the figure to be that of the structure under test.
    pub plan: Option<&'static str>,
    folder: Rc<TempDir>,
}

impl Database {
    pub fn new(settings: &Settings<'_>, system: System, name: &str) -> Result<Self> {
        Self::open(settings, system, name, Rc::new(TempDir::new()?))
    }

    fn open(settings: &Settings<'_>, system: System, name: &str, folder: Rc<TempDir>) -> Result<Self> {
        let started = system.start(folder.path(), settings.python)?;
        let mut engine = started.with_context(|| format!("{} is not installed", system.name()))?;
        if matches!(system, System::Bvdb | System::Duckdb) {
            engine.execute("SET threads = 1")?;
        }

        let plan = (system == System::Bvdb).then_some(" using i");
        Ok(Self { name: name.into(), system, engine, plan, folder })
    }

    /// A second connection to bvdb's file, which uses no index.
    pub fn scanner(&self, settings: &Settings<'_>) -> Result<Self> {
        let mut scanner = Self::open(settings, System::Bvdb, "scan", self.folder.clone())?;
        scanner.execute("SET enable_indexes = false")?;
        scanner.plan = Some("TableScan");
        Ok(scanner)
    }

    /// Returns the seconds that it took.
    pub fn execute(&mut self, script: &str) -> Result<f64> {
        let mut seconds = 0.0;
        for statement in script.split(';') {
            let run = self.engine.run(&[statement.trim().into()], &[Vec::new()]);
            seconds += run.with_context(|| format!("{}: {statement}", self.name))?.cpu_seconds;
        }
        Ok(seconds)
    }

    /// Runs the script for each row, in one transaction. Returns the seconds for one row.
    pub fn write(&mut self, script: &str, rows: &[Row]) -> Result<f64> {
        let statements: Vec<_> = script.split(';').map(String::from).collect();
        self.execute("BEGIN")?;
        let seconds = self.engine.run(&statements, rows).with_context(|| script.to_owned())?.cpu_seconds;
        Ok((seconds + self.execute("COMMIT")?) / rows.len() as f64)
    }

    /// Runs the script that makes the index, and records its time and size.
    pub fn build(&mut self, sheet: &mut Sheet, script: &str) -> Result<()> {
        let bytes_before = if self.system == System::Sqlite { self.sqlite_bytes()? } else { 0.0 };
        let seconds = self.execute(script)?;
        let bytes = match self.system {
            System::Sqlite => self.sqlite_bytes()? - bytes_before,
            _ => self.statistic("size_bytes")?,
        };

        sheet.figure("build", &self.name, Unit::Seconds, seconds);
        sheet.figure("index size", &self.name, Unit::Bytes, bytes);
        Ok(())
    }

    fn sqlite_bytes(&mut self) -> Result<f64> {
        let used_pages = self.number("PRAGMA page_count")? - self.number("PRAGMA freelist_count")?;
        Ok(used_pages * self.number("PRAGMA page_size")?)
    }

    /// A column of `bvdb_indexes`, or an expression of them.
    pub fn statistic(&mut self, column: &str) -> Result<f64> {
        self.number(&format!("SELECT ({column})::DOUBLE FROM bvdb_indexes WHERE index_name = 'i'"))
    }

    fn number(&mut self, query: &str) -> Result<f64> {
        Ok(self.engine.run(&[query.into()], &[Vec::new()])?.answers[0].total)
    }

    /// The mean of the pages that bvdb reads. The sheet gets a note if any run has another plan than it should.
    pub fn pages(&mut self, sheet: &mut Sheet, work: &str, query: &str, parameters: &[Row]) -> Result<f64> {
        let mut pages = 0.0;
        let mut other_plans = Vec::new();
        for row in parameters {
            let lines = self.engine.explain(query, row).with_context(|| query.to_owned())?;
            pages += lines.last().context("no plan")?.trim_start_matches("pages read: ").parse::<f64>()?;

            let steps: Vec<_> = lines.iter().map(|line| line.trim()).filter(|it| !it.contains("(never run)")).collect();
            if self.plan.is_some_and(|plan| !steps.iter().any(|step| step.contains(plan))) {
                let operators: Vec<_> = steps[..steps.len() - 1].iter().filter_map(|it| it.split(' ').next()).collect();
                other_plans.push(operators.join(", "));
            }
        }

        if let Some(plan) = other_plans.first() {
            sheet.note(format!("{work}, {}: {} of {} ran as {plan}.", self.name, other_plans.len(), parameters.len()));
        }
        Ok(pages / parameters.len() as f64)
    }
}
