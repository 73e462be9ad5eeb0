//! The system calls of Linux and macOS. Locks are open-file-description locks.
#![allow(unsafe_code)]

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use libc::{F_OFD_GETLK, F_OFD_SETLK, c_int, c_short};

use self::wide::{LockRequest, fcntl};
use super::{FileId, Mapping};

pub type Descriptor = RawFd;

const SHARED: c_short = libc::F_RDLCK as _;
const EXCLUSIVE: c_short = libc::F_WRLCK as _;
const UNLOCKED: c_short = libc::F_UNLCK as _;

pub fn descriptor(file: &File) -> Descriptor {
    file.as_raw_fd()
}

pub(super) fn id_of(file: &File) -> io::Result<FileId> {
    Ok(id_in(&file.metadata()?))
}

pub(super) fn id_at(path: &Path) -> io::Result<FileId> {
    // Once Linux has been asked for a file's times, its next write has to save new ones. This asks for less.
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{AtFlags, CWD, StatxFlags, makedev, statx};

        if let Ok(found) = statx(CWD, path, AtFlags::empty(), StatxFlags::INO) {
            return Ok(FileId { volume: makedev(found.stx_dev_major, found.stx_dev_minor), number: found.stx_ino });
        }
    }
    Ok(id_in(&path.metadata()?))
}

fn id_in(metadata: &Metadata) -> FileId {
    FileId { volume: metadata.dev(), number: metadata.ino() }
}

pub fn has_name(file: &File) -> io::Result<bool> {
    Ok(file.metadata()?.nlink() > 0)
}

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

pub fn sync_data(file: &File) -> io::Result<()> {
    or_plain_sync(file, file.sync_data())
}

/// Makes a file's contents and metadata survive a power cut.
pub fn sync_file(file: &File) -> io::Result<()> {
    or_plain_sync(file, file.sync_all())
}

/// On macOS the standard library syncs with `F_FULLFSYNC`, which network shares and some other file systems lack. Any
/// other failure stands, since a second sync could succeed without having saved what the first one lost.
fn or_plain_sync(file: &File, outcome: io::Result<()>) -> io::Result<()> {
    let unsupported = [libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY, libc::EINVAL];
    if !outcome.as_ref().is_err_and(|error| error.raw_os_error().is_some_and(|code| unsupported.contains(&code))) {
        return outcome;
    }
    // SAFETY: the descriptor is open, and the call takes no pointer.
    until_uninterrupted(|| unsafe { libc::fsync(file.as_raw_fd()) } == 0)
}

/// Makes the names in a directory survive a power cut.
pub fn sync_directory(path: &Path) -> io::Result<()> {
    match File::open(path).and_then(|directory| sync_file(&directory)) {
        // Some file systems cannot sync a directory, and some directories cannot be opened.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
        Err(error) if error.raw_os_error() == Some(libc::ENOTSUP) => Ok(()),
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

fn control(file: &File, command: c_int, kind: c_short, bytes: Range<u64>) -> io::Result<LockRequest> {
    let too_far = |_| io::Error::new(ErrorKind::Unsupported, "locks need 64-bit file offsets");
    // SAFETY: `flock` holds only integers, and these locks require that its `l_pid` be zero.
    let mut request: LockRequest = unsafe { std::mem::zeroed() };
    request.l_type = kind;
    request.l_whence = libc::SEEK_SET as _;
    request.l_start = bytes.start.try_into().map_err(too_far)?;
    request.l_len = (bytes.end - bytes.start).try_into().map_err(too_far)?;
    // SAFETY: the descriptor is open, and both commands take a pointer to such a request.
    until_uninterrupted(|| unsafe { fcntl(file.as_raw_fd(), command, &raw mut request) } == 0)?;
    Ok(request)
}

/// `call` says whether it succeeded, and otherwise leaves the reason in `errno`.
fn until_uninterrupted(mut call: impl FnMut() -> bool) -> io::Result<()> {
    while !call() {
        let error = io::Error::last_os_error();
        if error.kind() != ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(())
}

cfg_select! {
    all(
        target_os = "linux",
        target_env = "gnu",
        target_pointer_width = "32",
        not(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv32", target_arch = "csky")),
    ) => {
        /// Here glibc's `flock` and `fcntl` have 32-bit offsets, and only recent releases have an `fcntl64`.
        mod wide {
            pub use libc::flock64 as LockRequest;
            use libc::{c_int, c_long};

            pub unsafe fn fcntl(descriptor: c_int, command: c_int, request: *mut LockRequest) -> c_long {
                // SAFETY: the caller makes the promises that `fcntl` asks.
                unsafe { libc::syscall(libc::SYS_fcntl64, descriptor, command, request) }
            }
        }
    }
    _ => {
        mod wide {
            pub use libc::{fcntl, flock as LockRequest};
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_full_sync_that_is_unsupported_gives_way_to_a_plain_one() -> io::Result<()> {
        let file = tempfile::tempfile()?;
        let after = |file: &File, code| or_plain_sync(file, Err(io::Error::from_raw_os_error(code)));
        assert!(after(&file, libc::ENOTSUP).is_ok());
        assert_eq!(after(&file, libc::EIO).unwrap_err().raw_os_error(), Some(libc::EIO));

        // A pipe cannot be synced, which shows that the plain sync is really made.
        let pipe = File::from(std::os::fd::OwnedFd::from(io::pipe()?.1));
        assert!(after(&pipe, libc::ENOTTY).is_err_and(|error| error.raw_os_error() != Some(libc::ENOTTY)));
        Ok(())
    }
}
