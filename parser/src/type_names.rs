//! The names of types, and their usual aliases.

use bvdb_types::{DataType, DecimalType, GeometryKind, GeometryType, Result, TimeType, bail, error};
use sqlparser::ast::{self, Ident, ObjectName, ObjectNamePart, TypeModifier};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use crate::dialect::peek;
use crate::interval::Units;
use crate::tokens::is_word;
use crate::{ColumnType, position, words};

const MAX_DECIMAL_DIGITS: u32 = 38;

#[rustfmt::skip]
const NAMES: &[(DataType, &[&str])] = &[
    (DataType::Boolean, &["BOOLEAN", "BOOL"]),
    (DataType::Integer, &["INTEGER", "INT", "BIGINT", "SMALLINT", "TINYINT", "MEDIUMINT", "INT2", "INT4", "INT8", "INT64"]),
    (DataType::Double, &["DOUBLE", "DOUBLE PRECISION", "FLOAT", "REAL", "FLOAT4", "FLOAT8", "FLOAT64"]),
    (DataType::DECIMAL, &["DECIMAL", "NUMERIC", "DEC"]),
    (DataType::Text, &["TEXT", "VARCHAR", "CHAR", "CHARACTER", "CHARACTER VARYING", "CHAR VARYING", "NVARCHAR", "NCHAR",
        "STRING", "CLOB"]),
    (DataType::Blob, &["BLOB", "BYTEA", "BINARY", "VARBINARY"]),
    (DataType::Date, &["DATE"]),
    (DataType::Timestamp, &["TIMESTAMP", "DATETIME", "TIMESTAMP WITHOUT TIME ZONE"]),
    (DataType::TimestampTz, &["TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE"]),
    (DataType::Interval, &["INTERVAL"]),
    (DataType::GEOMETRY, &["GEOMETRY"]),
    (DataType::GEOGRAPHY, &["GEOGRAPHY"]),
    (DataType::BOX, &["BOX", "BOX2D"]),
    (DataType::Period(TimeType::Timestamp), &["PERIOD"]),
];

const GEOMETRY_KINDS: [GeometryKind; 7] = [
    GeometryKind::Point,
    GeometryKind::LineString,
    GeometryKind::Polygon,
    GeometryKind::MultiPoint,
    GeometryKind::MultiLineString,
    GeometryKind::MultiPolygon,
    GeometryKind::GeometryCollection,
];

/// The words that may continue a type's name.
const SEQUELS: [&[&str]; 4] = [&["PRECISION"], &["VARYING"], &["WITH", "TIME", "ZONE"], &["WITHOUT", "TIME", "ZONE"]];

fn sequel_at(parser: &Parser, ahead: usize) -> &'static [&'static str] {
    let is_there = |sequel: &&[&str]| sequel.iter().zip(ahead..).all(|(word, at)| is_word(peek(parser, at), word));
    SEQUELS.into_iter().find(is_there).unwrap_or_default()
}

/// Whether a type's name and then a string come next.
pub(crate) fn starts_typed_literal(parser: &Parser) -> bool {
    let first = peek(parser, 0);
    matches!(peek(parser, 1 + sequel_at(parser, 1).len()), Token::SingleQuotedString(_))
        && !is_word(first, "INTERVAL")
        && matches!(first, Token::Word(word) if words::can_be_bare_alias(word.keyword))
}

/// Reads any name with its modifiers; [`column_type`] says whether it is a type.
pub(crate) fn parse(parser: &mut Parser) -> Result<ast::DataType, ParserError> {
    if !matches!(peek(parser, 0), Token::Word(word) if !words::is_reserved(word.keyword)) {
        return parser.expected_ref("a type", parser.peek_token_ref());
    }
    let mut name = parser.parse_identifier()?;
    extend_name(parser, &mut name);
    if name.value.eq_ignore_ascii_case("INTERVAL")
        && let Some(units) = Units::parse(parser)
    {
        name.value.extend([" ", &units.sql()]);
    }
    let mut modifiers = Vec::new();
    if parser.consume_token(&Token::LParen) {
        modifiers = parser.parse_comma_separated(|parser| match peek(parser, 0) {
            Token::Number(..) => Ok(TypeModifier::Number(parser.next_token().to_string(), false)),
            _ => parser.parse_identifier().map(TypeModifier::Identifier),
        })?;
        parser.expect_token(&Token::RParen)?;
        extend_name(parser, &mut name);
    }
    Ok(ast::DataType::Custom(ObjectName::from(name), modifiers))
}

