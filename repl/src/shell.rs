//! The session: a connection, where results go and how they look, and what follows a failure.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;
use std::rc::Rc;
use std::time::Instant;

use anyhow::Result;
use bvdb::{Connection, ErrorKind, OpenOptions};

use crate::arguments::Arguments;
use crate::output::Output;
use crate::render::{self, Appearance, Format};
use crate::report::{self, Place, Warnings};
use crate::text::counted;
use crate::watch::{Watch, Work};

/// Why nothing more is to be run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// The error has been reported.
    Failed,
    Interrupted,
    /// `.quit`, perhaps with an exit status, or nobody reads the output any more.
    Quit(Option<u8>),
}

pub type Flow = Result<(), Stop>;

pub struct Shell {
    /// Shared with the line editor, which completes names.
    pub connection: Rc<Connection>,
    pub output: Output,
    pub appearance: Appearance,
    pub has_timer: bool,
    pub keeps_going: bool,
    /// `--readonly` holds for whatever `.open` opens, too.
    is_read_only: bool,
    /// How many `.read` commands are running.
    pub reading_depth: usize,
    is_interactive: bool,
    has_failed: bool,
    warnings: Warnings,
    watch: Watch,
}

impl Shell {
    pub fn new(arguments: &Arguments, is_interactive: bool) -> Result<Self> {
        Ok(Self {
            connection: connect(&arguments.database, arguments.readonly)?,
            output: Output::standard(),
            appearance: Appearance::new(arguments.format, !arguments.no_header, arguments.null.clone()),
            has_timer: false,
            keeps_going: arguments.keep_going,
            is_read_only: arguments.readonly,
            reading_depth: 0,
            is_interactive,
            has_failed: false,
            warnings: Warnings::new(),
            watch: Watch::start(is_interactive),
        })
    }

    /// Moves to another database. If that cannot be opened, nothing changes.
    pub fn open(&mut self, path: &Path, is_read_only: bool) -> Result<()> {
        let connection = connect(path, is_read_only || self.is_read_only)?;
        disconnect(std::mem::replace(&mut self.connection, connection))
    }

    /// Marks the start of work that Ctrl-C can cancel and that may show a progress bar.
    pub fn begin_work(&self) -> Work {
        self.watch.begin(self.connection.interrupt_handle())
    }

    /// Runs one statement and writes its rows.
    pub fn execute(&mut self, sql: &str) -> Result<()> {
        let started = Instant::now();
        let work = self.begin_work();
        let connection = self.connection.clone();
        let mut statement = connection.prepare(sql)?;
        let is_plan = statement.is_explain();
        let mut rows = statement.query(())?;
        let has_columns = !rows.columns().is_empty();
        if has_columns {
            let written = render::write(&mut rows, is_plan, &self.appearance, &mut self.output, &work);
            self.end_result()?;
            written?;
        } else {
            rows.next()?;
        }
        drop(work);
        if let Some(changes) = rows.changes().filter(|_| self.is_interactive && !has_columns && self.reading_depth == 0)
        {
            report::say(&counted(changes, "row"));
        }
        self.report_time(started);
        Ok(())
    }

    /// Runs a `COPY ... FROM STDIN` on the rows that follow it in a script.
    pub fn copy_in(&mut self, sql: &str, rows: impl io::BufRead) -> Result<()> {
        let started = Instant::now();
        let work = self.begin_work();
        self.connection.copy_in(sql, rows)?;
        drop(work);
        self.report_time(started);
        Ok(())
    }

    fn report_time(&self, started: Instant) {
        if self.has_timer {
            report::say(&format!("time: {:.3} ms", started.elapsed().as_secs_f64() * 1000.0));
        }
    }

    /// Flushes what a statement or a command has written, and ends a `.once`.
    pub fn end_result(&mut self) -> io::Result<()> {
        let flushed = self.output.flush();
        if self.output.is_for_once {
            self.output = Output::standard();
        }
        flushed
    }

    /// Writes a remark, which only a table shares the output with.
    pub fn remark(&mut self, line: &str) -> io::Result<()> {
        if self.appearance.format != Format::Table {
            report::say(line);
            return Ok(());
        }
        self.output.write_data(&format!("{line}\n"))
    }

    /// Reports how a statement or a command ended, and decides whether to go on.
    pub fn conclude(&mut self, outcome: Result<()>, place: Option<Place>) -> Flow {
        let outcome = outcome.and(self.output.flush().map_err(Into::into));
        let is_for_a_program = !matches!(self.appearance.format, Format::Table | Format::Markdown);
        self.warnings.report(self.connection.take_warnings(), is_for_a_program);
        let flow = match outcome {
            Ok(()) => Ok(()),
            Err(ref error) if let Some(stop) = error.downcast_ref::<Stop>() => Err(*stop),
            Err(error) if is_closed_pipe(&error) => Err(Stop::Quit(None)),
            Err(error) => {
                self.warnings.release();
                report::error(&error, place);
                self.has_failed |= !self.is_interactive;
                if self.keeps_going { Ok(()) } else { Err(Stop::Failed) }
            }
        };
        if self.watch.take_cancellation() { Err(Stop::Interrupted) } else { flow }
    }

    /// Returns whether anything has failed.
    pub fn close(mut self) -> bool {
        self.warnings.release();
        disconnect(self.connection).inspect_err(|error| report::error(error, None)).is_err() || self.has_failed
    }
}

fn connect(path: &Path, is_read_only: bool) -> Result<Rc<Connection>> {
    let opened = OpenOptions::new().read_only(is_read_only).open(path).map_err(|error| {
        let name = path.to_string_lossy();
        match path.extension().and_then(|extension| extension.to_str()) {
            _ if error.kind() != ErrorKind::NotADatabase || error.hint().is_some() => error,
            Some("sql") => error.with_hint(format!("to run it as a script, use -f {name}")),
            Some("csv" | "tsv" | "json" | "jsonl" | "geojson" | "parquet" | "shp" | "gz") => {
                error.with_hint(format!("to query it, use -c \"SELECT * FROM {}\"", bvdb::quote_literal(&name)))
            }
            _ => error,
        }
    });
    Ok(Rc::new(opened?.connect()))
}

fn disconnect(connection: Rc<Connection>) -> Result<()> {
    if connection.in_transaction() {
        report::warning("the open transaction was rolled back");
    }
    Ok(Rc::into_inner(connection).map_or(Ok(()), Connection::close)?)
}

/// `COPY ... TO STDOUT` and `.dump` meet a closed pipe inside the library, which keeps only its message.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|fault| fault.kind() == io::ErrorKind::BrokenPipe)
        || error
            .downcast_ref::<bvdb::Error>()
            .is_some_and(|fault| fault.kind() == ErrorKind::Io && fault.message().contains("Broken pipe"))
}

/// A dot command hands a stop on as its error.
impl std::error::Error for Stop {}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the script was stopped")
    }
}
