//! The entries of an inner node, and the boxes in them.

use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::bits::Bits;
use super::key::{Point, Space};
use crate::node::{DESCRIPTOR_BYTES, HEADER_BYTES, LaneSpec, Level, MAX_ROWS, Node, Shape, Tag, number};
use crate::rows::{Cell, LaneKind, Rows};
use crate::simd::extremes;
use crate::tree::{Child, whole_pages};

// The lanes of an inner node.
pub(super) const CHILD: usize = 0;
pub(super) const COUNT: usize = 1;
pub(super) const LEVEL: usize = 2;
pub(super) const NULLS: usize = 3;
pub(super) const PREFIX_HEAD: usize = 4;
pub(super) const PREFIX_TAIL: usize = 5;

pub(super) fn low_lane(dimension: usize) -> usize {
    6 + 2 * dimension
}

pub(super) fn high_lane(dimension: usize) -> usize {
    7 + 2 * dimension
}

/// The shape of inner nodes, and how many entries one holds while leaving room for a few guards.
pub(super) fn shape(dimensions: usize) -> (Shape, usize) {
    const FIXED_WIDTHS: [u8; 5] = [8, 6, 1, 3, 8];
    const MIN_ENTRIES: usize = 24;
    const SPARE_ENTRIES: usize = 2;
    let mut lanes: Vec<_> = FIXED_WIDTHS.map(LaneSpec::fixed).into();
    lanes.push(LaneSpec::new(LaneKind::Bytes));
    lanes.resize(low_lane(dimensions), LaneSpec::fixed(8));
    let entry_bytes = usize::from(FIXED_WIDTHS.iter().sum::<u8>()) + 16 * dimensions;
    let fixed_bytes = HEADER_BYTES + lanes.len() * DESCRIPTOR_BYTES + SPARE_ENTRIES * entry_bytes;
    let node_bytes = whole_pages(fixed_bytes + MIN_ENTRIES * entry_bytes);
    (Shape { tag: Tag::BvTree, lanes, node_bytes, max_rows: MAX_ROWS }, (node_bytes - fixed_bytes) / entry_bytes)
}

/// What lies below an entry.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Summary {
    pub rows: u64,
    /// A bit for each dimension in which some row is NULL.
    pub nulls: u32,
    /// Per dimension, the least and greatest code; reversed if there are none.
    pub bounds: Vec<[u64; 2]>,
}

const NO_BOUNDS: [u64; 2] = [u64::MAX, 0];

#[inline]
fn widened([low, high]: [u64; 2], [other_low, other_high]: [u64; 2]) -> [u64; 2] {
    [low.min(other_low), high.max(other_high)]
}

impl Summary {
    pub fn empty(dimensions: usize) -> Self {
        Self { rows: 0, nulls: 0, bounds: vec![NO_BOUNDS; dimensions] }
    }

    pub fn include(&mut self, other: &Self) {
        self.rows = self.rows.wrapping_add(other.rows);
        self.nulls |= other.nulls;
        self.bounds.iter_mut().zip(&other.bounds).for_each(|(bounds, other)| *bounds = widened(*bounds, *other));
    }

    pub fn covers(&self, other: &Self) -> bool {
        other.nulls & !self.nulls == 0
            && self.bounds.iter().zip(&other.bounds).all(|(own, other)| widened(*own, *other) == *own)
    }

    pub fn of_rows(space: &Space, rows: &Rows, range: Range<usize>) -> Self {
        let mut summary = Self { rows: range.len() as u64, ..Self::empty(space.dimensions.len()) };
        for (index, dimension) in space.dimensions.iter().enumerate() {
            if let Some(since) = dimension.since {
                for length in range.clone().map(|row| dimension.length(rows, since, row)) {
                    summary.nulls |= u32::from(length.is_none()) << index;
                    summary.bounds[index] =
                        widened(summary.bounds[index], length.map_or(NO_BOUNDS, |length| [length; 2]));
                }
                continue;
            }
            let lane = &rows.lanes[dimension.lane];
            let present = range.clone().filter(|row| !lane.is_null(*row));
            let has_nulls = lane.has_nulls_in(range.clone());
            summary.nulls |= u32::from(has_nulls) << index;
            summary.bounds[index] = if lane.kind.holds_bytes() {
                let strings = present.map(|row| lane.strings.get(row));
                let code = |string: Option<&[u8]>| space.code(dimension, Cell::bytes(string?));
                code(strings.clone().min()).zip(code(strings.max())).map_or(NO_BOUNDS, Into::into)
            } else if has_nulls {
                present.map(|row| [lane.words[row]; 2]).fold(NO_BOUNDS, widened)
            } else {
                extremes(&lane.words[range.clone()])
            };
        }
        summary
    }

