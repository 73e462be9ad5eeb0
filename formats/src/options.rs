//! The options of `COPY` and of the `read_` functions.
//!
//! Every guess that a reader makes has an option here. PostgreSQL's and DuckDB's spellings are accepted as aliases.
//! An option that means nothing for the format or the direction in hand is an error, never ignored.

use bvdb_types::{Result, Value, bail, error};

use crate::declared::{parse_columns, split_list};
use crate::encoding::Encoding;
use crate::text::{SAMPLE_ROWS, epoch_unit};
use crate::{Field, Format, InlineRows};

/// What the user has settled. Whatever is left unset is detected.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    /// Without one, the file's name or contents decide.
    pub format: Option<Format>,
    /// What stands for standard input.
    pub rows: Option<InlineRows>,
    /// A dump of PostgreSQL is being restored, so standard input is in its text format unless an option says otherwise.
    pub is_restoring: bool,
    /// The text format of PostgreSQL's `COPY`, a kind of TSV.
    pub(crate) is_postgres_text: bool,
    pub(crate) compression: Option<Compression>,
    pub(crate) encoding: Option<Encoding>,
    pub(crate) header: Option<bool>,
    pub(crate) delimiter: Option<u8>,
    pub(crate) quote: Option<Option<u8>>,
    pub(crate) escape: Option<u8>,
    pub(crate) comment: Option<u8>,
    pub(crate) nulls: Vec<String>,
    pub(crate) skip: Option<u64>,
    pub(crate) skip_footer: Option<u64>,
    pub(crate) trim: Option<bool>,
    pub(crate) skip_empty_rows: Option<bool>,
    pub(crate) null_padding: bool,
    pub(crate) decimal_comma: Option<bool>,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) date_format: Option<String>,
    pub(crate) timestamp_format: Option<String>,
    pub(crate) names: Vec<String>,
    pub(crate) types: Vec<Field>,
    pub(crate) all_text: bool,
    pub(crate) sample_size: Option<u64>,
    pub(crate) records: Option<String>,
    pub(crate) layer: Option<String>,
    pub(crate) max_expansion: Option<u64>,
    pub(crate) srid: Option<u32>,
    pub(crate) force_2d: bool,
    pub(crate) filename: bool,
    pub(crate) hive_partitioning: Option<bool>,
    pub(crate) by_position: Option<bool>,
    pub(crate) ignore_errors: bool,
    pub(crate) force_quote: bool,
    pub(crate) escape_formulas: bool,
    pub(crate) bom: bool,
    pub(crate) row_group_size: Option<u64>,
    pub(crate) regions: Option<u64>,
    given: Vec<&'static Spec>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    None,
    Gzip,
    Snappy,
    Zstd,
}

/// The order of the parts of a date that is written in numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayMonthYear,
    MonthDayYear,
    YearMonthDay,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Reading,
    Writing,
}

/// An option's names, its own first, and the formats that it applies to in each direction.
#[derive(Debug, PartialEq)]
struct Spec {
    names: &'static [&'static str],
    reading: &'static [Format],
    writing: &'static [Format],
}

const fn spec(names: &'static [&'static str], reading: &'static [Format], writing: &'static [Format]) -> Spec {
    Spec { names, reading, writing }
}

