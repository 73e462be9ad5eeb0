//! The units that may follow `INTERVAL`, in a literal and in a type.
//!
//! `sqlparser` takes any `TO` after an interval for a part of it, but in `FROM now() - INTERVAL '1 day' TO now()` it is
//! not one. Units that change how the value is read become a call of `to_interval(value, first, last)`.

use sqlparser::ast::{
    self, CastKind, DataType, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList, FunctionArguments,
    Ident, ObjectName, ObjectNamePart, Value,
};
use sqlparser::dialect::Dialect;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Span, Token};

use crate::dialect::{BvDialect, Parse, peek};
use crate::extensions::built_in;
use crate::tokens::is_word;

/// The standard's units, from the largest down.
const UNITS: [&str; 6] = ["year", "month", "day", "hour", "minute", "second"];

/// How many of them count months. A range of units cannot mix these with the others.
const MONTHLY_UNITS: usize = 2;

/// The first and the last unit of `DAY` or `DAY TO MINUTE`.
#[derive(Clone, Copy)]
pub(crate) struct Units {
    first: &'static str,
    last: &'static str,
}

impl Units {
    /// The units that stand so many tokens ahead.
    fn at(parser: &Parser, ahead: usize) -> Option<Self> {
        let unit_at = |ahead| UNITS.iter().position(|unit| is_word(peek(parser, ahead), unit));
        let first = unit_at(ahead)?;
        let has_to = is_word(peek(parser, ahead + 1), "TO");
        let continues = |last: &usize| has_to && first < *last && (first < MONTHLY_UNITS) == (*last < MONTHLY_UNITS);
        let last = unit_at(ahead + 2).filter(continues).unwrap_or(first);
        Some(Self { first: UNITS[first], last: UNITS[last] })
    }

    /// Reads the units that come next, if any do.
    pub fn parse(parser: &mut Parser) -> Option<Self> {
        let units = Self::at(parser, 0)?;
        let words = if units.first == units.last { 1 } else { 3 };
        (0..words).for_each(|_| parser.advance_token());
        Some(units)
    }

    /// As a part of a type's name.
    pub fn sql(self) -> String {
        let Self { first, last } = self;
        if first == last { first.to_uppercase() } else { format!("{first} TO {last}").to_uppercase() }
    }

    fn of_type(data_type: &DataType) -> Option<Self> {
        let DataType::Custom(ObjectName(parts), modifiers) = data_type else { return None };
        let ([ObjectNamePart::Identifier(name)], []) = (&parts[..], &modifiers[..]) else { return None };
        let (interval, units) = name.value.split_once(' ')?;
        let (first, last) = units.split_once(" TO ").unwrap_or((units, units));
        let known = |word: &str| UNITS.into_iter().find(|unit| unit.eq_ignore_ascii_case(word));
        interval.eq_ignore_ascii_case("INTERVAL").then_some(Self { first: known(first)?, last: known(last)? })
    }

    fn applied_to(self, mut value: Expr) -> Expr {
        while let Expr::Nested(inner) = value {
            value = *inner;
        }

        // As in PostgreSQL, only a literal is read in the units. Any other value is converted first, and then cut.
        let value = match value {
            Expr::Value(_) => value,
            _ => {
                let data_type = DataType::Custom(ObjectName::from(Ident::new("INTERVAL")), Vec::new());
                Expr::Cast { kind: CastKind::Cast, expr: Box::new(value), data_type, format: None }
            }
        };
        let text = |unit: &str| Expr::value(Value::SingleQuotedString(unit.to_owned()));
        let arguments = [value, text(self.first), text(self.last)];
        Expr::Function(Function {
            name: built_in("to_interval", Span::empty()),
            uses_odbc_syntax: false,
            parameters: FunctionArguments::None,
            args: FunctionArguments::List(FunctionArgumentList {
                duplicate_treatment: None,
                args: arguments.map(|argument| FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))).into(),
                clauses: Vec::new(),
            }),
            filter: None,
            null_treatment: None,
            over: None,
            within_group: Vec::new(),
        })
    }
}

/// Reads what follows the word `INTERVAL` in an expression.
pub(crate) fn literal(parser: &mut Parser) -> Parse<Expr> {
    let text = match peek(parser, 0) {
        Token::SingleQuotedString(text) => Some(text),
        _ => None,
    };
    let is_whole_number = text.is_none_or(|text| text.parse::<i64>().is_ok());
    let value = parser.parse_prefix()?;

    let is_standard = Units::at(parser, 0).is_some_and(|units| !is_whole_number || units.first != units.last);
    let units = if is_standard { Units::parse(parser) } else { None };

    // Without those, a number of any unit, as in `INTERVAL (n) WEEKS`.
    let has_other_unit = units.is_none() && parser.next_token_is_temporal_unit();
    let leading_field = has_other_unit.then(|| parser.parse_date_time_field()).transpose()?;

    // A precision stays in the tree, to be refused by name.
    let leading_precision = parser.parse_optional_precision()?;
    if let (Some(units), None) = (units, leading_precision) {
        return Ok(units.applied_to(value));
    }
    Ok(Expr::Interval(ast::Interval {
        value: Box::new(value),
        leading_field,
        leading_precision,
        last_field: None,
        fractional_seconds_precision: None,
    }))
}

/// Whether `:: INTERVAL unit` comes next.
pub(crate) fn starts_cast(parser: &Parser) -> bool {
    *peek(parser, 0) == Token::DoubleColon && is_word(peek(parser, 1), "INTERVAL") && Units::at(parser, 2).is_some()
}

/// Reads `:: INTERVAL unit`.
pub(crate) fn cast(parser: &mut Parser, value: &Expr) -> Parse<Expr> {
    parser.advance_token();
    let data_type = parser.parse_data_type()?;
    Ok(with_units(Expr::Cast { kind: CastKind::DoubleColon, expr: Box::new(value.clone()), data_type, format: None }))
}

/// Rewrites a cast whose type is an interval with units.
pub(crate) fn with_units(cast: Expr) -> Expr {
    match cast {
        Expr::Cast { expr, ref data_type, format: None, .. } if let Some(units) = Units::of_type(data_type) => {
            units.applied_to(*expr)
        }
        other => other,
    }
}

/// Whether the token is a unit, or the plural of one.
pub(crate) fn is_unit(token: &Token) -> bool {
    matches!(token, Token::Word(word) if BvDialect::default().is_interval_qualifier(word.keyword))
}
