//! Running a suite: loading each contender, timing its work, and checking its answers against bvdb's.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use crate::data::Row;
use crate::engine::{Answer, Engine, Run, System};
use crate::suite::{Contender, Manner, Step, Suite, Work, work};

const ROUNDS: usize = 5;
/// A round is as many queries as take this long, so a slow system answers fewer.
const ROUND_SECONDS: f64 = 0.1;
const LOADS: usize = 3;
/// A load is not repeated once this much time has gone into it.
const LOAD_SECONDS: f64 = 6.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Unit {
    Seconds,
    Bytes,
    Number,
}

/// One figure.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    pub suite: String,
    pub rows: usize,
    pub work: String,
    pub system: System,
    pub version: String,
    pub variant: String,
    pub unit: Unit,
    pub median: f64,
    /// Half the range of the rounds, as a fraction of the median; `None` for a single one.
    pub spread: Option<f64>,
}

pub struct Bench {
    folder: TempDir,
    python: PathBuf,
    peers: Vec<System>,
}

/// The servers run as other users.
fn shared_folder(parent: &Path) -> Result<TempDir> {
    let folder = TempDir::new_in(parent)?;
    #[cfg(unix)]
    std::fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
    Ok(folder)
}

impl Bench {
    pub fn new(python: PathBuf, peers: Vec<System>) -> Result<Self> {
        Ok(Self { folder: shared_folder(&std::env::temp_dir())?, python, peers })
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// The first contender of a suite is bvdb, whose answers the others must give.
    pub fn run(&self, name: &str, suite: &Suite) -> Result<Vec<Record>> {
        let is_chosen =
            |it: &&Contender| it.system == System::Bvdb || self.peers.is_empty() || self.peers.contains(&it.system);
        let mut entrants = Vec::new();
        for contender in suite.contenders.iter().filter(is_chosen) {
            let label =
                format!("{name}, {} rows: {} {}", suite.data.rows.len(), contender.system.name(), contender.variant);
            eprintln!("{label}");
            entrants.extend(self.load(suite, contender, label.clone()).context(label)?);
        }
        for work in &suite.works {
            eprintln!("{name}, {} rows: {}", suite.data.rows.len(), work.name);
            race(&mut entrants, work)?;
        }
        let records = entrants.iter().flat_map(|entrant| {
            entrant.figures.iter().map(|(work, unit, figures)| {
                let mut figures = figures.clone();
                figures.sort_by(f64::total_cmp);
                let median = (figures[(figures.len() - 1) / 2] + figures[figures.len() / 2]) / 2.0;
                Record {
                    suite: name.into(),
                    rows: suite.data.rows.len(),
                    work: (*work).into(),
                    system: entrant.contender.system,
                    version: entrant.engine.version(),
                    variant: entrant.contender.variant.into(),
                    unit: *unit,
                    median,
                    spread: (figures.len() > 1).then(|| (figures[figures.len() - 1] - figures[0]) / 2.0 / median),
                }
            })
        });
        Ok(records.collect())
    }

    /// `None` if the system is not installed.
    fn load<'s>(&self, suite: &Suite, contender: &'s Contender, label: String) -> Result<Option<Entrant<'s>>> {
        let mut seconds = Vec::new();
        let (folder, engine) = loop {
            let folder = shared_folder(self.folder())?;
            let Some(mut engine) = contender.system.start(folder.path(), &self.python)? else { return Ok(None) };
            seconds.push(contender.setup.iter().map(|step| run_step(&mut *engine, suite, step)).sum::<Result<f64>>()?);
            if seconds.len() == LOADS || seconds.iter().sum::<f64>() > LOAD_SECONDS {
                break (folder, engine);
            }
        };
        let (inserted, mut figures) = (contender.rows_inserted_singly(suite), Vec::new());
        match inserted {
            Some(rows) => {
                figures.push((work::INSERT, Unit::Seconds, seconds.iter().map(|all| all / rows as f64).collect()))
            }
            None if contender.system != System::Rstar => figures.push((work::LOAD, Unit::Seconds, seconds)),
            None => {}
        }
        if contender.system.is_one_file() && inserted.is_none_or(|rows| rows == suite.data.rows.len()) {
            let sizes = std::fs::read_dir(&folder)?.map(|file| Ok(file?.metadata()?.len() as f64));
            figures.push((work::SIZE, Unit::Bytes, vec![sizes.sum::<Result<f64>>()?]));
        }
        Ok(Some(Entrant { contender, label, engine, _folder: folder, figures }))
    }
}

