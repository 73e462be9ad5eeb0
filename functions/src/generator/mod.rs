//! Functions that return rows, such as `generate_series`. Each returns one column.

mod series;
mod split;

use bvdb_types::{Column, DataType, Result, Value};

use crate::Context;
use crate::registry::Registry;

pub(crate) type MakeRows = fn() -> Box<dyn RowSource>;

/// A function that returns rows, resolved for the types of its arguments.
#[derive(Clone, Debug)]
pub struct Generator {
    /// The name under which the function is registered, which is also the name of its column.
    pub name: &'static str,
    /// The type that each argument must be cast to.
    pub parameters: Vec<DataType>,
    pub returns: DataType,
    pub(crate) make: MakeRows,
}

impl Generator {
    /// The state for one call site.
    pub fn rows(&self) -> Box<dyn RowSource> {
        (self.make)()
    }
}

impl PartialEq for Generator {
    fn eq(&self, other: &Self) -> bool {
        (self.name, &self.parameters) == (other.name, &other.parameters)
    }
}

/// A [`Generator`] at one call site.
pub trait RowSource: Send {
    /// Starts over with values of the parameters' types. A NULL among them gives no rows.
    fn start(&mut self, arguments: &[Value]) -> Result<()>;

    /// Appends up to a batch of rows to `out`, which has the result's type. Appends none at the end.
    fn fill(&mut self, out: &mut Column, context: &Context) -> Result<()>;
}

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Functions that return rows");
    series::register(registry);
    split::register(registry);
}
