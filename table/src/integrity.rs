//! The integrity check of a whole database: every tree, every index against its table, and every page.
//!
//! An index is compared with its table without a sort or a lookup for each row. The table's rows are encoded as the
//! index would hold them, and a [`Fingerprint`] of those must equal that of the rows which the index does hold.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use bvdb_index::{Cell, Rows};
use bvdb_storage::Extent;
use bvdb_types::{BATCH_ROWS, Batch, ErrorKind, Result};

use crate::catalog::Table;
use crate::reader::{Origin, Reader};
use crate::{Budget, IndexNumber, Scan};

/// A sum of the rows' hashes, so that it does not depend on their order.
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
        // The pages in use: those of the schema, and then those of each tree as it is walked.
        let all_scales = self.state.schema.definitions.scales.values();
        let mut used: Vec<_> = all_scales.map(|scales| scales.bytes.extent()).collect();
        if let Some(place) = self.state.schema_place {
            used.push(place.blob.extent());
        }

        let mut faults = Vec::new();
        for table in &self.catalog().tables {
            match self.check_table(table, budget, &mut used, &mut faults) {
                // Damage in one table must not hide the state of the others.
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

    /// Adds the pages of the table's trees to `used`, and what is wrong with them to `faults`.
    fn check_table(
        &self,
        table: &Table,
        budget: &Budget,
        used: &mut Vec<Extent>,
        faults: &mut Vec<String>,
    ) -> Result<()> {
        let layout = self.layout(table.id)?;
        let name = |index: IndexNumber| match index {
            IndexNumber::ROWS => format!("table \"{}\"", table.name),
            _ => format!("index \"{}\"", table.indexes[index].name),
        };

        // The structure comes first, since the rows of a broken tree cannot be read.
        let faults_before = faults.len();
        for (index, tree) in IndexNumber::enumerate(&layout.trees) {
            let inspection = tree.tree.inspect(&self.pages(), self.root(tree), true, &budget.interrupt)?;
            used.extend(inspection.extents);
            faults.extend(inspection.faults.iter().map(|fault| format!("{}: {fault}", name(index))));
        }
        if faults.len() > faults_before {
            return Ok(());
        }

        for (index, expected) in IndexNumber::enumerate(self.expected_fingerprints(table, budget, faults)?) {
            let tree = &layout.trees[index];
            let mut found = Fingerprint::default();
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
        let mut scan = Scan::new(*self, table, IndexNumber::ROWS, &table.stored_columns())?;
        let mut batch = Batch::new(table.stored_types());
        let mut broken_columns = BTreeSet::new();

        while scan.next(*self, BATCH_ROWS, &mut batch)? {
            budget.interrupt.check()?;
            for (tree, fingerprint) in layout.trees.iter().zip(&mut fingerprints) {
                let mut rows = tree.tree.empty_rows();
                layout.encode(tree, &batch, 0, &mut rows)?;
                tree.tree.derive(&mut rows);
                fingerprint.add(&rows);
            }
            for (column, values) in table.columns.iter().zip(&batch.columns) {
                if column.not_null && values.has_nulls() {
                    broken_columns.insert(&column.name);
                }
            }
        }

        for column in broken_columns {
            faults.push(format!("table \"{}\" has a NULL in \"{column}\", which is NOT NULL", table.name));
        }
        Ok(fingerprints)
    }
}
