//! Searches: an `OR` of `AND`s of restrictions, and how two of them combine.

use std::ops::Bound::{self, Included, Unbounded};

use crate::plan::{Expr, Restriction};

/// A scan with more alternatives spends more on them than they save.
const MAX_ALTERNATIVES: usize = 64;

/// Rows that satisfy a condition pass every restriction of some alternative.
#[derive(Clone, Debug)]
pub struct Search {
    pub alternatives: Vec<Vec<Restriction>>,
    /// No other row does, even if the probes are left out.
    pub is_exact: bool,
}

impl Search {
    pub fn everything(is_exact: bool) -> Self {
        Self { alternatives: vec![Vec::new()], is_exact }
    }

    pub fn of(restriction: Restriction, is_exact: bool) -> Self {
        Self { alternatives: vec![vec![restriction]], is_exact }
    }

    /// False if some alternative lets every row pass.
    pub fn restricts(&self) -> bool {
        self.alternatives.iter().all(|alternative| !alternative.is_empty())
    }

    /// The part of the search that `keep` allows.
    pub fn retaining(&self, keep: impl Fn(&Restriction) -> bool) -> Self {
        let kept = |alternative: &Vec<Restriction>| alternative.iter().filter(|own| keep(own)).cloned().collect();
        let is_exact = self.is_exact && self.alternatives.iter().flatten().all(|own| keep(own) || own.is_probe());
        let search = Self { alternatives: self.alternatives.iter().map(kept).collect(), is_exact };
        if search.restricts() { search } else { Self::everything(false) }
    }

    /// Narrows the search by another. False, with nothing changed, if that would make too many alternatives.
    pub fn and(&mut self, mut other: Self) -> bool {
        if self.alternatives.len() * other.alternatives.len() > MAX_ALTERNATIVES {
            return false;
        }

        // The common case of one alternative each needs no copies.
        self.is_exact &= other.is_exact;
        if let ([own], [more]) = (&mut self.alternatives[..], &mut other.alternatives[..]) {
            for restriction in more.drain(..) {
                add(own, restriction);
            }
            return true;
        }

        // (a OR b) AND (c OR d) is ac OR ad OR bc OR bd.
        for own in std::mem::take(&mut self.alternatives) {
            for more in &other.alternatives {
                let mut both = own.clone();
                for restriction in more {
                    add(&mut both, restriction.clone());
                }
                self.alternatives.push(both);
            }
        }
        true
    }

    /// The union of searches, in which alternatives that restrict just one field, the same, become one.
    pub fn union(searches: Vec<Self>) -> Option<Self> {
        let is_exact = searches.iter().all(|search| search.is_exact);

        let mut alternatives: Vec<Vec<Restriction>> = Vec::new();
        for alternative in searches.into_iter().flat_map(|search| search.alternatives) {
            let is_absorbed = alternatives.iter_mut().any(|known| match (&mut known[..], &alternative[..]) {
                ([known], [new]) => known.field() == new.field() && absorb(known, new),
                _ => false,
            });
            if !is_absorbed {
                alternatives.push(alternative);
            }
            if alternatives.len() > MAX_ALTERNATIVES {
                return None;
            }
        }
        Some(Self { alternatives, is_exact })
    }
}

/// Adds a restriction to a conjunction, joining a lower and an upper bound of one field into a range.
pub fn add(conjunction: &mut Vec<Restriction>, mut restriction: Restriction) {
    const NEIGHBOURS_TRIED: usize = 16;
    let is_one_free = |a: &Bound<Expr>, b: &Bound<Expr>| matches!((a, b), (Unbounded, _) | (_, Unbounded));

    // The other bound is nearly always close by. Looking through all would be quadratic.
    if let Restriction::Range { field, low, high } = &mut restriction {
        for known in conjunction.iter_mut().rev().take(NEIGHBOURS_TRIED) {
            if let Restriction::Range { field: same, low: known_low, high: known_high } = known
                && same == field
                && is_one_free(known_low, low)
                && is_one_free(known_high, high)
            {
                for (known, new) in [(known_low, low), (known_high, high)] {
                    if matches!(known, Unbounded) {
                        std::mem::swap(known, new);
                    }
                }
                return;
            }
        }
    }
    conjunction.push(restriction);
}

type Ranges = Vec<(Bound<Expr>, Bound<Expr>)>;

/// The ranges that a restriction admits, and whether it admits NULL.
fn as_ranges(restriction: &Restriction) -> Option<(Ranges, bool)> {
    let point = |value: &Expr| (Included(value.clone()), Included(value.clone()));
    Some(match restriction {
        Restriction::Equal { value, .. } => (vec![point(value)], false),
        Restriction::In { values, .. } => (values.iter().map(point).collect(), false),
        Restriction::Range { low, high, .. } => (vec![(low.clone(), high.clone())], false),
        Restriction::AnyOf { ranges, or_null, .. } => (ranges.clone(), *or_null),
        Restriction::IsNull { .. } => (Vec::new(), true),
        Restriction::InArray { .. }
        | Restriction::LikePrefix { .. }
        | Restriction::Length { .. }
        | Restriction::Probe { .. }
        | Restriction::Spatial { .. } => return None,
    })
}

/// Widens `known` to admit what `new`, on the same field, does. False if the two cannot be merged.
fn absorb(known: &mut Restriction, new: &Restriction) -> bool {
    match (&mut *known, new) {
        (Restriction::Equal { field, value }, Restriction::Equal { value: other, .. }) => {
            *known = Restriction::In { field: *field, values: vec![value.clone(), other.clone()] };
        }
        (Restriction::In { values, .. }, Restriction::Equal { value, .. }) => values.push(value.clone()),
        (Restriction::AnyOf { ranges, or_null, .. }, _) => {
            let Some((more, is_null)) = as_ranges(new) else { return false };
            ranges.extend(more);
            *or_null |= is_null;
        }
        _ => {
            let (Some((ranges, or_null)), Some(_)) = (as_ranges(known), as_ranges(new)) else { return false };
            *known = Restriction::AnyOf { field: new.field(), ranges, or_null };
            return absorb(known, new);
        }
    }
    true
}
