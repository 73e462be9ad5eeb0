//! The access methods beyond the BV-tree, each beside its rivals. Times are CPU times, on one thread.
//!
//! These suites build several indexes on one table and read their pages and shapes, so each is a function that drives
//! its [`Database`]s and fills a [`Sheet`].

mod boxes;
mod database;
mod drift;
mod joins;
mod keys;
mod nearest;
mod race;
mod shapes;
mod sheet;
mod splits;
mod substrings;
mod windows;

use std::path::Path;

use anyhow::{Context, Result};

use self::database::Database;
use self::sheet::Sheet;
use crate::Arguments;

type Suite = fn(&Settings<'_>) -> Result<()>;

const SUITES: [(&str, Suite); 9] = [
    ("windows", windows::run),
    ("splits", splits::run),
    ("nearest", nearest::run),
    ("boxes", boxes::run),
    ("substrings", substrings::run),
    ("keys", keys::run),
    ("joins", joins::run),
    ("shapes", shapes::run),
    ("drift", drift::run),
];

/// The methods that index several attributes at once.
const METHODS: [&str; 3] = ["bvtree", "hb", "zorder"];

struct Settings<'a> {
    rows: usize,
    texts: usize,
    python: &'a Path,
    data: Option<&'a Path>,
    embeddings: Option<&'a Path>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    for &rows in &arguments.rows {
        let settings = Settings {
            rows,
            texts: arguments.texts.unwrap_or(rows / 50),
            python: &arguments.python,
            data: arguments.data.as_deref(),
            embeddings: arguments.embeddings.as_deref(),
        };
        for (name, suite) in SUITES {
            if arguments.suites.is_empty() || arguments.suites.iter().any(|chosen| chosen == name) {
                eprintln!("{name}, {rows} rows");
                suite(&settings).context(name)?;
            }
        }
    }
    Ok(())
}
