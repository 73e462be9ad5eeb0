//! Functions that the embedding program defines for one connection.
//!
//! They resolve to the same [`Scalar`] and [`Aggregate`] as those of the registry, so the planner and the executor treat
//! them alike. Their code is foreign, though: each call is guarded, and its errors and panics become SQL errors.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};

use bvdb_types::{Column, DataType, Interrupt, MAX_VALUE_BYTES, Result, TimeZone, Value, bail, error};

use crate::accumulator::{MakeAccumulator, same_kind};
use crate::kernel::{MakeBody, row_mask};
use crate::{
    Accumulator, Aggregate, Argument, CastKind, Context, Groups, Scalar, Volatility, can_cast, cast_value, needs_cast,
};

/// What a function takes and gives.
#[derive(Clone, Debug)]
pub struct Declaration {
    pub parameters: Vec<Parameter>,
    pub returns: DataType,
}

#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    /// `None` takes any type.
    pub data_type: Option<DataType>,
    /// Otherwise a NULL makes a scalar function's result NULL, and an aggregate passes over its row.
    pub accepts_null: bool,
}

/// The arguments of one call.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    columns: &'a [&'a Column],
    row: usize,
    pub zone: &'a TimeZone,
}

impl<'a> Row<'a> {
    /// Each argument's column, and its row there.
    pub fn cells(self) -> impl Iterator<Item = (&'a Column, usize)> {
        self.columns.iter().map(move |column| (*column, self.row & row_mask(column)))
    }
}

/// The state of an aggregate for one group.
pub trait State: Clone + Send + Sync + 'static {
    fn add(&mut self, row: Row<'_>) -> Result<()>;
    fn merge(&mut self, later: &Self) -> Result<()>;
    fn finish(&self) -> Result<Value>;
    fn heap_bytes(&self) -> usize;
}

/// The functions of a connection. A clone is cheap, and is not affected by later definitions.
#[derive(Clone, Default)]
pub struct CustomFunctions(Arc<Vec<Definition>>);

#[derive(Clone)]
struct Definition {
    header: Arc<Header>,
    body: Body,
}

struct Header {
    name: String,
    /// The name in plans. It is in double quotes, since the planner knows built-in functions by their names.
    planned_name: &'static str,
    declaration: Declaration,
}

#[derive(Clone)]
enum Body {
    Scalar(MakeBody, Volatility),
    Aggregate(MakeAccumulator),
}

