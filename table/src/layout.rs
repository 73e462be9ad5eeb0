//! Which lanes each of a table's trees has. A layout follows from the catalog, and is never stored.
//!
//! | tree | lanes |
//! |---|---|
//! | rows | the row id; for `CLUSTER BY` a general geometry, its box; every other column in order |
//! | secondary, ordered | the key, which ends in the row id; the rest of its columns; the locator; `INCLUDE` |
//! | secondary, any other | the row id; its attributes (of a general geometry only the box); the locator; `INCLUDE` |
//!
//! An attribute that is an array or `JSONB` has a further lane, its ordered key, before any other of its own.
//!
//! The *locator* is what finds a row in a clustered table besides its id: the columns that the table is clustered by.

use bvdb_index::{
    Axis, BoxLanes, Capabilities, Cell, Definition, FanOut, Key, KeyOrder, LaneId, LaneKind, LaneSpec, Learned,
    ProbeKind, Rows, Tree, word,
};
use bvdb_types::{Batch, ColumnData, DataType, Result, bail, error};

use crate::ColumnNumber;
use crate::catalog::{Attribute, ColumnDef, Index, Table, TreeId};
use crate::codec::{Codec, ColumnDecoder, Part, stored_cell};

/// What a lane holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LaneSource {
    pub column: ColumnNumber,
    pub part: Part,
}

#[derive(Debug)]
pub(crate) struct TreeLayout {
    pub id: TreeId,
    pub tree: Tree,
    pub lanes: Vec<LaneSource>,
    /// The lanes that find a row in this tree.
    pub key_lanes: Vec<LaneId>,
    /// Whether two rows can clash in it.
    pub is_unique: bool,
    /// See [`Index::predicate`].
    pub predicate: Option<ColumnNumber>,
    pub learns: bool,
    /// See [`Capabilities::keeps_attributes`].
    pub keeps_attributes: bool,
    /// The size at which a tree that is still small learns its scales again. Out of reach for any other.
    pub relearn_at_rows: u64,
}

#[derive(Debug)]
pub(crate) struct TableLayout {
    pub types: Vec<DataType>,
    pub codecs: Vec<Codec>,
    /// One per index, the rows' tree first.
    pub trees: Vec<TreeLayout>,
}

/// What a tree has learned, and from how many rows.
pub(crate) type Learning = Option<(Learned, u64)>;

/// Longer vectors lie in pages of their own, which they mostly fill.
const MAX_INLINE_DIMENSIONS: u16 = 1024;

/// A rebuild at these sizes is brief. Beyond the last, `tune` looks whether the rows have drifted.
const RELEARN_AT_ROWS: [u64; 2] = [512, 8192];

/// The first of those sizes that is more than twice what the present scales were learned from.
fn relearn_at_rows(method: &Capabilities, learned_from_rows: u64) -> u64 {
    if !method.learns {
        return u64::MAX;
    }
    RELEARN_AT_ROWS.into_iter().find(|rows| 2 * learned_from_rows < *rows).unwrap_or(u64::MAX)
}

impl TableLayout {
    pub fn new(table: &Table, mut learned: impl FnMut(TreeId) -> Result<Learning>) -> Result<Self> {
        if table.indexes.is_empty() {
            bail!(Internal, "table \"{}\" has no tree for its rows", table.name);
        }

        let types: Vec<_> = table.stored_types().collect();
        let codecs = types.iter().map(|data_type| Codec::of(*data_type)).collect::<Result<Vec<_>>>()?;
        let mut layout = Self { types, codecs, trees: Vec::new() };
        for index in &table.indexes {
            let tree = layout.lay_out(table, index, learned(index.tree)?)?;
            layout.trees.push(tree);
        }
        Ok(layout)
    }

