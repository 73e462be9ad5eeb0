//! `VACUUM INTO`.

use std::fs::Metadata;
use std::path::Path;
use std::time::Duration;

use bvdb_storage::{Access, Pager};
use bvdb_table::{Reader, Store};
use bvdb_types::bail;
use tempfile::TempPath;

use super::Session;
use crate::{Error, Result};

impl Session {
    /// Writes what the session sees to a new file, which gets its name only once it is whole and durable.
    pub(super) fn vacuum_into(&mut self, path: &str) -> Result<()> {
        if !self.environment.settings().allow_file_access {
            bail!(NotPermitted, "VACUUM INTO is not allowed: file access is turned off");
        }
        self.back_up(Path::new(path)).map_err(|error| error.within(format_args!("cannot copy the database to {path}")))
    }

    fn back_up(&mut self, path: &Path) -> Result<()> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let model = replaceable_file(path)?.or_else(|| self.store.pager().metadata());
        let create = |path: &Path| bvdb_storage::create_like(path, model.as_ref());
        let (file, partial) =
            tempfile::Builder::new().prefix(".bvdb-").suffix(".partial").make_in(folder, create)?.into_parts();

        self.read_verified(|reader, session| session.copy_into(reader, &partial))?;

        // The copy may have taken long, so the target is looked at again.
        let renamed = match replaceable_file(path)? {
            Some(replaced) => {
                bvdb_storage::inherit_access(&file, &replaced)?;
                bvdb_storage::sync_file(&file)?;
                drop(file);
                partial.persist(path)
            }
            None => {
                drop(file);
                partial.persist_noclobber(path)
            }
        };
        renamed.map_err(|failure| Error::from(failure.error))?;
        Ok(bvdb_storage::sync_directory(folder)?)
    }

    fn copy_into(&self, source: Reader<'_>, partial: &TempPath) -> Result<()> {
        let store = Store::new(Pager::open(partial, Access::ReadWrite, self.options.mmap)?);
        let mut writer = store.begin_write(Duration::ZERO)?;
        writer.copy_from(source, self.environment.budget())?;
        // The copy commits what the session's transaction has written so far.
        bvdb_executor::before_commit(&mut writer, self.environment.settings().system_time)?;
        writer.commit()
    }
}

/// The empty file at `path`, if there is one. Anything else there is an error.
fn replaceable_file(path: &Path) -> Result<Option<Metadata>> {
    if bvdb_storage::is_open_database(path) {
        bail!(AlreadyExists, "the file already exists, and is an open database");
    }
    let existing = path.symlink_metadata().ok();
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file() || metadata.len() > 0) {
        bail!(AlreadyExists, "the file already exists");
    }
    Ok(existing)
}
