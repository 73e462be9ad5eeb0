//! Periods: half-open spans `[start, end)` of dates or timestamps, never empty.

use bvdb_types::text::write_periods;
use bvdb_types::time::INFINITY;
use bvdb_types::{Column, DataType, Date, Interval, Period, Result, TimeType, TimeZone, Timestamp, Value, parse};

use super::time::difference;
use crate::Function;
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::Output;

pub(crate) const TIME_TYPES: [TimeType; 3] = [TimeType::Date, TimeType::Timestamp, TimeType::TimestampTz];

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Periods");
    registry
        .scalar("period(start, end)", "The period from start up to end. An end that is NULL or left out is infinity.")
        .for_time_types(|function, over| {
            let (bound, period) = (DataType::from(over), DataType::Period(over));
            function
                .kernel(Signature::new([bound; 2], period), move |call, out| construct(over, call, out))
                .accepts_nulls();
            function.overload(move |start: i64| Period::checked(over, start, INFINITY)).typed(&[bound], period)
        });
    register_predicates(registry);
    register_parts(registry);
    register_sets(registry);
}

fn construct(over: TimeType, call: &Call<'_>, out: &mut Column) -> Result<()> {
    (0..call.rows).try_for_each(|row| {
        let [start, end] = [0, 1].map(|argument| call.cell(argument, row).value().as_i64());
        start.map(|start| Period::checked(over, start, end.unwrap_or(INFINITY))).push_to(out)
    })
}

impl Function {
    fn for_time_types(&mut self, add: impl Fn(&mut Self, TimeType) -> &mut Self) -> &mut Self {
        TIME_TYPES.into_iter().fold(self, add)
    }

    fn relation(&mut self, holds: impl Fn(Period, Period) -> bool + Copy + Send + Sync + 'static) -> &mut Self {
        self.for_time_types(|function, over| {
            function
                .overload(move |a: Period, b: Period| holds(a, b))
                .typed(&[DataType::Period(over); 2], DataType::Boolean)
        })
    }
}

fn holds_instant(period: Period, instant: i64) -> bool {
    period.start <= instant && instant < period.end
}

fn covers(outer: Period, inner: Period) -> bool {
    outer.start <= inner.start && inner.end <= outer.end
}

fn register_predicates(registry: &mut Registry) {
    registry
        .syntax("contains", "period CONTAINS b", "Whether the instant or the period b lies within the period.")
        .alias("@>")
        .for_time_types(|function, over| {
            let types = [DataType::Period(over), over.into()];
            function
                .overload(|period: Period, instant: i64| holds_instant(period, instant))
                .typed(&types, DataType::Boolean)
        })
        .relation(covers);
    registry
        .operator("a <@ period", "The instant or the period a lies within the period.")
        .for_time_types(|function, over| {
            let types = [over.into(), DataType::Period(over)];
            function
                .overload(|instant: i64, period: Period| holds_instant(period, instant))
                .typed(&types, DataType::Boolean)
        })
        .relation(|a, b| covers(b, a));
    registry
        .syntax("overlaps", "a OVERLAPS b", "Whether the periods share an instant.")
        .alias("&&")
        .relation(|a, b| a.start < b.end && b.start < a.end);
    registry.syntax("equals", "a EQUALS b", "Whether the periods have the same start and end.").relation(|a, b| a == b);
    registry
        .syntax("precedes", "a PRECEDES b", "Whether a ends at or before the start of b.")
        .alias("<<")
        .relation(|a, b| a.end <= b.start);
    registry
        .syntax("succeeds", "a SUCCEEDS b", "Whether a starts at or after the end of b.")
        .alias(">>")
        .relation(|a, b| a.start >= b.end);
    registry
        .syntax("immediately_precedes", "a IMMEDIATELY PRECEDES b", "Whether a ends where b starts.")
        .relation(|a, b| a.end == b.start);
    registry
        .syntax("immediately_succeeds", "a IMMEDIATELY SUCCEEDS b", "Whether a starts where b ends.")
        .relation(|a, b| a.start == b.end);
}

