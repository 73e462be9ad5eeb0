//! Running what `pg_dump` wrote.
//!
//! A dump starts by setting `standard_conforming_strings`. From then on `COPY FROM STDIN` takes PostgreSQL's text format,
//! and what only tunes a server is passed over. Whatever would change an answer stays an error.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::BufRead;

use bvdb_formats::InlineRows;
use bvdb_parser::ast::Ident;
use bvdb_parser::{
    AlterAction, ColumnChange, Inert, ObjectName, SchemaStatement, Setting, Statement, is_postgis_schema, position,
    quote_name, quote_text, without_deferral, without_dimensions,
};
use bvdb_types::{bail, error};

use super::Session;
use super::maintenance::create_extension;
use crate::Result;

/// The settings of a server, each with the values under which it behaves as bvdb does. None are listed if all do.
const SERVER_SETTINGS: [(&str, &[&str]); 16] = [
    ("check_function_bodies", &[]),
    ("client_encoding", &["UTF8", "UTF-8", "SQL_ASCII", "LATIN1", "WIN1252"]),
    ("client_min_messages", &[]),
    ("default_table_access_method", &[]),
    ("default_tablespace", &[]),
    ("default_toast_compression", &[]),
    ("default_with_oids", &["false", "off"]),
    ("escape_string_warning", &[]),
    ("idle_in_transaction_session_timeout", &["0"]),
    ("lock_timeout", &["0"]),
    ("row_security", &[]),
    ("search_path", &["public", "public,pg_catalog", "$user,public"]),
    ("standard_conforming_strings", &["on", "true"]),
    ("statement_timeout", &["0"]),
    ("transaction_timeout", &["0"]),
    ("xmloption", &[]),
];

#[derive(Default)]
pub(super) struct Restore {
    has_warned: bool,
    has_warned_of_deferral: bool,
    /// How the dump starts to set each identity's sequence, and how that is done here. A sequence keeps its name when
    /// its table is renamed, while an identity's counter is named after the table.
    sequence_calls: HashMap<String, String>,
}

impl Restore {
    pub fn note_identities(&mut self, statement: &Statement) {
        let Statement::Schema(statement) = statement else { return };
        let SchemaStatement::AlterTable { table, actions, .. } = &**statement else { return };
        for action in actions {
            if let AlterAction::AlterColumn {
                column,
                change: ColumnChange::AddIdentity { sequence: Some(sequence), .. },
            } = action
            {
                let table = quote_text(&quote_name(&table.value));
                let call = format!("SELECT setval(pg_get_serial_sequence({table}, {})", quote_text(&column.value));
                self.sequence_calls.insert(sequence.value.clone(), call);
            }
        }
    }

    fn redirected(&self, sql: &str) -> Option<String> {
        let (name, rest) = sql.strip_prefix("SELECT pg_catalog.setval('")?.rsplit_once('\'')?;
        let call = self.sequence_calls.get(name.split_once('.')?.1.trim_matches('"'))?;
        Some(format!("{call}{rest}"))
    }
}

impl Session {
    pub fn is_restoring(&self) -> bool {
        self.environment.is_restoring
    }

    /// A dump's statement as it has to be written here.
    pub(super) fn translated<'s>(&mut self, sql: &'s str) -> Cow<'s, str> {
        if !self.is_restoring() {
            return sql.into();
        }
        if sql.starts_with("CREATE")
            && let Some(widened) = without_dimensions(sql)
        {
            let start = sql.lines().next().unwrap_or_default().trim_end_matches([' ', '(']);
            self.environment
                .warn([format!("{start:.80}: a type with Z or M becomes a geometry of any kind, which keeps them")]);
            return widened.into();
        }

        // A key that is checked sooner refuses more writes, and lets in no row that PostgreSQL would refuse.
        if sql.starts_with("ALTER TABLE")
            && let Some(immediate) = without_deferral(sql)
        {
            if !std::mem::replace(&mut self.restore.has_warned_of_deferral, true) {
                self.environment
                    .warn(["DEFERRABLE keys are checked after each statement, and not at the commit".into()]);
            }
            return immediate.into();
        }
        self.restore.redirected(sql).map_or(sql.into(), Cow::Owned)
    }

    pub(super) fn pass_over(&mut self, Inert { what, needs_dump }: Inert) -> Result<()> {
        if needs_dump && !self.is_restoring() {
            bail!(Unsupported, "{what} is not supported");
        }
        if !std::mem::replace(&mut self.restore.has_warned, true) {
            let kinds = "owners, privileges, server settings and hints on storage";
            self.environment.warn([format!("{kinds} have no meaning here, and are ignored; the first is {what}")]);
        }
        Ok(())
    }

    /// Also takes the settings of a server.
    pub(super) fn set_any(&mut self, name: &Ident, value: Option<&Setting>) -> Result<()> {
        let Some((what, allowed)) = SERVER_SETTINGS.iter().find(|(own, _)| own.eq_ignore_ascii_case(&name.value))
        else {
            return self.set(name, value);
        };
        if let Some(value) = value
            && !allowed.is_empty()
            && !allowed.iter().any(|own| own.eq_ignore_ascii_case(&value.text))
        {
            return Err(error!(Unsupported, "{what} can only be {}", allowed.join(" or ")).at(value.position));
        }

        if *what == "standard_conforming_strings" {
            self.environment_mut().is_restoring = value.is_some();
        }
        self.pass_over(Inert::anywhere(what))
    }

    /// A dump names each extension that was installed, used or not. A use of one that is missing fails by itself.
    pub(super) fn create_extension(&self, name: &Ident) -> Result<()> {
        match create_extension(name) {
            Err(fault) if self.is_restoring() => {
                self.environment.warn([format!("{}, and is passed over", fault.message())]);
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Takes in the rows for a `COPY` into `table`. `false` if there is nothing to copy.
    pub fn supply_rows(&mut self, table: &ObjectName, mut stream: impl BufRead) -> Result<bool> {
        let is_empty = stream.fill_buf()?.starts_with(b"\\.");
        let rows = self.as_statement(|session| InlineRows::read(stream, session.environment.interrupt()))?;
        if self.is_restoring() && !rows.has_end_mark() {
            bail!(InvalidValue, "the dump is cut short: no line of \\. ends the rows of \"{}\"", table.value);
        }

        if self.is_restoring() && is_empty && table.schema.as_ref().is_some_and(|name| is_postgis_schema(&name.value)) {
            return Ok(false);
        }

        // PostGIS dumps only the coordinate systems that were added to it.
        if self.is_restoring() && table.value == "spatial_ref_sys" {
            if is_empty {
                return Ok(false);
            }
            let fault = error!(Unsupported, "coordinate systems cannot be added to spatial_ref_sys");
            return Err(fault.with_hint("leave them out with pg_dump -T spatial_ref_sys").at(position(table.span)));
        }
        self.environment_mut().inline_rows = Some(rows);
        Ok(true)
    }

    pub fn forget_rows(&mut self) {
        self.environment_mut().inline_rows = None;
    }
}
