//! The size of a scan. A tree is asked about the bounds that are known when planning; the rest is guessed from their
//! form.

use std::ops::Bound::{self, Included, Unbounded};

use bvdb_functions::{Context, Volatility};
use bvdb_table::{Attribute, ColumnNumber, Pruning};
use bvdb_types::{Result, Value};

use super::selectivity::{EQUAL, NULL, ONE_SIDED, PATTERN, WINDOW, array_length, together};
use super::{Optimizer, cost};
use crate::plan::{Expr, ExprKind, Restriction, TableScan};

/// The share of rows assumed between two bounds.
const TWO_SIDED: f64 = 0.002;

const ROWS_PER_LEAF: f64 = 100.0;

/// A smaller table is not worth asking.
const MIN_ROWS_SAMPLED: f64 = 32.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct ScanSize {
    pub rows: f64,
    /// The rows that are looked at to find them.
    pub examined: f64,
}

/// The number of values in a column of the scanned table, if it is known.
pub type DistinctValues<'d> = &'d mut dyn FnMut(ColumnNumber) -> Result<Option<f64>>;

/// The value that a bound would have if the statement ran now, if that can be told.
fn peek(expr: &Expr, functions: &Context) -> Option<Value> {
    match &expr.kind {
        ExprKind::Literal(value) => Some(value.clone()),
        // A version is close to its commit time.
        ExprKind::Timeline { .. } => peek(&expr.arguments[0], functions),
        ExprKind::Call(function) if function.volatility != Volatility::Volatile => {
            let values = expr.arguments.iter().map(|argument| peek(argument, functions)).collect::<Option<Vec<_>>>()?;
            function.evaluate(&values, functions).ok()
        }
        _ => None,
    }
}

/// Whether a bound is not known until the plan runs.
fn is_symbolic(restriction: &Restriction) -> bool {
    restriction
        .any_part(|part| matches!(part.kind, ExprKind::Parameter(_) | ExprKind::Outer(_) | ExprKind::Subquery(_)))
}

impl Optimizer<'_> {
    pub(super) fn size_of(&mut self, scan: &TableScan, may_read: bool) -> Result<ScanSize> {
        let table = &scan.table;
        let mut rows = self.row_count(table);
        if table.indexes[scan.index].predicate.is_some() {
            rows = self.database.index_row_count(table, scan.index) as f64;
        }

        // The tree is sampled if every alternative has a bound that is known now.
        let may_sample = may_read && rows >= MIN_ROWS_SAMPLED;
        let is_known = |alternative: &Vec<Restriction>| alternative.iter().any(|own| !is_symbolic(own));
        let is_sampled = may_sample && scan.alternatives.iter().all(is_known);

        let is_guessed = |restriction: &Restriction| !is_sampled || is_symbolic(restriction);
        let guessed = guess(scan, rows, &is_guessed, &mut |column| self.distinct_in(table, column, may_read))?;
        if !is_sampled {
            return Ok(guessed);
        }

        let sampled = self.database.estimate(scan, &|bound| peek(bound, self.functions))?;
        // A sample of a few leaves misses a rare value.
        let matching = sampled.rows.max(sampled.rows_examined / (20.0 * ROWS_PER_LEAF)).max(1.0);
        let scale = rows.max(cost::MIN_TABLE_ROWS);
        let examined = if scan.is_search() { sampled.rows_examined } else { scale };

        // The guess covered only the bounds that the sample left out, so the two shares multiply.
        Ok(ScanSize { rows: matching * guessed.rows / rows, examined: examined * guessed.examined / scale })
    }
}

/// The size of a scan of `rows`, going by the form of the restrictions that `is_guessed` picks.
pub fn guess(
    scan: &TableScan,
    rows: f64,
    is_guessed: &dyn Fn(&Restriction) -> bool,
    distinct: DistinctValues<'_>,
) -> Result<ScanSize> {
    let scale = rows.max(cost::MIN_TABLE_ROWS);

    let mut matching = 0.0;
    let mut examined = 0.0;
    for alternative in &scan.alternatives {
        let mut shares = Vec::new();
        for restriction in alternative {
            let share = if is_guessed(restriction) { share_of(restriction, alternative, distinct)? } else { 1.0 };
            shares.push((restriction, share));
        }
        matching += together(shares.iter().map(|(_, share)| *share).collect());
        examined += examined_share(scan, &shares, scale);
    }
    Ok(ScanSize { rows: rows * matching.min(1.0), examined: scale * f64::min(examined, 1.0) })
}

