//! `to_char` and `to_number`: numbers laid out by a picture such as `FM999,990.00`, as in PostgreSQL's C locale.

use bvdb_types::decimal::from_double;
use bvdb_types::parse::{self, quoted};
use bvdb_types::{Decimal, Result, bail};

use super::format::with_c_exponent;
use crate::decimal::{self, Rounding};
use crate::kernel::Compiled;
use crate::registry::Registry;

/// More decimal places than any double has digits for.
pub(super) const MAX_PLACES: usize = 400;

pub(super) fn register(registry: &mut Registry) {
    let help = "The number laid out by a picture: 9 is a digit, 0 a digit or a zero, and . and , stand for themselves; \
                S, MI, PL, SG and PR place the sign; FM drops padding; TH adds an ordinal; EEEE is an exponent.";
    registry
        .scalar("to_char(number, picture)", help)
        .stateful(|| {
            let mut compiled = Compiled::new();
            move |out: &mut String, number: Decimal, picture: &str| {
                compiled.get(picture, "", || Picture::new(picture))?.write(Some(number), number.to_f64(), out)
            }
        })
        .stateful(|| {
            let mut compiled = Compiled::new();
            move |out: &mut String, number: i64, picture: &str| {
                compiled.get(picture, "", || Picture::new(picture))?.write(Some(number.into()), number as f64, out)
            }
        })
        .stateful(|| {
            let mut compiled = Compiled::new();
            move |out: &mut String, number: f64, picture: &str| {
                let picture = compiled.get(picture, "", || Picture::new(picture))?;
                let rounded = format!("{number:.*}", picture.places.min(MAX_PLACES)).parse().unwrap_or(number);
                picture.write(from_double(rounded).ok(), number, out)
            }
        });
    registry
        .scalar("to_number(text, picture)", "Reads a number that is laid out by a picture.")
        .overload(|text: &str, picture: &str| Picture::new(picture)?.read(text));
}

/// `st`, `nd`, `rd` or `th`.
pub(crate) fn ordinal_suffix(digits: &str, is_upper: bool) -> &'static str {
    let (lower, upper) = match digits.as_bytes() {
        [.., b'1', _] => ("th", "TH"),
        [.., b'1'] => ("st", "ST"),
        [.., b'2'] => ("nd", "ND"),
        [.., b'3'] => ("rd", "RD"),
        _ => ("th", "TH"),
    };
    if is_upper { upper } else { lower }
}

#[derive(Clone, Copy, PartialEq)]
enum Slot {
    Digit,
    Point,
    Comma,
    /// A sign at a fixed place: what it shows for a positive and for a negative number.
    Sign(char, char),
    Ordinal {
        is_upper: bool,
    },
    Literal(char),
}

/// The sign that clings to the digits.
#[derive(Clone, Copy, Default, PartialEq)]
enum Sign {
    #[default]
    MinusOnly,
    Before,
    After,
    Brackets,
    /// A [`Slot::Sign`] shows it.
    Elsewhere,
}

#[derive(Default)]
struct Picture {
    slots: Vec<Slot>,
    whole_digits: usize,
    places: usize,
    has_point: bool,
    /// The first and the last digit slot that is a `0`.
    zeros: Option<(usize, usize)>,
    sign: Sign,
    is_trimmed: bool,
    is_scientific: bool,
}

impl Picture {
    fn new(picture: &str) -> Result<Self> {
        const WORDS: [&str; 8] = ["EEEE", "FM", "MI", "PL", "SG", "PR", "TH", "RN"];
        let (mut parsed, mut rest) = (Self::default(), picture);
        while let Some(first) = rest.chars().next() {
            if first == '"' {
                let (literal, after) = rest[1..].split_once('"').unwrap_or((&rest[1..], ""));
                parsed.slots.extend(literal.chars().map(Slot::Literal));
                rest = after;
                continue;
            }
            let is_next = |word: &&&str| rest.get(..word.len()).is_some_and(|next| next.eq_ignore_ascii_case(word));
            let (token, after) = rest.split_at(WORDS.iter().find(is_next).map_or(first.len_utf8(), |word| word.len()));
            parsed.add(token, first).map_err(|error| error.within(quoted(picture)))?;
            rest = after;
        }
        if parsed.places == 0 {
            parsed.slots.retain(|slot| *slot != Slot::Point);
        }
        Ok(parsed)
    }

    fn add(&mut self, token: &str, first: char) -> Result<()> {
        let digits = self.whole_digits + self.places;
        match token.to_ascii_uppercase().as_str() {
            "9" | "0" => {
                if first == '0' {
                    self.zeros = Some((self.zeros.map_or(digits, |(first, _)| first), digits));
                }
                *if self.has_point { &mut self.places } else { &mut self.whole_digits } += 1;
                self.slots.push(Slot::Digit);
            }
            "." | "D" if self.has_point => bail!(InvalidValue, "a picture has at most one decimal point"),
            "." | "D" => {
                self.has_point = true;
                self.slots.push(Slot::Point);
            }
            "," | "G" => self.slots.push(Slot::Comma),
            "S" => self.sign = if digits == 0 && !self.has_point { Sign::Before } else { Sign::After },
            "PR" => self.sign = Sign::Brackets,
            "PL" => self.slots.push(Slot::Sign('+', ' ')),
            word @ ("MI" | "SG") => {
                self.sign = Sign::Elsewhere;
                self.slots.push(Slot::Sign(if word == "MI" { ' ' } else { '+' }, '-'));
            }
            "TH" => self.slots.push(Slot::Ordinal { is_upper: first == 'T' }),
            "L" => self.slots.push(Slot::Literal(' ')),
            "FM" => self.is_trimmed = true,
            "EEEE" => self.is_scientific = true,
            word @ ("V" | "RN") => bail!(Unsupported, "{word} is not supported in a picture"),
            _ => self.slots.push(Slot::Literal(first)),
        }
        Ok(())
    }

