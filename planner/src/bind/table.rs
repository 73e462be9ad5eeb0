//! Stored tables, and their past under `FOR SYSTEM_TIME`.

use std::sync::Arc;

use bvdb_parser::{SystemTime, ast, depth_of, parse_expression, with_stack_for};
use bvdb_table::{ColumnDef, ColumnNumber, StoreId, Table, Versioning, View};
use bvdb_types::{DataType, Result, bail, error};

use super::from::FromItem;
use super::scope::Entry;
use super::volatile::VolatileItems;
use super::{Binder, Clause, Scope};
use crate::logical::{ColumnId, ColumnRange, Combination, Projection, Rel, TableRel, Term};
use crate::plan::{Comparison, ExprKind, JoinKind, TimelineOp};

/// The bounds of a `FOR SYSTEM_TIME`, each with the way that it becomes a version.
#[derive(Clone)]
struct TimeSpan {
    from: (Term, TimelineOp),
    to: (Term, TimelineOp),
    /// How they must compare for the span not to be empty.
    order: Option<Comparison>,
}

/// The `FOR SYSTEM_TIME` of a view, which applies to each versioned table under it that has none of its own.
pub(super) struct ViewTime {
    span: Option<TimeSpan>,
    is_used: bool,
}

fn on_timeline(versioning: Versioning, op: TimelineOp, instant: Term) -> Term {
    Term::new(ExprKind::Timeline { timeline: versioning.timeline, op }, vec![instant], DataType::TimestampTz)
}

