//! Temporary indexes, for rows that are searched many times and have no stored index that suits.
//!
//! The rows are loaded once into a BV-tree in memory. Its attributes are whatever the conditions compare with the outer
//! row: columns or expressions, values, periods or shapes. So one mechanism serves range, period and spatial joins, and
//! correlated subqueries. Where the conditions only [bound one attribute](super::key_range), a CSB+-tree takes its place.

use std::sync::Arc;

use bvdb_table::{Attribute, ColumnDef, ColumnNumber, Field, Index, IndexNumber, Method, Table};
use bvdb_types::Result;

use super::estimate::guess;
use super::expr::InputRow;
use super::key_range::sole_key;
use super::predicate::{Combined, Predicate, combine};
use super::restrict::SearchBuilder;
use super::{Lowered, Optimizer, Required, cost};
use crate::logical::Term;
use crate::plan::{Node, Plan, Restriction, TableScan};

/// Each further attribute leaves the others less of the tree to prune.
const MAX_ATTRIBUTES: usize = 4;

/// A search that is made many times, and what must be spent on an index first: nothing, if that is a stored one.
#[derive(Clone)]
pub(super) struct RepeatedSearch {
    /// Its cost is that of one search.
    pub search: Lowered,
    pub building_cost: f64,
    /// Set if it searches a CSB+-tree.
    pub sorted: Option<SortedKey>,
}

#[derive(Clone)]
pub(super) struct SortedKey {
    pub key: Term,
    /// The cost of one search, if it is one of a batch.
    pub batched_cost: f64,
}

impl RepeatedSearch {
    /// The search, with its share of the cost of building.
    pub fn spread_over(self, required: Required<'_>) -> Lowered {
        Lowered { cost: self.search.cost + self.building_cost / required.loops, ..self.search }
    }
}

/// The cost of a CSB+-tree, which is the cheaper kind of temporary index.
pub(super) fn sorting_cost(input: &Lowered) -> f64 {
    input.cost + cost::CSB_SETUP + input.rows() * cost::CSB_BUILD
}

/// What is held against a CSB+-tree when a stored index would serve. The width of a range is only a guess, and if it is
/// narrow, a few thousand searches of that index cost far less than sorting a large table.
pub(super) fn sorting_doubt(input: &Lowered) -> f64 {
    input.rows() * 3.0 * cost::CSB_BUILD
}

/// What a search of a stored index pays beyond its plan's cost, if the `input` is searched so often that its shapes
/// are decoded again and again.
pub(super) fn rereading_cost(input: &Lowered, searches: f64) -> f64 {
    /// More shapes than this may not fit in memory, and are seldom large.
    const MAX_SHAPES_KEPT: f64 = 100_000.0;
    let has_shapes = input.plan.types.iter().copied().any(cost::is_encoded_shape);
    let is_repeated = searches > 4.0 * input.rows() && input.rows() <= MAX_SHAPES_KEPT;
    if has_shapes && is_repeated { cost::REREAD_SHAPE } else { 0.0 }
}

/// How many times cheaper than `rival` a temporary tree must seem. A stored index needs no memory, and is preferred.
pub(super) fn margin_over(rival: &Lowered) -> f64 {
    fn uses_index(plan: &Plan) -> bool {
        matches!(&plan.node, Node::Scan(scan) if scan.is_search()) || plan.inputs().into_iter().any(uses_index)
    }
    if uses_index(&rival.plan) { 3.0 } else { 1.0 }
}

