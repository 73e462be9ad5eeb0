//! The rewrite rules, in the order in which they are tried.
//!
//! To add one, write a file with a function `apply`, and give it its place in [`RULES`]. The file's name is the rule's.
//! A script of that name in `tests/sql/planning/rules` must show the plan that it makes.

mod combine_filters;
mod compare_period_ends;
mod decorrelate;
mod drop_impossible;
mod flatten_connectives;
mod fold_constants;
mod inline_with_query;
mod join_in_any_order;
mod list_to_set;
mod move_not_inwards;
mod move_semi_join_down;
mod prune_branches;
mod push_into_branches;
mod push_into_join;
mod push_into_product;
mod push_into_table;
mod push_past_operator;
mod reduce_outer_join;
mod split_conditions;

use super::{Filtered, Next, Rewriter, Simplifier};
use crate::logical::Term;

pub(super) enum Rule {
    /// Gives a simpler term in place of one whose arguments are simplified. If it does, it may take the old one apart.
    Term(fn(Simplifier<'_>, &mut Term) -> Option<Term>),
    /// Changes an operator, or moves conditions below it, before its inputs are rewritten.
    Operator(fn(Rewriter<'_>, &mut Filtered) -> Next),
}

pub(super) const RULES: &[Rule] = &[
    // Bring the many spellings of a term to one.
    Rule::Term(fold_constants::apply),
    Rule::Term(compare_period_ends::apply),
    Rule::Term(move_not_inwards::apply),
    Rule::Term(flatten_connectives::apply),
    Rule::Term(prune_branches::apply),
    Rule::Term(list_to_set::apply),
    // Change the operator.
    Rule::Operator(drop_impossible::apply),
    Rule::Operator(inline_with_query::apply),
    Rule::Operator(split_conditions::apply),
    Rule::Operator(decorrelate::apply),
    Rule::Operator(combine_filters::apply),
    Rule::Operator(reduce_outer_join::apply),
    Rule::Operator(join_in_any_order::apply),
    Rule::Operator(move_semi_join_down::apply),
    // Go on to its inputs. One of these applies to every operator, and no later rule is tried.
    Rule::Operator(push_into_table::apply),
    Rule::Operator(push_into_product::apply),
    Rule::Operator(push_into_join::apply),
    Rule::Operator(push_into_branches::apply),
    Rule::Operator(push_past_operator::apply),
];
