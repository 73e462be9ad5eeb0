//! Predicates on ranges whose ends may come in either order: `BETWEEN SYMMETRIC` and `(a, b) OVERLAPS (c, d)`.

use bvdb_functions::{CastKind, rows_overlap};
use bvdb_parser::{KeywordCall, ast};
use bvdb_types::{DataType, Form, Result, bail};

use super::Binder;
use crate::logical::Term;
use crate::plan::Comparison;

impl Binder<'_> {
    pub(super) fn bind_keyword_call(&mut self, form: KeywordCall, arguments: &[&ast::Expr]) -> Result<Term> {
        match (form, arguments) {
            (KeywordCall::RowsOverlap, [_, _, _, _]) => self.bind_rows_overlap(arguments),
            (KeywordCall::BetweenSymmetric, &[operand, a, b]) => self.bind_symmetric([operand, a, b]),
            (KeywordCall::BetweenWordAndSign, &[operand, low, high]) => match without_leading_word(low) {
                Some((word, signed)) if self.declared_name(std::slice::from_ref(word)).is_none() => {
                    if word.value.eq_ignore_ascii_case("symmetric") {
                        self.bind_symmetric([operand, &signed, high])
                    } else {
                        self.bind_between(operand, &signed, high)
                    }
                }
                _ => self.bind_between(operand, low, high),
            },
            _ => bail!(Internal, "{form:?} has {} operands", arguments.len()),
        }
    }

    fn bind_symmetric(&mut self, operands: [&ast::Expr; 3]) -> Result<Term> {
        let operands = self.bind_exprs(operands)?;
        self.computing_row_once(operands, |binder, operands| {
            let mut compare = |comparison, bound: usize| {
                let operand = binder.copy(&operands[0])?;
                let bound = binder.copy(&operands[bound])?;
                binder.compare(operand, comparison, bound)
            };
            let mut orders = Vec::new();
            for (low, high) in [(1, 2), (2, 1)] {
                let tests = vec![compare(Comparison::GreaterOrEqual, low)?, compare(Comparison::LessOrEqual, high)?];
                orders.push(Term::all(tests));
            }
            Ok(Term::either(orders))
        })
    }

    fn bind_rows_overlap(&mut self, operands: &[&ast::Expr]) -> Result<Term> {
        let operands = self.bind_exprs(operands.iter().copied())?;
        self.computing_row_once(operands, |binder, mut ends| {
            // An end that has no type yet takes that of the others, which are dates or times.
            let typed = ends
                .iter()
                .map(|end| end.data_type)
                .find(|known| ![DataType::Null, DataType::Interval].contains(known));
            let assumed = typed.map_or(DataType::TimestampTz, DataType::unconstrained);

            for start in [0, 2] {
                if ends[start + 1].data_type != DataType::Interval {
                    continue;
                }
                if ends[start].data_type == DataType::Null {
                    let to = if assumed == DataType::Date { DataType::Timestamp } else { assumed };
                    ends[start] = binder.coerce(ends[start].take(), to, CastKind::Implicit)?;
                }
                let sum = vec![binder.copy(&ends[start])?, ends[start + 1].take()];
                ends[start + 1] = binder.call("+", sum)?;
            }

            // Beside a date, a quoted end may still have a time of day.
            for end in ends.iter_mut().filter(|end| end.data_type == DataType::Null) {
                let to = if assumed == DataType::Date { DataType::TimestampTz } else { assumed };
                *end = binder.coerce(end.take(), to, CastKind::Implicit)?;
            }

            let (ends, data_type) = binder.unify(ends).map_err(|error| error.within("OVERLAPS"))?;
            if data_type == DataType::Integer || data_type.facts().form != Form::Integer {
                bail!(TypeMismatch, "OVERLAPS takes dates or times, not {data_type}");
            }
            Ok(Term::call(rows_overlap(data_type), ends))
        })
    }
}

/// Takes `word - 1 + a` apart into the word and `-1 + a`.
fn without_leading_word(expr: &ast::Expr) -> Option<(&ast::Ident, ast::Expr)> {
    let mut first = expr;
    let (word, op, right) = loop {
        let ast::Expr::BinaryOp { left, op, right } = first else { return None };
        match &**left {
            ast::Expr::Identifier(word) => break (word, op, right),
            earlier => first = earlier,
        }
    };

    // A sign binds more tightly than any operator that follows it.
    let mut signed = (**right).clone();
    let operand = leftmost(&mut signed, |_| false);
    let op = if *op == ast::BinaryOperator::Minus { ast::UnaryOperator::Minus } else { ast::UnaryOperator::Plus };
    *operand = ast::Expr::UnaryOp { op, expr: Box::new(operand.clone()) };

    let mut whole = expr.clone();
    *leftmost(&mut whole, |left| matches!(left, ast::Expr::Identifier(_))) = signed;
    Some((word, whole))
}

/// Follows the left operands of binary operators, to the end or to the operator whose left operand `stops` picks.
fn leftmost(expr: &mut ast::Expr, stops: fn(&ast::Expr) -> bool) -> &mut ast::Expr {
    if matches!(expr, ast::Expr::BinaryOp { left, .. } if stops(left)) {
        return expr;
    }
    match expr {
        ast::Expr::BinaryOp { left, .. } => leftmost(left, stops),
        other => other,
    }
}
