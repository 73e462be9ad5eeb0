//! Aggregates at run time.
//!
//! An [`Accumulator`] holds the states of one aggregate for many groups, numbered from 0, so that a batch costs one
//! dynamic call and then a typed loop. Most aggregates are written as a [`Fold`], the state of a single group.

use std::any::Any;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use bvdb_types::{Column, DataType, Result, bail};

use crate::Context;
use crate::kernel::{Call, row_mask};
use crate::typed::{Output, Parameters, wrong_form};

pub(crate) type MakeAccumulator = Arc<dyn Fn(&Aggregate) -> Box<dyn Accumulator> + Send + Sync>;

/// An aggregate, resolved for the types of its arguments. `DISTINCT`, `FILTER` and `ORDER BY` are the caller's work.
#[derive(Clone)]
pub struct Aggregate {
    /// The name under which the aggregate is registered, in lower case and never an alias.
    pub name: &'static str,
    /// The type that each argument must be cast to.
    pub parameters: Vec<DataType>,
    pub returns: DataType,
    /// Whether the order of the rows matters, as it does to `string_agg`.
    pub is_ordered: bool,
    pub(crate) is_ordered_set: bool,
    pub(crate) is_descending: bool,
    pub(crate) make: MakeAccumulator,
}

impl Aggregate {
    /// An accumulator with no groups.
    pub fn accumulator(&self) -> Box<dyn Accumulator> {
        (self.make)(self)
    }

    /// The form `WITHIN GROUP (ORDER BY first_argument)`. The aggregate sorts for itself.
    pub fn within_group(self, is_descending: bool) -> Result<Self> {
        if !self.is_ordered_set {
            bail!(InvalidStatement, "{} cannot be called WITHIN GROUP", self.name);
        }
        Ok(Self { is_descending, ..self })
    }

    fn identity(&self) -> (&str, &[DataType], bool) {
        (self.name, &self.parameters, self.is_descending)
    }
}

impl PartialEq for Aggregate {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Aggregate {}

impl Hash for Aggregate {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl fmt::Debug for Aggregate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.identity().fmt(f)
    }
}

/// Which rows go to which group.
#[derive(Clone, Debug)]
pub enum Groups<'a> {
    /// Row `i` goes to group `ids[i]`.
    PerRow(&'a [u32]),
    /// These rows all go to one group: an aggregate with no `GROUP BY`, or a window frame.
    One { group: u32, rows: Range<usize> },
}

impl Groups<'_> {
    /// Calls `visit(state, row)` for each row in which none of `required` is NULL.
    #[inline]
    pub(crate) fn visit<S>(
        self,
        states: &mut [S],
        required: &[&Column],
        mut visit: impl FnMut(&mut S, usize) -> Result<()>,
    ) -> Result<()> {
        let has_nulls = required.iter().any(|column| !column.nulls.is_empty());
        let is_skipped = |row| has_nulls && required.iter().any(|column| column.is_null(row & row_mask(column)));
        match self {
            Self::PerRow(ids) => (ids.iter().enumerate().filter(|(row, _)| !is_skipped(*row)))
                .try_for_each(|(row, id)| visit(&mut states[*id as usize], row)),
            Self::One { group, rows } => {
                let state = &mut states[group as usize];
                rows.filter(|row| !is_skipped(*row)).try_for_each(|row| visit(state, row))
            }
        }
    }
}

/// The states of one [`Aggregate`] for many groups.
pub trait Accumulator: Any + Send {
    /// Sets the number of groups. New groups are empty, so `resize(0)` starts over and keeps the buffers.
    fn resize(&mut self, groups: usize);

