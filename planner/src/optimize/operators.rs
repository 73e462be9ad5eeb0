//! The operators that have only one way to run.

use bvdb_types::{Result, Value, bail};

use super::expr::InputRow;
use super::{Lowered, Optimizer, Required, cost};
use crate::SequenceUse;
use crate::logical::{ColumnId, ColumnRange, Combination, Projection, Rel, Term, Window, definition_of};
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
        Some(_) => cost::MAX_ROWS,
        None => ROWS_UNDER_A_LIMIT,
    };
    limit.count.as_ref().map_or(cost::MAX_ROWS, number) + limit.offset.as_ref().map_or(0.0, number)
}

/// For each of the `wanted` columns, its definition if it has one.
pub fn defined_or_passed<'t>(definitions: &'t [(ColumnId, Term)], wanted: &'t [Term]) -> Vec<&'t Term> {
    wanted.iter().map(|term| term.as_column().and_then(|id| definition_of(definitions, id)).unwrap_or(term)).collect()
}

/// The rows of `generate_series(start, stop [, step])`, if those are integer constants. Otherwise a guess.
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
    /// Plans an operator that has no inputs and no indexes.
    pub(super) fn lower_source(&mut self, rel: &Rel, required: Required<'_>) -> Result<Lowered> {
        let wanted = required.columns.to_vec();
        let (node, layout, rows, cost_per_row) = match rel {
            Rel::Empty { .. } => (Node::Values(Vec::new()), wanted, 0.0, 0.0),
            Rel::Values { rows, columns } => {
                let mut lowered = Vec::with_capacity(rows.len());
                for row in rows {
                    let values = wanted.iter().map(|column| &row[columns.position_of(*column)]);
                    lowered.push(self.exprs(values, InputRow::none(required))?);
                }
                (Node::Values(lowered), wanted, rows.len() as f64, cost::COPY)
            }
            Rel::Generate { function, arguments, columns } => {
                let rows = generated_rows(arguments);
                let arguments = self.exprs(arguments, InputRow::none(required))?;
                let unread = columns.into_iter().enumerate().filter(|(_, column)| !wanted.contains(column));
                let function = function.clone().skipping(unread.map(|(position, _)| position).collect());
                (Node::Generate { function, arguments }, columns.to_vec(), rows, cost::COPY)
            }
            Rel::IndexRegions { table, index, columns } => {
                (Node::IndexRegions { table: *table, index: *index }, columns.to_vec(), WORKING_ROWS, cost::PARSE)
            }
            Rel::IndexStatistics { columns } => (Node::IndexStatistics, columns.to_vec(), WORKING_ROWS, cost::PARSE),
            Rel::WorkingTable { id, columns } => {
                (Node::WorkingTable { id: *id }, columns.to_vec(), WORKING_ROWS, cost::COPY)
            }
            _ => bail!(Internal, "an operator with inputs was planned as a source of rows"),
        };
        Ok(self.leaf(node, layout, rows, rows * cost_per_row))
    }

    /// Plans a reference to a `WITH` query. The first reference plans the query for all of them.
    pub(super) fn lower_named(
        &mut self,
        id: usize,
        arguments: &[Term],
        columns: ColumnRange,
        required: Required<'_>,
    ) -> Result<Lowered> {
        if !self.memo.named.contains_key(&id) {
            let named = &self.named[id];
            let query = self.rewriter().rewrite(named.query.clone());

            // With slots, it is computed again whenever their values change.
            let loops = if named.slots.is_empty() { 1.0 } else { required.loops.max(2.0) };
            let (plan, cost) = self.lower_projection(&query, Required { loops, ..Required::once(&[]).estimated() })?;
            let shared = self.share(plan, named.slots.clone());
            self.memo.named.insert(id, (shared, cost / named.references as f64));
        }

        let (shared, cost) = self.memo.named[&id].clone();
        let rows = shared.plan.estimated_rows;
        let node = Node::Shared { shared, arguments: self.exprs(arguments, InputRow::none(required))? };
        Ok(self.leaf(node, columns.to_vec(), rows, cost / required.loops + rows * cost::COPY))
    }

    pub(super) fn lower_filter(&mut self, input: &Rel, conditions: &[Term], required: Required<'_>) -> Result<Lowered> {
        let columns = required.columns_and(conditions);
        let conditions: Vec<_> = conditions.iter().collect();
        let rows = match input {
            Rel::File { source, columns: all } => {
                self.lower_file(source, *all, &conditions, required.with(&columns))?
            }
            _ => self.lower(input, required.with(&columns))?,
        };

        // If it is rescanned, a temporary index can serve, provided that the input is the same each time.
        let may_index = self.may_build(required) && !input.is_correlated() && !input.is_volatile();
        let indexed = if may_index { self.search_temporary(&rows, &conditions, required)? } else { None };
        Ok(self.filter(rows, &conditions, required)?.or_cheaper(indexed.map(|search| search.spread_over(required))))
    }

    pub(super) fn lower_extend(
        &mut self,
        input: &Rel,
        definitions: &[(ColumnId, Term)],
        required: Required<'_>,
    ) -> Result<Lowered> {
        // A call that moves a sequence is made even if nothing reads its value.
        let is_unread_move = |(column, term): &&(ColumnId, Term)| {
            !required.columns.contains(column) && SequenceUse::of(term) == SequenceUse::Changes
        };
        if definitions.iter().any(|definition| is_unread_move(&definition)) {
            let moves = definitions.iter().filter(is_unread_move).map(|(column, _)| *column);
            let columns: Vec<_> = required.columns.iter().copied().chain(moves).collect();
            return self.lower_extend(input, definitions, required.with(&columns));
        }

        if required.columns.iter().all(|column| definition_of(definitions, *column).is_none()) {
            return self.lower(input, required);
        }

        let passed = self.columns.terms(required.columns.iter().copied());
        let outputs = defined_or_passed(definitions, &passed);
        let (plan, cost) = self.lower_outputs(input, &outputs, required)?;
        Ok(Lowered { plan, layout: required.columns.to_vec(), cost })
    }

    pub(super) fn lower_limit(&mut self, input: &Rel, limit: &Limit<Term>, required: Required<'_>) -> Result<Lowered> {
        match input {
            Rel::Sort { input, keys } if limit.count.is_some() => self.lower_sorted(input, keys, Some(limit), required),
            _ if limit.with_ties => bail!(Internal, "a limit with ties has lost its sort"),
            _ => {
                let input = self.lower(input, self.stopping_early(input, required))?;
                self.limited(input, limit, required)
            }
        }
    }

    pub(super) fn limited(&mut self, input: Lowered, limit: &Limit<Term>, required: Required<'_>) -> Result<Lowered> {
        let rows = input.rows().min(rows_taken(limit));
        let limit = self.limit(limit, required)?;
        Ok(input.wrapped(rows, 0.0, |input| Node::Limit { input, limit }))
    }

    pub(super) fn lower_distinct(&mut self, input: &Rel, keys: &[Term], required: Required<'_>) -> Result<Lowered> {
        let columns = required.columns_and(keys);
        let input = self.lower(input, required.with(&columns))?;
        self.deduplicated(input, &keys.iter().collect::<Vec<_>>(), required)
    }

    pub(super) fn deduplicated(&mut self, input: Lowered, keys: &[&Term], required: Required<'_>) -> Result<Lowered> {
        let rows = self.groups(keys, input.rows(), required.needs_estimate)?;
        let cost = input.rows() * cost::HASH_BUILD;
        let keys = self.exprs(keys.iter().copied(), input.row(required))?;
        Ok(input.wrapped(rows, cost, |input| Node::Distinct { input, keys }))
    }

    pub(super) fn lower_window(&mut self, input: &Rel, window: &Window, required: Required<'_>) -> Result<Lowered> {
        let is_result = |column: &ColumnId| window.calls.iter().any(|(id, _)| id == column);
        if !required.columns.iter().any(is_result) {
            return self.lower(input, required);
        }

        let mut columns: Vec<_> = required.columns.iter().copied().filter(|column| !is_result(column)).collect();
        window.for_each_term(&mut |term| term.add_columns_to(&mut columns));
        let input = self.lower(input, required.with(&columns))?;

        let row = input.row(required);
        let partition_by = self.exprs(&window.partition_by, row)?;
        let order_by = self.sort_keys(&window.order_by, row)?;
        let calls = window.calls.iter().map(|(_, call)| self.window_call(call, row)).collect::<Result<_>>()?;

        let rows = input.rows();
        let mut layout = input.layout;
        layout.extend(window.calls.iter().map(|(id, _)| id));
        let node = Node::Window { input: Box::new(input.plan), partition_by, order_by, calls };
        Ok(self.leaf(node, layout, rows, input.cost + cost::of_sorting(rows, rows)))
    }

    fn window_call(&mut self, call: &WindowCall<Term>, row: InputRow<'_>) -> Result<WindowCall> {
        let mut bound = |bound: &FrameBound<Term>| -> Result<_> {
            Ok(match bound {
                FrameBound::Unbounded => FrameBound::Unbounded,
                FrameBound::CurrentRow => FrameBound::CurrentRow,
                FrameBound::Preceding(offset) => FrameBound::Preceding(self.expr(offset, row)?),
                FrameBound::Following(offset) => FrameBound::Following(self.expr(offset, row)?),
            })
        };
        let Frame { units, start, end, exclusion } = &call.frame;
        Ok(WindowCall {
            frame: Frame { units: *units, start: bound(start)?, end: bound(end)?, exclusion: *exclusion },
            function: call.function.clone(),
            arguments: self.exprs(&call.arguments, row)?,
            filter: self.optional_expr(call.filter.as_ref(), row)?,
            distinct: call.distinct,
            ignore_nulls: call.ignore_nulls,
            data_type: call.data_type,
        })
    }

    pub(super) fn lower_combination(
        &mut self,
        operation: Combination,
        branches: &[Projection],
        columns: ColumnRange,
        required: Required<'_>,
    ) -> Result<Lowered> {
        // Only UNION ALL can leave columns out. The others compare whole rows.
        let layout = if operation == Combination::Append { required.columns.to_vec() } else { columns.to_vec() };

        let mut plans = Vec::new();
        let mut cost = 0.0;
        for branch in branches {
            let is_step = matches!(operation, Combination::Recursive { .. }) && !plans.is_empty();
            let rounds = if is_step { RECURSION_ROUNDS } else { 1.0 };
            let outputs: Vec<_> = layout.iter().map(|column| &branch.outputs[columns.position_of(*column)]).collect();
            let (plan, branch_cost) =
                self.lower_outputs(&branch.rel, &outputs, Required { loops: required.loops * rounds, ..required })?;
            plans.push(plan);
            cost += branch_cost * rounds;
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
