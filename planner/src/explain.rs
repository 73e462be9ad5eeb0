//! Plans as text.
#![allow(unused_variables)]

use crate::plan::Plan;

/// The plan as an indented tree, an operator a line. What `annotate` gives for an operator ends its line; it is called
/// with references into `plan`, so an operator's address can key its measurements.
pub fn explain(plan: &Plan, annotate: &dyn Fn(&Plan) -> Option<String>) -> Vec<String> {
    unimplemented!()
}
