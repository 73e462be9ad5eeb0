//! Expressions. Special syntax becomes a call of the function that `bvdb_functions` names for it.

use bvdb_functions::{Argument, CastKind, depends_on_zone, resolve_modifier, resolve_scalar, resolve_try_cast};
use bvdb_parser::{ColumnType, PeriodPredicate, ast, column_type, query_of_array};
use bvdb_types::{DataType, Result};

use super::Binder;
use super::coerce::{argument, arguments, is_untyped};
use super::compare::{comparison_of, like_of};
use super::literal::number;
use super::row::items_of_row;
use super::syntax::{refuse, start_of, unsupported, without_parentheses};
use crate::logical::Term;
use crate::plan::{Comparison, ExprKind};

impl Binder<'_> {
    pub fn bind_expr(&mut self, expr: &ast::Expr) -> Result<Term> {
        use ast::Expr::*;
        let outcome = match expr {
            Identifier(name) => self.bind_name(name),
            CompoundIdentifier(path) => self.resolve(path),
            Value(value) => self.bind_value(value),
            Nested(inner) => self.bind_expr(inner),
            BinaryOp { left, op, right } => self.bind_binary(left, op, right),
            UnaryOp { op, expr } => self.bind_unary(op, expr),
            Function(function) if let Some(query) = query_of_array(function) => self.bind_array_subquery(query),
            Function(function) if let Some((row, options)) = self.as_feature(function) => {
                self.bind_feature(row, options)
            }
            Function(_) if items_of_row(expr).is_some() => Err(unsupported("ROW as a value")),
            Function(function) => self.bind_function(function),
            Array(array) => self.bind_array(&array.elem, None),
            Case { case_token: _, end_token: _, operand, conditions, else_result } => {
                self.bind_case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Cast { kind, expr, data_type, format } => self.bind_cast(kind, expr, data_type, format.is_some()),
            Interval(interval) => self.bind_interval(interval),
            Subquery(query) => self.bind_scalar_subquery(query),
            _ => self.bind_predicate(expr),
        };

        // The innermost expression that has a position gives it to the error.
        outcome.map_err(|error| if error.position().is_some() { error } else { error.at(start_of(expr)) })
    }

    pub(super) fn bind_exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e ast::Expr>) -> Result<Vec<Term>> {
        exprs.into_iter().map(|expr| self.bind_expr(expr)).collect()
    }

    pub(super) fn call(&mut self, name: &str, terms: Vec<Term>) -> Result<Term> {
        let function = resolve_scalar(name, &arguments(&terms))?;
        // What is computed from a value of unknown type has an unknown type too.
        if self.parameters.are_unknown && terms.iter().any(|term| term.data_type == DataType::Null && !is_untyped(term))
        {
            return Ok(Term::null(DataType::Null));
        }
        if let Some(mentions) = &mut self.mentions {
            mentions.integer_divisions += usize::from(name == "/" && function.returns == DataType::Integer);
        }

        let terms = self.coerce_arguments(terms, function.parameters.iter().copied())?;
        Ok(Term::call(function, terms))
    }

    fn bind_call<'e>(&mut self, name: &str, exprs: impl IntoIterator<Item = &'e ast::Expr>) -> Result<Term> {
        let terms = self.bind_exprs(exprs)?;
        self.call(name, terms)
    }

    fn bind_predicate(&mut self, expr: &ast::Expr) -> Result<Term> {
        use ast::Expr::*;
        let (term, is_negated) = match expr {
            IsNull(operand) | IsNotNull(operand) => (self.bind_null_test(operand)?, matches!(expr, IsNotNull(_))),
            IsUnknown(operand) | IsNotUnknown(operand) => {
                (self.bind_condition(operand, "IS UNKNOWN")?.null_test(), matches!(expr, IsNotUnknown(_)))
            }
            IsTrue(operand) | IsNotTrue(operand) => {
                (self.bind_condition(operand, "IS TRUE")?.truth_test(true), matches!(expr, IsNotTrue(_)))
            }
            IsFalse(operand) | IsNotFalse(operand) => {
                (self.bind_condition(operand, "IS FALSE")?.truth_test(false), matches!(expr, IsNotFalse(_)))
            }
            IsDistinctFrom(left, right) | IsNotDistinctFrom(left, right) => {
                (self.bind_not_distinct(left, right)?, matches!(expr, IsDistinctFrom(..)))
            }
            Between { expr, negated, low, high } => (self.bind_between(expr, low, high)?, *negated),
            In { expr, target, negated, global: false } => (self.bind_in(expr, target)?, *negated),
            AnyOp { left, compare_op, right, is_some: _ } => (self.bind_any(left, compare_op, true, right)?, false),
            // A test holds for all unless it is false for any.
            AllOp { left, compare_op, right } => (self.bind_any(left, compare_op, false, right)?, true),
            Exists { subquery, negated } => (self.bind_exists(subquery)?, *negated),
            Like { negated, any: false, expr, pattern, escape_char } => {
                (self.bind_call("like", [&**expr, pattern].into_iter().chain(escape_char.as_deref()))?, *negated)
            }
            ILike { negated, any: false, expr, pattern, escape_char } => {
                (self.bind_call("ilike", [&**expr, pattern].into_iter().chain(escape_char.as_deref()))?, *negated)
            }
            SimilarTo { negated, expr, pattern, escape_char } => {
                (self.bind_call("similar_to", [&**expr, pattern].into_iter().chain(escape_char.as_deref()))?, *negated)
            }
            RLike { negated, expr, pattern, regexp: _ } => (self.bind_call("~", [&**expr, pattern])?, *negated),
            _ => return self.bind_keyword_function(expr),
        };
        Ok(term.negated_if(is_negated))
    }

    fn bind_null_test(&mut self, operand: &ast::Expr) -> Result<Term> {
        let term = self.bind_expr(operand)?;
        // Any type will do, so an open parameter is left for its other places to type.
        let term = if argument(&term) == Argument::Unknown { term } else { self.default_to_text(term) };
        Ok(term.null_test())
    }

    fn bind_keyword_function(&mut self, expr: &ast::Expr) -> Result<Term> {
        use ast::Expr::*;
        const WHOLE: ast::CeilFloorKind = ast::CeilFloorKind::DateTimeField(ast::DateTimeField::NoDateTime);
        match expr {
            AtTimeZone { timestamp, time_zone } => self.bind_call("timezone", [&**time_zone, timestamp]),
            Extract { field, syntax: _, expr } => {
                let field = match field {
                    ast::DateTimeField::Custom(name) => name.value.to_lowercase(),
                    known => known.to_string().to_lowercase(),
                };
                let operand = self.bind_expr(expr)?;
                self.call("extract", vec![Term::text(field), operand])
            }
            Ceil { expr, field } if *field == WHOLE => self.bind_call("ceil", [&**expr]),
            Floor { expr, field } if *field == WHOLE => self.bind_call("floor", [&**expr]),
            Position { expr, r#in } => self.bind_call("strpos", [&**r#in, expr]),
            Substring { expr, substring_from, substring_for, special: _, shorthand } => {
                let text = self.bind_expr(expr)?;
                let from = substring_from.as_ref().map_or(Ok(Term::integer(1)), |from| self.bind_expr(from))?;
                let length = substring_for.as_ref().map(|length| self.bind_expr(length)).transpose()?;
                let name = if *shorthand { "substr" } else { "substring" };
                self.call(name, [text, from].into_iter().chain(length).collect())
            }
            Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    None | Some(ast::TrimWhereField::Both) => "btrim",
                    Some(ast::TrimWhereField::Leading) => "ltrim",
                    Some(ast::TrimWhereField::Trailing) => "rtrim",
                };
                let characters = trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                self.bind_call(name, std::iter::once(&**expr).chain(characters))
            }
            Overlay { expr, overlay_what, overlay_from, overlay_for } => self
                .bind_call("overlay", [&**expr, overlay_what, overlay_from].into_iter().chain(overlay_for.as_deref())),
            CompoundFieldAccess { root, access_chain }
                if let [ast::AccessExpr::Dot(Identifier(field))] = &access_chain[..] =>
            {
                self.bind_field(root, field)
            }
            CompoundFieldAccess { root, access_chain }
                if matches!(access_chain.last(), Some(ast::AccessExpr::Subscript(_))) =>
            {
                self.bind_subscripts(root, access_chain)
            }
            Tuple(_) => Err(unsupported("a row outside a comparison")),
            Collate { .. } => Err(unsupported("COLLATE").with_hint("text compares by its bytes; try lower(text)")),
            other => Err(unsupported(other)),
        }
    }

    fn bind_binary(&mut self, left: &ast::Expr, operator: &ast::BinaryOperator, right: &ast::Expr) -> Result<Term> {
        use ast::BinaryOperator::*;
        if let Some(comparison) = comparison_of(operator) {
            return self.bind_comparison(left, comparison, right);
        }

        let spelled;
        let (name, is_negated) = match operator {
            And => return self.bind_connective(ExprKind::And, "AND", [left, right]),
            Or => return self.bind_connective(ExprKind::Or, "OR", [left, right]),
            _ if let Some(like) = like_of(operator) => like,
            PGStartsWith => ("starts_with", false),
            _ => {
                spelled = match PeriodPredicate::of(operator) {
                    Some(_) if matches!(left, ast::Expr::Tuple(_)) => {
                        return Err(unsupported("a row as a period").with_hint("write PERIOD(start, end)"));
                    }
                    Some(predicate) => predicate.sql().to_lowercase().replace(' ', "_"),
                    None => operator.to_string(),
                };
                (spelled.as_str(), false)
            }
        };

        let operands = self.bind_operands(left, right)?;
        Ok(self.call(name, operands)?.negated_if(is_negated))
    }

    fn bind_connective(&mut self, kind: crate::logical::TermKind, word: &str, sides: [&ast::Expr; 2]) -> Result<Term> {
        let mut terms = Vec::new();
        for side in sides {
            let mut term = self.bind_condition(side, word)?;
            if term.kind == kind {
                terms.append(&mut term.arguments);
            } else {
                terms.push(term);
            }
        }
        Ok(Term::test(kind, terms))
    }

    fn bind_unary(&mut self, operator: &ast::UnaryOperator, operand: &ast::Expr) -> Result<Term> {
        use ast::UnaryOperator::*;
        match (operator, operand) {
            (Not, _) => Ok(self.bind_condition(operand, "NOT")?.negated()),
            // The least integer has no positive twin.
            (Minus, ast::Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, false), .. })) => {
                number(&format!("-{digits}"))
            }
            (Plus, _) => Ok(self.bind_expr(operand)?),
            _ => {
                // Format 1 read `~ a + 1` as `(~ a) + 1`.
                self.may_differ_from_format_1 |= *operator != Minus && matches!(operand, ast::Expr::BinaryOp { .. });
                self.bind_call(&operator.to_string(), [operand])
            }
        }
    }

    fn bind_cast(
        &mut self,
        kind: &ast::CastKind,
        operand: &ast::Expr,
        data_type: &ast::DataType,
        has_format: bool,
    ) -> Result<Term> {
        let is_lenient = matches!(kind, ast::CastKind::TryCast | ast::CastKind::SafeCast);
        refuse(&[(has_format, "CAST with FORMAT")])?;
        let declared = column_type(data_type)?;
        let term = match (without_parentheses(operand), declared.data_type.element()) {
            (ast::Expr::Array(array), Some(element)) if !is_lenient || array.elem.is_empty() => {
                self.bind_array(&array.elem, Some(element))?
            }
            _ => self.bind_expr(operand)?,
        };
        let term = if is_lenient {
            self.try_cast(term, declared.data_type)?
        } else {
            self.coerce(term, declared.data_type, CastKind::Explicit)?
        };

        self.with_modifier(term, declared)
    }

    /// The last step of a cast. One to VARCHAR(n) cuts the text off, where storing it would fail.
    pub(super) fn with_modifier(&mut self, term: Term, declared: ColumnType) -> Result<Term> {
        match declared.modifier {
            Some(length) if declared.data_type == DataType::Text => {
                self.call("left", vec![term, Term::integer(length.into())])
            }
            Some(modifier) => {
                Ok(Term::call(resolve_modifier(declared.data_type), vec![term, Term::integer(modifier.into())]))
            }
            None => Ok(term),
        }
    }

    fn try_cast(&mut self, term: Term, to: DataType) -> Result<Term> {
        // A quoted time is read now, as by CAST, so that a definition keeps the zone that it was made in.
        if term.as_literal().is_some()
            && is_untyped(&term)
            && depends_on_zone(to)
            && let Ok(value) = self.coerce(term.clone(), to, CastKind::Explicit)
        {
            return Ok(value);
        }

        let term = self.default_to_text(term);
        Ok(Term::call(resolve_try_cast(term.data_type, to)?, vec![term]))
    }

    fn bind_case(
        &mut self,
        operand: Option<&ast::Expr>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Term> {
        let Some(operand) = operand else { return self.bind_branches(None, branches, otherwise) };
        let operand = self.bind_expr(operand)?;
        self.computing_once(operand, |binder, operand| binder.bind_branches(Some(&operand), branches, otherwise))
    }

    fn bind_branches(
        &mut self,
        operand: Option<&Term>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Term> {
        let mut conditions = Vec::new();
        let mut results = Vec::new();
        for ast::CaseWhen { condition, result } in branches {
            conditions.push(match operand {
                Some(operand) => {
                    let operand = self.copy(operand)?;
                    let value = self.bind_expr(condition)?;
                    self.compare(operand, Comparison::Equal, value).map_err(|error| error.at(start_of(condition)))?
                }
                None => self.bind_condition(condition, "WHEN")?,
            });
            results.push(self.bind_expr(result)?);
        }
        results.push(match otherwise {
            Some(otherwise) => self.bind_expr(otherwise)?,
            None => Term::null(DataType::Null),
        });

        let (mut results, data_type) = self.unify(results).map_err(|error| error.within("CASE"))?;
        let otherwise = results.pop();
        let pairs = conditions.into_iter().zip(results).flat_map(<[Term; 2]>::from);
        Ok(Term::new(ExprKind::Case, pairs.chain(otherwise).collect(), data_type))
    }
}
