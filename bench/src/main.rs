//! Runs bvdb and its peers on the same data, checks that their answers agree, and prints how they compare.

mod chart;
mod data;
mod engine;
mod hostile;
mod measure;
mod report;
mod structures;
mod suite;
mod targets;

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;

use crate::engine::System;
use crate::measure::{Bench, Record};

#[derive(Parser)]
#[command(about)]
struct Arguments {
    /// The sizes of the generated data sets.
    #[arg(long, value_delimiter = ',', default_value = "1000000")]
    rows: Vec<usize>,
    /// Run only these suites: uniform, clustered, places, rectangles, flights, attributes, events, join, plain, history,
    /// hostile. With --structures: windows, splits, nearest, boxes, substrings, keys, joins, shapes, drift.
    #[arg(long, value_delimiter = ',')]
    suites: Vec<String>,
    /// Run only these peers, and bvdb.
    #[arg(long, value_delimiter = ',')]
    peers: Vec<System>,
    /// A folder with places.csv, flights.csv and countries.csv. Without it, the suites on real data are left out.
    #[arg(long)]
    data: Option<PathBuf>,
    /// A Python that has the packages in requirements.txt.
    #[arg(long, default_value = "python3")]
    python: PathBuf,
    /// Keep the figures in this file. Those of suites that are not run again stay, and are reported too.
    #[arg(long)]
    save: Option<PathBuf>,
    /// Draw the targets as an SVG file.
    #[arg(long)]
    chart: Option<PathBuf>,
    /// Measure the other access methods instead, in CPU time and on one thread.
    #[arg(long, conflicts_with_all = ["peers", "save", "chart"])]
    structures: bool,
    /// With --structures: a file that embeddings.py wrote. Without it, only generated vectors are searched.
    #[arg(long, requires = "structures")]
    embeddings: Option<PathBuf>,
    /// With --structures: how many texts of 1 KB are searched for substrings. The default is a fiftieth of the rows.
    #[arg(long, requires = "structures")]
    texts: Option<usize>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if arguments.structures {
        return structures::run(&arguments);
    }

    let saved = arguments.save.as_ref().and_then(|path| fs::read(path).ok());
    let mut records: Vec<Record> = saved.map(|bytes| serde_json::from_slice(&bytes)).transpose()?.unwrap_or_default();
    let mut keep = |new: Vec<Record>| -> Result<()> {
        records.retain(|old| !new.iter().any(|new| (&new.suite, new.rows) == (&old.suite, old.rows)));
        records.extend(new);
        arguments.save.as_ref().map_or(Ok(()), |path| Ok(fs::write(path, serde_json::to_vec(&records)?)?))
    };
    let bench = Bench::new(arguments.python.clone(), arguments.peers.clone())?;
    let is_chosen = |name: &str| arguments.suites.is_empty() || arguments.suites.iter().any(|chosen| chosen == name);
    for (turn, rows) in arguments.rows.iter().copied().enumerate() {
        for (name, source) in suite::ALL.iter().filter(|(name, _)| is_chosen(name)) {
            let suite = match (source, &arguments.data) {
                (suite::Source::Generated(make), _) => make(bench.folder(), rows)?,
                (suite::Source::Fixed(make), _) if turn == 0 => make(bench.folder())?,
                (suite::Source::Real(make), Some(data)) if turn == 0 => make(bench.folder(), data)?,
                _ => continue,
            };
            keep(bench.run(name, &suite)?)?;
        }
        if is_chosen("hostile") {
            keep(hostile::run(bench.folder(), rows)?)?;
        }
    }
    print!("{}", report::render(&records));
    if let Some(path) = &arguments.chart {
        fs::write(path, chart::render(&targets::judge(&records)))?;
    }
    Ok(())
}
