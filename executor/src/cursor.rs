//! The ways in: a [`Cursor`] runs a plan, and an [`Evaluator`] computes expressions.

use std::sync::Arc;

use bvdb_planner::plan::{Expr, Plan};
use bvdb_runtime::Memory;
use bvdb_runtime::threads::with_stack;
use bvdb_types::{BATCH_ROWS, Batch, Result};

use crate::build::Builder;
use crate::eval::ExprList;
use crate::measure::Measurements;
use crate::operator::{Operator, SingleRows};
use crate::run::{Run, State};
use crate::{Context, Settings};

/// Operators or expressions that are ready to run.
struct Built<T: Send> {
    /// Taken only on drop.
    root: Option<T>,
    state: State,
    memory: Memory,
    is_deep: bool,
    /// The memory limit and the thread count that it was built for.
    resources: (usize, usize),
}

fn resources(settings: &Settings) -> (usize, usize) {
    (settings.memory_limit_bytes, settings.threads)
}

impl<T: Send> Built<T> {
    /// What `place` holds, after building it if it is missing or the settings have changed.
    #[inline]
    fn in_place<'a>(
        place: &'a mut Option<Self>,
        context: &Context<'_>,
        measurements: Option<&Arc<Measurements>>,
        build: impl Fn(&mut Builder) -> T + Sync,
    ) -> Result<&'a mut Self> {
        let settings = context.environment.settings();
        place.take_if(|built| built.resources != resources(settings));
        match place {
            Some(built) => Ok(built),
            None => {
                let ((root, memory), is_deep) =
                    Builder::run(context, measurements, |builder| (build(builder), builder.memory().clone()))?;
                let resources = resources(settings);
                Ok(place.insert(Self { root: Some(root), state: State::new(), memory, is_deep, resources }))
            }
        }
    }

    #[inline]
    fn call<R: Default + Send>(
        &mut self,
        context: &Context<'_>,
        work: impl FnOnce(&mut T, &mut Run<'_>) -> Result<R> + Send,
    ) -> Result<R> {
        let Some(root) = &mut self.root else { return Ok(R::default()) };
        let state = &mut self.state;
        with_stack(self.is_deep, || work(root, &mut Run { context, state }))
    }
}

impl<T: Send> Drop for Built<T> {
    fn drop(&mut self) {
        // If no thread can be had, the tree is dropped here, which takes far less stack than running it does.
        _ = with_stack(self.is_deep, || {
            self.root = None;
            Ok(())
        });
    }
}

/// A plan that can be run as often as wanted.
pub struct Cursor {
    /// Built at the first start. After an execution that took much memory it is dropped, and the memory with it.
    operators: Option<Built<Box<dyn Operator>>>,
    plan: Arc<Plan>,
    measurements: Option<Arc<Measurements>>,
    batch: Batch,
    is_row_by_row: bool,
    is_running: bool,
}

impl Cursor {
    pub fn new(plan: impl Into<Arc<Plan>>) -> Self {
        let plan = plan.into();
        let batch = Batch::new(plan.types.iter().copied());
        Self { operators: None, plan, measurements: None, batch, is_row_by_row: false, is_running: false }
    }

    /// A cursor that counts rows, time and pages for [`Self::report`].
    pub fn measured(plan: impl Into<Arc<Plan>>) -> Self {
        Self { measurements: Some(Arc::default()), ..Self::new(plan) }
    }

    /// The same cursor, which gives one row at a time, and draws from no sequence for later ones.
    pub(crate) fn row_by_row(self) -> Self {
        Self { is_row_by_row: true, ..self }
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Begins an execution, and ends any earlier one.
    pub fn start(&mut self, context: &Context<'_>) -> Result<()> {
        self.stop();
        let measurements = self.measurements.as_ref();
        let built = Built::in_place(&mut self.operators, context, measurements, |builder| {
            if self.is_row_by_row {
                Box::new(SingleRows::new(&self.plan, builder))
            } else {
                builder.operator(&self.plan)
            }
        })?;

        built.state.restart();
        self.is_running = true;
        built.call(context, |root, run| root.open(run)).inspect_err(|_| self.stop())
    }

    /// The next rows, at least one; `None` at the end, and after an error.
    pub fn next(&mut self, context: &Context<'_>) -> Result<Option<&Batch>> {
        if !self.is_running {
            return Ok(None);
        }
        let Some(built) = &mut self.operators else { return Ok(None) };

        let outcome = built.call(context, |root, run| {
            run.poll()?;
            root.next(run, BATCH_ROWS, &mut self.batch)
        });
        if let Ok(true) = outcome {
            return Ok(Some(&self.batch));
        }
        self.stop();
        outcome.map(|_| None)
    }

    /// What [`Self::next`] last gave.
    #[inline]
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// Ends an execution early, giving back its memory and files. The last row and an error do so by themselves.
    #[inline]
    pub fn stop(&mut self) {
        if std::mem::take(&mut self.is_running) {
            self.batch.rows = 0;
            if self.operators.take_if(|built| built.memory.is_heavy()).is_some() {
                self.batch = Batch::new(self.plan.types.iter().copied());
            }
        }
    }

    /// The plan as text, an operator a line. A measured cursor adds its figures, and last `pages read: N`.
    pub fn report(&self) -> Vec<String> {
        let Self { plan, measurements, .. } = self;
        let lines = || match measurements {
            Some(measurements) => measurements.report(plan),
            None => bvdb_planner::explain(plan, &|_| None),
        };
        with_stack(true, || Ok(lines())).unwrap_or_else(|_| lines())
    }
}

/// Runs a plan to its end, and gives the lines of `EXPLAIN ANALYZE`.
pub fn explain_analyze(plan: impl Into<Arc<Plan>>, context: &Context<'_>) -> Result<Vec<String>> {
    let mut cursor = Cursor::measured(plan);
    cursor.start(context)?;
    while cursor.next(context)?.is_some() {}
    Ok(cursor.report())
}

/// Expressions that can be computed over any number of batches.
pub struct Evaluator {
    expressions: Option<Built<ExprList>>,
    exprs: Vec<Expr>,
    out: Batch,
}

impl Evaluator {
    /// Copies the expressions, and so needs the stack that binding them did.
    pub fn new<'e>(exprs: impl IntoIterator<Item = &'e Expr>) -> Self {
        let exprs: Vec<_> = exprs.into_iter().cloned().collect();
        Self { expressions: None, out: Batch::new(exprs.iter().map(|expr| expr.data_type)), exprs }
    }

    /// Forgets what was computed from parameters, the clock and subqueries. Call it once per execution.
    #[inline]
    pub fn restart(&mut self) {
        self.expressions.take_if(|built| built.memory.is_heavy());
        if let Some(built) = &mut self.expressions {
            built.state.restart();
        }
    }

    /// Gives a column per expression, each of `input.rows` rows. The caller may swap columns out for others of the
    /// same type.
    pub fn evaluate(&mut self, context: &Context<'_>, input: &Batch) -> Result<&mut Batch> {
        if input.rows == 0 {
            self.out.clear();
        } else {
            let build = |builder: &mut Builder| ExprList::new(&self.exprs, builder);
            let built = Built::in_place(&mut self.expressions, context, None, build)?;
            built.call(context, |list, run| list.fill(input, run, &mut self.out))?;
        }
        Ok(&mut self.out)
    }
}
