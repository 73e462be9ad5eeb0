//! The command line.

use std::path::PathBuf;

use clap::{CommandFactory, FromArgMatches, Parser};

use crate::render::Format;

const EXAMPLES: &str = "\
Examples:
  bvdb places.bvdb                                  open a shell on a database
  bvdb -c \"SELECT * FROM 'places.csv' LIMIT 5\"      look into a file
  bvdb places.bvdb -f load.sql                      run a script

Exit status: 0, 1 if a statement failed, 2 for bad usage or a file that cannot be opened.";

/// An embedded SQL database for data that has a place and a time.
///
/// Without -c or -f this is a shell on a terminal, and elsewhere it runs standard input as a script.
#[derive(Debug, Parser)]
#[command(name = "bvdb", version, after_help = EXAMPLES)]
pub struct Arguments {
    /// The database, which is created if it is missing
    #[arg(value_name = "FILE", default_value = ":memory:")]
    pub database: PathBuf,

    /// Run SQL or a dot command; -c and -f may be repeated, and run in the order given
    #[arg(short = 'c', long = "command", value_name = "SQL", allow_hyphen_values = true)]
    commands: Vec<String>,

    /// Run a script; - is standard input
    #[arg(short = 'f', long = "file", value_name = "SCRIPT")]
    scripts: Vec<PathBuf>,

    /// How results are written
    #[arg(long, value_enum, default_value = "table", ignore_case = true, overrides_with = "format")]
    pub format: Format,

    /// Leave the columns' names out
    #[arg(long)]
    pub no_header: bool,

    /// The text for NULL, in every format but the JSON ones
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, overrides_with = "null")]
    pub null: Option<String>,

    /// Never write to the database, and never create it
    #[arg(long)]
    pub readonly: bool,

    /// Go on after a statement fails
    #[arg(long)]
    pub keep_going: bool,
}

pub enum Job {
    Command(String),
    Script(PathBuf),
}

impl Arguments {
    /// The arguments, and the jobs in the order in which they were given. Bad usage ends the process.
    pub fn read() -> (Self, Vec<Job>) {
        let matches = Self::command().get_matches();
        let mut arguments = Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        let places = |id| matches.indices_of(id).into_iter().flatten();
        let commands = places("commands").zip(arguments.commands.drain(..).map(Job::Command));
        let mut jobs: Vec<_> =
            commands.chain(places("scripts").zip(arguments.scripts.drain(..).map(Job::Script))).collect();
        jobs.sort_by_key(|(place, _)| *place);
        (arguments, jobs.into_iter().map(|(_, job)| job).collect())
    }
}
