//! Times from text, by a template. As in PostgreSQL, any separator matches any other, and spaces are passed over.

use bvdb_types::parse::quoted;
use bvdb_types::time::{MICROS_PER_SECOND, MONTH_NAMES, WEEKDAY_NAMES, out_of_range};
use bvdb_types::{Date, Error, Result, TimeZone, Timestamp, bail, error};
use chrono::{NaiveDate, Weekday};

use super::JULIAN_EPOCH;
use super::construct::make_date;
use super::template::{self, Code, Item, ROMAN_MONTHS, Slot};
use crate::Context;
use crate::kernel::Compiled;
use crate::registry::Registry;
use crate::typed::Instant;

pub(super) fn register(registry: &mut Registry) {
    registry.scalar("to_date(text, template)", "Reads a date by a template of to_char.").stateful(|| {
        let mut compiled = Compiled::new();
        move |text: &str, template: &str| {
            read(text, compiled.get(template, "", || Ok(template::parse(template)))?)?.date()
        }
    });
    registry.scalar("to_timestamp(text, template)", "Reads a TIMESTAMPTZ by a template of to_char.").stateful(|| {
        let mut compiled = Compiled::new();
        move |text: &str, template: &str, context: &Context| {
            let fields = read(text, compiled.get(template, "", || Ok(template::parse(template)))?)?;
            fields.zone()?.unwrap_or(context.time_zone).to_instant(fields.timestamp()?).map(Instant)
        }
    });
}

/// What the text has said so far.
#[derive(Default)]
struct Fields {
    year: Option<i64>,
    century: Option<i64>,
    month: Option<i64>,
    day: Option<i64>,
    day_of_year: Option<i64>,
    iso_week: Option<i64>,
    iso_weekday: Option<i64>,
    julian: Option<i64>,
    hour: i64,
    minute: i64,
    second: i64,
    micros: i64,
    has_twelve_hours: bool,
    is_pm: bool,
    is_bc: bool,
    /// The sign and the hours.
    offset: Option<(i64, i64)>,
    offset_minutes: i64,
}

fn read(text: &str, items: &[Item]) -> Result<Fields> {
    let (mut fields, mut rest) = (Fields::default(), text);
    for (position, item) in items.iter().enumerate() {
        let is_separator = |character: char| !character.is_alphanumeric();
        let before_offset = matches!(items.get(position + 1), Some(Item::Slot(next)) if next.code == Code::OffsetHours);
        rest = match *item {
            _ if rest.trim_start().is_empty() => break,
            Item::Literal(_) if before_offset && rest.starts_with(['+', '-']) => rest,
            Item::Literal(wanted) if is_separator(wanted) => {
                let rest = if wanted == ' ' { rest } else { rest.trim_start() };
                rest.strip_prefix(is_separator).unwrap_or(rest)
            }
            Item::Literal(_) => rest.strip_prefix(|_| true).unwrap_or(rest),
            Item::Slot(slot) => {
                let is_packed =
                    matches!(items.get(position + 1), Some(Item::Slot(next)) if next.code.width().is_some());
                fields.read(slot, is_packed, rest.trim_start())?
            }
        };
    }
    Ok(fields)
}

fn unreadable(code: Code, text: &str) -> Error {
    error!(InvalidValue, "invalid value {} for \"{}\"", quoted(text), code.name())
}

/// The position of the longest of `words` with which the text begins, and what follows it.
fn take_word<'a>(code: Code, text: &'a str, words: &[&str]) -> Result<(i64, &'a str)> {
    let is_next = |word: &str| text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    let found = (0..).zip(words).filter(|(_, word)| is_next(word)).max_by_key(|(_, word)| word.len());
    found.map(|(position, word)| (position, &text[word.len()..])).ok_or_else(|| unreadable(code, text))
}

/// A number of at most `limit` digits, how many it has, and what follows it.
fn take_number(code: Code, text: &str, limit: usize) -> Result<(i64, u32, &str)> {
    let (digits, rest) = text.split_at(text.bytes().take(limit).take_while(u8::is_ascii_digit).count());
    let number: i32 = digits.parse().map_err(|_| unreadable(code, text))?;
    Ok((number.into(), digits.len() as u32, rest))
}