fn share_of(restriction: &Restriction, all: &[Restriction], distinct: DistinctValues<'_>) -> Result<f64> {
    const NEIGHBOURS_TRIED: usize = 32;
    let mut per_value = || -> Result<f64> { Ok(distinct(restriction.column())?.map_or(EQUAL, f64::recip)) };
    let share = match restriction {
        Restriction::Equal { .. } => per_value()?,
        Restriction::In { values, .. } => per_value()? * values.len() as f64,
        Restriction::InArray { array, .. } => per_value()? * array_length(array.as_literal()),
        Restriction::IsNull { .. } => NULL,
        Restriction::LikePrefix { .. } | Restriction::Length { .. } => PATTERN,
        Restriction::Spatial { .. } | Restriction::Probe { .. } => WINDOW,
        // `start <= t AND end > t` is as narrow as a range on one column.
        Restriction::Range { .. } if all.iter().take(NEIGHBOURS_TRIED).any(|other| are_opposed(restriction, other)) => {
            TWO_SIDED.powf(2.0 / 3.0)
        }
        Restriction::Range { low, high, .. } => share_between(low, high),
        Restriction::AnyOf { ranges, or_null, .. } => {
            let mut share = if *or_null { NULL } else { 0.0 };
            for range in ranges {
                let is_point = matches!(range, (Included(low), Included(high)) if low == high);
                share += if is_point { per_value()? } else { 1.5 * share_between(&range.0, &range.1) };
            }
            share
        }
    };
    Ok(share.min(1.0))
}

fn share_between(low: &Bound<Expr>, high: &Bound<Expr>) -> f64 {
    match (low, high) {
        (Unbounded, Unbounded) => 1.0 - NULL,
        (Unbounded, _) | (_, Unbounded) => ONE_SIDED,
        _ => TWO_SIDED,
    }
}

/// Whether one restriction is only a lower bound and the other only an upper, of one type.
fn are_opposed(first: &Restriction, second: &Restriction) -> bool {
    let only_bound = |restriction: &Restriction| match restriction {
        Restriction::Range { low: Included(bound) | Bound::Excluded(bound), high: Unbounded, .. } => {
            Some((true, bound.data_type))
        }
        Restriction::Range { low: Unbounded, high: Included(bound) | Bound::Excluded(bound), .. } => {
            Some((false, bound.data_type))
        }
        _ => None,
    };
    let (Some((is_lower, data_type)), Some((is_other_lower, other_type))) = (only_bound(first), only_bound(second))
    else {
        return false;
    };
    is_lower != is_other_lower && data_type == other_type
}

/// The share of the tree's `rows` that one alternative has to look at.
fn examined_share(scan: &TableScan, shares: &[(&Restriction, f64)], rows: f64) -> f64 {
    match scan.table.indexes[scan.index].capabilities().pruning {
        Pruning::KeyPrefix | Pruning::HashedKey => share_by_key_prefix(scan, shares),
        Pruning::Probes => share_by_probes(shares),
        Pruning::EveryAxis => share_by_every_axis(scan, shares, rows),
    }
}

/// A probe opens leaves for far more rows than it finds.
fn share_by_probes(shares: &[(&Restriction, f64)]) -> f64 {
    const ROWS_PER_MATCH: f64 = 40.0;
    let probes = shares.iter().filter(|(restriction, _)| restriction.is_probe());
    probes.map(|(_, share)| share * ROWS_PER_MATCH).fold(1.0, f64::min)
}

fn share_by_key_prefix(scan: &TableScan, shares: &[(&Restriction, f64)]) -> f64 {
    let on = |column: ColumnNumber| shares.iter().filter(move |(restriction, _)| restriction.column() == column);
    let mut share = 1.0;
    for (column, _) in scan.key() {
        share *= on(column).map(|(_, share)| *share).fold(1.0, f64::min);
        // Only an equality lets the next column narrow the search.
        if on(column).all(|(restriction, _)| matches!(restriction, Restriction::Range { .. })) {
            break;
        }
    }
    share
}

/// The leaves cut each dimension into about as many slices, and a search opens at least one slice of each.
fn share_by_every_axis(scan: &TableScan, shares: &[(&Restriction, f64)], rows: f64) -> f64 {
    let on = |column: ColumnNumber| shares.iter().filter(move |(restriction, _)| restriction.column() == column);
    let index = &scan.table.indexes[scan.index];
    let dimensions = |attribute: &Attribute| match attribute {
        Attribute::Column { column, .. } if scan.table.columns[*column].data_type.is_spatial() => 2.0,
        _ => 1.0,
    };

    let slice = (ROWS_PER_LEAF / rows).powf(index.attributes.iter().map(dimensions).sum::<f64>().recip());
    let share = |attribute: &Attribute| {
        let own: f64 = attribute.columns().flat_map(on).map(|(_, share)| share).product();
        own.max(slice.powf(dimensions(attribute)))
    };
    index.attributes.iter().map(share).product()
}
