//! Choosing how to read a table.
//!
//! Every tree that the conditions prune is a candidate, and so is the tree of the rows, which can always be read in
//! full. A secondary index that lacks a wanted column pays for a fetch per row, and that is what makes a wide predicate
//! prefer a scan. Where the width hangs on a parameter, the choice is left until the plan is opened.

use std::ops::Bound::{Excluded, Included, Unbounded};

use bvdb_table::{ColumnNumber, Field, IndexNumber, Key, ProbeKind, Pruning, same_name};
use bvdb_types::Result;

use super::estimate::ScanSize;
use super::predicate::{Combined, Predicate, combine};
use super::restrict::SearchBuilder;
use super::temporary::{margin_over, rereading_cost};
use super::{Lowered, Optimizer, Required, cost};
use super::{implies, search};
use crate::logical::{ColumnId, TableRel, Term};
use crate::plan::{Distance, ExprKind, Limit, Node, Restriction, TableScan};

/// So few fetches cost nothing that anyone would notice, and an index that needs no more is preferred.
const FREE_FETCHES: f64 = 200.0;

/// A smaller table is read quickly whichever way is chosen.
const MIN_ROWS_TO_ADAPT: f64 = 4_000.0;

/// The most branches of an `OR` that each get a scan of their own.
const MAX_BRANCHES: usize = 8;

/// One way to read a table.
pub(super) struct Path<'c> {
    pub scan: TableScan,
    pub layout: Vec<ColumnId>,
    /// The conditions that the scan does not decide.
    pub residual: Vec<&'c Term>,
    /// Those of them that it does not even narrow.
    unused: Vec<&'c Term>,
    pub size: ScanSize,
    pub cost: f64,
}

