//! Real files. Two pagers on one file stand to each other as two processes do.

use std::path::Path;
use std::time::Duration;

use bvdb_storage::{Access, PageSource, Pager, SimulatedDisk};
use bvdb_types::{ErrorKind, Result};
use fastrand::Rng;

use crate::blobs;

fn open(path: &Path, use_mmap: bool) -> Result<Pager> {
    Pager::open(path, Access::Create, use_mmap)
}

#[test]
fn handles_take_turns_to_write_and_respect_each_others_snapshots() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    let pagers = [open(&path, true)?, open(&path, true)?, open(&path, false)?];
    let mut random = Rng::with_seed(4);
    let mut held = Vec::new();
    for round in 0..150 {
        let mut transaction = blobs::begin(&pagers[random.usize(..3)])?;
        transaction.set_durable(random.bool());
        let blobs = blobs::churn(&mut transaction, &mut random, if round % 70 == 0 { 3000 } else { 60 }, 600)?;
        transaction.commit(&blobs::root(&blobs))?;
        held.push((pagers[random.usize(..3)].snapshot()?, blobs));
        if held.len() > 3 {
            let (snapshot, blobs) = held.swap_remove(random.usize(..held.len()));
            assert_eq!(blobs::read_checked(&snapshot)?, blobs);
        }
    }
    Ok(())
}

#[test]
fn readers_beside_a_fast_writer_see_whole_commits_in_order() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    let writer = open(&path, true)?;
    let read = |use_mmap| -> Result<()> {
        let pager = Pager::open(&path, Access::ReadOnly, use_mmap)?;
        let mut last = 0;
        while last < 1500 {
            let snapshot = pager.snapshot()?;
            assert!(snapshot.commit_number() >= last);
            last = snapshot.commit_number();
            blobs::read_checked(&snapshot)?;
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let readers = [true, false].map(|use_mmap| scope.spawn(move || read(use_mmap)));
        let mut random = Rng::with_seed(5);
        for _ in 0..1500 {
            let mut transaction = blobs::begin(&writer)?;
            transaction.set_durable(random.u8(..20) == 0);
            let blobs = blobs::churn(&mut transaction, &mut random, 4, 5)?;
            transaction.commit(&blobs::root(&blobs))?;
        }
        readers.into_iter().try_for_each(|reader| reader.join().unwrap())
    })
}

#[cfg(unix)]
#[test]
fn turning_the_mapping_off_outlasts_the_open_transaction() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let pager = open(&folder.path().join("db"), true)?;
    for use_mmap in [false, true] {
        let mut transaction = blobs::begin(&pager)?;
        let (extent, _) = blobs::add(&mut transaction, 1, 7)?;
        pager.set_mmap(use_mmap);
        transaction.commit(&[])?;
        assert_eq!(matches!(pager.snapshot()?.read(extent)?, bvdb_storage::Payload::Borrowed(_)), use_mmap);
    }
    Ok(())
}

#[test]
fn a_second_writer_is_told_that_the_file_is_busy() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    let (first, second) = (open(&path, true)?, open(&path, true)?);
    let transaction = blobs::begin(&first)?;
    for pager in [&first, &second] {
        assert_eq!(pager.begin_write(Duration::from_millis(5)).err().map(|error| error.kind()), Some(ErrorKind::Busy));
    }
    drop(transaction);
    blobs::begin(&second).map(drop)
}

#[test]
fn shrinking_waits_for_a_reader_but_not_for_an_idle_handle() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    let (writer, other) = (open(&path, true)?, open(&path, true)?);
    let blobs = blobs::commit_churn(&writer, &mut Rng::with_seed(6), 500, 100)?;
    let snapshot = other.snapshot()?;
    let mut transaction = blobs::begin(&writer)?;
    blobs.iter().try_for_each(|(extent, _)| transaction.free(*extent))?;
    transaction.commit(&[])?;
    writer.shrink(Duration::ZERO)?;
    assert_eq!(blobs::read_checked(&snapshot)?, blobs);
    drop(snapshot);
    while !writer.outwait_readers()? {}
    writer.shrink(Duration::ZERO)?;
    assert_eq!(path.metadata()?.len(), 3 * 4096);
    assert_eq!(other.snapshot()?.page_limit(), 3);
    Ok(())
}

#[test]
fn every_flipped_header_bit_is_harmless_or_reported() -> Result<()> {
    let disk = SimulatedDisk::new(0);
    let pager = Pager::simulated(&disk)?;
    let mut random = Rng::with_seed(7);
    blobs::commit_churn(&pager, &mut random, 6, 3)?;
    let blobs = blobs::commit_churn(&pager, &mut random, 6, 3)?;
    let mut reported = 0;
    for bit in (0..2).flat_map(|page| page * 4096 * 8..(page * 4096 + 256) * 8) {
        let mut image = disk.image();
        image[bit / 8] ^= 1 << (bit % 8);
        match Pager::simulated(&SimulatedDisk::holding(image, 0)).and_then(|pager| pager.snapshot()) {
            Ok(snapshot) => assert_eq!(blobs::read_checked(&snapshot)?, blobs, "bit {bit}"),
            Err(error) => {
                assert!(error.message().contains("corrupt at page 0"), "bit {bit}: {error}");
                reported += 1;
            }
        }
    }
    assert!(reported > 1000);
    Ok(())
}

#[test]
fn other_files_are_refused_and_left_untouched() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    blobs::commit_churn(&open(&path, true)?, &mut Rng::with_seed(8), 5, 3)?;
    let mut newer = std::fs::read(&path)?;
    newer[8] = 3;
    for contents in [newer, vec![0; 4096], vec![0; 20_000], b"a,b\n1,2\n".to_vec(), b"SQLite format 3\0".repeat(999)] {
        std::fs::write(&path, &contents)?;
        assert_eq!(open(&path, true).err().map(|error| error.kind()), Some(ErrorKind::NotADatabase));
        assert_eq!(std::fs::read(&path)?, contents);
    }
    Ok(())
}
