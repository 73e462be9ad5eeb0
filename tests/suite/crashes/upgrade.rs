//! Crashes in the first write to a file of format version 1.

use anyhow::{Context, Result, ensure};
use bvdb::Database;
use bvdb_storage::{Fault, PAGE_SIZE, SimulatedDisk};
use fastrand::Rng;

use crate::support::one;

const VERSION_1: &[u8] = include_bytes!("../../formats/version-1.bvdb");
/// The tables of that file.
pub const OLD_TABLES: &str = "places, things, spots, tiles, trips, rent, visits";

/// The first release refuses a file that names a later version. In any other, it must find no record but its own.
fn is_safe_from_the_first_release(image: &[u8]) -> bool {
    let is_version_2_record = |page: usize| image[page * PAGE_SIZE + 47] & 0x80 != 0;
    image[8] == 2 || image[8] == 1 && !(0..3).any(is_version_2_record)
}

/// Tries the first write with the fault at its `nth` operation, and cuts the power. Says whether the write is there.
fn crash_in_first_write(disk: &SimulatedDisk, is_synchronous: bool, nth: u64, fault: Fault) -> Result<bool> {
    let connection = Database::open_simulated(disk)?.connect();
    connection
        .execute_batch(&format!("SET synchronous = {is_synchronous}; BEGIN; CREATE TABLE upgraded AS SELECT 1 AS n"))?;
    disk.fail_after(nth, fault);
    let is_acknowledged = connection.execute("COMMIT", ()).is_ok() && connection.close().is_ok();
    disk.restart();
    ensure!(is_safe_from_the_first_release(&disk.image()), "the first release could misread the file");

    // A copy, so that the next attempt finds what the crash left.
    let connection = Database::open_simulated(&SimulatedDisk::holding(disk.image(), 0))?.connect();
    let is_upgraded = connection.schema(Some("upgraded")).is_ok();
    ensure!(is_upgraded || !is_acknowledged, "an acknowledged commit is lost");
    ensure!(!is_upgraded || one::<i64>(&connection, "SELECT n FROM upgraded") == 1);
    ensure!(one::<i64>(&connection, "SELECT sum(id) FROM spots") == 700 * 701 / 2 + 2500 * 2501 / 2 + 200 * 201 / 2);
    Ok(is_upgraded)
}

/// The file of version 1, after as many random crashes as it took to upgrade it.
pub fn upgrade_through_crashes(seed: u64) -> Result<SimulatedDisk> {
    let disk = SimulatedDisk::holding(VERSION_1.to_vec(), seed);
    let mut random = Rng::with_seed(seed);
    while !crash_in_first_write(&disk, random.bool(), random.u64(..14), Fault::PowerCut)? {}
    Database::open_simulated(&disk)?.connect().execute_batch("PRAGMA integrity_check; DROP TABLE upgraded")?;
    Ok(disk)
}

#[test]
fn the_upgrade_from_version_1_is_atomic_whichever_operation_fails() -> Result<()> {
    const MAX_OPERATIONS: u64 = 24;
    let faults = [Fault::PowerCut, Fault::Error];
    for seed in 0..12 {
        for nth in 0..=MAX_OPERATIONS {
            let disk = SimulatedDisk::holding(VERSION_1.to_vec(), seed * 100 + nth);
            let is_synchronous = seed % 3 > 0;
            let is_upgraded = crash_in_first_write(&disk, is_synchronous, nth, faults[usize::from(seed % 4 == 3)])
                .with_context(|| format!("seed {seed}, operation {nth}"))?;
            ensure!(is_upgraded || nth < MAX_OPERATIONS, "the commit has more operations than were tried");
        }
    }
    Ok(())
}
