//! SQL text, as one statement and as a script.
#![no_main]

use bvdb_fuzz::accepted;
use bvdb_parser::{Splitter, parse, with_stack_for};

libfuzzer_sys::fuzz_target!(|sql: &str| {
    if let Some(Some(parsed)) = accepted(parse(sql)) {
        // Dropping a tree recurses as deep as the tree is.
        accepted(with_stack_for(parsed.depth, || {
            drop(parsed);
            Ok(())
        }));
    }

    let mut splitter = Splitter::default();
    splitter.push(sql);
    while splitter.next_statement().is_some() {}
    splitter.finish();
});
