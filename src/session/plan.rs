//! A statement's plan, and knowing when it is out of date.

use std::sync::Arc;

use bvdb_executor::{Cursor, Program, Report, Write};
use bvdb_parser::Parsed;
use bvdb_table::{Reader, TableId};
use bvdb_types::DataType;

use super::{Parameters, Session};
use crate::{Column, Result};

/// A plan is made again when a table has grown or shrunk by this factor, since another may now be far better.
const SIZE_FACTOR: u64 = 4;
/// Below about this many rows, all plans are as good.
const FEW_ROWS: u64 = 16;

pub(super) struct Plan {
    pub work: Work,
    pub columns: Vec<Column>,
    parameter_types: Vec<DataType>,
    /// The parameters' types when none is declared.
    inferred_types: Vec<DataType>,
    /// Empty if none is declared.
    declared_types: Vec<Option<DataType>>,
    schema_version: u64,
    settings_version: u64,
    /// A plan that has looked at a file is good for one execution.
    pub is_reusable: bool,
    was_used: bool,
    sizes: TableSizes,
}

pub(super) enum Work {
    /// The session holds the cursor while it reads a transaction's writes.
    Query(Option<Box<Cursor>>),
    Report(Box<Report>),
    Write(Box<Write>),
}

impl Plan {
    pub fn new(
        parsed: &Arc<Parsed>,
        declared: Vec<Option<DataType>>,
        reader: Reader<'_>,
        session: &Session,
    ) -> Result<Self> {
        let prepared = bvdb_executor::prepare(parsed, &declared, reader, &session.environment)?;
        Ok(Self {
            work: match prepared.program {
                Program::Query(cursor) => Work::Query(Some(cursor.into())),
                Program::Report(report) => Work::Report(report.into()),
                Program::Write(write) => Work::Write(write.into()),
            },
            columns: prepared.columns.into_iter().map(|(name, data_type)| Column::new(name, data_type)).collect(),
            inferred_types: prepared.requirements.parameter_types.clone(),
            parameter_types: prepared.requirements.parameter_types,
            declared_types: declared,
            schema_version: reader.schema_version(),
            settings_version: session.settings_version,
            is_reusable: prepared.requirements.is_cacheable,
            was_used: false,
            sizes: TableSizes::of(reader),
        })
    }

    /// Makes the plan suit the database and the parameters, and the parameters suit the plan.
    #[inline]
    pub fn make_ready(
        &mut self,
        parsed: &Arc<Parsed>,
        parameters: &mut Parameters,
        reader: Reader<'_>,
        session: &Session,
    ) -> Result<()> {
        if !self.is_current(reader, session) || self.is_reusable && self.sizes.have_changed(reader) {
            *self = Self::new(parsed, Vec::new(), reader, session)?;
        }
        if !self.declared_types.is_empty() || !parameters.suit(&self.parameter_types) {
            self.fit_parameters(parsed, parameters, reader, session)?;
        }
        self.was_used = true;
        Ok(())
    }

    #[inline]
    fn is_current(&self, reader: Reader<'_>, session: &Session) -> bool {
        self.schema_version == reader.schema_version()
            && self.settings_version == session.settings_version
            && (self.is_reusable || !self.was_used)
    }

    fn fit_parameters(
        &mut self,
        parsed: &Arc<Parsed>,
        parameters: &mut Parameters,
        reader: Reader<'_>,
        session: &Session,
    ) -> Result<()> {
        if let Some(declared) = parameters.redeclare(&self.inferred_types, &self.declared_types) {
            let plan = Self::new(parsed, declared, reader, session)?;
            *self = Self { inferred_types: std::mem::take(&mut self.inferred_types), ..plan };
        }
        parameters.convert(&self.parameter_types, session.environment.functions())
    }
}

/// The rows of each table when a plan was made.
struct TableSizes {
    rows: Vec<(TableId, u64)>,
    /// The pages in use when all the tables were last looked at.
    pages: u64,
    next_table: usize,
}

impl TableSizes {
    fn of(reader: Reader<'_>) -> Self {
        let rows = reader.catalog().tables.iter().map(|table| (table.id, reader.row_count(table.id))).collect();
        Self { rows, pages: reader.pages_in_use(), next_table: 0 }
    }

    /// So that the cost does not grow with their number, tables are looked at in turn, one a call, unless the size of the
    /// whole database has moved.
    #[inline]
    fn have_changed(&mut self, reader: Reader<'_>) -> bool {
        let has_changed = |&(table, planned_rows): &(TableId, u64)| {
            let [then, now] = [planned_rows, reader.row_count(table)].map(|rows| rows.saturating_add(FEW_ROWS));
            then.max(now) / SIZE_FACTOR >= then.min(now)
        };
        let pages = reader.pages_in_use();
        if pages.abs_diff(self.pages) > self.pages / 16 {
            self.pages = pages;
            return self.rows.iter().any(has_changed);
        }
        self.next_table = if self.next_table + 1 < self.rows.len() { self.next_table + 1 } else { 0 };
        self.rows.get(self.next_table).is_some_and(has_changed)
    }
}
