//! Views, and keeping them working while the tables under them change.
//!
//! A view is stored as text. As in PostgreSQL, its `*` is spelled out when it is made, it follows the renaming of what it
//! reads, and nothing that it needs can be dropped without `CASCADE`.

use std::collections::BTreeSet;

use bvdb_parser::ast::Ident;
use bvdb_parser::{CreateView, ObjectKind, depth_of, parse_query, quote_name, rename_at, splice, with_stack_for};
use bvdb_planner::{Description, Planner};
use bvdb_table::{View, same_name};
use bvdb_types::{Result, bail, error};

use super::drop::depended_on;
use super::{Editor, at};

/// What gets a new name: a table or view itself, or its column or period of this name.
#[derive(Clone, Copy)]
pub(super) enum Renamed<'a> {
    Relation,
    Part(&'a str),
}

impl Editor<'_> {
    pub(super) fn create_view(&mut self, create: &CreateView) -> Result<()> {
        let CreateView { name, if_not_exists, or_replace, columns, query } = create;
        let is_replacing = *or_replace && self.kind_of(name) == Some(ObjectKind::View);
        if *if_not_exists && self.kind_of(name).is_some() {
            return Ok(());
        }
        self.require_free(name, is_replacing.then_some(&name.value))?;
        // The statement's own tree has the positions that the user knows.
        let description = Planner::new(&self.run.reader(), &self.settings).describe_query(&query.syntax)?;
        let columns: Vec<_> = columns.iter().map(|column| column.value.clone()).collect();
        check_column_names(&columns, &description).map_err(|fault| at(name, fault))?;
        let reads = BTreeSet::from_iter(description.mentions.relations.iter().map(|(_, read)| read.to_string()));
        let (query, reads) = (self.without_stars(&query.text)?, Vec::from_iter(reads));
        let view = View { name: name.value.clone(), columns, query, reads };
        let mut views = self.catalog().views.clone();
        let readers = readers_of(&views, &view.name);
        if view.reads.iter().any(|read| same_name(read, &view.name) || readers.iter().any(|it| same_name(it, read))) {
            return Err(at(name, error!(InvalidStatement, "view \"{}\" would depend on itself", view.name)));
        }
        views.retain(|other| !same_name(&other.name, &view.name));
        views.push(view);
        let store = |editor: &mut Self| {
            editor.run.transaction.set_views(views)?;
            Ok(())
        };
        if is_replacing { self.keeping_views(false, store) } else { store(self) }
    }

    fn describe(&self, text: &str) -> Result<Description> {
        let (reader, settings) = (self.run.reader(), &self.settings);
        with_stack_for(depth_of(text)?, || Planner::new(&reader, settings).describe_query(&*parse_query(text)?))
            .map_err(bvdb_types::Error::without_position)
    }

    /// A `*` stays if its columns cannot be told apart by name.
    fn without_stars(&self, text: &str) -> Result<String> {
        let written = self.describe(text)?;
        let spelled_out = written.mentions.stars.iter().map(|(place, columns)| {
            let columns = columns.iter().map(|(qualifier, column)| qualified(qualifier.as_deref(), column));
            (*place, columns.collect::<Vec<_>>().join(", "))
        });
        let spelled_out = splice(text, spelled_out);
        let is_alike = self.describe(&spelled_out).is_ok_and(|other| other.columns == written.columns);
        Ok(if is_alike { spelled_out } else { text.to_owned() })
    }

    /// Makes a change. A view that worked before it and does not after it is an error, or is dropped under `cascade`.
    pub(super) fn keeping_views<T>(&mut self, cascade: bool, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let catalog = self.catalog();
        let working: Vec<_> = catalog.views.iter().filter(|view| self.describe(&view.query).is_ok()).collect();
        let outcome = change(self)?;
        for view in self.catalog().views.iter().filter(|view| working.iter().any(|before| before.name == view.name)) {
            match self.describe(&view.query).and_then(|description| check_column_names(&view.columns, &description)) {
                Ok(()) => {}
                Err(_) if cascade => self.drop_views_of(ObjectKind::View, &[&Ident::new(&view.name)], true)?,
                Err(fault) => {
                    bail!(InvalidStatement, "view \"{}\" depends on what would change: {}", view.name, fault.message())
                }
            }
        }
        Ok(outcome)
    }

    /// Drops the views among `names`, and under `cascade` those that read any of the names.
    pub(super) fn drop_views_of(&mut self, kind: ObjectKind, names: &[&Ident], cascade: bool) -> Result<()> {
        let mut views = self.catalog().views.clone();
        let names: Vec<_> = names.iter().map(|name| &name.value).collect();
        let count = views.len();
        views.retain(|view| names.iter().all(|name| !same_name(name, &view.name)));
        for name in names {
            let readers = readers_of(&views, name);
            if let Some(reader) = readers.first().filter(|_| !cascade) {
                return Err(depended_on(&format!("{kind} \"{name}\""), &format!("view \"{reader}\"")));
            }
            views.retain(|view| !readers.contains(&view.name));
        }
        if views.len() < count {
            self.run.transaction.set_views(views)?;
        }
        Ok(())
    }

    pub(super) fn rename_view(&mut self, name: &Ident, to: &Ident) -> Result<()> {
        self.require_free(to, Some(&name.value))?;
        self.keeping_views(false, |editor| {
            editor.rename_in_views(&name.value, Renamed::Relation, &to.value)?;
            let mut views = editor.catalog().views.clone();
            views
                .iter_mut()
                .filter(|view| same_name(&view.name, &name.value))
                .for_each(|view| view.name.clone_from(&to.value));
            editor.run.transaction.set_views(views)?;
            Ok(())
        })
    }

    /// Rewrites the views that read `relation`, just before it or one of its parts is renamed.
    pub(super) fn rename_in_views(&mut self, relation: &str, renamed: Renamed<'_>, new_name: &str) -> Result<()> {
        let mut views = self.catalog().views.clone();
        for view in views.iter_mut().filter(|view| view.reads.iter().any(|read| same_name(read, relation))) {
            let description =
                self.describe(&view.query).map_err(|fault| fault.within(format_args!("view \"{}\"", view.name)))?;
            match renamed {
                Renamed::Relation => follow_relation(view, &description, relation, new_name),
                Renamed::Part(old) => follow_part(view, &description, (relation, old), new_name),
            }
        }
        self.run.transaction.set_views(views)?;
        Ok(())
    }
}

