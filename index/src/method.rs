//! What an access method must provide, and what it tells the layers above about itself.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::{Error, Interrupt, Result, bail, error};

use crate::inspect::{Inspector, Region, Restructurings};
use crate::key_order::KeyOrder;
use crate::node::{LaneSpec, Level, MAX_ROWS, NO_CEILING, Node, Packing, Pages, Root};
use crate::rows::{LaneId, Rows};
use crate::search::{self, Estimate, Filter, NearestRequest, NearestSearch, ProbeKind, Searchable};
use crate::sort::{RowOrder, SortedRows, Spool};
use crate::space::{Axis, MAX_DIMENSIONS, Scales, Space};

/// What a method can do. No field has a default, so a new method has to answer every question.
#[derive(Debug)]
pub struct Capabilities {
    /// In lower case, as users write it and the catalog stores it.
    pub name: &'static str,
    /// The names of other databases' methods that this one stands in for.
    pub aliases: &'static [&'static str],
    /// The name as a query plan spells it.
    pub label: &'static str,
    /// It takes a [`Key::Ordered`], whose lanes may descend, and a search yields rows in that order or against it.
    pub is_ordered: bool,
    /// It refuses a second row with the same key, so it can enforce a unique constraint.
    pub enforces_unique: bool,
    /// It takes [`Key::Axes`], periods and rectangles included, and searches by a range on any of them.
    pub searches_boxes: bool,
    /// It serves a [`crate::NearestCursor`].
    pub finds_nearest: bool,
    /// It serves [`crate::Tree::regions`].
    pub lists_regions: bool,
    /// What it has [`Learned`] of its rows has to be stored, and kept in step with them.
    pub learns: bool,
    /// The [`crate::Probe`]s that it searches by. It then takes a [`Key::Text`] or a [`Key::Vector`].
    pub probes: Option<ProbeKind>,
    /// Its leaves hold the attributes, and not only what it derives from them. Else it is rebuilt from its table.
    pub keeps_attributes: bool,
    /// What it takes in [`Definition::options`].
    pub options: &'static [(&'static str, RangeInclusive<f64>)],
    /// Which model estimates the cost of a search.
    pub pruning: Pruning,
    /// A bulk load beats inserting once the tree has at most this many rows for each new one.
    pub rebuild_ratio: u64,
}

/// Which conditions let a search skip leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pruning {
    /// Equalities on the leading lanes of the key, and then a range on the next.
    KeyPrefix,
    /// Those on any axis. The leaves cut every dimension into about as many slices.
    EveryAxis,
    /// As `KeyPrefix`, and equalities on the whole key cost less.
    HashedKey,
    /// Its probes alone.
    Probes,
}

/// What decides where a row belongs.
#[derive(Clone, Debug)]
pub enum Key {
    /// The first lanes, compared one after another.
    Ordered(KeyOrder),
    /// A point in a space with these axes. Lane 0 is the row id, which no two rows share.
    Axes(Vec<Axis>),
    /// A lane of UTF-8. Lane 0 is the row id.
    Text(LaneId),
    /// A lane of so many little-endian 32-bit floats, all finite. Lane 0 is the row id.
    Vector { lane: LaneId, dimensions: usize },
}

/// What a tree has learned of its rows, in a form that only its method reads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Learned(pub Vec<u8>);

impl Learned {
    pub(crate) fn of_scales(scales: &Scales) -> Self {
        Self(scales.to_bytes())
    }
}

/// What a look at a tree's rows calls for.
#[derive(Debug)]
pub enum Relearned {
    Nothing,
    /// Define the tree with this, which changes no row's place.
    Replace(Learned),
    /// Define the tree with this, and then [`crate::Tree::migrate`] its rows; or rebuild it.
    Migrate(Learned),
    Rebuild,
}

/// All that a method needs to know of one tree.
#[derive(Debug)]
pub struct Definition {
    pub lanes: Vec<LaneSpec>,
    pub key: Key,
    /// What [`crate::Tree::learn`], [`crate::Tree::relearn`] or [`crate::Tree::migrate`] last gave.
    pub learned: Option<Learned>,
    /// By name, each within the range that [`Capabilities::options`] gives.
    pub options: BTreeMap<String, f64>,
    pub fan_out: FanOut,
}

/// Limits on a node's size below what its pages hold. Tests use small ones to reach deep trees with few rows.
#[derive(Clone, Copy, Debug)]
pub struct FanOut {
    pub leaf_rows: usize,
    pub inner_entries: usize,
}

impl Default for FanOut {
    fn default() -> Self {
        Self { leaf_rows: MAX_ROWS, inner_entries: MAX_ROWS }
    }
}

/// One step of a tree's move to new scales.
#[derive(Debug)]
pub struct Migration {
    /// From now on the tree must be defined with this.
    pub learned: Learned,
    pub is_done: bool,
    /// How many rows got a new key.
    pub rows: u64,
}

