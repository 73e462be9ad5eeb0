//! Changing the file, by copying.
//!
//! An extent is changed in place only if it was allocated since the newest savepoint; any other is copied first. So
//! going back to a savepoint restores nothing: it forgets what was allocated since, and what was freed.

use std::sync::Arc;

use bvdb_types::{Result, error};

use crate::extent::offset_of;
use crate::lineage::{CommitId, overwritten};
use crate::record::Written;
use crate::space::{FreeSpace, Placement};
use crate::uncommitted::{Epoch, Uncommitted};
use crate::view::{View, check_place};
use crate::writer::Writer;
use crate::{Extent, PageSource, Payload, Snapshot};

/// The one transaction that may write. It rolls back on drop.
pub struct WriteTransaction {
    pub(crate) base: Snapshot,
    pub(crate) view: Arc<View>,
    /// The view reaches to here: the base's page limit, or the end of what has been written.
    pub(crate) readable_limit: u64,
    pub(crate) space: Box<FreeSpace>,
    pub(crate) placement: Placement,
    /// The page after the last that went [together](FreeSpace::allocate_together) with others.
    together: u64,
    pub(crate) uncommitted: Uncommitted,
    /// Extents that the base or a savepoint still needs.
    pub(crate) freed: Vec<Extent>,
    freed_pages: u64,
    /// What was allocated while a savepoint was open. Some may be gone again.
    allocated: Vec<Extent>,
    savepoints: Vec<SavepointMark>,
    epoch: Epoch,
    /// The size of the file before this transaction first wrote to it.
    pub(crate) original_size_bytes: Option<u64>,
    /// The last extent written. A copy of the base commit has the same header, but not this.
    pub(crate) last_written: Option<Written>,
    tag: u64,
    pub(crate) is_durable: bool,
    pub(crate) stage: Stage,
    pub(crate) writer: Writer,
}

#[derive(PartialEq)]
pub(crate) enum Stage {
    Open,
    /// The free space already counts the commit as done.
    Committing,
    Committed,
}

/// A point that a transaction can go back to.
#[derive(Debug)]
pub struct Savepoint(Epoch);

#[derive(Clone, Copy)]
struct SavepointMark {
    epoch: Epoch,
    allocated: usize,
    freed: usize,
}

impl WriteTransaction {
    pub(crate) fn begin(mut writer: Writer) -> Result<Self> {
        let base = writer.head();
        if base.commit_number() == 0 {
            writer.initialize()?;
        }

        let mut space = writer.state.space.take().unwrap_or_default();
        space.catch_up(&base)?;

        // After a power cut, recovery may go back as far as the last commit that was synced.
        let is_synced = writer.state.unsynced_pages == 0;
        let anchor = if is_synced { base.commit_number() } else { base.record().summary.anchor };
        let horizon = writer.readers().lock().oldest_anywhere()?.min(anchor);
        space.reuse_up_to(horizon)?;

        writer.state.verified.clear();
        writer.state.verified.make_room(base.page_limit());
        Ok(Self {
            view: base.0.view.clone(),
            readable_limit: base.page_limit(),
            base,
            space,
            placement: Placement::After(0),
            together: 0,
            uncommitted: Uncommitted::default(),
            freed: Vec::new(),
            freed_pages: 0,
            allocated: Vec::new(),
            savepoints: Vec::new(),
            epoch: 0,
            original_size_bytes: None,
            last_written: None,
            tag: writer.state.random.u64(..),
            is_durable: true,
            stage: Stage::Open,
            writer,
        })
    }

    /// The root of the commit that this transaction started from.
    pub fn root(&self) -> &[u8] {
        self.base.root()
    }

    /// The commit that this transaction started from.
    pub fn commit_number(&self) -> u64 {
        self.base.commit_number()
    }

    /// The commit that this transaction started from.
    pub fn commit_id(&self) -> CommitId {
        self.base.commit_id()
    }

    /// The random number that will tell this transaction's commit from all others.
    pub fn tag(&self) -> u64 {
        self.tag
    }