impl Optimizer<'_> {
    pub(super) fn lower_table(&mut self, stored: &TableRel, required: Required<'_>) -> Result<Lowered> {
        let conditions: Vec<_> = stored.conditions.iter().collect();
        let mut best = self.search_table(stored, &conditions, required)?;

        // If no one index beats a full scan, several together may.
        let rows = self.row_count(&stored.table);
        if best.cost >= rows * cost::EXAMINE && rows >= cost::MIN_TABLE_ROWS && stored.table.indexes.len() > 1 {
            best = best.or_cheaper(self.search_branches(stored, &conditions, required)?);
        }

        // For many rescans, it may pay to index the rows that pass the conditions that do not change between them.
        let (varying, steady): (Vec<_>, Vec<_>) =
            conditions.iter().partition(|condition| condition.reads_slots() || condition.is_volatile());
        if self.may_build(required) && !varying.is_empty() && best.cost * required.loops > cost::TREE_SETUP {
            let columns = required.columns_and(varying.iter().copied());
            let input = self.search_table(stored, &steady, Required::once(&columns).estimated())?;
            let cost_to_beat = (best.cost + rereading_cost(&input, required.loops)) / margin_over(&best);

            if let Some(search) = self.search_temporary(&input, &varying, required)? {
                let indexed = search.spread_over(required);
                if indexed.cost < cost_to_beat {
                    best = indexed;
                }
            }
        }
        Ok(best)
    }

    /// The best way to find the rows that pass `conditions` through one of the table's trees.
    fn search_table(&mut self, stored: &TableRel, conditions: &[&Term], required: Required<'_>) -> Result<Lowered> {
        let mut paths = Vec::new();
        let mut lookup = self.gather_paths(stored, conditions, required, &mut paths)?;
        if lookup.is_none() {
            for (part, conditions) in usable_partial_indexes(stored, conditions) {
                lookup = lookup.or(self.gather_paths(&part, &conditions, required, &mut paths)?);
            }
        }

        // Nothing beats the lookup of a key, so that needs no estimates.
        if let Some(path) = lookup {
            let cost = cost::OPEN + if path.scan.fetches_rows { cost::FETCH } else { 0.0 };
            return self.build_path(Path { size: ScanSize { rows: 1.0, examined: 1.0 }, cost, ..path }, required);
        }

        let needs_estimate = required.needs_estimate || paths.len() > 1;
        for path in &mut paths {
            self.price(path, Required { needs_estimate, ..required })?;
        }
        paths.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        self.choose(paths, required)
    }

    /// Adds the paths that are worth pricing. If it meets one that finds a single row, it stops and returns that.
    fn gather_paths<'c>(
        &mut self,
        stored: &TableRel,
        conditions: &[&'c Term],
        required: Required<'_>,
        paths: &mut Vec<Path<'c>>,
    ) -> Result<Option<Path<'c>>> {
        let predicates = self.analyze_conditions(stored, conditions, required)?;
        // The first lookup is taken, and a hashed one is the quickest but for that of the rows themselves.
        let mut indexes: Vec<_> = stored.whole_indexes().collect();
        indexes.sort_by_key(|(position, index)| {
            *position != IndexNumber::ROWS && index.capabilities().pruning != Pruning::HashedKey
        });
        for (position, index) in indexes {
            // The tree of the rows is always a candidate. So is a partial index, which skips rows even if read in full.
            let must_search = position != IndexNumber::ROWS && index.predicate.is_none();
            let mut restricted = predicates.iter().flat_map(Predicate::restrictions).map(Restriction::column);
            if must_search && !restricted.any(|column| has_attribute_on(index, column)) {
                continue;
            }

            let path = self.path(stored, position, &predicates, required);
            if finds_one_row(&path.scan) {
                return Ok(Some(path));
            }
            if !must_search || path.scan.is_search() {
                paths.push(path);
            }
        }
        Ok(None)
    }

    /// Builds the first of `paths`, which is the cheapest, or two of which one is picked when the parameters are known.
    fn choose(&mut self, mut paths: Vec<Path<'_>>, required: Required<'_>) -> Result<Lowered> {
        // The narrow path is good for few rows, and a parameter decides how many there are. The wide one fetches none.
        let narrow = paths.iter().position(|path| path.scan.fetches_rows && varies_between_executions(&path.scan));
        let wide = paths.iter().position(|path| !path.scan.fetches_rows);
        let is_large = self.row_count(&paths[0].scan.table) >= MIN_ROWS_TO_ADAPT;

        // Adapt if one of the two is the cheapest, unless that is a wide path that is a search itself.
        let (narrow, wide) = match (narrow, wide) {
            (Some(0), Some(wide)) if is_large => {
                let wide = paths.swap_remove(wide);
                (paths.swap_remove(0), wide)
            }
            (Some(narrow), Some(0)) if is_large && !paths[0].scan.is_search() => {
                (paths.swap_remove(narrow), paths.swap_remove(0))
            }
            _ => return self.build_path(paths.swap_remove(0), required),
        };

        // The narrow path wins as long as its fetches cost less than all of the wide one.
        let probe = TableScan { columns: Vec::new(), fetches_rows: false, ..narrow.scan.clone() };
        let most_rows = wide.cost / cost::FETCH + FREE_FETCHES;

        // Either may run, so both must yield the same columns.
        let narrow = self.build_path(narrow, required)?;
        let narrow = self.keep_required(narrow, required)?;
        let wide = self.build_path(wide, required)?;
        let wide = self.keep_required(wide, required)?;

        let rows = narrow.rows();
        let cost = narrow.cost.min(wide.cost) + cost::OPEN;
        let node = Node::Adaptive { probe, most_rows, narrow: Box::new(narrow.plan), wide: Box::new(wide.plan) };
        Ok(self.leaf(node, narrow.layout, rows, cost))
    }

    /// An `OR` whose branches suit different indexes, as a scan per branch that skips the rows of those before it.
    fn search_branches(
        &mut self,
        stored: &TableRel,
        conditions: &[&Term],
        required: Required<'_>,
    ) -> Result<Option<Lowered>> {
        let is_divisible =
            |condition: &&Term| condition.kind == ExprKind::Or && condition.arguments.len() <= MAX_BRANCHES;
        let Some(position) = conditions.iter().position(is_divisible) else { return Ok(None) };

        // Every scan tests the other conditions again, which a volatile one does not allow.
        if !self.settings.enable_indexes || conditions.iter().any(|condition| condition.is_volatile()) {
            return Ok(None);
        }

        let mut plans = Vec::new();
        let mut not_earlier = Vec::new();
        let mut rows = 0.0;
        let mut cost = 0.0;
        for branch in &conditions[position].arguments {
            let parts = branch.clone().into_conditions();
            let others = conditions[..position].iter().chain(&conditions[position + 1..]).copied();
            let own: Vec<_> = parts.iter().chain(others).chain(&not_earlier).collect();
            let found = self.search_table(stored, &own, required)?;
            let found = self.keep_required(found, required)?;

            rows += found.rows();
            cost += found.cost;
            plans.push(found.plan);
            not_earlier.push(branch.clone().truth_test(true).negated());
        }
        Ok(Some(self.leaf(Node::Append(plans), required.columns.to_vec(), rows, cost)))
    }

    pub(super) fn analyze_conditions<'c>(
        &mut self,
        stored: &TableRel,
        conditions: &[&'c Term],
        required: Required<'_>,
    ) -> Result<Vec<Predicate<'c>>> {
        let is_enabled = self.settings.enable_indexes;
        let mut builder = SearchBuilder {
            optimizer: self,
            position_storing: &mut |term| stored.position_storing(term),
            indexes: &stored.table.indexes,
            required,
        };

        let mut predicates = Vec::with_capacity(conditions.len());
        for &condition in conditions {
            let search = if is_enabled { builder.search(condition)? } else { None };
            predicates.push(Predicate { condition, search });
        }
        Ok(predicates)
    }

    /// The way to read the table through one of its trees, not yet priced.
    pub(super) fn path<'c>(
        &self,
        stored: &TableRel,
        index: IndexNumber,
        predicates: &[Predicate<'c>],
        required: Required<'_>,
    ) -> Path<'c> {
        let table = &stored.table;
        let covers = |column| index == IndexNumber::ROWS || self.database.covers(table, index, column);

        // An index can test the columns that it holds. Only as an attribute does it have the box of a larger shape, or
        // the key of an array or of JSONB.
        let Combined { search, residual, unused } = combine(predicates, |restriction| match restriction.field() {
            _ if let &Restriction::Length { start, end, .. } = restriction => {
                table.indexes[index].attributes.contains(&bvdb_table::Attribute::Period { start, end })
            }
            _ if let &Restriction::Probe { column, test, .. } = restriction => {
                table.indexes[index].takes_probes(test.kind(), column)
            }
            Field::Column(column) if table.is_ordered_by_key(column) => {
                table.indexes[index].capabilities().probes.is_none() && has_attribute_on(&table.indexes[index], column)
            }
            Field::Column(column) => covers(column),
            Field::Side(column, _) if cost::is_plain_shape(table.columns[column].data_type) => covers(column),
            Field::Side(column, _) => is_boxed_in(&table.indexes[index], column),
        });

        let layout = required.columns_and(residual.iter().copied());
        let columns: Vec<_> = layout.iter().map(|column| stored.position_of(*column)).collect();
        let fetches_rows = !columns.iter().copied().all(covers);
        let mut scan = TableScan {
            table: table.clone(),
            index,
            columns,
            alternatives: search.alternatives,
            order: None,
            fetches_rows,
        };
        bound_by_period(&mut scan);
        Path { scan, layout, residual, unused, size: ScanSize::default(), cost: 0.0 }
    }

    pub(super) fn price(&mut self, path: &mut Path<'_>, required: Required<'_>) -> Result<()> {
        /// Where they cost about the same, the rows' own tree gives the order that people expect.
        const BIAS_AGAINST_SECONDARY: f64 = 1.2;

        path.size = self.size_of(&path.scan, required.needs_estimate)?;
        let ScanSize { rows, examined } = path.size;

        let decoding: f64 = path.layout.iter().map(|column| cost::of_decoding(self.columns.data_type(*column))).sum();

        // A rescanned path gets no free fetches. Those of any other still count for a little, to break ties.
        let free = if required.loops > 1.0 { 0.0 } else { FREE_FETCHES };
        let fetches = if path.scan.fetches_rows { (rows - free).max(rows / 100.0) } else { 0.0 };

        let index = &path.scan.table.indexes[path.scan.index];
        let work = examined * cost::of_examining(&path.scan.table, index)
            + rows * (decoding + cost::of_terms(path.residual.iter().copied()))
            + fetches * cost::FETCH;
        let is_hashed =
            index.capabilities().pruning == Pruning::HashedKey && index.columns().all(|own| path.scan.pins(own));
        let work = if is_hashed { work * cost::HASHED_SHARE } else { work };
        path.cost = cost::OPEN + work * if path.scan.index == IndexNumber::ROWS { 1.0 } else { BIAS_AGAINST_SECONDARY };
        Ok(())
    }

    /// How many of a path's rows pass all the conditions.
    pub(super) fn rows_kept(&mut self, path: &Path<'_>, required: Required<'_>) -> Result<f64> {
        Ok(path.size.rows * self.selectivity_of_all(&path.unused, required.needs_estimate)?)
    }

    /// The operators that read the table by a priced path.
    pub(super) fn build_path(&mut self, path: Path<'_>, required: Required<'_>) -> Result<Lowered> {
        let rows = self.rows_kept(&path, required)?;
        let stops_early = is_instant_of_key(&path.scan);

        let mut found = self.leaf(Node::Scan(path.scan), path.layout, path.size.rows, path.cost);
        if stops_early {
            found = self.limited(found, &Limit::first_row(), required)?;
        }
        Ok(match self.conjunction(&path.residual, found.row(required))? {
            Some(predicate) => found.wrapped(rows, 0.0, |input| Node::Filter { input, predicate }),
            None => found,
        })
    }
}

