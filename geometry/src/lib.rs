//! Algorithms on geometries, with PostGIS's meanings. This crate knows no SQL, though a few of its errors name the
//! SQL function that the user called or needs.
//!
//! The values themselves, and their WKT, WKB and GeoJSON forms, are in [`bvdb_types::geometry`].
//!
//! | Module | Job |
//! |---|---|
//! | [`plane`] | predicates, measures, validity and simplification in the plane |
//! | [`overlay`] | intersection, union, difference, repair and buffers |
//! | [`earth`] | measures in metres, and geohashes |
//! | [`search`] | what an index of boxes can do for a predicate or a distance |
//! | [`crs`] | coordinate systems: how files describe them, and conversion between them |
//! | [`cache`] | keeps a prepared shape for the next row that has it |
//!
//! Z and M play no part in any test or measure. A function either carries them into its result or refuses them.
//!
//! Callers in other crates run the short cuts for points and rectangles once per row, so those are `#[inline]`.

pub mod cache;
pub mod crs;
pub mod earth;
mod guard;
pub mod overlay;
pub mod plane;
pub mod search;
mod tree;
