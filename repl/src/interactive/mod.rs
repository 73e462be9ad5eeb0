//! The shell on a terminal: line editing, history, completion and highlighting.

mod complete;
mod highlight;
mod keywords;

use std::borrow::Cow;
use std::path::PathBuf;
use std::rc::{Rc, Weak};
use std::{env, io};

use bvdb::Connection;
use rustyline::completion::{Completer, Pair};
use rustyline::config::{Behavior, ColorMode, CompletionType, Config};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::history::FileHistory;
use rustyline::{Context, Editor, Helper, hint::Hinter, validate::Validator};

use crate::report;
use crate::script::Script;
use crate::shell::{Flow, Shell, Stop};
use crate::text::wants_colour;

const HISTORY_ENTRIES: usize = 5000;

/// What the line editor knows.
#[derive(Default)]
struct Assistant {
    connection: Weak<Connection>,
    /// The lines of the unfinished statement, in which a string or a comment may have begun.
    earlier: String,
}

pub fn run(shell: &mut Shell) -> Flow {
    let mut editor = match editor() {
        Ok(editor) => editor,
        Err(error) => return shell.conclude(Err(error.into()), None),
    };
    // History is a convenience: a home that cannot be read or written must not stop the shell.
    let history = history_path();
    history.iter().for_each(|path| _ = editor.load_history(path));
    report::say(&format!("bvdb {}. Type .help for help, and .quit to leave.", env!("CARGO_PKG_VERSION")));
    let (mut script, mut entry) = (Script::new(None), String::new());
    loop {
        editor.set_helper(Some(Assistant { connection: Rc::downgrade(&shell.connection), earlier: entry.clone() }));
        let flow = match editor.readline(prompt(shell, &script)) {
            Ok(line) if entry.is_empty() && ["exit", "quit", "\\q"].contains(&line.trim().trim_end_matches(';')) => {
                return Ok(());
            }
            Ok(line) => {
                let line = if entry.is_empty() && line.trim() == "help" { ".help\n".into() } else { line + "\n" };
                entry.push_str(&line);
                script.feed(&line, shell)
            }
            Err(ReadlineError::Interrupted) => Err(Stop::Interrupted),
            Err(ReadlineError::Eof) => return script.finish(shell).or(Ok(())),
            Err(ReadlineError::Io(fault)) if fault.kind() == io::ErrorKind::InvalidData => {
                shell.conclude(Err(anyhow::anyhow!("what was typed is not UTF-8")), None)
            }
            Err(error) => return shell.conclude(Err(error.into()), None),
        };
        if flow.is_err() || !script.is_in_statement() {
            if editor.add_history_entry(entry.trim_end()).is_ok_and(|is_new| is_new) {
                history.iter().for_each(|path| _ = editor.append_history(path));
            }
            (script, entry) = (Script::new(None), String::new());
        }
        if let Err(Stop::Quit(_)) = flow {
            return flow;
        }
    }
}

fn editor() -> rustyline::Result<Editor<Assistant, FileHistory>> {
    // With standard output redirected, the prompt still belongs on the terminal.
    let behavior = if io::IsTerminal::is_terminal(&io::stdout()) { Behavior::Stdio } else { Behavior::PreferTerm };
    let colour = if wants_colour(&io::stdin()) { ColorMode::Enabled } else { ColorMode::Disabled };
    let config = Config::builder().behavior(behavior).color_mode(colour).completion_type(CompletionType::List);
    Editor::with_config(config.max_history_size(HISTORY_ENTRIES)?.build())
}

/// `BVDB_HISTORY` names the file, or if it is empty turns history off.
fn history_path() -> Option<PathBuf> {
    match env::var_os("BVDB_HISTORY") {
        Some(path) => (!path.is_empty()).then(|| path.into()),
        None => Some(env::home_dir()?.join(".bvdb_history")),
    }
}

fn prompt(shell: &Shell, script: &Script) -> &'static str {
    match (script.is_in_statement(), shell.connection.in_transaction()) {
        (true, _) => " ...> ",
        (false, true) => "bvdb*> ",
        (false, false) => "bvdb> ",
    }
}

impl Completer for Assistant {
    type Candidate = Pair;

    fn complete(&self, line: &str, at: usize, _context: &Context) -> rustyline::Result<(usize, Vec<Pair>)> {
        Ok(self
            .connection
            .upgrade()
            .map(|connection| complete::complete(&self.earlier, line, at, &connection))
            .unwrap_or_default())
    }
}

impl Highlighter for Assistant {
    fn highlight<'l>(&self, line: &'l str, _at: usize) -> Cow<'l, str> {
        highlight::highlight(&self.earlier, line).into()
    }

    fn highlight_char(&self, _line: &str, _at: usize, kind: CmdKind) -> bool {
        kind != CmdKind::MoveCursor
    }
}

impl Hinter for Assistant {
    type Hint = String;
}

impl Validator for Assistant {}

impl Helper for Assistant {}
