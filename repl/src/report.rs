//! Errors and warnings, on standard error.
//!
//! ```text
//! error: column "nmae" does not exist; did you mean "name"?
//!  --> load.sql:3:8
//!   |
//! 3 | SELECT nmae FROM places
//!   |        ^^^^
//! ```

use std::io::{self, Write};
use std::panic;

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

/// The library turns a panic of the Parquet decoder on a damaged file into an error, which says all that is needed.
pub fn hide_caught_panics() {
    let usual_report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|place| place.file().contains("parquet-")) {
            usual_report(panic);
        }
    }));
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
