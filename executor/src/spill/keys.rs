//! A set of keys in a file, in which a key is found by one read.
//!
//! The keys are sorted by their hash and cut into small blocks. Only the last hash of each block stays in memory.

use bvdb_runtime::Memory;
use bvdb_runtime::spill::{Block, SpillFile};
use bvdb_types::{Batch, Column, ColumnData, DataType, Result};

use crate::columns::NO_ROW;
use crate::hash::{Codes, not_distinct};
use crate::run::Run;
use crate::sort::{Order, Sorter};

const BLOCK_ROWS: usize = 128;

/// Gathers the keys, in any order and with repeats.
pub struct KeySpiller {
    sorter: Sorter,
    /// The columns of a key, then its hash.
    rows: Batch,
}

pub struct SpilledKeys {
    file: SpillFile,
    /// Each block, with its last hash.
    blocks: Vec<(i64, Block)>,
    model: Batch,
}

fn hash_of(codes: &Codes, row: usize) -> i64 {
    codes.salted_hash(row, 0) as i64
}

fn hashes_in(rows: &Batch) -> &[i64] {
    match rows.columns.last() {
        Some(Column { data: ColumnData::Integer(hashes), .. }) => hashes,
        _ => &[],
    }
}

impl KeySpiller {
    pub fn new(types: impl Iterator<Item = DataType> + Clone, memory: &Memory) -> Self {
        let types = types.chain([DataType::Integer]);
        Self { sorter: Sorter::new(types.clone(), vec![Order::default()], memory), rows: Batch::new(types) }
    }

    /// Adds the `selected` rows of `keys`, which have these `codes`.
    pub fn push(&mut self, keys: &Batch, codes: &Codes, selected: &[u32], run: &Run<'_>) -> Result<()> {
        let hash_column = keys.columns.len();
        self.rows.clear();
        self.rows.gather(keys, selected);
        let hashes = selected.iter().map(|row| hash_of(codes, *row as usize));
        self.rows.columns[hash_column].data = ColumnData::Integer(hashes.collect());
        self.sorter.push(&self.rows, &[&self.rows.columns[hash_column]], run.context.environment)
    }

    pub fn finish(mut self, run: &Run<'_>) -> Result<SpilledKeys> {
        let file = SpillFile::new()?;
        let mut blocks = Vec::new();
        self.sorter.finish(run.context.environment)?;
        while self.sorter.next(BLOCK_ROWS, &mut self.rows)? {
            run.poll()?;
            blocks.push((hashes_in(&self.rows)[self.rows.rows - 1], file.write(&self.rows)?));
        }
        Ok(SpilledKeys { file, blocks, model: self.rows })
    }
}

impl SpilledKeys {
    /// Looks up each row of `keys` whose id is [`NO_ROW`], and gives it the id 0 if it is in the set.
    pub fn find(&self, keys: &[&Column], codes: &Codes, ids: &mut [u32]) -> Result<()> {
        // In the order of their hashes, rows that need the same block are neighbours.
        let missing = (0..ids.len()).filter(|row| ids[*row] == NO_ROW);
        let mut wanted: Vec<_> = missing.map(|row| (hash_of(codes, row), row)).collect();
        wanted.sort_unstable();

        let mut held = self.model.clone();
        let mut held_position = None;
        for (hash, row) in wanted {
            let first = self.blocks.partition_point(|(last_hash, _)| *last_hash < hash);
            for (position, (last_hash, block)) in self.blocks.iter().enumerate().skip(first) {
                if held_position.replace(position) != Some(position) {
                    self.file.read(*block, &mut held)?;
                }
                if contains(&held, hash, keys, row) {
                    ids[row] = 0;
                    break;
                }
                // Only if the block ends with the hash can the next begin with it.
                if *last_hash != hash {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Shows the keys to `visit`, a block at a time, until it returns false. Each has a further column after its own.
    pub fn visit(&self, mut visit: impl FnMut(&Batch) -> Result<bool>) -> Result<()> {
        let mut held = self.model.clone();
        for (_, block) in &self.blocks {
            self.file.read(*block, &mut held)?;
            if !visit(&held)? {
                break;
            }
        }
        Ok(())
    }
}

fn contains(block: &Batch, hash: i64, keys: &[&Column], row: usize) -> bool {
    let hashes = hashes_in(block);
    let first = hashes.partition_point(|other| *other < hash);
    let mut candidates = (first..block.rows).take_while(|candidate| hashes[*candidate] == hash);
    candidates
        .any(|candidate| keys.iter().zip(&block.columns).all(|(key, held)| not_distinct(key, row, held, candidate)))
}
