//! The right side of a join, held in memory and grouped by key.

use std::ops::Range;

use bvdb_planner::plan::Comparison;
use bvdb_runtime::{Memory, Reservation};
use bvdb_types::{BATCH_ROWS, Batch, Column, Result};

use crate::columns::{Heap, copy_rows, empty_like, rows_per_batch};
use crate::eval::{ExprList, Input};
use crate::hash::{Codes, KeySet, KeyTable};
use crate::operator::Source;
use crate::ordered::{KeyTree, RangeSearch};
use crate::run::Run;
use crate::sort::sort_in_pieces;
use crate::spill::{Partition, Partitioner};

/// Rows that still do not fit after so many divisions share a key, and no further one will part them.
const MAX_LEVELS: u32 = 4;

pub struct Side {
    pub rows: Batch,
    pub table: KeyTable,
    /// The rows, key by key; for an `ASOF` join, those of a key in the order of `instants`.
    pub members: Vec<u32>,
    /// Where the members of each key start, and last where they all end.
    starts: Vec<u32>,
    /// Empty if the tree has all that a search needs.
    instants: Column,
    /// Over the instants of `members`, with a run for each key.
    tree: Option<KeyTree>,
    pub rows_per_batch: usize,
    reservation: Reservation,
}

pub enum Built {
    InMemory(Box<Side>),
    Divided(Vec<Partition>),
}

/// One input of a join, with the expressions by which it is matched.
pub struct Keyed {
    pub source: Source,
    pub keys: ExprList,
    /// For an `ASOF` join, the one operand of its inequality.
    pub instant: ExprList,
}

impl Keyed {
    /// Reads the input to its end. If `is_indexed`, the instants get a tree, provided that there is room for it.
    pub fn build(&mut self, is_indexed: bool, memory: &Memory, run: &mut Run<'_>) -> Result<Built> {
        let mut reservation = memory.reserve("a join");
        let mut heap = Heap::like(&self.source.batch);
        let mut keys = KeySet::new(self.keys.types());
        let mut instants = Column::new(self.instant.types().next().unwrap_or(bvdb_types::DataType::Null));
        let mut ids = Vec::new();

        while self.source.next(run, BATCH_ROWS)? {
            let batch = &self.source.batch;
            heap.append(batch)?;
            keys.insert(&self.keys.columns(Input::all(batch), run)?, batch.rows)?;
            ids.extend_from_slice(&keys.ids);
            for column in self.instant.columns(Input::all(batch), run)? {
                instants.extend_range(column, 0..batch.rows);
                heap.size_bytes += column.size_bytes();
            }

            // Grouping will add two more lists, each at most as long as `ids`.
            let size_bytes = heap.size_bytes + keys.table.size_bytes() + 3 * size_of_val(&ids[..]);
            if reservation.should_spill(size_bytes) && keys.table.len() > 1 && self.source.level() < MAX_LEVELS {
                // Threads share one table. This error makes one thread start over, which can spill.
                if run.state.share.is_some() {
                    return Err(reservation.refusal());
                }
                drop((keys, ids, instants));
                return self.divide(heap.batch, run).map(Built::Divided);
            }
            reservation.require(size_bytes)?;
        }

        let (members, starts) = group_rows(&ids, keys.table.len(), &instants);
        drop(ids);
        let size_bytes =
            heap.size_bytes + keys.table.size_bytes() + size_of_val(&members[..]) + size_of_val(&starts[..]);
        let rows_per_batch = rows_per_batch(&heap.batch);
        let rows = heap.batch;
        let table = keys.table;
        let mut side = Side { rows, table, members, starts, instants, tree: None, rows_per_batch, reservation };
        if !side.instants.is_empty() {
            side.sort_by_instant(is_indexed, size_bytes, run)?;
        }
        Ok(Built::InMemory(Box::new(side)))
    }

    /// Divides the rows `held`, and then the rest of the input, by the hash of their keys.
    pub fn divide(&mut self, held: Batch, run: &mut Run<'_>) -> Result<Vec<Partition>> {
        let mut partitioner = Partitioner::new(&self.source.batch, self.source.level())?;
        let mut codes = Codes::default();
        let mut push = |batch: &Batch, run: &mut Run<'_>| {
            run.poll()?;
            codes.encode(&self.keys.columns(Input::all(batch), run)?, batch.rows);
            partitioner.push(batch, &codes, 0..batch.rows)
        };

        let mut piece = empty_like(&held);
        let step = rows_per_batch(&held);
        for first in (0..held.rows).step_by(step) {
            copy_rows(&held, first..held.rows.min(first + step), &mut piece);
            push(&piece, run)?;
        }
        drop(held);

        while self.source.next(run, BATCH_ROWS)? {
            push(&self.source.batch, run)?;
        }
        partitioner.finish()
    }
}

/// A counting sort of the rows by their keys' numbers, leaving out those with a NULL instant.
fn group_rows(ids: &[u32], keys: usize, instants: &Column) -> (Vec<u32>, Vec<u32>) {
    let rows = ids.iter().enumerate().filter(|(row, _)| !instants.is_null(*row));
    let mut starts = vec![0; keys + 1];
    rows.clone().for_each(|(_, id)| starts[*id as usize] += 1);

    // Each entry becomes the end of its key's rows. Filling backwards then moves it to their start.
    let mut total = 0;
    for start in &mut starts {
        total += *start;
        *start = total;
    }

    let mut members = vec![0; total as usize];
    for (row, id) in rows.rev() {
        starts[*id as usize] -= 1;
        members[starts[*id as usize] as usize] = row as u32;
    }
    (members, starts)
}

impl Side {
    /// `size_bytes` is what the side holds so far.
    fn sort_by_instant(&mut self, is_indexed: bool, size_bytes: usize, run: &Run<'_>) -> Result<()> {
        let Self { members, starts, instants, reservation, .. } = self;
        let environment = run.context.environment;

        // The rows of one key cannot spill, so a tree must not take the memory that they need.
        if is_indexed && !reservation.must_spill(size_bytes + KeyTree::building_bytes(members.len(), starts.len())) {
            let tree = KeyTree::sorting(instants, members, starts, environment)?;
            let freed_bytes = if tree.is_sufficient() { std::mem::take(instants).size_bytes() } else { 0 };
            reservation.shrink_to((size_bytes + tree.size_bytes()).saturating_sub(freed_bytes));
            self.tree = Some(tree);
            return Ok(());
        }

        reservation.shrink_to(size_bytes);
        let compare = |a: &u32, b: &u32| instants.compare(*a as usize, instants, *b as usize).then(a.cmp(b));
        for key in starts.windows(2) {
            let members = &mut members[key[0] as usize..key[1] as usize];
            sort_in_pieces(members, &compare, environment.settings().threads, environment.interrupt())?;
        }
        Ok(())
    }

    /// The positions in `members` of the rows with that key.
    #[inline]
    pub fn with_key(&self, id: u32) -> Range<u32> {
        match self.starts.get(id as usize..) {
            Some([start, end, ..]) => *start..*end,
            _ => 0..0,
        }
    }

    /// Narrows the candidates of each left row, whose key is in `ids`, to those for which `left <comparison> instant`.
    pub fn keep_eligible(
        &self,
        candidates: &mut [Range<u32>],
        ids: &[u32],
        left: &Column,
        comparison: Comparison,
        search: &mut RangeSearch,
    ) -> Result<()> {
        let compare = |member: u32, row| Ok(self.instants.compare(self.members[member as usize] as usize, left, row));
        search.narrow(candidates, comparison.flipped(), left, self.tree.as_ref(), |row| ids[row], compare)
    }
}
