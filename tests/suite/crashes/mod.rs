//! Random SQL on a disk that loses power, fails and fills up. Every failure names the seed that replays it.
//!
//! `BVDB_CRASHES=100000` makes the random test long, and `BVDB_SEED` moves it to other seeds.

mod drift;
mod model;
mod simulation;
mod upgrade;

use anyhow::{Context, Result, ensure};
use bvdb::{Database, ErrorKind};
use bvdb_storage::{Fault, SimulatedDisk};
use simulation::Simulation;

use crate::support::{number_from_environment, one};

const CRASHES_PER_SEED: u64 = 100;

#[test]
fn acknowledged_commits_survive_random_crashes_and_none_is_seen_in_part() -> Result<()> {
    let first_seed = number_from_environment("BVDB_SEED", 0);
    let mut crashes = 0;
    for seed in (first_seed..).take(number_from_environment("BVDB_CRASHES", 400).div_ceil(CRASHES_PER_SEED) as usize) {
        let simulation = if seed % 4 == 3 { Simulation::upgraded(seed) } else { Simulation::new(seed) };
        crashes += simulation.and_then(crash_repeatedly).with_context(|| format!("seed {seed}"))?;
    }
    println!("{crashes} crashes survived");
    Ok(())
}

fn crash_repeatedly(mut simulation: Simulation) -> Result<u64> {
    let mut crashes = 0;
    while crashes < CRASHES_PER_SEED {
        crashes += simulation.crash().with_context(|| format!("after {crashes} crashes"))?;
    }
    simulation.recover()?;
    Ok(crashes)
}

#[test]
fn the_simulator_catches_the_loss_when_syncs_are_removed() -> Result<()> {
    for seed in 0..3 {
        let simulation = Simulation::new(seed)?;
        simulation.disk.ignore_syncs();
        let caught = format!("{:#}", crash_repeatedly(simulation).err().context("no loss was noticed")?);
        ensure!(caught.contains("commit is lost") || caught.contains("corrupt"), "{caught}");
    }
    Ok(())
}

/// A simulation with some data, about to run the same few transactions in each of its forks.
fn warmed_up(seed: u64) -> Result<Simulation> {
    let mut simulation = Simulation::new(seed)?;
    let connection = simulation.connect()?;
    (0..25).try_for_each(|_| simulation.transact(&connection).map(drop))?;
    Ok(simulation)
}

/// Runs five transactions with the fault at operation `nth`. `None` if they need fewer operations than that.
fn work_with_fault(start: &Simulation, nth: u64, fault: Fault) -> Result<Option<Simulation>> {
    let mut simulation = start.fork(nth);
    let connection = simulation.connect()?;
    simulation.disk.fail_after(nth, fault);
    let mut is_alive = true;
    for _ in 0..5 {
        is_alive = is_alive && simulation.transact(&connection)?;
    }
    if !simulation.disk.has_failed() {
        return Ok(None);
    }
    if is_alive && fault != Fault::PowerCut {
        simulation.disk.clear_fault();
        simulation.check(&connection)?;
    }
    simulation.stop(connection);
    Ok(Some(simulation))
}

#[test]
fn failing_the_nth_operation_loses_nothing_for_every_n() -> Result<()> {
    let start = warmed_up(1)?;
    for fault in [Fault::Error, Fault::PowerCut] {
        let mut nth = 0;
        let place = |nth| format!("{fault:?} at operation {nth}");
        while let Some(mut simulation) = work_with_fault(&start, nth, fault).with_context(|| place(nth))? {
            simulation.recover().with_context(|| place(nth))?;
            nth += 1;
        }
        ensure!(nth > 30, "only {nth} operations were tried");
    }
    Ok(())
}

#[test]
fn failing_the_nth_operation_of_a_recovery_loses_nothing_for_every_n() -> Result<()> {
    let start = warmed_up(2)?;
    let (mut first, mut repairs, mut longest) = (0, 0, 0);
    while repairs < 4 {
        let crashed = work_with_fault(&start, first, Fault::PowerCut)?.context("too few crashes needed a repair")?;
        let whole = crashed.fork(0);
        whole.connect()?;
        // A file that needs no repair opens with a read and a look at its length.
        let operations = Some(whole.disk.operations()).filter(|operations| *operations > 2).unwrap_or(0);
        for second in 0..operations {
            let mut simulation = crashed.fork(second);
            ensure!(simulation.crash_in_recovery(second, [Fault::PowerCut, Fault::Error][repairs % 2]));
            simulation.recover().with_context(|| format!("operations {first} and {second}"))?;
        }
        repairs += usize::from(operations > 0);
        longest = longest.max(operations);
        first += 1;
    }
    ensure!(longest > 10, "no recovery had a commit to finish");
    Ok(())
}

