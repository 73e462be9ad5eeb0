//! `INSERT`, `UPDATE`, `DELETE` and `COPY`.

use bvdb_types::{Result, error};
use sqlparser::ast::{Expr, Ident, SelectItem, TableWithJoins, With};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::Grammar;
use crate::{
    ConflictAction, ConflictTarget, CopyFile, CopyFrom, CopyOption, CopySource, CopyTo, Delete, Insert, InsertSource,
    OnConflict, Portion, Setting, Statement, Target, Update, WriteStatement, words,
};

impl Grammar<'_> {
    pub(super) fn with_clause(&mut self) -> Result<Option<With>> {
        let with_token = self.parser.peek_token().into();
        self.after("WITH", |grammar| {
            let recursive = grammar.eat("RECURSIVE");
            Ok(With { with_token, recursive, cte_tables: grammar.list(|grammar| grammar.delegate(Parser::parse_cte))? })
        })
    }

    pub(super) fn at_write(&self) -> bool {
        ["INSERT", "UPDATE", "DELETE", "MERGE", "REPLACE"].iter().any(|word| self.at(word))
    }

    pub(super) fn write_statement(&mut self, with: Option<With>) -> Result<WriteStatement> {
        self.refuse(&["INSERT OR FAIL", "INSERT OR ROLLBACK", "UPDATE OR IGNORE", "UPDATE OR REPLACE"])?;
        if with.is_none() && self.eat("INSERT HISTORY INTO") {
            let (table, columns) = (self.object_name()?, self.parenthesized_list(Self::name)?);
            self.expect("VALUES")?;
            let rows = self.list(|grammar| grammar.parenthesized_list(Self::value_or_default))?;
            Ok(WriteStatement::InsertHistory { table, columns, rows })
        } else if with.is_none() && self.eat("DELETE HISTORY FROM") {
            let table = self.object_name()?;
            let before = self.after("BEFORE SYSTEM_TIME", Self::expression)?.map(Box::new);
            Ok(WriteStatement::DeleteHistory { table, before })
        } else if self.eat("INSERT OR REPLACE") || self.eat("REPLACE") {
            self.insert(with, Some(ConflictAction::Replace)).map(WriteStatement::Insert)
        } else if self.eat("INSERT OR IGNORE") {
            self.insert(with, Some(ConflictAction::Ignore)).map(WriteStatement::Insert)
        } else if self.eat("INSERT OR ABORT") || self.eat("INSERT") {
            self.insert(with, None).map(WriteStatement::Insert)
        } else if self.eat("MERGE") {
            self.merge(with).map(|merge| WriteStatement::Merge(Box::new(merge)))
        } else if self.eat("UPDATE") {
            self.update(with).map(WriteStatement::Update)
        } else {
            self.expect("DELETE FROM")?;
            self.delete(with).map(WriteStatement::Delete)
        }
    }

    /// `resolution` is what SQLite's `OR ...` asks for.
    fn insert(&mut self, with: Option<With>, resolution: Option<ConflictAction>) -> Result<Insert> {
        self.expect("INTO")?;
        let target = Target { table: self.object_name()?, alias: self.after("AS", Self::name)? };
        let columns = self.optional_names()?;
        let overrides_identity = self.eat("OVERRIDING SYSTEM VALUE");
        let source = self.insert_source()?;
        let on_conflict = match resolution {
            Some(action) => Some(OnConflict { target: ConflictTarget::AnyKey, action }),
            None => self.after("ON CONFLICT", |grammar| grammar.on_conflict(&target))?,
        };
        let on_conflict = on_conflict.map(Box::new);
        let returning = self.returning()?;
        Ok(Insert { with, target, columns, overrides_identity, source, on_conflict, returning })
    }

    fn insert_source(&mut self) -> Result<InsertSource> {
        if self.eat("DEFAULT VALUES") {
            return Ok(InsertSource::DefaultValues);
        }
        if !self.at_query() {
            return Err(self.expected("VALUES or a query"));
        }
        let start = self.parser.index();
        if self.eat("VALUES") {
            let rows = self.list(|grammar| grammar.parenthesized_list(Self::value_or_default))?;
            if !["UNION", "EXCEPT", "INTERSECT", "ORDER", "LIMIT", "OFFSET"].iter().any(|word| self.at(word)) {
                return Ok(InsertSource::Values(rows));
            }
            self.seek(start);
        }
        self.query().map(InsertSource::Query)
    }

    pub(super) fn value_or_default(&mut self) -> Result<Option<Expr>> {
        (!self.eat("DEFAULT")).then(|| self.expression()).transpose()
    }

    fn on_conflict(&mut self, table: &Target) -> Result<OnConflict> {
        let target = match self.peek(0) {
            Token::LParen => ConflictTarget::Columns {
                items: self.parenthesized_list(Self::written_expression)?,
                predicate: self.after("WHERE", Self::expression)?.map(Box::new),
            },
            _ => self.after("ON CONSTRAINT", Self::name)?.map_or(ConflictTarget::AnyKey, ConflictTarget::Constraint),
        };
        self.expect("DO")?;
        if self.eat("NOTHING") {
            return Ok(OnConflict { target, action: ConflictAction::Nothing });
        }
        self.expect("UPDATE")?;
        let assignments = self.assignments(table)?;
        let filter = self.after("WHERE", Self::expression)?;
        Ok(OnConflict { target, action: ConflictAction::Update { assignments, filter } })
    }

    fn update(&mut self, with: Option<With>) -> Result<Update> {
        let (target, portion) = self.target_and_portion()?;
        let assignments = self.assignments(&target)?;
        let from = self.tables_after("FROM")?;
        let filter = self.after("WHERE", Self::expression)?;
        Ok(Update { with, target, portion, assignments, from, filter, returning: self.returning()? })
    }

    fn delete(&mut self, with: Option<With>) -> Result<Delete> {
        let (target, portion) = self.target_and_portion()?;
        let using = self.tables_after("USING")?;
        let filter = self.after("WHERE", Self::expression)?;
        Ok(Delete { with, target, portion, using, filter, returning: self.returning()? })
    }

    /// The standard puts the alias after the portion; before it is as clear.
    fn target_and_portion(&mut self) -> Result<(Target, Option<Box<Portion>>)> {
        let (table, alias) = (self.object_name()?, self.alias()?);
        if self.at("FOR SYSTEM_TIME") {
            return Err(error!(InvalidStatement, "history cannot be changed: only current rows can").at(self.here()));
        }
        let portion = self.after("FOR PORTION OF", |grammar| {
            let period = grammar.name()?;
            grammar.expect("FROM")?;
            let from = grammar.expression()?;
            grammar.expect("TO")?;
            Ok(Box::new(Portion { period, from, to: grammar.expression()? }))
        })?;
        let alias = if alias.is_none() { self.alias()? } else { alias };
        Ok((Target { table, alias }, portion))
    }

    pub(super) fn alias(&mut self) -> Result<Option<Ident>> {
        let is_bare = matches!(self.peek(0), Token::Word(word) if words::can_be_bare_alias(word.keyword));
        (is_bare || self.eat("AS")).then(|| self.name()).transpose()
    }

    fn tables_after(&mut self, word: &str) -> Result<Vec<TableWithJoins>> {
        let tables = |grammar: &mut Self| grammar.list(|grammar| grammar.delegate(Parser::parse_table_and_joins));
        Ok(self.after(word, tables)?.unwrap_or_default())
    }

    pub(super) fn returning(&mut self) -> Result<Vec<SelectItem>> {
        Ok(self.after("RETURNING", |grammar| grammar.delegate(Parser::parse_projection))?.unwrap_or_default())
    }

    pub(super) fn copy(&mut self) -> Result<Statement> {
        let source = if *self.peek(0) == Token::LParen {
            CopySource::Query(self.parenthesized(Self::query)?)
        } else {
            let (table, columns) = (self.object_name()?, self.optional_names()?);
            if self.eat("FROM") {
                let copy = CopyFrom { table, columns, file: self.copy_file("STDIN")? };
                return Ok(Statement::Write(Box::new(WriteStatement::CopyFrom(copy))));
            }
            CopySource::Table { table, columns }
        };
        self.expect("TO")?;
        Ok(Statement::CopyTo(Box::new(CopyTo { source, file: self.copy_file("STDOUT")? })))
    }

    /// Options stand in parentheses with commas, or bare as in `CSV HEADER DELIMITER ';'`.
    fn copy_file(&mut self, standard_stream: &str) -> Result<CopyFile> {
        self.refuse(&["PROGRAM"])?;
        let position = self.here();
        let path = (!self.eat(standard_stream)).then(|| self.string()).transpose()?;
        self.eat("WITH");
        let mut options = Vec::new();
        if *self.peek(0) == Token::LParen {
            options = self.parenthesized_list(Self::copy_option)?;
        }
        while matches!(self.peek(0), Token::Word(_)) && !self.at("WHERE") {
            options.push(self.bare_copy_option()?);
        }
        Ok(CopyFile { path: path.map(|text| Setting { text, position }), options })
    }

    fn copy_option(&mut self) -> Result<CopyOption> {
        let name = self.delegate(Parser::parse_identifier)?;
        self.eat_token(&Token::Eq);
        let value = match self.peek(0) {
            Token::Comma | Token::RParen => "true".to_owned(),
            Token::LParen => self.parenthesized_list(|grammar| Ok(grammar.setting()?.text))?.join(","),
            _ => self.setting()?.text,
        };
        Ok(CopyOption { name, value })
    }

    fn bare_copy_option(&mut self) -> Result<CopyOption> {
        let name = self.delegate(Parser::parse_identifier)?;
        if name.value.eq_ignore_ascii_case("CSV") {
            return Ok(CopyOption { name: Ident::with_span(name.span, "format"), value: name.value });
        }
        let has_value = self.eat("AS") || matches!(self.peek(0), Token::SingleQuotedString(_) | Token::Number(..));
        Ok(CopyOption { name, value: if has_value { self.setting()?.text } else { "true".to_owned() } })
    }
}
