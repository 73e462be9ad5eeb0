//! `bvdb_regions`: the nodes of a BV-tree, as they are when the query runs.

use bvdb_table::{IndexNumber, Region, TableId};
use bvdb_types::{BATCH_ROWS, Batch, Geometry, Result, Value, error};

use super::Operator;
use crate::run::Run;

pub struct IndexRegions {
    table: TableId,
    index: IndexNumber,
    left: std::vec::IntoIter<Region>,
}

impl IndexRegions {
    pub fn new(table: TableId, index: IndexNumber) -> Self {
        Self { table, index, left: Default::default() }
    }
}

impl Operator for IndexRegions {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        let reader = run.context.reader;
        let table = reader.catalog().table(self.table).ok_or_else(|| error!(Internal, "a planned table is gone"))?;
        self.left = reader.regions(table, self.index)?.into_iter();
        Ok(())
    }

    fn next(&mut self, _: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        let has_rows = self.left.len() > 0;
        out.clear();
        for Region { level, is_guard, rows, bounds } in self.left.by_ref().take(BATCH_ROWS) {
            let geometry = bounds.and_then(|bounds| Geometry::rect(bounds).ok()).map_or(Value::Null, Value::Geometry);
            out.push_values(&[
                Value::Integer(level.into()),
                Value::Boolean(is_guard),
                Value::Integer(rows as i64),
                geometry,
            ])?;
        }
        Ok(has_rows)
    }
}