/// What a bulk load needs of its caller.
pub struct Load<'a> {
    /// Runs between leaves, for the caller to spill or stop.
    pub pause: &'a mut dyn FnMut(&mut WriteTransaction) -> Result<()>,
    /// Makes the error for the second of two rows with one key.
    pub duplicate: &'a dyn Fn(&Rows, usize) -> Error,
    /// The memory for a further sort, which some methods need.
    pub spool_bytes: usize,
    pub interrupt: &'a Interrupt,
}

/// A kind of tree. Calls are dispatched statically, so they inline.
///
/// [`crate::Tree`] deals with empty trees, row counts, derived lanes and the storing of long values. So `root` is always
/// a node, and rows come as a leaf holds them.
pub(crate) trait AccessMethod: Searchable + Sized {
    const CAPABILITIES: Capabilities;

    /// How many lanes a leaf has after those of the definition.
    const DERIVED_LANES: usize = 0;

    fn new(definition: Definition) -> Result<Self>;

    /// Appends those lanes to rows that lack them.
    fn derive(&self, _rows: &mut Rows) {}

    /// Makes a tree of one row.
    fn first(&self, pages: &mut WriteTransaction, rows: &Rows, row: usize) -> Result<Extent> {
        Packing::new(&self.format().leaf, rows, row..row + 1).write(pages, Level::LEAF, NO_CEILING)
    }

    /// The order in which [`Self::build`] takes its rows.
    fn order(&self) -> &dyn RowOrder;

    /// Returns the new root; or `None`, with nothing changed, if the key is taken.
    fn insert(&self, pages: &mut WriteTransaction, root: Extent, rows: &Rows, row: usize) -> Result<Option<Extent>>;

    /// Frees the row's long values too. Returns the new root, or `None` if no row has the key.
    fn delete(&self, pages: &mut WriteTransaction, root: Extent, keys: &Rows, row: usize) -> Result<Option<Extent>>;

    /// The leaf and slot of the row with the key of `row`.
    fn find<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>>;

    /// See [`crate::Tree::build`]. Unlike inserted rows, these still hold their long values.
    fn build(&self, pages: &mut WriteTransaction, sorted: SortedRows<'_>, load: &mut Load<'_>) -> Result<Root>;

    /// Those of all its nodes and long values.
    fn extents(&self, pages: &Pages<'_>, root: Root) -> Result<Vec<Extent>> {
        search::all_extents(self, pages, root)
    }

    /// See [`crate::Tree::estimate`].
    fn estimate(&self, pages: &Pages<'_>, root: Root, filter: &Filter) -> Result<Estimate> {
        search::estimate(self, pages, root, filter)
    }

    /// Opens every node through `inspector`, and tells it of each rule that is broken.
    fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()>;

    /// For a method that [searches boxes](Capabilities::searches_boxes).
    fn space(&self) -> Option<&Space> {
        None
    }

    /// For a method that [learns](Capabilities::learns). There is at least one row.
    fn learn(&self, _rows: &Spool) -> Result<Option<Learned>> {
        Ok(None)
    }

    /// See [`crate::Tree::relearn`].
    fn relearn(&self, _pages: &Pages<'_>, _root: Root) -> Result<Relearned> {
        Ok(Relearned::Nothing)
    }

    /// See [`crate::Tree::migrate`]. Returns the new root too.
    fn migrate(&self, _pages: &mut WriteTransaction, _root: Extent) -> Result<Option<(Extent, Migration)>> {
        Ok(None)
    }

    /// For a method that [finds nearest rows](Capabilities::finds_nearest).
    fn find_nearest(&self, _search: &mut NearestSearch, _request: NearestRequest<'_>) -> Result<()> {
        Err(Self::CAPABILITIES.cannot("find nearest rows"))
    }

    /// For a method that [lists regions](Capabilities::lists_regions).
    fn regions(&self, _pages: &Pages<'_>, _root: Root) -> Result<Vec<Region>> {
        Err(Self::CAPABILITIES.cannot("list regions"))
    }

    fn restructurings(&self) -> Result<&Restructurings> {
        Err(Self::CAPABILITIES.cannot("count its restructurings"))
    }
}

impl Capabilities {
    /// The values that an option may have, if the method takes it.
    pub fn option(&self, name: &str) -> Option<&RangeInclusive<f64>> {
        self.options.iter().find(|(own, _)| *own == name).map(|(_, range)| range)
    }

    /// The space of a method that searches boxes.
    pub(crate) fn space(&self, lanes: &[LaneSpec], axes: Vec<Axis>, learned: Option<Learned>) -> Result<Space> {
        let dimensions = axes.iter().flat_map(|axis| axis.lanes()).count();
        if !(1..=MAX_DIMENSIONS).contains(&dimensions) {
            let name = self.name;
            bail!(
                LimitExceeded,
                "an index of the method {name} has 1 to {MAX_DIMENSIONS} dimensions, and this one would have {dimensions}"
            );
        }
        Space::new(lanes, axes, learned.map(|learned| Scales::from_bytes(&learned.0)).transpose()?)
    }

    /// The error for a caller that did not ask first.
    #[cold]
    pub(crate) fn cannot(&self, what: &str) -> Error {
        error!(Internal, "a {} cannot {what}", self.name)
    }
}
