//! Exact decimal numbers.

pub(crate) mod text;

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

pub use text::{from_double, write_decimal};

use crate::{DecimalType, Error, Result, error};

/// The most digits that a decimal holds.
pub const MAX_DIGITS: u8 = 38;

/// `10^exponent`, for exponents up to 38.
#[inline]
pub fn power_of_ten(exponent: u8) -> i128 {
    const POWERS: [i128; MAX_DIGITS as usize + 1] = {
        let mut powers = [1; MAX_DIGITS as usize + 1];
        let mut exponent = 1;
        while exponent < powers.len() {
            powers[exponent] = powers[exponent - 1] * 10;
            exponent += 1;
        }
        powers
    };
    POWERS[usize::from(exponent)]
}

#[cold]
pub fn overflow() -> Error {
    error!(InvalidValue, "numeric overflow: a DECIMAL holds at most {MAX_DIGITS} digits")
}

/// An exact number of up to 38 digits: `mantissa / 10^scale`. `1.50` equals `1.5` but prints differently.
///
/// It converts to and from text with `Display` and `FromStr`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Decimal {
    mantissa: i128,
    scale: u8,
}

impl Decimal {
    /// The number `mantissa / 10^scale`, or `None` beyond 38 digits.
    #[inline]
    pub fn new(mantissa: i128, scale: u8) -> Option<Self> {
        const LIMIT: u128 = 10u128.pow(MAX_DIGITS as u32);
        (mantissa.unsigned_abs() < LIMIT && scale <= MAX_DIGITS).then_some(Self { mantissa, scale })
    }

    /// The digits without the decimal point.
    #[inline]
    pub fn mantissa(self) -> i128 {
        self.mantissa
    }

    /// The number of digits after the decimal point.
    #[inline]
    pub fn scale(self) -> u8 {
        self.scale
    }

    /// The nearest double.
    pub fn to_f64(self) -> f64 {
        // Both operands are exact here, so the division rounds once.
        if self.mantissa.unsigned_abs() < 1 << 53 && self.scale <= 22 {
            return self.mantissa as i64 as f64 / power_of_ten(self.scale) as f64;
        }
        format!("{}e-{}", self.mantissa, self.scale).parse().unwrap_or(f64::NAN)
    }

    /// The number with `scale` digits after the point, a half rounded away from zero, or `None` beyond 38 digits.
    #[inline]
    pub fn with_scale(self, scale: u8) -> Option<Self> {
        if scale > MAX_DIGITS {
            return None;
        }
        if scale >= self.scale {
            return Self::new(self.mantissa.checked_mul(power_of_ten(scale - self.scale))?, scale);
        }
        let unit = power_of_ten(self.scale - scale);
        Self::new((self.mantissa + self.mantissa.signum() * (unit / 2)) / unit, scale)
    }

    /// The number as a column of that type stores it.
    #[doc(hidden)]
    #[inline]
    pub fn fitted(self, DecimalType { precision, scale }: DecimalType) -> Result<Self> {
        let limit = power_of_ten(precision.min(MAX_DIGITS));
        self.with_scale(scale).filter(|rounded| rounded.mantissa.abs() < limit).ok_or_else(|| {
            error!(InvalidValue, "numeric overflow: {self} is out of range for type DECIMAL({precision},{scale})")
        })
    }

    /// The floor, and the rest in units of 10^-38. Pairs order as the numbers do.
    #[doc(hidden)]
    pub fn whole_and_fraction(self) -> (i128, u128) {
        let unit = power_of_ten(self.scale);
        let fraction = self.mantissa.rem_euclid(unit) as u128;
        (self.mantissa.div_euclid(unit), fraction * power_of_ten(MAX_DIGITS - self.scale) as u128)
    }
}

impl From<i64> for Decimal {
    #[inline]
    fn from(integer: i64) -> Self {
        Self { mantissa: integer.into(), scale: 0 }
    }
}

impl Ord for Decimal {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        if self.scale == other.scale {
            return self.mantissa.cmp(&other.mantissa);
        }
        let scale = self.scale.max(other.scale);
        match (self.with_scale(scale), other.with_scale(scale)) {
            (Some(a), Some(b)) => a.mantissa.cmp(&b.mantissa),
            _ => self.whole_and_fraction().cmp(&other.whole_and_fraction()),
        }
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

impl Hash for Decimal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.whole_and_fraction().hash(state);
    }
}

impl std::ops::Neg for Decimal {
    type Output = Self;

    fn neg(self) -> Self {
        Self { mantissa: -self.mantissa, ..self }
    }
}
