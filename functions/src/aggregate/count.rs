//! Counting rows.

use std::ops::Range;

use bvdb_types::{Column, DataType, Result};

use crate::accumulator::{Fold, same_kind};
use crate::registry::Registry;
use crate::resolve::{Pattern, Signature};
use crate::typed::Output;
use crate::{Accumulator, Context, Groups};

pub(super) fn register(registry: &mut Registry) {
    registry
        .aggregate("count(* | value)", "The number of rows, or of values that are not NULL.")
        .accumulator(Signature::nullary(DataType::Integer), |_| Box::new(Count::default()))
        .accumulator(Signature::new([Pattern::Any], DataType::Integer), |_| Box::new(Count::default()));
    registry.aggregate("count_if(condition)", "The number of rows in which the condition is true.").fold(CountIf(0));
}

#[derive(Default)]
struct Count(Vec<i64>);

impl Accumulator for Count {
    fn resize(&mut self, groups: usize) {
        self.0.resize(groups, 0);
    }

    fn update(&mut self, arguments: &[&Column], groups: Groups<'_>, _: &Context) -> Result<()> {
        match groups {
            Groups::One { group, rows } if arguments.iter().all(|column| column.nulls.is_empty()) => {
                self.0[group as usize] += rows.len() as i64;
                Ok(())
            }
            _ => groups.visit(&mut self.0, arguments, |count, _| {
                *count += 1;
                Ok(())
            }),
        }
    }

    fn merge(&mut self, other: &dyn Accumulator, pairs: &[(u32, u32)]) -> Result<()> {
        let other: &Self = same_kind(other)?;
        pairs.iter().for_each(|&(from, to)| self.0[to as usize] += other.0[from as usize]);
        Ok(())
    }

    fn finish(&mut self, groups: Range<usize>, out: &mut Column) -> Result<()> {
        self.0[groups].iter().try_for_each(|count| count.push_to(out))
    }

    fn size_bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }
}

#[derive(Clone)]
struct CountIf(i64);

impl Fold for CountIf {
    type Input = (bool,);
    type Output = i64;

    fn add(&mut self, (holds,): (bool,)) -> Result<()> {
        self.merge(&Self(holds.into()))
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.0 += later.0;
        Ok(())
    }

    fn finish(&mut self) -> i64 {
        self.0
    }
}