    /// Lays out the rows' tree if there is none yet, else a secondary one.
    pub fn lay_out(&self, table: &Table, index: &Index, learned: Learning) -> Result<TreeLayout> {
        let method = index.capabilities();
        let rows_tree = self.trees.first().filter(|rows| rows.id != index.tree);
        let is_rows_tree = rows_tree.is_none();
        let mut lanes = LaneList { layout: self, sources: Vec::new() };

        // First come the lanes up to the row id, which are an ordered method's whole key.
        let order = if method.is_ordered {
            Some(lanes.add_ordered_key(table, index)?)
        } else {
            lanes.add_row_id(table);
            None
        };
        let leading_lanes = lanes.sources.len();

        for column in index.columns() {
            if self.codecs[column].has_key_part() && method.probes.is_none() {
                lanes.add(LaneSource { column, part: Part::Key });
            }
            if method.searches_boxes && self.codecs[column] == Codec::Geometry {
                lanes.add_box(column);
            } else if !method.keeps_attributes {
                lanes.add(LaneSource { column, part: Part::Source });
            } else if !is_rows_tree {
                lanes.add_column(column);
            }
        }

        let locator: Vec<_> = rows_tree.into_iter().flat_map(TreeLayout::key_sources).collect();
        if is_rows_tree {
            lanes.add_all_columns(table);
        } else {
            lanes.add_locator(&locator);
            index.include.iter().for_each(|column| lanes.add_column(*column));
        }

        let mut key_lanes: Vec<_> = LaneId::up_to(leading_lanes).collect();
        let key = match (order, method.probes) {
            (Some(order), _) => Key::Ordered(order),
            (None, Some(kind)) => lanes.probed_key(table, index, kind)?,
            (None, None) => {
                let axes = lanes.axes(table, index)?;
                // The row id may be an axis too, and is listed already.
                key_lanes.extend(axes.iter().flat_map(|axis| axis.lanes()).filter(|lane| *lane != LaneId::FIRST));
                Key::Axes(axes)
            }
        };

        // The locator is compared with the key of the rows' tree, so it must stay in the leaf as that does.
        let specs = LaneId::enumerate(&lanes.sources)
            .map(|(lane, source)| lanes.spec(table, *source, key_lanes.contains(&lane) || locator.contains(source)))
            .collect::<Result<_>>()?;
        let (learned, learned_from_rows) = learned.unzip();
        let definition =
            Definition { lanes: specs, key, learned, options: index.options.clone(), fan_out: FanOut::default() };

        // Hidden row ids are assigned, and cannot clash. Those of an `INTEGER PRIMARY KEY` can.
        let has_given_row_ids = is_rows_tree && table.row_id_column.is_some();
        Ok(TreeLayout {
            id: index.tree,
            tree: Tree::new(index.method, definition)?,
            lanes: lanes.sources,
            key_lanes,
            is_unique: method.enforces_unique && (index.unique || has_given_row_ids),
            predicate: index.predicate,
            learns: method.learns,
            keeps_attributes: method.keeps_attributes,
            relearn_at_rows: relearn_at_rows(method, learned_from_rows.unwrap_or(0)),
        })
    }

    pub fn decoder(&self, tree: &TreeLayout, column: ColumnNumber) -> Option<ColumnDecoder> {
        ColumnDecoder::new(*self.codecs.get(column.index())?, |part| tree.lane_of(column, part))
    }

    pub fn side_lane(&self, tree: &TreeLayout, column: ColumnNumber, side: u8) -> Option<LaneId> {
        tree.lane_of(column, self.codecs.get(column.index())?.side_part(side)?)
    }

    pub fn box_lanes(&self, tree: &TreeLayout, column: ColumnNumber) -> Option<BoxLanes> {
        let [x_min, y_min, x_max, y_max] = [0, 1, 2, 3].map(|side| self.side_lane(tree, column, side));
        Some([x_min?, y_min?, x_max?, y_max?])
    }

    /// Appends those rows of `batch` that `tree` holds to `rows`. If the batch lacks a hidden row id, all its rows are
    /// numbered from `first_row_id`.
    #[inline]
    pub fn encode(&self, tree: &TreeLayout, batch: &Batch, first_row_id: i64, rows: &mut Rows) -> Result<()> {
        if tree.predicate.is_none() || (0..batch.rows).all(|row| tree.holds(batch, row)) {
            return self.encode_all(tree, batch, first_row_id, rows);
        }

        let held = (0..batch.rows).filter(|row| tree.holds(batch, *row));
        if held.clone().next().is_some() {
            let mut all = rows.empty_like();
            self.encode_all(tree, batch, first_row_id, &mut all)?;
            rows.extend(&all, held);
        }
        Ok(())
    }

