//! Sets of pages, held as runs.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::extent::PAGE_NUMBER_LIMIT;
use crate::header::HEADER_PAGES;

pub(crate) type Run = Range<u64>;

/// Runs up to this long are classed by their exact length, and longer ones by powers of two.
const EXACT_CLASSES: u64 = 16;

/// Sorts runs and joins those that touch. Fails with a page that two of them share.
pub(crate) fn coalesce(runs: impl Iterator<Item = Run>) -> Result<Vec<Run>, u64> {
    let mut runs: Vec<Run> = runs.collect();
    runs.sort_unstable_by_key(|run| run.start);
    if let Some(pair) = runs.windows(2).find(|pair| pair[0].end > pair[1].start) {
        return Err(pair[1].start);
    }

    runs.dedup_by(|next, run| {
        let touches = run.end == next.start;
        if touches {
            run.end = next.end;
        }
        touches
    });
    Ok(runs)
}

/// The pages that may be allocated: the holes in the file, and everything from its limit on.
pub(crate) struct Reusable {
    /// The end of each hole, by its start. Holes touch neither each other nor the limit.
    holes: BTreeMap<u64, u64>,
    /// The class and start of each hole of more than one page.
    by_class: BTreeSet<(u64, u64)>,
    hole_pages: u64,
    limit: u64,
}

fn class_of(pages: u64) -> u64 {
    if pages <= EXACT_CLASSES { pages } else { EXACT_CLASSES + u64::from(pages.ilog2()) }
}

impl Reusable {
    pub fn new() -> Self {
        Self { holes: BTreeMap::new(), by_class: BTreeSet::new(), hole_pages: 0, limit: HEADER_PAGES }
    }

    pub fn limit(&self) -> u64 {
        self.limit
    }

    pub fn hole_pages(&self) -> u64 {
        self.hole_pages
    }

    pub fn holes(&self) -> impl ExactSizeIterator<Item = Run> {
        self.holes.iter().map(|(start, end)| *start..*end)
    }

    /// The last hole that starts before `page`.
    fn hole_before(&self, page: u64) -> Option<Run> {
        self.holes.range(..page).next_back().map(|(start, end)| *start..*end)
    }

    pub fn overlaps(&self, run: &Run) -> bool {
        run.end > self.limit || self.hole_before(run.end).is_some_and(|hole| hole.end > run.start)
    }

    /// Whether a hole starts at `page` and has room.
    pub fn has_hole_at(&self, page: u64, pages: u64) -> bool {
        self.holes.get(&page).is_some_and(|end| end - page >= pages)
    }

    /// The start of the lowest hole that has room, or nearly the lowest.
    pub fn lowest_hole(&self, pages: u64) -> Option<u64> {
        const CANDIDATES_PER_CLASS: usize = 8;
        let first = *self.holes.first_key_value()?.0;
        if self.has_hole_at(first, pages) {
            return Some(first);
        }

        let mut lowest: Option<u64> = None;
        let mut next_class = class_of(pages);
        while let Some(&(class, _)) = self.by_class.range((next_class, 0)..).next() {
            let starts = self.by_class.range((class, 0)..(class + 1, 0)).map(|(_, start)| *start);
            let found = starts.take(CANDIDATES_PER_CLASS).find(|start| self.has_hole_at(*start, pages));
            lowest = lowest.into_iter().chain(found).min();
            next_class = class + 1;
        }
        lowest
    }

    /// Removes `run`. False, with nothing changed, unless all of it is here.
    #[must_use]
    pub fn take(&mut self, run: Run) -> bool {
        if run.end >= PAGE_NUMBER_LIMIT {
            return false;
        }
        if run.start >= self.limit {
            self.add_hole(self.limit..run.start);
            self.limit = run.end;
            return true;
        }

        let Some(hole) = self.hole_before(run.start + 1).filter(|hole| hole.end >= run.end) else { return false };
        self.remove_hole(hole.clone());
        self.add_hole(hole.start..run.start);
        self.add_hole(run.end..hole.end);
        true
    }

    /// Adds `run`. False, with nothing changed, if any of it is here already.
    #[must_use]
    pub fn give(&mut self, mut run: Run) -> bool {
        let before = self.hole_before(run.end);
        if run.start < HEADER_PAGES || run.end > self.limit || before.as_ref().is_some_and(|hole| hole.end > run.start)
        {
            return false;
        }

        // The run merges with the holes on either side, and with the free end of the file.
        if let Some(hole) = before.filter(|hole| hole.end == run.start) {
            run.start = hole.start;
            self.remove_hole(hole);
        }
        if let Some(&end) = self.holes.get(&run.end) {
            self.remove_hole(run.end..end);
            run.end = end;
        }

        if run.end == self.limit {
            self.limit = run.start;
        } else {
            self.add_hole(run);
        }
        true
    }

    fn add_hole(&mut self, hole: Run) {
        let pages = hole.end - hole.start;
        self.hole_pages += pages;
        if pages > 0 {
            self.holes.insert(hole.start, hole.end);
        }
        if pages > 1 {
            self.by_class.insert((class_of(pages), hole.start));
        }
    }

    fn remove_hole(&mut self, hole: Run) {
        let pages = hole.end - hole.start;
        self.hole_pages -= pages;
        self.holes.remove(&hole.start);
        if pages > 1 {
            self.by_class.remove(&(class_of(pages), hole.start));
        }
    }
}
