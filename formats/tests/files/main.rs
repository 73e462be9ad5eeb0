//! Reading and writing files, through the crate's own interface.

mod csv;
mod guesses;
mod json;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(feature = "shapefile")]
mod shapefile;
mod support;
mod tables;
mod writing;
