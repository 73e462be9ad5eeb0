//! The names that are in sight, and how one is looked up.

use std::sync::Arc;

use bvdb_parser::ast;
use bvdb_table::same_name;
use bvdb_types::{Error, Position, Result, bail, error};

use super::Binder;
use super::generator::GeneratorCall;
use super::mentions::{Provenance, Referent};
use super::syntax::{counted, place_of, refuse, split_name, unsupported};
use crate::limits::check_alias_depth;
use crate::logical::{ColumnId, Rel, Term, Window};
use crate::plan::Aggregate;

/// The columns of a `FROM` clause, in the order in which `*` lists them.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub entries: Vec<Entry>,
}

#[derive(Clone, Debug)]
pub struct Entry {
    /// Of a table or view that has no alias, unless that is the main schema.
    pub schema: Option<Arc<str>>,
    pub relation: Option<Arc<str>>,
    pub name: String,
    pub term: Term,
    /// Left out of `*`, as a period is.
    pub is_hidden: bool,
    /// Any other column with its name comes first, also one of an enclosing query.
    pub yields: bool,
    /// Found only with its relation's name, as a column is once `USING` has merged it with another.
    pub needs_relation: bool,
    /// Its relation is a join in parentheses, with an alias.
    pub is_of_join: bool,
    /// An outer join may make its row up.
    pub is_padded: bool,
    pub provenance: Option<Provenance>,
}

/// What the schema before a relation's name asks of [`Entry::schema`].
enum SchemaFilter {
    Any,
    Only(Option<Arc<str>>),
}

/// The part of a query that is being bound.
#[derive(Clone, Copy, Debug)]
pub struct Clause {
    pub name: &'static str,
    pub allows_aggregates: bool,
    /// Also functions that return rows.
    pub allows_windows: bool,
}

/// A query level: what is known of one of the queries that enclose the place being bound.
pub struct Level {
    pub scope: Scope,
    /// No column of the scope is older.
    pub first_column: ColumnId,
    pub clause: Clause,
    /// The select list's names, which its later items and the later clauses may use where no column has the name.
    pub aliases: Vec<(String, Term)>,
    pub is_in_select_list: bool,
    pub aggregates: Vec<(ColumnId, Aggregate<Term>)>,
    /// The calls of `GROUPING`, with their arguments.
    pub groupings: Vec<(ColumnId, Vec<Term>)>,
    pub windows: Vec<Window>,
    pub named_windows: Vec<ast::NamedWindowDefinition>,
    /// The functions in the select list that return rows: an operator for each depth of nesting, the innermost first.
    pub generators: Vec<Rel>,
    pub generator_calls: Vec<GeneratorCall>,
    /// The names in the arguments being bound whose values go straight into JSON, and so may be whole rows.
    pub json_operands: Vec<bvdb_parser::Span>,
    /// The markers of the relations whose rows are read whole.
    pub markers: Vec<ColumnId>,
    /// Where columns were named outside aggregates, to place the error if one turns out not to be grouped.
    pub column_places: Vec<(ColumnId, Option<Position>)>,
}

impl Clause {
    pub const fn plain(name: &'static str) -> Self {
        Self { name, allows_aggregates: false, allows_windows: false }
    }

    pub const fn grouped(name: &'static str) -> Self {
        Self { name, allows_aggregates: true, allows_windows: false }
    }

    pub const fn output(name: &'static str) -> Self {
        Self { name, allows_aggregates: true, allows_windows: true }
    }
}

impl Level {
    pub fn new(scope: Scope, first_column: ColumnId, clause: Clause) -> Self {
        Self {
            scope,
            first_column,
            clause,
            aliases: Vec::new(),
            is_in_select_list: false,
            aggregates: Vec::new(),
            groupings: Vec::new(),
            windows: Vec::new(),
            named_windows: Vec::new(),
            generators: Vec::new(),
            generator_calls: Vec::new(),
            json_operands: Vec::new(),
            markers: Vec::new(),
            column_places: Vec::new(),
        }
    }

    /// Whether the column is the result of one of this query's aggregates, windows or functions that return rows.
    pub fn computes(&self, column: ColumnId) -> bool {
        self.computes_in_grouping(column) || self.computes_after_grouping(column)
    }

    pub fn computes_in_grouping(&self, column: ColumnId) -> bool {
        self.aggregates.iter().any(|(id, _)| *id == column) || self.groupings.iter().any(|(id, _)| *id == column)
    }

