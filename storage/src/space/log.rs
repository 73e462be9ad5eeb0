//! The free space as the file holds it: a log of changes.
//!
//! Each commit appends what it took and what it retired, so its cost follows the change and not the file. The newest
//! entries ride in the commit record and cost no page. When they outgrow it they become a *chunk*, an extent that
//! points to the chunk before. When the log has grown to twice what it describes, it is started afresh from the present
//! state.

use bvdb_types::Result;

use super::{FreeSpace, Run, coalesce};
use crate::bytes::{Decoder, put_counted, put_varint};
use crate::extent::{PAGE_NUMBER_LIMIT, damaged_page};
use crate::header::{HEADER_PAGES, slot_page};
use crate::record::LogEnd;
use crate::{Extent, PAGE_SIZE, PageSource, Snapshot};

/// The most entries that ride in the record.
const TAIL_BYTES: usize = 1536;
/// Room for the entries to grow when the extents that will hold them are allocated.
pub(crate) const LOG_SLACK_BYTES: usize = 64;
const CHUNK_HEADER_BYTES: usize = 12;
const TYPICAL_RUN_BYTES: usize = 3;

const TAKE: u64 = 1;
const RETIRE: u64 = 2;
const REUSE: u64 = 3;

/// How much of the log has been applied.
#[derive(Default)]
pub(super) struct Position {
    origin: u64,
    pub chunks: Vec<Extent>,
    /// The bytes applied after the last of `chunks`. The next chunk will start with them.
    tail_bytes: usize,
    /// The CRC of all that has been applied.
    checksum: u32,
}

impl Position {
    /// Moves to the end of `entries`, a chunk's or the tail's, which start with those that were applied last.
    fn advance_over(&mut self, entries: &[u8]) {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.checksum);
        hasher.update(&entries[self.tail_bytes..]);
        self.checksum = hasher.finalize();
        self.tail_bytes = entries.len();
    }
}

impl FreeSpace {
    pub fn load(commit: &Snapshot) -> Result<Self> {
        let mut space = Self::default();
        space.apply_log(commit)?;
        Ok(space)
    }

    /// Applies the entries that other writers have added. After an error this state must be thrown away.
    pub fn catch_up(&mut self, commit: &Snapshot) -> Result<()> {
        // If the file has been overwritten, what was applied is not the start of its log. Only the checksum tells.
        if commit.record().summary.lineage.is_none() || self.apply_log(commit).is_err() {
            *self = Self::load(commit)?;
        }
        Ok(())
    }

    pub fn log_checksum(&self) -> u32 {
        self.log.checksum
    }

    fn apply_log(&mut self, commit: &Snapshot) -> Result<()> {
        let end = &commit.record().body.log;
        if end.origin != self.log.origin {
            *self = Self::default();
            self.log.origin = end.origin;
        }

        let record_page = slot_page(commit.commit_number());
        let malformed = |page| damaged_page(page, "its list of free pages is malformed");

        // Chunks point backwards, so the new ones are collected first and then applied oldest first.
        let mut unread = Vec::new();
        let mut next = end.last_chunk;
        let mut pages = 0;
        while next != self.log.chunks.last().copied() {
            // More pages than the file has mean that the chunks form a loop.
            let chunk = next.filter(|_| pages < commit.page_limit()).ok_or_else(|| malformed(record_page))?;
            next = decode_chunk(&commit.read(chunk)?).ok_or_else(|| malformed(chunk.first_page()))?.0;
            pages += chunk.pages() as u64;
            unread.push(chunk);
        }

        for chunk in unread.into_iter().rev() {
            let payload = commit.read(chunk)?;
            let applied = decode_chunk(&payload).and_then(|(_, entries)| self.apply(entries));
            applied.ok_or_else(|| malformed(chunk.first_page()))?;
            self.log.chunks.push(chunk);
            self.log.tail_bytes = 0;
        }
        self.apply(&end.tail).ok_or_else(|| malformed(record_page))?;

        let summary = &commit.record().summary;
        let is_other_log = summary.lineage.is_some() && summary.log_checksum != self.log.checksum;
        if is_other_log || self.page_limit() > commit.page_limit().max(HEADER_PAGES) {
            return Err(malformed(record_page));
        }
        Ok(())
    }

    /// Applies those of `entries`, a chunk's or the tail's, that are new.
    fn apply(&mut self, entries: &[u8]) -> Option<()> {
        let mut fields = Decoder(entries.get(self.log.tail_bytes..)?);
        while !fields.0.is_empty() {
            match fields.varint()? {
                TAKE => {
                    for run in decode_runs(&mut fields)? {
                        if !self.reusable.take(run) {
                            return None;
                        }
                    }
                }
                RETIRE => self.retire(fields.varint()?, decode_runs(&mut fields)?),
                REUSE => self.reuse_up_to(fields.varint()?).ok()?,
                _ => return None,
            }
        }
        self.log.advance_over(entries);
        Some(())
    }

    /// The entries that build the present state from that of an empty file.
    fn describe_all(&self) -> Vec<u8> {
        let mut taken = Vec::new();
        let mut start = HEADER_PAGES;
        for hole in self.reusable.holes().chain(std::iter::once(self.page_limit()..u64::MAX)) {
            if start < hole.start {
                taken.push(start..hole.start);
            }
            start = hole.end;
        }

        let mut entries = Vec::new();
        put_entry(&mut entries, &[TAKE], &taken);
        for (commit, runs) in &self.retired {
            put_entry(&mut entries, &[RETIRE, *commit], runs);
        }
        entries
    }

