//! Chunks: the pieces in which rows pass between the stages of a build, and lie in a spill file.

use bvdb_runtime::spill::{Block, SpillFile};
use bvdb_storage::{Extent, Payload};
use bvdb_types::Result;

use crate::node::{LaneSpec, Level, MAX_ROWS, Node, NodeFormat, Packing, Tag};
use crate::rows::Rows;

/// A chunk has at most this weight, or is one row.
pub(super) const CHUNK_BYTES: usize = 64 << 10;

/// A chunk is packed as a node, but belongs to no tree.
const CHUNK_TAG: Tag = Tag(0);

/// How many of the rows that `weight_of` can weigh make one chunk.
pub(super) fn chunk_rows(available: usize, weight_of: impl Fn(usize) -> usize) -> usize {
    let mut rows = available.min(MAX_ROWS);
    while rows > 1 && weight_of(rows) > CHUNK_BYTES {
        rows /= 2;
    }
    rows
}

/// How rows with certain lanes are stored in a spill file.
pub(super) struct ChunkFormat(NodeFormat);

impl ChunkFormat {
    pub fn new(like: &Rows) -> Self {
        let lanes = like.lanes.iter().map(|lane| LaneSpec::new(lane.kind)).collect();
        Self(NodeFormat { tag: CHUNK_TAG, lanes, node_bytes: 0, max_rows: MAX_ROWS })
    }

    pub fn write(&self, rows: &Rows, chunk: std::ops::Range<usize>, file: &SpillFile) -> Result<Block> {
        let packing = Packing::new(&self.0, rows, chunk);
        file.write_with(|bytes| {
            bytes.resize(packing.size_bytes(), 0);
            packing.encode(bytes, Level::LEAF, 0);
        })
    }

    /// Appends the chunk to `rows`.
    pub fn read(&self, file: &SpillFile, block: Block, rows: &mut Rows) -> Result<()> {
        file.read_with(block, |bytes| {
            Node::parse(Payload::Borrowed(bytes), Extent::from_bits(0), &self.0, &self.0)?.decode_into(rows)
        })
    }
}