const SPECS: &[Spec] = {
    use Format::*;
    const ALL: &[Format] =
        &[Csv, Tsv, Json, JsonLines, GeoJson, Parquet, Shapefile, GeoPackage, Sqlite, FlatGeobuf, Gpx, Kml, Xlsx, Zip];
    const TEXT: &[Format] = &[Csv, Tsv, Json, JsonLines, GeoJson];
    const CSV: &[Format] = &[Csv, Tsv];
    const SHEETS: &[Format] = &[Csv, Tsv, Xlsx];
    &[
        spec(&["format"], ALL, ALL),
        spec(&["compression"], ALL, ALL),
        spec(&["encoding"], &[Csv, Tsv, Json, JsonLines, GeoJson, Shapefile, Gpx, Kml], TEXT),
        spec(&["auto_detect"], TEXT, &[]),
        spec(&["header"], SHEETS, CSV),
        spec(&["delimiter", "delim", "sep", "separator"], CSV, CSV),
        spec(&["quote"], CSV, CSV),
        spec(&["escape"], CSV, CSV),
        spec(&["comment"], CSV, &[]),
        spec(&["null", "nullstr"], SHEETS, CSV),
        spec(&["skip"], SHEETS, &[]),
        spec(&["skip_footer", "skipfooter"], SHEETS, &[]),
        spec(&["trim"], CSV, &[]),
        spec(&["skip_empty_rows"], CSV, &[]),
        spec(&["null_padding"], CSV, &[]),
        spec(&["decimal_separator", "decimal"], ALL, CSV),
        spec(&["date_order"], ALL, &[]),
        spec(&["date_format", "dateformat"], ALL, &[]),
        spec(&["timestamp_format", "timestampformat"], ALL, &[]),
        spec(&["names"], SHEETS, &[]),
        spec(&["types"], ALL, &[]),
        spec(&["all_text", "all_varchar"], ALL, &[]),
        spec(&["sample_size"], TEXT, &[]),
        spec(&["records"], &[Json], &[]),
        spec(&["layer", "sheet"], &[GeoPackage, Sqlite, Gpx, Kml, Xlsx], &[GeoPackage, FlatGeobuf]),
        spec(&["max_expansion"], ALL, &[]),
        spec(&["srid"], ALL, &[]),
        spec(&["force_2d"], ALL, &[]),
        spec(&["filename"], ALL, &[]),
        spec(&["hive_partitioning"], ALL, &[]),
        spec(&["match_by"], ALL, &[]),
        spec(&["ignore_errors"], ALL, &[]),
        spec(&["on_error"], ALL, &[]),
        spec(&["force_quote"], &[], CSV),
        spec(&["escape_formulas"], &[], CSV),
        spec(&["bom"], &[], CSV),
        spec(&["row_group_size"], &[], &[Parquet]),
        spec(&["regions"], &[], &[Parquet]),
    ]
};

/// The options of CSV that mean nothing where there are no quotes, titles or notes.
const NOT_FOR_POSTGRES_TEXT: [&str; 12] = [
    "quote",
    "escape",
    "comment",
    "skip",
    "skip_footer",
    "trim",
    "skip_empty_rows",
    "null_padding",
    "decimal_separator",
    "force_quote",
    "escape_formulas",
    "bom",
];

/// A region's number has four digits.
const MAX_REGIONS: u64 = 9999;

impl Options {
    /// No option but the format.
    pub fn of_format(format: Option<Format>) -> Self {
        Self { format, ..Self::default() }
    }

    /// Sets an option by its SQL name. A bare word is given as text, and a name with no value as `true`.
    pub fn set(&mut self, name: &str, value: &Value) -> Result<()> {
        let lower = name.to_ascii_lowercase();
        let Some(spec) = SPECS.iter().find(|spec| spec.names.contains(&lower.as_str())) else {
            let known = SPECS.iter().flat_map(|spec| spec.names);
            return Err(error!(InvalidStatement, "unknown file option \"{name}\"").suggesting(name, known));
        };
        if self.given.contains(&spec) && spec.names[0] != "null" {
            bail!(InvalidStatement, "the option {} is given twice", spec.names[0]);
        }
        self.given.push(spec);
        self.assign(spec.names[0], value).map_err(|error| error.within(format_args!("option {lower}")))
    }

