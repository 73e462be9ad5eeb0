//! The items of `FROM` that name a table, a view or a sequence.

use std::sync::Arc;

use bvdb_parser::{SystemTime, ast, parse};
use bvdb_table::{Catalog, Home, StoreId, View, same_name};
use bvdb_types::{Error, ErrorKind, Result, bail, error};

use super::from::FromItem;
use super::mentions::{AliasPlace, RelationMention};
use super::syntax::unsupported;
use super::system::SYSTEM_TABLES;
use super::{Binder, BoundQuery, Scope};

/// Whether a name that other databases give their default schema is written, which changes nothing here.
pub fn is_schema(name: &str) -> bool {
    ["public", "main", "pg_catalog"].iter().any(|schema| same_name(schema, name))
}

pub fn is_system_schema(name: &str) -> bool {
    same_name(name, "pg_catalog") || same_name(name, "information_schema")
}

/// An item of `FROM` that names a table, a view or a `WITH` query.
#[derive(Clone, Copy)]
pub(super) struct RelationName<'q> {
    pub schema: Option<&'q ast::Ident>,
    pub name: &'q ast::Ident,
    pub version: Option<&'q ast::TableVersion>,
    pub alias: Option<&'q ast::TableAlias>,
}

impl<'a> Binder<'a> {
    /// What a schema that is written before a relation and its column stands for, as [`super::scope::Entry::schema`].
    pub(super) fn schema_of_entries(&self, schema: &ast::Ident) -> Result<Option<Arc<str>>> {
        if is_system_schema(&schema.value) {
            return Ok(None);
        }
        Ok(self.schema_of_store(self.lookup.store_of_schema(schema)?))
    }

    fn schema_of_store(&self, store: StoreId) -> Option<Arc<str>> {
        if store == self.lookup.default_store() {
            return None;
        }
        Some(self.lookup.catalog(store).map_or_else(|| Home::temporary().schema, |catalog| catalog.home.schema.clone()))
    }

    /// Lets the columns of a relation that has no alias be written with its schema.
    pub(super) fn place_in_schema(&self, scope: &mut Scope, store: StoreId) {
        let schema = self.schema_of_store(store);
        scope.entries.iter_mut().for_each(|entry| entry.schema.clone_from(&schema));
    }

    pub(super) fn bind_named(&mut self, written: RelationName<'_>, preceding: &[&Scope]) -> Result<FromItem> {
        let name = written.name.value.as_str();

        // A WITH query hides a table or view of its name.
        let unstored = match written.schema {
            Some(schema) if same_name(&schema.value, "information_schema") => Some(self.information_schema(name)?),
            Some(_) => None,
            None => self.refer_to_declared(name)?,
        };
        let (rel, scope) = match unstored {
            Some(source) => source,
            None => {
                let catalog = self.catalog_to_read(written)?;
                if catalog.has_relation(name) {
                    return self.bind_stored(written, catalog, preceding);
                }
                self.system_table(name, catalog.home.store)?.ok_or_else(|| self.unknown_table(catalog, name))?
            }
        };

        if written.version.is_some() {
            bail!(InvalidStatement, "FOR SYSTEM_TIME applies to a table or a view, and \"{name}\" is not one");
        }
        Ok((rel, scope.aliased(written.alias, Some(name))?))
    }

