//! Values, data types and errors: the vocabulary that every other crate of bvdb shares.
//!
//! A [`Value`] is one datum and knows its type. A [`Column`] holds many values of one type side by side, and a
//! [`Batch`] holds the columns of a run of rows; operators pass batches to each other.

mod array;
mod batch;
pub mod codec;
mod column;
mod constraint;
mod data_type;
pub mod decimal;
mod deserialize;
mod error;
mod facts;
pub mod fork;
pub mod geometry;
mod interrupt;
pub mod json;
pub mod key;
pub mod modifier;
mod panics;
pub mod parse;
mod strings;
pub mod text;
pub mod time;
pub mod uuid;
mod value;
pub mod vector;

pub use array::Array;
pub use batch::{BATCH_ROWS, Batch};
pub use column::{Column, ColumnData};
pub use constraint::{Constraint, ConstraintKind};
pub use data_type::{DataType, DecimalType, GeometryType, TimeType};
pub use decimal::Decimal;
pub use error::{Error, ErrorKind, Position, Result};
pub use facts::{Facts, Form};
pub use geometry::{Geometry, GeometryKind, Rect};
pub use interrupt::Interrupt;
pub use json::Jsonb;
pub use panics::catch_quietly;
pub use strings::{Blobs, Texts, Vectors};
pub use time::{Date, Interval, Period, Time, TimeZone, Timestamp};
pub use value::{MAX_VALUE_BYTES, Value, check_value_size, compare_doubles};
pub use vector::Vector;
