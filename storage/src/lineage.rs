//! Telling one file's commits from another's.
//!
//! Another program may copy a file over an open one: another database, an older backup, or a copy that has since had
//! commits of its own. Commit numbers cannot tell these apart, so each commit has a random *tag*. What has been learned
//! of a commit is kept under its tag.
//!
//! An open snapshot needs more. Its pages stand only if all later commits were made in this very file, by writers that
//! saw its pin. So a commit also names its *branch*, which changes at the first commit made in a copy.
//!
//! ```text
//! file a:  1 -- 2 -- 3 -- 4      branch: the tag of 1
//!                \
//! its copy:       3' -- 4'       branch: the tag of 2
//! ```
//!
//! A backup of the file itself is on the same branch. An older one is told by its number, which no writer raises until
//! all readers have seen it. A newer one is told by its *horizon*: it has reused pages that a pin should have kept.

use bvdb_types::{Error, Result, error};

use crate::device::Device;
use crate::record::Record;

/// How many of a commit's extents are looked at to see that its pages still stand.
const SAMPLED_EXTENTS: usize = 4;

/// Differs between any two commits, in one file or in two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CommitId {
    pub(crate) number: u64,
    pub(crate) tag: u64,
}

/// Where a commit comes from. Format version 1 does not say.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Lineage {
    pub tag: u64,
    pub branch: u64,
    /// The number, in its file system, of the file in which the commit was made.
    pub home: u64,
    /// The newest commit whose retired pages have become reusable. Snapshots before it cannot be read.
    pub horizon: u64,
}

impl Lineage {
    /// Of a commit that is made in `home`, on top of one with the lineage `parent`.
    pub fn new(parent: Option<Self>, tag: u64, home: u64, horizon: u64) -> Self {
        match parent {
            Some(parent) => Self { tag, branch: parent.branch_in(home), home, horizon: horizon.max(parent.horizon) },
            None => Self { tag, branch: tag, home, horizon },
        }
    }

    /// The branch of all the commits that follow this one in `home`.
    fn branch_in(self, home: u64) -> u64 {
        if self.home == home { self.branch } else { self.tag }
    }
}

/// Whether `newer`, found in the file, is `pinned` or was reached from it by commits made in this file, which
/// left the pages of commit `oldest` and later ones alone.
pub(crate) fn descends(device: &dyn Device, newer: &Record, pinned: &Record, oldest: u64) -> Result<bool> {
    if pinned.summary.number == 0 {
        return Ok(true);
    }

    let home = device.home();
    let is_successor = match (pinned.summary.lineage, newer.summary.lineage) {
        _ if newer.summary.number <= pinned.summary.number => {
            newer.summary == pinned.summary && newer.mark == pinned.mark
        }
        (Some(old), Some(new)) => new.home == home && new.branch == old.branch_in(home),
        (Some(_), None) => false,
        (None, Some(new)) => new.home == home,
        (None, None) => true,
    };
    if !is_successor || newer.summary.lineage.is_some_and(|lineage| lineage.horizon > oldest) {
        return Ok(false);
    }

    // Version 1 has neither branches nor horizons, and a backup from a history that was given up may fit both. Such a
    // file most often lacks the extents that the pinned commit wrote.
    for written in pinned.body.manifest.iter().rev().take(SAMPLED_EXTENTS) {
        if !written.is_in_place(device, None)? {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cold]
pub(crate) fn overwritten() -> Error {
    error!(Io, "another program has overwritten the database file while it was in use")
        .with_hint("roll back any open transaction, and try again")
}
