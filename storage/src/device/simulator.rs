//! A disk that fails on request, the same way for the same seed.
//!
//! It keeps two images: what reads see, and what is sure to be on the platter. A sync makes the second catch up. A
//! power cut keeps some of the writes in between, sector by sector and in any order, and any length that the file has
//! had.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex};

use super::Device;
use crate::lock;

const SECTOR_BYTES: usize = 512;

/// What happens at the chosen operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It fails, and so does every later one until [`SimulatedDisk::restart`].
    PowerCut,
    /// It alone fails. A write may be done in part; a sync may lose the writes that it was to save.
    Error,
    /// From then on the file cannot grow, until [`SimulatedDisk::clear_fault`].
    Full,
}

/// Clones are the same disk. At most one pager may have it open.
#[derive(Clone)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

struct State {
    random: fastrand::Rng,
    visible: Vec<u8>,
    saved: Vec<u8>,
    unsaved: Vec<Change>,
    is_name_saved: bool,
    operations: u64,
    syncs: u64,
    fault: Option<(u64, Fault)>,
    ignores_syncs: bool,
}

enum Change {
    Write(usize, Vec<u8>),
    Truncate(usize),
}

impl Change {
    fn apply(&self, image: &mut Vec<u8>) {
        match self {
            Self::Write(offset, bytes) => write(image, *offset, bytes),
            Self::Truncate(size) => image.resize(*size, 0),
        }
    }
}

fn write(image: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    image.resize(image.len().max(offset + bytes.len()), 0);
    image[offset..offset + bytes.len()].copy_from_slice(bytes);
}

impl SimulatedDisk {
    /// A disk on which the file has just been made.
    pub fn new(seed: u64) -> Self {
        Self::holding(Vec::new(), seed)
    }

    /// A disk on which the file has these bytes, all saved.
    pub fn holding(image: Vec<u8>, seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            random: fastrand::Rng::with_seed(seed),
            is_name_saved: !image.is_empty(),
            saved: image.clone(),
            visible: image,
            unsaved: Vec::new(),
            operations: 0,
            syncs: 0,
            fault: None,
            ignores_syncs: false,
        })))
    }

    /// The file as reads see it.
    pub fn image(&self) -> Vec<u8> {
        lock(&self.0).visible.clone()
    }

    /// The reads, writes, syncs and other calls so far.
    pub fn operations(&self) -> u64 {
        lock(&self.0).operations
    }

    /// The syncs of the file so far.
    pub fn syncs(&self) -> u64 {
        lock(&self.0).syncs
    }

    /// Lets `operations` more calls succeed, and then has the fault.
    pub fn fail_after(&self, operations: u64, fault: Fault) {
        let mut state = lock(&self.0);
        state.fault = Some((state.operations + operations, fault));
    }

    /// Whether the operation chosen for the fault has been reached.
    pub fn has_failed(&self) -> bool {
        let state = lock(&self.0);
        state.fault.is_some_and(|(at, _)| state.operations > at)
    }

    /// Mends the disk and loses nothing. After [`Fault::PowerCut`], this is as if only the process had been killed.
    pub fn clear_fault(&self) {
        lock(&self.0).fault = None;
    }

    /// Makes syncs do nothing, as if the calls were removed from the code.
    pub fn ignore_syncs(&self) {
        lock(&self.0).ignores_syncs = true;
    }

    /// Turns the power off and on again.
    pub fn restart(&self) {
        let state = &mut *lock(&self.0);
        state.save_some();
        if !state.is_name_saved && state.random.bool() {
            state.saved.clear();
        }
        state.is_name_saved = !state.saved.is_empty();
        state.visible.clone_from(&state.saved);
        state.fault = None;
    }
}

impl State {
    /// Counts an operation, and says which fault it meets.
    fn start_operation(&mut self) -> Option<Fault> {
        self.operations += 1;
        let (at, fault) = self.fault?;
        let is_due = if fault == Fault::Error { self.operations == at + 1 } else { self.operations > at };
        is_due.then_some(fault)
    }

