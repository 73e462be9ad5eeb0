//! One state of the database, committed or not, and what can be asked of it without a scan.

use std::collections::HashMap;
use std::sync::Arc;

use bvdb_index::{BoxLanes, Cell, Filter, Node, Pages, Root, Statistics, word};
use bvdb_storage::{PageSource, WriteTransaction};
use bvdb_types::{Interrupt, Rect, Result, error};

use crate::catalog::{Attribute, Catalog, Table, TableId};
use crate::codec::{Codec, Part};
use crate::layout::{TableLayout, TreeLayout};
use crate::state::State;
use crate::{ColumnNumber, IndexNumber, Peers};

#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    Snapshot(&'a bvdb_storage::Snapshot),
    Transaction(&'a WriteTransaction),
}

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub(crate) origin: Origin<'a>,
    pub(crate) state: &'a State,
    pub(crate) peers: Peers<'a>,
}

/// A node of a tree, for drawing.
#[derive(Clone, Debug)]
pub struct Region {
    /// 0 for a leaf.
    pub level: u8,
    pub is_guard: bool,
    pub rows: u64,
    /// Around the index's first geometry; without one, its first two numeric or time dimensions are x and y.
    pub bounds: Option<Rect>,
}

impl<'a> Reader<'a> {
    #[inline]
    pub(crate) fn source(&self) -> &'a dyn PageSource {
        match self.origin {
            Origin::Snapshot(pages) => pages,
            Origin::Transaction(pages) => pages,
        }
    }

    #[inline]
    pub(crate) fn pages(&self) -> Pages<'a> {
        Pages::new(self.source())
    }

    #[inline]
    pub(crate) fn layout(&self, table: TableId) -> Result<&'a Arc<TableLayout>> {
        Ok(self.state.schema.table(self.source(), table)?.1)
    }

    pub(crate) fn tree(&self, table: TableId, index: IndexNumber) -> Result<&'a TreeLayout> {
        self.layout(table)?.trees.get(index.index()).ok_or_else(|| error!(NotFound, "the index no longer exists"))
    }

    #[inline]
    pub(crate) fn root(&self, tree: &TreeLayout) -> Root {
        self.state.tree(tree.id).root
    }

    #[inline]
    pub fn catalog(&self) -> &'a Arc<Catalog> {
        &self.state.schema.definitions.catalog
    }

    /// Unique in the process to this catalog and these scales. It changes with DDL, here or elsewhere, with a rollback
    /// of DDL, and when a BV-tree is rebuilt. A `Scan` or a `Change` outlives a rebuild, but not DDL on its table.
    #[inline]
    pub fn schema_version(&self) -> u64 {
        self.state.schema.version
    }

    /// Exact, and reads no page.
    pub fn row_count(&self, table: TableId) -> u64 {
        self.of(table.store).rows_tree(table).map_or(0, |tree| tree.root.rows)
    }

    /// As [`Self::row_count`], for one tree. That of a partial index has fewer rows than its table.
    pub fn index_row_count(&self, table: &Table, index: IndexNumber) -> u64 {
        self.of(table.id.store).state.tree(table.indexes[index].tree).root.rows
    }

    /// The greatest row id ever inserted, or 0.
    #[inline]
    pub fn last_row_id(&self, table: TableId) -> i64 {
        self.of(table.store).rows_tree(table).map_or(0, |tree| tree.last_row_id)
    }

    #[inline]
    fn rows_tree(&self, table: TableId) -> Option<crate::state::TreeState> {
        Some(self.state.tree(self.catalog().table(table)?.indexes.first()?.tree))
    }

    /// A named number that is part of the transaction's state.
    pub fn counter(&self, name: &str) -> Option<i64> {
        self.state.counters.get(name).copied()
    }

    pub fn pages_in_use(&self) -> u64 {
        match self.origin {
            Origin::Snapshot(pages) => pages.pages_in_use(),
            Origin::Transaction(pages) => pages.pages_in_use(),
        }
    }

    /// Whether `index` yields `column` without a visit to the row.
    pub fn covers(&self, table: &Table, index: IndexNumber, column: ColumnNumber) -> bool {
        let Ok(layout) = self.of(table.id.store).layout(table.id) else { return false };
        layout.trees.get(index.index()).is_some_and(|tree| layout.decoder(tree, column).is_some())
    }

    /// An estimate of the distinct values in a column, from a sample of leaves.
    pub fn estimate_distinct(&self, table: &Table, column: ColumnNumber) -> Result<u64> {
        const LEAVES: usize = 12;
        const ROWS_PER_LEAF: usize = 48;

        let reader = self.of(table.id.store);
        let tree = reader.tree(table.id, IndexNumber::ROWS)?;
        let rows = reader.row_count(table.id);
        if column == table.row_id_position() || table.indexes.iter().any(|index| index.is_unique_on(column)) {
            return Ok(rows);
        }
        let Some(lane) = tree.lane_of(column, Part::Own(0)) else { return Ok(rows) };

        // How often each word or string comes.
        let mut counts = HashMap::<(u64, Vec<u8>), u32>::new();
        let mut visit = |leaf: &Node<'_>| {
            let lane = leaf.lane(lane)?;
            for row in (0..leaf.len()).step_by(leaf.len() / ROWS_PER_LEAF + 1) {
                match lane.cell(row)? {
                    Cell::Word(word) => *counts.entry((word, Vec::new())).or_default() += 1,
                    Cell::Bytes(bytes) => *counts.entry((0, bytes.to_vec())).or_default() += 1,
                    Cell::Null => {}
                }
            }
            Ok(())
        };
        tree.tree.sample(&reader.pages(), reader.root(tree), &Filter::default(), LEAVES, &mut visit)?;

        // Haas and Stokes's estimator, which scales up by how many values were seen only once.
        let sampled = f64::from(counts.values().sum::<u32>());
        let once = counts.values().filter(|count| **count == 1).count() as f64;
        let estimate = sampled * counts.len() as f64 / (sampled - once + once * sampled / rows.max(1) as f64);
        Ok((estimate as u64).clamp(1, rows.max(1)))
    }

    pub fn tree_statistics(&self, table: &Table, index: IndexNumber) -> Result<Statistics> {
        let reader = self.of(table.id.store);
        let tree = reader.tree(table.id, index)?;
        let inspection = tree.tree.inspect(&reader.pages(), reader.root(tree), false, &Interrupt::default())?;
        match inspection.faults.first() {
            Some(fault) => Err(error!(Corrupt, "{fault}")),
            None => Ok(inspection.statistics),
        }
    }

    /// Every node of an index whose method lists regions.
    pub fn regions(&self, table: &Table, index: IndexNumber) -> Result<Vec<Region>> {
        let reader = self.of(table.id.store);
        let layout = reader.layout(table.id)?;
        let tree = reader.tree(table.id, index)?;
        let lanes = drawn_lanes(layout, tree, &table.indexes[index].attributes);

        let regions = tree.tree.regions(&reader.pages(), reader.root(tree))?.into_iter().map(|region| Region {
            level: region.level,
            is_guard: region.is_guard,
            rows: region.rows,
            bounds: lanes.and_then(|lanes| drawn_bounds(layout, tree, lanes, &region)),
        });
        Ok(regions.collect())
    }
}

