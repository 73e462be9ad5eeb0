//! A tree beside a plain list of the same rows.

use std::ops::{Bound, RangeBounds};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bvdb_index::{
    Cursor, FanOut, Filter, Inserted, LaneId, Load, Method, Node, Pages, Relearned, Root, Rows, Spool, Tree, overflow,
};
use bvdb_storage::{Pager, WriteTransaction};
use bvdb_types::{Interrupt, error};
use fastrand::Rng;

use crate::data::{Distribution, Layout, Stored};

type Row = Vec<Stored>;

struct Condition {
    lane: usize,
    ranges: Vec<(Bound<Stored>, Bound<Stored>)>,
    or_null: bool,
}

pub struct Model {
    pub tree: Tree,
    pub root: Root,
    pub pages: WriteTransaction,
    /// Oldest first.
    pub rows: Vec<Row>,
    pub random: Rng,
    pub most_guards: u64,
    pub most_shared_nodes: u64,
    pub most_corner_splits: u64,
    method: Method,
    layout: Layout,
    distribution: Distribution,
    fan_out: FanOut,
    next_id: u64,
}

impl Model {
    pub fn new(layout: Layout, distribution: Distribution, fan_out: FanOut, seed: u64) -> Self {
        Self::of(layout.method(), layout, distribution, fan_out, seed)
    }

    pub fn of(method: Method, layout: Layout, distribution: Distribution, fan_out: FanOut, seed: u64) -> Self {
        println!("{method:?}, {layout:?}, {distribution:?}, {fan_out:?}, seed {seed}");
        let pages = Pager::memory().unwrap().begin_write(Duration::ZERO).unwrap();
        let (tree, random) = (layout.tree(method, fan_out, None), Rng::with_seed(seed));
        Self {
            tree,
            root: Root::default(),
            pages,
            rows: Vec::new(),
            random,
            most_guards: 0,
            most_shared_nodes: 0,
            most_corner_splits: 0,
            method,
            layout,
            distribution,
            fan_out,
            next_id: 0,
        }
    }

    pub fn generate(&mut self) -> Row {
        self.next_id += 1;
        self.layout.row(self.distribution, self.next_id, &mut self.random)
    }

    fn lanes_of(&self, row: &Row) -> Rows {
        let mut rows = self.tree.empty_rows();
        rows.lanes.iter_mut().zip(row).for_each(|(lane, cell)| lane.push(cell.cell()));
        rows
    }

    pub fn insert(&mut self, row: Row) -> Inserted {
        let lanes = self.lanes_of(&row);
        let inserted = self.tree.insert(&mut self.pages, &mut self.root, &lanes, 0).unwrap();
        self.rows.extend((inserted == Inserted::Yes).then_some(row));
        inserted
    }

    pub fn insert_next(&mut self) {
        let row = self.generate();
        assert_eq!(self.insert(row), Inserted::Yes);
    }

    pub fn add_to_model_only(&mut self) {
        let row = self.generate();
        self.rows.push(row);
    }

    pub fn delete_one(&mut self) {
        let at =
            if self.distribution == Distribution::SlidingWindow { 0 } else { self.random.usize(..self.rows.len()) };
        let row = self.rows.remove(at);
        let lanes = self.lanes_of(&row);
        assert!(self.tree.delete(&mut self.pages, &mut self.root, &lanes, 0).unwrap());
        assert!(!self.tree.delete(&mut self.pages, &mut self.root, &lanes, 0).unwrap());
    }

    /// Learns scales and loads the model's rows in bulk.
    pub fn rebuild(&mut self, budget_bytes: usize) {
        let mut spool = Spool::new(&self.tree.empty_rows(), budget_bytes);
        for row in &self.rows {
            let lanes = self.lanes_of(row);
            spool.append(&lanes).unwrap();
        }
        self.tree.clear(&mut self.pages, &mut self.root).unwrap();
        self.tree = self.layout.tree(self.method, self.fan_out, self.tree.learn(&spool).unwrap());
        let sorted = spool.into_sorted(&self.tree, &Interrupt::default()).unwrap();
        let duplicate = &|_: &Rows, _| error!(Constraint, "duplicate");
        let mut load =
            Load { pause: &mut |_| Ok(()), duplicate, spool_bytes: budget_bytes, interrupt: &Interrupt::default() };
        self.root = self.tree.build(&mut self.pages, sorted, &mut load).unwrap();
    }

