//! Dates, timestamps, intervals and periods, in SQL and in files.
#![no_main]

use bvdb_fuzz::check_text_round_trip;
use bvdb_types::{DataType, TimeType, parse};

const TYPES: [DataType; 5] =
    [DataType::Date, DataType::Timestamp, DataType::TimestampTz, DataType::Interval, DataType::Period(TimeType::Date)];

libfuzzer_sys::fuzz_target!(|text: &str| {
    for data_type in TYPES {
        check_text_round_trip(data_type, text);
    }

    // Where a file and a literal both take a text, they agree on it.
    parse::file_moment(text, true);
    if let (Some(in_file), Ok(in_sql)) = (parse::file_moment(text, false), parse::moment(text)) {
        assert_eq!(in_file.days, [Some(in_sql.date.days()); 2]);
        assert_eq!(in_file.micros, in_sql.time);
    }
});