/// For each partial index that holds all the rows which pass `conditions`: the table as far as it is in that index, and
/// the conditions that those rows must still be tested for.
pub(super) fn usable_partial_indexes<'c>(stored: &TableRel, conditions: &[&'c Term]) -> Vec<(TableRel, Vec<&'c Term>)> {
    let mut usable = Vec::new();
    for (number, index) in stored.table.numbered_indexes() {
        if let Some((predicate, _)) = stored.indexed_terms.iter().find(|(_, column)| Some(*column) == index.predicate)
            && implies(conditions, predicate)
        {
            let left = conditions.iter().copied().filter(|condition| !implies(&[predicate], condition));
            usable.push((TableRel { partial_index: Some(number), ..stored.clone() }, left.collect()));
        }
    }
    usable
}

fn has_attribute_on(index: &bvdb_table::Index, column: ColumnNumber) -> bool {
    index.columns().any(|indexed| indexed == column)
}

/// Whether the index yields rows by their distance in the column.
pub fn ranks_by(index: &bvdb_table::Index, column: ColumnNumber, distance: Distance) -> bool {
    match distance {
        Distance::Shape(_) => index.capabilities().finds_nearest && is_boxed_in(index, column),
        Distance::Vector(_) => index.takes_probes(ProbeKind::Ball, column),
    }
}