    /// As [`Self::encode`], whatever the predicate of a partial index says.
    #[inline]
    pub fn encode_all(&self, tree: &TreeLayout, batch: &Batch, first_row_id: i64, rows: &mut Rows) -> Result<()> {
        for (LaneSource { column, part }, lane) in tree.lanes.iter().zip(&mut rows.lanes) {
            match batch.columns.get(column.index()) {
                Some(values) if values.len() == batch.rows => self.codecs[*column].encode(*part, values, lane)?,
                Some(_) => bail!(Internal, "a batch has columns of different lengths"),
                None => lane.words.extend((0..batch.rows as i64).map(|row| word::from_i64(first_row_id + row))),
            }
        }
        Ok(())
    }
}

impl TreeLayout {
    /// Whether a row of the table belongs in this tree.
    #[inline]
    pub fn holds(&self, rows: &Batch, row: usize) -> bool {
        self.predicate.is_none_or(|predicate| {
            let column = &rows.columns[predicate];
            matches!(&column.data, ColumnData::Boolean(values) if values[row]) && !column.is_null(row)
        })
    }

    #[inline]
    pub fn lane_of(&self, column: ColumnNumber, part: Part) -> Option<LaneId> {
        find_lane(&self.lanes, LaneSource { column, part })
    }

    #[inline]
    pub fn source_of(&self, lane: LaneId) -> LaneSource {
        self.lanes[lane.index()]
    }

    fn key_sources(&self) -> impl Iterator<Item = LaneSource> {
        self.key_lanes.iter().map(|lane| self.source_of(*lane))
    }
}

#[inline]
fn find_lane(sources: &[LaneSource], wanted: LaneSource) -> Option<LaneId> {
    sources.iter().position(|source| *source == wanted).map(LaneId)
}

/// The lanes of a tree that is being laid out. A lane that is added again keeps its first position.
struct LaneList<'a> {
    layout: &'a TableLayout,
    sources: Vec<LaneSource>,
}

