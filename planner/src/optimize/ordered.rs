//! `ORDER BY`: by sorting, by walking a B+-tree in key order, or by a best-first search of a BV-tree.
//!
//! A tree that is in order can stop at the limit, but may have to pass over many rows that the conditions reject. So it
//! is priced for reading to the end, and then scaled by the share of the matching rows that the limit takes.

use bvdb_table::Field;
use bvdb_types::Result;

use super::access::{Path, Reading, is_boxed_in};
use super::expr::Row;
use super::operators::{defined_or_passed, rows_taken};
use super::restrict::as_distance;
use super::{Demand, Lowered, Optimizer, cost};
use crate::logical::{ColumnId, Rel, Stored, Term, definition_of};
use crate::plan::{Direction, Limit, Nearest, Node, Restriction, SortKey, TableScan};

/// Rows in order and within the limit.
pub(super) struct InOrder {
    /// Its cost is that of reading to the end.
    pub lowered: Lowered,
    /// The rows that there would be with no limit.
    pub matching_rows: f64,
    /// No other tree could serve, or the table is too small for it to matter.
    is_surely_best: bool,
}

impl Lowered {
    /// The same plan, priced for being stopped after `taken` of its `matching` rows.
    pub(super) fn stopping_after(self, taken: f64, matching: f64) -> Self {
        let cost = cost::OPEN + (self.cost - cost::OPEN) * (taken / matching.max(1.0)).min(1.0);
        Self { cost, ..self }
    }
}

