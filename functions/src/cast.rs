//! Conversions between types, and the type in which several meet.

use std::sync::Arc;

use bvdb_types::{Column, DataType, Result, Value, bail, error};

use crate::kernel::{Call, MakeBody, row_mask};
use crate::registry::row_body;
use crate::typed::{Parameters, RowFunction};
use crate::{Argument, Context, Scalar, Volatility};

pub(crate) const NAME: &str = "cast";

/// Where a cast happens. Each place allows the casts of those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CastKind {
    /// Anywhere: it only widens.
    Implicit,
    /// When a value is stored in a column.
    Assignment,
    /// In `CAST` and `::`, and for a quoted literal.
    Explicit,
}

/// How one type converts to another.
pub(crate) struct Conversion {
    kind: CastKind,
    volatility: Volatility,
    make_body: MakeBody,
}

impl Conversion {
    /// A conversion that works a row at a time; see [`crate::typed`].
    pub fn new<Shape, F: RowFunction<Shape> + Clone + Sync>(kind: CastKind, function: F) -> Self {
        let is_stable = F::Parameters::PATTERNS.contains(&None);
        let volatility = if is_stable { Volatility::Stable } else { Volatility::Immutable };
        Self { kind, volatility, make_body: row_body(move || function.clone()) }
    }

    fn kernel(kind: CastKind, volatility: Volatility, body: fn(&Call<'_>, &mut Column) -> Result<()>) -> Self {
        Self { kind, volatility, make_body: Arc::new(move || Box::new(body)) }
    }
}

fn conversion(from: DataType, to: DataType) -> Option<Conversion> {
    if from == DataType::Null || !needs_cast(from, to) {
        return Some(Conversion::kernel(CastKind::Implicit, Volatility::Immutable, relabel));
    }
    crate::spatial::conversion(from, to).or_else(|| builtin(from, to))
}

fn builtin(from: DataType, to: DataType) -> Option<Conversion> {
    Some(match (from, to) {
        (DataType::Integer, DataType::Double) => Conversion::new(CastKind::Implicit, |value: i64| value as f64),
        _ => return None,
    })
}

fn relabel(call: &Call<'_>, out: &mut Column) -> Result<()> {
    let source = call.arguments[0];
    let mask = row_mask(source);
    out.extend_rows(source, (0..call.rows).map(|row| row & mask));
    Ok(())
}

/// Whether a value of `from` must be converted or checked to be a value of `to`.
pub fn needs_cast(from: DataType, to: DataType) -> bool {
    from != to && from.unconstrained() != to
}

pub fn can_cast(from: DataType, to: DataType, kind: CastKind) -> bool {
    !needs_cast(from, to) || conversion(from, to).is_some_and(|conversion| conversion.kind <= kind)
}

/// Resolves a cast as a function of one argument. It also enforces the precision, shape and SRID of `to`.
pub fn resolve_cast(from: DataType, to: DataType, kind: CastKind) -> Result<Scalar> {
    match conversion(from, to) {
        Some(Conversion { kind: least, volatility, make_body }) if least <= kind => {
            Ok(Scalar { name: NAME, parameters: vec![from], returns: to, volatility, is_strict: true, make_body })
        }
        Some(_) => Err(error!(TypeMismatch, "expected a value of type {to}, not {from}")
            .with_hint(format!("convert it with CAST(value AS {to})"))),
        None => bail!(TypeMismatch, "cannot cast type {from} to {to}"),
    }
}

/// Casts one value. It allocates: to convert many, keep the kernel of [`resolve_cast`].
pub fn cast_value(value: &Value, to: DataType, kind: CastKind, context: &Context) -> Result<Value> {
    resolve_cast(value.data_type(), to, kind)?.evaluate(std::slice::from_ref(value), context)
}

/// The type of `CASE`, `COALESCE`, `IN`, `VALUES` or `UNION` over these operands, to which each casts implicitly.
///
/// It is `TEXT` if none has a type, and the type of NULL if all are NULL.
pub fn common_type<'a>(arguments: impl IntoIterator<Item = Argument<'a>>) -> Result<DataType> {
    let (mut common, mut fallback) = (None::<DataType>, DataType::Null);
    for argument in arguments {
        match (common, argument.known_type()) {
            (_, None) if argument == Argument::Typed(DataType::Null) => {}
            (_, None) => fallback = DataType::Text,
            (Some(so_far), Some(next)) if so_far != next => common = Some(wider(so_far, next)?),
            (_, next) => common = next,
        }
    }
    Ok(common.unwrap_or(fallback))
}

fn wider(a: DataType, b: DataType) -> Result<DataType> {
    let (a, b) = (a.unconstrained(), b.unconstrained());
    match (can_cast(a, b, CastKind::Implicit), can_cast(b, a, CastKind::Implicit)) {
        (_, true) => Ok(a),
        (true, false) => Ok(b),
        (false, false) => bail!(TypeMismatch, "types {a} and {b} cannot be matched"),
    }
}
