//! Loads, indexes and then updates many points under a 256 MB memory limit, each in one transaction: `scale ROWS...`
//!
//! It is a program of its own because counting allocations would slow the other benchmarks.

use std::time::Instant;

use anyhow::{Result, ensure};
use bvdb::Connection;
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

fn main() -> Result<()> {
    println!("| Rows | Step | Time | Peak heap | File |\n|---|---|---|---|---|");
    for rows in std::env::args().skip(1) {
        let rows: i64 = rows.parse()?;
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("scale.bvdb");
        let connection = Connection::open(&path)?;
        connection.execute_batch(
            "SET memory_limit = '256MB'; CREATE TABLE t (id INTEGER PRIMARY KEY, geom POINT) CLUSTER BY (geom)",
        )?;
        let load = format!(
            "INSERT INTO t SELECT n, ST_Point(random() * 360 - 180, random() * 180 - 90) FROM generate_series(1, {rows}) AS s(n)"
        );
        for (step, sql) in [
            ("load and index", load.as_str()),
            ("update all", "UPDATE t SET geom = ST_Point(ST_X(geom) + 1, ST_Y(geom))"),
        ] {
            HEAP.reset_peak_usage();
            let started = Instant::now();
            ensure!(connection.execute(sql, ())? == rows as u64, "{step} missed some rows");
            let (seconds, file_bytes) = (started.elapsed().as_secs_f64(), path.metadata()?.len());
            println!(
                "| {rows} | {step} | {seconds:.1} s | {} MB | {} MB |",
                HEAP.peak_usage() / 1_000_000,
                file_bytes / 1_000_000
            );
        }
        connection.execute_batch("PRAGMA integrity_check")?;
    }
    Ok(())
}
