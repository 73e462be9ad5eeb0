//! Storing a pending definition: in the catalog, in the table's trees, in its history, and in the tables that refer to it.

use std::sync::Arc;

use bvdb_functions::Volatility;
use bvdb_planner::plan::Expr;
use bvdb_planner::write::{TableRules, UniqueKey, varies_beyond};
use bvdb_table::{
    Attribute, Change, ColumnDef, ColumnNumber, ForeignKey, Index, IndexNumber, Method, Table, TableId, TreeId,
    Versioning,
};
use bvdb_types::{Batch, DataType, GeometryKind, Result, Value};

use super::Editor;
use super::constraints::{check_match, has_referenced_key};
use super::drop::depended_on;
use super::pending::{Origin, PendingDefinition};
use crate::write::{
    Derived, History, Numbering, RowRules, Tables, VERSION, for_each_batch, forget_timeline, next_row_id,
    row_id_counter, table_by_id, verify_foreign_key,
};
use crate::{Context, Evaluator};

const MAX_DIMENSIONS: usize = 16;

impl Editor<'_> {
    pub(super) fn store(&mut self, mut pending: PendingDefinition) -> Result<Arc<Table>> {
        pending.drop_unused_expressions();
        pending.check_columns()?;
        pending.table.foreign_keys = pending.still_referring(&pending.table)?;
        pending.arrange_indexes();

        let mut rules = self.binder().rules(&Arc::new(pending.table.clone()))?;
        pending.waive_settled_checks(&mut rules);
        pending.keep_generated_values(&mut rules);
        pending.table.versioning = self.store_history(&pending, &rules)?;
        let Some(old) = &pending.old else {
            let id = self.run.transaction.create_table(pending.table)?;
            return table_by_id(self.run.reader(), id);
        };

        self.store_rows(&pending, old, &rules)?;
        self.store_children(&pending)?;
        self.forget_counters(old, Some(&pending.table));
        self.drop_owned_sequences(old, Some(&pending.table), pending.cascade)?;
        let table = table_by_id(self.run.reader(), old.id)?;

        // When a table becomes versioned, its rows are a first version, which the commit must stamp.
        if old.versioning.is_none()
            && self.run.reader().row_count(old.id) > 0
            && let Some(mut history) = History::of(&self.run.context(), &table)?
        {
            history.record_version(self.run.transaction);
        }

        if pending.needs_verifying {
            Tables::verify(&mut self.run, TableRules { table: Arc::clone(&table), ..rules })?;
        }
        self.verify_children(&pending)?;
        Ok(table)
    }

    /// Holds the tables that refer to this one to their foreign keys, if its keys may have new values.
    fn verify_children(&self, pending: &PendingDefinition) -> Result<()> {
        let context = self.run.context();
        for child in context.reader.catalog().visible_tables() {
            for key in child.foreign_keys.iter().filter(|key| key.parent == pending.table.id) {
                let period = key.parent_period.map(|period| &pending.table.periods[period]);
                let bounds = period.into_iter().flat_map(|period| [period.start, period.end]);
                if key.parent_columns.iter().copied().chain(bounds).any(|column| pending.has_new_values(column)) {
                    verify_foreign_key(&context, child, key)?;
                }
            }
        }
        Ok(())
    }

    fn store_rows(&mut self, pending: &PendingDefinition, old: &Table, rules: &TableRules) -> Result<()> {
        if keeps_layout(old, &pending.table, &pending.origins) {
            return self.run.transaction.alter_table(pending.table.clone(), self.run.environment.budget());
        }

        let is_new =
            |column: ColumnNumber| matches!(pending.origins[column.index()], Origin::Constant(_) | Origin::PerRow(_));
        let mut numbering = Numbering::new(&pending.table, self.run.environment, is_new);
        let mut rules = RowRules::new(rules);

        self.keep_next_row_id(old);
        self.rewrite(old, pending.table.clone(), &values(pending, false), |context, rows| {
            numbering.assign(context, rows)?;
            rules.complete(context, rows)
        })?;
        numbering.save(&mut self.run);
        Ok(())
    }

    /// A new tree does not know the ids of rows that are gone.
    fn keep_next_row_id(&mut self, table: &Table) {
        if table.row_id_column.is_some() {
            let counter = row_id_counter(table.id);
            let next = next_row_id(self.run.reader(), table.id, &counter);
            self.run.transaction.set_counter(&counter, next.or(Some(i64::MAX)));
        }
    }

    /// Puts a table with new trees in the place of `old`, and fills it with `values` of the old rows.
    fn rewrite(
        &mut self,
        old: &Table,
        new: Table,
        values: &[Expr],
        mut complete: impl FnMut(&Context<'_>, &mut Batch) -> Result<()>,
    ) -> Result<()> {
        let mut rows = crate::write::new_rows(&new);
        let new = self.create_empty(new)?;

        let context = self.run.context();
        let mut values = Evaluator::new(values);
        let mut change = Change::new(context.reader, new, context.environment.budget())?;
        for_each_batch(&context, old, |old_rows| {
            rows.clear();
            rows.append(values.evaluate(&context, old_rows)?);
            complete(&context, &mut rows)?;
            change.insert(context.reader, &rows)
        })?;

        self.run.transaction.apply(&mut change)?;
        self.run.transaction.replace_table(old.id, new)
    }

    /// Creates an empty table with this definition, to replace the one that it came from.
    pub(super) fn create_empty(&mut self, mut table: Table) -> Result<TableId> {
        for column in &mut table.columns {
            column.absent_value = None;
        }
        for index in &mut table.indexes {
            index.tree = TreeId::default();
        }
        self.run.transaction.create_table(table)
    }

    fn store_history(&mut self, pending: &PendingDefinition, rules: &TableRules) -> Result<Option<Versioning>> {
        let old_versioning = pending.old.as_ref().and_then(|old| old.versioning);
        let Some(mut versioning) = pending.table.versioning else {
            if let Some(old_versioning) = old_versioning {
                self.drop_history(old_versioning)?;
            }
            return Ok(None);
        };

        let mut history = history_of(&pending.table, versioning);
        let mut timeline = timeline_of(&pending.table);
        if old_versioning.is_none() {
            versioning.history = self.create_empty(history)?;
            versioning.timeline = self.create_empty(timeline)?;
            return Ok(Some(versioning));
        }

        let budget = self.run.environment.budget();
        let old_history = table_by_id(self.run.reader(), versioning.history)?;
        let old_timeline = table_by_id(self.run.reader(), versioning.timeline)?;

        // Only the name of the timeline can have changed.
        timeline.id = old_timeline.id;
        timeline.indexes[IndexNumber::ROWS].tree = old_timeline.indexes[IndexNumber::ROWS].tree;
        self.run.transaction.alter_table(timeline, budget)?;

        if keeps_layout(&old_history, &history, &pending.origins) {
            history.id = old_history.id;
            history.indexes[IndexNumber::ROWS].tree = old_history.indexes[IndexNumber::ROWS].tree;
            for (new, old) in history.columns.iter_mut().zip(&old_history.columns) {
                new.absent_value.clone_from(&old.absent_value);
            }
            self.run.transaction.alter_table(history, budget)?;
        } else {
            let mut derived = Derived::new(rules);
            let values = values(pending, true);
            self.rewrite(&old_history, history, &values, |context, rows| derived.fill_closed(context, rows))
                .map_err(|fault| fault.within("in the table's history"))?;
        }
        Ok(Some(versioning))
    }

    pub(super) fn drop_history(&mut self, versioning: Versioning) -> Result<()> {
        self.run.transaction.drop_table(versioning.history)?;
        forget_timeline(self.run.transaction, versioning.timeline)
    }

    /// Brings the foreign keys of other tables up to date with the pending definition.
    fn store_children(&mut self, pending: &PendingDefinition) -> Result<()> {
        for child in pending.catalog.tables.iter().filter(|child| child.id != pending.table.id) {
            let foreign_keys = pending.still_referring(child)?;
            if foreign_keys != child.foreign_keys {
                self.set_foreign_keys(child, foreign_keys)?;
            }
        }
        Ok(())
    }

    pub(super) fn set_foreign_keys(&mut self, table: &Arc<Table>, foreign_keys: Vec<ForeignKey>) -> Result<()> {
        let mut pending = self.pending_of(table);
        for old in &table.foreign_keys {
            if foreign_keys.iter().all(|new| new.name != old.name) {
                pending.remove_rule(&old.name);
            }
        }

        pending.table.foreign_keys = foreign_keys;
        pending.arrange_indexes();
        self.run.transaction.alter_table(pending.table, self.run.environment.budget())
    }

    /// Removes the counters that `old` had, and that what became of it does not.
    pub(super) fn forget_counters(&mut self, old: &Table, new: Option<&Table>) {
        let counters = |table: &Table| -> Vec<String> {
            let identities = table.columns.iter().filter_map(|column| Some(column.identity()?.counter.clone()));
            identities.chain(table.row_id_column.map(|_| row_id_counter(table.id))).collect()
        };

        let kept = new.map(counters).unwrap_or_default();
        for counter in counters(old) {
            if !kept.contains(&counter) {
                self.run.transaction.set_counter(&counter, None);
            }
        }
    }
}

