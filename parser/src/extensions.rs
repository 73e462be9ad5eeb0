//! How bvdb's additions to the query language appear in `sqlparser`'s tree, and the functions that read them.
//!
//! | SQL | In the tree |
//! |---|---|
//! | `?`, `?2`, `$2`, `:name` | a placeholder; see [`parameter_index`] |
//! | `CONTAINS`, `OVERLAPS` and the other period predicates | a custom binary operator; see [`PeriodPredicate::of`] |
//! | `&&`, `<->` | `BinaryOperator::PGOverlap`, `BinaryOperator::LtDashGt` |
//! | `PERIOD(a, b)` | a call of the function `period` |
//! | `DATE '2031-03-01'` and other typed literals but `INTERVAL` | a cast of the string |
//! | `'3'::INTERVAL MINUTE`, `INTERVAL '1 2' DAY TO HOUR` | a call of the function `to_interval` |
//! | a type name | a custom type; see [`crate::column_type`] |
//! | `FOR SYSTEM_TIME ...` | the table's `version`; see [`SystemTime::of`] |
//! | `ASOF [LEFT] JOIN` | an inner or left join; see [`is_asof`] |
//! | `FROM 'file'` | a table name; see [`file_name`] |
//!
//! A long run of `AND` or of `OR` arrives as a balanced tree, with its terms in their written order.

use bvdb_types::Position;
use sqlparser::ast::{BinaryOperator, Expr, Ident, Join, ObjectName, ObjectNamePart, TableVersion};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

/// Where a piece of the tree starts.
pub fn position(span: Span) -> Option<Position> {
    let (line, column) = (u32::try_from(span.start.line).ok()?, u32::try_from(span.start.column).ok()?);
    (line > 0).then_some(Position { line, column })
}

/// The number, from 0, of the parameter that a `Value::Placeholder` stands for.
pub fn parameter_index(placeholder: &str) -> Option<usize> {
    placeholder.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

/// What the word `ASOF` is passed to `sqlparser` as. That has no `ASOF JOIN` with a plain `ON`, and no hook for joins.
/// But it takes ClickHouse's `GLOBAL` in the same place, and notes it in a flag that bvdb has no other use for.
pub(crate) const ASOF_STAND_IN: Keyword = Keyword::GLOBAL;

/// Whether the join is written `ASOF [LEFT] JOIN`.
pub fn is_asof(join: &Join) -> bool {
    // Set by `ASOF_STAND_IN`.
    join.global
}

/// The path, if the table name is a quoted string.
pub fn file_name(name: &ObjectName) -> Option<&Ident> {
    match name.0.as_slice() {
        [ObjectNamePart::Identifier(path)] if path.quote_style == Some('\'') => Some(path),
        _ => None,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PeriodPredicate {
    Contains,
    Overlaps,
    Equals,
    Precedes,
    Succeeds,
    ImmediatelyPrecedes,
    ImmediatelySucceeds,
}

impl PeriodPredicate {
    pub(crate) const ALL: [Self; 7] = [
        Self::Contains,
        Self::Overlaps,
        Self::Equals,
        Self::Precedes,
        Self::Succeeds,
        Self::ImmediatelyPrecedes,
        Self::ImmediatelySucceeds,
    ];

    pub fn of(operator: &BinaryOperator) -> Option<Self> {
        let BinaryOperator::Custom(name) = operator else { return None };
        Self::ALL.into_iter().find(|predicate| predicate.sql() == name)
    }

    pub fn sql(self) -> &'static str {
        match self {
            Self::Contains => "CONTAINS",
            Self::Overlaps => "OVERLAPS",
            Self::Equals => "EQUALS",
            Self::Precedes => "PRECEDES",
            Self::Succeeds => "SUCCEEDS",
            Self::ImmediatelyPrecedes => "IMMEDIATELY PRECEDES",
            Self::ImmediatelySucceeds => "IMMEDIATELY SUCCEEDS",
        }
    }
}

/// A `FOR SYSTEM_TIME` clause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemTime<'a> {
    AsOf(&'a Expr),
    FromTo(&'a Expr, &'a Expr),
    Between(&'a Expr, &'a Expr),
    All,
}

impl<'a> SystemTime<'a> {
    /// Reads the tuple that the dialect makes: the clause's first word, then its bounds.
    pub fn of(version: &'a TableVersion) -> Option<Self> {
        let TableVersion::ForSystemTimeAsOf(Expr::Tuple(parts)) = version else { return None };
        let [Expr::Identifier(form), bounds @ ..] = parts.as_slice() else { return None };
        match (form.value.as_str(), bounds) {
            ("AS", [instant]) => Some(Self::AsOf(instant)),
            ("FROM", [from, to]) => Some(Self::FromTo(from, to)),
            ("BETWEEN", [from, to]) => Some(Self::Between(from, to)),
            ("ALL", []) => Some(Self::All),
            _ => None,
        }
    }
}
