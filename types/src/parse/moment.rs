//! Dates and timestamps.
//!
//! The text is a date, then perhaps a time, then perhaps a zone. The date is `2031-03-01` (or with `/` or `.`),
//! `20310301`, or has its month by name. `03/04/2031` is refused, since it means two things.

use std::str::FromStr;

use super::{invalid, quoted};
use crate::time::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, MONTH_NAMES, WEEKDAY_NAMES};
use crate::{DataType, Date, Error, Result, TimeZone, Timestamp, error};

/// What the text of a date or a timestamp says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moment {
    pub date: Date,
    /// Microseconds since midnight, up to a whole day.
    pub time: Option<i64>,
    pub zone: Option<TimeZone>,
}

impl Moment {
    #[inline]
    fn local(self) -> Result<Timestamp> {
        self.date.midnight().plus_micros(self.time.unwrap_or(0))
    }
}

/// Reads any date or timestamp, and says which parts it has.
#[inline]
pub fn moment(text: &str) -> Result<Moment> {
    read(text, DataType::Timestamp)
}

/// A time and a zone are read and dropped.
#[inline]
pub fn date(text: &str) -> Result<Date> {
    Ok(read(text, DataType::Date)?.date)
}

/// A zone is read and dropped.
#[inline]
pub fn timestamp(text: &str) -> Result<Timestamp> {
    moment(text)?.local()
}

/// A `TIMESTAMPTZ`, in `zone` unless the text names another.
#[inline]
pub fn instant(text: &str, zone: TimeZone) -> Result<Timestamp> {
    let moment = read(text, DataType::TimestampTz)?;
    let local = moment.date.midnight();
    let local = if local.is_finite() { Timestamp(local.0 + moment.time.unwrap_or(0)) } else { local };
    moment.zone.unwrap_or(zone).to_instant(local)
}

impl FromStr for Date {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        date(text)
    }
}

/// Text that names a zone is converted to UTC.
impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        instant(text, TimeZone::UTC)
    }
}

fn read(text: &str, wanted: DataType) -> Result<Moment> {
    let trimmed = text.trim_ascii();
    let Some(fields) = plain_fields(trimmed.as_bytes()).or_else(|| Cursor(trimmed).fields()) else {
        return special(trimmed).ok_or_else(|| unreadable(wanted, trimmed));
    };
    let zone = fields.zone_name.map(TimeZone::lookup).transpose()?;
    fields.checked(zone).ok_or_else(|| error!(InvalidValue, "date/time field value out of range: {}", quoted(text)))
}

fn special(word: &str) -> Option<Moment> {
    let is = |name: &str| word.eq_ignore_ascii_case(name);
    let (date, zone) = match word {
        _ if is("infinity") || is("+infinity") => (Date::INFINITY, None),
        _ if is("-infinity") => (Date::NEGATIVE_INFINITY, None),
        _ if is("epoch") => (Date(0), Some(TimeZone::UTC)),
        _ => return None,
    };
    Some(Moment { date, time: None, zone })
}

#[cold]
fn unreadable(wanted: DataType, text: &str) -> Error {
    let is_relative = ["now", "today", "tomorrow", "yesterday"].iter().any(|word| word.eq_ignore_ascii_case(text));
    invalid(wanted, text).with_hint(match wanted {
        _ if is_relative => "use now() or current_date",
        DataType::Date => "write YYYY-MM-DD, or use to_date with a format",
        _ => "write YYYY-MM-DD HH:MM:SS, or use to_timestamp with a format",
    })
}

#[derive(Default)]
struct Fields<'a> {
    year: u32,
    month: u32,
    day: u32,
    is_bc: bool,
    /// Hours, minutes, and microseconds of the minute.
    clock: Option<(u32, u32, i64)>,
    offset_seconds: Option<i32>,
    zone_name: Option<&'a str>,
}

