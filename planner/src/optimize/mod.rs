//! From the logical plan to the physical one, by estimated cost.
//!
//! The tree is lowered from the top down. Each operator is told which of its columns are wanted and how often it will
//! be scanned ([`Required`]), and answers with its cheapest plan ([`Lowered`]).
//!
//! Choices are made in three places: how to read a table ([`access`], [`ordered`]), how to join two inputs ([`join`]),
//! and in what order to join many ([`join_order`]).

mod access;
mod aggregate;
mod as_of;
mod cost;
mod estimate;
mod expr;
mod file;
mod fixed_join;
mod implication;
mod join;
mod join_order;
mod key_range;
mod nearest_join;
mod operators;
mod ordered;
mod predicate;
mod probe;
mod restrict;
mod search;
mod selectivity;
mod temporary;

use std::sync::Arc;

use bvdb_functions::Context;
use bvdb_table::{ColumnNumber, Table, TableId};
use bvdb_types::{DataType, Result};
use rustc_hash::FxHashMap;

use self::expr::InputRow;
pub use self::implication::implies;
use crate::logical::{ColumnId, Columns, NamedQuery, Projection, Rel, Subplan, Term};
use crate::plan::{Node, Plan, SharedPlan, Slot, Subquery};
use crate::rewrite::{Rewriter, Simplifier};
use crate::{Database, Settings};

pub struct Optimizer<'a> {
    pub database: &'a dyn Database,
    pub settings: &'a Settings,
    pub functions: &'a Context,
    pub named: &'a [NamedQuery],
    pub parameters: &'a [Option<DataType>],
    pub columns: &'a mut Columns,
    pub memo: &'a mut Memo,
}

/// What has been worked out for a statement so far.
#[derive(Default)]
pub struct Memo {
    /// The size of each table when it was planned for.
    pub row_counts: Vec<(Arc<Table>, u64)>,
    distinct_values: FxHashMap<(TableId, ColumnNumber), f64>,
    /// By the subplan's address, which holding the subplan keeps from being reused.
    subqueries: FxHashMap<usize, (Arc<Subplan>, Arc<Subquery>)>,
    /// The plan of each `WITH` query, and the part of its cost that each reference bears.
    named: FxHashMap<usize, (Arc<SharedPlan>, f64)>,
    shared_plans: usize,
    operators_lowered: usize,
}

/// The properties that an operator's parent requires of it.
#[derive(Clone, Copy)]
struct Required<'c> {
    columns: &'c [ColumnId],
    /// How often it is expected to be scanned in one execution: once, and then once for each rescan.
    loops: f64,
    /// A choice further up depends on its size, so it is worth reading pages for an estimate.
    needs_estimate: bool,
    /// It may build temporary indexes.
    may_build: bool,
}

/// A plan, with the columns that it yields and its cost per loop. It has at least the columns that were wanted.
#[derive(Clone)]
struct Lowered {
    plan: Plan,
    layout: Vec<ColumnId>,
    cost: f64,
}

impl<'c> Required<'c> {
    fn once(columns: &'c [ColumnId]) -> Self {
        Self { columns, loops: 1.0, needs_estimate: false, may_build: true }
    }

    fn with<'other>(self, columns: &'other [ColumnId]) -> Required<'other> {
        Required { columns, loops: self.loops, needs_estimate: self.needs_estimate, may_build: self.may_build }
    }

    fn estimated(self) -> Self {
        Self { needs_estimate: true, ..self }
    }

    /// The wanted columns, followed by those that `terms` read.
    fn columns_and<'t>(self, terms: impl IntoIterator<Item = &'t Term>) -> Vec<ColumnId> {
        let mut columns = self.columns.to_vec();
        for term in terms {
            term.add_columns_to(&mut columns);
        }
        columns
    }
}

impl Lowered {
    fn rows(&self) -> f64 {
        self.plan.estimated_rows
    }

    /// The rows, as the input of expressions.
    fn row(&self, required: Required<'_>) -> InputRow<'_> {
        InputRow { layout: &self.layout, evaluations: self.rows() * required.loops }
    }

    /// Puts an operator that yields the same columns on top. `cost` is what it adds.
    fn wrapped(self, rows: f64, cost: f64, operator: impl FnOnce(Box<Plan>) -> Node) -> Self {
        let types = self.plan.types.clone();
        let plan = Plan { node: operator(Box::new(self.plan)), types, estimated_rows: rows };
        Self { plan, layout: self.layout, cost: self.cost + cost }
    }

    fn or_cheaper(self, other: Option<Self>) -> Self {
        match other {
            Some(other) if other.cost < self.cost => other,
            _ => self,
        }
    }
}

impl Optimizer<'_> {
    pub fn plan(&mut self, query: Projection) -> Result<Plan> {
        let query = self.rewriter().rewrite(query);
        Ok(self.lower_projection(&query, Required::once(&[]))?.0)
    }

