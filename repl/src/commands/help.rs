//! `.help`, for the commands and for SQL's functions.

use std::io::Write;

use anyhow::{Result, bail};
use bvdb::FunctionHelp;

use super::{COMMANDS, Call, Command, closest_to};
use crate::shell::Shell;
use crate::text::Style;

const WIDTH: usize = 80;
const USAGE_WIDTH: usize = 30;

const FOOTER: &str = "
SQL ends with a semicolon. Tab completes names, and Ctrl-C cancels a statement.
A file can stand for a table: SELECT * FROM 'places.csv';
.help functions lists SQL's functions, and .help ST_Area explains one.
";

pub fn help(shell: &mut Shell, call: &Call) -> Result<()> {
    let is_coloured = shell.output.is_coloured;
    let word = call.words()?.join(" ").to_lowercase();
    let text = match word.trim_end_matches("()") {
        "" => COMMANDS.iter().map(describe_command).collect::<String>() + FOOTER,
        "functions" => list_functions(bvdb::functions(), is_coloured),
        word => look_up(word, is_coloured)?,
    };
    shell.output.write_all(text.as_bytes())?;
    Ok(shell.end_result()?)
}

/// A command or function of that name, or else the functions whose name or description has the word.
fn look_up(word: &str, is_coloured: bool) -> Result<String> {
    let commands = COMMANDS.iter().filter(|command| command.name[1..] == *word.trim_start_matches('.'));
    let is_named = |function: &FunctionHelp| {
        function.aliases().iter().chain([&function.name()]).any(|name| name.eq_ignore_ascii_case(word))
    };
    let functions = bvdb::functions().filter(is_named).map(|function| describe_function(function, is_coloured));
    let named: String = commands.map(describe_command).chain(functions).collect();
    if !named.is_empty() {
        return Ok(named);
    }
    let mentions = |function: &FunctionHelp| {
        [function.name(), function.topic(), function.description()]
            .iter()
            .any(|text| text.to_lowercase().contains(word))
    };
    let related = list_functions(bvdb::functions().filter(mentions), is_coloured);
    if !related.is_empty() {
        return Ok(related);
    }
    let names = bvdb::functions().map(|function| function.name()).chain(COMMANDS.iter().map(|command| command.name));
    match closest_to(word, names) {
        Some(closest) => bail!("no help on \"{word}\"; did you mean \"{closest}\"?"),
        None => bail!("no help on \"{word}\"; .help lists the commands, and .help functions the functions"),
    }
}

fn describe_command(command: &Command) -> String {
    let usage = format!("{} {}", command.name, command.usage);
    let gap = if usage.len() < USAGE_WIDTH {
        " ".repeat(USAGE_WIDTH - usage.len())
    } else {
        format!("\n{:USAGE_WIDTH$}", "")
    };
    format!("{usage}{gap}{}\n", command.help)
}

fn describe_function(function: FunctionHelp, is_coloured: bool) -> String {
    let mut text = Style::Strong.paint(function.usage(), is_coloured) + "\n" + &wrapped(function.description());
    if !function.aliases().is_empty() {
        text += &wrapped(&format!("Also called {}.", function.aliases().join(", ")));
    }
    function
        .signatures()
        .iter()
        .for_each(|signature| text.extend(["    ", &Style::Faint.paint(signature, is_coloured), "\n"]));
    text
}

fn list_functions(functions: impl Iterator<Item = FunctionHelp>, is_coloured: bool) -> String {
    let functions: Vec<FunctionHelp> = functions.collect();
    let topic = |functions: &[FunctionHelp]| {
        let names = Vec::from_iter(functions.iter().map(FunctionHelp::name)).join(" ");
        Style::Strong.paint(functions[0].topic(), is_coloured) + "\n" + &wrapped(&names)
    };
    functions.chunk_by(|a, b| a.topic() == b.topic()).map(topic).collect()
}

/// Indented lines that fit the width.
fn wrapped(text: &str) -> String {
    let mut lines = vec![String::from(" ")];
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => line.extend([" ", word]),
            _ => lines.push(format!("  {word}")),
        }
    }
    lines.join("\n") + "\n"
}
