//! Times and intervals as text, by a template.

use bvdb_types::text::write_display;
use bvdb_types::time::{
    MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES, WEEKDAY_NAMES, write_offset,
};
use bvdb_types::{Date, Interval, Result, TimeZone, Timestamp, bail, error};
use chrono::{Datelike, NaiveDate};

use super::template::{self, Case, Code, Item, ROMAN_MONTHS, Slot};
use super::{JULIAN_EPOCH, day_of, era_number, year_without_zero};
use crate::Context;
use crate::kernel::Compiled;
use crate::registry::Registry;
use crate::scalar::text::ordinal_suffix;
use crate::typed::Instant;

pub(super) fn register(registry: &mut Registry) {
    let help = "The time or interval as text. Codes: YYYY, MM, DD, HH24, HH12, MI, SS, MS, US, AM, Month, Mon, Day, Dy, D, \
                DDD, Q, WW, IW, IYYY, TZ, OF and PostgreSQL's others. FM before a code drops its padding.";
    registry
        .scalar("to_char(time, template)", help)
        .stateful(|| {
            let mut writer = Writer(Compiled::new());
            move |out: &mut String, time: Timestamp, template: &str| {
                writer.write(Fields::of(time, None)?, template, out)
            }
        })
        .stateful(|| {
            let mut writer = Writer(Compiled::new());
            move |out: &mut String, date: Date, template: &str| {
                writer.write(Fields::of(date.midnight(), None)?, template, out)
            }
        })
        .stateful(|| {
            let mut writer = Writer(Compiled::new());
            move |out: &mut String, Instant(time): Instant, template: &str, context: &Context| {
                let zone = context.time_zone;
                writer.write(Fields::of(zone.to_local(time), Some((zone, time)))?, template, out)
            }
        })
        .stateful(|| {
            let mut writer = Writer(Compiled::new());
            move |out: &mut String, span: Interval, template: &str| writer.write(Some(span.into()), template, out)
        });
}

struct Writer(Compiled<Vec<Item>>);

impl Writer {
    /// An infinite time, which has no fields, and an empty template give NULL.
    fn write(&mut self, fields: Option<Fields>, template: &str, out: &mut String) -> Result<Option<()>> {
        let Some(fields) = fields.filter(|_| !template.is_empty()) else { return Ok(None) };
        for item in self.0.get(template, "", || Ok(template::parse(template)))? {
            match *item {
                Item::Literal(character) => out.push(character),
                Item::Slot(slot) => fields.write(slot, out)?,
            }
        }
        Ok(Some(()))
    }
}

struct Fields {
    year: i64,
    month: i64,
    day: i64,
    micros: i64,
    /// `None` for an interval.
    date: Option<NaiveDate>,
    instant: Option<(TimeZone, Timestamp)>,
}

impl From<Interval> for Fields {
    fn from(Interval { months, days, micros }: Interval) -> Self {
        let months = i64::from(months);
        Self { year: months / 12, month: months % 12, day: days.into(), micros, date: None, instant: None }
    }
}

impl Fields {
    fn of(local: Timestamp, instant: Option<(TimeZone, Timestamp)>) -> Result<Option<Self>> {
        if !local.is_finite() {
            return Ok(None);
        }
        let date = day_of(local)?;
        let (year, month, day) = (year_without_zero(date.year()).abs(), date.month().into(), date.day().into());
        Ok(Some(Self { year, month, day, micros: local.time_of_day(), date: Some(date), instant }))
    }

    fn date(&self, code: Code) -> Result<NaiveDate> {
        self.date.ok_or_else(|| error!(InvalidValue, "an interval has no calendar date to show as {}", code.name()))
    }

    fn offset_seconds(&self) -> i32 {
        self.instant.map_or(0, |(zone, instant)| zone.offset_seconds(instant))
    }

    fn write(&self, slot: Slot, out: &mut String) -> Result<()> {
        let start = out.len();
        if let Some(width) = slot.code.width() {
            let number = self.number(slot.code)?;
            let is_padded = !slot.is_trimmed || matches!(slot.code, Code::Fraction(_));
            let width = if is_padded { width + usize::from(number < 0) } else { 0 };
            write_display(format_args!("{number:0width$}"), out);
            out.push_str(slot.ordinal.map_or("", |case| ordinal_suffix(&out[start..], case == Case::Upper)));
            return Ok(());
        }
        let width = self.write_word(slot.code, out)?;
        match slot.case {
            Case::Upper => out[start..].make_ascii_uppercase(),
            Case::Lower => out[start..].make_ascii_lowercase(),
            Case::Capital => {}
        }
        if !slot.is_trimmed {
            (out.len() - start..width).for_each(|_| out.push(' '));
        }
        Ok(())
    }

