//! Dot commands: a line that starts with a dot, outside any statement.

mod catalog;
mod help;
mod import;

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use bvdb::quote_literal;
use clap::ValueEnum;

use crate::output::Output;
use crate::render::Format;
use crate::script::Script;
use crate::shell::{Shell, Stop};
use crate::source::Source;

/// Enough for any real use, and far short of what the stack holds.
const MAX_READING_DEPTH: usize = 32;

pub struct Command {
    pub name: &'static str,
    pub usage: &'static str,
    pub help: &'static str,
    run: fn(&mut Shell, &Call) -> Result<()>,
}

const fn command(
    name: &'static str,
    usage: &'static str,
    help: &'static str,
    run: fn(&mut Shell, &Call) -> Result<()>,
) -> Command {
    Command { name, usage, help, run }
}

pub const COMMANDS: &[Command] = &[
    command(".backup", "FILE", "Copy the database to a new file", backup),
    command(".bail", "on|off", "Stop a script at its first error", |shell, call| {
        call.switch().map(|on| shell.keeps_going = !on)
    }),
    command(".dump", "", "Write SQL that rebuilds the database", catalog::dump),
    command(".exit", "[STATUS]", "Leave the shell", quit),
    command(".headers", "on|off", "Show the columns' names", |shell, call| {
        call.switch().map(|on| shell.appearance.has_header = on)
    }),
    command(".help", "[WORD]", "Explain the commands, or SQL's functions", help::help),
    command(".import", "FILE [TABLE] [OPTION=VALUE]...", "Load a file into a table, new or old", import::import),
    command(".indexes", "[TABLE]", "List the indexes", catalog::indexes),
    command(".map", "[FILE.svg|FILE.html] QUERY|NAME", "Draw a result, a table or an index", crate::map::run),
    command(".maxrows", "N", "Show so many rows of a table; 0 is all", |shell, call| {
        call.number().map(|n| shell.appearance.max_rows = Some(n))
    }),
    command(".maxwidth", "N", "Fit tables to this width; 0 is any", |shell, call| {
        call.number().map(|n| shell.appearance.max_width = Some(n))
    }),
    command(".mode", "[FORMAT]", "Choose how results are written", mode),
    command(".nullvalue", "TEXT", "Write NULL as this text", |shell, call| {
        call.word().map(|text| shell.appearance.null = Some(text))
    }),
    command(".once", "FILE", "Send the next result to a file", once),
    command(".open", "[--readonly] [FILE]", "Move to another database", open),
    command(".output", "[FILE]", "Send results to a file, or back", output),
    command(".print", "[TEXT]", "Write a line of text", |shell, call| Ok(shell.remark(call.rest)?)),
    command(".quit", "[STATUS]", "Leave the shell", quit),
    command(".read", "FILE", "Run a script", read),
    command(".schema", "[NAME]", "Show the CREATE statements", catalog::schema),
    command(".tables", "[PATTERN]", "List the tables and views", catalog::tables),
    command(".timer", "on|off", "Show the time that each statement takes", |shell, call| {
        call.switch().map(|on| shell.has_timer = on)
    }),
];

/// A command, and the rest of its line.
pub struct Call<'a> {
    command: &'static Command,
    pub rest: &'a str,
}

/// Runs a line that starts with a dot. A command may be cut short while that is unambiguous.
pub fn run(line: &str, shell: &mut Shell) -> Result<()> {
    let (name, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let name = name.trim_end_matches(';').to_lowercase();
    let matching: Vec<&Command> = COMMANDS.iter().filter(|command| command.name.starts_with(&name)).collect();
    let [command] = matching[..] else {
        let closest = matching.first().map(|command| command.name).filter(|_| name != ".");
        return Err(match closest.or_else(|| closest_to(&name, COMMANDS.iter().map(|command| command.name))) {
            Some(closest) => anyhow!("unknown command \"{name}\"; did you mean \"{closest}\"?"),
            None => anyhow!("unknown command \"{name}\"; .help lists the commands"),
        });
    };
    (command.run)(shell, &Call { command, rest: rest.trim() })
}

fn closest_to<'a>(name: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let scored = candidates.map(|candidate| (strsim::osa_distance(name, &candidate.to_lowercase()), candidate));
    scored.filter(|(edits, _)| *edits <= (name.len() / 3).clamp(1, 3)).min().map(|(_, candidate)| candidate)
}

