//! Dates and times in cells: by the user's patterns if there are any, and otherwise by the grammar that SQL shares.

use bvdb_types::parse::{FileMoment, file_moment};
use bvdb_types::time::MICROS_PER_SECOND;
use chrono::Timelike;
use chrono::format::{Parsed, StrftimeItems};

use crate::Options;
use crate::options::DateOrder;

pub(super) fn scan(text: &str, options: &Options) -> Option<FileMoment> {
    let mut patterns = [&options.timestamp_format, &options.date_format].into_iter().flatten();
    if let Some(moment) = patterns.find_map(|pattern| by_pattern(text, pattern)) {
        return Some(moment);
    }
    file_moment(text, options.date_order == Some(DateOrder::YearMonthDay))
}

fn by_pattern(text: &str, pattern: &str) -> Option<FileMoment> {
    let mut parsed = Parsed::new();
    chrono::format::parse(&mut parsed, text, StrftimeItems::new(pattern)).ok()?;
    let (date, time) = match parsed.to_naive_datetime_with_offset(parsed.offset().unwrap_or(0)) {
        Ok(both) => (both.date(), Some(both.time())),
        Err(_) if parsed.hour_mod_12().is_some() => return None,
        Err(_) => (parsed.to_naive_date().ok()?, None),
    };

    let micros = time.map(|time| {
        i64::from(time.num_seconds_from_midnight()) * MICROS_PER_SECOND + i64::from(time.nanosecond() / 1000)
    });
    let days = [Some(date.to_epoch_days().into()); 2];
    Some(FileMoment { days, micros, offset_seconds: parsed.offset().map(i64::from), ..FileMoment::default() })
}