fn extend_name(parser: &mut Parser, name: &mut Ident) {
    for word in sequel_at(parser, 0) {
        name.value.extend([" ", word]);
        parser.advance_token();
    }
}

/// The type that a type name in the tree stands for.
pub fn column_type(type_name: &ast::DataType) -> Result<ColumnType> {
    if let ast::DataType::Custom(ObjectName(parts), modifiers) = type_name
        && let [ObjectNamePart::Identifier(name)] = parts.as_slice()
    {
        let modifiers: Vec<_> = modifiers.iter().map(TypeModifier::to_string).collect();
        return resolve(&name.value, &modifiers).map_err(|fault| fault.at(position(name.span)));
    }
    bail!(Unsupported, "the type {type_name} is not supported")
}

fn resolve(name: &str, modifiers: &[String]) -> Result<ColumnType> {
    let number =
        |digits: &String| digits.parse::<u32>().map_err(|_| error!(InvalidStatement, "{name} cannot take {digits}"));
    let mut max_length = None;
    let data_type = match (bare_type(name)?, modifiers) {
        (bare, []) => bare,
        (DataType::Text, [length]) => {
            max_length = Some(number(length)?);
            DataType::Text
        }
        // A display width, or bits of precision that a double has anyway.
        (bare @ (DataType::Integer | DataType::Double), [width]) => number(width).map(|_| bare)?,
        (bare @ (DataType::Timestamp | DataType::TimestampTz), [digits]) if digits == "6" => bare,
        (DataType::Timestamp | DataType::TimestampTz, [_]) => {
            bail!(Unsupported, "timestamps always keep microseconds: write {name} without a precision")
        }
        (DataType::DECIMAL, [precision]) => decimal(number(precision)?, 0)?,
        (DataType::DECIMAL, [precision, scale]) => decimal(number(precision)?, number(scale)?)?,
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
    Ok(ColumnType { data_type, max_length })
}

fn bare_type(name: &str) -> Result<DataType> {
    if let Some((data_type, _)) = NAMES.iter().find(|(_, names)| names.iter().any(|it| it.eq_ignore_ascii_case(name))) {
        return Ok(*data_type);
    }
    if let Some(kind) = geometry_kind(name) {
        return Ok(DataType::Geometry(GeometryType { kind: Some(kind), ..GeometryType::default() }));
    }
    let substitute = match name.to_ascii_uppercase().as_str() {
        "JSON" | "JSONB" | "UUID" | "XML" => "TEXT",
        "TIME" | "TIMETZ" => "TIMESTAMP or INTERVAL",
        "DATERANGE" | "TSRANGE" | "TSTZRANGE" => "two columns and PERIOD FOR",
        other if other.starts_with("INTERVAL ") => "INTERVAL, and CAST the values to the unit",
        _ => {
            let known = NAMES.iter().flat_map(|(_, names)| names.iter().copied()).chain(["POINT"]);
            return Err(error!(NotFound, "type \"{name}\" does not exist").suggesting(name, known));
        }
    };
    Err(error!(Unsupported, "the type {name} is not supported").with_hint(format!("use {substitute}")))
}

fn geometry_kind(name: &str) -> Option<GeometryKind> {
    GEOMETRY_KINDS.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name))
}

fn admitted_kind(name: &str) -> Result<Option<GeometryKind>> {
    match geometry_kind(name) {
        None if name.eq_ignore_ascii_case("GEOMETRY") => Ok(None),
        None if name.ends_with(['z', 'Z', 'm', 'M']) => {
            bail!(Unsupported, "{name} is not supported: a GEOMETRY column of any kind keeps Z and M")
        }
        None => Err(error!(NotFound, "{name} is not a kind of geometry")
            .suggesting(name, GEOMETRY_KINDS.map(GeometryKind::name))),
        kind => Ok(kind),
    }
}

fn decimal(precision: u32, scale: u32) -> Result<DataType> {
    if !(1..=MAX_DECIMAL_DIGITS).contains(&precision) || scale > precision {
        bail!(InvalidStatement, "DECIMAL takes a precision of 1 to {MAX_DECIMAL_DIGITS} and a scale no greater");
    }
    Ok(DataType::Decimal(Some(DecimalType { precision: precision as u8, scale: scale as u8 })))
}