    fn is_log_bloated(&self, new_bytes: usize) -> bool {
        let chunk_bytes = self.log.chunks.iter().map(|chunk| chunk.pages() * PAGE_SIZE).sum::<usize>();
        let runs = self.reusable.holes().len() + self.retired_runs + self.retired.len();
        chunk_bytes + new_bytes > 2 * runs * TYPICAL_RUN_BYTES
    }
}

/// One commit's addition to the log.
///
/// The log must list the very extents that hold it. So the update is first sized, then those are allocated, and only
/// then is it written.
pub(crate) struct LogUpdate {
    commit: u64,
    /// The entries before the one for what the commit took, or `None` if the log starts afresh.
    earlier: Option<Vec<u8>>,
    taken: Vec<Run>,
    entries: Vec<u8>,
}

impl LogUpdate {
    /// Retires `freed`, and describes that and `taken`, which is already allocated.
    pub fn new(
        space: &mut FreeSpace,
        base: &Snapshot,
        taken: impl Iterator<Item = Extent>,
        freed: impl Iterator<Item = Extent>,
        must_restart: bool,
    ) -> Result<Self> {
        let commit = base.commit_number() + 1;
        let twice = |page| damaged_page(page, "it is in use twice");
        let taken = coalesce(taken.map(Extent::range)).map_err(twice)?;
        let mut freed = coalesce(freed.map(Extent::range)).map_err(twice)?;

        let mut earlier = base.record().body.log.tail.clone();
        put_varint(&mut earlier, REUSE);
        put_varint(&mut earlier, space.horizon);
        put_entry(&mut earlier, &[RETIRE, commit], &freed);

        let new_bytes = earlier.len() + taken.len() * TYPICAL_RUN_BYTES;
        let restarts = must_restart || new_bytes > TAIL_BYTES && space.is_log_bloated(new_bytes);
        if restarts {
            freed = coalesce(freed.into_iter().chain(space.log.chunks.drain(..).map(Extent::range))).map_err(twice)?;
            space.log = Position { origin: commit, ..Position::default() };
        }

        space.retire(commit, freed);
        let mut update = Self { commit, earlier: (!restarts).then_some(earlier), taken, entries: Vec::new() };
        update.describe(space);
        Ok(update)
    }

    fn describe(&mut self, space: &FreeSpace) {
        let Some(earlier) = &self.earlier else {
            debug_assert_eq!(space.log.origin, self.commit);
            self.entries = space.describe_all();
            return;
        };
        self.entries.clone_from(earlier);
        put_entry(&mut self.entries, &[TAKE], &self.taken);
    }

    /// The payload that a chunk needs, if the entries are too many for the record.
    pub fn chunk_bytes(&self) -> Option<usize> {
        (self.entries.len() > TAIL_BYTES).then(|| CHUNK_HEADER_BYTES + self.entries.len() + LOG_SLACK_BYTES)
    }

    /// What the entries take of the record.
    pub fn tail_bytes(&self) -> usize {
        if self.chunk_bytes().is_some() { 0 } else { self.entries.len() }
    }

    /// Finishes the update, given the chunk's extent and payload if it needs one, and the extent of the record's body.
    pub fn finish(mut self, space: &mut FreeSpace, chunk: Option<(Extent, &mut [u8])>, body: Option<Extent>) -> LogEnd {
        if chunk.is_some() || body.is_some() {
            self.taken.extend(chunk.iter().map(|(extent, _)| *extent).chain(body).map(Extent::range));
            self.taken.sort_unstable_by_key(|run| run.start);
            self.describe(space);
        }

        space.log.advance_over(&self.entries);
        if let Some((extent, payload)) = chunk {
            let mut bytes = space.log.chunks.last().map_or(0, |chunk| chunk.to_bits()).to_le_bytes().to_vec();
            put_counted(&mut bytes, &std::mem::take(&mut self.entries));
            payload[..bytes.len()].copy_from_slice(&bytes);
            space.log.chunks.push(extent);
        }

        space.log.tail_bytes = self.entries.len();
        LogEnd { origin: space.log.origin, last_chunk: space.log.chunks.last().copied(), tail: self.entries }
    }
}

/// The chunk before, and the entries.
fn decode_chunk(payload: &[u8]) -> Option<(Option<Extent>, &[u8])> {
    let mut fields = Decoder(payload);
    let previous = Some(fields.u64()?).filter(|bits| *bits != 0).map(Extent::from_bits);
    Some((previous, fields.counted()?))
}

/// Writes `lead`, and then the sorted runs as gaps and lengths.
fn put_entry(out: &mut Vec<u8>, lead: &[u64], runs: &[Run]) {
    lead.iter().for_each(|number| put_varint(out, *number));
    put_varint(out, runs.len() as u64);
    let mut end = 0;
    for run in runs {
        put_varint(out, run.start - end);
        put_varint(out, run.end - run.start);
        end = run.end;
    }
}

fn decode_runs(fields: &mut Decoder<'_>) -> Option<Vec<Run>> {
    let mut end = 0u64;
    let count = fields.varint()?;
    let next_run = |_| {
        let start = end.checked_add(fields.varint()?)?;
        end = start.checked_add(fields.varint()?)?;
        (start < end && end < PAGE_NUMBER_LIMIT).then_some(start..end)
    };
    (0..count).map(next_run).collect()
}
