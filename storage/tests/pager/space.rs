//! Allocation, savepoints, snapshots and the reuse of pages.

use bvdb_storage::{Extent, PageSource, Pager};
use bvdb_types::{ErrorKind, Result};
use fastrand::Rng;

use crate::blobs;

#[test]
fn snapshots_keep_their_contents_while_the_writer_churns() -> Result<()> {
    let pager = Pager::memory()?;
    let mut random = Rng::with_seed(1);
    let mut held = Vec::new();
    for round in 0..300 {
        let steps = if round % 50 == 0 { 2500 } else { 20 };
        if random.u8(..5) == 0 {
            blobs::churn(&mut blobs::begin(&pager)?, &mut random, steps, 300)?;
        }
        let blobs = blobs::commit_churn(&pager, &mut random, steps, 300)?;
        held.push((pager.snapshot()?, blobs));
        if held.len() > 4 {
            let (snapshot, blobs) = held.swap_remove(random.usize(..held.len()));
            assert_eq!(blobs::read_checked(&snapshot)?, blobs);
        }
    }
    Ok(())
}

#[test]
fn steady_churn_stops_growing_the_file() -> Result<()> {
    let pager = Pager::memory()?;
    let mut random = Rng::with_seed(2);
    for _ in 0..1500 {
        blobs::commit_churn(&pager, &mut random, 10, 40)?;
        assert!(pager.snapshot()?.page_limit() < 160);
    }
    Ok(())
}

#[test]
fn the_audit_names_pages_that_are_lost_shared_or_free() -> Result<()> {
    let pager = Pager::memory()?;
    let mut transaction = blobs::begin(&pager)?;
    let (a, b) = (blobs::add(&mut transaction, 1, 1)?.0, blobs::add(&mut transaction, 2, 2)?.0);
    transaction.commit(&[])?;
    let snapshot = pager.snapshot()?;
    assert_eq!(snapshot.check_space(&[a])?, ["pages 4 to 5 are neither in use nor free"]);
    assert_eq!(snapshot.check_space(&[a, a, b])?, ["page 3 is in use twice"]);
    assert_eq!(snapshot.check_space(&[a, b, Extent::from_bits(9)])?, ["page 9 is both in use and free"]);
    Ok(())
}

#[test]
fn wild_extents_are_corruption_errors() -> Result<()> {
    let pager = Pager::memory()?;
    blobs::commit_churn(&pager, &mut Rng::with_seed(3), 20, 10)?;
    let mut transaction = blobs::begin(&pager)?;
    for extent in [0, 2, 10_000, u64::MAX, 5 << 50 | 3].map(Extent::from_bits) {
        assert_eq!(pager.snapshot()?.read(extent).err().map(|error| error.kind()), Some(ErrorKind::Corrupt));
        assert_eq!(transaction.modify(extent).err().map(|error| error.kind()), Some(ErrorKind::Corrupt));
        assert_eq!(transaction.free(extent).err().map(|error| error.kind()), Some(ErrorKind::Corrupt));
    }
    Ok(())
}

#[test]
fn a_page_freed_twice_fails_the_commit() -> Result<()> {
    let pager = Pager::memory()?;
    let blobs = blobs::commit_churn(&pager, &mut Rng::with_seed(3), 20, 10)?;
    let mut transaction = blobs::begin(&pager)?;
    transaction.free(blobs[0].0)?;
    transaction.free(blobs[0].0)?;
    assert_eq!(transaction.commit(&[]).unwrap_err().kind(), ErrorKind::Corrupt);
    assert_eq!(blobs::read_checked(&pager.snapshot()?)?, blobs);
    Ok(())
}

#[test]
fn the_pages_that_every_commit_changes_end_up_side_by_side() -> Result<()> {
    let (pager, mut random) = (Pager::memory()?, Rng::with_seed(4));
    let mut transaction = blobs::begin(&pager)?;
    let mut pages = (0..500).map(|_| Ok(transaction.allocate(1)?.0)).collect::<Result<Vec<_>>>()?;
    transaction.commit(&[])?;
    let (always, mut commits_with_one_run) = ([10, 200, 300, 400], 0);
    for _ in 0..1000 {
        let mut transaction = blobs::begin(&pager)?;
        for page in [always[0], random.usize(20..200), always[1], always[2], always[3]] {
            pages[page] = transaction.modify(pages[page])?.0;
        }
        transaction.commit(&[])?;
        commits_with_one_run +=
            usize::from(always.map(|page| pages[page].first_page()).is_sorted_by(|a, b| a + 1 == *b));
    }
    assert!(commits_with_one_run > 900, "{commits_with_one_run}");
    assert!(pager.snapshot()?.page_limit() < 600);
    Ok(())
}
