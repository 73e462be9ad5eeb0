//! Making a file that is open to nobody who could not read the one that it copies or replaces.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

/// A new file that gives others no more rights than `model` does, nor more than any new file would.
#[cfg(unix)]
pub fn create_like(path: &Path, model: Option<&Metadata>) -> io::Result<File> {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

    let mode = model.map_or(0o666, |model| model.mode() & 0o066 | 0o600);
    File::options().read(true).write(true).create_new(true).mode(mode).open(path)
}

/// A new file takes its rights from its folder.
#[cfg(windows)]
pub fn create_like(path: &Path, _model: Option<&Metadata>) -> io::Result<File> {
    File::create_new(path)
}

/// Gives `file` the permissions of the one that it will replace and, as far as this user may, its owner and group.
pub fn inherit_access(file: &File, replaced: &Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};

        let _ = fchown(file, None, Some(replaced.gid()));
        let _ = fchown(file, Some(replaced.uid()), None);
    }
    file.set_permissions(replaced.permissions())
}
