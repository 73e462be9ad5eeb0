//! The database files that this process has open, and what becomes of them at a `fork`.
//!
//! A lock belongs to an open file, which a child shares with its parent through every descriptor and mapping that it
//! inherits. So the child gives all of those up at once, and a lock ends with the process that took it. What the child
//! has inherited must then not be used: other threads may have held its mutexes, and they do not exist in the child.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Mutex, MutexGuard};

use bvdb_types::{Error, Result, error, fork};

use super::{FileId, system};
use crate::lock;

/// Locked during each fork, so that the child finds it whole.
pub(super) static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
    files: Vec::new(),
    #[cfg(unix)]
    mappings: Vec::new(),
});

pub(super) struct Registry {
    files: Vec<(FileId, system::Descriptor)>,
    #[cfg(unix)]
    pub mappings: Vec<super::mapping::MappedRange>,
}

impl Registry {
    pub fn lock() -> MutexGuard<'static, Self> {
        #[cfg(unix)]
        super::handlers::watch_forks();
        lock(&REGISTRY)
    }

    /// Called in a new child, which has no other thread yet.
    #[cfg(unix)]
    pub fn disinherit(&mut self) -> impl Iterator<Item = system::Descriptor> {
        fork::begin_generation();
        self.mappings.iter().for_each(super::mapping::MappedRange::detach);
        self.files.drain(..).map(|(_, descriptor)| descriptor)
    }
}

/// Runs `work` while no thread forks. A mutex that is taken only in here is never found locked by a child.
pub(crate) fn without_forks<T>(work: impl FnOnce() -> T) -> T {
    let _registry = Registry::lock();
    work()
}

/// Whether this process has the file at `path` open as a database, by that name or any other.
pub fn is_open_database(path: &Path) -> bool {
    system::id_at(path).is_ok_and(|id| Registry::lock().files.iter().any(|(open, _)| *open == id))
}

/// The process in which something was made. Unlike a process id, it is checked without a system call.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Process(u64);

impl Process {
    pub fn current() -> Self {
        #[cfg(unix)]
        super::handlers::watch_forks();
        Self(fork::generation())
    }

    #[inline]
    pub fn is_current(self) -> bool {
        self.0 == fork::generation()
    }

    #[inline]
    pub fn check(self) -> Result<()> {
        if self.is_current() { Ok(()) } else { Err(inherited()) }
    }
}

#[cold]
fn inherited() -> Error {
    error!(Misuse, "the database was opened before a fork, and belongs to the parent process")
        .with_hint("open it again in this process")
}

/// A file that is in the registry for as long as it is open.
pub(super) struct OpenFile {
    /// Only `drop` takes it.
    file: Option<File>,
    pub id: FileId,
    process: Process,
}

impl OpenFile {
    pub fn new(open: impl FnOnce() -> io::Result<File>) -> io::Result<Self> {
        let mut registry = Registry::lock();
        let file = open()?;
        let id = system::id_of(&file)?;
        registry.files.push((id, system::descriptor(&file)));
        Ok(Self { file: Some(file), id, process: Process::current() })
    }

    /// Fails in a child, where the descriptor's number may by now stand for another file.
    #[inline]
    pub fn get(&self) -> io::Result<&File> {
        self.file.as_ref().filter(|_| self.process.is_current()).ok_or_else(|| io::Error::other(inherited()))
    }
}

impl Drop for OpenFile {
    fn drop(&mut self) {
        let Some(file) = self.file.take() else { return };
        if !self.process.is_current() {
            // The fork has closed it.
            std::mem::forget(file);
            return;
        }

        let mut registry = Registry::lock();
        registry.files.retain(|(_, descriptor)| *descriptor != system::descriptor(&file));
        drop(file);
    }
}
