//! Decimal arithmetic.
//!
//! Results have PostgreSQL's scales. Work that does not fit 128 bits is done in 256, so an operation overflows only
//! if the whole part of its *result* has more than 38 digits. Decimal places past the 38th digit are rounded off.

use bvdb_types::decimal::{MAX_DIGITS, overflow, power_of_ten};
use bvdb_types::{Decimal, Error, Result, error};
use ethnum::I256;

const DIGITS: i32 = MAX_DIGITS as i32;

/// The significant digits that an inexact result has at least.
const LEAST_SIGNIFICANT_DIGITS: i32 = 16;

#[cold]
pub(crate) fn division_by_zero() -> Error {
    error!(InvalidValue, "division by zero")
}

/// A decimal of up to 76 digits.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Wide {
    mantissa: I256,
    scale: i32,
}

impl From<Decimal> for Wide {
    #[inline]
    fn from(number: Decimal) -> Self {
        Self { mantissa: number.mantissa().into(), scale: number.scale().into() }
    }
}

impl From<i128> for Wide {
    fn from(integer: i128) -> Self {
        Self { mantissa: integer.into(), scale: 0 }
    }
}

/// `10^exponent`, for exponents from 0 to 76.
#[inline]
fn wide_power(exponent: i32) -> I256 {
    let narrow = |exponent: i32| I256::from(power_of_ten(exponent as u8));
    if exponent <= DIGITS { narrow(exponent) } else { narrow(DIGITS) * narrow(exponent - DIGITS) }
}

/// `number * 10^exponent`. This and the next use 128 bits where they can, which is several times faster.
#[inline]
fn shifted(number: I256, exponent: i32) -> Option<I256> {
    let narrow = i128::try_from(number).ok().filter(|_| exponent <= DIGITS);
    let product = narrow.and_then(|narrow| narrow.checked_mul(power_of_ten(exponent as u8)));
    product.map(I256::from).or_else(|| number.checked_mul(wide_power(exponent)))
}

/// The quotient without its fraction.
#[inline]
fn quotient(dividend: I256, divisor: I256) -> I256 {
    let narrow = i128::try_from(dividend).ok().zip(i128::try_from(divisor).ok());
    narrow.and_then(|(dividend, divisor)| dividend.checked_div(divisor)).map_or_else(|| dividend / divisor, I256::from)
}

/// The quotient with a half rounded away from zero.
#[inline]
fn rounded_quotient(dividend: I256, divisor: I256) -> I256 {
    let half = divisor.abs() >> 1;
    quotient(if dividend < 0 { dividend - half } else { dividend + half }, divisor)
}

/// `number * 10^places` rounded to a whole number, if it is so far from a half that no rounding error could matter.
#[inline]
pub(crate) fn clearly_rounded(number: f64, places: i64) -> Option<(i64, u8)> {
    let places = u8::try_from(places).ok().filter(|places| *places <= 15)?;
    let scaled = number * power_of_ten(places) as i64 as f64;
    (scaled.abs() < 1e12 && (scaled.fract().abs() - 0.5).abs() > 0.01).then(|| (scaled.round() as i64, places))
}

impl Wide {
    fn digits(self) -> i32 {
        match i128::try_from(self.mantissa) {
            Ok(narrow) => narrow.unsigned_abs().checked_ilog10().map_or(0, |log| log as i32 + 1),
            Err(_) => DIGITS + Self { mantissa: self.mantissa / power_of_ten(MAX_DIGITS), scale: 0 }.digits(),
        }
    }

    /// The digits before the point, or minus the zeros that follow it.
    fn magnitude(self) -> i32 {
        self.digits() - self.scale
    }

    fn mantissa_at(self, scale: i32) -> Option<I256> {
        shifted(self.mantissa, scale - self.scale)
    }

    #[inline]
    pub fn plus(self, other: Self) -> Result<Self> {
        if self.scale != other.scale {
            return self.plus_at_other_scale(other);
        }
        Ok(Self { mantissa: self.mantissa.checked_add(other.mantissa).ok_or_else(overflow)?, ..self })
    }

    fn plus_at_other_scale(self, other: Self) -> Result<Self> {
        let scale = self.scale.max(other.scale);
        let sum = self.mantissa_at(scale).zip(other.mantissa_at(scale)).and_then(|(a, b)| a.checked_add(b));
        Ok(Self { mantissa: sum.ok_or_else(overflow)?, scale })
    }

    pub fn narrow(self) -> Result<Decimal> {
        self.divided_to_scale(1.into(), self.scale)
    }

    pub fn divided_by(self, divisor: Self) -> Result<Decimal> {
        let ((weight, first), (divisor_weight, divisor_first)) = (self.leading_group(), divisor.leading_group());
        let quotient_weight = weight - divisor_weight - i32::from(first <= divisor_first);
        let scale = LEAST_SIGNIFICANT_DIGITS - 4 * quotient_weight;
        self.divided_to_scale(divisor, scale.max(self.scale).max(divisor.scale))
    }

    /// The place and the value of the first digit in base 10,000, from which PostgreSQL takes a quotient's scale.
    fn leading_group(self) -> (i32, I256) {
        if self.mantissa == 0 {
            return (0, I256::ZERO);
        }
        let weight = (self.magnitude() - 1).div_euclid(4);
        let shift = self.scale + 4 * weight;
        let size = self.mantissa.abs();
        (weight, if shift >= 0 { quotient(size, wide_power(shift)) } else { size * wide_power(-shift) })
    }

