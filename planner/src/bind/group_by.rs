//! The `GROUP BY` clause: its keys, and the sets of them that `ROLLUP`, `CUBE` and `GROUPING SETS` stand for.
//!
//! Each item of the clause is a list of sets, and the clause is their product:
//!
//! ```text
//! GROUP BY a, ROLLUP (b, c)   =   (a) x ((b, c), (b), ())   =   (a, b, c), (a, b), (a)
//! ```

use bvdb_parser::{ast, grouping_items};
use bvdb_table::same_name;
use bvdb_types::{Result, bail, error};

use super::call::Call;
use super::stack::Clauses;
use super::syntax::{ordinal, refuse, start_of, without_parentheses};
use super::{Binder, Clause};
use crate::limits::MAX_GROUPING_SETS;
use crate::logical::Term;
use crate::plan::ExprKind;

#[derive(Default)]
pub struct GroupBy {
    /// As they are written, so a key may come more than once.
    pub keys: Vec<Term>,
    /// Empty for a plain list of keys.
    pub sets: Vec<KeySet>,
    /// Sets with the same keys count once.
    pub is_distinct: bool,
}

/// Positions in [`GroupBy::keys`].
pub type KeySet = Vec<usize>;

enum Item<'q> {
    /// A key, or several in parentheses.
    Keys(&'q ast::Expr),
    Rollup(Vec<&'q ast::Expr>),
    Cube(Vec<&'q ast::Expr>),
    Sets(Vec<&'q ast::Expr>),
}

impl<'q> Item<'q> {
    fn read(expr: &'q ast::Expr) -> Result<Self> {
        let function = match expr {
            ast::Expr::GroupingSets(items) => return Ok(Self::Sets(items.iter().flatten().collect())),
            ast::Expr::Function(function) => function,
            _ => return Ok(Self::Keys(expr)),
        };

        // In quotes or after a schema, the word names a function.
        let word = match &function.name.0[..] {
            [ast::ObjectNamePart::Identifier(word)] if word.quote_style.is_none() => word.value.to_lowercase(),
            _ => return Ok(Self::Keys(expr)),
        };
        if word != "rollup" && word != "cube" {
            return Ok(Self::Keys(expr));
        }

        let call = Call::read(function)?;
        let has_clause = call.aggregate_clause().is_some() || call.null_treatment.is_some() || function.over.is_some();
        if call.arguments.is_empty() || has_clause {
            return Err(error!(Syntax, "{} takes a list of keys", word.to_uppercase()).at(start_of(expr)));
        }
        Ok(if word == "rollup" { Self::Rollup(call.arguments) } else { Self::Cube(call.arguments) })
    }
}

impl Binder<'_> {
    /// Fills in `clauses.group_by`.
    pub(super) fn bind_group_by(&mut self, group_by: &ast::GroupByExpr, clauses: &mut Clauses) -> Result<()> {
        let (ast::GroupByExpr::All(modifiers) | ast::GroupByExpr::Expressions(_, modifiers)) = group_by;
        refuse(&[(!modifiers.is_empty(), "GROUP BY ... WITH")])?;

        // GROUP BY ALL takes the outputs that read columns and no aggregate.
        let ast::GroupByExpr::Expressions(exprs, _) = group_by else {
            let level = self.level();
            let is_key = |output: &&Term| {
                let term = clauses.volatile.written_out(output);
                term.reads_columns() && term.reads_only(|column| !level.computes(column))
            };
            clauses.group_by.keys = clauses.outputs.iter().filter(is_key).cloned().collect();
            return Ok(());
        };

        // A function that returns rows may be a key. A window function, which the same flag allows, is refused later.
        self.level().clause = Clause { allows_windows: true, ..Clause::plain("GROUP BY") };
        let (exprs, is_distinct) = grouping_items(exprs);
        let items = exprs.iter().map(Item::read).collect::<Result<Vec<_>>>()?;
        if items.iter().all(|item| matches!(item, Item::Keys(_))) {
            return exprs.iter().try_for_each(|expr| self.bind_keys(expr, false, clauses).map(drop));
        }

        let mut sets = vec![KeySet::new()];
        for item in items {
            let own = self.bind_sets(item, clauses)?;
            sets = self.product(&sets, &own)?;
        }
        self.copies.add(sets.len() * clauses.group_by.keys.len())?;
        clauses.group_by.sets = sets;
        clauses.group_by.is_distinct = is_distinct;
        Ok(())
    }

    fn bind_sets(&mut self, item: Item<'_>, clauses: &mut Clauses) -> Result<Vec<KeySet>> {
        let mut sets = Vec::new();
        match item {
            Item::Keys(expr) => sets.push(self.bind_keys(expr, true, clauses)?),
            Item::Sets(items) => {
                for item in items {
                    sets.extend(self.bind_sets(Item::read(item)?, clauses)?);
                    check_count(sets.len())?;
                }
            }
            Item::Rollup(parts) => {
                check_count(parts.len() + 1)?;
                let mut set = KeySet::new();
                for part in parts {
                    self.copies.add(set.len())?;
                    sets.push(set.clone());
                    set.extend(self.bind_keys(part, true, clauses)?);
                }
                sets.push(set);
                sets.reverse();
            }
            Item::Cube(parts) => {
                sets.push(KeySet::new());
                for part in parts {
                    let with_or_without = [self.bind_keys(part, true, clauses)?, KeySet::new()];
                    sets = self.product(&sets, &with_or_without)?;
                }
            }
        }
        Ok(sets)
    }

    /// The union of each of the `left` sets with each of the `right`.
    fn product(&mut self, left: &[KeySet], right: &[KeySet]) -> Result<Vec<KeySet>> {
        check_count(left.len() * right.len())?;
        let mut sets = Vec::new();
        for first in left {
            for second in right {
                self.copies.add(first.len() + second.len())?;
                sets.push([&first[..], second].concat());
            }
        }
        Ok(sets)
    }

    /// Adds a key, or those of a list in parentheses, to the clause.
    fn bind_keys(&mut self, expr: &ast::Expr, is_in_sets: bool, clauses: &mut Clauses) -> Result<KeySet> {
        if let ast::Expr::Tuple(items) = without_parentheses(expr) {
            let sets = items.iter().map(|item| self.bind_keys(item, is_in_sets, clauses));
            return Ok(sets.collect::<Result<Vec<_>>>()?.concat());
        }

        let mut key = self.bind_group_key(expr, clauses)?;
        if is_in_sets && is_constant(&key) {
            key = self.as_own_column(key, without_parentheses(expr), clauses);
        }
        clauses.group_by.keys.push(key);
        Ok(vec![clauses.group_by.keys.len() - 1])
    }

    /// A bare name is first a column of `FROM`, then one of the result, and last one of an enclosing query.
    fn bind_group_key(&mut self, expr: &ast::Expr, clauses: &Clauses) -> Result<Term> {
        let key = match without_parentheses(expr) {
            ast::Expr::Identifier(name) if self.is_column_of_from(&name.value) => self.bind_expr(expr)?,
            _ => self.bind_key(expr, &clauses.names, &clauses.outputs, "GROUP BY")?,
        };

        let level = self.level();
        if clauses.volatile.written_out(&key).reads_any(|column| level.computes(column) && !level.generates(column)) {
            let error = error!(InvalidStatement, "aggregates and window functions are not allowed in GROUP BY");
            return Err(error.at(start_of(expr)));
        }
        Ok(key)
    }

    /// A column that [yields](super::scope::Entry::yields) does not count, so a column of the result comes before it.
    fn is_column_of_from(&mut self, name: &str) -> bool {
        let scope = &self.level().scope;
        scope.find(None, name).map_or(true, |found| found.is_some_and(|position| !scope.entries[position].yields))
    }

    /// In `SELECT 1 AS one, a + 1 ... GROUP BY a, ROLLUP (one)` only the first 1 becomes NULL in the totals. So the
    /// output that a constant key names gets a column of its own, as a volatile one does.
    fn as_own_column(&mut self, key: Term, written: &ast::Expr, clauses: &mut Clauses) -> Term {
        let position = match (ordinal(written), written) {
            (Some(number), _) => Some(number - 1),
            (_, ast::Expr::Identifier(name)) => clauses.names.iter().position(|own| same_name(own, &name.value)),
            _ => clauses.outputs.iter().position(|output| output.is_written_like(&key)),
        };
        let Some(position) = position else { return key };

        let column = clauses.volatile.define(key, &mut self.columns);
        clauses.outputs[position] = column.clone();
        self.level().aliases[position].1 = column.clone();
        column
    }
}

pub fn is_constant(term: &Term) -> bool {
    matches!(term.kind, ExprKind::Literal(_) | ExprKind::Parameter(_))
}

fn check_count(sets: usize) -> Result<()> {
    if sets > MAX_GROUPING_SETS {
        bail!(LimitExceeded, "GROUP BY may have at most {MAX_GROUPING_SETS} grouping sets");
    }
    Ok(())
}
