//! WKB and EWKB.
#![no_main]

use bvdb_fuzz::{accepted, check_round_trips};
use bvdb_types::Geometry;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some(geometry) = accepted(Geometry::from_wkb(bytes)) {
        check_round_trips(&geometry);
    }
});
