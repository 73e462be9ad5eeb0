//! Power cuts, killed processes and I/O errors on the simulated disk.

use std::time::Duration;

use bvdb_storage::{Fault, Pager, SimulatedDisk};
use bvdb_types::{ErrorKind, Result};
use fastrand::Rng;

use crate::blobs::{self, Blobs};

/// Commits until the disk fails. `allowed` holds every state that may be found after a crash, the last one being the
/// newest that was attempted.
fn work(disk: &SimulatedDisk, random: &mut Rng, allowed: &mut Vec<Blobs>) -> Result<()> {
    let pager = Pager::simulated(disk)?;
    let skips_syncs = random.u8(..3) == 0;
    for _ in 0..12 {
        let mut transaction = blobs::begin(&pager)?;
        let is_durable = !skips_syncs || random.u8(..8) == 0;
        transaction.set_durable(is_durable);
        let steps = random.usize(1..12);
        let blobs = blobs::churn(&mut transaction, random, steps, 8)?;
        if random.u8(..8) == 0 {
            continue;
        }
        allowed.push(blobs.clone());
        transaction.commit(&blobs::root(&blobs))?;
        if is_durable {
            *allowed = vec![blobs];
        }
        if random.u8(..12) == 0 {
            pager.shrink(Duration::ZERO)?;
        }
    }
    Ok(())
}

/// Whether every crash left a state that was allowed.
fn survives(seed: u64, disk: &SimulatedDisk) -> bool {
    let mut random = Rng::with_seed(seed);
    let mut allowed = vec![Blobs::new()];
    for _ in 0..10 {
        let fault = [Fault::PowerCut, Fault::PowerCut, Fault::Error, Fault::Full][random.usize(..4)];
        let reach = [12, 150][random.usize(..2)];
        disk.fail_after(random.u64(..reach), fault);
        let outcome = work(disk, &mut random, &mut allowed);
        if outcome.is_err_and(|error| error.kind() == ErrorKind::Corrupt) {
            return false;
        }
        if random.u8(..3) == 0 {
            disk.clear_fault();
        } else {
            disk.restart();
        }
        // Look at a copy, so that the next round's fault can fall within the recovery.
        let copy = SimulatedDisk::holding(disk.image(), 0);
        let found = Pager::simulated(&copy).and_then(|pager| blobs::read_checked(&pager.snapshot()?));
        if !found.is_ok_and(|found| allowed.contains(&found)) {
            return false;
        }
    }
    true
}

#[test]
fn acknowledged_commits_survive_and_none_is_seen_in_part() {
    let seeds = std::env::var("BVDB_PAGER_SEEDS").map_or(600, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        assert!(survives(seed, &SimulatedDisk::new(seed)), "seed {seed}");
    }
}

#[test]
fn a_commit_syncs_once_and_a_relaxed_one_rarely() -> Result<()> {
    let disk = SimulatedDisk::new(1);
    let pager = Pager::simulated(&disk)?;
    let syncs_for = |commits: u64, pages: usize, is_durable: bool| -> Result<u64> {
        let before = disk.syncs();
        for _ in 0..commits {
            let mut transaction = blobs::begin(&pager)?;
            transaction.set_durable(is_durable);
            let blobs = (0..pages).map(|_| blobs::add(&mut transaction, 1, 7)).collect::<Result<_>>()?;
            transaction.commit(&blobs::root(&blobs))?;
        }
        Ok(disk.syncs() - before)
    };
    syncs_for(1, 1, true)?;
    assert_eq!(syncs_for(20, 3, true)?, 20);
    assert_eq!(syncs_for(1, 2000, true)?, 1);
    assert!(syncs_for(500, 3, false)? <= 4);
    Ok(())
}

#[test]
fn recovery_reads_the_last_commit_and_not_the_file() -> Result<()> {
    let disk = SimulatedDisk::new(1);
    let pager = Pager::simulated(&disk)?;
    for pages in [3000, 2] {
        let mut transaction = blobs::begin(&pager)?;
        let blobs = (0..pages).map(|_| blobs::add(&mut transaction, 1, 7)).collect::<Result<_>>()?;
        transaction.commit(&blobs::root(&blobs))?;
    }
    // The seal of commit 2 is in page 1.
    let mut image = disk.image();
    image[4096 + 16..][..16].fill(0);
    let crashed = SimulatedDisk::holding(image, 1);
    assert_eq!(Pager::simulated(&crashed)?.snapshot()?.commit_number(), 2);
    assert!(crashed.operations() < 25, "{} operations", crashed.operations());
    Ok(())
}
