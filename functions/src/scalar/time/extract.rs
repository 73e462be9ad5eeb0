//! Reading one field of a time or an interval.

use bvdb_types::decimal::overflow;
use bvdb_types::time::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MONTH_NAMES, WEEKDAY_NAMES};
use bvdb_types::{DataType, Date, Decimal, Interval, Result, Time, Timestamp, bail, error};
use chrono::Datelike;

use super::field::{Field, Fields};
use super::{JULIAN_EPOCH, day_of, era_number, year_without_zero};
use crate::decimal::{self, Wide};
use crate::registry::Registry;
use crate::typed::{Instant, Output};
use crate::{Context, Function};

pub(super) fn register(registry: &mut Registry) {
    let help = "A field of a time or an interval. Fields: microsecond, millisecond, second, minute, hour, day, dow, \
                isodow, doy, week, month, quarter, year, isoyear, decade, century, millennium, julian, epoch, timezone, \
                timezone_hour, timezone_minute.";
    registry.scalar("extract(field FROM time)", help).parts(Part::exact).stateful(|| {
        let mut fields = Fields::new();
        move |field: &str, date: Date| of_date(fields.get(field)?, date)?.exact()
    });
    registry
        .scalar("date_part(field, time)", "The same as a DOUBLE.")
        .alias("datepart")
        .parts(Part::approximate)
        .stateful(|| {
            let mut fields = Fields::new();
            move |field: &str, date: Date| of_timestamp(fields.get(field)?, date.midnight(), None)?.approximate()
        });
    register_shorthands(registry);
}

impl Function {
    fn parts<R: Output>(&mut self, convert: impl Fn(Part) -> R + Copy + Send + Sync + 'static) -> &mut Self {
        self.stateful(move || {
            let mut fields = Fields::new();
            move |field: &str, time: Timestamp| of_timestamp(fields.get(field)?, time, None).map(convert)
        })
        .stateful(move || {
            let mut fields = Fields::new();
            move |field: &str, time: Instant, context: &Context| {
                of_instant(fields.get(field)?, time, context).map(convert)
            }
        })
        .stateful(move || {
            let mut fields = Fields::new();
            move |field: &str, span: Interval| of_interval(fields.get(field)?, span).map(convert)
        })
    }

    /// Overloads for the three types of time, of a function of the local time. An infinite time gives NULL.
    fn of_local_time<R: Output>(&mut self, read: impl Fn(Timestamp) -> R + Copy + Send + Sync + 'static) -> &mut Self {
        let read = move |time: Timestamp| time.is_finite().then(|| read(time));
        self.overload(move |date: Date| read(date.midnight()))
            .overload(move |time: Timestamp| read(time))
            .overload(move |time: Instant, context: &Context| read(context.time_zone.to_local(time.0)))
    }
}

fn register_shorthands(registry: &mut Registry) {
    for (usage, help, field) in [
        ("year(time)", "The year, as an integer.", Field::Year),
        ("quarter(time)", "The quarter, from 1 to 4.", Field::Quarter),
        ("month(time)", "The month, from 1 to 12.", Field::Month),
        ("week(time)", "The ISO week, from 1 to 53.", Field::Week),
        ("day(time)", "The day of the month.", Field::Day),
        ("dayofweek(time)", "The day of the week, from 0 for Sunday.", Field::Dow),
        ("dayofyear(time)", "The day of the year, from 1.", Field::Doy),
        ("hour(time)", "The hour, from 0 to 23.", Field::Hour),
        ("minute(time)", "The minute.", Field::Minute),
        ("second(time)", "The whole second.", Field::Second),
    ] {
        let function = registry.scalar(usage, help).of_local_time(move |time| of_timestamp(field, time, None)?.whole());
        if field.micros().is_some() {
            function.overload(move |time: Time| {
                of_interval(field, Interval { micros: time.0, ..Interval::default() })?.whole()
            });
        }
    }
    registry
        .scalar("monthname(time)", "The month's name in English.")
        .of_local_time(|time| day_of(time).map(|day| MONTH_NAMES[day.month0() as usize]));
    registry
        .scalar("dayname(time)", "The weekday's name in English.")
        .of_local_time(|time| day_of(time).map(|day| WEEKDAY_NAMES[day.weekday().num_days_from_sunday() as usize]));
    registry.scalar("last_day(time)", "The last date of the month.").of_local_time(|time| {
        let day = day_of(time)?;
        Date::from_ymd(day.year(), day.month(), day.num_days_in_month().into())
    });
    registry
        .scalar("epoch(time)", "The seconds since 1970-01-01 00:00:00, or in an interval, as a DOUBLE.")
        .overload(|date: Date| of_date(Field::Epoch, date)?.approximate())
        .overload(|time: Timestamp| of_timestamp(Field::Epoch, time, None)?.approximate())
        .overload(|time: Instant| of_timestamp(Field::Epoch, time.0, None)?.approximate())
        .overload(|span: Interval| of_interval(Field::Epoch, span)?.approximate());
    let millis = |time: Timestamp| time.is_finite().then(|| time.0.div_euclid(1000));
    registry
        .scalar("epoch_ms(value)", "The milliseconds since 1970 of a timestamp, or the timestamp of a number of them.")
        .overload(move |time: Timestamp| millis(time))
        .overload(move |time: Instant| millis(time.0))
        .overload(|millis: i64| Timestamp::from_micros(millis.saturating_mul(1000)));
}

/// The value of a field.
#[derive(Clone, Copy)]
enum Part {
    Finite(Decimal),
    /// A field that grows with time, of an infinite time.
    Infinite {
        is_positive: bool,
    },
    /// A field that cycles, of an infinite time.
    Undefined,
}

