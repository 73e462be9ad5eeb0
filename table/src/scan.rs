//! Searching one tree of a table, in terms of columns.

use std::ops::Bound;
use std::sync::Arc;

use bvdb_index::{
    Axis, Cursor, Estimate, Filter, LaneId, LaneKind, Metric, NearestCursor, Node, Pages, Probe, Root, Rows, Tree,
    VectorCursor, VectorTarget, word,
};
use bvdb_types::{BATCH_ROWS, Batch, Error, Result, Value, error};

use crate::catalog::{Table, TableId};
use crate::codec::{Codec, ColumnDecoder, Part};
use crate::layout::{LaneSource, TableLayout, TreeLayout};
use crate::reader::Reader;
use crate::restrict::{Domain, Field};
use crate::{ColumnNumber, IndexNumber};

/// A reusable search. It holds no borrow, so each call takes the reader, which must show the same data from `reset` to
/// the last row.
///
/// Restrictions are exact, not hints: the rows returned are those that satisfy all of them. They run as vector loops on
/// the page, for any field that the tree holds. Those on the tree's attributes also prune. A bound may be any value
/// that [`Value::compare`] orders against the column; a NULL bound matches nothing.
pub struct Scan {
    table: TableId,
    index: IndexNumber,
    layout: Arc<TableLayout>,
    schema_version: u64,
    filter: Filter,
    cursor: Cursor,
    nearest: NearestCursor,
    nearest_vectors: VectorCursor,
    is_started: bool,
    is_reversed: bool,
    /// Which share, of how many.
    share: Option<(usize, usize)>,
    output: Output,
    pages_read: u64,
}

/// Turns the rows that a search finds into columns. Numbers are positions in the output.
struct Output {
    /// The columns that the searched tree holds.
    covered: Vec<(usize, ColumnDecoder)>,
    /// The columns that come from the rows' tree.
    fetched: Vec<(usize, ColumnDecoder)>,
    /// For each lane that finds a row in the rows' tree: its lane there, and in this tree.
    locator: Vec<(LaneId, LaneId)>,
    /// A buffer for the keys of the rows to fetch. Only the locator's lanes are filled.
    keys: Rows,
    /// Whether a single row may be very large.
    has_long_values: bool,
}

impl Scan {
    /// Yields `columns`, fetching those that the index lacks.
    pub fn new(reader: Reader<'_>, table: &Table, index: IndexNumber, columns: &[ColumnNumber]) -> Result<Self> {
        let reader = reader.of(table.id.store);
        let layout = Arc::clone(reader.layout(table.id)?);
        let output = Output::new(&layout, reader.tree(table.id, index)?, columns)?;
        Ok(Self {
            table: table.id,
            index,
            layout,
            schema_version: reader.schema_version(),
            filter: Filter::default(),
            cursor: Cursor::default(),
            nearest: NearestCursor::default(),
            nearest_vectors: VectorCursor::default(),
            is_started: false,
            is_reversed: false,
            share: None,
            output,
            pages_read: 0,
        })
    }

    /// True for the covered columns, and for the sides of covered points and boxes and of indexed geometries.
    pub fn can_restrict(&self, field: Field) -> bool {
        self.lane_of(field).is_ok()
    }

    #[inline]
    fn lane_of(&self, field: Field) -> Result<(LaneId, Domain)> {
        let tree = &self.layout.trees[self.index];
        match field {
            Field::Column(column) => {
                let codec = *self.layout.codecs.get(column.index()).ok_or_else(not_in_index)?;
                let lane = tree.lane_of(column, codec.ordered_part()).ok_or_else(not_in_index)?;
                Ok((lane, Domain { codec, data_type: self.layout.types[column] }))
            }
            Field::Side(column, side) => {
                let lane = self.layout.side_lane(tree, column, side as u8).ok_or_else(not_in_index)?;
                Ok((lane, Domain::SIDE))
            }
        }
    }

    /// Forgets restrictions and position, and keeps the buffers.
    #[inline]
    pub fn reset(&mut self) {
        self.filter.clear();
        self.is_started = false;
        self.share = None;
    }

