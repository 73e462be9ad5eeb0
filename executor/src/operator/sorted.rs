//! A search of a temporary CSB+-tree, whose bounds are computed each time that it is opened.

use std::ops::Range;

use bvdb_planner::plan::{KeyRange, Plan};
use bvdb_types::{Batch, Result};

use super::Operator;
use crate::build::Builder;
use crate::ordered::SortedRowsReader;
use crate::run::Run;

pub struct SortedSearch {
    rows: SortedRowsReader,
    /// The positions that have yet to be given, as a list of one range.
    found: Vec<Range<u32>>,
    max_rows: usize,
}

impl SortedSearch {
    pub fn new(input: &Plan, range: &KeyRange, builder: &mut Builder) -> Self {
        Self { rows: SortedRowsReader::new(input, range, builder), found: Vec::new(), max_rows: 1 }
    }
}

impl Operator for SortedSearch {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.max_rows = self.rows.load(run)?.rows_per_batch;
        self.rows.find(&Batch { columns: Vec::new(), rows: 1 }, run, &mut self.found)
    }

    fn next(&mut self, _: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        let Some(rest) = self.found.first_mut() else { return Ok(false) };
        let taken = rest.start..rest.start + rest.len().min(wanted).min(self.max_rows) as u32;
        rest.start = taken.end;
        self.rows.fetch(taken, out).map(|()| out.rows > 0)
    }
}
