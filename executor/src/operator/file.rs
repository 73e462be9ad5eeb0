//! The rows of a file, less those that it can tell will fail the filter above.

use std::collections::HashSet;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use bvdb_formats::{Reader, Selection, Source, Tally};
use bvdb_functions::BoxQuery;
use bvdb_planner::plan::{Expr, Restriction, SIDES, like_range};
use bvdb_runtime::Memory;
use bvdb_table::{Field, Side};
use bvdb_types::{Batch, Result, Value, bail};

use super::Operator;
use crate::build::Builder;
use crate::eval::Constant;
use crate::run::Run;

pub struct FileRows {
    source: Source,
    columns: Vec<usize>,
    /// Each restriction has its bounds, in the order of [`Restriction::for_each_expr`].
    alternatives: Vec<Vec<(Restriction, Vec<Constant>)>>,
    tally: Arc<Tally>,
    reader: Option<Reader>,
    /// A file that is read again for each outer row raises each warning once.
    raised: HashSet<String>,
    memory: Memory,
}

impl FileRows {
    pub fn new(
        source: &Source,
        columns: &[usize],
        alternatives: &[Vec<Restriction>],
        tally: Arc<Tally>,
        builder: &mut Builder,
    ) -> Self {
        let mut with_bounds = |restriction: &Restriction| {
            let mut bounds = Vec::new();
            restriction.for_each_expr(&mut |bound| bounds.push(Constant::new(bound, builder)));
            (restriction.clone(), bounds)
        };
        let alternatives = alternatives.iter().map(|all| all.iter().map(&mut with_bounds).collect()).collect();
        let memory = builder.memory().clone();
        Self {
            source: source.clone(),
            columns: columns.to_vec(),
            alternatives,
            tally,
            reader: None,
            raised: HashSet::new(),
            memory,
        }
    }

    fn selection(&mut self, run: &mut Run<'_>) -> Selection {
        let mut compute = |(restriction, bounds): &mut (Restriction, Vec<Constant>)| {
            // If a bound fails, it is for the filter to say so, and only if a row comes to need it.
            let values: Result<_> = bounds.iter_mut().map(|bound| bound.value(run).cloned()).collect();
            computed(restriction, values.ok()?)
        };
        let alternatives = self.alternatives.iter_mut().map(|all| all.iter_mut().filter_map(&mut compute).collect());
        Selection::new(alternatives.collect(), self.tally.clone())
    }
}

impl Operator for FileRows {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        if !run.context.environment.settings().allow_file_access {
            bail!(NotPermitted, "cannot read {}: file access is turned off", self.source.path());
        }

        // The file must be closed with the execution, even if a LIMIT leaves it unfinished.
        self.memory.mark_heavy();
        let selection = self.selection(run);
        self.reader = Some(self.source.search(&self.columns, selection, &run.context.environment.formats())?);
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        let Some(reader) = &mut self.reader else { return Ok(false) };
        let has_rows = reader.next_batch(out);
        let warnings = reader.take_warnings().into_iter().filter(|warning| self.raised.insert(warning.clone()));
        run.context.environment.warn(warnings);

        let has_rows = has_rows?;
        let progress = reader.progress();
        run.context.environment.progress().report(progress.done, progress.total);
        if !has_rows {
            self.reader = None;
        }
        Ok(has_rows)
    }
}

/// A restriction with the `values` of its bounds. `None` if a file cannot use it.
fn computed(restriction: &Restriction, values: Vec<Value>) -> Option<bvdb_formats::Restriction> {
    use bvdb_formats::Restriction as Computed;
    let column = restriction.column().index();
    let mut values = values.into_iter();
    let mut next = || values.next().unwrap_or_default();
    let mut range =
        |low: &Bound<Expr>, high: &Bound<Expr>| (low.as_ref().map(|_| next()), high.as_ref().map(|_| next()));

    Some(match (restriction, restriction.field()) {
        (Restriction::Spatial { relation, distance, .. }, _) => {
            let Value::Geometry(other) = next() else { return None };
            let distance = if distance.is_some() { number(&next())? } else { 0.0 };
            let mut queries = Vec::new();
            relation.search(&other, distance, &mut queries).ok()?;
            let limits = queries.into_iter().map(|query| match query {
                BoxQuery::Sides { low, high } => Some((low, high)),
                BoxQuery::Empty => None,
            });
            Computed::sides(column, limits.collect::<Option<Vec<_>>>()?, other.srid())
        }
        (Restriction::Range { low, high, .. }, Field::Side(_, side)) => {
            Computed::sides(column, [side_limits(side, range(low, high))?], 0)
        }
        (_, Field::Side(..)) | (Restriction::Length { .. } | Restriction::Probe { .. }, _) => return None,
        (Restriction::Equal { .. } | Restriction::In { .. }, _) => Computed::among(column, values.collect()),
        (Restriction::InArray { .. }, _) => {
            let Value::Array(array) = next() else { return None };
            Computed::among(column, array.values().collect())
        }
        (Restriction::Range { low, high, .. }, _) => Computed::ranges(column, vec![range(low, high)], false),
        (Restriction::AnyOf { ranges, or_null, .. }, _) => {
            Computed::ranges(column, ranges.iter().map(|(low, high)| range(low, high)).collect(), *or_null)
        }
        (Restriction::IsNull { .. }, _) => Computed::ranges(column, Vec::new(), true),
        (Restriction::LikePrefix { .. }, _) => {
            let Value::Text(pattern) = next() else { return None };
            let (low, high) = like_range(&pattern);
            let high = high.map_or(Unbounded, |high| Excluded(Value::Text(high)));
            Computed::ranges(column, vec![(Included(Value::Text(low)), high)], false)
        }
    })
}

/// The limits of all four sides of a box, for a range of one.
fn side_limits(side: Side, (low, high): (Bound<Value>, Bound<Value>)) -> Option<([f64; 4], [f64; 4])> {
    let limit = |bound: &Bound<Value>, open: f64| match bound {
        Included(value) | Excluded(value) => number(value),
        Unbounded => Some(open),
    };
    let (low, high) = (limit(&low, f64::NEG_INFINITY)?, limit(&high, f64::INFINITY)?);
    Some((
        SIDES.map(|own| if own == side { low } else { f64::NEG_INFINITY }),
        SIDES.map(|own| if own == side { high } else { f64::INFINITY }),
    ))
}

fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Double(number) if !number.is_nan() => Some(*number),
        Value::Integer(number) => Some(*number as f64),
        Value::Decimal(number) => Some(number.to_f64()),
        _ => None,
    }
}
