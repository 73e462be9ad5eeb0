//! Where a table starts, and whether its first row is a header.
//!
//! A row above the table is passed over only on evidence, and always with a warning. A first row that reads as well
//! as names as it does as values is refused.

use bvdb_types::{Result, error};

use super::grid::Cell;
use super::sample::{Class, Row, Sample};
use crate::Target;
use crate::file::Warning;
use crate::matching::folded;

/// How far below the comments a table may start without a plain header.
const MAX_TITLE_ROWS: usize = 30;
const YEARS: std::ops::Range<f64> = 1800.0..2200.0;
/// Words that name a column far more often than they are a value. They decide only beside numbers that could be names.
#[rustfmt::skip]
const LABELS: [&str; 50] = [
    "area", "category", "city", "code", "country", "countrycode", "countryname", "county", "date", "district", "entity",
    "geo", "group", "id", "index", "indicator", "item", "label", "location", "month", "municipality", "name", "place",
    "product", "province", "region", "sector", "series", "state", "station", "town", "year",
    "bezirk", "bundesland", "commune", "comune", "departement", "département", "gemeente", "gemeinde", "kanton", "kommune",
    "kreis", "municipio", "município", "pais", "país", "pays", "provincia", "regione",
];

/// The top of a table.
#[derive(Debug, Default)]
pub(crate) struct Top {
    /// The sample's row on which the table starts: its header, if it has one.
    pub row: usize,
    pub header: Option<Vec<String>>,
    pub width: usize,
    pub warnings: Vec<Warning>,
}

/// What a row's cells say of it, each beside the column below.
struct Signs {
    /// Words above numbers or dates, and dates above numbers.
    headings: usize,
    /// The other columns in which the row has a number, a date or the like.
    values: Vec<usize>,
}

fn is_month(number: f64) -> bool {
    YEARS.contains(&(number / 100.0)) && (1.0..=12.0).contains(&(number % 100.0))
}

fn is_day(number: f64) -> bool {
    is_month((number / 100.0).floor()) && (1.0..=31.0).contains(&(number % 100.0))
}

/// Whether the numbers are a series such as `202301, 202302` or `20230131, 20230228`.
fn are_months_or_days(numbers: &[f64]) -> bool {
    numbers.len() > 2
        && numbers.is_sorted_by(|a, b| a < b)
        && (numbers.iter().copied().all(is_month) || numbers.iter().copied().all(is_day))
}