impl Fields {
    /// Reads one slot. If another number follows at once, it takes no more digits than it shows.
    fn read<'a>(&mut self, slot: Slot, is_packed: bool, text: &'a str) -> Result<&'a str> {
        let Some(width) = slot.code.width() else { return self.read_word(slot.code, text) };
        let limit = if is_packed && !slot.is_trimmed && slot.ordinal.is_none() { width } else { usize::MAX };
        let (number, digits, rest) = take_number(slot.code, text, limit)?;
        match slot.code {
            Code::Year(shown) | Code::IsoYear(shown) if shown < 4 && digits < 4 => self.year = Some(near_2020(number)),
            Code::Year(_) | Code::IsoYear(_) => self.year = Some(number),
            Code::Century => self.century = Some(number),
            Code::Month => self.month = Some(number),
            Code::Day => self.day = Some(number),
            Code::WeekOfMonth => self.day = Some((number - 1) * 7 + 1),
            Code::DayOfYear => self.day_of_year = Some(number),
            Code::WeekOfYear => self.day_of_year = Some((number - 1) * 7 + 1),
            Code::IsoWeek => self.iso_week = Some(number),
            Code::IsoWeekday => self.iso_weekday = Some(number),
            Code::IsoDayOfYear => {
                (self.iso_week, self.iso_weekday) = (Some((number - 1) / 7 + 1), Some((number - 1) % 7 + 1))
            }
            Code::Julian => self.julian = Some(number),
            Code::Hour24 => self.hour = number,
            Code::Hour12 => (self.hour, self.has_twelve_hours) = (number, true),
            Code::Minute => self.minute = number,
            Code::Second => self.second = number,
            Code::SecondOfDay => (self.hour, self.minute, self.second) = (number / 3600, number / 60 % 60, number % 60),
            Code::Fraction(_) if digits > 6 => return Err(unreadable(slot.code, text)),
            Code::Fraction(_) => self.micros += number * 10i64.pow(6 - digits),
            Code::OffsetMinutes => self.offset_minutes = number,
            // The quarter and the weekday add nothing to a date.
            _ => {}
        }
        Ok(if slot.ordinal.is_some() { rest.get(2..).unwrap_or_default() } else { rest })
    }

    fn read_word<'a>(&mut self, code: Code, text: &'a str) -> Result<&'a str> {
        let shown = |name: &'static str, is_short| if is_short { &name[..3] } else { name };
        let (found, rest) = match code {
            Code::MonthName { is_short } => take_word(code, text, &MONTH_NAMES.map(|name| shown(name, is_short)))?,
            Code::DayName { is_short } => take_word(code, text, &WEEKDAY_NAMES.map(|name| shown(name, is_short)))?,
            Code::RomanMonth => take_word(code, text, &ROMAN_MONTHS)?,
            Code::Meridiem { .. } => take_word(code, text, &["AM", "PM", "A.M.", "P.M."])?,
            Code::Era { .. } => take_word(code, text, &["AD", "BC", "A.D.", "B.C."])?,
            Code::OffsetHours => {
                let (hours, _, rest) = take_number(code, text.trim_start_matches(['+', '-']), 2)?;
                (hours, rest)
            }
            _ => bail!(Unsupported, "\"{}\" is supported only in to_char", code.name()),
        };
        match code {
            Code::MonthName { .. } | Code::RomanMonth => self.month = Some(found + 1),
            Code::Meridiem { .. } => (self.has_twelve_hours, self.is_pm) = (true, found % 2 == 1),
            Code::Era { .. } => self.is_bc = found % 2 == 1,
            Code::OffsetHours => self.offset = Some((if text.starts_with('-') { -1 } else { 1 }, found)),
            _ => {}
        }
        Ok(rest)
    }

    fn date(&self) -> Result<Date> {
        if let Some(julian) = self.julian {
            return Date::from_days(julian - JULIAN_EPOCH);
        }
        let year = match (self.century, self.year) {
            (Some(century), None) => (century - 1) * 100 + 1,
            (Some(century), Some(year)) => (century - 1) * 100 + (year + 99) % 100 + 1,
            (None, year) => year.filter(|year| *year != 0).unwrap_or(-1),
        };
        let year = if self.is_bc { -year.abs() } else { year };
        let from_calendar = |date: Option<NaiveDate>| date.ok_or_else(|| out_of_range("date field value"))?.try_into();
        let (narrow_year, narrow) =
            (i32::try_from(year + i64::from(year < 0)).ok(), |field: i64| u32::try_from(field).ok());
        if let Some(week) = self.iso_week {
            let weekday =
                u8::try_from(self.iso_weekday.unwrap_or(1) - 1).ok().and_then(|day| Weekday::try_from(day).ok());
            return from_calendar(weekday.and_then(|day| NaiveDate::from_isoywd_opt(narrow_year?, narrow(week)?, day)));
        }
        match self.day_of_year.filter(|_| self.month.is_none() || self.day.is_none()) {
            Some(day) => from_calendar(narrow_year.and_then(|year| NaiveDate::from_yo_opt(year, narrow(day)?))),
            None => make_date(year, self.month.unwrap_or(1), self.day.unwrap_or(1)),
        }
    }

    fn timestamp(&self) -> Result<Timestamp> {
        if self.has_twelve_hours && !(1..=12).contains(&self.hour) {
            return Err(
                error!(InvalidValue, "hour {} is invalid for the 12-hour clock", self.hour).with_hint("use HH24")
            );
        }
        let hour = if self.has_twelve_hours { self.hour % 12 + 12 * i64::from(self.is_pm) } else { self.hour };
        if hour > 23 || self.minute > 59 || self.second > 59 {
            bail!(InvalidValue, "time field value out of range: {hour}:{:02}:{:02}", self.minute, self.second);
        }
        self.date()?
            .midnight()
            .plus_micros(((hour * 60 + self.minute) * 60 + self.second) * MICROS_PER_SECOND + self.micros)
    }

    fn zone(&self) -> Result<Option<TimeZone>> {
        let Some((sign, hours)) = self.offset else { return Ok(None) };
        let zone = (self.offset_minutes < 60)
            .then(|| TimeZone::fixed((sign * (hours * 60 + self.offset_minutes) * 60) as i32));
        zone.flatten().map(Some).ok_or_else(|| out_of_range("time zone offset"))
    }
}

/// The year with these last digits that is nearest to 2020.
fn near_2020(digits: i64) -> i64 {
    digits
        + match digits {
            ..70 | 100..520 => 2000,
            70..100 => 1900,
            _ => 1000,
        }
}