    /// The quotient with as many of `wanted_scale` decimal places as fit.
    fn divided_to_scale(self, divisor: Self, wanted_scale: i32) -> Result<Decimal> {
        if divisor.mantissa == 0 {
            return Err(division_by_zero());
        }
        if self.mantissa == 0 {
            return Decimal::new(0, wanted_scale.min(DIGITS) as u8).ok_or_else(overflow);
        }
        // The quotient has this many whole digits, or one more. So the dividend below has at most 76 digits.
        let whole_digits = (self.magnitude() - divisor.magnitude()).max(0);
        let quotient_at = |scale: i32| {
            let shift = scale + divisor.scale - self.scale;
            let dividend = shifted(self.mantissa, shift.max(0))?;
            let quotient = rounded_quotient(dividend, shifted(divisor.mantissa, (-shift).max(0))?);
            Decimal::new(quotient.try_into().ok()?, scale as u8)
        };
        (0..=wanted_scale.min(DIGITS - whole_digits)).rev().take(3).find_map(quotient_at).ok_or_else(overflow)
    }
}

#[inline]
pub(crate) fn add(a: Decimal, b: Decimal) -> Result<Decimal> {
    let scale = a.scale().max(b.scale());
    let quick = || Decimal::new(a.with_scale(scale)?.mantissa().checked_add(b.with_scale(scale)?.mantissa())?, scale);
    quick().map_or_else(|| Wide::from(a).plus(b.into())?.narrow(), Ok)
}

#[inline]
pub(crate) fn multiply(a: Decimal, b: Decimal) -> Result<Decimal> {
    let scale = a.scale() + b.scale();
    match a.mantissa().checked_mul(b.mantissa()).and_then(|product| Decimal::new(product, scale)) {
        Some(product) => Ok(product),
        None => Wide { mantissa: I256::from(a.mantissa()) * b.mantissa(), scale: scale.into() }.narrow(),
    }
}

pub(crate) fn divide(a: Decimal, b: Decimal) -> Result<Decimal> {
    Wide::from(a).divided_by(b.into())
}

/// The dividend's and the divisor's mantissas at one scale.
fn aligned(a: Decimal, b: Decimal) -> Result<(I256, I256, i32)> {
    if b.mantissa() == 0 {
        return Err(division_by_zero());
    }
    let scale = a.scale().max(b.scale()).into();
    let (a, b) = Wide::from(a).mantissa_at(scale).zip(Wide::from(b).mantissa_at(scale)).ok_or_else(overflow)?;
    Ok((a, b, scale))
}

pub(crate) fn remainder(a: Decimal, b: Decimal) -> Result<Decimal> {
    let (a, b, scale) = aligned(a, b)?;
    Wide { mantissa: a % b, scale }.narrow()
}

pub(crate) fn whole_quotient(a: Decimal, b: Decimal) -> Result<Decimal> {
    let (a, b, _) = aligned(a, b)?;
    Wide { mantissa: a / b, scale: 0 }.narrow()
}

pub(crate) fn power(base: Decimal, exponent: i64) -> Result<Decimal> {
    let one = Decimal::from(1);
    let mut factor = if exponent < 0 { Wide::from(one).divided_to_scale(base.into(), DIGITS)? } else { base };
    let (mut product, mut remaining) = (one, exponent.unsigned_abs());
    while remaining > 0 {
        if remaining & 1 == 1 {
            product = multiply(product, factor)?;
        }
        remaining >>= 1;
        if remaining > 0 {
            factor = multiply(factor, factor)?;
        }
    }
    let leading_zeros = if product.mantissa() == 0 { 0 } else { (-Wide::from(product).magnitude()).max(0) };
    round(product, (LEAST_SIGNIFICANT_DIGITS + leading_zeros).max(base.scale().into()).into(), Rounding::Nearest)
}

#[derive(Clone, Copy)]
pub(crate) enum Rounding {
    /// A half goes away from zero.
    Nearest,
    TowardZero,
    Down,
    Up,
}

/// Rounds to `places` decimal places, or to tens, hundreds and so on if it is negative.
pub(crate) fn round(number: Decimal, places: i64, rounding: Rounding) -> Result<Decimal> {
    let wide = Wide::from(number);
    let places = places.clamp(-i64::from(DIGITS) - 1, DIGITS.into()) as i32;
    if places >= wide.scale {
        return wide.divided_to_scale(1.into(), places);
    }
    let unit = wide_power((wide.scale - places).min(DIGITS + 1));
    let units = match rounding {
        Rounding::Nearest => rounded_quotient(wide.mantissa, unit),
        Rounding::TowardZero => wide.mantissa / unit,
        Rounding::Down => wide.mantissa.div_euclid(unit),
        Rounding::Up => -(-wide.mantissa).div_euclid(unit),
    };
    let mantissa = i128::try_from(units * wide_power((-places).max(0))).map_err(|_| overflow())?;
    Decimal::new(mantissa, places.max(0) as u8).ok_or_else(overflow)
}

/// The same number without zeros at the end of its fraction.
pub(crate) fn trim_scale(number: Decimal) -> Decimal {
    (0..number.scale()).find_map(|scale| number.with_scale(scale).filter(|short| *short == number)).unwrap_or(number)
}

pub(crate) fn to_integer(number: Decimal) -> Result<i64> {
    let whole = number.with_scale(0).and_then(|whole| whole.mantissa().try_into().ok());
    whole.ok_or_else(|| error!(InvalidValue, "integer overflow: {number} is out of range for type INTEGER"))
}
