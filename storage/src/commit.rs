//! Committing: write the pages, write the record, sync once, seal.
//!
//! The disk may save those writes in any order, or only some. That is safe because none of them touches anything that
//! the commit before needs, and because the record's manifest lets recovery tell whether all of them arrived. A very
//! large commit syncs its pages first instead, which keeps manifests, and so recovery, short.
//!
//! A commit that is allowed to skip its sync adds its extents to the manifest of the one before. Recovery then finds a
//! whole commit, or else the last durable one in the anchor slot.

use bvdb_types::{Result, bail};
use rustc_hash::FxHashSet;

use crate::device::Lock;
use crate::extent::offset_of;
use crate::header::{self, ANCHOR_PAGE, HEADER_PAGES, slot_page};
use crate::lineage::Lineage;
use crate::record::{Body, COMMIT_NUMBER_LIMIT, INLINE_BODY_BYTES, Record, Summary, Written};
use crate::space::{LOG_SLACK_BYTES, LogUpdate};
use crate::transaction::Stage;
use crate::{Extent, PAGE_SIZE, Snapshot, WriteTransaction};

/// The most pages that one commit leaves for recovery to check.
const MANIFEST_PAGES: u64 = 8192;
/// The most pages that may be written between two syncs by commits that skip theirs.
const UNSYNCED_PAGES: u64 = 1024;
/// A sync that must also save a new file length costs about twice as much, so small commits grow the file ahead.
const GROWTH_PAGES: std::ops::RangeInclusive<u64> = 8..=256;

#[derive(Clone, Copy, PartialEq)]
enum Syncs {
    None,
    AfterRecord,
    BeforeAndAfterRecord,
}

impl WriteTransaction {
    /// `root` is any length, and costs no page of its own while small.
    pub fn commit(self, root: &[u8]) -> Result<()> {
        self.commit_with(root.to_vec(), false)
    }

    /// Commits no change but a new, compact free-space log.
    pub(crate) fn commit_restarting_log(self) -> Result<()> {
        let root = self.root().to_vec();
        self.commit_with(root, true)
    }

    fn commit_with(mut self, root: Vec<u8>, restarts_log: bool) -> Result<()> {
        if u32::try_from(root.len()).is_err() || self.commit_number() + 1 >= COMMIT_NUMBER_LIMIT {
            bail!(LimitExceeded, "the commit does not fit in a record");
        }

        self.release_from(0);
        self.stage = Stage::Committing;
        let pages = (self.uncommitted.dirty_bytes() / PAGE_SIZE) as u64;
        let unsynced_pages = self.writer.state.unsynced_pages + pages.max(1);
        let syncs = if pages > MANIFEST_PAGES || !self.uncommitted.spilled.is_empty() || self.writer.must_sync_first() {
            Syncs::BeforeAndAfterRecord
        } else if self.is_durable || unsynced_pages > UNSYNCED_PAGES {
            Syncs::AfterRecord
        } else {
            Syncs::None
        };

        let record = self.write_pages(root, syncs, restarts_log)?;
        self.grow_ahead(pages)?;
        if syncs == Syncs::BeforeAndAfterRecord {
            self.writer.sync()?;
        }

        self.check_file()?;
        self.writer.device().check_name()?;
        if self.base.record().is_version_1() {
            // The new version is durable before any record that an earlier release could misread.
            header::raise_version(self.writer.device())?;
            self.writer.sync()?;
        }
        if syncs == Syncs::None && self.writer.state.unsynced_pages == 0 {
            // Unsynced commits will overwrite both slots, so the last durable record moves to the anchor first.
            header::write_slot(self.writer.device(), ANCHOR_PAGE, self.base.record())?;
            self.writer.sync()?;
        }

        self.write_record(record, syncs != Syncs::None)?;
        self.writer.state.unsynced_pages = if syncs == Syncs::None { unsynced_pages } else { 0 };
        self.stage = Stage::Committed;
        Ok(())
    }

