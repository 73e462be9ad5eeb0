//! The catalog of bvdb, and tables kept in step with their indexes.
//!
//! A table is one tree that holds its rows, and a tree per secondary index. This crate turns typed columns into the
//! lanes that trees store (`codec`, `layout`), searches a tree in terms of columns (`Scan`), and changes all of a table's
//! trees together (`Change`, `Transaction`). It evaluates no expression and enforces only unique keys.

mod catalog;
mod change;
mod codec;
mod definition;
mod frozen;
mod integrity;
mod layout;
mod load;
mod numbers;
mod peers;
mod reader;
mod restrict;
mod scan;
mod schema;
mod sequence;
mod state;
mod store;
mod transaction;
mod tune;

pub use bvdb_index::{
    Capabilities, Estimate, Metric, Probe, ProbeKind, Pruning, Statistics as TreeStatistics, VectorMetric, VectorTarget,
};
pub use bvdb_runtime::Budget;
pub use catalog::*;
pub use change::Change;
pub use codec::encode_value;
pub use frozen::Frozen;
pub use numbers::{ColumnNumber, IndexNumber};
pub use peers::{Home, Peers, SchemaVersions, StoreId};
pub use reader::{Reader, Region};
pub use restrict::{Field, Side};
pub use scan::Scan;
pub use sequence::SequencePosition;
pub use store::{Snapshot, Store};
pub use transaction::{Savepoint, Transaction};
