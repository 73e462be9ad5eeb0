//! What `pg_dump` writes for a server: owners, privileges and hints on storage. None of it changes an answer here.

use bvdb_types::Result;
use sqlparser::tokenizer::Token;

use crate::grammar::Grammar;
use crate::tokens::is_word;
use crate::{Inert, Statement, is_postgis_schema};

/// Statements that are known by their first words.
const OPENINGS: [(&str, Inert); 11] = [
    ("GRANT", Inert::anywhere("GRANT")),
    ("REVOKE", Inert::anywhere("REVOKE")),
    ("ALTER DEFAULT PRIVILEGES", Inert::anywhere("ALTER DEFAULT PRIVILEGES")),
    ("SET SESSION AUTHORIZATION", Inert::anywhere("SET SESSION AUTHORIZATION")),
    ("RESET SESSION AUTHORIZATION", Inert::anywhere("RESET SESSION AUTHORIZATION")),
    ("COMMENT ON EXTENSION", Inert::anywhere("COMMENT ON EXTENSION")),
    ("COMMENT ON SCHEMA", Inert::in_dump("COMMENT ON SCHEMA")),
    ("COMMENT ON CONSTRAINT", Inert::in_dump("COMMENT ON CONSTRAINT")),
    ("CREATE STATISTICS", Inert::in_dump("CREATE STATISTICS")),
    ("DROP STATISTICS", Inert::in_dump("DROP STATISTICS")),
    ("DROP EXTENSION", Inert::in_dump("DROP EXTENSION")),
];

/// The last words of an `ALTER`, in which `?` is any name or number.
const ENDINGS: [(&str, &str); 7] = [
    ("OWNER TO ?", "OWNER TO"),
    ("CLUSTER ON ?", "CLUSTER ON"),
    ("REPLICA IDENTITY ?", "REPLICA IDENTITY"),
    ("REPLICA IDENTITY USING INDEX ?", "REPLICA IDENTITY"),
    ("ALTER COLUMN ? SET STATISTICS ?", "SET STATISTICS"),
    ("ALTER COLUMN ? SET STORAGE ?", "SET STORAGE"),
    ("ALTER COLUMN ? SET COMPRESSION ?", "SET COMPRESSION"),
];

impl Grammar<'_> {
    pub(super) fn inert_statement(&mut self) -> Result<Option<Statement>> {
        let opening = OPENINGS.iter().find(|(phrase, _)| self.at(phrase)).map(|(_, inert)| *inert);
        let others = [Self::inert_alteration, Self::standard_schema, Self::emptied_search_path, Self::topology_counter];
        let Some(inert) = opening.or_else(|| others.iter().find_map(|find| find(self))) else { return Ok(None) };
        self.seek(self.parser.index() + self.tokens_left());
        Ok(Some(Statement::Inert(inert)))
    }

    /// The number of tokens up to the end of the statement.
    fn tokens_left(&self) -> usize {
        (0..).take_while(|ahead| !matches!(self.token_ahead(*ahead), Token::EOF | Token::SemiColon)).count()
    }

    fn token_ahead(&self, ahead: usize) -> &Token {
        &self.parser.token_at(self.parser.index() + ahead).token
    }

    /// `ALTER kind [ONLY] name`, and then one of the [`ENDINGS`] alone.
    fn inert_alteration(&self) -> Option<Inert> {
        let kinds = ["TABLE", "VIEW", "SEQUENCE", "INDEX", "SCHEMA", "STATISTICS"];
        if !self.at("ALTER") || !kinds.iter().any(|kind| is_word(self.peek(1), kind)) {
            return None;
        }
        let name = if is_word(self.peek(2), "ONLY") { 3 } else { 2 };
        let start = name + if *self.peek(name + 1) == Token::Period { 3 } else { 1 };

        let is_next = |ending: &str| {
            let fits = |(word, ahead): (&str, usize)| match self.token_ahead(ahead) {
                Token::Word(_) | Token::Number(..) if word == "?" => true,
                token => is_word(token, word),
            };
            ending.split(' ').zip(start..).all(fits) && start + ending.split(' ').count() == self.tokens_left()
        };
        ENDINGS.iter().find(|(ending, _)| is_next(ending)).map(|(_, what)| Inert::anywhere(what))
    }

    /// Making or dropping, and no more, a schema that comes with PostgreSQL or PostGIS.
    fn standard_schema(&self) -> Option<Inert> {
        let phrases = [("CREATE SCHEMA", "CREATE SCHEMA"), ("DROP SCHEMA IF EXISTS", "DROP SCHEMA")];
        let (phrase, what) = phrases.into_iter().find(|(phrase, _)| self.at(phrase))?;
        let length = phrase.split(' ').count();
        let Token::Word(name) = self.peek(length) else { return None };
        let is_standard = name.value.eq_ignore_ascii_case("public") || is_postgis_schema(&name.value);
        (is_standard && self.tokens_left() == length + 1).then_some(Inert::in_dump(what))
    }

    /// `SELECT pg_catalog.setval('topology.topology_id_seq', 1, false)`.
    fn topology_counter(&self) -> Option<Inert> {
        if !self.at("SELECT PG_CATALOG") || !is_word(self.peek(3), "SETVAL") {
            return None;
        }
        let Token::SingleQuotedString(name) = self.peek(5) else { return None };
        let is_whole = name.replace('"', "") == "topology.topology_id_seq" && self.tokens_left() == 11;
        is_whole.then_some(Inert::in_dump("the sequence of PostGIS's topology"))
    }

    /// `SELECT pg_catalog.set_config('search_path', '', false)`, after which a dump qualifies every name.
    fn emptied_search_path(&self) -> Option<Inert> {
        let is_text = |ahead, text: &str| matches!(self.peek(ahead), Token::SingleQuotedString(own) if own == text);
        let is_call = self.at("SELECT PG_CATALOG") && is_word(self.peek(3), "SET_CONFIG");
        let is_whole = is_call && is_text(5, "search_path") && is_text(7, "") && self.tokens_left() == 11;
        is_whole.then_some(Inert::anywhere("search_path"))
    }
}