/// A contender that has loaded the data.
struct Entrant<'s> {
    contender: &'s Contender,
    label: String,
    engine: Box<dyn Engine>,
    _folder: TempDir,
    /// For each work, the figure of each round.
    figures: Vec<(&'static str, Unit, Vec<f64>)>,
}

/// Returns the seconds that count towards the load.
fn run_step(engine: &mut dyn Engine, suite: &Suite, step: &Step) -> Result<f64> {
    let started = Instant::now();
    match step {
        Step::Sql(sql) | Step::Untimed(sql) => {
            engine.execute(&sql.replace("{csv}", &suite.data.csv.to_string_lossy())).context(sql.clone())?
        }
        Step::InsertFromCsv(sql) => engine.insert_from_csv(sql, &suite.data)?,
        Step::InsertSingly { statements, most_rows } => {
            let runs = suite.data.rows[..suite.data.rows.len().min(*most_rows)].chunks(1 << 20);
            return runs.map(|rows| Ok(engine.run(statements, rows)?.seconds)).sum();
        }
    }
    Ok(if matches!(step, Step::Untimed(_)) { 0.0 } else { started.elapsed().as_secs_f64() })
}

/// Times one work. The entrants take turns round by round, so that a change in the machine's speed meets them all.
fn race(entrants: &mut [Entrant<'_>], work: &Work) -> Result<()> {
    let (mut expected, mut runners) = (Vec::new(), Vec::new());
    for Entrant { contender, label, engine, figures, .. } in entrants {
        let Some((_, statements)) = contender.queries.iter().find(|(name, _)| *name == work.name) else { continue };
        let mut runner = Runner { engine: &mut **engine, work, statements, queries: 0 };
        if work.manner != Manner::Writing {
            runner.check(&mut expected).with_context(|| format!("{label}: {}", work.name))?;
        }
        runners.push((runner, &*label, Vec::new(), figures));
    }
    for round in 0..ROUNDS {
        for (runner, label, rounds, _) in &mut runners {
            rounds.push(runner.round(round).with_context(|| format!("{label}: {}", work.name))?);
        }
    }
    runners.into_iter().for_each(|(_, _, rounds, figures)| figures.push((work.name, Unit::Seconds, rounds)));
    Ok(())
}

struct Runner<'a> {
    engine: &'a mut dyn Engine,
    work: &'a Work,
    statements: &'a [String],
    /// How many of the work's queries have had their answers checked. Only those are timed.
    queries: usize,
}

impl Runner<'_> {
    fn run(&mut self, parameters: &[Row]) -> Result<Run> {
        match self.work.manner {
            Manner::Reopening => self.engine.open_and_run(&self.statements[0], parameters),
            Manner::Growing => self.engine.run_growing(self.statements, parameters),
            Manner::Reading | Manner::Writing => self.engine.run(self.statements, parameters),
        }
    }

    /// Runs ever more queries, up to a round's length, which also warms the caches. The first runner fills `expected`.
    fn check(&mut self, expected: &mut Vec<Answer>) -> Result<()> {
        let parameters = &self.work.parameters;
        if expected.is_empty() {
            *expected = self.run(parameters)?.answers;
        }
        loop {
            self.queries = (2 * self.queries).clamp(1, parameters.len());
            let Run { seconds, answers, .. } = self.run(&parameters[..self.queries])?;
            ensure!(answers.len() == self.queries, "{} queries gave {} answers", self.queries, answers.len());
            for ((answer, expected), asked) in answers.iter().zip(&*expected).zip(parameters) {
                ensure!(answer.agrees_with(*expected), "{answer:?} is not bvdb's {expected:?} for {asked:?}");
            }
            if self.queries == parameters.len() || seconds > ROUND_SECONDS * if self.queries > 2 { 1.0 } else { 10.0 } {
                return Ok(());
            }
        }
    }

    /// The seconds per query.
    fn round(&mut self, round: usize) -> Result<f64> {
        let parameters = &self.work.parameters;
        if self.work.manner == Manner::Writing {
            let share = parameters.len() / ROUNDS;
            return Ok(self.run(&parameters[round * share..][..share])?.seconds / share as f64);
        }
        let (mut seconds, mut queries) = (0.0, 0);
        while seconds < ROUND_SECONDS / 2.0 {
            seconds += self.run(&parameters[..self.queries])?.seconds;
            queries += self.queries;
        }
        Ok(seconds / queries as f64)
    }
}