    fn assign(&mut self, name: &str, value: &Value) -> Result<()> {
        match name {
            "format" if text(value)?.eq_ignore_ascii_case("text") => {
                self.format = Some(Format::Tsv);
                self.is_postgres_text = true;
            }
            "format" => self.format = Some(Format::named(text(value)?)?),
            "compression" => self.compression = Some(choice(value, &COMPRESSIONS)?),
            "encoding" => self.encoding = Some(Encoding::named(text(value)?)?),
            "auto_detect" if flag(value)? => {}
            "auto_detect" => bail!(Unsupported, "whatever no other option settles is always detected"),
            "header" => self.header = Some(flag(value)?),
            "delimiter" => self.delimiter = Some(character(value)?),
            "quote" => self.quote = Some(if text(value)?.is_empty() { None } else { Some(character(value)?) }),
            "escape" => self.escape = Some(character(value)?),
            "comment" => self.comment = Some(character(value)?),
            "null" => self.nulls.push(text(value)?.to_owned()),
            "skip" => self.skip = Some(count(value, 0, u64::MAX)?),
            "skip_footer" => self.skip_footer = Some(count(value, 0, SAMPLE_ROWS as u64)?),
            "trim" => self.trim = Some(flag(value)?),
            "skip_empty_rows" => self.skip_empty_rows = Some(flag(value)?),
            "null_padding" => self.null_padding = flag(value)?,
            "decimal_separator" => self.decimal_comma = Some(choice(value, &[(".", false), (",", true)])?),
            "date_order" => self.date_order = Some(choice(value, &DATE_ORDERS)?),
            "date_format" => self.date_format = Some(time_pattern(value)?),
            "timestamp_format" if epoch_unit(text(value)?).is_some() => {
                self.timestamp_format = Some(text(value)?.to_owned());
            }
            "timestamp_format" => self.timestamp_format = Some(time_pattern(value)?),
            "names" => self.names = split_list(text(value)?).into_iter().map(str::to_owned).collect(),
            "types" => self.types = parse_columns(text(value)?)?,
            "all_text" => self.all_text = flag(value)?,
            "sample_size" if value.to_string() == "-1" => self.sample_size = None,
            "sample_size" => self.sample_size = Some(count(value, 1, u64::MAX)?),
            "records" => self.records = Some(text(value)?.to_owned()),
            "layer" => self.layer = Some(text(value)?.to_owned()),
            "max_expansion" => self.max_expansion = Some(count(value, 1, u64::MAX)?),
            "srid" => self.srid = Some(count(value, 0, 999_999)? as u32),
            "force_2d" => self.force_2d = flag(value)?,
            "filename" => self.filename = flag(value)?,
            "hive_partitioning" => self.hive_partitioning = Some(flag(value)?),
            "match_by" => self.by_position = Some(choice(value, &[("name", false), ("position", true)])?),
            "ignore_errors" => self.ignore_errors = flag(value)?,
            "on_error" => self.ignore_errors = choice(value, &[("stop", false), ("ignore", true)])?,
            "force_quote" => self.force_quote = matches!(value, Value::Text(all) if all == "*") || flag(value)?,
            "escape_formulas" => self.escape_formulas = flag(value)?,
            "bom" => self.bom = flag(value)?,
            "row_group_size" => self.row_group_size = Some(count(value, 1, u64::MAX)?),
            "regions" => self.regions = Some(count(value, 1, MAX_REGIONS)?),
            _ => bail!(Internal, "it has no meaning"),
        }
        Ok(())
    }

    /// Whether an option says that the file is CSV, or at least not in PostgreSQL's text format.
    pub(crate) fn rules_out_postgres_text(&self) -> bool {
        self.format.is_some() || self.given.iter().any(|spec| NOT_FOR_POSTGRES_TEXT.contains(&spec.names[0]))
    }

    /// The options for a member of an archive, of which `layer` is wanted.
    #[cfg(feature = "zip")]
    pub(crate) fn for_member(&self, layer: Option<String>) -> Self {
        let mut options = Self { format: self.format.filter(|format| *format != Format::Zip), layer, ..self.clone() };
        options.given.retain(|spec| spec.names[0] != "layer");
        options
    }

    pub(crate) fn is_null(&self, text: &str) -> bool {
        self.nulls.iter().any(|null| null == text)
    }

