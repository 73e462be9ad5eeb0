//! Algorithms on geometries, with PostGIS's meanings. This crate knows no SQL, though a few of its errors name the
//! SQL function that the user called or needs.
//!
//! The values themselves, and their WKT, WKB and GeoJSON forms, are in [`bvdb_types::geometry`].
//!
//! | Module | Job |
//! |---|---|
//! | [`plane`] | predicates, measures, validity and simplification in the plane |
//! | [`overlay`] | intersection, union, difference, repair, splitting and buffers |
//! | [`mesh`] | triangulations, and the Voronoi cells, concave hulls and random points made from them |
//! | [`cluster`] | groups of near shapes |
//! | [`space`], [`trajectory`] | distances with Z, and positions by M |
//! | [`tile`] | vector tiles |
//! | [`earth`] | measures, buffers and intersections in metres; geohashes and H3 cells |
//! | [`search`] | what an index of boxes can do for a predicate or a distance |
//! | [`crs`] | coordinate systems: how files describe them, and conversion between them |
//! | [`cache`] | keeps a prepared shape for the next row that has it |
//!
//! Z and M play no part in the plane. A result that has new vertices gets its Z from [`plane::heights`].
//!
//! Callers in other crates run the short cuts for points and rectangles once per row, so those are `#[inline]`.

pub mod cache;
pub mod cluster;
pub mod crs;
pub mod earth;
mod guard;
pub mod mesh;
pub mod overlay;
pub mod plane;
pub mod search;
pub mod space;
pub mod tile;
pub mod trajectory;
mod tree;
