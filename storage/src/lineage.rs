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
}

impl Lineage {
    /// Of a commit that is made in `home`, on top of one with the lineage `parent`.
    pub fn new(parent: Option<Self>, tag: u64, home: u64) -> Self {
        Self { tag, branch: parent.map_or(tag, |parent| parent.branch_in(home)), home }
    }

    /// The branch of all the commits that follow this one in `home`.
    fn branch_in(self, home: u64) -> u64 {
        if self.home == home { self.branch } else { self.tag }
    }
}

/// Whether `newer`, found in the file, is `pinned` or was reached from it by commits made in this file.
pub(crate) fn descends(device: &dyn Device, newer: &Record, pinned: &Record) -> Result<bool> {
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
    if !is_successor {
        return Ok(false);
    }

    // Version 1 has no branches, and an older backup that was restored and then written to is on the same branch.
    // Neither has the extents that the pinned commit wrote.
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
