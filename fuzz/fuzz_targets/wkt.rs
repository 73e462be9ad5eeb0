//! WKT and EWKT.
#![no_main]

use bvdb_fuzz::{accepted, check_round_trips};
use bvdb_types::Geometry;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(geometry) = accepted(Geometry::from_wkt(text)) {
        check_round_trips(&geometry);
    }
});
