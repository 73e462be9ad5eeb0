//! Rows from an iterator, for functions that may give more than fit in memory.

use bvdb_types::{BATCH_ROWS, Column, Result, Value};

use super::RowSource;
use crate::Context;

pub(crate) type Rows<const WIDTH: usize> = Box<dyn Iterator<Item = Result<[Value; WIDTH]>> + Send>;

/// Takes the arguments, none of which is NULL.
type Begin<const WIDTH: usize> = fn(&[Value], &Context) -> Result<Rows<WIDTH>>;

pub(crate) fn lazily<const WIDTH: usize>(begin: Begin<WIDTH>) -> Box<dyn RowSource> {
    Box::new(Lazy { begin, arguments: None, rows: Box::new(std::iter::empty()) })
}

struct Lazy<const WIDTH: usize> {
    begin: Begin<WIDTH>,
    /// `None` once the rows have begun.
    arguments: Option<Vec<Value>>,
    rows: Rows<WIDTH>,
}

impl<const WIDTH: usize> RowSource for Lazy<WIDTH> {
    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        self.arguments = (!arguments.iter().any(Value::is_null)).then(|| arguments.to_vec());
        self.rows = Box::new(std::iter::empty());
        Ok(())
    }

    fn fill(&mut self, out: &mut [Column], context: &Context) -> Result<()> {
        if let Some(arguments) = self.arguments.take() {
            self.rows = (self.begin)(&arguments, context)?;
        }
        for row in self.rows.by_ref().take(BATCH_ROWS) {
            out.iter_mut().zip(&row?).try_for_each(|(column, value)| column.push(value))?;
        }
        Ok(())
    }
}
