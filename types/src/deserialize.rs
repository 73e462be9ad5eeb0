//! The public value types as fields of a struct that serde fills. Each is read from its text.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::de::{self, Deserialize, Deserializer, Visitor};

use crate::{Date, Decimal, Error, Geometry, Interval, Jsonb, Time, Timestamp};

/// `TAKES_INTEGERS` is for a type of which every integer is a value.
struct Parsed<T, const TAKES_INTEGERS: bool>(PhantomData<T>);

impl<T: FromStr<Err = Error>, const TAKES_INTEGERS: bool> Visitor<'_> for Parsed<T, TAKES_INTEGERS> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the text of a value")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(|error: Error| E::custom(error.message()))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        if !TAKES_INTEGERS {
            return Err(E::invalid_type(de::Unexpected::Signed(number), &self));
        }
        self.visit_str(&number.to_string())
    }
}

macro_rules! from_text {
    ($($target:ty),+; integers: $integers:literal) => {$(
        impl<'de> Deserialize<'de> for $target {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_str(Parsed::<_, $integers>(PhantomData))
            }
        }
    )+};
}

from_text!(Date, Geometry, Interval, Jsonb, Time, Timestamp; integers: false);
from_text!(Decimal; integers: true);
