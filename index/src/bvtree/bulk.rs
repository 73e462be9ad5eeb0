//! Bulk loading: sorted keys form a binary trie, which is cut into leaves from the bottom up.
//!
//! Each subtree of the trie passes one *group* of rows up to its parent: those that are in no leaf yet. Two groups join
//! while they fit a leaf; otherwise the heavier becomes one. The lighter goes on, to take in any groups too small to stand
//! alone. Leaves then enter the upper levels as entries, by the same rules as a split's.

use bvdb_storage::WriteTransaction;
use bvdb_types::{Error, Result};

use super::BvTree;
use super::bits::Bits;
use super::entry::{Entry, Summary};
use super::key::Space;
use super::workspace::{Link, Workspace};
use crate::node::{Level, Packing};
use crate::overflow;
use crate::rows::Rows;
use crate::sort::SortedRows;
use crate::tree::Root;

/// The upper levels are written out after this many leaves, which bounds their memory.
const LEAVES_PER_FLUSH: usize = 16_384;

/// Adjacent rows of the builder's buffer.
#[derive(Clone, Copy)]
struct Group {
    rows: usize,
    weight: usize,
    /// The number of bits that its keys share with those of the group before.
    fork: usize,
    /// Set once part of its subtree has become a leaf.
    has_holes: bool,
    /// Set while the group is exactly the rows of a smaller subtree: the length of that subtree's prefix.
    prefix_len: Option<usize>,
}

/// What has been computed of the last row's key, beyond its head.
#[derive(Default)]
struct Tied {
    long_head: Option<u128>,
    key: Option<Bits>,
}

impl Tied {
    /// Moves from a row to the next, which has the same head. Returns how many bits their keys share, unless it is all.
    fn advance(&mut self, space: &Space, (before, at): (&Rows, usize), (rows, row): (&Rows, usize)) -> Option<usize> {
        let long_head = space.long_head(rows, row);
        let difference = long_head ^ self.long_head.replace(long_head).unwrap_or_else(|| space.long_head(before, at));
        let previous = self.key.take();
        if difference != 0 {
            return Some(difference.leading_zeros() as usize);
        }
        let (previous, key) =
            (previous.unwrap_or_else(|| space.key(before, at)), self.key.insert(space.key(rows, row)));
        (previous != *key).then(|| previous.shared_len(key))
    }
}

struct Builder<'a> {
    workspace: Workspace<'a>,
    buffer: Rows,
    /// The right edge of the trie, deepest last. Its rows are `buffer[..grouped]`.
    groups: Vec<Group>,
    grouped: usize,
    /// So many rows of so much weight fit a leaf however they pack.
    surely_fitting: (usize, usize),
    leaves: usize,
}

impl BvTree {
    pub fn build(
        &self,
        pages: &mut WriteTransaction,
        mut sorted: SortedRows<'_>,
        pause: &mut dyn FnMut(&mut WriteTransaction) -> Result<()>,
        duplicate: &dyn Fn(&Rows, usize) -> Error,
    ) -> Result<Root> {
        let mut builder = Builder::new(self, pages)?;
        let (mut chunk, mut weights, mut rows) = (Rows::default(), Vec::new(), 0);
        let (mut last_row, mut last_head, mut last) = (Rows::default(), None, Tied::default());
        while let Some(heads) = sorted.next(&mut chunk)? {
            overflow::store(builder.workspace.pages, &mut chunk)?;
            builder.buffer.append(&chunk);
            chunk.weigh_each(&mut weights);
            for (row, head) in heads.iter().enumerate() {
                let fork = match last_head.replace(*head) {
                    Some(last_head) if last_head == *head => {
                        let before = if row == 0 { (&last_row, 0) } else { (&chunk, row - 1) };
                        last.advance(&self.space, before, (&chunk, row)).ok_or_else(|| duplicate(&chunk, row))?
                    }
                    last_head => {
                        (last.long_head, last.key) = (None, None);
                        last_head.map_or(0, |last_head| (last_head ^ head).leading_zeros() as usize)
                    }
                };
                builder.push_row(fork, weights[row])?;
            }
            rows += heads.len() as u64;
            last_row = chunk.pick(chunk.len() - 1..chunk.len());
            pause(builder.workspace.pages)?;
        }
        builder.finish(rows)
    }
}

impl<'a> Builder<'a> {
    fn new(tree: &'a BvTree, pages: &'a mut WriteTransaction) -> Result<Self> {
        let (shape, buffer) = (&tree.shapes.leaf, tree.shapes.leaf.empty_rows());
        let outermost = Packing::new(shape, &buffer, 0..0).write(pages, Level::LEAF, 0)?;
        let workspace = Workspace::open(tree, pages, outermost)?;
        let surely_fitting = (shape.max_rows, shape.plain_capacity());
        Ok(Self { workspace, buffer, groups: Vec::new(), grouped: 0, surely_fitting, leaves: 0 })
    }

