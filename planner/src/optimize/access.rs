//! Choosing how to read a table.
//!
//! Every tree that the conditions prune is a candidate, and so is the tree of the rows, which can always be read in
//! full. A secondary index that lacks a wanted column pays for a fetch per row, and that is what makes a wide predicate
//! prefer a scan. Where the width hangs on a parameter, the choice is left until the plan is opened.

use std::ops::Bound::{Excluded, Included, Unbounded};

use bvdb_table::{Field, same_name};
use bvdb_types::Result;

use super::estimate::Size;
use super::restrict::Extractor;
use super::search::{self, Search};
use super::temporary::{margin_over, rereading_cost};
use super::{Demand, Lowered, Optimizer, cost};
use crate::logical::{ColumnId, Stored, Term};
use crate::plan::{ExprKind, Limit, Node, Restriction, TableScan};

/// So few fetches cost nothing that anyone would notice, and an index that needs no more is preferred.
const FREE_FETCHES: f64 = 200.0;

/// A smaller table is read quickly whichever way is chosen.
const LEAST_ROWS_TO_ADAPT: f64 = 4_000.0;

/// The most branches of an `OR` that each get a scan of their own.
const MOST_BRANCHES: usize = 8;

/// A condition, and what a scan could do for it.
pub type Reading<'c> = (&'c Term, Option<Search>);

/// One way to read a table.
pub(super) struct Path<'c> {
    pub scan: TableScan,
    pub layout: Vec<ColumnId>,
    /// The conditions that the scan does not decide.
    pub residual: Vec<&'c Term>,
    /// Those of them that it does not even narrow.
    unused: Vec<&'c Term>,
    pub size: Size,
    pub cost: f64,
}

/// Joins what `can_restrict` allows of each reading into one search. Also gives the conditions that are still to be
/// tested, and those that the search does not narrow at all.
pub fn combine<'c>(
    readings: &[Reading<'c>],
    can_restrict: impl Fn(&Restriction) -> bool,
) -> (Search, Vec<&'c Term>, Vec<&'c Term>) {
    let (mut all, mut residual, mut unused) = (Search::everything(true), Vec::new(), Vec::new());
    for (condition, search) in readings {
        let usable = search.as_ref().map(|search| search.retaining(&can_restrict)).filter(Search::restricts);
        let is_exact = usable.as_ref().is_some_and(|search| search.is_exact);
        let is_used = usable.is_some_and(|search| all.and(search));
        residual.extend((!is_used || !is_exact).then_some(*condition));
        unused.extend((!is_used).then_some(*condition));
    }
    (all, residual, unused)
}

