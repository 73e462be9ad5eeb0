//! The operators that have only one way to run.

use std::ops::Range;

use bvdb_types::{Result, Value, bail};

use super::expr::Row;
use super::{Demand, Lowered, Optimizer, cost};
use crate::logical::{ColumnId, Combination, Projection, Rel, Term, Window, definition_of};
use crate::plan::{Frame, FrameBound, Limit, Node, SetOperator, WindowCall};

// Guesses for what nothing tells in advance.
const GENERATED_ROWS: f64 = 1_000.0;
const WORKING_ROWS: f64 = 10.0;
const RECURSION_ROUNDS: f64 = 100.0;
const ROWS_UNDER_A_LIMIT: f64 = 20.0;

/// How many rows of its input a limit is expected to take.
pub fn rows_taken(limit: &Limit<Term>) -> f64 {
    let number = |term: &Term| match term.as_literal() {
        Some(Value::Integer(number)) => (*number).max(0) as f64,
        Some(_) => cost::MOST_ROWS,
        None => ROWS_UNDER_A_LIMIT,
    };
    limit.count.as_ref().map_or(cost::MOST_ROWS, number) + limit.offset.as_ref().map_or(0.0, number)
}

/// For each of the `wanted` columns, its definition if it has one.
pub fn defined_or_passed<'t>(definitions: &'t [(ColumnId, Term)], wanted: &'t [Term]) -> Vec<&'t Term> {
    wanted.iter().map(|term| term.as_column().and_then(|id| definition_of(definitions, id)).unwrap_or(term)).collect()
}

fn generated_rows(arguments: &[Term]) -> f64 {
    let number = |position: usize| match arguments.get(position).map(Term::as_literal) {
        None => Some(1.0),
        Some(Some(Value::Integer(number))) => Some(*number as f64),
        Some(_) => None,
    };
    match (number(0), number(1), number(2)) {
        (Some(start), Some(stop), Some(step)) if step != 0.0 => ((stop - start) / step + 1.0).max(1.0),
        _ => GENERATED_ROWS,
    }
}

