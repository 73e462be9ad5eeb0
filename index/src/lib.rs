//! The access methods of bvdb. This crate knows no SQL.
//!
//! A row is a few *lanes*, each a 64-bit word or a byte string, coded by the layer above so that unsigned order is
//! the order of the values. Every node of every tree has one columnar layout, so the methods share their filters, their
//! cursors and their decoder. They differ in where a row belongs and in which children a search skips.
//!
//! The modules stand on floors. None imports from a floor above its own, and none is part of a ring.
//!
//! ```text
//! dispatch   registry  tree  cursor                          `Tree` hands each call to its method
//! methods    btree  bvtree  hb                               trees in their own right
//!            hash  suffix  zorder  idistance  iminmax        built on `btree`; the last three through `mapped`
//! shared     sort  key_order  space  search  inspect  method what a method is built from, and must provide
//! nodes      node                                            the bytes of a node, read and edited in place
//! values     word  vector  simd  rows                        rows in memory, and vector loops
//! ```
//!
//! To add a method, give it a folder and a `mod` line of its name, implement `AccessMethod` (in `method`) and
//! `Searchable` (in `search`) with a node `Tag` of its own, and list it in `registry`. The layers above ask for its
//! [`Capabilities`], and never which method it is.

mod btree;
mod bvtree;
mod cursor;
mod hash;
mod hb;
mod idistance;
mod iminmax;
mod inspect;
mod key_order;
mod mapped;
mod method;
mod node;
mod registry;
mod rows;
mod search;
mod simd;
mod sort;
mod space;
mod suffix;
mod tree;
mod vector;
pub mod word;
mod zorder;

pub use cursor::{Cursor, NearestCursor, VectorCursor};
pub use inspect::{Inspection, Region, Restructurings, Statistics};
pub use key_order::KeyOrder;
pub use method::{Capabilities, Definition, FanOut, Key, Learned, Load, Migration, Pruning, Relearned};
pub use node::{LaneSpec, LaneView, Node, Pages, Root, overflow};
pub use registry::Method;
pub use rows::{Bytes, Cell, Lane, LaneId, LaneKind, Rows};
pub use search::{BoxLanes, Estimate, Filter, Metric, Probe, ProbeKind};
pub use sort::{SortedRows, Spool};
pub use space::{Axis, MAX_DIMENSIONS};
pub use tree::{Inserted, Tree};
pub use vector::{VectorMetric, VectorTarget};
