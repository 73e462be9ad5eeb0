//! The column lists of the `names` and `types` options, such as `zip TEXT, price DECIMAL(8,2)`.

use bvdb_types::decimal::MAX_DIGITS;
use bvdb_types::{DataType, DecimalType, Result, error};

use crate::Field;

/// Splits at the commas that stand outside brackets and double quotes.
pub(crate) fn split_list(list: &str) -> Vec<&str> {
    let (mut depth, mut is_quoted) = (0, false);
    let is_separator = |c| {
        match c {
            '"' => is_quoted = !is_quoted,
            '(' if !is_quoted => depth += 1,
            ')' if !is_quoted => depth -= 1,
            _ => {}
        }
        c == ',' && depth == 0 && !is_quoted
    };
    list.split(is_separator).map(str::trim).collect()
}

pub(crate) fn parse_columns(list: &str) -> Result<Vec<Field>> {
    split_list(list).into_iter().map(parse_column).collect()
}

/// A name may hold spaces, so the type is the longest ending that is one.
fn parse_column(item: &str) -> Result<Field> {
    item.match_indices(' ')
        .find_map(|(at, _)| {
            let name = item[..at].trim().trim_matches('"').to_owned();
            Some(Field { name, data_type: parse_type(&item[at..])? })
        })
        .ok_or_else(|| {
            error!(InvalidStatement, "\"{item}\" is not a column and its type")
                .with_hint("write types = 'zip TEXT, price DECIMAL(8,2)'")
        })
}

fn parse_type(spelling: &str) -> Option<DataType> {
    let spelling = spelling.to_ascii_uppercase().replace(' ', "");
    if let Some(digits) = spelling.strip_prefix("DECIMAL(").or(spelling.strip_prefix("NUMERIC(")) {
        let digits = digits.strip_suffix(')')?;
        let (precision, scale) = digits.split_once(',').unwrap_or((digits, "0"));
        let (precision, scale) = (precision.parse().ok()?, scale.parse().ok()?);
        let is_valid = (1..=MAX_DIGITS).contains(&precision) && scale <= precision;
        return is_valid.then_some(DataType::Decimal(Some(DecimalType { precision, scale })));
    }
    Some(match spelling.as_str() {
        "BOOLEAN" | "BOOL" => DataType::Boolean,
        "INTEGER" | "INT" | "BIGINT" | "SMALLINT" => DataType::Integer,
        "DOUBLE" | "DOUBLEPRECISION" | "FLOAT" | "REAL" => DataType::Double,
        "DECIMAL" | "NUMERIC" => DataType::DECIMAL,
        "TEXT" | "VARCHAR" | "STRING" => DataType::Text,
        "BLOB" | "BYTEA" => DataType::Blob,
        "DATE" => DataType::Date,
        "TIMESTAMP" | "DATETIME" => DataType::Timestamp,
        "TIMESTAMPTZ" | "TIMESTAMPWITHTIMEZONE" => DataType::TimestampTz,
        "INTERVAL" => DataType::Interval,
        "GEOMETRY" => DataType::GEOMETRY,
        "GEOGRAPHY" => DataType::GEOGRAPHY,
        "POINT" => DataType::POINT,
        "BOX" => DataType::BOX,
        _ => return None,
    })
}
