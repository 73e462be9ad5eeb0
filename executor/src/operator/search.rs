//! Aiming a [`Scan`]: computing a plan's symbolic bounds, and handing them over as restrictions.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use bvdb_functions::{BoxQuery, SpatialRelation};
use bvdb_planner::plan::{Comparison, Direction, Expr, ProbeTest, Restriction, TableScan, length_range, like_range};
use bvdb_table::{ColumnNumber, Field, IndexNumber, Reader, Scan, Side, Table};
use bvdb_types::{DataType, Result, Value};

use crate::build::Builder;
use crate::eval::Constant;
use crate::run::Run;

/// The most conjunctions that the boxes of one alternative may multiply to.
const MAX_COMBINATIONS: usize = 1024;

type Range = (Bound<Constant>, Bound<Constant>);

/// A restriction other than a spatial one or a probe.
enum Test {
    Equal(Field, Constant),
    Range(Field, Range),
    AnyOf {
        field: Field,
        ranges: Vec<Range>,
        or_null: bool,
    },
    In(Field, Vec<Constant>),
    /// The array, and its elements.
    InArray(Field, Constant, Vec<Value>),
    IsNull(Field),
    LikePrefix(Field, Constant),
    Length {
        start: ColumnNumber,
        end: ColumnNumber,
        over: DataType,
        how: Comparison,
        bound: Constant,
    },
}

struct SpatialTest {
    column: ColumnNumber,
    relation: SpatialRelation,
    other: Constant,
    distance: Option<Constant>,
    boxes: Vec<BoxQuery>,
}

#[derive(Default)]
struct Alternative {
    tests: Vec<Test>,
    spatial: Vec<SpatialTest>,
    probes: Vec<(ProbeTest, Vec<Constant>)>,
}

pub struct Search {
    table: Arc<Table>,
    index: IndexNumber,
    columns: Vec<ColumnNumber>,
    is_reversed: bool,
    alternatives: Vec<Alternative>,
    /// The execution in which the search was last opened.
    opened_in: Option<u64>,
    /// Made at the first opening. It is large, and operators are built on the stack, one frame for each level of a plan.
    pub scan: Option<Box<Scan>>,
}

impl Search {
    pub fn new(plan: &TableScan, builder: &mut Builder) -> Self {
        let TableScan { table, index, columns, alternatives, order, fetches_rows: _ } = plan;
        Self {
            table: table.clone(),
            index: *index,
            columns: columns.clone(),
            is_reversed: *order == Some(Direction::Backward),
            alternatives: alternatives.iter().map(|restrictions| Alternative::new(restrictions, builder)).collect(),
            opened_in: None,
            scan: None,
        }
    }

    pub fn table(&self) -> &Arc<Table> {
        &self.table
    }

    /// Turns the search to another table of the same definition.
    pub fn move_to(&mut self, table: Arc<Table>) {
        self.table = table;
        self.scan = None;
    }

    /// The scan, ready for its first row. `None` if the bounds admit no row.
    #[inline]
    pub fn open(&mut self, reader: Reader<'_>, run: &mut Run<'_>) -> Result<Option<&mut Scan>> {
        let scan = match &mut self.scan {
            Some(scan) => scan,
            none => {
                let scan = none.insert(Box::new(Scan::new(reader, &self.table, self.index, &self.columns)?));
                scan.set_reversed(self.is_reversed);
                scan
            }
        };
        scan.reset();
        // The inside of a join is opened many times over the same data.
        scan.keep_shapes(self.opened_in.replace(run.state.execution) == Some(run.state.execution));

        // Each way to pick one box for every spatial test is a conjunction of its own.
        let mut is_first = true;
        for alternative in &mut self.alternatives {
            for combination in 0..alternative.compute(run)? {
                if !std::mem::take(&mut is_first) {
                    scan.or();
                }
                alternative.restrict(combination, scan, run)?;
            }
        }
        Ok((!is_first).then_some(scan))
    }
}

impl Alternative {
    fn new(restrictions: &[Restriction], builder: &mut Builder) -> Self {
        let mut constant = |expr: &Expr| Constant::new(expr, builder);
        let mut alternative = Self::default();
        for restriction in restrictions {
            let mut range = |low: &Bound<Expr>, high: &Bound<Expr>| {
                (low.as_ref().map(&mut constant), high.as_ref().map(&mut constant))
            };
            let test = match restriction {
                Restriction::Range { field, low, high } => Test::Range(*field, range(low, high)),
                Restriction::AnyOf { field, ranges, or_null } => {
                    let ranges = ranges.iter().map(|(low, high)| range(low, high)).collect();
                    Test::AnyOf { field: *field, ranges, or_null: *or_null }
                }
                Restriction::Equal { field, value } => Test::Equal(*field, constant(value)),
                Restriction::In { field, values } => Test::In(*field, values.iter().map(&mut constant).collect()),
                Restriction::InArray { field, array } => Test::InArray(*field, constant(array), Vec::new()),
                Restriction::IsNull { field } => Test::IsNull(*field),
                &Restriction::Length { start, end, over, how, ref bound } => {
                    Test::Length { start, end, over, how, bound: constant(bound) }
                }
                Restriction::LikePrefix { column, pattern } => {
                    Test::LikePrefix(Field::Column(*column), constant(pattern))
                }
                Restriction::Probe { test, arguments, .. } => {
                    alternative.probes.push((*test, arguments.iter().map(&mut constant).collect()));
                    continue;
                }
                &Restriction::Spatial { column, relation, ref other, ref distance } => {
                    let other = constant(other);
                    let distance = distance.as_ref().map(&mut constant);
                    alternative.spatial.push(SpatialTest { column, relation, other, distance, boxes: Vec::new() });
                    continue;
                }
            };
            alternative.tests.push(test);
        }
        alternative
    }