    /// While this is on, a large geometry is decoded once, however many searches find it, and the data must not change.
    #[inline]
    pub fn keep_shapes(&mut self, keeps: bool) {
        if !self.output.has_long_values {
            return;
        }
        for (_, decoder) in self.output.covered.iter_mut().chain(&mut self.output.fetched) {
            decoder.cache_geometries(keeps);
        }
    }

    #[inline]
    pub fn restrict(&mut self, field: Field, low: Bound<&Value>, high: Bound<&Value>) -> Result<()> {
        self.restrict_to_any(field, [(low, high)], false)
    }

    /// The field lies in any of the ranges, which may overlap, or is NULL if `or_null`.
    #[inline]
    pub fn restrict_to_any<'v>(
        &mut self,
        field: Field,
        ranges: impl IntoIterator<Item = (Bound<&'v Value>, Bound<&'v Value>)>,
        or_null: bool,
    ) -> Result<()> {
        let (lane, domain) = self.lane_of(field)?;
        for (low, high) in ranges {
            domain.add_range(&mut self.filter, low, high)?;
        }
        self.filter.require(lane, or_null);
        Ok(())
    }

    pub fn restrict_to_null(&mut self, field: Field) -> Result<()> {
        self.restrict_to_any(field, [], true)
    }

    /// Each side of the geometry's box, in the order of [`bvdb_types::Rect::sides`], lies between its `low` and its
    /// `high`.
    #[inline]
    pub fn restrict_sides(&mut self, column: ColumnNumber, low: &[f64; 4], high: &[f64; 4]) -> Result<()> {
        let tree = &self.layout.trees[self.index];
        let is_point = self.layout.codecs.get(column.index()) == Some(&Codec::Point);
        let lanes = if is_point { 2 } else { 4 };

        for side in 0..lanes {
            // A point's opposite sides are one lane, which must lie within the bounds of both.
            let twin = if is_point { side + 2 } else { side };
            let lane = self.layout.side_lane(tree, column, side as u8).ok_or_else(not_in_index)?;
            self.filter.add_words(word::from_f64(low[side].max(low[twin])), word::from_f64(high[side].min(high[twin])));
            self.filter.require(lane, false);
        }
        Ok(())
    }

    /// Keeps the rows whose period from `start` to `end` is `min` to `max` days or microseconds long, an open one
    /// counting as `i64::MAX`. It is a hint: it does nothing unless that period is an attribute of this tree.
    pub fn prune_by_length(&mut self, start: ColumnNumber, end: ColumnNumber, min: i64, max: i64) {
        let tree = &self.layout.trees[self.index];
        if let Some(start) = tree.lane_of(start, Part::Own(0))
            && let Some(end) = tree.lane_of(end, Part::Own(0))
            && tree.tree.has_axis(Axis::Period { start, end })
        {
            let max = if max == i64::MAX { u64::MAX } else { max.max(0) as u64 };
            self.filter.require_length(start, end, min.max(0) as u64, max);
        }
    }

    /// A hint about the attribute of an index that [takes such probes](crate::Index::takes_probes). The scan yields all
    /// the rows that pass it, and some that do not.
    pub fn probe(&mut self, probe: Probe) {
        self.filter.probe(probe);
    }

    /// Starts another conjunction. The scan returns the union, each row once, in one pass.
    pub fn or(&mut self) {
        self.filter.or();
    }

    /// An ordered index yields rows in key order; this turns the order round. It is kept across `reset`.
    pub fn set_reversed(&mut self, reversed: bool) {
        self.is_reversed = reversed;
    }

    /// Keeps only one of `parts` consecutive shares of the matching rows, for a parallel scan.
    pub fn set_share(&mut self, part: usize, parts: usize) {
        self.share = Some((part, parts));
    }

    /// Every page visited since `new`, those of fetched rows and long values included.
    pub fn pages_read(&self) -> u64 {
        self.pages_read
    }

    /// Picks up the new scales of a tree that has been rebuilt or tuned.
    #[inline]
    fn refresh(&mut self, reader: Reader<'_>) -> Result<()> {
        if self.schema_version == reader.schema_version() {
            return Ok(());
        }

        // The filter and the decoders name lanes by number, so those must be what they were.
        let layout = reader.layout(self.table)?;
        let is_unchanged = |index: IndexNumber| {
            layout.trees.get(index.index()).is_some_and(|tree| tree.lanes == self.layout.trees[index].lanes)
        };
        if !is_unchanged(IndexNumber::ROWS) || !is_unchanged(self.index) {
            return Err(error!(Internal, "a table changed under a scan of it"));
        }

        self.layout = Arc::clone(layout);
        self.schema_version = reader.schema_version();
        Ok(())
    }

    #[inline]
    fn start(&mut self, reader: Reader<'_>, pages: &Pages<'_>) -> Result<()> {
        self.refresh(reader)?;
        let tree = &self.layout.trees[self.index];
        self.cursor.start(&tree.tree, reader.root(tree), &self.filter, self.is_reversed);
        self.is_started = true;

        if let Some((part, parts)) = self.share {
            self.cursor.keep_share(pages, &tree.tree, &self.filter, part, parts)?;
        }
        Ok(())
    }

    /// Replaces `out` with the next rows: `wanted` of them, or fewer at the end or when they are very large. False,
    /// with `out` empty, once none is left.
    pub fn next(&mut self, reader: Reader<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        const LARGE_BATCH_BYTES: usize = 4 << 20;
        const MIN_STEP_ROWS: usize = 4;

        let reader = reader.of(self.table.store);
        let pages = reader.pages();
        if !self.is_started {
            self.start(reader, &pages)?;
        }
        out.clear();
        let tree = &self.layout.trees[self.index].tree;
        let rows_tree = &self.layout.trees[IndexNumber::ROWS];

        // Rows that may be very large are read in steps, so that the batch can end early. Others take one step.
        let mut step = if self.output.has_long_values { MIN_STEP_ROWS } else { wanted };
        while out.rows < wanted {
            let asked = step.min(wanted - out.rows);
            let take = |leaf: &Node<'_>, slots: &[u16]| {
                self.output.append(&pages, leaf, slots, &rows_tree.tree, reader.root(rows_tree), out)
            };
            let taken = self.cursor.next(&pages, tree, &self.filter, asked, take)?;
            if taken < asked || !self.output.has_long_values {
                break;
            }

            // What has been read says how large the rows are, at no cost.
            let bytes = pages.pages_read() as usize * bvdb_storage::PAGE_SIZE;
            if bytes > LARGE_BATCH_BYTES && out.size_bytes() > LARGE_BATCH_BYTES {
                break;
            }
            step = (LARGE_BATCH_BYTES * out.rows / bytes.max(1)).clamp(MIN_STEP_ROWS, BATCH_ROWS / 4);
        }

        self.pages_read += pages.pages_read();
        Ok(out.rows > 0)
    }

    /// As `next`, for the rows that are nearest by `metric` on the box of `column`, an attribute of this index. Those
    /// of one call are in no order. NULL and empty geometries come last. Returns the least distance that a later row
    /// can have, or `None` if there is none; `out` may still hold rows.
    pub fn next_nearest(
        &mut self,
        reader: Reader<'_>,
        column: ColumnNumber,
        metric: &Metric<'_>,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<Option<f64>> {
        let reader = reader.of(self.table.store);
        if !self.is_started {
            self.refresh(reader)?;
            let tree = &self.layout.trees[self.index];
            let lanes = self.layout.box_lanes(tree, column).ok_or_else(not_in_index)?;
            self.nearest.start(&tree.tree, reader.root(tree), &self.filter, lanes)?;
            self.is_started = true;
        }

        out.clear();
        let pages = reader.pages();
        let tree = &self.layout.trees[self.index].tree;
        let rows_tree = &self.layout.trees[IndexNumber::ROWS];
        let take = |leaf: &Node<'_>, slots: &[u16]| {
            self.output.append(&pages, leaf, slots, &rows_tree.tree, reader.root(rows_tree), out)
        };
        let min_distance_left = self.nearest.next(&pages, tree, &self.filter, metric, wanted, take)?;
        self.pages_read += pages.pages_read();
        Ok(min_distance_left)
    }

    /// As [`Self::next_nearest`], for an index that takes probes by distance. The target is read on the first call.
    pub fn next_nearest_vectors(
        &mut self,
        reader: Reader<'_>,
        target: &VectorTarget,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<Option<f64>> {
        let reader = reader.of(self.table.store);
        if !self.is_started {
            self.refresh(reader)?;
            let tree = &self.layout.trees[self.index];
            self.nearest_vectors.start(&tree.tree, reader.root(tree), &self.filter, target)?;
            self.is_started = true;
        }

        out.clear();
        let pages = reader.pages();
        let rows_tree = &self.layout.trees[IndexNumber::ROWS];
        let take = |leaf: &Node<'_>, slots: &[u16]| {
            self.output.append(&pages, leaf, slots, &rows_tree.tree, reader.root(rows_tree), out)
        };
        let tree = &self.layout.trees[self.index].tree;
        let min_distance_left = self.nearest_vectors.next(&pages, tree, &self.filter, wanted, take)?;
        self.pages_read += pages.pages_read();
        Ok(min_distance_left)
    }

    /// The exact number of matching rows, from entry counts where whole subtrees match.
    pub fn count(&mut self, reader: Reader<'_>) -> Result<u64> {
        let reader = reader.of(self.table.store);
        let pages = reader.pages();
        self.start(reader, &pages)?;
        let count = self.cursor.count(&pages, &self.layout.trees[self.index].tree, &self.filter)?;
        self.pages_read += pages.pages_read();
        Ok(count)
    }

    /// From a bounded number of pages.
    pub fn estimate(&mut self, reader: Reader<'_>) -> Result<Estimate> {
        let reader = reader.of(self.table.store);
        self.refresh(reader)?;
        let tree = &self.layout.trees[self.index];
        tree.tree.estimate(&reader.pages(), reader.root(tree), &self.filter)
    }
}