impl Binder<'_> {
    /// The names of a table's row whose columns have the ids from `first` on.
    pub fn table_scope(&self, table: &Table, first: ColumnId) -> Result<Scope> {
        // A row stores the version of its transaction, and shows the time at which that was committed.
        let value = |position: ColumnNumber| match table.versioning {
            Some(versioning) if position == versioning.start || position == versioning.end => {
                on_timeline(versioning, TimelineOp::CommitTime, self.columns.term(first.plus(position.index())))
            }
            _ => self.columns.term(first.plus(position.index())),
        };

        let mut entries = Vec::with_capacity(table.columns.len() + table.periods.len());
        for (position, column) in table.numbered_columns() {
            // The hidden column that holds an index's expression has no name.
            if !column.hidden || column.generated().is_none() {
                entries.push(Entry { is_hidden: column.hidden, ..Entry::new(&column.name, value(position)) });
            }
        }
        for period in &table.periods {
            let term = Term::call_exact("period", vec![value(period.start), value(period.end)])?;
            entries.push(Entry { is_hidden: true, ..Entry::new(&period.name, term) });
        }
        Ok(Scope { entries })
    }

    pub fn bind_table(&mut self, table: &Arc<Table>) -> Result<FromItem> {
        let columns = self.columns.add_table(table);
        let mut scope = self.table_scope(table, columns.start)?;

        // An index on a generated column also serves a query that spells out the column's expression.
        let mut indexed_terms = Vec::new();
        for (position, column) in table.numbered_columns() {
            let mut indexed = table.indexes.iter().flat_map(|index| index.columns().chain(index.predicate));
            if self.settings.enable_indexes && column.generated().is_some() && indexed.any(|column| column == position)
            {
                indexed_terms.extend(self.term_stored_in(column, &mut scope).map(|term| (term, position)));
            }
        }
        let stored =
            TableRel { table: table.clone(), columns, conditions: Vec::new(), indexed_terms, partial_index: None };
        Ok((Rel::Table(stored), scope))
    }

    /// The term whose value a generated column holds. `None` costs only the use of the column's index.
    fn term_stored_in(&mut self, column: &ColumnDef, scope: &mut Scope) -> Option<Term> {
        let text = column.generated()?;
        let bind = |binder: &mut Self| binder.bind_expr(&parse_expression(text)?);

        // The expression is no part of a definition that is being described.
        let mentions = self.mentions.take();
        let differed = std::mem::take(&mut self.may_differ_from_format_1);
        let was_row_rule = std::mem::replace(&mut self.is_row_rule, true);
        let term = depth_of(text)
            .and_then(|depth| with_stack_for(depth, || self.in_scope(scope, Clause::plain("an index"), bind)));
        self.is_row_rule = was_row_rule;
        let may_differ = std::mem::replace(&mut self.may_differ_from_format_1, differed);
        self.mentions = mentions;

        term.ok().filter(|term| !may_differ && !bvdb_functions::needs_cast(term.data_type, column.data_type))
    }

    /// A table as a query reads it. Without a clause of its own, it takes that of the view around it.
    pub(super) fn bind_table_at(
        &mut self,
        table: &Arc<Table>,
        clause: Option<SystemTime<'_>>,
        preceding: &[&Scope],
    ) -> Result<FromItem> {
        let Some(clause) = clause else {
            return match (table.versioning, &mut self.view_time) {
                (Some(versioning), Some(time)) => {
                    time.is_used = true;
                    let span = time.span.clone();
                    self.bind_versions(table, versioning, span)
                }
                _ => self.bind_table(table),
            };
        };

        let versioning = table.versioning.ok_or_else(|| {
            error!(InvalidStatement, "table \"{}\" keeps no history", table.name)
                .with_hint(format!("start one with ALTER TABLE {} ADD SYSTEM VERSIONING", table.name))
        })?;
        self.with_system_time(clause, preceding, |binder, span| binder.bind_versions(table, versioning, span))
    }

    pub(super) fn bind_view_at(
        &mut self,
        view: &View,
        store: StoreId,
        clause: Option<SystemTime<'_>>,
        preceding: &[&Scope],
    ) -> Result<FromItem> {
        let Some(clause) = clause else {
            let bound = self.bind_view(view, store)?;
            return Ok(self.as_from_item(bound));
        };

        self.with_system_time(clause, preceding, |binder, span| {
            let around = binder.view_time.replace(ViewTime { span, is_used: false });
            let bound = binder.bind_view(view, store);
            let own = std::mem::replace(&mut binder.view_time, around);

            let bound = bound?;
            if !own.is_some_and(|time| time.is_used) {
                let name = &view.name;
                bail!(InvalidStatement, "view \"{name}\" reads the current rows of no table that keeps a history");
            }
            Ok(binder.as_from_item(bound))
        })
    }

    /// Binds the clause, and then what it applies to.
    fn with_system_time(
        &mut self,
        clause: SystemTime<'_>,
        preceding: &[&Scope],
        bind: impl FnOnce(&mut Self, Option<TimeSpan>) -> Result<FromItem>,
    ) -> Result<FromItem> {
        let mut volatile = VolatileItems::default();
        let span = self.with_lateral_scope(preceding, |binder| binder.bind_system_time(clause, &mut volatile))?;
        let (mut rel, scope) = bind(self, span)?;

        // A bound such as `clock_timestamp()` is computed once, in a row that the versions are joined to.
        if !volatile.definitions.is_empty() {
            let bounds = Rel::default().extended(volatile.definitions);
            rel = self.join_laterally(JoinKind::Inner, bounds, rel, Vec::new())?;
        }
        Ok((rel, scope))
    }

    /// `None` stands for all time.
    fn bind_system_time(&mut self, clause: SystemTime<'_>, volatile: &mut VolatileItems) -> Result<Option<TimeSpan>> {
        let mut bind = |instant: &ast::Expr, op: TimelineOp| -> Result<(Term, TimelineOp)> {
            let mut bound = self.bind_as(instant, DataType::TimestampTz, "FOR SYSTEM_TIME")?;
            volatile.add(&mut bound, &mut self.columns);
            Ok((bound, op))
        };

        Ok(Some(match clause {
            SystemTime::All => return Ok(None),
            SystemTime::AsOf(instant) => {
                let instant = bind(instant, TimelineOp::VersionAsOf)?;
                TimeSpan { from: instant.clone(), to: instant, order: None }
            }
            SystemTime::FromTo(from, to) => TimeSpan {
                from: bind(from, TimelineOp::VersionAt)?,
                to: bind(to, TimelineOp::VersionBefore)?,
                order: Some(Comparison::Less),
            },
            SystemTime::Between(from, to) => TimeSpan {
                from: bind(from, TimelineOp::VersionAt)?,
                to: bind(to, TimelineOp::VersionAt)?,
                order: Some(Comparison::LessOrEqual),
            },
        }))
    }

    /// The current rows and the closed versions together, as far as they lie in the span.
    fn bind_versions(
        &mut self,
        table: &Arc<Table>,
        versioning: Versioning,
        span: Option<TimeSpan>,
    ) -> Result<FromItem> {
        let history = self.lookup.catalog(table.id.store).and_then(|catalog| catalog.table(versioning.history));
        let history = history.ok_or_else(|| error!(Corrupt, "the history of table \"{}\" is missing", table.name))?;

        let width = table.columns.len();
        let mut branches = Vec::new();
        for part in [table, history] {
            let first = self.columns.next_id();
            let (rel, _) = self.bind_table(part)?;
            branches.push(Projection { rel, outputs: self.columns.terms(ColumnRange::new(first, width)) });
        }

        // The history stands as the columns' origin: it has the table's periods, but its keys are not unique.
        let first = self.columns.add_table(history).start;
        let rel = Rel::Combine { operation: Combination::Append, branches, columns: ColumnRange::new(first, width) };

        // A version is in the span if it starts by the span's end, and ends after its start. A reversed span has none.
        let mut conditions = Vec::new();
        if let Some(TimeSpan { from: (from, from_op), to: (to, to_op), order }) = span {
            let start = self.columns.term(first.plus(versioning.start.index()));
            let end = self.columns.term(first.plus(versioning.end.index()));
            conditions.extend(order.map(|order| Term::compare(from.clone(), order, to.clone())));
            conditions.push(Term::compare(start, Comparison::LessOrEqual, on_timeline(versioning, to_op, to)));
            conditions.push(Term::compare(end, Comparison::Greater, on_timeline(versioning, from_op, from)));
        }
        Ok((rel.filtered(conditions), self.table_scope(table, first)?))
    }
}
