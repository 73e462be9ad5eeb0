//! `ORDER BY`: by sorting, by walking a B+-tree in key order, or by a best-first search for the nearest rows.
//!
//! A tree that is in order can stop at the limit, but may have to pass over many rows that the conditions reject. So it
//! is priced for reading to the end, and then scaled by the share of the matching rows that the limit takes.

use bvdb_table::{ColumnNumber, Field};
use bvdb_types::Result;

use super::access::{Path, ranks_by, usable_partial_indexes};
use super::expr::InputRow;
use super::operators::{defined_or_passed, rows_taken};
use super::predicate::Predicate;
use super::restrict::as_distance;
use super::{Lowered, Optimizer, Required, cost};
use crate::logical::{ColumnId, Rel, TableRel, Term, definition_of};
use crate::plan::{Direction, Distance, Limit, Nearest, Node, Restriction, SortKey, TableScan};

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
        required: Required<'_>,
    ) -> Result<Lowered> {
        let taken = limit.map_or(cost::MAX_ROWS, rows_taken);
        let columns = required.columns_and(keys.iter().map(|key| &key.expr));

        // The first choice: a tree that is in the order of all the keys, or else of the first.
        let mut in_order = None;
        let mut rows_read = taken;
        if let Some(found) = self.read_in_order(input, keys, limit, required)? {
            if found.is_surely_best {
                return Ok(found.lowered.stopping_after(taken, found.matching_rows));
            }
            in_order = Some(found.lowered);
        } else if let (Some(limit), [first, _, ..]) = (limit, keys)
            && let Some((leaders, ties)) = self.read_leaders(input, first, limit, required.with(&columns))?
        {
            in_order = Some(self.sorted(leaders, keys, Some(limit), required)?);
            rows_read += ties;
        }
        let below =
            Required { needs_estimate: required.needs_estimate || in_order.is_some(), ..required.with(&columns) };

        // The second: across a join, a search for the nearest rows from each outer row.
        let mut per_row = None;
        if let Some(limit) = limit
            && let Some(rel) = self.nearest_per_row(input, keys, limit)
        {
            let candidates = self.lower(&rel, below)?;
            per_row = Some(self.sorted(candidates, keys, Some(limit), required)?);
        }

        // The third: sorting all the rows. Their number also tells how early the tree can stop.
        let input = self.lower(input, below)?;
        let in_order = in_order.map(|found| found.stopping_after(rows_read, input.rows()));
        Ok(self.sorted(input, keys, limit, required)?.or_cheaper(in_order).or_cheaper(per_row))
    }

    fn sorted(
        &mut self,
        input: Lowered,
        keys: &[SortKey<Term>],
        limit: Option<&Limit<Term>>,
        required: Required<'_>,
    ) -> Result<Lowered> {
        let rows = input.rows();
        let taken = limit.map_or(cost::MAX_ROWS, rows_taken);
        let cost = cost::of_sorting(rows, taken) + rows * cost::of_terms(keys.iter().map(|key| &key.expr));

        let keys = self.sort_keys(keys, input.row(required))?;
        Ok(match limit.map(|limit| self.limit(limit, required)).transpose()? {
            Some(limit) => input.wrapped(rows.min(taken), cost, |input| Node::TopN { input, keys, limit }),
            None => input.wrapped(rows, cost, |input| Node::Sort { input, keys }),
        })
    }

    /// The rows that can be within `limit`, from a tree that is in the order of the first sort key only. Also gives how
    /// many rows tend to tie on that key.
    fn read_leaders(
        &mut self,
        rel: &Rel,
        first: &SortKey<Term>,
        limit: &Limit<Term>,
        required: Required<'_>,
    ) -> Result<Option<(Lowered, f64)>> {
        const TYPICAL_TIES: f64 = 10.0;
        let Some(found) = self.read_in_order(rel, std::slice::from_ref(first), None, required)? else {
            return Ok(None);
        };

        let origin = first.expr.as_column().and_then(|column| self.columns.origin(column));
        let table = origin.map(|(table, _)| table.clone());
        let ties = match (table, self.distinct(&first.expr, true)?) {
            (Some(table), Some(values)) => self.row_count(&table) / values,
            _ => TYPICAL_TIES,
        };

        let rows = found.lowered.rows().min(rows_taken(limit) + ties);
        let keys = self.exprs([&first.expr], found.lowered.row(required))?;
        let limit = self.limit(limit, required)?;
        Ok(Some((found.lowered.wrapped(rows, 0.0, |input| Node::Leaders { input, keys, limit }), ties)))
    }

    /// Applies a limit to rows that are already in the order of `keys`.
    fn limited_in_order(
        &mut self,
        input: Lowered,
        keys: &[SortKey<Term>],
        limit: &Limit<Term>,
        required: Required<'_>,
    ) -> Result<Lowered> {
        if !limit.with_ties {
            return self.limited(input, limit, required);
        }

        // Both operators below need the offset, and a volatile one must not be computed twice.
        if limit.offset.as_ref().is_some_and(Term::is_volatile) {
            return self.sorted(input, keys, Some(limit), required);
        }

        let rows = input.rows().min(rows_taken(limit));
        let keys = self.exprs(keys.iter().map(|key| &key.expr), input.row(required))?;
        let counted = self.limit(limit, required)?;
        let leaders = input.wrapped(rows, 0.0, |input| Node::Leaders { input, keys, limit: counted });
        if limit.offset.is_none() {
            return Ok(leaders);
        }
        self.limited(leaders, &Limit { count: None, offset: limit.offset.clone(), with_ties: false }, required)
    }

    /// Looks through computed columns for a table.
    fn read_in_order(
        &mut self,
        rel: &Rel,
        keys: &[SortKey<Term>],
        limit: Option<&Limit<Term>>,
        required: Required<'_>,
    ) -> Result<Option<InOrder>> {
        let (input, definitions) = match rel {
            Rel::Table(stored) => return self.search_in_order(stored, keys, limit, required),
            Rel::Extend { input, definitions } => (input, definitions),
            _ => return Ok(None),
        };
        let Some(keys) = keys_below(keys, definitions) else { return Ok(None) };

        let passed = self.columns.terms(required.columns.iter().copied());
        let outputs = defined_or_passed(definitions, &passed);
        let columns = required.with(&[]).columns_and(outputs.iter().copied());
        let Some(found) = self.read_in_order(input, &keys, limit, required.with(&columns))? else { return Ok(None) };

        let (plan, cost) = self.project(found.lowered, &outputs, required)?;
        Ok(Some(InOrder { lowered: Lowered { plan, layout: required.columns.to_vec(), cost }, ..found }))
    }

    /// The cheapest scan of a table, through one of its trees, that needs no sort.
    pub(super) fn search_in_order(
        &mut self,
        stored: &TableRel,
        keys: &[SortKey<Term>],
        limit: Option<&Limit<Term>>,
        required: Required<'_>,
    ) -> Result<Option<InOrder>> {
        let conditions: Vec<_> = stored.conditions.iter().collect();
        let mut best = self.search_whole_indexes_in_order(stored, &conditions, keys, limit, required)?;
        for (part, conditions) in usable_partial_indexes(stored, &conditions) {
            let found = self.search_whole_indexes_in_order(&part, &conditions, keys, limit, required)?;
            best = best.into_iter().chain(found).min_by(|a, b| a.lowered.cost.total_cmp(&b.lowered.cost));
        }
        Ok(best)
    }

    fn search_whole_indexes_in_order(
        &mut self,
        stored: &TableRel,
        conditions: &[&Term],
        keys: &[SortKey<Term>],
        limit: Option<&Limit<Term>>,
        required: Required<'_>,
    ) -> Result<Option<InOrder>> {
        let table = &stored.table;
        let Some(first) = keys.first() else { return Ok(None) };
        if !self.settings.enable_indexes {
            return Ok(None);
        }

        // A best-first search yields the nearest rows first and NULLs last, and needs a limit to stop at.
        let may_be_nearest = limit.is_some() && !first.descending && !first.nulls_first;
        let distance = if may_be_nearest { as_distance(&first.expr) } else { None };
        let shape = distance.and_then(|(_, shape, _)| stored.position_storing(shape));
        if shape.is_none() && stored.position_storing(&first.expr).is_none() {
            return Ok(None);
        }

        // That search computes the keys, and so reads their columns. A walk of a B+-tree does so only to find ties.
        let computed_keys = if shape.is_some() || limit.is_some_and(|limit| limit.with_ties) { keys } else { &[] };
        let columns = required.columns_and(computed_keys.iter().map(|key| &key.expr));
        let predicates = self.analyze_conditions(stored, conditions, required)?;
        let ranked = shape.zip(distance.map(|(metric, _, _)| metric));
        let Some(path) = self.ordered_path(stored, &predicates, keys, ranked, required.with(&columns))? else {
            return Ok(None);
        };

        let matching_rows = self.rows_kept(&path, required)?;
        let is_unrivalled = predicates.is_empty() || table.indexes.len() == 1;
        let is_cheap = if shape.is_some() { predicates.is_empty() } else { is_unrivalled && !path.scan.fetches_rows };
        let is_surely_best = is_cheap || (limit.is_some() && self.row_count(table) < cost::MIN_TABLE_ROWS);

        let lowered = match (distance.zip(shape), limit) {
            (Some(((metric, _, target), column)), Some(limit)) => {
                let row = InputRow { layout: &path.layout, evaluations: path.size.rows };
                let nearest = Nearest {
                    scan: path.scan,
                    column,
                    metric,
                    filter: self.conjunction(&path.residual, row)?,
                    keys: self.sort_keys(keys, row)?,
                    target: self.expr(target, InputRow::none(required))?,
                    limit: self.limit(limit, required)?,
                };
                let rows = matching_rows.min(rows_taken(limit));
                let cost = path.cost + path.size.examined * cost::RANK;
                self.leaf(Node::Nearest(Box::new(nearest)), path.layout, rows, cost)
            }
            (_, Some(limit)) => {
                let rows = self.build_path(path, required)?;
                self.limited_in_order(rows, keys, limit, required)?
            }
            (_, None) => self.build_path(path, required)?,
        };
        Ok(Some(InOrder { lowered, matching_rows, is_surely_best }))
    }

    /// The cheapest path through an index that ranks rows by a distance in a column, or else through a B+-tree in the order of `keys`.
    fn ordered_path<'c>(
        &mut self,
        stored: &TableRel,
        predicates: &[Predicate<'c>],
        keys: &[SortKey<Term>],
        ranked: Option<(ColumnNumber, Distance)>,
        required: Required<'_>,
    ) -> Result<Option<Path<'c>>> {
        let needs_estimate = required.needs_estimate || stored.table.indexes.len() > 1;

        let mut best = None::<Path<'c>>;
        for (position, index) in stored.whole_indexes() {
            let gives_order = match ranked {
                Some((column, distance)) => ranks_by(index, column, distance),
                None => index.capabilities().is_ordered,
            };
            if !gives_order {
                continue;
            }

            let mut path = self.path(stored, position, predicates, required);
            if ranked.is_none() {
                let Some(direction) = direction_for(&path.scan, stored, keys) else { continue };
                path.scan.order = Some(direction);
            }

            self.price(&mut path, Required { needs_estimate, ..required })?;
            if best.as_ref().is_none_or(|best| path.cost < best.cost) {
                best = Some(path);
            }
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
fn direction_for(scan: &TableScan, stored: &TableRel, keys: &[SortKey<Term>]) -> Option<Direction> {
    // A column that has one value in all the rows orders nothing, whether in the tree or among the keys.
    let mut columns = scan.key().filter(|(column, _)| !scan.pins(*column));
    let mut is_reversed = None;
    for key in keys.iter().filter(|key| !key.expr.is_fixed()) {
        let wanted = stored.position_storing(&key.expr)?;
        if scan.pins(wanted) {
            continue;
        }

        // Each key must be the tree's next column, and all must go with the tree or all against it.
        let (column, descending) = columns.next().filter(|(column, _)| *column == wanted)?;
        let is_against = key.descending != descending;
        // In a tree NULL is the greatest value.
        let are_nulls_in_place = key.nulls_first == key.descending || !may_yield_null(scan, column);
        if *is_reversed.get_or_insert(is_against) != is_against || !are_nulls_in_place {
            return None;
        }

        // No two rows tie on the row id, so later keys do not matter.
        if column == scan.table.row_id_position() {
            break;
        }
    }
    Some(if is_reversed == Some(true) { Direction::Backward } else { Direction::Forward })
}

fn may_yield_null(scan: &TableScan, column: ColumnNumber) -> bool {
    let rejects_null = |restriction: &Restriction| match restriction {
        Restriction::IsNull { .. } | Restriction::AnyOf { or_null: true, .. } => false,
        other => other.field() == Field::Column(column),
    };
    let is_nullable = scan.table.columns.get(column.index()).is_some_and(|column| !column.not_null);
    is_nullable && !scan.alternatives.iter().all(|alternative| alternative.iter().any(rejects_null))
}
