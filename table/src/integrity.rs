//! The integrity check of a whole database: every tree, every index against its table, and every page.

use std::hash::{DefaultHasher, Hash, Hasher};

use bvdb_index::{Cell, Rows};
use bvdb_storage::Extent;
use bvdb_types::{BATCH_ROWS, Batch, ErrorKind, Result};

use crate::catalog::Table;
use crate::reader::{Origin, Reader};
use crate::{Budget, Scan};

/// A sum over rows, so that it does not depend on their order.
#[derive(Clone, Copy, Default, PartialEq)]
struct Fingerprint(u64);

impl Fingerprint {
    fn add(&mut self, rows: &Rows) {
        for row in 0..rows.len() {
            let mut hasher = DefaultHasher::new();
            for lane in &rows.lanes {
                match lane.cell(row) {
                    Cell::Word(word) => word.hash(&mut hasher),
                    Cell::Bytes(bytes) => bytes[..].hash(&mut hasher),
                    Cell::Null => hasher.write_u8(0),
                }
            }
            self.0 = self.0.wrapping_add(hasher.finish());
        }
    }
}

impl Reader<'_> {
    /// A message for each fault.
    pub fn check_integrity(&self, budget: &Budget) -> Result<Vec<String>> {
        let schema_blobs = self.state.schema.definitions.scales.values().map(|scales| scales.bytes);
        let mut used: Vec<_> =
            schema_blobs.chain(self.state.schema_place.map(|place| place.blob)).map(|blob| blob.extent()).collect();
        let mut faults = Vec::new();
        for table in &self.catalog().tables {
            match self.check_table(table, budget, &mut used, &mut faults) {
                Err(error) if error.kind() == ErrorKind::Corrupt => {
                    faults.push(format!("table \"{}\": {}", table.name, error.message()))
                }
                other => other?,
            }
        }
        // The pages below a broken node would all be reported as lost.
        if faults.is_empty() {
            faults = match self.origin {
                Origin::Snapshot(pages) => pages.check_space(&used)?,
                Origin::Transaction(pages) => pages.check_space(&used)?,
            };
        }
        Ok(faults)
    }

    fn check_table(
        &self,
        table: &Table,
        budget: &Budget,
        used: &mut Vec<Extent>,
        faults: &mut Vec<String>,
    ) -> Result<()> {
        let (layout, faults_before) = (self.layout(table.id)?, faults.len());
        let name = |index: usize| match index {
            0 => format!("table \"{}\"", table.name),
            _ => format!("index \"{}\"", table.indexes[index].name),
        };
        for (index, tree) in layout.trees.iter().enumerate() {
            let inspection = tree.tree.inspect(&self.pages(), self.root(tree), true, &budget.interrupt)?;
            used.extend(inspection.extents);
            faults.extend(inspection.faults.iter().map(|fault| format!("{}: {fault}", name(index))));
        }
        if faults.len() > faults_before {
            return Ok(());
        }
        for (index, expected) in self.expected_fingerprints(table, budget, faults)?.into_iter().enumerate() {
            let (tree, mut found) = (&layout.trees[index], Fingerprint::default());
            tree.tree.for_each_run(&self.pages(), self.root(tree), |rows| {
                found.add(rows);
                budget.interrupt.check()
            })?;
            if found != expected {
                faults.push(format!("{} does not agree with the table's rows", name(index)));
            }
        }
        Ok(())
    }

    /// Reads every value of the table, and works out from them what each tree should hold.
    fn expected_fingerprints(
        &self,
        table: &Table,
        budget: &Budget,
        faults: &mut Vec<String>,
    ) -> Result<Vec<Fingerprint>> {
        let layout = self.layout(table.id)?;
        let mut fingerprints = vec![Fingerprint::default(); layout.trees.len()];
        let (mut scan, mut batch) = (Scan::of_all_columns(*self, table)?, Batch::new(table.stored_types()));
        let mut broken_columns = std::collections::BTreeSet::new();
        while scan.next(*self, BATCH_ROWS, &mut batch)? {
            budget.interrupt.check()?;
            for (tree, fingerprint) in layout.trees.iter().zip(&mut fingerprints) {
                let mut rows = tree.tree.empty_rows();
                layout.encode(tree, &batch, 0, &mut rows)?;
                fingerprint.add(&rows);
            }
            let columns = table.columns.iter().zip(&batch.columns);
            broken_columns.extend(
                columns
                    .filter(|(column, values)| column.not_null && values.has_nulls())
                    .map(|(column, _)| &column.name),
            );
        }
        faults.extend(
            broken_columns
                .iter()
                .map(|column| format!("table \"{}\" has a NULL in \"{column}\", which is NOT NULL", table.name)),
        );
        Ok(fingerprints)
    }
}
