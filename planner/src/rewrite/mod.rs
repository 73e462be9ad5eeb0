//! Rewrites that are always worth making, so that they need no estimates: constants are folded, `EXISTS` and `IN`
//! become joins, and each condition moves as close to its tables as its meaning allows.

mod decorrelate;
mod period;
mod push_down;
mod safety;
mod simplify;

pub use simplify::Simplifier;

use crate::logical::{NamedQuery, Projection};

#[derive(Clone, Copy)]
pub struct Rewriter<'a> {
    pub simplifier: Simplifier<'a>,
    pub named: &'a [NamedQuery],
}

impl Rewriter<'_> {
    pub fn rewrite(self, query: Projection) -> Projection {
        let Projection { rel, outputs } = self.simplified(query);
        Projection { rel: self.push(rel, Vec::new()), outputs }
    }

    fn simplified(self, mut query: Projection) -> Projection {
        query.for_all_terms_mut(&mut |term| self.simplifier.simplify(term));
        query
    }
}