    /// Adds rows to groups that exist. An argument of one row stands for all rows.
    fn update(&mut self, arguments: &[&Column], groups: Groups<'_>, context: &Context) -> Result<()>;

    /// For each pair `(from, to)`, adds the rows of group `from` of `other` after those of group `to`.
    /// `other` comes from the same [`Aggregate`].
    fn merge(&mut self, other: &dyn Accumulator, pairs: &[(u32, u32)]) -> Result<()>;

    /// Appends the results of `groups` to `out`, which has the result's type. More rows may be added afterwards.
    fn finish(&mut self, groups: Range<usize>, out: &mut Column) -> Result<()>;

    /// The memory held. Takes constant time.
    fn size_bytes(&self) -> usize;
}

/// The state of an aggregate for one group.
pub(crate) trait Fold: Clone + Send + 'static {
    /// A tuple of the arguments' Rust types, as in `(&'static str, i64)`.
    type Input: Parameters;
    type Output: Output;
    /// Whether rows with a NULL argument are left out.
    const SKIPS_NULLS: bool = true;

    fn add(&mut self, input: Items<'_, Self>) -> Result<()>;

    /// Adds the rows that `later` has seen.
    fn merge(&mut self, later: &Self) -> Result<()>;

    /// The result so far. More rows may be added afterwards.
    fn finish(&mut self) -> Self::Output;

    /// The memory held beyond `size_of::<Self>()`. Must take constant time.
    fn heap_bytes(&self) -> usize {
        0
    }
}

/// The arguments of one row, as a tuple.
pub(crate) type Items<'a, F> = <<F as Fold>::Input as Parameters>::Items<'a>;

/// The accumulator of a [`Fold`].
pub(crate) struct Folded<F> {
    empty: F,
    states: Vec<F>,
    heap_bytes: usize,
}

impl<F: Fold> Folded<F> {
    pub fn new(empty: F) -> Self {
        Self { empty, states: Vec::new(), heap_bytes: 0 }
    }
}

/// Runs `change` on a state, and keeps `total` in step with the memory that the state holds.
#[inline]
fn accounted<F: Fold, R>(total: &mut usize, state: &mut F, change: impl FnOnce(&mut F) -> R) -> R {
    let before = state.heap_bytes();
    let outcome = change(state);
    *total = (*total + state.heap_bytes()).wrapping_sub(before);
    outcome
}

/// Another accumulator of the same aggregate, as its own type.
pub(crate) fn same_kind<A: Accumulator>(other: &dyn Accumulator) -> Result<&A> {
    (other as &dyn Any).downcast_ref().ok_or_else(wrong_form)
}

impl<F: Fold> Accumulator for Folded<F> {
    fn resize(&mut self, groups: usize) {
        self.heap_bytes -= self.states.iter().skip(groups).map(F::heap_bytes).sum::<usize>();
        self.heap_bytes += groups.saturating_sub(self.states.len()) * self.empty.heap_bytes();
        self.states.resize(groups, self.empty.clone());
    }

    fn update(&mut self, arguments: &[&Column], groups: Groups<'_>, context: &Context) -> Result<()> {
        let values = F::Input::open(&Call { arguments, rows: 0, context })?;
        groups.visit(&mut self.states, if F::SKIPS_NULLS { arguments } else { &[] }, |state, row| {
            accounted(&mut self.heap_bytes, state, |state| state.add(F::Input::get(values, row)))
        })
    }

    fn merge(&mut self, other: &dyn Accumulator, pairs: &[(u32, u32)]) -> Result<()> {
        let other: &Self = same_kind(other)?;
        pairs.iter().try_for_each(|&(from, to)| {
            let later = &other.states[from as usize];
            accounted(&mut self.heap_bytes, &mut self.states[to as usize], |state| state.merge(later))
        })
    }

    fn finish(&mut self, groups: Range<usize>, out: &mut Column) -> Result<()> {
        self.states[groups]
            .iter_mut()
            .try_for_each(|state| accounted(&mut self.heap_bytes, state, F::finish).push_to(out))
    }

    fn size_bytes(&self) -> usize {
        size_of_val(&self.states[..]) + self.heap_bytes
    }
}