    /// Begins a move to new scales if the rows have drifted, or takes the next step of one. Says whether it did either.
    pub fn tune(&mut self) -> bool {
        let scales = if self.tree.is_migrating() {
            self.tree.migrate(&mut self.pages, &mut self.root).unwrap().map(|step| step.learned)
        } else {
            match self.tree.relearn(&Pages::new(&self.pages), self.root).unwrap() {
                Relearned::Migrate(scales) | Relearned::Replace(scales) => Some(scales),
                Relearned::Nothing | Relearned::Rebuild => None,
            }
        };
        let Some(scales) = scales else { return false };
        self.tree = self.layout.tree(self.method, self.fan_out, Some(scales));
        true
    }

    /// Later rows are of another kind.
    pub fn change_to(&mut self, distribution: Distribution) {
        self.distribution = distribution;
    }

    pub fn read(&self, pages: &Pages<'_>, leaf: &Node<'_>, slots: &[u16]) -> Vec<Row> {
        let mut rows = self.tree.empty_rows();
        overflow::read_rows(pages, leaf, slots, &mut rows).unwrap();
        (0..rows.len()).map(|row| rows.lanes.iter().map(|lane| Stored::of(lane.cell(row))).collect()).collect()
    }

    pub fn verify(&mut self) {
        let pages = Pages::new(&self.pages);
        let inspection = self.tree.inspect(&pages, self.root, true, &Interrupt::default()).unwrap();
        assert_eq!(inspection.faults, [""; 0]);
        assert_eq!(self.pages.check_space(&inspection.extents).unwrap(), [""; 0]);
        assert_eq!(self.root.rows, self.rows.len() as u64);
        let statistics = inspection.statistics;
        // The nodes of the suffixes make no promise of their fill.
        assert!(statistics.min_fill > 0.3 || self.layout == Layout::Texts, "{statistics:?}");
        self.most_shared_nodes = self.most_shared_nodes.max(statistics.shared_nodes);
        if let Ok(counts) = self.tree.restructurings() {
            self.most_corner_splits = self.most_corner_splits.max(counts.corner_splits.load(Relaxed));
        }
        if self.method.capabilities().probes.is_some() {
            return self.verify_probes();
        }
        self.most_guards = self.most_guards.max(statistics.guards);
        if let Some(row) = self
            .rows
            .last()
            .filter(|_| self.distribution != Distribution::Extremes && self.layout != Layout::SixteenDimensions)
        {
            let pages = Pages::new(&self.pages);
            assert!(self.tree.find(&pages, self.root, &self.lanes_of(row), 0).unwrap().is_some());
            // A node that holds many guards is a few pages long.
            assert!(
                pages.pages_read() <= 2 * u64::from(statistics.height),
                "{} pages, {statistics:?}",
                pages.pages_read()
            );
        }
        self.compare_search(&[Vec::new()]);
        if !self.rows.is_empty() {
            // Equality on all but the row id, which a BV-tree answers by key.
            let row = self.rows[self.random.usize(..self.rows.len())].clone();
            let equal = |(lane, cell): (usize, Stored)| {
                let or_null = cell == Stored::Null;
                let only = (Bound::Included(cell.clone()), Bound::Included(cell));
                Condition { lane, ranges: if or_null { Vec::new() } else { vec![only] }, or_null }
            };
            self.compare_search(&[row.into_iter().enumerate().skip(1).map(equal).collect()]);
        }
        for _ in 0..if self.rows.is_empty() { 0 } else { 8 } {
            let alternatives = 1 + self.random.usize(..4) / 3;
            let query: Vec<Vec<_>> = (0..alternatives)
                .map(|_| (0..self.random.usize(1..4)).map(|_| self.random_condition()).collect())
                .collect();
            self.compare_search(&query);
        }
    }

