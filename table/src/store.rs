//! An open database, and snapshots of it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bvdb_storage::{CommitId, PageSource, Pager};
use bvdb_types::Result;

use crate::reader::{Origin, Reader};
use crate::state::State;
use crate::transaction::Transaction;
use crate::{Home, Peers};

/// The tables in a file. Clones share it, across threads too.
#[derive(Clone)]
pub struct Store {
    pager: Pager,
    home: Home,
    newest: NewestState,
}

/// The state of the newest commit seen. It pins no pages.
#[derive(Clone, Default)]
pub(crate) struct NewestState(Arc<Mutex<Option<KnownState>>>);

/// A state, and its commit if that is known.
type KnownState = (Option<CommitId>, Arc<State>);

impl NewestState {
    #[inline]
    fn of_commit(&self, pages: &dyn PageSource, commit: CommitId, root: &[u8], home: &Home) -> Result<Arc<State>> {
        let mut newest = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, state)) = newest.as_ref().filter(|(id, _)| *id == Some(commit)) {
            return Ok(Arc::clone(state));
        }
        let state = Arc::new(State::read(pages, root, newest.as_ref().map(|(_, state)| &**state), home)?);
        *newest = Some((Some(commit), Arc::clone(&state)));
        Ok(state)
    }

    /// Keeps a state that was just committed, so that its schema and the plans made for it live on.
    pub fn offer(&self, state: State) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((None, Arc::new(state)));
    }
}

impl Store {
    pub fn new(pager: Pager) -> Self {
        Self::at(pager, Home::default())
    }

    /// A store that stands beside the main one.
    pub fn at(pager: Pager, home: Home) -> Self {
        Self { pager, home, newest: NewestState::default() }
    }

    pub fn home(&self) -> &Home {
        &self.home
    }

    pub fn pager(&self) -> &Pager {
        &self.pager
    }

    /// The newest commit.
    #[inline]
    pub fn snapshot(&self) -> Result<Snapshot> {
        let pages = self.pager.snapshot()?;
        let state = self.newest.of_commit(&pages, pages.commit_id(), pages.root(), &self.home);
        Ok(Snapshot { state: state.or_else(|error| pages.confirm().and(Err(error)))?, pages })
    }

    pub fn begin_write(&self, busy_timeout: Duration) -> Result<Transaction> {
        let pages = self.pager.begin_write(busy_timeout)?;
        let state = self.newest.of_commit(&pages, pages.commit_id(), pages.root(), &self.home);
        let state = state.or_else(|error| pages.confirm().and(Err(error)))?;
        Ok(Transaction::new(pages, state, self.newest.clone()))
    }
}

/// One commit, which stays readable for as long as this lives.
#[derive(Clone)]
pub struct Snapshot {
    pages: bvdb_storage::Snapshot,
    state: Arc<State>,
}

impl AsRef<bvdb_storage::Snapshot> for Snapshot {
    #[inline]
    fn as_ref(&self) -> &bvdb_storage::Snapshot {
        &self.pages
    }
}

impl Snapshot {
    #[inline]
    pub fn reader(&self) -> Reader<'_> {
        Reader { origin: Origin::Snapshot(&self.pages), state: &self.state, peers: Peers::default() }
    }

    #[inline]
    pub fn commit_id(&self) -> CommitId {
        self.pages.commit_id()
    }
}

impl Reader<'_> {
    /// Fails if what has been read cannot be relied on, because the file was overwritten or the process has forked.
    #[inline]
    pub fn confirm(&self) -> Result<()> {
        if !self.is_alone() {
            self.confirm_peers()?;
        }
        match self.origin {
            Origin::Snapshot(pages) => pages.confirm(),
            Origin::Transaction(pages) => pages.confirm(),
        }
    }

    #[cold]
    fn confirm_peers(&self) -> Result<()> {
        self.peer_readers().try_for_each(|peer| peer.confirm())
    }

    /// Makes the file's pages be read and verified again.
    pub fn forget_verified(&self) {
        match self.origin {
            Origin::Snapshot(pages) => pages.forget_verified(),
            Origin::Transaction(pages) => pages.forget_verified(),
        }
    }
}
