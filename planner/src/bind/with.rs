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

use super::query::{check_same_width, keeps_duplicates};
use super::scope::rename;
use super::syntax::{place_of, refuse, split_name};
use super::{Binder, Bound, Scope};
use crate::logical::{ColumnId, Combination, NamedQuery, Pairing, Projection, Rel, Term};
use crate::plan::JoinKind;

#[derive(Clone)]
pub struct Declaration {
    pub name: String,
    meaning: Meaning,
}

#[derive(Clone)]
enum Meaning {
    Named {
        id: usize,
        names: Vec<String>,
        /// The enclosing values that it reads. If there are any, the epoch follows them.
        arguments: Vec<Term>,
    },
    Correlated {
        cte: Arc<ast::Cte>,
        is_recursive: bool,
        frames: usize,
    },
    /// The rows of a recursive query's previous round.
    WorkingTable {
        id: usize,
        names: Vec<String>,
        types: Vec<DataType>,
        subquery_depth: usize,
        is_read: bool,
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
        let Bound { mut query, names } = self.bind_cte(cte, is_recursive)?;
        let reads_working_table = query.rel.is_correlated();
        let is_outer = |column| Self::is_outer(&self.frames, first, column);
        let mut reads_outside = false;
        query.for_all_terms(&mut |term| reads_outside |= !term.reads_only(|column| !is_outer(column)));
        let is_volatile = query.is_volatile();
        let is_inlined = reads_outside || cte.materialized == Some(ast::CteAsMaterialized::NotMaterialized);
        if reads_working_table || (is_inlined && !is_volatile) {
            // Each reference binds the text again, and so may read a working table again.
            query.for_all_operators(&mut |rel| self.forget_reference(rel));
            return Ok(Meaning::Correlated { cte: Arc::new(cte.clone()), is_recursive, frames: self.frames.len() });
        }

        let mut bindings = Vec::new();
        if reads_outside {
            let is_outer = |column| Self::is_outer(&self.frames, first, column);
            query.for_all_terms_mut(&mut |term| self.columns.capture(term, &is_outer, &mut bindings));
            let epoch = self.columns.add(DataType::Double);
            bindings.push((self.columns.add_slot(), self.columns.term(epoch)));
        }
        let (slots, arguments) = bindings.into_iter().unzip();

        let is_materialized = cte.materialized == Some(ast::CteAsMaterialized::Materialized) || is_volatile;
        let depth = query.depth(&self.named);
        let may_be_endless = query.rel.may_be_endless(&self.named);
        self.named.push(NamedQuery { query, slots, depth, references: 0, is_materialized, may_be_endless });
        Ok(Meaning::Named { id: self.named.len() - 1, names, arguments })
    }

    /// Ends the scope of the declarations after the first `kept`. `bound` is the query that they belong to.
    pub(super) fn undeclare(&mut self, kept: usize, bound: Result<Bound>) -> Result<Bound> {
        let ended = self.declarations.split_off(kept);
        let mut bound = bound?;
        for declaration in ended.into_iter().rev() {
            let Meaning::Named { arguments, .. } = declaration.meaning else { continue };
            let Some(epoch) = arguments.last().and_then(Term::as_column) else { continue };

            let draw = Rel::Values { rows: vec![vec![self.call("random", Vec::new())?]], columns: epoch..epoch + 1 };
            let mut body = bound.query.rel;
            let mut bindings = Vec::new();
            body.for_all_terms_mut(&mut |term| self.columns.capture(term, &|column| column == epoch, &mut bindings));
            bound.query.rel = Rel::join(JoinKind::Inner, draw, body, Vec::new(), Pairing::Lateral(bindings));
        }
        Ok(bound)
    }

