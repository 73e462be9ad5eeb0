//! FlatGeobuf, on the tables and the tree builder of the `flatgeobuf` crate.
//!
//! ```text
//! magic | header | packed R-tree, if any | feature | feature | ...
//! ```
//!
//! The header and each feature are a FlatBuffers table after its length. The crate's own reader searches by one window,
//! and gives a feature only until the next is read, which rules out other threads. So the framing is done here.

mod geometry;
mod index;
mod read;
mod write;

pub(crate) use read::open;
pub(crate) use write::create;

/// The fourth byte is the major version, and the last the patch.
const MAGIC: [u8; 8] = *b"fgb\x03fgb\0";
