//! The access methods of bvdb: the BV-tree and the B+-tree. This crate knows no SQL.
//!
//! A row is a few *lanes*, each a 64-bit word or a byte string, coded by the layer above so that unsigned order is
//! the order of the values. Every node of every tree has one columnar layout, so the methods share their filters, their
//! cursors and their decoder. They differ in where a row belongs and in which children a search skips.
//!
//! The modules stand on floors. None imports from a floor above its own, and none is part of a ring.
//!
//! ```text
//! dispatch   registry  tree  cursor                          `Tree` hands each call to its method
//! methods    btree  bvtree                                   one folder each
//! shared     sort  key_order  space  search  inspect  method what a method is built from, and must provide
//! nodes      node                                            the bytes of a node, read and edited in place
//! values     word  simd  rows                                rows in memory, and vector loops
//! ```
//!
//! To add a method, give it a folder and a `mod` line of its name, implement `AccessMethod` (in `method`) and
//! `Searchable` (in `search`) with a node `Tag` of its own, and list it in `registry`. The layers above ask for its
//! [`Capabilities`], and never which method it is.

mod btree;
mod bvtree;
mod cursor;
mod inspect;
mod key_order;
mod method;
mod node;
mod registry;
mod rows;
mod search;
mod simd;
mod sort;
mod space;
mod tree;
pub mod word;

pub use cursor::{Cursor, NearestCursor};
pub use inspect::{Inspection, Region, Restructurings, Statistics};
pub use key_order::KeyOrder;
pub use method::{Capabilities, Definition, FanOut, Key, Migration, Pruning};
pub use node::{LaneSpec, LaneView, Node, Pages, Root, overflow};
pub use registry::Method;
pub use rows::{Bytes, Cell, Lane, LaneId, LaneKind, Rows};
pub use search::{BoxLanes, Estimate, Filter, Metric};
pub use sort::{SortedRows, Spool};
pub use space::{Axis, MAX_DIMENSIONS, Scales};
pub use tree::{Inserted, Tree};
