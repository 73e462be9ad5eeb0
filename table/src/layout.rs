//! Which lanes each of a table's trees has. A layout follows from the catalog, and is never stored.
//!
//! | tree | lanes |
//! |---|---|
//! | rows | the row id; for `CLUSTER BY` a general geometry, its box; every other column in order |
//! | secondary B+-tree | the key, which ends in the row id; the rest of its columns; the locator; `INCLUDE` |
//! | secondary BV-tree | the row id; its attributes (of a general geometry only the box); the locator; `INCLUDE` |
//!
//! The *locator* is what finds a row in a clustered table besides its id: the columns that the table is clustered by.

use bvdb_index::{Axis, BoxLanes, Cell, FanOut, KeyOrder, LaneSpec, Rows, Scales, Tree, word};
use bvdb_types::{Batch, DataType, Result, bail, error};

use crate::catalog::{Attribute, Index, Method, Table, TreeId};
use crate::codec::{Codec, ColumnDecoder, Part, stored_cell};

/// What a lane holds. `column` is a position in [`Table::stored_types`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Source {
    pub column: usize,
    pub part: Part,
}

#[derive(Debug)]
pub(crate) struct TreeLayout {
    pub id: TreeId,
    pub tree: Tree,
    pub lanes: Vec<Source>,
    /// The lanes that find a row in this tree.
    pub key_lanes: Vec<usize>,
    /// Whether two rows can clash in it.
    pub is_unique: bool,
    /// For a BV-tree that is still small, the size at which it learns its scales again.
    pub relearn_at_rows: u64,
}

#[derive(Debug)]
pub(crate) struct TableLayout {
    pub types: Vec<DataType>,
    pub codecs: Vec<Codec>,
    /// One per index, the rows' tree first.
    pub trees: Vec<TreeLayout>,
}

/// A tree's scales, and the number of rows that they were learned from.
pub(crate) type Learned = Option<(Scales, u64)>;

/// A rebuild at these sizes takes about a millisecond. Beyond the last, bands take in whatever comes.
const RELEARN_AT_ROWS: [u64; 2] = [512, 8192];

impl TableLayout {
    pub fn new(table: &Table, mut learned: impl FnMut(TreeId) -> Result<Learned>) -> Result<Self> {
        let types: Vec<_> = table.stored_types().collect();
        let codecs = types.iter().map(|data_type| Codec::of(*data_type)).collect::<Result<Vec<_>>>()?;
        let mut layout = Self { types, codecs, trees: Vec::new() };
        for index in &table.indexes {
            let tree = layout.lay_out(table, index, learned(index.tree)?)?;
            layout.trees.push(tree);
        }
        if layout.trees.is_empty() {
            bail!(Internal, "table \"{}\" has no tree for its rows", table.name);
        }
        Ok(layout)
    }

    /// Lays out the rows' tree if there is none yet, else a secondary one.
    pub fn lay_out(&self, table: &Table, index: &Index, learned: Learned) -> Result<TreeLayout> {
        let is_rows_tree = self.trees.first().is_none_or(|rows| rows.id == index.tree);
        let row_id = Source { column: table.row_id_position(), part: Part::Own(0) };
        let mut lanes = Lanes { codecs: &self.codecs, sources: Vec::new() };
        let (mut descending, mut unique_lanes) = (Vec::new(), 0);
        if index.method == Method::BTree {
            descending = lanes.add_btree_key(table, index)?;
            unique_lanes = descending.len();
        }
        lanes.add(row_id);
        descending.resize(lanes.sources.len(), false);
        let columns = || index.attributes.iter().flat_map(|attribute| attribute.columns());
        for column in columns() {
            lanes.add_indexed(column, index.method, is_rows_tree);
        }
        let mut locator = Vec::new();
        if is_rows_tree {
            (0..table.columns.len())
                .filter(|column| *column != row_id.column)
                .for_each(|column| lanes.append_column(column));
        } else {
            locator.extend(self.trees[0].key_lanes.iter().map(|lane| self.trees[0].lanes[*lane]));
            for source in &locator {
                // With its few other lanes the column is whole, and a lookup that wants it need not visit the row.
                match source.part {
                    Part::Own(_) => lanes.add_column(source.column),
                    Part::Side(_) => lanes.add(*source),
                }
            }
            index.include.iter().for_each(|column| lanes.add_column(*column));
        }
        let axes = if index.method == Method::BvTree { lanes.axes(table, index)? } else { Vec::new() };
        let key_lanes: Vec<_> =
            (0..descending.len()).chain(axes.iter().flat_map(|axis| axis.lanes()).filter(|lane| *lane > 0)).collect();
        let specs = (0..lanes.sources.len())
            .map(|lane| lanes.spec(table, lane, key_lanes.contains(&lane) || locator.contains(&lanes.sources[lane])))
            .collect::<Result<_>>()?;
        let learned_rows = learned.as_ref().map_or(0, |(_, rows)| *rows);
        let (tree, relearn_at_rows) = match index.method {
            Method::BTree if index.unique && unique_lanes > 0 => {
                (Tree::btree(specs, KeyOrder::new(descending).unique_on(unique_lanes), FanOut::default()), None)
            }
            Method::BTree => (Tree::btree(specs, KeyOrder::new(descending), FanOut::default()), None),
            Method::BvTree => {
                let tree = Tree::bvtree(specs, axes, learned.map(|(scales, _)| scales), FanOut::default())?;
                (tree, RELEARN_AT_ROWS.into_iter().find(|rows| 2 * learned_rows < *rows))
            }
        };
        let is_unique =
            index.method == Method::BTree && (index.unique || (is_rows_tree && table.row_id_column.is_some()));
        Ok(TreeLayout {
            id: index.tree,
            tree,
            lanes: lanes.sources,
            key_lanes,
            is_unique,
            relearn_at_rows: relearn_at_rows.unwrap_or(u64::MAX),
        })
    }

