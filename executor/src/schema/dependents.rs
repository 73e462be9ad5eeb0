//! Keeping the meaning of views while the tables and views under them change.
//!
//! A view is stored as text, and a change can give that text another meaning: a new column joins a `NATURAL JOIN`, or
//! takes a name away from an outer query. So each view is described before a change and after it. If its names no longer
//! stand for the same columns, its text is made ever more explicit until they do. If that fails, the change is refused.

use std::collections::BTreeMap;

use bvdb_parser::ast::Ident;
use bvdb_parser::{ObjectKind, Span, quote_name, splice, text_at, words_in};
use bvdb_planner::{AliasPlace, Description, Mentions, Referent, RelationMention};
use bvdb_table::{Catalog, Home, StoreId, View, same_name};
use bvdb_types::{DataType, Error, ErrorKind, Result, bail, error};

use super::Editor;
use super::expressions::{Edit, type_edits};
use super::pending::first_free;
use super::views::{check_column_names, describe, in_dependency_order, qualified, readers_of};

/// A change to one table or view, as the views above it see it.
#[derive(Clone, Copy, Default)]
pub(super) struct Alteration<'a> {
    pub relation: &'a str,
    /// The views are temporary, and the relation is not. They know it as `public.name`.
    pub is_elsewhere: bool,
    /// The new name of the relation.
    pub renamed_to: Option<&'a str>,
    /// The old and the new name of one of its columns or periods.
    pub renamed_part: Option<(&'a str, &'a str)>,
    /// A view that cannot keep its meaning is dropped, in place of an error.
    pub cascade: bool,
}

/// A view, and what it meant before a change.
type Dependent = (View, Result<Description>);

/// How explicit a view's text is made. Each way is tried only if those before it fail.
#[derive(Clone, Copy, PartialEq)]
enum Wording {
    /// Only what is renamed is rewritten.
    AsWritten,
    /// Every column has its relation's name before it.
    Qualified,
    /// An alias shows the changed relation with the names that it had, and hides its new columns under unused ones.
    Aliased,
}

impl Alteration<'_> {
    fn concerns(&self, relation: &str) -> bool {
        same_name(relation, &self.known_as(self.relation))
    }

    /// A name in the relation's store, as [`View::reads`] has it.
    fn known_as(&self, name: &str) -> String {
        if self.is_elsewhere { Home::default().qualify(name) } else { name.to_owned() }
    }

    fn new_name(&self) -> &str {
        self.renamed_to.unwrap_or(self.relation)
    }

    fn relation_after(&self, relation: &str) -> String {
        if self.renamed_to.is_some() && self.concerns(relation) {
            self.known_as(self.new_name())
        } else {
            relation.to_owned()
        }
    }

    fn part_after<'n>(&'n self, relation: &str, part: &'n str) -> &'n str {
        match self.renamed_part {
            Some((old, new)) if self.concerns(relation) && same_name(part, old) => new,
            _ => part,
        }
    }

    /// Whether each name stands `after` the change for what it stood for `before`.
    pub fn keeps_referents(&self, before: &Mentions, after: &Mentions) -> bool {
        let is_same_relation = |(old, new): (&RelationMention, &RelationMention)| {
            same_name(&self.relation_after(&old.relation), &new.relation)
        };
        let is_same_column = |pair: (&Referent, &Referent)| match pair {
            (Referent::Stored { relation, name }, Referent::Stored { relation: other, name: other_name }) => {
                relation == other && same_name(self.part_after(&before.relations[*relation].relation, name), other_name)
            }
            (old, new) => old == new,
        };
        before.relations.len() == after.relations.len()
            && before.referents.len() == after.referents.len()
            && before.relations.iter().zip(&after.relations).all(is_same_relation)
            && before.referents.iter().zip(&after.referents).all(is_same_column)
    }
}