    /// Makes the file's pages be read and verified again.
    pub fn forget_verified(&self) {
        self.writer.state.verified.clear();
        self.view.forget();
    }

    /// With `false`, the commit may skip its sync. A power cut can then undo it, but never in part.
    pub fn set_durable(&mut self, is_durable: bool) {
        self.is_durable = is_durable;
    }

    /// Leaves the holes in the file alone from now on, and some room after it, so that a later copy finds them side by
    /// side. Returns how many pages lie before what it allocates.
    pub fn allocate_at_end(&mut self) -> u64 {
        let start = self.space.page_limit() + self.space.pages_in_use() / 8 + 16;
        self.placement = Placement::AtEnd(start);
        start
    }

    /// A zeroed extent with at least that much payload.
    pub fn allocate(&mut self, payload_bytes: usize) -> Result<(Extent, &mut [u8])> {
        let extent = self.space.allocate(Extent::pages_for(payload_bytes), &mut self.placement)?;
        let mut image = self.writer.state.buffers.take(extent);
        image.fill(0);
        self.adopt(extent, image);
        self.dirty_payload(extent)
    }

    /// The same extent if it was allocated since the newest savepoint; else a copy, and the old one is freed.
    #[inline(always)]
    pub fn modify(&mut self, extent: Extent) -> Result<(Extent, &mut [u8])> {
        let is_ready = self.uncommitted.dirty.get(&extent).is_some_and(|dirty| dirty.epoch >= self.newest_savepoint());
        let extent = if is_ready { extent } else { self.make_dirty(extent)? };
        self.dirty_payload(extent)
    }

    fn make_dirty(&mut self, extent: Extent) -> Result<Extent> {
        // The size of the copy comes from a pointer, which is believed only once it has been followed.
        self.read(extent)?;
        let mut image = self.writer.state.buffers.take(extent);
        match self.uncommitted.dirty.get(&extent) {
            Some(dirty) => image.copy_from_slice(&dirty.image),
            None => self.view.copy(extent, self.readable_limit, self.commit_number() + 1, &mut image)?,
        }

        // A spilled extent that no savepoint needs keeps its place.
        if let Some(epoch) = self.uncommitted.epoch(extent).filter(|epoch| *epoch >= self.newest_savepoint()) {
            self.uncommitted.spilled.remove(&extent);
            self.uncommitted.insert(extent, image, epoch);
            return Ok(extent);
        }

        self.free(extent)?;
        let copy = self.place_for_copy(extent)?;
        self.adopt(copy, image);
        Ok(copy)
    }

    /// A small commit costs as many requests to the disk as it has runs of pages. What two such commits in a row change,
    /// the top of a tree, the next will most likely change too. So those pages go together, into a run that will soon be
    /// free again as a whole, and the others keep out of such runs.
    fn place_for_copy(&mut self, extent: Extent) -> Result<Extent> {
        const MAX_SMALL_COMMIT_EXTENTS: usize = 24;
        let last_written = &self.base.record().body.manifest;
        let are_small = (1..=MAX_SMALL_COMMIT_EXTENTS).contains(&last_written.len())
            && self.uncommitted.dirty.len() < MAX_SMALL_COMMIT_EXTENTS
            && self.uncommitted.spilled.is_empty();

        if !are_small || extent.pages() > 1 || matches!(self.placement, Placement::AtEnd(_)) {
            self.space.allocate(extent.pages(), &mut self.placement)
        } else if last_written.iter().any(|written| written.extent == extent) {
            self.space.allocate_together(last_written.len(), &mut self.together)
        } else {
            self.space.allocate_apart()
        }
    }

    fn adopt(&mut self, extent: Extent, image: Box<[u8]>) {
        self.uncommitted.insert(extent, image, self.epoch);
        if !self.savepoints.is_empty() {
            self.allocated.push(extent);
        }
    }

    #[inline(always)]
    fn dirty_payload(&mut self, extent: Extent) -> Result<(Extent, &mut [u8])> {
        let payload =
            self.uncommitted.payload_mut(extent).ok_or_else(|| error!(Internal, "{extent:?} is not in memory"))?;
        Ok((extent, payload))
    }

