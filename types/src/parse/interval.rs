//! Intervals, as PostgreSQL writes them (`1 day 02:03:04`, `1.5 hours ago`, `1-2`) or as ISO 8601 does (`P1DT2H`).

use std::str::FromStr;

use super::{invalid, too_large};
use crate::time::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use crate::{DataType, Error, Interval, Result};

#[derive(Clone, Copy)]
enum Unit {
    /// A fraction of it is rounded to months.
    Years(i64),
    Month,
    Days(i64),
    Micros(i64),
}

const SECOND: Unit = Unit::Micros(MICROS_PER_SECOND);
const MINUTE: Unit = Unit::Micros(MICROS_PER_MINUTE);
const HOUR: Unit = Unit::Micros(MICROS_PER_HOUR);

fn unit(word: &str) -> Option<Unit> {
    Some(match word {
        "us" | "usec" | "usecs" | "microsecond" | "microseconds" => Unit::Micros(1),
        "ms" | "msec" | "msecs" | "millisecond" | "milliseconds" => Unit::Micros(1000),
        "s" | "sec" | "secs" | "second" | "seconds" => SECOND,
        "m" | "min" | "mins" | "minute" | "minutes" => MINUTE,
        "h" | "hr" | "hrs" | "hour" | "hours" => HOUR,
        "d" | "day" | "days" => Unit::Days(1),
        "w" | "week" | "weeks" => Unit::Days(7),
        "mon" | "mons" | "month" | "months" => Unit::Month,
        "y" | "yr" | "yrs" | "year" | "years" => Unit::Years(1),
        "dec" | "decs" | "decade" | "decades" => Unit::Years(10),
        "c" | "cent" | "century" | "centuries" => Unit::Years(100),
        "mil" | "mils" | "millennium" | "millennia" => Unit::Years(1000),
        _ => return None,
    })
}

/// A number as its whole part and its fraction, both with its sign.
#[derive(Clone, Copy)]
struct Quantity(i128, f64);

fn quantity(text: &str) -> Option<Quantity> {
    let (sign, digits) = split_sign(text);
    let (whole, fraction) = digits.split_at(digits.find('.').unwrap_or(digits.len()));
    if !digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') || digits.trim_matches('.').is_empty() {
        return None;
    }
    let whole: u64 = if whole.is_empty() { 0 } else { whole.parse().unwrap_or(u64::MAX) };
    let fraction: f64 = if fraction.len() > 1 { fraction.parse().ok()? } else { 0.0 };
    Some(Quantity(sign * i128::from(whole), sign as f64 * fraction))
}

fn split_sign(text: &str) -> (i128, &str) {
    text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(text)), |digits| (-1, digits))
}

/// Splits off the start of `text` whose characters all belong.
fn split_while(text: &str, belongs: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|next| !belongs(next)).unwrap_or(text.len()))
}

#[derive(Default)]
struct Total {
    months: i128,
    days: i128,
    micros: i128,
}

impl Total {
    /// A fraction of a month spills into days, and one of a day into time.
    fn add(&mut self, Quantity(whole, fraction): Quantity, unit: Unit) {
        let (field, size) = match unit {
            Unit::Years(years) => (&mut self.months, years * 12),
            Unit::Month => (&mut self.months, 1),
            Unit::Days(days) => (&mut self.days, days),
            Unit::Micros(micros) => (&mut self.micros, micros),
        };
        *field = field.saturating_add(whole * i128::from(size));
        let days = match unit {
            Unit::Month => fraction * 30.0,
            Unit::Days(days) => fraction * days as f64,
            _ => return *field = field.saturating_add((fraction * size as f64).round_ties_even() as i128),
        };
        self.days = self.days.saturating_add(days as i128);
        self.micros = self.micros.saturating_add((days.fract() * MICROS_PER_DAY as f64).round_ties_even() as i128);
    }

