//! The bytes of an inner node. It has a row for each brick, and its lanes hold three lists of different lengths:
//!
//! ```text
//! bricks, in order                 entry
//! planes, each before its sides    attribute | bricks below the plane | word | string
//! entries, one for each child      child | is shared | NULL bits | per dimension: low, high
//! ```
//!
//! There is one plane fewer than there are bricks. In its place, the last row counts the entries.

use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::TAG;
use super::kd::KdTree;
use super::plane::{Plane, Side, Value};
use crate::node::{
    DESCRIPTOR_BYTES, HEADER_BYTES, LaneSpec, LaneView, MAX_ROWS, Node, NodeFormat, number, whole_pages,
};
use crate::rows::{Cell, LaneId, LaneKind, Rows};
use crate::space::{Space, Summary};

const ENTRY: LaneId = LaneId(0);
const ATTRIBUTE: LaneId = LaneId(1);
const BRICKS_BELOW: LaneId = LaneId(2);
const WORD: LaneId = LaneId(3);
pub(super) const CHILD: LaneId = LaneId(4);
pub(super) const IS_SHARED: LaneId = LaneId(5);
pub(super) const NULLS: LaneId = LaneId(6);
const STRING: LaneId = LaneId(7);
const LANES_BEFORE_BOX: usize = 8;

/// Beside the attribute's number: the plane's value is NULL, or is a string.
const IS_NULL: u8 = 0x80;
const IS_STRING: u8 = 0x40;

#[inline(always)]
pub(super) fn low_lane(dimension: usize) -> LaneId {
    LaneId(LANES_BEFORE_BOX + 2 * dimension)
}

#[inline(always)]
pub(super) fn high_lane(dimension: usize) -> LaneId {
    LaneId(LANES_BEFORE_BOX + 2 * dimension + 1)
}

/// The format of inner nodes, and how many bricks one holds. One with long strings takes further pages.
pub(super) fn format(space: &Space) -> (NodeFormat, usize) {
    /// Of the lanes from `ENTRY` to `NULLS`.
    const FIXED_WIDTHS: [u8; 7] = [2, 1, 2, 8, 8, 1, 3];
    const MIN_BRICKS: usize = 24;
    /// For the planes across strings, of which a tree of numbers has few.
    const STRING_BYTES: [usize; 2] = [4, 16];

    let dimensions = space.dimensions.len();
    let mut lanes: Vec<_> = FIXED_WIDTHS.map(LaneSpec::fixed).into();
    lanes.push(LaneSpec::new(LaneKind::Bytes));
    lanes.resize(LANES_BEFORE_BOX + 2 * dimensions, LaneSpec::fixed(8));

    let has_strings = space.dimensions.iter().any(|dimension| dimension.kind.holds_bytes());
    let brick_bytes =
        usize::from(FIXED_WIDTHS.iter().sum::<u8>()) + STRING_BYTES[usize::from(has_strings)] + 16 * dimensions;
    let fixed_bytes = HEADER_BYTES + lanes.len() * DESCRIPTOR_BYTES;
    let node_bytes = whole_pages(fixed_bytes + MIN_BRICKS * brick_bytes);
    (NodeFormat { tag: TAG, lanes, node_bytes, max_rows: MAX_ROWS }, (node_bytes - fixed_bytes) / brick_bytes)
}

/// What an inner node records of a child.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub child: Extent,
    /// The child may have other parents.
    pub is_shared: bool,
    /// Without a count of rows.
    pub bounds: Summary,
}

#[inline]
pub(super) fn entry_count(node: &Node<'_>) -> Result<usize> {
    let count = node.fixed::<2>(BRICKS_BELOW)?.last().map_or(0, number) as usize;
    if !(1..=node.len()).contains(&count) {
        return Err(node.damaged("has more entries than bricks, or none"));
    }
    Ok(count)
}

#[inline]
pub(super) fn child(node: &Node<'_>, slot: usize) -> Result<Extent> {
    Ok(Extent::from_bits(number(&node.fixed::<8>(CHILD)?[slot])))
}

