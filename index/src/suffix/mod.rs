//! The String B-tree (Ferragina and Grossi): a B+-tree of all the suffixes of some texts, for finding substrings.
//!
//! An entry is a *position*: a row id, and an offset in that row's text. Each text is stored once, with its case folded,
//! in a B+-tree by row id. A node cannot be bisected without reading a text at every step, so it is a Patricia trie
//! (`trie`), through which a search reads just one.
//!
//! ```text
//!             root
//!        texts    suffixes          a search finds row ids among the suffixes, and then yields those rows of the texts
//! ```

mod bulk;
mod check;
mod edit;
mod search;
mod texts;
mod trie;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use crate::btree::BTree;
use crate::inspect::Inspector;
use crate::key_order::KeyOrder;
use crate::method::{AccessMethod, Capabilities, Definition, Key, Load, Pruning};
use crate::node::{LaneSpec, Level, NO_FULL_WEIGHT, Node, NodeFormat, Packing, Pages, Root, Tag, TreeFormat, damaged};
use crate::rows::{Cell, Lane, LaneId, LaneKind, Rows};
use crate::search::{self as shared, Estimate, Filter, ProbeKind};
use crate::sort::{RowOrder, SortedRows};
use crate::space::ROW_ID;

const ROOT_TAG: Tag = Tag(0xB8);
const TEXTS_TAG: Tag = Tag(0xB9);
const SUFFIXES_TAG: Tag = Tag(0xBA);

#[derive(Debug)]
pub(crate) struct StringBTree {
    root_format: TreeFormat,
    texts: BTree,
    suffixes: TreeFormat,
    text_lane: LaneId,
    /// The text with its case folded. NULL if that changes nothing.
    folded_lane: LaneId,
}

/// What the root holds, as the lanes of its one row.
#[derive(Clone, Copy)]
struct Roots {
    texts: Extent,
    /// `None` while every text is empty or NULL.
    suffixes: Option<Extent>,
}

impl StringBTree {
    fn roots(&self, pages: &Pages<'_>, root: Extent) -> Result<Roots> {
        Roots::of(&self.root_format.read(pages, root, Some(Level::LEAF))?)
    }

    fn write_roots(&self, pages: &mut WriteTransaction, Roots { texts, suffixes }: Roots) -> Result<Extent> {
        let words = [texts.to_bits(), suffixes.map_or(0, Extent::to_bits)];
        let row = Rows { lanes: words.map(|word| Lane::of_words(vec![word])).into() };
        Packing::new(&self.root_format.leaf, &row, 0..1).write(pages, Level::LEAF, NO_FULL_WEIGHT)
    }
}

impl Roots {
    fn of(root: &Node<'_>) -> Result<Self> {
        let texts = Extent::from_bits(root.lane(LaneId(0))?.word(0));
        let suffixes = root.lane(LaneId(1))?.word(0);
        Ok(Self { texts, suffixes: (suffixes != 0).then(|| Extent::from_bits(suffixes)) })
    }
}

impl AccessMethod for StringBTree {
    const CAPABILITIES: Capabilities = Capabilities {
        name: "suffix",
        aliases: &[],
        label: "StringBTree",
        is_ordered: false,
        enforces_unique: false,
        searches_boxes: false,
        finds_nearest: false,
        lists_regions: false,
        learns: false,
        probes: Some(ProbeKind::Substring),
        keeps_attributes: true,
        options: &[],
        pruning: Pruning::Probes,
        // Each suffix is inserted on its own, for about ten times what it costs in a bulk load.
        rebuild_ratio: 8,
    };
    const DERIVED_LANES: usize = 1;

