//! `SUMMARIZE`: one pass of aggregates over the rows, whose results are then laid out as a row for each column.

use bvdb_functions::{Argument, CastKind, approximate_quantile, resolve_aggregate, resolve_try_cast};
use bvdb_types::{DataType, Decimal, DecimalType, Result, Value};

use super::from::FromItem;
use super::{Binder, BoundQuery};
use crate::logical::{ColumnId, Projection, Rel, Term};
use crate::plan::{Aggregate, Comparison, ExprKind, JoinKind};

const PERCENTAGE: DataType = DataType::Decimal(Some(DecimalType { precision: 9, scale: 2 }));

const HEADING: [(&str, DataType); 12] = [
    ("column_name", DataType::Text),
    ("column_type", DataType::Text),
    ("min", DataType::Text),
    ("max", DataType::Text),
    ("approx_unique", DataType::Integer),
    ("avg", DataType::Text),
    ("std", DataType::Text),
    ("q25", DataType::Text),
    ("q50", DataType::Text),
    ("q75", DataType::Text),
    ("count", DataType::Integer),
    ("null_percentage", PERCENTAGE),
];

struct Summary<'b, 'a> {
    binder: &'b mut Binder<'a>,
    aggregates: Vec<(ColumnId, Aggregate<Term>)>,
}

impl Binder<'_> {
    pub(super) fn summarize(&mut self, (input, scope): FromItem) -> Result<BoundQuery> {
        let mut summary = Summary { binder: self, aggregates: Vec::new() };
        let count = summary.aggregate("count", Vec::new())?;
        let mut rows = Vec::new();
        for entry in scope.entries.iter().filter(|entry| entry.is_in_wildcard()) {
            rows.push(summary.row(&entry.name, &entry.term, &count)?);
        }

        let aggregates = summary.aggregates;
        let totals = Rel::Aggregate { input: Box::new(input), keys: Vec::new(), aggregates, sets: Vec::new() };
        let columns = self.columns.add_all(HEADING.map(|(_, data_type)| data_type));
        let rel = self.join_laterally(JoinKind::Inner, totals, Rel::Values { rows, columns }, Vec::new())?;
        let query = Projection { rel, outputs: self.columns.terms(columns) };
        Ok(BoundQuery { query, names: HEADING.map(|(name, _)| name.to_owned()).into() })
    }
}

impl Summary<'_, '_> {
    fn row(&mut self, name: &str, values: &Term, count: &Term) -> Result<Vec<Term>> {
        let mut row = vec![Term::text(name), Term::text(values.data_type.to_string())];
        for extreme in ["min", "max"] {
            let has_order =
                !values.data_type.is_spatial() && resolve_aggregate(extreme, &[values.data_type.into()]).is_ok();
            row.push(if has_order {
                self.aggregate(extreme, vec![values.clone()])?
            } else {
                Term::null(DataType::Text)
            });
        }

        let count_of_values = resolve_aggregate("count", &[values.data_type.into()])?;
        row.push(self.add(Aggregate { distinct: true, ..plain(count_of_values, vec![values.clone()]) }));
        row.extend(self.distribution(values)?);
        row.push(count.clone());
        row.push(self.null_percentage(values, count)?);

        let converted =
            row.into_iter().zip(HEADING).map(|(term, (_, to))| self.binder.coerce(term, to, CastKind::Explicit));
        converted.collect()
    }

    /// The mean, the standard deviation and the quartiles, as far as the type has them.
    fn distribution(&mut self, values: &Term) -> Result<Vec<Term>> {
        let data_type = values.data_type;
        let is_time = data_type.time_type().is_some();
        let mut results = vec![Term::null(DataType::Text); 5];
        if !is_time && !data_type.is_numeric() {
            return Ok(results);
        }

        // All are computed on doubles, and times as their seconds.
        let numbers = if is_time {
            self.binder.call("date_part", vec![Term::text("epoch"), values.clone()])?
        } else {
            values.clone()
        };
        let numbers = self.binder.coerce(numbers, DataType::Double, CastKind::Explicit)?;
        let filter = Some(self.binder.call("isfinite", vec![numbers.clone()])?);
        let mut of_finite = |name: &str| -> Result<Term> {
            let function = resolve_aggregate(name, &[DataType::Double.into()])?;
            Ok(self.add(Aggregate { filter: filter.clone(), ..plain(function, vec![numbers.clone()]) }))
        };

        results[0] = of_finite("avg")?;
        if is_time {
            results[0] = self.time_at(results[0].take(), data_type)?;
        } else {
            results[1] = of_finite("stddev_samp")?;
        }

        for (result, fraction) in results[2..].iter_mut().zip([0.25, 0.5, 0.75]) {
            let fraction = Term::literal(Value::Double(fraction), DataType::Double);
            let mut quartile = self.add(plain(approximate_quantile(), vec![numbers.clone(), fraction]));
            if data_type == DataType::Date {
                // The cast below cuts the time off, and the nearest day is wanted.
                let half_a_day = Term::literal(Value::Double(43_200.0), DataType::Double);
                quartile = self.binder.call("+", vec![quartile, half_a_day])?;
            }
            if is_time {
                quartile = self.time_at(quartile, data_type)?;
            }
            // Rounding may take the greatest integers out of their range.
            *result = Term::call(resolve_try_cast(quartile.data_type, data_type)?, vec![quartile]);
        }
        Ok(results)
    }

    /// The timestamp, with a zone if `like` has one, that is so many seconds after the epoch.
    fn time_at(&mut self, seconds: Term, like: DataType) -> Result<Term> {
        let instant = self.binder.call("to_timestamp", vec![seconds])?;
        if like.unconstrained() == DataType::TimestampTz {
            return Ok(instant);
        }
        self.binder.call("timezone", vec![Term::text("UTC"), instant])
    }

    fn null_percentage(&mut self, values: &Term, count: &Term) -> Result<Term> {
        let known = self.aggregate("count", vec![values.clone()])?;
        let nulls = self.binder.call("-", vec![count.clone(), known])?;
        let hundred = Term::literal(Value::Decimal(Decimal::from(100)), DataType::DECIMAL);
        let scaled = self.binder.call("*", vec![nulls, hundred])?;
        let share = self.binder.call("/", vec![scaled, count.clone()])?;

        let has_rows = Term::compare(count.clone(), Comparison::Greater, Term::integer(0));
        let data_type = share.data_type;
        Ok(Term::new(ExprKind::Case, vec![has_rows, share, Term::null(data_type)], data_type))
    }

    fn aggregate(&mut self, name: &str, arguments: Vec<Term>) -> Result<Term> {
        let types: Vec<_> = arguments.iter().map(|argument| Argument::Typed(argument.data_type)).collect();
        let function = resolve_aggregate(name, &types)?;
        let arguments = self.binder.coerce_arguments(arguments, function.parameters.iter().copied())?;
        Ok(self.add(plain(function, arguments)))
    }

    fn add(&mut self, aggregate: Aggregate<Term>) -> Term {
        let column = self.binder.columns.add(aggregate.data_type);
        self.aggregates.push((column, aggregate));
        self.binder.columns.term(column)
    }
}

fn plain(function: bvdb_functions::Aggregate, arguments: Vec<Term>) -> Aggregate<Term> {
    Aggregate { data_type: function.returns, function, arguments, distinct: false, filter: None, order_by: Vec::new() }
}
