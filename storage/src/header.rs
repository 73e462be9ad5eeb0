//! The three pages at the start of the file.
//!
//! Pages 0 and 1 each hold the file's identity, a [`Seal`] and a slot. Commits take the two slots in turn. After its
//! sync, a commit is *sealed* in the other page, the one that the next commit will overwrite anyway. So the newest
//! durable record is never rewritten, and each sync has only one header page to save.
//!
//! Page 2 holds only a slot, the *anchor*: the last durable record, kept safe while commits skip their syncs.

use std::ops::RangeInclusive;

use bvdb_types::{Result, bail};

use crate::PAGE_SIZE;
use crate::device::{Device, Mapping};
use crate::extent::{damaged_page, offset_of};
use crate::record::{Record, Slot};

pub(crate) const HEADER_PAGES: u64 = 3;
pub(crate) const ANCHOR_PAGE: u64 = 2;
pub(crate) const SLOT_OFFSET: usize = 32;
const SEAL_OFFSET: usize = 16;
const MAGIC: [u8; 8] = *b"bvdb\r\n\x1a\0";
const FORMAT_VERSION: u32 = 2;
const READABLE_VERSIONS: RangeInclusive<u32> = 1..=FORMAT_VERSION;

/// Says that a commit is finished, and may be read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Seal {
    pub number: u64,
    /// A sync came before the seal, so any fault in the commit is damage and not a crash.
    pub is_durable: bool,
}

impl Seal {
    fn words(self) -> [u64; 2] {
        let word = self.number << 1 | u64::from(self.is_durable);
        [word, !word]
    }

    fn decode([word, complement]: [u64; 2]) -> Option<Self> {
        (word == !complement).then_some(Self { number: word >> 1, is_durable: word & 1 == 1 })
    }

    pub fn write(self, device: &dyn Device) -> std::io::Result<()> {
        let bytes = self.words().map(u64::to_le_bytes);
        device.write_at(offset_of(slot_page(self.number + 1)) + SEAL_OFFSET as u64, bytes.as_flattened())
    }
}

/// The words of pages 0 and 1 that every commit changes: the seal's two, and the start of the slot.
#[derive(Clone, Copy, Default)]
pub(crate) struct Marks([[u64; 3]; 2]);

/// Each statement compares marks, and the derived comparison is a call of `memcmp`.
impl PartialEq for Marks {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        let pairs = self.0.as_flattened().iter().zip(other.0.as_flattened());
        pairs.fold(0, |differing, (a, b)| differing | (a ^ b)) == 0
    }
}

impl Marks {
    /// A mapping is for a file that has had a commit. An emptier one would be read past its end.
    #[inline]
    pub fn read(device: &dyn Device, mapping: Option<&Mapping>) -> std::io::Result<Self> {
        if let Some(mapping) = mapping {
            return Ok(Self::from_mapping(mapping));
        }
        let mut bytes = [0; PAGE_SIZE + SLOT_OFFSET + 8];
        device.read_at(0, &mut bytes)?;
        Ok(Self::from_bytes(&bytes))
    }

    #[inline]
    pub fn from_mapping(mapping: &Mapping) -> Self {
        Self::from_words(|offset| mapping.word(offset))
    }

    #[inline(always)]
    fn from_words(word: impl Fn(usize) -> u64) -> Self {
        let page = |start| [word(start + SEAL_OFFSET), word(start + SEAL_OFFSET + 8), word(start + SLOT_OFFSET)];
        Self([page(0), page(PAGE_SIZE)])
    }

    fn from_bytes(bytes: &[u8]) -> Self {
        Self::from_words(|offset| u64::from_le_bytes(std::array::from_fn(|index| bytes[offset + index])))
    }

    /// Whether the head is still `commit`, as it was at `earlier`. The next commit's slot may have been written.
    #[inline]
    pub fn has_head_of(&self, earlier: &Self, commit: u64) -> bool {
        let page = slot_page(commit) as usize;
        self.0[page] == earlier.0[page] && self.seal_words(1 - page) == earlier.seal_words(1 - page)
    }

    /// Whether the record is in its slot.
    #[inline]
    pub fn holds(&self, record: &Record) -> bool {
        self.0[slot_page(record.summary.number) as usize][2] == record.mark
    }

    /// A seal that is half written counts by its first word: until that changes, its commit is not acknowledged.
    #[inline]
    pub fn has_no_seal_after(&self, commit: u64) -> bool {
        self.0.iter().all(|[seal, ..]| seal >> 1 <= commit)
    }

    #[inline]
    fn seal_words(&self, page: usize) -> [u64; 2] {
        [self.0[page][0], self.0[page][1]]
    }

    pub fn seal(&self, page: u64) -> Option<Seal> {
        Seal::decode(self.seal_words(page as usize))
    }

    pub fn has_broken_seal(&self) -> bool {
        (0..2).any(|page| self.seal(page).is_none() && self.seal_words(page as usize) != [0; 2])
    }
}