    /// For a query that aggregates all its rows into one. That row comes even from no rows, so a recursion would never
    /// end.
    pub(super) fn refuse_working_table(&self, from: &[ast::TableWithJoins]) -> Result<()> {
        for item in from {
            for factor in std::iter::once(&item.relation).chain(item.joins.iter().map(|join| &join.relation)) {
                match factor {
                    ast::TableFactor::NestedJoin { table_with_joins, .. } => {
                        self.refuse_working_table(std::slice::from_ref(table_with_joins))?;
                    }
                    ast::TableFactor::Table { name, args: None, .. }
                        if let Ok((None, name)) = split_name(name)
                            && let Some(found) =
                                self.declarations.iter().rfind(|own| same_name(&own.name, &name.value))
                            && matches!(found.meaning, Meaning::WorkingTable { .. }) =>
                    {
                        let name = &found.name;
                        bail!(InvalidStatement, "aggregates are not allowed in the recursive part of \"{name}\"");
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn forget_reference(&mut self, rel: &Rel) {
        let Rel::WorkingTable { id: forgotten, .. } = rel else { return };
        for declaration in &mut self.declarations {
            if let Meaning::WorkingTable { id, is_read, .. } = &mut declaration.meaning {
                *is_read &= id != forgotten;
            }
        }
    }

    fn bind_cte(&mut self, cte: &ast::Cte, is_recursive: bool) -> Result<Bound> {
        let ast::Cte { alias, query, from, materialized: _, closing_paren_token: _ } = cte;
        refuse(&[(from.is_some(), "FROM after a WITH query")])?;
        let declared = self.declarations.len();
        let bound = if is_recursive { self.bind_recursive(alias, query) } else { self.bind_query(query) };
        let mut bound = self.undeclare(declared, bound)?;
        rename(alias, bound.names.iter_mut())?;
        bound.query.outputs.iter_mut().for_each(|output| *output = self.settle(output.take()));
        Ok(bound)
    }

    fn bind_recursive(&mut self, alias: &ast::TableAlias, query: &ast::Query) -> Result<Bound> {
        let own = self.declarations.len();
        self.declarations.push(Declaration { name: alias.name.value.clone(), meaning: Meaning::Unfinished });
        let is_bare = query.order_by.is_none() && query.limit_clause.is_none() && query.fetch.is_none();
        let (true, ast::SetExpr::SetOperation { left, op: op @ ast::SetOperator::Union, set_quantifier, right }) =
            (is_bare && query.locks.is_empty(), &*query.body)
        else {
            return self.bind_query(query);
        };
        if let Some(with) = &query.with {
            self.declare(with)?;
        }
        let all = keeps_duplicates(set_quantifier)?;
        let mut seed = self.bind_body(left)?;
        rename(alias, seed.names.iter_mut())?;
        seed.query.outputs.iter_mut().for_each(|output| *output = self.settle(output.take()));
        let types: Vec<_> = seed.query.outputs.iter().map(|output| output.data_type.unconstrained()).collect();
        let (id, names, subquery_depth) = (self.recursions, seed.names.clone(), self.subquery_depth);
        self.recursions += 1;
        self.declarations[own].meaning =
            Meaning::WorkingTable { id, names, types: types.clone(), subquery_depth, is_read: false };
        let mut step = self.bind_body(right)?;
        if !matches!(self.declarations[own].meaning, Meaning::WorkingTable { is_read: true, .. }) {
            return self.combine(seed, op, all, step);
        }
        if pads_working_table(&step.query.rel, id) {
            let name = &alias.name.value;
            bail!(InvalidStatement, "the recursive query \"{name}\" cannot be on the nullable side of an outer join");
        }
        check_same_width(&seed.query, op, &step.query)?;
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
        let outputs = self.columns.terms(columns.clone());
        let operation = Combination::Recursive { id, distinct: !all };
        let rel = Rel::Combine { operation, branches: vec![seed.query, step.query], columns };
        Ok(Bound { query: Projection { rel, outputs }, names: seed.names })
    }

    /// Binds a reference to a `WITH` query, if one has that name.
    pub(super) fn refer_to_declared(&mut self, name: &str) -> Result<Option<(Rel, Scope)>> {
        let Some(position) = self.declarations.iter().rposition(|declared| same_name(&declared.name, name)) else {
            return Ok(None);
        };
        Ok(Some(match &mut self.declarations[position].meaning {
            Meaning::Named { id, names, arguments } => {
                let named = &mut self.named[*id];
                named.references += 1;
                let columns = self.columns.add_all(named.query.outputs.iter().map(|output| output.data_type));
                let scope = Scope::of(&*names, self.columns.terms(columns.clone()));
                (Rel::Named { id: *id, arguments: arguments.clone(), columns }, scope)
            }
            Meaning::WorkingTable { id, names, types, subquery_depth, is_read } => {
                if std::mem::replace(is_read, true) || *subquery_depth != self.subquery_depth {
                    bail!(
                        InvalidStatement,
                        "the recursive query \"{name}\" may refer to itself once, and not in a subquery"
                    );
                }
                let columns = self.columns.add_all(types.iter().copied());
                let scope = Scope::of(&*names, self.columns.terms(columns.clone()));
                (Rel::WorkingTable { id: *id, columns }, scope)
            }
            Meaning::Correlated { cte, is_recursive, frames } => {
                let (cte, is_recursive, frames) = (cte.clone(), *is_recursive, *frames);
                let (later, inner) = (self.declarations.split_off(position), self.frames.split_off(frames));
                let bound = self.bind_copy(later.len(), |binder| binder.bind_cte(&cte, is_recursive));
                self.declarations.extend(later);
                self.frames.extend(inner);
                self.as_source(bound?)
            }
            Meaning::Unfinished => {
                return Err(error!(InvalidStatement, "the recursive query \"{name}\" cannot refer to itself here")
                    .with_hint("write it as first rows UNION [ALL] next rows, with no ORDER BY or LIMIT"));
            }
        }))
    }
}

/// Whether `step` yields rows in which an outer join has put NULLs in place of the working table. Such rows come even
/// from an empty working table, so the recursion would never end.
fn pads_working_table(step: &Rel, id: usize) -> bool {
    let working = working_columns(step, id);
    if working.is_empty() {
        return false;
    }

    let holds_it = |side: &Rel| !working_columns(side, id).is_empty();
    let discards_padding = |condition: &Term| condition.rejects_nulls(&|column| working.contains(&column));
    match step {
        Rel::Filter { conditions, .. } | Rel::Product { conditions, .. } if conditions.iter().any(discards_padding) => {
            false
        }
        Rel::Join(pair) if pair.kind == JoinKind::Full => true,
        Rel::Join(pair) if pair.kind == JoinKind::Left && holds_it(&pair.right) => true,
        _ => {
            let mut is_padded = false;
            step.for_each_input(&mut |input| is_padded |= pads_working_table(input, id));
            is_padded
        }
    }
}

/// The columns of the working table, if `rel` reads it.
fn working_columns(rel: &Rel, id: usize) -> Vec<ColumnId> {
    let mut columns = Vec::new();
    rel.for_all_operators(&mut |operator| {
        if matches!(operator, Rel::WorkingTable { id: own, .. } if *own == id) {
            columns = operator.columns();
        }
    });
    columns
}