impl CustomFunctions {
    /// `name` is in lower case, here and in the other methods.
    pub fn add_scalar(
        &mut self,
        name: &str,
        declaration: Declaration,
        volatility: Volatility,
        function: impl Fn(Row<'_>) -> Result<Value> + Send + Sync + 'static,
    ) {
        let header = Arc::new(Header::new(name, declaration));
        let shared = Arc::new((header.clone(), function));
        let make_body: MakeBody = Arc::new(move || {
            let shared = shared.clone();
            Box::new(move |call, out| {
                let (header, function) = &*shared;
                let zone = &call.context.time_zone;
                for row in 0..call.rows {
                    call.context.interrupt.check()?;
                    let row = Row { columns: call.arguments, row, zone };
                    let result = if header.accepts(row) { header.guarded(|| function(row))? } else { Value::Null };
                    header.push_result(result, *zone, out)?;
                }
                Ok(())
            })
        });
        self.add(Definition { header, body: Body::Scalar(make_body, volatility) });
    }

    /// Each group starts as a clone of `empty`.
    pub fn add_aggregate<S: State>(&mut self, name: &str, declaration: Declaration, empty: S) {
        let header = Arc::new(Header::new(name, declaration));
        let shared = (header.clone(), Arc::new(empty));
        let make: MakeAccumulator = Arc::new(move |_| {
            let (header, empty) = shared.clone();
            Box::new(States { header, empty, states: Vec::new(), heap_bytes: 0, zone: TimeZone::UTC })
        });
        self.add(Definition { header, body: Body::Aggregate(make) });
    }

    /// A name is either a scalar function or an aggregate, and has one overload for each list of types.
    fn add(&mut self, new: Definition) {
        let types = |definition: &Definition| -> Vec<_> {
            let parameters = definition.header.declaration.parameters.iter();
            parameters.map(|parameter| parameter.data_type.map(DataType::unconstrained)).collect()
        };
        let is_replaced = |old: &Definition| {
            old.header.name == new.header.name
                && (old.is_aggregate() != new.is_aggregate() || types(old) == types(&new))
        };

        let definitions = Arc::make_mut(&mut self.0);
        definitions.retain(|old| !is_replaced(old));
        definitions.push(new);
    }

    /// Removes all the overloads of a name, and says whether there were any.
    pub fn remove(&mut self, name: &str) -> bool {
        let is_there = self.contains(name);
        Arc::make_mut(&mut self.0).retain(|definition| definition.header.name != name);
        is_there
    }

    pub fn contains(&self, name: &str) -> bool {
        self.named(name).next().is_some()
    }

    pub fn is_aggregate(&self, name: &str) -> bool {
        self.named(name).any(Definition::is_aggregate)
    }

    fn named(&self, name: &str) -> impl Iterator<Item = &Definition> {
        self.0.iter().filter(move |definition| definition.header.name == name)
    }

    pub fn resolve_scalar(&self, name: &str, arguments: &[Argument<'_>]) -> Result<Scalar> {
        let (Definition { header, body }, parameters) = self.choose(name, arguments)?;
        let Body::Scalar(make_body, volatility) = body else {
            bail!(InvalidStatement, "the aggregate {name} is not allowed here");
        };
        Ok(Scalar {
            name: header.planned_name,
            parameters,
            returns: header.declaration.returns,
            volatility: *volatility,
            is_strict: header.declaration.parameters.iter().all(|parameter| !parameter.accepts_null),
            make_body: make_body.clone(),
        })
    }

    pub fn resolve_aggregate(&self, name: &str, arguments: &[Argument<'_>]) -> Result<Aggregate> {
        let (Definition { header, body }, parameters) = self.choose(name, arguments)?;
        let Body::Aggregate(make) = body else { bail!(InvalidStatement, "{name} is not an aggregate") };
        Ok(Aggregate {
            name: header.planned_name,
            parameters,
            returns: header.declaration.returns,
            is_ordered: true,
            is_ordered_set: false,
            is_descending: false,
            make: make.clone(),
        })
    }

    /// The overload that needs the fewest conversions, and the types that it wants.
    fn choose(&self, name: &str, arguments: &[Argument<'_>]) -> Result<(&Definition, Vec<DataType>)> {
        let fitting = self.named(name).filter_map(|definition| Some((definition, definition.header.fit(arguments)?)));
        if let Some((definition, (parameters, _))) = fitting.min_by_key(|(_, (_, conversions))| *conversions) {
            return Ok((definition, parameters));
        }

        let given: Vec<_> = arguments.iter().map(ToString::to_string).collect();
        let known: Vec<_> = self.named(name).map(|definition| definition.header.to_string()).collect();
        Err(error!(TypeMismatch, "function {name}({}) does not exist", given.join(", "))
            .with_hint(format!("write {}", known.join(" or "))))
    }
}

impl fmt::Debug for CustomFunctions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|definition| definition.header.to_string())).finish()
    }
}

/// A resolved function borrows its name for ever. Each name is leaked once, however many connections define it.
fn interned(name: &str) -> &'static str {
    static NAMES: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(known) = names.get(name) {
        return known;
    }
    let name: &'static str = name.to_owned().leak();
    names.insert(name);
    name
}

impl Definition {
    fn is_aggregate(&self) -> bool {
        matches!(self.body, Body::Aggregate(_))
    }
}

impl Header {
    fn new(name: &str, declaration: Declaration) -> Self {
        Self { name: name.to_owned(), planned_name: interned(&format!("\"{name}\"")), declaration }
    }

