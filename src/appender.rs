//! Bulk loading from Rust.

use std::fmt;

use bvdb_executor::Spool;
use bvdb_functions::CastKind;
use bvdb_types::{BATCH_ROWS, Batch, DataType, Value as Datum};

use crate::session::{Parameters, convert_value, is_untyped_array, suits};
use crate::{Connection, Params, Result};

/// Gathers rows for one table, and inserts them all as one statement. This is the fastest way in, since the table's
/// trees can be built in one pass.
///
/// Nothing is inserted, and nothing locked, until [`finish`](Self::finish). Rows past the memory limit wait in a
/// temporary file. Dropping the appender discards them.
///
/// ```
/// # let connection = bvdb::Connection::open_in_memory()?;
/// connection.execute("CREATE TABLE points (id INTEGER, geom POINT) CLUSTER BY (geom)", ())?;
/// let mut appender = connection.appender("points")?;
/// for id in 0..1000 {
///     appender.append_row((id, bvdb::Geometry::point(f64::from(id), 0.0)?))?;
/// }
/// assert_eq!(appender.finish()?, 1000);
/// # Ok::<(), bvdb::Error>(())
/// ```
#[must_use = "no row is inserted until `finish` is called"]
pub struct Appender<'c> {
    connection: &'c Connection,
    table: String,
    columns: Vec<String>,
    types: Vec<DataType>,
    row: Parameters,
    batch: Batch,
    spool: Spool,
}

impl<'c> Appender<'c> {
    pub(crate) fn new(connection: &'c Connection, table: &str, columns: &[&str]) -> Result<Self> {
        let types = connection.session().types_to_append(table, columns)?;
        Ok(Self {
            connection,
            table: table.to_owned(),
            columns: columns.iter().map(|name| (*name).to_owned()).collect(),
            row: Parameters::new(vec![None; types.len()]),
            batch: Batch::new(types.iter().copied()),
            spool: Spool::new(types.iter().copied()),
            types,
        })
    }

    /// Adds a row: a value per column, each converted as `INSERT` would. A row that fails is left out, and the others
    /// stay. Constraints are checked by [`finish`](Self::finish).
    #[inline]
    pub fn append_row(&mut self, values: impl Params) -> Result<()> {
        if self.batch.rows >= BATCH_ROWS {
            self.set_batch_aside()?;
        }
        values.bind(&mut self.row)?;
        for (position, (value, data_type)) in self.row.values.iter_mut().zip(&self.types).enumerate() {
            if !suits(value, *data_type) {
                let converted = convert(value, *data_type, self.connection);
                *value = converted.map_err(|error| error.within(format_args!("value {}", position + 1)))?;
            }
        }
        self.batch.push_values(&self.row.values)
    }

    fn set_batch_aside(&mut self) -> Result<()> {
        // A forked child shares the spool's file with its parent.
        self.connection.session().check_process()?;
        if self.batch.rows > 0 {
            self.spool.push(&self.batch, self.connection.session().environment().settings())?;
            self.batch.clear();
        }
        Ok(())
    }

    /// Inserts the rows, all or none, and says how many. Outside a transaction, this commits.
    pub fn finish(mut self) -> Result<u64> {
        self.set_batch_aside()?;
        let columns: Vec<&str> = self.columns.iter().map(String::as_str).collect();
        let mut next_batch = 0;
        self.connection.session().append(&self.table, &columns, &self.types, &mut |batch| {
            next_batch += 1;
            let has_rows = self.spool.read(next_batch - 1, batch)?;
            if !has_rows {
                // Building the trees can use the memory.
                self.spool.clear();
            }
            Ok(has_rows)
        })
    }
}

fn convert(value: &Datum, to: DataType, connection: &Connection) -> Result<Datum> {
    let kind = match (value, to) {
        (Datum::Integer(number), DataType::Double) => return Ok(Datum::Double(*number as f64)),
        (Datum::Text(_), _) => CastKind::Explicit,
        _ if is_untyped_array(value, to) => CastKind::Explicit,
        _ => CastKind::Assignment,
    };
    convert_value(value, to, kind, connection.session().environment().functions())
}

impl fmt::Debug for Appender<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Appender").field("table", &self.table).finish_non_exhaustive()
    }
}
