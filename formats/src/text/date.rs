//! Dates and times as people write them: `2024-03-14T08:30Z`, `14.03.2024`, `3/14/24 8:30 PM`, `14 Mar 2024`.

use bvdb_types::time::MICROS_PER_DAY;
use chrono::format::{Parsed, StrftimeItems};
use chrono::{Month, NaiveDate, Timelike, Weekday};

use super::number::is_digits;
use crate::Options;
use crate::options::DateOrder;

const MICROS_PER_SECOND: i64 = 1_000_000;

/// A date, and perhaps a time, whose order of day and month may be open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Moment {
    /// Days since 1970 with the day first, and with the month first. Where a reading is impossible there is none.
    pub days: [Option<i64>; 2],
    pub micros: Option<i64>,
    pub offset_seconds: Option<i64>,
    /// Written with dots, which by custom means that the day is first.
    pub is_dotted: bool,
    /// Might as well be a version or a part number: `1.2.10`, `20240314`.
    pub is_code: bool,
}

impl Moment {
    /// The reading of a clock on the wall.
    pub fn local_micros(&self, days: i64) -> i64 {
        days * MICROS_PER_DAY + self.micros.unwrap_or(0)
    }
}

pub(super) fn scan(text: &str, options: &Options) -> Option<Moment> {
    let mut patterns = [&options.timestamp_format, &options.date_format].into_iter().flatten();
    if let Some(moment) = patterns.find_map(|pattern| by_pattern(text, pattern)) {
        return Some(moment);
    }
    let (mut moment, time) = match iso_date(text.as_bytes()) {
        Some(days) => {
            let rest = &text[10..];
            let time = if rest.is_empty() { None } else { Some(rest.strip_prefix([' ', 'T', 't'])?) };
            (Moment { days: [Some(days); 2], ..Moment::default() }, time)
        }
        None => {
            let time_start =
                text.find(':').map(|colon| text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
            let date = time_start.map_or(text, |at| text[..at].trim_end_matches([' ', ',', 'T']));
            (spelled_date(date, options.date_order == Some(DateOrder::YearMonthDay))?, time_start.map(|at| &text[at..]))
        }
    };
    if let Some(time) = time {
        let (micros, zone) = time_of_day(time.as_bytes())?;
        moment.micros = Some(micros);
        moment.offset_seconds = if zone.is_empty() { None } else { Some(offset_seconds(zone)?) };
        moment.is_code = false;
    }
    moment.days.iter().any(Option::is_some).then_some(moment)
}

fn by_pattern(text: &str, pattern: &str) -> Option<Moment> {
    let mut parsed = Parsed::new();
    chrono::format::parse(&mut parsed, text, StrftimeItems::new(pattern)).ok()?;
    let (date, time) = match parsed.to_naive_datetime_with_offset(parsed.offset().unwrap_or(0)) {
        Ok(both) => (both.date(), Some(both.time())),
        Err(_) if parsed.hour_mod_12().is_some() => return None,
        Err(_) => (parsed.to_naive_date().ok()?, None),
    };
    let micros = time.map(|time| {
        i64::from(time.num_seconds_from_midnight()) * MICROS_PER_SECOND + i64::from(time.nanosecond() / 1000)
    });
    let days = [Some(date.to_epoch_days().into()); 2];
    Some(Moment { days, micros, offset_seconds: parsed.offset().map(i64::from), ..Moment::default() })
}

fn days(year: u32, month: u32, day: u32) -> Option<i64> {
    NaiveDate::from_ymd_opt(year as i32, month, day).filter(|_| year > 0).map(|date| date.to_epoch_days().into())
}

#[inline]
fn number(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |value, byte| byte.is_ascii_digit().then(|| value * 10 + u32::from(byte - b'0')))
}

fn iso_date(text: &[u8]) -> Option<i64> {
    let date = text.first_chunk::<10>().filter(|date| date[4] == b'-' && date[7] == b'-')?;
    days(number(&date[..4])?, number(&date[5..7])?, number(&date[8..])?)
}

