//! Dates, timestamps and periods as ISO 8601 text. These append to a buffer, since files hold millions of them.

use std::fmt;

use chrono::{Datelike, NaiveDate};

use super::{Date, MICROS_PER_SECOND, Period, TimeZone, Timestamp};
use crate::TimeType;

fn write_padded(number: u64, width: usize, out: &mut String) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number);
    (digits.len()..width).for_each(|_| out.push('0'));
    out.push_str(digits);
}

/// `HH:MM:SS`, with a fraction if there is one.
pub(super) fn write_clock(micros: u64, out: &mut String) {
    let (seconds, fraction) = (micros / MICROS_PER_SECOND as u64, micros % MICROS_PER_SECOND as u64);
    write_padded(seconds / 3600, 2, out);
    for part in [seconds / 60 % 60, seconds % 60] {
        out.push(':');
        write_padded(part, 2, out);
    }
    if fraction != 0 {
        out.push('.');
        write_padded(fraction, 6, out);
        out.truncate(out.trim_end_matches('0').len());
    }
}

/// `+HH`, with minutes and seconds if there are any.
pub fn write_offset(offset_seconds: i32, out: &mut String) {
    out.push(if offset_seconds < 0 { '-' } else { '+' });
    let seconds = u64::from(offset_seconds.unsigned_abs());
    write_padded(seconds / 3600, 2, out);
    for (is_shown, part) in [(seconds % 3600 != 0, seconds / 60 % 60), (seconds % 60 != 0, seconds % 60)] {
        if is_shown {
            out.push(':');
            write_padded(part, 2, out);
        }
    }
}

/// Writes the date, then whatever `write_time` adds, then the era.
fn write_day(date: Date, out: &mut String, write_time: impl FnOnce(&mut String)) {
    let Ok(day) = NaiveDate::try_from(date) else {
        return out.push_str(if date.0 < 0 { "-infinity" } else { "infinity" });
    };
    let (is_common_era, year) = day.year_ce();
    write_padded(year.into(), 4, out);
    for part in [day.month(), day.day()] {
        out.push('-');
        write_padded(part.into(), 2, out);
    }
    write_time(out);
    if !is_common_era {
        out.push_str(" BC");
    }
}

pub fn write_date(date: Date, out: &mut String) {
    write_day(date, out, |_| ());
}

pub fn write_timestamp(timestamp: Timestamp, out: &mut String) {
    write_day(timestamp.date(), out, |out| {
        out.push(' ');
        write_clock(timestamp.time_of_day().unsigned_abs(), out);
    });
}

/// The time that clocks in `zone` show at the instant, and their offset.
pub fn write_instant(instant: Timestamp, zone: TimeZone, out: &mut String) {
    let local = zone.to_local(instant);
    write_day(local.date(), out, |out| {
        out.push(' ');
        write_clock(local.time_of_day().unsigned_abs(), out);
        write_offset(zone.offset_seconds(instant), out);
    });
}

/// `[start, end)`.
pub fn write_period(over: TimeType, period: Period, zone: TimeZone, out: &mut String) {
    for (before, bound) in [("[", period.start), (", ", period.end)] {
        out.push_str(before);
        match over {
            TimeType::Date => write_date(Date(bound), out),
            TimeType::Timestamp => write_timestamp(Timestamp(bound), out),
            TimeType::TimestampTz => write_instant(Timestamp(bound), zone, out),
        }
    }
    out.push(')');
}

/// As in `2031-03-01`.
impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        write_date(*self, &mut text);
        f.pad(&text)
    }
}

/// As in `2031-03-01 08:00:00`.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        write_timestamp(*self, &mut text);
        f.pad(&text)
    }
}
