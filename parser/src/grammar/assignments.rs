//! The list after `SET`, in `UPDATE`, `MERGE` and `ON CONFLICT`.

use bvdb_types::{Result, error};
use sqlparser::ast::{Expr, FunctionArg, FunctionArgExpr, Ident, SelectItem, SetExpr, TableFactor};
use sqlparser::tokenizer::Token;

use super::Grammar;
use crate::extensions::built_in;
use crate::tokens::is_word;
use crate::{Assignment, Target, call_of};

/// Each one nests the array's new value a level deeper.
const MAX_ELEMENTS: usize = 50;

impl Grammar<'_> {
    pub(super) fn assignments(&mut self, target: &Target) -> Result<Vec<Assignment>> {
        self.expect("SET")?;
        let mut whole = Vec::new();
        let mut arrays = Vec::new();
        let mut elements = 0;
        self.list(|grammar| {
            if *grammar.peek(1) != Token::LBracket {
                whole.extend(grammar.assignment_group()?);
                return Ok(());
            }
            elements += 1;
            if elements > MAX_ELEMENTS {
                let fault = error!(LimitExceeded, "SET takes up to {MAX_ELEMENTS} elements of arrays");
                return Err(fault.at(grammar.here()));
            }
            grammar.element_assignment(target, &mut arrays)
        })?;

        whole.extend(arrays.into_iter().map(|(column, value)| Assignment { column, value: Some(value) }));
        Ok(whole)
    }

    /// `a[i] = x` is `a = array_set(a, i, x)`. `arrays` has the new values that earlier elements have led to.
    fn element_assignment(&mut self, target: &Target, arrays: &mut Vec<(Ident, Expr)>) -> Result<()> {
        let column = self.name()?;
        self.expect_token(&Token::LBracket)?;
        let position = self.expression()?;
        if *self.peek(0) == Token::Colon {
            return Err(error!(Unsupported, "SET of a slice is not supported").at(self.here()));
        }
        self.expect_token(&Token::RBracket)?;
        self.expect_token(&Token::Eq)?;
        let value = self.expression()?;

        let array = match arrays.iter().position(|(earlier, _)| earlier.value.eq_ignore_ascii_case(&column.value)) {
            Some(earlier) => arrays.remove(earlier).1,
            None => {
                let table = target.alias.as_ref().map_or(&target.table.value, |alias| &alias.value);
                Expr::CompoundIdentifier(vec![Ident::with_span(column.span, table), column.clone()])
            }
        };
        let arguments = [array, position, value].map(|argument| FunctionArg::Unnamed(FunctionArgExpr::Expr(argument)));
        let call = call_of(built_in("array_set", column.span), arguments.into());
        arrays.push((column, call));
        Ok(())
    }

    /// `a = 1`, or `(a, b) = (1, 2)`.
    fn assignment_group(&mut self) -> Result<Vec<Assignment>> {
        if *self.peek(0) != Token::LParen {
            let column = self.name()?;
            if *self.peek(0) == Token::Period {
                return Err(self.expected("=").with_hint("SET takes a column's name without its table"));
            }
            self.expect_token(&Token::Eq)?;
            return Ok(vec![Assignment { column, value: self.value_or_default()? }]);
        }
        let columns = self.parenthesized_list(Self::name)?;
        self.expect_token(&Token::Eq)?;
        self.eat("ROW");
        let start = self.here();
        let values = match is_word(self.peek(1), "SELECT") {
            true => self.parenthesized(Self::subquery_per_column)?,
            false => self.parenthesized_list(Self::value_or_default)?,
        };
        if values.len() != columns.len() {
            return Err(error!(Syntax, "{} columns are given {} values", columns.len(), values.len()).at(start));
        }
        Ok(columns.into_iter().zip(values).map(|(column, value)| Assignment { column, value }).collect())
    }

    /// `SELECT a, b FROM ...` as the subqueries `SELECT _1 FROM (SELECT a, b FROM ...) AS _row (_1, _2)` and so on.
    fn subquery_per_column(&mut self) -> Result<Vec<Option<Expr>>> {
        const MOST_COLUMNS: usize = 100;
        let (start, query) = (self.here(), self.query()?);
        let items = query.body.as_select().map_or(&[][..], |select| &select.projection);
        let is_listed =
            |item: &SelectItem| matches!(item, SelectItem::UnnamedExpr(_) | SelectItem::ExprWithAlias { .. });
        if !(1..=MOST_COLUMNS).contains(&items.len()) || !items.iter().all(is_listed) {
            return Err(error!(Unsupported, "SET takes one SELECT that lists up to {MOST_COLUMNS} values").at(start));
        }
        let names: Vec<_> = (1..=items.len()).map(|number| format!("_{number}")).collect();
        let subqueries = names.iter().map(|name| {
            let mut outer =
                crate::parse_query(&format!("SELECT {name} FROM (SELECT 1) AS _row ({})", names.join(", ")))?;
            if let SetExpr::Select(select) = &mut *outer.body
                && let TableFactor::Derived { subquery, .. } = &mut select.from[0].relation
            {
                subquery.clone_from(&query);
            }
            Ok(Some(Expr::Subquery(outer)))
        });
        subqueries.collect()
    }
}