#[cold]
fn not_in_index() -> Error {
    error!(Internal, "a scan uses a field that its index does not hold")
}

impl Output {
    fn new(layout: &TableLayout, tree: &TreeLayout, columns: &[ColumnNumber]) -> Result<Self> {
        let rows_tree = &layout.trees[IndexNumber::ROWS];
        let mut covered = Vec::new();
        let mut fetched = Vec::new();
        for (position, column) in columns.iter().enumerate() {
            match layout.decoder(tree, *column) {
                Some(decoder) => covered.push((position, decoder)),
                None => fetched.push((position, layout.decoder(rows_tree, *column).ok_or_else(not_in_index)?)),
            }
        }

        let mut locator = Vec::new();
        let mut keys = Rows::default();
        if !fetched.is_empty() {
            for &there in &rows_tree.key_lanes {
                let LaneSource { column, part } = rows_tree.source_of(there);
                locator.push((there, tree.lane_of(column, part).ok_or_else(not_in_index)?));
            }
            // Two axes may share a lane, which must be filled only once.
            locator.sort_unstable();
            locator.dedup();
            keys = rows_tree.tree.empty_rows();
        }

        let may_be_long =
            |column: &ColumnNumber| layout.codecs[*column].lane_kind(Part::Own(0), false) == LaneKind::Overflowing;
        Ok(Self { covered, fetched, locator, keys, has_long_values: columns.iter().any(may_be_long) })
    }

