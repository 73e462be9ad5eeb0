//! CSV, with its encoding, dialect, header and types all detected.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| bvdb_fuzz::read_files(&[("input.csv", bytes)]));
