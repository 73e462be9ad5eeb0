//! Numbers too large for a word, as short byte strings in numeric order.
//!
//! A whole number is a byte that gives its sign and length, then its significant bytes, most significant first. A
//! decimal is its floor, then its fraction's digits two to a byte, plus one, without trailing zeros.

use bvdb_types::Decimal;
use bvdb_types::decimal::MAX_DIGITS;
pub use bvdb_types::key::write_whole;

const ZERO_HEADER: u8 = 0x80;
/// A fraction counts in units of one over this.
pub const FRACTION_UNITS: u128 = 10u128.pow(MAX_DIGITS as u32);

/// The number, and the bytes after it.
pub fn read_whole(bytes: &[u8]) -> Option<(i128, &[u8])> {
    let (header, rest) = bytes.split_first()?;
    let (length, fill) = if *header < ZERO_HEADER { (ZERO_HEADER - 1 - header, -1) } else { (header - ZERO_HEADER, 0) };
    let (digits, rest) = rest.split_at_checked(length.into())?;
    Some((digits.iter().fold(fill, |whole: i128, byte| whole << 8 | i128::from(*byte)), rest))
}

pub fn write_decimal((whole, mut fraction): (i128, u128), out: &mut Vec<u8>) {
    write_whole(whole, out);
    let mut unit = FRACTION_UNITS;
    while fraction > 0 {
        unit /= 100;
        out.push((fraction / unit) as u8 + 1);
        fraction %= unit;
    }
}

pub fn read_decimal(bytes: &[u8], scale: u8) -> Option<Decimal> {
    let (whole, pairs) = read_whole(bytes)?;

    // The digits that were left off the end are zeros.
    let digits = pairs.iter().flat_map(|pair| [pair.wrapping_sub(1) / 10, pair.wrapping_sub(1) % 10]);
    let mut digits = digits.chain(std::iter::repeat(0)).take(scale.into());
    let mantissa = digits.try_fold(whole, |mantissa, digit| mantissa.checked_mul(10)?.checked_add(digit.into()))?;
    Decimal::new(mantissa, scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_keep_their_order_and_their_digits() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut draw = || {
            let limit = 10i128.pow(random.u32(0..=38));
            Decimal::new(random.i128(1 - limit..limit), random.u8(..=38)).unwrap()
        };
        let encoded = |number: Decimal| {
            let mut bytes = Vec::new();
            write_decimal(number.whole_and_fraction(), &mut bytes);
            bytes
        };
        for _ in 0..5000 {
            let (a, b) = (draw(), draw());
            assert_eq!(encoded(a).cmp(&encoded(b)), a.cmp(&b));
            assert_eq!(read_decimal(&encoded(a), a.scale()).map(Decimal::mantissa), Some(a.mantissa()));
        }
    }
}