    /// Fails if an option was given that has no meaning here.
    pub(crate) fn check_apply(&self, format: Format, direction: Direction) -> Result<()> {
        for spec in &self.given {
            let (formats, verb) = match direction {
                Direction::Reading => (spec.reading, "reading"),
                Direction::Writing => (spec.writing, "writing"),
            };
            if self.is_postgres_text && NOT_FOR_POSTGRES_TEXT.contains(&spec.names[0]) {
                bail!(InvalidStatement, "the option {} does not apply to the format text", spec.names[0]);
            }
            if !formats.contains(&format) {
                bail!(InvalidStatement, "the option {} does not apply to {verb} {format}", spec.names[0]);
            }
        }
        if format != Format::Parquet && self.compression == Some(Compression::Snappy) {
            bail!(Unsupported, "the compression of {format} is gzip, zstd or none");
        }
        if self.delimiter.is_some() && self.delimiter == self.quote.unwrap_or(Some(b'"')) {
            bail!(InvalidStatement, "the delimiter and the quote must differ");
        }
        Ok(())
    }
}

const COMPRESSIONS: [(&str, Compression); 5] = [
    ("none", Compression::None),
    ("uncompressed", Compression::None),
    ("gzip", Compression::Gzip),
    ("snappy", Compression::Snappy),
    ("zstd", Compression::Zstd),
];

const FLAGS: [(&str, bool); 6] =
    [("true", true), ("false", false), ("on", true), ("off", false), ("1", true), ("0", false)];

const DATE_ORDERS: [(&str, DateOrder); 3] =
    [("dmy", DateOrder::DayMonthYear), ("mdy", DateOrder::MonthDayYear), ("ymd", DateOrder::YearMonthDay)];

fn text(value: &Value) -> Result<&str> {
    match value {
        Value::Text(text) => Ok(text),
        _ => bail!(InvalidStatement, "expected text in quotes"),
    }
}

fn flag(value: &Value) -> Result<bool> {
    match value {
        Value::Boolean(flag) => Ok(*flag),
        Value::Integer(number @ (0 | 1)) => Ok(*number == 1),
        Value::Text(_) => choice(value, &FLAGS),
        _ => bail!(InvalidStatement, "expected true or false"),
    }
}

fn count(value: &Value, least: u64, most: u64) -> Result<u64> {
    let number = match value {
        Value::Integer(number) => u64::try_from(*number).ok(),
        Value::Text(text) => text.parse().ok(),
        _ => None,
    };
    match number {
        Some(number) if (least..=most).contains(&number) => Ok(number),
        _ if most == u64::MAX => bail!(InvalidStatement, "expected a whole number of {least} or more"),
        _ => bail!(InvalidStatement, "expected a whole number from {least} to {most}"),
    }
}

fn choice<T: Copy>(value: &Value, choices: &[(&str, T)]) -> Result<T> {
    let given = text(value).unwrap_or_default();
    choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(given)).map(|(_, chosen)| *chosen).ok_or_else(|| {
        let names: Vec<String> = choices.iter().map(|(name, _)| format!("'{name}'")).collect();
        error!(InvalidStatement, "expected one of {}", names.join(", "))
    })
}

fn character(value: &Value) -> Result<u8> {
    match text(value)?.as_bytes() {
        b"\\t" | b"tab" => Ok(b'\t'),
        [byte] if !matches!(byte, b'\n' | b'\r') => Ok(*byte),
        _ => bail!(InvalidStatement, "expected one ASCII character other than a line end"),
    }
}

fn time_pattern(value: &Value) -> Result<String> {
    let pattern = text(value)?;
    match chrono::format::StrftimeItems::new(pattern).parse() {
        Ok(_) if pattern.contains('%') => Ok(pattern.to_owned()),
        _ => bail!(InvalidStatement, "expected a strftime pattern such as '%d/%m/%Y'"),
    }
}
