//! Expressions while they are being planned.
//!
//! A term is an [`Expr`] whose columns are statement-wide ids and not positions, so it keeps its meaning wherever in
//! the tree it is moved.

use std::sync::Arc;

use bvdb_functions::{Argument, Scalar, Volatility, resolve_scalar};
use bvdb_types::{DataType, Result, Value};

use super::{ColumnId, Subplan};
use crate::plan::{Comparison, Expr, ExprKind, Slot};

pub type Term = Expr<Arc<Subplan>, ColumnId>;
pub type TermKind = ExprKind<Arc<Subplan>, ColumnId>;

/// The most nodes that a term may have and still be copied by a rewrite. Copies of copies grow exponentially.
const SMALL_TERM_NODES: usize = 48;

impl Term {
    pub(crate) fn null(data_type: DataType) -> Self {
        Self::literal(Value::Null, data_type)
    }

    pub(crate) fn integer(value: i64) -> Self {
        Self::literal(Value::Integer(value), DataType::Integer)
    }

    pub(crate) fn text(value: impl Into<String>) -> Self {
        Self::literal(Value::Text(value.into()), DataType::Text)
    }

    pub(crate) fn outer(slot: Slot, data_type: DataType) -> Self {
        Self::new(ExprKind::Outer(slot), Vec::new(), data_type)
    }

    pub(crate) fn test(kind: TermKind, arguments: Vec<Self>) -> Self {
        Self::new(kind, arguments, DataType::Boolean)
    }

    pub(crate) fn compare(left: Self, comparison: Comparison, right: Self) -> Self {
        Self::test(ExprKind::Compare(comparison), vec![left, right])
    }

    pub(crate) fn call(function: Scalar, arguments: Vec<Self>) -> Self {
        let data_type = function.returns;
        Self::new(ExprKind::Call(function), arguments, data_type)
    }

    /// Calls a function that has an overload for exactly the arguments' types.
    pub(crate) fn call_exact(name: &str, arguments: Vec<Self>) -> Result<Self> {
        let types: Vec<_> = arguments.iter().map(|argument| Argument::Typed(argument.data_type)).collect();
        Ok(Self::call(resolve_scalar(name, &types)?, arguments))
    }

    pub(crate) fn all(terms: Vec<Self>) -> Self {
        Self::connect(ExprKind::And, terms)
    }

    pub(crate) fn either(terms: Vec<Self>) -> Self {
        Self::connect(ExprKind::Or, terms)
    }

    fn connect(kind: TermKind, mut terms: Vec<Self>) -> Self {
        match terms.len() {
            0 => Self::boolean(kind == ExprKind::And),
            1 => terms.remove(0),
            _ => Self::test(kind, terms),
        }
    }

    /// An `AND` or `OR` with nested ones of its kind merged in, and without its constants.
    pub(crate) fn flattened(self) -> Self {
        debug_assert!(matches!(self.kind, ExprKind::And | ExprKind::Or));

        // One true part decides an OR, and one false part an AND. The other constant changes nothing.
        let decisive = self.kind == ExprKind::Or;
        let mut parts = Vec::with_capacity(self.arguments.len());
        for mut part in self.arguments {
            if part.is_boolean(decisive) {
                return part;
            } else if part.kind == self.kind {
                parts.append(&mut part.arguments);
            } else if !part.is_boolean(!decisive) {
                parts.push(part);
            }
        }
        Self::connect(self.kind, parts)
    }

    pub(crate) fn negated(self) -> Self {
        Self::test(ExprKind::Not, vec![self])
    }

    pub(crate) fn negated_if(self, is_negated: bool) -> Self {
        if is_negated { self.negated() } else { self }
    }

    pub(crate) fn null_test(self) -> Self {
        Self::test(ExprKind::IsNull, vec![self])
    }

    /// `self IS TRUE` or `self IS FALSE`.
    pub(crate) fn truth_test(self, truth: bool) -> Self {
        Self::test(ExprKind::NotDistinct, vec![self, Self::boolean(truth)])
    }

