//! Stacking the operators of a `SELECT`, in the order in which SQL applies them: filter, grouping, windows,
//! `QUALIFY`, a function that returns rows, and last `DISTINCT` and `ORDER BY`.

use bvdb_types::{Result, bail};

use super::group::{Grouping, compute_operands};
use super::group_by::GroupBy;
use super::scope::Level;
use super::volatile::VolatileItems;
use super::{Binder, BoundQuery};
use crate::logical::{ColumnRange, Projection, Rel, Term, Window};
use crate::plan::{FrameBound, JoinKind, SortKey};

/// The bound clauses that follow `FROM`.
#[derive(Default)]
pub struct Clauses {
    pub filter: Vec<Term>,
    pub group_by: GroupBy,
    pub having: Option<Term>,
    pub qualify: Option<Term>,
    pub names: Vec<String>,
    pub outputs: Vec<Term>,
    pub order_by: Vec<SortKey<Term>>,
    pub distinct: Option<Vec<Term>>,
    pub volatile: VolatileItems,
}

impl Binder<'_> {
    /// `inputs` are the columns of `from`.
    pub(super) fn stack(
        &mut self,
        mut from: Rel,
        inputs: ColumnRange,
        mut clauses: Clauses,
        mut level: Level,
    ) -> Result<BoundQuery> {
        check_windows(&clauses, &level)?;
        self.add_markers(&mut from, &level);
        let mut rel = from.filtered(std::mem::take(&mut clauses.filter));

        let has_groups = !clauses.group_by.keys.is_empty() || !clauses.group_by.sets.is_empty();
        if has_groups || clauses.having.is_some() || !level.aggregates.is_empty() || !level.groupings.is_empty() {
            rel = self.stack_grouping(rel, inputs, &mut clauses, &mut level)?;
        }
        for window in level.windows {
            rel = self.stack_window(rel, window, &mut clauses.volatile);
        }
        if let Some(qualify) = clauses.qualify.take() {
            rel = clauses.volatile.compute_for(&qualify, rel).filtered(vec![qualify]);
        }
        for generator in level.generators {
            generator.for_each_term(&mut |term| rel = clauses.volatile.compute_for(term, rel.take()));
            rel = self.join_laterally(JoinKind::Inner, rel, generator, Vec::new())?;
        }
        Ok(self.sort_and_deduplicate(rel, clauses))
    }

    fn stack_grouping(
        &mut self,
        mut rel: Rel,
        inputs: ColumnRange,
        clauses: &mut Clauses,
        level: &mut Level,
    ) -> Result<Rel> {
        let group_by = std::mem::take(&mut clauses.group_by);
        let mut grouping = Grouping::new(group_by, inputs, &mut clauses.volatile, &mut self.columns);

        // A function that returns rows runs after the grouping, unless its rows are what is grouped.
        let grouped =
            level.generators.iter().rposition(|generator| grouping.reads(generator)).map_or(0, |last| last + 1);
        for mut generator in Vec::from_iter(level.generators.drain(..grouped)) {
            generator.for_each_term_mut(&mut |term| clauses.volatile.write_out(term));
            check_precedes_grouping(&generator, level, "GROUP BY")?;
            grouping.add_inputs(generator.columns());
            rel = self.join_laterally(JoinKind::Inner, rel, generator, Vec::new())?;
        }

        // The aggregates read the rows before grouping.
        let mut aggregation = Rel::Aggregate {
            input: Box::new(rel),
            keys: Vec::new(),
            aggregates: level.aggregates.clone(),
            sets: Vec::new(),
        };
        aggregation.for_each_term_mut(&mut |term| clauses.volatile.write_out(term));

        // All that comes later must read the groups. The walks cannot stop at an error, so the first one is kept.
        let mut windows = std::mem::take(&mut level.windows);
        let mut generators = std::mem::take(&mut level.generators);
        let mut outcome = Ok(());
        let mut apply = |term: &mut Term| {
            if outcome.is_ok() {
                outcome = grouping.apply(term, level, &self.columns);
            }
        };
        clauses.outputs.iter_mut().chain(&mut clauses.having).chain(&mut clauses.qualify).for_each(&mut apply);
        clauses.volatile.definitions.iter_mut().for_each(|(_, term)| apply(term));
        clauses.order_by.iter_mut().for_each(|key| apply(&mut key.expr));
        clauses.distinct.iter_mut().flatten().for_each(&mut apply);
        windows.iter_mut().for_each(|window| window.for_each_term_mut(&mut apply));
        generators.iter_mut().for_each(|generator| generator.for_each_term_mut(&mut apply));
        outcome?;
        level.windows = windows;
        level.generators = generators;

        check_precedes_grouping(&aggregation, level, "the arguments of an aggregate")?;

        // The keys go in last, since the columns that a primary key determines have been added to them.
        if let Rel::Aggregate { input, keys, aggregates, sets } = &mut aggregation {
            self.copies.add(grouping.size_with(&level.groupings))?;
            (*keys, *sets) = grouping.finish(&level.groupings, &mut self.columns)?;
            if !sets.is_empty() {
                **input = compute_operands(input.take(), aggregates, &mut self.columns);
            }
        }

        Ok(match clauses.having.take() {
            Some(having) => clauses.volatile.compute_for(&having, aggregation).filtered(vec![having]),
            None => aggregation,
        })
    }

    fn stack_window(&mut self, mut rel: Rel, mut window: Window, volatile: &mut VolatileItems) -> Rel {
        let Window { partition_by, order_by, calls } = &mut window;
        partition_by.iter_mut().for_each(|key| volatile.add_key(key, &mut self.columns));
        for key in order_by.iter_mut().filter(|key| key.expr.is_volatile()) {
            let written = key.expr.clone();
            volatile.add_key(&mut key.expr, &mut self.columns);

            // The edge of a RANGE frame is computed from a copy of the key.
            for bound in calls.iter_mut().flat_map(|(_, call)| [&mut call.frame.start, &mut call.frame.end]) {
                if let FrameBound::Preceding(edge) | FrameBound::Following(edge) = bound
                    && let Some(copy) = edge.arguments.first_mut()
                {
                    copy.replace(&mut |part| part.is_written_like(&written).then(|| key.expr.clone()));
                }
            }
        }

        window.for_each_term(&mut |term| rel = volatile.compute_for(term, rel.take()));
        Rel::Window { input: Box::new(rel), window: Box::new(window) }
    }

    fn sort_and_deduplicate(&mut self, mut rel: Rel, clauses: Clauses) -> BoundQuery {
        let Clauses { names, mut outputs, mut order_by, mut distinct, mut volatile, .. } = clauses;
        let is_plain_distinct = distinct.as_ref().is_some_and(|keys| Term::are_written_alike(keys, &outputs));

        // An output that is also a key is computed once, beforehand. The others wait until the rows are chosen.
        for key in order_by.iter().map(|key| &key.expr).chain(distinct.iter().flatten()) {
            rel = volatile.compute_for(key, rel);
        }
        let mut definitions = Vec::new();
        for output in outputs.iter_mut().filter(|output| !output.arguments.is_empty() || output.as_call().is_some()) {
            let sort_keys = order_by.iter_mut().map(|key| &mut key.expr);
            let mut uses: Vec<_> = sort_keys.filter(|key| *key == output).collect();
            uses.extend(distinct.iter_mut().flatten().find(|key| *key == output));
            if !uses.is_empty() {
                let column = self.columns.add(output.data_type);
                uses.into_iter().for_each(|key| *key = self.columns.term(column));
                definitions.push((column, std::mem::replace(output, self.columns.term(column))));
            }
        }
        rel = rel.extended(definitions);
        outputs.iter_mut().for_each(|output| volatile.write_out(output));

        // A plain DISTINCT goes first, which leaves fewer rows to sort. DISTINCT ON needs the order to pick its rows.
        if is_plain_distinct && let Some(keys) = distinct.take() {
            rel = Rel::Distinct { input: Box::new(rel), keys };
        }
        if !order_by.is_empty() {
            rel = Rel::Sort { input: Box::new(rel), keys: order_by };
        }
        if let Some(keys) = distinct {
            rel = Rel::Distinct { input: Box::new(rel), keys };
        }
        BoundQuery { query: Projection { rel, outputs }, names }
    }
}

/// The name of a result column can bring a window function to where the syntax does not allow one.
fn check_windows(clauses: &Clauses, level: &Level) -> Result<()> {
    let mut is_nested = false;
    for window in &level.windows {
        window.for_each_term(&mut |term| {
            is_nested |= clauses.volatile.written_out(term).reads_any(|column| level.computes_after_grouping(column));
        });
    }
    if is_nested {
        bail!(InvalidStatement, "window functions and functions that return rows are not allowed in a window function");
    }
    Ok(())
}

/// Fails if the operator, which runs before rows are grouped, reads what is computed afterwards.
fn check_precedes_grouping(operator: &Rel, level: &Level, place: &str) -> Result<()> {
    let mut is_early = true;
    operator.for_each_term(&mut |term| is_early &= term.reads_only(|column| !level.computes(column)));
    if !is_early {
        bail!(InvalidStatement, "aggregates and window functions are not allowed in {place}");
    }
    Ok(())
}
