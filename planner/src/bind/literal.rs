//! Literals and parameters.

use bvdb_functions::CastKind;
use bvdb_parser::{Span, ast, parameter_index};
use bvdb_types::{DataType, Result, Value, error, parse};

use super::Binder;
use super::syntax::{refuse, unsupported};
use crate::logical::Term;

/// An INTEGER if it fits, else a DECIMAL if it fits, else a DOUBLE.
pub fn number(digits: &str) -> Result<Term> {
    let value = match digits.parse() {
        Ok(integer) => Value::Integer(integer),
        Err(_) => parse::decimal(digits).map(Value::Decimal).or_else(|_| parse::double(digits).map(Value::Double))?,
    };
    let data_type = value.data_type();
    Ok(Term::literal(value, data_type))
}

pub fn untyped(text: impl Into<String>) -> Term {
    Term::literal(Value::Text(text.into()), DataType::Null)
}

impl Binder<'_> {
    pub(super) fn bind_value(&mut self, written: &ast::ValueWithSpan) -> Result<Term> {
        Ok(match &written.value {
            ast::Value::Null => Term::null(DataType::Null),
            ast::Value::Boolean(truth) => Term::boolean(*truth),
            ast::Value::Number(digits, false) => number(digits)?,
            ast::Value::SingleQuotedString(text)
            | ast::Value::EscapedStringLiteral(text)
            | ast::Value::UnicodeStringLiteral(text)
            | ast::Value::NationalStringLiteral(text)
            | ast::Value::DollarQuotedString(ast::DollarQuotedString { value: text, .. }) => {
                self.bind_quoted(text, written.span)
            }
            ast::Value::HexStringLiteral(digits) => {
                let bytes = parse::hex(digits)
                    .ok_or_else(|| error!(InvalidValue, "a blob literal needs an even number of hexadecimal digits"))?;
                Term::literal(Value::Blob(bytes), DataType::Blob)
            }
            ast::Value::Placeholder(name) => {
                let index = parameter_index(name).ok_or_else(|| error!(Syntax, "{name} is not a parameter"))?;
                self.parameters.term(index)
            }
            other => return Err(unsupported(format_args!("the literal {other}"))),
        })
    }

    fn bind_quoted(&mut self, text: &str, place: Span) -> Term {
        let mut term = untyped(text);
        if self.mentions.is_some() {
            term.arguments.push(Term::integer(self.literal_places.len() as i64));
            self.literal_places.push(place);
        }
        term
    }

    /// `INTERVAL '3 days'`, `INTERVAL '3' DAY`, and `INTERVAL n DAY` for any number.
    pub(super) fn bind_interval(&mut self, interval: &ast::Interval) -> Result<Term> {
        let ast::Interval { value, leading_field, leading_precision, last_field, fractional_seconds_precision } =
            interval;
        let has_precision = leading_precision.is_some() || fractional_seconds_precision.is_some();
        refuse(&[(last_field.is_some(), "INTERVAL ... TO"), (has_precision, "a precision for an INTERVAL")])?;

        let amount = self.bind_expr(value)?;
        let Some(unit) = leading_field else { return self.coerce(amount, DataType::Interval, CastKind::Explicit) };

        // A constant is read together with its unit. Any other amount multiplies one unit.
        let spelled = |amount: &dyn std::fmt::Display| untyped(format!("{amount} {unit}"));
        if let Some(amount) = amount.as_literal().filter(|amount| !amount.is_null()) {
            return self.coerce(spelled(amount), DataType::Interval, CastKind::Explicit);
        }
        let one = self.coerce(spelled(&1), DataType::Interval, CastKind::Explicit)?;
        self.call("*", vec![amount, one])
    }
}
