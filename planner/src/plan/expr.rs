//! Typed expressions.
//!
//! Every expression is a kind applied to a list of arguments, so a walk over a tree needs no knowledge of the kinds.
//! The binder has already inserted every conversion: an evaluator never coerces.

use std::cmp::Ordering;
use std::sync::Arc;

use bvdb_functions::{Scalar, Volatility};
use bvdb_table::TableId;
use bvdb_types::{DataType, Value};

use super::Plan;

/// An expression over the rows of one input.
///
/// `S` is how subqueries are held, and `C` how columns are named. The defaults are those of a finished plan; the
/// planner works with logical subqueries and column ids.
///
/// `a == b` means that one computation can stand for both. So constants must be identical and not merely equal, and an
/// expression with a volatile call equals nothing, not even itself.
#[derive(Clone, Debug, PartialEq)]
pub struct Expr<S = Arc<Subquery>, C = usize> {
    pub kind: ExprKind<S, C>,
    pub arguments: Vec<Self>,
    pub data_type: DataType,
}

/// A cell that holds one value of an enclosing query's current row. Slots are numbered from 0 within a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub usize);

#[derive(Clone, Debug)]
pub enum ExprKind<S = Arc<Subquery>, C = usize> {
    /// The input's column at this position.
    Column(C),
    Literal(Value),
    /// The statement's parameter at this position, from 0. The session has converted its value to `data_type`.
    Parameter(usize),
    /// What a dependent join or a subquery expression last put in the slot.
    Outer(Slot),
    /// A function, operator or cast, on arguments of the types that it asked for.
    Call(Scalar),
    /// Translates the one TIMESTAMPTZ argument between commit times and the versions that rows store. NULL gives NULL.
    Timeline {
        timeline: TableId,
        op: TimelineOp,
    },
    /// Two arguments of one machine form; NULL if either is.
    Compare(Comparison),
    /// `IS NOT DISTINCT FROM`: two arguments of one machine form; never NULL.
    NotDistinct,
    /// Two or more arguments, in three-valued logic. A row that one argument decides is not shown to the later ones.
    And,
    /// As [`Self::And`].
    Or,
    Not,
    IsNull,
    /// Arguments are `condition, result, condition, result, ..., otherwise`. Each sees only the rows that reach it.
    Case,
    /// The first argument that is not NULL. Each sees only the rows that reach it.
    Coalesce,
    /// `arguments[0] IN (constants)`.
    InSet(Arc<ValueSet>),
    /// `arguments[0] IN (arguments[1..])`, all of one machine form, in three-valued logic.
    InList,
    /// Arguments are the values of [`Subquery::slots`], then the operands of [`SubqueryKind`]. The result depends on
    /// nothing else but the slots of queries further out, so equal arguments may share it.
    Subquery(S),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// See [`bvdb_table::Versioning`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimelineOp {
    /// When a version was committed.
    CommitTime,
    /// A bound that a version is at most exactly if it was committed at or before the instant.
    VersionAt,
    /// A bound that a version is at most exactly if it was committed before the instant.
    VersionBefore,
    /// As [`Self::VersionAt`], but an instant whose history has been deleted is an error.
    VersionAsOf,
}

/// The constants of an `IN` list.
#[derive(Clone, Debug)]
pub struct ValueSet {
    /// Ascending, distinct, none NULL, and of the operand's machine form.
    pub values: Vec<Value>,
    /// The list also held a NULL, so an operand that is not found gives NULL.
    pub has_null: bool,
}

/// A query inside an expression.
#[derive(Debug)]
pub struct Subquery {
    pub kind: SubqueryKind,
    /// Filled from the expression's first arguments before `plan` is opened. The plan reads no slot that is filled
    /// further out, so with no slots it gives the same rows throughout an execution.
    pub slots: Vec<Slot>,
    pub plan: Plan,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubqueryKind {
    /// The one column of the one row. No row gives NULL, and a second row is an error.
    Scalar,
    /// The one column of all the rows, in their order.
    Array,
    /// Whether there is a row.
    Exists,
    /// `operands <comparison> ANY (rows)`, in three-valued logic; false if there is no row. There is an operand per
    /// column of the plan, of its machine form, and only `Equal` has more than one.
    Any(Comparison),
}

/// Not derived, since the `==` of values is SQL's: it takes `INTERVAL '1 month'` for `INTERVAL '30 days'`.
impl<S: PartialEq, C: PartialEq> PartialEq for ExprKind<S, C> {
    fn eq(&self, other: &Self) -> bool {
        use ExprKind::*;
        // No wildcard, so that a new kind must say what makes it the same.
        match self {
            Literal(a) => matches!(other, Literal(b) if a.is_identical(b)),
            Call(a) => matches!(other, Call(b) if a == b && a.volatility != Volatility::Volatile),
            Column(a) => matches!(other, Column(b) if a == b),
            Parameter(a) => matches!(other, Parameter(b) if a == b),
            Outer(a) => matches!(other, Outer(b) if a == b),
            Timeline { timeline, op } => matches!(other, Timeline { timeline: t, op: o } if timeline == t && op == o),
            Compare(a) => matches!(other, Compare(b) if a == b),
            InSet(a) => matches!(other, InSet(b) if a == b),
            Subquery(a) => matches!(other, Subquery(b) if a == b),
            NotDistinct | And | Or | Not | IsNull | Case | Coalesce | InList => {
                std::mem::discriminant(self) == std::mem::discriminant(other)
            }
        }
    }
}

impl PartialEq for ValueSet {
    fn eq(&self, other: &Self) -> bool {
        self.has_null == other.has_null
            && self.values.len() == other.values.len()
            && self.values.iter().zip(&other.values).all(|(a, b)| a.is_identical(b))
    }
}

impl PartialEq for Subquery {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Comparison {
    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }

    /// The comparison that says the same with the operands swapped.
    pub fn flipped(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "<>",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        }
    }
}

impl<S, C: Copy> Expr<S, C> {
    pub fn new(kind: ExprKind<S, C>, arguments: Vec<Self>, data_type: DataType) -> Self {
        Self { kind, arguments, data_type }
    }

    pub fn column(column: C, data_type: DataType) -> Self {
        Self::new(ExprKind::Column(column), Vec::new(), data_type)
    }

    pub fn literal(value: Value, data_type: DataType) -> Self {
        Self::new(ExprKind::Literal(value), Vec::new(), data_type)
    }

    pub fn boolean(value: bool) -> Self {
        Self::literal(Value::Boolean(value), DataType::Boolean)
    }

    pub fn as_column(&self) -> Option<C> {
        match self.kind {
            ExprKind::Column(column) => Some(column),
            _ => None,
        }
    }

    pub fn as_literal(&self) -> Option<&Value> {
        match &self.kind {
            ExprKind::Literal(value) => Some(value),
            _ => None,
        }
    }

    /// Whether `test` holds for this expression or one inside it. The plans of subqueries are not entered.
    pub fn any(&self, test: &mut impl FnMut(&Self) -> bool) -> bool {
        test(self) || self.arguments.iter().any(|argument| argument.any(test))
    }

    /// Visits this expression, then those inside it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.arguments.iter().for_each(|argument| argument.walk(visit));
    }

    pub fn reads_columns(&self) -> bool {
        self.any(&mut |expr| matches!(expr.kind, ExprKind::Column(_)))
    }
}
