//! Keys that are some of a row's lanes, for the methods that keep their rows in order.

use std::cmp::Ordering;

use crate::node::pack_short;
use crate::rows::{Cell, LaneId, Rows, shared_len};
use crate::sort::RowOrder;

/// A key is some of a row's lanes, compared one after another.
#[derive(Clone, Debug)]
pub struct KeyOrder {
    lanes: Vec<KeyLane>,
    /// Rows that agree on this many lanes, none of them NULL, have equal keys.
    identifying_lanes: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyLane {
    pub lane: LaneId,
    pub descending: bool,
}

#[inline]
pub(crate) fn directed(ordering: Ordering, descending: bool) -> Ordering {
    if descending { ordering.reverse() } else { ordering }
}

impl KeyOrder {
    /// The first lanes, with one flag for each.
    pub fn new(descending: Vec<bool>) -> Self {
        let lanes: Vec<_> =
            LaneId::enumerate(descending).map(|(lane, descending)| KeyLane { lane, descending }).collect();
        Self { identifying_lanes: lanes.len(), lanes }
    }

    pub(crate) fn ascending(lanes: &[LaneId]) -> Self {
        let lanes: Vec<_> = lanes.iter().map(|&lane| KeyLane { lane, descending: false }).collect();
        Self { identifying_lanes: lanes.len(), lanes }
    }

    /// Makes the first `lanes` lanes a unique key: the later ones only tell apart rows that have a NULL in it.
    pub fn unique_on(self, lanes: usize) -> Self {
        debug_assert!((1..=self.lanes.len()).contains(&lanes));
        Self { identifying_lanes: lanes, ..self }
    }

    #[inline]
    pub(crate) fn lanes(&self) -> &[KeyLane] {
        &self.lanes
    }

    pub(crate) fn includes(&self, lane: LaneId) -> bool {
        self.lanes.iter().any(|own| own.lane == lane)
    }

    /// The lanes that always decide a row's place, and so can guide a search.
    #[inline]
    pub(crate) fn identifying_lanes(&self) -> &[KeyLane] {
        &self.lanes[..self.identifying_lanes]
    }

    /// The lanes that tell this row's key from others.
    #[inline]
    pub(crate) fn compared_lanes(&self, rows: &Rows, row: usize) -> &[KeyLane] {
        let has_null = self.identifying_lanes().iter().any(|own| rows[own.lane].is_null(row));
        if has_null { &self.lanes } else { self.identifying_lanes() }
    }

    /// Appends to `entries` a short key that is above the row before `row`, and not above `row`.
    pub(crate) fn push_separator(&self, entries: &mut Rows, rows: &Rows, row: usize) {
        // Set once an earlier lane tells the two rows apart.
        let mut is_separated = false;
        for &KeyLane { lane, descending } in &self.lanes {
            let previous = rows[lane].cell(row - 1);
            let cell = rows[lane].cell(row);
            let differs = previous.compare(&cell).is_ne();

            let shortened = match (&previous, &cell) {
                // Any value that comes no later will do, and these are the first of all.
                (_, Cell::Bytes(_)) if is_separated && descending => Cell::Null,
                (_, Cell::Bytes(_)) if is_separated => Cell::bytes(&[]),
                (Cell::Bytes(previous), Cell::Bytes(string)) if differs && !descending => {
                    let shared = shared_len(previous, string);
                    Cell::bytes(&string[..string.len().min(shared + 1)])
                }
                _ => cell,
            };
            entries[lane].push(shortened);
            is_separated |= differs;
        }
    }
}

impl RowOrder for KeyOrder {
    fn heads(&self, rows: &Rows, heads: &mut Vec<u64>) {
        let KeyLane { lane, descending } = self.lanes[0];
        let flip = if descending { u64::MAX } else { 0 };
        heads.extend((0..rows.len()).map(|row| match rows[lane].cell(row) {
            Cell::Word(word) => word ^ flip,
            Cell::Bytes(string) => pack_short(&string, 8) ^ flip,
            Cell::Null => !flip,
        }));
    }

    fn compare(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> Ordering {
        for &KeyLane { lane, descending } in self.compared_lanes(a, a_row) {
            let ordering = a[lane].cell(a_row).compare(&b[lane].cell(b_row));
            if ordering.is_ne() {
                return directed(ordering, descending);
            }
        }
        Ordering::Equal
    }
}
