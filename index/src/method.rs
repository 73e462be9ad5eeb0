//! What an access method must provide, and what it tells the layers above about itself.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::{Error, Result, error};

use crate::inspect::{Inspector, Region, Restructurings};
use crate::key_order::KeyOrder;
use crate::node::{LaneSpec, MAX_ROWS, Node, Pages, Root};
use crate::rows::Rows;
use crate::search::{NearestRequest, NearestSearch, Searchable};
use crate::sort::{RowOrder, SortedRows, Spool};
use crate::space::{Axis, Scales, Space};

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
    /// Its keys depend on [`Scales`], which have to be kept in step with its rows.
    pub learns_scales: bool,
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
}

/// What decides where a row belongs.
#[derive(Clone, Debug)]
pub enum Key {
    /// The first lanes, compared one after another.
    Ordered(KeyOrder),
    /// A point in a space with these axes. Lane 0 is the row id, which no two rows share.
    Axes(Vec<Axis>),
}

/// All that a method needs to know of one tree.
#[derive(Debug)]
pub struct Definition {
    pub lanes: Vec<LaneSpec>,
    pub key: Key,
    /// What [`crate::Tree::learn`], [`crate::Tree::relearn`] or [`crate::Tree::migrate`] last gave.
    pub scales: Option<Scales>,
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
    /// From now on the tree must be defined with these.
    pub scales: Scales,
    /// How many rows got a new key.
    pub rows: u64,
}

/// A kind of tree. Calls are dispatched statically, so they inline.
///
/// [`crate::Tree`] deals with empty trees, row counts and the storing of long values. So `root` is always a node, and
/// the rows to insert are in their stored form.
pub(crate) trait AccessMethod: Searchable + Sized {
    const CAPABILITIES: Capabilities;

    fn new(definition: Definition) -> Result<Self>;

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
    fn build(
        &self,
        pages: &mut WriteTransaction,
        sorted: SortedRows<'_>,
        pause: &mut dyn FnMut(&mut WriteTransaction) -> Result<()>,
        duplicate: &dyn Fn(&Rows, usize) -> Error,
    ) -> Result<Root>;

    /// Opens every node through `inspector`, and tells it of each rule that is broken.
    fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()>;

    /// For a method that [searches boxes](Capabilities::searches_boxes).
    fn space(&self) -> Option<&Space> {
        None
    }

    /// For a method that [learns scales](Capabilities::learns_scales). There is at least one row.
    fn learn(&self, _rows: &Spool) -> Result<Option<Scales>> {
        Ok(None)
    }

    /// See [`crate::Tree::relearn`].
    fn relearn(&self, _pages: &Pages<'_>, _root: Root) -> Result<Option<Scales>> {
        Ok(None)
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
    /// The error for a caller that did not ask first.
    #[cold]
    pub(crate) fn cannot(&self, what: &str) -> Error {
        error!(Internal, "a {} cannot {what}", self.name)
    }
}
