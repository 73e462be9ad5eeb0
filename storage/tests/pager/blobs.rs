//! A store whose root lists its extents, and a random workload that keeps a model of it.

use std::time::Duration;

use bvdb_storage::{Extent, PageSource, Pager, Snapshot, WriteTransaction};
use bvdb_types::Result;
use fastrand::Rng;

/// Each extent, and the number that its payload repeats.
pub type Blobs = Vec<(Extent, u64)>;

pub fn begin(pager: &Pager) -> Result<WriteTransaction> {
    pager.begin_write(Duration::ZERO)
}

pub fn fill(payload: &mut [u8], number: u64) {
    payload.as_chunks_mut().0.fill(number.to_le_bytes());
}

pub fn add(transaction: &mut WriteTransaction, pages: usize, number: u64) -> Result<(Extent, u64)> {
    let (extent, payload) = transaction.allocate(pages * 4096 - 8)?;
    fill(payload, number);
    Ok((extent, number))
}

pub fn root(blobs: &Blobs) -> Vec<u8> {
    blobs.iter().flat_map(|(extent, _)| extent.to_bits().to_le_bytes()).collect()
}

pub fn read(source: &impl PageSource, root: &[u8]) -> Result<Blobs> {
    let read_one = |bits: &[u8; 8]| {
        let extent = Extent::from_bits(u64::from_le_bytes(*bits));
        let payload = source.read(extent)?;
        assert!(payload[8..] == payload[..payload.len() - 8], "{extent:?} is a mix of versions");
        Ok((extent, u64::from_le_bytes(payload.as_chunks().0[0])))
    };
    root.as_chunks().0.iter().map(read_one).collect()
}

/// The blobs of a snapshot whose pages are all accounted for.
pub fn read_checked(snapshot: &Snapshot) -> Result<Blobs> {
    let blobs = read(snapshot, snapshot.root())?;
    assert_eq!(snapshot.check_space(&extents(&blobs))?, Vec::<String>::new());
    Ok(blobs)
}

pub fn extents(blobs: &Blobs) -> Vec<Extent> {
    blobs.iter().map(|(extent, _)| *extent).collect()
}

/// Makes `steps` random changes, with savepoints and spills, and keeps about `target` blobs.
pub fn churn(transaction: &mut WriteTransaction, random: &mut Rng, steps: usize, target: usize) -> Result<Blobs> {
    let mut blobs = read(transaction, transaction.root())?;
    let mut savepoints = Vec::new();
    let may_spill = random.u8(..6) == 0;
    for _ in 0..steps {
        match random.u8(..20) {
            0 => savepoints.push((transaction.savepoint(), blobs.clone())),
            1 if !savepoints.is_empty() => {
                savepoints.truncate(random.usize(1..=savepoints.len()));
                let (savepoint, saved) = &savepoints[savepoints.len() - 1];
                transaction.rollback_to(savepoint);
                blobs.clone_from(saved);
            }
            2 if !savepoints.is_empty() => {
                transaction.release(savepoints.drain(random.usize(..savepoints.len())..).next().unwrap().0);
            }
            3 if may_spill => transaction.spill(random.usize(..20_000))?,
            4..12 if random.usize(..2 * target) >= blobs.len() => {
                let pages = if random.u8(..5) == 0 { random.usize(2..6) } else { 1 };
                blobs.push(add(transaction, pages, random.u64(..))?);
            }
            4..12 => transaction.free(blobs.swap_remove(random.usize(..blobs.len())).0)?,
            _ if !blobs.is_empty() => {
                let (index, number) = (random.usize(..blobs.len()), random.u64(..));
                let (extent, payload) = transaction.modify(blobs[index].0)?;
                assert_eq!(payload[..8], blobs[index].1.to_le_bytes());
                fill(payload, number);
                blobs[index] = (extent, number);
            }
            _ => {}
        }
    }
    assert_eq!(read(transaction, &root(&blobs))?, blobs);
    assert_eq!(transaction.check_space(&extents(&blobs))?, Vec::<String>::new());
    Ok(blobs)
}

pub fn commit_churn(pager: &Pager, random: &mut Rng, steps: usize, target: usize) -> Result<Blobs> {
    let mut transaction = begin(pager)?;
    let blobs = churn(&mut transaction, random, steps, target)?;
    let pages_in_use = transaction.pages_in_use();
    transaction.commit(&root(&blobs))?;
    // The commit's own record and log may take or leave a few.
    assert!(pager.snapshot()?.pages_in_use().abs_diff(pages_in_use) < 8);
    Ok(blobs)
}