    /// `exact` is `None` for a double that no decimal holds.
    fn write(&self, exact: Option<Decimal>, approximate: f64, out: &mut String) -> Result<()> {
        if self.is_scientific {
            out.push_str(if approximate < 0.0 { "" } else { " " });
            out.push_str(&with_c_exponent(format!("{approximate:.*e}", self.places.min(MAX_PLACES))));
            return Ok(());
        }
        let rounded = exact.map(|number| decimal::round(number, self.places as i64, Rounding::Nearest)).transpose()?;
        let is_negative = rounded.map_or(approximate < 0.0, |number| number.mantissa() < 0);
        self.lay_out(&self.digits(rounded), is_negative, out);
        Ok(())
    }

    /// What each digit slot shows: a digit, `#` if the number does not fit, or `None` for padding.
    fn digits(&self, rounded: Option<Decimal>) -> Vec<Option<char>> {
        let text = rounded.map(|number| number.max(-number).to_string()).unwrap_or_default();
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        if whole.is_empty() || whole.len() > self.whole_digits {
            return vec![Some('#'); self.whole_digits + self.places];
        }
        let significant = fraction.trim_end_matches('0').len();
        let hides_zero =
            whole == "0" && self.places > 0 && self.zeros.is_none() && (!self.is_trimmed || significant > 0);
        let (first_zero, after_zeros) = self.zeros.map_or((usize::MAX, 0), |(first, last)| (first, last + 1));
        let start = (self.whole_digits - whole.len() + usize::from(hides_zero)).min(first_zero);
        let end = (self.whole_digits + if self.is_trimmed { significant } else { self.places }).max(after_zeros);
        let padded = std::iter::repeat_n('0', self.whole_digits - whole.len()).chain(whole.chars());
        let padded = padded.chain(fraction.chars()).chain(std::iter::repeat('0')).take(self.whole_digits + self.places);
        padded.enumerate().map(|(slot, digit)| (start..end).contains(&slot).then_some(digit)).collect()
    }

    fn lay_out(&self, digits: &[Option<char>], is_negative: bool, out: &mut String) {
        let blank = if self.is_trimmed { "" } else { " " };
        let (before, after) = match (self.sign, is_negative) {
            (Sign::MinusOnly, false) => (blank, ""),
            (Sign::MinusOnly | Sign::Before, true) => ("-", ""),
            (Sign::Before, false) => ("+", ""),
            (Sign::After, _) => ("", if is_negative { "-" } else { "+" }),
            (Sign::Brackets, false) => (blank, blank),
            (Sign::Brackets, true) => ("<", ">"),
            (Sign::Elsewhere, _) => ("", ""),
        };
        let last = self.slots.iter().rposition(|slot| matches!(slot, Slot::Digit | Slot::Point));
        let (mut remaining, mut before) = (digits.iter().copied(), Some(before));
        for (position, slot) in self.slots.iter().enumerate() {
            match *slot {
                Slot::Digit | Slot::Point => {
                    match if *slot == Slot::Point { Some('.') } else { remaining.next().flatten() } {
                        Some(shown) => out.extend(before.take().unwrap_or_default().chars().chain([shown])),
                        None => out.push_str(blank),
                    }
                }
                Slot::Comma => out.push_str(if before.is_none() { "," } else { blank }),
                Slot::Sign(positive, negative) => match if is_negative { negative } else { positive } {
                    ' ' => out.push_str(blank),
                    sign => out.push(sign),
                },
                Slot::Ordinal { is_upper } if !is_negative && !self.has_point && digits.first() != Some(&Some('#')) => {
                    out.push_str(ordinal_suffix(&digits.iter().flatten().collect::<String>(), is_upper));
                }
                Slot::Ordinal { .. } => {}
                Slot::Literal(character) => out.push(character),
            }
            if Some(position) == last {
                out.push_str(after);
            }
        }
    }

    /// Takes the digits, the point and the sign, and passes over all else.
    fn read(&self, text: &str) -> Result<Decimal> {
        let kept: String = text.chars().filter(|next| next.is_ascii_digit() || *next == '.').collect();
        let whole = kept.split('.').next().unwrap_or_default();
        if kept.is_empty() || whole.len() > self.whole_digits {
            bail!(InvalidValue, "{} does not fit the picture", quoted(text));
        }
        let number = parse::decimal(&kept)?;
        let number = decimal::round(number, self.places.min(number.scale().into()) as i64, Rounding::TowardZero)?;
        Ok(if text.contains('-') || (self.sign == Sign::Brackets && text.contains('<')) { -number } else { number })
    }
}
