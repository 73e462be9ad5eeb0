//! Which pages are free, and since when.
//!
//! A page that commit `c` stops using is *retired*: snapshots of earlier commits still read it, and recovery may yet
//! fall back to them. Once nobody can need a commit before `c`, the page is *reusable*. Only writers hold this
//! knowledge. They pass it on through the [`log`].

mod log;
mod runs;

use std::collections::VecDeque;

use bvdb_types::{Result, bail};
pub(crate) use log::{LOG_SLACK_BYTES, LogUpdate};
use runs::Reusable;
pub(crate) use runs::{Run, coalesce};

use crate::Extent;
use crate::extent::damaged_page;
use crate::header::HEADER_PAGES;

pub(crate) struct FreeSpace {
    reusable: Reusable,
    /// By the commit that retired them, oldest first.
    retired: VecDeque<(u64, Vec<Run>)>,
    retired_pages: u64,
    retired_runs: usize,
    /// All that this commit and earlier ones retired has been made reusable.
    horizon: u64,
    log: log::Position,
}

/// Where a transaction would like its next extent.
#[derive(Clone, Copy)]
pub(crate) enum Placement {
    /// Straight after the last one if there is a hole, so that they are written together; else as low as can be.
    After(u64),
    /// Above all pages in use, and not below this one.
    AtEnd(u64),
}

impl Default for FreeSpace {
    fn default() -> Self {
        Self {
            reusable: Reusable::new(),
            retired: VecDeque::new(),
            retired_pages: 0,
            retired_runs: 0,
            horizon: 0,
            log: log::Position::default(),
        }
    }
}

impl FreeSpace {
    /// One past the last page that is in use or retired.
    pub fn page_limit(&self) -> u64 {
        self.reusable.limit()
    }

    #[inline]
    pub fn pages_in_use(&self) -> u64 {
        (self.page_limit() - self.reusable.hole_pages()).saturating_sub(self.retired_pages)
    }

    pub fn horizon(&self) -> u64 {
        self.horizon
    }

    pub fn allocate(&mut self, pages: usize, placement: &mut Placement) -> Result<Extent> {
        Extent::check_size(pages)?;
        let count = pages as u64;
        let hole = match *placement {
            Placement::After(page) if self.reusable.has_hole_at(page, count) => Some(page),
            Placement::After(_) => self.reusable.lowest_hole(count),
            Placement::AtEnd(page) => Some(page.max(self.page_limit())),
        };

        let start = hole.unwrap_or(self.page_limit());
        if !self.reusable.take(start..start + count) {
            bail!(LimitExceeded, "the database file has reached its greatest size");
        }

        if let Placement::After(page) = placement {
            *page = start + count;
        }
        Ok(Extent::new(start, pages))
    }

    /// The page `next` if it is free; else the first of `expected` free pages in a row.
    pub fn allocate_together(&mut self, expected: usize, next: &mut u64) -> Result<Extent> {
        /// The file does not grow for the sake of a run once it has this many free pages.
        const SPARE_PAGES: u64 = 64;
        let may_grow = self.reusable.hole_pages() < SPARE_PAGES;
        let mut placement = match self.reusable.lowest_hole(expected as u64) {
            _ if self.reusable.has_hole_at(*next, 1) => Placement::After(*next),
            _ if may_grow && *next == self.page_limit() => Placement::AtEnd(0),
            Some(start) => Placement::After(start),
            None if may_grow => Placement::AtEnd(0),
            None => Placement::After(self.reusable.lowest_hole(2).unwrap_or(0)),
        };

        let extent = self.allocate(1, &mut placement)?;
        *next = extent.range().end;
        Ok(extent)
    }

    /// A page from a small hole.
    pub fn allocate_apart(&mut self) -> Result<Extent> {
        const CANDIDATES: usize = 32;
        let smallest = self.reusable.holes().take(CANDIDATES).min_by_key(|hole| hole.end - hole.start);
        self.allocate(1, &mut Placement::After(smallest.map_or(0, |hole| hole.start)))
    }

    /// Undoes an allocation that no commit has seen.
    pub fn deallocate(&mut self, extent: Extent) {
        let was_allocated = self.reusable.give(extent.range());
        debug_assert!(was_allocated);
    }

    pub fn is_reusable_in_part(&self, extent: Extent) -> bool {
        self.reusable.overlaps(&extent.range())
    }

    fn retire(&mut self, commit: u64, runs: Vec<Run>) {
        if !runs.is_empty() {
            // The runs of a damaged log may overlap, and add up to anything.
            self.retired_pages = runs.iter().fold(self.retired_pages, |sum, run| sum.wrapping_add(run.end - run.start));
            self.retired_runs += runs.len();
            self.retired.push_back((commit, runs));
        }
    }

    /// Makes reusable all that commits up to `horizon` retired.
    pub fn reuse_up_to(&mut self, horizon: u64) -> Result<()> {
        self.horizon = self.horizon.max(horizon);
        while let Some((_, runs)) = self.retired.pop_front_if(|(commit, _)| *commit <= horizon) {
            self.retired_runs -= runs.len();
            for run in runs {
                self.retired_pages = self.retired_pages.wrapping_sub(run.end - run.start);
                if !self.reusable.give(run.clone()) {
                    return Err(damaged_page(run.start, "it has been freed twice"));
                }
            }
        }
        Ok(())
    }

    /// A message for each run of pages that is not exactly one of: in the header, in `used`, in the log, or free.
    pub fn audit(&self, used: impl Iterator<Item = Extent>) -> Vec<String> {
        let used =
            used.chain(self.log.chunks.iter().copied()).map(Extent::range).chain(std::iter::once(0..HEADER_PAGES));
        let free = self.reusable.holes().chain(self.retired.iter().flat_map(|(_, runs)| runs.iter().cloned()));
        let beyond = std::iter::once(self.page_limit()..u64::MAX);
        let mut claims: Vec<_> =
            used.map(|run| (run, "in use")).chain(free.chain(beyond).map(|run| (run, "free"))).collect();
        claims.sort_unstable_by_key(|(run, _)| run.start);

        let name = |run: Run| match run.end - run.start {
            1 => format!("page {} is", run.start),
            _ => format!("pages {} to {} are", run.start, run.end - 1),
        };
        let mut faults = Vec::new();
        let mut covered = 0;
        let mut last_claim = "";
        for (run, claim) in claims {
            if run.start > covered {
                faults.push(format!("{} neither in use nor free", name(covered..run.start)));
            } else if run.start < covered {
                let clash = if claim == last_claim { format!("{claim} twice") } else { "both in use and free".into() };
                faults.push(format!("{} {clash}", name(run.start..run.end.min(covered))));
            }
            if run.end > covered {
                covered = run.end;
                last_claim = claim;
            }
        }
        faults
    }
}