impl Part {
    #[inline]
    fn scaled(mantissa: impl Into<i128>, scale: u8) -> Result<Self> {
        Decimal::new(mantissa.into(), scale).map(Self::Finite).ok_or_else(overflow)
    }

    #[inline]
    fn exact(self) -> Result<Option<Decimal>> {
        match self {
            Self::Finite(number) => Ok(Some(number)),
            Self::Undefined => Ok(None),
            Self::Infinite { .. } => Err(error!(InvalidValue, "a field of an infinite time is not a DECIMAL")
                .with_hint("date_part gives Infinity, and isfinite tests for it")),
        }
    }

    #[inline]
    fn approximate(self) -> Result<Option<f64>> {
        Ok(match self {
            Self::Finite(number) => Some(number.to_f64()),
            Self::Infinite { is_positive } => Some(if is_positive { f64::INFINITY } else { f64::NEG_INFINITY }),
            Self::Undefined => None,
        })
    }

    fn whole(self) -> Result<Option<i64>> {
        let truncated = |number| decimal::to_integer(decimal::round(number, 0, decimal::Rounding::TowardZero)?);
        self.exact()?.map(truncated).transpose()
    }
}

/// The fields within a day, of a time of day or of an interval's exact time.
#[inline]
fn of_clock(field: Field, micros: i64) -> Option<Result<Part>> {
    Some(match field {
        Field::Microsecond => Part::scaled(micros % MICROS_PER_MINUTE, 0),
        Field::Millisecond => Part::scaled(micros % MICROS_PER_MINUTE, 3),
        Field::Second => Part::scaled(micros % MICROS_PER_MINUTE, 6),
        Field::Minute => Part::scaled(micros / MICROS_PER_MINUTE % 60, 0),
        Field::Hour => Part::scaled(micros / MICROS_PER_HOUR, 0),
        _ => return None,
    })
}

fn of_date(field: Field, date: Date) -> Result<Part> {
    match field {
        _ if field.micros().is_some() => Err(field.unsupported(DataType::Date)),
        Field::Epoch if date.is_finite() => Part::scaled(i128::from(date.0) * 86_400, 0),
        Field::Julian if date.is_finite() => Part::scaled(date.0 + JULIAN_EPOCH, 0),
        _ => of_timestamp(field, date.midnight(), None),
    }
}

fn of_instant(field: Field, Instant(time): Instant, context: &Context) -> Result<Part> {
    let zone = context.time_zone;
    let local = if field == Field::Epoch { time } else { zone.to_local(time) };
    of_timestamp(field, local, Some(zone.offset_seconds(time)))
}

#[inline]
fn of_timestamp(field: Field, time: Timestamp, offset_seconds: Option<i32>) -> Result<Part> {
    use Field::*;
    if !time.is_finite() {
        let grows = matches!(field, Year | Decade | Century | Millennium | IsoYear | Julian | Epoch);
        return Ok(if grows { Part::Infinite { is_positive: time.0 > 0 } } else { Part::Undefined });
    }
    if let Some(part) = of_clock(field, time.time_of_day()) {
        return part;
    }
    let day = day_of(time)?;
    let whole: i64 = match (field, offset_seconds) {
        (Day, _) => day.day().into(),
        (Week, _) => day.iso_week().week().into(),
        (Month, _) => day.month().into(),
        (Quarter, _) => day.quarter().into(),
        (Year, _) => year_without_zero(day.year()),
        (Decade, _) => day.year().div_euclid(10).into(),
        (Century, _) => era_number(day.year(), 100),
        (Millennium, _) => era_number(day.year(), 1000),
        (Dow, _) => day.weekday().num_days_from_sunday().into(),
        (IsoDow, _) => day.weekday().number_from_monday().into(),
        (Doy, _) => day.ordinal().into(),
        (IsoYear, _) => year_without_zero(day.iso_week().year()),
        (Epoch, _) => return Part::scaled(time.0, 6),
        (Julian, _) => {
            let fraction = Wide::from(i128::from(time.time_of_day())).divided_by(i128::from(MICROS_PER_DAY).into())?;
            return decimal::add((time.date().0 + JULIAN_EPOCH).into(), fraction).map(Part::Finite);
        }
        (Timezone, Some(seconds)) => seconds.into(),
        (TimezoneHour, Some(seconds)) => (seconds / 3600).into(),
        (TimezoneMinute, Some(seconds)) => (seconds / 60 % 60).into(),
        _ => bail!(InvalidValue, "only a TIMESTAMPTZ has a time zone"),
    };
    Ok(Part::Finite(whole.into()))
}

fn of_interval(field: Field, span: Interval) -> Result<Part> {
    if let Some(part) = of_clock(field, span.micros) {
        return part;
    }
    match (field, field.months()) {
        (Field::Day, _) => Part::scaled(span.days, 0),
        (Field::Month, _) => Part::scaled(span.months % 12, 0),
        (Field::Quarter, _) => Part::scaled(span.months % 12 / 3 + 1, 0),
        (_, Some(months)) => Part::scaled(span.months / months, 0),
        (Field::Epoch, _) => {
            // A year is 365.25 days, which is 21 quarter days more than twelve months of 30.
            let beyond_nominal = i128::from(span.months / 12) * 21 * i128::from(MICROS_PER_DAY / 4);
            Part::scaled(span.nominal_micros() + beyond_nominal, 6)
        }
        _ => Err(field.unsupported(DataType::Interval)),
    }
}
