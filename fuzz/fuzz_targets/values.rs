//! JSON, arrays, UUIDs and times of day, as SQL and files spell them.
#![no_main]

use bvdb_fuzz::check_text_round_trip;
use bvdb_types::DataType;

libfuzzer_sys::fuzz_target!(|text: &str| {
    for data_type in [DataType::Json, DataType::Jsonb, DataType::Uuid, DataType::Time, DataType::Text, DataType::Double]
    {
        check_text_round_trip(data_type, text);
        check_text_round_trip(data_type.array(), text);
    }
});
