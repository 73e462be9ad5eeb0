//! B+-trees over a number that each row is mapped to: the "power of transformation" in Ooi and Tan's survey.
//!
//! A [`Mapping`] gives the numbers, and says which of them a filter can match. A leaf has two more lanes for the number,
//! and its rows are in the order of that and then of their ids.

use std::fmt::Debug;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use crate::btree::{BTree, Fence, Separators};
use crate::inspect::Inspector;
use crate::key_order::KeyOrder;
use crate::method::{AccessMethod, Capabilities, Definition, Learned, Load, Relearned};
use crate::node::{Child, LaneSpec, Mask, Node, NodeFormat, Pages, Root, Tag, TreeFormat};
use crate::rows::{Lane, LaneId, LaneKind, Rows};
use crate::search::{Filter, Searchable};
use crate::sort::{RowOrder, SortedRows, Spool};
use crate::space::ROW_ID;

pub(crate) trait Mapping: Debug + Sized {
    const CAPABILITIES: Capabilities;
    const TAG: Tag;

    /// A filter in the terms of the numbers.
    type Query: Debug + Default;

    /// It may change the lanes, where [`Self::map`] changes what they hold.
    fn new(definition: &mut Definition) -> Result<Self>;

    /// The number of each row.
    fn map(&self, rows: &mut Rows) -> Vec<u128>;

    fn learn(&self, rows: &Spool) -> Result<Learned>;

    /// Whether the rows have drifted so far from what was learned that the tree should be rebuilt.
    fn is_stale(tree: &Mapped<Self>, pages: &Pages<'_>, root: Root) -> Result<bool>;

    fn prepare(&self, filter: &Filter, query: &mut Self::Query);

    /// Shows `visit` the slots whose children may hold a match, in rising order.
    fn choose(
        &self,
        query: &Self::Query,
        separators: &Separators<'_>,
        visit: impl FnMut(usize) -> Result<()>,
    ) -> Result<()>;

    /// See [`Searchable::screen`]. `numbers` is the lane of the upper half of each row's number.
    fn screen(&self, _leaf: &Node<'_>, _numbers: LaneId, _query: &mut Self::Query, _matching: &mut Mask) -> Result<()> {
        Ok(())
    }
}

#[derive(Debug)]
pub(crate) struct Mapped<M> {
    pub mapping: M,
    pub tree: BTree,
}

#[derive(Debug, Default)]
pub(crate) struct MappedQuery<Q> {
    query: Q,
    /// Of the inner nodes that the search has chosen, by their [context](Child::context).
    fences: Vec<Fence>,
}

impl<M: Mapping> Mapped<M> {
    /// The lane of the upper half of each row's number.
    pub fn numbers(&self) -> LaneId {
        self.tree.key_order().lanes()[0].lane
    }
}

impl<M: Mapping> AccessMethod for Mapped<M> {
    const CAPABILITIES: Capabilities = M::CAPABILITIES;
    const DERIVED_LANES: usize = 2;

    fn new(mut definition: Definition) -> Result<Self> {
        let mapping = M::new(&mut definition)?;
        let Definition { mut lanes, fan_out, .. } = definition;
        let order = KeyOrder::ascending(&[LaneId(lanes.len()), LaneId(lanes.len() + 1), ROW_ID]);
        lanes.extend([LaneKind::Word; 2].map(LaneSpec::new));

        let leaf = NodeFormat::for_rows(M::TAG, lanes, fan_out.leaf_rows);
        Ok(Self { mapping, tree: BTree::with_leaves(leaf, order, fan_out, None) })
    }

    fn derive(&self, rows: &mut Rows) {
        let numbers = self.mapping.map(rows);
        for shift in [64, 0] {
            rows.lanes.push(Lane::of_words(numbers.iter().map(|number| (number >> shift) as u64).collect()));
        }
    }

    fn order(&self) -> &dyn RowOrder {
        self.tree.order()
    }

    fn insert(&self, pages: &mut WriteTransaction, root: Extent, rows: &Rows, row: usize) -> Result<Option<Extent>> {
        self.tree.insert(pages, root, rows, row)
    }

    fn delete(&self, pages: &mut WriteTransaction, root: Extent, keys: &Rows, row: usize) -> Result<Option<Extent>> {
        self.tree.delete(pages, root, keys, row)
    }

    fn find<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        self.tree.find(pages, root, keys, row)
    }

    fn build(&self, pages: &mut WriteTransaction, sorted: SortedRows<'_>, load: &mut Load<'_>) -> Result<Root> {
        self.tree.build(pages, sorted, load)
    }

    fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        self.tree.inspect(inspector, root)
    }

    fn learn(&self, rows: &Spool) -> Result<Option<Learned>> {
        self.mapping.learn(rows).map(Some)
    }

    fn relearn(&self, pages: &Pages<'_>, root: Root) -> Result<Relearned> {
        Ok(if M::is_stale(self, pages, root)? { Relearned::Rebuild } else { Relearned::Nothing })
    }
}

impl<M: Mapping> Searchable for Mapped<M> {
    type Query = MappedQuery<M::Query>;

    #[inline]
    fn format(&self) -> &TreeFormat {
        self.tree.format()
    }

    fn prepare(&self, filter: &Filter, query: &mut Self::Query) {
        query.fences.clear();
        query.fences.push(Separators::ROOT);
        self.mapping.prepare(filter, &mut query.query);
    }

    fn children(
        &self,
        node: &Node<'_>,
        parent: &Child,
        filter: &Filter,
        MappedQuery { query, fences }: &mut Self::Query,
        out: &mut Vec<Child>,
    ) -> Result<()> {
        if parent.all_match {
            return self.tree.children(node, parent, filter, &mut (), out);
        }

        let separators = Separators::new(&self.tree, node, fences[parent.context as usize])?;
        self.mapping.choose(query, &separators, |slot| {
            out.push(separators.fenced_child(slot, fences)?);
            Ok(())
        })
    }

    #[inline]
    fn screen(&self, leaf: &Node<'_>, query: &mut Self::Query, matching: &mut Mask) -> Result<()> {
        self.mapping.screen(leaf, self.numbers(), &mut query.query, matching)
    }
}