impl Optimizer<'_> {
    pub(super) fn lower_source(&mut self, rel: &Rel, demand: Demand<'_>) -> Result<Lowered> {
        let wanted = demand.columns.to_vec();
        let (node, layout, rows, cost_per_row) = match rel {
            Rel::Empty { .. } => (Node::Values(Vec::new()), wanted, 0.0, 0.0),
            Rel::Values { rows, columns } => {
                let lower =
                    |row: &Vec<Term>| self.exprs(wanted.iter().map(|id| &row[id - columns.start]), Row::none(demand));
                (Node::Values(rows.iter().map(lower).collect::<Result<_>>()?), wanted, rows.len() as f64, cost::COPY)
            }
            Rel::Generate { function, arguments, columns } => {
                let node =
                    Node::Generate { function: function.clone(), arguments: self.exprs(arguments, Row::none(demand))? };
                (node, columns.clone().collect(), generated_rows(arguments), cost::COPY)
            }
            Rel::File { source, columns } => {
                let node = Node::File {
                    source: source.clone(),
                    columns: wanted.iter().map(|id| id - columns.start).collect(),
                };
                (node, wanted, source.estimated_rows() as f64, cost::PARSE)
            }
            Rel::IndexRegions { table, index, columns } => (
                Node::IndexRegions { table: *table, index: *index },
                columns.clone().collect(),
                WORKING_ROWS,
                cost::PARSE,
            ),
            Rel::IndexStatistics { columns } => {
                (Node::IndexStatistics, columns.clone().collect(), WORKING_ROWS, cost::PARSE)
            }
            Rel::WorkingTable { id, columns } => {
                (Node::WorkingTable { id: *id }, columns.clone().collect(), WORKING_ROWS, cost::COPY)
            }
            _ => bail!(Internal, "an operator with inputs was planned as a source of rows"),
        };
        Ok(self.leaf(node, layout, rows, rows * cost_per_row))
    }

    pub(super) fn lower_named(
        &mut self,
        id: usize,
        arguments: &[Term],
        columns: &Range<ColumnId>,
        demand: Demand<'_>,
    ) -> Result<Lowered> {
        let (shared, cost) = match self.memory.named.get(&id) {
            Some(known) => known.clone(),
            None => {
                let query = self.rewriter().rewrite(self.named[id].query.clone());
                let slots = self.named[id].slots.clone();
                let openings = if slots.is_empty() { 1.0 } else { demand.openings.max(2.0) };
                let (plan, cost) =
                    self.lower_projection(&query, Demand { openings, ..Demand::once(&[]).compared() })?;
                let planned = (self.share(plan, slots), cost / self.named[id].references as f64);
                self.memory.named.insert(id, planned.clone());
                planned
            }
        };
        let rows = shared.plan.estimated_rows;
        let node = Node::Shared { shared, arguments: self.exprs(arguments, Row::none(demand))? };
        Ok(self.leaf(node, columns.clone().collect(), rows, cost / demand.openings + rows * cost::COPY))
    }

    pub(super) fn lower_filter(&mut self, input: &Rel, conditions: &[Term], demand: Demand<'_>) -> Result<Lowered> {
        let columns = demand.and_those_of(conditions);
        let conditions: Vec<_> = conditions.iter().collect();
        let rows = self.lower(input, demand.with(&columns))?;
        let may_index = self.may_build(demand) && !input.is_correlated() && !input.is_volatile();
        let indexed = if may_index { self.search_temporary(&rows, &conditions, demand)? } else { None };
        Ok(self.filter(rows, &conditions, demand)?.or_cheaper(indexed.map(|search| search.spread_over(demand))))
    }

    pub(super) fn lower_extend(
        &mut self,
        input: &Rel,
        definitions: &[(ColumnId, Term)],
        demand: Demand<'_>,
    ) -> Result<Lowered> {
        if demand.columns.iter().all(|column| definition_of(definitions, *column).is_none()) {
            return self.lower(input, demand);
        }
        let passed = self.columns.terms(demand.columns.iter().copied());
        let outputs = defined_or_passed(definitions, &passed);
        let (plan, cost) = self.lower_outputs(input, &outputs, demand)?;
        Ok(Lowered { plan, layout: demand.columns.to_vec(), cost })
    }

    pub(super) fn lower_limit(&mut self, input: &Rel, limit: &Limit<Term>, demand: Demand<'_>) -> Result<Lowered> {
        match input {
            Rel::Sort { input, keys } if limit.count.is_some() => self.lower_sorted(input, keys, Some(limit), demand),
            _ => {
                let input = self.lower(input, self.stopping_early(input, demand))?;
                self.limited(input, limit, demand)
            }
        }
    }

    pub(super) fn limited(&mut self, input: Lowered, limit: &Limit<Term>, demand: Demand<'_>) -> Result<Lowered> {
        let (rows, limit) = (input.rows().min(rows_taken(limit)), self.limit(limit, demand)?);
        Ok(input.under(rows, 0.0, |input| Node::Limit { input, limit }))
    }

    pub(super) fn lower_distinct(&mut self, input: &Rel, keys: &[Term], demand: Demand<'_>) -> Result<Lowered> {
        let columns = demand.and_those_of(keys);
        let input = self.lower(input, demand.with(&columns))?;
        self.deduplicated(input, &keys.iter().collect::<Vec<_>>(), demand)
    }

    pub(super) fn deduplicated(&mut self, input: Lowered, keys: &[&Term], demand: Demand<'_>) -> Result<Lowered> {
        let (rows, cost) = (self.groups(keys, input.rows(), demand.is_compared)?, input.rows() * cost::HASH_BUILD);
        let keys = self.exprs(keys.iter().copied(), input.row(demand))?;
        Ok(input.under(rows, cost, |input| Node::Distinct { input, keys }))
    }

    pub(super) fn lower_window(&mut self, input: &Rel, window: &Window, demand: Demand<'_>) -> Result<Lowered> {
        let is_result = |column: &ColumnId| window.calls.iter().any(|(id, _)| id == column);
        if !demand.columns.iter().any(is_result) {
            return self.lower(input, demand);
        }
        let mut columns: Vec<_> = demand.columns.iter().copied().filter(|column| !is_result(column)).collect();
        window.for_each_term(&mut |term| term.add_columns_to(&mut columns));
        let input = self.lower(input, demand.with(&columns))?;
        let row = input.row(demand);
        let (partition_by, order_by) = (self.exprs(&window.partition_by, row)?, self.sort_keys(&window.order_by, row)?);
        let calls = window.calls.iter().map(|(_, call)| self.window_call(call, row)).collect::<Result<_>>()?;
        let (rows, mut layout) = (input.rows(), input.layout);
        layout.extend(window.calls.iter().map(|(id, _)| id));
        let node = Node::Window { input: Box::new(input.plan), partition_by, order_by, calls };
        Ok(self.leaf(node, layout, rows, input.cost + cost::of_sorting(rows, rows)))
    }

    fn window_call(&mut self, call: &WindowCall<Term>, row: Row<'_>) -> Result<WindowCall> {
        let mut bound = |bound: &FrameBound<Term>| -> Result<_> {
            Ok(match bound {
                FrameBound::Unbounded => FrameBound::Unbounded,
                FrameBound::CurrentRow => FrameBound::CurrentRow,
                FrameBound::Preceding(offset) => FrameBound::Preceding(self.expr(offset, row)?),
                FrameBound::Following(offset) => FrameBound::Following(self.expr(offset, row)?),
            })
        };
        Ok(WindowCall {
            frame: Frame { units: call.frame.units, start: bound(&call.frame.start)?, end: bound(&call.frame.end)? },
            function: call.function.clone(),
            arguments: self.exprs(&call.arguments, row)?,
            filter: self.optional_expr(call.filter.as_ref(), row)?,
            ignore_nulls: call.ignore_nulls,
            data_type: call.data_type,
        })
    }

    pub(super) fn lower_combination(
        &mut self,
        operation: Combination,
        branches: &[Projection],
        columns: &Range<ColumnId>,
        demand: Demand<'_>,
    ) -> Result<Lowered> {
        let layout = if operation == Combination::Append { demand.columns.to_vec() } else { columns.clone().collect() };
        let (mut plans, mut cost) = (Vec::new(), 0.0);
        for branch in branches {
            let is_step = matches!(operation, Combination::Recursive { .. }) && !plans.is_empty();
            let rounds = if is_step { RECURSION_ROUNDS } else { 1.0 };
            let outputs: Vec<_> = layout.iter().map(|column| &branch.outputs[column - columns.start]).collect();
            let (plan, own) =
                self.lower_outputs(&branch.rel, &outputs, Demand { openings: demand.openings * rounds, ..demand })?;
            plans.push(plan);
            cost += own * rounds;
        }
        let rows: f64 = plans.iter().map(|plan| plan.estimated_rows).sum();
        let mut next = || Box::new(plans.remove(0));
        let (node, kept) = match operation {
            Combination::Append => return Ok(self.leaf(Node::Append(plans), layout, rows, cost)),
            Combination::Recursive { id, distinct } => {
                (Node::Recursive { id, seed: next(), step: next(), distinct }, rows * RECURSION_ROUNDS)
            }
            Combination::Set { operator, all } => {
                let left = next();
                let kept = left.estimated_rows * if operator == SetOperator::Intersect { 0.5 } else { 1.0 };
                (Node::SetOperation { operator, all, left, right: next() }, kept)
            }
        };
        Ok(self.leaf(node, layout, kept, cost + rows * cost::HASH_BUILD))
    }
}
