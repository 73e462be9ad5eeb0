//! `MERGE`.

use bvdb_types::{Result, error};
use sqlparser::ast::With;
use sqlparser::parser::Parser;

use super::Grammar;
use crate::{Merge, MergeAction, MergeClause, MergeRows, Target};

const MAX_CLAUSES: usize = 100;

impl Grammar<'_> {
    pub(super) fn merge(&mut self, with: Option<With>) -> Result<Merge> {
        self.expect("INTO")?;
        let target = Target { table: self.object_name()?, alias: self.alias()? };
        self.expect("USING")?;
        let source = self.delegate(Parser::parse_table_and_joins)?;
        self.expect("ON")?;
        let on = self.expression()?;

        let mut clauses: Vec<MergeClause> = Vec::new();
        while clauses.is_empty() || self.at("WHEN") {
            let start = self.here();
            if clauses.len() == MAX_CLAUSES {
                return Err(error!(LimitExceeded, "MERGE may have at most {MAX_CLAUSES} WHEN clauses").at(start));
            }
            let clause = self.merge_clause(&target)?;
            if clauses.iter().any(|earlier| earlier.rows == clause.rows && earlier.condition.is_none()) {
                let fault = error!(InvalidStatement, "unreachable WHEN clause: one before it has no condition");
                return Err(fault.at(start));
            }
            clauses.push(clause);
        }
        Ok(Merge { with, target, source, on, clauses, returning: self.returning()? })
    }

    fn merge_clause(&mut self, target: &Target) -> Result<MergeClause> {
        self.expect("WHEN")?;
        let rows = self.eat_one_of(&[
            ("MATCHED", MergeRows::Both),
            ("NOT MATCHED BY SOURCE", MergeRows::TargetOnly),
            ("NOT MATCHED BY TARGET", MergeRows::SourceOnly),
            ("NOT MATCHED", MergeRows::SourceOnly),
        ]);
        let rows = rows.ok_or_else(|| self.expected("MATCHED or NOT MATCHED"))?;
        let condition = self.after("AND", Self::expression)?;
        self.expect("THEN")?;

        let action = if self.eat("DO NOTHING") {
            MergeAction::Nothing
        } else if rows == MergeRows::SourceOnly {
            self.merge_insert()?
        } else if self.eat("UPDATE") {
            MergeAction::Update(self.assignments(target)?)
        } else if self.eat("DELETE") {
            MergeAction::Delete
        } else {
            return Err(self.expected("UPDATE, DELETE or DO NOTHING"));
        };
        Ok(MergeClause { rows, condition, action })
    }

    fn merge_insert(&mut self) -> Result<MergeAction> {
        if !self.eat("INSERT") {
            return Err(self.expected("INSERT or DO NOTHING"));
        }
        let columns = self.optional_names()?;
        self.refuse(&["OVERRIDING USER VALUE"])?;
        let overrides_identity = self.eat("OVERRIDING SYSTEM VALUE");

        let mut values = Vec::new();
        if !self.eat("DEFAULT VALUES") {
            self.expect("VALUES")?;
            values = self.parenthesized_list(Self::value_or_default)?;
        }
        Ok(MergeAction::Insert { columns, overrides_identity, values })
    }
}
