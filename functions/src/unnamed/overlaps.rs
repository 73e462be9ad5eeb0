//! `(a, b) OVERLAPS (c, d)`.
//!
//! Unlike a period, such a pair may be given in either order, may be an instant, and may have an end that is unknown.

use std::cmp::Ordering;
use std::sync::Arc;

use bvdb_types::{DataType, Value};

use crate::{Scalar, Volatility};

/// The test on four values of one type of date or time.
pub fn rows_overlap(data_type: DataType) -> Scalar {
    Scalar {
        name: "overlaps",
        parameters: vec![data_type; 4],
        returns: DataType::Boolean,
        volatility: Volatility::Immutable,
        is_strict: false,
        make_body: Arc::new(|| {
            Box::new(|call, out| {
                for row in 0..call.rows {
                    let [a, b, c, d] = std::array::from_fn(|argument| call.cell(argument, row).value().as_i64());
                    let answer = Span::new(a, b).zip(Span::new(c, d)).and_then(|(left, right)| left.overlaps(right));
                    out.push(&answer.map_or(Value::Null, Value::Boolean))?;
                }
                Ok(())
            })
        }),
    }
}

#[derive(Clone, Copy)]
struct Span {
    start: i64,
    end: Option<i64>,
}

impl Span {
    /// If only one end is known, it is taken for the start. `None` if neither is.
    fn new(a: Option<i64>, b: Option<i64>) -> Option<Self> {
        match (a, b) {
            (Some(a), Some(b)) => Some(Self { start: a.min(b), end: Some(a.max(b)) }),
            _ => Some(Self { start: a.or(b)?, end: None }),
        }
    }

    /// `None` is unknown.
    fn overlaps(self, other: Self) -> Option<bool> {
        match self.start.cmp(&other.start) {
            Ordering::Greater => other.overlaps(self),
            Ordering::Less if other.start < self.end? => Some(true),
            // An unknown end might lie before its start, and so reach back.
            Ordering::Less => other.end.map(|_| false),
            Ordering::Equal => self.end.and(other.end).map(|_| true),
        }
    }
}
