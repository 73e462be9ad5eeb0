//! The options of `CREATE SEQUENCE` and `ALTER SEQUENCE`.

use bvdb_types::{Result, error};
use sqlparser::tokenizer::Token;

use super::Grammar;
use crate::SequenceOptions;

const TYPES: [(&str, u8); 7] =
    [("SMALLINT", 16), ("INT2", 16), ("INTEGER", 32), ("INT", 32), ("INT4", 32), ("BIGINT", 64), ("INT8", 64)];

impl Grammar<'_> {
    pub(super) fn sequence_options(&mut self) -> Result<SequenceOptions> {
        let mut options = SequenceOptions::default();
        let mut cache = None;
        loop {
            let start = self.here();
            let is_repeated = if self.eat("AS") {
                let bits = self.eat_one_of(&TYPES).ok_or_else(|| self.expected("SMALLINT, INTEGER or BIGINT"))?;
                options.bits.replace(bits).is_some()
            } else if self.eat("INCREMENT BY") || self.eat("INCREMENT") {
                options.increment.replace(self.integer()?).is_some()
            } else if let Some(bound) = self.sequence_bound("MINVALUE")? {
                options.min.replace(bound).is_some()
            } else if let Some(bound) = self.sequence_bound("MAXVALUE")? {
                options.max.replace(bound).is_some()
            } else if self.eat("START WITH") || self.eat("START") {
                options.start.replace(self.integer()?).is_some()
            } else if self.eat("RESTART") {
                options.restart.replace(self.restart_value()?).is_some()
            } else if let Some(cycles) = self.eat_one_of(&[("CYCLE", true), ("NO CYCLE", false)]) {
                options.cycles.replace(cycles).is_some()
            } else if self.eat("CACHE") {
                // There is one writer at a time, so setting values aside would gain nothing.
                let size = self.integer()?;
                if size < 1 {
                    return Err(error!(InvalidValue, "CACHE must be greater than zero").at(start));
                }
                cache.replace(size).is_some()
            } else if self.eat("OWNED BY") {
                let is_none = *self.peek(1) != Token::Period && self.eat("NONE");
                options.owner.replace(if is_none { None } else { Some(self.column_path()?) }).is_some()
            } else {
                return Ok(options);
            };

            if is_repeated {
                return Err(error!(Syntax, "an option of the sequence is given twice").at(start));
            }
        }
    }

    fn sequence_bound(&mut self, word: &str) -> Result<Option<Option<i64>>> {
        if self.eat(&format!("NO {word}")) {
            return Ok(Some(None));
        }
        self.after(word, |grammar| grammar.integer().map(Some))
    }

    /// What follows `RESTART`.
    pub(super) fn restart_value(&mut self) -> Result<Option<i64>> {
        let has_value = self.eat("WITH") || matches!(self.peek(0), Token::Number(..) | Token::Minus);
        has_value.then(|| self.integer()).transpose()
    }
}
