//! The column lists of the `names` and `types` options, such as `zip TEXT, price DECIMAL(8,2)`.

use bvdb_types::{DataType, Result, error, parse};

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
    let split_by = |read: fn(&str) -> Option<DataType>| {
        item.match_indices(' ').find_map(|(at, _)| {
            let data_type = read(&item[at..])?;
            Some(Field { name: item[..at].trim().trim_matches('"').to_owned(), data_type })
        })
    };

    // Stray spaces are overlooked only as a last resort, since `bus line string` is text and no LINESTRING.
    let field = split_by(|ending| compound_type(ending).or_else(|| parse_type(ending)))
        .or_else(|| split_by(|ending| parse_type(&ending.replace(' ', ""))));
    field.ok_or_else(|| {
        error!(InvalidStatement, "\"{item}\" is not a column and its type")
            .with_hint("write types = 'zip TEXT, price DECIMAL(8,2)'")
    })
}

/// The names that people write both apart and together, such as `BIG INT`.
fn compound_type(spelling: &str) -> Option<DataType> {
    const COMPOUNDS: [&str; 6] =
        ["BIGINT", "SMALLINT", "VARCHAR", "DATETIME", "DOUBLE PRECISION", "TIMESTAMP WITH TIME ZONE"];
    let letters = |text: &str| text.replace(' ', "").to_ascii_uppercase();
    let written = letters(spelling);
    parse_type(COMPOUNDS.into_iter().find(|name| letters(name) == written)?)
}

/// A type as `CREATE TABLE` takes it. Modifiers may stand inside the name, as in `TIMESTAMP(6) WITH TIME ZONE`.
pub(crate) fn parse_type(spelling: &str) -> Option<DataType> {
    let mut name = spelling.to_owned();
    let mut modifiers = Vec::new();
    if let Some((before, rest)) = spelling.split_once('(') {
        let (inside, after) = rest.split_once(')')?;
        name = format!("{before} {after}");
        modifiers.extend(inside.split(',').map(|modifier| modifier.trim().to_owned()));
    }
    let words: Vec<&str> = name.split_whitespace().collect();

    // A result's values have no modifier, and no column holds a period.
    let (data_type, _modifier) = parse::type_name(&words.join(" "), &modifiers).ok()?;
    data_type.facts().is_storable.then_some(data_type)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(list: &str) -> Vec<String> {
        parse_columns(list).unwrap().iter().map(|field| format!("{}: {}", field.name, field.data_type)).collect()
    }

    #[test]
    fn a_column_takes_the_types_of_create_table() {
        assert_eq!(
            parsed("n INT8, s character varying (10), t TIMESTAMP(6) WITH TIME ZONE, g GEOMETRY(POINT, 4326)"),
            ["n: INTEGER", "s: TEXT", "t: TIMESTAMPTZ", "g: GEOMETRY(POINT, 4326)"]
        );
        for list in ["p PERIOD", "d DECIMAL(39)", "d DECIMAL(8", "INTEGER"] {
            assert!(parse_columns(list).is_err(), "{list}");
        }
    }

    #[test]
    fn a_name_keeps_the_words_that_are_not_its_type() {
        assert_eq!(
            parsed("bus line string, start date date, n big int, x doubleprecision, t time stamp"),
            ["bus line: TEXT", "start date: DATE", "n: INTEGER", "x: DOUBLE", "t: TIMESTAMP"]
        );
    }
}
