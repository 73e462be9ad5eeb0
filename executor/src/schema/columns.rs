//! Adding, changing and dropping columns, periods and system versioning.

use std::sync::Arc;

use bvdb_functions::Volatility;
use bvdb_parser::ast::Ident;
use bvdb_parser::{
    ColumnChange, ColumnDefinition, ColumnValue, names_in_expression, quote_name, rename_at, without_qualifiers,
};
use bvdb_planner::plan::Expr;
use bvdb_planner::write::{find_column, varies_beyond};
use bvdb_table::{Attribute, ColumnDef, Identity, PeriodDef, Table, ValueSource, Versioning, encode_value, same_name};
use bvdb_types::time::INFINITY;
use bvdb_types::{DataType, Result, Timestamp, Value, bail, error};

use super::draft::{Draft, Origin};
use super::{Editor, at};
use crate::Evaluator;
use crate::write::{History, ONE_ROW, row_id_counter};

/// Numbers the counters of identity columns.
const IDENTITIES: &str = "identities";

impl Editor<'_> {
    pub(super) fn add_column(&mut self, draft: &mut Draft, definition: &ColumnDefinition) -> Result<()> {
        let ColumnDefinition { name, column_type, not_null, value } = definition;
        draft.require_free_part_name(name)?;
        let mut column = ColumnDef::new(&name.value, storable(column_type.data_type)?);
        column.max_length = column_type.max_length;
        column.source = value.as_ref().map(|value| self.value_source(&draft.table, value)).transpose()?;
        column.not_null = *not_null || column.identity().is_some();
        if column.identity().is_some() && column.data_type != DataType::Integer {
            bail!(InvalidStatement, "identity column \"{}\" must be an INTEGER", column.name);
        }
        let default = self.binder().default(&column)?;
        let is_constant = matches!(column.source, None | Some(ValueSource::Default(_)))
            && !varies_beyond(&default, Volatility::Stable);
        draft.needs_verifying |= column.source.is_some() && column.max_length.is_some();
        if draft.old.is_none() || !is_constant {
            return draft.push_column(column, Origin::Fresh(default)).map(drop);
        }
        let value = Evaluator::new([&default]).evaluate(&self.run.context(), &ONE_ROW)?.columns[0].value(0);
        draft.needs_verifying |= column.not_null && value.is_null();
        draft.push_constant(column, value).map(drop)
    }

    fn value_source(&mut self, table: &Table, value: &ColumnValue) -> Result<ValueSource> {
        Ok(match value {
            ColumnValue::Default(default) => ValueSource::Default(default.text.clone()),
            ColumnValue::Generated(expression) => ValueSource::Generated(stored_text(table, &expression.text)?),
            ColumnValue::Identity { increment: 0, .. } => bail!(InvalidStatement, "an identity cannot INCREMENT BY 0"),
            &ColumnValue::Identity { always, start, increment } => {
                let number = self.run.reader().counter(IDENTITIES).unwrap_or(0).wrapping_add(1);
                self.run.transaction.set_counter(IDENTITIES, Some(number));
                let start = start.unwrap_or(increment.signum());
                ValueSource::Identity(Identity { always, start, increment, counter: format!("identity:{number}") })
            }
        })
    }

    pub(super) fn alter_column(&mut self, draft: &mut Draft, name: &Ident, change: &ColumnChange) -> Result<()> {
        let position = find_column(&draft.table, name)?;
        let old = Arc::new(draft.table.clone());
        let column = &mut draft.table.columns[position];
        let refuse = |reason: &str| Err(at(name, error!(InvalidStatement, "column \"{}\" {reason}", name.value)));
        match change {
            ColumnChange::SetDefault(_) if column.generated().is_some() => return refuse("is generated"),
            ColumnChange::SetDefault(default) => {
                column.source = default.as_ref().map(|default| ValueSource::Default(default.text.clone()));
            }
            ColumnChange::SetNotNull(false) if must_be_set(&old, position) => {
                return refuse("cannot be NULL: it is an identity, or part of a primary key or a period");
            }
            ColumnChange::SetNotNull(not_null) => (column.not_null, draft.needs_verifying) = (*not_null, *not_null),
            ColumnChange::SetType { .. } if period_holding(&old, position).is_some() => {
                return refuse("belongs to a period: drop the period first");
            }
            ColumnChange::SetType { column_type, .. }
                if column.identity().is_some() && column_type.data_type != DataType::Integer =>
            {
                return refuse("is an identity, and must be an INTEGER");
            }
            ColumnChange::SetType { using: Some(_), .. } if column.generated().is_some() => {
                return refuse("is generated");
            }
            ColumnChange::SetType { column_type, using } => {
                (column.data_type, column.max_length) = (storable(column_type.data_type)?, column_type.max_length);
                let text = using.as_ref().map_or_else(|| quote_name(&name.value), |using| using.text.as_str().into());
                draft.origins[position] = Origin::Converted(position, self.binder().value(&text, &old, column)?);
                draft.needs_verifying = true;
            }
            ColumnChange::Restart(next) => match column.identity() {
                Some(identity) => self.run.transaction.set_counter(&identity.counter, *next),
                None if old.row_id_column == Some(position) => {
                    self.run.transaction.set_counter(&row_id_counter(old.id), *next);
                }
                None => return refuse("is neither an identity nor an INTEGER PRIMARY KEY"),
            },
        }
        self.binder().default(column).map(drop)
    }

    pub(super) fn add_versioning(&self, draft: &mut Draft) -> Result<()> {
        if draft.table.versioning.is_some() {
            bail!(AlreadyExists, "table \"{}\" is already system-versioned", draft.table.name);
        }
        let mut add = |name: &str, version: i64| {
            draft
                .require_free_part_name(&Ident::new(name))
                .map_err(|fault| fault.within("system versioning needs its name"))?;
            let column = ColumnDef { not_null: true, hidden: true, ..ColumnDef::new(name, DataType::TimestampTz) };
            draft.push_constant(column, Value::TimestampTz(Timestamp(version)))
        };
        let (start, end) = (add("row_start", History::first_version(self.run.reader()))?, add("row_end", INFINITY)?);
        // The hidden tables are made when the draft is stored.
        draft.table.versioning =
            Some(Versioning { start, end, history: Default::default(), timeline: Default::default() });
        Ok(())
    }
}

