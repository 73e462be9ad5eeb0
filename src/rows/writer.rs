//! Results as CSV and JSON for the `bvdb` command, by the writers that `COPY` uses.

use bvdb_formats::{Field, Format, Layout, shell_csv, shell_json};
use bvdb_types::Batch;

use crate::{Result, Row, Rows};

/// Appends the rows of one result to a string, one at a time.
pub struct RowWriter(Box<dyn Layout>);

impl RowWriter {
    /// Comma-separated values, in which `null` stands for NULL.
    pub fn csv(rows: &Rows<'_>, has_header: bool, null: &str) -> Self {
        Self(shell_csv(b',', &fields(rows), has_header, null, rows.prepared.zone))
    }

    /// Tab-separated values, in which `null` stands for NULL.
    pub fn tsv(rows: &Rows<'_>, has_header: bool, null: &str) -> Self {
        Self(shell_csv(b'\t', &fields(rows), has_header, null, rows.prepared.zone))
    }

    /// An array of objects.
    pub fn json(rows: &Rows<'_>) -> Self {
        Self(shell_json(Format::Json, fields(rows), rows.prepared.zone))
    }

    /// An object on each line.
    pub fn json_lines(rows: &Rows<'_>) -> Self {
        Self(shell_json(Format::JsonLines, fields(rows), rows.prepared.zone))
    }

    /// A feature collection.
    pub fn geojson(rows: &Rows<'_>) -> Self {
        Self(shell_json(Format::GeoJson, fields(rows), rows.prepared.zone))
    }

    /// Writes what comes before the rows, which can depend on the first of them.
    pub fn start(&mut self, first: Option<Row<'_>>, out: &mut String) {
        self.0.start(first.map_or(&Batch::default(), |row| row.batch), out);
    }

    /// Writes one row.
    #[inline]
    pub fn row(&mut self, row: Row<'_>, out: &mut String) -> Result<()> {
        self.0.row(row.batch, row.row, out)
    }

    /// Writes what follows the rows. `is_whole` is false if the statement has failed.
    pub fn end(&mut self, is_whole: bool, out: &mut String) {
        self.0.end(is_whole, out);
    }
}

fn fields(rows: &Rows<'_>) -> Vec<Field> {
    rows.columns().iter().map(|column| Field { name: column.name.clone(), data_type: column.data_type }).collect()
}
