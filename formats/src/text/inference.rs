//! Learning a column's type, and the conventions of its numbers and dates, from its cells.
//!
//! Each cell rules out the types that cannot hold it, once under each [`Convention`]. A cell that only one
//! convention can read (`12,5`, `31/01/2024`) is a vote for it. One that both read, differently (`1,234`,
//! `03/04/2024`), is a doubt, which the column's votes settle, or else the file's, or else only the user.
//! The evidence of chunks merges, so a whole file is read on all cores and nothing is guessed from its top alone.

use bvdb_types::decimal::MAX_DIGITS;
use bvdb_types::{DataType, Error, Result, error};

use super::grid::{Cell, CellKind, Grid};
use super::{Convention, Habits, date, number};
use crate::Options;
use crate::file::shown;
use crate::geometry::{is_geojson_geometry, is_written_geometry};
use crate::options::DateOrder;

/// A set of types, as bits in the order of preference.
type Types = u16;
const BOOLEAN: Types = 1;
const DATE: Types = 1 << 1;
const TIMESTAMP: Types = 1 << 2;
const TIMESTAMPTZ: Types = 1 << 3;
const INTEGER: Types = 1 << 4;
const DECIMAL: Types = 1 << 5;
const DOUBLE: Types = 1 << 6;
const GEOMETRY: Types = 1 << 7;
const JSON: Types = 1 << 8;
const NUMBERS: Types = INTEGER | DECIMAL | DOUBLE;
const TIMES: Types = DATE | TIMESTAMP | TIMESTAMPTZ;
const BY_PREFERENCE: [DataType; 9] = [
    DataType::Boolean,
    DataType::Date,
    DataType::Timestamp,
    DataType::TimestampTz,
    DataType::Integer,
    DataType::DECIMAL,
    DataType::Double,
    DataType::GEOMETRY,
    DataType::Json,
];

/// The values that have conventions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    Numbers,
    Dates,
}

impl Family {
    pub fn of(data_type: DataType) -> Option<Self> {
        data_type.is_numeric().then_some(Self::Numbers).or(data_type.time_type().map(|_| Self::Dates))
    }

    /// The convention that an option lays down.
    pub fn declared(self, options: &Options) -> Option<Convention> {
        let is_other = match self {
            Self::Numbers => options.decimal_comma?,
            Self::Dates => options.date_order? == DateOrder::MonthDayYear,
        };
        Some(if is_other { Convention::Other } else { Convention::Usual })
    }
}

/// What the cells of a column have shown so far.
#[derive(Clone, Debug)]
pub(super) struct Evidence {
    /// The types that remain under each convention.
    types: [Types; 2],
    /// With a known family, a cell that does not belong to it is a bad row and shows nothing.
    known_family: Option<Family>,
    pub votes: [u64; 2],
    /// The first cell that custom does not settle, and its line.
    doubt: Option<(u64, String)>,
    /// The first number such as `1.234`, which is a decimal by custom, unless the file has decimal commas.
    dotted: Option<(u64, String)>,
    /// A number such as `1.234,5` has shown that dots stand between thousands.
    groups_by_dots: bool,
    /// A number had no mark at all, as the small ones among `1.234` and `12.000` do.
    has_bare_number: bool,
    /// A number such as the diagnosis `008.45`.
    pub has_padded_decimal: bool,
    /// Whether a cell was more than a word that is also a name, such as `NO` or `Nan`.
    is_convincing: bool,
    seen_truths: [bool; 2],
    is_blank: bool,
}

/// What one cell could be under each convention.
struct Reading {
    types: [Types; 2],
    is_doubtful: bool,
}

impl Reading {
    fn settled(types: Types) -> Self {
        Self { types: [types; 2], is_doubtful: false }
    }
}

impl Evidence {
    pub fn new(known_family: Option<Family>) -> Self {
        let types = [Types::MAX; 2];
        Self {
            types,
            known_family,
            votes: [0; 2],
            doubt: None,
            dotted: None,
            groups_by_dots: false,
            has_bare_number: false,
            has_padded_decimal: false,
            is_convincing: false,
            seen_truths: [false; 2],
            is_blank: true,
        }
    }

