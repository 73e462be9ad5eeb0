//! The system calls of Linux and macOS. Locks are open-file-description locks.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

use libc::{F_OFD_GETLK, F_OFD_SETLK, c_int, c_short};

use super::Mapping;

const SHARED: c_short = libc::F_RDLCK as _;
const EXCLUSIVE: c_short = libc::F_WRLCK as _;
const UNLOCKED: c_short = libc::F_UNLCK as _;

pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

pub fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Since it does not wait, it takes no error away from the next sync.
#[cfg(target_os = "linux")]
pub fn start_saving(file: &File) {
    // SAFETY: the descriptor is open, and the call takes no pointer.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

/// Makes the names in a directory survive a power cut.
pub fn sync_directory(path: &Path) -> io::Result<()> {
    match File::open(path).and_then(|directory| directory.sync_all()) {
        // Some file systems cannot sync a directory, and some directories cannot be opened.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
        outcome => outcome,
    }
}

pub fn map(file: &File, size_bytes: usize) -> Option<Mapping> {
    Mapping::of_file(file, size_bytes).ok()
}

pub fn try_lock(file: &File, bytes: Range<u64>) -> io::Result<bool> {
    match control(file, F_OFD_SETLK, EXCLUSIVE, bytes) {
        Ok(_) => Ok(true),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => Ok(false),
        Err(error) => Err(error),
    }
}

pub fn unlock(file: &File, bytes: Range<u64>) {
    // Should this fail, the lock still ends when the file is closed.
    let _ = control(file, F_OFD_SETLK, UNLOCKED, bytes);
}

pub fn is_locked(file: &File, bytes: Range<u64>) -> io::Result<bool> {
    Ok(control(file, F_OFD_GETLK, EXCLUSIVE, bytes)?.l_type != UNLOCKED)
}

/// The two ranges end at the same byte.
pub fn move_shared_lock(file: &File, old: Option<Range<u64>>, new: Option<Range<u64>>) -> io::Result<()> {
    match (old, new) {
        (Some(old), Some(new)) if old.start < new.start => unlock(file, old.start..new.start),
        (_, Some(new)) => drop(control(file, F_OFD_SETLK, SHARED, new)?),
        (Some(old), None) => unlock(file, old),
        (None, None) => {}
    }
    Ok(())
}

/// The first of `bytes` that another handle has locked, or their end.
pub fn first_locked_byte(file: &File, mut bytes: Range<u64>) -> io::Result<u64> {
    // The system reports any one lock in the way, not the lowest.
    while !bytes.is_empty() {
        let found = control(file, F_OFD_GETLK, EXCLUSIVE, bytes.clone())?;
        if found.l_type == UNLOCKED {
            break;
        }
        bytes.end = (found.l_start as u64).clamp(bytes.start, bytes.end - 1);
    }
    Ok(bytes.end)
}

fn control(file: &File, command: c_int, kind: c_short, bytes: Range<u64>) -> io::Result<libc::flock> {
    let too_far = |_| io::Error::new(ErrorKind::Unsupported, "locks need 64-bit file offsets");
    // SAFETY: `flock` holds only integers, and these locks require that its `l_pid` be zero.
    let mut request: libc::flock = unsafe { std::mem::zeroed() };
    request.l_type = kind;
    request.l_whence = libc::SEEK_SET as _;
    request.l_start = bytes.start.try_into().map_err(too_far)?;
    request.l_len = (bytes.end - bytes.start).try_into().map_err(too_far)?;
    // SAFETY: the descriptor is open, and both commands take a pointer to a `flock`.
    while unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut request) } != 0 {
        let error = io::Error::last_os_error();
        if error.kind() != ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(request)
}