fn spelled_date(text: &str, is_year_first: bool) -> Option<Moment> {
    let settled = |days| Some(Moment { days: [days; 2], ..Moment::default() });
    if text.len() == 8 && is_digits(text) {
        let digits = text.as_bytes();
        let days = days(number(&digits[..4])?, number(&digits[4..6])?, number(&digits[6..])?);
        return Some(Moment { is_code: true, ..settled(days)? });
    }
    let mut parts = text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).peekable();
    parts.next_if(|part| part.parse::<Weekday>().is_ok());
    let [first, second, third] = [parts.next()?, parts.next()?, parts.next()?];
    if parts.next().is_some() {
        return None;
    }
    let month_number = |name: &str| {
        let name = if name.eq_ignore_ascii_case("sept") { "sep" } else { name };
        name.parse::<Month>().ok().map(|month| month.number_from_month())
    };
    match (month_number(first), month_number(second)) {
        (Some(month), _) => return settled(days(year(third)?, month, small(second)?)),
        (_, Some(month)) if first.len() == 4 && is_digits(first) => {
            return settled(days(year(first)?, month, small(third)?));
        }
        (_, Some(month)) if is_year_first => return settled(days(year(first)?, month, small(third)?)),
        (_, Some(month)) => return settled(days(year(third)?, month, small(first)?)),
        _ => {}
    }
    let mark = text.chars().find(|c| !c.is_ascii_digit()).filter(|mark| matches!(mark, '-' | '/' | '.'))?;
    if !text.starts_with(first) || text.split(mark).map(str::trim_start).ne([first, second, third]) {
        return None;
    }
    if first.len() == 4 || is_year_first {
        return settled(days(year(first)?, small(second)?, small(third)?));
    }
    let (a, b, year) = (small(first)?, small(second)?, year(third)?);
    Some(Moment {
        days: [days(year, b, a), days(year, a, b)],
        is_dotted: mark == '.',
        is_code: third.len() == 2 && mark != '/',
        ..Moment::default()
    })
}

/// A day or a month, perhaps with an English ordinal's ending.
fn small(text: &str) -> Option<u32> {
    let digits = ["st", "nd", "rd", "th"].iter().find_map(|ending| text.strip_suffix(ending)).unwrap_or(text);
    if (1..=2).contains(&digits.len()) { number(digits.as_bytes()) } else { None }
}

/// Two digits stand for the year nearest to 2020, as in PostgreSQL.
fn year(text: &str) -> Option<u32> {
    match text.len() {
        4 => number(text.as_bytes()),
        2 => number(text.as_bytes()).map(|year| if year < 70 { 2000 + year } else { 1900 + year }),
        _ => None,
    }
}

/// The microseconds since midnight, and what follows them.
fn time_of_day(text: &[u8]) -> Option<(i64, &[u8])> {
    let colon = text.iter().take(3).position(|byte| *byte == b':').filter(|colon| *colon > 0)?;
    let (mut hour, minute) = (number(&text[..colon])?, number(text.get(colon + 1..colon + 3)?)?);
    let (mut second, mut fraction, mut rest) = (0, 0, &text[colon + 3..]);
    if let [b':', tens, units, after @ ..] = rest {
        (second, rest) = (number(&[*tens, *units])?, after);
        if let [b'.' | b',', after @ ..] = rest {
            let (digits, after) = after.split_at(after.iter().take_while(|byte| byte.is_ascii_digit()).count());
            let tenths_of_micros =
                (0..7).fold(0, |value, at| value * 10 + digits.get(at).map_or(0, |d| i64::from(d - b'0')));
            (fraction, rest) = ((tenths_of_micros + 5) / 10, after);
        }
    }
    rest = rest.strip_prefix("\u{202f}".as_bytes()).unwrap_or(rest).trim_ascii_start();
    if let [half @ (b'a' | b'A' | b'p' | b'P'), b'm' | b'M', after @ ..] = rest {
        hour = (1..=12).contains(&hour).then_some(hour % 12 + if half.eq_ignore_ascii_case(&b'p') { 12 } else { 0 })?;
        rest = after.trim_ascii_start();
    }
    let micros = i64::from(hour * 3600 + minute * 60 + second) * MICROS_PER_SECOND + fraction;
    (minute < 60 && second <= 60 && micros <= MICROS_PER_DAY).then_some((micros, rest))
}

fn offset_seconds(zone: &[u8]) -> Option<i64> {
    let (sign, digits) = match zone {
        b"Z" | b"z" | b"UTC" | b"GMT" => return Some(0),
        [b'+', digits @ ..] => (1, digits),
        [b'-', digits @ ..] => (-1, digits),
        _ => return None,
    };
    let (hours, minutes, seconds) = match digits {
        [_] | [_, _] => (digits, &[][..], &[][..]),
        [_, _, _, _] => (&digits[..2], &digits[2..], &[][..]),
        [_, _, b':', _, _] => (&digits[..2], &digits[3..], &[][..]),
        [_, _, b':', _, _, b':', _, _] => (&digits[..2], &digits[3..5], &digits[6..]),
        _ => return None,
    };
    let (hours, minutes, seconds) = (number(hours)?, number(minutes)?, number(seconds)?);
    (hours < 16 && minutes < 60 && seconds < 60).then(|| sign * i64::from(hours * 3600 + minutes * 60 + seconds))
}