    pub fn observe(&mut self, grid: &Grid, cells: &[Cell], habits: &Habits, options: &Options) {
        let mut scratch = [String::new(), String::new()];
        let has_pattern = options.date_format.is_some() || options.timestamp_format.is_some();
        for (cell, line) in cells.iter().zip(&grid.lines) {
            if cell.kind == CellKind::Null || (!has_pattern && self.observe_plain_number(grid.bytes(*cell), cell.kind))
            {
                continue;
            }
            let text = grid.text(*cell).trim();
            if (text.is_empty() || options.is_null(text)) && (cell.kind != CellKind::Quoted || habits.quotes_by_habit) {
                self.is_blank &= cell.kind == CellKind::Bare;
                self.types = self.types.map(|types| if cell.kind == CellKind::String { 0 } else { types });
                continue;
            }
            let reading = self.read(text, cell.kind, options, &mut scratch);
            if reading.is_doubtful && self.doubt.is_none() {
                self.doubt = Some((*line, text.to_owned()));
            }
            let is_either_number = reading.types.iter().all(|types| types & NUMBERS != 0);
            if is_either_number && self.dotted.is_none() && cell.kind != CellKind::Literal && text.contains('.') {
                self.dotted = Some((*line, text.to_owned()));
            }
            self.note(reading.types);
            if self.is_text() {
                return;
            }
        }
    }

    /// The quick way for `-12` and `3.1415`.
    #[inline]
    fn observe_plain_number(&mut self, bytes: &[u8], kind: CellKind) -> bool {
        let digits = bytes.strip_prefix(b"-").unwrap_or(bytes);
        let whole = digits.iter().take_while(|byte| byte.is_ascii_digit()).count();
        if kind == CellKind::String || whole == 0 || whole > 18 || (whole > 1 && digits[0] == b'0') {
            return false;
        }
        let types = match &digits[whole..] {
            [] => {
                self.has_bare_number |= digits != b"0";
                [NUMBERS; 2]
            }
            // Three decimals might be a group of thousands.
            [b'.', _, _, _] if self.types[1] != 0 => return false,
            [b'.', fraction @ ..] if number::are_digits(fraction) => [DOUBLE, 0],
            _ => return false,
        };
        self.is_convincing = true;
        self.note(types);
        true
    }

    #[inline]
    fn note(&mut self, types: [Types; 2]) {
        self.is_blank = false;
        self.votes[0] += u64::from(types[0] != 0 && types[1] == 0);
        self.votes[1] += u64::from(types[0] == 0 && types[1] != 0);
        if self.known_family.is_none() {
            self.types = [self.types[0] & types[0], self.types[1] & types[1]];
        }
    }

    fn read(&mut self, text: &str, kind: CellKind, options: &Options, scratch: &mut [String; 2]) -> Reading {
        if kind == CellKind::Nested {
            self.is_convincing = true;
            let is_shape = (self.types[0] | self.types[1]) & GEOMETRY != 0 && is_geojson_geometry(text);
            return Reading::settled(if is_shape { GEOMETRY | JSON } else { JSON });
        }
        if let Some(types) = self.read_word(text, kind) {
            return Reading::settled(types);
        }
        self.is_convincing = true;
        let is_lenient = self.known_family.is_some();
        let possible = match self.known_family {
            Some(Family::Numbers) => NUMBERS,
            Some(Family::Dates) => TIMES,
            None => self.types[0] | self.types[1],
        };
        let may_be_number = possible & NUMBERS != 0 && (kind != CellKind::String || is_lenient);
        let as_time = || if possible & TIMES == 0 { None } else { read_time(text, options, is_lenient) };
        let as_number = || if may_be_number { self.read_number(text, kind, scratch) } else { None };
        let as_geometry = || Reading::settled(if is_written_geometry(text) { GEOMETRY } else { 0 });
        match as_time() {
            // Under a pattern such as `%Y%m%d`, a date is a number as well.
            Some(time) if number::is_digits(text) && may_be_number => {
                Reading { types: time.types.map(|types| types | NUMBERS), ..time }
            }
            Some(time) if may_be_number && text.parse::<f64>().is_ok() => {
                Reading { types: time.types.map(|types| types | DOUBLE), ..time }
            }
            time => time.or_else(as_number).unwrap_or_else(as_geometry),
        }
    }

