//! Conditions as sargable predicates: those that a scan can use to skip rows.

use super::search::Search;
use crate::logical::Term;
use crate::plan::Restriction;

/// A condition, and what a scan could do for it.
pub struct Predicate<'c> {
    pub condition: &'c Term,
    /// `None` if the condition is not sargable.
    pub search: Option<Search>,
}

/// What one scan does for a list of predicates, and what it leaves undone.
pub struct Combined<'c> {
    pub search: Search,
    /// The conditions that the search does not decide, so that a filter must test them.
    pub residual: Vec<&'c Term>,
    /// Those of them that it does not even narrow.
    pub unused: Vec<&'c Term>,
}

impl Predicate<'_> {
    pub fn restrictions(&self) -> impl Iterator<Item = &Restriction> {
        self.search.iter().flat_map(|search| search.alternatives.iter().flatten())
    }
}

/// Joins what `can_restrict` allows of each predicate into one search.
pub fn combine<'c>(predicates: &[Predicate<'c>], can_restrict: impl Fn(&Restriction) -> bool) -> Combined<'c> {
    let mut combined = Combined { search: Search::everything(true), residual: Vec::new(), unused: Vec::new() };
    for Predicate { condition, search } in predicates {
        let usable = search.as_ref().map(|search| search.retaining(&can_restrict)).filter(Search::restricts);
        let is_exact = usable.as_ref().is_some_and(|search| search.is_exact);
        let is_used = match usable {
            Some(search) => combined.search.and(search),
            None => false,
        };

        if !is_used || !is_exact {
            combined.residual.push(condition);
        }
        if !is_used {
            combined.unused.push(condition);
        }
    }
    combined
}
