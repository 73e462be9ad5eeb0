//! Making sure that what was read came from the right file.
//!
//! Locks do not bind a program that copies a file over this one. But a copy changes the header first, so a reader that
//! finds the header as expected *after* reading has read its own commit's pages. A writer also looks before it writes.

use std::sync::atomic::Ordering;

use bvdb_types::{Result, error};

use crate::device::Mapping;
use crate::header::Marks;
use crate::lineage::overwritten;
use crate::record::Record;
use crate::view::View;
use crate::{Snapshot, WriteTransaction};

impl Snapshot {
    /// Fails if what has been read cannot be relied on, because the file was overwritten or the process has forked.
    /// Over a mapping, it makes no system call while nothing changes.
    #[inline]
    pub fn confirm(&self) -> Result<()> {
        self.0.owner.process.check()?;
        if self.is_surely_newest() { Ok(()) } else { self.confirm_slowly() }
    }

    fn confirm_slowly(&self) -> Result<()> {
        let Some(readers) = &self.0.owner.readers else { return Ok(()) };
        self.check_not_lost()?;
        let followed =
            self.0.view.confirm(|| readers.upgrade().map_or(Ok(()), |readers| readers.lock().follow_header()));
        self.check_not_lost()?;
        followed
    }

    #[inline]
    pub(crate) fn check_not_lost(&self) -> Result<()> {
        check_attached(&self.0.view)?;
        if self.0.is_lost.load(Ordering::SeqCst) { Err(overwritten()) } else { Ok(()) }
    }
}

impl WriteTransaction {
    /// As [`Snapshot::confirm`]. After a failure the transaction cannot commit.
    #[inline]
    pub fn confirm(&self) -> Result<()> {
        self.base.0.owner.process.check()?;
        self.base.check_not_lost()?;
        self.view.confirm(|| self.check_file())
    }

    /// Fails unless the file is as this transaction has left it.
    #[inline]
    pub(crate) fn check_file(&self) -> Result<()> {
        self.check_file_with(|marks| Some(marks) == self.writer.state.marks)
    }

    /// As [`Self::check_file`], once the commit's record has been written.
    pub(crate) fn check_file_holds(&self, record: &Record) -> Result<()> {
        self.check_file_with(|marks| marks.holds(record))
    }

    #[inline]
    fn check_file_with(&self, is_expected: impl FnOnce(Marks) -> bool) -> Result<()> {
        self.base.0.owner.process.check()?;
        if self.base.0.owner.readers.is_none() {
            return Ok(());
        }

        let device = self.writer.device();
        let mapping = self.view.mapping().filter(|_| self.readable_limit > 0);
        let has_last_write = self.last_written.map_or(Ok(true), |written| written.is_in_place(device, mapping))?;
        if !has_last_write || !is_expected(Marks::read(device, mapping)?) {
            self.give_up_file();
        }
        check_attached(&self.view)?;
        self.base.check_not_lost()
    }

    #[cold]
    pub(crate) fn give_up_file(&self) {
        self.base.0.mark_lost();
        self.writer.readers().lock().lose_snapshots();
    }
}

#[inline]
fn check_attached(view: &View) -> Result<()> {
    if view.mapping().is_some_and(Mapping::is_detached) {
        let error =
            error!(Io, "the database file was cut short or overwritten while in use, or the disk failed to read it");
        return Err(error.with_hint("roll back any open transaction, and try again"));
    }
    Ok(())
}
