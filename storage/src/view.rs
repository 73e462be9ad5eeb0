//! Reading extents, each verified before its first use.
//!
//! A [`View`] remembers what it has verified: a bit per page over a mapping, or else a cache of payloads. That memory
//! stays true while all writes are this pager's own, since it is told of them. A commit from elsewhere may have put new
//! contents on any free page, so it gets a new view.

use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use bvdb_types::Result;

use crate::cache::Cache;
use crate::device::{Device, Mapping};
use crate::extent::offset_of;
use crate::header::HEADER_PAGES;
use crate::verified::{VerifiedAnew, VerifiedOnce};
use crate::{Extent, PAGE_SIZE, lock};

/// The payload of an extent: `pages * PAGE_SIZE - EXTENT_OVERHEAD_BYTES` bytes, checksum verified.
#[derive(Clone)]
pub enum Payload<'a> {
    Borrowed(&'a [u8]),
    Shared(Arc<[u8]>),
}

impl Deref for Payload<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }
}

/// One state of the file, committed or not.
pub trait PageSource: Sync {
    fn read(&self, extent: Extent) -> Result<Payload<'_>>;
    /// The length of the file in pages, as this source sees it.
    fn page_limit(&self) -> u64;
    /// Hints to the processor that `extent` is about to be read. Never fails.
    fn prefetch(&self, extent: Extent);
}

pub(crate) struct View {
    device: Arc<dyn Device>,
    method: Method,
}

enum Method {
    Mapped { mapping: Mapping, verified: VerifiedOnce },
    Cached { cache: Mutex<Cache>, reads: ReadCounts },
}

/// How many reads have reached the device, and how many of them are known to have found the right file there.
#[derive(Default)]
struct ReadCounts {
    made: AtomicU64,
    confirmed: AtomicU64,
}

impl Method {
    fn new(mapping: Option<Mapping>, known: Option<&VerifiedOnce>) -> Self {
        match mapping {
            Some(mapping) => {
                Self::Mapped { verified: VerifiedOnce::new(mapping.len().div_ceil(PAGE_SIZE), known), mapping }
            }
            None => Self::Cached { cache: Mutex::default(), reads: ReadCounts::default() },
        }
    }
}

impl View {
    /// A view that has verified nothing. It falls back to plain reads if the device cannot be mapped.
    pub fn new(device: Arc<dyn Device>, page_limit: u64, use_mmap: bool) -> Arc<Self> {
        let mapping = use_mmap.then(|| device.map(offset_of(page_limit))).flatten();
        Arc::new(Self { device, method: Method::new(mapping, None) })
    }

    #[inline]
    pub fn mapping(&self) -> Option<&Mapping> {
        match &self.method {
            Method::Mapped { mapping, .. } => Some(mapping),
            Method::Cached { .. } => None,
        }
    }