    pub fn decoder(&self, tree: &TreeLayout, column: usize) -> Option<ColumnDecoder> {
        ColumnDecoder::new(*self.codecs.get(column)?, |part| tree.lane_of(column, part))
    }

    pub fn side_lane(&self, tree: &TreeLayout, column: usize, side: u8) -> Option<usize> {
        tree.lane_of(column, self.codecs.get(column)?.side_part(side)?)
    }

    pub fn box_lanes(&self, tree: &TreeLayout, column: usize) -> Option<BoxLanes> {
        let [x_min, y_min, x_max, y_max] = [0, 1, 2, 3].map(|side| self.side_lane(tree, column, side));
        Some([x_min?, y_min?, x_max?, y_max?])
    }

    /// Appends `batch` to rows of `tree`. If the batch lacks a hidden row id, its rows are numbered from `first_row_id`.
    #[inline]
    pub fn encode(&self, tree: &TreeLayout, batch: &Batch, first_row_id: i64, rows: &mut Rows) -> Result<()> {
        for (Source { column, part }, lane) in tree.lanes.iter().zip(&mut rows.lanes) {
            match batch.columns.get(*column) {
                Some(values) if values.len() == batch.rows => self.codecs[*column].encode(*part, values, lane)?,
                Some(_) => bail!(Internal, "a batch has columns of different lengths"),
                None => lane.words.extend((0..batch.rows as i64).map(|row| word::from_i64(first_row_id + row))),
            }
        }
        Ok(())
    }
}

impl TreeLayout {
    #[inline]
    pub fn lane_of(&self, column: usize, part: Part) -> Option<usize> {
        self.lanes.iter().position(|source| *source == Source { column, part })
    }
}

/// The lanes of a tree that is being laid out.
struct Lanes<'a> {
    codecs: &'a [Codec],
    sources: Vec<Source>,
}

impl Lanes<'_> {
    fn add(&mut self, source: Source) {
        if !self.sources.contains(&source) {
            self.sources.push(source);
        }
    }

    fn add_column(&mut self, column: usize) {
        self.codecs[column].parts().for_each(|part| self.add(Source { column, part }));
    }

    /// As `add_column`, for one that is known not to be there yet.
    fn append_column(&mut self, column: usize) {
        self.sources.extend(self.codecs[column].parts().map(|part| Source { column, part }));
    }

    fn add_indexed(&mut self, column: usize, method: Method, is_rows_tree: bool) {
        if method == Method::BvTree && self.codecs[column] == Codec::Geometry {
            (0..4).for_each(|side| self.add(Source { column, part: Part::Side(side) }));
        } else if !is_rows_tree {
            self.add_column(column);
        }
    }

    /// Returns whether each lane descends.
    fn add_btree_key(&mut self, table: &Table, index: &Index) -> Result<Vec<bool>> {
        let mut directions = Vec::new();
        for attribute in &index.attributes {
            let Attribute::Column { column, descending } = *attribute else {
                bail!(InvalidStatement, "a btree cannot index a period; use a bvtree, or name the period's columns");
            };
            if self.codecs[column].side_part(0).is_some() && !index.unique {
                bail!(
                    InvalidStatement,
                    "a btree cannot index the geometry \"{}\"; use a bvtree",
                    table.columns[column].name
                );
            }
            self.codecs[column].key_parts().for_each(|part| self.add(Source { column, part }));
            directions.resize(self.sources.len(), descending);
        }
        Ok(directions)
    }

    fn axes(&self, table: &Table, index: &Index) -> Result<Vec<Axis>> {
        let lane = |column: usize, part: Option<Part>| {
            let lane = self.sources.iter().position(|source| source.column == column && Some(source.part) == part);
            lane.ok_or_else(|| error!(Internal, "an attribute of \"{}\" has no lane", index.name))
        };
        let (value, side) = (
            |column| lane(column, Some(Part::Own(0))),
            |column, side| lane(column, Codec::side_part(self.codecs[column], side)),
        );
        let mut axes = Vec::new();
        for attribute in &index.attributes {
            match *attribute {
                Attribute::Period { start, end }
                    if [start, end].iter().any(|column| self.codecs[*column] != Codec::Integer) =>
                {
                    bail!(InvalidStatement, "a period of \"{}\" is not over dates or timestamps", table.name);
                }
                Attribute::Period { start, end } => axes.push(Axis::Period { start: value(start)?, end: value(end)? }),
                Attribute::Column { column, .. } => match self.codecs[column] {
                    Codec::Point => {
                        axes.extend([Axis::Coordinate(side(column, 0)?), Axis::Coordinate(side(column, 1)?)])
                    }
                    Codec::Box | Codec::Geometry => {
                        for axis in 0..2 {
                            axes.push(Axis::Sides { start: side(column, axis)?, end: side(column, axis + 2)? });
                        }
                    }
                    _ => axes.push(Axis::Value(value(column)?)),
                },
            }
        }
        Ok(axes)
    }

    fn spec(&self, table: &Table, lane: usize, is_key: bool) -> Result<LaneSpec> {
        let Source { column, part } = self.sources[lane];
        let kind = self.codecs[column].lane_kind(part, is_key);
        let absent = match (table.columns.get(column).and_then(|column| column.absent_value.as_deref()), part) {
            (Some(stored), Part::Own(part)) => stored_cell(stored, part, kind)?,
            _ => Cell::Null,
        };
        Ok(LaneSpec::with_absent(kind, absent))
    }
}