impl PendingDefinition {
    /// Whether the rows that the table already has may get other values in a column that they already have.
    fn has_new_values(&self, column: ColumnNumber) -> bool {
        let is_converted = |origin: &Origin| matches!(origin, Origin::Converted(..));
        let is_generated = self.table.columns[column].generated().is_some();
        is_converted(&self.origins[column.index()]) || (is_generated && self.origins.iter().any(is_converted))
    }

    /// The rows that the table already has are held only to checks that are new, or that read new values. Any other was
    /// true when they were written, which is all that one that reads the clock or the time zone can promise.
    fn waive_settled_checks(&mut self, rules: &mut TableRules) {
        for position in 0..self.table.checks.len() {
            let check = &self.table.checks[position];
            let condition = &rules.checks[position];
            let is_new = self.old.as_ref().is_none_or(|old| old.checks.iter().all(|other| other.name != check.name));
            let reads_new_values = condition
                .any(&mut |part| part.as_column().is_some_and(|column| self.has_new_values(ColumnNumber(column))));
            let is_settled = check.is_unverified || !(is_new || reads_new_values);

            // Such a check is never proved again, so NOT VALID says no more about it.
            if varies_beyond(condition, Volatility::Immutable) {
                self.table.checks[position].is_unverified = false;
            }
            if is_settled {
                rules.waive_check(position);
            }
        }
    }

