//! Expressions and scan bounds as text. It is for reading, so long lists, values and nestings are cut short.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use bvdb_functions::{FunctionKind, Scalar, find_function};
use bvdb_table::Field;
use bvdb_types::Value;

use super::{Names, Printer};
use crate::plan::{Aggregate, Expr, ExprKind, ProbeTest, Restriction, SortKey, SubqueryKind, TimelineOp};

const ITEMS_SHOWN: usize = 16;
const CHARACTERS_SHOWN: usize = 120;
const LEVELS_SHOWN: usize = 24;

pub fn listed(items: impl IntoIterator<Item = String>, separator: &str) -> String {
    let mut items = items.into_iter();
    let mut shown: Names = items.by_ref().take(ITEMS_SHOWN).collect();
    let hidden = items.count();
    if hidden > 0 {
        shown.push(format!("... {hidden} more"));
    }
    shown.join(separator)
}

/// The text on one line, and not too long.
pub fn shortened(text: &str) -> String {
    let mut short = String::new();
    for (count, character) in text.chars().enumerate() {
        match character {
            _ if count == CHARACTERS_SHOWN => return short + "...",
            _ if character.is_control() => short.extend(character.escape_debug()),
            _ => short.push(character),
        }
    }
    short
}

fn literal(value: &Value) -> String {
    match value {
        Value::Null => "NULL".into(),
        Value::Boolean(_) | Value::Integer(_) | Value::Double(_) | Value::Decimal(_) => value.to_string(),
        Value::Geometry(shape) => match shape.as_rect() {
            Some(rect) => format!("BOX({} {}, {} {})", rect.x_min, rect.y_min, rect.x_max, rect.y_max),
            None => shortened(&shape.to_string()),
        },
        _ => format!("'{}'", shortened(&value.to_string()).replace('\'', "''")),
    }
}

fn is_operator(function: &Scalar) -> bool {
    find_function(function.name).any(|own| own.kind == FunctionKind::Operator)
}

impl<'p> Printer<'p> {
    pub(super) fn expr(&mut self, expr: &'p Expr, names: &[String]) -> String {
        self.write(expr, names, 0).0
    }

    /// The expression, in parentheses if it has an operator at its top.
    pub(super) fn operand(&mut self, expr: &'p Expr, names: &[String]) -> String {
        self.nested(expr, names, 0)
    }

    /// The expression as a part of an `AND`.
    pub(super) fn conjunct(&mut self, expr: &'p Expr, names: &[String]) -> String {
        if expr.kind == ExprKind::Or { self.operand(expr, names) } else { self.expr(expr, names) }
    }

    pub(super) fn names_of(&mut self, exprs: &'p [Expr], names: &[String]) -> Names {
        exprs.iter().map(|expr| shortened(&self.expr(expr, names))).collect()
    }

    pub(super) fn call(&mut self, name: &str, arguments: &'p [Expr], names: &[String]) -> String {
        format!("{name}({})", listed(self.names_of(arguments, names), ", "))
    }

    pub(super) fn aggregate(&mut self, aggregate: &'p Aggregate, names: &[String]) -> String {
        let arguments = listed(self.names_of(&aggregate.arguments, names), ", ");
        let arguments = if arguments.is_empty() { "*" } else { &arguments };
        let mut text =
            format!("{}({}{arguments})", aggregate.function.name, if aggregate.distinct { "DISTINCT " } else { "" });
        text.extend(aggregate.filter.as_ref().map(|filter| format!(" FILTER (WHERE {})", self.expr(filter, names))));
        text
    }

