//! Helpers for the syntax tree: names, positions, and refusing what is not supported.

use std::fmt::Display;

use bvdb_parser::{ast, position};
use bvdb_types::{Error, Position, Result, error};

pub fn unsupported(feature: impl Display) -> Error {
    const CHARACTERS_SHOWN: usize = 60;
    let feature = feature.to_string();
    match feature.char_indices().nth(CHARACTERS_SHOWN) {
        Some((end, _)) => error!(Unsupported, "{}... is not supported", &feature[..end]),
        None => error!(Unsupported, "{feature} is not supported"),
    }
}

/// Fails on the first feature that is present.
pub fn refuse(features: &[(bool, &str)]) -> Result<()> {
    match features.iter().find(|(is_present, _)| *is_present) {
        Some((_, name)) => Err(unsupported(name)),
        None => Ok(()),
    }
}

pub fn place_of(name: &ast::Ident) -> Option<Position> {
    position(name.span)
}

/// The schema, if one is written, and the name.
pub fn split_name(name: &ast::ObjectName) -> Result<(Option<&ast::Ident>, &ast::Ident)> {
    use ast::ObjectNamePart::Identifier;
    match name.0.as_slice() {
        [Identifier(name)] => Ok((None, name)),
        [Identifier(schema), Identifier(name)] => Ok((Some(schema), name)),
        parts => Err(unsupported(format_args!("the name {name}")).at(parts.first().and_then(place_of_part))),
    }
}

pub fn place_of_part(part: &ast::ObjectNamePart) -> Option<Position> {
    place_of(part.as_ident()?)
}

pub fn without_parentheses(mut expr: &ast::Expr) -> &ast::Expr {
    while let ast::Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// Where an expression starts, found without the recursion that its span would take.
pub fn start_of(mut expr: &ast::Expr) -> Option<Position> {
    use ast::Expr::*;
    loop {
        expr = match expr {
            Identifier(name) => return place_of(name),
            CompoundIdentifier(names) => return place_of(names.first()?),
            Value(value) => return position(value.span),
            Function(function) => return place_of_part(function.name.0.first()?),
            Case { case_token, .. } => return position(case_token.0.span),
            Exists { subquery, .. } | Subquery(subquery) => return start_of_query(&subquery.body),
            Tuple(items) | Array(ast::Array { elem: items, .. }) => items.first()?,
            CompoundFieldAccess { root, .. } => root,
            Interval(interval) => &interval.value,
            IsFalse(first) | IsNotFalse(first) | IsTrue(first) | IsNotTrue(first) | IsNull(first) => first,
            IsNotNull(first) | IsUnknown(first) | IsNotUnknown(first) | Nested(first) => first,
            IsDistinctFrom(first, _) | IsNotDistinctFrom(first, _) | AtTimeZone { timestamp: first, .. } => first,
            BinaryOp { left, .. } | AnyOp { left, .. } | AllOp { left, .. } => left,
            In { expr, .. } | Between { expr, .. } | Like { expr, .. } | ILike { expr, .. } => expr,
            SimilarTo { expr, .. } | UnaryOp { expr, .. } | Cast { expr, .. } | Extract { expr, .. } => expr,
            Ceil { expr, .. } | Floor { expr, .. } | Position { expr, .. } | Substring { expr, .. } => expr,
            Trim { expr, .. } | Overlay { expr, .. } | Collate { expr, .. } => expr,
            _ => return None,
        };
    }
}

pub fn start_of_query(mut body: &ast::SetExpr) -> Option<Position> {
    loop {
        body = match body {
            ast::SetExpr::Select(select) => return position(select.select_token.0.span),
            ast::SetExpr::Values(values) => return position(values.rows.first()?.opening_token.0.span),
            ast::SetExpr::Query(query) => &query.body,
            ast::SetExpr::SetOperation { left, .. } => left,
            _ => return None,
        };
    }
}

/// The number, if the expression is a bare integer, as in `ORDER BY 2`.
pub fn ordinal(expr: &ast::Expr) -> Option<usize> {
    match expr {
        ast::Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) => digits.parse().ok(),
        _ => None,
    }
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
