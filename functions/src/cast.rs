//! Conversions between types, and the type in which several meet.

use std::sync::Arc;

use bvdb_types::decimal::from_double;
use bvdb_types::{
    Column, ColumnData, DataType, Date, Decimal, DecimalType, ErrorKind, Interval, Period, Result, Time, TimeType,
    TimeZone, Timestamp, Value, bail, error, modifier, uuid,
};

use crate::kernel::{Call, MakeBody, RowBody, row_mask};
use crate::registry::row_body;
use crate::resolve::spells;
use crate::scalar::local_time;
use crate::typed::{Parameters, RowFunction, write_text, wrong_form};
use crate::{Argument, Context, Scalar, Volatility, decimal};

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
    pub kind: CastKind,
    pub volatility: Volatility,
    pub make_body: MakeBody,
}

impl Conversion {
    /// A conversion that works a row at a time; see [`crate::typed`].
    pub fn new<Shape, F: RowFunction<Shape> + Clone + Sync>(kind: CastKind, function: F) -> Self {
        let is_stable = F::Parameters::PATTERNS.contains(&None);
        let volatility = if is_stable { Volatility::Stable } else { Volatility::Immutable };
        Self { kind, volatility, make_body: row_body(move || function.clone()) }
    }

    pub fn by_row(kind: CastKind, volatility: Volatility, body: RowBody) -> Self {
        let make_body: MakeBody =
            Arc::new(move || Box::new(move |call, out| call.each_row(out, |row, out| body(call, row, out))));
        Self { kind, volatility, make_body }
    }