#[inline]
pub(super) fn is_shared(node: &Node<'_>, slot: usize) -> Result<bool> {
    Ok(node.fixed::<1>(IS_SHARED)?[slot] != [0])
}

pub(super) fn entry(node: &Node<'_>, slot: usize, dimensions: usize) -> Result<Entry> {
    let word = |lane| node.fixed::<8>(lane).map(|words| number(&words[slot]));
    let bounds = (0..dimensions).map(|at| Ok([word(low_lane(at))?, word(high_lane(at))?])).collect::<Result<_>>()?;
    let nulls = number(&node.fixed::<3>(NULLS)?[slot]) as u32;
    Ok(Entry {
        child: child(node, slot)?,
        is_shared: is_shared(node, slot)?,
        bounds: Summary { rows: 0, nulls, bounds },
    })
}

/// Whether an entry's box covers another.
pub(super) fn covers(node: &Node<'_>, slot: usize, other: &Summary) -> Result<bool> {
    let word = |lane| node.fixed::<8>(lane).map(|words| number(&words[slot]));
    for (dimension, &[low, high]) in other.bounds.iter().enumerate() {
        if word(low_lane(dimension))? > low || word(high_lane(dimension))? < high {
            return Ok(false);
        }
    }
    Ok(u64::from(other.nulls) & !number(&node.fixed::<3>(NULLS)?[slot]) == 0)
}

/// A node's k-d tree, read in place.
pub(super) struct Planes<'a> {
    node: &'a Node<'a>,
    entry_count: usize,
    entries: &'a [[u8; 2]],
    attributes: &'a [[u8; 1]],
    bricks_below: &'a [[u8; 2]],
    words: &'a [[u8; 8]],
    strings: LaneView<'a>,
}

/// A subtree: its bricks, and the row of its plane if it has more than one.
#[derive(Clone)]
struct Subtree {
    plane: usize,
    bricks: Range<usize>,
}

impl<'a> Planes<'a> {
    #[inline]
    pub fn of(node: &'a Node<'a>) -> Result<Self> {
        Ok(Self {
            node,
            entry_count: entry_count(node)?,
            entries: node.fixed(ENTRY)?,
            attributes: node.fixed(ATTRIBUTE)?,
            bricks_below: node.fixed(BRICKS_BELOW)?,
            words: node.fixed(WORD)?,
            strings: node.lane(STRING)?,
        })
    }

    fn whole(&self) -> Subtree {
        Subtree { plane: 0, bricks: 0..self.node.len() }
    }

    #[inline(always)]
    fn plane(&self, subtree: &Subtree) -> Result<(usize, Cell<'a>)> {
        let [attribute] = self.attributes[subtree.plane];
        let value = match attribute & (IS_NULL | IS_STRING) {
            0 => Cell::Word(number(&self.words[subtree.plane])),
            IS_STRING => Cell::Bytes(self.strings.string(subtree.plane)?),
            _ => Cell::Null,
        };
        Ok((usize::from(attribute & !(IS_NULL | IS_STRING)), value))
    }

    #[inline(always)]
    fn side(&self, Subtree { plane, bricks }: &Subtree, side: Side) -> Result<Subtree> {
        let below = number(&self.bricks_below[*plane]) as usize;
        if !(1..bricks.len()).contains(&below) {
            return Err(self.node.damaged("has a plane with nothing on one side"));
        }
        Ok(match side {
            Side::Below => Subtree { plane: plane + 1, bricks: bricks.start..bricks.start + below },
            Side::Above => Subtree { plane: plane + below, bricks: bricks.start + below..bricks.end },
        })
    }

    #[inline(always)]
    fn entry_of(&self, brick: &Subtree) -> Result<usize> {
        let slot = number(&self.entries[brick.bricks.start]) as usize;
        if slot < self.entry_count { Ok(slot) } else { Err(self.node.damaged("has a brick without an entry")) }
    }

