//! From text to values, as in a cast or a quoted literal. Spaces around a value are ignored.

mod date_grammar;
mod file_moment;
mod interval;
mod moment;
mod type_name;

use std::borrow::Cow;
use std::num::IntErrorKind;

pub(crate) use date_grammar::offset_seconds;
pub use file_moment::{FileMoment, file_moment};
pub use interval::interval;
pub use moment::{Moment, date, instant, moment, timestamp};
pub use type_name::type_name;

use crate::time::{INFINITY, NEGATIVE_INFINITY};
use crate::{DataType, Error, Period, Result, TimeType, TimeZone, error};

pub use crate::decimal::text::parse as decimal;

/// The text in quotes for a message, cut short if it is long.
pub fn quoted(text: &str) -> String {
    const CHARACTERS_SHOWN: usize = 60;
    match text.char_indices().nth(CHARACTERS_SHOWN) {
        Some((end, _)) => format!("\"{}...\"", &text[..end]),
        None => format!("\"{text}\""),
    }
}

#[cold]
pub(crate) fn invalid(data_type: DataType, text: &str) -> Error {
    error!(InvalidValue, "invalid input for type {data_type}: {}", quoted(text))
}

#[cold]
pub(crate) fn too_large(data_type: DataType, text: &str) -> Error {
    error!(InvalidValue, "value {} is out of range for type {data_type}", quoted(text))
}

/// `true`, `yes`, `on` or `1`, or their opposites, in any case. A word may be cut short.
pub fn boolean(text: &str) -> Result<bool> {
    let word = text.trim_ascii();
    let begins = |full: &str, least: usize| {
        word.len() >= least && full.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    if begins("true", 1) || begins("yes", 1) || begins("on", 2) || word == "1" {
        Ok(true)
    } else if begins("false", 1) || begins("no", 1) || begins("off", 2) || word == "0" {
        Ok(false)
    } else {
        Err(invalid(DataType::Boolean, text))
    }
}

#[inline]
pub fn integer(text: &str) -> Result<i64> {
    text.trim_ascii().parse().map_err(|error: std::num::ParseIntError| match error.kind() {
        IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => too_large(DataType::Integer, text),
        _ => invalid(DataType::Integer, text),
    })
}

/// Also `NaN`, `Infinity` and `inf`. A number that would become zero or infinite is an error.
#[inline]
pub fn double(text: &str) -> Result<f64> {
    let number: f64 = fast_float2::parse(text.trim_ascii()).map_err(|_| invalid(DataType::Double, text))?;
    let mantissa = || text.bytes().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    if (number == 0.0 || number.is_infinite()) && mantissa().any(|byte| matches!(byte, b'1'..=b'9')) {
        return Err(too_large(DataType::Double, text));
    }
    Ok(number)
}

/// `\x` and hex digits; or the bytes of the text, in which `\\` is a backslash and `\ooo` an octal byte.
pub fn blob(text: &str) -> Result<Cow<'_, [u8]>> {
    let bytes = match text.strip_prefix("\\x") {
        Some(digits) => hex(digits),
        None if text.contains('\\') => unescaped(text.as_bytes()),
        None => return Ok(text.as_bytes().into()),
    };
    bytes.map(Cow::Owned).ok_or_else(|| invalid(DataType::Blob, text))
}

/// The bytes that pairs of hex digits spell.
pub fn hex(digits: &str) -> Option<Vec<u8>> {
    let mut nibbles = digits.chars().filter(|digit| !digit.is_ascii_whitespace()).map(|digit| digit.to_digit(16));
    let mut bytes = Vec::with_capacity(digits.len() / 2);
    while let Some(high) = nibbles.next() {
        bytes.push((high? << 4 | nibbles.next()??) as u8);
    }
    Some(bytes)
}

/// The bytes that text with `\\` and `\ooo` escapes spells.
pub fn unescaped(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(rest.len());
    loop {
        let (byte, width) = match *rest {
            [] => return Some(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => ((a & 7) << 6 | (b & 7) << 3 | c & 7, 4),
            [b'\\', ..] => return None,
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[width..];
    }
}

/// A date, a timestamp or an instant, in its machine form.
#[inline]
pub fn time(over: TimeType, text: &str, zone: TimeZone) -> Result<i64> {
    Ok(match over {
        TimeType::Date => date(text)?.0,
        TimeType::Timestamp => timestamp(text)?.0,
        TimeType::TimestampTz => instant(text, zone)?.0,
    })
}

/// `[start, end)`. A bound that is left out is infinite.
pub fn period(over: TimeType, text: &str, zone: TimeZone) -> Result<Period> {
    let inside = text.trim_ascii().strip_prefix('[').and_then(|rest| rest.strip_suffix(')'));
    let Some((start, end)) = inside.and_then(|inside| inside.split_once(',')) else {
        return Err(invalid(DataType::Period(over), text).with_hint("write '[start, end)'"));
    };
    let bound = |text: &str, open| match text.trim_ascii().trim_matches('"') {
        "" => Ok(open),
        text => time(over, text, zone),
    };
    Period::checked(over, bound(start, NEGATIVE_INFINITY)?, bound(end, INFINITY)?)
}

/// `{[start, end), ...}`: the periods as they stand.
pub fn periods(over: TimeType, text: &str, zone: TimeZone) -> Result<Vec<Period>> {
    let inside = text.trim_ascii().strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    let inside = inside.ok_or_else(|| invalid(DataType::PeriodSet(over), text))?;
    inside
        .trim_ascii()
        .split_inclusive(')')
        .map(|item| period(over, item.trim_start_matches([',', ' ']), zone))
        .collect()
}
