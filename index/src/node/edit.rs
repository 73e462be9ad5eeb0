//! Changing a node in place, which is all that most inserts and deletes need.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::coding::Coding;
use super::encode::{append_number, heap_bytes, write_to_heap};
use super::lane::Descriptor;
use super::*;
use crate::rows::WORD_WEIGHT;
use crate::simd::{greatest_number, read_number};

/// A node that this transaction may change.
pub(crate) struct NodeEditor<'a> {
    node: &'a mut [u8],
    lanes: &'a [LaneSpec],
    extent: Extent,
}

impl<'a> NodeEditor<'a> {
    /// Copies the node on write. The caller has read it as a node of `shape`.
    #[inline(always)]
    pub fn open(pages: &'a mut WriteTransaction, shape: &'a Shape, extent: Extent) -> Result<Self> {
        let (moved_to, node) = pages.modify(extent)?;
        if moved_to != extent {
            check_layout(node, shape, extent)?;
        }
        Ok(Self { node, lanes: &shape.lanes, extent: moved_to })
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

    /// Replaces a number in a lane whose width is fixed at `WIDTH` with `change` of it, and says whether it differs.
    #[inline(always)]
    pub fn update<const WIDTH: usize>(
        &mut self,
        lane: usize,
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

    /// Puts a row before the one in `slot`. False, with the rows as they were, if the node has no free slot, or a packing
    /// that cannot express the row.
    #[inline]
    pub fn insert(&mut self, slot: usize, rows: &Rows, row: usize) -> Result<bool> {
        let node = &mut *self.node;
        let count = read_u16(node, ROWS_AT);
        if count == read_u16(node, CAPACITY_AT) || read_u16(node, LANES_AT) < self.lanes.len() {
            return Ok(false);
        }
        // The row goes into the free slot and the free heap, where it means nothing until the header counts it.
        let (mut heap_end, mut weight) = (read_u32(node, HEAP_END_AT), read_u32(node, WEIGHT_AT));
        for (index, lane) in rows.lanes.iter().enumerate() {
            let place = Descriptor::read(node, index, lane.kind, self.extent)?;
            let is_null = lane.is_null(row);
            let stored = if is_null {
                place.has_nulls().then_some(0)
            } else if !lane.kind.holds_bytes() {
                place.stored_number(Cell::Word(lane.words[row]))
            } else {
                let string = lane.strings.get(row);
                weight += string.len();
                if place.coding != Coding::Heap {
                    place.stored_number(Cell::bytes(string))
                } else {
                    let end = heap_end + heap_bytes(string);
                    let fits = end <= node.len() && end as u64 <= greatest_number(place.width);
                    fits.then(|| {
                        std::mem::replace(&mut heap_end, write_to_heap(node, end - heap_bytes(string), string)) as u64
                    })
                }
            };
            let Some(stored) = stored else { return Ok(false) };
            append_number(&mut node[place.numbers_at..place.end], place.width, count, stored);
            if place.has_nulls() {
                let byte = &mut node[place.nulls_at + count / 8];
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
        for (index, spec) in self.lanes.iter().enumerate() {
            let place = Descriptor::read(self.node, index, spec.kind, self.extent)?;
            if place.has_nulls() {
                let bitmap = &mut self.node[place.nulls_at..][..=last / 8];
                insert_bit(bitmap, slot, bitmap[last / 8] >> (last % 8) & 1 == 1);
            }
            if place.width > 0 {
                let numbers = &mut self.node[place.numbers_at..];
                let moved = read_number(numbers, place.width, last);
                numbers.copy_within(slot * place.width..last * place.width, (slot + 1) * place.width);
                overwrite_number(self.node, &place, slot, moved);
            }
        }
        Ok(())
    }

    /// Removes a row and closes the gap. Its strings stay in the heap until the node is next packed.
    pub fn remove(&mut self, slot: usize) -> Result<()> {
        let (count, weight) = (self.view().len(), self.view().weight().saturating_sub(self.view().weight_of(slot)?));
        for (index, spec) in self.lanes.iter().enumerate().take(read_u16(self.node, LANES_AT)) {
            let place = Descriptor::read(self.node, index, spec.kind, self.extent)?;
            if place.has_nulls() {
                remove_bit(&mut self.node[place.nulls_at..][..count.div_ceil(8)], slot);
            }
            let numbers = &mut self.node[place.numbers_at..place.end];
            numbers.copy_within((slot + 1) * place.width..count * place.width, slot * place.width);
        }
        write_u16(self.node, ROWS_AT, count - 1);
        write_u32(self.node, WEIGHT_AT, weight);
        Ok(())
    }
}

#[inline(never)]
fn check_layout(node: &[u8], shape: &Shape, extent: Extent) -> Result<()> {
    match Node::parse(Payload::Borrowed(node), extent, shape, shape)?.is_well_laid_out()? {
        true => Ok(()),
        false => Err(damaged(extent, "has lanes that overlap")),
    }
}

#[inline(always)]
fn overwrite_number(node: &mut [u8], place: &Descriptor, slot: usize, number: u64) {
    let at = place.numbers_at + slot * place.width;
    match node[at..].first_chunk_mut::<8>() {
        Some(eight) => {
            let own = greatest_number(place.width);
            *eight = (u64::from_le_bytes(*eight) & !own | number & own).to_le_bytes();
        }
        None => node[at..at + place.width].copy_from_slice(&number.to_le_bytes()[..place.width]),
    }
}

fn insert_bit(bitmap: &mut [u8], at: usize, bit: bool) {
    let below = (1u8 << (at % 8)) - 1;
    let first = bitmap[at / 8];
    let mut carry = first >> 7;
    bitmap[at / 8] = first & below | (first & !below) << 1 | u8::from(bit) << (at % 8);
    for byte in &mut bitmap[at / 8 + 1..] {
        (*byte, carry) = (*byte << 1 | carry, *byte >> 7);
    }
}

fn remove_bit(bitmap: &mut [u8], at: usize) {
    let below = (1u8 << (at % 8)) - 1;
    let mut carry = 0;
    for byte in bitmap[at / 8 + 1..].iter_mut().rev() {
        (*byte, carry) = (*byte >> 1 | carry << 7, *byte & 1);
    }
    let first = bitmap[at / 8];
    bitmap[at / 8] = first & below | (first >> 1) & !below | carry << 7;
}