impl Draft {
    fn push_constant(&mut self, mut column: ColumnDef, value: Value) -> Result<usize> {
        if self.old.is_some() {
            column.absent_value = encode_value(column.data_type, &value)?;
        }
        let origin = Origin::Constant(Expr::literal(value, column.data_type));
        self.push_column(column, origin)
    }

    pub fn add_period(&mut self, name: &Ident, start: &Ident, end: &Ident) -> Result<()> {
        self.require_free_part_name(name)?;
        let (start, end) = (find_column(&self.table, start)?, find_column(&self.table, end)?);
        let data_type = self.table.columns[start].data_type;
        let is_time = matches!(data_type, DataType::Date | DataType::Timestamp | DataType::TimestampTz);
        if start == end || !is_time || self.table.columns[end].data_type != data_type {
            let need = "two columns of one type: DATE, TIMESTAMP or TIMESTAMPTZ";
            return Err(at(name, error!(InvalidStatement, "period \"{}\" needs {need}", name.value)));
        }
        if (!self.table.columns[end].not_null || self.table.versioning.is_some())
            && matches!(self.origins[end], Origin::Kept(_))
        {
            // Rewriting the rows turns their NULL ends into infinity, and checks the closed versions.
            self.origins[end] = Origin::Converted(end, Expr::column(end, data_type));
        }
        (self.table.columns[start].not_null, self.table.columns[end].not_null) = (true, true);
        self.table.periods.push(PeriodDef { name: name.value.clone(), start, end });
        self.needs_verifying = true;
        Ok(())
    }

    /// Keys and indexes on the period go with it under `CASCADE`.
    pub fn drop_period(&mut self, dropped: usize) -> Result<()> {
        let PeriodDef { name, start, end } = self.table.periods.remove(dropped);
        let attribute = Attribute::Period { start, end };
        let table = &self.table;
        if table.indexes[0].attributes.contains(&attribute) {
            bail!(InvalidStatement, "\"{}\" is clustered by period \"{name}\": change CLUSTER BY first", table.name);
        }
        let keys = table.keys.iter().filter(|key| key.period == Some(dropped)).map(|key| &key.name);
        let references = table.foreign_keys.iter().filter(|key| key.period == Some(dropped)).map(|key| &key.name);
        let indexes =
            table.indexes.iter().filter(|index| index.attributes.contains(&attribute)).map(|index| &index.name);
        let dependents: Vec<_> = keys.chain(references).chain(indexes).cloned().collect();
        if let Some(dependent) = dependents.first().filter(|_| !self.cascade) {
            return Err(super::drop::depended_on(&format!("period \"{name}\""), &format!("\"{dependent}\"")));
        }
        dependents.iter().for_each(|dependent| self.remove_rule(dependent));
        let key_periods = self.table.keys.iter_mut().filter_map(|key| key.period.as_mut());
        let periods = key_periods.chain(self.table.foreign_keys.iter_mut().filter_map(|key| key.period.as_mut()));
        periods.filter(|period| **period > dropped).for_each(|period| *period -= 1);
        self.dropped_period = Some(dropped);
        self.drop_readers_of(&name)
    }