    /// Writes all but the record, and returns that.
    fn write_pages(&mut self, root: Vec<u8>, syncs: Syncs, restarts_log: bool) -> Result<Record> {
        let base = self.base.record().summary;
        let old_body = base.overflow.map(|written| written.extent);
        let freed = self.freed.iter().copied().chain(old_body);
        let update = LogUpdate::new(&mut self.space, &self.base, self.uncommitted.extents(), freed, restarts_log)?;
        let chunk = update.chunk_bytes().map(|bytes| self.allocate(bytes).map(|(extent, _)| extent)).transpose()?;

        // The body's size is settled before anything is written, since its extent too must be in the log.
        let has_manifest = syncs != Syncs::BeforeAndAfterRecord;
        let mut manifest = if has_manifest { self.unsynced_survivors() } else { Vec::new() };
        let dirty: Vec<Extent> = self.uncommitted.dirty.keys().copied().collect();
        let listed = if has_manifest { manifest.len() + dirty.len() } else { 0 };
        let body_bytes = Body::size_bytes(root.len(), update.tail_bytes(), listed);
        let overflow = (body_bytes > INLINE_BODY_BYTES).then_some(body_bytes + LOG_SLACK_BYTES);
        let overflow = overflow.map(|bytes| self.allocate(bytes).map(|(extent, _)| extent)).transpose()?;

        let chunk = chunk.and_then(|extent| Some((extent, self.uncommitted.payload_mut(extent)?)));
        let log = update.finish(&mut self.space, chunk, overflow);
        let written = self.write(dirty)?;
        if has_manifest {
            manifest.extend(written);
        }

        let body = Body { root, log, manifest };
        let number = base.number + 1;
        let summary = Summary {
            number,
            anchor: match syncs {
                Syncs::None if self.writer.state.unsynced_pages > 0 => base.anchor,
                Syncs::None => base.number,
                _ => number,
            },
            page_limit: self.space.page_limit(),
            pages_in_use: self.space.pages_in_use(),
            overflow: overflow.map(|extent| self.write_body(extent, &body)).transpose()?.flatten(),
            lineage: Some(Lineage::new(base.lineage, self.tag(), self.writer.device().home(), self.space.horizon())),
            log_checksum: self.space.log_checksum(),
        };
        Ok(Record { summary, body, ..Record::default() })
    }

    /// What earlier commits wrote since the last sync, less what this one frees.
    fn unsynced_survivors(&self) -> Vec<Written> {
        if self.writer.state.unsynced_pages == 0 {
            return Vec::new();
        }
        let freed: FxHashSet<Extent> = self.freed.iter().copied().collect();
        self.base.record().body.manifest.iter().filter(|written| !freed.contains(&written.extent)).copied().collect()
    }

    fn write_body(&mut self, extent: Extent, body: &Body) -> Result<Option<Written>> {
        let bytes = body.encode();
        self.modify(extent)?.1[..bytes.len()].copy_from_slice(&bytes);
        Ok(self.write(vec![extent])?.pop())
    }

    fn grow_ahead(&mut self, written_pages: u64) -> Result<()> {
        let limit = self.space.page_limit();
        if self.original_size_bytes.is_some_and(|size_bytes| size_bytes >= offset_of(limit)) {
            return Ok(());
        }

        let device = self.writer.device();
        if limit == HEADER_PAGES {
            // No extent has made the file long enough for its header.
            device.write_at(offset_of(limit) - 1, &[0])?;
        }

        let step = (limit / 32).clamp(*GROWTH_PAGES.start(), *GROWTH_PAGES.end());
        if written_pages < *GROWTH_PAGES.end() / 4 {
            // Real zeros, not a hole: filling a hole would change the file's metadata too. The commit does not need
            // them.
            let _ = device.write_at(offset_of(limit), &vec![0; step as usize * PAGE_SIZE]);
        }
        Ok(())
    }

    fn write_record(&mut self, record: Record, is_durable: bool) -> Result<()> {
        // The lock tells other processes that the record is not durable yet, and not to be read.
        let locks = self.writer.device().locks().filter(|_| is_durable);
        if let Some(locks) = locks {
            locks.acquire(Lock::Committing)?;
        }

        let outcome = self.save_and_seal(record, is_durable);
        if let Some(locks) = self.writer.device().locks().filter(|_| is_durable) {
            locks.release(Lock::Committing);
        }
        outcome
    }

    fn save_and_seal(&mut self, mut record: Record, is_durable: bool) -> Result<()> {
        let written = header::write_slot(self.writer.device(), slot_page(record.summary.number), &record);
        record.mark = written.map_err(|cause| self.writer.refuse_writes(cause))?;
        if is_durable {
            self.writer.sync()?;
            self.check_file_holds(&record)?;
        }
        self.writer.seal(Snapshot::new(record, self.view.clone(), self.base.0.owner.clone()), is_durable)
    }
}