    pub fn computes_after_grouping(&self, column: ColumnId) -> bool {
        self.windows.iter().flat_map(|window| &window.calls).any(|(id, _)| *id == column) || self.generates(column)
    }

    pub fn generates(&self, column: ColumnId) -> bool {
        self.generators.iter().any(|generator| generator.provides(column))
    }
}

impl Entry {
    pub fn new(name: impl Into<String>, term: Term) -> Self {
        Self {
            schema: None,
            relation: None,
            name: name.into(),
            term,
            is_hidden: false,
            yields: false,
            needs_relation: false,
            is_of_join: false,
            is_padded: false,
            provenance: None,
        }
    }

    pub fn is_of(&self, relation: &str) -> bool {
        self.relation.as_deref().is_some_and(|own| same_name(own, relation))
    }

    fn is_in(&self, schema: &SchemaFilter, relation: &str) -> bool {
        match schema {
            SchemaFilter::Any => self.is_of(relation),
            SchemaFilter::Only(schema) => self.is_of(relation) && self.schema == *schema,
        }
    }

    pub fn is_in_wildcard(&self) -> bool {
        !self.is_hidden && !self.needs_relation
    }

    pub fn full_name(&self) -> String {
        let qualifiers = self.schema.iter().chain(&self.relation).map(|qualifier| &**qualifier);
        qualifiers.chain([self.name.as_str()]).collect::<Vec<_>>().join(".")
    }
}

impl Scope {
    pub fn of(names: impl IntoIterator<Item = impl Into<String>>, terms: Vec<Term>) -> Self {
        Self { entries: names.into_iter().zip(terms).map(|(name, term)| Entry::new(name, term)).collect() }
    }

    /// Makes all the columns those of one relation.
    pub fn named(mut self, relation: &str) -> Self {
        let relation: Arc<str> = relation.into();
        self.entries.retain(|entry| !entry.needs_relation);
        for entry in &mut self.entries {
            entry.schema = None;
            entry.relation = Some(relation.clone());
        }
        self
    }

    /// Applies `alias`, or else gives the relation its `own_name`.
    pub fn aliased(mut self, alias: Option<&ast::TableAlias>, own_name: Option<&str>) -> Result<Self> {
        let Some(alias) = alias else {
            return Ok(match own_name {
                Some(name) => self.named(name),
                None => self,
            });
        };
        rename(alias, self.entries.iter_mut().filter(|entry| entry.is_in_wildcard()).map(|entry| &mut entry.name))?;

        // A view that is being described must know which names came from the alias.
        let mut renamed = alias.columns.len();
        for entry in &mut self.entries {
            let is_renamed = renamed > 0 && entry.is_in_wildcard();
            renamed -= usize::from(is_renamed);
            if let Some(provenance) = &mut entry.provenance {
                provenance.has_alias = true;
                provenance.keeps_name &= !is_renamed;
            }
        }
        Ok(self.named(&alias.name.value))
    }

    pub fn has_relation(&self, relation: &str) -> bool {
        self.entries.iter().any(|entry| entry.is_of(relation))
    }

    /// Adds the columns of another part of the same `FROM` clause.
    pub fn append(&mut self, other: Self) -> Result<()> {
        let mut relations: Vec<_> =
            other.entries.iter().filter_map(|entry| Some((&entry.schema, entry.relation.as_deref()?))).collect();
        relations.dedup();
        let is_taken = |(schema, relation): &(&Option<Arc<str>>, &str)| {
            self.entries.iter().any(|entry| entry.is_of(relation) && entry.schema == **schema)
        };
        if let Some((_, twice)) = relations.into_iter().find(is_taken) {
            let error = error!(InvalidStatement, "the table name \"{twice}\" is used more than once");
            return Err(error.with_hint("give one of them an alias"));
        }
        self.entries.extend(other.entries);
        Ok(())
    }

    /// The position of the one entry with that name.
    pub fn find(&self, relation: Option<&str>, name: &str) -> Result<Option<usize>> {
        self.find_in(&SchemaFilter::Any, relation, name)
    }

