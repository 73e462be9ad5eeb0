//! All that the planner may ask of the database.

use std::ops::Bound;

use bvdb_functions::BoxQuery;
use bvdb_table::{ColumnNumber, Estimate, Field, IndexNumber, Reader, Scan, Table};
use bvdb_types::{Result, Value};

use crate::Lookup;
use crate::plan::{Expr, Restriction, SIDES, TableScan, length_range, like_range};

/// The value of a bound, if it is known when planning.
pub type KnownValue<'a> = &'a dyn Fn(&Expr) -> Option<Value>;

pub trait Database: Sync {
    fn lookup(&self) -> Lookup<'_>;
    fn row_count(&self, table: &Table) -> u64;
    fn index_row_count(&self, table: &Table, index: IndexNumber) -> u64;
    fn distinct_values(&self, table: &Table, column: ColumnNumber) -> Result<u64>;
    /// Whether the index yields the column without a visit to the row.
    fn covers(&self, table: &Table, index: IndexNumber, column: ColumnNumber) -> bool;
    /// The size of a scan, leaving out the restrictions whose bounds are not known.
    fn estimate(&self, scan: &TableScan, value: KnownValue<'_>) -> Result<Estimate>;
}

impl Database for Reader<'_> {
    fn lookup(&self) -> Lookup<'_> {
        Lookup::of(*self)
    }

    fn row_count(&self, table: &Table) -> u64 {
        Reader::row_count(self, table.id)
    }

    fn index_row_count(&self, table: &Table, index: IndexNumber) -> u64 {
        Reader::index_row_count(self, table, index)
    }

    fn distinct_values(&self, table: &Table, column: ColumnNumber) -> Result<u64> {
        self.estimate_distinct(table, column)
    }

    fn covers(&self, table: &Table, index: IndexNumber, column: ColumnNumber) -> bool {
        Reader::covers(self, table, index, column)
    }

    fn estimate(&self, plan: &TableScan, value: KnownValue<'_>) -> Result<Estimate> {
        let mut scan = Scan::new(*self, &plan.table, plan.index, &[])?;
        let mut is_started = false;
        for alternative in &plan.alternatives {
            // The boxes of one spatial restriction are alternatives in their turn. Any others are left out.
            let boxes = alternative.iter().find_map(|restriction| boxes_of(restriction, value));
            for query in boxes.map_or(vec![None], |boxes| boxes.into_iter().map(Some).collect()) {
                if std::mem::replace(&mut is_started, true) {
                    scan.or();
                }
                query.map_or(Ok(()), |(column, query)| restrict_box(&mut scan, column, query))?;
                alternative.iter().filter_map(|own| restrict(&mut scan, own, value)).collect::<Result<()>>()?;
            }
        }
        if is_started { scan.estimate(*self) } else { Ok(Estimate::default()) }
    }
}

/// `None` if a bound is not known.
fn restrict(scan: &mut Scan, restriction: &Restriction, value: KnownValue<'_>) -> Option<Result<()>> {
    let bound = |bound: &Bound<Expr>| match bound {
        Bound::Included(expr) => value(expr).map(Bound::Included),
        Bound::Excluded(expr) => value(expr).map(Bound::Excluded),
        Bound::Unbounded => Some(Bound::Unbounded),
    };
    let point = |expr: &Expr| value(expr).map(|value| (Bound::Included(value.clone()), Bound::Included(value)));
    let (ranges, or_null) = match restriction {
        Restriction::Equal { value, .. } => (vec![point(value)?], false),
        Restriction::Range { low, high, .. } => (vec![(bound(low)?, bound(high)?)], false),
        Restriction::In { values, .. } => (values.iter().map(point).collect::<Option<_>>()?, false),
        Restriction::AnyOf { ranges, or_null, .. } => {
            (ranges.iter().map(|(low, high)| bound(low).zip(bound(high))).collect::<Option<_>>()?, *or_null)
        }
        Restriction::InArray { array, .. } => {
            let Value::Array(array) = value(array)? else { return None };
            (
                array.values().map(|element| (Bound::Included(element.clone()), Bound::Included(element))).collect(),
                false,
            )
        }
        Restriction::IsNull { .. } => (Vec::new(), true),
        Restriction::LikePrefix { pattern, .. } => {
            let Value::Text(pattern) = value(pattern)? else { return None };
            let (low, high) = like_range(&pattern);
            (
                vec![(
                    Bound::Included(Value::Text(low)),
                    high.map(Value::Text).map_or(Bound::Unbounded, Bound::Excluded),
                )],
                false,
            )
        }
        Restriction::Length { start, end, over, how, bound } => {
            let (least, most) = length_range(*over, *how, &value(bound)?);
            scan.prune_by_length(*start, *end, least, most);
            return Some(Ok(()));
        }
        Restriction::Probe { test, arguments, .. } => {
            let values = arguments.iter().map(value).collect::<Option<Vec<_>>>()?;
            test.aim(scan, &values.iter().collect::<Vec<_>>());
            return Some(Ok(()));
        }
        Restriction::Spatial { .. } => return None,
    };
    Some(scan.restrict_to_any(
        restriction.field(),
        ranges.iter().map(|(low, high)| (low.as_ref(), high.as_ref())),
        or_null,
    ))
}

fn boxes_of(restriction: &Restriction, value: KnownValue<'_>) -> Option<Vec<(ColumnNumber, BoxQuery)>> {
    let Restriction::Spatial { column, relation, other, distance } = restriction else { return None };
    let distance = distance.as_ref().map_or(Some(Value::Double(0.0)), value)?;
    let (Value::Geometry(other), Value::Double(distance)) = (value(other)?, distance) else { return None };
    let mut queries = Vec::new();
    // An error here is met again, and reported, if the scan is ever opened.
    relation.search(&other, distance, &mut queries).ok()?;
    Some(queries.into_iter().map(|query| (*column, query)).collect())
}

fn restrict_box(scan: &mut Scan, column: ColumnNumber, query: BoxQuery) -> Result<()> {
    let BoxQuery::Sides { low, high } = query else { return scan.restrict_to_null(Field::Side(column, SIDES[0])) };
    (0..SIDES.len()).try_for_each(|side| {
        let [low, high] = [low[side], high[side]].map(Value::Double);
        scan.restrict(Field::Side(column, SIDES[side]), Bound::Included(&low), Bound::Included(&high))
    })
}
