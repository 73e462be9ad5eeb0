//! `PRAGMA`, `VACUUM`, `ANALYZE` and `CREATE EXTENSION`.

use bvdb_executor::{Context, USER_VERSION, WrittenStores};
use bvdb_parser::ast::Ident;
use bvdb_parser::{ObjectName, Setting, position};
use bvdb_planner::Lookup;
use bvdb_planner::write::{find_columns, find_table};
use bvdb_storage::PAGE_SIZE;
use bvdb_table::{Reader, StoreId, Transaction};
use bvdb_types::{DataType, Value, bail, error, parse};

use super::results::Answer;
use super::settings::{SETTINGS, find_setting};
use super::{Session, caught, confirmed};
use crate::{Column, ErrorKind, Result};

/// The extensions of PostgreSQL whose chief features are built in.
const EXTENSIONS: [&str; 4] = ["postgis", "btree_gist", "pgcrypto", "vector"];

/// A `PRAGMA` that is not a setting.
struct Pragma {
    name: &'static str,
    data_type: DataType,
    /// It is given the schema, if one is written before the name.
    run: fn(&mut Session, Option<&Ident>, Vec<Column>) -> Result<Answer>,
    set: Option<fn(&mut Session, &Setting) -> Result<()>>,
}

static PRAGMAS: [Pragma; 4] = [
    Pragma { name: "integrity_check", data_type: DataType::Text, run: Session::check_integrity, set: None },
    Pragma {
        name: "page_count",
        data_type: DataType::Integer,
        run: |session, schema, columns| session.measure(schema, columns, |reader| reader.pages_in_use() as i64),
        set: None,
    },
    Pragma {
        name: "page_size",
        data_type: DataType::Integer,
        run: |_, _, columns| Answer::new(columns, [vec![Value::Integer(PAGE_SIZE as i64)]]),
        set: None,
    },
    Pragma {
        name: "user_version",
        data_type: DataType::Integer,
        run: |session, schema, columns| {
            session.measure(schema, columns, |reader| reader.counter(USER_VERSION).unwrap_or(0))
        },
        set: Some(Session::set_user_version),
    },
];

fn find_pragma(name: &Ident) -> Option<&'static Pragma> {
    PRAGMAS.iter().find(|pragma| pragma.name.eq_ignore_ascii_case(&name.value))
}

pub(super) fn create_extension(name: &Ident) -> Result<()> {
    if EXTENSIONS.iter().any(|extension| extension.eq_ignore_ascii_case(&name.value)) {
        return Ok(());
    }
    let error = error!(Unsupported, "extension \"{}\" is not available", name.value);
    Err(error.with_hint(format!("these are built in: {}", EXTENSIONS.join(", "))).at(position(name.span)))
}

/// A reader of the schema's store, or of the main one. `None` for the temporary store until it is first written to.
fn store_named<'a>(reader: Reader<'a>, schema: Option<&Ident>) -> Result<Option<Reader<'a>>> {
    let store = schema.map_or(Ok(StoreId::MAIN), |schema| Lookup::of(reader).store_of_schema(schema))?;
    Ok(reader.stores().into_iter().find(|own| own.store() == store))
}

impl Session {
    pub(super) fn pragma_columns(&self, name: &ObjectName, value: Option<&Setting>) -> Result<Vec<Column>> {
        let pragma = find_pragma(name);
        let other_schema =
            name.schema.as_ref().filter(|schema| StoreId::of_schema(&schema.value) != Some(StoreId::MAIN));
        if let Some(schema) = other_schema.filter(|_| pragma.is_none() || value.is_some()) {
            let error =
                error!(InvalidStatement, "this PRAGMA is only for the main database, not for \"{}\"", schema.value);
            return Err(error.at(position(schema.span)));
        }

        match (pragma, value) {
            (Some(pragma), None) => Ok(vec![Column::new(pragma.name, pragma.data_type)]),
            (Some(Pragma { name, set: None, .. }), Some(value)) => {
                Err(error!(InvalidStatement, "PRAGMA {name} takes no value").at(value.position))
            }
            (None, _) if find_setting(name).is_err() => {
                let names = PRAGMAS.iter().map(|pragma| pragma.name).chain(SETTINGS.iter().map(|setting| setting.name));
                let error = error!(NotFound, "there is no PRAGMA \"{}\"", name.value);
                Err(error.suggesting(&name.value, names).at(position(name.span)))
            }
            (None, None) => Ok(self.show(Some(name))?.columns),
            (_, Some(_)) => Ok(Vec::new()),
        }
    }

    pub(super) fn pragma(&mut self, name: &ObjectName, value: Option<&Setting>) -> Result<Answer> {
        match (find_pragma(name), value) {
            (Some(Pragma { set: Some(set), .. }), Some(value)) => set(self, value).map(|()| Answer::default()),
            (Some(pragma), _) => (pragma.run)(self, name.schema.as_ref(), self.pragma_columns(name, value)?),
            (None, None) => self.show(Some(name)),
            (None, Some(_)) => self.set(name, value).map(|()| Answer::default()),
        }
    }

    fn measure(
        &mut self,
        schema: Option<&Ident>,
        columns: Vec<Column>,
        measure: fn(Reader<'_>) -> i64,
    ) -> Result<Answer> {
        let number = self.read(|reader, _| Ok(store_named(reader, schema)?.map_or(0, measure)))?;
        Answer::new(columns, [vec![Value::Integer(number)]])
    }

    fn set_user_version(&mut self, value: &Setting) -> Result<()> {
        let version = parse::integer(&value.text).map_err(|error| error.at(value.position))?;
        self.write(WrittenStores { main: true, temporary: false }, |run| {
            run.transaction.set_counter(USER_VERSION, (version != 0).then_some(version));
            Ok(())
        })
    }

    /// Plans ask the trees themselves, so there is nothing to gather, and only the names are checked.
    pub(super) fn analyze(&mut self, tables: &[(ObjectName, Vec<Ident>)], vacuums: bool) -> Result<()> {
        self.check_usable()?;
        self.inspect(|reader, _| {
            for (name, columns) in tables {
                let lookup = Lookup::of(reader);
                let catalog = lookup.catalog_of_relation(name.schema.as_ref(), name)?;
                if vacuums {
                    lookup.require_writable(catalog.home.store, name)?;
                }

                // As in PostgreSQL, a view or a sequence is passed over.
                if catalog.table_named(&name.value).is_some() || !catalog.has_relation(&name.value) {
                    find_columns(find_table(catalog, name)?, columns)?;
                }
            }
            Ok(())
        })?;
        if vacuums { self.vacuum() } else { Ok(()) }
    }

    fn check_integrity(&mut self, schema: Option<&Ident>, columns: Vec<Column>) -> Result<Answer> {
        let found = self.read(|reader, session| {
            let mut stores = Vec::from_iter(store_named(reader, schema)?);
            if schema.is_none() {
                stores.extend(reader.stores().into_iter().find(|own| own.store() == StoreId::TEMPORARY));
            }

            let mut faults = Vec::new();
            for reader in stores {
                // A page may have been damaged since its first use.
                reader.forget_verified();
                faults.extend(bvdb_executor::check_integrity(&Context {
                    reader,
                    parameters: &[],
                    environment: &session.environment,
                })?);
            }
            Ok(faults)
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
