//! From bounds on values to ranges of a lane. The result is exact even where the bound's type is not the column's.

use std::cmp::Ordering;
use std::ops::Bound;

use bvdb_index::{Filter, word};
use bvdb_types::key::write_key;
use bvdb_types::{Column, DataType, Decimal, Error, Result, Value, compare_doubles, error, uuid};

use crate::ColumnNumber;
use crate::codec::Codec;
use crate::codec::ordered::{self, FRACTION_UNITS};

/// What a scan can restrict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    /// Any column but a geometry, which can only be restricted to NULL.
    Column(ColumnNumber),
    /// A side of a geometry's box, as a double; NULL for NULL and empty geometries.
    Side(ColumnNumber, Side),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    XMin,
    YMin,
    XMax,
    YMax,
}

/// Words are counted in a wider type, so that a range can end just past the greatest.
const PAST_ALL_WORDS: u128 = 1 << 64;

/// The values of a lane.
#[derive(Clone, Copy)]
pub(crate) struct Domain {
    pub codec: Codec,
    pub data_type: DataType,
}

/// Which end of the run of values that equal a bound.
#[derive(Clone, Copy, PartialEq)]
enum Edge {
    Before,
    After,
}

impl Edge {
    /// Whether a value that compares so with the bound lies past this edge.
    fn is_passed(self, ordering: Ordering) -> bool {
        if self == Self::Before { ordering.is_ge() } else { ordering.is_gt() }
    }
}

/// `None` if the range is open at that end.
#[inline]
fn edge_of(bound: Bound<&Value>, if_included: Edge, if_excluded: Edge) -> Option<(&Value, Edge)> {
    match bound {
        Bound::Included(value) => Some((value, if_included)),
        Bound::Excluded(value) => Some((value, if_excluded)),
        Bound::Unbounded => None,
    }
}

impl Domain {
    pub const SIDE: Self = Self { codec: Codec::Double, data_type: DataType::Double };

    /// Adds the range to `filter`. A NULL bound adds nothing.
    #[inline]
    pub fn add_range(self, filter: &mut Filter, low: Bound<&Value>, high: Bound<&Value>) -> Result<()> {
        let low = edge_of(low, Edge::Before, Edge::After);
        let high = edge_of(high, Edge::After, Edge::Before);
        if [low, high].iter().flatten().any(|(value, _)| value.is_null()) {
            return Ok(());
        }
        if self.codec.orders_by_string() {
            return self.add_strings(filter, low, high);
        }

        let start = match low {
            Some((value, edge)) => self.first_word_past(value, edge)?,
            None => 0,
        };
        let end = match high {
            Some((value, edge)) => self.first_word_past(value, edge)?,
            None => PAST_ALL_WORDS,
        };
        if start < end {
            filter.add_words(start as u64, (end - 1) as u64);
        }
        Ok(())
    }

    /// The least word whose value lies past an edge of `bound`, or else [`PAST_ALL_WORDS`].
    #[inline]
    fn first_word_past(self, bound: &Value, edge: Edge) -> Result<u128> {
        let equal_word = match (self.codec, bound) {
            (Codec::Integer, _) if bound.data_type() == self.data_type => bound.as_i64().map(word::from_i64),
            (Codec::Double, Value::Double(number)) => Some(word::from_f64(*number)),
            (Codec::Double, Value::Integer(number)) => Some(word::from_f64(*number as f64)),
            (Codec::Double, Value::Decimal(number)) => Some(word::from_f64(number.to_f64())),
            (Codec::Boolean, Value::Boolean(value)) => Some((*value).into()),
            _ => None,
        };

        match equal_word {
            Some(word) => Ok(u128::from(word) + u128::from(edge == Edge::After)),
            // The bound is of another type, so no word may equal it, or many may.
            None => self.search_word(bound, edge),
        }
    }

    /// Bisects with the comparison that SQL itself uses, so the two cannot disagree.
    #[cold]
    fn search_word(self, bound: &Value, edge: Edge) -> Result<u128> {
        let compare = |word: u128| match (self.codec, word::to_i64(word as u64)) {
            (Codec::Integer, raw) => Value::from_i64(self.data_type, raw).compare(bound),
            (Codec::ShortDecimal { scale }, mantissa) => {
                Value::Decimal(Decimal::new(mantissa.into(), scale)?).compare(bound)
            }
            _ => None,
        };

        // If one word cannot be compared with the bound, none can.
        if compare(0).is_none() {
            return Err(self.mismatch(bound));
        }
        Ok(bisect(PAST_ALL_WORDS, |word| compare(word).is_some_and(|ordering| edge.is_passed(ordering))))
    }

