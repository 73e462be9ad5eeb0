//! Runs of pages, and the trailer that vouches for them.
//!
//! An extent ends with the number of the commit that wrote it and a CRC-32. The CRC starts from the extent's own
//! address, so good bytes in the wrong place fail it too.

use std::fmt::Display;
use std::ops::Range;

use bvdb_types::{Error, Result, bail, error};

pub const PAGE_SIZE: usize = 4096;
/// What an extent gives up for its trailer.
pub const EXTENT_OVERHEAD_BYTES: usize = 8;

const PAGE_BITS: u32 = 40;
/// No page has this number or a greater one.
pub(crate) const PAGE_NUMBER_LIMIT: u64 = 1 << PAGE_BITS;
const MAX_PAGES: usize = 1 << (64 - PAGE_BITS);

/// A run of adjacent pages that is written, checksummed and freed as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Extent(u64);

impl Extent {
    pub(crate) fn new(first_page: u64, pages: usize) -> Self {
        Self((pages as u64 - 1) << PAGE_BITS | first_page)
    }

    /// The page count less one in the high 24 bits, the first page in the low 40, so that single pages are small
    /// numbers. Never 0.
    #[inline]
    pub fn to_bits(self) -> u64 {
        self.0
    }

    /// Any bits are safe: reading an extent that is not there is a corruption error.
    #[inline]
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    #[inline]
    pub fn first_page(self) -> u64 {
        self.0 & (PAGE_NUMBER_LIMIT - 1)
    }

    #[inline]
    pub fn pages(self) -> usize {
        (self.0 >> PAGE_BITS) as usize + 1
    }

    /// The fewest pages that hold so much payload.
    #[inline]
    pub fn pages_for(payload_bytes: usize) -> usize {
        payload_bytes.saturating_add(EXTENT_OVERHEAD_BYTES).div_ceil(PAGE_SIZE)
    }

    #[inline]
    pub fn payload_bytes(self) -> usize {
        self.size_bytes() - EXTENT_OVERHEAD_BYTES
    }

    #[inline]
    pub(crate) fn size_bytes(self) -> usize {
        self.pages().saturating_mul(PAGE_SIZE)
    }

    #[inline]
    pub(crate) fn range(self) -> Range<u64> {
        self.first_page()..self.first_page() + self.pages() as u64
    }

    #[inline]
    pub(crate) fn offset(self) -> u64 {
        offset_of(self.first_page())
    }

    pub(crate) fn check_size(pages: usize) -> Result<()> {
        if pages > MAX_PAGES {
            bail!(LimitExceeded, "a value of {pages} pages is larger than the limit of {MAX_PAGES}");
        }
        Ok(())
    }

    /// Fills in the trailer of `image`, the extent's bytes, and returns the checksum.
    pub(crate) fn stamp(self, image: &mut [u8], commit: u64) -> u32 {
        let (covered, stored) = image.split_at_mut(image.len() - 4);
        covered[self.payload_bytes()..].copy_from_slice(&stamp_of(commit).to_le_bytes());
        let checksum = self.checksum(covered);
        stored.copy_from_slice(&checksum.to_le_bytes());
        checksum
    }

    /// Checks that `image` is this extent as `commit` or an earlier one wrote it, and returns the checksum.
    pub(crate) fn verify(self, image: &[u8], commit: u64) -> Result<u32> {
        let word = |at: usize| u32::from_le_bytes([image[at], image[at + 1], image[at + 2], image[at + 3]]);
        let checksum = word(image.len() - 4);
        if self.checksum(&image[..image.len() - 4]) != checksum {
            return Err(self.damaged("its checksum does not match"));
        }
        if word(self.payload_bytes()) > stamp_of(commit) {
            return Err(self.damaged("a later commit has overwritten it"));
        }
        Ok(checksum)
    }

    fn checksum(self, covered: &[u8]) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&self.0.to_le_bytes());
        hasher.update(covered);
        hasher.finalize()
    }

    /// The corruption error that names this extent.
    #[cold]
    pub fn damaged(self, fault: impl Display) -> Error {
        match self.pages() {
            1 => damaged_page(self.first_page(), fault),
            pages => damaged_page(self.first_page(), format_args!("{fault} (it is the first of {pages})")),
        }
    }
}

#[cold]
pub(crate) fn damaged_page(page: u64, fault: impl Display) -> Error {
    error!(Corrupt, "the database file is corrupt at page {page}: {fault}")
}

#[inline]
pub(crate) fn offset_of(page: u64) -> u64 {
    page * PAGE_SIZE as u64
}

fn stamp_of(commit: u64) -> u32 {
    u32::try_from(commit).unwrap_or(u32::MAX)
}