impl Editor<'_> {
    /// Makes a change, and brings the views that read the relation, themselves or through others, up to date with it.
    pub(super) fn keeping_views<T>(
        &mut self,
        alteration: Alteration<'_>,
        change: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let catalog = self.catalog();
        let readers = self.describe_readers(&[alteration.relation.to_owned()]);
        let affected = readers.iter().map(|(view, _)| view.name.as_str()).chain([alteration.relation]);
        let affected: Vec<_> = affected.map(|name| catalog.home.qualify(name)).collect();
        let temporary_readers = self.temporary_editor().map(|editor| editor.describe_readers(&affected));

        let outcome = change(self)?;

        self.follow_all(readers, alteration, &catalog)?;
        if let Some((mut editor, readers)) = self.temporary_editor().zip(temporary_readers) {
            editor.follow_all(readers, Alteration { is_elsewhere: true, ..alteration }, &catalog)?;
        }
        Ok(outcome)
    }

    /// The views that read any of the relations, each after those that it reads, and what they mean now.
    fn describe_readers(&self, relations: &[String]) -> Vec<Dependent> {
        let catalog = self.catalog();
        let readers: Vec<_> = relations.iter().flat_map(|relation| readers_of(&catalog.views, relation)).collect();
        let views = in_dependency_order(&catalog.views).into_iter().filter(|view| readers.contains(&view.name));
        views.map(|view| (view.clone(), self.describe(&view.query))).collect()
    }

    /// `old` is the catalog that had the relation before the alteration.
    fn follow_all(&mut self, readers: Vec<Dependent>, alteration: Alteration<'_>, old: &Catalog) -> Result<()> {
        for (view, before) in readers {
            // It may have gone with a view below it.
            if self.catalog().view_named(&view.name).is_none() {
                continue;
            }
            let followed = match before {
                Ok(before) => self.follow(&view, &before, alteration),
                Err(fault) => self.leave_unreadable(&view, fault, alteration, old),
            };
            match followed {
                Ok(followed) => self.replace_view(followed)?,
                Err(fault) if fault.kind() == ErrorKind::Interrupted => return Err(fault),
                Err(_) if alteration.cascade => {
                    self.drop_views_of(ObjectKind::View, &[&Ident::new(&view.name)], true)?
                }
                Err(fault) => {
                    bail!(InvalidStatement, "view \"{}\" depends on what would change: {}", view.name, fault.message())
                }
            }
        }
        Ok(())
    }

    pub(super) fn replace_view(&mut self, view: View) -> Result<()> {
        let mut views = self.catalog().views.clone();
        let Some(stored) = views.iter_mut().find(|stored| stored.name == view.name && **stored != view) else {
            return Ok(());
        };
        *stored = view;
        self.run.transaction.set_views(views)
    }

    /// The view, worded so that it means after the alteration what it did `before`.
    fn follow(&self, view: &View, before: &Description, alteration: Alteration<'_>) -> Result<View> {
        let (query, after) = self
            .reworded(view, before, alteration, Wording::AsWritten)
            .or_else(|fault| self.reworded(view, before, alteration, Wording::Qualified).map_err(|_| fault))
            .or_else(|fault| self.reworded(view, before, alteration, Wording::Aliased).map_err(|_| fault))?;

        // A result column may have been named after a column that is renamed, as a cast is after its operand.
        let mut columns = view.columns.clone();
        let mut names = before.columns.iter().zip(&after.columns);
        let listed = names.rposition(|((old, _), (new, _))| old != new).map_or(0, |last| last + 1);
        columns.extend(before.columns.iter().take(listed).skip(columns.len()).map(|(name, _)| name.clone()));
        check_column_names(&columns, &after)?;

        let reads = view.reads.iter().map(|read| alteration.relation_after(read)).collect();
        Ok(View { columns, query, reads, ..view.clone() })
    }

    fn reworded(
        &self,
        view: &View,
        before: &Description,
        alteration: Alteration<'_>,
        wording: Wording,
    ) -> Result<(String, Description)> {
        let mut edits = match wording {
            Wording::Aliased => self.aliases(&view.query, &before.mentions, alteration)?,
            _ => new_names(&before.mentions, alteration, wording),
        };
        let mut query = splice(&view.query, edits.clone());
        let mut after = self.describe(&query)?;

        // Only binding the new text shows which literals have taken another type.
        let typed = type_edits(&view.query, &before.mentions, &after.mentions);
        if !typed.is_empty() {
            edits.extend(typed);
            query = splice(&view.query, edits);
            after = self.describe(&query)?;
        }

        if !alteration.keeps_referents(&before.mentions, &after.mentions) {
            bail!(InvalidStatement, "it would read other columns");
        }
        if before.mentions.integer_divisions != after.mentions.integer_divisions {
            bail!(InvalidStatement, "it would divide differently");
        }
        Ok((query, after))
    }

    /// The edits of [`Wording::Aliased`].
    fn aliases(&self, text: &str, before: &Mentions, alteration: Alteration<'_>) -> Result<Vec<Edit>> {
        let catalog = self.catalog_of(alteration);
        let columns = self.columns_of(catalog, alteration.new_name())?;
        let known = before.relations.iter().flat_map(|mention| &mention.columns).map(|(_, known_as)| known_as.clone());
        let mut taken: Vec<_> = words_in(text)?.into_iter().chain(known).collect();

        // A `WITH` query that is bound once for each use mentions the same place several times.
        let mentions = before.relations.iter().filter(|mention| alteration.concerns(&mention.relation));
        let mentions: BTreeMap<Span, _> = mentions.map(|mention| (mention.place, mention)).collect();

        let mut edits = Vec::new();
        for (place, mention) in mentions {
            let list = column_list(mention, &columns, alteration, &mut taken);
            let old_name = text_at(text, place);
            let mut name = match alteration.renamed_to {
                // The schema sets it apart from a `WITH` query of the same name.
                Some(new_name) if !mention.has_schema => catalog.home.qualify(&quote_name(new_name)),
                Some(new_name) => quote_name(new_name).into_owned(),
                None => old_name.to_owned(),
            };
            match mention.alias {
                AliasPlace::AfterName => name += &format!(" AS {old_name} ({list})"),
                AliasPlace::Name(alias) => edits.push((alias, format!("{} ({list})", text_at(text, alias)))),
                AliasPlace::Columns(listed) => edits.push((listed, list)),
                AliasPlace::Unknown => bail!(InvalidStatement, "it needs an alias for \"{}\"", mention.relation),
            }
            edits.push((place, name));
        }
        Ok(edits)
    }

    /// A view that cannot be bound just now, as when its file has gone, stays as it is if its text shows that it is safe to.
    fn leave_unreadable(&self, view: &View, fault: Error, alteration: Alteration<'_>, old: &Catalog) -> Result<View> {
        if fault.kind() == ErrorKind::Interrupted {
            return Err(fault);
        }
        if !view.reads.iter().any(|read| alteration.concerns(read)) {
            return Ok(view.clone());
        }

        let old_columns = self.columns_of(old, alteration.relation).unwrap_or_default();
        let new_columns = self.columns_of(self.catalog_of(alteration), alteration.new_name())?;
        let is_changed = |word: &String| {
            let type_in = |columns: &[(String, DataType)]| {
                columns.iter().find(|(name, _)| same_name(name, word)).map(|(_, data_type)| *data_type)
            };
            type_in(&old_columns) != type_in(&new_columns) || (same_name(word, "NATURAL") && old_columns != new_columns)
        };
        if alteration.renamed_to.is_some() || words_in(&view.query)?.iter().any(is_changed) {
            return Err(error!(InvalidStatement, "it cannot be read to follow the change: {}", fault.message()));
        }
        Ok(view.clone())
    }

    /// The catalog that has the altered relation.
    fn catalog_of(&self, alteration: Alteration<'_>) -> &Catalog {
        self.run.reader().of(if alteration.is_elsewhere { StoreId::MAIN } else { self.store_id() }).catalog()
    }

    /// The names and types that `*` gives for a table or view.
    fn columns_of(&self, catalog: &Catalog, relation: &str) -> Result<Vec<(String, DataType)>> {
        if let Some(table) = catalog.table_named(relation) {
            return Ok(table.visible_columns().map(|(_, column)| (column.name.clone(), column.data_type)).collect());
        }
        let view = catalog.view_named(relation).ok_or_else(|| error!(NotFound, "\"{relation}\" does not exist"))?;
        let mut columns = describe(&view.query, catalog.home.store, self.run.reader(), &self.settings)?.columns;
        for ((name, _), given) in columns.iter_mut().zip(&view.columns) {
            name.clone_from(given);
        }
        Ok(columns)
    }
}