impl Optimizer<'_> {
    pub(super) fn lower_table(&mut self, stored: &Stored, demand: Demand<'_>) -> Result<Lowered> {
        let conditions: Vec<_> = stored.conditions.iter().collect();
        let mut best = self.search_table(stored, &conditions, demand)?;
        let rows = self.row_count(&stored.table);
        if best.cost >= rows * cost::EXAMINE && rows >= cost::LEAST_TABLE_ROWS && stored.table.indexes.len() > 1 {
            best = best.or_cheaper(self.search_branches(stored, &conditions, demand)?);
        }
        let (varying, steady): (Vec<_>, Vec<_>) =
            conditions.iter().partition(|own| own.reads_slots() || own.is_volatile());
        if self.may_build(demand) && !varying.is_empty() && best.cost * demand.openings > cost::TREE_SETUP {
            let columns = demand.and_those_of(varying.iter().copied());
            let input = self.search_table(stored, &steady, Demand::once(&columns).compared())?;
            let indexed = self.search_temporary(&input, &varying, demand)?.map(|search| search.spread_over(demand));
            let rival = (best.cost + rereading_cost(&input, demand.openings)) / margin_over(&best);
            best = indexed.filter(|indexed| indexed.cost < rival).unwrap_or(best);
        }
        Ok(best)
    }

    fn search_table(&mut self, stored: &Stored, conditions: &[&Term], demand: Demand<'_>) -> Result<Lowered> {
        let readings = self.read_conditions(stored, conditions, demand)?;
        let mut paths = Vec::new();
        for (position, index) in stored.table.indexes.iter().enumerate() {
            let restrictions =
                readings.iter().flat_map(|(_, search)| search).flat_map(|search| search.alternatives.iter().flatten());
            let is_indexed = |column| index.attributes.iter().flat_map(|own| own.columns()).any(|own| own == column);
            if position > 0 && !restrictions.map(Restriction::column).any(is_indexed) {
                continue;
            }
            let path = self.path(stored, position, &readings, demand);
            if finds_one_row(&path.scan) {
                let cost = cost::OPEN + if path.scan.fetches_rows { cost::FETCH } else { 0.0 };
                return self.follow(Path { size: Size { rows: 1.0, examined: 1.0 }, cost, ..path }, demand);
            }
            paths.extend((position == 0 || path.scan.is_search()).then_some(path));
        }
        let may_read = demand.is_compared || paths.len() > 1;
        for path in &mut paths {
            self.price(path, Demand { is_compared: may_read, ..demand })?;
        }
        paths.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        self.choose(paths, demand)
    }

    /// Follows the cheapest path, or two of which one is picked on opening.
    fn choose(&mut self, mut paths: Vec<Path<'_>>, demand: Demand<'_>) -> Result<Lowered> {
        let narrow = paths.iter().position(|path| path.scan.fetches_rows && varies_between_executions(&path.scan));
        let wide = paths.iter().position(|path| !path.scan.fetches_rows);
        let is_large = self.row_count(&paths[0].scan.table) >= LEAST_ROWS_TO_ADAPT;
        let (narrow, wide) = match (narrow, wide) {
            (Some(0), Some(wide)) if is_large => {
                let wide = paths.swap_remove(wide);
                (paths.swap_remove(0), wide)
            }
            (Some(narrow), Some(0)) if is_large && !paths[0].scan.is_search() => {
                (paths.swap_remove(narrow), paths.swap_remove(0))
            }
            _ => return self.follow(paths.swap_remove(0), demand),
        };
        let (probe, most_rows) = (
            TableScan { columns: Vec::new(), fetches_rows: false, ..narrow.scan.clone() },
            wide.cost / cost::FETCH + FREE_FETCHES,
        );
        let mut follow = |path| self.follow(path, demand).and_then(|lowered| self.narrow(lowered, demand));
        let (narrow, wide) = (follow(narrow)?, follow(wide)?);
        let (rows, cost) = (narrow.rows(), narrow.cost.min(wide.cost) + cost::OPEN);
        let node = Node::Adaptive { probe, most_rows, narrow: Box::new(narrow.plan), wide: Box::new(wide.plan) };
        Ok(self.leaf(node, narrow.layout, rows, cost))
    }

    /// An `OR` whose branches suit different indexes, as a scan per branch that skips the rows of those before it.
    fn search_branches(
        &mut self,
        stored: &Stored,
        conditions: &[&Term],
        demand: Demand<'_>,
    ) -> Result<Option<Lowered>> {
        let is_divisible =
            |condition: &&Term| condition.kind == ExprKind::Or && condition.arguments.len() <= MOST_BRANCHES;
        let position = conditions.iter().position(is_divisible).filter(|_| self.settings.enable_indexes);
        let Some(position) = position.filter(|_| !conditions.iter().any(|own| own.is_volatile())) else {
            return Ok(None);
        };
        let (mut plans, mut earlier, mut rows, mut cost) = (Vec::new(), Vec::new(), 0.0, 0.0);
        for branch in &conditions[position].arguments {
            let parts = branch.clone().into_conditions();
            let others = conditions[..position].iter().chain(&conditions[position + 1..]).copied();
            let own: Vec<_> = parts.iter().chain(others).chain(&earlier).collect();
            let found = self.search_table(stored, &own, demand)?;
            let found = self.narrow(found, demand)?;
            (rows, cost) = (rows + found.rows(), cost + found.cost);
            plans.push(found.plan);
            earlier.push(branch.clone().truth_test(true).negated());
        }
        Ok(Some(self.leaf(Node::Append(plans), demand.columns.to_vec(), rows, cost)))
    }

    pub(super) fn read_conditions<'c>(
        &mut self,
        stored: &Stored,
        conditions: &[&'c Term],
        demand: Demand<'_>,
    ) -> Result<Vec<Reading<'c>>> {
        let is_enabled = self.settings.enable_indexes;
        let mut extractor = Extractor { optimizer: self, holder: &mut |term| stored.holder_of(term), demand };
        conditions
            .iter()
            .map(|condition| Ok((*condition, if is_enabled { extractor.search(condition)? } else { None })))
            .collect()
    }

    /// The way to read the table through one of its trees, not yet priced.
    pub(super) fn path<'c>(
        &self,
        stored: &Stored,
        index: usize,
        readings: &[Reading<'c>],
        demand: Demand<'_>,
    ) -> Path<'c> {
        let table = &stored.table;
        let covers = |column| index == 0 || self.database.covers(table, index, column);
        let (search, residual, unused) = combine(readings, |restriction| match restriction.field() {
            _ if let &Restriction::Length { start, end, .. } = restriction => {
                table.indexes[index].attributes.contains(&bvdb_table::Attribute::Period { start, end })
            }
            Field::Column(column) => covers(column),
            Field::Side(column, _) if cost::is_plain_shape(table.columns[column].data_type) => covers(column),
            Field::Side(column, _) => is_boxed_in(&table.indexes[index], column),
        });
        let layout = demand.and_those_of(residual.iter().copied());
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
        Path { scan, layout, residual, unused, size: Size::default(), cost: 0.0 }
    }

    pub(super) fn price(&mut self, path: &mut Path<'_>, demand: Demand<'_>) -> Result<()> {
        /// Where they cost about the same, the rows' own tree gives the order that people expect.
        const BIAS_AGAINST_SECONDARY: f64 = 1.2;
        path.size = self.size_of(&path.scan, demand.is_compared)?;
        let Size { rows, examined } = path.size;
        let reading: f64 = path.layout.iter().map(|column| cost::of_reading(self.columns.data_type(*column))).sum();
        let free = if demand.openings > 1.0 { 0.0 } else { FREE_FETCHES };
        let fetches = if path.scan.fetches_rows { (rows - free).max(rows / 100.0) } else { 0.0 };
        let work = examined * cost::EXAMINE
            + rows * (reading + cost::of_terms(path.residual.iter().copied()))
            + fetches * cost::FETCH;
        path.cost = cost::OPEN + work * if path.scan.index == 0 { 1.0 } else { BIAS_AGAINST_SECONDARY };
        Ok(())
    }

    /// How many of a path's rows pass all the conditions.
    pub(super) fn rows_kept(&mut self, path: &Path<'_>, demand: Demand<'_>) -> Result<f64> {
        Ok(path.size.rows * self.selectivity_of_all(&path.unused, demand.is_compared)?)
    }

    pub(super) fn follow(&mut self, path: Path<'_>, demand: Demand<'_>) -> Result<Lowered> {
        let (rows, stops_early) = (self.rows_kept(&path, demand)?, is_instant_of_key(&path.scan));
        let mut found = self.leaf(Node::Scan(path.scan), path.layout, path.size.rows, path.cost);
        if stops_early {
            found = self.limited(found, &Limit { count: Some(Term::integer(1)), offset: None }, demand)?;
        }
        Ok(match self.conjunction(&path.residual, found.row(demand))? {
            Some(predicate) => found.under(rows, 0.0, |input| Node::Filter { input, predicate }),
            None => found,
        })
    }
}

