//! Reading and writing files, through the crate's own interface.

#[cfg(feature = "zip")]
mod archives;
mod csv;
mod guesses;
mod json;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(feature = "shapefile")]
mod shapefile;
#[cfg(all(feature = "flatgeobuf", feature = "geopackage"))]
mod spatial;
#[cfg(feature = "geopackage")]
mod sqlite;
mod support;
mod tables;
mod writing;
#[cfg(feature = "xlsx")]
mod xlsx;
#[cfg(all(feature = "gpx", feature = "kml"))]
mod xml;
