//! `ALTER COLUMN ... TYPE`.
//!
//! All such actions of one statement are carried out together, in one rewrite, so that each `USING` reads the old row.
//! As in PostgreSQL, the statement's other actions are arranged around that rewrite. What they drop goes before it, since
//! it may not suit the new types, unless a `USING` reads it. The rules that they add come after, and bind the new values.

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::{AlterAction, ColumnChange, ColumnType, TableElement, TablePart, quote_name, words_in};
use bvdb_planner::plan::Expr;
use bvdb_planner::write::find_column;
use bvdb_table::{Table, ValueSource, same_name};
use bvdb_types::{DataType, Result, Value, error};

use super::columns::{period_holding, storable};
use super::indexes::require_condition;
use super::pending::{Origin, PendingDefinition};
use super::{Editor, at};

#[derive(Clone, Copy)]
pub(super) struct Retyping<'s> {
    column: &'s Ident,
    to: ColumnType,
    using: Option<&'s str>,
}

impl<'s> Retyping<'s> {
    fn of(action: &'s AlterAction) -> Option<Self> {
        let AlterAction::AlterColumn { column, change: ColumnChange::SetType { column_type, using } } = action else {
            return None;
        };
        Some(Self { column, to: *column_type, using: using.as_ref().map(|using| using.text.as_str()) })
    }

    /// Whether it changes the column, or may read it.
    fn needs(&self, column: &Ident) -> bool {
        let words = self.using.and_then(|using| words_in(using).ok()).unwrap_or_default();
        same_name(&self.column.value, &column.value) || words.iter().any(|word| same_name(word, &column.value))
    }
}

/// The actions of a statement, arranged around one rewrite.
#[derive(Default)]
pub(super) struct Schedule<'s> {
    pub before: Vec<&'s AlterAction>,
    pub retypings: Vec<Retyping<'s>>,
    pub after: Vec<&'s AlterAction>,
}

/// Whether an action that is written ahead of these changes of type must come after them.
fn waits_for(action: &AlterAction, retypings: &[Retyping<'_>]) -> bool {
    match action {
        AlterAction::Drop { part: TablePart::Column, name, .. } => retypings.iter().any(|change| change.needs(name)),
        AlterAction::Add { elements, .. } => matches!(elements.first(), Some(TableElement::Constraint { .. })),
        AlterAction::AlterColumn { change, .. } => matches!(change, ColumnChange::SetNotNull(true)),
        _ => false,
    }
}

/// Whether the action only takes something away, which may stand in the way of a new type.
fn makes_way(action: &AlterAction, retypings: &[Retyping<'_>]) -> bool {
    match action {
        AlterAction::Drop { .. } => !waits_for(action, retypings),
        AlterAction::SetVersioning(is_versioned) => !is_versioned,
        AlterAction::AlterColumn { change, .. } => {
            matches!(change, ColumnChange::SetDefault(None) | ColumnChange::SetNotNull(false))
        }
        _ => false,
    }
}

impl PendingDefinition {
    /// `None` if the first of the actions is to be carried out by itself.
    pub fn schedule_retypings<'s>(&self, actions: &[&'s AlterAction]) -> Option<Schedule<'s>> {
        let together = self.simultaneous_retypings(actions);
        let retypings: Vec<_> = together.iter().filter_map(|position| Retyping::of(actions[*position])).collect();
        if *together.first()? > 0 && !waits_for(actions[0], &retypings) {
            return None;
        }

        let mut schedule = Schedule { retypings, ..Schedule::default() };
        for (position, &action) in actions.iter().enumerate() {
            if together.contains(&position) {
                continue;
            }
            let must_keep_its_place = schedule.after.iter().any(|earlier| self.depends_on(action, earlier));
            if makes_way(action, &schedule.retypings) && !must_keep_its_place {
                schedule.before.push(action);
            } else {
                schedule.after.push(action);
            }
        }
        Some(schedule)
    }

    /// Whether an action that takes something away may mean something else ahead of an `earlier` one.
    fn depends_on(&self, action: &AlterAction, earlier: &AlterAction) -> bool {
        match (action, earlier) {
            (_, AlterAction::Rename { .. } | AlterAction::SetVersioning(_) | AlterAction::SetHistoryStart(_)) => true,
            (AlterAction::Drop { part, name, .. }, _) if !self.has_part(*part, name) => true,
            (AlterAction::Drop { part: TablePart::Constraint, .. }, _) => false,
            // The earlier action may use the column or the period, unless it drops another.
            (AlterAction::Drop { .. }, _) => !matches!(earlier, AlterAction::Drop { .. }),
            (AlterAction::AlterColumn { column, .. }, AlterAction::AlterColumn { column: other, .. }) => {
                same_name(&column.value, &other.value)
            }
            (AlterAction::AlterColumn { column, .. }, AlterAction::Add { elements, .. }) => {
                matches!(elements.first(), Some(TableElement::Column(added)) if same_name(&added.name.value, &column.value))
            }
            _ => false,
        }
    }

    /// The positions of the changes of type that can be carried out on the table as it is. One that is about a column
    /// which an action before it adds or renames has to wait for that action.
    fn simultaneous_retypings(&self, actions: &[&AlterAction]) -> Vec<usize> {
        let mut positions = Vec::new();
        let mut unsettled: Vec<&Ident> = Vec::new();
        for (position, action) in actions.iter().enumerate() {
            if let Some(Retyping { column, using, .. }) = Retyping::of(action) {
                let is_unsettled = unsettled.iter().any(|name| same_name(&name.value, &column.value));
                let reads_this_row = using.is_none_or(|using| self.names_read_by(using).is_ok());
                if position == 0 || (!is_unsettled && reads_this_row) {
                    positions.push(position);
                }
                unsettled.push(column);
            }
            match action {
                AlterAction::Rename { .. } | AlterAction::RenameTable(_) => break,
                AlterAction::Drop { part: TablePart::Column, name, .. } => unsettled.push(name),
                AlterAction::Add { elements, .. } => {
                    if let Some(TableElement::Column(column)) = elements.first() {
                        unsettled.push(&column.name);
                    }
                }
                _ => {}
            }
        }
        positions
    }
}

