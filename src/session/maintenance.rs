//! `PRAGMA` and `VACUUM`.

use bvdb_executor::Context;
use bvdb_parser::ast::Ident;
use bvdb_parser::{Setting, position};
use bvdb_storage::PAGE_SIZE;
use bvdb_table::Transaction;
use bvdb_types::{DataType, Value, bail, error};

use super::results::Answer;
use super::settings::{SETTINGS, find_setting};
use super::{Session, caught, confirmed};
use crate::{Column, ErrorKind, Result};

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
        let found = self.read_verified(|reader, session| {
            bvdb_executor::check_integrity(&Context { reader, parameters: &[], environment: &session.environment })
        });
        let faults = match found {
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
        let source = self.store.snapshot()?;
        source.reader().forget_verified();
        confirmed(source.reader(), caught(|| writer.copy_from(source.reader(), self.environment.budget())))?;
        drop(source);
        writer.commit()
    }
}
