//! Adding, changing and dropping columns, periods and system versioning.

use bvdb_functions::Volatility;
use bvdb_parser::ast::Ident;
use bvdb_parser::{ColumnChange, ColumnDefinition, ColumnValue};
use bvdb_planner::plan::Expr;
use bvdb_planner::write::{find_column, varies_beyond};
use bvdb_table::{
    Attribute, ColumnDef, ColumnNumber, Identity, IndexNumber, PeriodDef, Table, ValueSource, Versioning, encode_value,
    same_name,
};
use bvdb_types::modifier::{self, Excess};
use bvdb_types::time::INFINITY;
use bvdb_types::{Column, DataType, Result, Timestamp, Value, bail, error};

use super::pending::{Origin, PendingDefinition};
use super::{Editor, at};
use crate::Evaluator;
use crate::write::{History, ONE_ROW, row_id_counter};

/// Numbers the counters of identity columns.
const IDENTITIES: &str = "identities";

impl Editor<'_> {
    pub(super) fn add_column(&mut self, pending: &mut PendingDefinition, definition: &ColumnDefinition) -> Result<()> {
        let ColumnDefinition { name, column_type, not_null, value } = definition;
        pending.require_free_part_name(name)?;

        let mut column = ColumnDef::new(&name.value, storable(column_type.data_type)?);
        column.modifier = column_type.modifier;
        if let Some(value) = value {
            column.source = Some(self.value_source(pending, value, column.data_type)?);
        }
        column.not_null = *not_null || column.identity().is_some();
        if column.identity().is_some() && column.data_type != DataType::Integer {
            bail!(InvalidStatement, "identity column \"{}\" must be an INTEGER", column.name);
        }

        // A value that is the same for all existing rows goes into the catalog, which spares a rewrite.
        let default = self.binder().default(&column)?;
        let is_constant = matches!(column.source, None | Some(ValueSource::Default(_)))
            && !varies_beyond(&default, Volatility::Stable);
        if pending.old.is_none() || !is_constant {
            return pending.push_column(column, Origin::PerRow(default)).map(drop);
        }
        let value = Evaluator::new([&default]).evaluate(&self.run.context(), &ONE_ROW)?.columns[0].value(0);

        // A value that does not keep to the modifier must meet the rules for rows, which adjust or refuse it.
        if let Some(modifier) = column.modifier {
            let mut fitted = Column::of(column.data_type, &value)?;
            modifier::apply(&mut fitted, modifier, Excess::Cut)?;
            if fitted.value(0) != value {
                return pending.push_column(column, Origin::PerRow(default)).map(drop);
            }
        }

        pending.needs_verifying |= column.not_null && value.is_null();
        pending.push_constant(column, value).map(drop)
    }

    fn value_source(
        &mut self,
        pending: &PendingDefinition,
        value: &ColumnValue,
        data_type: DataType,
    ) -> Result<ValueSource> {
        Ok(match value {
            ColumnValue::Default(default) => ValueSource::Default(pending.resolved(&default.text, Some(data_type))?),
            // It may read columns that are yet to be added, and is resolved after them.
            ColumnValue::Generated(expression) => ValueSource::Generated(expression.text.clone()),
            ColumnValue::Identity { increment: 0, .. } => bail!(InvalidStatement, "an identity cannot INCREMENT BY 0"),
            &ColumnValue::Identity { always, start, increment } => {
                let number = self.run.reader().counter(IDENTITIES).unwrap_or(0).wrapping_add(1);
                self.run.transaction.set_counter(IDENTITIES, Some(number));
                let start = start.unwrap_or(increment.signum());
                let counter = format!("identity:{number}");
                self.run.environment.sequences().forget_given(self.store_id(), &counter);
                ValueSource::Identity(Identity { always, start, increment, counter })
            }
        })
    }

    pub(super) fn alter_column(
        &mut self,
        pending: &mut PendingDefinition,
        name: &Ident,
        change: &ColumnChange,
    ) -> Result<()> {
        let position = find_column(&pending.table, name)?;
        let old = pending.table.clone();
        let column = &mut pending.table.columns[position];
        let refuse = |reason: &str| Err(at(name, error!(InvalidStatement, "column \"{}\" {reason}", name.value)));

        match change {
            ColumnChange::SetDefault(_) if column.generated().is_some() => return refuse("is generated"),
            ColumnChange::SetDefault(default) => {
                column.source = default.as_ref().map(|default| ValueSource::Default(default.text.clone()));
                pending.resolve_source(position)?;
            }
            ColumnChange::SetNotNull(false) if must_be_set(&old, position) => {
                return refuse("cannot be NULL: it is an identity, or part of a primary key or a period");
            }
            ColumnChange::SetNotNull(not_null) => {
                column.not_null = *not_null;
                pending.needs_verifying = *not_null;
            }
            ColumnChange::AddIdentity { .. } if column.source.is_some() => {
                return refuse("already has a default, an identity or a generation rule");
            }
            ColumnChange::AddIdentity { .. } if column.data_type != DataType::Integer || !column.not_null => {
                return refuse("must be an INTEGER and NOT NULL to become an identity");
            }
            ColumnChange::AddIdentity { identity, .. } => {
                let source = self.value_source(pending, identity, DataType::Integer)?;
                pending.table.columns[position].source = Some(source);
            }
            ColumnChange::SetType { .. } => bail!(Internal, "a change of type was not scheduled"),
            ColumnChange::Restart(next) => match column.identity() {
                Some(identity) => self.run.transaction.set_counter(&identity.counter, *next),
                None if old.row_id_column == Some(position) => {
                    self.run.transaction.set_counter(&row_id_counter(old.id), *next);
                }
                None => return refuse("is neither an identity nor an INTEGER PRIMARY KEY"),
            },
        }

        // Binding the default proves that it suits the column.
        self.binder().default(&pending.table.columns[position]).map(drop)
    }

    pub(super) fn add_versioning(&self, pending: &mut PendingDefinition) -> Result<()> {
        if pending.table.versioning.is_some() {
            bail!(AlreadyExists, "table \"{}\" is already system-versioned", pending.table.name);
        }

        let mut add = |name: &str, version: i64| {
            pending
                .require_free_part_name(&Ident::new(name))
                .map_err(|fault| fault.within("system versioning needs its name"))?;
            let column = ColumnDef { not_null: true, hidden: true, ..ColumnDef::new(name, DataType::TimestampTz) };
            pending.push_constant(column, Value::TimestampTz(Timestamp(version)))
        };
        let start = add("row_start", History::first_version(self.run.reader()))?;
        let end = add("row_end", INFINITY)?;

        // The hidden tables are made when the pending definition is stored.
        pending.table.versioning =
            Some(Versioning { start, end, history: Default::default(), timeline: Default::default() });
        Ok(())
    }
}

