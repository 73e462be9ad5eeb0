//! `CREATE VIEW`, and dropping and renaming views.
//!
//! A view is stored as text. As in PostgreSQL, its `*` is spelled out and its times are given their zone when it is
//! made. [`super::dependents`] keeps its meaning from then on.

use std::collections::BTreeSet;

use bvdb_parser::ast::Ident;
use bvdb_parser::{
    CreateView, ObjectKind, depth_of, parse_query, quote_name, splice, text_at, with_stack_for, words_in,
};
use bvdb_planner::{Description, Planner, Settings};
use bvdb_table::{Reader, StoreId, View, same_name};
use bvdb_types::{ErrorKind, Result, bail, error};

use super::dependents::Alteration;
use super::drop::depended_on;
use super::expressions::zone_edits;
use super::{Editor, at};

impl Editor<'_> {
    pub(super) fn create_view(&mut self, create: &CreateView) -> Result<()> {
        let CreateView { name, if_not_exists, or_replace, .. } = create;
        let is_replacing = *or_replace && self.kind_of(name) == Some(ObjectKind::View);
        if *if_not_exists && self.kind_of(name).is_some() {
            return Ok(());
        }
        self.require_free(name, is_replacing.then_some(&name.value))?;
        let mut view = self.define_view(create)?;
        if !create.is_temporary && name.schema.is_none() && self.store_id() == StoreId::TEMPORARY {
            self.run.environment.warn([format!("view \"{}\" is temporary, because what it reads is", name.value)]);
        }

        let mut views = self.catalog().views.clone();
        let readers = readers_of(&views, &view.name);
        if view.reads.iter().any(|read| same_name(read, &view.name) || readers.iter().any(|it| same_name(it, read))) {
            return Err(at(name, error!(InvalidStatement, "view \"{}\" would depend on itself", view.name)));
        }
        if let Some(replaced) = views.extract_if(.., |other| same_name(&other.name, &view.name)).next() {
            let columns =
                self.describe(&view.query).map(|description| column_names(&view, description)).unwrap_or_default();
            view.comment = replaced.comment;
            view.column_comments = replaced.column_comments;
            view.column_comments.retain(|column, _| columns.contains(column));
        }
        views.push(view);

        let alteration = Alteration { relation: &name.value, ..Alteration::default() };
        self.keeping_views(alteration, |editor| editor.run.transaction.set_views(views))?;
        self.link_forced_views(&name.value)
    }

    fn define_view(&self, create: &CreateView) -> Result<View> {
        let CreateView { name, is_forced, columns, query, .. } = create;
        let columns: Vec<_> = columns.iter().map(|column| column.value.clone()).collect();

        // The statement's own tree has the positions that the user knows.
        let reader = self.run.reader();
        let (query, reads) = match Planner::new(&reader, &self.settings)
            .for_definition_in(reader.store())
            .describe_query(&query.syntax)
        {
            Ok(description) => {
                check_column_names(&columns, &description).map_err(|fault| at(name, fault))?;
                (self.resolved_query(&query.text)?, relations_read(&description))
            }
            Err(fault) if *is_forced && fault.kind() != ErrorKind::Interrupted => {
                self.run.environment.warn([format!("view \"{}\" cannot be read yet: {}", name.value, fault.message())]);
                (query.text.clone(), self.relations_named_in(&query.text, name)?)
            }
            Err(fault) => return Err(fault),
        };
        Ok(View { name: name.value.clone(), columns, query, reads, ..View::default() })
    }

    /// All the tables and views that a query which cannot be bound might read.
    fn relations_named_in(&self, text: &str, own: &Ident) -> Result<Vec<String>> {
        let catalog = self.catalog();
        let words = words_in(text)?;
        let tables = catalog.visible_tables().map(|table| &table.name);
        let relations = tables.chain(catalog.views.iter().map(|view| &view.name));
        let named = relations.filter(|name| words.iter().any(|word| same_name(word, name)));
        Ok(named.filter(|name| !same_name(name, &own.value)).cloned().collect())
    }

    /// Ties each forced view that can now be read to the table or view that it waited for, which has just got its name.
    pub(super) fn link_forced_views(&mut self, relation: &str) -> Result<()> {
        let is_relation = |name: &String| same_name(name, relation);
        for view in &self.catalog().views {
            if view.reads.iter().any(is_relation) || !words_in(&view.query)?.iter().any(is_relation) {
                continue;
            }
            let reads = match self.describe(&view.query) {
                Ok(description) => relations_read(&description),
                Err(fault) if fault.kind() == ErrorKind::Interrupted => return Err(fault),
                Err(_) => continue,
            };

            // The word may have been the name of a column.
            if reads.iter().any(is_relation) {
                let query = self.resolved_query(&view.query)?;
                self.replace_view(View { query, reads, ..view.clone() })?;
            }
        }
        Ok(())
    }

    pub(super) fn describe(&self, text: &str) -> Result<Description> {
        describe(text, self.store_id(), self.run.reader(), &self.settings)
    }

    /// A query as the catalog keeps it. A `*` stays only if its columns cannot be told apart by name.
    fn resolved_query(&self, text: &str) -> Result<String> {
        // The zones and schemas go in first, since a star's REPLACE may hold some. Without its schema, a permanent table
        // could be hidden from a temporary view by a temporary table that is made later.
        let mut written = self.describe(text)?;
        let unqualified =
            written.mentions.relations.iter().filter(|read| !read.has_schema && read.store != self.store_id());
        let schemas = unqualified.map(|read| (read.place, format!("public.{}", text_at(text, read.place))));
        let explicit = splice(text, zone_edits(&written.mentions).chain(schemas));
        if explicit != text {
            written = self.describe(&explicit)?;
        }
        let text = explicit.as_str();
        let mut stars: Vec<_> =
            written.mentions.stars.iter().map(|star| (star.place, star.written_out(text))).collect();

        let keeps_meaning = |edits: &[_]| {
            self.describe(&splice(text, edits.iter().cloned())).is_ok_and(|other| {
                other.columns == written.columns
                    && Alteration::default().keeps_referents(&written.mentions, &other.mentions)
            })
        };
        if !keeps_meaning(&stars) {
            stars.retain(|star| keeps_meaning(std::slice::from_ref(star)));
        }
        Ok(splice(text, stars))
    }

    /// Drops the views among `names`, and under `cascade` those that read any of the names.
    pub(super) fn drop_views_of(&mut self, kind: ObjectKind, names: &[&Ident], cascade: bool) -> Result<()> {
        let catalog = self.catalog();
        let mut views = catalog.views.clone();
        let mut gone: Vec<_> = names.iter().map(|name| name.value.clone()).collect();
        views.retain(|view| gone.iter().all(|name| !same_name(name, &view.name)));

        for name in names.iter().map(|name| &name.value) {
            let readers = readers_of(&views, name);
            if !cascade && let Some(reader) = readers.first() {
                return Err(depended_on(&format!("{kind} \"{name}\""), &format!("view \"{reader}\"")));
            }
            views.retain(|view| !readers.contains(&view.name));
            gone.extend(readers);
        }
        if views.len() < catalog.views.len() {
            self.run.transaction.set_views(views)?;
        }

        let Some(mut temporary) = self.temporary_editor() else { return Ok(()) };
        let gone: Vec<_> = gone.iter().map(|name| Ident::new(catalog.home.qualify(name))).collect();
        temporary.drop_views_of(kind, &gone.iter().collect::<Vec<_>>(), cascade)
    }

    pub(super) fn rename_view(&mut self, name: &Ident, to: &Ident) -> Result<()> {
        self.require_free(to, Some(&name.value))?;
        let mut views = self.catalog().views.clone();
        for view in views.iter_mut().filter(|view| same_name(&view.name, &name.value)) {
            view.name.clone_from(&to.value);
        }

        let alteration = Alteration { relation: &name.value, renamed_to: Some(&to.value), ..Alteration::default() };
        self.keeping_views(alteration, |editor| editor.run.transaction.set_views(views))?;
        self.link_forced_views(&to.value)
    }
}