    /// A generated value is not computed again unless what it reads may have changed. That saves work, and an expression
    /// from format 1 might give another value in this session's time zone.
    fn keep_generated_values(&self, rules: &mut TableRules) {
        let is_kept = |column: ColumnNumber| {
            matches!(self.origins[column.index()], Origin::Kept(_)) && !self.has_new_values(column)
        };
        rules.generated.retain(|(column, _)| !is_kept(*column));
    }

    /// The foreign keys of `child`, which may be this table itself, once they refer to this definition.
    fn still_referring(&self, child: &Table) -> Result<Vec<ForeignKey>> {
        let mut kept = Vec::new();
        for key in &child.foreign_keys {
            if key.parent != self.table.id {
                if let Some(parent) = self.catalog.table(key.parent) {
                    check_match(child, key, parent)?;
                }
                kept.push(key.clone());
            } else if let Some(moved) = self.moved(key).filter(|moved| has_referenced_key(&self.table, moved)) {
                check_match(child, &moved, &self.table)?;
                kept.push(moved);
            } else if !self.cascade {
                let dependent = format!("foreign key \"{}\" of \"{}\"", key.name, child.name);
                return Err(depended_on(&format!("a key of \"{}\"", self.table.name), &dependent));
            }
        }
        Ok(kept)
    }

    /// The key with the new positions of what it refers to, unless some of that is gone.
    fn moved(&self, key: &ForeignKey) -> Option<ForeignKey> {
        let parent_columns =
            key.parent_columns.iter().map(|column| self.new_position(*column)).collect::<Option<_>>()?;
        let parent_period = match (key.parent_period, self.dropped_period) {
            (Some(period), Some(dropped)) if period == dropped => return None,
            (Some(period), Some(dropped)) if period > dropped => Some(period - 1),
            (period, _) => period,
        };
        Some(ForeignKey { parent_columns, parent_period, ..key.clone() })
    }
}

