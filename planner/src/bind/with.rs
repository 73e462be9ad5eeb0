//! `WITH` and `WITH RECURSIVE`.
//!
//! A query that stands on its own is bound once, and each reference names it by number. One that reads an enclosing
//! row is bound afresh at each reference, so that conditions can reach its tables.
//!
//! That would compute a volatile query twice. So one that is both volatile and correlated is shared after all, with the
//! enclosing values as its arguments. A further argument, its *epoch*, is drawn at random whenever the query around it
//! starts, so that two enclosing rows with equal values do not share its rows.

use std::sync::Arc;

use bvdb_functions::{CastKind, can_cast};
use bvdb_parser::ast;
use bvdb_table::same_name;
use bvdb_types::{DataType, Result, bail, error};

use super::coerce::{fallback_of, fits_only};
use super::query::{check_same_width, keeps_duplicates};
use super::recursion::{aggregates_working_table, pads_working_table};
use super::scope::rename;
use super::syntax::{place_of, refuse, split_name};
use super::{Binder, BoundQuery, Scope};
use crate::logical::{ColumnRange, Combination, Field, JoinMode, NamedQuery, Projection, Rel, Term};
use crate::plan::JoinKind;

#[derive(Clone)]
pub struct Declaration {
    pub name: String,
    meaning: Meaning,
}

#[derive(Clone)]
enum Meaning {
    /// Bound once, as the named query with this id.
    Named {
        id: usize,
        names: Vec<String>,
        /// The names of each column's [fields](super::field), whose own columns follow the named ones.
        fields: Vec<Vec<&'static str>>,
        /// The enclosing values that it reads. If there are any, the epoch follows them.
        arguments: Vec<Term>,
    },
    /// Bound again at each reference.
    Correlated {
        cte: Arc<ast::Cte>,
        is_recursive: bool,
        /// How many query levels enclose the declaration.
        levels: usize,
    },
    /// The rows of a recursive query's previous round.
    WorkingTable {
        id: usize,
        names: Vec<String>,
        types: Vec<DataType>,
        subquery_depth: usize,
        is_read: bool,
        /// It is named in the `FROM` of a query that aggregates all its rows.
        is_aggregated: bool,
    },
    /// A recursive query, as seen from a place that may not refer to it.
    Unfinished,
}