    fn catalog_to_read(&self, RelationName { schema, name, .. }: RelationName<'_>) -> Result<&'a Catalog> {
        let schema = schema.filter(|schema| !is_system_schema(&schema.value));
        self.lookup.catalog_of_relation(schema, name).map_err(|error| match schema {
            Some(schema) if error.kind() == ErrorKind::NotFound && self.is_unknown_anywhere(schema, name) => {
                error.with_hint(format!("to read a file, put its name in quotes: '{}.{}'", schema.value, name.value))
            }
            _ => error,
        })
    }

    fn is_unknown_anywhere(&self, schema: &ast::Ident, name: &ast::Ident) -> bool {
        StoreId::of_schema(&schema.value).is_none()
            && !self.lookup.catalogs_in_sight().any(|it| it.has_relation(&name.value))
    }

    fn bind_stored(&mut self, written: RelationName<'_>, catalog: &Catalog, preceding: &[&Scope]) -> Result<FromItem> {
        let name = written.name.value.as_str();
        let store = catalog.home.store;
        let clause = written.version.map(|it| SystemTime::of(it).ok_or_else(|| unsupported(it))).transpose()?;

        let (own_name, (rel, mut scope)) = if let Some(table) = catalog.table_named(name) {
            (&table.name, self.bind_table_at(table, clause, preceding)?)
        } else if let Some(view) = catalog.view_named(name) {
            (&view.name, self.bind_view_at(view, store, clause, preceding)?)
        } else if let Some(sequence) = catalog.sequence_named(name).filter(|_| clause.is_none()) {
            (&sequence.name, self.bind_sequence_row(catalog, sequence)?)
        } else {
            bail!(InvalidStatement, "FOR SYSTEM_TIME applies to a table or a view, and \"{name}\" is not one");
        };

        if let Some(mentions) = &mut self.mentions {
            let is_at_home = self.lookup.home.is_none_or(|home| home == store);
            let mention = RelationMention {
                relation: if is_at_home { own_name.as_str().into() } else { catalog.home.qualify(own_name).into() },
                store,
                place: written.name.span,
                has_schema: written.schema.is_some(),
                alias: AliasPlace::of(written.alias, written.version.is_some()),
                columns: Vec::new(),
            };
            let listed = written.alias.iter().flat_map(|alias| &alias.columns);
            let aliases: Vec<_> = listed.map(|column| column.name.value.as_str()).collect();
            mentions.note_relation(mention, &mut scope, &aliases);
        }

        let mut scope = scope.aliased(written.alias, Some(name))?;
        if written.alias.is_none() {
            self.place_in_schema(&mut scope, store);
        }
        Ok((rel, scope))
    }

    pub(super) fn unknown_table(&self, searched: &Catalog, name: &str) -> Error {
        let error = error!(NotFound, "table \"{}\" does not exist", searched.home.label(name));
        if let Some(other) = self.lookup.catalogs_in_sight().find(|catalog| catalog.has_relation(name)) {
            return error.with_hint(format!("did you mean {}?", other.home.qualify(name)));
        }

        let catalogs = || [searched].into_iter().chain(self.lookup.catalog(StoreId::TEMPORARY));
        let tables = catalogs().flat_map(Catalog::visible_tables).map(|table| table.name.as_str());
        let views = catalogs().flat_map(|catalog| &catalog.views).map(|view| view.name.as_str());
        let declared = self.declarations.iter().map(|declared| declared.name.as_str());
        error.suggesting(name, tables.chain(views).chain(declared).chain(SYSTEM_TABLES))
    }

    /// Binds a view's text, which sees none of the names of the statement that uses it.
    pub(super) fn bind_view(&mut self, view: &View, store: StoreId) -> Result<BoundQuery> {
        let is_outermost = self.view_depths.is_empty();

        let levels = std::mem::take(&mut self.levels);
        let declarations = std::mem::take(&mut self.declarations);
        let mentions = self.mentions.take();
        let home = self.lookup.home.replace(store);
        let bound = parse(&view.query).and_then(|parsed| match &parsed {
            Some(bvdb_parser::Parsed { statement: bvdb_parser::Statement::Query(query), depth, .. }) => {
                self.bind_copy(*depth, |binder| binder.bind_query(query))
            }
            _ => bail!(Corrupt, "its text is not a query"),
        });
        self.levels = levels;
        self.declarations = declarations;
        self.mentions = mentions;
        self.lookup.home = home;

        // A position in a view's text would mislead, so an error names the view that the statement itself uses.
        let mut bound = bound.map_err(|error| {
            if is_outermost {
                error.without_position().within(format_args!("in view \"{}\"", view.name))
            } else {
                error
            }
        })?;
        bound.names.iter_mut().zip(&view.columns).for_each(|(name, given)| name.clone_from(given));
        Ok(bound)
    }
}