    pub fn kernel(kind: CastKind, volatility: Volatility, body: fn(&Call<'_>, &mut Column) -> Result<()>) -> Self {
        Self { kind, volatility, make_body: Arc::new(move || Box::new(body)) }
    }
}

pub(crate) fn conversion(from: DataType, to: DataType) -> Option<Conversion> {
    if from == DataType::Null || !needs_cast(from, to) {
        return Some(Conversion::kernel(CastKind::Implicit, Volatility::Immutable, relabel));
    }
    let of_modules = [
        crate::spatial::conversion,
        crate::json::conversion,
        crate::array::conversion,
        crate::vector::conversion,
        of_time_of_day,
        builtin,
    ];
    of_modules.into_iter().find_map(|conversion| conversion(from, to))
}

fn builtin(from: DataType, to: DataType) -> Option<Conversion> {
    use CastKind::{Assignment, Explicit, Implicit};
    use DataType as T;
    let volatility =
        if depends_on_zone(from) || depends_on_zone(to) { Volatility::Stable } else { Volatility::Immutable };
    Some(match (from, to) {
        // Text that programs take for JSON or a UUID goes both ways without being told to.
        (T::Json | T::Uuid, T::Text) => Conversion::kernel(Implicit, volatility, relabel),
        (T::Text, T::Json | T::Jsonb | T::Uuid | T::Time | T::Array(_) | T::Vector(_)) => {
            Conversion::kernel(Assignment, volatility, from_text)
        }
        (T::Uuid, _) if to != T::Null => Conversion::kernel(Explicit, volatility, from_text),
        (T::Blob, T::Uuid) => Conversion::new(Explicit, |out: &mut String, bytes: &[u8]| {
            let parsed = uuid::Uuid::from_slice(bytes).or_else(|_| uuid::Uuid::try_parse_ascii(bytes));
            let not_16 = |_| error!(InvalidValue, "a UUID has 16 bytes, not {}", bytes.len());
            parsed.map(|uuid| uuid::write(uuid, out)).map_err(not_16)
        }),
        (T::Text, _) if to != T::Null => Conversion::kernel(Explicit, volatility, from_text),
        (_, T::Text) => Conversion::kernel(Assignment, volatility, to_text),
        (T::Boolean, T::Integer) => Conversion::new(Explicit, |value: bool| i64::from(value)),
        (T::Integer, T::Boolean) => Conversion::new(Explicit, |value: i64| value != 0),
        (T::Integer, T::Double) => Conversion::kernel(Implicit, volatility, integers_to_doubles),
        (T::Integer, T::Decimal(digits)) => Conversion::new(Implicit, move |value: i64| fitted(value.into(), digits)),
        (T::Decimal(_), T::Decimal(digits)) => Conversion::new(Implicit, move |value: Decimal| fitted(value, digits)),
        (T::Decimal(_), T::Double) => Conversion::new(Implicit, |value: Decimal| value.to_f64()),
        (T::Decimal(_), T::Integer) => Conversion::new(Assignment, |value: Decimal| decimal::to_integer(value)),
        (T::Double, T::Integer) => Conversion::new(Assignment, |value: f64| double_to_integer(value)),
        (T::Double, T::Decimal(digits)) => {
            Conversion::new(Assignment, move |value: f64| double_to_decimal(value, digits))
        }
        (T::Period(from), T::Period(to)) if widens(from, to) => {
            let convert = move |period: Period, context: &Context| {
                let bound = |bound| convert_time(bound, from, to, context.time_zone);
                Period::checked(to, bound(period.start)?, bound(period.end)?)
            };
            Conversion { volatility, ..Conversion::new(Implicit, convert) }
        }
        _ => {
            let (from, to) = (from.time_type()?, to.time_type()?);
            let convert = move |time: i64, context: &Context| convert_time(time, from, to, context.time_zone);
            Conversion { volatility, ..Conversion::new(if widens(from, to) { Implicit } else { Assignment }, convert) }
        }
    })
}

fn of_time_of_day(from: DataType, to: DataType) -> Option<Conversion> {
    use CastKind::{Assignment, Implicit};
    let clock = |time: Timestamp| time.is_finite().then(|| Time(time.time_of_day()));
    Some(match (from, to) {
        (DataType::Time, DataType::Interval) => {
            Conversion::new(Implicit, |time: Time| Interval { micros: time.0, ..Interval::default() })
        }
        (DataType::Interval, DataType::Time) => {
            Conversion::new(Assignment, |span: Interval| Time(0).plus_micros(span.micros.into()))
        }
        (DataType::Timestamp, DataType::Time) => Conversion::new(Assignment, clock),
        (DataType::TimestampTz, DataType::Time) => {
            Conversion::new(Assignment, move |time: Timestamp, context: &Context| {
                clock(context.time_zone.to_local(time))
            })
        }
        _ => return None,
    })
}

/// Whether the text of a type's values depends on the session's time zone.
pub fn depends_on_zone(data_type: DataType) -> bool {
    use TimeType::TimestampTz;
    let data_type = data_type.element().unwrap_or(data_type);
    matches!(data_type, DataType::TimestampTz | DataType::Period(TimestampTz) | DataType::PeriodSet(TimestampTz))
}

fn widens(from: TimeType, to: TimeType) -> bool {
    from == TimeType::Date || to == TimeType::TimestampTz
}

#[inline]
fn convert_time(time: i64, from: TimeType, to: TimeType, zone: TimeZone) -> Result<i64> {
    let local = match from {
        TimeType::Date => Date(time).midnight(),
        TimeType::Timestamp => Timestamp(time),
        TimeType::TimestampTz => local_time(Timestamp(time), zone)?,
    };
    Ok(match to {
        TimeType::Date => local.date().0,
        TimeType::Timestamp => local.0,
        TimeType::TimestampTz => zone.to_instant(local)?.0,
    })
}

#[inline]
fn fitted(number: Decimal, digits: Option<DecimalType>) -> Result<Decimal> {
    digits.map_or(Ok(number), |digits| number.fitted(digits))
}

fn double_to_decimal(number: f64, digits: Option<DecimalType>) -> Result<Decimal> {
    let rounded = digits.and_then(|digits| decimal::clearly_rounded(number, digits.scale.into()));
    match rounded.and_then(|(units, scale)| Decimal::new(units.into(), scale)) {
        Some(rounded) => fitted(rounded, digits),
        None => fitted(from_double(number)?, digits),
    }
}

/// A half goes to the even neighbour.
fn double_to_integer(number: f64) -> Result<i64> {
    let whole = number.round_ties_even();
    if !(i64::MIN as f64..i64::MAX as f64).contains(&whole) {
        bail!(InvalidValue, "integer overflow: {} is out of range for type INTEGER", Value::Double(number));
    }
    Ok(whole as i64)
}

fn integers_to_doubles(call: &Call<'_>, out: &mut Column) -> Result<()> {
    call.propagate_nulls(out);
    let (ColumnData::Integer(from), ColumnData::Double(to)) = (&call.arguments[0].data, &mut out.data) else {
        return Err(wrong_form());
    };
    to.extend(from.iter().map(|integer| *integer as f64));
    to.resize(call.rows, to.first().copied().unwrap_or_default());
    Ok(())
}

pub(crate) fn from_text(call: &Call<'_>, out: &mut Column) -> Result<()> {
    let ColumnData::Text(texts) = &call.arguments[0].data else { return Err(wrong_form()) };
    call.each_row(out, |row, out| out.push_parsed(texts.get(call.cell(0, row).row), call.context.time_zone))
}

pub(crate) fn to_text(call: &Call<'_>, out: &mut Column) -> Result<()> {
    call.each_row(out, |row, out| write_text(out, |buffer| call.cell(0, row).write(call.context, buffer)))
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

/// Resolves `TRY_CAST`: an explicit cast that gives NULL for a value that does not convert.
pub fn resolve_try_cast(from: DataType, to: DataType) -> Result<Scalar> {
    let cast = resolve_cast(from, to, CastKind::Explicit)?;
    let strict = cast.clone();
    let make_body: MakeBody = Arc::new(move || {
        let (mut kernel, mut input, mut result) = (strict.kernel(), Column::new(from), Column::new(to));
        Box::new(move |call, out| {
            call.each_row(out, |row, out| {
                input.clear();
                call.cell(0, row).push_to(&mut input);
                match kernel.call(&[&input], 1, &mut result, call.context) {
                    Ok(()) => out.push(&result.value(0)),
                    Err(error) if error.kind() == ErrorKind::InvalidValue => out.push(&Value::Null),
                    Err(error) => Err(error),
                }
            })
        })
    });
    Ok(Scalar { name: "try_cast", make_body, ..cast })
}

/// Resolves the step of a cast that rounds times, or cuts texts off, to the modifier that is its second argument.
pub fn resolve_modifier(data_type: DataType) -> Scalar {
    fn fit(call: &Call<'_>, out: &mut Column) -> Result<()> {
        relabel(call, out)?;
        modifier::apply(out, call.cell(1, 0).integer()? as u32, modifier::Excess::Cut)
    }
    Scalar {
        name: "fit",
        parameters: vec![data_type, DataType::Integer],
        returns: data_type,
        volatility: Volatility::Immutable,
        is_strict: true,
        make_body: Arc::new(|| Box::new(fit)),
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
    let mut literals = Vec::new();
    for argument in arguments {
        if let Argument::Literal(text) = argument {
            literals.push(text);
        }
        match (common, argument.known_type()) {
            (_, None) if argument == Argument::Typed(DataType::Null) => {}
            (_, None) => fallback = DataType::Text,
            (Some(so_far), Some(next)) if so_far != next => common = Some(wider(so_far, next)?),
            (_, next) => common = next,
        }
    }

    // A file's nested values may stand beside any text, as in `coalesce(tags, 'none')`.
    if common == Some(DataType::Json) && !literals.iter().all(|text| spells(text, DataType::Json)) {
        return Ok(DataType::Text);
    }

    // A literal or a parameter need not keep to the digits or the shape of the other operands.
    Ok(common.map_or(fallback, |common| if fallback == DataType::Null { common } else { common.unconstrained() }))
}

fn wider(a: DataType, b: DataType) -> Result<DataType> {
    let (a, b) = (a.unconstrained(), b.unconstrained());
    match (can_cast(a, b, CastKind::Implicit), can_cast(b, a, CastKind::Implicit)) {
        (_, true) => Ok(a),
        (true, false) => Ok(b),
        (false, false) => bail!(TypeMismatch, "types {a} and {b} cannot be matched"),
    }
}