    pub(super) fn sort_keys(&mut self, keys: &'p [SortKey], names: &[String]) -> Names {
        let key = |key: &'p SortKey| {
            let order = match (key.descending, key.nulls_first) {
                (false, false) => "",
                (false, true) => " NULLS FIRST",
                (true, true) => " DESC",
                (true, false) => " DESC NULLS LAST",
            };
            self.expr(&key.expr, names) + order
        };
        keys.iter().map(key).collect()
    }

    fn nested(&mut self, expr: &'p Expr, names: &[String], level: usize) -> String {
        let (text, has_operator) = self.write(expr, names, level + 1);
        if has_operator { format!("({text})") } else { text }
    }

    /// The text, and whether it has an operator at its top.
    fn write(&mut self, expr: &'p Expr, names: &[String], level: usize) -> (String, bool) {
        if level > LEVELS_SHOWN {
            return ("...".into(), false);
        }

        let arguments = &expr.arguments[..];
        let mut bare =
            |arguments: &'p [Expr]| listed(arguments.iter().map(|own| self.write(own, names, level + 1).0), ", ");
        let text = match &expr.kind {
            ExprKind::Column(position) => names[*position].clone(),
            ExprKind::Literal(value) => literal(value),
            ExprKind::Parameter(index) => format!("${}", index + 1),
            ExprKind::Outer(slot) => self.slots.get(slot).map_or("outer", |name| name).into(),
            ExprKind::Call(function) if function.is_cast() => {
                format!("{}::{}", self.nested(&arguments[0], names, level), expr.data_type)
            }
            ExprKind::Call(function) if !is_operator(function) => format!("{}({})", function.name, bare(arguments)),
            ExprKind::Timeline { op: TimelineOp::CommitTime, .. } => format!("commit_time({})", bare(arguments)),
            ExprKind::Timeline { op: TimelineOp::VersionBefore, .. } => format!("version_before({})", bare(arguments)),
            ExprKind::Timeline { .. } => format!("version_at({})", bare(arguments)),
            ExprKind::Coalesce => format!("coalesce({})", bare(arguments)),
            ExprKind::Case => {
                let branch = |branch: &'p [Expr]| match branch {
                    [_, _] => format!("WHEN {} THEN {}", bare(&branch[..1]), bare(&branch[1..])),
                    _ => format!("ELSE {}", bare(branch)),
                };
                format!("CASE {} END", listed(arguments.chunks(2).map(branch), " "))
            }
            ExprKind::Subquery(subquery) => {
                let number = self.subquery_number(subquery, arguments, names);
                let operands = self.names_of(&arguments[subquery.slots.len()..], names).join(", ");
                match subquery.kind {
                    SubqueryKind::Scalar => format!("(subquery {number})"),
                    SubqueryKind::Array => format!("ARRAY(subquery {number})"),
                    SubqueryKind::Exists => format!("EXISTS (subquery {number})"),
                    SubqueryKind::Any(how) => {
                        return (format!("({operands}) {} ANY (subquery {number})", how.symbol()), true);
                    }
                }
            }
            _ => return (self.write_operator(expr, names, level), true),
        };
        (text, false)
    }

    fn write_operator(&mut self, expr: &'p Expr, names: &[String], level: usize) -> String {
        let is_connective = |expr: &Expr| matches!(expr.kind, ExprKind::And | ExprKind::Or);
        // AND and OR bind less tightly than any other operator, so their parts need parentheses only if they are such.
        let part = |operand: &'p Expr| {
            if is_connective(expr) && !is_connective(operand) {
                self.write(operand, names, level + 1).0
            } else {
                self.nested(operand, names, level)
            }
        };

        let mut parts: Names = expr.arguments.iter().map(part).collect();
        match &expr.kind {
            ExprKind::Call(function) if parts.len() == 1 => format!("{}{}", function.name, parts[0]),
            ExprKind::Call(function) => parts.join(&format!(" {} ", function.name)),
            ExprKind::Compare(comparison) => parts.join(&format!(" {} ", comparison.symbol())),
            ExprKind::NotDistinct => parts.join(" IS NOT DISTINCT FROM "),
            ExprKind::And => listed(parts, " AND "),
            ExprKind::Or => listed(parts, " OR "),
            ExprKind::IsNull => format!("{} IS NULL", parts[0]),
            ExprKind::InSet(set) => {
                let values = set.values.iter().chain(set.has_null.then_some(&Value::Null));
                format!("{} IN ({})", parts[0], listed(values.map(literal), ", "))
            }
            ExprKind::InList => format!("{} IN ({})", parts.remove(0), listed(parts, ", ")),
            _ => format!("NOT {}", parts[0]),
        }
    }

    /// A colon and the restrictions, or nothing if there are none. `stored` names the table's columns.
    pub(super) fn bounds(&mut self, alternatives: &'p [Vec<Restriction>], stored: &[String]) -> String {
        let mut conjunction =
            |all: &'p Vec<Restriction>| listed(all.iter().map(|own| self.restriction(own, stored)), " AND ");
        match alternatives {
            [only] if only.is_empty() => String::new(),
            [only] => format!(": {}", conjunction(only)),
            several => format!(": {}", listed(several.iter().map(|all| format!("({})", conjunction(all))), " OR ")),
        }
    }

    fn restriction(&mut self, restriction: &'p Restriction, stored: &[String]) -> String {
        let column = &stored[restriction.column().index()];
        let field = match restriction.field() {
            Field::Column(_) => column.clone(),
            Field::Side(_, side) => format!("{}({column})", format!("{side:?}").to_lowercase()),
        };

        match restriction {
            Restriction::Equal { value, .. } => format!("{field} = {}", self.operand(value, &[])),
            Restriction::Range { low, high, .. } => self.range(&field, low, high),
            Restriction::InArray { array, .. } => format!("{field} = ANY ({})", self.expr(array, &[])),
            Restriction::In { values, .. } => format!("{field} IN ({})", listed(self.names_of(values, &[]), ", ")),
            Restriction::AnyOf { ranges, or_null, .. } => {
                let null = or_null.then(|| format!("{field} IS NULL"));
                format!(
                    "({})",
                    listed(ranges.iter().map(|(low, high)| self.range(&field, low, high)).chain(null), " OR ")
                )
            }
            Restriction::IsNull { .. } => format!("{field} IS NULL"),
            Restriction::Length { how, bound, .. } => {
                format!("length from {field} {} {}", how.symbol(), self.operand(bound, &[]))
            }
            Restriction::LikePrefix { pattern, .. } => format!("{field} starts as {}", self.operand(pattern, &[])),
            Restriction::Probe { test, arguments, .. } => match (test, &self.names_of(arguments, &[])[..]) {
                (ProbeTest::Like, [pattern, ..]) => format!("{field} has the parts of {pattern}"),
                (ProbeTest::Near(_), [target, radius]) => format!("{field} near {target} within {radius}"),
                (ProbeTest::Within, [low, high]) => format!("{field} within {low} and {high}"),
                (_, parts) => format!("{field} has {}", parts.join(", ")),
            },
            Restriction::Spatial { relation, other, distance, .. } => {
                let distance = distance.as_ref().map(|distance| format!(" within {}", self.operand(distance, &[])));
                format!("{column} {relation} {}{}", self.operand(other, &[]), distance.unwrap_or_default())
            }
        }
    }

    fn range(&mut self, field: &str, low: &'p Bound<Expr>, high: &'p Bound<Expr>) -> String {
        let sign = |bound: &Bound<Expr>| if matches!(bound, Included(_)) { "=" } else { "" };
        let mut value = |bound| self.operand(bound, &[]);
        match (low, high) {
            (Unbounded, Unbounded) => format!("{field} IS NOT NULL"),
            (Included(from), Included(to)) if from == to => format!("{field} = {}", value(from)),
            (Included(from) | Excluded(from), Unbounded) => format!("{field} >{} {}", sign(low), value(from)),
            (Unbounded, Included(to) | Excluded(to)) => format!("{field} <{} {}", sign(high), value(to)),
            (Included(from) | Excluded(from), Included(to) | Excluded(to)) => {
                format!("{} <{} {field} <{} {}", value(from), sign(low), sign(high), value(to))
            }
        }
    }
}