    fn random_condition(&mut self) -> Condition {
        let lanes = self.rows[0].len().min(1 + self.random.usize(..8));
        let lane = self.random.usize(..lanes);
        let count = [0, 1, 1, 1, 1, 1, 3, 20][self.random.usize(..8)];
        let mut ranges = Vec::new();
        for _ in 0..count {
            let [a, b] = [0, 1].map(|_| self.rows[self.random.usize(..self.rows.len())][lane].clone());
            let is_point = count > 3 || self.random.usize(..3) == 0;
            let mut bound = |cell: Stored| match (cell, self.random.usize(..5)) {
                (Stored::Null, _) | (_, 0) => Bound::Unbounded,
                (Stored::Word(word), 1) => Bound::Included(Stored::Word(word.saturating_add(1))),
                (Stored::Word(word), 2) => Bound::Included(Stored::Word(word.saturating_sub(1))),
                (cell, 1 | 2) => Bound::Excluded(cell),
                (cell, _) => Bound::Included(cell),
            };
            ranges.push(match is_point && a != Stored::Null {
                true => (Bound::Included(a.clone()), Bound::Included(a)),
                false => (bound(a.clone().min(b.clone())), bound(a.max(b))),
            });
        }
        Condition { lane, ranges, or_null: count == 0 || self.random.usize(..6) == 0 }
    }

    fn filter(&self, query: &[Vec<Condition>]) -> Filter {
        let (mut filter, kinds) = (Filter::default(), self.layout.kinds());
        for (index, conditions) in query.iter().enumerate() {
            if index > 0 {
                filter.or();
            }
            for Condition { lane, ranges, or_null } in conditions {
                for (low, high) in ranges {
                    let word = |bound: &Bound<Stored>, open| {
                        if let Bound::Included(Stored::Word(word)) = bound { *word } else { open }
                    };
                    fn string(bound: &Bound<Stored>) -> Bound<&[u8]> {
                        bound
                            .as_ref()
                            .map(|cell| if let Stored::Bytes(bytes) = cell { &bytes[..] } else { unreachable!() })
                    }
                    match kinds[*lane].holds_bytes() {
                        true => filter.add_strings(string(low), string(high)),
                        false => filter.add_words(word(low, 0), word(high, u64::MAX)),
                    }
                }
                filter.require(LaneId(*lane), *or_null);
            }
        }
        filter
    }

    fn compare_search(&mut self, query: &[Vec<Condition>]) {
        let holds = |row: &Row, condition: &Condition| match &row[condition.lane] {
            Stored::Null => condition.or_null,
            cell => condition.ranges.iter().any(|range| range.contains(cell)),
        };
        let matches =
            |row: &&Row| query.iter().any(|conditions| conditions.iter().all(|condition| holds(row, condition)));
        let mut expected: Vec<Row> = self.rows.iter().filter(matches).cloned().collect();
        let (reversed, parts, wanted) = (self.random.bool(), self.random.usize(1..4), self.random.usize(1..300));
        let (filter, pages, mut cursor, mut found) =
            (self.filter(query), Pages::new(&self.pages), Cursor::default(), Vec::new());
        for part in 0..parts {
            cursor.start(&self.tree, self.root, &filter, reversed);
            if parts > 1 {
                cursor.keep_share(&pages, &self.tree, &filter, part, parts).unwrap();
            }
            let mut take = |leaf: &Node<'_>, slots: &[u16]| {
                found.extend(self.read(&pages, leaf, slots));
                Ok(())
            };
            while cursor.next(&pages, &self.tree, &filter, wanted, &mut take).unwrap() == wanted {}
        }
        if let Some(descending) = self.layout.descending() {
            let order = |a: &Row, b: &Row| {
                let lanes = descending
                    .iter()
                    .enumerate()
                    .map(|(lane, down)| if *down == reversed { a[lane].cmp(&b[lane]) } else { b[lane].cmp(&a[lane]) });
                lanes.reduce(std::cmp::Ordering::then).unwrap()
            };
            expected.sort_by(order);
        } else {
            expected.sort();
            found.sort();
        }
        assert!(found == expected, "found {} rows, expected {}: {filter:?}", found.len(), expected.len());
        cursor.start(&self.tree, self.root, &filter, false);
        assert_eq!(cursor.count(&pages, &self.tree, &filter).unwrap(), expected.len() as u64);
    }
}
