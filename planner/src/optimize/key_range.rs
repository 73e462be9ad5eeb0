//! Conditions that bound one attribute, which a temporary CSB+-tree serves better than a BV-tree.

use bvdb_types::{DataType, Result};

use super::expr::InputRow;
use super::{Lowered, Optimizer, Required};
use crate::logical::{ColumnId, Term};
use crate::plan::{Comparison, ExprKind, KeyRange};

/// The condition as `key <comparison> value`, where only the key reads the searched rows and it reads nothing else.
fn as_bound<'t>(
    condition: &'t Term,
    is_searched: &impl Fn(ColumnId) -> bool,
) -> Option<(&'t Term, Comparison, &'t Term)> {
    let (ExprKind::Compare(comparison), [first, second]) = (&condition.kind, &condition.arguments[..]) else {
        return None;
    };
    if *comparison == Comparison::NotEqual || condition.is_volatile() || first.data_type.is_spatial() {
        return None;
    }

    let is_key = |term: &Term| {
        term.reads_columns() && term.reads_only(is_searched) && !term.reads_slots() && !term.has_subquery()
    };
    let mut readings = [(first, *comparison, second), (second, comparison.flipped(), first)].into_iter();
    readings.find(|(key, _, value)| is_key(key) && !value.reads_any(is_searched))
}

/// Whether `wide` is `narrow` under a cast that keeps the order, though it may make neighbours equal.
pub(super) fn widens(narrow: &Term, wide: &Term) -> bool {
    use DataType::{Date, Decimal, Double, Integer, Timestamp};
    let keeps_order = matches!(
        (narrow.data_type, wide.data_type),
        (Integer, Decimal(None) | Double) | (Decimal(_), Double) | (Date, Timestamp)
    );
    keeps_order && wide.as_call().is_some_and(|function| function.is_cast()) && wide.arguments[0] == *narrow
}

/// The one term that all the conditions compare with fixed values, if there is one.
pub(super) fn sole_key<'t>(conditions: impl Iterator<Item = &'t Term>) -> Option<&'t Term> {
    let mut widest = None;
    for condition in conditions {
        let (key, ..) = as_bound(condition, &|_| true)?;
        match widest {
            Some(known) if known == key || widens(key, known) => {}
            Some(known) if !widens(known, key) => return None,
            _ => widest = Some(key),
        }
    }
    widest
}

impl Optimizer<'_> {
    /// The bounds that `conditions` set on a key of the `searched` rows, computed from `outer`. Also gives the
    /// conditions that must still be tested.
    pub(super) fn key_range<'t>(
        &mut self,
        key: &Term,
        searched: &Lowered,
        conditions: &[&'t Term],
        outer: InputRow<'_>,
    ) -> Result<(KeyRange, Vec<&'t Term>)> {
        let mut bounds = Vec::new();
        let mut residual = Vec::new();
        for &condition in conditions {
            match (as_bound(condition, &|column| searched.layout.contains(&column)), key.as_call()) {
                (Some((own, comparison, value)), _) if own == key => {
                    bounds.push((comparison, self.expr(value, outer)?))
                }
                // As in `day > a AND day < a + INTERVAL '1 week'`, where only the second compares timestamps.
                (Some((own, comparison, value)), Some(cast)) if widens(own, key) => {
                    let inclusive = match comparison {
                        Comparison::Less => Comparison::LessOrEqual,
                        Comparison::Greater => Comparison::GreaterOrEqual,
                        other => other,
                    };
                    bounds.push((inclusive, self.expr(&Term::call(cast.clone(), vec![value.clone()]), outer)?));
                    residual.push(condition);
                }
                _ => residual.push(condition),
            }
        }

        let key = self.expr(key, searched.row(Required::once(&[])))?;
        Ok((KeyRange { key, bounds }, residual))
    }
}
