//! The extents that a transaction has allocated: in memory while they are *dirty*, in the file once *spilled*.
//!
//! No commit refers to them, so they can be written to their final place at any time, and rewritten there.

use rustc_hash::FxHashMap;

use crate::device::Device;
use crate::record::Written;
use crate::{Extent, PAGE_SIZE};

const POOLED_PAGES: usize = 128;
/// Adjacent extents are joined into writes of about this size.
const WRITE_BYTES: usize = 256 << 10;

/// When, within its transaction, an extent was allocated: the number of savepoints that had been set.
pub(crate) type Epoch = u64;

#[derive(Default)]
pub(crate) struct Uncommitted {
    pub dirty: FxHashMap<Extent, Dirty>,
    pub spilled: FxHashMap<Extent, Epoch>,
    dirty_bytes: usize,
    clock: u64,
}

pub(crate) struct Dirty {
    /// The payload, and room for the trailer.
    pub image: Box<[u8]>,
    pub epoch: Epoch,
    last_changed: u64,
}

impl Uncommitted {
    #[inline]
    pub fn dirty_bytes(&self) -> usize {
        self.dirty_bytes
    }

    #[inline]
    pub fn epoch(&self, extent: Extent) -> Option<Epoch> {
        self.dirty.get(&extent).map(|dirty| dirty.epoch).or_else(|| self.spilled.get(&extent).copied())
    }

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.dirty.keys().chain(self.spilled.keys()).copied()
    }

    pub fn insert(&mut self, extent: Extent, image: Box<[u8]>, epoch: Epoch) {
        debug_assert_eq!(image.len(), extent.size_bytes());
        self.dirty_bytes += image.len();
        self.dirty.insert(extent, Dirty { image, epoch, last_changed: self.clock });
    }

    /// The payload of a dirty extent, which is about to change.
    #[inline(always)]
    pub fn payload_mut(&mut self, extent: Extent) -> Option<&mut [u8]> {
        let dirty = self.dirty.get_mut(&extent)?;
        self.clock += 1;
        dirty.last_changed = self.clock;
        Some(&mut dirty.image[..extent.payload_bytes()])
    }

    pub fn remove(&mut self, extent: Extent, pool: &mut BufferPool) {
        if let Some(dirty) = self.dirty.remove(&extent) {
            self.dirty_bytes -= dirty.image.len();
            pool.give(dirty.image);
        } else {
            self.spilled.remove(&extent);
        }
    }

    /// The dirty extents that have gone longest unchanged, enough of them to leave `kept_bytes`.
    pub fn coldest(&self, kept_bytes: usize) -> Vec<Extent> {
        let mut by_age: Vec<_> = self.dirty.iter().map(|(extent, dirty)| (dirty.last_changed, *extent)).collect();
        by_age.sort_unstable_by_key(|(last_changed, _)| *last_changed);

        let mut left_bytes = self.dirty_bytes;
        let mut coldest = Vec::new();
        for (_, extent) in by_age {
            if left_bytes <= kept_bytes {
                break;
            }
            left_bytes -= extent.size_bytes();
            coldest.push(extent);
        }
        coldest
    }

    /// Writes dirty extents in few calls. They stay dirty.
    pub fn write(
        &mut self,
        mut extents: Vec<Extent>,
        commit: u64,
        device: &dyn Device,
        pool: &mut BufferPool,
    ) -> std::io::Result<Vec<Written>> {
        extents.sort_unstable_by_key(|extent| extent.first_page());
        let mut written = Vec::with_capacity(extents.len());
        let joined = &mut pool.joined;
        joined.clear();

        for (index, extent) in extents.iter().copied().enumerate() {
            let Some(Dirty { image, .. }) = self.dirty.get_mut(&extent) else { continue };
            written.push(Written { extent, checksum: extent.stamp(image, commit) });

            let size_bytes = joined.len() + image.len();
            let joins = |next: &Extent| {
                next.first_page() == extent.range().end && size_bytes + next.size_bytes() <= WRITE_BYTES
            };
            let is_last = !extents.get(index + 1).is_some_and(joins);
            if is_last && joined.is_empty() {
                // An extent with no neighbour is written without a copy.
                device.write_at(extent.offset(), image)?;
                continue;
            }

            joined.extend_from_slice(image);
            if is_last {
                device.write_at(extent.offset() + image.len() as u64 - joined.len() as u64, joined)?;
                joined.clear();
            }
        }
        Ok(written)
    }

    /// Drops the memory of a dirty extent that has been written.
    pub fn mark_spilled(&mut self, extent: Extent, pool: &mut BufferPool) {
        if let Some(epoch) = self.epoch(extent) {
            self.remove(extent, pool);
            self.spilled.insert(extent, epoch);
        }
    }

    pub fn recycle(&mut self, pool: &mut BufferPool) {
        self.dirty.drain().for_each(|(_, dirty)| pool.give(dirty.image));
    }
}

/// Memory that passes from one transaction to the next.
#[derive(Default)]
pub(crate) struct BufferPool {
    pages: Vec<Box<[u8]>>,
    joined: Vec<u8>,
}

impl BufferPool {
    /// Room for an extent, with any contents.
    pub fn take(&mut self, extent: Extent) -> Box<[u8]> {
        let pooled = if extent.pages() == 1 { self.pages.pop() } else { None };
        pooled.unwrap_or_else(|| vec![0; extent.size_bytes()].into())
    }

    pub fn give(&mut self, image: Box<[u8]>) {
        if image.len() == PAGE_SIZE && self.pages.len() < POOLED_PAGES {
            self.pages.push(image);
        }
    }
}
