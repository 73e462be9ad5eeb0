//! Running a suite: loading each contender, timing its work, and checking its answers against bvdb's.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use crate::engine::{Answer, Engine, Run, System};
use crate::suite::{Contender, Manner, Step, Suite, Work, work};

const ROUNDS: usize = 5;
/// A round is as many queries as take this long, so a slow system answers fewer.
const ROUND_SECONDS: f64 = 0.2;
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
        let (mut records, mut expected) = (Vec::new(), HashMap::new());
        let is_chosen =
            |it: &&Contender| it.system == System::Bvdb || self.peers.is_empty() || self.peers.contains(&it.system);
        for contender in suite.contenders.iter().filter(is_chosen) {
            let label =
                format!("{name}, {} rows: {} {}", suite.data.rows.len(), contender.system.name(), contender.variant);
            eprintln!("{label}");
            let Some(Loaded { mut engine, folder, seconds }) = self.load(suite, contender).context(label.clone())?
            else {
                continue;
            };
            let version = engine.version();
            let mut record = |work: &str, unit, mut figures: Vec<f64>| {
                figures.sort_by(f64::total_cmp);
                let median = (figures[(figures.len() - 1) / 2] + figures[figures.len() / 2]) / 2.0;
                let spread = (figures.len() > 1).then(|| (figures[figures.len() - 1] - figures[0]) / 2.0 / median);
                let (suite, rows, system, variant) =
                    (name.into(), suite.data.rows.len(), contender.system, contender.variant.into());
                records.push(Record {
                    suite,
                    rows,
                    work: work.into(),
                    system,
                    version: version.clone(),
                    variant,
                    unit,
                    median,
                    spread,
                });
            };
            let inserted = contender.rows_inserted_singly(suite);
            match inserted {
                Some(rows) => {
                    record(work::INSERT, Unit::Seconds, seconds.iter().map(|seconds| seconds / rows as f64).collect())
                }
                None if contender.system != System::Rstar => record(work::LOAD, Unit::Seconds, seconds),
                None => {}
            }
            if contender.system.is_one_file() && inserted.is_none_or(|rows| rows == suite.data.rows.len()) {
                let sizes = std::fs::read_dir(&folder)?.map(|file| Ok(file?.metadata()?.len() as f64));
                record(work::SIZE, Unit::Bytes, vec![sizes.sum::<Result<f64>>()?]);
            }
            for work in &suite.works {
                let Some((_, statements)) = contender.queries.iter().find(|(name, _)| *name == work.name) else {
                    continue;
                };
                let figures = time(&mut *engine, work, statements, expected.entry(work.name).or_default());
                record(work.name, Unit::Seconds, figures.with_context(|| format!("{label}: {}", work.name))?);
            }
        }
        Ok(records)
    }

    fn load(&self, suite: &Suite, contender: &Contender) -> Result<Option<Loaded>> {
        let mut seconds = Vec::new();
        loop {
            let folder = shared_folder(self.folder())?;
            let Some(mut engine) = contender.system.start(folder.path(), &self.python)? else { return Ok(None) };
            seconds.push(contender.setup.iter().map(|step| run_step(&mut *engine, suite, step)).sum::<Result<f64>>()?);
            if seconds.len() == LOADS || seconds.iter().sum::<f64>() > LOAD_SECONDS {
                return Ok(Some(Loaded { engine, folder, seconds }));
            }
        }
    }
}

struct Loaded {
    engine: Box<dyn Engine>,
    folder: TempDir,
    seconds: Vec<f64>,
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

/// The seconds per query of each round. `expected` is filled by the first contender.
fn time(engine: &mut dyn Engine, work: &Work, statements: &[String], expected: &mut Vec<Answer>) -> Result<Vec<f64>> {
    let mut run = |parameters| match work.manner {
        Manner::Reopening => engine.open_and_run(&statements[0], parameters),
        _ => engine.run(statements, parameters),
    };
    let per_query = |run: Run| run.seconds / run.answers.len() as f64;
    if work.manner == Manner::Writing {
        let rounds = work.parameters.chunks(work.parameters.len().div_ceil(ROUNDS));
        return rounds.map(|parameters| run(parameters).map(per_query)).collect();
    }
    if expected.is_empty() {
        *expected = run(&work.parameters)?.answers;
    }
    // Doubling up to a round's length also warms the caches.
    let mut count = 1;
    loop {
        let Run { seconds, answers } = run(&work.parameters[..count])?;
        for (at, (answer, expected)) in answers.iter().zip(&*expected).enumerate() {
            ensure!(
                answer.agrees_with(*expected),
                "{answer:?} is not bvdb's {expected:?} for {:?}",
                work.parameters[at]
            );
        }
        if count == work.parameters.len() || (seconds > ROUND_SECONDS / 2.0 && count > 2) {
            break;
        }
        count = (2 * count).min(work.parameters.len());
    }
    (0..ROUNDS).map(|_| run(&work.parameters[..count]).map(per_query)).collect()
}