    fn read_number(&mut self, text: &str, kind: CellKind, scratch: &mut [String; 2]) -> Option<Reading> {
        let mut is_grouped = [false; 2];
        let types = [Convention::Usual, Convention::Other].map(|convention| {
            let plain = &mut scratch[convention as usize];
            let written = if kind == CellKind::Literal { Convention::Usual } else { convention };
            let Some(spelling) = number::normalise(text, written, plain) else { return 0 };
            is_grouped[convention as usize] = spelling.is_grouped;
            self.has_padded_decimal |= spelling.is_padded;
            match spelling {
                _ if spelling.is_code && self.known_family.is_none() => 0,
                _ if !spelling.is_whole && plain.parse().is_ok_and(f64::is_finite) => DOUBLE,
                _ if !spelling.is_whole => 0,
                _ if plain.parse::<i64>().is_ok() => NUMBERS,
                _ if plain.trim_start_matches('-').len() <= MAX_DIGITS.into() => DECIMAL | DOUBLE,
                _ => 0,
            }
        });
        self.groups_by_dots |= types[0] == 0 && types[1] != 0 && is_grouped[1];

        // `1.234` is by custom a decimal, where nothing else in the file says otherwise.
        let is_doubtful = types[0] != 0 && types[1] != 0 && text.contains(',');
        (types != [0; 2]).then_some(Reading { types, is_doubtful })
    }

    fn read_word(&mut self, text: &str, kind: CellKind) -> Option<Types> {
        let word = text.strip_prefix(['-', '+']).unwrap_or(text);
        if !word.starts_with(|c: char| c.is_ascii_alphabetic()) {
            return None;
        }
        let is = |words: &[&str]| words.iter().any(|known| known.eq_ignore_ascii_case(word));
        if is(&["infinity"]) {
            return Some(DOUBLE | TIMES);
        }
        if is(&["inf", "nan"]) {
            return Some(DOUBLE);
        }
        if kind == CellKind::String || word.len() < text.len() || !is(&["true", "false", "yes", "no", "t", "f"]) {
            return None;
        }
        self.is_convincing |= is(&["true", "false"]);
        self.seen_truths[usize::from(is(&["true", "yes", "t"]))] = true;
        Some(BOOLEAN)
    }

    pub fn is_text(&self) -> bool {
        self.types == [0; 2]
    }

    /// Adds the evidence of a later chunk.
    pub fn merge(&mut self, later: Self) {
        for side in 0..2 {
            self.types[side] &= later.types[side];
            self.votes[side] += later.votes[side];
            self.seen_truths[side] |= later.seen_truths[side];
        }
        self.doubt = self.doubt.take().or(later.doubt);
        self.dotted = self.dotted.take().or(later.dotted);
        self.groups_by_dots |= later.groups_by_dots;
        self.has_bare_number |= later.has_bare_number;
        self.has_padded_decimal |= later.has_padded_decimal;
        self.is_convincing |= later.is_convincing;
        self.is_blank &= later.is_blank;
    }

    /// The first number such as `1.748` that stands among small ones such as `496`, as a count with thousands would.
    pub fn possible_thousands(&self) -> Option<&(u64, String)> {
        self.dotted.as_ref().filter(|_| self.has_bare_number && !self.depends_on_convention())
    }

    pub fn depends_on_convention(&self) -> bool {
        self.votes != [0; 2] || self.doubt.is_some()
    }

    pub fn family(&self) -> Option<Family> {
        self.known_family.or_else(|| Family::of(self.data_type(None)))
    }

    /// The narrowest type under `convention`, or, while that is open, under both.
    pub fn data_type(&self, convention: Option<Convention>) -> DataType {
        let [usual, other] = self.types;
        let types = match convention {
            Some(convention) => self.types[convention as usize],
            None if usual == 0 || other == 0 => usual | other,
            None => usual & other,
        };
        match BY_PREFERENCE.get(types.trailing_zeros() as usize) {
            _ if self.is_blank => DataType::Null,
            Some(data_type) if self.is_convincing || self.seen_truths == [true; 2] => *data_type,
            _ => DataType::Text,
        }
    }

