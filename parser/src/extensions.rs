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
//! | `(a, b) OVERLAPS (c, d)`, `BETWEEN SYMMETRIC` | a call; see [`KeywordCall::of`] |
//! | `ROLLUP (...)`, `CUBE (...)` | a call of that name |
//! | `GROUPING SETS (...)` | `Expr::GroupingSets`, whose one list holds the items as they are written |
//! | `GROUP BY DISTINCT` | a first key; see [`grouping_items`] |
//! | `EXCLUDE` in a window's frame | part of the name of the window that it builds on; see [`FrameExclusion::take`] |
//! | `TABLESAMPLE ... REPEATABLE (seed)` | the sample's `offset`; see [`sample_seed`] |
//! | `* EXCLUDE (...) REPLACE (...)` | the place of the `*` covers its options, and that of a replaced name its item |
//! | `SUMMARIZE` | a `SELECT`; see [`is_summarize`] |
//!
//! A long run of `AND` or of `OR` arrives as a balanced tree, with its terms in their written order.

use bvdb_types::Position;
use sqlparser::ast::{
    BinaryOperator, Expr, Function, FunctionArg, FunctionArgumentList, FunctionArguments, Ident, Join, ObjectName,
    ObjectNamePart, Query, Select, SelectItem, TableSample, TableVersion, WindowSpec,
};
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

// A name with a space in it and no quotes around it cannot come from text.
pub(crate) const SUMMARIZE_MARK: &str = "SUMMARIZE *";
pub(crate) const DISTINCT_SETS_MARK: &str = "DISTINCT SETS";

fn is_mark(name: &Ident, mark: &str) -> bool {
    name.quote_style.is_none() && name.value == mark
}

/// Whether the query is `SUMMARIZE`. What is to be summarized is its `FROM` clause.
pub fn is_summarize(select: &Select) -> bool {
    matches!(&select.projection[..], [SelectItem::UnnamedExpr(Expr::Identifier(name))] if is_mark(name, SUMMARIZE_MARK))
}

/// The items of a `GROUP BY` clause, and whether `DISTINCT` comes before them.
pub fn grouping_items(written: &[Expr]) -> (&[Expr], bool) {
    match written {
        [Expr::Identifier(name), items @ ..] if is_mark(name, DISTINCT_SETS_MARK) => (items, true),
        items => (items, false),
    }
}

/// The star of `(value).*` arrives as a field of this name, which no word without quotes can have.
pub(crate) const ALL_FIELDS_MARK: &str = "*";

/// The value in `(value).*`.
pub fn record_under_star(expr: &Expr) -> Option<&Expr> {
    let Expr::CompoundFieldAccess { root, access_chain } = expr else { return None };
    let [sqlparser::ast::AccessExpr::Dot(Expr::Identifier(field))] = &access_chain[..] else { return None };
    (field.value == ALL_FIELDS_MARK && field.quote_style.is_none()).then_some(root)
}

/// What follows `REPEATABLE`.
pub fn sample_seed(sample: &TableSample) -> Option<&Expr> {
    sample.offset.as_ref().filter(|seed| !matches!(seed, Expr::Tuple(items) if items.is_empty()))
}

/// Syntax that arrives as a call of a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeywordCall {
    /// `(a, b) OVERLAPS (c, d)`, with those four arguments.
    RowsOverlap,
    /// `a BETWEEN SYMMETRIC b AND c`, with those three.
    BetweenSymmetric,
    /// `a BETWEEN symmetric - 1 AND c`, or the same with `asymmetric`. The second argument begins with the word, which
    /// is a keyword unless a column has that name.
    BetweenWordAndSign,
}

impl KeywordCall {
    pub fn of(name: &ObjectName) -> Option<Self> {
        let [ObjectNamePart::Identifier(name)] = &name.0[..] else { return None };
        let forms = [Self::RowsOverlap, Self::BetweenSymmetric, Self::BetweenWordAndSign];
        forms.into_iter().find(|form| is_mark(name, form.name()))
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::RowsOverlap => "ROW OVERLAPS",
            Self::BetweenSymmetric => "BETWEEN SYMMETRIC",
            Self::BetweenWordAndSign => "BETWEEN [SYMMETRIC]",
        }
    }
}

/// The rows around the current one that are left out of a window's frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FrameExclusion {
    #[default]
    NoOthers,
    CurrentRow,
    /// The current row and its peers.
    Group,
    /// Only its peers.
    Ties,
}

impl FrameExclusion {
    pub(crate) const ALL: [Self; 4] = [Self::NoOthers, Self::CurrentRow, Self::Group, Self::Ties];

    /// Takes the clause out of a window, which is then as `sqlparser` would have made it without one.
    pub fn take(window: &mut WindowSpec) -> Self {
        let Some(name) = window.window_name.as_mut().filter(|name| name.quote_style.is_none()) else {
            return Self::NoOthers;
        };
        let Some(exclusion) = Self::ALL.into_iter().find(|exclusion| name.value.ends_with(exclusion.sql())) else {
            return Self::NoOthers;
        };

        // A space parts the clause from the name, if there is one.
        name.value.truncate(name.value.len() - exclusion.sql().len());
        if name.value.pop().is_none() {
            window.window_name = None;
        }
        exclusion
    }

    pub fn sql(self) -> &'static str {
        match self {
            Self::NoOthers => "EXCLUDE NO OTHERS",
            Self::CurrentRow => "EXCLUDE CURRENT ROW",
            Self::Group => "EXCLUDE GROUP",
            Self::Ties => "EXCLUDE TIES",
        }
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

/// The name of a built-in function that stands for some syntax, in a form that no program's function can hide.
pub(crate) fn built_in(name: &str, span: Span) -> ObjectName {
    ["pg_catalog", name].map(|part| Ident::with_span(span, part)).to_vec().into()
}

/// A plain call.
pub fn call_of(name: impl Into<ObjectName>, args: Vec<FunctionArg>) -> Expr {
    let list = FunctionArgumentList { duplicate_treatment: None, args, clauses: Vec::new() };
    call_with(name, FunctionArguments::List(list))
}

pub(crate) fn call_with(name: impl Into<ObjectName>, args: FunctionArguments) -> Expr {
    Expr::Function(Function {
        name: name.into(),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args,
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

/// The query of `ARRAY(query)`. No other call has a bare one as its argument.
pub fn query_of_array(function: &Function) -> Option<&Query> {
    if let FunctionArguments::Subquery(query) = &function.args { Some(query) } else { None }
}
