//! What a query asks of a file's rows, in a shape that lets a reader skip some.
//!
//! A selection is only a hint. The query tests every row that it is given, so a reader may ignore any part of it, but
//! must never skip a row that passes. Each format compares it with what it knows without reading the rows:
//!
//! | Knowledge | Asks |
//! |---|---|
//! | a value for the whole file, such as that of a `year=2024` folder | [`Selection::resolved`] |
//! | the least and greatest values of a row group, or the box of an index node | [`Selection::admits`] |
//! | an index that takes windows | [`Selection::windows`] |

// Which of these a build uses depends on its formats.
#![cfg_attr(not(all(feature = "parquet", feature = "geopackage")), allow(dead_code))]

use std::cmp::Ordering;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use bvdb_types::{Column, ColumnData, DataType, Rect, Value};

/// A row is wanted only if it passes every restriction of some alternative.
#[derive(Clone, Debug)]
pub struct Selection {
    alternatives: Vec<Vec<Restriction>>,
    pub(crate) tally: Arc<Tally>,
}

/// How much a selection has saved.
#[derive(Debug, Default)]
pub struct Tally {
    pub files_skipped: AtomicU64,
    pub row_groups_skipped: AtomicU64,
    pub row_groups_read: AtomicU64,
}

/// A test of one column.
#[derive(Clone, Debug)]
pub struct Restriction {
    column: usize,
    test: Arc<Test>,
}

#[derive(Debug)]
enum Test {
    Ranges {
        ranges: Vec<(Bound<Value>, Bound<Value>)>,
        or_null: bool,
    },
    /// In ascending order, and none NULL.
    Among(Vec<Value>),
    /// The geometry's box [meets] one of the windows, which are in the system `srid`.
    Meets {
        windows: Vec<Rect>,
        srid: u32,
    },
}

/// What is known of a column's values in some rows. The default is to know nothing.
#[derive(Debug, Default)]
pub(crate) struct Summary {
    /// No value is less, and none but NaN is greater. Neither need occur.
    pub min: Option<Value>,
    pub max: Option<Value>,
    pub may_have_nan: bool,
    /// Holds the boxes of all the geometries.
    pub bounds: Option<Rect>,
    pub has_no_nulls: bool,
    pub has_only_nulls: bool,
}

/// What some rows are tested by, before their other columns are read.
#[derive(Clone, Copy)]
pub(crate) enum Probe<'a> {
    Values(&'a Column),
    Boxes(&'a [Option<Rect>]),
}

/// What becomes of a restriction on the way to a file.
pub(crate) enum Resolution {
    /// The file's column of this number decides.
    Column(usize),
    /// All the rows have this value.
    Constant(Value),
    Unknown,
}

impl Default for Selection {
    /// Every row.
    fn default() -> Self {
        Self::new(vec![Vec::new()], Arc::default())
    }
}

impl Selection {
    pub fn new(alternatives: Vec<Vec<Restriction>>, tally: Arc<Tally>) -> Self {
        Self { alternatives, tally }
    }

    pub(crate) fn is_everything(&self) -> bool {
        self.alternatives.iter().any(Vec::is_empty)
    }

    pub(crate) fn is_nothing(&self) -> bool {
        self.alternatives.is_empty()
    }

    pub(crate) fn restricts(&self, column: usize) -> bool {
        !self.is_everything() && self.alternatives.iter().flatten().any(|restriction| restriction.column == column)
    }

    /// The selection in terms of other columns, less the alternatives that a constant rules out.
    pub(crate) fn resolved(&self, resolve: impl Fn(usize) -> Resolution) -> Self {
        let resolve_all = |alternative: &Vec<Restriction>| {
            let mut left = Vec::new();
            for Restriction { column, test } in alternative {
                match resolve(*column) {
                    Resolution::Column(column) => left.push(Restriction { column, test: test.clone() }),
                    Resolution::Constant(value) if !test.passes(&value) => return None,
                    Resolution::Constant(_) | Resolution::Unknown => {}
                }
            }
            Some(left)
        };
        Self::new(self.alternatives.iter().filter_map(resolve_all).collect(), self.tally.clone())
    }

    /// Drops the windows that are not in a geometry column's system. The query fails on such a mix, and skipping
    /// every row would hide that.
    pub(crate) fn keep_windows_in(&mut self, column: usize, own_srid: u32) {
        let is_foreign = |restriction: &Restriction| match *restriction.test {
            Test::Meets { srid, .. } => restriction.column == column && srid != own_srid && srid.min(own_srid) != 0,
            _ => false,
        };
        for alternative in &mut self.alternatives {
            alternative.retain(|restriction| !is_foreign(restriction));
        }
    }

    /// Whether rows whose columns have these summaries may hold a wanted one.
    pub(crate) fn admits(&self, summary_of: impl Fn(usize) -> Summary) -> bool {
        let passes = |restriction: &Restriction| restriction.test.admits(&summary_of(restriction.column));
        self.alternatives.iter().any(|alternative| alternative.iter().all(passes))
    }

    /// The least run of `rows` rows outside which, by the probes that there are, none is wanted.
    pub(crate) fn span<'a>(&self, rows: usize, probe_of: impl Fn(usize) -> Option<Probe<'a>>) -> Range<usize> {
        let narrow = |span, restriction: &Restriction| match probe_of(restriction.column) {
            Some(probe) => restriction.test.narrow(probe, span),
            None => span,
        };
        let spans = self.alternatives.iter().map(|alternative| alternative.iter().fold(0..rows, narrow));
        spans.filter(|span| !span.is_empty()).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0)
    }

    /// Windows of which each wanted row's box [meets] one. `None` if a row may lie anywhere.
    pub(crate) fn windows(&self, column: usize) -> Option<Vec<Rect>> {
        let mut all = Vec::new();
        for alternative in &self.alternatives {
            let own = alternative.iter().filter(|restriction| restriction.column == column);
            let lists = own.filter_map(|restriction| match &*restriction.test {
                Test::Meets { windows, .. } => Some(windows.clone()),
                _ => None,
            });
            all.extend(lists.reduce(|known, more| match (&known[..], &more[..]) {
                ([only], others) | (others, [only]) => others.iter().map(|other| both(only, other)).collect(),
                _ => known,
            })?);
        }
        Some(all)
    }

    /// The least and the greatest value, both included, that a wanted row may have in an `INTEGER` column.
    pub(crate) fn integer_range(&self, column: usize) -> (i64, i64) {
        let ranges = self.alternatives.iter().map(|alternative| {
            let own = alternative.iter().filter(|restriction| restriction.column == column);
            let ranges = own.map(|restriction| restriction.test.hull(DataType::Integer));
            ranges.fold((i64::MIN, i64::MAX), |a, b| (a.0.max(b.0), a.1.min(b.1)))
        });
        ranges.fold((i64::MAX, i64::MIN), |a, b| (a.0.min(b.0), a.1.max(b.1)))
    }
}

