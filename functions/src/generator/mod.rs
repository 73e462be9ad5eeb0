//! Functions that return rows, such as `generate_series`.

mod combine;
mod lazy;
mod series;
mod split;

use std::fmt;
use std::sync::Arc;

use bvdb_types::{BATCH_ROWS, Column, DataType, Result, Value};
pub(crate) use lazy::{Rows, lazily};
pub(crate) use split::{split_at_delimiter, split_at_matches};

use crate::Context;
use crate::registry::Registry;

pub(crate) type MakeRows = fn() -> Box<dyn RowSource>;

/// A function that returns rows, resolved for the types of its arguments.
#[derive(Clone)]
pub struct Generator {
    /// The name under which the function is registered.
    pub name: &'static str,
    /// The type that each argument must be cast to.
    pub parameters: Vec<DataType>,
    /// The name and the type of each column. One without a name of its own has the function's.
    pub columns: Vec<(&'static str, DataType)>,
    pub(crate) make: Arc<dyn Fn() -> Box<dyn RowSource> + Send + Sync>,
}

impl Generator {
    /// The state for one call site.
    pub fn rows(&self) -> Box<dyn RowSource> {
        (self.make)()
    }
}

impl PartialEq for Generator {
    fn eq(&self, other: &Self) -> bool {
        (self.name, &self.parameters, &self.columns) == (other.name, &other.parameters, &other.columns)
    }
}

impl fmt::Debug for Generator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.name, &self.parameters, &self.columns).fmt(f)
    }
}

/// A [`Generator`] at one call site.
pub trait RowSource: Send {
    /// Says that nothing reads a column, which may then be filled with NULLs.
    fn skip_column(&mut self, _position: usize) {}

    /// Starts over with values of the parameters' types. A NULL among them gives no rows.
    fn start(&mut self, arguments: &[Value]) -> Result<()>;

    /// Appends a batch of rows to the empty columns `out`, or fewer if no more are left.
    fn fill(&mut self, out: &mut [Column], context: &Context) -> Result<()>;
}

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Functions that return rows");
    series::register(registry);
    split::register(registry);
}

/// The source of the rows that `split` appends for the arguments, none of which is NULL.
pub(crate) fn all_at_once(
    split: impl FnMut(&[Value], &mut [Column]) -> Result<()> + Send + 'static,
) -> Box<dyn RowSource> {
    Box::new(AllAtOnce { split: Box::new(split), arguments: None, rows: Vec::new(), given_rows: 0 })
}

type Split = Box<dyn FnMut(&[Value], &mut [Column]) -> Result<()> + Send>;

struct AllAtOnce {
    split: Split,
    /// `None` once they have been split.
    arguments: Option<Vec<Value>>,
    rows: Vec<Column>,
    given_rows: usize,
}

impl RowSource for AllAtOnce {
    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        self.arguments = (!arguments.iter().any(Value::is_null)).then(|| arguments.to_vec());
        self.rows.iter_mut().for_each(Column::clear);
        self.given_rows = 0;
        Ok(())
    }

    fn fill(&mut self, out: &mut [Column], _: &Context) -> Result<()> {
        if self.rows.is_empty() {
            self.rows.extend(out.iter().map(|column| Column::new(column.data_type)));
        }
        if let Some(arguments) = self.arguments.take() {
            (self.split)(&arguments, &mut self.rows)?;
        }

        let end = self.rows[0].len().min(self.given_rows + BATCH_ROWS);
        for (column, all) in out.iter_mut().zip(&self.rows) {
            column.extend_range(all, self.given_rows..end);
        }
        self.given_rows = end;
        Ok(())
    }
}

/// The text of an argument, which is empty if the argument was left out.
pub(crate) fn text_at(arguments: &[Value], position: usize) -> &str {
    match arguments.get(position) {
        Some(Value::Text(text)) => text,
        Some(Value::Jsonb(json)) => json.as_str(),
        _ => "",
    }
}
