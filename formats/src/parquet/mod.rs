//! Parquet and GeoParquet, on the column readers and writers of the `parquet` crate.

mod arrange;
mod arrow;
mod buffer;
mod declared;
mod encode;
mod footer;
mod geo;
mod leaf;
mod nested;
mod read;
mod scan;
mod statistics;
mod write;

use bvdb_types::{Error, error};
use parquet::errors::ParquetError;
pub(crate) use read::open;
pub(crate) use write::create;

/// Keeps the kind of a failure of the disk.
fn failure(fault: ParquetError) -> Error {
    match fault {
        ParquetError::External(cause) => match cause.downcast::<std::io::Error>() {
            Ok(cause) => Error::from(*cause),
            Err(cause) => error!(InvalidValue, "{cause}"),
        },
        other => error!(InvalidValue, "{other}"),
    }
}
