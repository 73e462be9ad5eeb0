//! From the logical plan to the physical one, by estimated cost.
//!
//! The tree is lowered from the top down. Each operator is told which of its columns are wanted and how often it will
//! be opened, and answers with its cheapest plan. Choices are made in three places: how to read a table ([`access`],
//! [`ordered`]), how to join two inputs ([`join`]), and in what order to join many ([`join_order`]).

mod access;
mod aggregate;
mod as_of;
mod cost;
mod estimate;
mod expr;
mod join;
mod join_order;
mod nearest_join;
mod operators;
mod ordered;
mod pair;
mod restrict;
mod search;
mod selectivity;
mod temporary;

use std::sync::Arc;

use bvdb_functions::Context;
use bvdb_table::{Table, TableId};
use bvdb_types::{DataType, Result};
use rustc_hash::FxHashMap;

use self::expr::Row;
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
    pub memory: &'a mut Memory,
}

/// What has been worked out for a statement so far.
#[derive(Default)]
pub struct Memory {
    /// The size of each table when it was planned for.
    pub row_counts: Vec<(Arc<Table>, u64)>,
    distinct_values: FxHashMap<(TableId, usize), f64>,
    /// By the subplan's address, which holding the subplan keeps from being reused.
    subqueries: FxHashMap<usize, (Arc<Subplan>, Arc<Subquery>)>,
    named: FxHashMap<usize, (Arc<SharedPlan>, f64)>,
    shared_plans: usize,
    operators_lowered: usize,
}

/// What an operator's parent wants of it.
#[derive(Clone, Copy)]
struct Demand<'c> {
    columns: &'c [ColumnId],
    /// How often it is expected to be opened in one execution.
    openings: f64,
    /// A choice further up depends on its size, so it is worth reading pages for an estimate.
    is_compared: bool,
    /// It may build temporary indexes.
    may_build: bool,
}

/// A plan, with the columns that it yields and its cost per opening. It has at least the columns that were wanted.
#[derive(Clone)]
struct Lowered {
    plan: Plan,
    layout: Vec<ColumnId>,
    cost: f64,
}

impl<'c> Demand<'c> {
    fn once(columns: &'c [ColumnId]) -> Self {
        Self { columns, openings: 1.0, is_compared: false, may_build: true }
    }

    fn with<'other>(self, columns: &'other [ColumnId]) -> Demand<'other> {
        Demand { columns, openings: self.openings, is_compared: self.is_compared, may_build: self.may_build }
    }

    fn compared(self) -> Self {
        Self { is_compared: true, ..self }
    }

    /// The wanted columns, followed by those that `terms` read.
    fn and_those_of<'t>(self, terms: impl IntoIterator<Item = &'t Term>) -> Vec<ColumnId> {
        let mut columns = self.columns.to_vec();
        terms.into_iter().for_each(|term| term.add_columns_to(&mut columns));
        columns
    }
}

impl Lowered {
    fn rows(&self) -> f64 {
        self.plan.estimated_rows
    }

    /// The rows, as the input of expressions.
    fn row(&self, demand: Demand<'_>) -> Row<'_> {
        Row { layout: &self.layout, evaluations: self.rows() * demand.openings }
    }

    /// Puts an operator that yields the same columns on top.
    fn under(self, rows: f64, cost: f64, operator: impl FnOnce(Box<Plan>) -> Node) -> Self {
        let types = self.plan.types.clone();
        let plan = Plan { node: operator(Box::new(self.plan)), types, estimated_rows: rows };
        Self { plan, layout: self.layout, cost: self.cost + cost }
    }

    fn or_cheaper(self, other: Option<Self>) -> Self {
        other.filter(|other| other.cost < self.cost).unwrap_or(self)
    }
}

impl Optimizer<'_> {
    pub fn plan(&mut self, query: Projection) -> Result<Plan> {
        let query = self.rewriter().rewrite(query);
        Ok(self.lower_projection(&query, Demand::once(&[]))?.0)
    }

