//! A statement's plan, and knowing when it is out of date.

use std::sync::Arc;

use bvdb_executor::{Cursor, Program, Report, Write};
use bvdb_parser::Parsed;
use bvdb_planner::Requirements;
use bvdb_table::Reader;
use bvdb_types::DataType;

use super::{Parameters, Session};
use crate::{Column, Result};

pub(super) struct Plan {
    pub work: Work,
    pub columns: Vec<Column>,
    requirements: Requirements,
    /// The parameters' types when none is declared.
    inferred_types: Vec<DataType>,
    /// Empty if none is declared.
    declared_types: Vec<Option<DataType>>,
    schema_version: u64,
    settings_version: u64,
    was_used: bool,
    /// The size of the database when the sizes of the plan's tables were last looked at.
    pages_in_use: u64,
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
            requirements: prepared.requirements,
            declared_types: declared,
            schema_version: reader.schema_version(),
            settings_version: session.settings_version,
            was_used: false,
            pages_in_use: reader.pages_in_use(),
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
        if !self.is_current(reader, session) {
            *self = Self::new(parsed, Vec::new(), reader, session)?;
        }
        if !self.declared_types.is_empty() || !parameters.suit(&self.requirements.parameter_types) {
            self.fit_parameters(parsed, parameters, reader, session)?;
        }
        self.was_used = true;
        Ok(())
    }

    /// A plan that has looked at a file is good for one execution.
    pub fn is_reusable(&self) -> bool {
        self.requirements.is_cacheable
    }

    #[inline]
    fn is_current(&mut self, reader: Reader<'_>, session: &Session) -> bool {
        if self.schema_version != reader.schema_version() || self.settings_version != session.settings_version {
            return false;
        }
        if !self.is_reusable() {
            return !self.was_used;
        }
        let pages_before = std::mem::replace(&mut self.pages_in_use, reader.pages_in_use());
        pages_before == self.pages_in_use || !self.requirements.is_stale(&reader)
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
        parameters.convert(&self.requirements.parameter_types, session.environment.functions())
    }
}