    /// Whether `modify` would return the same extent.
    fn is_since_savepoint(&self, extent: Extent) -> bool {
        self.uncommitted.epoch(extent).is_some_and(|epoch| epoch >= self.newest_savepoint())
    }

    pub fn free(&mut self, extent: Extent) -> Result<()> {
        match self.uncommitted.epoch(extent) {
            Some(epoch) if epoch >= self.newest_savepoint() => {
                self.discard(extent);
                return Ok(());
            }
            Some(_) => {}
            None => {
                check_place(extent, self.base.page_limit())?;
                if self.space.is_reusable_in_part(extent) {
                    return Err(extent.damaged("it is both in use and free"));
                }
            }
        }

        self.freed.push(extent);
        self.freed_pages += extent.pages() as u64;
        Ok(())
    }

    fn discard(&mut self, extent: Extent) {
        self.uncommitted.remove(extent, &mut self.writer.state.buffers);
        self.space.deallocate(extent);
    }

    /// Writes changed pages out if they exceed the budget. Besides `commit`, only a spill writes; if it fails the
    /// transaction is unchanged.
    #[inline]
    pub fn spill(&mut self, budget_bytes: usize) -> Result<()> {
        if self.uncommitted.dirty_bytes() <= budget_bytes { Ok(()) } else { self.spill_down_to(budget_bytes / 4 * 3) }
    }

    /// As [`Self::spill`], for pages that will not change again: all are written, and the disk starts to save them.
    #[inline]
    pub fn spill_for_good(&mut self, budget_bytes: usize) -> Result<()> {
        if self.uncommitted.dirty_bytes() > budget_bytes {
            self.spill_down_to(0)?;
            self.writer.device().start_saving();
        }
        Ok(())
    }

    #[cold]
    fn spill_down_to(&mut self, kept_bytes: usize) -> Result<()> {
        for Written { extent, .. } in self.write(self.uncommitted.coldest(kept_bytes))? {
            self.uncommitted.mark_spilled(extent, &mut self.writer.state.buffers);
        }
        Ok(())
    }

    /// Writes dirty extents to the file, and lets the view see them.
    pub(crate) fn write(&mut self, extents: Vec<Extent>) -> Result<Vec<Written>> {
        self.check_file()?;
        if self.original_size_bytes.is_none() {
            let size_bytes = self.writer.device().size_bytes()?;
            if size_bytes < offset_of(self.base.page_limit()) {
                self.give_up_file();
                return Err(overwritten());
            }
            self.original_size_bytes = Some(size_bytes);
        }

        self.last_written = None;
        let mut buffers = std::mem::take(&mut self.writer.state.buffers);
        let written = self.uncommitted.write(extents, self.commit_number() + 1, self.writer.device(), &mut buffers);
        self.writer.state.buffers = buffers;
        let written = written?;

        self.last_written = written.last().copied();
        self.readable_limit = self.readable_limit.max(written.last().map_or(0, |last| last.extent.range().end));
        self.writer.state.verified.make_room(self.readable_limit);
        self.view = self.view.after_writing(written.iter().map(|written| written.extent), self.readable_limit);
        Ok(written)
    }

    #[inline]
    fn newest_savepoint(&self) -> Epoch {
        self.savepoints.last().map_or(0, |mark| mark.epoch)
    }

    pub fn savepoint(&mut self) -> Savepoint {
        self.epoch += 1;
        self.savepoints.push(SavepointMark {
            epoch: self.epoch,
            allocated: self.allocated.len(),
            freed: self.freed.len(),
        });
        Savepoint(self.epoch)
    }

    /// Undoes all since the savepoint, which stays; later savepoints end.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) {
        let Some(depth) = self.depth_of(savepoint) else { return };
        let mark = self.savepoints[depth];
        self.savepoints.truncate(depth + 1);

