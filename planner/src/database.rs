//! All that the planner may ask of the database.

use bvdb_table::{Catalog, Estimate, Reader, Table};
use bvdb_types::Result;

use crate::plan::TableScan;

pub trait Database {
    fn catalog(&self) -> &Catalog;
    fn row_count(&self, table: &Table) -> u64;
    fn distinct_values(&self, table: &Table, column: usize) -> Result<u64>;
    /// Whether the index yields the column without a visit to the row.
    fn covers(&self, table: &Table, index: usize, column: usize) -> bool;
    /// The size of a scan whose bounds are all literals.
    fn estimate(&self, scan: &TableScan) -> Result<Estimate>;
}

impl Database for Reader<'_> {
    fn catalog(&self) -> &Catalog {
        Reader::catalog(self)
    }

    fn row_count(&self, table: &Table) -> u64 {
        Reader::row_count(self, table.id)
    }

    fn distinct_values(&self, table: &Table, column: usize) -> Result<u64> {
        self.estimate_distinct(table, column)
    }

    fn covers(&self, table: &Table, index: usize, column: usize) -> bool {
        Reader::covers(self, table, index, column)
    }

    fn estimate(&self, _scan: &TableScan) -> Result<Estimate> {
        unimplemented!()
    }
}
