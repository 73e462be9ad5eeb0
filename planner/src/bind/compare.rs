//! Comparisons of values and of rows: `=`, `<`, `BETWEEN`, `IN`, `ANY` and `IS DISTINCT FROM`.

use bvdb_functions::{CastKind, common_type};
use bvdb_parser::ast;
use bvdb_types::{DataType, GeometryType, Result, bail, error};

use super::Binder;
use super::coerce::{argument, is_untyped};
use super::syntax::{unsupported, without_parentheses};
use crate::logical::Term;
use crate::plan::{Comparison, ExprKind};

/// An ordering of longer rows would nest too deeply.
const MAX_ORDERED_ROW: usize = 32;

pub fn comparison_of(operator: &ast::BinaryOperator) -> Option<Comparison> {
    Some(match operator {
        ast::BinaryOperator::Eq => Comparison::Equal,
        ast::BinaryOperator::NotEq => Comparison::NotEqual,
        ast::BinaryOperator::Lt => Comparison::Less,
        ast::BinaryOperator::LtEq => Comparison::LessOrEqual,
        ast::BinaryOperator::Gt => Comparison::Greater,
        ast::BinaryOperator::GtEq => Comparison::GreaterOrEqual,
        _ => return None,
    })
}

/// The function behind `~~` or one of its like, and whether the operator negates it.
pub fn like_of(operator: &ast::BinaryOperator) -> Option<(&'static str, bool)> {
    use ast::BinaryOperator::{PGILikeMatch, PGLikeMatch, PGNotILikeMatch, PGNotLikeMatch};
    match operator {
        PGLikeMatch | PGNotLikeMatch => Some(("like", *operator == PGNotLikeMatch)),
        PGILikeMatch | PGNotILikeMatch => Some(("ilike", *operator == PGNotILikeMatch)),
        _ => None,
    }
}

fn is_row(expr: &ast::Expr) -> bool {
    matches!(without_parentheses(expr), ast::Expr::Tuple(_))
}

fn pairs(left: Vec<Term>, right: Vec<Term>) -> Result<impl DoubleEndedIterator<Item = (Term, Term)>> {
    if left.len() != right.len() {
        bail!(InvalidStatement, "a row of {} values cannot be compared with one of {}", left.len(), right.len());
    }
    Ok(left.into_iter().zip(right))
}