    /// The type for each argument and how many are not met exactly, if the arguments fit.
    fn fit(&self, arguments: &[Argument<'_>]) -> Option<(Vec<DataType>, usize)> {
        if arguments.len() != self.declaration.parameters.len() {
            return None;
        }

        let mut types = Vec::new();
        let mut conversions = 0;
        for (argument, parameter) in arguments.iter().zip(&self.declaration.parameters) {
            let natural = argument.known_type().unwrap_or(DataType::Text);
            let wanted = parameter.data_type.unwrap_or(natural);
            if argument.known_type().is_some() && !can_cast(natural, wanted, CastKind::Implicit) {
                return None;
            }
            conversions +=
                usize::from(parameter.data_type.map(DataType::unconstrained) != Some(natural.unconstrained()));
            types.push(wanted);
        }
        Some((types, conversions))
    }

    fn accepts(&self, row: Row<'_>) -> bool {
        let mut pairs = self.declaration.parameters.iter().zip(row.cells());
        pairs.all(|(parameter, (column, row))| parameter.accepts_null || !column.is_null(row))
    }

    /// Runs the program's code. Its errors all get one kind, since the engine retries or recovers on some others.
    fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let name = &self.name;
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(result)) => Ok(result),
            Ok(Err(error)) => bail!(InvalidValue, "function {name} failed: {}", error.message()),
            Err(panic) => {
                let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
                bail!(InvalidValue, "function {name} panicked: {}", message.unwrap_or("no message"))
            }
        }
    }

    /// Appends a result, converted as for a column of the declared type. Text is read as a literal of that type.
    fn push_result(&self, result: Value, zone: TimeZone, out: &mut Column) -> Result<()> {
        const MAX_BATCH_BYTES: usize = 4 * MAX_VALUE_BYTES;
        let size_bytes = result.heap_bytes();
        if size_bytes > MAX_VALUE_BYTES
            || (size_bytes > 0 && !out.data_type.is_spatial() && out.size_bytes() > MAX_BATCH_BYTES)
        {
            bail!(LimitExceeded, "the results of function {} are too large", self.name);
        }

        let returns = self.declaration.returns;
        if result.is_null() || !needs_cast(result.data_type(), returns) {
            return out.push(&result);
        }
        let kind = if matches!(result, Value::Text(_)) { CastKind::Explicit } else { CastKind::Assignment };
        let converted = cast_value(&result, returns, kind, &Context::new(zone, Interrupt::default()));
        out.push(&converted.map_err(|error| error.within(format_args!("the result of function {}", self.name)))?)
    }
}

impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name_of = |parameter: &Parameter| parameter.data_type.map_or("ANY".into(), |known| known.to_string());
        let types: Vec<_> = self.declaration.parameters.iter().map(name_of).collect();
        write!(f, "{}({})", self.name, types.join(", "))
    }
}

/// The accumulator of a [`State`].
struct States<S> {
    header: Arc<Header>,
    empty: Arc<S>,
    /// Each with the memory that it last reported. `None` until its first row, since even cloning is the program's code.
    states: Vec<Option<(S, usize)>>,
    heap_bytes: usize,
    zone: TimeZone,
}

impl<S: State> States<S> {
    fn change(&mut self, group: u32, change: impl FnOnce(&mut S) -> Result<()>) -> Result<()> {
        self.header.guarded(|| {
            let (state, reported) = self.states[group as usize].get_or_insert_with(|| (S::clone(&self.empty), 0));
            change(state)?;

            let before = std::mem::replace(reported, state.heap_bytes());
            self.heap_bytes = self.heap_bytes.saturating_sub(before).saturating_add(*reported);
            Ok(())
        })
    }
}

impl<S: State> Accumulator for States<S> {
    fn resize(&mut self, groups: usize) {
        for (_, reported) in self.states.iter().skip(groups).flatten() {
            self.heap_bytes = self.heap_bytes.saturating_sub(*reported);
        }
        self.states.resize_with(groups, || None);
    }

    fn update(&mut self, columns: &[&Column], groups: Groups<'_>, context: &Context) -> Result<()> {
        self.zone = context.time_zone;
        let mut add = |group: u32, row: usize| {
            context.interrupt.check()?;
            let row = Row { columns, row, zone: &context.time_zone };
            if self.header.accepts(row) { self.change(group, |state| state.add(row)) } else { Ok(()) }
        };
        match groups {
            Groups::PerRow(ids) => ids.iter().enumerate().try_for_each(|(row, group)| add(*group, row)),
            Groups::One { group, mut rows } => rows.try_for_each(|row| add(group, row)),
        }
    }

    fn merge(&mut self, other: &dyn Accumulator, pairs: &[(u32, u32)]) -> Result<()> {
        let other: &Self = same_kind(other)?;
        for &(from, to) in pairs {
            let Some((later, _)) = &other.states[from as usize] else { continue };
            self.zone = other.zone;
            self.change(to, |state| state.merge(later))?;
        }
        Ok(())
    }

    fn finish(&mut self, groups: Range<usize>, out: &mut Column) -> Result<()> {
        for state in &self.states[groups] {
            let state = state.as_ref().map_or(&*self.empty, |(state, _)| state);
            self.header.push_result(self.header.guarded(|| state.finish())?, self.zone, out)?;
        }
        Ok(())
    }

    fn size_bytes(&self) -> usize {
        // A state may report any size, and the caller adds this to others.
        size_of_val(&self.states[..]) + self.heap_bytes.min(usize::MAX >> 16)
    }
}
