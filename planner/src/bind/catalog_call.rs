//! Calls of the functions that read the catalog.

use bvdb_types::Result;

use super::Binder;
use super::call::Call;
use super::system::{CATALOG, SCHEMA};
use crate::logical::Term;

impl Binder<'_> {
    /// `None` if the call is of any other function.
    pub(super) fn bind_catalog_call(&mut self, call: &Call<'_>) -> Result<Option<Term>> {
        if call.aggregate_clause().is_some() {
            return Ok(None);
        }
        Ok(match (call.name.as_str(), &call.arguments[..]) {
            ("current_database", []) => Some(Term::text(CATALOG)),
            ("current_schema", []) => Some(Term::text(SCHEMA)),
            _ => None,
        })
    }
}
