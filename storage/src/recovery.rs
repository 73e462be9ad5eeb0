//! Finding the newest whole commit, after a crash or beside a running writer.
//!
//! A commit with a durable seal is taken on trust, and nothing older is ever taken in its place. A newer one may have
//! been cut short, so it must prove itself: each extent in its manifest has to carry the checksum listed there. That
//! costs as much as the commit did, whatever the size of the file.

use std::cmp::Reverse;
use std::time::UNIX_EPOCH;

use bvdb_types::{ErrorKind, Result};

use crate::PAGE_SIZE;
use crate::device::{Device, Lock};
use crate::extent::{damaged_page, offset_of};
use crate::header::{self, ANCHOR_PAGE, HEADER_PAGES, Header, Marks, Seal, slot_page};
use crate::record::{Body, Record, Slot, Written};
use crate::view::{check_place, read_image};

/// How often the header may be caught in the middle of a change before a fault in it is believed.
const MAX_ATTEMPTS: usize = 100;

/// The newest whole commit.
#[derive(Default)]
pub(crate) struct Head {
    pub record: Record,
    pub marks: Marks,
    pub state: HeadState,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum HeadState {
    /// Durable, sealed, and with nothing after it.
    #[default]
    Settled,
    /// Sealed by a writer that skips its syncs.
    Unsynced,
    /// A commit is under way, or was when its writer stopped.
    Interrupted,
}

/// The caller has pinned a commit no newer than the head, or is the writer.
pub(crate) fn find_head(device: &dyn Device) -> Result<Head> {
    let mut header = Header::read(device)?;
    for _ in 0..MAX_ATTEMPTS {
        let outcome = choose(device, &header);
        let is_sealed =
            |head: &Head| !head.marks.has_broken_seal() && head.record.summary.number >= newest(&head.marks);
        if outcome.as_ref().is_ok_and(is_sealed) {
            return outcome;
        }

        // What looks like damage may be a writer at work. It is believed if it stays the same.
        let again = Header::read(device)?;
        if again == header {
            return outcome;
        }
        header = again;
    }
    choose(device, &header)
}

fn seals(marks: &Marks) -> impl Iterator<Item = Seal> {
    (0..2).filter_map(|page| marks.seal(page))
}

fn newest(marks: &Marks) -> u64 {
    seals(marks).map(|seal| seal.number).max().unwrap_or(0)
}

fn choose(device: &dyn Device, header: &Header) -> Result<Head> {
    if header.is_new() {
        return Ok(Head::default());
    }
    header.check_identity()?;

    let marks = header.marks();
    let sealed = newest(&marks);
    let durable = seals(&marks).filter(|seal| seal.is_durable).map(|seal| seal.number).max().unwrap_or(0);

    // Falling back to a commit before a durable one would lose what has been acknowledged.
    let mut slots: Vec<_> = (0..HEADER_PAGES).filter_map(|page| Some((page, header.slot(page)?))).collect();
    slots.retain(|(_, slot)| slot.summary.number >= durable);
    slots.sort_by_key(|(_, slot)| Reverse(slot.summary.number));

    let mut first_fault = None;
    for (rank, (page, slot)) in slots.into_iter().enumerate() {
        let number = slot.summary.number;
        if number > sealed && is_committing(device)? {
            // Its writer is still waiting for the sync, which may fail.
            continue;
        }

        let is_trusted = number == durable || page == ANCHOR_PAGE;
        let is_newest_and_sealed = rank == 0 && number == sealed && page != ANCHOR_PAGE;
        let state = if !is_newest_and_sealed {
            HeadState::Interrupted
        } else if number == durable {
            HeadState::Settled
        } else {
            HeadState::Unsynced
        };

        match load(device, page, slot, is_trusted) {
            Ok(record) => return Ok(Head { record, marks, state }),
            Err(error) if error.kind() == ErrorKind::Corrupt && !is_trusted => {
                first_fault = first_fault.or(Some(error))
            }
            Err(error) => return Err(error),
        }
    }
    Err(first_fault.unwrap_or_else(|| damaged_page(slot_page(durable), "the last commit's record is damaged or gone")))
}

fn is_committing(device: &dyn Device) -> std::io::Result<bool> {
    device.locks().map_or(Ok(false), |locks| locks.is_held_elsewhere(Lock::Committing))
}

fn load(device: &dyn Device, page: u64, slot: Slot<'_>, is_trusted: bool) -> Result<Record> {
    let summary = slot.summary;
    // This check is what keeps a mapping from being read past the end of the file.
    let size_bytes = device.size_bytes()?;
    if summary.number > 0 && size_bytes < offset_of(summary.page_limit.max(HEADER_PAGES)) {
        let fault = format_args!("the file has been cut short, and should have {} pages", summary.page_limit);
        return Err(damaged_page(size_bytes / PAGE_SIZE as u64, fault));
    }

    let mut record = Record { summary, mark: if summary.number > 0 { slot.mark } else { 0 }, ..Record::default() };
    if record.is_version_1() {
        let modified = device.metadata().and_then(|metadata| metadata.modified().ok()?.duration_since(UNIX_EPOCH).ok());
        record.modified_nanos = modified.map_or(0, |since| since.as_nanos() as u64);
    }

    let body = match summary.overflow {
        Some(written) => Body::decode(&read_written(device, &record, written)?),
        None => Body::decode(slot.inline_body),
    };
    let body = body.filter(|_| summary.number > 0 || summary.page_limit == 0);
    record.body = body.ok_or_else(|| damaged_page(page, "its commit record is malformed"))?;

    if !is_trusted {
        record.body.manifest.iter().try_for_each(|written| read_written(device, &record, *written).map(drop))?;
    }
    Ok(record)
}

fn read_written(device: &dyn Device, record: &Record, Written { extent, checksum }: Written) -> Result<Vec<u8>> {
    check_place(extent, record.summary.page_limit)?;
    match read_image(device, extent, record.summary.number)? {
        (image, found) if found == checksum => Ok(image),
        _ => Err(extent.damaged("it holds what was there before the last commit")),
    }
}

/// Prepares to make `record` the settled head: after this, a sync and a durable seal finish the job.
///
/// Its pages are written again, since a system whose sync has failed may still show pages that it will never save.
/// Later commits that did not prove whole are erased, lest new writes happen to complete them.
pub(crate) fn reinstate(device: &dyn Device, record: &Record) -> Result<()> {
    let number = record.summary.number;
    for written in record.body.manifest.iter().chain(&record.summary.overflow) {
        device.write_at(written.extent.offset(), &read_written(device, record, *written)?)?;
    }

    let header = Header::read(device)?;
    for page in 0..2 {
        if header.marks().seal(page).is_some_and(|seal| seal.number > number) {
            header::erase_seal(device, page)?;
        }
    }

    header::write_slot(device, slot_page(number), record)?;
    let other = slot_page(number + 1);
    if header.slot(other).is_some_and(|slot| slot.summary.number > number) {
        header::erase_slot(device, other)?;
    }
    Ok(())
}
