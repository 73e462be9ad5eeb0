//! GeoJSON, as one geometry and as a file of features.
#![no_main]

use bvdb_fuzz::{accepted, check_round_trips, read_files};
use bvdb_types::Geometry;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(geometry) = accepted(Geometry::from_geojson(text)) {
        check_round_trips(&geometry);
    }
    read_files(&[("input.geojson", text.as_bytes())]);
});
