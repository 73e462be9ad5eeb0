//! A shapefile and its dBASE table. The input is its files in the order of `NAMES`, with `SEPARATOR` between them.
#![no_main]

const NAMES: [&str; 5] = ["input.shp", "input.dbf", "input.shx", "input.prj", "input.cpg"];
const SEPARATOR: &[u8] = b"<next>";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut files = Vec::new();
    let mut rest = bytes;
    for name in NAMES {
        let Some(end) = rest.windows(SEPARATOR.len()).position(|window| window == SEPARATOR) else {
            files.push((name, rest));
            break;
        };
        files.push((name, &rest[..end]));
        rest = &rest[end + SEPARATOR.len()..];
    }
    bvdb_fuzz::read_files(&files);
});