    fn find_in(&self, schema: &SchemaFilter, relation: Option<&str>, name: &str) -> Result<Option<usize>> {
        let is_match = |entry: &Entry| {
            same_name(&entry.name, name)
                && relation.map_or(!entry.needs_relation, |relation| entry.is_in(schema, relation))
        };

        let matching = || self.entries.iter().enumerate().filter(|(_, entry)| is_match(entry));
        let all_yield = matching().all(|(_, entry)| entry.yields);
        let mut matches = matching().filter(|(_, entry)| all_yield || !entry.yields);
        match (matches.next(), matches.next()) {
            (Some((_, first)), Some((_, second))) => {
                let error = error!(InvalidStatement, "the column name \"{name}\" is ambiguous");
                let [first, second] = [first, second].map(Entry::full_name);
                Err(if first == second { error } else { error.with_hint(format!("write {first} or {second}")) })
            }
            (found, _) => Ok(found.map(|(position, _)| position)),
        }
    }

    pub fn first_column(&self) -> Option<ColumnId> {
        self.entries.iter().filter_map(|entry| entry.term.as_column()).min()
    }
}

/// Gives the first of `names` the names that the alias lists.
pub fn rename<'n>(alias: &ast::TableAlias, names: impl Iterator<Item = &'n mut String>) -> Result<()> {
    let ast::TableAlias { explicit: _, name: relation, columns, at } = alias;
    let is_typed = columns.iter().any(|column| column.data_type.is_some());
    refuse(&[(at.is_some(), "AT in an alias"), (is_typed, "a type in an alias")])?;

    let mut renamed = 0;
    for (column, name) in columns.iter().zip(names) {
        name.clone_from(&column.name.value);
        renamed += 1;
    }
    if renamed < columns.len() {
        let has = counted(renamed, "column");
        let given = columns.len();
        return Err(error!(InvalidStatement, "\"{}\" has {has}, but {given} names are given", relation.value)
            .at(place_of(relation)));
    }
    Ok(())
}