/// Whether the index searches by the column's box.
fn is_boxed_in(index: &bvdb_table::Index, column: ColumnNumber) -> bool {
    index.capabilities().searches_boxes && index.attributes.iter().any(|attribute| attribute.columns().eq([column]))
}

/// A bound from an outer row does not count: choosing anew for each such row would cost more than it saves.
fn varies_between_executions(scan: &TableScan) -> bool {
    let any_part = |test: fn(&ExprKind) -> bool| {
        scan.alternatives.iter().flatten().any(|own| own.any_part(|part| test(&part.kind)))
    };
    any_part(|kind| matches!(kind, ExprKind::Parameter(_) | ExprKind::Subquery(_)))
        && !any_part(|kind| matches!(kind, ExprKind::Outer(_)))
}

fn finds_one_row(scan: &TableScan) -> bool {
    let index = &scan.table.indexes[scan.index];

    // The key of an index that is not unique ends with the row id, which must then be pinned as well.
    let unique_columns = if index.unique { index.attributes.len() } else { usize::MAX };
    let is_lookup =
        index.capabilities().is_ordered && scan.key().take(unique_columns).all(|(column, _)| scan.pins(column));
    is_lookup || is_instant_of_key(scan)
}

/// Whether the scan seeks the row of a `WITHOUT OVERLAPS` key at one instant. It is the first that ends later, if any.
fn is_instant_of_key(scan: &TableScan) -> bool {
    let table = &scan.table;
    let index_name = &table.indexes[scan.index].name;
    let key = table.keys.iter().find(|key| key.period.is_some() && same_name(&key.name, index_name));
    let Some(key @ &Key { period: Some(period), .. }) = key else { return false };
    let period = &table.periods[period];
    let [restrictions] = &scan.alternatives[..] else { return false };

    // An instant `t` reads as `start <= t AND end > t`.
    let range_of = |column| {
        restrictions.iter().find_map(|restriction| match restriction {
            Restriction::Range { field, low, high } if *field == Field::Column(column) => Some((low, high)),
            _ => None,
        })
    };
    let is_instant = matches!(
        (range_of(period.start), range_of(period.end)),
        (Some((_, Included(started_by))), Some((Excluded(ends_after), _))) if started_by == ends_after
    );
    is_instant && key.columns.iter().all(|column| scan.pins(*column))
}

/// A period that ends by some time starts before it, and one that starts at some time ends after it. A B+-tree on one
/// end can so use a bound on the other.
fn bound_by_period(scan: &mut TableScan) {
    let table = scan.table.clone();
    for period in &table.periods {
        let place = |column| scan.key().position(|(own, _)| own == column).unwrap_or(usize::MAX);
        let start = Field::Column(period.start);
        let end = Field::Column(period.end);
        let first = place(period.start).cmp(&place(period.end));

        let implied = |restriction: &Restriction| match restriction {
            Restriction::Range { field, high: Included(bound) | Excluded(bound), .. }
                if *field == end && first.is_lt() =>
            {
                Some(Restriction::Range { field: start, low: Unbounded, high: Excluded(bound.clone()) })
            }
            Restriction::Range { field, low: Included(bound) | Excluded(bound), .. }
                if *field == start && first.is_gt() =>
            {
                Some(Restriction::Range { field: end, low: Excluded(bound.clone()), high: Unbounded })
            }
            _ => None,
        };

        for restrictions in &mut scan.alternatives {
            let implied: Vec<_> = restrictions.iter().filter_map(implied).collect();
            for restriction in implied {
                search::add(restrictions, restriction);
            }
        }
    }
}
