//! The ways in.
#![allow(unused_variables)]

use std::sync::Arc;

use bvdb_planner::plan::{Expr, Plan};
use bvdb_types::{Batch, Result};

use crate::{Context, Settings};

/// A plan that is ready to run, as often as wanted. 'static + Send.
pub struct Cursor;

impl Cursor {
    pub fn new(plan: impl Into<Arc<Plan>>) -> Self {
        unimplemented!()
    }
    /// A cursor that counts rows, time and pages for [`Self::report`].
    pub fn measured(plan: impl Into<Arc<Plan>>) -> Self {
        unimplemented!()
    }
    pub fn plan(&self) -> &Plan {
        unimplemented!()
    }
    /// Begins an execution, and ends any earlier one.
    pub fn start(&mut self, context: &Context<'_>) -> Result<()> {
        unimplemented!()
    }
    /// The next rows, at least one; `None` at the end, and after an error.
    pub fn next(&mut self, context: &Context<'_>) -> Result<Option<&Batch>> {
        unimplemented!()
    }
    /// What [`Self::next`] last gave.
    pub fn batch(&self) -> &Batch {
        unimplemented!()
    }
    /// Ends an execution early, giving back its memory and files. The last row and an error do so by themselves.
    pub fn stop(&mut self) {
        unimplemented!()
    }
    /// The plan as text, an operator a line. A measured cursor adds its figures, and last `pages read: N`.
    pub fn report(&self) -> Vec<String> {
        unimplemented!()
    }
}

/// Runs a plan to its end, and gives the lines of `EXPLAIN ANALYZE`.
pub fn explain_analyze(plan: impl Into<Arc<Plan>>, context: &Context<'_>) -> Result<Vec<String>> {
    unimplemented!()
}

/// Expressions that are ready to be computed over batches. 'static + Send.
pub struct Evaluator;

impl Evaluator {
    pub fn new<'e>(exprs: impl IntoIterator<Item = &'e Expr>) -> Self {
        unimplemented!()
    }
    /// Forgets what was computed from parameters, the clock and subqueries. Call it once per execution.
    pub fn restart(&mut self) {
        unimplemented!()
    }
    /// Gives a column per expression, each of `input.rows` rows. The caller may swap columns out for others of the
    /// same type.
    pub fn evaluate(&mut self, context: &Context<'_>, input: &Batch) -> Result<&mut Batch> {
        unimplemented!()
    }
}

/// Rows kept for later, in memory while they fit and then in a temporary file.
pub struct Spool;

impl Spool {
    pub fn new(types: impl IntoIterator<Item = bvdb_types::DataType>) -> Self {
        unimplemented!()
    }
    pub fn push(&mut self, batch: &Batch, settings: &Settings) -> Result<()> {
        unimplemented!()
    }
    /// Replaces `out` with the batch at `position`, counted from 0. False, with `out` empty, past the last.
    pub fn read(&self, position: usize, out: &mut Batch) -> Result<bool> {
        unimplemented!()
    }
    pub fn rows(&self) -> u64 {
        unimplemented!()
    }
    pub fn clear(&mut self) {
        unimplemented!()
    }
}
