//! The options of `COPY` and of the `read_` functions.

use bvdb_types::{Result, Value};

use crate::Format;

/// What the user has settled. Whatever is left unset is detected.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    /// Without one, the file's name or contents decide.
    pub format: Option<Format>,
}

impl Options {
    /// Sets an option by its SQL name. A bare word is given as text, and a name with no value as `true`.
    pub fn set(&mut self, _name: &str, _value: &Value) -> Result<()> {
        unimplemented!()
    }
}
