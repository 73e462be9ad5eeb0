//! The BV-tree and the B+-tree of bvdb. This crate knows no SQL.
//!
//! A row is a few *lanes*, each a 64-bit word or a byte string, coded by the layer above so that unsigned order is
//! the order of the values. Every node of both trees has one columnar layout (see `node`), so they share their
//! filters, their cursor and their decoder. They differ in where a row belongs and in which children a search skips.

mod btree;
mod bvtree;
mod cursor;
mod estimate;
mod filter;
mod inspect;
mod mask;
mod merge;
mod node;
pub mod overflow;
mod rows;
mod search;
mod simd;
mod sort;
mod spool;
mod tree;
pub mod word;

pub use btree::KeyOrder;
pub use bvtree::{Axis, BoxLanes, MAX_DIMENSIONS, Metric, NearestCursor, Region, Restructurings, Scales};
pub use cursor::Cursor;
pub use estimate::Estimate;
pub use filter::Filter;
pub use inspect::{Inspection, Statistics};
pub use node::{LaneSpec, LaneView, Node};
pub use rows::{Bytes, Cell, Lane, LaneKind, Rows};
pub use sort::SortedRows;
pub use spool::Spool;
pub use tree::{FanOut, Inserted, Pages, Root, Tree};
