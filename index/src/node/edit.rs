//! Changing a node in place, which is all that most inserts and deletes need.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::coding::Coding;
use super::encode::{append_number, heap_bytes, write_to_heap};
use super::lane::Descriptor;
use super::*;
use crate::simd::{greatest_number, read_number};

impl Node<'_> {
    /// Whether the node has a free slot, and a packing that can express `row`.
    #[inline]
    pub(crate) fn accepts(&self, rows: &Rows, row: usize) -> Result<bool> {
        let node = &*self.payload;
        if self.rows == read_u16(node, CAPACITY_AT) || self.stored_lanes() < self.lanes.len() {
            return Ok(false);
        }
        let mut heap_end = read_u32(node, HEAP_END_AT);
        for (index, lane) in rows.lanes.iter().enumerate() {
            let place = Descriptor::read(node, index, lane.kind, self.extent)?;
            let is_expressible = match lane.cell(row) {
                Cell::Null => place.has_nulls(),
                Cell::Bytes(string) if place.coding == Coding::Heap => {
                    heap_end += heap_bytes(&string);
                    heap_end <= node.len() && heap_end as u64 <= greatest_number(place.width)
                }
                cell => place.stored_number(cell).is_some(),
            };
            if !is_expressible {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// A node that this transaction may change.
pub(crate) struct NodeEditor<'a> {
    node: &'a mut [u8],
    lanes: &'a [LaneSpec],
    extent: Extent,
}

impl<'a> NodeEditor<'a> {
    /// Copies the node on write. The caller has read it as a node of `shape`.
    #[inline]
    pub fn open(pages: &'a mut WriteTransaction, shape: &'a Shape, extent: Extent) -> Result<Self> {
        let was_fresh = pages.is_fresh(extent);
        let (moved_to, node) = pages.modify(extent)?;
        if !was_fresh && !Node::parse(Payload::Borrowed(node), extent, shape, shape)?.is_well_laid_out()? {
            return Err(damaged(extent, "has lanes that overlap"));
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

    /// Replaces a word in a lane of fixed width with `change` of it, and says whether it differs.
    #[inline(always)]
    pub fn update(&mut self, lane: usize, slot: usize, change: impl FnOnce(u64) -> u64) -> Result<bool> {
        if lane >= read_u16(self.node, LANES_AT) || slot >= read_u16(self.node, ROWS_AT) {
            return Err(damaged(self.extent, "lacks an entry"));
        }
        let place = Descriptor::read(self.node, lane, LaneKind::Word, self.extent)?;
        let old = read_number(&self.node[place.numbers_at..], place.width, slot);
        let new = change(old);
        if new != old {
            overwrite_number(self.node, &place, slot, new);
        }
        Ok(new != old)
    }

    /// Puts a row that the node [accepts](Node::accepts) before the one in `slot`.
    #[inline]
    pub fn insert(&mut self, slot: usize, rows: &Rows, row: usize) -> Result<()> {
        let count = read_u16(self.node, ROWS_AT);
        let mut weight = read_u32(self.node, WEIGHT_AT);
        for (index, lane) in rows.lanes.iter().enumerate() {
            let place = Descriptor::read(self.node, index, lane.kind, self.extent)?;
            let cell = lane.cell(row);
            weight += cell.weight();
            let number = match cell {
                Cell::Bytes(string) if place.coding == Coding::Heap => {
                    let at = read_u32(self.node, HEAP_END_AT);
                    let end = write_to_heap(self.node, at, &string);
                    write_u32(self.node, HEAP_END_AT, end);
                    at as u64
                }
                _ => place.stored_number(cell).unwrap_or(0),
            };
            if place.has_nulls() {
                insert_bit(&mut self.node[place.nulls_at..][..=count / 8], slot, cell.is_null());
            }
            let numbers = &mut self.node[place.numbers_at..place.end];
            if slot == count {
                // Unlike an overwrite this reads nothing, and so does not wait for memory.
                append_number(numbers, place.width, slot, number);
            } else if place.width > 0 {
                numbers.copy_within(slot * place.width..count * place.width, (slot + 1) * place.width);
                overwrite_number(self.node, &place, slot, number);
            }
        }
        write_u16(self.node, ROWS_AT, count + 1);
        write_u32(self.node, WEIGHT_AT, weight);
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
