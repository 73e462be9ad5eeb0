//! `PRAGMA` and `VACUUM`.

use std::path::Path;
use std::time::Duration;

use bvdb_parser::ast::Ident;
use bvdb_parser::{Setting, position};
use bvdb_storage::{Access, PAGE_SIZE, Pager};
use bvdb_table::{Reader, Store, Transaction};
use bvdb_types::{DataType, Value, bail, error};

use super::Session;
use super::results::Answer;
use super::settings::{SETTINGS, find_setting};
use crate::{Column, Error, ErrorKind, Result};

/// A `PRAGMA` that is not a setting.
struct Pragma {
    name: &'static str,
    data_type: DataType,
    run: fn(&mut Session, Vec<Column>) -> Result<Answer>,
}

static PRAGMAS: [Pragma; 3] = [
    Pragma { name: "integrity_check", data_type: DataType::Text, run: Session::check_integrity },
    Pragma {
        name: "page_count",
        data_type: DataType::Integer,
        run: |session, columns| {
            Answer::new(columns, [vec![Value::Integer(session.read(|reader, _| Ok(reader.pages_in_use()))? as i64)]])
        },
    },
    Pragma {
        name: "page_size",
        data_type: DataType::Integer,
        run: |_, columns| Answer::new(columns, [vec![Value::Integer(PAGE_SIZE as i64)]]),
    },
];

fn find_pragma(name: &Ident) -> Option<&'static Pragma> {
    PRAGMAS.iter().find(|pragma| pragma.name.eq_ignore_ascii_case(&name.value))
}

impl Session {
    pub(super) fn pragma_columns(&self, name: &Ident, value: Option<&Setting>) -> Result<Vec<Column>> {
        match (find_pragma(name), value) {
            (Some(pragma), None) => Ok(vec![Column::new(pragma.name, pragma.data_type)]),
            (Some(pragma), Some(value)) => {
                Err(error!(InvalidStatement, "PRAGMA {} takes no value", pragma.name).at(value.position))
            }
            (None, _) if find_setting(name).is_err() => {
                let names = PRAGMAS.iter().map(|pragma| pragma.name).chain(SETTINGS.iter().map(|setting| setting.name));
                let error = error!(NotFound, "there is no PRAGMA \"{}\"", name.value);
                Err(error.suggesting(&name.value, names).at(position(name.span)))
            }
            (None, None) => Ok(self.show(Some(name))?.columns),
            (None, Some(_)) => Ok(Vec::new()),
        }
    }

    pub(super) fn pragma(&mut self, name: &Ident, value: Option<&Setting>) -> Result<Answer> {
        match (find_pragma(name), value) {
            (Some(pragma), _) => (pragma.run)(self, self.pragma_columns(name, value)?),
            (None, None) => self.show(Some(name)),
            (None, Some(_)) => self.set(name, value).map(|()| Answer::default()),
        }
    }

    fn check_integrity(&mut self, columns: Vec<Column>) -> Result<Answer> {
        self.store.pager().forget_verified();
        let faults = match self.read(|reader, session| reader.check_integrity(session.environment.budget())) {
            Err(error) if error.kind() == ErrorKind::Corrupt => vec![error.message().to_owned()],
            outcome => outcome?,
        };
        let failure = match &faults[..] {
            [] => return Answer::new(columns, [vec![Value::Text("ok".into())]]),
            [only] => error!(Corrupt, "the integrity check found a fault: {only}"),
            [first, ..] => error!(Corrupt, "the integrity check found {} faults, the first: {first}", faults.len()),
        };
        let answer = Answer::new(columns, faults.into_iter().map(|fault| vec![Value::Text(fault)]))?;
        Ok(Answer { failure: Some(failure), ..answer })
    }

    /// Copies the database to the end of the file, then back to its start, which is now empty, and cuts off the rest.
    /// Each step is an ordinary commit, so a crash at any point loses nothing.
    pub(super) fn vacuum(&mut self) -> Result<()> {
        const SPARE_PAGES: u64 = 8;
        if self.in_transaction() {
            bail!(Transaction, "VACUUM cannot run inside a transaction");
        }
        self.check_writable()?;
        let pager = self.store.pager();
        // A repacked tree can be larger than the one it replaces. If the room before the copy is then too small for it,
        // a second copy makes more.
        for _ in 0..2 {
            let mut writer = self.wait_for_write_lock()?;
            let room = writer.pages_mut().allocate_at_end();
            self.repack(writer)?;
            if self.store.snapshot()?.reader().pages_in_use() + SPARE_PAGES <= room {
                break;
            }
        }
        // A reader that still needs the old copy would push a third one to the end.
        if !pager.outwait_readers()? {
            self.environment.warn(["VACUUM could not shrink the file, because a query is still reading it".to_owned()]);
            return Ok(());
        }
        self.repack(self.wait_for_write_lock()?)?;
        pager.shrink(self.environment.settings().busy_timeout)
    }

    fn repack(&self, mut writer: Transaction) -> Result<()> {
        writer.copy_from(self.store.snapshot()?.reader(), self.environment.budget())?;
        writer.commit()
    }

    /// Writes what the session sees to a new file, which gets its name only once it is whole and durable.
    pub(super) fn vacuum_into(&mut self, path: &str) -> Result<()> {
        if !self.environment.settings().allow_file_access {
            bail!(NotPermitted, "VACUUM INTO is not allowed: file access is turned off");
        }
        let outcome = self.read(|reader, session| session.copy_to_file(reader, Path::new(path)));
        outcome.map_err(|error| error.within(format_args!("cannot copy the database to {path}")))
    }

    fn copy_to_file(&self, source: Reader<'_>, path: &Path) -> Result<()> {
        let is_empty_file = |metadata: &std::fs::Metadata| metadata.is_file() && metadata.len() == 0;
        let existing = path.symlink_metadata().ok();
        if existing.as_ref().is_some_and(|metadata| !is_empty_file(metadata)) {
            bail!(AlreadyExists, "the file already exists");
        }
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let create = |path: &Path| std::fs::File::create_new(path);
        let partial =
            tempfile::Builder::new().prefix(".bvdb-").suffix(".partial").make_in(folder, create)?.into_temp_path();
        let mut writer =
            Store::new(Pager::open(&partial, Access::ReadWrite, self.options.mmap)?).begin_write(Duration::ZERO)?;
        writer.copy_from(source, self.environment.budget())?;
        writer.commit()?;
        let renamed = if existing.is_some() { partial.persist(path) } else { partial.persist_noclobber(path) };
        renamed.map_err(|failure| Error::from(failure.error))?;
        Ok(bvdb_storage::sync_directory(folder)?)
    }
}
