//! Cutting text into statements and dot commands, and running each as soon as it is whole.

use bvdb::{Position, ScriptStatement, Splitter};

use crate::commands;
use crate::report::Place;
use crate::shell::{Flow, Shell};
use crate::source::Source;

pub struct Script {
    /// `None` for what is typed, whose errors need no file and line.
    name: Option<String>,
    /// Where more text comes from, unless it is typed.
    source: Option<Source>,
    splitter: Splitter,
    line: u32,
    /// Whether the present line has held nothing but spaces.
    is_line_blank: bool,
    /// A dot command whose line has not ended.
    command: Option<String>,
}

impl Script {
    pub fn new(name: Option<String>) -> Self {
        Self { name, source: None, splitter: Splitter::new(), line: 1, is_line_blank: true, command: None }
    }

    pub fn run(source: Source, shell: &mut Shell) -> Flow {
        let mut script = Self::new(Some(source.name.clone()));
        script.source = Some(source);
        loop {
            match script.source.as_mut().map_or(Ok(None), Source::next_piece) {
                Ok(Some(text)) => script.feed(&text, shell)?,
                Ok(None) => return script.finish(shell),
                Err(error) => return shell.conclude(Err(error), None),
            }
        }
    }

    pub fn is_in_statement(&self) -> bool {
        self.splitter.is_in_statement()
    }

    pub fn feed(&mut self, text: &str, shell: &mut Shell) -> Flow {
        let is_line_end = |character| character == '\n' || character == '\r';
        for piece in text.split_inclusive(is_line_end) {
            let ends_line = piece.ends_with(is_line_end);
            if self.is_line_blank && !self.is_in_statement() && piece.trim_start().starts_with('.') {
                self.command = Some(String::new());
            }
            if let Some(command) = &mut self.command {
                command.push_str(piece);
                if ends_line {
                    self.splitter.push(&piece[piece.len() - 1..]);
                    self.run_command(shell)?;
                }
            } else {
                self.splitter.push(piece);
                while let Some(statement) = self.splitter.next_statement() {
                    self.run_statement(&statement, shell)?;
                }
            }
            self.is_line_blank = ends_line || (self.is_line_blank && piece.trim().is_empty());
            self.line = self.line.saturating_add(piece.ends_with('\n').into());
        }
        Ok(())
    }

    /// Runs what is left: the last statement needs no semicolon, and the last line no end.
    pub fn finish(&mut self, shell: &mut Shell) -> Flow {
        self.run_command(shell)?;
        self.splitter.finish().map_or(Ok(()), |statement| self.run_statement(&statement, shell))
    }

    fn execute(&mut self, statement: &ScriptStatement, shell: &mut Shell) -> anyhow::Result<()> {
        let source = self.source.as_mut().filter(|_| statement.reads_rows());
        let Some(mut rows) = source.map(Source::rows).transpose()?.flatten() else {
            return shell.execute(statement.sql());
        };

        let outcome = shell.copy_in(statement.sql(), &mut rows);
        self.line = self.line.saturating_add(rows.lines_read);
        (0..rows.lines_read).for_each(|_| self.splitter.push("\n"));
        outcome
    }

    fn run_statement(&mut self, statement: &ScriptStatement, shell: &mut Shell) -> Flow {
        let outcome = self.execute(statement, shell);
        let position = outcome.as_ref().err().and_then(|error| error.downcast_ref::<bvdb::Error>()?.position());
        shell.conclude(
            outcome,
            Some(Place { name: self.name.as_deref(), text: statement.sql(), start: statement.start(), position }),
        )
    }

    fn run_command(&mut self, shell: &mut Shell) -> Flow {
        let Some(line) = self.command.take() else { return Ok(()) };
        let outcome = commands::run(line.trim(), shell);
        let start = Position { line: self.line, column: 1 };
        shell.conclude(outcome, Some(Place { name: self.name.as_deref(), text: line.trim(), start, position: None }))
    }
}