    /// Takes in the next row of the buffer, whose key shares `fork` bits with the last.
    #[inline(always)]
    fn push_row(&mut self, fork: usize, weight: usize) -> Result<()> {
        while let [.., _, last] = self.groups[..]
            && last.fork > fork
        {
            self.combine()?;
        }
        self.groups.push(Group { rows: 1, weight, fork, has_holes: false, prefix_len: None });
        self.grouped += 1;
        Ok(())
    }

    /// Replaces the two deepest groups, which are the branches of one fork, with one.
    #[inline(always)]
    fn combine(&mut self) -> Result<()> {
        let Some(right) = self.groups.pop() else { return Ok(()) };
        let Some(left) = self.groups.last_mut() else { return Ok(()) };
        let (rows, weight) = (left.rows + right.rows, left.weight + right.weight);
        if (rows <= self.surely_fitting.0) & (weight <= self.surely_fitting.1) & !left.has_holes & !right.has_holes {
            (left.rows, left.weight) = (rows, weight);
            return Ok(());
        }
        let left = *left;
        let combined = self.join_or_cut(left, right)?;
        self.groups.pop();
        self.groups.push(Group { fork: left.fork, ..combined });
        Ok(())
    }

    #[inline(never)]
    fn join_or_cut(&mut self, left: Group, right: Group) -> Result<Group> {
        let shape = &self.workspace.tree.shapes.leaf;
        let (middle, end) = (self.grouped - right.rows, self.grouped);
        let (left_rows, right_rows, all) = (middle - left.rows..middle, middle..end, middle - left.rows..end);
        let weight = left.weight + right.weight;
        let fits = (weight <= shape.plain_capacity() && all.len() <= shape.max_rows)
            || Packing::new(shape, &self.buffer, all.clone()).fits();
        let is_small = |rows| {
            let packing = Packing::new(shape, &self.buffer, rows);
            3 * packing.weight() < packing.full_weight()
        };
        // Groups from around holes may lie far apart, and a leaf that joined them would have a large box.
        let has_holes = left.has_holes || right.has_holes;
        if fits && (!has_holes || is_small(left_rows.clone()) || is_small(right_rows.clone())) {
            return Ok(Group { rows: all.len(), weight, has_holes, prefix_len: None, ..left });
        }
        let (cut, cut_rows, kept) =
            if 2 * left.weight >= weight { (left, left_rows, right) } else { (right, right_rows, left) };
        let branch_len = right.fork + 1;
        self.cut_leaf(cut_rows, cut.prefix_len.unwrap_or(branch_len), if fits { usize::MAX } else { weight })?;
        Ok(Group { has_holes: true, prefix_len: kept.prefix_len.or(Some(branch_len)), ..kept })
    }

    fn cut_leaf(&mut self, rows: std::ops::Range<usize>, prefix_len: usize, weight_ceiling: usize) -> Result<()> {
        let tree = self.workspace.tree;
        let prefix = match prefix_len {
            ..=64 => Bits::from_head(tree.space.head(&tree.space.point(&self.buffer, rows.start))),
            _ => tree.space.key(&self.buffer, rows.start),
        };
        let extent = Packing::new(&tree.shapes.leaf, &self.buffer, rows.clone()).write(
            self.workspace.pages,
            Level::LEAF,
            weight_ceiling,
        )?;
        let summary = Summary::of_rows(&tree.space, &self.buffer, rows.clone());
        self.grouped -= rows.len();
        self.buffer.remove(rows);
        if self.leaves == 0 {
            self.workspace.grow_root();
        }
        let prefix = prefix.prefix(prefix_len);
        let home = self.workspace.home(Level::LEAF, &prefix)?;
        self.workspace.put(home, Entry { level: Level::LEAF, prefix, child: Link::Stored(extent), summary });
        self.leaves += 1;
        if self.leaves.is_multiple_of(LEAVES_PER_FLUSH) {
            self.workspace.flush().map(drop)
        } else {
            self.workspace.settle()
        }
    }

    fn finish(mut self, rows: u64) -> Result<Root> {
        while self.groups.len() > 1 {
            self.combine()?;
        }
        let outermost = self.workspace.owner(Level::LEAF, &Bits::default())?;
        if rows == 0 {
            return self.workspace.discard(outermost).map(|()| Root::default());
        }
        let node = &mut self.workspace.nodes[outermost];
        (node.rows, node.weight_ceiling) = (self.buffer, usize::MAX);
        self.workspace.mark_changed(outermost);
        Ok(Root { extent: Some(self.workspace.finish()?), rows })
    }
}