    /// Computes the bounds, and gives the number of ways to pick one box for each spatial test.
    #[inline]
    fn compute(&mut self, run: &mut Run<'_>) -> Result<usize> {
        self.tests.iter_mut().try_for_each(|test| test.compute(run))?;
        for argument in self.probes.iter_mut().flat_map(|(_, arguments)| arguments) {
            if argument.value(run)?.is_null() {
                return Ok(0);
            }
        }

        let mut combinations = 1;
        for test in &mut self.spatial {
            test.compute(run)?;
            if combinations > 1 && combinations * test.boxes.len() > MAX_COMBINATIONS && !test.relation.is_exact() {
                // The plan tests the rows again, so the scan may leave this to it.
                test.boxes.clear();
            } else {
                combinations *= test.boxes.len();
            }
        }
        Ok(combinations)
    }

    #[inline]
    fn restrict(&self, mut combination: usize, scan: &mut Scan, run: &Run<'_>) -> Result<()> {
        self.tests.iter().try_for_each(|test| test.restrict(scan, run))?;
        for (test, arguments) in &self.probes {
            test.aim(scan, &arguments.iter().map(|argument| argument.get(run)).collect::<Vec<_>>());
        }

        // `combination` has one digit for each test, whose base is the number of its boxes.
        for test in &self.spatial {
            match &test.boxes[..] {
                [] => {}
                [only] => restrict_box(scan, test.column, only)?,
                boxes => {
                    restrict_box(scan, test.column, &boxes[combination % boxes.len()])?;
                    combination /= boxes.len();
                }
            }
        }
        Ok(())
    }
}

#[inline]
fn compute_range((low, high): &mut Range, run: &mut Run<'_>) -> Result<()> {
    [low, high].into_iter().try_for_each(|bound| match bound {
        Included(constant) | Excluded(constant) => constant.refresh(run),
        Unbounded => Ok(()),
    })
}

#[inline]
fn range_values<'a>((low, high): &'a Range, run: &'a Run<'_>) -> (Bound<&'a Value>, Bound<&'a Value>) {
    (low.as_ref().map(|low| low.get(run)), high.as_ref().map(|high| high.get(run)))
}

impl Test {
    #[inline]
    fn compute(&mut self, run: &mut Run<'_>) -> Result<()> {
        match self {
            Self::Equal(_, constant) | Self::LikePrefix(_, constant) | Self::Length { bound: constant, .. } => {
                constant.refresh(run)
            }
            Self::Range(_, range) => compute_range(range, run),
            Self::AnyOf { ranges, .. } => ranges.iter_mut().try_for_each(|range| compute_range(range, run)),
            Self::In(_, constants) => constants.iter_mut().try_for_each(|constant| constant.refresh(run)),
            Self::InArray(_, array, elements) => {
                elements.clear();
                if let Value::Array(array) = array.value(run)? {
                    elements.extend(array.values());
                }
                Ok(())
            }
            Self::IsNull(_) => Ok(()),
        }
    }

    #[inline]
    fn restrict(&self, scan: &mut Scan, run: &Run<'_>) -> Result<()> {
        match self {
            Self::Equal(field, value) => scan.restrict(*field, Included(value.get(run)), Included(value.get(run))),
            Self::Range(field, range) => {
                let (low, high) = range_values(range, run);
                scan.restrict(*field, low, high)
            }
            Self::AnyOf { field, ranges, or_null } => {
                scan.restrict_to_any(*field, ranges.iter().map(|range| range_values(range, run)), *or_null)
            }
            Self::In(field, values) => {
                let points = values.iter().map(|value| (Included(value.get(run)), Included(value.get(run))));
                scan.restrict_to_any(*field, points, false)
            }
            Self::InArray(field, _, elements) => {
                scan.restrict_to_any(*field, elements.iter().map(|value| (Included(value), Included(value))), false)
            }
            Self::IsNull(field) => scan.restrict_to_null(*field),
            Self::Length { start, end, over, how, bound } => {
                let (min, max) = length_range(*over, *how, bound.get(run));
                scan.prune_by_length(*start, *end, min, max);
                Ok(())
            }
            Self::LikePrefix(field, pattern) => match pattern.get(run) {
                Value::Text(pattern) => {
                    let (low, high) = like_range(pattern);
                    let high = high.map(Value::Text);
                    scan.restrict(*field, Included(&Value::Text(low)), high.as_ref().map_or(Unbounded, Excluded))
                }
                null => scan.restrict(*field, Included(null), Included(null)),
            },
        }
    }
}

impl SpatialTest {
    #[inline]
    fn compute(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.boxes.clear();
        let distance = match self.distance.as_mut().map(|distance| distance.value(run)).transpose()? {
            None => 0.0,
            Some(Value::Double(distance)) => *distance,
            Some(Value::Integer(distance)) => *distance as f64,
            Some(Value::Decimal(distance)) => distance.to_f64(),
            Some(_) => return Ok(()),
        };
        match self.other.value(run)? {
            Value::Geometry(other) => self.relation.search(other, distance, &mut self.boxes),
            _ => Ok(()),
        }
    }
}

#[inline]
fn restrict_box(scan: &mut Scan, column: ColumnNumber, query: &BoxQuery) -> Result<()> {
    match query {
        BoxQuery::Sides { low, high } => scan.restrict_sides(column, low, high),
        BoxQuery::Empty => scan.restrict_to_null(Field::Side(column, Side::XMin)),
    }
}
