//! The query behind a `MERGE`: the join of its source and its target, and for each row the clause that applies.

use std::sync::Arc;

use bvdb_parser::{Merge, MergeAction, MergeClause, MergeRows, ast};
use bvdb_table::Table;
use bvdb_types::{DataType, Result, error};

use super::keep_all;
use crate::bind::scope::Entry;
use crate::bind::{Binder, Clause, Scope};
use crate::logical::{JoinMode, Projection, Rel, Term};
use crate::plan::{Comparison, ExprKind, JoinKind};
use crate::{RowSource, Target};

/// Both the relation and the column through which `RETURNING` reads `merge_action()`.
const ACTION: &str = "merge_action()";

/// The values of one clause, each with its column. `None` is `DEFAULT`.
pub type MergeValues<'a> = Vec<(Option<&'a ast::Expr>, Target<'a>)>;

#[derive(Clone, Copy)]
pub struct MergeJoin<'a> {
    pub table: &'a Arc<Table>,
    pub merge: &'a Merge,
    /// One for each clause.
    pub values: &'a [MergeValues<'a>],
}

/// The names that each kind of clause sees, and how it knows its rows.
struct Sides {
    target: Scope,
    source: Scope,
    both: Scope,
    lacks_target: Term,
    lacks_source: Term,
}

impl Sides {
    fn scope_for(&mut self, rows: MergeRows) -> &mut Scope {
        match rows {
            MergeRows::Both => &mut self.both,
            MergeRows::SourceOnly => &mut self.source,
            MergeRows::TargetOnly => &mut self.target,
        }
    }

    fn test_for(&self, rows: MergeRows) -> Term {
        match rows {
            MergeRows::Both => {
                Term::all(vec![self.lacks_target.clone().negated(), self.lacks_source.clone().negated()])
            }
            MergeRows::SourceOnly => self.lacks_target.clone(),
            MergeRows::TargetOnly => self.lacks_source.clone(),
        }
    }
}

impl Binder<'_> {
    /// The rows of [`crate::write::WriteAction::Merge`], and where the columns for `RETURNING` are in them.
    pub fn bind_merge_rows(&mut self, join: MergeJoin<'_>) -> Result<(Projection, Vec<RowSource>)> {
        let MergeJoin { table, merge, values } = join;
        let (rel, mut outputs, mut sides) = self.join_for_merge(table, merge)?;

        // The first clause that applies is found once, as a column, since a condition may be volatile.
        let mut branches = Vec::new();
        for (number, clause) in (0..).zip(&merge.clauses) {
            branches.extend([self.clause_test(clause, &mut sides)?, Term::integer(number)]);
        }
        branches.push(Term::null(DataType::Integer));
        let column = self.columns.add(DataType::Integer);
        let rel = rel.extended(vec![(column, Term::new(ExprKind::Case, branches, DataType::Integer))]);
        let chosen = self.columns.term(column);
        outputs.push(chosen.clone());

        // A value is computed only for the rows of its clause, since it may fail on others.
        let is_chosen = |number| Term::compare(chosen.clone(), Comparison::Equal, Term::integer(number));
        for ((number, clause), values) in (0..).zip(&merge.clauses).zip(values) {
            for (value, target) in values {
                let bind = |binder: &mut Self| binder.bind_assignment(*value, *target);
                let value = self.in_scope(sides.scope_for(clause.rows), Clause::plain("MERGE"), bind)?;
                let data_type = value.data_type;
                outputs.push(Term::new(
                    ExprKind::Case,
                    vec![is_chosen(number), value, Term::null(data_type)],
                    data_type,
                ));
            }
        }

        if merge.returning.is_empty() {
            return Ok((Projection { rel, outputs }, Vec::new()));
        }
        let verbs = (0..).zip(&merge.clauses).flat_map(|(number, clause)| [is_chosen(number), verb_of(&clause.action)]);
        let action = Term::new(ExprKind::Case, verbs.chain([Term::null(DataType::Text)]).collect(), DataType::Text);
        let mut kept = sides.source.entries;
        kept.push(Entry { relation: Some(ACTION.into()), needs_relation: true, ..Entry::new(ACTION, action) });
        let sources = keep_all(&kept, &mut outputs);
        Ok((Projection { rel, outputs }, sources))
    }

    /// The join, which keeps the rows without a partner that some clause is for, and the target's stored row in it.
    fn join_for_merge(&mut self, table: &Arc<Table>, merge: &Merge) -> Result<(Rel, Vec<Term>, Sides)> {
        let has_clause_for = |rows| merge.clauses.iter().any(|clause| clause.rows == rows);

        let (target_rel, target) = self.bind_target(table, merge.target.alias.as_ref())?;
        let stored_row = self.columns.terms(target_rel.columns());
        let lacks_target = stored_row[table.row_id_position().index()].clone().null_test();

        let (mut source_rel, source) = self.bind_from(None, std::slice::from_ref(&merge.source))?;
        let mut lacks_source = Term::boolean(false);
        if has_clause_for(MergeRows::TargetOnly) {
            let marker = self.columns.add(DataType::Boolean);
            source_rel = source_rel.extended(vec![(marker, Term::boolean(true))]);
            lacks_source = self.columns.term(marker).null_test();
        }

        let mut both = target.clone();
        both.append(source.clone())?;
        let on = self.in_scope(&mut both, Clause::plain("ON"), |binder| binder.bind_condition(&merge.on, "ON"))?;
        let kind = match (has_clause_for(MergeRows::SourceOnly), has_clause_for(MergeRows::TargetOnly)) {
            (false, false) => JoinKind::Inner,
            (true, false) => JoinKind::Left,
            (false, true) => JoinKind::Right,
            (true, true) => JoinKind::Full,
        };
        let rel = Rel::join(kind, source_rel, target_rel, on.into_conditions(), JoinMode::Plain);
        Ok((rel, stored_row, Sides { target, source, both, lacks_target, lacks_source }))
    }

    fn clause_test(&mut self, clause: &MergeClause, sides: &mut Sides) -> Result<Term> {
        let is_its_row = sides.test_for(clause.rows);
        let Some(condition) = &clause.condition else { return Ok(is_its_row) };
        let bind = |binder: &mut Self| binder.bind_condition(condition, "WHEN");
        let condition = self.in_scope(sides.scope_for(clause.rows), Clause::plain("WHEN"), bind)?;
        Ok(Term::new(ExprKind::Case, vec![is_its_row, condition, Term::boolean(false)], DataType::Boolean))
    }

    pub(in crate::bind) fn bind_merge_action(&mut self) -> Result<Term> {
        self.resolve(&[ast::Ident::new(ACTION), ast::Ident::new(ACTION)])
            .map_err(|_| error!(InvalidStatement, "merge_action() is allowed only in the RETURNING list of a MERGE"))
    }
}

fn verb_of(action: &MergeAction) -> Term {
    match action {
        MergeAction::Insert { .. } => Term::text("INSERT"),
        MergeAction::Update(_) => Term::text("UPDATE"),
        MergeAction::Delete => Term::text("DELETE"),
        MergeAction::Nothing => Term::null(DataType::Text),
    }
}
