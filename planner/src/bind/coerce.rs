//! Giving terms the types that their places need.
//!
//! A quoted literal, and a parameter that is open or holds text, are *untyped*: they carry the type of NULL until a
//! place gives them its own. Until then such a term may hold a note as its one argument: a parameter its text, and a
//! literal of a definition the number of its place.

use bvdb_functions::{Argument, CastKind, can_cast, common_type, depends_on_zone, needs_cast, resolve_cast};
use bvdb_parser::ast;
use bvdb_types::{DataType, Result, TimeZone, Value, bail, error};

use super::Binder;
use super::mentions::LiteralMention;
use super::parameter::Admits;
use super::syntax::start_of;
use crate::Target;
use crate::logical::Term;
use crate::plan::ExprKind;

pub fn argument(term: &Term) -> Argument<'_> {
    match (&term.kind, term.data_type, note_of(term)) {
        (ExprKind::Literal(Value::Text(text)), DataType::Null, _) => Argument::Literal(text),
        (ExprKind::Parameter(_), DataType::Null, Some(Value::Text(text))) => Argument::Literal(text),
        (ExprKind::Parameter(_), DataType::Null, _) => Argument::Unknown,
        (_, data_type, _) => Argument::Typed(data_type),
    }
}

pub fn arguments(terms: &[Term]) -> Vec<Argument<'_>> {
    terms.iter().map(argument).collect()
}

pub fn is_untyped(term: &Term) -> bool {
    !matches!(argument(term), Argument::Typed(_))
}

fn note_of(term: &Term) -> Option<&Value> {
    term.arguments.first()?.as_literal()
}