impl Optimizer<'_> {
    pub(super) fn lower_sorted(
        &mut self,
        input: &Rel,
        keys: &[SortKey<Term>],
        limit: Option<&Limit<Term>>,
        demand: Demand<'_>,
    ) -> Result<Lowered> {
        let taken = limit.map_or(cost::MOST_ROWS, rows_taken);
        let columns = demand.and_those_of(keys.iter().map(|key| &key.expr));
        let (in_order, rows_read) = match (self.read_in_order(input, keys, limit, demand)?, limit, keys) {
            (Some(found), ..) if found.is_surely_best => {
                return Ok(found.lowered.stopping_after(taken, found.matching_rows));
            }
            (None, Some(limit), [first, _, ..]) => {
                match self.read_leaders(input, first, limit, demand.with(&columns))? {
                    Some((leaders, ties)) => (Some(self.sorted(leaders, keys, Some(limit), demand)?), taken + ties),
                    None => (None, taken),
                }
            }
            (found, ..) => (found.map(|found| found.lowered), taken),
        };
        let below = Demand { is_compared: demand.is_compared || in_order.is_some(), ..demand };
        let per_row = limit.and_then(|limit| self.nearest_per_row(input, keys, limit));
        let per_row = per_row.map(|rel| self.lower(&rel, below.with(&columns))).transpose()?;
        let per_row = per_row.map(|rows| self.sorted(rows, keys, limit, demand)).transpose()?;
        let input = self.lower(input, below.with(&columns))?;
        let in_order = in_order.map(|found| found.stopping_after(rows_read, input.rows()));
        Ok(self.sorted(input, keys, limit, demand)?.or_cheaper(in_order).or_cheaper(per_row))
    }

    fn sorted(
        &mut self,
        input: Lowered,
        keys: &[SortKey<Term>],
        limit: Option<&Limit<Term>>,
        demand: Demand<'_>,
    ) -> Result<Lowered> {
        let (rows, taken) = (input.rows(), limit.map_or(cost::MOST_ROWS, rows_taken));
        let cost = cost::of_sorting(rows, taken) + rows * cost::of_terms(keys.iter().map(|key| &key.expr));
        let keys = self.sort_keys(keys, input.row(demand))?;
        Ok(match limit.map(|limit| self.limit(limit, demand)).transpose()? {
            Some(limit) => input.under(rows.min(taken), cost, |input| Node::TopN { input, keys, limit }),
            None => input.under(rows, cost, |input| Node::Sort { input, keys }),
        })
    }

    /// The rows that can be within `limit`, from a tree that is in the order of the first sort key only. Also gives how
    /// many rows tend to tie on that key.
    fn read_leaders(
        &mut self,
        rel: &Rel,
        first: &SortKey<Term>,
        limit: &Limit<Term>,
        demand: Demand<'_>,
    ) -> Result<Option<(Lowered, f64)>> {
        const TYPICAL_TIES: f64 = 10.0;
        let Some(found) = self.read_in_order(rel, std::slice::from_ref(first), None, demand)? else { return Ok(None) };
        let table =
            first.expr.as_column().and_then(|column| self.columns.origin(column)).map(|(table, _)| table.clone());
        let ties = table
            .zip(self.distinct(&first.expr, true)?)
            .map_or(TYPICAL_TIES, |(table, values)| self.row_count(&table) / values);
        let rows = found.lowered.rows().min(rows_taken(limit) + ties);
        let (key, limit) = (self.expr(&first.expr, found.lowered.row(demand))?, self.limit(limit, demand)?);
        Ok(Some((found.lowered.under(rows, 0.0, |input| Node::Leaders { input, key, limit }), ties)))
    }

    /// Looks through computed columns for a table.
    fn read_in_order(
        &mut self,
        rel: &Rel,
        keys: &[SortKey<Term>],
        limit: Option<&Limit<Term>>,
        demand: Demand<'_>,
    ) -> Result<Option<InOrder>> {
        let (input, definitions) = match rel {
            Rel::Table(stored) => return self.search_in_order(stored, keys, limit, demand),
            Rel::Extend { input, definitions } => (input, definitions),
            _ => return Ok(None),
        };
        let Some(keys) = keys_below(keys, definitions) else { return Ok(None) };
        let passed = self.columns.terms(demand.columns.iter().copied());
        let outputs = defined_or_passed(definitions, &passed);
        let columns = demand.with(&[]).and_those_of(outputs.iter().copied());
        let Some(found) = self.read_in_order(input, &keys, limit, demand.with(&columns))? else { return Ok(None) };
        let (plan, cost) = self.project(found.lowered, &outputs, demand)?;
        Ok(Some(InOrder { lowered: Lowered { plan, layout: demand.columns.to_vec(), cost }, ..found }))
    }

    /// The cheapest reading of a table, through one of its trees, that needs no sort.
    pub(super) fn search_in_order(
        &mut self,
        stored: &Stored,
        keys: &[SortKey<Term>],
        limit: Option<&Limit<Term>>,
        demand: Demand<'_>,
    ) -> Result<Option<InOrder>> {
        let table = &stored.table;
        let Some(first) = keys.first().filter(|_| self.settings.enable_indexes) else { return Ok(None) };
        let distance = as_distance(&first.expr).filter(|_| limit.is_some() && !first.descending && !first.nulls_first);
        let shape = distance.and_then(|(_, shape, _)| stored.holder_of(shape));
        if shape.is_none() && stored.holder_of(&first.expr).is_none() {
            return Ok(None);
        }
        let readings = self.read_conditions(stored, &stored.conditions.iter().collect::<Vec<_>>(), demand)?;
        let columns = demand.and_those_of(keys.iter().filter(|_| shape.is_some()).map(|key| &key.expr));
        let Some(path) = self.ordered_path(stored, &readings, keys, shape, demand.with(&columns))? else {
            return Ok(None);
        };
        let matching_rows = self.rows_kept(&path, demand)?;
        let is_unrivalled = readings.is_empty() || table.indexes.len() == 1;
        let is_cheap = if shape.is_some() { readings.is_empty() } else { is_unrivalled && !path.scan.fetches_rows };
        let is_surely_best = is_cheap || (limit.is_some() && self.row_count(table) < cost::LEAST_TABLE_ROWS);
        let lowered = match (distance.zip(shape), limit) {
            (Some(((metric, _, target), column)), Some(limit)) => {
                let row = Row { layout: &path.layout, evaluations: path.size.rows };
                let (filter, keys) = (self.conjunction(&path.residual, row)?, self.sort_keys(keys, row)?);
                let (target, rows) = (self.expr(target, Row::none(demand))?, matching_rows.min(rows_taken(limit)));
                let nearest = Nearest {
                    scan: path.scan,
                    column,
                    metric,
                    target,
                    filter,
                    keys,
                    limit: self.limit(limit, demand)?,
                };
                self.leaf(
                    Node::Nearest(Box::new(nearest)),
                    path.layout,
                    rows,
                    path.cost + path.size.examined * cost::RANK,
                )
            }
            (_, Some(limit)) => self.follow(path, demand).and_then(|rows| self.limited(rows, limit, demand))?,
            (_, None) => self.follow(path, demand)?,
        };
        Ok(Some(InOrder { lowered, matching_rows, is_surely_best }))
    }

    /// The cheapest path through a BV-tree on `shape`, or else through a B+-tree in the order of `keys`.
    fn ordered_path<'c>(
        &mut self,
        stored: &Stored,
        readings: &[Reading<'c>],
        keys: &[SortKey<Term>],
        shape: Option<usize>,
        demand: Demand<'_>,
    ) -> Result<Option<Path<'c>>> {
        let mut best = None::<Path<'c>>;
        for (position, index) in stored.table.indexes.iter().enumerate() {
            let gives_order = match shape {
                Some(shape) => index.capabilities().finds_nearest && is_boxed_in(index, shape),
                None => index.capabilities().is_ordered,
            };
            if !gives_order {
                continue;
            }
            let mut path = self.path(stored, position, readings, demand);
            if shape.is_none() {
                path.scan.order = direction_for(&path.scan, stored, keys);
                if path.scan.order.is_none() {
                    continue;
                }
            }
            self.price(
                &mut path,
                Demand { is_compared: demand.is_compared || stored.table.indexes.len() > 1, ..demand },
            )?;
            best = best.filter(|best| best.cost <= path.cost).or(Some(path));
        }
        Ok(best)
    }
}