impl Optimizer<'_> {
    pub(super) fn may_build(&self, required: Required<'_>) -> bool {
        self.settings.enable_indexes && required.may_build && required.loops > 1.0
    }

    /// The rows of `input`, which reads no slot, that pass `conditions`, if a temporary tree can search for them.
    pub(super) fn search_temporary(
        &mut self,
        input: &Lowered,
        conditions: &[&Term],
        required: Required<'_>,
    ) -> Result<Option<RepeatedSearch>> {
        let (predicates, mut stored) = self.analyze_as_attributes(conditions, required)?;

        // The tree's attributes are the first terms that some condition narrows.
        let is_narrowed = |column: &ColumnNumber| {
            predicates.iter().flat_map(Predicate::restrictions).any(|own| own.column() == *column && narrows(own))
        };
        let attributes: Vec<_> = ColumnNumber::up_to(stored.len()).filter(is_narrowed).take(MAX_ATTRIBUTES).collect();

        // A scan can test any stored value, but a shape's box only where the tree holds it.
        let Combined { search, residual, unused } = combine(&predicates, |restriction| {
            matches!(restriction.field(), Field::Column(_)) || attributes.contains(&restriction.column())
        });
        if attributes.is_empty() || !search.restricts() {
            return Ok(None);
        }

        // The tree yields row ids. The columns that are only passed on are kept beside it, after those that it stores.
        let table = Arc::new(definition(&stored, attributes));
        let row_id = vec![table.row_id_position()];
        let alternatives = search.alternatives;
        let scan = TableScan {
            table,
            index: IndexNumber::ROWS,
            columns: row_id,
            alternatives,
            order: None,
            fetches_rows: false,
        };

        let size = guess(&scan, input.rows(), &|_| true, &mut |column| self.distinct(&stored[column.index()], true))?;
        let kept = size.rows * self.selectivity_of_all(&unused, false)?;

        let narrowing = predicates.iter().filter(|predicate| predicate.restrictions().any(narrows));
        if let Some(key) = sole_key(narrowing.map(|predicate| predicate.condition)) {
            return self.search_sorted(input, key, conditions, [size.rows, kept], required).map(Some);
        }

        let layout = required.columns_and(residual.iter().copied());
        let columns = layout.iter().map(|column| place_among(&mut stored, &self.columns.term(*column))).collect();
        let per_row = cost::COPY + cost::of_terms(residual.iter().copied());
        let cost = cost::OPEN + size.examined * cost::EXAMINE + size.rows * per_row;

        let (plan, _) = self.project(input.clone(), &stored.iter().collect::<Vec<_>>(), Required::once(&[]))?;
        let node = Node::TemporaryIndex { input: Box::new(plan), scan, columns };
        let search = self.with_residual(self.leaf(node, layout, size.rows, cost), &residual, kept, required)?;
        let building_cost = input.cost + cost::TREE_SETUP + input.rows() * cost::TREE_BUILD;
        Ok(Some(RepeatedSearch { search, building_cost, sorted: None }))
    }

    /// A search of a CSB+-tree on `key`. Of the rows that it has `found`, those `kept` pass all the conditions.
    fn search_sorted(
        &mut self,
        input: &Lowered,
        key: &Term,
        conditions: &[&Term],
        [found, kept]: [f64; 2],
        required: Required<'_>,
    ) -> Result<RepeatedSearch> {
        let (range, residual) = self.key_range(key, input, conditions, InputRow::none(required))?;
        let rows_cost = found * (cost::COPY + cost::of_terms(residual.iter().copied()));

        let node = Node::SortedSearch { input: Box::new(input.plan.clone()), range };
        let search = self.leaf(node, input.layout.clone(), found, cost::OPEN + rows_cost);
        Ok(RepeatedSearch {
            search: self.with_residual(search, &residual, kept, required)?,
            building_cost: sorting_cost(input),
            sorted: Some(SortedKey { key: key.clone(), batched_cost: cost::CSB_PROBE + rows_cost }),
        })
    }

    fn with_residual(
        &mut self,
        search: Lowered,
        residual: &[&Term],
        kept: f64,
        required: Required<'_>,
    ) -> Result<Lowered> {
        Ok(match self.conjunction(residual, search.row(required))? {
            Some(predicate) => search.wrapped(kept, 0.0, |input| Node::Filter { input, predicate }),
            None => search,
        })
    }

    /// Reads the conditions on the outer row as restrictions of a table that has whatever column they need. Also gives
    /// the terms that those columns hold.
    fn analyze_as_attributes<'c>(
        &mut self,
        conditions: &[&'c Term],
        required: Required<'_>,
    ) -> Result<(Vec<Predicate<'c>>, Vec<Term>)> {
        let mut stored: Vec<Term> = Vec::new();
        let mut position_storing = |term: &Term| {
            let is_steady = term.reads_columns() && !term.reads_slots() && !term.has_subquery();
            (is_steady && term.data_type.facts().is_storable).then(|| ColumnNumber(place_among(&mut stored, term)))
        };
        let mut builder =
            SearchBuilder { optimizer: self, position_storing: &mut position_storing, indexes: &[], required };

        // A condition that reads no slot is the same in every search, so it makes no attribute.
        let mut predicates = Vec::with_capacity(conditions.len());
        for &condition in conditions {
            let search = if condition.reads_slots() { builder.search(condition)? } else { None };
            predicates.push(Predicate { condition, search });
        }
        Ok((predicates, stored))
    }
}

/// The term's position, at the end if it is new.
fn place_among(terms: &mut Vec<Term>, term: &Term) -> usize {
    terms.iter().position(|own| own == term).unwrap_or_else(|| {
        terms.push(term.clone());
        terms.len() - 1
    })
}

/// False for `<>`, which leaves nearly every row.
fn narrows(restriction: &Restriction) -> bool {
    let Restriction::AnyOf { ranges, .. } = restriction else { return true };
    !matches!(&ranges[..], [(_, below), (above, _)] if below == above)
}

fn definition(stored: &[Term], attributes: Vec<ColumnNumber>) -> Table {
    let attributes = attributes.into_iter().map(Attribute::ascending).collect();
    Table {
        name: "temporary".into(),
        columns: (0..)
            .zip(stored)
            .map(|(number, term)| ColumnDef::new(format!("column{number}"), term.data_type))
            .collect(),
        indexes: vec![Index { name: "temporary".into(), method: Method::FOR_BOXES, attributes, ..Index::default() }],
        ..Table::default()
    }
}