    /// The exact summary of a leaf, or the union of an inner node's entries.
    pub fn of_node(space: &Space, node: &Node<'_>, blank_rows: impl FnOnce() -> Rows) -> Result<Self> {
        if node.level() == Level::LEAF {
            let mut rows = blank_rows();
            for dimension in &space.dimensions {
                if rows.lanes[dimension.lane].len() == 0 {
                    node.lane(dimension.lane)?.append_all_to(&mut rows.lanes[dimension.lane], node.len())?;
                }
            }
            return Ok(Self::of_rows(space, &rows, 0..node.len()));
        }
        let (counts, nulls) = (node.lane(COUNT)?, node.lane(NULLS)?);
        let mut summary = Self::empty(space.dimensions.len());
        for slot in 0..node.len() {
            summary.rows = summary.rows.wrapping_add(counts.word(slot));
            summary.nulls |= nulls.word(slot) as u32;
        }
        for (dimension, bounds) in summary.bounds.iter_mut().enumerate() {
            let (low, high) = (node.lane(low_lane(dimension))?, node.lane(high_lane(dimension))?);
            *bounds = (0..node.len()).map(|slot| [low.word(slot), high.word(slot)]).fold(NO_BOUNDS, widened);
        }
        Ok(summary)
    }
}

/// Whether the box of an entry could shrink when `point` leaves it.
pub(super) fn is_on_boundary(node: &Node<'_>, slot: usize, point: &Point, dimensions: usize) -> Result<bool> {
    for dimension in 0..dimensions {
        let (low, high) = (node.lane(low_lane(dimension))?.word(slot), node.lane(high_lane(dimension))?.word(slot));
        if low != high && [low, high].contains(&point.codes[dimension]) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A region of some level: its name, its node, and what lies below it.
#[derive(Clone, Debug)]
pub(super) struct Entry<Link = Extent> {
    pub level: Level,
    pub prefix: Bits,
    pub child: Link,
    pub summary: Summary,
}

/// The children of an inner node, read in place.
pub(super) struct Entries<'a> {
    node: &'a Node<'a>,
    extents: &'a [[u8; 8]],
    counts: &'a [[u8; 6]],
    levels: &'a [[u8; 1]],
}

impl<'a> Entries<'a> {
    #[inline(always)]
    pub fn of(node: &'a Node<'a>) -> Result<Self> {
        Ok(Self { node, extents: node.fixed(CHILD)?, counts: node.fixed(COUNT)?, levels: node.fixed(LEVEL)? })
    }

    #[inline(always)]
    pub fn child(&self, slot: usize, all_match: bool) -> Result<Child> {
        let level = Some(checked_level(self.node, number(&self.levels[slot]))?);
        Ok(Child {
            extent: Extent::from_bits(number(&self.extents[slot])),
            level,
            rows: number(&self.counts[slot]),
            all_match,
        })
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
    let lanes = (0..low_lane(dimensions)).map(|lane| node.lane(lane)).collect::<Result<Vec<_>>>()?;
    let entries = (0..node.len()).map(|slot| {
        let word = |lane: usize| lanes[lane].word(slot);
        let bounds = (0..dimensions).map(|dimension| [word(low_lane(dimension)), word(high_lane(dimension))]).collect();
        Ok(Entry {
            level: checked_level(node, word(LEVEL))?,
            prefix: Bits::from_marked(word(PREFIX_HEAD), &lanes[PREFIX_TAIL].string(slot)?),
            child: Extent::from_bits(word(CHILD)).into(),
            summary: Summary { rows: word(COUNT), nulls: word(NULLS) as u32, bounds },
        })
    });
    entries.collect()
}

pub(super) fn push(rows: &mut Rows, level: Level, prefix: &Bits, child: Extent, summary: &Summary) {
    let (head, tail) = prefix.to_marked();
    let words = [
        (CHILD, child.to_bits()),
        (COUNT, summary.rows),
        (LEVEL, level.0.into()),
        (NULLS, summary.nulls.into()),
        (PREFIX_HEAD, head),
    ];
    words.into_iter().for_each(|(lane, word)| rows.lanes[lane].words.push(word));
    rows.lanes[PREFIX_TAIL].strings.push(&tail);
    let sides = rows.lanes[low_lane(0)..].iter_mut().zip(summary.bounds.as_flattened());
    sides.for_each(|(lane, side)| lane.words.push(*side));
}
