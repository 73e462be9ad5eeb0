//! The entries of an inner node.
//!
//! ```text
//! child | rows below | level | NULL bits | prefix head | prefix tail | per dimension: low, high
//! ```

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::TAG;
use crate::node::{DESCRIPTOR_BYTES, HEADER_BYTES, LaneSpec, Level, MAX_ROWS, Node, NodeFormat, whole_pages};
use crate::rows::{LaneId, LaneKind, Rows};
use crate::space::{Bits, Summary};

pub(super) const CHILD: LaneId = LaneId(0);
pub(super) const COUNT: LaneId = LaneId(1);
pub(super) const LEVEL: LaneId = LaneId(2);
pub(super) const NULLS: LaneId = LaneId(3);
pub(super) const PREFIX_HEAD: LaneId = LaneId(4);
pub(super) const PREFIX_TAIL: LaneId = LaneId(5);
const LANES_BEFORE_BOX: usize = 6;

#[inline(always)]
pub(super) fn low_lane(dimension: usize) -> LaneId {
    LaneId(LANES_BEFORE_BOX + 2 * dimension)
}

#[inline(always)]
pub(super) fn high_lane(dimension: usize) -> LaneId {
    LaneId(LANES_BEFORE_BOX + 2 * dimension + 1)
}

fn lane_count(dimensions: usize) -> usize {
    LANES_BEFORE_BOX + 2 * dimensions
}

/// The format of inner nodes, and how many entries one holds while leaving room for a few guards.
pub(super) fn format(dimensions: usize) -> (NodeFormat, usize) {
    /// Of the lanes from `CHILD` to `PREFIX_HEAD`.
    const FIXED_WIDTHS: [u8; 5] = [8, 6, 1, 3, 8];
    const MIN_ENTRIES: usize = 24;
    const SPARE_ENTRIES: usize = 2;

    let mut lanes: Vec<_> = FIXED_WIDTHS.map(LaneSpec::fixed).into();
    lanes.push(LaneSpec::new(LaneKind::Bytes));
    lanes.resize(lane_count(dimensions), LaneSpec::fixed(8));

    // Few prefixes have a tail, so no room is planned for one.
    let entry_bytes = usize::from(FIXED_WIDTHS.iter().sum::<u8>()) + 16 * dimensions;
    let reserved_bytes = HEADER_BYTES + lanes.len() * DESCRIPTOR_BYTES + SPARE_ENTRIES * entry_bytes;
    let node_bytes = whole_pages(reserved_bytes + MIN_ENTRIES * entry_bytes);
    let format = NodeFormat { tag: TAG, lanes, node_bytes, max_rows: MAX_ROWS };
    (format, (node_bytes - reserved_bytes) / entry_bytes)
}

/// A region of some level: its name, its node, and what lies below it.
#[derive(Clone, Debug)]
pub(super) struct Entry<Link = Extent> {
    pub level: Level,
    pub prefix: Bits,
    pub child: Link,
    pub summary: Summary,
}

impl<Link> Entry<Link> {
    /// Whether it is a guard, and not a primary entry, in a node of that level.
    pub fn is_guard_in(&self, holder: Level) -> bool {
        self.level.above() != holder
    }
}

/// The level of an entry, which must be below its holder's for a descent to end.
#[inline(always)]
pub(super) fn checked_level(node: &Node<'_>, level: u64) -> Result<Level> {
    if level >= node.level().0.into() {
        return Err(node.damaged("holds an entry that is not below it"));
    }
    Ok(Level(level as u8))
}

pub(super) fn decode<Link: From<Extent>>(node: &Node<'_>, dimensions: usize) -> Result<Vec<Entry<Link>>> {
    let lanes = LaneId::up_to(lane_count(dimensions)).map(|lane| node.lane(lane)).collect::<Result<Vec<_>>>()?;

    let mut entries = Vec::with_capacity(node.len());
    for slot in 0..node.len() {
        let word = |lane: LaneId| lanes[lane.index()].word(slot);
        let bounds = (0..dimensions).map(|dimension| [word(low_lane(dimension)), word(high_lane(dimension))]).collect();
        entries.push(Entry {
            level: checked_level(node, word(LEVEL))?,
            prefix: Bits::from_marked(word(PREFIX_HEAD), &lanes[PREFIX_TAIL.index()].string(slot)?),
            child: Extent::from_bits(word(CHILD)).into(),
            summary: Summary { rows: word(COUNT), nulls: word(NULLS) as u32, bounds },
        });
    }
    Ok(entries)
}

/// The prefix of an entry in a decoded node.
pub(super) fn prefix_at(entries: &Rows, slot: usize) -> Bits {
    Bits::from_marked(entries[PREFIX_HEAD].words[slot], entries[PREFIX_TAIL].strings.get(slot))
}

/// Appends an entry to a decoded node.
pub(super) fn push(entries: &mut Rows, level: Level, prefix: &Bits, child: Extent, summary: &Summary) {
    debug_assert_eq!(entries.lanes.len(), lane_count(summary.bounds.len()));
    let (head, tail) = prefix.to_marked();
    entries[CHILD].words.push(child.to_bits());
    entries[COUNT].words.push(summary.rows);
    entries[LEVEL].words.push(level.0.into());
    entries[NULLS].words.push(summary.nulls.into());
    entries[PREFIX_HEAD].words.push(head);
    entries[PREFIX_TAIL].strings.push(&tail);

    for (dimension, &[low, high]) in summary.bounds.iter().enumerate() {
        entries[low_lane(dimension)].words.push(low);
        entries[high_lane(dimension)].words.push(high);
    }
}
