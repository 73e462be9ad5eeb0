//! Reading the name of a type and its modifiers, for SQL and for the options of file readers.

use crate::decimal::MAX_DIGITS;
use crate::modifier::MAX_PRECISION;
use crate::vector::MAX_DIMENSIONS;
use crate::{DataType, DecimalType, GeometryKind, GeometryType, Result, TimeType, bail, error};

/// The type that a name and its modifiers stand for, such as `DECIMAL` with `8` and `2`, and its [modifier](crate::modifier).
///
/// The words of the name have one space between them. That of an array ends in `[]`.
pub fn type_name(name: &str, modifiers: &[String]) -> Result<(DataType, Option<u32>)> {
    if let Some(element) = name.strip_suffix("[]") {
        if element.ends_with("[]") {
            return Err(
                error!(Unsupported, "an array of more than one dimension is not supported").with_hint("use JSONB")
            );
        }
        return type_name(element.trim_end(), modifiers).map(|(element, modifier)| (element.array(), modifier));
    }

    let number =
        |digits: &String| digits.parse::<u32>().map_err(|_| error!(InvalidStatement, "{name} cannot take {digits}"));

    let mut modifier = None;
    let data_type = match (bare_type(name)?, modifiers) {
        (bare, []) => bare,
        (DataType::Text, [length]) => {
            modifier = Some(number(length)?);
            DataType::Text
        }
        // A display width, or bits of precision that a double has anyway.
        (bare @ (DataType::Integer | DataType::Double), [width]) => number(width).map(|_| bare)?,
        (bare @ (DataType::Time | DataType::Timestamp | DataType::TimestampTz), [digits]) => {
            modifier = Some(number(digits)?).filter(|precision| *precision < MAX_PRECISION);
            bare
        }
        (DataType::DECIMAL, [precision]) => decimal(number(precision)?, 0)?,
        (DataType::DECIMAL, [precision, scale]) => decimal(number(precision)?, number(scale)?)?,
        (DataType::VECTOR, [dimensions]) => vector(number(dimensions)?)?,
        (bare @ (DataType::GEOMETRY | DataType::GEOGRAPHY), [kind, srid @ ..]) if srid.len() <= 1 => {
            let srid = srid.first().map(number).transpose()?.filter(|srid| *srid != 0);
            let admitted = GeometryType { kind: admitted_kind(kind)?, srid, is_box: false };
            if bare == DataType::GEOMETRY { DataType::Geometry(admitted) } else { DataType::Geography(admitted) }
        }
        (DataType::Period(_), [over]) => DataType::Period(match bare_type(over)? {
            DataType::Date => TimeType::Date,
            DataType::Timestamp => TimeType::Timestamp,
            DataType::TimestampTz => TimeType::TimestampTz,
            other => bail!(InvalidStatement, "a period ranges over dates or timestamps, not {other}"),
        }),
        _ => bail!(InvalidStatement, "the type {name} cannot take ({})", modifiers.join(", ")),
    };
    Ok((data_type, modifier))
}

fn bare_type(name: &str) -> Result<DataType> {
    let has_name = |data_type: &&DataType| data_type.facts().names.iter().any(|it| it.eq_ignore_ascii_case(name));
    if let Some(data_type) = DataType::NAMED.iter().find(has_name) {
        return Ok(*data_type);
    }
    if let Some(kind) = GeometryKind::from_name(name) {
        return Ok(DataType::Geometry(GeometryType { kind: Some(kind), ..GeometryType::default() }));
    }

    let substitute = match name.to_ascii_uppercase().as_str() {
        "XML" => "TEXT",
        "HALFVEC" | "SPARSEVEC" => "VECTOR",
        "TIMETZ" | "TIME WITH TIME ZONE" => "TIME or TIMESTAMPTZ",
        "DATERANGE" | "TSRANGE" | "TSTZRANGE" => "two columns and PERIOD FOR",
        other if other.starts_with("INTERVAL ") => "INTERVAL, and CAST the values to the unit",
        _ => {
            let known = DataType::NAMED.iter().flat_map(|data_type| data_type.facts().names).copied().chain(["POINT"]);
            return Err(error!(NotFound, "type \"{name}\" does not exist").suggesting(name, known));
        }
    };
    Err(error!(Unsupported, "the type {name} is not supported").with_hint(format!("use {substitute}")))
}

fn admitted_kind(name: &str) -> Result<Option<GeometryKind>> {
    match GeometryKind::from_name(name) {
        None if name.eq_ignore_ascii_case("GEOMETRY") => Ok(None),
        None if name.ends_with(['z', 'Z', 'm', 'M']) => {
            bail!(Unsupported, "{name} is not supported: a GEOMETRY column of any kind keeps Z and M")
        }
        None => Err(error!(NotFound, "{name} is not a kind of geometry")
            .suggesting(name, GeometryKind::ALL.map(GeometryKind::name))),
        kind => Ok(kind),
    }
}

fn vector(dimensions: u32) -> Result<DataType> {
    if !(1..=u32::from(MAX_DIMENSIONS)).contains(&dimensions) {
        bail!(InvalidStatement, "VECTOR takes from 1 to {MAX_DIMENSIONS} dimensions");
    }
    Ok(DataType::Vector(Some(dimensions as u16)))
}

fn decimal(precision: u32, scale: u32) -> Result<DataType> {
    if !(1..=u32::from(MAX_DIGITS)).contains(&precision) || scale > precision {
        bail!(InvalidStatement, "DECIMAL takes a precision of 1 to {MAX_DIGITS} and a scale no greater");
    }
    Ok(DataType::Decimal(Some(DecimalType { precision: precision as u8, scale: scale as u8 })))
}