    #[inline]
    fn append(
        &mut self,
        pages: &Pages<'_>,
        leaf: &Node<'_>,
        slots: &[u16],
        rows_tree: &Tree,
        root: Root,
        out: &mut Batch,
    ) -> Result<()> {
        for (position, decoder) in &mut self.covered {
            decoder.decode(pages, leaf, slots, &mut out.columns[*position])?;
        }
        out.rows += slots.len();
        if self.fetched.is_empty() { Ok(()) } else { self.fetch(pages, leaf, slots, rows_tree, root, out) }
    }

    /// Looks each row up in the rows' tree, for the columns that the index lacks.
    fn fetch(
        &mut self,
        pages: &Pages<'_>,
        leaf: &Node<'_>,
        slots: &[u16],
        rows_tree: &Tree,
        root: Root,
        out: &mut Batch,
    ) -> Result<()> {
        self.keys.clear();
        for &(there, here) in &self.locator {
            leaf.lane(here)?.append_to(&mut self.keys[there], slots)?;
        }
        for row in 0..slots.len() {
            let Some((rows_leaf, slot)) = rows_tree.find(pages, root, &self.keys, row)? else {
                return Err(leaf.damaged("names a row that its table lacks"));
            };
            for (position, decoder) in &mut self.fetched {
                decoder.decode(pages, &rows_leaf, &[slot as u16], &mut out.columns[*position])?;
            }
        }
        Ok(())
    }
}
