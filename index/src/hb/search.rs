//! Which children of an hB-tree node a filter can match: those that its k-d tree leads to, and whose boxes agree.
//!
//! The planes bound a brick on few of its sides, which would prune little for periods and rectangles. The boxes have
//! only the start of each string, where the planes have all of it.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::HbTree;
use super::inner::{self, CHILD, IS_SHARED, Planes};
use super::plane::{Side, point_key, side_of_row};
use crate::node::{Child, Mask, Node, Ones, Pages, TreeFormat, blocks, number};
use crate::rows::{Cell, LaneId, Rows};
use crate::search::{BoxQuery, BoxTree, Condition, Filter, Searchable};

impl HbTree {
    /// The leaf that a row belongs in, found by reading one node per level. `pass` is shown each entry on the way.
    #[inline]
    pub(super) fn descend<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        rows: &Rows,
        row: usize,
        mut pass: impl FnMut(&Node<'_>, usize) -> Result<()>,
    ) -> Result<Node<'a>> {
        let mut node = self.format.read(pages, root, None)?;
        while !node.is_leaf() {
            let slot =
                Planes::of(&node)?.follow(|attribute, value| side_of_row(&self.space, attribute, value, rows, row))?;
            pass(&node, slot)?;
            node = self.format.read(pages, inner::child(&node, slot)?, Some(node.level().below()))?;
        }
        Ok(node)
    }

    /// Whether a row that satisfies the conditions can lie below a plane, and above it.
    #[inline]
    fn sides_admitted(
        &self,
        filter: &Filter,
        conditions: &[Condition],
        attribute: usize,
        value: Cell<'_>,
    ) -> [bool; 2] {
        let Some(dimension) = self.space.keyed_dimensions().get(attribute) else {
            return self.sides_of_whole_key(filter, conditions, value);
        };
        let mut admitted = [true; 2];
        for condition in conditions.iter().filter(|condition| condition.is_on(dimension.lane)) {
            admitted[0] &= filter.admits_below(condition, value);
            admitted[1] &= filter.admits_between(condition, value, Cell::Null);
        }
        admitted
    }

    /// Only a search for one point can tell, and not if the plane runs between the rows at that point.
    #[cold]
    fn sides_of_whole_key(&self, filter: &Filter, conditions: &[Condition], value: Cell<'_>) -> [bool; 2] {
        let values =
            self.space.keyed_dimensions().iter().map(|dimension| filter.only_value_of(conditions, dimension.lane));
        let (Some(values), Cell::Bytes(plane)) = (values.collect::<Option<Vec<_>>>(), value) else { return [true; 2] };
        let point = point_key(values.into_iter());
        Side::BOTH.map(|side| plane.starts_with(&point) || side == Side::of(point[..].cmp(&plane)))
    }
}

impl Searchable for HbTree {
    type Query = BoxQuery;

    const SHARES_NODES: bool = true;

    #[inline]
    fn format(&self) -> &TreeFormat {
        &self.format
    }

    #[inline]
    fn prepare(&self, filter: &Filter, query: &mut BoxQuery) {
        query.prepare(&self.space, filter);
    }

    #[inline]
    fn children(
        &self,
        node: &Node<'_>,
        parent: &Child,
        filter: &Filter,
        query: &mut BoxQuery,
        out: &mut Vec<Child>,
    ) -> Result<()> {
        if parent.all_match {
            return query.children::<Self>(node, true, out);
        }

        let planes = Planes::of(node)?;
        let entries = inner::entry_count(node)?;
        let mut reached = Mask::of(entries, 0..0);
        for conditions in filter.alternatives() {
            let admits = |attribute, value: Cell<'_>| self.sides_admitted(filter, conditions, attribute, value);
            planes.spread(&admits, &mut |slot| reached.insert(slot))?;
        }

        let child = Self::child_reader(node)?;
        for (slots, reached) in blocks(entries).zip(reached.words_mut()).filter(|(_, reached)| **reached != 0) {
            let overlap = query.test_boxes::<Self>(node, slots.clone(), *reached)?;
            for bit in Ones(overlap.meeting) {
                out.push(child(slots.start + bit, overlap.inside >> bit & 1 == 1)?);
            }
        }
        Ok(())
    }
}

impl BoxTree for HbTree {
    const NULLS: LaneId = inner::NULLS;

    #[inline(always)]
    fn low_lane(dimension: usize) -> LaneId {
        inner::low_lane(dimension)
    }

    #[inline(always)]
    fn high_lane(dimension: usize) -> LaneId {
        inner::high_lane(dimension)
    }

    #[inline(always)]
    fn child_reader<'a>(node: &'a Node<'a>) -> Result<impl Fn(usize, bool) -> Result<Child>> {
        let extents = node.fixed::<8>(CHILD)?;
        let shared = node.fixed::<1>(IS_SHARED)?;
        let level = Some(node.level().below());
        Ok(move |slot: usize, all_match| {
            // Without counts, estimates and parallel scans take all children to be of one size.
            let child = Child::new(Extent::from_bits(number(&extents[slot])), level, 1, all_match);
            Ok(Child { is_shared: shared[slot] != [0], ..child })
        })
    }

    #[inline]
    fn entries(node: &Node<'_>) -> Result<usize> {
        inner::entry_count(node)
    }
}
