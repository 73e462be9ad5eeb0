//! Calls of the functions that the program has defined.
//!
//! Such a function hides a built-in one of its name, so a program keeps its meaning when SQL gains that name.

use bvdb_parser::ast;
use bvdb_table::same_name;
use bvdb_types::{Result, bail};

use super::Binder;
use super::call::{Call, is_built_in};
use super::coerce::arguments;
use crate::logical::Term;

impl Binder<'_> {
    /// `pg_catalog.name` is always built in.
    pub(super) fn is_custom(&self, schema: Option<&ast::Ident>, name: &str) -> bool {
        let is_of_catalog = schema.is_some_and(|schema| same_name(&schema.value, "pg_catalog"));
        if is_of_catalog || !self.settings.custom_functions.contains(name) {
            return false;
        }
        // A table's definition must mean the same to every connection.
        !(self.binds_definition() && is_built_in(name))
    }

    pub(super) fn bind_custom_call(&mut self, call: &Call<'_>, window: Option<&ast::WindowType>) -> Result<Term> {
        let name = &call.name;
        if self.binds_definition() {
            bail!(InvalidStatement, "a table's definition cannot call {name}, which only this connection has");
        }
        if call.whole_row.is_some() {
            bail!(Unsupported, "{name} cannot take a whole row");
        }
        if let Some(window) = window {
            return self.bind_window_call(call, window);
        }

        call.refuse_null_treatment()?;
        if self.settings.custom_functions.is_aggregate(name) {
            return self.bind_aggregate(call);
        }

        call.refuse_aggregate_clause()?;
        let terms = self.bind_exprs(call.arguments.iter().copied())?;
        let function = self.settings.custom_functions.resolve_scalar(name, &arguments(&terms))?;
        let terms = self.coerce_arguments(terms, function.parameters.iter().copied())?;
        Ok(Term::call(function, terms))
    }

    fn binds_definition(&self) -> bool {
        self.is_row_rule || self.is_table_definition
    }
}