impl Editor<'_> {
    pub(super) fn retype(&self, pending: &mut PendingDefinition, changes: &[Retyping<'_>]) -> Result<()> {
        let old = Arc::new(pending.table.clone());
        for change in changes {
            self.retype_column(pending, &old, *change)?;
        }
        pending.keep_types_of_constants(&old)?;
        pending.needs_verifying = true;
        self.retype_index_expressions(pending)
    }

    fn retype_column(&self, pending: &mut PendingDefinition, old: &Arc<Table>, change: Retyping<'_>) -> Result<()> {
        let Retyping { column: name, to, using } = change;
        let position = find_column(old, name)?;
        let mut column = old.columns[position].clone();

        let refuse = |reason: &str| Err(at(name, error!(InvalidStatement, "column \"{}\" {reason}", name.value)));
        if period_holding(old, position).is_some() {
            return refuse("belongs to a period: drop the period first");
        }
        if column.identity().is_some() && to.data_type != DataType::Integer {
            return refuse("is an identity, and must be an INTEGER");
        }
        if using.is_some() && column.generated().is_some() {
            return refuse("is generated");
        }

        let typed_default = pending.typed_default(&column)?;
        let keeps_form = column.data_type.unconstrained() == to.data_type.unconstrained();
        column.data_type = storable(to.data_type)?;
        column.modifier = to.modifier;
        let value = using.map_or_else(|| quote_name(&name.value), Into::into);
        pending.origins[position.index()] = Origin::Converted(position, self.binder().value(&value, old, &column)?);

        // The default keeps its value if that converts. If not, its text is read as the new type.
        if !keeps_form && let Some(typed) = typed_default {
            let as_written = column.source.replace(ValueSource::Default(typed));
            if self.binder().default(&column).is_err() {
                column.source = as_written;
            }
        }
        self.binder().default(&column)?;

        let has_default = matches!(column.source, Some(ValueSource::Default(_)));
        pending.table.columns[position] = column;
        if has_default { pending.resolve_source(position) } else { Ok(()) }
    }

    /// The hidden column of an index has the type of its expression, which follows those of the columns that it reads.
    fn retype_index_expressions(&self, pending: &mut PendingDefinition) -> Result<()> {
        let table = Arc::new(pending.table.clone());
        for (position, column) in table.numbered_columns() {
            if column.hidden
                && let Some(text) = column.generated()
            {
                let data_type = storable(self.binder().index_expression(text, &table)?.data_type)?;
                pending.table.columns[position].data_type = data_type;
                pending.origins[position.index()] = Origin::PerRow(Expr::literal(Value::Null, data_type));
            }
        }

        let mut predicates = table.indexes.iter().filter_map(|index| index.predicate);
        predicates.try_for_each(|predicate| require_condition(&pending.table.columns[predicate]))
    }
}