impl Call<'_> {
    pub fn misuse(&self) -> anyhow::Error {
        anyhow!("usage: {} {}", self.command.name, self.command.usage)
    }

    /// The arguments. Quotes keep spaces in one, and a last semicolon, typed out of habit, is dropped.
    pub fn words(&self) -> Result<Vec<String>> {
        let (mut words, mut word, mut quote) = (Vec::new(), None::<String>, None);
        let mut chars =
            self.rest.strip_suffix(';').filter(|rest| !rest.ends_with('=')).unwrap_or(self.rest).chars().peekable();
        while let Some(c) = chars.next() {
            let may_open = word.as_ref().is_none_or(|word| word.ends_with('='));
            match (quote, c) {
                (Some(open), _) if c == open && chars.next_if_eq(&open).is_none() => quote = None,
                (None, '\'' | '"') if may_open => (quote, word) = (Some(c), Some(word.unwrap_or_default())),
                (None, _) if c.is_whitespace() => words.extend(word.take()),
                _ => word.get_or_insert_default().push(c),
            }
        }
        if quote.is_some() {
            bail!("a quote is opened and never closed");
        }
        words.extend(word);
        Ok(words)
    }

    fn optional_word(&self) -> Result<Option<String>> {
        let mut words = self.words()?;
        if words.len() > 1 { Err(self.misuse()) } else { Ok(words.pop()) }
    }

    fn word(&self) -> Result<String> {
        self.optional_word()?.ok_or_else(|| self.misuse())
    }

    fn switch(&self) -> Result<bool> {
        match self.word()?.to_lowercase().as_str() {
            "on" | "true" | "yes" | "1" => Ok(true),
            "off" | "false" | "no" | "0" => Ok(false),
            _ => Err(self.misuse()),
        }
    }

    fn number(&self) -> Result<usize> {
        self.word()?.parse().map_err(|_| self.misuse())
    }
}

pub fn path(word: &str) -> PathBuf {
    word.strip_prefix("~/").zip(std::env::home_dir()).map_or(word.into(), |(rest, home)| home.join(rest))
}

fn backup(shell: &mut Shell, call: &Call) -> Result<()> {
    shell.execute(&format!("VACUUM INTO {}", quote_literal(&path(&call.word()?).to_string_lossy())))
}

fn quit(_shell: &mut Shell, call: &Call) -> Result<()> {
    let status = call.optional_word()?.map(|status| status.parse().map_err(|_| call.misuse())).transpose()?;
    Err(Stop::Quit(status).into())
}

pub fn format_names() -> impl Iterator<Item = String> {
    Format::value_variants().iter().filter_map(|format| Some(format.to_possible_value()?.get_name().to_owned()))
}

fn mode(shell: &mut Shell, call: &Call) -> Result<()> {
    let Some(name) = call.optional_word()? else {
        return Ok(shell.remark(&format!("{:?}", shell.appearance.format).to_lowercase())?);
    };
    let unknown =
        |_| anyhow!("unknown format \"{name}\"; the formats are {}", Vec::from_iter(format_names()).join(", "));
    shell.appearance.format = Format::from_str(&name, true).map_err(unknown)?;
    Ok(())
}

fn output(shell: &mut Shell, call: &Call) -> Result<()> {
    shell.output = match call.optional_word()?.filter(|name| name != "stdout") {
        Some(name) => Output::file(&path(&name))?,
        None => Output::standard(),
    };
    Ok(())
}

fn once(shell: &mut Shell, call: &Call) -> Result<()> {
    shell.output = Output::file(&path(&call.word()?))?;
    shell.output.is_for_once = true;
    Ok(())
}

fn open(shell: &mut Shell, call: &Call) -> Result<()> {
    let (flags, names): (Vec<String>, Vec<String>) = call.words()?.into_iter().partition(|word| word.starts_with("--"));
    if names.len() > 1 || flags.iter().any(|flag| flag != "--readonly") {
        return Err(call.misuse());
    }
    shell.open(&path(names.first().map_or(":memory:", String::as_str)), !flags.is_empty())
}

fn read(shell: &mut Shell, call: &Call) -> Result<()> {
    if shell.reading_depth == MAX_READING_DEPTH {
        // Stops even with `--keep-going`, under which a script that reads itself twice would run for ever.
        let error = anyhow!("scripts are nested more than {MAX_READING_DEPTH} deep; does one read itself?");
        _ = shell.conclude(Err(error), None);
        return Err(Stop::Failed.into());
    }
    let source = Source::file(&path(&call.word()?))?;
    shell.reading_depth += 1;
    let flow = Script::run(source, shell);
    shell.reading_depth -= 1;
    Ok(flow?)
}
