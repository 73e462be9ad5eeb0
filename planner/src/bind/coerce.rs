//! Giving terms the types that their places need.
//!
//! A quoted literal, and a parameter that has no type yet, are *untyped*: they carry the type of NULL until a place
//! gives them its own.

use bvdb_functions::{Argument, CastKind, Volatility, can_cast, common_type, needs_cast, resolve_cast};
use bvdb_parser::ast;
use bvdb_types::{DataType, Result, Value, bail, error};

use super::Binder;
use super::syntax::start_of;
use crate::Target;
use crate::logical::Term;
use crate::plan::ExprKind;

pub fn argument(term: &Term) -> Argument<'_> {
    match (&term.kind, term.data_type) {
        (ExprKind::Literal(Value::Text(text)), DataType::Null) => Argument::Literal(text),
        (ExprKind::Parameter(_), DataType::Null) => Argument::Unknown,
        (_, data_type) => Argument::Typed(data_type),
    }
}

pub fn arguments(terms: &[Term]) -> Vec<Argument<'_>> {
    terms.iter().map(argument).collect()
}

fn is_untyped(term: &Term) -> bool {
    !matches!(argument(term), Argument::Typed(_))
}

impl Binder<'_> {
    pub fn coerce(&mut self, mut term: Term, to: DataType, kind: CastKind) -> Result<Term> {
        match (&term.kind, term.data_type) {
            (ExprKind::Literal(Value::Null), DataType::Null) => return Ok(Term::null(to)),
            (ExprKind::Literal(Value::Text(_)), DataType::Null) => return self.read_literal(term, to),
            (ExprKind::Literal(Value::Integer(number)), _) if to == DataType::Double => {
                return Ok(Term::literal(Value::Double(*number as f64), to));
            }
            (ExprKind::Literal(Value::Decimal(number)), _) if to == DataType::Double => {
                return Ok(Term::literal(Value::Double(number.to_f64()), to));
            }
            (ExprKind::Parameter(index), DataType::Null) => {
                term.data_type = *self.parameters[*index].get_or_insert(to.unconstrained());
            }
            _ => {}
        }
        if !needs_cast(term.data_type, to) {
            return Ok(term);
        }
        Ok(Term::call(resolve_cast(term.data_type, to, kind)?, vec![term]))
    }

    /// Reads a quoted literal now, so that a malformed one is an error with a position.
    fn read_literal(&mut self, mut term: Term, to: DataType) -> Result<Term> {
        term.data_type = DataType::Text;
        let Some(text @ Value::Text(spelling)) = term.as_literal().filter(|_| to != DataType::Text) else {
            return Ok(term);
        };
        let cast = resolve_cast(DataType::Text, to, CastKind::Explicit)?;
        let value = cast.evaluate(std::slice::from_ref(text), &self.functions)?;
        let is_word = spelling.trim_start().starts_with(char::is_alphabetic);
        let follows_clock = is_word && cast.volatility != Volatility::Immutable && to.time_type().is_some();
        let is_infinite = value.as_i64().is_some_and(|raw| raw == i64::MAX);
        Ok(if follows_clock && !is_infinite { Term::call(cast, vec![term]) } else { Term::literal(value, to) })
    }

    /// Makes an untyped term TEXT.
    pub fn settle(&mut self, mut term: Term) -> Term {
        if is_untyped(&term) {
            term.data_type = match term.kind {
                ExprKind::Parameter(index) => *self.parameters[index].get_or_insert(DataType::Text),
                _ => DataType::Text,
            };
        }
        term
    }

    /// Converts the arguments of a call to the types that its overload wants.
    pub(super) fn coerce_arguments(
        &mut self,
        terms: Vec<Term>,
        types: impl Iterator<Item = DataType>,
    ) -> Result<Vec<Term>> {
        terms.into_iter().zip(types).map(|(term, to)| self.coerce(term, to, CastKind::Implicit)).collect()
    }

    /// Converts terms to their common type.
    pub(super) fn unify(&mut self, terms: Vec<Term>) -> Result<(Vec<Term>, DataType)> {
        let mut common = common_type(terms.iter().map(argument))?;
        // An untyped term must not be rounded or refused by the precision or shape that the others happen to have.
        if terms.iter().any(is_untyped) {
            common = common.unconstrained();
        }
        Ok((self.coerce_arguments(terms, std::iter::repeat(common))?, common))
    }

    pub fn bind_condition(&mut self, expr: &ast::Expr, place: &str) -> Result<Term> {
        let term = self.bind_expr(expr)?;
        self.expect(term, DataType::Boolean, CastKind::Implicit, place).map_err(|error| error.at(start_of(expr)))
    }

    pub(super) fn bind_as(&mut self, expr: &ast::Expr, to: DataType, place: &str) -> Result<Term> {
        let term = self.bind_expr(expr)?;
        self.expect(term, to, CastKind::Assignment, place).map_err(|error| error.at(start_of(expr)))
    }

    fn expect(&mut self, term: Term, to: DataType, kind: CastKind, place: &str) -> Result<Term> {
        if !can_cast(term.data_type, to, kind) {
            bail!(TypeMismatch, "the argument of {place} must be of type {to}, not {}", term.data_type);
        }
        self.coerce(term, to, kind)
    }

    /// Converts a value that is to be stored.
    pub fn assign(&mut self, term: Term, target: Target<'_>) -> Result<Term> {
        let (from, Target { name, data_type: to, .. }) = (term.data_type, target);
        if !can_cast(from, to, CastKind::Assignment) {
            let error = error!(TypeMismatch, "column \"{name}\" is of type {to}, but the value is of type {from}");
            let is_possible = can_cast(from, to, CastKind::Explicit);
            return Err(if is_possible { error.with_hint(format!("write CAST(value AS {to})")) } else { error });
        }
        self.coerce(term, to, CastKind::Assignment).map_err(|error| error.within(format_args!("column \"{name}\"")))
    }

    /// Binds a value that is to be stored. `None` is the word `DEFAULT`.
    pub fn bind_assignment(&mut self, expr: Option<&ast::Expr>, target: Target<'_>) -> Result<Term> {
        match (expr, target.default) {
            (Some(expr), _) => {
                let term = self.bind_expr(expr)?;
                self.assign(term, target).map_err(|error| error.at(start_of(expr)))
            }
            (None, Some(default)) => self.bind_assignment(Some(default), target).map_err(|e| e.without_position()),
            (None, None) => Ok(Term::null(target.data_type)),
        }
    }
}