    fn number(&self, code: Code) -> Result<i64> {
        let last_digits = |year: i64, digits| if digits < 4 { year % 10i64.pow(digits) } else { year };
        let hours = self.micros / MICROS_PER_HOUR;
        let date = || self.date(code);
        Ok(match code {
            Code::Year(digits) => last_digits(self.year, digits),
            Code::IsoYear(digits) => last_digits(year_without_zero(date()?.iso_week().year()).abs(), digits),
            Code::Century => era_number(date()?.year(), 100),
            Code::Quarter => (self.month - 1) / 3 + 1,
            Code::Month => self.month,
            Code::IsoWeek => date()?.iso_week().week().into(),
            Code::WeekOfYear => (date()?.ordinal0() / 7 + 1).into(),
            Code::WeekOfMonth => (self.day - 1) / 7 + 1,
            Code::Day => self.day,
            Code::DayOfYear => date()?.ordinal().into(),
            Code::IsoDayOfYear => (date()?.iso_week().week0() * 7 + date()?.weekday().number_from_monday()).into(),
            Code::Weekday => date()?.weekday().number_from_sunday().into(),
            Code::IsoWeekday => date()?.weekday().number_from_monday().into(),
            Code::Julian => i64::from(date()?.to_epoch_days()) + JULIAN_EPOCH,
            Code::Hour24 => hours,
            Code::Hour12 if hours % 12 == 0 => 12,
            Code::Hour12 => hours % 12,
            Code::Minute => self.micros / MICROS_PER_MINUTE % 60,
            Code::Second => self.micros / MICROS_PER_SECOND % 60,
            Code::SecondOfDay => self.micros / MICROS_PER_SECOND,
            Code::Fraction(digits) => self.micros % MICROS_PER_SECOND / 10i64.pow(6 - digits),
            Code::OffsetMinutes => (self.offset_seconds().abs() / 60 % 60).into(),
            _ => bail!(Internal, "{} is not a number", code.name()),
        })
    }

    /// Gives the width to which the word is padded.
    fn write_word(&self, code: Code, out: &mut String) -> Result<usize> {
        const LONGEST_NAME: usize = "September".len();
        let name = |name: &'static str, is_short| if is_short { (&name[..3], 0) } else { (name, LONGEST_NAME) };
        let either = |words: [&'static str; 4], has_dots, is_second| {
            (words[2 * usize::from(has_dots) + usize::from(is_second)], 0)
        };
        let (word, width) = match code {
            Code::MonthName { is_short } => name(MONTH_NAMES[self.date(code)?.month0() as usize], is_short),
            Code::DayName { is_short } => {
                name(WEEKDAY_NAMES[self.date(code)?.weekday().num_days_from_sunday() as usize], is_short)
            }
            Code::RomanMonth => (ROMAN_MONTHS[self.date(code)?.month0() as usize], "VIII".len()),
            Code::Meridiem { has_dots } => {
                either(["AM", "PM", "A.M.", "P.M."], has_dots, self.micros / MICROS_PER_HOUR % 24 >= 12)
            }
            Code::Era { has_dots } => either(["AD", "BC", "A.D.", "B.C."], has_dots, self.date(code)?.year() <= 0),
            _ => {
                self.write_computed(code, out);
                ("", 0)
            }
        };
        out.push_str(word);
        Ok(width)
    }

    fn write_computed(&self, code: Code, out: &mut String) {
        let offset = self.offset_seconds();
        match code {
            Code::YearWithComma => write_display(format_args!("{},{:03}", self.year / 1000, self.year % 1000), out),
            Code::Offset => write_offset(offset / 60 * 60, out),
            Code::OffsetHours => {
                write_display(format_args!("{}{:02}", if offset < 0 { '-' } else { '+' }, offset.abs() / 3600), out)
            }
            _ => out.extend(self.instant.map(|(zone, instant)| zone.abbreviation(instant))),
        }
    }
}
