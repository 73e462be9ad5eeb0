//! Binding: from the syntax tree to the logical plan.
//!
//! The binder gives names their meaning and expressions their types, and inserts every conversion. It keeps a stack of
//! [`Level`]s, one per enclosing query, in which a name is looked for from the inside out. Whatever the tree holds that
//! bvdb does not implement is refused here, by name.

mod arguments;
mod array;
mod call;
mod catalog_call;
mod coerce;
mod compare;
mod custom;
mod expr;
mod field;
mod from;
mod generator;
mod group;
mod group_by;
mod literal;
mod mentions;
mod overload;
mod parameter;
mod period;
mod query;
mod ranges;
mod recursion;
mod regions;
mod relation;
mod row;
mod sample;
mod scope;
mod select;
mod source;
mod stack;
mod subquery;
mod summarize;
mod syntax;
mod system;
mod table;
pub(crate) mod target;
mod volatile;
mod wildcard;
mod window;
mod with;

use bvdb_functions::Context;
use bvdb_parser::Span;
use bvdb_types::Result;
pub use catalog_call::{NamedSequence, SequenceUse, find_sequence};
pub use mentions::{AliasPlace, LiteralMention, Mentions, PartMention, Referent, RelationMention};
pub use parameter::{Admits, Declared, ParameterType, Parameters};
pub use query::BoundQuery;
pub use relation::is_system_schema;
pub use scope::{Clause, Scope};

use self::scope::Level;
use crate::limits::Copies;
use crate::logical::{ColumnId, Columns, NamedQuery, Term};
use crate::{Lookup, Settings};

pub struct Binder<'a> {
    pub lookup: Lookup<'a>,
    pub sequence_use: SequenceUse,
    /// The `FOR SYSTEM_TIME` of a view that is being bound.
    view_time: Option<table::ViewTime>,
    settings: &'a Settings,
    pub functions: Context,
    pub columns: Columns,
    pub parameters: Parameters,
    pub named: Vec<NamedQuery>,
    /// Gathered only for a definition that is being described.
    pub mentions: Option<Mentions>,
    /// Where each quoted literal of that definition stands.
    literal_places: Vec<Span>,
    /// Set when something is bound that format 1 may have stored other values for: a time without a zone, or syntax
    /// whose meaning has been corrected since.
    may_differ_from_format_1: bool,
    /// What is bound is a generated column, an index's expression or a check, which the session has no say in.
    pub is_row_rule: bool,
    /// What is bound is one of those or a default, which every connection must be able to compute.
    is_table_definition: bool,
    pub reads_files: bool,
    levels: Vec<Level>,
    /// The `WITH` queries in sight, the innermost last.
    declarations: Vec<with::Declaration>,
    copies: Copies,
    /// How many recursive queries have been bound, which numbers the next.
    recursions: usize,
    /// How many subqueries in expressions enclose the place being bound.
    subquery_depth: usize,
    /// The depth of the text of each view that is being bound.
    view_depths: Vec<usize>,
    /// How deep those views may be together on the present stack.
    affordable_depth: usize,
}

impl<'a> Binder<'a> {
    pub fn new(lookup: Lookup<'a>, settings: &'a Settings) -> Self {
        Self {
            lookup,
            sequence_use: SequenceUse::None,
            view_time: None,
            settings,
            functions: Context::new(settings.time_zone, settings.budget.interrupt.clone()),
            columns: Columns::default(),
            parameters: Parameters::default(),
            named: Vec::new(),
            mentions: None,
            literal_places: Vec::new(),
            may_differ_from_format_1: false,
            is_row_rule: false,
            is_table_definition: false,
            reads_files: false,
            levels: Vec::new(),
            declarations: Vec::new(),
            copies: Copies::default(),
            recursions: 0,
            subquery_depth: 0,
            view_depths: Vec::new(),
            affordable_depth: 16,
        }
    }

    /// A binder that knows what this one does, and whose work leaves no trace here.
    pub fn for_trial(&self) -> Self {
        Self {
            columns: self.columns.clone(),
            parameters: self.parameters.clone(),
            named: self.named.clone(),
            mentions: Some(Mentions::default()),
            declarations: self.declarations.clone(),
            ..Self::new(self.lookup.clone(), self.settings)
        }
    }

    /// Runs `bind` with the names of `scope` in sight, and gives the scope back.
    pub fn in_scope<T>(
        &mut self,
        scope: &mut Scope,
        clause: Clause,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let first_column = scope.first_column().unwrap_or(self.columns.next_id());
        let (outcome, level) = self.in_level(Level::new(std::mem::take(scope), first_column, clause), bind);
        *scope = level.scope;
        outcome
    }

    fn in_level<T>(&mut self, level: Level, bind: impl FnOnce(&mut Self) -> T) -> (T, Level) {
        self.levels.push(level);
        let outcome = bind(self);
        (outcome, self.levels.pop().expect("levels are pushed and popped in pairs"))
    }

    fn level(&mut self) -> &mut Level {
        self.levels.last_mut().expect("expressions are bound within a level")
    }

    fn in_clause<T>(&mut self, clause: Clause, bind: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.level().clause, clause);
        let outcome = bind(self);
        self.level().clause = before;
        outcome
    }

    /// Whether `column` belongs to a query around the one whose columns start at `first`. An aggregate of
    /// an enclosing query does, though its column was made while the inner one was being bound.
    fn is_outer(levels: &[Level], first: ColumnId, column: ColumnId) -> bool {
        column < first || levels.iter().any(|level| level.computes_in_grouping(column))
    }

    /// A copy of a term that a shorthand needs twice.
    fn copy(&mut self, term: &Term) -> Result<Term> {
        self.copies.add(term.size() - 1)?;
        Ok(term.clone())
    }
}
