//! Exact decimal numbers.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

/// The most digits that a decimal holds.
pub const MAX_DIGITS: u8 = 38;

/// An exact number of up to 38 digits: `mantissa / 10^scale`. `1.50` equals `1.5` but prints differently.
#[derive(Clone, Copy, Debug, Default)]
pub struct Decimal {
    mantissa: i128,
    scale: u8,
}

impl Decimal {
    /// The number `mantissa / 10^scale`, or `None` beyond 38 digits.
    pub fn new(mantissa: i128, scale: u8) -> Option<Self> {
        const LIMIT: u128 = 10u128.pow(MAX_DIGITS as u32);
        (mantissa.unsigned_abs() < LIMIT && scale <= MAX_DIGITS).then_some(Self { mantissa, scale })
    }

    /// The digits without the decimal point.
    pub fn mantissa(self) -> i128 {
        self.mantissa
    }

    /// The number of digits after the decimal point.
    pub fn scale(self) -> u8 {
        self.scale
    }

    /// The nearest double.
    pub fn to_f64(self) -> f64 {
        // Both operands are exact here, so the division rounds once.
        if self.mantissa.unsigned_abs() < 1 << 53 && self.scale <= 22 {
            return self.mantissa as i64 as f64 / 10i128.pow(self.scale.into()) as f64;
        }
        format!("{}e-{}", self.mantissa, self.scale).parse().unwrap_or(f64::NAN)
    }

    /// The floor, and the rest in units of 10^-38. Pairs order as the numbers do.
    #[doc(hidden)]
    pub fn whole_and_fraction(self) -> (i128, u128) {
        let unit = 10i128.pow(self.scale.into());
        let fraction = self.mantissa.rem_euclid(unit) as u128;
        (self.mantissa.div_euclid(unit), fraction * 10u128.pow((MAX_DIGITS - self.scale).into()))
    }
}

impl From<i64> for Decimal {
    fn from(integer: i64) -> Self {
        Self { mantissa: integer.into(), scale: 0 }
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        if self.scale == other.scale {
            return self.mantissa.cmp(&other.mantissa);
        }
        self.whole_and_fraction().cmp(&other.whole_and_fraction())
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
