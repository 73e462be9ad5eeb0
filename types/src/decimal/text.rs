//! Decimals to and from text.

use std::fmt;
use std::str::FromStr;

use super::{Decimal, MAX_DIGITS, power_of_ten};
use crate::parse::{invalid, too_large};
use crate::{DataType, Error, Result, bail};

/// The significant digits of a double, which is also the least that rounding a long literal may leave.
const DOUBLE_DIGITS: u8 = 15;

/// Reads a number, which keeps the scale that it is written with. Decimal places past the 38th digit are rounded off,
/// but a number so small that few of its digits would be left is an error.
#[inline]
pub fn parse(text: &str) -> Result<Decimal> {
    match read(text)? {
        (number, true) if number.mantissa.abs() < power_of_ten(DOUBLE_DIGITS) => {
            Err(too_large(DataType::DECIMAL, text))
        }
        (number, _) => Ok(number),
    }
}

/// Reads a number that is to have `scale` decimal places, and rounds it once.
#[inline]
pub(crate) fn parse_rounded(text: &str, scale: u8) -> Result<Decimal> {
    Ok(read_to_scale(text, scale)?.0)
}

/// The decimal with the first 15 significant digits of a double, so that 0.1 + 0.2 becomes 0.3.
pub fn from_double(number: f64) -> Result<Decimal> {
    if !number.is_finite() {
        bail!(InvalidValue, "cannot convert {} to DECIMAL", crate::Value::Double(number));
    }
    let (mut decimal, _) = read(&format!("{number:.*e}", usize::from(DOUBLE_DIGITS - 1)))?;
    while decimal.scale > 0 && decimal.mantissa % 10 == 0 {
        decimal = Decimal { mantissa: decimal.mantissa / 10, scale: decimal.scale - 1 };
    }
    Ok(decimal)
}

fn read(text: &str) -> Result<(Decimal, bool)> {
    read_to_scale(text, MAX_DIGITS)
}

/// The number with at most `max_scale` decimal places, and whether it was rounded.
fn read_to_scale(text: &str, max_scale: u8) -> Result<(Decimal, bool)> {
    let trimmed = text.trim_ascii();
    let unsigned = trimmed.strip_prefix(['+', '-']).unwrap_or(trimmed);
    let (number, exponent) = match unsigned.split_once(['e', 'E']) {
        Some((number, exponent)) => (number, exponent.parse::<i32>().map_err(|_| invalid(DataType::DECIMAL, text))?),
        None => (unsigned, 0),
    };
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let all_digits = || whole.bytes().chain(fraction.bytes());
    if all_digits().next().is_none() || !all_digits().all(|byte| byte.is_ascii_digit()) {
        return Err(invalid(DataType::DECIMAL, text));
    }

    let mut digits = all_digits().skip_while(|digit| *digit == b'0').map(|digit| digit - b'0');
    let count = digits.clone().count() as i64;
    let written_scale = fraction.len() as i64 - i64::from(exponent);
    let whole_digits = if count == 0 { 0 } else { count - written_scale };
    let scale = written_scale.clamp(0, max_scale.min(MAX_DIGITS).into()).min(i64::from(MAX_DIGITS) - whole_digits);
    if scale < 0 {
        return Err(too_large(DataType::DECIMAL, text));
    }
    let kept = whole_digits + scale;
    let mut mantissa = (0..kept).fold(0i128, |number, _| number * 10 + i128::from(digits.next().unwrap_or(0)));
    mantissa += i128::from(kept >= 0 && digits.clone().next() >= Some(5));
    let signed = if trimmed.starts_with('-') { -mantissa } else { mantissa };
    // Rounding 9.99...9 up makes a 39th digit.
    let decimal =
        Decimal::new(signed, scale as u8).or_else(|| Decimal::new(signed / 10, (scale as u8).checked_sub(1)?));
    Ok((decimal.ok_or_else(|| too_large(DataType::DECIMAL, text))?, digits.any(|digit| digit != 0)))
}

pub fn write_decimal(number: Decimal, out: &mut String) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number.mantissa.unsigned_abs());
    let scale = usize::from(number.scale);
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
    if number.mantissa < 0 {
        out.push('-');
    }
    out.push_str(if whole.is_empty() { "0" } else { whole });
    if scale > 0 {
        out.push('.');
        (fraction.len()..scale).for_each(|_| out.push('0'));
        out.push_str(fraction);
    }
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse(text)
    }
}

/// All the decimal places, as in `1.50`.
impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        write_decimal(*self, &mut text);
        f.pad_integral(self.mantissa >= 0, "", text.trim_start_matches('-'))
    }
}