    /// Reads as of `commit`. The device and this view must both reach to `page_limit`.
    #[inline]
    pub fn read(&self, extent: Extent, page_limit: u64, commit: u64) -> Result<Payload<'_>> {
        check_place(extent, page_limit)?;
        match &self.method {
            Method::Mapped { mapping, verified } => {
                let image = mapping.bytes(extent.offset() as usize, extent.size_bytes());
                if !verified.contains(extent) {
                    extent.verify(image, commit)?;
                    verified.insert(extent);
                }
                Ok(Payload::Borrowed(&image[..extent.payload_bytes()]))
            }
            Method::Cached { cache, reads } => self.read_through(cache, reads, extent, commit).map(Payload::Shared),
        }
    }

    /// As [`Self::read`], but of a mapping it trusts only what is in `verified`. A cache holds copies, which stay good.
    #[inline]
    pub fn read_anew(
        &self,
        extent: Extent,
        page_limit: u64,
        commit: u64,
        verified: &VerifiedAnew,
    ) -> Result<Payload<'_>> {
        let Some(mapping) = self.mapping() else { return self.read(extent, page_limit, commit) };
        check_place(extent, page_limit)?;
        let image = mapping.bytes(extent.offset() as usize, extent.size_bytes());
        if !verified.contains(extent) {
            extent.verify(image, commit)?;
            verified.insert(extent);
        }
        Ok(Payload::Borrowed(&image[..extent.payload_bytes()]))
    }

    /// Fills `image` with the payload of an extent that has been read before. It is the copy that is verified.
    pub fn copy(&self, extent: Extent, page_limit: u64, commit: u64, image: &mut [u8]) -> Result<()> {
        match self.mapping() {
            Some(mapping) => {
                image.copy_from_slice(mapping.bytes(extent.offset() as usize, extent.size_bytes()));
                extent.verify(image, commit)?;
            }
            None => image[..extent.payload_bytes()].copy_from_slice(&self.read(extent, page_limit, commit)?),
        }
        Ok(())
    }

    fn read_through(&self, cache: &Mutex<Cache>, reads: &ReadCounts, extent: Extent, commit: u64) -> Result<Arc<[u8]>> {
        if let Some(payload) = lock(cache).get(extent) {
            return Ok(payload);
        }

        let outcome = read_image(&*self.device, extent, commit);
        reads.made.fetch_add(1, SeqCst);
        let payload = Arc::<[u8]>::from(&outcome?.0[..extent.payload_bytes()]);
        lock(cache).insert(extent, payload.clone());
        Ok(payload)
    }

    /// Runs `check`, which looks whether the file is still the same, unless it has not been read since one passed.
    #[inline]
    pub fn confirm(&self, check: impl FnOnce() -> Result<()>) -> Result<()> {
        let Method::Cached { reads, .. } = &self.method else { return check() };
        let made = reads.made.load(SeqCst);
        if reads.confirmed.load(SeqCst) < made {
            check()?;
            reads.confirmed.fetch_max(made, SeqCst);
        }
        Ok(())
    }

    #[inline]
    pub fn prefetch(&self, extent: Extent) {
        if let Method::Mapped { mapping, .. } = &self.method {
            // A search reads a node's columns one after another, and would wait for memory at each.
            const CACHE_LINE_BYTES: usize = 64;
            (0..PAGE_SIZE).step_by(CACHE_LINE_BYTES).for_each(|at| mapping.prefetch(extent.offset() as usize + at));
        }
    }

    /// This view or its successor, after the pager has written `extents`, all of them below `page_limit`.
    pub fn after_writing(self: &Arc<Self>, extents: impl Iterator<Item = Extent>, page_limit: u64) -> Arc<Self> {
        let mut view = self.clone();
        if let Method::Mapped { mapping, verified } = &self.method {
            let current = self.device.map(offset_of(page_limit));
            if !current.as_ref().is_some_and(|current| current.is_same(mapping)) {
                view = Arc::new(Self { device: self.device.clone(), method: Method::new(current, Some(verified)) });
            }
        }
        for extent in extents {
            match &view.method {
                Method::Mapped { verified, .. } if verified.contains(extent) => {}
                Method::Mapped { verified, .. } => verified.insert(extent),
                Method::Cached { cache, .. } => lock(cache).remove(extent),
            }
        }
        view
    }

    pub fn forget(&self) {
        match &self.method {
            Method::Mapped { verified, .. } => verified.clear(),
            Method::Cached { cache, .. } => *lock(cache) = Cache::default(),
        }
    }
}

#[inline]
pub(crate) fn check_place(extent: Extent, page_limit: u64) -> Result<()> {
    if extent.first_page() < HEADER_PAGES || extent.range().end > page_limit {
        return Err(extent.damaged("another page points to it, but it is outside the data"));
    }
    Ok(())
}

/// All the bytes of an extent, verified, and their checksum.
pub(crate) fn read_image(device: &dyn Device, extent: Extent, commit: u64) -> Result<(Vec<u8>, u32)> {
    let mut image = vec![0; extent.size_bytes()];
    if device.read_at(extent.offset(), &mut image)? < image.len() {
        return Err(extent.damaged("the file has been cut short"));
    }
    let checksum = extent.verify(&image, commit)?;
    Ok((image, checksum))
}