impl Fields<'_> {
    fn checked(&self, named_zone: Option<TimeZone>) -> Option<Moment> {
        let year = i32::try_from(self.year).ok().filter(|year| *year > 0)?;
        let date = Date::from_ymd(if self.is_bc { 1 - year } else { year }, self.month, self.day).ok()?;
        let mut time = None;
        if let Some((hours, minutes, micros)) = self.clock {
            let total = i64::from(hours) * MICROS_PER_HOUR + i64::from(minutes) * MICROS_PER_MINUTE + micros;
            // A leap second, and 24:00:00, run on into the next minute.
            (minutes < 60 && micros < 61 * MICROS_PER_SECOND && total <= MICROS_PER_DAY).then_some(())?;
            time = Some(total);
        }
        let zone = match self.offset_seconds {
            Some(seconds) => Some(TimeZone::fixed(seconds)?),
            None => named_zone,
        };
        Some(Moment { date, time, zone })
    }
}

/// The short way for exactly `YYYY-MM-DD` and `YYYY-MM-DD HH:MM:SS`.
#[inline]
fn plain_fields(text: &[u8]) -> Option<Fields<'static>> {
    let pair = |tens: u8, ones: u8| {
        (tens.is_ascii_digit() && ones.is_ascii_digit()).then(|| u32::from(tens - b'0') * 10 + u32::from(ones - b'0'))
    };
    let [y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2, ref rest @ ..] = *text else { return None };
    let clock = match *rest {
        [] => None,
        [b' ' | b'T', h1, h2, b':', n1, n2, b':', s1, s2] => {
            Some((pair(h1, h2)?, pair(n1, n2)?, i64::from(pair(s1, s2)?) * MICROS_PER_SECOND))
        }
        _ => return None,
    };
    let year = pair(y1, y2)? * 100 + pair(y3, y4)?;
    Some(Fields { year, month: pair(m1, m2)?, day: pair(d1, d2)?, clock, ..Fields::default() })
}

/// `+HH`, `+HHMM`, `+HH:MM` or `+HH:MM:SS` as seconds. The sign may be left out.
pub(crate) fn offset_seconds(text: &str) -> Option<i32> {
    let mut cursor = Cursor(text);
    cursor.offset().filter(|_| cursor.0.is_empty())
}