#[test]
fn a_crash_while_the_file_is_created_leaves_it_usable() -> Result<()> {
    for (nth, seed) in (0..16).flat_map(|nth| (0..8).map(move |seed| (nth, seed))) {
        let disk = SimulatedDisk::new(seed);
        disk.fail_after(nth, Fault::PowerCut);
        let created =
            Database::open_simulated(&disk).and_then(|new| new.connect().execute("CREATE TABLE t (a INTEGER)", ()));
        disk.restart();
        let connection = Database::open_simulated(&disk)?.connect();
        ensure!(created.is_err() || connection.schema(None)?.len() == 1, "operation {nth}, seed {seed}");
        connection.execute_batch("CREATE TABLE u (a INTEGER); PRAGMA integrity_check")?;
    }
    Ok(())
}

#[test]
fn a_full_disk_fails_the_statement_and_loses_nothing() -> Result<()> {
    let disk = SimulatedDisk::new(0);
    let connection = Database::open_simulated(&disk)?.connect();
    connection.execute_batch("SET memory_limit = '1MB'; CREATE TABLE t (body TEXT); INSERT INTO t VALUES ('first')")?;
    let size_bytes = disk.image().len();
    let large = "INSERT INTO t SELECT repeat(n::TEXT, 2000) FROM generate_series(1, 600) AS t(n)";
    disk.fail_after(0, Fault::Full);
    assert_eq!(connection.execute(large, ()).unwrap_err().kind(), ErrorKind::DiskFull);
    assert!(disk.image().len() <= size_bytes);

    connection.execute_batch("BEGIN; INSERT INTO t VALUES ('second')")?;
    assert_eq!(connection.execute(large, ()).unwrap_err().kind(), ErrorKind::DiskFull);
    disk.clear_fault();
    connection.execute_batch("COMMIT; PRAGMA integrity_check")?;
    assert_eq!(one::<String>(&connection, "SELECT string_agg(body, ' ' ORDER BY body) FROM t"), "first second");
    assert_eq!(connection.execute(large, ())?, 600);
    Ok(())
}

#[test]
fn closing_makes_commits_durable_while_another_connection_writes() -> Result<()> {
    for seed in 0..120 {
        let disk = SimulatedDisk::new(seed);
        let closing = Database::open_simulated(&disk)?.connect();
        let other = closing.database().connect();
        closing.execute_batch("CREATE TABLE t (n INTEGER); SET synchronous = off; INSERT INTO t VALUES (0)")?;
        other.execute_batch("SET synchronous = off; BEGIN; INSERT INTO t VALUES (1)")?;
        closing.close()?;

        // Later commits that skip their syncs take the place of the closed connection's record.
        disk.fail_after(seed % 30, Fault::PowerCut);
        let _ = other.execute_batch("COMMIT; INSERT INTO t VALUES (2); INSERT INTO t VALUES (3)");
        disk.fail_after(0, Fault::PowerCut);
        drop(other);
        disk.restart();
        let found = one::<i64>(&Database::open_simulated(&disk)?.connect(), "SELECT count(*) FROM t WHERE n = 0");
        ensure!(found == 1, "seed {seed}");
    }
    Ok(())
}

#[test]
fn each_commit_syncs_once() -> Result<()> {
    let disk = SimulatedDisk::new(0);
    let connection = Database::open_simulated(&disk)?.connect();
    connection.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, geom POINT) CLUSTER BY (geom)", ())?;
    let before = disk.syncs();
    for id in 0..50 {
        connection.execute("INSERT INTO t VALUES ($1, ST_Point($2, $2))", (id, f64::from(id)))?;
    }
    connection.execute_batch("SELECT * FROM t; BEGIN; DELETE FROM t; ROLLBACK")?;
    assert_eq!(disk.syncs() - before, 50);
    Ok(())
}
