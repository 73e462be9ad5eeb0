//! Crashes while rows drift, so that trees move to new scales or are rebuilt in the commits that are cut short.

use anyhow::{Result, ensure};
use bvdb::{Connection, Database};
use bvdb_storage::{Fault, SimulatedDisk};
use fastrand::Rng;

use crate::support::one;

const SCHEMA: &str = "
    CREATE TABLE pings (seen INTEGER, tag TEXT, geom POINT) CLUSTER BY (geom, seen);
    CREATE INDEX ON pings USING bvtree (tag, seen);
    CREATE INDEX ON pings USING hb (geom, seen);
    CREATE INDEX ON pings USING zorder (seen, geom)";
const ROWS_PER_COMMIT: i64 = 100;
const WINDOW_ROWS: i64 = 9000;

/// Adds the rows from `first` on, and drops those that leave the window.
fn slide(connection: &Connection, first: i64) -> bvdb::Result<()> {
    let last = first + ROWS_PER_COMMIT - 1;
    connection.execute_batch(&format!(
        "BEGIN;
        INSERT INTO pings SELECT n, n / 4000 || ' of the fleet, number ' || n % 97, ST_Point(n * 7919 % 1009, n * 104729 % 997)
            FROM generate_series({first}, {last}) AS t(n);
        DELETE FROM pings WHERE seen <= {last} - {WINDOW_ROWS};
        COMMIT"
    ))
}

#[test]
fn a_sliding_window_survives_crashes_while_its_trees_are_tuned() -> Result<()> {
    let disk = SimulatedDisk::new(1);
    let mut random = Rng::with_seed(1);
    Database::open_simulated(&disk)?.connect().execute_batch(SCHEMA)?;

    let mut acknowledged = 0;
    let mut crashes = 0;
    while acknowledged < 3 * WINDOW_ROWS {
        let connection = Database::open_simulated(&disk)?.connect();
        let mut next: i64 = one(&connection, "SELECT coalesce(max(seen) + 1, 0) FROM pings");
        ensure!([acknowledged, acknowledged + ROWS_PER_COMMIT].contains(&next), "{next} rows after {acknowledged}");
        ensure!(one::<i64>(&connection, "SELECT count(*) FROM pings WHERE tag >= ''") == next.min(WINDOW_ROWS));
        ensure!(one::<String>(&connection, "PRAGMA integrity_check") == "ok");

        disk.fail_after(random.u64(..1000), Fault::PowerCut);
        while slide(&connection, next).is_ok() {
            next += ROWS_PER_COMMIT;
        }
        ensure!(disk.has_failed(), "a write failed by itself");
        acknowledged = next;
        crashes += 1;
        drop(connection);
        disk.restart();
    }
    ensure!(crashes >= 10, "only {crashes} crashes");
    Ok(())
}
