//! What each name and each quoted literal in a definition's text was found to mean.
//!
//! Definitions are stored as text. With this record the text can be made explicit where the session had a say in it,
//! and can be rewritten so that it means the same after a change to the tables that it reads.

use std::sync::Arc;

use bvdb_parser::{Span, ast, quote_name, text_at};
use bvdb_table::StoreId;
use bvdb_types::DataType;

use super::scope::{Entry, Scope};

/// The record of one definition. Its spans are places in the definition's text.
#[derive(Clone, Debug, Default)]
pub struct Mentions {
    pub relations: Vec<RelationMention>,
    /// Each place where the own name of a table or view stands before a column or a `*`.
    pub qualifiers: Vec<(Span, Arc<str>)>,
    pub parts: Vec<PartMention>,
    pub stars: Vec<StarMention>,
    pub literals: Vec<LiteralMention>,
    /// Each column that is read, by name or through `*`, `USING` or `NATURAL`, in the order of binding.
    pub referents: Vec<Referent>,
    /// Each string that names a sequence in a call, and that name.
    pub sequences: Vec<(Span, String)>,
    /// How many divisions drop their remainder, which they would not on other types.
    pub integer_divisions: usize,
}

/// The name by which the query knows a relation, if it has one, and the name of one of its columns.
pub type QualifiedName = (Option<Arc<str>>, String);

/// A table or view in a `FROM` clause.
#[derive(Clone, Debug)]
pub struct RelationMention {
    /// As [`bvdb_table::View::reads`] has it.
    pub relation: Arc<str>,
    pub store: StoreId,
    /// Of its name, without a schema.
    pub place: Span,
    pub has_schema: bool,
    pub alias: AliasPlace,
    /// Each of its columns, as the catalog names it and as the query does.
    pub columns: Vec<(String, String)>,
}

/// Where a [`RelationMention`] has its alias, or could be given one.
#[derive(Clone, Copy, Debug)]
pub enum AliasPlace {
    /// It has none. One can follow the name.
    AfterName,
    /// It has none, and `FOR SYSTEM_TIME` follows the name.
    Unknown,
    /// The alias is here, and lists no columns.
    Name(Span),
    /// The alias lists columns, from here to there.
    Columns(Span),
}

/// A column or a period of a table or view.
#[derive(Clone, Debug)]
pub struct PartMention {
    /// Of the whole reference, qualifier included.
    pub place: Span,
    pub is_qualified: bool,
    pub relation: Arc<str>,
    pub name: QualifiedName,
    /// False if an alias has given it another name.
    pub keeps_name: bool,
    /// It stands alone in a select list, and so names a column of the result.
    pub names_output: bool,
}

/// A `*`, and what it stands for.
#[derive(Clone, Debug)]
pub struct StarMention {
    /// With its qualifier and its options. It is empty for the `SELECT *` that `FROM t` implies.
    pub place: Span,
    items: Vec<StarItem>,
}

#[derive(Clone, Debug)]
pub enum StarItem {
    Column(QualifiedName),
    /// The place of `value AS name` in `REPLACE`.
    Replaced(Span),
}

/// A quoted literal.
#[derive(Clone, Debug)]
pub struct LiteralMention {
    pub place: Span,
    /// The type that its place gave it.
    pub data_type: DataType,
    /// If the session's time zone decided its value: a spelling that gives this value in any zone.
    pub zoned: Option<String>,
}

/// What a name stands for, in terms that do not depend on how it is written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Referent {
    /// A column or period of the relation at this position in [`Mentions::relations`], by its name in the catalog.
    Stored { relation: usize, name: String },
    /// A column of a subquery, a function or a file, or an item of the select list.
    Computed(QualifiedName),
}

/// The table or view that an [`Entry`] is read from.
#[derive(Clone, Debug)]
pub struct Provenance {
    /// A position in [`Mentions::relations`].
    pub relation: usize,
    /// The name in the catalog.
    pub name: String,
    pub has_alias: bool,
    /// False under an alias that lists columns.
    pub keeps_name: bool,
}

fn place_of_path(path: &[ast::Ident]) -> Span {
    Span::union_iter(path.iter().map(|name| name.span))
}

fn path_of(relation: Option<&ast::ObjectName>) -> impl Iterator<Item = &ast::Ident> {
    relation.into_iter().flat_map(|relation| &relation.0).filter_map(ast::ObjectNamePart::as_ident)
}

