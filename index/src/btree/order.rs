//! The order of a B+-tree's keys.

use std::cmp::Ordering;

use crate::node::pack_short;
use crate::rows::{Cell, Rows};
use crate::sort::RowOrder;

/// A key is a row's first lanes, compared one after another.
#[derive(Clone, Debug)]
pub struct KeyOrder {
    descending: Vec<bool>,
    /// Rows that agree on this many lanes, none of them NULL, have equal keys.
    identifying_lanes: usize,
}

#[inline]
pub(super) fn directed(ordering: Ordering, descending: bool) -> Ordering {
    if descending { ordering.reverse() } else { ordering }
}

impl KeyOrder {
    /// One flag per lane of the key.
    pub fn new(descending: Vec<bool>) -> Self {
        Self { identifying_lanes: descending.len(), descending }
    }

    /// Makes the first `lanes` lanes a unique key: the later ones only tell apart rows that have a NULL in it.
    pub fn unique_on(self, lanes: usize) -> Self {
        Self { identifying_lanes: lanes, ..self }
    }

    #[inline]
    pub fn lanes(&self) -> usize {
        self.descending.len()
    }

    /// The lanes that always decide a row's place, and so can guide a search.
    #[inline]
    pub(super) fn identifying_lanes(&self) -> usize {
        self.identifying_lanes
    }

    #[inline]
    pub(super) fn is_descending(&self, lane: usize) -> bool {
        self.descending[lane]
    }

    #[inline]
    pub(super) fn compared_lanes(&self, rows: &Rows, row: usize) -> usize {
        let has_null = rows.lanes[..self.identifying_lanes].iter().any(|lane| lane.is_null(row));
        if has_null { self.lanes() } else { self.identifying_lanes }
    }

    /// Appends to `entries` a short key that is above `before` and not above `rows[row]`.
    pub(super) fn push_separator(&self, entries: &mut Rows, before: (&Rows, usize), rows: &Rows, row: usize) {
        let mut is_settled = false;
        for (lane, descending) in self.descending.iter().enumerate() {
            let (previous, cell) = (before.0.lanes[lane].cell(before.1), rows.lanes[lane].cell(row));
            let differs = previous.compare(&cell).is_ne();
            match (&previous, &cell) {
                (_, Cell::Bytes(_)) if is_settled => {
                    entries.lanes[lane].push(if *descending { Cell::Null } else { Cell::bytes(&[]) })
                }
                (Cell::Bytes(previous), Cell::Bytes(string)) if differs && !descending => {
                    let shared = previous.iter().zip(string.iter()).take_while(|(a, b)| a == b).count();
                    entries.lanes[lane].push(Cell::bytes(&string[..string.len().min(shared + 1)]));
                }
                _ => entries.lanes[lane].push(cell),
            }
            is_settled |= differs;
        }
    }
}

impl RowOrder for KeyOrder {
    fn heads(&self, rows: &Rows, heads: &mut Vec<u64>) {
        let flip = if self.descending[0] { u64::MAX } else { 0 };
        heads.extend((0..rows.len()).map(|row| match rows.lanes[0].cell(row) {
            Cell::Word(word) => word ^ flip,
            Cell::Bytes(string) => pack_short(&string, 8) ^ flip,
            Cell::Null => !flip,
        }));
    }

    fn compare(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> Ordering {
        let mut orderings = (0..self.compared_lanes(a, a_row))
            .map(|lane| directed(a.lanes[lane].cell(a_row).compare(&b.lanes[lane].cell(b_row)), self.descending[lane]));
        orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
    }
}
