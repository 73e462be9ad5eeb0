//! Numbers as words whose unsigned order is the order of the numbers.

const SIGN: u64 = 1 << 63;

#[inline]
pub fn from_i64(value: i64) -> u64 {
    value as u64 ^ SIGN
}

#[inline]
pub fn to_i64(word: u64) -> i64 {
    (word ^ SIGN) as i64
}

/// Equal numbers get equal words: `-0` becomes `0`, and every NaN the one NaN above infinity.
#[inline]
pub fn from_f64(value: f64) -> u64 {
    const NAN_BITS: u64 = 0x7FF8 << 48;
    let bits = if value.is_nan() { NAN_BITS } else { (value + 0.0).to_bits() };
    // A negative number has all its bits flipped, so that larger magnitudes come first; any other only its sign.
    bits ^ ((bits as i64 >> 63) as u64 | SIGN)
}

#[inline]
pub fn to_f64(word: u64) -> f64 {
    f64::from_bits(word ^ ((!word as i64 >> 63) as u64 | SIGN))
}

/// The length of a period whose ends are words of integers: the greatest word if either end is infinite.
#[inline]
pub fn length(start: u64, end: u64) -> u64 {
    if start == 0 || end == u64::MAX { u64::MAX } else { end.saturating_sub(start) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_keep_the_order_and_the_value_of_doubles() {
        let rising = [f64::NEG_INFINITY, f64::MIN, -1.5, -5e-324, 0.0, 5e-324, 2.0, f64::MAX, f64::INFINITY];
        assert!(rising.map(from_f64).is_sorted_by(|a, b| a < b));
        assert_eq!(rising.map(from_f64).map(to_f64), rising);
        assert_eq!(from_f64(-0.0), from_f64(0.0));
        assert!(from_f64(-f64::NAN) > from_f64(f64::INFINITY));
    }
}
