//! Aggregates, and those that a tree can answer without reading its rows: `count(*)`, `min` and `max`.

use bvdb_types::Result;

use super::expr::InputRow;
use super::{Lowered, Optimizer, Required, cost};
use crate::logical::{ColumnId, Rel, TableRel, Term};
use crate::plan::{Aggregate, Expr, GroupingSet, Limit, Node, SortKey};

type Wanted<'a> = &'a (ColumnId, Aggregate<Term>);

impl Optimizer<'_> {
    pub(super) fn lower_aggregate(
        &mut self,
        input: &Rel,
        keys: &[(ColumnId, Term)],
        aggregates: &[(ColumnId, Aggregate<Term>)],
        sets: &[GroupingSet],
        required: Required<'_>,
    ) -> Result<Lowered> {
        // An aggregate that nothing reads is not computed.
        let aggregates: Vec<_> = aggregates.iter().filter(|(column, _)| required.columns.contains(column)).collect();
        let layout: Vec<_> = keys.iter().map(|(id, _)| *id).chain(aggregates.iter().map(|(id, _)| *id)).collect();
        if keys.is_empty() && matches!(aggregates[..], [(_, only)] if counts_rows(only, input)) {
            return self.lower_count(input, layout, required);
        }

        let key_terms: Vec<_> = keys.iter().map(|(_, term)| term).collect();
        let mut terms = key_terms.clone();
        terms.extend(aggregates.iter().flat_map(|(_, aggregate)| operands_of(aggregate)));
        let columns = required.with(&[]).columns_and(terms.iter().copied());
        let below = required.with(&columns);

        // The aggregates run over all the rows, or over just those that hold the extremes.
        let extremes = match input {
            Rel::Table(stored) if keys.is_empty() => self.find_extremes(stored, &aggregates, below)?,
            _ => None,
        };
        let all = self.lower(input, if extremes.is_some() { below.estimated() } else { below })?;
        let extremes = extremes.map(|extremes| extremes.stopping_after(1.0, all.rows()));
        let input = all.or_cheaper(extremes);
        if !sets.is_empty() {
            return self.aggregate_sets(input, &key_terms, &aggregates, sets, layout, required);
        }

        let row = input.row(required);
        let rows = self.groups(&key_terms, input.rows(), required.needs_estimate)?;
        let per_row = cost::of_terms(terms) + if keys.is_empty() { cost::COPY } else { cost::HASH_BUILD };
        let cost = input.cost + input.rows() * per_row;

        let keys = self.exprs(key_terms, row)?;
        let aggregates =
            aggregates.iter().map(|(_, aggregate)| self.aggregate(aggregate, row)).collect::<Result<_>>()?;
        let node = Node::Aggregate { input: Box::new(input.plan), keys, aggregates, grand_totals: Vec::new() };
        Ok(self.leaf(node, layout, rows, cost))
    }

    /// Repeats each row of the input for each set, so that one aggregation makes the groups of them all.
    fn aggregate_sets(
        &mut self,
        input: Lowered,
        keys: &[&Term],
        aggregates: &[Wanted<'_>],
        sets: &[GroupingSet],
        layout: Vec<ColumnId>,
        required: Required<'_>,
    ) -> Result<Lowered> {
        let mut groups = 0.0;
        for set in sets {
            let own = keys.iter().zip(&set.constants).filter(|(_, constant)| constant.is_none());
            let own: Vec<_> = own.map(|(key, _)| *key).collect();
            groups += self.groups(&own, input.rows(), required.needs_estimate)?;
        }

        // The rows that are repeated hold the keys, and then what the aggregates read.
        let operands =
            required.with(&[]).columns_and(aggregates.iter().flat_map(|(_, aggregate)| operands_of(aggregate)));
        let passed = self.columns.terms(operands.iter().copied());
        let outputs: Vec<_> = keys.iter().copied().chain(&passed).collect();
        let (plan, cost) = self.project(input, &outputs, required)?;
        let rows = plan.estimated_rows * sets.len() as f64;
        let repeated = Lowered { plan, layout: [vec![ColumnId::NONE; keys.len()], operands].concat(), cost }.wrapped(
            rows,
            rows * cost::HASH_BUILD,
            |input| Node::Expand { input, sets: sets.to_vec() },
        );

        let row = repeated.row(required);
        let keys = keys.iter().enumerate().map(|(position, key)| Expr::column(position, key.data_type)).collect();
        let aggregates =
            aggregates.iter().map(|(_, aggregate)| self.aggregate(aggregate, row)).collect::<Result<_>>()?;
        let grand_totals = sets.iter().filter_map(GroupingSet::grand_total).collect();
        let node = Node::Aggregate { input: Box::new(repeated.plan), keys, aggregates, grand_totals };
        Ok(self.leaf(node, layout, groups, repeated.cost))
    }

    fn aggregate(&mut self, aggregate: &Aggregate<Term>, row: InputRow<'_>) -> Result<Aggregate> {
        Ok(Aggregate {
            function: aggregate.function.clone(),
            arguments: self.exprs(&aggregate.arguments, row)?,
            distinct: aggregate.distinct,
            filter: self.optional_expr(aggregate.filter.as_ref(), row)?,
            order_by: self.sort_keys(&aggregate.order_by, row)?,
            data_type: aggregate.data_type,
        })
    }

    /// A bare scan is counted from the entry counts of its tree, without reading rows.
    fn lower_count(&mut self, input: &Rel, layout: Vec<ColumnId>, required: Required<'_>) -> Result<Lowered> {
        let Lowered { plan, cost, .. } = self.lower(input, required.with(&[]))?;
        let node = match plan.node {
            Node::Scan(scan) if self.settings.enable_indexes => Node::Count(scan),
            _ => {
                let function = bvdb_functions::resolve_aggregate("count", &[])?;
                let count = Aggregate {
                    data_type: function.returns,
                    function,
                    arguments: Vec::new(),
                    distinct: false,
                    filter: None,
                    order_by: Vec::new(),
                };
                Node::Aggregate {
                    input: Box::new(plan),
                    keys: Vec::new(),
                    aggregates: vec![count],
                    grand_totals: Vec::new(),
                }
            }
        };
        Ok(self.leaf(node, layout, 1.0, cost))
    }

    /// If every aggregate is a `min` or `max` that an index is in order for: just the rows that hold their results.
    /// The cost is that of reading the indexes to the end.
    fn find_extremes(
        &mut self,
        stored: &TableRel,
        aggregates: &[Wanted<'_>],
        required: Required<'_>,
    ) -> Result<Option<Lowered>> {
        let is_extreme = |(_, call): &Wanted<'_>| matches!(call.function.name, "min" | "max") && call.filter.is_none();
        if aggregates.is_empty() || !aggregates.iter().all(is_extreme) {
            return Ok(None);
        }

        let mut plans = Vec::new();
        let mut cost = 0.0;
        for (_, aggregate) in aggregates {
            // `max(x)` is in the row of `WHERE x IS NOT NULL ORDER BY x DESC LIMIT 1`.
            let value = &aggregate.arguments[0];
            let descending = aggregate.function.name == "max";
            let mut present = stored.clone();
            present.conditions.push(value.clone().null_test().negated());
            let key = SortKey { expr: value.clone(), descending, nulls_first: descending };
            let Some(found) = self.search_in_order(&present, &[key], Some(&Limit::first_row()), required)? else {
                return Ok(None);
            };

            let found = self.keep_required(found.lowered, required)?;
            plans.push(found.plan);
            cost += found.cost;
        }

        let rows = plans.len() as f64;
        let node = if plans.len() == 1 { plans.remove(0).node } else { Node::Append(plans) };
        Ok(Some(self.leaf(node, required.columns.to_vec(), rows, cost)))
    }
}

fn operands_of(aggregate: &Aggregate<Term>) -> impl Iterator<Item = &Term> {
    let Aggregate { arguments, filter, order_by, .. } = aggregate;
    arguments.iter().chain(filter).chain(order_by.iter().map(|key| &key.expr))
}

/// Whether the aggregate is `count(*)`, or the count of something that is never NULL.
fn counts_rows(aggregate: &Aggregate<Term>, input: &Rel) -> bool {
    let is_never_null = |term: &Term| match (term.as_column(), input) {
        (Some(column), Rel::Table(stored)) => stored.table.columns[stored.position_of(column)].not_null,
        _ => term.as_literal().is_some_and(|value| !value.is_null()),
    };
    let is_plain = !aggregate.distinct && aggregate.filter.is_none();
    aggregate.function.name == "count" && is_plain && aggregate.arguments.iter().all(is_never_null)
}
