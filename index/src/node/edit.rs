//! Changing a node in place, which is all that most inserts and deletes need.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::coding::Coding;
use super::encode::{append_number, heap_bytes, write_to_heap};
use super::lane::Descriptor;
use super::*;
use crate::rows::{Cell, WORD_WEIGHT};
use crate::simd::{greatest_number, read_number};

/// A node that this transaction may change.
pub(crate) struct NodeEditor<'a> {
    node: &'a mut [u8],
    lanes: &'a [LaneSpec],
    extent: Extent,
}

impl<'a> NodeEditor<'a> {
    /// Copies the node on write. The caller has read it as a node of `format`.
    #[inline(always)]
    pub fn open(pages: &'a mut WriteTransaction, format: &'a NodeFormat, extent: Extent) -> Result<Self> {
        let (moved_to, node) = pages.modify(extent)?;
        // A node that did not move was written or checked by this transaction.
        if moved_to != extent {
            check_layout(node, format, extent)?;
        }
        Ok(Self { node, lanes: &format.lanes, extent: moved_to })
    }

    /// Where the node now lies.
    #[inline]
    pub fn extent(&self) -> Extent {
        self.extent
    }

    #[inline]
    pub fn view(&self) -> Node<'_> {
        let rows = read_u16(self.node, ROWS_AT);
        Node { payload: Payload::Borrowed(self.node), lanes: self.lanes, extent: self.extent, rows }
    }

    /// See [`Node::cache_lines`].
    pub fn cache_lines_mut(&mut self, lane: LaneId) -> Result<&mut [CacheLine]> {
        let bytes = self.view().aligned_bytes(lane)?;
        Ok(self.node[bytes].as_chunks_mut().0)
    }

    /// Replaces a number in a lane whose width is fixed at `WIDTH` with `change` of it, and says whether it differs.
    #[inline(always)]
    pub fn update<const WIDTH: usize>(
        &mut self,
        lane: LaneId,
        slot: usize,
        change: impl FnOnce(u64) -> u64,
    ) -> Result<bool> {
        let at = fixed_lane_at(self.node, lane).filter(|_| slot < read_u16(self.node, ROWS_AT));
        let Some(stored) = at.and_then(|at| self.node.get_mut(at + slot * WIDTH..)?.first_chunk_mut::<WIDTH>()) else {
            return Err(damaged(self.extent, "lacks an entry"));
        };

        let old = number(stored);
        let new = change(old);
        stored.copy_from_slice(&new.to_le_bytes()[..WIDTH]);
        Ok(new != old)
    }

    /// Puts a row before the one in `slot`. False, with the rows as they were, if the node has no free slot, or a
    /// packing that cannot express the row.
    #[inline]
    pub fn insert(&mut self, slot: usize, rows: &Rows, row: usize) -> Result<bool> {
        debug_assert_eq!(rows.lanes.len(), self.lanes.len());
        let node = &mut *self.node;
        let count = read_u16(node, ROWS_AT);
        if count == read_u16(node, CAPACITY_AT) || read_u16(node, LANES_AT) < self.lanes.len() {
            return Ok(false);
        }

        // The row goes into the free slot and the free heap, where it means nothing until the header counts it.
        let mut heap_end = read_u32(node, HEAP_END_AT);
        let mut weight = read_u32(node, WEIGHT_AT);
        for (id, lane) in LaneId::enumerate(&rows.lanes) {
            let descriptor = Descriptor::read(node, id, lane.kind, self.extent)?;
            let is_null = lane.is_null(row);
            let stored = if is_null {
                descriptor.has_nulls().then_some(0)
            } else if lane.kind.holds_bytes() {
                let string = lane.strings.get(row);
                weight += string.len();
                store_string(node, &descriptor, string, &mut heap_end)
            } else {
                descriptor.stored_number(Cell::Word(lane.words[row]))
            };
            let Some(stored) = stored else { return Ok(false) };

            append_number(&mut node[descriptor.numbers_at..descriptor.end], descriptor.width, count, stored);
            if descriptor.has_nulls() {
                let byte = &mut node[descriptor.nulls_at + count / 8];
                *byte = *byte & !(1 << (count % 8)) | u8::from(is_null) << (count % 8);
            }
        }

        write_u16(node, ROWS_AT, count + 1);
        write_u32(node, HEAP_END_AT, heap_end);
        write_u32(node, WEIGHT_AT, weight + rows.lanes.len() * WORD_WEIGHT);
        if slot < count {
            self.move_row(count, slot)?;
        }
        Ok(true)
    }

    /// Moves the last row to an earlier slot.
    fn move_row(&mut self, last: usize, slot: usize) -> Result<()> {
        for (lane, spec) in LaneId::enumerate(self.lanes) {
            let descriptor = Descriptor::read(self.node, lane, spec.kind, self.extent)?;
            if descriptor.has_nulls() {
                let bitmap = &mut self.node[descriptor.nulls_at..][..=last / 8];
                insert_bit(bitmap, slot, bitmap[last / 8] >> (last % 8) & 1 == 1);
            }
            if descriptor.width > 0 {
                let numbers = &mut self.node[descriptor.numbers_at..];
                let moved = read_number(numbers, descriptor.width, last);
                numbers.copy_within(slot * descriptor.width..last * descriptor.width, (slot + 1) * descriptor.width);
                overwrite_number(self.node, &descriptor, slot, moved);
            }
        }
        Ok(())
    }

    /// Removes a row and closes the gap. Its strings stay in the heap until the node is next packed.
    pub fn remove(&mut self, slot: usize) -> Result<()> {
        let count = self.view().len();
        let weight = self.view().weight().saturating_sub(self.view().weight_of(slot)?);

        for (lane, spec) in LaneId::enumerate(self.lanes).take(read_u16(self.node, LANES_AT)) {
            let descriptor = Descriptor::read(self.node, lane, spec.kind, self.extent)?;
            if descriptor.has_nulls() {
                remove_bit(&mut self.node[descriptor.nulls_at..][..count.div_ceil(8)], slot);
            }
            let width = descriptor.width;
            let numbers = &mut self.node[descriptor.numbers_at..descriptor.end];
            numbers.copy_within((slot + 1) * width..count * width, slot * width);
        }

        write_u16(self.node, ROWS_AT, count - 1);
        write_u32(self.node, WEIGHT_AT, weight);
        Ok(())
    }
}