/// The text that is still to be read.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take(&mut self, belongs: impl Fn(u8) -> bool) -> &'a str {
        let (taken, rest) =
            self.0.split_at(self.0.bytes().take_while(|byte| byte.is_ascii() && belongs(*byte)).count());
        self.0 = rest;
        taken
    }

    fn skip(&mut self, separators: &[u8]) {
        self.take(|byte| separators.contains(&byte));
    }

    fn eat(&mut self, any_of: &[char]) -> bool {
        self.0.strip_prefix(any_of).inspect(|rest| self.0 = rest).is_some()
    }

    fn digits(&mut self) -> &'a str {
        self.take(|byte| byte.is_ascii_digit())
    }

    fn short_number(&mut self) -> Option<u32> {
        Some(self.digits()).filter(|digits| digits.len() <= 2)?.parse().ok()
    }

    /// Takes the next word if it is one of `names` or its first letters, and gives its position among them.
    fn name(&mut self, names: &[&str]) -> Option<u32> {
        let mut ahead = Cursor(self.0);
        let word = ahead.take(|byte| byte.is_ascii_alphabetic());
        let matches = |name: &&str| {
            word.len() >= name.len().min(3)
                && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        let position = names.iter().position(matches)?;
        *self = ahead;
        Some(position as u32)
    }

    fn fields(mut self) -> Option<Fields<'a>> {
        if self.name(&WEEKDAY_NAMES).is_some() {
            self.skip(b", ");
        }
        let (year, month, day) = self.date()?;
        let mut fields = Fields { year, month, day, ..Fields::default() };
        self.skip(b", ");
        let has_t = self.0.as_bytes().get(1).is_some_and(u8::is_ascii_digit) && self.eat(&['T', 't']);
        if has_t || self.0.starts_with(|next: char| next.is_ascii_digit()) {
            fields.clock = Some(self.clock()?);
        }
        loop {
            self.skip(b" ");
            let has_zone = fields.offset_seconds.is_some() || fields.zone_name.is_some();
            match self.name(&["AD", "BC"]) {
                Some(era) => fields.is_bc = era == 1,
                None if self.0.is_empty() => return Some(fields),
                None if has_zone => return None,
                None if self.0.starts_with(['+', '-']) => fields.offset_seconds = Some(self.offset()?),
                None if self.0.starts_with(char::is_alphabetic) => {
                    fields.zone_name = Some(self.take(|byte| byte != b' '))
                }
                None => return None,
            }
        }
    }

    fn date(&mut self) -> Option<(u32, u32, u32)> {
        const SEPARATORS: &[u8] = b"-/., ";
        if let Some(month) = self.name(&MONTH_NAMES) {
            self.skip(SEPARATORS);
            let day = self.short_number()?;
            self.skip(SEPARATORS);
            return Some((self.year()?, month + 1, day));
        }
        let first = self.digits();
        if first.len() == 8 {
            return Some((first[..4].parse().ok()?, first[4..6].parse().ok()?, first[6..].parse().ok()?));
        }
        self.eat(&['-', '/', '.', ' ']);
        let named_month = self.name(&MONTH_NAMES).map(|month| month + 1);
        let month = named_month.or_else(|| self.short_number())?;
        self.skip(SEPARATORS);
        match first.len() {
            1 | 2 if named_month.is_some() => Some((self.year()?, month, first.parse().ok()?)),
            3.. => Some((first.parse().ok()?, month, self.short_number()?)),
            _ => None,
        }
    }

    fn year(&mut self) -> Option<u32> {
        Some(self.digits()).filter(|digits| digits.len() >= 3)?.parse().ok()
    }

    /// `HH:MM`, `HH:MM:SS`, `HHMM` or `HHMMSS`. Seconds are 0 if left out.
    fn sexagesimal(&mut self) -> Option<(u32, Option<u32>, u32)> {
        let first = self.digits();
        let pair = |at: usize| first.get(at..at + 2).and_then(|digits| digits.parse().ok());
        match first.len() {
            4 | 6 => Some((pair(0)?, pair(2), pair(4).unwrap_or(0))),
            1 | 2 if self.eat(&[':']) => {
                let minutes = self.short_number()?;
                Some((first.parse().ok()?, Some(minutes), if self.eat(&[':']) { self.short_number()? } else { 0 }))
            }
            1 | 2 => Some((first.parse().ok()?, None, 0)),
            _ => None,
        }
    }

    fn clock(&mut self) -> Option<(u32, u32, i64)> {
        let before = self.0;
        let (mut hours, minutes, seconds) = self.sexagesimal()?;
        let has_seconds = before.len() - self.0.len() > "HH:MM".len() || before.matches(':').count() > 1;
        let fraction = if has_seconds && self.eat(&['.']) { fraction_micros(self.digits()) } else { 0 };
        self.skip(b" ");
        match self.name(&["AM", "PM"]) {
            Some(half) if hours <= 12 => hours = hours % 12 + half * 12,
            None if minutes.is_some() => {}
            _ => return None,
        }
        Some((hours, minutes.unwrap_or(0), i64::from(seconds) * MICROS_PER_SECOND + fraction))
    }

    fn offset(&mut self) -> Option<i32> {
        let sign = if self.0.starts_with('-') { -1 } else { 1 };
        self.eat(&['+', '-']);
        let (hours, minutes, seconds) = self.sexagesimal()?;
        let minutes = minutes.unwrap_or(0);
        (minutes < 60 && seconds < 60).then_some(sign * (hours * 3600 + minutes * 60 + seconds) as i32)
    }
}

/// The digits after the point of a number of seconds, rounded to microseconds.
fn fraction_micros(digits: &str) -> i64 {
    let seven_digits = digits.bytes().chain(std::iter::repeat(b'0')).take(7);
    (seven_digits.fold(0, |number, digit| number * 10 + i64::from(digit - b'0')) + 5) / 10
}