/// The keys with the computed columns written out, if that is safe.
pub fn keys_below(keys: &[SortKey<Term>], definitions: &[(ColumnId, Term)]) -> Option<Vec<SortKey<Term>>> {
    let written_out = |key: &SortKey<Term>| {
        let whole = key.expr.as_column().and_then(|column| definition_of(definitions, column));
        let expr = whole.cloned().or_else(|| key.expr.expanded(|column| definition_of(definitions, column)))?;
        (!expr.is_volatile()).then_some(SortKey { expr, ..*key })
    };
    keys.iter().map(written_out).collect()
}

/// The direction in which a scan of a B+-tree yields its rows in the order of `keys`, if there is one.
fn direction_for(scan: &TableScan, stored: &Stored, keys: &[SortKey<Term>]) -> Option<Direction> {
    let mut columns = scan.key().filter(|(column, _)| !scan.pins(*column));
    let mut is_reversed = None;
    for key in keys.iter().filter(|key| !key.expr.is_fixed()) {
        let wanted = stored.holder_of(&key.expr)?;
        if scan.pins(wanted) {
            continue;
        }
        let (column, descending) = columns.next().filter(|(column, _)| *column == wanted)?;
        let is_against = key.descending != descending;
        // In a tree NULL is the greatest value.
        let are_nulls_in_place = key.nulls_first == key.descending || !may_yield_null(scan, column);
        if *is_reversed.get_or_insert(is_against) != is_against || !are_nulls_in_place {
            return None;
        }
        if column == scan.table.row_id_position() {
            break;
        }
    }
    Some(if is_reversed == Some(true) { Direction::Backward } else { Direction::Forward })
}

fn may_yield_null(scan: &TableScan, column: usize) -> bool {
    let rejects_null = |restriction: &Restriction| match restriction {
        Restriction::IsNull { .. } | Restriction::AnyOf { or_null: true, .. } => false,
        other => other.field() == Field::Column(column),
    };
    let is_nullable = scan.table.columns.get(column).is_some_and(|column| !column.not_null);
    is_nullable && !scan.alternatives.iter().all(|alternative| alternative.iter().any(rejects_null))
}
