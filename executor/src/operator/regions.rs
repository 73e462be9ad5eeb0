//! `bvdb_regions`: the nodes of a BV-tree, as they are when the query runs.

use bvdb_table::{IndexNumber, Region, TableId};
use bvdb_types::{BATCH_ROWS, Batch, Geometry, Result, Value};

use super::Operator;
use crate::run::Run;

pub struct IndexRegions {
    table: TableId,
    index: IndexNumber,
    /// The nodes that have yet to be given out.
    remaining: std::vec::IntoIter<Region>,
}

impl IndexRegions {
    pub fn new(table: TableId, index: IndexNumber) -> Self {
        Self { table, index, remaining: Default::default() }
    }
}

impl Operator for IndexRegions {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        let reader = run.context.reader;
        let table = reader.table(self.table)?;
        self.remaining = reader.regions(table, self.index)?.into_iter();
        Ok(())
    }

    fn next(&mut self, _: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        for Region { level, is_guard, rows, bounds } in self.remaining.by_ref().take(BATCH_ROWS) {
            // A node whose bounds make no rectangle is still listed.
            let geometry = match bounds.map(Geometry::rect) {
                Some(Ok(rectangle)) => Value::Geometry(rectangle),
                _ => Value::Null,
            };
            out.push_values(&[
                Value::Integer(level.into()),
                Value::Boolean(is_guard),
                Value::Integer(rows as i64),
                geometry,
            ])?;
        }
        Ok(out.rows > 0)
    }
}