    /// Indexes and constraints on the column go with it, as in PostgreSQL.
    pub fn drop_column(&mut self, dropped: usize) -> Result<()> {
        let (table, name) = (&self.table, self.table.columns[dropped].name.clone());
        if let Some(period) = period_holding(table, dropped) {
            bail!(InvalidStatement, "column \"{name}\" belongs to period \"{}\": drop the period first", period.name);
        }
        if super::indexes::uses(&table.indexes[0], dropped) {
            bail!(InvalidStatement, "\"{}\" is clustered by \"{name}\": change CLUSTER BY first", table.name);
        }
        let keys = table.keys.iter().filter(|key| key.columns.contains(&dropped)).map(|key| &key.name);
        let references = table.foreign_keys.iter().filter(|key| key.columns.contains(&dropped)).map(|key| &key.name);
        let indexes =
            table.indexes.iter().filter(|index| super::indexes::uses(index, dropped)).map(|index| &index.name);
        let dependents: Vec<_> = keys.chain(references).chain(indexes).cloned().collect();
        dependents.iter().for_each(|dependent| self.remove_rule(dependent));
        self.table.row_id_column.take_if(|column| *column == dropped);
        self.remove_column(dropped);
        self.drop_readers_of(&name)
    }

    /// Drops the checks, index expressions and (under `CASCADE`) generated columns that read a column or a period.
    fn drop_readers_of(&mut self, name: &str) -> Result<()> {
        self.table.checks.retain(|check| !reads(&check.expression, name));
        let is_reader = |column: &ColumnDef| column.generated().is_some_and(|text| reads(text, name));
        while let Some(reader) = self.table.columns.iter().position(is_reader) {
            let column = &self.table.columns[reader];
            if !column.hidden && !self.cascade {
                return Err(super::drop::depended_on(&format!("\"{name}\""), &format!("column \"{}\"", column.name)));
            }
            self.drop_column(reader)?;
        }
        Ok(())
    }

    /// Gives a column or a period a new name in the table's own expressions.
    pub fn rename_in_expressions(&mut self, old: &str, new: &str) -> Result<()> {
        let generated = self.table.columns.iter_mut().filter_map(|column| match &mut column.source {
            Some(ValueSource::Generated(text)) => Some(text),
            _ => None,
        });
        for text in generated.chain(self.table.checks.iter_mut().map(|check| &mut check.expression)) {
            let places = names_in_expression(text)?.into_iter().filter(|(name, _)| same_name(name, old));
            *text = rename_at(text, places.map(|(_, place)| place), new);
        }
        Ok(())
    }

    pub fn drop_versioning(&mut self) -> Result<()> {
        let Versioning { start, end, .. } = bvdb_planner::write::versioning_of(&self.table)?;
        self.table.versioning = None;
        self.remove_column(start.max(end));
        self.remove_column(start.min(end));
        Ok(())
    }

    /// Generated columns are computed in one pass, so they may not read each other.
    pub fn check_columns(&self) -> Result<()> {
        if self.table.visible_columns().all(|(_, column)| column.generated().is_some()) {
            bail!(InvalidStatement, "a table needs at least one column that is not generated");
        }
        let generated =
            || self.table.visible_columns().filter_map(|(_, column)| Some((&column.name, column.generated()?)));
        for (name, text) in generated() {
            if let Some((other, _)) = generated().find(|(other, _)| reads(text, other)) {
                bail!(InvalidStatement, "generated column \"{name}\" cannot read the generated column \"{other}\"");
            }
        }
        Ok(())
    }
}

/// An expression over the table's row, as the catalog keeps it.
pub(super) fn stored_text(table: &Table, text: &str) -> Result<String> {
    without_qualifiers(text, |qualifier| same_name(qualifier, &table.name))
}

fn reads(expression: &str, name: &str) -> bool {
    names_in_expression(expression).is_ok_and(|names| names.iter().any(|(other, _)| same_name(other, name)))
}

fn period_holding(table: &Table, column: usize) -> Option<&PeriodDef> {
    table.periods.iter().find(|period| [period.start, period.end].contains(&column))
}

fn must_be_set(table: &Table, column: usize) -> bool {
    period_holding(table, column).is_some()
        || table.columns[column].identity().is_some()
        || table.primary_key().is_some_and(|key| key.columns.contains(&column))
}

/// The type of a column that holds values of `data_type`.
pub(super) fn storable(data_type: DataType) -> Result<DataType> {
    match data_type {
        DataType::Null => Ok(DataType::Text),
        DataType::Period(_) | DataType::PeriodSet(_) => {
            Err(error!(Unsupported, "a {data_type} cannot be stored in a column")
                .with_hint("store its start and end in two columns, and declare PERIOD FOR on them"))
        }
        other => Ok(other),
    }
}
