//! Where a query's text names tables, views and their parts, so that a stored view can follow their renaming.

use std::sync::Arc;

use bvdb_parser::{Span, ast};

use super::scope::Entry;

#[derive(Clone, Debug, Default)]
pub struct Mentions {
    /// Each name of a table or view, also before a column.
    pub relations: Vec<(Span, Arc<str>)>,
    pub parts: Vec<PartMention>,
    /// Each `*`, and the columns that it stands for, with their relations' names in the query.
    pub stars: Vec<(Span, Vec<QualifiedName>)>,
}

pub type QualifiedName = (Option<Arc<str>>, String);

/// A column or a period of a table or view.
#[derive(Clone, Debug)]
pub struct PartMention {
    /// Of the whole reference, qualifier included.
    pub place: Span,
    pub relation: Arc<str>,
    pub name: QualifiedName,
    /// It stands alone in a select list, and so names a column of the result.
    pub names_output: bool,
}

/// The table or view that an [`Entry`] is read from, under its own name.
#[derive(Clone, Debug)]
pub struct Provenance {
    pub relation: Arc<str>,
    pub has_alias: bool,
    /// False under an alias that lists columns.
    pub keeps_name: bool,
}

fn place_of_path(path: &[ast::Ident]) -> Span {
    Span::union_iter(path.iter().map(|name| name.span))
}

impl Mentions {
    pub(super) fn note_column(&mut self, path: &[ast::Ident], entry: &Entry) {
        let Some(Provenance { relation, has_alias, keeps_name }) = &entry.provenance else { return };
        if let ([.., qualifier, _], false) = (path, has_alias) {
            self.relations.push((qualifier.span, relation.clone()));
        }
        if *keeps_name {
            let (place, name) = (place_of_path(path), (entry.relation.clone(), entry.name.clone()));
            self.parts.push(PartMention { place, relation: relation.clone(), name, names_output: false });
        }
    }

    pub(super) fn note_output(&mut self, expr: &ast::Expr) {
        let place = match expr {
            ast::Expr::Identifier(name) => name.span,
            ast::Expr::CompoundIdentifier(path) => place_of_path(path),
            _ => return,
        };
        self.parts.iter_mut().rev().take_while(|part| part.place == place).for_each(|part| part.names_output = true);
    }
}