impl Binder<'_> {
    /// Binds `(a, b)`, or a single value as a row of one.
    pub(super) fn bind_row(&mut self, expr: &ast::Expr) -> Result<Vec<Term>> {
        match without_parentheses(expr) {
            ast::Expr::Tuple(items) if !items.is_empty() => self.bind_exprs(items),
            single => Ok(vec![self.bind_expr(single)?]),
        }
    }

    /// Converts two operands of `operator` to one type.
    pub(super) fn comparable(&mut self, left: Term, operator: &str, right: Term) -> Result<Vec<Term>> {
        let [left_type, right_type] = [&left, &right].map(argument);
        if common_type([left_type, right_type]).is_err() {
            return Err(error!(TypeMismatch, "operator does not exist: {left_type} {operator} {right_type}")
                .with_hint("convert an operand with CAST(value AS type)"));
        }
        let mut sides = self.unify_compared(vec![left, right], operator)?;

        // A shape with no SRID adopts that of the column that it is compared with.
        let srid = |term: &Term| if let DataType::Geometry(admitted) = term.data_type { admitted.srid } else { None };
        if let Some(known) = sides.iter().find_map(srid)
            && let Some(other) = sides.iter_mut().find(|side| srid(side).is_none())
        {
            let adopting = DataType::Geometry(GeometryType { srid: Some(known), ..GeometryType::default() });
            *other = self.coerce(other.take(), adopting, CastKind::Explicit)?;
        }
        Ok(sides)
    }

    /// Converts terms that are to be compared to one type.
    fn unify_compared(&mut self, mut terms: Vec<Term>, operator: &str) -> Result<Vec<Term>> {
        // `doc -> 'name' = 'Bern'` would be false for every row, since a JSON string has its quotes.
        let is_extracted = |term: &Term| term.as_call().is_some_and(|call| !matches!(call.name, "greatest" | "least"));
        if terms.iter().any(|term| term.data_type == DataType::Json && is_extracted(term)) {
            for term in terms.iter_mut().filter(|term| is_untyped(term)) {
                let hint = "to compare text, take it out with ->> or json_extract_string";
                *term = self
                    .coerce(term.take(), DataType::Json, CastKind::Implicit)
                    .map_err(|error| error.with_hint(hint))?;
            }
        }

        // A malformed key or time is an error beside a table's column, and no reason to search it as another type.
        let is_stored = |term: &Term| term.as_column().is_some_and(|column| self.columns.origin(column).is_some());
        let is_strict = |data_type| data_type == DataType::Time || (data_type == DataType::Uuid && operator == "=");
        if let Some(to) =
            terms.iter().filter(|term| is_stored(term)).map(|term| term.data_type).find(|own| is_strict(*own))
            && terms.iter().all(|term| term.data_type == to || term.data_type == DataType::Null)
        {
            return terms.into_iter().map(|term| self.coerce(term, to, CastKind::Implicit)).collect();
        }
        Ok(self.unify(terms)?.0)
    }

    pub(super) fn compare(&mut self, left: Term, comparison: Comparison, right: Term) -> Result<Term> {
        Ok(Term::test(ExprKind::Compare(comparison), self.comparable(left, comparison.symbol(), right)?))
    }

    pub(super) fn bind_comparison(&mut self, left: &ast::Expr, how: Comparison, right: &ast::Expr) -> Result<Term> {
        if !is_row(left) && !is_row(right) {
            let left = self.bind_expr(left)?;
            let right = self.bind_expr(right)?;
            return self.compare(left, how, right);
        }

        if matches!(without_parentheses(right), ast::Expr::Subquery(_)) {
            return Err(unsupported("comparing a row with a subquery").with_hint("write IN in place of ="));
        }
        let left = self.bind_row(left)?;
        let right = self.bind_row(right)?;
        self.compare_rows(left, how, right)
    }

    fn compare_rows(&mut self, left: Vec<Term>, comparison: Comparison, right: Vec<Term>) -> Result<Term> {
        let (strict, wide) = match comparison {
            Comparison::Equal | Comparison::NotEqual => {
                let tests = pairs(left, right)?.map(|(left, right)| self.compare(left, Comparison::Equal, right));
                return Ok(Term::all(tests.collect::<Result<_>>()?).negated_if(comparison == Comparison::NotEqual));
            }
            Comparison::Less | Comparison::LessOrEqual => (Comparison::Less, Comparison::LessOrEqual),
            Comparison::Greater | Comparison::GreaterOrEqual => (Comparison::Greater, Comparison::GreaterOrEqual),
        };
        if left.len() > MAX_ORDERED_ROW {
            bail!(LimitExceeded, "rows of more than {MAX_ORDERED_ROW} values can be compared only for equality");
        }

        // (a, b) < (x, y) is a <= x AND (a < x OR b < y), whose first part an index on a can search.
        let mut rest = None;
        for (left, right) in pairs(left, right)?.rev() {
            rest = Some(match rest {
                None => self.compare(left, comparison, right)?,
                Some(rest) => self.computing_row_once(vec![left, right], |binder, mut sides| {
                    let mut again = binder.copy_row(&sides)?;
                    let decided = binder.compare(again[0].take(), strict, again[1].take())?;
                    let possible = binder.compare(sides[0].take(), wide, sides[1].take())?;
                    Ok(Term::all(vec![possible, Term::either(vec![decided, rest])]))
                })?,
            });
        }
        Ok(Term::all(rest.into_iter().collect()))
    }

    pub(super) fn bind_not_distinct(&mut self, left: &ast::Expr, right: &ast::Expr) -> Result<Term> {
        let left = self.bind_row(left)?;
        let right = self.bind_row(right)?;
        let test = |(left, right)| Ok(Term::test(ExprKind::NotDistinct, self.comparable(left, "=", right)?));
        Ok(Term::all(pairs(left, right)?.map(test).collect::<Result<_>>()?))
    }

    pub(super) fn bind_between(&mut self, operand: &ast::Expr, low: &ast::Expr, high: &ast::Expr) -> Result<Term> {
        let between = |binder: &mut Self, row: Vec<Term>| {
            let again = binder.copy_row(&row)?;
            let low = binder.bind_row(low)?;
            let high = binder.bind_row(high)?;

            let from = binder.compare_rows(row, Comparison::GreaterOrEqual, low)?;
            Ok(Term::all(vec![from, binder.compare_rows(again, Comparison::LessOrEqual, high)?]))
        };
        let row = self.bind_row(operand)?;
        self.computing_row_once(row, between)
    }

    fn copy_row(&mut self, row: &[Term]) -> Result<Vec<Term>> {
        row.iter().map(|term| self.copy(term)).collect()
    }

    pub(super) fn bind_in(&mut self, operand: &ast::Expr, target: &ast::InTarget) -> Result<Term> {
        match target {
            ast::InTarget::List(items) => self.bind_in_list(operand, items),
            ast::InTarget::Subquery(query) => self.bind_any_subquery(operand, Comparison::Equal, query),
            other => Err(unsupported(format_args!("IN {other}"))),
        }
    }

    /// Whether `operand operator member` is `wanted` for some member of a subquery or an array.
    pub(super) fn bind_any(
        &mut self,
        operand: &ast::Expr,
        operator: &ast::BinaryOperator,
        wanted: bool,
        set: &ast::Expr,
    ) -> Result<Term> {
        let comparison = comparison_of(operator);
        if let ast::Expr::Subquery(query) = without_parentheses(set) {
            let comparison = comparison.ok_or_else(|| {
                error!(Unsupported, "ANY and ALL of a subquery take a comparison, not {operator}")
                    .with_hint("write ANY (ARRAY(query))")
            })?;
            return self.bind_any_subquery(operand, if wanted { comparison } else { comparison.negated() }, query);
        }

        let spelled = operator.to_string();
        let (name, is_negated) =
            like_of(operator).unwrap_or((comparison.map_or(&spelled, |known| known.symbol()), false));
        let operand = self.bind_expr(operand)?;
        let array = self.bind_expr(set)?;
        self.any_element(operand, name, wanted != is_negated, array)
    }

    fn bind_in_list(&mut self, operand: &ast::Expr, items: &[ast::Expr]) -> Result<Term> {
        let mut row = self.bind_row(operand)?;

        // Shapes are compared one by one, so that each adopts the SRID and is a search of its own.
        if row.len() == 1 && !items.is_empty() && !row[0].data_type.is_spatial() {
            row.append(&mut self.bind_exprs(items)?);
            let terms = self.unify_compared(row, "=").map_err(|error| error.within("IN"))?;
            return Ok(Term::test(ExprKind::InList, terms));
        }

        self.computing_row_once(row, |binder, row| {
            let test = |item| {
                let row = binder.copy_row(&row)?;
                let item = binder.bind_row(item)?;
                binder.compare_rows(row, Comparison::Equal, item)
            };
            Ok(Term::either(items.iter().map(test).collect::<Result<_>>()?))
        })
    }
}
