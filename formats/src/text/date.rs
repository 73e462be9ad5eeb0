//! Dates and times in cells: by the user's patterns if there are any, and otherwise by the grammar that SQL shares.

use std::ops::Range;

use bvdb_types::parse::{FileMoment, file_moment};
use bvdb_types::time::{MICROS_PER_DAY, MICROS_PER_SECOND};
use chrono::Timelike;
use chrono::format::{Parsed, StrftimeItems};

use super::number;
use crate::Options;
use crate::options::DateOrder;

pub(super) fn scan(text: &str, options: &Options) -> Option<FileMoment> {
    if let Some(unit) = options.timestamp_format.as_deref().and_then(epoch_unit)
        && let Some(moment) = since_epoch(text, unit)
    {
        return Some(moment);
    }
    let mut patterns = [&options.timestamp_format, &options.date_format].into_iter().flatten();
    if let Some(moment) = patterns.find_map(|pattern| by_pattern(text, pattern)) {
        return Some(moment);
    }
    file_moment(text, options.date_order == Some(DateOrder::YearMonthDay))
}

/// The nanoseconds in one unit of a `timestamp_format` that counts from 1970.
pub(crate) fn epoch_unit(format: &str) -> Option<i128> {
    let units = [("epoch", 1_000_000_000), ("epoch_ms", 1_000_000), ("epoch_us", 1_000), ("epoch_ns", 1)];
    units.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(format)).map(|(_, nanos)| nanos)
}

fn since_epoch(text: &str, unit_nanos: i128) -> Option<FileMoment> {
    /// The years 1 to 9999, in seconds.
    const POSSIBLE: Range<i64> = -62_135_596_800..253_402_300_800;
    /// 1973 to 2100. Other numbers are taken for times only where the column's type says so.
    const LIKELY: Range<i64> = 100_000_000..4_102_444_800;
    const BILLION: i128 = 1_000_000_000;

    let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
    if !number::is_digits(fraction) {
        return None;
    }
    let billionths: i128 = format!("{fraction:0<9.9}").parse().ok()?;
    let sign = if whole.starts_with('-') { -1 } else { 1 };
    let nanos = i128::from(whole.parse::<i64>().ok()?) * unit_nanos + sign * billionths * unit_nanos / BILLION;
    let micros = i64::try_from(nanos.div_euclid(1000)).ok()?;

    let seconds = micros.div_euclid(MICROS_PER_SECOND);
    POSSIBLE.contains(&seconds).then(|| FileMoment {
        days: [Some(micros.div_euclid(MICROS_PER_DAY)); 2],
        micros: Some(micros.rem_euclid(MICROS_PER_DAY)),
        offset_seconds: Some(0),
        is_dotted: false,
        is_code: !LIKELY.contains(&seconds),
    })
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
