//! Errors and warnings, on standard error.
//!
//! ```text
//! error: column "nmae" does not exist; did you mean "name"?
//!  --> load.sql:3:8
//!   |
//! 3 | SELECT nmae FROM places
//!   |        ^^^^
//! ```

use std::io::{self, IsTerminal, Write};

use bvdb::Position;
use unicode_width::UnicodeWidthStr;

use crate::text::{Style, escaped, wants_colour};

/// How much of a long line is shown on each side of the fault.
const CONTEXT_CHARS: usize = 60;

/// The statement or command that failed.
pub struct Place<'a> {
    /// The script, unless the text was typed.
    pub name: Option<&'a str>,
    pub text: &'a str,
    /// Where the text starts in the script.
    pub start: Position,
    /// Where the fault is in the text.
    pub position: Option<Position>,
}

pub fn error(error: &anyhow::Error, place: Option<Place>) {
    let describe = |cause: &(dyn std::error::Error + 'static)| match cause.downcast_ref::<bvdb::Error>() {
        Some(error) => [Some(error.message()), error.hint()].into_iter().flatten().collect::<Vec<_>>().join("; "),
        None => cause.to_string(),
    };
    let message = error.chain().map(describe).collect::<Vec<_>>().join(": ");
    let is_coloured = wants_colour(&io::stderr());
    let excerpt = place.map(|place| place.excerpt(is_coloured)).unwrap_or_default();
    say(&format!("{}: {}{excerpt}", Style::Error.paint("error", is_coloured), escaped(&message)));
}

pub fn warning(message: &str) {
    say(&format!("{}: {}", Style::Warning.paint("warning", wants_colour(&io::stderr())), escaped(message)));
}

/// Keeps warnings out of the middle of data. Under `2>&1` they wait for the next error, or for the end of the run.
pub struct Warnings {
    shares_output: bool,
    waiting: Vec<String>,
}

impl Warnings {
    const MAX_WAITING: usize = 10_000;

    pub fn new() -> Self {
        Self {
            shares_output: !io::stderr().is_terminal() && are_streams_merged().unwrap_or(false),
            waiting: Vec::new(),
        }
    }

    pub fn report(&mut self, messages: Vec<String>, is_among_data: bool) {
        self.waiting.extend(messages);
        if !(self.shares_output && is_among_data) || self.waiting.len() > Self::MAX_WAITING {
            self.release();
        }
    }

    pub fn release(&mut self) {
        self.waiting.drain(..).for_each(|message| warning(&message));
    }
}

#[cfg(unix)]
fn are_streams_merged() -> io::Result<bool> {
    use std::os::fd::{AsFd, BorrowedFd};
    use std::os::unix::fs::MetadataExt;

    let identity = |stream: BorrowedFd<'_>| {
        let metadata = std::fs::File::from(stream.try_clone_to_owned()?).metadata()?;
        io::Result::Ok((metadata.dev(), metadata.ino()))
    };
    Ok(identity(io::stdout().as_fd())? == identity(io::stderr().as_fd())?)
}

#[cfg(not(unix))]
fn are_streams_merged() -> io::Result<bool> {
    Ok(false)
}

/// If standard error is closed there is nobody to tell.
pub fn say(line: &str) {
    _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

impl Place<'_> {
    fn excerpt(&self, is_coloured: bool) -> String {
        if self.name.is_none() && self.position.is_none() {
            return String::new();
        }
        let within = self.position.unwrap_or(Position { line: 1, column: 1 });
        let (lines_down, chars_in) = (within.line.saturating_sub(1), within.column.saturating_sub(1));
        let line = self.start.line.saturating_add(lines_down);
        let column = chars_in.saturating_add(if lines_down == 0 { self.start.column } else { 1 });
        let margin = " ".repeat(line.to_string().len());
        let pointer =
            self.name.map(|name| format!("\n{margin}--> {}:{line}:{column}", escaped(name))).unwrap_or_default();
        let text = self.text.lines().nth(lines_down as usize).unwrap_or_default();
        let (before, after) = around(text, chars_in as usize);
        let word = after.split(|c: char| !(c.is_alphanumeric() || c == '_')).next().unwrap_or_default();
        let carets = Style::Error.paint(&"^".repeat(word.width().max(1)), is_coloured);
        format!("{pointer}\n{margin} |\n{line} | {before}{after}\n{margin} | {}{carets}", " ".repeat(before.width()))
    }
}

/// The line before and from a character, fit to be shown.
fn around(line: &str, at: usize) -> (String, String) {
    let part =
        |skip, take| escaped(&line.chars().skip(skip).take(take).collect::<String>().replace('\t', " ")).into_owned();
    let skipped = at.saturating_sub(CONTEXT_CHARS);
    let before = [if skipped > 0 { "…" } else { "" }, &part(skipped, at - skipped)].concat();
    (before, part(at, CONTEXT_CHARS) + if line.chars().nth(at + CONTEXT_CHARS).is_some() { "…" } else { "" })
}
