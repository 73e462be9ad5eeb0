//! The order of inner joins, by beam search.
//!
//! Orders are grown an input at a time. After each step only the cheapest order of each set of inputs is kept, and only
//! the most promising few of those. For up to eight inputs the beam holds every set, so the search is exhaustive; for
//! 64 it is nearly greedy, and takes a millisecond.

use bvdb_types::{Result, error};

use super::join::{Extent, Input, Step};
use super::{Demand, Lowered, Optimizer, cost};
use crate::logical::{Rel, Term};
use crate::plan::JoinKind;

/// A set of inputs, a bit for each. [`crate::limits::MAX_JOINED_TABLES`] fit.
type InputSet = u128;

/// With more inputs than this, one that no condition links is joined only when there is no other.
const MOST_INPUTS_FOR_FREE_PRODUCTS: usize = 4;

#[derive(Clone)]
struct Order {
    first: usize,
    steps: Vec<(usize, Step)>,
    joined: InputSet,
    extent: Extent,
}

/// The conditions, each with the inputs that it reads.
struct Graph<'r>(Vec<(&'r Term, InputSet)>);

impl<'r> Graph<'r> {
    fn new(rels: &[Rel], conditions: &'r [Term]) -> Self {
        let read_by = |condition: &Term| {
            let mut read = 0;
            condition.walk(&mut |term| {
                let input = term.as_column().and_then(|column| rels.iter().position(|rel| rel.provides(column)));
                read |= input.map_or(0, |input| 1 << input);
            });
            read
        };
        Self(conditions.iter().map(|condition| (condition, read_by(condition))).collect())
    }

    /// The conditions that can first be tested when `next` is joined.
    fn linking(&self, joined: InputSet, next: usize) -> Vec<&'r Term> {
        let is_new = |read: InputSet| read & 1 << next != 0 || joined.is_power_of_two();
        self.0
            .iter()
            .filter(|(_, read)| read & !(joined | 1 << next) == 0 && is_new(*read))
            .map(|(own, _)| *own)
            .collect()
    }

    /// The inputs that are the last one missing from some condition.
    fn neighbours(&self, joined: InputSet) -> InputSet {
        self.0
            .iter()
            .map(|(_, read)| read & !joined)
            .filter(|missing| missing.is_power_of_two())
            .fold(0, |all, one| all | one)
    }
}

/// Every row will cost something more in the joins that follow.
fn promise(extent: Extent) -> f64 {
    extent.cost + extent.rows * cost::OPEN
}

fn beam_width(inputs: usize) -> usize {
    match inputs {
        ..=8 => 70,
        9..=16 => 12,
        _ => 3,
    }
}

impl Optimizer<'_> {
    pub(super) fn lower_product(&mut self, rels: &[Rel], conditions: &[Term], demand: Demand<'_>) -> Result<Lowered> {
        let graph = Graph::new(rels, conditions);
        let mut inputs = Vec::new();
        for (position, rel) in rels.iter().enumerate() {
            let own: Vec<_> =
                graph.0.iter().filter(|(_, read)| read & 1 << position != 0).map(|(own, _)| *own).collect();
            inputs.push(self.input(rel, &own, demand)?);
        }
        let order = self.best_order(&graph, &mut inputs, demand)?;
        let mut inputs: Vec<_> = inputs.into_iter().map(Some).collect();
        let mut take =
            |position: usize| inputs[position].take().ok_or_else(|| error!(Internal, "an input is joined twice"));
        let (mut result, mut joined) = (take(order.first)?.whole, 1 << order.first);
        for (next, step) in order.steps {
            let (inner, conditions) = (take(next)?, graph.linking(joined, next));
            joined |= 1 << next;
            let later =
                graph.0.iter().filter(|(_, read)| read & joined != 0 && read & !joined != 0).map(|(own, _)| *own);
            let mut columns = demand.and_those_of(later);
            columns.retain(|column| result.layout.contains(column) || inner.rel.provides(*column));
            result = self.take_step(JoinKind::Inner, result, inner, step, &conditions, demand.with(&columns))?;
        }
        Ok(result)
    }

    fn best_order<'r>(&mut self, graph: &Graph<'r>, inputs: &mut [Input<'r>], demand: Demand<'_>) -> Result<Order> {
        let (count, width) = (inputs.len(), beam_width(inputs.len()));
        let start = |(first, input): (usize, &Input<'_>)| Order {
            first,
            steps: Vec::new(),
            joined: 1 << first,
            extent: input.whole.extent(),
        };
        let mut beam: Vec<_> = inputs.iter().enumerate().map(start).collect();
        if count > width {
            beam.sort_by(|a, b| promise(a.extent).total_cmp(&promise(b.extent)));
            beam.truncate(width);
        }
        for _ in 1..count {
            let mut grown: Vec<(&Order, usize, Step)> = Vec::new();
            for order in &beam {
                let neighbours = graph.neighbours(order.joined);
                let open =
                    if neighbours == 0 || count <= MOST_INPUTS_FOR_FREE_PRODUCTS { !order.joined } else { neighbours };
                for next in (0..count).filter(|next| open & 1 << next != 0) {
                    let conditions = graph.linking(order.joined, next);
                    grown.push((
                        order,
                        next,
                        self.price_step(JoinKind::Inner, order.extent, &mut inputs[next], &conditions, demand)?,
                    ));
                }
            }
            beam = narrowed(grown, width);
        }
        beam.into_iter().next().ok_or_else(|| error!(Internal, "a join has no inputs"))
    }
}

/// The cheapest order of each set, and of those the most promising.
fn narrowed(grown: Vec<(&Order, usize, Step)>, width: usize) -> Vec<Order> {
    /// Of two orders that cost about the same, the earlier is closer to what was written.
    const MARGIN: f64 = 0.98;
    let mut best: Vec<(&Order, usize, Step)> = Vec::new();
    for candidate @ (order, next, step) in grown {
        match best.iter_mut().find(|(other, last, _)| other.joined | 1 << last == order.joined | 1 << next) {
            Some(known) if step.extent.cost < MARGIN * known.2.extent.cost => *known = candidate,
            Some(_) => {}
            None => best.push(candidate),
        }
    }
    best.sort_by(|a, b| promise(a.2.extent).total_cmp(&promise(b.2.extent)));
    let extend = |(order, next, step): (&Order, usize, Step)| {
        let steps = order.steps.iter().copied().chain([(next, step)]).collect();
        Order { first: order.first, steps, joined: order.joined | 1 << next, extent: step.extent }
    };
    best.into_iter().take(width).map(extend).collect()
}