    /// The column's convention, given the evidence of all the file's columns. An error does not yet name the file.
    pub fn convention(
        &self,
        is_degrees: bool,
        data_type: DataType,
        all: &[Self],
        habits: &Habits,
    ) -> Result<Convention, (u64, Error)> {
        let Some(family) = Family::of(data_type) else { return Ok(Convention::Usual) };
        if self.votes != [0; 2] {
            return Ok(if self.votes[0] >= self.votes[1] { Convention::Usual } else { Convention::Other });
        }
        if family == Family::Numbers
            && let Some(convention) = self.number_convention(is_degrees, data_type, all)
        {
            return convention;
        }

        let is_number_among = |delimiter| family == Family::Numbers && habits.delimiter == Some(delimiter);
        match (has_votes(all, family, Convention::Usual), has_votes(all, family, Convention::Other), &self.doubt) {
            (_, _, None) if is_number_among(b',') => Ok(Convention::Usual),
            (false, _, Some(_)) if is_number_among(b';') => Ok(Convention::Other),
            (false, true, _) => Ok(Convention::Other),
            (true, false, _) | (_, _, None) => Ok(Convention::Usual),
            (_, _, Some((line, text))) => Err((*line, ambiguity(family, text))),
        }
    }

    /// For numbers that could all be read both ways, where another column's decimals must not decide alone.
    fn number_convention(
        &self,
        is_degrees: bool,
        data_type: DataType,
        all: &[Self],
    ) -> Option<Result<Convention, (u64, Error)>> {
        // Degrees never reach a thousand.
        let (line, text) = match (&self.dotted, &self.doubt) {
            (Some(_), None) if is_degrees => return Some(Ok(Convention::Usual)),
            (None, Some(_)) if is_degrees => return Some(Ok(Convention::Other)),
            (Some(dotted), None) if has_votes(all, Family::Numbers, Convention::Other) => dotted,
            _ => return None,
        };

        let has_points = has_votes(all, Family::Numbers, Convention::Usual);
        let groups_by_dots = all.iter().any(|other| other.groups_by_dots && other.family() == Some(Family::Numbers));
        let is_count = self.has_bare_number || (self.known_family.is_some() && data_type == DataType::Integer);
        Some(match (has_points, groups_by_dots) {
            (true, false) => Ok(Convention::Usual),
            (false, _) if groups_by_dots || is_count => Ok(Convention::Other),
            _ => Err((*line, ambiguity(Family::Numbers, text))),
        })
    }
}

/// Whether any column of the family has a value that only `convention` can read.
pub(super) fn has_votes(all: &[Evidence], family: Family, convention: Convention) -> bool {
    all.iter().any(|evidence| evidence.votes[convention as usize] > 0 && evidence.family() == Some(family))
}

fn ambiguity(family: Family, text: &str) -> Error {
    const SEPARATOR: &str = "decimal_separator to ',' or '.'";
    let (question, option) = match family {
        Family::Numbers if text.contains(',') => ("the comma may mark decimals or thousands", SEPARATOR),
        Family::Numbers => ("other columns have decimal commas, and the dot may mark thousands", SEPARATOR),
        Family::Dates => ("the day or the month may be first", "date_order to 'dmy' or 'mdy'"),
    };
    error!(InvalidValue, "{} is ambiguous, as {question}: set the option {option}", shown(text))
}

fn read_time(text: &str, options: &Options, is_lenient: bool) -> Option<Reading> {
    let moment = date::scan(text, options).filter(|moment| is_lenient || !moment.is_code)?;
    let types = match (moment.micros, moment.offset_seconds) {
        (_, Some(_)) => TIMESTAMPTZ,
        (Some(_), None) => TIMESTAMP | TIMESTAMPTZ,
        (None, None) => TIMES,
    };
    let is_doubtful = matches!(moment.days, [Some(a), Some(b)] if a != b) && !moment.is_dotted;
    Some(Reading { types: moment.days.map(|days| if days.is_some() { types } else { 0 }), is_doubtful })
}

/// The type that `cells` would be detected as, were they a whole column.
pub(super) fn type_of_cells(grid: &Grid, cells: &[Cell], options: &Options) -> DataType {
    let mut evidence = Evidence::new(None);
    evidence.observe(grid, cells, &Habits { quotes_by_habit: true, delimiter: None }, options);
    evidence.data_type(None)
}