impl Restriction {
    /// The value lies in one of the ranges, or is NULL if `or_null`. A NULL bound matches nothing.
    pub fn ranges(column: usize, mut ranges: Vec<(Bound<Value>, Bound<Value>)>, or_null: bool) -> Self {
        let is_null = |bound: &Bound<Value>| matches!(bound, Included(Value::Null) | Excluded(Value::Null));
        ranges.retain(|(low, high)| !is_null(low) && !is_null(high));
        Self { column, test: Arc::new(Test::Ranges { ranges, or_null }) }
    }

    /// The value equals one of `values`.
    pub fn among(column: usize, mut values: Vec<Value>) -> Self {
        values.retain(|value| !value.is_null());

        // Only values of one type are sure to have a total order.
        if values.windows(2).any(|pair| pair[0].data_type() != pair[1].data_type()) {
            let points = values.into_iter().map(|value| (Included(value.clone()), Included(value)));
            return Self::ranges(column, points.collect(), false);
        }
        values.sort_unstable_by(|a, b| a.compare(b).unwrap_or(Ordering::Equal));
        Self { column, test: Arc::new(Test::Among(values)) }
    }

    /// For one of the pairs, each side of the geometry's box lies between its low and its high limit. The sides are
    /// in the order of [`Rect::sides`], and the limits are in the system `srid`, or 0 if that is unknown.
    pub fn sides(column: usize, limits: impl IntoIterator<Item = ([f64; 4], [f64; 4])>, srid: u32) -> Self {
        // Files keep boxes in single precision, and not all round them outwards.
        const SLACK: f64 = f32::EPSILON as f64;
        const LEAST: f64 = f32::MIN_POSITIVE as f64;
        let lowered = |limit: f64| (limit * (1.0 - SLACK)).min(limit * (1.0 + SLACK)) - LEAST;

        // A box that holds a passing box reaches past the limits of both its sides on each axis.
        let window = |(low, high): ([f64; 4], [f64; 4])| Rect {
            x_min: lowered(low[0].max(low[2])),
            y_min: lowered(low[1].max(low[3])),
            x_max: -lowered(-high[0].min(high[2])),
            y_max: -lowered(-high[1].min(high[3])),
        };
        Self { column, test: Arc::new(Test::Meets { windows: limits.into_iter().map(window).collect(), srid }) }
    }
}

/// Whether a box reaches a window's four limits. A window may be inside out, so that only a box that spans the gap
/// does. A side that is NaN reaches anywhere.
pub(crate) fn meets(bounds: &Rect, window: &Rect) -> bool {
    !(bounds.x_min > window.x_max
        || bounds.x_max < window.x_min
        || bounds.y_min > window.y_max
        || bounds.y_max < window.y_min)
}

