//! Long values, which lie in pages of their own so that leaves stay dense.
//!
//! In an overflowing lane, a stored string of 12 or more bytes whose last byte is 0xFE or 0xFF is marked: 0xFF follows
//! the extent and length of a long value, and 0xFE follows a value that would otherwise look marked. UTF-8 has neither
//! byte, so text pays nothing.

use std::ops::{Deref, Range};

use bvdb_storage::{Extent, Payload, WriteTransaction};
use bvdb_types::{Result, bail};

use super::{Node, Pages, damaged};
use crate::rows::{Bytes, Cell, Lane, LaneId, LaneKind, Rows};

/// Three such values fit a leaf.
const MAX_INLINE_BYTES: usize = 1300;
/// An extent and a length, without the mark that follows them.
const REFERENCE_BYTES: usize = 12;
const INLINE_MARK: u8 = 0xFE;
const REFERENCE_MARK: u8 = 0xFF;

/// A whole value, wherever it lies.
pub enum Resolved<'a> {
    Inline(Bytes<'a>),
    External(Payload<'a>, usize),
}

impl Deref for Resolved<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Inline(bytes) => bytes,
            Self::External(payload, length) => &payload[..*length],
        }
    }
}

#[inline]
pub(crate) fn looks_marked(string: &[u8]) -> bool {
    string.len() >= REFERENCE_BYTES && string[string.len() - 1] >= INLINE_MARK
}

/// The extent and length of the long value that a stored string refers to, if it is a reference.
fn reference(stored: &[u8]) -> Option<(Extent, usize)> {
    let (extent, rest) = stored.split_first_chunk()?;
    let (length, mark) = rest.split_first_chunk()?;
    if mark != [REFERENCE_MARK] {
        return None;
    }
    Some((Extent::from_bits(u64::from_le_bytes(*extent)), u32::from_le_bytes(*length) as usize))
}

/// The value that a string of a lane of that kind stands for.
#[inline(always)]
pub fn resolve<'a>(pages: &Pages<'a>, kind: LaneKind, stored: Bytes<'a>) -> Result<Resolved<'a>> {
    match stored {
        Bytes::Borrowed(marked) if kind == LaneKind::Overflowing && looks_marked(marked) => {
            resolve_marked(pages, marked)
        }
        _ => Ok(Resolved::Inline(stored)),
    }
}

#[cold]
fn resolve_marked<'a>(pages: &Pages<'a>, marked: &'a [u8]) -> Result<Resolved<'a>> {
    let Some((extent, length)) = reference(marked) else {
        return Ok(Resolved::Inline(Bytes::Borrowed(&marked[..marked.len() - 1])));
    };

    let payload = pages.read(extent)?;
    if length > payload.len() {
        return Err(damaged(extent, "is shorter than the value that it should hold"));
    }
    Ok(Resolved::External(payload, length))
}

/// Turns the value at `buffer[start..]` into its stored form, keeping it inline.
pub(crate) fn mark_inline(buffer: &mut Vec<u8>, start: usize) {
    if looks_marked(&buffer[start..]) {
        buffer.push(INLINE_MARK);
    }
}

/// Whether the value has a stored form that differs from it.
#[inline]
pub(super) fn needs_storing(lane: &Lane, row: usize) -> bool {
    debug_assert_eq!(lane.kind, LaneKind::Overflowing);
    let value = lane.strings.get(row);
    value.len() > MAX_INLINE_BYTES || looks_marked(value)
}

/// Turns every value into its stored form, writing the long ones out.
pub(crate) fn store(pages: &mut WriteTransaction, rows: &mut Rows) -> Result<()> {
    for lane in rows.lanes.iter_mut().filter(|lane| lane.kind == LaneKind::Overflowing) {
        if !(0..lane.len()).any(|row| needs_storing(lane, row)) {
            continue;
        }

        for value in std::mem::take(&mut lane.strings).iter() {
            if value.len() > MAX_INLINE_BYTES {
                lane.strings.push(&write_long_value(pages, value)?);
            } else {
                lane.strings.push_with(|buffer| {
                    buffer.extend_from_slice(value);
                    mark_inline(buffer, buffer.len() - value.len());
                });
            }
        }
    }
    Ok(())
}

/// Returns the reference that stands for the value in its leaf.
fn write_long_value(pages: &mut WriteTransaction, value: &[u8]) -> Result<Vec<u8>> {
    let Ok(length) = u32::try_from(value.len()) else { bail!(LimitExceeded, "a value is larger than 4 GB") };
    let (extent, payload) = pages.allocate(value.len())?;
    payload[..value.len()].copy_from_slice(value);
    Ok([&extent.to_bits().to_le_bytes()[..], &length.to_le_bytes(), &[REFERENCE_MARK]].concat())
}

/// Appends the extents of the long values in some rows of a leaf.
pub(super) fn collect_extents(
    leaf: &Node<'_>,
    lanes: &[LaneId],
    slots: Range<usize>,
    extents: &mut Vec<Extent>,
) -> Result<()> {
    for lane in lanes {
        let lane = leaf.lane(*lane)?;
        // A reference is longer than a string that packs into a number.
        if lane.has_short_strings() {
            continue;
        }

        for slot in slots.clone() {
            if let Cell::Bytes(stored) = lane.cell(slot)?
                && let Some((extent, _)) = reference(&stored)
            {
                extents.push(extent);
            }
        }
    }
    Ok(())
}

/// Appends some rows of a leaf to `out`, with whole values.
pub fn read_rows(pages: &Pages<'_>, leaf: &Node<'_>, slots: &[u16], out: &mut Rows) -> Result<()> {
    for (id, lane) in LaneId::enumerate(&mut out.lanes) {
        if leaf.lanes[id.index()].is_scratch {
            lane.words.resize(lane.words.len() + slots.len(), 0);
            continue;
        }

        let view = leaf.lane(id)?;
        if lane.kind != LaneKind::Overflowing {
            view.append_to(lane, slots)?;
            continue;
        }

        for slot in slots {
            match view.cell(usize::from(*slot))? {
                Cell::Bytes(stored) => lane.strings.push(&resolve(pages, lane.kind, stored)?),
                other => lane.push(other),
            }
        }
    }
    Ok(())
}
