//! The system calls of Windows. It cannot be asked who holds a lock, so locks are probed by taking them for an instant.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::AsRawHandle;
use std::path::Path;

use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, GetFileInformationByHandle, LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY,
    LockFileEx, UnlockFileEx,
};
use windows_sys::Win32::System::IO::OVERLAPPED;

use super::{FileId, Mapping};

pub type Descriptor = usize;

const SHARED: u32 = LOCKFILE_FAIL_IMMEDIATELY;
const EXCLUSIVE: u32 = LOCKFILE_FAIL_IMMEDIATELY | LOCKFILE_EXCLUSIVE_LOCK;

pub fn descriptor(file: &File) -> Descriptor {
    file.as_raw_handle() as usize
}

pub(super) fn id_of(file: &File) -> io::Result<FileId> {
    let found = information(file)?;
    let number = u64::from(found.nFileIndexHigh) << 32 | u64::from(found.nFileIndexLow);
    Ok(FileId { volume: found.dwVolumeSerialNumber.into(), number })
}

pub(super) fn id_at(path: &Path) -> io::Result<FileId> {
    // A handle with no rights is in nobody's way.
    id_of(&File::options().access_mode(0).open(path)?)
}

/// A name that has been deleted does not count, although it may stay in its folder until the file is closed.
pub fn has_name(file: &File) -> io::Result<bool> {
    Ok(information(file)?.nNumberOfLinks > 0)
}

fn information(file: &File) -> io::Result<BY_HANDLE_FILE_INFORMATION> {
    let mut found = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the pointer is to the structure that the call fills.
    if unsafe { GetFileInformationByHandle(file.as_raw_handle(), &raw mut found) } == 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(found)
}

pub fn read_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

pub fn write_all_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    let mut done = 0;
    while done < bytes.len() {
        match file.seek_write(&bytes[done..], offset + done as u64)? {
            0 => return Err(ErrorKind::WriteZero.into()),
            count => done += count,
        }
    }
    Ok(())
}

pub fn sync_data(file: &File) -> io::Result<()> {
    file.sync_data()
}

/// Makes a file's contents and metadata survive a power cut.
pub fn sync_file(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Flushing a file also flushes its name.
pub fn sync_directory(_path: &Path) -> io::Result<()> {
    Ok(())
}

/// Windows does not promise that a mapping shows ordinary writes, and a mapped file cannot shrink.
pub fn map(_file: &File, _size_bytes: usize) -> Option<Mapping> {
    None
}

pub fn try_lock(file: &File, bytes: Range<u64>) -> io::Result<bool> {
    try_lock_as(file, EXCLUSIVE, bytes)
}

pub fn unlock(file: &File, bytes: Range<u64>) {
    let (mut start, low, high) = describe(bytes);
    // SAFETY: the handle is open and synchronous, so `start` is not used after the call.
    unsafe { UnlockFileEx(file.as_raw_handle(), 0, low, high, &raw mut start) };
}

/// Whether there is an exclusive lock on `bytes`.
pub fn is_locked(file: &File, bytes: Range<u64>) -> io::Result<bool> {
    probe(file, SHARED, bytes)
}

pub fn move_shared_lock(file: &File, old: Option<Range<u64>>, new: Option<Range<u64>>) -> io::Result<()> {
    if let Some(new) = new {
        // Only a writer's probe can be in the way.
        while !try_lock_as(file, SHARED, new.clone())? {
            std::thread::yield_now();
        }
    }
    if let Some(old) = old {
        unlock(file, old);
    }
    Ok(())
}

/// The first of `bytes` that any handle has locked, or their end. Locks reach to the end, so bisection finds it.
pub fn first_locked_byte(file: &File, bytes: Range<u64>) -> io::Result<u64> {
    let (mut low, mut high) = (bytes.start, bytes.end);
    // Most often nothing is locked, so the last byte comes first.
    let mut next = high.saturating_sub(1);
    while low < high {
        if probe(file, EXCLUSIVE, next..next + 1)? {
            high = next;
        } else {
            low = next + 1;
        }
        next = low.midpoint(high);
    }
    Ok(low)
}

fn probe(file: &File, flags: u32, bytes: Range<u64>) -> io::Result<bool> {
    let was_free = try_lock_as(file, flags, bytes.clone())?;
    if was_free {
        unlock(file, bytes);
    }
    Ok(!was_free)
}

fn try_lock_as(file: &File, flags: u32, bytes: Range<u64>) -> io::Result<bool> {
    let (mut start, low, high) = describe(bytes);
    // SAFETY: the handle is open and synchronous, so `start` is not used after the call.
    if unsafe { LockFileEx(file.as_raw_handle(), flags, 0, low, high, &raw mut start) } != 0 {
        return Ok(true);
    }
    let error = io::Error::last_os_error();
    if error.raw_os_error() == Some(ERROR_LOCK_VIOLATION as i32) { Ok(false) } else { Err(error) }
}

/// The start of a range, and the low and high halves of its length.
fn describe(bytes: Range<u64>) -> (OVERLAPPED, u32, u32) {
    let mut start = OVERLAPPED::default();
    start.Anonymous.Anonymous.Offset = bytes.start as u32;
    start.Anonymous.Anonymous.OffsetHigh = (bytes.start >> 32) as u32;
    let length = bytes.end - bytes.start;
    (start, length as u32, (length >> 32) as u32)
}
