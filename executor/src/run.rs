//! What changes while a statement runs.

use std::sync::{Arc, Mutex};

use bvdb_planner::plan::Slot;
use bvdb_runtime::threads::lock;
use bvdb_types::{Column, Result, Value};

use crate::Context;
use crate::columns::{read_value, row_mask};

/// The state that the operators on one thread share.
pub struct State {
    /// Rises with each execution. What was computed from parameters alone holds until it does.
    pub execution: u64,
    /// Rises with each execution and each change of a slot.
    pub binding: u64,
    pub slots: Vec<Value>,
    /// The part of the input that this thread is working on, if several divide it.
    pub share: Option<Share>,
}

#[derive(Clone, Copy)]
pub struct Share {
    pub part: usize,
    pub parts: usize,
}

impl State {
    pub fn new() -> Self {
        Self { execution: 1, binding: 1, slots: Vec::new(), share: None }
    }

    #[inline]
    pub fn restart(&mut self) {
        self.execution += 1;
        self.binding += 1;
    }

    /// Joins the execution that `leader` is in.
    pub fn follow(&mut self, leader: &Self) {
        if self.execution != leader.execution {
            self.execution = leader.execution;
            self.binding += 1;
        }
    }

    /// Fills a slot from a row of `column`, which may be a constant.
    #[inline]
    pub fn bind(&mut self, Slot(slot): Slot, column: &Column, row: usize) {
        if self.slots.len() <= slot {
            self.slots.resize(slot + 1, Value::Null);
        }
        read_value(column, row & row_mask(column), &mut self.slots[slot]);
        self.binding += 1;
    }
}

/// What every call of an operator or an expression is given.
pub struct Run<'a> {
    pub context: &'a Context<'a>,
    pub state: &'a mut State,
}

impl Run<'_> {
    /// Fails if the statement has been interrupted.
    #[inline]
    pub fn poll(&self) -> Result<()> {
        self.context.environment.interrupt().check()
    }

    #[inline]
    pub fn functions(&self) -> &bvdb_functions::Context {
        self.context.environment.functions()
    }

    #[inline]
    pub fn parameter(&self, position: usize) -> Result<&Value> {
        let value = self.context.parameters.get(position);
        value.ok_or_else(|| bvdb_types::error!(Misuse, "parameter {} has no value", position + 1))
    }

    #[inline]
    pub fn slot(&self, Slot(slot): Slot) -> Result<&Value> {
        self.state.slots.get(slot).ok_or_else(|| bvdb_types::error!(Internal, "slot {slot} was read before it was set"))
    }
}

/// A result that is computed once per execution, by whichever operator or thread asks first.
pub struct Once<T>(Mutex<Option<(u64, Result<Arc<T>>)>>);

impl<T> Default for Once<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Once<T> {
    pub fn get(&self, run: &mut Run<'_>, compute: impl FnOnce(&mut Run<'_>) -> Result<T>) -> Result<Arc<T>> {
        let mut cell = lock(&self.0);
        // A failure is kept for the other threads, but a single thread that starts over may do better.
        cell.take_if(|(execution, outcome)| {
            *execution != run.state.execution || (outcome.is_err() && run.state.share.is_none())
        });
        let (_, outcome) = cell.get_or_insert_with(|| (run.state.execution, compute(run).map(Arc::new)));
        outcome.clone()
    }
}