impl PendingDefinition {
    /// Adds a column that the existing rows do not store, and for which they all show `value`.
    fn push_constant(&mut self, mut column: ColumnDef, value: Value) -> Result<ColumnNumber> {
        if self.old.is_some() {
            column.absent_value = encode_value(column.data_type, &value)?;
        }
        let origin = Origin::Constant(Expr::literal(value, column.data_type));
        self.push_column(column, origin)
    }

    pub fn add_period(&mut self, name: &Ident, start: &Ident, end: &Ident) -> Result<()> {
        self.require_free_part_name(name)?;
        let start = find_column(&self.table, start)?;
        let end = find_column(&self.table, end)?;

        let data_type = self.table.columns[start].data_type;
        let is_time = matches!(data_type, DataType::Date | DataType::Timestamp | DataType::TimestampTz);
        if start == end || !is_time || self.table.columns[end].data_type != data_type {
            let need = "two columns of one type: DATE, TIMESTAMP or TIMESTAMPTZ";
            return Err(at(name, error!(InvalidStatement, "period \"{}\" needs {need}", name.value)));
        }

        if (!self.table.columns[end].not_null || self.table.versioning.is_some())
            && matches!(self.origins[end.index()], Origin::Kept(_))
        {
            // Rewriting the rows turns their NULL ends into infinity, and checks the closed versions.
            self.origins[end.index()] = Origin::Converted(end, Expr::column(end.index(), data_type));
        }

        self.table.columns[start].not_null = true;
        self.table.columns[end].not_null = true;
        self.table.periods.push(PeriodDef { name: name.value.clone(), start, end });
        self.needs_verifying = true;
        Ok(())
    }

    /// Keys and indexes on the period go with it under `CASCADE`.
    pub fn drop_period(&mut self, dropped: usize) -> Result<()> {
        self.drop_readers_of(&self.table.periods[dropped].name.clone())?;

        let PeriodDef { name, start, end } = self.table.periods.remove(dropped);
        let attribute = Attribute::Period { start, end };
        let table = &self.table;
        if table.indexes[IndexNumber::ROWS].attributes.contains(&attribute) {
            bail!(InvalidStatement, "\"{}\" is clustered by period \"{name}\": change CLUSTER BY first", table.name);
        }

        let keys = table.keys.iter().filter(|key| key.period == Some(dropped)).map(|key| &key.name);
        let references = table.foreign_keys.iter().filter(|key| key.period == Some(dropped)).map(|key| &key.name);
        let indexes =
            table.indexes.iter().filter(|index| index.attributes.contains(&attribute)).map(|index| &index.name);
        let dependents: Vec<_> = keys.chain(references).chain(indexes).cloned().collect();
        if !self.cascade
            && let Some(dependent) = dependents.first()
        {
            return Err(super::drop::depended_on(&format!("period \"{name}\""), &format!("\"{dependent}\"")));
        }
        for dependent in &dependents {
            self.remove_rule(dependent);
        }

        // Keys know their periods by position, and the later periods have moved up.
        let of_keys = self.table.keys.iter_mut().filter_map(|key| key.period.as_mut());
        let of_foreign_keys = self.table.foreign_keys.iter_mut().filter_map(|key| key.period.as_mut());
        for period in of_keys.chain(of_foreign_keys) {
            if *period > dropped {
                *period -= 1;
            }
        }
        self.dropped_period = Some(dropped);

        // Only the period turned the NULLs of a generated end into infinity, so that is computed again.
        if self.table.columns[end].generated().is_some() && period_holding(&self.table, end).is_none() {
            self.table.columns[end].not_null = must_be_set(&self.table, end);
            self.origins[end.index()] =
                Origin::Converted(end, Expr::column(end.index(), self.table.columns[end].data_type));
            self.needs_verifying = true;
        }
        Ok(())
    }

