//! Turning conditions into restrictions of a scan.
//!
//! A condition is analysed once, whatever the indexes are, into a [`Search`]. Each index then takes what it can apply.
//! A condition that loses nothing on the way is *exact*, and is not tested again.

use std::ops::Bound::{Excluded, Included, Unbounded};

use bvdb_functions::{
    CastKind, DistanceMetric, SpatialRelation, cast_keeps_box, like_prefix, resolve_cast, side_read_by,
};
use bvdb_table::{ColumnNumber, Field, Index};
use bvdb_types::{DataType, Interval, Result, TimeZone, Value};

use super::expr::InputRow;
use super::key_range::widens;
use super::probe::{Probed, as_probe, as_vector_distance, unlowered};
use super::search::Search;
use super::{Optimizer, Required};
use crate::logical::Term;
use crate::plan::{Comparison, Distance, Expr, ExprKind, Restriction, SIDES, text_above};

/// The column under a cast that keeps its box, or the term itself.
fn shape_under(term: &Term) -> &Term {
    if term.as_call().is_some_and(cast_keeps_box) { &term.arguments[0] } else { term }
}

/// The distance between a varying shape or vector and a fixed one: its metric, the varying one and the fixed.
pub fn as_distance(term: &Term) -> Option<(Distance, &Term, &Term)> {
    match as_vector_distance(term) {
        Some((metric, vector, target)) => Some((Distance::Vector(metric), vector, target)),
        None => as_shape_distance(term).map(|(metric, shape, target)| (Distance::Shape(metric), shape, target)),
    }
}

fn as_shape_distance(term: &Term) -> Option<(DistanceMetric, &Term, &Term)> {
    let function = term.as_call()?;
    let [first, second, rest @ ..] = term.arguments.as_slice() else { return None };
    let (shape, target) = if second.is_fixed() { (shape_under(first), second) } else { (shape_under(second), first) };
    let metric = DistanceMetric::of(function, shape.data_type)?;
    (target.is_fixed() && rest.iter().all(Term::is_fixed)).then_some((metric, shape, target))
}

/// Finds the sargable part of conditions on one table.
pub(super) struct SearchBuilder<'x, 'o> {
    pub optimizer: &'x mut Optimizer<'o>,
    /// Finds the position of the column that holds a term's value.
    pub position_storing: &'x mut dyn FnMut(&Term) -> Option<ColumnNumber>,
    /// Those of the table. A probe is made only if one of them takes it.
    pub indexes: &'x [Index],
    pub required: Required<'x>,
}

impl SearchBuilder<'_, '_> {
    /// What a scan can do for a condition, if anything.
    pub fn search(&mut self, condition: &Term) -> Result<Option<Search>> {
        if !condition.reads_columns() || condition.is_volatile() {
            return Ok(None);
        }

        let search = self.search_by_ranges(condition)?;
        let Some(probe) = self.probe(condition)? else { return Ok(search) };
        let mut search = search.unwrap_or_else(|| Search::everything(false));
        search.alternatives.iter_mut().for_each(|alternative| alternative.push(probe.clone()));
        Ok(Some(search))
    }

    fn probe(&mut self, condition: &Term) -> Result<Option<Restriction>> {
        if self.indexes.iter().all(|index| index.capabilities().probes.is_none()) {
            return Ok(None);
        }
        let Some(Probed { subject, test, arguments }) = as_probe(condition) else { return Ok(None) };

        let mut columns =
            [Some(subject), unlowered(subject)].into_iter().flatten().filter_map(&mut *self.position_storing);
        let is_probed =
            |column: &ColumnNumber| self.indexes.iter().any(|index| index.takes_probes(test.kind(), *column));
        let Some(column) = columns.find(is_probed) else { return Ok(None) };
        let arguments = arguments.into_iter().map(|argument| self.bound(argument)).collect::<Result<_>>()?;
        Ok(Some(Restriction::Probe { column, test, arguments }))
    }

