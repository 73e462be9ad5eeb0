//! The expressions of a table's definition: defaults, checks, generated columns and the expressions of indexes.
//!
//! They are stored as text, and bound again by each statement. So that they mean the same every time, the text is
//! *resolved* when it is written: its times get their zone, and its names lose the name of the table. It then follows the
//! renaming of columns, and its constants keep their types when a column changes its own.

use std::sync::Arc;

use bvdb_parser::{Span, quote_name, quote_text, rename_at, splice};
use bvdb_planner::{LiteralMention, Mentions, describe_expression};
use bvdb_table::{ColumnDef, ColumnNumber, Table, ValueSource, same_name};
use bvdb_types::{DataType, ErrorKind, Result};

use super::pending::PendingDefinition;

/// A change to stored text: what to put in a place.
pub(super) type Edit = (Span, String);

/// The edits that give each time that lacks a zone the one that it was read in.
pub(super) fn zone_edits(mentions: &Mentions) -> impl Iterator<Item = Edit> {
    mentions.literals.iter().filter_map(|literal| Some((literal.place, quote_text(literal.zoned.as_ref()?))))
}

/// The edits that make the quoted literals of `text` keep the types that they had `before`, where these are not the
/// ones that they would have `after`.
pub(super) fn type_edits(text: &str, before: &Mentions, after: &Mentions) -> Vec<Edit> {
    let has_changed = |(old, new): &(&LiteralMention, &LiteralMention)| {
        old.data_type.unconstrained() != new.data_type.unconstrained()
    };
    let changed = before.literals.iter().zip(&after.literals).filter(has_changed);
    changed.map(|(old, _)| with_type(text, old)).collect()
}

fn with_type(text: &str, literal: &LiteralMention) -> Edit {
    let spelling = match &literal.zoned {
        Some(zoned) => quote_text(zoned),
        None => bvdb_parser::text_at(text, literal.place).to_owned(),
    };
    (literal.place, format!("{spelling}::{}", literal.data_type))
}

impl PendingDefinition {
    fn describe(&self, text: &str, table: &Arc<Table>, to: Option<DataType>) -> Result<Mentions> {
        describe_expression(text, table, to, &self.catalog, &self.settings)
    }

    /// An expression as the catalog keeps it. `to` is the type that its value is converted to, if it has none of its own.
    pub fn resolved(&self, text: &str, to: Option<DataType>) -> Result<String> {
        let mentions = self.describe(text, &Arc::new(self.table.clone()), to)?;
        let qualified = mentions.parts.iter().filter(|part| part.is_qualified);
        let unqualified = qualified.map(|part| (part.place, quote_name(&part.name.1).into_owned()));
        Ok(splice(text, unqualified.chain(zone_edits(&mentions))))
    }

    /// Resolves the expression of a generated column, or the default of another.
    pub fn resolve_source(&mut self, position: ColumnNumber) -> Result<()> {
        let column = &self.table.columns[position];
        let to = Some(column.data_type);
        self.table.columns[position].source = match &column.source {
            Some(ValueSource::Default(text)) => Some(ValueSource::Default(self.resolved(text, to)?)),
            Some(ValueSource::Generated(text)) => Some(ValueSource::Generated(self.resolved(text, to)?)),
            other => other.clone(),
        };
        Ok(())
    }

    /// The names of the columns and periods that an expression reads, each once.
    pub fn names_read_by(&self, text: &str) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for part in self.describe(text, &Arc::new(self.table.clone()), None)?.parts {
            if !names.contains(&part.name.1) {
                names.push(part.name.1);
            }
        }
        Ok(names)
    }

    pub fn reads(&self, text: &str, name: &str) -> Result<bool> {
        Ok(self.names_read_by(text)?.iter().any(|read| same_name(read, name)))
    }

    /// Gives a column or a period a new name in the table's expressions, before it gets that name itself.
    pub fn rename_in_expressions(&mut self, old: &str, new: &str) -> Result<()> {
        let table = Arc::new(self.table.clone());
        self.rewrite_row_expressions(|pending, text, _| {
            let parts = pending.describe(text, &table, None)?.parts;
            let places = parts.iter().filter(|part| same_name(&part.name.1, old)).map(|part| part.place);
            Ok(rename_at(text, places, new))
        })
    }

    /// Makes the constants of the table's expressions keep the types that they had in `old`, whose columns differ only in
    /// their types. So `code < '10'` does not turn from an order of texts into one of numbers.
    pub fn keep_types_of_constants(&mut self, old: &Arc<Table>) -> Result<()> {
        let new = Arc::new(self.table.clone());
        self.rewrite_row_expressions(|pending, text, column| {
            let type_in = |table: &Table| column.map(|column| table.columns[column].data_type);
            let in_old = |text: &str| pending.describe(text, old, type_in(old));
            let in_new = |text: &str| pending.describe(text, &new, type_in(&new));

            // `n > '0.5'` cannot even be bound once `n` is an INTEGER, so quoted numbers may need their types first.
            let mut text = text.to_owned();
            if in_new(&text).is_err_and(|fault| fault.kind() == ErrorKind::InvalidValue) {
                let literals = in_old(&text)?.literals;
                let numbers = literals.iter().filter(|literal| literal.data_type.is_numeric());
                text = splice(&text, numbers.map(|number| with_type(&text, number)));
            }

            let before = in_old(&text)?;
            let after = in_new(&text)?;
            Ok(splice(&text, zone_edits(&before).chain(type_edits(&text, &before, &after))))
        })
    }

    /// The default of a column, written so that it gives the value that it does now whatever the column's type.
    pub fn typed_default(&self, column: &ColumnDef) -> Result<Option<String>> {
        let Some(ValueSource::Default(text)) = &column.source else { return Ok(None) };
        let table = Arc::new(self.table.clone());
        let stored = self.describe(text, &table, Some(column.data_type))?;
        let alone = self.describe(text, &table, None)?;

        // Only a literal that is the whole default takes its type from the column.
        let whole = stored.literals.get(alone.literals.len());
        Ok(whole.map(|literal| splice(text, [with_type(text, literal)])))
    }

    /// Replaces each expression that reads the row. `rewrite` is given its text, and its column if it has one.
    fn rewrite_row_expressions(
        &mut self,
        rewrite: impl Fn(&Self, &str, Option<ColumnNumber>) -> Result<String>,
    ) -> Result<()> {
        for column in ColumnNumber::up_to(self.table.columns.len()) {
            if let Some(text) = self.table.columns[column].generated() {
                self.table.columns[column].source = Some(ValueSource::Generated(rewrite(self, text, Some(column))?));
            }
        }
        for check in 0..self.table.checks.len() {
            self.table.checks[check].expression = rewrite(self, &self.table.checks[check].expression, None)?;
        }
        Ok(())
    }
}
