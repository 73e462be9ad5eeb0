//! Opening a database.

use std::fmt;
use std::path::Path;

use bvdb_storage::{Access, Pager};
use bvdb_table::Store;
use bvdb_types::bail;

use crate::{Connection, Result};

/// The path that stands for a database in memory.
const MEMORY_PATH: &str = ":memory:";

/// An open database, to share between threads. Clones are cheap, and are the same database.
///
/// The file closes when the last clone, and the last [`Connection`] to it, is dropped. It is also safe to open one file
/// many times, in one process or in several. A forked child must open it again: what it inherits refuses all work.
///
/// ```
/// let database = bvdb::Database::open_in_memory()?;
/// database.connect().execute("CREATE TABLE visits (worker INTEGER)", ())?;
/// std::thread::scope(|scope| {
///     for worker in 0..4 {
///         let connection = database.connect();
///         scope.spawn(move || connection.execute("INSERT INTO visits VALUES (?)", [worker]).unwrap());
///     }
/// });
/// let visits: i64 = database.connect().query_row("SELECT count(*) FROM visits", (), |row| row.get(0))?;
/// assert_eq!(visits, 4);
/// # Ok::<(), bvdb::Error>(())
/// ```
#[derive(Clone)]
pub struct Database {
    pub(crate) store: Store,
    pub(crate) options: OpenOptions,
}

impl Database {
    /// Opens a file for reading and writing, and creates it if it is missing. See [`OpenOptions`] for other ways.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().open(path)
    }

    /// Makes an empty database that lives in memory.
    pub fn open_in_memory() -> Result<Self> {
        OpenOptions::new().open_in_memory()
    }

    /// Starts a new session, with its own transaction and settings. This touches no file.
    pub fn connect(&self) -> Connection {
        Connection::new(self.clone())
    }

    /// Whether writes are refused, because that was asked for or because the file cannot be written.
    pub fn is_read_only(&self) -> bool {
        self.options.read_only || self.store.pager().is_read_only()
    }

    /// For the crash simulator. Not part of the stable interface.
    #[doc(hidden)]
    pub fn open_simulated(disk: &bvdb_storage::SimulatedDisk) -> Result<Self> {
        OpenOptions::new().mmap(false).on(Pager::simulated(disk)?)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").field("options", &self.options).finish_non_exhaustive()
    }
}

/// How to open a [`Database`].
///
/// ```no_run
/// let database = bvdb::OpenOptions::new().read_only(true).file_access(false).open("places.bvdb")?;
/// # Ok::<(), bvdb::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct OpenOptions {
    read_only: bool,
    create: bool,
    pub(crate) mmap: bool,
    pub(crate) file_access: bool,
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self { read_only: false, create: true, mmap: true, file_access: true }
    }
}

impl OpenOptions {
    /// Reading and writing, creating the file if it is missing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Never writes to the file or its folder, and never creates it. Off by default.
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Creates the file if it is missing. On by default.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Reads the file through a memory mapping. On by default.
    ///
    /// Plain reads are slower, but do not rely on bvdb's handler of `SIGBUS` to report a failing disk as an error.
    pub fn mmap(self, mmap: bool) -> Self {
        Self { mmap, ..self }
    }

    /// Lets SQL name other files, as `COPY`, `read_csv` and `VACUUM INTO` do. On by default.
    ///
    /// Turn it off before running SQL that you do not trust. SQL cannot turn it on again.
    pub fn file_access(self, file_access: bool) -> Self {
        Self { file_access, ..self }
    }

    /// Opens a file; `:memory:` stands for a new database in memory.
    ///
    /// A file that is not a bvdb database, or has a newer format, is refused and left untouched.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Database> {
        let path = path.as_ref();
        if path == Path::new(MEMORY_PATH) {
            return self.open_in_memory();
        }
        if path.as_os_str().is_empty() {
            bail!(Misuse, "the database's path is empty; use {MEMORY_PATH} for a database in memory");
        }
        let access = match self {
            Self { read_only: true, .. } => Access::ReadOnly,
            Self { create: true, .. } => Access::Create,
            Self { create: false, .. } => Access::ReadWrite,
        };
        self.on(Pager::open(path, access, self.mmap)?)
    }

    /// Makes an empty database that lives in memory.
    pub fn open_in_memory(self) -> Result<Database> {
        self.mmap(true).on(Pager::memory()?)
    }

    fn on(self, pager: Pager) -> Result<Database> {
        Ok(Database { store: Store::new(pager), options: self })
    }
}