/// Whether the stored rows can stay as they are.
fn keeps_layout(old: &Table, new: &Table, origins: &[Origin]) -> bool {
    let stays = |(position, origin): (usize, &Origin)| match origin {
        Origin::Kept(was) => was.index() == position,
        Origin::Constant(_) => position >= old.columns.len(),
        Origin::Converted(..) | Origin::PerRow(_) => false,
    };
    origins.len() >= old.columns.len()
        && origins.iter().enumerate().all(stays)
        && old.row_id_column == new.row_id_column
        && old.indexes[IndexNumber::ROWS].attributes == new.indexes[IndexNumber::ROWS].attributes
}

/// The pending definition's columns, from a row of the old table or of its history.
fn values(pending: &PendingDefinition, is_history: bool) -> Vec<Expr> {
    let values = pending.origins.iter().zip(&pending.table.columns).map(|(origin, column)| match origin {
        Origin::Kept(was) => Expr::column(was.index(), column.data_type),
        Origin::PerRow(_) if is_history => Expr::literal(Value::Null, column.data_type),
        Origin::Converted(_, value) | Origin::Constant(value) | Origin::PerRow(value) => value.clone(),
    });
    values.collect()
}

/// The hidden table that has the commit time of each version.
fn timeline_of(table: &Table) -> Table {
    let name = format!("{}$timeline", table.name);
    let columns =
        ["version", "committed"].map(|name| ColumnDef { not_null: true, ..ColumnDef::new(name, DataType::Integer) });
    let indexes = vec![Index { name: name.clone(), ..Index::default() }];
    Table { name, columns: columns.into(), row_id_column: Some(VERSION), indexes, hidden: true, ..Table::default() }
}

/// The hidden table of closed versions. It has no constraints, since a version may be older than they are.
fn history_of(table: &Table, Versioning { start, end, .. }: Versioning) -> Table {
    let name = format!("{}$history", table.name);
    let columns = table.columns.iter().map(|column| ColumnDef {
        not_null: false,
        source: None,
        computed_if: None,
        owned_sequences: Vec::new(),
        comment: None,
        ..column.clone()
    });
    let attributes = history_attributes(table, Attribute::Period { start, end });
    let indexes = vec![Index { name: name.clone(), method: Method::FOR_BOXES, attributes, ..Index::default() }];
    Table {
        name,
        columns: columns.collect(),
        periods: table.periods.clone(),
        indexes,
        hidden: true,
        ..Table::default()
    }
}

/// The key, the cluster attributes and the valid period, as far as they fit, and then the system period.
fn history_attributes(table: &Table, system_period: Attribute) -> Vec<Attribute> {
    let mut keys = UniqueKey::all_of(table);
    keys.retain(|key| key.partial_index.is_none());
    let key = table.primary_key().and_then(|primary| keys.iter().find(|key| key.name == primary.name)).or(keys.first());
    let valid_period = table.periods.get(key.and_then(|key| key.period).unwrap_or(0));
    let wanted = key.iter().flat_map(|key| &key.columns).map(|column| Attribute::ascending(*column));
    let wanted = wanted.chain(table.indexes[IndexNumber::ROWS].attributes.iter().copied());
    let wanted = wanted.chain(valid_period.map(|period| Attribute::Period { start: period.start, end: period.end }));

    let mut attributes: Vec<Attribute> = Vec::new();
    let mut room = MAX_DIMENSIONS - dimensions(table, system_period);
    for attribute in wanted {
        let is_used = |column| attributes.iter().any(|earlier| earlier.columns().any(|used| used == column));
        let needed = dimensions(table, attribute);
        if needed <= room && !attribute.columns().any(is_used) {
            attributes.push(attribute);
            room -= needed;
        }
    }
    attributes.push(system_period);
    attributes
}

fn dimensions(table: &Table, attribute: Attribute) -> usize {
    let Attribute::Column { column, .. } = attribute else { return 2 };
    match table.columns[column].data_type {
        DataType::Geometry(admitted) | DataType::Geography(admitted) if admitted.kind == Some(GeometryKind::Point) => 2,
        DataType::Geometry(_) | DataType::Geography(_) => 4,
        _ => 1,
    }
}
