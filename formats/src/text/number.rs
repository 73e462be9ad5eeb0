//! Numbers as people write them: `1,234.5`, `1.234,5`, `1 234,5`, `(12.50)`, `−3`.

use super::Convention;

/// What a number's spelling says about its type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Spelling {
    pub is_whole: bool,
    /// More likely a code than a quantity: `007`, `+4412345678`, `555 123 456`, `192.168.100.200`.
    pub is_code: bool,
    /// A decimal with zeros in front, such as `008.45`, which is a code unless it is a coordinate.
    pub is_padded: bool,
    /// It has the convention's mark between thousands.
    pub is_grouped: bool,
}

/// An optional minus and up to 18 digits, which no convention changes.
#[inline]
pub(super) fn plain_integer(text: &[u8]) -> Option<i64> {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    if digits.is_empty() || digits.len() > 18 {
        return None;
    }
    let mut value = 0;
    for digit in digits.iter().map(|byte| byte.wrapping_sub(b'0')) {
        if digit > 9 {
            return None;
        }
        value = value * 10 + i64::from(digit);
    }
    Some(if digits.len() < text.len() { -value } else { value })
}

/// Replaces `plain` with the number as SQL writes it.
pub(super) fn normalise(text: &str, convention: Convention, plain: &mut String) -> Option<Spelling> {
    let (decimal_mark, group_mark) = if convention == Convention::Usual { ('.', ',') } else { (',', '.') };
    let (sign, body) = split_sign(text);
    let (mantissa, exponent) = body.split_once(['e', 'E']).map_or((body, None), |(left, right)| (left, Some(right)));
    let (whole, fraction) =
        mantissa.split_once(decimal_mark).map_or((mantissa, None), |(left, right)| (left, Some(right)));
    let separator = whole.chars().find(|c| !c.is_ascii_digit());
    let is_well_formed = separator.is_none_or(|separator| is_grouped(whole, separator, group_mark))
        && fraction.is_none_or(|digits| digits.is_empty() || is_digits(digits))
        && exponent.is_none_or(|digits| is_digits(digits.strip_prefix(['+', '-']).unwrap_or(digits)))
        && !(whole.is_empty() && fraction.is_none_or(str::is_empty));
    if !is_well_formed {
        return None;
    }
    plain.clear();
    plain.extend(matches!(sign, Sign::Minus | Sign::Accounting).then_some('-'));
    plain.extend(whole.chars().filter(char::is_ascii_digit));
    plain.extend(fraction.into_iter().flat_map(|digits| [".", digits]));
    plain.extend(exponent.into_iter().flat_map(|digits| ["e", digits]));
    let is_whole = fraction.is_none() && exponent.is_none();
    let is_phone = separator == Some(' ') || (sign == Sign::Plus && whole.len() > 6);
    let is_address = whole.split('.').filter(|part| part.parse::<u8>().is_ok()).count() == 4;
    let is_footnote = sign == Sign::Accounting && separator.is_none();
    let has_zeros = whole.len() > 1 && whole.starts_with('0');
    // No code has a sign, or as many decimals as a measurement.
    let is_padded = has_zeros && sign == Sign::None && fraction.is_some_and(|digits| digits.len() < 4);
    let is_code = (has_zeros && fraction.is_none())
        || fraction == Some("")
        || (is_whole && (is_phone || is_address || is_footnote));
    Some(Spelling { is_whole, is_code, is_padded, is_grouped: separator == Some(group_mark) })
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    None,
    Plus,
    Minus,
    /// Brackets, or a minus after the number.
    Accounting,
}

fn split_sign(text: &str) -> (Sign, &str) {
    if let Some(rest) = text.strip_prefix(['-', '\u{2212}']) {
        (Sign::Minus, rest)
    } else if let Some(rest) = text.strip_prefix('+') {
        (Sign::Plus, rest)
    } else if let Some(rest) = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).or(text.strip_suffix('-'))
    {
        (Sign::Accounting, rest)
    } else {
        (Sign::None, text)
    }
}

fn is_grouped(whole: &str, separator: char, group_mark: char) -> bool {
    let mut groups = whole.split(separator);
    (separator == group_mark || matches!(separator, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '\u{2019}'))
        && groups.next().is_some_and(|first| is_digits(first) && first.len() <= 3 && !first.starts_with('0'))
        && groups.all(|group| is_digits(group) && group.len() == 3)
}

pub(super) fn is_digits(text: &str) -> bool {
    are_digits(text.as_bytes())
}

/// Whether there are only digits, and at least one. The fraction of a double is long, so it is tested by words.
#[inline]
pub(super) fn are_digits(bytes: &[u8]) -> bool {
    const ONES: u64 = u64::MAX / 255;
    let all_digits = |eight: &[u8; 8]| {
        let above_zero = u64::from_le_bytes(*eight) ^ (ONES * u64::from(b'0'));
        (above_zero | above_zero.wrapping_add(ONES * 6)) & (ONES * 0xF0) == 0
    };
    match bytes.last_chunk() {
        Some(last) => all_digits(last) && bytes.as_chunks().0.iter().all(all_digits),
        None => !bytes.is_empty() && bytes.iter().all(u8::is_ascii_digit),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_byte_but_a_digit_is_noticed_wherever_it_stands() {
        for (length, byte) in (1..20).flat_map(|length| (0..=u8::MAX).map(move |byte| (length, byte))) {
            for at in 0..length {
                let mut bytes = vec![b'9'; length];
                bytes[at] = byte;
                assert_eq!(are_digits(&bytes), byte.is_ascii_digit(), "{bytes:?}");
            }
        }
        assert!(!are_digits(b""));
    }
}