    fn add_strings(self, filter: &mut Filter, low: Option<(&Value, Edge)>, high: Option<(&Value, Edge)>) -> Result<()> {
        let mut low_bytes = Vec::new();
        let mut high_bytes = Vec::new();
        let low = match low.map(|(value, edge)| self.string_edge(value, edge, &mut low_bytes)).transpose()? {
            Some((string, Edge::Before)) => Bound::Included(string),
            Some((string, Edge::After)) => Bound::Excluded(string),
            None => Bound::Unbounded,
        };
        let high = match high.map(|(value, edge)| self.string_edge(value, edge, &mut high_bytes)).transpose()? {
            Some((string, Edge::Before)) => Bound::Excluded(string),
            Some((string, Edge::After)) => Bound::Included(string),
            None => Bound::Unbounded,
        };
        filter.add_strings(low, high);
        Ok(())
    }

    /// An edge of `bound` as an edge of a stored string. A value that is not a string already is coded in `buffer`.
    fn string_edge<'v>(self, bound: &'v Value, edge: Edge, buffer: &'v mut Vec<u8>) -> Result<(&'v [u8], Edge)> {
        match (self.codec, bound) {
            (Codec::Text, Value::Text(text)) => return Ok((text.as_bytes(), edge)),
            (Codec::Blob, Value::Blob(bytes)) => return Ok((bytes, edge)),
            (Codec::Uuid, Value::Text(text)) => buffer.extend(uuid::parse(text)?.as_bytes()),
            (Codec::Jsonb, Value::Jsonb(_)) | (Codec::Array, Value::Array(_)) | (Codec::Vector, Value::Vector(_)) => {
                write_key(&Column::of(self.data_type, bound)?, 0, buffer);
            }
            (Codec::Interval, Value::Interval(interval)) => ordered::write_whole(interval.nominal_micros(), buffer),
            (Codec::LongDecimal, Value::Decimal(number)) => ordered::write_decimal(number.whole_and_fraction(), buffer),
            (Codec::LongDecimal, Value::Integer(number)) => ordered::write_whole((*number).into(), buffer),
            (Codec::LongDecimal, Value::Double(number)) => {
                // Many decimals equal one double, so the edge lies before the first that is past them.
                ordered::write_decimal(first_decimal_past(*number, edge), buffer);
                return Ok((buffer, Edge::Before));
            }
            _ => return Err(self.mismatch(bound)),
        }
        Ok((buffer, edge))
    }

    #[cold]
    fn mismatch(self, bound: &Value) -> Error {
        error!(TypeMismatch, "cannot compare {} with {}", self.data_type, bound.data_type())
    }
}

/// The least number below `end` of which `is_past` holds, or else `end`.
fn bisect(mut end: u128, is_past: impl Fn(u128) -> bool) -> u128 {
    let mut start = 0;
    while start < end {
        let middle = start + (end - start) / 2;
        if is_past(middle) {
            end = middle;
        } else {
            start = middle + 1;
        }
    }
    end
}

/// The floor and fraction of the least decimal whose nearest double lies past `bound`.
fn first_decimal_past(bound: f64, edge: Edge) -> (i128, u128) {
    // Parsing its digits is the way to round a decimal to the nearest double exactly.
    let is_past = |whole: i128, fraction: u128| {
        let text = match whole {
            ..0 if fraction > 0 => format!("-{}.{:038}", -(whole + 1), FRACTION_UNITS - fraction),
            _ => format!("{whole}.{fraction:038}"),
        };
        edge.is_passed(compare_doubles(text.parse().unwrap_or(f64::NAN), bound))
    };

    // First the floor, counted up from -10^38, by whether its greatest fraction is past; then the fraction.
    let whole_at = |steps: u128| steps.wrapping_sub(FRACTION_UNITS) as i128;
    let whole = whole_at(bisect(2 * FRACTION_UNITS, |steps| is_past(whole_at(steps), FRACTION_UNITS - 1)));
    (whole, bisect(FRACTION_UNITS - 1, |fraction| is_past(whole, fraction)))
}