impl Binder<'_> {
    pub fn declare(&mut self, with: &ast::With) -> Result<()> {
        let ast::With { with_token: _, recursive, cte_tables } = with;
        let siblings = self.declarations.len();
        for cte in cte_tables {
            let name = &cte.alias.name;
            if self.declarations[siblings..].iter().any(|sibling| same_name(&sibling.name, &name.value)) {
                return Err(error!(InvalidStatement, "WITH names \"{}\" twice", name.value).at(place_of(name)));
            }
            let meaning = self.define(cte, *recursive).map_err(|error| error.at(place_of(name)))?;
            self.declarations.push(Declaration { name: name.value.clone(), meaning });
        }
        Ok(())
    }

    fn define(&mut self, cte: &ast::Cte, is_recursive: bool) -> Result<Meaning> {
        let first = self.columns.next_id();
        let BoundQuery { mut query, names } = self.bind_cte(cte, is_recursive)?;

        let reads_working_table = query.rel.is_correlated();
        let is_outer = |column| Self::is_outer(&self.levels, first, column);
        let mut reads_outside = false;
        query.for_all_terms(&mut |term| reads_outside |= term.reads_any(is_outer));
        let is_volatile = query.is_volatile();

        let is_inlined = reads_outside || cte.materialized == Some(ast::CteAsMaterialized::NotMaterialized);
        if reads_working_table || (is_inlined && !is_volatile) {
            // Each reference binds the text again, and so may read a working table again.
            query.for_all_operators(&mut |rel| self.forget_reference(rel));
            return Ok(Meaning::Correlated { cte: Arc::new(cte.clone()), is_recursive, levels: self.levels.len() });
        }

        let fields = self.surviving_fields(&query.rel, &query.outputs);
        query.outputs.extend(fields.iter().flatten().map(|field| self.columns.term(field.column)));
        let fields = fields.iter().map(|own| own.iter().map(|field| field.name).collect()).collect();

        let mut bindings = Vec::new();
        if reads_outside {
            query.for_all_terms_mut(&mut |term| self.columns.capture(term, &is_outer, &mut bindings));
            let epoch = self.columns.add(DataType::Double);
            bindings.push((self.columns.add_slot(), self.columns.term(epoch)));
        }
        let (slots, arguments) = bindings.into_iter().unzip();

        let is_materialized = cte.materialized == Some(ast::CteAsMaterialized::Materialized) || is_volatile;
        let depth = query.depth(&self.named);
        let may_be_endless = query.rel.may_be_endless(&self.named);
        self.named.push(NamedQuery { query, slots, depth, references: 0, is_materialized, may_be_endless });
        Ok(Meaning::Named { id: self.named.len() - 1, names, fields, arguments })
    }

    /// Ends the scope of the declarations after the first `kept`. `bound` is the query that they belong to.
    pub(super) fn undeclare(&mut self, kept: usize, bound: Result<BoundQuery>) -> Result<BoundQuery> {
        let ended = self.declarations.split_off(kept);
        let mut bound = bound?;
        for declaration in ended.into_iter().rev() {
            let Meaning::Named { arguments, .. } = declaration.meaning else { continue };
            let Some(epoch) = arguments.last().and_then(Term::as_column) else { continue };

            // The epoch is drawn in a row of its own, for which the whole query then runs.
            let draw =
                Rel::Values { rows: vec![vec![self.call("random", Vec::new())?]], columns: ColumnRange::new(epoch, 1) };
            let mut body = bound.query.rel;
            let mut bindings = Vec::new();
            body.for_all_terms_mut(&mut |term| self.columns.capture(term, &|column| column == epoch, &mut bindings));
            bound.query.rel = Rel::join(JoinKind::Inner, draw, body, Vec::new(), JoinMode::Lateral(bindings));
        }
        Ok(bound)
    }

    /// Notes that a query aggregates all the rows of `from` into one, if that names a working table.
    pub(super) fn note_aggregation(&mut self, from: &[ast::TableWithJoins]) {
        for item in from {
            for factor in std::iter::once(&item.relation).chain(item.joins.iter().map(|join| &join.relation)) {
                if let ast::TableFactor::NestedJoin { table_with_joins, .. } = factor {
                    self.note_aggregation(std::slice::from_ref(table_with_joins));
                } else if let ast::TableFactor::Table { name, args: None, .. } = factor
                    && let Ok((None, name)) = split_name(name)
                    && let Some(found) = self.declarations.iter_mut().rfind(|own| same_name(&own.name, &name.value))
                    && let Meaning::WorkingTable { is_aggregated, .. } = &mut found.meaning
                {
                    *is_aggregated = true;
                }
            }
        }
    }

    /// If `rel` is a working table, allows it its one reference again.
    fn forget_reference(&mut self, rel: &Rel) {
        let Rel::WorkingTable { id: forgotten, .. } = rel else { return };
        for declaration in &mut self.declarations {
            if let Meaning::WorkingTable { id, is_read, .. } = &mut declaration.meaning {
                *is_read &= id != forgotten;
            }
        }
    }

    fn bind_cte(&mut self, cte: &ast::Cte, is_recursive: bool) -> Result<BoundQuery> {
        let ast::Cte { alias, query, from, materialized: _, closing_paren_token: _ } = cte;
        refuse(&[(from.is_some(), "FROM after a WITH query")])?;

        let declared = self.declarations.len();
        let bound = if is_recursive { self.bind_recursive(alias, query) } else { self.bind_query(query) };
        let mut bound = self.undeclare(declared, bound)?;

        rename(alias, bound.names.iter_mut())?;
        bound.query.outputs.iter_mut().for_each(|output| *output = self.default_to_text(output.take()));
        Ok(bound)
    }

    fn bind_recursive(&mut self, alias: &ast::TableAlias, query: &ast::Query) -> Result<BoundQuery> {
        let own = self.declarations.len();
        self.declarations.push(Declaration { name: alias.name.value.clone(), meaning: Meaning::Unfinished });

        // Only `seed UNION step` can be recursive. Any other query is bound as usual, and fails if it names itself.
        let ast::SetExpr::SetOperation { left, op: op @ ast::SetOperator::Union, set_quantifier, right } = &*query.body
        else {
            return self.bind_query(query);
        };
        if query.order_by.is_some() || query.limit_clause.is_some() || query.fetch.is_some() || !query.locks.is_empty()
        {
            return self.bind_query(query);
        }
        if let Some(with) = &query.with {
            self.declare(with)?;
        }

        let all = keeps_duplicates(set_quantifier)?;

        // The seed alone decides the columns' names and types.
        let mut seed = self.bind_body(left)?;
        rename(alias, seed.names.iter_mut())?;
        seed.query.outputs.iter_mut().for_each(|output| *output = self.default_to_text(output.take()));

        let id = self.recursions;
        self.recursions += 1;
        self.declarations[own].meaning = self.working_table(id, &seed);
        let mut step = self.bind_body(right)?;
        while matches!(self.declarations[own].meaning, Meaning::WorkingTable { is_read: true, .. })
            && self.widen_seed(&mut seed.query, &step.query)?
        {
            self.declarations[own].meaning = self.working_table(id, &seed);
            step = self.bind_copy(0, |binder| binder.bind_body(right))?;
        }

        // A step that does not read them makes an ordinary union.
        let Meaning::WorkingTable { is_read: true, is_aggregated, .. } = self.declarations[own].meaning else {
            return self.combine(seed, op, all, step);
        };

        let name = &alias.name.value;
        if is_aggregated && aggregates_working_table(&step.query.rel, id) {
            bail!(InvalidStatement, "aggregates are not allowed in the recursive part of \"{name}\"");
        }
        if pads_working_table(&step.query.rel, id) {
            bail!(InvalidStatement, "the recursive query \"{name}\" cannot be on the nullable side of an outer join");
        }

        check_same_width(&seed.query, op, &step.query)?;
        let types = types_of(&seed.query);
        for ((output, to), name) in step.query.outputs.iter_mut().zip(&types).zip(&seed.names) {
            let from = output.data_type;
            if !can_cast(from, *to, CastKind::Implicit) {
                return Err(error!(
                    TypeMismatch,
                    "column \"{name}\" of the recursive query starts as {to} and becomes {from}"
                )
                .with_hint(format!("write CAST(value AS {from}) before the UNION")));
            }
            *output = self.coerce(output.take(), *to, CastKind::Implicit)?;
        }

        let columns = self.columns.add_all(types);
        let outputs = self.columns.terms(columns);
        let operation = Combination::Recursive { id, distinct: !all };
        let rel = Rel::Combine { operation, branches: vec![seed.query, step.query], columns };
        Ok(BoundQuery { query: Projection { rel, outputs }, names: seed.names })
    }

    /// In the step, the query's name means the rows of the previous round.
    fn working_table(&self, id: usize, seed: &BoundQuery) -> Meaning {
        Meaning::WorkingTable {
            id,
            names: seed.names.clone(),
            types: types_of(&seed.query),
            subquery_depth: self.subquery_depth,
            is_read: false,
            is_aggregated: false,
        }
    }

    /// Gives a column of the seed its [fallback](fallback_of) type if the step yields that, as when a path of UUIDs grows.
    /// Says whether any has changed.
    fn widen_seed(&mut self, seed: &mut Projection, step: &Projection) -> Result<bool> {
        let mut has_changed = false;
        for (first, next) in seed.outputs.iter_mut().zip(&step.outputs) {
            let Some(fallback) = fallback_of(first.data_type) else { continue };
            if next.data_type == fallback || fits_only(next, fallback, first.data_type) {
                *first = self.coerce(first.take(), fallback, CastKind::Implicit)?;
                has_changed = true;
            }
        }
        Ok(has_changed)
    }

    /// Binds a reference to a `WITH` query, if one has that name.
    pub(super) fn refer_to_declared(&mut self, name: &str) -> Result<Option<(Rel, Scope)>> {
        let Some(position) = self.declarations.iter().rposition(|declared| same_name(&declared.name, name)) else {
            return Ok(None);
        };

        Ok(Some(match &mut self.declarations[position].meaning {
            Meaning::Named { id, names, fields, arguments } => {
                let named = &mut self.named[*id];
                named.references += 1;
                let columns = self.columns.add_all(named.query.outputs.iter().map(|output| output.data_type));
                let mut scope = Scope::of(&*names, self.columns.terms(columns));
                let rel = Rel::Named { id: *id, arguments: arguments.clone(), columns };

                let mut hidden = columns.into_iter().skip(names.len());
                for (owner, names) in columns.into_iter().zip(fields.clone()).filter(|(_, names)| !names.is_empty()) {
                    let fields = names.into_iter().zip(&mut hidden).map(|(name, column)| Field { name, column });
                    let fields: Vec<_> = fields.collect();
                    self.add_hidden_fields(&mut scope, &fields);
                    self.columns.set_fields(owner, fields);
                }
                (rel, scope)
            }
            Meaning::WorkingTable { id, names, types, subquery_depth, is_read, .. } => {
                if std::mem::replace(is_read, true) || *subquery_depth != self.subquery_depth {
                    bail!(
                        InvalidStatement,
                        "the recursive query \"{name}\" may refer to itself once, and not in a subquery"
                    );
                }
                let columns = self.columns.add_all(types.iter().copied());
                let scope = Scope::of(&*names, self.columns.terms(columns));
                (Rel::WorkingTable { id: *id, columns }, scope)
            }
            Meaning::Correlated { cte, is_recursive, levels } => {
                let cte = cte.clone();
                let is_recursive = *is_recursive;

                // The text is bound as where it was declared, without the names that have come into sight since.
                let inner = self.levels.split_off(*levels);
                let later = self.declarations.split_off(position);
                let bound = self.bind_copy(later.len(), |binder| binder.bind_cte(&cte, is_recursive));
                self.declarations.extend(later);
                self.levels.extend(inner);
                self.as_from_item(bound?)
            }
            Meaning::Unfinished => {
                return Err(error!(InvalidStatement, "the recursive query \"{name}\" cannot refer to itself here")
                    .with_hint("write it as first rows UNION [ALL] next rows, with no ORDER BY or LIMIT"));
            }
        }))
    }
}

fn types_of(query: &Projection) -> Vec<DataType> {
    query.outputs.iter().map(|output| output.data_type.unconstrained()).collect()
}