/// Whether the index searches by the column's box.
pub fn is_boxed_in(index: &bvdb_table::Index, column: usize) -> bool {
    index.capabilities().searches_boxes && index.attributes.iter().any(|attribute| attribute.columns().eq([column]))
}

fn varies_between_executions(scan: &TableScan) -> bool {
    let any_part = |test: fn(&ExprKind) -> bool| {
        scan.alternatives.iter().flatten().any(|own| own.any_part(|part| test(&part.kind)))
    };
    any_part(|kind| matches!(kind, ExprKind::Parameter(_) | ExprKind::Subquery(_)))
        && !any_part(|kind| matches!(kind, ExprKind::Outer(_)))
}

fn finds_one_row(scan: &TableScan) -> bool {
    let index = &scan.table.indexes[scan.index];
    let unique_columns = if index.unique { index.attributes.len() } else { usize::MAX };
    let is_lookup =
        index.capabilities().is_ordered && scan.key().take(unique_columns).all(|(column, _)| scan.pins(column));
    is_lookup || is_instant_of_key(scan)
}

/// Whether the scan seeks the row of a `WITHOUT OVERLAPS` key at one instant. It is the first that ends later, if any.
fn is_instant_of_key(scan: &TableScan) -> bool {
    let table = &scan.table;
    let key =
        table.keys.iter().find(|key| key.period.is_some() && same_name(&key.name, &table.indexes[scan.index].name));
    let (Some((key, period)), [restrictions]) =
        (key.and_then(|key| Some((key, &table.periods[key.period?]))), &scan.alternatives[..])
    else {
        return false;
    };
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
        let (start, end) = (Field::Column(period.start), Field::Column(period.end));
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
            implied.into_iter().for_each(|restriction| search::add(restrictions, restriction));
        }
    }
}