fn follow_relation(view: &mut View, description: &Description, old: &str, new: &str) {
    let mentions = description.mentions.relations.iter().filter(|(_, relation)| same_name(relation, old));
    view.query = rename_at(&view.query, mentions.map(|(place, _)| *place), new);
    view.reads.iter_mut().filter(|read| same_name(read, old)).for_each(|read| new.clone_into(read));
}

/// The new name is qualified, so that no other table's column takes its place, and results keep their names.
fn follow_part(view: &mut View, description: &Description, (relation, old): (&str, &str), new: &str) {
    let mentions = description.mentions.parts.iter();
    let mentions = mentions.filter(|part| same_name(&part.relation, relation) && same_name(&part.name.1, old));
    let changes = mentions.map(|part| {
        let alias = if part.names_output { format!(" AS {}", quote_name(&part.name.1)) } else { String::new() };
        (part.place, qualified(part.name.0.as_deref(), new) + &alias)
    });
    view.query = splice(&view.query, changes);
    // A cast, for one, takes the name of its operand.
    let named = description.columns.iter().rposition(|(name, _)| same_name(name, old)).map_or(0, |last| last + 1);
    let unlisted = description.columns[..named].iter().skip(view.columns.len());
    view.columns.extend(unlisted.map(|(name, _)| name.clone()));
}

fn qualified(qualifier: Option<&str>, name: &str) -> String {
    qualifier.into_iter().chain([name]).map(quote_name).collect::<Vec<_>>().join(".")
}

fn check_column_names(given: &[String], description: &Description) -> Result<()> {
    let Some(rest) = description.columns.get(given.len()..) else {
        bail!(InvalidStatement, "{} names are given for {} columns", given.len(), description.columns.len());
    };
    let names: Vec<_> = given.iter().chain(rest.iter().map(|(name, _)| name)).collect();
    let is_repeated = |position: &usize| names[..*position].iter().any(|earlier| same_name(earlier, names[*position]));
    match (0..names.len()).find(is_repeated) {
        Some(position) => {
            Err(error!(InvalidStatement, "the view would have column \"{}\" more than once", names[position])
                .with_hint("give one of them another name with AS"))
        }
        None => Ok(()),
    }
}

/// The views that read the relation, themselves or through other views.
fn readers_of(views: &[View], name: &str) -> Vec<String> {
    let mut readers: Vec<String> = Vec::new();
    while let Some(view) = views.iter().find(|view| {
        let is_reached = |read: &String| same_name(name, read) || readers.iter().any(|reader| same_name(reader, read));
        !readers.contains(&view.name) && view.reads.iter().any(is_reached)
    }) {
        readers.push(view.name.clone());
    }
    readers
}

/// The views, each after those that it reads.
pub(super) fn in_dependency_order(views: &[View]) -> Vec<&View> {
    let (mut waiting, mut ordered): (Vec<_>, _) = (views.iter().collect(), Vec::new());
    while !waiting.is_empty() {
        let must_wait =
            |view: &&View| view.reads.iter().any(|read| waiting.iter().any(|other| same_name(&other.name, read)));
        ordered.push(waiting.remove(waiting.iter().position(|view| !must_wait(view)).unwrap_or(0)));
    }
    ordered
}
