//! Which store a name means.
//!
//! A name without a schema is looked for among the temporary objects, and then in the main database. But a definition
//! in a file must mean the same to every connection, so its names stay within its own store.

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::{ObjectName, position};
use bvdb_table::{Catalog, StoreId, Table, same_name};
use bvdb_types::{Error, Result, error};

use crate::write::find_table;

#[derive(Clone)]
pub struct Lookup<'a> {
    /// In the order of their stores' ids.
    catalogs: Vec<&'a Catalog>,
    /// The store of the definition whose text is being bound. `None` for a statement's own text.
    pub(crate) home: Option<StoreId>,
}

impl<'a> Lookup<'a> {
    pub(crate) fn new(catalogs: Vec<&'a Catalog>) -> Self {
        debug_assert!(!catalogs.is_empty());
        Self { catalogs, home: None }
    }

    pub fn of(reader: bvdb_table::Reader<'a>) -> Self {
        Self::new(reader.stores().iter().map(|store| &**store.catalog()).collect())
    }

    /// The only store in sight, if there is only one.
    fn confinement(&self) -> Option<StoreId> {
        self.home.filter(|home| *home != StoreId::TEMPORARY)
    }

    /// What `public` means.
    pub(crate) fn default_store(&self) -> StoreId {
        self.confinement().unwrap_or(StoreId::MAIN)
    }

    /// `None` for the temporary store until it is first written to.
    pub fn catalog(&self, store: StoreId) -> Option<&'a Catalog> {
        self.catalogs.iter().copied().find(|catalog| catalog.home.store == store)
    }

    pub fn catalogs_in_sight(&self) -> impl Iterator<Item = &'a Catalog> {
        self.catalogs.iter().copied().filter(|catalog| self.confinement().is_none_or(|only| catalog.home.store == only))
    }

    pub fn store_of_schema(&self, schema: &Ident) -> Result<StoreId> {
        let attached = || self.catalogs.iter().find(|catalog| same_name(&catalog.home.schema, &schema.value));
        let fault = match StoreId::of_schema(&schema.value).or_else(|| Some(attached()?.home.store)) {
            Some(StoreId::MAIN) => return Ok(self.default_store()),
            Some(store) if self.confinement().is_none() => return Ok(store),
            Some(_) => error!(InvalidStatement, "a permanent view cannot read the schema \"{}\"", schema.value)
                .with_hint("a temporary view can"),
            None => error!(NotFound, "schema \"{}\" does not exist", schema.value),
        };
        Err(fault.at(position(schema.span)))
    }

    /// The store that has the object, or else the one that it would be made in.
    pub fn store_of(&self, name: &ObjectName) -> Result<StoreId> {
        self.store_having(name.schema.as_ref(), |catalog| catalog.has_object(&name.value))
    }

    pub(crate) fn store_having(&self, schema: Option<&Ident>, has_it: impl Fn(&Catalog) -> bool) -> Result<StoreId> {
        if let Some(schema) = schema {
            return self.store_of_schema(schema);
        }
        let is_temporary = self.confinement().is_none() && self.catalog(StoreId::TEMPORARY).is_some_and(has_it);
        Ok(if is_temporary { StoreId::TEMPORARY } else { self.default_store() })
    }

    /// The catalog in which the name of a table, a view or a sequence is to be found, if anywhere.
    pub fn catalog_of_relation(&self, schema: Option<&Ident>, name: &Ident) -> Result<&'a Catalog> {
        let store = self.store_having(schema, |catalog| catalog.has_relation(&name.value))?;
        let missing = || error!(NotFound, "table \"temp.{}\" does not exist", name.value).at(position(name.span));
        self.catalog(store).ok_or_else(missing)
    }

    /// The table that a statement changes.
    pub fn writable_table(&self, name: &ObjectName) -> Result<&'a Arc<Table>> {
        let table = find_table(self.catalog_of_relation(name.schema.as_ref(), name)?, name)?;
        self.require_writable(table.id.store, name).map(|()| table)
    }

    pub fn require_writable(&self, store: StoreId, name: &ObjectName) -> Result<()> {
        match self.catalog(store) {
            Some(catalog) if store.is_attached() => Err(read_only(&catalog.home.schema).at(position(name.span))),
            _ => Ok(()),
        }
    }

    /// A name from outside SQL, which takes no quotes. It is a table's whole name, or else `schema.name`.
    pub fn plain_name(&self, text: &str) -> ObjectName {
        let is_whole = self.catalogs.iter().any(|it| !it.home.store.is_attached() && it.has_object(text));
        match text.split_once('.') {
            Some((schema, name)) if !is_whole && self.store_of_schema(&Ident::new(schema)).is_ok() => {
                ObjectName { schema: Some(Ident::new(schema)), name: Ident::new(name) }
            }
            _ => ObjectName { schema: None, name: Ident::new(text) },
        }
    }
}

pub(crate) fn read_only(schema: &str) -> Error {
    error!(ReadOnly, "cannot write to \"{schema}\": an attached database is read-only")
        .with_hint("open its file with a connection of its own")
}

/// The name in a string, as `nextval` and `::regclass` take it: `name` or `schema.name`, each perhaps in double quotes.
pub fn name_in_text(text: &str) -> Result<ObjectName> {
    let malformed = || error!(InvalidValue, "{} is not a name", bvdb_types::parse::quoted(text));
    let mut parts = vec![String::new()];
    let mut is_quoted = false;
    let mut characters = text.trim().chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '"' if !is_quoted || characters.next_if_eq(&'"').is_none() => is_quoted = !is_quoted,
            '.' if !is_quoted => parts.push(String::new()),
            _ => parts.last_mut().ok_or_else(malformed)?.push(character),
        }
    }

    if is_quoted || parts.len() > 2 || parts.iter().any(String::is_empty) {
        return Err(malformed());
    }
    let name = Ident::new(parts.pop().ok_or_else(malformed)?);
    Ok(ObjectName { schema: parts.pop().map(Ident::new), name })
}
