//! Reading extents, each verified before its first use.
//!
//! A [`View`] remembers what it has verified: a bit per page over a mapping, or else a cache of payloads. That memory
//! stays true while all writes are this pager's own, since it is told of them. A commit from elsewhere may have put new
//! contents on any free page, so it gets a new view.

use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use bvdb_types::Result;

use crate::cache::Cache;
use crate::device::{Device, Mapping};
use crate::extent::offset_of;
use crate::header::HEADER_PAGES;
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
    Mapped { mapping: Mapping, verified: Box<[AtomicU64]> },
    Cached(Mutex<Cache>),
}

impl Method {
    fn new(mapping: Option<Mapping>, known: &[AtomicU64]) -> Self {
        let Some(mapping) = mapping else { return Self::Cached(Mutex::default()) };
        let word = |index: usize| AtomicU64::new(known.get(index).map_or(0, |word| word.load(Relaxed)));
        Self::Mapped { verified: (0..mapping.len().div_ceil(64 * PAGE_SIZE)).map(word).collect(), mapping }
    }
}

impl View {
    /// A view that has verified nothing. It falls back to plain reads if the device cannot be mapped.
    pub fn new(device: Arc<dyn Device>, page_limit: u64, use_mmap: bool) -> Arc<Self> {
        let mapping = use_mmap.then(|| device.map(offset_of(page_limit))).flatten();
        Arc::new(Self { device, method: Method::new(mapping, &[]) })
    }

    pub fn mapping(&self) -> Option<&Mapping> {
        match &self.method {
            Method::Mapped { mapping, .. } => Some(mapping),
            Method::Cached(_) => None,
        }
    }

    /// Reads as of `commit`. The device and this view must both reach to `page_limit`.
    #[inline]
    pub fn read(&self, extent: Extent, page_limit: u64, commit: u64) -> Result<Payload<'_>> {
        check_place(extent, page_limit)?;
        match &self.method {
            Method::Mapped { mapping, verified } => {
                let image = mapping.bytes(extent.offset() as usize, extent.size_bytes());
                let (word, bit) = bit_of(verified, extent);
                if word.load(Relaxed) & bit == 0 {
                    extent.verify(image, commit)?;
                    word.fetch_or(bit, Relaxed);
                }
                Ok(Payload::Borrowed(&image[..extent.payload_bytes()]))
            }
            Method::Cached(cache) => self.read_through(cache, extent, commit).map(Payload::Shared),
        }
    }

    fn read_through(&self, cache: &Mutex<Cache>, extent: Extent, commit: u64) -> Result<Arc<[u8]>> {
        if let Some(payload) = lock(cache).get(extent) {
            return Ok(payload);
        }
        let (image, _) = read_image(&*self.device, extent, commit)?;
        let payload = Arc::<[u8]>::from(&image[..extent.payload_bytes()]);
        lock(cache).insert(extent, payload.clone());
        Ok(payload)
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
                view = Arc::new(Self { device: self.device.clone(), method: Method::new(current, verified) });
            }
        }
        for extent in extents {
            match &view.method {
                Method::Mapped { verified, .. } => {
                    let (word, bit) = bit_of(verified, extent);
                    if word.load(Relaxed) & bit == 0 {
                        word.fetch_or(bit, Relaxed);
                    }
                }
                Method::Cached(cache) => lock(cache).remove(extent),
            }
        }
        view
    }

    pub fn forget(&self) {
        match &self.method {
            Method::Mapped { verified, .. } => verified.iter().for_each(|word| word.store(0, Relaxed)),
            Method::Cached(cache) => *lock(cache) = Cache::default(),
        }
    }
}

#[inline]
fn bit_of(verified: &[AtomicU64], extent: Extent) -> (&AtomicU64, u64) {
    (&verified[(extent.first_page() / 64) as usize], 1 << (extent.first_page() % 64))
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
