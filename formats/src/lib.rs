//! Data files, to and from batches of typed columns.
//!
//! Reading has two steps. A [`Source`] is made when a statement is bound: it finds the files, works out how they
//! were saved, and settles the columns. A [`Reader`] then streams its rows, as often as the statement runs.
//! A [`Writer`] goes the other way, and puts its file in place only when it is whole. The shell writes its
//! results with the same text [`Layout`]s.

mod csv;
mod declared;
mod decode;
mod description;
mod encoding;
mod expansion;
mod file;
#[cfg(feature = "flatgeobuf")]
mod flatgeobuf;
mod format;
mod garbling;
mod geometry;
#[cfg(feature = "geopackage")]
mod geopackage;
mod input;
mod json;
#[cfg(any(feature = "geopackage", feature = "gpx", feature = "zip"))]
mod layers;
mod matching;
mod open;
mod options;
#[cfg(feature = "parquet")]
mod parquet;
mod partition;
mod reader;
mod retype;
#[cfg(any(feature = "flatgeobuf", feature = "geopackage", feature = "gpx", feature = "kml"))]
mod rows;
mod selection;
#[cfg(feature = "shapefile")]
mod shapefile;
mod source;
mod text;
mod unknown;
mod write;
#[cfg(feature = "xlsx")]
mod xlsx;
#[cfg(any(feature = "gpx", feature = "kml"))]
mod xml;
#[cfg(feature = "zip")]
mod zip;

use bvdb_runtime::Budget;
use bvdb_types::{DataType, TimeZone};

pub use description::Detail;
pub use format::{Format, READ_FUNCTIONS};
pub use input::InlineRows;
pub use options::Options;
pub use reader::Reader;
pub use selection::{Restriction, Selection, Tally};
pub use source::Source;
pub use write::{Layout, Writer, shell_csv, shell_json};

/// The path that stands for standard input or standard output.
pub const STANDARD_STREAM: &str = "-";

/// A column of a file or of a result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: String,
    pub data_type: DataType,
}

/// A column that `COPY FROM` may fill.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub field: Field,
    /// A NULL here makes a bad row.
    pub not_null: bool,
}

/// What reading and writing need from the session.
#[derive(Clone, Debug, Default)]
pub struct Context {
    pub budget: Budget,
    /// For the instants that name no zone.
    pub zone: TimeZone,
}

/// How far a reader has come, in bytes of its files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub done: u64,
    pub total: u64,
}