impl LaneList<'_> {
    fn add(&mut self, source: LaneSource) {
        if !self.sources.contains(&source) {
            self.sources.push(source);
        }
    }

    fn add_row_id(&mut self, table: &Table) {
        self.add(LaneSource { column: table.row_id_position(), part: Part::Own(0) });
    }

    fn add_column(&mut self, column: ColumnNumber) {
        self.layout.codecs[column].parts().for_each(|part| self.add(LaneSource { column, part }));
    }

    /// The four sides of a general geometry.
    fn add_box(&mut self, column: ColumnNumber) {
        (0..4).for_each(|side| self.add(LaneSource { column, part: Part::Side(side) }));
    }

    /// All but the row id. None of them is there yet, and a search for each would be slow in a wide table.
    fn add_all_columns(&mut self, table: &Table) {
        for column in ColumnNumber::up_to(table.columns.len()).filter(|column| *column != table.row_id_position()) {
            self.sources.extend(self.layout.codecs[column].parts().map(|part| LaneSource { column, part }));
        }
    }

    fn add_locator(&mut self, locator: &[LaneSource]) {
        for source in locator {
            match source.part {
                // With its few other lanes the column is whole, and a lookup that wants it need not visit the row.
                Part::Own(_) => self.add_column(source.column),
                Part::Side(_) | Part::Key | Part::Source => self.add(*source),
            }
        }
    }

    /// Adds the attributes and then the row id, which tells equal values apart.
    fn add_ordered_key(&mut self, table: &Table, index: &Index) -> Result<KeyOrder> {
        debug_assert!(self.sources.is_empty(), "a key is the first lanes");
        let method = index.capabilities().name;
        let mut directions = Vec::new();
        for attribute in &index.attributes {
            let Attribute::Column { column, descending } = *attribute else {
                bail!(InvalidStatement, "a {method} cannot index a period; use a bvtree, or name the period's columns");
            };
            // Geometries have no useful order, but equal ones can be found.
            if self.layout.codecs[column].side_part(0).is_some() && !index.unique {
                let name = &table.columns[column].name;
                bail!(InvalidStatement, "a {method} cannot index the geometry \"{name}\"; use a bvtree");
            }
            self.layout.codecs[column].key_parts().for_each(|part| self.add(LaneSource { column, part }));
            directions.resize(self.sources.len(), descending);
        }
        let attribute_lanes = directions.len();

        self.add_row_id(table);
        directions.resize(self.sources.len(), false);
        let order = KeyOrder::new(directions);
        Ok(if index.unique && attribute_lanes > 0 { order.unique_on(attribute_lanes) } else { order })
    }

    /// The one attribute, whose lane follows that of the row id.
    fn probed_key(&self, table: &Table, index: &Index, kind: ProbeKind) -> Result<Key> {
        let method = index.capabilities().name;
        let [Attribute::Column { column, .. }] = index.attributes[..] else {
            bail!(InvalidStatement, "an index of the method {method} is on one column; others can go in INCLUDE (...)");
        };

        let lane = LaneId(1);
        let ColumnDef { name, data_type, .. } = &table.columns[column];
        match (kind, *data_type) {
            (ProbeKind::Substring, _) if data_type.unconstrained() == DataType::Text => Ok(Key::Text(lane)),
            (ProbeKind::Substring, _) => {
                bail!(TypeMismatch, "the method {method} indexes TEXT, and \"{name}\" is {data_type}")
            }
            (_, DataType::Vector(Some(dimensions))) => Ok(Key::Vector { lane, dimensions: dimensions.into() }),
            (_, DataType::Vector(None)) => {
                bail!(
                    TypeMismatch,
                    "the method {method} needs the length of \"{name}\"; declare it, or cast it to VECTOR(n)"
                )
            }
            _ => bail!(TypeMismatch, "the method {method} indexes VECTOR(n), and \"{name}\" is {data_type}"),
        }
    }

    fn axes(&self, table: &Table, index: &Index) -> Result<Vec<Axis>> {
        let lane = |column: ColumnNumber, part: Option<Part>| {
            let lane = part.and_then(|part| find_lane(&self.sources, LaneSource { column, part }));
            lane.ok_or_else(|| error!(Internal, "an attribute of \"{}\" has no lane", index.name))
        };
        let value = |column: ColumnNumber| lane(column, Some(self.layout.codecs[column].ordered_part()));
        let side = |column: ColumnNumber, side: u8| lane(column, self.layout.codecs[column].side_part(side));

        let mut axes = Vec::new();
        for attribute in &index.attributes {
            match *attribute {
                Attribute::Period { start, end } => {
                    if self.layout.codecs[start] != Codec::Integer || self.layout.codecs[end] != Codec::Integer {
                        bail!(InvalidStatement, "a period of \"{}\" is not over dates or timestamps", table.name);
                    }
                    axes.push(Axis::Period { start: value(start)?, end: value(end)? });
                }
                Attribute::Column { column, .. } => match self.layout.codecs[column] {
                    Codec::Point => {
                        axes.push(Axis::Coordinate(side(column, 0)?));
                        axes.push(Axis::Coordinate(side(column, 1)?));
                    }
                    Codec::Box | Codec::Geometry => {
                        axes.push(Axis::Sides { start: side(column, 0)?, end: side(column, 2)? });
                        axes.push(Axis::Sides { start: side(column, 1)?, end: side(column, 3)? });
                    }
                    _ => axes.push(Axis::Value(value(column)?)),
                },
            }
        }
        Ok(axes)
    }

    fn spec(&self, table: &Table, LaneSource { column, part }: LaneSource, is_key: bool) -> Result<LaneSpec> {
        let (kind, string_bytes) = match (self.layout.types[column], part) {
            (DataType::Vector(Some(dimensions @ ..=MAX_INLINE_DIMENSIONS)), Part::Own(_)) => {
                (LaneKind::Bytes, size_of::<f32>() * usize::from(dimensions))
            }
            _ => (self.layout.codecs[column].lane_kind(part, is_key), 0),
        };
        // A hidden row id lies past the table's columns.
        let absent_value = table.columns.get(column.index()).and_then(|column| column.absent_value.as_deref());
        let absent = match (absent_value, part) {
            (Some(stored), Part::Own(part)) => stored_cell(stored, part, kind)?,
            _ => Cell::Null,
        };
        Ok(LaneSpec::with_absent(kind, absent).sized(string_bytes))
    }
}