    /// Takes the term, and leaves a NULL.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::null(self.data_type))
    }

    pub(crate) fn as_call(&self) -> Option<&Scalar> {
        match &self.kind {
            ExprKind::Call(function) => Some(function),
            _ => None,
        }
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self.kind, ExprKind::Literal(Value::Null))
    }

    pub(crate) fn is_boolean(&self, truth: bool) -> bool {
        matches!(self.kind, ExprKind::Literal(Value::Boolean(value)) if value == truth)
    }

    /// Whether computing it twice may give two results.
    pub(crate) fn is_volatile(&self) -> bool {
        self.any(&mut |term| term.as_call().is_some_and(|function| function.volatility == Volatility::Volatile))
    }

    /// Whether it has one value for all the rows of an operator, from the start of a scan to its end.
    pub(crate) fn is_fixed(&self) -> bool {
        !self.reads_columns() && !self.is_volatile()
    }

    pub(crate) fn reads_slots(&self) -> bool {
        self.any(&mut |term| matches!(term.kind, ExprKind::Outer(_)))
    }

    pub(crate) fn has_subquery(&self) -> bool {
        self.any(&mut |term| matches!(term.kind, ExprKind::Subquery(_)))
    }

    /// Whether `test` holds for every column read.
    pub(crate) fn reads_only(&self, test: impl Fn(ColumnId) -> bool) -> bool {
        !self.reads_any(|column| !test(column))
    }

    /// Whether `test` holds for some column read.
    pub(crate) fn reads_any(&self, test: impl Fn(ColumnId) -> bool) -> bool {
        self.any(&mut |term| term.as_column().is_some_and(&test))
    }

    /// Appends the columns read that `columns` lacks.
    pub(crate) fn add_columns_to(&self, columns: &mut Vec<ColumnId>) {
        self.walk(&mut |term| {
            if let Some(column) = term.as_column()
                && !columns.contains(&column)
            {
                columns.push(column);
            }
        });
    }

    pub(crate) fn size(&self) -> usize {
        1 + self.arguments.iter().map(Self::size).sum::<usize>()
    }

    /// Whether a rewrite may put copies of it in several places.
    pub(crate) fn is_copyable(&self) -> bool {
        self.size() <= SMALL_TERM_NODES && !self.is_volatile()
    }

    /// Replaces, from the top down, each part for which `replacement` gives another.
    pub(crate) fn replace(&mut self, replacement: &mut impl FnMut(&Self) -> Option<Self>) {
        match replacement(self) {
            Some(other) => *self = other,
            None => self.arguments.iter_mut().for_each(|argument| argument.replace(replacement)),
        }
    }

    /// The term with the columns that `definition` knows written out, unless that would compute something volatile
    /// twice or make the term much larger.
    pub(crate) fn expanded<'d>(&self, definition: impl Fn(ColumnId) -> Option<&'d Self>) -> Option<Self> {
        const MAX_NODES: usize = 16 * SMALL_TERM_NODES;

        let mut is_allowed = true;
        let mut growth = 0;
        self.walk(&mut |term| {
            if let Some(definition) = term.as_column().and_then(&definition) {
                is_allowed &= definition.is_copyable() && !definition.has_subquery();
                growth += definition.size() - 1;
            }
        });
        if !is_allowed || (growth > 0 && growth + self.size() > MAX_NODES) {
            return None;
        }

        let mut expanded = self.clone();
        expanded.replace(&mut |term| definition(term.as_column()?).cloned());
        Some(expanded)
    }

    /// Appends the terms that must all be true for this one to be.
    pub(crate) fn split_into(self, conditions: &mut Vec<Self>) {
        if self.kind == ExprKind::And {
            self.arguments.into_iter().for_each(|term| term.split_into(conditions));
        } else if !self.is_boolean(true) {
            conditions.push(self);
        }
    }

    pub(crate) fn into_conditions(self) -> Vec<Self> {
        let mut conditions = Vec::new();
        self.split_into(&mut conditions);
        conditions
    }

    /// Whether the term cannot be true in a row where all the columns that `is_null` picks are NULL.
    pub(crate) fn rejects_nulls(&self, is_null: &impl Fn(ColumnId) -> bool) -> bool {
        match (&self.kind, self.arguments.as_slice()) {
            (ExprKind::And, terms) => terms.iter().any(|term| term.rejects_nulls(is_null)),
            (ExprKind::Or, terms) => terms.iter().all(|term| term.rejects_nulls(is_null)),
            (ExprKind::Not, [test]) if test.kind == ExprKind::IsNull => test.arguments[0].becomes_null(is_null),
            _ => self.becomes_null(is_null),
        }
    }

    fn becomes_null(&self, is_null: &impl Fn(ColumnId) -> bool) -> bool {
        let any_argument = || self.arguments.iter().any(|argument| argument.becomes_null(is_null));
        match &self.kind {
            ExprKind::Column(column) => is_null(*column),
            ExprKind::Call(function) => function.is_strict && any_argument(),
            ExprKind::Compare(_) | ExprKind::Not | ExprKind::Timeline { .. } => any_argument(),
            ExprKind::InSet(_) | ExprKind::InList => self.arguments[0].becomes_null(is_null),
            _ => false,
        }
    }

    /// If this compares a term over `is_left` columns with one over the others: those terms, the left first, and the
    /// comparison as seen from the left.
    pub(crate) fn as_comparison_across(
        &self,
        is_left: &impl Fn(ColumnId) -> bool,
    ) -> Option<(&Self, Comparison, &Self)> {
        let ExprKind::Compare(comparison) = self.kind else { return None };
        let (left, right, is_flipped) = self.operands_across(is_left)?;
        Some((left, if is_flipped { comparison.flipped() } else { comparison }, right))
    }

    /// If this is an equality that a hash join can use: its sides.
    pub(crate) fn as_join_key(&self, is_left: &impl Fn(ColumnId) -> bool) -> Option<crate::plan::JoinKey<&Self>> {
        let nulls_match = match self.kind {
            ExprKind::Compare(Comparison::Equal) => false,
            ExprKind::NotDistinct => true,
            _ => return None,
        };
        let (left, right, _) = self.operands_across(is_left)?;
        Some(crate::plan::JoinKey { left, right, nulls_match })
    }

    fn operands_across(&self, is_left: &impl Fn(ColumnId) -> bool) -> Option<(&Self, &Self, bool)> {
        let [first, second] = self.arguments.as_slice() else { return None };
        if !first.reads_columns() || !second.reads_columns() || self.is_volatile() {
            return None;
        }
        let is_across = |left: &Self, right: &Self| left.reads_only(is_left) && right.reads_only(|id| !is_left(id));
        if is_across(first, second) {
            return Some((first, second, false));
        }
        is_across(second, first).then_some((second, first, true))
    }
}
