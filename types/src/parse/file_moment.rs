//! Dates and times as people write them in files: `2024-03-14T08:30Z`, `14.03.2024`, `3/14/24 8:30 PM`.
//!
//! Where the order of day and month is open, both readings are kept, for the rest of the column to decide.

use chrono::NaiveDate;

use super::date_grammar::{DateFields, Dialect, Fields, iso_fields, other_fields};
use crate::time::MICROS_PER_DAY;

/// A date, and perhaps a time, whose order of day and month may be open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FileMoment {
    /// Days since 1970 with the day first, and with the month first. Where a reading is impossible there is none.
    pub days: [Option<i64>; 2],
    pub micros: Option<i64>,
    pub offset_seconds: Option<i64>,
    /// Written with dots, which by custom means that the day is first.
    pub is_dotted: bool,
    /// Might as well be a version or a part number: `1.2.10`, `20240314`.
    pub is_code: bool,
}

impl FileMoment {
    /// The reading of a clock on the wall.
    #[inline]
    pub fn local_micros(&self, days: i64) -> i64 {
        days * MICROS_PER_DAY + self.micros.unwrap_or(0)
    }
}

/// Reads a trimmed cell. `is_year_first` says that `24/3/14` is in 2024.
#[inline]
pub fn file_moment(text: &str, is_year_first: bool) -> Option<FileMoment> {
    let dialect = Dialect::File { is_year_first };
    match iso_fields(text, dialect) {
        Some(fields) => checked(&fields),
        None => checked(&other_fields(text, dialect)?),
    }
}

#[inline(always)]
fn checked(fields: &Fields) -> Option<FileMoment> {
    let DateFields { year, month, day, is_order_open, is_dotted, is_code } = fields.date;

    let day_first = days(year, month, day);
    let month_first = if is_order_open { days(year, day, month) } else { day_first };
    if day_first.is_none() && month_first.is_none() {
        return None;
    }

    let micros = match fields.clock {
        Some(clock) => Some(clock.since_midnight()?),
        None => None,
    };
    Some(FileMoment {
        days: [day_first, month_first],
        micros,
        offset_seconds: fields.offset_seconds.map(i64::from),
        is_dotted,
        is_code: is_code && micros.is_none(),
    })
}

#[inline]
fn days(year: u32, month: u32, day: u32) -> Option<i64> {
    NaiveDate::from_ymd_opt(year as i32, month, day).filter(|_| year > 0).map(|date| date.to_epoch_days().into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parse::moment;

    #[test]
    fn only_a_file_leaves_the_order_or_the_century_to_be_guessed() {
        for text in ["03/04/2031", "13/04/2031", "3.4.31", "4 Mar 31", "March 4th, 2031"] {
            assert!(file_moment(text, false).is_some() && moment(text).is_err(), "{text}");
        }
        assert_eq!(file_moment("02/01/1970", false).unwrap().days, [Some(1), Some(31)]);
        assert_eq!(file_moment("70/01/02", true).unwrap().days, [Some(1), Some(1)]);
    }

    #[test]
    fn what_only_sql_reads_does_not_make_a_column_of_dates() {
        for text in ["123-4-5", "2031 3 1", "1Mar2031", "2031-03-01 0830", "2031-03-01 08:30 CET", "2031-03-01 BC"] {
            assert!(file_moment(text, false).is_none() && moment(text).is_ok(), "{text}");
        }
    }
}