    fn search_by_ranges(&mut self, condition: &Term) -> Result<Option<Search>> {
        match (&condition.kind, condition.arguments.as_slice()) {
            (ExprKind::And, parts) => self.all(parts),
            (ExprKind::Or, branches) => {
                let searches = branches.iter().map(|branch| self.search(branch)).collect::<Result<Option<Vec<_>>>>()?;
                Ok(searches.and_then(Search::union))
            }
            (ExprKind::Compare(how), [left, right]) if right.is_fixed() => self.comparison(left, *how, right),
            (ExprKind::Compare(how), [left, right]) if left.is_fixed() => self.comparison(right, how.flipped(), left),
            (ExprKind::InSet(set), [subject]) => {
                let literal = |value: &Value| Expr::literal(value.clone(), subject.data_type);
                Ok(self.exactly(subject, |field| Restriction::In {
                    field,
                    values: set.values.iter().map(literal).collect(),
                }))
            }
            (ExprKind::InList, [subject, items @ ..]) if items.iter().all(Term::is_fixed) => {
                let values = self.optimizer.exprs(items, InputRow::none(self.required))?;
                Ok(self.exactly(subject, |field| Restriction::In { field, values }))
            }
            (ExprKind::Call(function), [subject, array]) if function.name == "equals_any" && array.is_fixed() => {
                let array = self.bound(array)?;
                Ok(self.exactly(subject, |field| Restriction::InArray { field, array }))
            }
            (ExprKind::IsNull, [subject]) => Ok(self.exactly(subject, |field| Restriction::IsNull { field })),
            (ExprKind::Not, [test]) if test.kind == ExprKind::IsNull => {
                Ok(self.exactly(&test.arguments[0], |field| Restriction::Range {
                    field,
                    low: Unbounded,
                    high: Unbounded,
                }))
            }
            (ExprKind::Not, [flag]) if flag.as_column().is_some() => {
                self.comparison(flag, Comparison::Equal, &Term::boolean(false))
            }
            (ExprKind::Column(_), _) => self.comparison(condition, Comparison::Equal, &Term::boolean(true)),
            (ExprKind::Call(function), [text, pattern]) if matches!(function.name, "like" | "starts_with") => {
                self.prefix(function.name == "like", text, pattern)
            }
            _ => self.spatial(condition),
        }
    }

    /// A part that cannot be searched for is left out, which makes the search inexact.
    fn all(&mut self, parts: &[Term]) -> Result<Option<Search>> {
        let mut all = Search::everything(true);
        for part in parts {
            let is_added = self.search(part)?.is_some_and(|search| all.and(search));
            all.is_exact &= is_added;
        }
        Ok(all.restricts().then_some(all))
    }

    fn exactly(&mut self, subject: &Term, restriction: impl FnOnce(Field) -> Restriction) -> Option<Search> {
        self.field(subject).map(|field| Search::of(restriction(field), true))
    }

    /// Plans a fixed term, which the scan computes when it starts.
    fn bound(&mut self, term: &Term) -> Result<Expr> {
        self.optimizer.expr(term, InputRow::none(self.required))
    }

    /// The field that orders as the term does. A scan compares across the casts that only widen.
    fn field(&mut self, term: &Term) -> Option<Field> {
        if let (Some(function), [inner]) = (term.as_call(), term.arguments.as_slice()) {
            let field = match side_read_by(function) {
                Some(side) => (self.position_storing)(inner).map(|column| Field::Side(column, SIDES[side])),
                None if widens(inner, term) => (self.position_storing)(inner).map(Field::Column),
                None => None,
            };
            if field.is_some() {
                return field;
            }
        }

        // Shapes have no order that a tree knows.
        if term.data_type.is_spatial() { None } else { (self.position_storing)(term).map(Field::Column) }
    }

    fn comparison(&mut self, subject: &Term, how: Comparison, value: &Term) -> Result<Option<Search>> {
        // `distance(shape, target) < d` is a search around the target, and an equality of shapes one for its box.
        if matches!(how, Comparison::Less | Comparison::LessOrEqual)
            && let Some((metric, shape, target)) = as_shape_distance(subject)
        {
            return self.relation(shape, metric.within(), target, Some(value));
        }
        if how == Comparison::Equal
            && let Some(relation) = SpatialRelation::equality(subject.data_type)
        {
            return self.relation(subject, relation, value, None);
        }

        // A term that is not stored may still bound the columns that it is computed from.
        let Some(field) = self.field(subject) else {
            let Some((start, end, over)) = self.measured_period(subject) else {
                return self.converted_time(subject, how, value);
            };
            let bound = self.bound(value)?;
            return Ok(Some(Search::of(Restriction::Length { start, end, over, how, bound }, false)));
        };

        let value = self.bound(value)?;
        let range = |low, high| Restriction::Range { field, low, high };
        let restriction = match how {
            Comparison::Equal => Restriction::Equal { field, value },
            Comparison::Less => range(Unbounded, Excluded(value)),
            Comparison::LessOrEqual => range(Unbounded, Included(value)),
            Comparison::Greater => range(Excluded(value), Unbounded),
            Comparison::GreaterOrEqual => range(Included(value), Unbounded),
            Comparison::NotEqual => {
                let ranges = vec![(Unbounded, Excluded(value.clone())), (Excluded(value), Unbounded)];
                Restriction::AnyOf { field, ranges, or_null: false }
            }
        };
        Ok(Some(Search::of(restriction, true)))
    }

