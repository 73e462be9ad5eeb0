//! A real file.

use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Seek, SeekFrom};
use std::path::{Component, Path, PathBuf};
use std::sync::Mutex;

use bvdb_types::{Result, error};

use super::process::OpenFile;
use super::{Device, Locks, Mapping, system};
use crate::{Access, lock};

/// Address space is mapped ahead of the file, so that growth rarely needs a new mapping.
const MIN_MAPPING_BYTES: u64 = 16 << 20;

pub(crate) struct DiskFile {
    file: OpenFile,
    path: PathBuf,
    mapping: Mutex<Option<Mapping>>,
    /// The commit from which this handle has locked the pin bytes.
    pin: Mutex<Option<u64>>,
    pub is_read_only: bool,
}

impl DiskFile {
    /// A file that may not be written is opened for reading, whatever `access` says.
    pub fn open(path: &Path, access: Access) -> io::Result<Self> {
        // Opening a pipe would wait for its other end.
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }

        let for_writing = || OpenOptions::new().read(true).write(true).create(access == Access::Create).open(path);
        let for_reading = || OpenFile::new(|| File::open(path));
        let (file, is_read_only) = match (access != Access::ReadOnly).then(|| OpenFile::new(for_writing)) {
            None => (for_reading()?, true),
            Some(Ok(file)) => (file, false),
            Some(Err(error)) if matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem) => {
                (for_reading().map_err(|_| error)?, true)
            }
            Some(Err(error)) => return Err(error),
        };
        let path = lasting_path(path)?;
        Ok(Self { file, path, mapping: Mutex::default(), pin: Mutex::default(), is_read_only })
    }
}

/// An absolute path that goes through no folder only to leave it by `..`, since that folder may be removed. Other links
/// stay in it, so that it is noticed when they come to lead elsewhere.
fn lasting_path(path: &Path) -> io::Result<PathBuf> {
    let mut lasting = PathBuf::new();
    for component in std::path::absolute(path)?.components() {
        lasting.push(component);
        if component == Component::ParentDir {
            lasting = lasting.canonicalize().unwrap_or(lasting);
        }
    }
    Ok(lasting)
}

impl Device for DiskFile {
    fn size_bytes(&self) -> io::Result<u64> {
        // Unlike a stat, a seek does not make the next write refresh the file's timestamps.
        self.file.get()?.seek(SeekFrom::End(0))
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let mut done = 0;
        while done < buffer.len() {
            match system::read_at(self.file.get()?, offset + done as u64, &mut buffer[done..]) {
                Ok(0) => break,
                Ok(count) => done += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(done)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        system::write_all_at(self.file.get()?, offset, bytes)
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.file.get()?.set_len(size_bytes)
    }

    fn sync(&self) -> io::Result<()> {
        system::sync_data(self.file.get()?)
    }

    #[cfg(target_os = "linux")]
    fn start_saving(&self) {
        if let Ok(file) = self.file.get() {
            system::start_saving(file);
        }
    }

    fn sync_directory(&self) -> io::Result<()> {
        // Through a link, the new name is in the target's directory.
        let path = self.path.canonicalize().unwrap_or_else(|_| self.path.clone());
        path.parent().map_or(Ok(()), system::sync_directory)
    }

    fn map(&self, size_bytes: u64) -> Option<Mapping> {
        let mut mapping = lock(&self.mapping);
        if mapping.as_ref().is_none_or(|mapping| (mapping.len() as u64) < size_bytes || mapping.is_detached()) {
            let ample = usize::try_from(size_bytes.saturating_mul(2).max(MIN_MAPPING_BYTES)).ok()?;
            *mapping = Some(system::map(self.file.get().ok()?, ample)?);
        }
        mapping.clone()
    }

    fn locks(&self) -> Option<Locks<'_>> {
        Some(Locks { file: self.file.get().ok()?, pin: &self.pin })
    }

    fn check_name(&self) -> Result<()> {
        let fate = match system::id_at(&self.path) {
            Ok(id) if id == self.file.id => return Ok(()),
            Ok(_) => "replaced by another file",
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => "deleted or moved",
            // The program may have given up its right to look into the folder.
            Err(_) if system::has_name(self.file.get()?)? => return Ok(()),
            Err(_) => "deleted",
        };
        let error = error!(Io, "cannot commit: {} has been {fate} since it was opened", self.path.display());
        Err(error.with_hint("nothing was committed; close the database and open it again"))
    }

    fn home(&self) -> u64 {
        // A volume's number can change when it is mounted again.
        self.file.id.number
    }

    fn metadata(&self) -> Option<Metadata> {
        self.file.get().and_then(File::metadata).ok()
    }
}
