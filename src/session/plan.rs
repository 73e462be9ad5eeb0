//! A statement's plan, and knowing when it is out of date.

use std::sync::Arc;

use bvdb_executor::{Cursor, Program, Report, Write, WrittenStores};
use bvdb_parser::Parsed;
use bvdb_planner::{Declared, ParameterType, Requirements};
use bvdb_table::{Reader, SchemaVersions};

use super::{Parameters, Session};
use crate::{Column, ErrorKind, Result};

/// Enough for every mix of integers and doubles among the four sides of a window.
const MAX_ALTERNATIVES: usize = 15;

pub(super) struct Plan {
    pub work: Work,
    pub columns: Vec<Column>,
    requirements: Requirements,
    /// What the statement asks of its parameters when none is declared.
    open_parameters: Arc<[ParameterType]>,
    /// Its plans for parameters of other types, the last used first.
    alternatives: Vec<Plan>,
    schema_versions: SchemaVersions,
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
    /// Plans a statement before the values of its parameters are known.
    pub fn new(parsed: &Arc<Parsed>, reader: Reader<'_>, session: &Session) -> Result<Self> {
        match Self::with(parsed, &[], reader, session) {
            // The mismatch may come from a type that was only guessed, as in `coalesce(?, ?) + 1`.
            Err(error) if error.kind() == ErrorKind::TypeMismatch && !parsed.parameters.is_empty() => {
                let unknown = vec![Declared::Unknown; parsed.parameters.len()];
                Self::with(parsed, &unknown, reader, session).map_err(|_| error)
            }
            outcome => outcome,
        }
    }

    /// A plan for the present values alone.
    pub fn for_values(
        parsed: &Arc<Parsed>,
        parameters: &Parameters,
        reader: Reader<'_>,
        session: &Session,
    ) -> Result<Self> {
        let declared: Vec<_> = parameters.values.iter().map(Declared::Exactly).collect();
        Self::with(parsed, &declared, reader, session)
    }

    fn with(parsed: &Arc<Parsed>, declared: &[Declared<'_>], reader: Reader<'_>, session: &Session) -> Result<Self> {
        let prepared = bvdb_executor::prepare(parsed, declared, reader, &session.environment)?;
        Ok(Self {
            work: match prepared.program {
                Program::Query(cursor) => Work::Query(Some(cursor.into())),
                Program::Report(report) => Work::Report(report.into()),
                Program::Write(write) => Work::Write(write.into()),
            },
            columns: prepared.columns.into_iter().map(|(name, data_type)| Column::new(name, data_type)).collect(),
            open_parameters: prepared.requirements.parameters.as_slice().into(),
            requirements: prepared.requirements,
            alternatives: Vec::new(),
            schema_versions: reader.schema_versions(),
            settings_version: session.settings_version,
            was_used: false,
            pages_in_use: reader.total_pages_in_use(),
        })
    }

    /// Whether [`Self::make_ready`] is sure to have nothing to do. It reads no page.
    #[inline]
    pub fn is_ready(&self, parameters: &Parameters, reader: Reader<'_>, session: &Session) -> bool {
        reader.has_schema_versions(&self.schema_versions)
            && self.settings_version == session.settings_version
            && self.pages_in_use == reader.total_pages_in_use()
            && self.is_reusable()
            && parameters.suit(&self.requirements.parameters)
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
        self.refresh(parsed, reader, session)?;
        if !parameters.suit(&self.requirements.parameters) {
            self.fit_parameters(parsed, parameters, reader, session)?;
        }
        self.was_used = true;
        Ok(())
    }

    /// Plans again if the plan does not suit the database.
    #[inline]
    pub fn refresh(&mut self, parsed: &Arc<Parsed>, reader: Reader<'_>, session: &Session) -> Result<()> {
        if !self.is_current(reader, session) {
            *self = Self::new(parsed, reader, session)?;
        }
        Ok(())
    }

    /// `None` unless it is a write.
    #[inline]
    pub fn written_stores(&self) -> Option<WrittenStores> {
        match &self.work {
            Work::Write(write) => Some(write.written_stores()),
            Work::Query(_) | Work::Report(_) => None,
        }
    }

    /// A plan that has looked at a file is good for one execution.
    pub fn is_reusable(&self) -> bool {
        self.requirements.is_cacheable
    }

    #[inline]
    fn is_current(&mut self, reader: Reader<'_>, session: &Session) -> bool {
        if !reader.has_schema_versions(&self.schema_versions) || self.settings_version != session.settings_version {
            return false;
        }
        if !self.is_reusable() {
            return !self.was_used;
        }
        let pages_before = std::mem::replace(&mut self.pages_in_use, reader.total_pages_in_use());
        pages_before == self.pages_in_use || !self.requirements.is_stale(&reader)
    }

    fn fit_parameters(
        &mut self,
        parsed: &Arc<Parsed>,
        parameters: &mut Parameters,
        reader: Reader<'_>,
        session: &Session,
    ) -> Result<()> {
        if !parameters.fit(&self.requirements.parameters) {
            let kept = self.alternatives.iter().position(|plan| parameters.fit(&plan.requirements.parameters));
            let fitting = match kept {
                Some(position) => self.alternatives.remove(position),
                None => self.plan_for(parsed, parameters, reader, session)?,
            };

            let mut alternatives = std::mem::take(&mut self.alternatives);
            alternatives.insert(0, std::mem::replace(self, fitting));
            alternatives.truncate(MAX_ALTERNATIVES);
            self.alternatives = alternatives;
        }
        parameters.convert(&self.requirements.parameters, session.environment.functions())
    }

    /// A new plan that admits the present values, and as many others as it can.
    fn plan_for(
        &self,
        parsed: &Arc<Parsed>,
        parameters: &Parameters,
        reader: Reader<'_>,
        session: &Session,
    ) -> Result<Self> {
        let declared = parameters.declare_influential(&self.open_parameters);
        let plan = match Self::with(parsed, &declared, reader, session) {
            Ok(plan) if parameters.fit(&plan.requirements.parameters) => plan,
            // Declaring some parameters has changed the places of the others.
            _ if declared.contains(&Declared::Open) => Self::with(parsed, &parameters.declare_all(), reader, session)?,
            outcome => outcome?,
        };
        Ok(Self { open_parameters: Arc::clone(&self.open_parameters), ..plan })
    }
}