impl Binder<'_> {
    pub fn coerce(&mut self, term: Term, to: DataType, kind: CastKind) -> Result<Term> {
        match (&term.kind, argument(&term)) {
            (ExprKind::Literal(Value::Null), Argument::Typed(DataType::Null)) => Ok(Term::null(to)),
            (ExprKind::Literal(Value::Integer(number)), _) if to == DataType::Double => {
                Ok(Term::literal(Value::Double(*number as f64), to))
            }
            (ExprKind::Literal(Value::Decimal(number)), _) if to == DataType::Double => {
                Ok(Term::literal(Value::Double(number.to_f64()), to))
            }
            (ExprKind::Literal(_), Argument::Literal(text)) => {
                let value = self.read_literal(text, to)?;
                self.note_literal(&term, &value, to);
                Ok(Term::literal(value, to))
            }
            (ExprKind::Parameter(index), Argument::Literal(text)) => {
                // A malformed text fails here, as a literal would, and the plan admits none.
                if to != DataType::Text && !to.is_spatial() {
                    self.parameters.note_influence(*index);
                    self.read_literal(text, to.unconstrained())?;
                }
                let text = Term::new(ExprKind::Parameter(*index), Vec::new(), DataType::Text);
                converted(text, to, CastKind::Explicit)
            }
            (ExprKind::Parameter(index), Argument::Unknown) => {
                converted(self.parameters.infer(*index, to.unconstrained(), Admits::Cast(kind)), to, kind)
            }
            _ => converted(term, to, kind),
        }
    }

    /// Reads a quoted literal now, so that a malformed one is an error with a position.
    fn read_literal(&self, text: &str, to: DataType) -> Result<Value> {
        let text = Value::Text(text.to_owned());
        if to == DataType::Text {
            return Ok(text);
        }
        resolve_cast(DataType::Text, to, CastKind::Explicit)?.evaluate(&[text], &self.functions)
    }

    /// Records how a quoted literal was read: as `value`, of `data_type`.
    fn note_literal(&mut self, literal: &Term, value: &Value, data_type: DataType) {
        let Argument::Literal(text) = argument(literal) else { return };
        let needs_zone = depends_on_zone(data_type) && lacks_zone(text, data_type);
        self.may_differ_from_format_1 |= needs_zone;

        let (Some(mentions), Some(&Value::Integer(number))) = (&mut self.mentions, note_of(literal)) else { return };
        let zoned = needs_zone.then(|| {
            let mut spelling = String::new();
            value.write_text(self.settings.time_zone, &mut spelling);
            spelling
        });
        mentions.literals.push(LiteralMention { place: self.literal_places[number as usize], data_type, zoned });
    }

    /// Makes an untyped term TEXT.
    pub fn default_to_text(&mut self, mut term: Term) -> Term {
        match (&term.kind, argument(&term)) {
            (_, Argument::Typed(_)) => return term,
            (ExprKind::Parameter(index), Argument::Unknown) => {
                return self.parameters.infer(*index, DataType::Text, Admits::GuessedType);
            }
            (ExprKind::Literal(text), _) => self.note_literal(&term, text, DataType::Text),
            _ => {}
        }
        term.arguments.clear();
        term.data_type = DataType::Text;
        term
    }

    /// Converts the arguments of a call to the types that its overload wants.
    pub(super) fn coerce_arguments(
        &mut self,
        terms: Vec<Term>,
        types: impl Iterator<Item = DataType>,
    ) -> Result<Vec<Term>> {
        self.note_influence_of(&terms);
        terms.into_iter().zip(types).map(|(term, to)| self.coerce(term, to, CastKind::Implicit)).collect()
    }

    /// Converts terms to their common type.
    pub(super) fn unify(&mut self, terms: Vec<Term>) -> Result<(Vec<Term>, DataType)> {
        // Beside these types, what a text spells decides the common type.
        if terms.iter().all(|term| term.data_type == DataType::Null || fallback_of(term.data_type).is_some()) {
            self.note_influence_of(&terms);
        }

        let mut common = common_type(terms.iter().map(argument))?;
        if let Some(fallback) = fallback_of(common)
            && terms.iter().any(|term| fits_only(term, fallback, common))
        {
            common = fallback;
        }
        // An untyped term must not be rounded or refused by the precision or shape that the others happen to have.
        if terms.iter().any(is_untyped) {
            common = common.unconstrained();
        }
        let terms = terms.into_iter().map(|term| self.coerce(term, common, CastKind::Implicit));
        Ok((terms.collect::<Result<_>>()?, common))
    }

    /// The types of these terms are a guess: other values of the parameters among them might have led to others.
    pub(super) fn note_influence_of(&mut self, terms: &[Term]) {
        for term in terms {
            if let (ExprKind::Parameter(index), DataType::Null) = (&term.kind, term.data_type) {
                self.parameters.note_influence(*index);
            }
        }
    }

    /// Whether the term has no type only because a parameter's value is not known yet. The plan then asks for it.
    pub(super) fn awaits_value(&mut self, term: &Term) -> bool {
        match (&term.kind, argument(term)) {
            (ExprKind::Parameter(index), Argument::Unknown) => {
                self.parameters.require_declaring(*index);
                true
            }
            _ => self.parameters.are_unknown,
        }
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
        let from = term.data_type;
        let Target { name, data_type: to, .. } = target;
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

/// The type that such values had in the first release. They take it beside a literal that only it can read, as in
/// `coalesce(id, 'none')`.
pub(super) fn fallback_of(data_type: DataType) -> Option<DataType> {
    match data_type {
        DataType::Json | DataType::Uuid => Some(DataType::Text),
        DataType::Time => Some(DataType::Interval),
        _ => None,
    }
}

/// Whether the term is a quoted literal that can be read as `fitting`, and not as `other`.
pub(super) fn fits_only(term: &Term, fitting: DataType, other: DataType) -> bool {
    let Argument::Literal(text) = argument(term) else { return false };
    let spells = |data_type| Value::parse(data_type, text, TimeZone::UTC).is_ok();
    !spells(other) && spells(fitting)
}

fn converted(term: Term, to: DataType, kind: CastKind) -> Result<Term> {
    if !needs_cast(term.data_type, to) {
        return Ok(term);
    }
    Ok(Term::call(resolve_cast(term.data_type, to, kind)?, vec![term]))
}

/// Whether the text stands for another value in another time zone.
fn lacks_zone(text: &str, data_type: DataType) -> bool {
    let read_in = |zone| Value::parse(data_type, text, zone).ok();
    read_in(TimeZone::UTC) != TimeZone::fixed(3600).and_then(read_in)
}