impl Binder<'_> {
    fn schema_filter(&self, schema: Option<&ast::Ident>) -> Result<SchemaFilter> {
        match schema {
            Some(schema) => self.schema_of_entries(schema).map(SchemaFilter::Only),
            None => Ok(SchemaFilter::Any),
        }
    }

    /// What `relation.*` stands for.
    pub(super) fn entries_of(&self, name: &ast::ObjectName) -> Result<Vec<Entry>> {
        let (schema, relation) = split_name(name)?;
        let schema = self.schema_filter(schema)?;
        for level in self.levels.iter().rev() {
            let own: Vec<_> =
                level.scope.entries.iter().filter(|entry| entry.is_in(&schema, &relation.value)).collect();
            let Some(first) = own.first() else { continue };
            if own.iter().any(|entry| entry.schema != first.schema) {
                let error = error!(InvalidStatement, "the table name \"{}\" is ambiguous", relation.value);
                return Err(error.with_hint("write its schema before it").at(place_of(relation)));
            }
            return Ok(own.into_iter().filter(|entry| !entry.is_hidden).cloned().collect());
        }
        Err(self.unknown_relation(&relation.value).at(place_of(relation)))
    }

    /// Fails if tables of that name from two schemas are in sight, for a place that cannot tell them apart.
    pub(super) fn require_one_schema(&self, relation: &ast::Ident) -> Result<()> {
        let mut schemas =
            self.entries_in_sight().filter(|entry| entry.is_of(&relation.value)).map(|entry| &entry.schema);
        if schemas.next().is_some_and(|first| schemas.any(|other| other != first)) {
            let error = error!(InvalidStatement, "the table name \"{}\" is ambiguous", relation.value);
            return Err(error.with_hint("give one of them an alias").at(place_of(relation)));
        }
        Ok(())
    }

    /// The value of a column reference.
    pub(super) fn resolve(&mut self, path: &[ast::Ident]) -> Result<Term> {
        let (schema, relation, name) = match path {
            [name] => (None, None, name),
            [relation, name] => (None, Some(relation.value.as_str()), name),
            [schema, relation, name] => (Some(schema), Some(relation.value.as_str()), name),
            _ => return Err(unsupported("a column name of more than three parts")),
        };
        let schema = self.schema_filter(schema)?;

        for depth in (0..self.levels.len()).rev() {
            if let Some(position) = self.levels[depth].scope.find_in(&schema, relation, &name.value)? {
                let may_yield = relation.is_none() && self.levels[depth].scope.entries[position].yields;
                if may_yield && self.has_older_meaning(&name.value, depth) {
                    continue;
                }

                let level = &mut self.levels[depth];
                let entry = &level.scope.entries[position];
                if level.clause.allows_aggregates {
                    level.column_places.extend(entry.term.as_column().map(|column| (column, place_of(&path[0]))));
                }
                if let Some(mentions) = &mut self.mentions {
                    mentions.note_column(path, entry);
                }
                return Ok(entry.term.clone());
            }

            // A relation hides those of its name further out, even if it lacks the column.
            let entries = &self.levels[depth].scope.entries;
            if relation.is_some_and(|relation| entries.iter().any(|entry| entry.is_in(&schema, relation))) {
                break;
            }
        }

        // Where no column has a bare name, it may be that of an item of the select list.
        if relation.is_none()
            && let Some(term) = self.resolve_alias(&name.value)?
        {
            return Ok(term);
        }
        Err(self.unknown_column(relation, name))
    }

    /// Whether a query around the one at `depth` has a column that the first release would have found by this name. It
    /// had no arrays, so the `path` of an enclosing dump is not one.
    fn has_older_meaning(&self, name: &str, depth: usize) -> bool {
        let mut entries = self.levels[..depth].iter().flat_map(|level| &level.scope.entries);
        entries.any(|entry| {
            same_name(&entry.name, name)
                && !entry.yields
                && !entry.needs_relation
                && entry.term.data_type.element().is_none()
        })
    }

    fn resolve_alias(&mut self, name: &str) -> Result<Option<Term>> {
        for level in self.levels.iter().rev() {
            let mut matches = level.aliases.iter().filter(|(alias, _)| same_name(alias, name));
            let Some((alias, term)) = matches.next() else { continue };
            if matches.next().is_some() {
                bail!(InvalidStatement, "the column name \"{name}\" is ambiguous");
            }

            // By the time of the later clauses, such an item has been given a column.
            if term.is_volatile() {
                return Err(error!(InvalidStatement, "\"{name}\" is volatile, so its own select list cannot use it")
                    .with_hint("compute it in a subquery"));
            }

            self.copies.add(term.size())?;
            if let Some(mentions) = &mut self.mentions {
                mentions.referents.push(Referent::Computed((None, alias.clone())));
            }
            // Each item may build on the one before, which nests deeper than the text shows.
            if level.is_in_select_list {
                check_alias_depth(term.depth())?;
            }
            return Ok(Some(term.clone()));
        }
        Ok(None)
    }

    /// The name of a column as it was declared, if it is in sight.
    pub(super) fn declared_name(&self, path: &[ast::Ident]) -> Option<&str> {
        let (name, qualifiers) = path.split_last()?;
        let relation = qualifiers.last().map(|relation| relation.value.as_str());
        self.levels.iter().rev().find_map(|level| {
            let position = level.scope.find(relation, &name.value).ok()??;
            Some(level.scope.entries[position].name.as_str())
        })
    }

    fn entries_in_sight(&self) -> impl Iterator<Item = &Entry> {
        self.levels.iter().rev().flat_map(|level| &level.scope.entries)
    }

    fn unknown_column(&self, relation: Option<&str>, name: &ast::Ident) -> Error {
        let Some(relation) = relation else {
            let mut error = error!(NotFound, "column \"{}\" does not exist", name.value);
            if name.quote_style == Some('"') {
                error = error.with_hint("double quotes are for names; text goes in single quotes");
            }
            return error.suggesting(&name.value, self.entries_in_sight().map(|entry| &entry.name));
        };

        let mut own = self.entries_in_sight().filter(|entry| entry.is_of(relation)).peekable();
        if own.peek().is_none() {
            return self.unknown_relation(relation);
        }
        error!(NotFound, "column \"{relation}.{}\" does not exist", name.value)
            .suggesting(&name.value, own.map(|entry| &entry.name))
    }

    pub(super) fn unknown_relation(&self, relation: &str) -> Error {
        let error = error!(NotFound, "no table \"{relation}\" is in sight here");

        // A common slip is to write a table's own name where it has an alias.
        let is_its_column = |entry: &&Entry| {
            let origin = entry.term.as_column().and_then(|column| self.columns.origin(column));
            origin.is_some_and(|(table, _)| same_name(&table.name, relation))
        };
        match self.entries_in_sight().find(is_its_column).and_then(|entry| entry.relation.as_ref()) {
            Some(alias) => error.with_hint(format!("did you mean its alias \"{alias}\"?")),
            None => error.suggesting(relation, self.entries_in_sight().filter_map(|entry| entry.relation.as_deref())),
        }
    }
}
