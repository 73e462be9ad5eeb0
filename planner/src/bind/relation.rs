//! Names of tables and views, and the schemas that they are looked up in.

use std::sync::Arc;

use bvdb_parser::{SystemTime, ast, parse};
use bvdb_table::{Catalog, View, same_name};
use bvdb_types::{Error, Result, bail, error};

use super::from::FromItem;
use super::mentions::{AliasPlace, RelationMention};
use super::syntax::{place_of, unsupported};
use super::{Binder, BoundQuery, Scope};

/// Where the names of stored objects are looked up.
#[derive(Clone)]
pub struct Lookup<'a> {
    pub catalog: &'a Catalog,
}

impl<'a> Lookup<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        Self { catalog }
    }
}

/// Whether a name that other databases give their default schema is written, which changes nothing here.
pub fn is_schema(name: &str) -> bool {
    ["public", "main", "pg_catalog"].iter().any(|schema| same_name(schema, name))
}

/// An item of `FROM` that names a table, a view or a `WITH` query.
#[derive(Clone, Copy)]
pub(super) struct RelationName<'q> {
    pub schema: Option<&'q ast::Ident>,
    pub name: &'q ast::Ident,
    pub version: Option<&'q ast::TableVersion>,
    pub alias: Option<&'q ast::TableAlias>,
}

impl Binder<'_> {
    /// What a schema that is written before a relation and its column stands for, as [`super::scope::Entry::schema`].
    pub(super) fn schema_of_entries(&self, schema: &ast::Ident) -> Result<Option<Arc<str>>> {
        if is_schema(&schema.value) || same_name(&schema.value, "information_schema") {
            return Ok(None);
        }
        Err(error!(NotFound, "schema \"{}\" does not exist", schema.value).at(place_of(schema)))
    }

    pub(super) fn bind_named(&mut self, written: RelationName<'_>, preceding: &[&Scope]) -> Result<FromItem> {
        let (rel, scope) = self.bind_relation(written, preceding)?;
        Ok((rel, scope.aliased(written.alias, Some(&written.name.value))?))
    }

    fn bind_relation(&mut self, written: RelationName<'_>, preceding: &[&Scope]) -> Result<FromItem> {
        let RelationName { schema, version, .. } = written;
        let catalog = self.lookup.catalog;
        let name = written.name.value.as_str();

        let source = match schema {
            Some(schema) if same_name(&schema.value, "information_schema") => Some(self.information_schema(name)?),
            Some(schema) if !is_schema(&schema.value) => {
                let hint = format!("to read a file, put its name in quotes: '{}.{name}'", schema.value);
                let error = error!(NotFound, "schema \"{}\" does not exist", schema.value);
                return Err(if catalog.table_named(name).is_some() { error } else { error.with_hint(hint) });
            }
            Some(_) => None,
            None => self.refer_to_declared(name)?,
        };

        // A WITH query hides a table or view of its name.
        let source = match (source, catalog.table_named(name), catalog.view_named(name)) {
            (Some(source), ..) => source,
            (None, Some(table), _) => {
                let source = match version {
                    None => self.bind_table(table)?,
                    Some(version) => {
                        let clause = SystemTime::of(version).ok_or_else(|| unsupported(version))?;
                        self.with_lateral_scope(preceding, |binder| binder.bind_versions(table, clause))?
                    }
                };
                return Ok(self.note_relation(written, &table.name, source));
            }
            (None, None, Some(view)) => {
                let bound = self.bind_view(view)?;
                let source = self.as_from_item(bound);
                self.note_relation(written, &view.name, source)
            }
            (None, None, None) if same_name(name, "bvdb_indexes") => self.index_statistics(),
            (None, None, None) => return Err(self.unknown_table(name)),
        };
        if version.is_some() {
            bail!(InvalidStatement, "FOR SYSTEM_TIME applies to a table, and \"{name}\" is not one");
        }
        Ok(source)
    }

    fn note_relation(&mut self, written: RelationName<'_>, name: &str, (rel, mut scope): FromItem) -> FromItem {
        if let Some(mentions) = &mut self.mentions {
            let mention = RelationMention {
                relation: name.into(),
                place: written.name.span,
                has_schema: written.schema.is_some(),
                alias: AliasPlace::of(written.alias, written.version.is_some()),
                columns: Vec::new(),
            };
            let listed = written.alias.iter().flat_map(|alias| &alias.columns);
            let aliases: Vec<_> = listed.map(|column| column.name.value.as_str()).collect();
            mentions.note_relation(mention, &mut scope, &aliases);
        }
        (rel, scope)
    }

    pub(super) fn unknown_table(&self, name: &str) -> Error {
        let tables = self.lookup.catalog.visible_tables().map(|table| table.name.as_str());
        let views = self.lookup.catalog.views.iter().map(|view| view.name.as_str());
        let declared = self.declarations.iter().map(|declared| declared.name.as_str());
        error!(NotFound, "table \"{name}\" does not exist")
            .suggesting(name, tables.chain(views).chain(declared).chain(["bvdb_indexes"]))
    }

    /// Binds a view's text, which sees none of the names of the statement that uses it.
    pub(super) fn bind_view(&mut self, view: &View) -> Result<BoundQuery> {
        let is_outermost = self.view_depths.is_empty();

        let levels = std::mem::take(&mut self.levels);
        let declarations = std::mem::take(&mut self.declarations);
        let mentions = self.mentions.take();
        let bound = parse(&view.query).and_then(|parsed| match &parsed {
            Some(bvdb_parser::Parsed { statement: bvdb_parser::Statement::Query(query), depth, .. }) => {
                self.bind_copy(*depth, |binder| binder.bind_query(query))
            }
            _ => bail!(Corrupt, "its text is not a query"),
        });
        self.levels = levels;
        self.declarations = declarations;
        self.mentions = mentions;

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
