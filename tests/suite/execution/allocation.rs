//! A small prepared query reuses its buffers. This module counts the test binary's allocations to show it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use super::numbers;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[expect(unsafe_code, reason = "an allocator cannot be written without it")]
// SAFETY: every call is passed on unchanged to the system's allocator, and the counter allocates nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are those that the system's allocator asks.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `alloc`, and so from the system's allocator.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn running_a_small_prepared_query_again_allocates_nothing() {
    let connection = numbers(3_000);
    let places = "CREATE TABLE places (id INTEGER, geom POINT) CLUSTER BY (geom);
                  INSERT INTO places SELECT id, ST_Point(id % 60, id / 60) FROM t";
    connection.execute_batch(places).unwrap();
    let allocations = |sql: &str| {
        let mut statement = connection.prepare(sql).unwrap();
        let mut run = || {
            let before = ALLOCATIONS.get();
            for value in 1..40 {
                assert!(statement.query_map([value], |_| Ok(())).unwrap().map(Result::unwrap).count() > 0, "{sql}");
            }
            ALLOCATIONS.get() - before
        };
        // Buffers change hands between operators, so it takes a few runs until all have grown.
        (0..4).map(|_| run()).last()
    };
    let queries = [
        "SELECT name, k + 1 FROM t WHERE id = $1",
        "SELECT k % 3, count(*), sum(k) FROM t WHERE id BETWEEN $1 AND $1 + 50 GROUP BY 1 ORDER BY 1",
        "SELECT b.name FROM t a JOIN t b ON b.id = a.k WHERE a.id = $1",
        "SELECT id, ST_X(geom) FROM places WHERE geom && ST_MakeEnvelope($1, 5, $1 + 9, 14)",
        "SELECT count(*) FROM places WHERE geom && ST_MakeEnvelope($1, 5, $1 + 9, 14)",
        "SELECT id FROM places ORDER BY geom <-> ST_Point($1, 20.3) LIMIT 10",
    ];
    assert_eq!(queries.map(allocations), [Some(0); 6]);
}