    fn rewriter(&self) -> Rewriter<'_> {
        Rewriter { simplifier: Simplifier { columns: self.columns, functions: self.functions }, named: self.named }
    }

    /// A plan that yields exactly the outputs, and its cost. The columns of `demand` are ignored.
    fn lower_projection(&mut self, query: &Projection, demand: Demand<'_>) -> Result<(Plan, f64)> {
        self.lower_outputs(&query.rel, &query.outputs.iter().collect::<Vec<_>>(), demand)
    }

    fn lower_outputs(&mut self, rel: &Rel, outputs: &[&Term], demand: Demand<'_>) -> Result<(Plan, f64)> {
        let columns = demand.with(&[]).and_those_of(outputs.iter().copied());
        let input = self.lower(rel, demand.with(&columns))?;
        self.project(input, outputs, demand)
    }

    fn lower(&mut self, rel: &Rel, demand: Demand<'_>) -> Result<Lowered> {
        self.memory.operators_lowered += 1;
        match rel {
            _ if demand.openings > 1.0 && is_worth_keeping(rel) && !rel.is_correlated() && !rel.is_volatile() => {
                self.lower_once(rel, demand)
            }
            Rel::Table(stored) => self.lower_table(stored, demand),
            Rel::Filter { input, conditions } => self.lower_filter(input, conditions, demand),
            Rel::Extend { input, definitions } => self.lower_extend(input, definitions, demand),
            Rel::Product { inputs, conditions } => self.lower_product(inputs, conditions, demand),
            Rel::Join(pair) => self.lower_pair(pair, demand),
            Rel::Aggregate { input, keys, aggregates } => self.lower_aggregate(input, keys, aggregates, demand),
            Rel::Window { input, window } => self.lower_window(input, window, demand),
            Rel::Sort { input, keys } => self.lower_sorted(input, keys, None, demand),
            Rel::Limit { input, limit } => self.lower_limit(input, limit, demand),
            Rel::Distinct { input, keys } => self.lower_distinct(input, keys, demand),
            Rel::Combine { operation, branches, columns } => {
                self.lower_combination(*operation, branches, columns, demand)
            }
            Rel::Named { id, arguments, columns } => self.lower_named(*id, arguments, columns, demand),
            Rel::Values { .. }
            | Rel::Empty { .. }
            | Rel::Generate { .. }
            | Rel::File { .. }
            | Rel::IndexStatistics { .. }
            | Rel::IndexRegions { .. }
            | Rel::WorkingTable { .. } => self.lower_source(rel, demand),
        }
    }

    /// Computes the relation at its first opening, and keeps its rows for the others.
    fn lower_once(&mut self, rel: &Rel, demand: Demand<'_>) -> Result<Lowered> {
        let once = self.lower(rel, Demand { openings: 1.0, may_build: true, ..demand })?;
        let rows = once.rows();
        let node = Node::Shared { shared: self.share(once.plan, Vec::new()), arguments: Vec::new() };
        Ok(self.leaf(node, once.layout, rows, once.cost / demand.openings + rows * cost::COPY))
    }

    /// The demand of a reader that may stop before the end. A temporary index would read a recursion to its end first.
    fn stopping_early<'c>(&self, rel: &Rel, demand: Demand<'c>) -> Demand<'c> {
        Demand { may_build: demand.may_build && !rel.may_be_endless(self.named), ..demand }
    }

    fn leaf(&self, node: Node, layout: Vec<ColumnId>, rows: f64, cost: f64) -> Lowered {
        let types = layout.iter().map(|column| self.columns.data_type(*column)).collect();
        Lowered { plan: Plan { node, types, estimated_rows: rows.min(cost::MOST_ROWS) }, layout, cost }
    }

    fn share(&mut self, plan: Plan, slots: Vec<Slot>) -> Arc<SharedPlan> {
        self.memory.shared_plans += 1;
        Arc::new(SharedPlan { id: self.memory.shared_plans - 1, slots, plan })
    }

    /// Whether there is time left to plan a whole subtree a second way. Nested subtrees would multiply the work.
    fn may_explore(&self) -> bool {
        const MOST_OPERATORS_LOWERED: usize = 2_000;
        self.memory.operators_lowered < MOST_OPERATORS_LOWERED
    }
}

/// Whether reading the kept rows of a relation is cheaper than computing them again.
fn is_worth_keeping(rel: &Rel) -> bool {
    match rel {
        Rel::Filter { input, .. } | Rel::Extend { input, .. } => is_worth_keeping(input),
        Rel::Table(_) | Rel::Values { .. } | Rel::Empty { .. } | Rel::Generate { .. } | Rel::Named { .. } => false,
        _ => true,
    }
}