/// The window that a box meets if it meets both.
fn both(a: &Rect, b: &Rect) -> Rect {
    Rect {
        x_min: a.x_min.max(b.x_min),
        y_min: a.y_min.max(b.y_min),
        x_max: a.x_max.min(b.x_max),
        y_max: a.y_max.min(b.y_max),
    }
}

impl Test {
    fn admits(&self, summary: &Summary) -> bool {
        if !summary.has_no_nulls && self.passes(&Value::Null) {
            return true;
        }
        if summary.has_only_nulls {
            return false;
        }
        match self {
            Self::Meets { windows, .. } => {
                windows.iter().any(|window| summary.bounds.is_none_or(|bounds| meets(&bounds, window)))
            }
            _ => {
                self.overlaps(summary.min.as_ref(), summary.max.as_ref())
                    || (summary.may_have_nan && self.passes(&Value::Double(f64::NAN)))
            }
        }
    }

    fn passes(&self, value: &Value) -> bool {
        match value {
            Value::Null => matches!(self, Self::Ranges { or_null: true, .. }),
            value => self.overlaps(Some(value), Some(value)),
        }
    }

    /// Whether a value from `min` to `max` may pass. Values that do not compare rule nothing out.
    fn overlaps(&self, min: Option<&Value>, max: Option<&Value>) -> bool {
        let order = |own: Option<&Value>, bound: &Value| own.and_then(|own| own.compare(bound));
        let lies_past = |own, bound: &Bound<Value>, side: Ordering| match bound {
            Included(bound) => order(own, bound) == Some(side),
            Excluded(bound) => order(own, bound).is_some_and(|found| found != side.reverse()),
            Unbounded => false,
        };
        match self {
            Self::Ranges { ranges, .. } => ranges
                .iter()
                .any(|(low, high)| !lies_past(max, low, Ordering::Less) && !lies_past(min, high, Ordering::Greater)),
            Self::Among(values) => {
                let below = values.partition_point(|value| order(min, value) == Some(Ordering::Greater));
                values.get(below).is_some_and(|value| order(max, value) != Some(Ordering::Less))
            }
            Self::Meets { .. } => true,
        }
    }

    /// Numbers between which every passing value lies, in a column that holds `data_type` as integers.
    fn hull(&self, data_type: DataType) -> (i64, i64) {
        let raw = |value: &Value| value.as_i64().filter(|_| value.data_type() == data_type);
        let end = |bound: Bound<&Value>, open: i64| match bound {
            Included(value) | Excluded(value) => raw(value).unwrap_or(open),
            Unbounded => open,
        };
        let widen =
            |(least, most): (i64, i64), (low, high)| (least.min(end(low, i64::MIN)), most.max(end(high, i64::MAX)));

        let nothing = (i64::MAX, i64::MIN);
        match self {
            Self::Ranges { ranges, .. } => {
                ranges.iter().map(|(low, high)| (low.as_ref(), high.as_ref())).fold(nothing, widen)
            }
            Self::Among(values) => match values.first().zip(values.last()) {
                Some((first, last)) => widen(nothing, (Included(first), Included(last))),
                None => nothing,
            },
            Self::Meets { .. } => (i64::MIN, i64::MAX),
        }
    }

    /// Cuts the rows that fail off both ends of `span`.
    fn narrow(&self, probe: Probe, span: Range<usize>) -> Range<usize> {
        let meets_any = |bounds: Option<Rect>, windows: &[Rect]| {
            bounds.is_some_and(|bounds| windows.iter().any(|window| meets(&bounds, window)))
        };
        match (self, probe) {
            (Self::Meets { windows, .. }, Probe::Boxes(boxes)) => trimmed(span, |row| meets_any(boxes[row], windows)),
            (_, Probe::Boxes(_)) => span,
            (_, Probe::Values(column)) => match (self, &column.data) {
                (Self::Meets { windows, .. }, ColumnData::Geometry(shapes)) => {
                    trimmed(span, |row| !column.is_null(row) && meets_any(shapes[row].bounds(), windows))
                }
                (_, ColumnData::Integer(numbers)) if !column.has_nulls() => {
                    let (least, most) = self.hull(column.data_type);
                    trimmed(span, |row| (least..=most).contains(&numbers[row]) && self.passes(&column.value(row)))
                }
                _ => trimmed(span, |row| self.passes(&column.value(row))),
            },
        }
    }
}

fn trimmed(mut span: Range<usize>, passes: impl Fn(usize) -> bool) -> Range<usize> {
    match span.find(|row| passes(*row)) {
        Some(first) => first..span.rfind(|row| passes(*row)).unwrap_or(first) + 1,
        None => 0..0,
    }
}
