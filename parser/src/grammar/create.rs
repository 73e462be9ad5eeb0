//! `CREATE`, of tables, indexes, views and sequences.

use bvdb_types::{DataType, Result, error};
use sqlparser::ast::Ident;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::Grammar;
use crate::{
    ColumnDefinition, ColumnType, ColumnValue, Constraint, CreateIndex, CreateTable, CreateView, ForeignKeyDefinition,
    IndexItem, KeyColumns, ObjectName, OnCommit, ReferentialAction, SchemaStatement, Setting, TableElement, TableQuery,
};

impl Grammar<'_> {
    pub(super) fn create(&mut self) -> Result<SchemaStatement> {
        let or_replace = self.eat("OR REPLACE");
        let spellings = ["TEMP", "TEMPORARY", "LOCAL TEMP", "LOCAL TEMPORARY", "GLOBAL TEMP", "GLOBAL TEMPORARY"];
        let is_temporary = spellings.iter().any(|phrase| self.eat(phrase));
        // A table that need not survive a crash may as well.
        if self.eat("TABLE") || self.eat("UNLOGGED TABLE") {
            return self.create_table(or_replace, is_temporary).map(SchemaStatement::CreateTable);
        }
        if let Some(is_forced) = self.eat_one_of(&[("VIEW", false), ("FORCE VIEW", true)]) {
            let (if_not_exists, name, columns) =
                (self.eat("IF NOT EXISTS"), self.object_name()?, self.optional_names()?);
            self.skip_tuning()?;
            self.expect("AS")?;
            let query = self.written(Self::query)?;
            self.refuse(&["WITH CHECK OPTION", "WITH CASCADED CHECK OPTION", "WITH LOCAL CHECK OPTION"])?;
            return Ok(SchemaStatement::CreateView(CreateView {
                name,
                is_temporary,
                if_not_exists,
                or_replace,
                is_forced,
                columns,
                query,
            }));
        }
        if is_temporary && self.at("SEQUENCE") {
            return Err(self.unsupported("CREATE TEMPORARY SEQUENCE"));
        }
        if is_temporary {
            return Err(self.expected("TABLE or VIEW"));
        }
        if !or_replace && (self.eat("SEQUENCE") || self.eat("UNLOGGED SEQUENCE")) {
            let if_not_exists = self.eat("IF NOT EXISTS");
            let name = self.object_name()?;
            return Ok(SchemaStatement::CreateSequence { name, if_not_exists, options: self.sequence_options()? });
        }
        match self.eat_one_of(&[("UNIQUE INDEX", true), ("INDEX", false)]) {
            Some(is_unique) if !or_replace => self.create_index(is_unique).map(SchemaStatement::CreateIndex),
            Some(_) => Err(self.unsupported("CREATE OR REPLACE INDEX")),
            None => Err(self.unknown_object("CREATE")),
        }
    }

    fn create_table(&mut self, or_replace: bool, is_temporary: bool) -> Result<CreateTable> {
        let (if_not_exists, name) = (self.eat("IF NOT EXISTS"), self.object_name()?);
        if [self.peek(0), self.peek(1)] == [&Token::LParen, &Token::RParen]
            && crate::tokens::is_word(self.peek(2), "INHERITS")
        {
            return Err(self.unsupported("INHERITS"));
        }
        let (mut elements, mut column_names) = (Vec::new(), Vec::new());
        if *self.peek(0) == Token::LParen && self.names_lead_to_query() {
            column_names = self.optional_names()?;
        } else if *self.peek(0) == Token::LParen {
            elements = self.parenthesized_list(Self::table_element)?.into_iter().flatten().collect();
        }
        let (mut cluster_by, mut is_versioned) = (Vec::new(), false);
        let mut on_commit = None;
        loop {
            if cluster_by.is_empty() && self.eat("CLUSTER BY") {
                cluster_by = self.index_items()?;
            } else if self.eat("WITH SYSTEM VERSIONING") {
                is_versioned = true;
            } else if on_commit.is_none() && self.eat("ON COMMIT") {
                let choices = [
                    ("PRESERVE ROWS", OnCommit::PreserveRows),
                    ("DELETE ROWS", OnCommit::DeleteRows),
                    ("DROP", OnCommit::Drop),
                ];
                on_commit =
                    Some(self.eat_one_of(&choices).ok_or_else(|| self.expected("PRESERVE ROWS, DELETE ROWS or DROP"))?);
            } else {
                break;
            }
        }
        self.skip_tuning()?;
        self.refuse(&["WITHOUT ROWID", "PARTITION BY", "INHERITS"])?;
        let query = self.after("AS", |grammar| {
            let query = grammar.query()?;
            let with_data = grammar.eat_one_of(&[("WITH DATA", true), ("WITH NO DATA", false)]).unwrap_or(true);
            Ok(TableQuery { column_names, query, with_data })
        })?;
        if elements.is_empty() && query.is_none() {
            return Err(self.expected("columns in parentheses, or AS and a query"));
        }
        Ok(CreateTable {
            name,
            is_temporary,
            on_commit,
            if_not_exists,
            or_replace,
            elements,
            cluster_by,
            is_versioned,
            query,
        })
    }

    /// Whether the parentheses hold bare names, with `AS` somewhere after them.
    fn names_lead_to_query(&self) -> bool {
        let mut rest = (3..).map(|ahead| self.peek(ahead)).take_while(|token| **token != Token::EOF);
        matches!(self.peek(2), Token::Comma | Token::RParen) && rest.any(|token| crate::tokens::is_word(token, "AS"))
    }

    /// A period, a constraint, or a column followed by the constraints written on it.
    pub(super) fn table_element(&mut self) -> Result<Vec<TableElement>> {
        self.refuse(&["LIKE", "EXCLUDE USING"])?;
        if self.at("PERIOD FOR SYSTEM_TIME") {
            let hint = "WITH SYSTEM VERSIONING adds row_start and row_end by itself";
            return Err(self.unsupported("PERIOD FOR SYSTEM_TIME").with_hint(hint));
        }
        if self.eat("PERIOD FOR") {
            let name = self.name()?;
            return self.parenthesized(|grammar| {
                let start = grammar.name()?;
                grammar.expect_token(&Token::Comma)?;
                Ok(vec![TableElement::Period { name, start, end: grammar.name()? }])
            });
        }
        let name = self.after("CONSTRAINT", Self::name)?;
        match self.constraint(None)? {
            Some(rule) => Ok(vec![TableElement::Constraint { name, rule }]),
            None if name.is_some() => Err(self.expected("PRIMARY KEY, UNIQUE, CHECK or FOREIGN KEY")),
            None => self.column(),
        }
    }

    fn column(&mut self) -> Result<Vec<TableElement>> {
        let name = self.name()?;
        let mut column = if ["SERIAL", "BIGSERIAL", "SMALLSERIAL"].iter().any(|word| self.eat(word)) {
            let column_type = ColumnType { data_type: DataType::Integer, modifier: None };
            ColumnDefinition { name, column_type, not_null: true, value: Some(COUNTING) }
        } else {
            ColumnDefinition { name, column_type: self.column_type()?, not_null: false, value: None }
        };
        let mut elements = Vec::new();
        loop {
            let (name, start) = (self.after("CONSTRAINT", Self::name)?, self.here());
            self.skip_byte_collation();
            self.refuse(&["COLLATE"])?;
            if let Some(rule) = self.constraint(Some(&column.name))? {
                // A row id never takes a value twice anyway.
                if matches!(rule, Constraint::Key { is_primary: true, .. })
                    && column.column_type.data_type == DataType::Integer
                {
                    self.eat("AUTOINCREMENT");
                }
                elements.push(TableElement::Constraint { name, rule });
            } else if let Some(not_null) = self.eat_one_of(&[("NOT NULL", true), ("NULL", false)]) {
                column.not_null |= not_null;
            } else if let Some(value) = self.column_value()? {
                if column.value.replace(value).is_some() {
                    let fault = error!(InvalidStatement, "a column takes one default, identity or generation rule");
                    return Err(fault.at(start));
                }
            } else if name.is_some() {
                return Err(self.expected("a constraint"));
            } else {
                elements.insert(0, TableElement::Column(column));
                return Ok(elements);
            }
        }
    }

    pub(super) fn column_type(&mut self) -> Result<ColumnType> {
        crate::column_type(&self.delegate(Parser::parse_data_type)?)
    }

    fn column_value(&mut self) -> Result<Option<ColumnValue>> {
        Ok(Some(if self.eat("DEFAULT") {
            ColumnValue::Default(self.written_expression()?)
        } else if self.eat("AUTO_INCREMENT") {
            COUNTING
        } else if self.eat("GENERATED ALWAYS AS IDENTITY") {
            self.identity(true)?.0
        } else if self.eat("GENERATED BY DEFAULT AS IDENTITY") {
            self.identity(false)?.0
        } else if self.eat("GENERATED ALWAYS AS") || self.eat("AS") {
            self.refuse(&["ROW START", "ROW END"])?;
            let expression = self.parenthesized(Self::written_expression)?;
            self.refuse(&["VIRTUAL"])?;
            self.eat("STORED");
            ColumnValue::Generated(expression)
        } else {
            return Ok(None);
        }))
    }

    /// Also gives the `SEQUENCE NAME`.
    pub(super) fn identity(&mut self, always: bool) -> Result<(ColumnValue, Option<ObjectName>)> {
        let (mut start, mut increment, mut sequence) = (None, 1, None);
        if self.eat_token(&Token::LParen) {
            while !self.eat_token(&Token::RParen) {
                if self.eat("START WITH") || self.eat("START") {
                    start = Some(self.integer()?);
                } else if self.eat("INCREMENT BY") || self.eat("INCREMENT") {
                    increment = self.integer()?;
                } else if self.eat("SEQUENCE NAME") {
                    sequence = Some(self.object_name()?);
                } else if self.eat("CACHE") {
                    self.integer()?;
                } else if !["NO MINVALUE", "NO MAXVALUE", "NO CYCLE"].iter().any(|default| self.eat(default)) {
                    self.refuse(&["MINVALUE", "MAXVALUE", "CYCLE"])?;
                    return Err(self.expected("START WITH or INCREMENT BY"));
                }
            }
        }
        Ok((ColumnValue::Identity { always, start, increment }, sequence))
    }

    /// Passes over `WITH (fillfactor = 70)` and the like, which tune a server's storage or its privileges.
    fn skip_tuning(&mut self) -> Result<()> {
        self.options_among_tuning(&[]).map(drop)
    }

    /// As [`Self::skip_tuning`], but returns the parameters that are `wanted`.
    fn options_among_tuning(&mut self, wanted: &[&str]) -> Result<Vec<(Ident, Setting)>> {
        const STEMS: [&str; 11] = [
            "autovacuum_",
            "buffering",
            "deduplicate_items",
            "fastupdate",
            "fillfactor",
            "pages_per_range",
            "parallel_workers",
            "security_",
            "toast",
            "vacuum_",
            "autosummarize",
        ];
        const OF_PGVECTOR: [&str; 3] = ["ef_construction", "lists", "m"];
        if *self.peek(1) != Token::LParen || !self.eat("WITH") {
            return Ok(Vec::new());
        }
        let parameter = |grammar: &mut Self| {
            let name = grammar.peek(0).to_string().trim_matches('"').to_lowercase();
            if wanted.contains(&name.as_str()) {
                let name = grammar.name()?;
                if !grammar.eat_token(&Token::Eq) {
                    return Err(grammar.expected("="));
                }
                return Ok(Some((name, grammar.setting()?)));
            }
            if !STEMS.iter().any(|stem| name.starts_with(stem)) && !OF_PGVECTOR.contains(&name.as_str()) {
                return Err(grammar.unsupported(&format!("the parameter {name}")));
            }
            grammar.object_name()?;
            grammar.eat_token(&Token::Eq).then(|| grammar.setting()).transpose()?;
            Ok(None)
        };
        Ok(self.parenthesized_list(parameter)?.into_iter().flatten().collect())
    }

    /// Text is ordered by its bytes anyway.
    fn skip_byte_collation(&mut self) {
        let name = if *self.peek(2) == Token::Period { 3 } else { 1 };
        if self.at("COLLATE")
            && matches!(self.peek(name), Token::Word(word) if word.value == "C" || word.value == "POSIX")
        {
            self.seek(self.parser.index() + name + 1);
        }
    }

    /// An operator class, such as `text_pattern_ops`, says which searches an index of PostgreSQL serves.
    fn skip_operator_class(&mut self) {
        let name = if *self.peek(1) == Token::Period { 2 } else { 0 };
        if matches!(self.peek(name), Token::Word(word) if word.value.contains("_ops")) {
            self.seek(self.parser.index() + name + 1);
        }
    }

    /// A constraint of the table, or of `column`.
    fn constraint(&mut self, column: Option<&Ident>) -> Result<Option<Constraint>> {
        let columns = |grammar: &mut Self| match column {
            Some(column) => Ok(KeyColumns { columns: vec![column.clone()], period: None }),
            None => grammar.key_columns(|grammar| Ok((grammar.name()?, grammar.eat("WITHOUT OVERLAPS")))),
        };
        let rule = if let Some(is_primary) = self.eat_one_of(&[("PRIMARY KEY", true), ("UNIQUE", false)]) {
            self.refuse(&["NULLS NOT DISTINCT"])?;
            let columns = columns(self)?;
            self.skip_tuning()?;
            Constraint::Key { is_primary, columns }
        } else if self.eat("CHECK") {
            let condition = self.parenthesized(Self::written_expression)?;
            Constraint::Check { condition, is_unverified: self.eat("NOT VALID") }
        } else if column.is_some() && self.at("REFERENCES") {
            let columns = columns(self)?;
            self.references(columns)?
        } else if column.is_none() && self.eat("FOREIGN KEY") {
            let columns = self.foreign_key_columns()?;
            self.references(columns)?
        } else {
            return Ok(None);
        };
        self.eat("NOT DEFERRABLE");
        self.refuse(&["DEFERRABLE", "INITIALLY DEFERRED", "NOT VALID"])?;
        Ok(Some(rule))
    }

    /// `part` reads a name and says whether it is the period.
    fn key_columns(&mut self, part: fn(&mut Self) -> Result<(Ident, bool)>) -> Result<KeyColumns> {
        let mut key = KeyColumns::default();
        for (name, is_period) in self.parenthesized_list(part)? {
            if key.period.is_some() {
                return Err(error!(Syntax, "the period must come last in a key").at(crate::position(name.span)));
            }
            match is_period {
                true => key.period = Some(name),
                false => key.columns.push(name),
            }
        }
        Ok(key)
    }

    fn foreign_key_columns(&mut self) -> Result<KeyColumns> {
        self.key_columns(|grammar| {
            let is_period = matches!(grammar.peek(1), Token::Word(_)) && grammar.eat("PERIOD");
            Ok((grammar.name()?, is_period))
        })
    }

    fn references(&mut self, columns: KeyColumns) -> Result<Constraint> {
        self.expect("REFERENCES")?;
        let parent = self.object_name()?;
        let parent_columns = (*self.peek(0) == Token::LParen).then(|| self.foreign_key_columns()).transpose()?;
        self.eat("MATCH SIMPLE");
        self.refuse(&["MATCH FULL", "MATCH PARTIAL"])?;
        let (on_delete, on_update) = Default::default();
        let mut key = ForeignKeyDefinition { columns, parent, parent_columns, on_delete, on_update };
        loop {
            if self.eat("ON DELETE") {
                key.on_delete = self.referential_action()?;
            } else if self.eat("ON UPDATE") {
                key.on_update = self.referential_action()?;
            } else {
                return Ok(Constraint::ForeignKey(Box::new(key)));
            }
        }
    }

    fn referential_action(&mut self) -> Result<ReferentialAction> {
        self.eat_one_of(&[
            ("NO ACTION", ReferentialAction::NoAction),
            ("RESTRICT", ReferentialAction::Restrict),
            ("CASCADE", ReferentialAction::Cascade),
            ("SET NULL", ReferentialAction::SetNull),
            ("SET DEFAULT", ReferentialAction::SetDefault),
        ])
        .ok_or_else(|| self.expected("NO ACTION, RESTRICT, CASCADE, SET NULL or SET DEFAULT"))
    }

    fn create_index(&mut self, is_unique: bool) -> Result<CreateIndex> {
        self.refuse(&["CONCURRENTLY"])?;
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = (!self.at("ON")).then(|| self.object_name()).transpose()?;
        self.expect("ON")?;
        let (table, method, items) = (self.object_name()?, self.after("USING", Self::name)?, self.index_items()?);
        let include = self.after("INCLUDE", |grammar| grammar.parenthesized_list(Self::name))?.unwrap_or_default();
        self.refuse(&["NULLS NOT DISTINCT"])?;
        let options = self.options_among_tuning(&["theta"])?;
        let predicate = self.after("WHERE", Self::written_expression)?;
        Ok(CreateIndex { name, if_not_exists, is_unique, table, method, items, include, options, predicate })
    }

    pub(super) fn index_items(&mut self) -> Result<Vec<IndexItem>> {
        self.parenthesized_list(|grammar| {
            let expression = grammar.written_expression()?;
            grammar.skip_operator_class();
            let descending = grammar.eat_one_of(&[("ASC", false), ("DESC", true)]) == Some(true);
            // Where an index keeps its NULLs decides which sorts it spares, and no answer.
            grammar.eat_one_of(&[("NULLS FIRST", ()), ("NULLS LAST", ())]);
            Ok(IndexItem { expression, descending })
        })
    }
}

/// `SERIAL` and `AUTO_INCREMENT`.
const COUNTING: ColumnValue = ColumnValue::Identity { always: false, start: None, increment: 1 };
