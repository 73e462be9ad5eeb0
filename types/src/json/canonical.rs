//! The one way in which `JSONB` spells a value, which is PostgreSQL's.

use super::{Json, Kind, deeper, write_string};
use crate::parse::quoted;
use crate::{Result, bail, check_value_size};

/// Numbers are written out in full, so a few characters must not stand for very many.
const MAX_EXPONENT: i64 = 1_000;

/// Appends the value with its keys sorted and distinct, its strings and numbers in their plain forms, and one space
/// after each comma and colon.
pub fn write_canonical(json: Json<'_>, out: &mut String) -> Result<()> {
    Writer { start: out.len(), out }.value(json, 0)
}

struct Writer<'o> {
    out: &'o mut String,
    /// Where in `out` the value begins.
    start: usize,
}

impl Writer<'_> {
    fn value(&mut self, json: Json<'_>, depth: usize) -> Result<()> {
        match json.kind() {
            Kind::Object => self.object(json, deeper(depth)?)?,
            Kind::Array => self.array(json, deeper(depth)?)?,
            Kind::String => write_string(&json.unquoted()?, self.out),
            Kind::Number => write_number(json.text(), self.out)?,
            Kind::Boolean | Kind::Null => self.out.push_str(json.text()),
        }
        check_value_size(self.out.len() - self.start)
    }

    fn array(&mut self, json: Json<'_>, depth: usize) -> Result<()> {
        self.out.push('[');
        for (position, element) in json.elements().enumerate() {
            self.out.push_str(if position > 0 { ", " } else { "" });
            self.value(element, depth)?;
        }
        self.out.push(']');
        Ok(())
    }

    fn object(&mut self, json: Json<'_>, depth: usize) -> Result<()> {
        let mut members = Vec::new();
        for (key, value) in json.members() {
            members.push((key.unquoted()?, value));
        }

        // Shorter keys come first. Of equal ones the last counts, which the reversal puts in front.
        members.reverse();
        members.sort_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
        members.dedup_by(|(a, _), (b, _)| a == b);

        self.out.push('{');
        for (position, (key, value)) in members.into_iter().enumerate() {
            self.out.push_str(if position > 0 { ", " } else { "" });
            write_string(&key, self.out);
            self.out.push_str(": ");
            self.value(value, depth)?;
        }
        self.out.push('}');
        Ok(())
    }
}

/// Moves the point by the exponent, and keeps the zeros that end a fraction: `1.50e1` is `15.0`.
fn write_number(text: &str, out: &mut String) -> Result<()> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (mantissa, exponent) = match unsigned.bytes().position(|byte| byte.eq_ignore_ascii_case(&b'e')) {
        Some(at) => (&unsigned[..at], Some(&unsigned[at + 1..])),
        None => (unsigned, None),
    };
    if unsigned.len() < text.len() && mantissa.bytes().any(|digit| matches!(digit, b'1'..=b'9')) {
        out.push('-');
    }

    let exponent = match exponent.map(str::parse::<i64>) {
        None => {
            out.push_str(mantissa);
            return Ok(());
        }
        Some(Ok(exponent)) if (-MAX_EXPONENT..=MAX_EXPONENT).contains(&exponent) => exponent,
        Some(_) => bail!(LimitExceeded, "the exponent of the JSON number {} is beyond {MAX_EXPONENT}", quoted(text)),
    };

    // Zeros are added on the side where the point leaves the digits.
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let point = whole.len() as i64 + exponent;
    let zeros = |count: i64| "0".repeat(count.max(0) as usize);
    let digits = [&zeros(-point), whole, fraction, &zeros(exponent - fraction.len() as i64)].concat();
    let (whole, fraction) = digits.split_at_checked(point.max(0) as usize).unwrap_or((&digits, ""));

    let whole = whole.trim_start_matches('0');
    out.push_str(if whole.is_empty() { "0" } else { whole });
    if !fraction.is_empty() {
        out.extend([".", fraction]);
    }
    Ok(())
}