fn intersection(a: Period, b: Period) -> Option<Period> {
    Some(Period { start: a.start.max(b.start), end: a.end.min(b.end) }).filter(|shared| shared.start < shared.end)
}

fn duration(over: TimeType, period: Period) -> Option<Result<Interval>> {
    let timestamp = |bound| if over == TimeType::Date { Date(bound).midnight() } else { Timestamp(bound) };
    let (start, end) = (timestamp(period.start), timestamp(period.end));
    (start.is_finite() && end.is_finite()).then(|| difference(end, start))
}

fn register_parts(registry: &mut Registry) {
    registry.scalar("period_start(period)", "The first instant.").alias("lower").for_time_types(|function, over| {
        function.overload(|period: Period| period.start).typed(&[DataType::Period(over)], over.into())
    });
    registry
        .scalar("period_end(period)", "The first instant after the period; infinity if it is open.")
        .alias("upper")
        .for_time_types(|function, over| {
            function.overload(|period: Period| period.end).typed(&[DataType::Period(over)], over.into())
        });
    registry
        .scalar("period_duration(period)", "The end minus the start, as an interval; NULL if either is infinite.")
        .alias("duration")
        .for_time_types(|function, over| {
            function
                .overload(move |period: Period| duration(over, period))
                .typed(&[DataType::Period(over)], DataType::Interval)
        });
    registry
        .scalar("period_intersection(a, b)", "The period that both share; NULL if they do not overlap.")
        .alias("intersection")
        .alias("*")
        .for_time_types(|function, over| {
            let period = DataType::Period(over);
            function.overload(|a: Period, b: Period| intersection(a, b)).typed(&[period; 2], period)
        });
}

fn register_sets(registry: &mut Registry) {
    let help = "The set of periods that lie between those of a set, or that it leaves free within a period. \
                A set that is NULL leaves all of that period free.";
    registry.scalar("gaps(periods [, within])", help).for_time_types(|function, over| {
        let set = DataType::PeriodSet(over);
        let body = move |call: &Call<'_>, out: &mut Column| {
            (0..call.rows).try_for_each(|row| gaps(over, call, row).push_to(out))
        };
        function.kernel(Signature::new([set], set), body);
        function.kernel(Signature::new([set, DataType::Period(over)], set), body).accepts_nulls()
    });
    registry
        .scalar("covers(periods, period)", "Whether the periods of a set together hold all of the period.")
        .for_time_types(|function, over| {
            let body = move |set: &str, period: Period| {
                Ok(parse::periods(over, set, TimeZone::UTC)?.into_iter().any(|member| covers(member, period)))
            };
            function.overload(body).typed(&[DataType::PeriodSet(over), DataType::Period(over)], DataType::Boolean)
        });
}

fn gaps(over: TimeType, call: &Call<'_>, row: usize) -> Result<Option<String>> {
    let members = match call.cell(0, row).value() {
        Value::Text(set) => Some(parse::periods(over, &set, TimeZone::UTC)?),
        _ => None,
    };
    let within = match (call.cells(row).nth(1).map(|cell| cell.value()), members.as_deref()) {
        (Some(Value::Period(_, within)), _) => within,
        (None, Some([first, .., last])) => Period { start: first.start, end: last.end },
        (None, Some(_)) => Period::default(),
        _ => return Ok(None),
    };
    let members = members.unwrap_or_default();
    let starts = std::iter::once(within.start).chain(members.iter().map(|member| member.end));
    let ends = members.iter().map(|member| member.start).chain([within.end]);
    let free: Vec<_> =
        starts.zip(ends).filter_map(|(start, end)| intersection(Period { start, end }, within)).collect();
    let mut text = String::new();
    write_periods(over, &free, &mut text);
    Ok(Some(text))
}
