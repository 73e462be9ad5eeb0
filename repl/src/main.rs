//! The `bvdb` command: a shell on a terminal, and a runner of scripts elsewhere. It uses only the public API.
//!
//! Text from any source goes to a [`Script`](script::Script), which cuts it into statements and dot commands. The
//! [`Shell`] runs those, and a [`Renderer`](render::Renderer) writes their rows.

mod arguments;
mod commands;
mod interactive;
mod map;
mod output;
mod render;
mod report;
mod script;
mod shell;
mod source;
mod text;
mod watch;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use arguments::{Arguments, Job};
use script::Script;
use shell::{Shell, Stop};
use source::Source;

const STATEMENT_FAILED: u8 = 1;
const BAD_USAGE: u8 = 2;
/// What a shell reports of a command that Ctrl-C ended.
const INTERRUPTED: u8 = 130;

fn main() -> ExitCode {
    let (arguments, jobs) = Arguments::read();
    let is_interactive = jobs.is_empty() && io::stdin().is_terminal();
    // Scripts are opened first, so that a misspelt one leaves no new database behind.
    let started = sources(jobs).and_then(|sources| Ok((sources, Shell::new(&arguments, is_interactive)?)));
    let (sources, mut shell) = match started {
        Ok(started) => started,
        Err(error) => {
            report::error(&error, None);
            return ExitCode::from(BAD_USAGE);
        }
    };
    let outcome = if is_interactive {
        interactive::run(&mut shell)
    } else {
        sources.into_iter().try_for_each(|source| Script::run(source, &mut shell))
    };
    let has_failed = shell.close();
    ExitCode::from(match outcome {
        Err(Stop::Interrupted) => INTERRUPTED,
        Err(Stop::Quit(Some(status))) => status,
        _ if has_failed => STATEMENT_FAILED,
        _ => 0,
    })
}

fn sources(jobs: Vec<Job>) -> anyhow::Result<Vec<Source>> {
    if jobs.is_empty() {
        return Ok(vec![Source::standard_input()]);
    }
    let open = |job| match job {
        Job::Command(sql) => Ok(Source::argument(sql)),
        Job::Script(path) => Source::file(&path),
    };
    jobs.into_iter().map(open).collect()
}
