//! Choosing among the overloads of a name.
//!
//! An overload fits if every argument has its parameter's type or casts to it implicitly. As in PostgreSQL, the best
//! is the one that needs the fewest casts, then the one that casts to the preferred types. A quoted literal, a NULL
//! and a parameter have no type yet and fit anywhere.

use std::fmt;
use std::sync::Arc;

use bvdb_types::json::Json;
use bvdb_types::{Column, DataType, Error, Result, TimeType, TimeZone, bail, error, parse, vector};

use crate::cast::depends_on_zone;
use crate::registry::{Implementation, Overload};
use crate::{
    Aggregate, CastKind, Function, FunctionKind, Generator, Scalar, Volatility, can_cast, common_type, find_function,
};

/// What is known of an argument before its place is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Argument<'a> {
    /// A value of a type. [`DataType::Null`] fits anywhere.
    Typed(DataType),
    /// A quoted literal. Convert it to the type that it is given by an explicit cast from text.
    Literal(&'a str),
    /// A parameter that nothing has given a type.
    Unknown,
}

impl Argument<'_> {
    pub(crate) fn known_type(self) -> Option<DataType> {
        match self {
            Self::Typed(DataType::Null) | Self::Literal(_) | Self::Unknown => None,
            Self::Typed(data_type) => Some(data_type),
        }
    }
}

impl From<DataType> for Argument<'_> {
    fn from(data_type: DataType) -> Self {
        Self::Typed(data_type)
    }
}

impl fmt::Display for Argument<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Typed(data_type) => data_type.unconstrained().fmt(f),
            Self::Literal(_) | Self::Unknown => f.write_str("unknown"),
        }
    }
}

/// The types that a parameter or a result may have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Pattern {
    Type(DataType),
    /// Any type, whatever the other arguments are.
    Any,
    /// As [`Self::Any`], but no array.
    NoArray,
    /// The common type of all the arguments with this pattern, and of the elements of those with the next.
    Common,
    /// An array of the common type.
    Array,
}