    /// `H:M`, `H:M:S` or `M:S.F`, where a sign covers all.
    fn add_clock(&mut self, text: &str) -> Option<()> {
        let (sign, text) = split_sign(text);
        let parts: Vec<_> = text.splitn(3, ':').collect();
        let units: &[Unit] = match parts[..] {
            // Only the seconds take a fraction.
            [ref leading @ .., _] if leading.iter().any(|part| part.contains('.')) => return None,
            [_, seconds] if seconds.contains('.') => &[MINUTE, SECOND],
            _ => &[HOUR, MINUTE, SECOND],
        };

        for (position, (part, &unit)) in parts.iter().zip(units).enumerate() {
            let Quantity(whole, fraction) = quantity(part).filter(|_| !part.starts_with(['+', '-']))?;
            if position > 0 && whole >= 60 {
                return None;
            }
            self.add(Quantity(sign * whole, sign as f64 * fraction), unit);
        }
        Some(())
    }

    /// `Y-M`, where a sign covers both.
    fn add_years_and_months(&mut self, text: &str) -> Option<()> {
        let (sign, text) = split_sign(text);
        let (years, months) = text.split_once('-')?;
        let (years, months) = (years.parse::<u32>().ok()?, months.parse::<u32>().ok().filter(|months| *months < 12)?);
        self.add(Quantity(sign * (i128::from(years) * 12 + i128::from(months)), 0.0), Unit::Month);
        Some(())
    }

    fn add_words(&mut self, text: &str) -> Option<()> {
        let mut rest = text.trim_start_matches('@').trim_ascii();
        if rest.is_empty() {
            return None;
        }

        while !rest.is_empty() {
            let (sign, unsigned) = split_while(rest, |next| "+- ".contains(next));
            let (digits, after) = split_while(unsigned, |next| next.is_ascii_digit() || ".:-".contains(next));
            let (word, after) = split_while(after.trim_ascii_start(), char::is_alphabetic);
            let number = [sign.trim_ascii(), digits].concat();
            rest = after.trim_start_matches([' ', ',']);
            let before_clock = rest.split(' ').next().is_some_and(|next| next.contains(':'));
            match word {
                "" if digits.contains(':') => self.add_clock(&number)?,
                "" if digits.contains('-') => self.add_years_and_months(&number)?,
                "" if before_clock => self.add(quantity(&number)?, Unit::Days(1)),
                "" if rest.is_empty() => self.add(quantity(&number)?, SECOND),
                "quarter" | "quarters" => {
                    self.add(Quantity(3 * i128::from(number.parse::<i64>().ok()?), 0.0), Unit::Month)
                }
                _ => self.add(quantity(&number)?, unit(word)?),
            }
        }
        Some(())
    }

    fn add_iso(&mut self, text: &str) -> Option<()> {
        if text.is_empty() {
            return None;
        }

        let (date, time) = text.split_once('t').unwrap_or((text, ""));
        let date_units = [('y', Unit::Years(1)), ('m', Unit::Month), ('w', Unit::Days(7)), ('d', Unit::Days(1))];
        for (part, units) in [(date, &date_units[..]), (time, &[('h', HOUR), ('m', MINUTE), ('s', SECOND)])] {
            for item in part.split_inclusive(char::is_alphabetic) {
                let (number, unit) =
                    units.iter().find_map(|(letter, unit)| Some((item.strip_suffix(*letter)?, *unit)))?;
                self.add(quantity(number)?, unit);
            }
        }
        Some(())
    }
}

pub fn interval(text: &str) -> Result<Interval> {
    let lower = text.trim_ascii().to_ascii_lowercase();
    let (sign, words) = lower.strip_suffix(" ago").map_or((1, lower.as_str()), |words| (-1, words));
    let mut total = Total::default();
    let outcome = match words.strip_prefix('p') {
        Some(iso) => total.add_iso(iso),
        None => total.add_words(words),
    };
    outcome.ok_or_else(|| invalid(DataType::Interval, text))?;
    let [months, days, micros] = [total.months, total.days, total.micros].map(|field| field.saturating_mul(sign));
    Interval::checked(months, days, micros).map_err(|_| too_large(DataType::Interval, text))
}

impl FromStr for Interval {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        interval(text)
    }
}