        self.freed_pages -= self.freed.drain(mark.freed..).map(|extent| extent.pages() as u64).sum::<u64>();
        for extent in self.allocated.split_off(mark.allocated) {
            if self.is_since_savepoint(extent) {
                self.discard(extent);
            }
        }
    }

    /// Ends the savepoint and all later ones, keeping the changes.
    pub fn release(&mut self, savepoint: Savepoint) {
        if let Some(depth) = self.depth_of(&savepoint) {
            self.release_from(depth);
        }
    }

    fn depth_of(&self, savepoint: &Savepoint) -> Option<usize> {
        self.savepoints.iter().rposition(|mark| mark.epoch == savepoint.0)
    }

    pub(crate) fn release_from(&mut self, depth: usize) {
        let Some(mark) = self.savepoints.get(depth).copied() else { return };
        self.savepoints.truncate(depth);

        // What was kept only for these savepoints can go now.
        let mut kept = mark.freed;
        for index in mark.freed..self.freed.len() {
            let extent = self.freed[index];
            if self.is_since_savepoint(extent) {
                self.discard(extent);
                self.freed_pages -= extent.pages() as u64;
            } else {
                self.freed[kept] = extent;
                kept += 1;
            }
        }
        self.freed.truncate(kept);
        self.trim_allocated();
    }

    /// Keeps a long run of statements under one savepoint from piling up entries for extents that are gone.
    fn trim_allocated(&mut self) {
        let Some(mark) = self.savepoints.last() else {
            self.allocated.clear();
            return;
        };

        let live_extents = self.uncommitted.dirty.len() + self.uncommitted.spilled.len();
        if self.allocated.len() - mark.allocated > 2 * live_extents + 1024 {
            self.allocated.truncate(mark.allocated);
            let is_recent = |extent: &Extent| self.uncommitted.epoch(*extent).is_some_and(|epoch| epoch >= mark.epoch);
            self.allocated.extend(self.uncommitted.extents().filter(is_recent));
        }
    }

    /// Given every extent that the layers above hold: a message for each page not used exactly once or free.
    pub fn check_space(&self, used: &[Extent]) -> Result<Vec<String>> {
        let body = self.base.record().summary.overflow.map(|written| written.extent);
        Ok(self.space.audit(used.iter().chain(&self.freed).copied().chain(body)))
    }

    /// The pages that are not free, the header's included.
    #[inline]
    pub fn pages_in_use(&self) -> u64 {
        self.space.pages_in_use().saturating_sub(self.freed_pages)
    }

    /// Gives back the disk space that the transaction took.
    fn restore_size(&self) {
        let device = self.writer.device();
        if let Some(size_bytes) = self.original_size_bytes
            && self.check_file().is_ok()
            && device.size_bytes().is_ok_and(|grown_bytes| grown_bytes > size_bytes)
        {
            // If this fails, later transactions use the space.
            let _ = device.truncate(size_bytes);
        }
    }
}

impl Drop for WriteTransaction {
    fn drop(&mut self) {
        if self.stage != Stage::Committed && !self.writer.is_refusing() {
            self.restore_size();
        }

        // A commit that failed half way has changed the free space for good, so the next writer loads it afresh.
        if self.stage == Stage::Open {
            self.uncommitted.extents().for_each(|extent| self.space.deallocate(extent));
        }
        if self.stage != Stage::Committing {
            self.writer.state.space = Some(std::mem::take(&mut self.space));
        }

        self.uncommitted.recycle(&mut self.writer.state.buffers);
    }
}

impl PageSource for WriteTransaction {
    #[inline]
    fn read(&self, extent: Extent) -> Result<Payload<'_>> {
        match self.uncommitted.dirty.get(&extent) {
            Some(dirty) => Ok(Payload::Borrowed(&dirty.image[..extent.payload_bytes()])),
            None => {
                self.view.read_anew(extent, self.readable_limit, self.commit_number() + 1, &self.writer.state.verified)
            }
        }
    }

    fn page_limit(&self) -> u64 {
        self.space.page_limit()
    }

    #[inline]
    fn prefetch(&self, extent: Extent) {
        self.view.prefetch(extent);
    }
}