impl Sample<'_> {
    /// Finds the table in a sample of the first rows. An error is to be given the file's name.
    pub fn find_top(&self, targets: Option<&[Target]>) -> Result<Top> {
        let at = self.table_start(targets);
        let Some(first) = self.rows.get(at) else { return Ok(Top::default()) };
        let skipped = |row: &Row| {
            let message = format!("skipped {} above the table; the option skip 0 keeps it", self.shown(row));
            Warning::at(row.line, message)
        };
        let mut warnings: Vec<Warning> = self.rows[..at].iter().map(skipped).collect();

        let has_header = self.options.header.or_else(|| self.is_header(at, targets)).ok_or_else(|| {
            let (line, row) = (first.line, self.shown(first));
            error!(
                InvalidValue,
                "{row} on line {line} may be a header or a row: set the option header to true or false"
            )
        })?;
        if has_header && self.options.header.is_none() && targets.is_some_and(|all| self.could_be_loaded(first, all)) {
            let message = format!("took {} for a header; the option header false keeps it", self.shown(first));
            warnings.push(Warning::at(first.line, message));
        }
        if has_header && self.options.header.is_none() && targets.is_none() && !self.options.all_text {
            warnings.extend(self.units_warning(at + 1));
        }

        // Spreadsheets leave empty columns on the right.
        let is_unused = |column: &usize| {
            self.rows[at..].iter().all(|row| row.cells.get(*column).is_none_or(|cell| self.text(*cell).is_empty()))
        };
        let least_width = if has_header { 1 } else { targets.map_or(usize::MAX, <[Target]>::len) };
        let width = first.cells.len() - (least_width..first.cells.len()).rev().take_while(is_unused).count();
        let header = has_header.then(|| first.cells[..width].iter().map(|cell| self.text(*cell).to_owned()).collect());
        Ok(Top { row: at, header, width, warnings })
    }

    /// The first row that is no title or note above the table. In doubt nothing is passed over.
    pub fn table_start(&self, targets: Option<&[Target]>) -> usize {
        if self.options.skip.is_some() || self.options.header == Some(false) {
            return 0;
        }
        let comments = (0..self.rows.len()).take_while(|at| self.is_hash_remark(*at)).count();
        let width = self.commonest_width(1);
        let limit = self.rows.len().min(comments + MAX_TITLE_ROWS);
        let starts = || (1..limit).filter(|at| self.starts_table(*at, width, targets));
        // A row of one cell may be a further title, padded to the table's width.
        let near = starts().find(|at| self.rows[*at].filled > 1).or_else(|| starts().next());

        // Notes may be longer than that, or than the table itself.
        let width = self.commonest_width(2);
        let is_plain_start = |at: &usize| self.starts_table(*at, width, targets) && self.heads_typed_rows(*at, targets);
        near.or_else(|| (1..self.rows.len()).find(is_plain_start)).unwrap_or(0)
    }

    /// Among the rows of `least` cells or more that are no comments.
    fn commonest_width(&self, least: usize) -> usize {
        let rows = (0..self.rows.len()).filter(|at| !self.is_hash_remark(*at));
        let widths: Vec<usize> = rows.map(|at| self.rows[at].cells.len()).filter(|width| *width >= least).collect();
        let count = |width: usize| widths.iter().filter(|other| **other == width).count();
        widths.iter().copied().max_by_key(|width| (count(*width), *width)).unwrap_or(0)
    }

    /// Whether the row is a header, and the next two are as wide and have a column of numbers or dates.
    fn heads_typed_rows(&self, at: usize, targets: Option<&[Target]>) -> bool {
        let Some(next) = self.rows.get(at + 1..at + 3) else { return false };
        let width = self.rows[at].cells.len();
        next.iter().all(|row| row.cells.len() >= width)
            && (0..width).any(|column| self.column_class(next, column).is_typed())
            && self.is_header(at, targets) == Some(true)
    }

    /// A second row of headings, such as units, is a row like any other, but it turns columns of numbers into text.
    fn units_warning(&self, at: usize) -> Option<Warning> {
        let row = self.rows.get(at).filter(|_| self.rows.len() > at + 2)?;
        let is_heading = |(column, cell): &(usize, &Cell)| {
            self.class(**cell) == Class::Words
                && self.text(**cell).contains(|c: char| c.is_alphabetic() || c == '%')
                && self.column_class(&self.rows[at + 1..], *column).is_typed()
        };
        if row.cells.iter().any(|cell| self.class(*cell).is_typed()) {
            return None;
        }

        // One word throughout more likely stands for missing values.
        let headings: Vec<&str> =
            row.cells.iter().enumerate().filter(is_heading).map(|(_, cell)| self.text(*cell)).collect();
        let advice = format!("the options skip {} and names leave it out", row.line);
        let message = format!("read {} as a row, which makes its columns text; {advice}", self.shown(row));
        headings.iter().any(|text| *text != headings[0]).then(|| Warning::at(row.line, message))
    }

    fn starts_table(&self, at: usize, width: usize, targets: Option<&[Target]>) -> bool {
        let (above, row) = (&self.rows[..at], &self.rows[at]);
        let has_hash = |other: &Row| self.first_text(other).starts_with('#');
        // `#ff0000,red` is a row, and `#,name` a header.
        let is_comment = |other: &Row| {
            let is_remark = self.first_text(other).contains(": ") || self.is_prose(other, row);
            has_hash(other) && (other.cells.len() != width || other.filled < row.filled || is_remark)
        };
        let is_title = |other: &Row| {
            let is_words_alone = other.filled == 1 && self.class(other.cells[0]) == Class::Words;
            is_comment(other) || (is_words_alone && (other.cells.len() < width || row.filled > 2))
        };
        let is_lesser = |other: &Row| has_hash(other) || is_title(other) || other.filled < row.filled;
        if !self.has_width(at, width) || !above.iter().all(is_lesser) {
            return false;
        }

        // A row of the table's own width may be its header, or a row with gaps.
        let is_set_apart = self.is_set_apart(at);
        let is_rival = |other: &&Row| !is_comment(other) && (other.cells.len() == width || self.options.null_padding);
        let rivals: Vec<&Row> = above.iter().filter(is_rival).collect();
        let named = |row: &Row| targets.map_or(0, |targets| self.named_targets(row, targets));
        if named(row) * 2 > row.filled && rivals.iter().all(|other| named(other) < named(row)) {
            return true;
        }
        let is_header_with_gaps = |other: &&Row| {
            let lacks_only_first = other.filled + 1 == width && self.first_text(other).is_empty();
            let is_mostly_filled = other.filled * 2 > width && !has_hash(other);
            named(other) > 0 || (!is_set_apart && (lacks_only_first || is_mostly_filled))
        };
        if rivals.iter().any(is_header_with_gaps) {
            return false;
        }
        let signs = self.signs(at);
        if signs.headings > signs.values.len() {
            return true;
        }
        let could_be_rows = targets.is_some() && !self.column_class(&self.rows[at..], 0).is_typed();
        if could_be_rows && !rivals.is_empty() && self.is_header(at, targets) != Some(true) {
            return false;
        }

        let is_names = row.filled > 1 && self.is_all_names(at, &signs, false) == Some(true);
        // `price` above `1,5` is one column and its name.
        let is_wider = above.iter().all(|other| other.cells.len() == 1)
            && (width > 2 || self.delimiter != ',' || above.iter().all(|other| is_comment(other) && width > 1));
        let is_under_titles = above.iter().all(is_title) && (is_names || is_wider || is_set_apart);
        is_under_titles || (is_names && is_set_apart)
    }

    /// A header may lack the delimiter that ends each row.
    fn has_width(&self, at: usize, width: usize) -> bool {
        let cells = self.rows[at].cells.len();
        let ends_empty = |row: &Row| row.cells.get(cells).is_none_or(|cell| self.text(*cell).is_empty());
        cells == width || (cells > 1 && cells + 1 == width && self.rows[at + 1..].iter().all(ends_empty))
    }

    fn signs(&self, at: usize) -> Signs {
        let mut signs = Signs { headings: 0, values: Vec::new() };
        let mut dates_above_words = Vec::new();
        for (column, cell) in self.rows[at].cells.iter().enumerate() {
            let below = &self.rows[at + 1..];
            let has_no_dates = || self.column(below, column).iter().all(|cell| self.class(*cell) != Class::Time);
            match self.class(*cell) {
                Class::Blank => {}
                Class::Words => signs.headings += usize::from(self.column_class(below, column).is_typed()),
                Class::Time => match self.column_class(below, column) {
                    Class::Number | Class::Other => signs.headings += 1,
                    Class::Words if has_no_dates() => dates_above_words.push(column),
                    _ => signs.values.push(column),
                },
                Class::Number | Class::Other => signs.values.push(column),
            }
        }

        // One date above words may be chance.
        match dates_above_words[..] {
            [column] => signs.values.push(column),
            _ => signs.headings += dates_above_words.len(),
        }
        signs
    }

    /// `None` if the row is as likely one as the other.
    fn is_header(&self, at: usize, targets: Option<&[Target]>) -> Option<bool> {
        let (row, signs) = (&self.rows[at], self.signs(at));
        if signs.headings > signs.values.len() {
            return Some(true);
        }
        let Some(targets) = targets else {
            return if self.options.names.is_empty() { self.is_all_names(at, &signs, false) } else { Some(false) };
        };

        let named = self.named_targets(row, targets);
        if named * 2 > row.cells.len() {
            return Some(true);
        }
        if !signs.values.is_empty() {
            return self.is_all_names(at, &signs, named > 0);
        }
        Some(named > 0 || (self.has_misplaced_word(row, targets) && self.rows.len() > at + 1))
    }

    /// Whether the row has no values, or only numbers that name their columns, as the years of a pivot table do.
    fn is_all_names(&self, at: usize, signs: &Signs, names_a_target: bool) -> Option<bool> {
        if signs.values.is_empty() {
            return Some(true);
        }
        let row = &self.rows[at];
        let whole_number = |column: &usize| self.text(row.cells[*column]).parse::<u32>().ok().map(f64::from);
        let Some(numbers) = signs.values.iter().map(whole_number).collect::<Option<Vec<f64>>>() else {
            return Some(false);
        };

        // Each number below, with the one that heads it.
        let mut pairs = Vec::new();
        for (column, top) in signs.values.iter().zip(&numbers) {
            let below = self.column(&self.rows[at + 1..], *column);
            let parsed = below.iter().filter_map(|cell| self.text(*cell).replace(',', ".").parse::<f64>().ok());
            pairs.extend(parsed.map(|value| (*top, value)));
        }
        let are_most = |test: fn(f64) -> bool| pairs.iter().filter(|(_, value)| test(*value)).count() * 2 > pairs.len();
        let are_above_years = are_most(|value| value.fract() == 0.0 && YEARS.contains(&value));
        let are_above_fractions = are_most(|value| value.fract() != 0.0);
        let are_near_values = pairs.iter().any(|(top, value)| (top / 2.0..top * 2.0).contains(value));

        let is_label = |cell: &_| LABELS.contains(&folded(self.text(*cell)).as_str());
        let has_label = names_a_target || row.cells.iter().any(is_label);
        let has_corner = self.first_text(row).is_empty();
        let has_other_cells = numbers.len() < row.cells.len();
        let steps: Vec<f64> = numbers.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let is_counting = !steps.is_empty() && steps.iter().all(|step| *step == 1.0);

        if !numbers.iter().all(|number| YEARS.contains(number)) {
            // A data frame without names numbers its columns from 0.
            let is_frame = numbers[0] == 0.0 && (has_corner || (are_above_fractions && self.rows.len() > at + 5));
            let are_months_below = are_most(|value| is_month(value) || is_day(value));
            let is_labelled = has_label && (signs.headings > 0 || (is_counting && steps.len() > 1));
            let is_calendar = has_other_cells && !are_months_below && are_months_or_days(&numbers);
            return Some(is_labelled || (is_counting && is_frame) || is_calendar || self.heads_matrix(at));
        }
        if has_label || are_above_years {
            return Some(has_label);
        }
        let is_series = !steps.is_empty() && steps.iter().all(|step| (1.0..=10.0).contains(&step.abs()));
        if signs.headings > 0
            || (is_series && has_other_cells)
            || (is_counting && !pairs.is_empty() && !are_near_values)
        {
            return Some(true);
        }
        if !has_other_cells || are_near_values || pairs.is_empty() {
            return Some(false);
        }
        (are_above_fractions || has_corner).then_some(true)
    }

    /// Whether the row names its columns as the first column names the rows, around an empty corner.
    fn heads_matrix(&self, at: usize) -> bool {
        let (row, below) = (&self.rows[at], &self.rows[at + 1..]);
        let mut names = row.cells.iter().skip(1).zip(below);
        self.first_text(row).is_empty()
            && names.len() > 1
            && names.all(|(cell, other)| self.text(*cell) == self.first_text(other))
    }

    fn named_targets(&self, row: &Row, targets: &[Target]) -> usize {
        let names: std::collections::HashSet<String> =
            targets.iter().map(|target| folded(&target.field.name)).collect();
        row.cells
            .iter()
            .map(|cell| folded(self.text(*cell)))
            .filter(|name| !name.is_empty() && names.contains(name))
            .count()
    }

    /// Intervals and the like look like words, so only some types can show that a word is out of place.
    fn has_misplaced_word(&self, row: &Row, targets: &[Target]) -> bool {
        row.cells.iter().zip(targets).any(|(cell, target)| {
            let data_type = target.field.data_type;
            let is_strict = data_type.is_numeric() || data_type.is_spatial() || data_type.time_type().is_some();
            is_strict && self.class(*cell) == Class::Words && !self.text(*cell).contains(|c: char| c.is_ascii_digit())
        })
    }

    /// Whether a supposed header would also do as a row of the table.
    fn could_be_loaded(&self, row: &Row, targets: &[Target]) -> bool {
        let fits = |(cell, target): (&_, &Target)| {
            target.field.data_type == bvdb_types::DataType::Text || self.class(*cell) != Class::Words
        };
        row.cells.len() == targets.len()
            && self.named_targets(row, targets) * 2 < row.cells.len()
            && row.cells.iter().zip(targets).all(fits)
    }
}