    fn new(Definition { mut lanes, key, fan_out, .. }: Definition) -> Result<Self> {
        let Key::Text(text_lane) = key else { return Err(Self::CAPABILITIES.cannot("do without a text")) };
        let folded_lane = LaneId(lanes.len());
        lanes.push(LaneSpec::new(LaneKind::Overflowing));

        let leaf = NodeFormat::for_rows(TEXTS_TAG, lanes, fan_out.leaf_rows);
        let root = NodeFormat::for_rows(ROOT_TAG, vec![LaneSpec::fixed(8); 2], 1);
        Ok(Self {
            root_format: TreeFormat::new(root.clone(), root),
            texts: BTree::with_leaves(leaf, KeyOrder::ascending(&[ROW_ID]), fan_out, None),
            suffixes: trie::format(SUFFIXES_TAG, fan_out),
            text_lane,
            folded_lane,
        })
    }

    fn derive(&self, rows: &mut Rows) {
        let mut lane = Lane::new(LaneKind::Overflowing);
        for text in rows[self.text_lane].strings.iter() {
            let folded = texts::fold(&String::from_utf8_lossy(text));
            lane.push(if folded == text { Cell::Null } else { Cell::bytes(&folded) });
        }
        rows.lanes.push(lane);
    }

    fn order(&self) -> &dyn RowOrder {
        self.texts.order()
    }

    fn first(&self, pages: &mut WriteTransaction, rows: &Rows, row: usize) -> Result<Extent> {
        let texts = self.texts.first(pages, rows, row)?;
        let suffixes = self.insert_suffixes(pages, Roots { texts, suffixes: None }, rows[ROW_ID].words[row])?;
        self.write_roots(pages, Roots { texts, suffixes })
    }

    fn insert(&self, pages: &mut WriteTransaction, root: Extent, rows: &Rows, row: usize) -> Result<Option<Extent>> {
        let mut roots = self.roots(&Pages::new(pages), root)?;
        let Some(texts) = self.texts.insert(pages, roots.texts, rows, row)? else { return Ok(None) };
        roots.texts = texts;
        roots.suffixes = self.insert_suffixes(pages, roots, rows[ROW_ID].words[row])?;

        pages.free(root)?;
        self.write_roots(pages, roots).map(Some)
    }

    fn delete(&self, pages: &mut WriteTransaction, root: Extent, keys: &Rows, row: usize) -> Result<Option<Extent>> {
        let mut roots = self.roots(&Pages::new(pages), root)?;
        if self.texts.find(&Pages::new(pages), roots.texts, keys, row)?.is_none() {
            return Ok(None);
        }

        // The text goes last, since finding its suffixes may read it.
        roots.suffixes = self.delete_suffixes(pages, roots, keys[ROW_ID].words[row])?;
        roots.texts =
            self.texts.delete(pages, roots.texts, keys, row)?.ok_or_else(|| damaged(root, "has lost a text"))?;
        pages.free(root)?;
        self.write_roots(pages, roots).map(Some)
    }

    fn find<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        self.texts.find(pages, self.roots(pages, root)?.texts, keys, row)
    }

    fn build(&self, pages: &mut WriteTransaction, sorted: SortedRows<'_>, load: &mut Load<'_>) -> Result<Root> {
        self.bulk_load(pages, sorted, load)
    }

    fn extents(&self, pages: &Pages<'_>, root: Root) -> Result<Vec<Extent>> {
        let Some(extent) = root.extent else { return Ok(Vec::new()) };
        let Roots { texts, suffixes } = self.roots(pages, extent)?;
        let mut extents = shared::all_extents(&self.texts, pages, Root { extent: Some(texts), ..root })?;
        extents.push(extent);

        let mut pending = Vec::from_iter(suffixes.map(|extent| (extent, None)));
        while let Some((extent, level)) = pending.pop() {
            extents.push(extent);
            pages.check_progress(extents.len() as u64, extent)?;
            if level == Some(Level::LEAF) {
                continue;
            }
            let node = self.suffixes.read(pages, extent, level)?;
            for slot in (0..node.len()).filter(|_| !node.is_leaf()) {
                pending.push((trie::child(&node, slot)?, Some(node.level().below())));
            }
        }
        Ok(extents)
    }

    fn estimate(&self, pages: &Pages<'_>, root: Root, filter: &Filter) -> Result<Estimate> {
        self.estimate_by_counts(pages, root, filter)
    }

    fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        self.check(inspector, root)
    }
}