    fn rewriter(&self) -> Rewriter<'_> {
        Rewriter { simplifier: Simplifier { columns: self.columns, functions: self.functions }, named: self.named }
    }

    /// A plan that yields exactly the outputs, and its cost. The columns of `required` are ignored.
    fn lower_projection(&mut self, query: &Projection, required: Required<'_>) -> Result<(Plan, f64)> {
        self.lower_outputs(&query.rel, &query.outputs.iter().collect::<Vec<_>>(), required)
    }

    fn lower_outputs(&mut self, rel: &Rel, outputs: &[&Term], required: Required<'_>) -> Result<(Plan, f64)> {
        let columns = required.with(&[]).columns_and(outputs.iter().copied());
        let input = self.lower(rel, required.with(&columns))?;
        self.project(input, outputs, required)
    }

    fn lower(&mut self, rel: &Rel, required: Required<'_>) -> Result<Lowered> {
        self.memo.operators_lowered += 1;
        if required.loops > 1.0 && is_worth_materializing(rel) && !rel.is_correlated() && !rel.is_volatile() {
            return self.lower_materialized(rel, required);
        }

        match rel {
            Rel::Table(stored) => self.lower_table(stored, required),
            Rel::Filter { input, conditions } => self.lower_filter(input, conditions, required),
            Rel::Extend { input, definitions } => self.lower_extend(input, definitions, required),
            Rel::Product { inputs, conditions } => self.lower_product(inputs, conditions, required),
            Rel::Join(join) => self.lower_join(join, required),
            Rel::Aggregate { input, keys, aggregates, sets } => {
                self.lower_aggregate(input, keys, aggregates, sets, required)
            }
            Rel::Window { input, window } => self.lower_window(input, window, required),
            Rel::Sort { input, keys } => self.lower_sorted(input, keys, None, required),
            Rel::Limit { input, limit } => self.lower_limit(input, limit, required),
            Rel::Distinct { input, keys } => self.lower_distinct(input, keys, required),
            Rel::Combine { operation, branches, columns } => {
                self.lower_combination(*operation, branches, *columns, required)
            }
            Rel::Named { id, arguments, columns } => self.lower_named(*id, arguments, *columns, required),
            Rel::File { source, columns } => self.lower_file(source, *columns, &[], required),
            Rel::Values { .. }
            | Rel::Empty { .. }
            | Rel::Generate { .. }
            | Rel::IndexStatistics { .. }
            | Rel::IndexRegions { .. }
            | Rel::WorkingTable { .. } => self.lower_source(rel, required),
        }
    }

    /// Computes the relation in its first scan, and keeps its rows for the rescans.
    fn lower_materialized(&mut self, rel: &Rel, required: Required<'_>) -> Result<Lowered> {
        let once = self.lower(rel, Required { loops: 1.0, may_build: true, ..required })?;
        Ok(self.materialized(once, required))
    }

    fn materialized(&mut self, once: Lowered, required: Required<'_>) -> Lowered {
        let rows = once.rows();
        let node = Node::Shared { shared: self.share(once.plan, Vec::new()), arguments: Vec::new() };
        self.leaf(node, once.layout, rows, once.cost / required.loops + rows * cost::COPY)
    }

    /// For a reader that may stop before the end. A temporary index would read a recursion to its end first.
    fn stopping_early<'c>(&self, rel: &Rel, required: Required<'c>) -> Required<'c> {
        Required { may_build: required.may_build && !rel.may_be_endless(self.named), ..required }
    }

    fn leaf(&self, node: Node, layout: Vec<ColumnId>, rows: f64, cost: f64) -> Lowered {
        let types = layout.iter().map(|column| self.columns.data_type(*column)).collect();
        Lowered { plan: Plan { node, types, estimated_rows: rows.min(cost::MAX_ROWS) }, layout, cost }
    }

    fn share(&mut self, plan: Plan, slots: Vec<Slot>) -> Arc<SharedPlan> {
        self.memo.shared_plans += 1;
        Arc::new(SharedPlan { id: self.memo.shared_plans - 1, slots, plan })
    }

    /// Whether there is time left to plan a whole subtree a second way. Nested subtrees would multiply the work.
    fn may_explore(&self) -> bool {
        const MAX_OPERATORS_LOWERED: usize = 2_000;
        self.memo.operators_lowered < MAX_OPERATORS_LOWERED
    }
}

/// Whether reading the kept rows of a relation is cheaper than computing them again.
fn is_worth_materializing(rel: &Rel) -> bool {
    match rel {
        Rel::Filter { input, .. } | Rel::Extend { input, .. } => is_worth_materializing(input),
        Rel::Table(_) | Rel::Values { .. } | Rel::Empty { .. } | Rel::Generate { .. } | Rel::Named { .. } => false,
        _ => true,
    }
}
