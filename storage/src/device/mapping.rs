//! A device's bytes, seen in place.
//!
//! A mapping changes while it is borrowed, so Rust's rules rest on the pager's: pages that a snapshot can reach are
//! never written, and the file is never cut below a snapshot's page limit. Header words, which do change under readers,
//! are only loaded atomically. A program that overwrites the file keeps none of these rules. So the bytes are never
//! trusted for memory safety, and what was read counts only once the header has been found unchanged after it.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering, fence};

use memmap2::{MmapMut, MmapRaw};

/// Clones share the memory.
#[derive(Clone)]
pub(crate) struct Mapping(Arc<Region>);

struct Region {
    memory: ManuallyDrop<MmapRaw>,
    /// Present in the mapping of a file, which is in the process's registry.
    is_detached: Option<Arc<AtomicBool>>,
}

impl Mapping {
    /// Maps `size_bytes` of address space, which may reach past the end of the file.
    #[cfg(unix)]
    pub fn of_file(file: &std::fs::File, size_bytes: usize) -> std::io::Result<Self> {
        let mut registry = super::process::Registry::lock();
        super::handlers::watch_bus_errors(&registry);

        let memory = memmap2::MmapOptions::new().len(size_bytes).map_raw_read_only(file)?;
        let is_detached = Arc::new(AtomicBool::new(false));
        registry.mappings.push(MappedRange {
            start: memory.as_ptr() as usize,
            size_bytes,
            is_detached: is_detached.clone(),
        });
        Ok(Self(Arc::new(Region { memory: ManuallyDrop::new(memory), is_detached: Some(is_detached) })))
    }

    /// Whether it shows zeros in place of the file, because a page could not be read or the process has forked.
    #[inline]
    pub fn is_detached(&self) -> bool {
        self.0.is_detached.as_ref().is_some_and(|flag| flag.load(Ordering::SeqCst))
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.memory.len()
    }

    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    #[inline]
    pub fn bytes(&self, offset: usize, count: usize) -> &[u8] {
        assert!(offset <= self.len() && count <= self.len() - offset);
        // SAFETY: the range is inside the mapping, which `self` keeps alive, and by the rules above is not written.
        unsafe { std::slice::from_raw_parts(self.0.memory.as_ptr().add(offset), count) }
    }

    #[inline]
    pub fn word(&self, offset: usize) -> u64 {
        assert!(offset.is_multiple_of(8) && offset + 8 <= self.len());
        // SAFETY: the word is aligned and inside the mapping, and a relaxed load is allowed on read-only memory.
        let word = unsafe { AtomicU64::from_ptr(self.0.memory.as_mut_ptr().add(offset).cast()) };
        let word = word.load(Ordering::Relaxed);
        fence(Ordering::Acquire);
        u64::from_le(word)
    }

    #[inline]
    pub fn prefetch(&self, offset: usize) {
        let address = self.0.memory.as_ptr().wrapping_add(offset);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch cannot fault, whatever the address, and every x86-64 processor has it.
        unsafe {
            std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: a prefetch cannot fault, whatever the address, and touches no register.
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
        }
        let _ = address;
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // The registry stays locked until the memory is unmapped, so that a fork never leaves the child with the file.
        #[cfg(unix)]
        let _registry = self.is_detached.is_some().then(|| {
            let mut registry = super::process::Registry::lock();
            registry.mappings.retain(|range| !range.contains(self.memory.as_ptr() as usize));
            registry
        });

        // SAFETY: the region is being dropped, so its memory is not used again.
        unsafe { ManuallyDrop::drop(&mut self.memory) }
    }
}

/// The addresses of a file's mapping. It is in the registry only while they are mapped, and is used under its lock.
#[cfg(unix)]
pub(super) struct MappedRange {
    start: usize,
    size_bytes: usize,
    is_detached: Arc<AtomicBool>,
}

#[cfg(unix)]
impl MappedRange {
    pub fn contains(&self, address: usize) -> bool {
        (self.start..self.start + self.size_bytes).contains(&address)
    }

    /// Lets go of the file, and shows zeros in its place. Says whether the system allowed that.
    pub fn try_detach(&self) -> bool {
        self.is_detached.store(true, Ordering::SeqCst);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_FIXED;
        // SAFETY: the addresses are those of a live mapping of ours, and stay readable.
        unsafe { libc::mmap(self.start as *mut _, self.size_bytes, libc::PROT_READ, flags, -1, 0) != libc::MAP_FAILED }
    }

    /// For callers that can do nothing about a failure.
    pub fn detach(&self) {
        self.try_detach();
    }
}

/// Zeroed memory, with the only right to write to it.
pub(super) struct Buffer(Mapping);

impl Buffer {
    pub fn new(size_bytes: usize) -> std::io::Result<Self> {
        let memory = ManuallyDrop::new(MmapMut::map_anon(size_bytes)?.into());
        Ok(Self(Mapping(Arc::new(Region { memory, is_detached: None }))))
    }

    pub fn mapping(&self) -> &Mapping {
        &self.0
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        assert!(offset <= self.0.len() && bytes.len() <= self.0.len() - offset);
        // SAFETY: the range is inside writable memory, `&mut self` excludes other writers, and by the rules above
        // nobody is reading it, so it is not `bytes` either.
        unsafe { std::ptr::copy_nonoverlapping(bytes.as_ptr(), self.0.0.memory.as_mut_ptr().add(offset), bytes.len()) }
    }
}