    /// Counts an operation that needs no space.
    fn attempt(&mut self) -> io::Result<()> {
        match self.start_operation() {
            None | Some(Fault::Full) => Ok(()),
            Some(_) => Err(failure()),
        }
    }

    fn change(&mut self, change: Change) {
        change.apply(&mut self.visible);
        self.unsaved.push(change);
    }

    /// Saves a random part of the unsaved changes and forgets the rest.
    fn save_some(&mut self) {
        let mut changes = std::mem::take(&mut self.unsaved);
        let mut sizes = vec![self.saved.len()];
        for change in &changes {
            sizes.push(match change {
                Change::Write(offset, bytes) => sizes[sizes.len() - 1].max(offset + bytes.len()),
                Change::Truncate(size) => *size,
            });
        }
        // Losing nearly nothing is the hardest case to tell from losing nothing.
        let loss = [0.0, 0.02, 0.2, 0.5, 1.0][self.random.usize(..5)];
        let size = if self.random.f64() < loss { sizes[self.random.usize(..sizes.len())] } else { self.visible.len() };
        self.random.shuffle(&mut changes);
        for change in changes {
            if let Change::Write(offset, bytes) = change
                && self.random.f64() >= loss
            {
                let is_torn = self.random.f64() < loss;
                let mut done = 0;
                while done < bytes.len() {
                    let count = (SECTOR_BYTES - (offset + done) % SECTOR_BYTES).min(bytes.len() - done);
                    if !is_torn || self.random.u8(..4) != 0 {
                        write(&mut self.saved, offset + done, &bytes[done..done + count]);
                    }
                    done += count;
                }
            }
        }
        self.saved.resize(size, 0);
    }
}

fn failure() -> io::Error {
    io::Error::other("simulated I/O error")
}

impl Device for SimulatedDisk {
    fn size_bytes(&self) -> io::Result<u64> {
        let mut state = lock(&self.0);
        state.attempt()?;
        Ok(state.visible.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let mut state = lock(&self.0);
        state.attempt()?;
        let rest = state.visible.get(offset as usize..).unwrap_or_default();
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = lock(&self.0);
        let offset = offset as usize;
        let room = state.visible.len().saturating_sub(offset);
        let (count, outcome) = match state.start_operation() {
            Some(Fault::Full) if room < bytes.len() => (room, Err(ErrorKind::StorageFull.into())),
            Some(Fault::Error) => (state.random.usize(..=bytes.len() / SECTOR_BYTES) * SECTOR_BYTES, Err(failure())),
            Some(Fault::PowerCut) => (0, Err(failure())),
            _ => (bytes.len(), Ok(())),
        };
        if count > 0 {
            state.change(Change::Write(offset, bytes[..count].to_vec()));
        }
        outcome
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        let mut state = lock(&self.0);
        state.attempt()?;
        state.change(Change::Truncate(size_bytes as usize));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let state = &mut *lock(&self.0);
        state.syncs += 1;
        match state.start_operation() {
            Some(Fault::PowerCut) => return Err(failure()),
            // As on Linux, the lost writes can still be read, and no later sync tries them again.
            Some(Fault::Error) => {
                state.save_some();
                return Err(failure());
            }
            _ if state.ignores_syncs => return Ok(()),
            _ => {}
        }
        state.unsaved.drain(..).for_each(|change| change.apply(&mut state.saved));
        state.saved.resize(state.visible.len(), 0);
        Ok(())
    }

    fn sync_directory(&self) -> io::Result<()> {
        let mut state = lock(&self.0);
        state.attempt()?;
        state.is_name_saved = true;
        Ok(())
    }

    fn random_seed(&self) -> io::Result<u64> {
        let state = lock(&self.0);
        Ok(state.random.get_seed() ^ state.operations)
    }
}