    /// Indexes and constraints on the column go with it, as in PostgreSQL.
    pub fn drop_column(&mut self, dropped: ColumnNumber) -> Result<()> {
        let table = &self.table;
        let name = table.columns[dropped].name.clone();
        if let Some(period) = period_holding(table, dropped) {
            bail!(InvalidStatement, "column \"{name}\" belongs to period \"{}\": drop the period first", period.name);
        }
        if super::indexes::uses(&table.indexes[IndexNumber::ROWS], dropped) {
            bail!(InvalidStatement, "\"{}\" is clustered by \"{name}\": change CLUSTER BY first", table.name);
        }

        // Columns that read it may go too, and move it.
        self.drop_readers_of(&name)?;
        let table = &self.table;
        let dropped = table.column_named(&name).unwrap_or(dropped);

        let keys = table.keys.iter().filter(|key| key.columns.contains(&dropped)).map(|key| &key.name);
        let references = table.foreign_keys.iter().filter(|key| key.columns.contains(&dropped)).map(|key| &key.name);
        let indexes =
            table.indexes.iter().filter(|index| super::indexes::uses(index, dropped)).map(|index| &index.name);
        let dependents: Vec<_> = keys.chain(references).chain(indexes).cloned().collect();
        for dependent in &dependents {
            self.remove_rule(dependent);
        }

        if self.table.row_id_column == Some(dropped) {
            self.table.row_id_column = None;
        }
        self.remove_column(dropped);
        Ok(())
    }

    /// Drops the checks, index expressions and (under `CASCADE`) generated columns that read a column or a period.
    fn drop_readers_of(&mut self, name: &str) -> Result<()> {
        for check in (0..self.table.checks.len()).rev() {
            if self.reads(&self.table.checks[check].expression, name)? {
                self.table.checks.remove(check);
            }
        }

        while let Some(reader) = self.column_reading(name)? {
            let column = &self.table.columns[reader];
            if !column.hidden && !self.cascade {
                return Err(super::drop::depended_on(&format!("\"{name}\""), &format!("column \"{}\"", column.name)));
            }
            self.drop_column(reader)?;
        }
        Ok(())
    }

    /// The first other generated column that reads a column or a period.
    fn column_reading(&self, name: &str) -> Result<Option<ColumnNumber>> {
        for (position, column) in self.table.numbered_columns() {
            if let Some(text) = column.generated()
                && !same_name(&column.name, name)
                && self.reads(text, name)?
            {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    pub fn drop_versioning(&mut self) -> Result<()> {
        let Versioning { start, end, .. } = bvdb_planner::write::versioning_of(&self.table)?;
        self.table.versioning = None;

        // The later one goes first, so that the other keeps its position.
        self.remove_column(start.max(end));
        self.remove_column(start.min(end));
        Ok(())
    }

    /// Generated columns are computed in one pass, so they may not read each other.
    pub fn check_columns(&self) -> Result<()> {
        if self.table.visible_columns().all(|(_, column)| column.generated().is_some()) {
            bail!(InvalidStatement, "a table needs at least one column that is not generated");
        }

        let is_generated = |name: &String| {
            self.table.column_named(name).is_some_and(|column| self.table.columns[column].generated().is_some())
        };
        for (_, column) in self.table.visible_columns() {
            let Some(text) = column.generated() else { continue };
            if let Some(other) = self.names_read_by(text)?.into_iter().find(is_generated) {
                let name = &column.name;
                bail!(InvalidStatement, "generated column \"{name}\" cannot read the generated column \"{other}\"");
            }
        }
        Ok(())
    }
}

pub(super) fn period_holding(table: &Table, column: ColumnNumber) -> Option<&PeriodDef> {
    table.periods.iter().find(|period| [period.start, period.end].contains(&column))
}

fn must_be_set(table: &Table, column: ColumnNumber) -> bool {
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
