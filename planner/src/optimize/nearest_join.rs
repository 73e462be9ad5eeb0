//! The nearest rows across a join, as in `FROM places p, places q WHERE q.id = 7 ORDER BY p.geom <-> q.geom LIMIT 5`.
//!
//! The best five pairs are among the best five of each `q`. So `p` can be searched best-first once for each row of the
//! other inputs, as if it had been written under `LATERAL`, and the sort above has little left to do.

use super::Optimizer;
use super::access::ranks_by;
use super::ordered::keys_below;
use super::restrict::as_distance;
use crate::logical::{JoinMode, Rel, Term};
use crate::plan::{JoinKind, Limit, SortKey};

impl Optimizer<'_> {
    /// A relation that has the same first rows by `keys` as `rel`, and finds them through an index.
    pub(super) fn nearest_per_row(&mut self, rel: &Rel, keys: &[SortKey<Term>], limit: &Limit<Term>) -> Option<Rel> {
        let is_possible = self.settings.enable_indexes && limit.offset.is_none() && self.may_explore();
        if !is_possible || keys.iter().any(|key| key.expr.is_volatile()) {
            return None;
        }

        match rel {
            Rel::Extend { input, definitions } => {
                let nearest = self.nearest_per_row(input, &keys_below(keys, definitions)?, limit)?;
                Some(nearest.extended(definitions.clone()))
            }
            Rel::Product { inputs, conditions }
                if keys[0]
                    .expr
                    .arguments
                    .iter()
                    .any(|argument| argument.data_type.is_spatial() || argument.data_type.is_vector()) =>
            {
                // Of two tables that could be searched, the one that is not narrowed down has more to gain.
                let mut candidates: Vec<_> = (0..inputs.len()).collect();
                candidates.sort_by_key(
                    |input| matches!(&inputs[*input], Rel::Table(stored) if !stored.conditions.is_empty()),
                );
                candidates
                    .into_iter()
                    .find_map(|searched| self.search_laterally(inputs, searched, conditions, keys, limit))
            }
            _ => None,
        }
    }

    /// The product as a lateral join that finds the nearest rows of one input, if that has an index for it.
    fn search_laterally(
        &mut self,
        inputs: &[Rel],
        searched: usize,
        conditions: &[Term],
        keys: &[SortKey<Term>],
        limit: &Limit<Term>,
    ) -> Option<Rel> {
        let Rel::Table(stored) = &inputs[searched] else { return None };
        let is_outer = |column| !stored.columns.contains(column);

        // With the other inputs' columns in slots, the first key must be a distance from a fixed shape.
        let mut keys = keys.to_vec();
        let mut bindings = Vec::new();
        for key in &mut keys {
            self.columns.capture(&mut key.expr, &is_outer, &mut bindings);
        }
        let (distance, shape, _) = as_distance(&keys[0].expr)?;
        let shape = stored.position_storing(shape)?;
        if !stored.table.indexes.iter().any(|index| ranks_by(index, shape, distance)) || inputs[searched].is_volatile()
        {
            return None;
        }

        // Its conditions go below the limit, or they would discard rows that had taken the place of others.
        let (among_others, mut own): (Vec<_>, Vec<_>) =
            conditions.iter().cloned().partition(|condition| condition.reads_only(is_outer));
        for condition in &mut own {
            self.columns.capture(condition, &is_outer, &mut bindings);
        }
        let sorted = Rel::Sort { input: Box::new(self.rewriter().push(inputs[searched].clone(), own)), keys };
        let nearest = Rel::Limit { input: Box::new(sorted), limit: Box::new(limit.clone()) };

        let others = match [&inputs[..searched], &inputs[searched + 1..]].concat() {
            mut only if only.len() == 1 => only.remove(0).filtered(among_others),
            inputs => Rel::Product { inputs, conditions: among_others },
        };
        Some(Rel::join(JoinKind::Inner, others, nearest, Vec::new(), JoinMode::Lateral(bindings)))
    }
}
