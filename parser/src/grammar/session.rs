//! Statements that speak to the session: transactions, settings and housekeeping.

mod inert;

use bvdb_types::Result;
use sqlparser::ast::Ident;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::Grammar;
use crate::{AttachedPath, Described, ObjectName, Setting, Statement, TransactionStatement};

impl Grammar<'_> {
    pub(super) fn session_statement(&mut self) -> Result<Option<Statement>> {
        Ok(Some(if let Some(statement) = self.transaction_statement()? {
            Statement::Transaction(statement)
        } else if let Some(statement) = self.inert_statement()? {
            statement
        } else if self.eat("SET") {
            self.set()?
        } else if self.eat("RESET ALL") {
            Statement::ResetAll
        } else if self.eat("RESET") {
            Statement::Set { name: self.setting_name()?, value: None }
        } else if self.eat("SHOW ALL") {
            Statement::Show { name: None }
        } else if self.eat("SHOW") {
            Statement::Show { name: Some(self.setting_name()?) }
        } else if self.eat("DESCRIBE") {
            self.describe()?
        } else if self.eat("PRAGMA") {
            self.pragma()?
        } else if self.eat("VACUUM") {
            self.vacuum()?
        } else if self.eat("ANALYZE") || self.eat("ANALYSE") {
            self.maintenance_options(&["VERBOSE"])?;
            Statement::Analyze { tables: self.analyzed_tables()?, vacuums: false }
        } else if self.eat("CREATE EXTENSION") {
            self.create_extension()?
        } else if self.eat("ATTACH") {
            self.attach()?
        } else if self.eat("DETACH") {
            if matches!(self.peek(1), Token::Word(_)) {
                self.eat("DATABASE");
            }
            Statement::Detach { if_exists: self.eat("IF EXISTS"), name: self.name()? }
        } else {
            return Ok(None);
        }))
    }

    fn describe(&mut self) -> Result<Statement> {
        if self.at_query() {
            return Ok(Statement::Describe(Described::Query(self.query()?)));
        }
        if !matches!(self.peek(0), Token::SingleQuotedString(_)) && *self.peek(1) != Token::LParen {
            return Ok(Statement::Describe(Described::Relation(self.object_name()?)));
        }

        let position = self.here();
        let item = self.written(|grammar| grammar.delegate(Parser::parse_table_factor).map(Box::new))?;
        Ok(Statement::DescribeFile(Setting { text: item.text, position }))
    }

    fn transaction_statement(&mut self) -> Result<Option<TransactionStatement>> {
        Ok(Some(if self.eat("BEGIN") || self.eat("START TRANSACTION") {
            self.begin()?
        } else if self.eat("COMMIT") || self.eat("END") {
            self.skip_transaction_word();
            TransactionStatement::Commit
        } else if self.eat("ROLLBACK") || self.eat("ABORT") {
            self.skip_transaction_word();
            self.after("TO", Self::savepoint_name)?
                .map_or(TransactionStatement::Rollback, TransactionStatement::RollbackTo)
        } else if self.eat("SAVEPOINT") {
            TransactionStatement::Savepoint(self.name()?)
        } else if self.eat("RELEASE") {
            TransactionStatement::Release(self.savepoint_name()?)
        } else {
            return Ok(None);
        }))
    }

    fn begin(&mut self) -> Result<TransactionStatement> {
        let immediate = self.eat_one_of(&[("IMMEDIATE", true), ("EXCLUSIVE", true), ("DEFERRED", false)]) == Some(true);
        self.skip_transaction_word();
        let mut read_only = false;
        loop {
            if let Some(only) = self.eat_one_of(&[("READ ONLY", true), ("READ WRITE", false)]) {
                read_only = only;
            } else if self.eat("ISOLATION LEVEL") {
                // Transactions are serializable, which satisfies every level.
                let levels = ["SERIALIZABLE", "REPEATABLE READ", "READ COMMITTED", "READ UNCOMMITTED"];
                if !levels.iter().any(|level| self.eat(level)) {
                    return Err(self.expected("an isolation level"));
                }
            } else if !self.eat_token(&Token::Comma) {
                return Ok(TransactionStatement::Begin { read_only, immediate });
            }
        }
    }

    fn skip_transaction_word(&mut self) {
        self.eat_one_of(&[("TRANSACTION", ()), ("WORK", ())]);
    }

    fn savepoint_name(&mut self) -> Result<Ident> {
        if matches!(self.peek(1), Token::Word(_)) {
            self.eat("SAVEPOINT");
        }
        self.name()
    }

    fn set(&mut self) -> Result<Statement> {
        self.refuse(&["LOCAL", "TRANSACTION"])?;
        self.eat("SESSION");
        let is_time_zone = self.at("TIME ZONE");
        let name = self.setting_name()?;
        if !(self.eat_token(&Token::Eq) || self.eat("TO") || is_time_zone) {
            return Err(self.expected("= or TO"));
        }
        let is_default = self.eat("DEFAULT") || self.eat("NULL") || (is_time_zone && self.eat("LOCAL"));
        let mut value = (!is_default).then(|| self.setting()).transpose()?;
        while let Some(list) = value.as_mut().filter(|_| name.value.eq_ignore_ascii_case("search_path"))
            && self.eat_token(&Token::Comma)
        {
            list.text = format!("{},{}", list.text, self.setting()?.text);
        }
        Ok(Statement::Set { name, value })
    }

    fn vacuum(&mut self) -> Result<Statement> {
        self.maintenance_options(&["FULL", "VERBOSE", "ANALYZE", "ANALYSE"])?;
        if self.eat("INTO") {
            return Ok(Statement::Vacuum { into: Some(self.string()?) });
        }
        let tables = self.analyzed_tables()?;
        Ok(if tables.is_empty() {
            Statement::Vacuum { into: None }
        } else {
            Statement::Analyze { tables, vacuums: true }
        })
    }

    /// Passes over options that ask for nothing more here. They stand bare and in order, or in parentheses.
    fn maintenance_options(&mut self, words: &[&str]) -> Result<()> {
        if *self.peek(0) != Token::LParen {
            for word in words {
                self.eat(word);
            }
            return Ok(());
        }
        let option = |grammar: &mut Self| match words.iter().any(|word| grammar.eat(word)) {
            true => Ok(()),
            false => Err(grammar.unsupported(&format!("the option {}", grammar.peek(0)))),
        };
        self.parenthesized_list(option).map(drop)
    }

    fn analyzed_tables(&mut self) -> Result<Vec<(ObjectName, Vec<Ident>)>> {
        if !matches!(self.peek(0), Token::Word(_)) {
            return Ok(Vec::new());
        }
        self.list(|grammar| Ok((grammar.object_name()?, grammar.optional_names()?)))
    }

    fn create_extension(&mut self) -> Result<Statement> {
        self.eat("IF NOT EXISTS");
        let name = self.name()?;
        self.eat("WITH");
        if let Some(schema) = self.after("SCHEMA", Self::name)?.map(|schema| schema.value.to_lowercase())
            && !["public", "pg_catalog"].contains(&schema.as_str())
            && !(name.value.starts_with("postgis_") && crate::is_postgis_schema(&schema))
        {
            return Err(self.unsupported("an extension in a schema other than public"));
        }
        self.refuse(&["VERSION"])?;
        self.eat("CASCADE");
        Ok(Statement::CreateExtension(name))
    }

    fn attach(&mut self) -> Result<Statement> {
        self.eat("DATABASE");
        let path = match self.peek(0) {
            Token::Placeholder(name) if let Some(index) = crate::parameter_index(name) => {
                self.parser.advance_token();
                AttachedPath::Parameter(index)
            }
            _ => AttachedPath::Written(self.text()?),
        };
        self.expect("AS")?;
        let name = self.name()?;
        if *self.peek(0) == Token::LParen {
            self.parenthesized(|grammar| grammar.expect("READ_ONLY"))?;
        }
        Ok(Statement::Attach { path, name })
    }

    fn pragma(&mut self) -> Result<Statement> {
        let name = self.object_name()?;
        let value = match self.peek(0) {
            Token::LParen => Some(self.parenthesized(Self::setting)?),
            _ => self.eat_token(&Token::Eq).then(|| self.setting()).transpose()?,
        };
        Ok(Statement::Pragma { name, value })
    }

    fn setting_name(&mut self) -> Result<Ident> {
        let span = self.parser.peek_token_ref().span;
        if self.eat("TIME ZONE") { Ok(Ident::with_span(span, "timezone")) } else { self.name() }
    }

    pub(super) fn setting(&mut self) -> Result<Setting> {
        let position = self.here();
        if crate::type_names::starts_typed_literal(&self.parser) {
            self.column_type()?;
        }
        let text = match self.peek(0) {
            Token::SingleQuotedString(_) => self.string()?,
            Token::Number(..) | Token::Minus => self.number()?,
            Token::Word(_) => self.delegate(|parser| parser.parse_identifier())?.value,
            _ => return Err(self.expected("a word, a number or a string")),
        };
        Ok(Setting { text, position })
    }
}
