//! Cutting a script into statements as it arrives.
//!
//! A small state machine looks at each character once and knows only what can hide a semicolon: strings, quoted names
//! and comments. A piece of input may end anywhere, even between the two dashes of a comment.

use std::collections::VecDeque;

use bvdb_types::Position;

use crate::dialect::{continues_name, starts_name};

/// One statement of a script, without its semicolon.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScriptStatement {
    pub sql: String,
    /// Where `sql` starts in all the text pushed so far.
    pub start: Position,
}

/// Cuts text that arrives in pieces into statements, in linear time. Comments between statements are dropped.
#[derive(Debug)]
pub struct Splitter {
    state: State,
    /// The unfinished statement, or the comment that is being skipped.
    text: String,
    has_content: bool,
    start: Position,
    here: Position,
    finished: VecDeque<ScriptStatement>,
}

/// Offsets are into [`Splitter::text`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Between,
    /// A lone `E` before a quote turns backslash escapes on.
    Word {
        is_lone_e: bool,
    },
    /// After `-` or `/`, which may open a comment.
    Opener(char),
    LineComment,
    /// A command of `psql`, such as `\restrict`, which ends with its line.
    Command,
    BlockComment {
        depth: usize,
        previous: char,
    },
    Quoted {
        quote: char,
        escapes: bool,
    },
    Escaped,
    /// After a closing quote, which a second one would turn into a character.
    Closed {
        quote: char,
        escapes: bool,
    },
    DollarTag {
        start: usize,
    },
    DollarQuoted {
        tag_start: usize,
        body_start: usize,
        last_dollar: usize,
    },
}

impl Default for Splitter {
    fn default() -> Self {
        let start = Position { line: 1, column: 1 };
        let finished = VecDeque::new();
        Self { state: State::Between, text: String::new(), has_content: false, start, here: start, finished }
    }
}

impl Splitter {
    pub fn push(&mut self, text: &str) {
        for character in text.chars() {
            self.state = self.step(character);
            if self.has_content || self.state != State::Between {
                self.text.push(character);
            }
            self.here = match character {
                '\n' => Position { line: self.here.line.saturating_add(1), column: 1 },
                _ => Position { column: self.here.column.saturating_add(1), ..self.here },
            };
        }
    }

    /// The next statement whose semicolon has arrived.
    pub fn next_statement(&mut self) -> Option<ScriptStatement> {
        self.finished.pop_front()
    }

    /// Whether a statement, or a block comment, has begun and not ended.
    pub fn is_in_statement(&self) -> bool {
        self.has_content || !matches!(self.state, State::Between | State::LineComment)
    }

    /// At the end of the input: the last statement, if it had no semicolon.
    pub fn finish(&mut self) -> Option<ScriptStatement> {
        let last = self.is_in_statement().then(|| self.take_statement());
        self.state = State::Between;
        last
    }

    fn take_statement(&mut self) -> ScriptStatement {
        self.has_content = false;
        ScriptStatement { sql: std::mem::take(&mut self.text), start: self.start }
    }

    fn step(&mut self, character: char) -> State {
        use State::*;
        let offset = self.text.len();
        match (self.state, character) {
            (Word { is_lone_e }, '\'') => Quoted { quote: '\'', escapes: is_lone_e },
            (Word { .. }, _) if continues_name(character) => Word { is_lone_e: false },
            (Opener('-'), '-') => LineComment,
            (Opener('/'), '*') => BlockComment { depth: 1, previous: ' ' },
            (Opener(_), _) => {
                self.has_content = true;
                self.step_between(character)
            }
            (LineComment, '\n' | '\r') | (BlockComment { depth: 1, previous: '*' }, '/') => Between,
            (LineComment, _) => LineComment,
            (Command, '\n' | '\r') => self.step_between(';'),
            (Command, _) => Command,
            (BlockComment { depth, previous: '*' }, '/') => BlockComment { depth: depth - 1, previous: ' ' },
            (BlockComment { depth, previous: '/' }, '*') => BlockComment { depth: depth + 1, previous: ' ' },
            (BlockComment { depth, .. }, _) => BlockComment { depth, previous: character },
            (Quoted { escapes: true, .. }, '\\') => Escaped,
            (Quoted { quote, escapes }, _) if character == quote => Closed { quote, escapes },
            (Quoted { .. }, _) => self.state,
            (Escaped, _) => Quoted { quote: '\'', escapes: true },
            (Closed { quote, escapes }, _) if character == quote => Quoted { quote, escapes },
            (DollarTag { start }, '$') => {
                DollarQuoted { tag_start: start, body_start: offset + 1, last_dollar: offset }
            }
            (DollarTag { .. }, _) if character.is_alphanumeric() || character == '_' => self.state,
            (DollarQuoted { tag_start, body_start, last_dollar }, '$') => {
                if last_dollar >= body_start && self.text[last_dollar..] == self.text[tag_start..body_start - 1] {
                    return Between;
                }
                DollarQuoted { tag_start, body_start, last_dollar: offset }
            }
            (DollarQuoted { .. }, _) => self.state,
            (Between | Word { .. } | Closed { .. } | DollarTag { .. }, _) => self.step_between(character),
        }
    }

    fn step_between(&mut self, character: char) -> State {
        if !self.has_content {
            self.text.clear();
            self.start = self.here;
        } else if character == ';' {
            let statement = self.take_statement();
            self.finished.push_back(statement);
        }
        match character {
            '-' | '/' => return State::Opener(character),
            ';' => return State::Between,
            '\\' if !self.has_content => {
                self.has_content = true;
                return State::Command;
            }
            '\u{feff}' if !self.has_content => return State::Between,
            _ => self.has_content |= !character.is_whitespace(),
        }
        match character {
            '\'' | '"' => State::Quoted { quote: character, escapes: false },
            '$' => State::DollarTag { start: self.text.len() },
            _ if starts_name(character) => State::Word { is_lone_e: matches!(character, 'e' | 'E') },
            _ => State::Between,
        }
    }
}
