//! `*` and `relation.*`, with DuckDB's `EXCLUDE` and `REPLACE`.

use bvdb_parser::{ast, position};
use bvdb_table::same_name;
use bvdb_types::{Error, Result, error};

use super::Binder;
use super::mentions::StarItem;
use super::scope::Entry;
use super::syntax::{place_of, split_name, unsupported};
use crate::logical::Term;

impl Binder<'_> {
    pub(super) fn expand_wildcard(
        &mut self,
        relation: Option<&ast::ObjectName>,
        options: &ast::WildcardAdditionalOptions,
    ) -> Result<Vec<(String, Term)>> {
        let ast::WildcardAdditionalOptions {
            wildcard_token,
            opt_ilike: None,
            opt_exclude,
            opt_except: None,
            opt_replace,
            opt_rename: None,
            opt_alias: None,
        } = options
        else {
            return Err(unsupported(format_args!("*{options}")));
        };

        let mut shown: Vec<_> = match relation {
            None if self.level().scope.entries.is_empty() => {
                let error = error!(InvalidStatement, "SELECT * needs a FROM clause");
                return Err(error.at(position(wildcard_token.0.span)));
            }
            None => self.level().scope.entries.iter().filter(|entry| entry.is_in_wildcard()).cloned().collect(),
            Some(relation) => self.entries_of(relation)?,
        };
        if let Some(mentions) = &mut self.mentions {
            mentions.note_star_qualifier(relation, &shown);
        }
        match opt_exclude {
            None => {}
            Some(ast::ExcludeSelectItem::Single(name)) => exclude(&mut shown, name)?,
            Some(ast::ExcludeSelectItem::Multiple(names)) => {
                names.iter().try_for_each(|name| exclude(&mut shown, name))?;
            }
        }
        let replacements = replacements(&shown, opt_replace.as_ref())?;

        // The columns are bound in their order, as they would be if the star were written out.
        let mut outputs = Vec::with_capacity(shown.len());
        let mut items = Vec::new();
        for (entry, replacement) in shown.into_iter().zip(replacements) {
            if let Some(ast::ReplaceSelectElement { expr, column_name, .. }) = replacement {
                outputs.push((column_name.value.clone(), self.bind_expr(expr)?));
                items.push(StarItem::Replaced(column_name.span));
                continue;
            }
            if let Some(mentions) = &mut self.mentions {
                mentions.note_referent(&entry);
                items.push(StarItem::Column((entry.relation, entry.name.clone())));
            }
            outputs.push((entry.name, entry.term));
        }

        if let Some(mentions) = &mut self.mentions {
            mentions.note_star(wildcard_token.0.span, relation, items);
        }
        Ok(outputs)
    }
}

/// A bare name drops the columns of that name from all the relations.
fn exclude(shown: &mut Vec<Entry>, written: &ast::ObjectName) -> Result<()> {
    let (relation, name) = split_name(written)?;
    let is_meant = |entry: &Entry| {
        same_name(&entry.name, &name.value) && relation.is_none_or(|relation| entry.is_of(&relation.value))
    };
    if !shown.iter().any(is_meant) {
        return Err(not_shown(name, "EXCLUDE", shown));
    }
    shown.retain(|entry| !is_meant(entry));
    Ok(())
}

/// What takes the place of each column, if anything does.
fn replacements<'q>(
    shown: &[Entry],
    replace: Option<&'q ast::ReplaceSelectItem>,
) -> Result<Vec<Option<&'q ast::ReplaceSelectElement>>> {
    let mut replacements = vec![None; shown.len()];
    for item in replace.iter().flat_map(|replace| &replace.items) {
        let name = &item.column_name;
        let mut matches = (0..shown.len()).filter(|position| same_name(&shown[*position].name, &name.value));
        let position = matches.next().ok_or_else(|| not_shown(name, "REPLACE", shown))?;

        if matches.next().is_some() {
            return Err(
                error!(InvalidStatement, "column \"{}\" of REPLACE is ambiguous", name.value).at(place_of(name))
            );
        }
        if replacements[position].replace(&**item).is_some() {
            return Err(error!(InvalidStatement, "REPLACE names \"{}\" twice", name.value).at(place_of(name)));
        }
    }
    Ok(replacements)
}

fn not_shown(name: &ast::Ident, option: &str, shown: &[Entry]) -> Error {
    error!(NotFound, "column \"{}\" of {option} is not among those of the *", name.value)
        .suggesting(&name.value, shown.iter().map(|entry| &entry.name))
        .at(place_of(name))
}
