//! Keys that are a row's first lanes, for the methods that keep their rows in order.

use std::cmp::Ordering;

use crate::node::pack_short;
use crate::rows::{Cell, LaneId, Rows};
use crate::sort::RowOrder;

/// A key is a row's first lanes, compared one after another.
#[derive(Clone, Debug)]
pub struct KeyOrder {
    descending: Vec<bool>,
    /// Rows that agree on this many lanes, none of them NULL, have equal keys.
    identifying_lanes: usize,
}

#[inline]
pub(crate) fn directed(ordering: Ordering, descending: bool) -> Ordering {
    if descending { ordering.reverse() } else { ordering }
}

impl KeyOrder {
    /// One flag per lane of the key.
    pub fn new(descending: Vec<bool>) -> Self {
        Self { identifying_lanes: descending.len(), descending }
    }

    /// Makes the first `lanes` lanes a unique key: the later ones only tell apart rows that have a NULL in it.
    pub fn unique_on(self, lanes: usize) -> Self {
        debug_assert!((1..=self.lanes()).contains(&lanes));
        Self { identifying_lanes: lanes, ..self }
    }

    #[inline]
    pub fn lanes(&self) -> usize {
        self.descending.len()
    }

    /// The lanes that always decide a row's place, and so can guide a search.
    #[inline]
    pub(crate) fn identifying_lanes(&self) -> usize {
        self.identifying_lanes
    }

    #[inline]
    pub(crate) fn is_descending(&self, lane: LaneId) -> bool {
        self.descending[lane.index()]
    }

    /// How many lanes tell this row's key from others.
    #[inline]
    pub(crate) fn compared_lanes(&self, rows: &Rows, row: usize) -> usize {
        let has_null = rows.lanes[..self.identifying_lanes].iter().any(|lane| lane.is_null(row));
        if has_null { self.lanes() } else { self.identifying_lanes }
    }

    /// Appends to `entries` a short key that is above the row before `row`, and not above `row`.
    pub(crate) fn push_separator(&self, entries: &mut Rows, rows: &Rows, row: usize) {
        // Set once an earlier lane tells the two rows apart.
        let mut is_separated = false;
        for (lane, &descending) in LaneId::enumerate(&self.descending) {
            let previous = rows[lane].cell(row - 1);
            let cell = rows[lane].cell(row);
            let differs = previous.compare(&cell).is_ne();

            let shortened = match (&previous, &cell) {
                // Any value that comes no later will do, and these are the first of all.
                (_, Cell::Bytes(_)) if is_separated && descending => Cell::Null,
                (_, Cell::Bytes(_)) if is_separated => Cell::bytes(&[]),
                (Cell::Bytes(previous), Cell::Bytes(string)) if differs && !descending => {
                    let shared = previous.iter().zip(string.iter()).take_while(|(a, b)| a == b).count();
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
        let flip = if self.descending[0] { u64::MAX } else { 0 };
        heads.extend((0..rows.len()).map(|row| match rows[LaneId::FIRST].cell(row) {
            Cell::Word(word) => word ^ flip,
            Cell::Bytes(string) => pack_short(&string, 8) ^ flip,
            Cell::Null => !flip,
        }));
    }

    fn compare(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> Ordering {
        for lane in LaneId::up_to(self.compared_lanes(a, a_row)) {
            let ordering = a[lane].cell(a_row).compare(&b[lane].cell(b_row));
            if ordering.is_ne() {
                return directed(ordering, self.is_descending(lane));
            }
        }
        Ordering::Equal
    }
}