    /// Follows the side that `choose` gives for each plane's attribute and value, to the slot of an entry.
    #[inline(always)]
    pub fn follow(&self, mut choose: impl FnMut(usize, Cell<'_>) -> Side) -> Result<usize> {
        let mut subtree = self.whole();
        while subtree.bricks.len() > 1 {
            let (attribute, value) = self.plane(&subtree)?;
            subtree = self.side(&subtree, choose(attribute, value))?;
        }
        self.entry_of(&subtree)
    }

    /// Shows `visit` the entry of each brick that can be reached by the sides that `admits` allows.
    #[inline]
    pub fn spread(&self, admits: &impl Fn(usize, Cell<'_>) -> [bool; 2], visit: &mut impl FnMut(usize)) -> Result<()> {
        self.spread_from(self.whole(), admits, visit)
    }

    fn spread_from(
        &self,
        mut subtree: Subtree,
        admits: &impl Fn(usize, Cell<'_>) -> [bool; 2],
        visit: &mut impl FnMut(usize),
    ) -> Result<()> {
        while subtree.bricks.len() > 1 {
            let (attribute, value) = self.plane(&subtree)?;
            let side = match admits(attribute, value) {
                [false, false] => return Ok(()),
                [true, false] => Side::Below,
                [false, true] => Side::Above,
                [true, true] => {
                    self.spread_from(self.side(&subtree, Side::Below)?, admits, visit)?;
                    Side::Above
                }
            };
            subtree = self.side(&subtree, side)?;
        }
        visit(self.entry_of(&subtree)?);
        Ok(())
    }

    /// Its children are the slots of the entries.
    pub fn decode(&self) -> Result<KdTree<usize>> {
        self.decode_from(&self.whole())
    }

    fn decode_from(&self, subtree: &Subtree) -> Result<KdTree<usize>> {
        if subtree.bricks.len() == 1 {
            return Ok(KdTree::Brick(self.entry_of(subtree)?));
        }
        let (attribute, value) = self.plane(subtree)?;
        let decode = |side| self.decode_from(&self.side(subtree, side)?);
        Ok(KdTree::Cut(
            Plane { attribute, value: Value::of(value) },
            Box::new([decode(Side::Below)?, decode(Side::Above)?]),
        ))
    }
}

/// The rows of a node. `slot_of` gives each child's place among the entries.
pub(super) fn encode<Child: Copy + PartialEq>(
    format: &NodeFormat,
    tree: &KdTree<Child>,
    entries: &[Entry],
    slot_of: impl Fn(Child) -> usize,
) -> Rows {
    let mut rows = format.empty_rows();
    rows[ENTRY].words.extend(tree.children().into_iter().map(|child| slot_of(child) as u64));
    push_planes(&mut rows, tree);
    rows[BRICKS_BELOW].words.push(entries.len() as u64);
    rows[STRING].strings.push(&[]);

    for Entry { child, is_shared, bounds } in entries {
        rows[CHILD].words.push(child.to_bits());
        rows[IS_SHARED].words.push((*is_shared).into());
        rows[NULLS].words.push(bounds.nulls.into());
        for (dimension, &[low, high]) in bounds.bounds.iter().enumerate() {
            rows[low_lane(dimension)].words.push(low);
            rows[high_lane(dimension)].words.push(high);
        }
    }

    let bricks = rows.len();
    rows.lanes.iter_mut().filter(|lane| !lane.kind.holds_bytes()).for_each(|lane| lane.words.resize(bricks, 0));
    rows
}

/// Returns the number of bricks.
fn push_planes<Child>(rows: &mut Rows, tree: &KdTree<Child>) -> u64 {
    let KdTree::Cut(Plane { attribute, value }, sides) = tree else { return 1 };
    let (flag, word, string) = match value {
        Value::Word(word) => (0, *word, &[][..]),
        Value::Bytes(bytes) => (IS_STRING, 0, &bytes[..]),
        Value::Null => (IS_NULL, 0, &[][..]),
    };
    let row = rows[WORD].words.len();
    rows[ATTRIBUTE].words.push(*attribute as u64 | u64::from(flag));
    rows[WORD].words.push(word);
    rows[STRING].strings.push(string);
    rows[BRICKS_BELOW].words.push(0);

    let below = push_planes(rows, &sides[0]);
    rows[BRICKS_BELOW].words[row] = below;
    below + push_planes(rows, &sides[1])
}