impl StarMention {
    /// What can take its place in `text`.
    pub fn written_out(&self, text: &str) -> String {
        let items = self.items.iter().map(|item| match item {
            StarItem::Column((Some(relation), name)) => format!("{}.{}", quote_name(relation), quote_name(name)),
            StarItem::Column((None, name)) => quote_name(name).into_owned(),
            StarItem::Replaced(place) => text_at(text, *place).to_owned(),
        });
        let list = items.collect::<Vec<_>>().join(", ");
        if self.place.start == self.place.end { format!("SELECT {list}") } else { list }
    }
}

impl AliasPlace {
    pub(super) fn of(alias: Option<&ast::TableAlias>, has_version: bool) -> Self {
        match alias {
            None if has_version => Self::Unknown,
            None => Self::AfterName,
            Some(alias) if alias.columns.is_empty() => Self::Name(alias.name.span),
            Some(alias) => Self::Columns(Span::union_iter(alias.columns.iter().map(|column| column.name.span))),
        }
    }
}

impl Mentions {
    /// Notes a table or view, and marks the entries of its scope as its own.
    pub(super) fn note_relation(&mut self, mut mention: RelationMention, scope: &mut Scope, aliases: &[&str]) {
        // An alias renames the first columns, and passes over those that `*` does.
        let mut aliases = aliases.iter();
        for entry in &mut scope.entries {
            let name = entry.name.clone();
            if entry.is_in_wildcard() {
                let known_as = aliases.next().map_or(name.as_str(), |alias| alias);
                mention.columns.push((name.clone(), known_as.to_owned()));
            }
            entry.provenance =
                Some(Provenance { relation: self.relations.len(), name, has_alias: false, keeps_name: true });
        }

        self.relations.push(mention);
    }

    /// Notes that a column is read, whether or not its name is written.
    pub(super) fn note_referent(&mut self, entry: &Entry) {
        self.referents.push(match &entry.provenance {
            Some(Provenance { relation, name, .. }) => Referent::Stored { relation: *relation, name: name.clone() },
            None => Referent::Computed((entry.relation.clone(), entry.name.clone())),
        });
    }

    /// Notes a relation's name as a value. It stands for whatever columns the relation has, and depends on none.
    pub(super) fn note_whole_row(&mut self, name: &ast::Ident, entries: &[&Entry]) {
        if let Some(provenance) = entries.iter().find_map(|entry| entry.provenance.as_ref()) {
            self.note_qualifier(name, provenance);
        }
    }

    /// Notes a column that is named by `path`.
    pub(super) fn note_column(&mut self, path: &[ast::Ident], entry: &Entry) {
        self.note_referent(entry);
        let Some(provenance) = &entry.provenance else { return };

        if let [.., qualifier, _] = path {
            self.note_qualifier(qualifier, provenance);
        }
        self.parts.push(PartMention {
            place: place_of_path(path),
            is_qualified: path.len() > 1,
            relation: self.relations[provenance.relation].relation.clone(),
            name: (entry.relation.clone(), entry.name.clone()),
            keeps_name: provenance.keeps_name,
            names_output: false,
        });
    }

    /// Notes the relation in `relation.*`, whose columns are `entries`.
    pub(super) fn note_star_qualifier(&mut self, relation: Option<&ast::ObjectName>, entries: &[Entry]) {
        if let Some(qualifier) = path_of(relation).last()
            && let Some(provenance) = entries.iter().find_map(|entry| entry.provenance.as_ref())
        {
            self.note_qualifier(qualifier, provenance);
        }
    }

    pub(super) fn note_star(&mut self, star: Span, relation: Option<&ast::ObjectName>, items: Vec<StarItem>) {
        let place = Span::union_iter(path_of(relation).map(|name| name.span).chain([star]));

        // Edits must not overlap, so a star inside this one's REPLACE stays as it is written.
        self.stars.retain(|inner| inner.place.start <= place.start || inner.place.end >= place.end);
        self.stars.push(StarMention { place, items });
    }

    /// An alias stays as it is when its relation is renamed, so only the relation's own name is noted.
    fn note_qualifier(&mut self, qualifier: &ast::Ident, provenance: &Provenance) {
        if !provenance.has_alias {
            self.qualifiers.push((qualifier.span, self.relations[provenance.relation].relation.clone()));
        }
    }

    /// Notes that an item of a select list, which has just been bound, has no alias.
    pub(super) fn note_output(&mut self, expr: &ast::Expr) {
        let place = match expr {
            ast::Expr::Identifier(name) => name.span,
            ast::Expr::CompoundIdentifier(path) => place_of_path(path),
            _ => return,
        };

        for part in self.parts.iter_mut().rev().take_while(|part| part.place == place) {
            part.names_output = true;
        }
    }
}