/// The lanes that a drawing of the tree takes as the sides of a box; see [`Region::bounds`].
fn drawn_lanes(layout: &TableLayout, tree: &TreeLayout, attributes: &[Attribute]) -> Option<BoxLanes> {
    let columns = || attributes.iter().copied().flat_map(Attribute::columns);
    if let Some(lanes) = columns().find_map(|column| layout.box_lanes(tree, column)) {
        return Some(lanes);
    }

    let mut numeric = columns().filter(|column| matches!(layout.codecs[*column], Codec::Integer | Codec::Double));
    let x = tree.lane_of(numeric.next()?, Part::Own(0))?;
    let y = tree.lane_of(numeric.next()?, Part::Own(0))?;
    Some([x, y, x, y])
}

/// `None` if a side is infinite, or if all the region's rows are NULL there.
fn drawn_bounds(layout: &TableLayout, tree: &TreeLayout, lanes: BoxLanes, region: &bvdb_index::Region) -> Option<Rect> {
    let mut sides = [0.0; 4];
    for (side, lane) in lanes.into_iter().enumerate() {
        let (_, bounds) = region.bounds.iter().find(|(own, _)| *own == lane)?;
        let [least, greatest] = (*bounds)?;
        let word = if side < 2 { least } else { greatest };
        let is_integer = layout.codecs[tree.source_of(lane).column] == Codec::Integer;
        sides[side] = if is_integer { word::to_i64(word) as f64 } else { word::to_f64(word) };
    }
    sides.iter().all(|side| side.is_finite()).then(|| Rect::from_sides(sides))
}