impl From<DataType> for Pattern {
    fn from(data_type: DataType) -> Self {
        Self::Type(data_type)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Type(data_type) => data_type.fmt(f),
            Self::Any | Self::NoArray => f.write_str("any"),
            Self::Array => f.write_str("T[]"),
            Self::Common => f.write_str("T"),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Signature {
    pub parameters: Vec<Pattern>,
    /// The pattern of any number of further arguments.
    pub rest: Option<Pattern>,
    pub returns: Pattern,
}

impl Signature {
    pub fn new(parameters: impl IntoIterator<Item = impl Into<Pattern>>, returns: impl Into<Pattern>) -> Self {
        Self { parameters: parameters.into_iter().map(Into::into).collect(), rest: None, returns: returns.into() }
    }

    pub fn nullary(returns: DataType) -> Self {
        Self { parameters: Vec::new(), rest: None, returns: returns.into() }
    }

    pub fn variadic(self, rest: impl Into<Pattern>) -> Self {
        Self { rest: Some(rest.into()), ..self }
    }

    /// The types of the parameters and of the result for this call, if the arguments fit.
    fn fit(&self, arguments: &[Argument<'_>]) -> Option<(Vec<DataType>, DataType)> {
        let declared = self.parameters.len();
        if arguments.len() < declared || (arguments.len() > declared && self.rest.is_none()) {
            return None;
        }
        let pairs = || arguments.iter().copied().zip(self.parameters.iter().chain(self.rest.iter().cycle()));
        let common = self.common_type(&mut pairs())?;
        let parameter = |(argument, pattern): (Argument<'_>, &Pattern)| {
            let wanted = match *pattern {
                Pattern::Type(data_type) => data_type,
                Pattern::NoArray if argument.known_type().and_then(DataType::element).is_some() => return None,
                Pattern::Any | Pattern::NoArray if argument == Argument::Typed(DataType::Null) => DataType::Null,
                Pattern::Any | Pattern::NoArray => argument.known_type().unwrap_or(DataType::Text),
                Pattern::Common => common,
                Pattern::Array => common.array(),
            };
            match argument.known_type() {
                Some(given) if given.unconstrained() == wanted => Some(given),
                Some(given) => can_cast(given, wanted, CastKind::Implicit).then_some(wanted),
                None => Some(wanted),
            }
        };
        let returns = match self.returns {
            Pattern::Type(data_type) => data_type,
            Pattern::Array => common.array(),
            _ => common,
        };
        Some((pairs().map(parameter).collect::<Option<_>>()?, returns))
    }

    /// The type that [`Pattern::Common`] stands for in a call, if there is one.
    fn common_type(&self, pairs: &mut dyn Iterator<Item = (Argument<'_>, &Pattern)>) -> Option<DataType> {
        let mut sharing = Vec::new();
        for (argument, pattern) in pairs {
            match (pattern, argument.known_type()) {
                (Pattern::Common, _) => sharing.push(argument),
                (Pattern::Array, Some(array)) => sharing.push(array.element()?.into()),
                _ => {}
            }
        }

        let has_arrays = self.returns == Pattern::Array || self.parameters.contains(&Pattern::Array);
        match common_type(sharing).ok()?.unconstrained() {
            DataType::Array(_) if has_arrays => None,
            DataType::Null if has_arrays => Some(DataType::Text),
            common => Some(common),
        }
    }

    /// Whether an argument may be of any type, or an array of any.
    fn takes_any(&self) -> bool {
        let mut patterns = self.parameters.iter().chain(&self.rest);
        patterns.any(|pattern| matches!(pattern, Pattern::Any | Pattern::NoArray | Pattern::Array))
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rest = self.rest.map(|rest| format!("{rest}..."));
        write!(f, "({}) -> {}", listed(self.parameters.iter().map(Pattern::to_string).chain(rest)), self.returns)
    }
}

fn listed(items: impl Iterator<Item = impl ToString>) -> String {
    items.map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// How badly an overload fits. The fields stand in order of weight.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    /// Literals that do not spell a value of their parameter's type.
    unreadable: usize,
    casts: usize,
    casts_to_unpreferred: usize,
    /// How unnatural the types given to untyped arguments are.
    guesses: usize,
}

impl Cost {
    fn of(function: &Function, arguments: &[Argument<'_>], parameters: &[DataType]) -> Self {
        let is_preferred = |data_type| matches!(data_type, DataType::Double | DataType::TimestampTz);
        let other_operand = arguments.iter().find_map(|argument| argument.known_type());
        let other_operand = other_operand.filter(|_| function.kind == FunctionKind::Operator);
        let mut cost = Self::default();
        for (argument, &parameter) in arguments.iter().zip(parameters) {
            if let Some(given) = argument.known_type() {
                cost.casts += usize::from(given != parameter);
                cost.casts_to_unpreferred += usize::from(given != parameter && !is_preferred(parameter));
                continue;
            }
            if let Argument::Literal(text) = argument {
                // Beside an array or JSONB, a malformed literal is an error, and no reason to join the two as text.
                let is_twin = other_operand.is_some_and(|other| other.unconstrained() == parameter);
                let must_be_read =
                    is_twin && function.name == "||" && matches!(parameter, DataType::Jsonb | DataType::Array(_));
                cost.unreadable += usize::from(!must_be_read && !spells(text, parameter));
                // `'5.5' - 1` is arithmetic, though the number is JSON too.
                if function.name == "-" && parameter == DataType::Jsonb {
                    cost.unreadable += usize::from(spells(text, DataType::Double));
                }
                // A period of literals gets the narrowest type that holds them, since it can widen to any other.
                if function.name == "period" {
                    cost.unreadable += usize::from(drops_a_part(text, parameter));
                    continue;
                }
            }
            cost.guesses += match parameter {
                // What is added to a time of day is an interval, unless it is known to be a time.
                DataType::Time if function.name == "+" && other_operand == Some(parameter) => 4,
                _ if other_operand.is_some_and(|other| other.unconstrained() == parameter) => 0,
                DataType::Text | DataType::Null => 1,
                _ if is_preferred(parameter) && *argument != Argument::Typed(DataType::Null) => 2,
                // As in PostGIS, a shape is a geometry unless something says otherwise.
                DataType::Geography(_) => 4,
                _ => 3,
            };
        }
        cost
    }
}

/// All that the choice of an overload asks about a quoted literal. Texts with equal spellings choose alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Spelling(u32);

impl Spelling {
    pub fn of(text: &str) -> Self {
        use DataType::{Blob, Boolean, Date, Double, Integer, Interval, Period, PeriodSet, Timestamp, TimestampTz};
        const TIMES: [TimeType; 3] = [TimeType::Date, TimeType::Timestamp, TimeType::TimestampTz];

        let plain = [Boolean, Integer, DataType::DECIMAL, Double, Blob, Date, Timestamp, TimestampTz, Interval];
        let others = [DataType::Time, DataType::Uuid, DataType::Json, DataType::TEXT_ARRAY, DataType::VECTOR];
        let types = plain.into_iter().chain(others).chain(TIMES.map(Period)).chain(TIMES.map(PeriodSet));
        let readable = types.map(|data_type| spells(text, data_type));
        let cut_short = [Date, Timestamp].map(|data_type| drops_a_part(text, data_type));
        Self(readable.chain(cut_short).fold(0, |bits, answer| bits << 1 | u32::from(answer)))
    }
}

pub(crate) fn spells(text: &str, data_type: DataType) -> bool {
    match data_type {
        DataType::Text => true,
        // Shapes and vectors can be huge, and compete only with each other, so they are not read here.
        DataType::Geometry(_) | DataType::Geography(_) => !vector::is_bracketed(text),
        DataType::Vector(_) => vector::is_bracketed(text),
        DataType::Json | DataType::Jsonb => Json::parse(text).is_ok(),
        DataType::Array(_) => text.trim_ascii_start().starts_with('{'),
        _ => Column::new(data_type).push_parsed(text, TimeZone::UTC).is_ok(),
    }
}

fn drops_a_part(text: &str, data_type: DataType) -> bool {
    parse::moment(text).is_ok_and(|moment| match data_type {
        DataType::Date => moment.time.is_some() || moment.zone.is_some(),
        DataType::Timestamp => moment.zone.is_some(),
        _ => false,
    })
}

struct Choice {
    name: &'static str,
    takes_any: bool,
    implementation: &'static Implementation,
    parameters: Vec<DataType>,
    returns: DataType,
}

fn choose(name: &str, kinds: &[FunctionKind], arguments: &[Argument<'_>]) -> Result<Choice> {
    let named = || find_function(name).filter(|function| kinds.contains(&function.kind));
    let fitting = named().flat_map(|function| {
        function.overloads.iter().filter_map(move |Overload { signature, implementation }| {
            let (parameters, returns) = signature.fit(arguments)?;
            if returns.is_vector()
                && function.kind != FunctionKind::Scalar
                && takes_only_arrays_for_vectors(arguments, &parameters)
            {
                return None;
            }
            let cost = Cost::of(function, arguments, &parameters);
            let takes_any = signature.takes_any();
            Some((cost, Choice { name: function.name, takes_any, implementation, parameters, returns }))
        })
    });
    match fitting.min_by(|a, b| a.0.cmp(&b.0)) {
        Some((_, choice)) => Ok(choice),
        None if named().next().is_some() => Err(mismatch(name, &named().collect::<Vec<_>>(), arguments)),
        None => Err(unknown(name)),
    }
}

/// Nothing in `a + b` or `sum(a)` of arrays asks for a vector, so their numbers must not be rounded to floats.
fn takes_only_arrays_for_vectors(arguments: &[Argument<'_>], parameters: &[DataType]) -> bool {
    let for_vectors = arguments.iter().zip(parameters).filter(|(_, parameter)| parameter.is_vector());
    let mut types = for_vectors.filter_map(|(argument, _)| argument.known_type()).peekable();
    types.peek().is_some() && types.all(|given| !given.is_vector())
}

fn mismatch(name: &str, named: &[&Function], arguments: &[Argument<'_>]) -> Error {
    const ARGUMENTS_SHOWN: usize = 12;
    let is_operator =
        !name.contains(char::is_alphabetic) || named.iter().all(|function| function.kind == FunctionKind::Operator);
    let error = match arguments {
        [left, right] if is_operator => error!(TypeMismatch, "operator does not exist: {left} {name} {right}"),
        [operand] if is_operator => error!(TypeMismatch, "operator does not exist: {name} {operand}"),
        _ => error!(TypeMismatch, "function {name}({}) does not exist", listed(arguments.iter().take(ARGUMENTS_SHOWN))),
    };
    if is_operator {
        return error.with_hint("convert an operand with CAST(value AS type)");
    }
    let overloads = || named.iter().flat_map(|function| &function.overloads).map(|overload| &overload.signature);
    let takes_arrays = overloads().any(|signature| signature.parameters.contains(&Pattern::Array));
    if takes_arrays && arguments.iter().any(|argument| argument.known_type().is_some_and(DataType::is_json)) {
        return error.with_hint("cast a JSON array to an array, as in value::TEXT[]");
    }
    let same_count: Vec<_> = overloads()
        .filter(|signature| signature.parameters.len() == arguments.len())
        .map(|signature| format!("({})", listed(signature.parameters.iter())))
        .collect();
    if same_count.is_empty() {
        let usages: Vec<_> = named.iter().map(|function| function.usage).collect();
        return error.with_hint(format!("write {}", usages.join(" or ")));
    }
    error.with_hint(format!("{name} takes {}", same_count.join(" or ")))
}

fn unknown(name: &str) -> Error {
    match find_function(name).next().map(|function| function.kind) {
        Some(FunctionKind::Aggregate) => error!(InvalidStatement, "the aggregate {name} is not allowed here"),
        Some(FunctionKind::Generator) => error!(InvalidStatement, "{name} returns rows, so it belongs in FROM"),
        Some(FunctionKind::Window) => error!(InvalidStatement, "{name} is a window function, so it needs OVER"),
        Some(_) => error!(InvalidStatement, "{name} is a scalar function, and is not allowed here"),
        None if !name.starts_with(char::is_alphabetic) => error!(NotFound, "operator {name} does not exist"),
        None => {
            let names = crate::functions()
                .iter()
                .flat_map(|function| std::iter::once(function.spelling()).chain(function.aliases.iter().copied()));
            error!(NotFound, "function {name} does not exist").suggesting(name, names)
        }
    }
}

/// Resolves a scalar function, or an operator by its symbol.
pub fn resolve_scalar(name: &str, arguments: &[Argument<'_>]) -> Result<Scalar> {
    as_scalar(choose(name, &[FunctionKind::Scalar, FunctionKind::Operator], arguments)?)
}

/// Resolves a function whose kernel must be called with one whole partition of a window at a time.
pub fn resolve_window_function(name: &str, arguments: &[Argument<'_>]) -> Result<Scalar> {
    as_scalar(choose(name, &[FunctionKind::Window], arguments)?)
}

fn as_scalar(Choice { name, takes_any, implementation, parameters, returns }: Choice) -> Result<Scalar> {
    let Implementation::Scalar { ref make_body, mut volatility, is_strict } = *implementation else {
        bail!(Internal, "{name} has an overload that is not scalar");
    };
    // A function of any type is stable only because it shows instants in the session's zone.
    if takes_any && volatility == Volatility::Stable && !parameters.iter().copied().any(depends_on_zone) {
        volatility = Volatility::Immutable;
    }
    Ok(Scalar { name, parameters, returns, volatility, is_strict, make_body: make_body.clone() })
}

/// Resolves an aggregate. `count(*)` has no arguments.
pub fn resolve_aggregate(name: &str, arguments: &[Argument<'_>]) -> Result<Aggregate> {
    let Choice { name, implementation, parameters, returns, .. } = choose(name, &[FunctionKind::Aggregate], arguments)?;
    let Implementation::Aggregate { ref make, is_ordered, is_ordered_set } = *implementation else {
        bail!(Internal, "{name} has an overload that is not an aggregate");
    };
    Ok(Aggregate { name, parameters, returns, is_ordered, is_ordered_set, is_descending: false, make: make.clone() })
}

/// Resolves a function that returns rows.
pub fn resolve_generator(name: &str, arguments: &[Argument<'_>]) -> Result<Generator> {
    let Choice { name, implementation, parameters, returns, .. } = choose(name, &[FunctionKind::Generator], arguments)?;
    let Implementation::Generator { make, ref columns } = *implementation else {
        bail!(Internal, "{name} has an overload that does not return rows");
    };
    let columns = if columns.is_empty() { vec![(name, returns)] } else { columns.clone() };
    Ok(Generator { name, parameters, columns, make: Arc::new(make) })
}
