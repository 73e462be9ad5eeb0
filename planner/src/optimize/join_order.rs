//! The order of inner joins, by beam search.
//!
//! Orders are grown an input at a time. After each step only the cheapest order of each set of inputs is kept, and only
//! the most promising few of those. For up to eight inputs the beam holds every set, so the search is exhaustive; for
//! 64 it is nearly greedy, and takes a millisecond.

use bvdb_types::{Result, error};

use super::join::{Estimate, JoinInput, Step};
use super::{Lowered, Optimizer, Required, cost};
use crate::logical::{Rel, Term};
use crate::plan::JoinKind;

/// A set of inputs, a bit for each. [`crate::limits::MAX_JOINED_TABLES`] fit.
type InputSet = u128;

/// With more inputs than this, one that no condition links is joined only when there is no other.
const MAX_INPUTS_FOR_FREE_PRODUCTS: usize = 4;

fn only(input: usize) -> InputSet {
    1 << input
}

/// A left-deep order of some of the inputs.
#[derive(Clone)]
struct Order {
    first: usize,
    /// Each further input, and how it is joined.
    steps: Vec<(usize, Step)>,
    joined: InputSet,
    estimate: Estimate,
}

/// An order and one more input. Few are kept, so the order is not copied yet.
#[derive(Clone, Copy)]
struct Candidate<'o> {
    order: &'o Order,
    next: usize,
    step: Step,
}

impl Candidate<'_> {
    fn joined(&self) -> InputSet {
        self.order.joined | only(self.next)
    }

    fn into_order(self) -> Order {
        let steps = [&self.order.steps[..], &[(self.next, self.step)]].concat();
        Order { first: self.order.first, steps, joined: self.joined(), estimate: self.step.estimate }
    }
}

/// The conditions, each with the inputs that it reads.
struct JoinGraph<'r>(Vec<(&'r Term, InputSet)>);

impl<'r> JoinGraph<'r> {
    fn new(rels: &[Rel], conditions: &'r [Term]) -> Self {
        debug_assert!(rels.len() <= InputSet::BITS as usize);

        let inputs_read_by = |condition: &Term| {
            let mut read = 0;
            condition.walk(&mut |term| {
                if let Some(column) = term.as_column()
                    && let Some(input) = rels.iter().position(|rel| rel.provides(column))
                {
                    read |= only(input);
                }
            });
            read
        };
        Self(conditions.iter().map(|condition| (condition, inputs_read_by(condition))).collect())
    }

    /// The conditions whose set of inputs passes `test`.
    fn conditions(&self, test: impl Fn(InputSet) -> bool) -> Vec<&'r Term> {
        self.0.iter().filter(|(_, read)| test(*read)).map(|(condition, _)| *condition).collect()
    }

    /// The conditions that can first be tested when `next` is joined.
    fn linking(&self, joined: InputSet, next: usize) -> Vec<&'r Term> {
        // The first join also takes the conditions that read only the first input, or none.
        let is_first_join = joined.count_ones() == 1;
        let available = joined | only(next);
        self.conditions(|read| read & !available == 0 && (is_first_join || read & only(next) != 0))
    }

    /// The inputs that are the last one missing from some condition.
    fn neighbours(&self, joined: InputSet) -> InputSet {
        let mut neighbours = 0;
        for (_, read) in &self.0 {
            let missing = read & !joined;
            if missing.count_ones() == 1 {
                neighbours |= missing;
            }
        }
        neighbours
    }
}

/// What the beam is ordered by, the lowest first. Every row will cost something more in the joins that follow.
fn rank(estimate: Estimate) -> f64 {
    estimate.cost + estimate.rows * cost::OPEN
}

/// Eight inputs have at most 70 subsets of one size.
fn beam_width(inputs: usize) -> usize {
    match inputs {
        ..=8 => 70,
        9..=16 => 12,
        _ => 3,
    }
}

impl Optimizer<'_> {
    pub(super) fn lower_product(
        &mut self,
        rels: &[Rel],
        conditions: &[Term],
        required: Required<'_>,
    ) -> Result<Lowered> {
        let graph = JoinGraph::new(rels, conditions);
        let mut inputs = Vec::new();
        for (position, rel) in rels.iter().enumerate() {
            let conditions = graph.conditions(|read| read & only(position) != 0);
            inputs.push(self.join_input(rel, &conditions, required)?);
        }

        let order = self.best_order(&graph, &mut inputs, required)?;
        debug_assert_eq!(order.joined.count_ones() as usize, rels.len());

        // Only the joins of the best order are built.
        let mut inputs: Vec<_> = inputs.into_iter().map(Some).collect();
        let mut take =
            |position: usize| inputs[position].take().ok_or_else(|| error!(Internal, "an input is joined twice"));
        let mut result = take(order.first)?.whole;
        let mut joined = only(order.first);
        for (next, step) in order.steps {
            let inner = take(next)?;
            let conditions = graph.linking(joined, next);
            joined |= only(next);

            // A join passes on only what the parent or a later condition reads.
            let later = graph.conditions(|read| read & joined != 0 && read & !joined != 0);
            let mut columns = required.columns_and(later);
            columns.retain(|column| result.layout.contains(column) || inner.rel.provides(*column));
            result = self.take_step(JoinKind::Inner, result, inner, step, &conditions, required.with(&columns))?;
        }
        Ok(result)
    }

    fn best_order<'r>(
        &mut self,
        graph: &JoinGraph<'r>,
        inputs: &mut [JoinInput<'r>],
        required: Required<'_>,
    ) -> Result<Order> {
        let count = inputs.len();
        let width = beam_width(count);

        let mut beam = Vec::with_capacity(count);
        for (first, input) in inputs.iter().enumerate() {
            beam.push(Order { first, steps: Vec::new(), joined: only(first), estimate: input.whole.estimate() });
        }
        if count > width {
            beam.sort_by(|a, b| rank(a.estimate).total_cmp(&rank(b.estimate)));
            beam.truncate(width);
        }

        // Each round joins one more input to every order, in every way.
        for _ in 1..count {
            let mut candidates = Vec::new();
            for order in &beam {
                let neighbours = graph.neighbours(order.joined);
                let allows_products = neighbours == 0 || count <= MAX_INPUTS_FOR_FREE_PRODUCTS;
                let eligible = if allows_products { !order.joined } else { neighbours };

                for next in (0..count).filter(|next| eligible & only(*next) != 0) {
                    let conditions = graph.linking(order.joined, next);
                    let step =
                        self.price_step(JoinKind::Inner, order.estimate, &mut inputs[next], &conditions, required)?;
                    candidates.push(Candidate { order, next, step });
                }
            }
            beam = next_beam(candidates, width);
        }
        beam.into_iter().next().ok_or_else(|| error!(Internal, "a join has no inputs"))
    }
}

/// The cheapest order of each set of inputs, and of those the `width` with the lowest rank.
fn next_beam(candidates: Vec<Candidate<'_>>, width: usize) -> Vec<Order> {
    /// Of two orders that cost about the same, the earlier is closer to what was written.
    const MARGIN: f64 = 0.98;

    let mut best: Vec<Candidate<'_>> = Vec::new();
    for candidate in candidates {
        match best.iter_mut().find(|known| known.joined() == candidate.joined()) {
            Some(known) if candidate.step.estimate.cost < MARGIN * known.step.estimate.cost => *known = candidate,
            Some(_) => {}
            None => best.push(candidate),
        }
    }

    best.sort_by(|a, b| rank(a.step.estimate).total_cmp(&rank(b.step.estimate)));
    best.into_iter().take(width).map(Candidate::into_order).collect()
}