    /// The columns, and their type, in `duration(PERIOD(start, end))` or of `end - start`.
    fn measured_period(&mut self, length: &Term) -> Option<(ColumnNumber, ColumnNumber, DataType)> {
        let (start, end) = match (length.as_call()?.name, length.arguments.as_slice()) {
            ("-", [end, start]) if start.data_type.time_type().is_some() => (start, end),
            ("period_duration", [period]) if period.as_call()?.name == "period" => {
                (period.arguments.first()?, period.arguments.get(1)?)
            }
            _ => return None,
        };
        Some(((self.position_storing)(start)?, (self.position_storing)(end)?, start.data_type))
    }

    /// A comparison of a time that is cut to its date or moved between zones. Such a cast moves a time by little, so
    /// the column lies near the value.
    fn converted_time(&mut self, subject: &Term, how: Comparison, value: &Term) -> Result<Option<Search>> {
        use Comparison::{Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};

        let (Some(function), [inner]) = (subject.as_call(), subject.arguments.as_slice()) else { return Ok(None) };
        let are_times = inner.data_type.time_type().is_some() && subject.data_type.time_type().is_some();
        if !function.is_cast() || !are_times || how == NotEqual {
            return Ok(None);
        }
        let Some(field) = (self.position_storing)(inner).map(Field::Column) else { return Ok(None) };

        // The bounds are in the column's own type, but a date cannot take an interval without becoming a timestamp.
        let scale = if inner.data_type == DataType::Date { DataType::Timestamp } else { inner.data_type };
        let value = Term::call(resolve_cast(value.data_type, scale, CastKind::Explicit)?, vec![value.clone()]);

        let is_zoned = [inner, subject].iter().any(|term| term.data_type == DataType::TimestampTz);
        // A zone's offset has changed by as much as a whole day.
        let zone_days = i32::from(is_zoned && self.optimizer.settings.time_zone != TimeZone::UTC) * 2;
        let cut_days = i32::from(subject.data_type == DataType::Date);

        let mut moved = |days: i32| -> Result<_> {
            let shift = Term::literal(Value::Interval(Interval { days, ..Interval::default() }), DataType::Interval);
            let mut moved = if days == 0 { value.clone() } else { Term::call_exact("+", vec![value.clone(), shift])? };
            self.optimizer.rewriter().simplifier.simplify(&mut moved);
            Ok(Included(self.bound(&moved)?))
        };

        let low = if matches!(how, Less | LessOrEqual) { Unbounded } else { moved(-zone_days)? };
        let high = if matches!(how, Greater | GreaterOrEqual) { Unbounded } else { moved(zone_days + cut_days)? };
        Ok(Some(Search::of(Restriction::Range { field, low, high }, false)))
    }

    /// `LIKE` or `starts_with`, as the range of the texts that have the prefix.
    fn prefix(&mut self, is_pattern: bool, text: &Term, pattern: &Term) -> Result<Option<Search>> {
        let (prefix, is_exact) = match pattern.as_literal() {
            Some(Value::Text(pattern)) if is_pattern => like_prefix(pattern, Some('\\')),
            Some(Value::Text(prefix)) => (prefix.clone(), true),
            None if is_pattern && pattern.is_fixed() => {
                let Some(column) = (self.position_storing)(text) else { return Ok(None) };
                return Ok(Some(Search::of(Restriction::LikePrefix { column, pattern: self.bound(pattern)? }, false)));
            }
            _ => return Ok(None),
        };

        let Some(field) = self.field(text).filter(|_| !prefix.is_empty()) else { return Ok(None) };
        let literal = |text| Expr::literal(Value::Text(text), DataType::Text);
        let high = text_above(&prefix).map_or(Unbounded, |above| Excluded(literal(above)));
        Ok(Some(Search::of(Restriction::Range { field, low: Included(literal(prefix)), high }, is_exact)))
    }

    /// A relation between a stored shape and a fixed one, in either order.
    fn spatial(&mut self, call: &Term) -> Result<Option<Search>> {
        let (Some(function), [first, second, rest @ ..]) = (call.as_call(), call.arguments.as_slice()) else {
            return Ok(None);
        };

        let (argument, shape, other) = if second.is_fixed() { (0, first, second) } else { (1, second, first) };
        let shape = shape_under(shape);
        match SpatialRelation::of(function, argument, shape.data_type) {
            Some(relation) if other.is_fixed() && rest.iter().all(Term::is_fixed) => {
                self.relation(shape, relation, other, rest.first().filter(|_| relation.takes_distance()))
            }
            _ => Ok(None),
        }
    }

    fn relation(
        &mut self,
        shape: &Term,
        relation: SpatialRelation,
        other: &Term,
        distance: Option<&Term>,
    ) -> Result<Option<Search>> {
        let Some(column) = (self.position_storing)(shape) else { return Ok(None) };
        let other = self.bound(other)?;
        let distance = distance.map(|distance| self.bound(distance)).transpose()?;
        Ok(Some(Search::of(Restriction::Spatial { column, relation, other, distance }, relation.is_exact())))
    }
}
