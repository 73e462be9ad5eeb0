//! A device's bytes, seen in place.
//!
//! A mapping changes while it is borrowed, so Rust's rules rest on the pager's: pages that a snapshot can reach are
//! never written, and the file is never cut below a snapshot's page limit. Header words, which do change under readers,
//! are only loaded atomically.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering, fence};

use memmap2::{MmapMut, MmapRaw};

/// Clones share the memory.
#[derive(Clone)]
pub(crate) struct Mapping(Arc<MmapRaw>);

impl Mapping {
    /// Maps `size_bytes` of address space, which may reach past the end of the file.
    #[cfg(unix)]
    pub fn of_file(file: &std::fs::File, size_bytes: usize) -> std::io::Result<Self> {
        Ok(Self(Arc::new(memmap2::MmapOptions::new().len(size_bytes).map_raw_read_only(file)?)))
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    #[inline]
    pub fn bytes(&self, offset: usize, count: usize) -> &[u8] {
        assert!(offset <= self.len() && count <= self.len() - offset);
        // SAFETY: the range is inside the mapping, which `self` keeps alive, and by the rules above is not written.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().add(offset), count) }
    }

    #[inline]
    pub fn word(&self, offset: usize) -> u64 {
        assert!(offset.is_multiple_of(8) && offset + 8 <= self.len());
        // SAFETY: the word is aligned and inside the mapping, and a relaxed load is allowed on read-only memory.
        let word = unsafe { AtomicU64::from_ptr(self.0.as_mut_ptr().add(offset).cast()) }.load(Ordering::Relaxed);
        fence(Ordering::Acquire);
        u64::from_le(word)
    }

    #[inline]
    pub fn prefetch(&self, offset: usize) {
        let address = self.0.as_ptr().wrapping_add(offset);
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

/// Zeroed memory, with the only right to write to it.
pub(super) struct Buffer(Mapping);

impl Buffer {
    pub fn new(size_bytes: usize) -> std::io::Result<Self> {
        Ok(Self(Mapping(Arc::new(MmapMut::map_anon(size_bytes)?.into()))))
    }

    pub fn mapping(&self) -> &Mapping {
        &self.0
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        assert!(offset <= self.0.len() && bytes.len() <= self.0.len() - offset);
        // SAFETY: the range is inside writable memory, `&mut self` excludes other writers, and by the rules above
        // nobody is reading it, so it is not `bytes` either.
        unsafe { std::ptr::copy_nonoverlapping(bytes.as_ptr(), self.0.0.as_mut_ptr().add(offset), bytes.len()) }
    }
}
