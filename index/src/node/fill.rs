//! How full a leaf is, in bytes.

use bvdb_types::Result;

use super::coding::Coding;
use super::encode::{heap_bytes, width_of};
use super::lane::Descriptor;
use super::{DESCRIPTOR_BYTES, HEADER_BYTES, Node, NodeFormat};
use crate::rows::LaneId;
use crate::simd::read_number;

/// The share of a node that its rows take. One that has as many rows as a node may is full, however small they are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fill {
    pub(super) used_bytes: usize,
    /// All but the header and the descriptors.
    pub(super) room_bytes: usize,
    pub(super) rows: usize,
    pub(super) max_rows: usize,
}

impl Fill {
    pub fn is_under_a_third(self) -> bool {
        3 * self.used_bytes < self.room_bytes && 3 * self.rows < self.max_rows
    }

    pub fn share(self) -> f64 {
        let by_bytes = self.used_bytes as f64 / self.room_bytes.max(1) as f64;
        by_bytes.max(self.rows as f64 / self.max_rows as f64).min(1.0)
    }
}

impl Node<'_> {
    /// Free slots, and the strings of deleted rows, do not count.
    pub(crate) fn fill(&self, format: &NodeFormat) -> Result<Fill> {
        self.fill_with_widths(format, |descriptor| descriptor.width)
    }

    /// Whether the leaf is under a third full, as it lies or with each lane only as wide as its rows still need.
    pub(crate) fn is_under_a_third(&self, format: &NodeFormat) -> Result<bool> {
        /// So few rows most often show that the lanes are wide enough.
        const PROBES: usize = 6;

        Ok(self.least_fill(format, self.len() / PROBES + 1)?.is_under_a_third()
            && self.least_fill(format, 1)?.is_under_a_third())
    }

    /// The fill if each lane were as wide as every `step`th row needs.
    fn least_fill(&self, format: &NodeFormat, step: usize) -> Result<Fill> {
        self.fill_with_widths(format, |descriptor| {
            if descriptor.width == 0 || descriptor.coding == Coding::Heap {
                return descriptor.width;
            }

            let is_null = |row: usize| self.payload[descriptor.nulls_at + row / 8] >> (row % 8) & 1 == 1;
            let rows = (0..self.len()).step_by(step);
            let numbers = rows
                .filter(|row| !(descriptor.has_nulls() && is_null(*row)))
                .map(|row| read_number(&self.payload[descriptor.numbers_at..], descriptor.width, row));
            let (least, greatest) = numbers.fold((u64::MAX, 0), |(low, high), at| (low.min(at), high.max(at)));
            width_of(greatest.saturating_sub(least))
        })
    }

    fn fill_with_widths(&self, format: &NodeFormat, width: impl Fn(&Descriptor) -> usize) -> Result<Fill> {
        let rows = self.len();
        let mut used_bytes = 0;
        for (id, spec) in LaneId::enumerate(self.lanes).take(self.stored_lanes()) {
            let descriptor = Descriptor::read(&self.payload, id, spec.kind, self.extent)?;
            used_bytes += rows * width(&descriptor) + if descriptor.has_nulls() { rows.div_ceil(8) } else { 0 };

            if descriptor.coding == Coding::Heap {
                let lane = self.lane(id)?;
                for row in (0..rows).filter(|row| !lane.is_null(*row)) {
                    used_bytes += heap_bytes(&lane.string(row)?);
                }
            }
        }

        let room_bytes = self.payload.len().saturating_sub(HEADER_BYTES + self.stored_lanes() * DESCRIPTOR_BYTES);
        Ok(Fill { used_bytes, room_bytes, rows, max_rows: format.max_rows })
    }
}
