//! The UB-tree (Bayer): a B+-tree over each row's Z-value, which interleaves the bits of its place in every dimension.
//!
//! A leaf is a stretch of the Z-shaped curve. A search visits one, computes the next Z-value after it that lies in the
//! query's box, and jumps to the leaf that has that. Inner nodes have no boxes.

mod curve;

use bvdb_types::Result;

use self::curve::{Curve, ZBox};
use crate::btree::Separators;
use crate::mapped::{Mapped, Mapping};
use crate::method::{Capabilities, Definition, Key, Learned, Pruning};
use crate::node::{Pages, Root, Tag};
use crate::rows::{Cell, Rows};
use crate::search::{Condition, Filter, sample_rows};
use crate::sort::Spool;
use crate::space::{Dimension, Space};

pub(crate) type UbTree = Mapped<ZOrder>;

#[derive(Debug)]
pub(crate) struct ZOrder {
    space: Space,
    curve: Curve,
}

impl Mapping for ZOrder {
    const CAPABILITIES: Capabilities = Capabilities {
        name: "zorder",
        aliases: &[],
        label: "UbTree",
        is_ordered: false,
        enforces_unique: false,
        searches_boxes: true,
        finds_nearest: false,
        lists_regions: false,
        learns: true,
        probes: None,
        keeps_attributes: true,
        options: &[],
        pruning: Pruning::EveryAxis,
        rebuild_ratio: 2,
    };
    const TAG: Tag = Tag(0xB3);

    /// One for each alternative.
    type Query = Vec<ZBox>;

    fn new(Definition { lanes, key, learned, .. }: &mut Definition) -> Result<Self> {
        let Key::Axes(axes) = key else { return Err(Self::CAPABILITIES.cannot("do without axes")) };
        let space = Self::CAPABILITIES.space(lanes, axes.clone(), learned.take())?;
        Ok(Self { curve: Curve::new(space.keyed_dimensions().len()), space })
    }

    fn map(&self, rows: &mut Rows) -> Vec<u128> {
        let mut values = vec![0; rows.len()];
        for (index, dimension) in self.space.keyed_dimensions().iter().enumerate() {
            for (row, value) in values.iter_mut().enumerate() {
                *value |= self.curve.spread(index, self.space.ordinal(dimension, rows[dimension.lane].cell(row)));
            }
        }
        values
    }

    fn learn(&self, rows: &Spool) -> Result<Learned> {
        Ok(Learned::of_scales(&self.space.learn(rows)?))
    }

    /// Beyond the learned range the Z-values have ever fewer bits to spare.
    fn is_stale(tree: &UbTree, pages: &Pages<'_>, root: Root) -> Result<bool> {
        let space = &tree.mapping.space;
        Ok(space.is_outgrown_by(&sample_rows(tree, pages, root, &space.lanes())?))
    }

    fn prepare(&self, filter: &Filter, boxes: &mut Vec<ZBox>) {
        boxes.resize_with(filter.alternatives().count(), ZBox::default);
        for (conditions, window) in filter.alternatives().zip(boxes) {
            window.clear();
            for (index, dimension) in self.space.keyed_dimensions().iter().enumerate() {
                let mut add = |low, high| window.add_range([low, high].map(|end| self.curve.spread(index, end)));
                match conditions.iter().find(|condition| condition.is_on(dimension.lane)) {
                    Some(condition) => self.ordinals(dimension, filter, condition, add),
                    None => add(0, u32::MAX),
                }
                window.end_dimension();
            }
        }
    }

    fn choose(
        &self,
        boxes: &Vec<ZBox>,
        separators: &Separators<'_>,
        visit: impl FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        separators.jump(|from| boxes.iter().filter_map(|window| self.curve.next_inside(window, from)).min(), visit)
    }
}

impl ZOrder {
    /// Gives `add` the rising ranges of ordinals that a condition admits.
    fn ordinals(&self, dimension: &Dimension, filter: &Filter, condition: &Condition, mut add: impl FnMut(u32, u32)) {
        let ordinal = |cell| self.space.ordinal(dimension, cell);
        if condition.on_strings {
            for (low, high) in condition.ranges.clone().map(|range| filter.strings(range)) {
                add(ordinal(Cell::bytes(low)), ordinal(high.map_or(Cell::Null, Cell::bytes)));
            }
        } else {
            for &[low, high] in filter.words(condition) {
                add(ordinal(Cell::Word(low)), ordinal(Cell::Word(high)));
            }
        }
        if condition.or_null {
            add(u32::MAX, u32::MAX);
        }
    }
}