/// The edits of [`Wording::AsWritten`] and [`Wording::Qualified`].
fn new_names(before: &Mentions, alteration: Alteration<'_>, wording: Wording) -> Vec<Edit> {
    if let Some(new_name) = alteration.renamed_to {
        let names = before.relations.iter().map(|mention| (mention.place, &mention.relation));
        let qualifiers = before.qualifiers.iter().map(|(place, relation)| (*place, relation));
        let places = names.chain(qualifiers).filter(|(_, relation)| alteration.concerns(relation));
        return places.map(|(place, _)| (place, quote_name(new_name).into_owned())).collect();
    }

    let mut edits = Vec::new();
    for part in &before.parts {
        let qualifier = part.name.0.as_deref();
        let old = part.name.1.as_str();
        let new = if part.keeps_name { alteration.part_after(&part.relation, old) } else { old };
        if new != old && part.names_output {
            edits.push((part.place, format!("{} AS {}", qualified(qualifier, new), quote_name(old))));
        } else if new != old || (wording == Wording::Qualified && !part.is_qualified) {
            edits.push((part.place, qualified(qualifier, new)));
        }
    }
    edits
}

/// The list for an alias under which the relation's present `columns` have the names by which the query knows them.
fn column_list(
    mention: &RelationMention,
    columns: &[(String, DataType)],
    alteration: Alteration<'_>,
    taken: &mut Vec<String>,
) -> String {
    let mut names = Vec::new();
    for (column, _) in columns {
        let is_this = |old: &str| same_name(alteration.part_after(&mention.relation, old), column);
        let name = match mention.columns.iter().find(|(old, _)| is_this(old)) {
            Some((_, known_as)) => known_as.clone(),
            None => first_free(&format!("{column}_unused"), |name| taken.iter().any(|word| same_name(word, name))),
        };
        names.push(quote_name(&name).into_owned());
        taken.push(name);
    }
    names.join(", ")
}
