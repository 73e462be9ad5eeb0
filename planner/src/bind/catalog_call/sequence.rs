//! Calls of `nextval` and its relatives, and the sequences that they name.

use bvdb_functions::Volatility;
use bvdb_parser::{ObjectName, Span, ast, quote_name};
use bvdb_table::{Catalog, Identity, Sequence, StoreId, same_name};
use bvdb_types::{DataType, Result, bail, error};

use super::{as_string, without_regclass};
use crate::bind::from::FromItem;
use crate::bind::syntax::start_of;
use crate::bind::{Binder, Scope};
use crate::logical::{Rel, Term};
use crate::lookup::{name_in_text, read_only};
use crate::plan::{Expr, ExprKind};

/// What a statement may do with sequences.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum SequenceUse {
    #[default]
    None,
    Reads,
    Changes,
}

impl SequenceUse {
    pub fn of_function(name: &str) -> Self {
        match name {
            "nextval" | "setval" => Self::Changes,
            "currval" | "lastval" | "pg_sequence_last_value" | "bvdb_sequence_value" => Self::Reads,
            _ => Self::None,
        }
    }

    pub fn of<S, C: Copy>(expr: &Expr<S, C>) -> Self {
        let mut most = Self::None;
        expr.walk(&mut |part| most = most.max(Self::of_top(part)));
        most
    }

    /// Whether the expression asks what a sequence has given.
    pub fn is_read_by(expr: &Expr) -> bool {
        expr.any(&mut |part| Self::of_top(part) == Self::Reads)
    }

    pub fn count_calls(expr: &Expr) -> usize {
        let mut count = 0;
        expr.walk(&mut |part| count += usize::from(Self::of_top(part) != Self::None));
        count
    }

    fn of_top<S, C>(expr: &Expr<S, C>) -> Self {
        match &expr.kind {
            ExprKind::Call(function) if function.volatility == Volatility::Volatile => Self::of_function(function.name),
            _ => Self::None,
        }
    }
}

impl Binder<'_> {
    pub(super) fn bind_sequence_call(&mut self, function: &str, arguments: &[&ast::Expr]) -> Result<Term> {
        if let Some(catalog) =
            self.lookup.catalog(self.lookup.default_store()).filter(|it| it.home.store != StoreId::MAIN)
        {
            return Err(read_only(&catalog.home.schema).within(function));
        }
        self.sequence_use = self.sequence_use.max(SequenceUse::of_function(function));

        let mut terms = Vec::new();
        for (position, argument) in arguments.iter().enumerate() {
            let argument = if position == 0 { without_regclass(argument) } else { argument };
            terms.push(match as_string(argument) {
                Some((text, place)) if position == 0 => {
                    self.check_sequence_name(text, place).map_err(|error| error.at(start_of(argument)))?;
                    Term::text(text)
                }
                _ => self.bind_expr(argument)?,
            });
        }
        self.call(function, terms)
    }

    /// A name that is written out is checked now. Any other is looked up when the call is made.
    fn check_sequence_name(&mut self, text: &str, place: Span) -> Result<()> {
        let name = name_in_text(text)?;
        if let Some(mentions) = &mut self.mentions {
            mentions.sequences.push((place, name.value.clone()));
        }

        let temporary = self.lookup.catalog(StoreId::TEMPORARY);
        let is_identity = match self.lookup.catalog(StoreId::MAIN) {
            Some(main) => {
                if let Some(schema) = &name.schema {
                    self.lookup.require_writable(self.lookup.store_of_schema(schema)?, &name)?;
                }
                matches!(find_sequence(main, temporary, &name)?, NamedSequence::Identity(..))
            }
            // A temporary table's definition is described with only its own catalog at hand.
            None => temporary.is_some_and(|catalog| catalog.identity_named(&name.value).is_some()),
        };

        // Its name changes with its table's, which no definition could follow.
        if is_identity && self.lookup.home.is_some() {
            let fault =
                error!(Unsupported, "a definition cannot use \"{}\", the counter of an identity column", name.value);
            return Err(fault.with_hint("make a sequence with CREATE SEQUENCE"));
        }
        Ok(())
    }

    /// A sequence in `FROM`.
    pub(in crate::bind) fn bind_sequence_row(&mut self, catalog: &Catalog, sequence: &Sequence) -> Result<FromItem> {
        if catalog.home.store != StoreId::MAIN {
            bail!(Unsupported, "reading a sequence of an attached database is not supported");
        }
        self.sequence_use = self.sequence_use.max(SequenceUse::Reads);

        let name = || vec![Term::text(quote_name(&sequence.name))];
        let value = Term::call_exact("bvdb_sequence_value", name())?;
        let is_called = Term::call_exact("pg_sequence_last_value", name())?.null_test().negated();
        let columns = self.columns.add_all([DataType::Integer, DataType::Boolean]);
        let scope = Scope::of(["last_value", "is_called"], self.columns.terms(columns));
        Ok((Rel::Values { rows: vec![vec![value, is_called]], columns }, scope))
    }
}

/// What `nextval` and its relatives can be given the name of.
#[derive(Clone, Copy)]
pub enum NamedSequence<'c> {
    /// A position in [`Catalog::sequences`] of the main database, which alone has any.
    Declared(usize),
    Identity(StoreId, &'c Identity),
}

impl NamedSequence<'_> {
    pub fn store(self) -> StoreId {
        match self {
            Self::Declared(_) => StoreId::MAIN,
            Self::Identity(store, _) => store,
        }
    }
}

/// A temporary table's identity hides a permanent one's. Nothing hides a declared sequence, which definitions may call.
pub fn find_sequence<'c>(
    main: &'c Catalog,
    temporary: Option<&'c Catalog>,
    name: &ObjectName,
) -> Result<NamedSequence<'c>> {
    let may_be_in = |store| name.schema.as_ref().is_none_or(|schema| StoreId::of_schema(&schema.value) == Some(store));
    let declared = main.sequences.iter().position(|sequence| same_name(&sequence.name, &name.value));
    if let Some(position) = declared.filter(|_| may_be_in(StoreId::MAIN)) {
        return Ok(NamedSequence::Declared(position));
    }

    for catalog in temporary.into_iter().chain([main]).filter(|catalog| may_be_in(catalog.home.store)) {
        if let Some(identity) = catalog.identity_named(&name.value) {
            return Ok(NamedSequence::Identity(catalog.home.store, identity));
        }
        if catalog.has_object(&name.value) {
            bail!(InvalidStatement, "\"{}\" is not a sequence", name.value);
        }
    }

    if let Some(schema) = name.schema.as_ref().filter(|_| !may_be_in(StoreId::MAIN)) {
        bail!(NotFound, "sequence \"{}.{}\" is not in the main database", schema.value, name.value);
    }
    Err(error!(NotFound, "sequence \"{}\" does not exist", name.value)
        .suggesting(&name.value, main.sequences.iter().map(|sequence| &sequence.name)))
}