/// A copy of the header pages, with zeros for what the file lacks.
#[derive(PartialEq)]
pub(crate) struct Header {
    bytes: Vec<u8>,
    found_bytes: usize,
}

impl Header {
    pub fn read(device: &dyn Device) -> Result<Self> {
        let mut bytes = vec![0; HEADER_PAGES as usize * PAGE_SIZE];
        let found_bytes = device.read_at(0, &mut bytes)?;
        Ok(Self { bytes, found_bytes })
    }

    /// Whether the file is empty, or is what a crash can leave of [`initialize`].
    pub fn is_new(&self) -> bool {
        let matches_or_zero = |image: Vec<u8>| {
            self.found_bytes == image.len()
                && self.bytes.iter().zip(image).all(|(found, byte)| [0, byte].contains(found))
        };
        self.found_bytes == 0
            || self.found_bytes < PAGE_SIZE && READABLE_VERSIONS.map(initial_image).any(matches_or_zero)
    }

    pub fn check_identity(&self) -> Result<()> {
        let has_identity = |page| READABLE_VERSIONS.map(identity).any(|known| self.page(page).starts_with(&known));
        let is_cut_from =
            |known: Vec<u8>| self.found_bytes < known.len() && known.starts_with(&self.bytes[..self.found_bytes]);
        if READABLE_VERSIONS.map(identity).any(is_cut_from) {
            return Err(damaged_page(0, "the file has been cut short"));
        }
        if !self.bytes.starts_with(&MAGIC) && !has_identity(1) {
            bail!(NotADatabase, "the file is not a bvdb database");
        }

        let version = u32::from_le_bytes(std::array::from_fn(|index| self.bytes[MAGIC.len() + index]));
        if self.bytes.starts_with(&MAGIC) && version > FORMAT_VERSION {
            bail!(
                NotADatabase,
                "the file has format version {version}, and this release reads up to {FORMAT_VERSION}: a newer bvdb \
                 wrote it, or it is corrupt at page 0"
            );
        }
        if !has_identity(0) {
            return Err(damaged_page(0, "the file's identity is damaged"));
        }
        Ok(())
    }

    pub fn marks(&self) -> Marks {
        Marks::from_bytes(&self.bytes)
    }

    pub fn slot(&self, page: u64) -> Option<Slot<'_>> {
        let slot = Slot::decode(&self.page(page)[SLOT_OFFSET..])?;
        (page == ANCHOR_PAGE || page == slot_page(slot.summary.number)).then_some(slot)
    }

    fn page(&self, page: u64) -> &[u8] {
        &self.bytes[page as usize * PAGE_SIZE..][..PAGE_SIZE]
    }
}

/// The page whose slot a commit takes.
pub(crate) fn slot_page(commit: u64) -> u64 {
    commit % 2
}

/// Makes a new file a database at commit 0. The write is smaller than a sector.
pub(crate) fn initialize(device: &dyn Device) -> std::io::Result<()> {
    device.write_at(0, &initial_image(FORMAT_VERSION))
}

/// Makes earlier releases refuse the file. One byte changes in each page, so a crash cannot tear it.
pub(crate) fn raise_version(device: &dyn Device) -> std::io::Result<()> {
    (0..2).try_for_each(|page| device.write_at(offset_of(page), &identity(FORMAT_VERSION)))
}

/// Returns the slot's mark.
pub(crate) fn write_slot(device: &dyn Device, page: u64, record: &Record) -> std::io::Result<u64> {
    // Page 1 gets its identity with its first record.
    let is_first = record.summary.number == 1 && page == 1;
    let version = if record.is_version_1() { 1 } else { FORMAT_VERSION };
    let mut bytes = if is_first { unsealed_start(version) } else { Vec::with_capacity(PAGE_SIZE) };
    let offset = offset_of(page) + (SLOT_OFFSET - bytes.len()) as u64;

    let mark = record.encode_slot(&mut bytes);
    device.write_at(offset, &bytes)?;
    Ok(mark)
}

pub(crate) fn erase_slot(device: &dyn Device, page: u64) -> std::io::Result<()> {
    device.write_at(offset_of(page) + SLOT_OFFSET as u64, &[0; 16])
}

pub(crate) fn erase_seal(device: &dyn Device, page: u64) -> std::io::Result<()> {
    device.write_at(offset_of(page) + SEAL_OFFSET as u64, &[0; SLOT_OFFSET - SEAL_OFFSET])
}

fn identity(version: u32) -> Vec<u8> {
    [&MAGIC[..], &version.to_le_bytes(), &(PAGE_SIZE as u32).to_le_bytes()].concat()
}

fn unsealed_start(version: u32) -> Vec<u8> {
    let mut bytes = identity(version);
    bytes.resize(SLOT_OFFSET, 0);
    bytes
}

fn initial_image(version: u32) -> Vec<u8> {
    let mut bytes = unsealed_start(version);
    Record::default().encode_slot(&mut bytes);
    bytes
}