pub(super) fn describe(text: &str, store: StoreId, reader: Reader<'_>, settings: &Settings) -> Result<Description> {
    with_stack_for(depth_of(text)?, || {
        Planner::new(&reader, settings).for_definition_in(store).describe_query(&*parse_query(text)?)
    })
    .map_err(bvdb_types::Error::without_position)
}

/// The tables and views that a query names, each once.
pub(super) fn relations_read(description: &Description) -> Vec<String> {
    let names = description.mentions.relations.iter().map(|mention| mention.relation.to_string());
    Vec::from_iter(BTreeSet::from_iter(names))
}

pub(super) fn qualified(qualifier: Option<&str>, name: &str) -> String {
    qualifier.into_iter().chain([name]).map(quote_name).collect::<Vec<_>>().join(".")
}

pub(super) fn column_names(view: &View, description: Description) -> Vec<String> {
    let own = description.columns.into_iter().map(|(name, _)| name);
    view.columns.iter().cloned().chain(own.skip(view.columns.len())).collect()
}

pub(super) fn check_column_names(given: &[String], description: &Description) -> Result<()> {
    let Some(rest) = description.columns.get(given.len()..) else {
        bail!(InvalidStatement, "{} names are given for {} columns", given.len(), description.columns.len());
    };

    let names: Vec<_> = given.iter().chain(rest.iter().map(|(name, _)| name)).collect();
    for (position, name) in names.iter().enumerate() {
        if names[..position].iter().any(|earlier| same_name(earlier, name)) {
            let fault = error!(InvalidStatement, "the view would have column \"{name}\" more than once");
            return Err(fault.with_hint("give one of them another name with AS"));
        }
    }
    Ok(())
}

/// The views that read the relation, themselves or through other views.
pub(super) fn readers_of(views: &[View], name: &str) -> Vec<String> {
    let mut readers: Vec<String> = Vec::new();
    loop {
        let is_reached = |read: &String| same_name(name, read) || readers.iter().any(|reader| same_name(reader, read));
        let next = views.iter().find(|view| !readers.contains(&view.name) && view.reads.iter().any(is_reached));
        match next {
            Some(view) => readers.push(view.name.clone()),
            None => return readers,
        }
    }
}

/// The views, each after those that it reads.
pub(super) fn in_dependency_order(views: &[View]) -> Vec<&View> {
    let mut waiting: Vec<_> = views.iter().collect();
    let mut ordered = Vec::new();
    while !waiting.is_empty() {
        let is_waiting = |name: &String| waiting.iter().any(|view| same_name(&view.name, name));
        let ready = waiting.iter().position(|view| !view.reads.iter().any(is_waiting));
        // Views that read each other are taken in any order.
        ordered.push(waiting.remove(ready.unwrap_or(0)));
    }
    ordered
}
