//! An earlier state of the open transaction, which stays readable while the transaction goes on writing.

use crate::reader::{Origin, Reader};
use crate::state::State;
use crate::{Peers, Savepoint, Transaction};

/// The savepoint keeps the state's pages from being changed in place or reused.
pub struct Frozen {
    savepoint: Savepoint,
    state: State,
}

impl Transaction {
    pub fn freeze(&mut self) -> Frozen {
        Frozen { savepoint: self.savepoint(), state: self.state.clone() }
    }

    pub fn reader_of<'a>(&'a self, frozen: &'a Frozen) -> Reader<'a> {
        Reader { origin: Origin::Transaction(&self.pages), state: &frozen.state, peers: Peers::default() }
    }

    pub fn thaw(&mut self, frozen: Frozen) {
        self.release(frozen.savepoint);
    }
}
