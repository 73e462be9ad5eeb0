//! `ALTER`, `COMMENT`, `DROP`, `TRUNCATE` and `REINDEX`.

use bvdb_types::{Error, Result};
use sqlparser::tokenizer::Token;

use super::Grammar;
use crate::tokens::is_word;
use crate::{AlterAction, ColumnChange, ObjectKind, SchemaStatement, TablePart};

const OBJECT_KINDS: [(&str, ObjectKind); 4] = [
    ("TABLE", ObjectKind::Table),
    ("INDEX", ObjectKind::Index),
    ("VIEW", ObjectKind::View),
    ("SEQUENCE", ObjectKind::Sequence),
];

impl Grammar<'_> {
    pub(super) fn schema_statement(&mut self) -> Result<Option<SchemaStatement>> {
        Ok(Some(if self.eat("CREATE") {
            self.create()?
        } else if self.eat("ALTER") {
            self.alter()?
        } else if self.eat("DROP") {
            let kind = self.eat_one_of(&OBJECT_KINDS).ok_or_else(|| self.unknown_object("DROP"))?;
            let (if_exists, names) = (self.eat("IF EXISTS"), self.list(Self::object_name)?);
            SchemaStatement::Drop { kind, names, if_exists, cascade: self.cascades() }
        } else if self.eat("COMMENT") {
            self.comment()?
        } else if self.eat("TRUNCATE") {
            self.eat("TABLE");
            let tables = self.list(Self::object_name)?;
            let restarts = self.eat_one_of(&[("RESTART IDENTITY", true), ("CONTINUE IDENTITY", false)]);
            SchemaStatement::Truncate { tables, restart_identity: restarts == Some(true), cascade: self.cascades() }
        } else if self.eat("REINDEX") {
            let is_named = self.eat("TABLE") || self.eat("INDEX") || matches!(self.peek(0), Token::Word(_));
            SchemaStatement::Reindex { name: is_named.then(|| self.object_name()).transpose()? }
        } else {
            return Ok(None);
        }))
    }

    pub(super) fn unknown_object(&self, verb: &str) -> Error {
        #[rustfmt::skip]
        let others = [
            "CONSTRAINT", "DATABASE", "DOMAIN", "EXTENSION", "FUNCTION", "MATERIALIZED VIEW", "PROCEDURE", "ROLE", "SCHEMA",
            "TRIGGER", "TYPE", "USER", "VIRTUAL TABLE", "AGGREGATE", "COLLATION", "FOREIGN TABLE", "POLICY", "PUBLICATION", "RULE",
        ];
        match others.iter().find(|kind| self.at(kind)) {
            Some(kind) => self.unsupported(&format!("{verb} {kind}")),
            None => self.expected("TABLE, INDEX, VIEW or SEQUENCE"),
        }
    }

    fn comment(&mut self) -> Result<SchemaStatement> {
        self.expect("ON")?;
        let (kind, name, column) = if self.eat("COLUMN") {
            let (relation, column) = self.column_path()?;
            (ObjectKind::Table, relation, Some(column))
        } else {
            let kind = self.eat_one_of(&OBJECT_KINDS).ok_or_else(|| self.unknown_object("COMMENT ON"))?;
            (kind, self.object_name()?, None)
        };

        self.expect("IS")?;
        let text = if self.eat("NULL") { String::new() } else { self.text()? };
        Ok(SchemaStatement::Comment { kind, name, column, text: Some(text).filter(|text| !text.is_empty()) })
    }

    /// A string in any of its spellings.
    pub(super) fn text(&mut self) -> Result<String> {
        let text = match self.peek(0) {
            Token::EscapedStringLiteral(text) | Token::UnicodeStringLiteral(text) => text.clone(),
            Token::DollarQuotedString(quoted) => quoted.value.clone(),
            _ => return self.string(),
        };
        self.parser.advance_token();
        Ok(text)
    }

    fn cascades(&mut self) -> bool {
        self.eat_one_of(&[("CASCADE", true), ("RESTRICT", false)]) == Some(true)
    }

    fn alter(&mut self) -> Result<SchemaStatement> {
        let kind = self.eat_one_of(&OBJECT_KINDS).ok_or_else(|| self.unknown_object("ALTER"))?;
        let if_exists = self.eat("IF EXISTS");
        if kind == ObjectKind::Table {
            self.skip_only();
        }
        let name = self.object_name()?;
        if kind == ObjectKind::Table {
            return Ok(SchemaStatement::AlterTable { table: name, if_exists, actions: self.list(Self::alter_action)? });
        }
        if kind == ObjectKind::Sequence && !self.at("RENAME") {
            let start = self.parser.index();
            let options = self.sequence_options()?;
            if self.parser.index() == start {
                return Err(self.expected("an option of the sequence, or RENAME TO"));
            }
            return Ok(SchemaStatement::AlterSequence { name, if_exists, options });
        }
        self.expect("RENAME TO")?;
        Ok(SchemaStatement::Rename { kind, name, if_exists, to: self.name()? })
    }

    /// No table inherits from another, so `ONLY` changes nothing. Before an action it is the table's name.
    fn skip_only(&mut self) {
        let is_action =
            |token| ["ADD", "ALTER", "CLUSTER", "DROP", "RENAME", "SET"].iter().any(|it| is_word(token, it));
        if matches!(self.peek(1), Token::Word(_)) && !is_action(self.peek(1)) {
            self.eat("ONLY");
        }
    }

    fn alter_action(&mut self) -> Result<AlterAction> {
        let versioning = [("ADD SYSTEM VERSIONING", true), ("DROP SYSTEM VERSIONING", false)];
        Ok(if let Some(is_versioned) = self.eat_one_of(&versioning) {
            AlterAction::SetVersioning(is_versioned)
        } else if self.eat("SET HISTORY START") {
            AlterAction::SetHistoryStart(self.string()?)
        } else if self.eat("CLUSTER BY NONE") || self.eat("DROP CLUSTER BY") || self.eat("SET WITHOUT CLUSTER") {
            AlterAction::ClusterBy(Vec::new())
        } else if self.eat("CLUSTER BY") || self.eat("SET CLUSTER BY") {
            AlterAction::ClusterBy(self.index_items()?)
        } else if self.eat("ADD") {
            self.eat("COLUMN");
            AlterAction::Add { if_not_exists: self.eat("IF NOT EXISTS"), elements: self.table_element()? }
        } else if self.eat("DROP") {
            let (part, if_exists) = (self.table_part(), self.eat("IF EXISTS"));
            AlterAction::Drop { part, if_exists, name: self.name()?, cascade: self.cascades() }
        } else if self.eat("RENAME TO") {
            AlterAction::RenameTable(self.name()?)
        } else if self.eat("RENAME") {
            let (part, name) = (self.table_part(), self.name()?);
            self.expect("TO")?;
            AlterAction::Rename { part, name, to: self.name()? }
        } else if self.eat("ALTER") {
            self.eat("COLUMN");
            AlterAction::AlterColumn { column: self.name()?, change: self.column_change()? }
        } else {
            self.refuse(&["ATTACH PARTITION", "ENABLE ROW LEVEL SECURITY", "FORCE ROW LEVEL SECURITY"])?;
            return Err(self.expected("ADD, DROP, RENAME, ALTER or CLUSTER BY"));
        })
    }

    fn table_part(&mut self) -> TablePart {
        let parts = [
            ("COLUMN", TablePart::Column),
            ("CONSTRAINT", TablePart::Constraint),
            ("PERIOD FOR", TablePart::Period),
            ("PERIOD", TablePart::Period),
        ];
        self.eat_one_of(&parts).unwrap_or(TablePart::Column)
    }

    fn column_change(&mut self) -> Result<ColumnChange> {
        Ok(if let Some(not_null) = self.eat_one_of(&[("SET NOT NULL", true), ("DROP NOT NULL", false)]) {
            ColumnChange::SetNotNull(not_null)
        } else if self.eat("SET DEFAULT") {
            ColumnChange::SetDefault(Some(self.written_expression()?))
        } else if self.eat("DROP DEFAULT") {
            ColumnChange::SetDefault(None)
        } else if self.eat("SET DATA TYPE") || self.eat("TYPE") {
            let column_type = self.column_type()?;
            ColumnChange::SetType { column_type, using: self.after("USING", Self::written_expression)? }
        } else if let Some(always) = self
            .eat_one_of(&[("ADD GENERATED ALWAYS AS IDENTITY", true), ("ADD GENERATED BY DEFAULT AS IDENTITY", false)])
        {
            let (identity, sequence) = self.identity(always)?;
            ColumnChange::AddIdentity { identity, sequence }
        } else if self.eat("RESTART") {
            ColumnChange::Restart(self.restart_value()?)
        } else {
            return Err(self.expected("SET, DROP, TYPE or RESTART"));
        })
    }
}