#[inline(never)]
fn check_layout(node: &[u8], format: &NodeFormat, extent: Extent) -> Result<()> {
    if !Node::parse(Payload::Borrowed(node), extent, format, format)?.is_well_laid_out()? {
        return Err(damaged(extent, "has lanes that overlap"));
    }
    Ok(())
}

/// The number to store for a string: the string itself if it packs, or else its offset in the heap, to which it is
/// added. `None` if it fits neither way.
#[inline(always)]
fn store_string(node: &mut [u8], descriptor: &Descriptor, string: &[u8], heap_end: &mut usize) -> Option<u64> {
    if descriptor.coding != Coding::Heap {
        return descriptor.stored_number(Cell::bytes(string));
    }

    let start = *heap_end;
    let end = start + heap_bytes(string);
    if end > node.len() || end as u64 > greatest_number(descriptor.width) {
        return None;
    }
    *heap_end = write_to_heap(node, start, string);
    Some(start as u64)
}

/// Unlike [`append_number`], this leaves the slots that follow as they are.
#[inline(always)]
fn overwrite_number(node: &mut [u8], descriptor: &Descriptor, slot: usize, number: u64) {
    let at = descriptor.numbers_at + slot * descriptor.width;
    match node[at..].first_chunk_mut::<8>() {
        Some(eight) => {
            let own = greatest_number(descriptor.width);
            *eight = (u64::from_le_bytes(*eight) & !own | number & own).to_le_bytes();
        }
        None => node[at..at + descriptor.width].copy_from_slice(&number.to_le_bytes()[..descriptor.width]),
    }
}

/// Moves the bits from `at` on up by one, to make room for `bit`.
fn insert_bit(bitmap: &mut [u8], at: usize, bit: bool) {
    let below = (1u8 << (at % 8)) - 1;
    let first = bitmap[at / 8];
    bitmap[at / 8] = first & below | (first & !below) << 1 | u8::from(bit) << (at % 8);

    let mut carry = first >> 7;
    for byte in &mut bitmap[at / 8 + 1..] {
        let old = *byte;
        *byte = old << 1 | carry;
        carry = old >> 7;
    }
}

/// Moves the bits after `at` down by one.
fn remove_bit(bitmap: &mut [u8], at: usize) {
    let mut carry = 0;
    for byte in bitmap[at / 8 + 1..].iter_mut().rev() {
        let old = *byte;
        *byte = old >> 1 | carry << 7;
        carry = old & 1;
    }

    let below = (1u8 << (at % 8)) - 1;
    let first = bitmap[at / 8];
    bitmap[at / 8] = first & below | (first >> 1) & !below | carry << 7;
}
