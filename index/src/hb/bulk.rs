//! Bulk loading: one k-d tree is built from the top down until its bricks fill leaves, and is then split into inner
//! nodes as any that is too large would be.
//!
//! Rows that do not fit in memory are first sorted by the upper planes, which come from a sample.

use std::cmp::Ordering;

use bvdb_storage::WriteTransaction;
use bvdb_types::{Result, error};

use super::HbTree;
use super::divide::Subset;
use super::inner::Entry;
use super::kd::KdTree;
use super::plane::{Plane, Side};
use super::workspace::Workspace;
use crate::method::{AccessMethod, Load};
use crate::node::{Level, MAX_ROWS, NO_FULL_WEIGHT, Packing, Root, overflow};
use crate::rows::Rows;
use crate::sort::{RowOrder, SortedRows, Spool};
use crate::space::{ROW_ID, Space, Summary};

/// Leaves are planned a little short of full, since their rows will not pack quite as planned.
const PLANNED_FILL: f64 = 0.92;

struct Builder<'a, 'l> {
    tree: &'a HbTree,
    pages: &'a mut WriteTransaction,
    load: &'a mut Load<'l>,
    leaves: Vec<Entry>,
    /// The rows of bricks that are too small for a leaf. They are inserted at the end.
    strays: Spool,
}

/// The order of rows by the brick that they lie in.
struct ByBrick<'a> {
    space: &'a Space,
    planes: &'a KdTree<usize>,
}

impl ByBrick<'_> {
    /// Below the brick's number, the head has bits of the row id, so that few heads tie.
    const ID_BITS: u32 = 40;

    fn head(&self, rows: &Rows, row: usize) -> u64 {
        let brick = self.planes.child_for(self.space, rows, row) as u64;
        (brick << Self::ID_BITS) | (rows[ROW_ID].words[row] % (1 << Self::ID_BITS))
    }
}

impl RowOrder for ByBrick<'_> {
    fn heads(&self, rows: &Rows, heads: &mut Vec<u64>) {
        heads.extend((0..rows.len()).map(|row| self.head(rows, row)));
    }

    fn compare(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> Ordering {
        (self.head(a, a_row), a[ROW_ID].words[a_row]).cmp(&(self.head(b, b_row), b[ROW_ID].words[b_row]))
    }
}

impl HbTree {
    pub(super) fn bulk_load(
        &self,
        pages: &mut WriteTransaction,
        mut sorted: SortedRows<'_>,
        load: &mut Load<'_>,
    ) -> Result<Root> {
        let mut chunk = self.format.leaf.empty_rows();
        let mut spool = Spool::new(&chunk, load.spool_bytes);
        while sorted.next(&mut chunk)?.is_some() {
            overflow::store(pages, &mut chunk)?;
            spool.append(&chunk)?;
            (load.pause)(pages)?;
        }
        drop(sorted);

        let total_rows = spool.len();
        let strays = Spool::new(&chunk, load.spool_bytes);
        let mut builder = Builder { tree: self, pages, load, leaves: Vec::new(), strays };
        let planes = match spool.in_memory() {
            Some(rows) => builder.write_all(rows)?,
            None => builder.write_in_parts(spool)?,
        };

        let Builder { leaves, strays, .. } = builder;
        let mut root =
            planes.map(|planes| Workspace::above_leaves(self, pages, planes, leaves)?.finish()).transpose()?;
        strays.for_each_chunk(|rows| {
            for row in 0..rows.len() {
                root = Some(match root {
                    Some(root) => self.insert_row(pages, root, rows, row)?,
                    None => self.first(pages, rows, row)?,
                });
            }
            (load.pause)(pages)
        })?;
        Ok(Root { extent: root, rows: total_rows })
    }

    /// A plane with about `share` of the rows below it, and the rows on each side. `None` if there is only one.
    fn bisect(
        &self,
        rows: &Rows,
        weights: &[usize],
        members: Vec<usize>,
        share: f64,
    ) -> Option<(Plane, [Vec<usize>; 2])> {
        const SAMPLE_ROWS: usize = 1024;
        let sample = members.iter().copied().step_by(members.len().div_ceil(SAMPLE_ROWS).max(1)).collect();
        let sample = Subset { tree: self, rows, weights, members: sample };
        let total: usize = sample.members.iter().map(|row| weights[*row]).sum();
        let wanted = (share * total as f64) as usize;

        // A lopsided plane will do, but not one that only peels off a few rows: equal ones go by the whole key.
        let mut cuts = sample.spans().into_iter().filter_map(|span| sample.cut(span.attribute, wanted));
        let fair = cuts.find(|cut| cut.weights.iter().all(|weight| 64 * weight >= total));
        let plane = fair.or_else(|| sample.cut(self.space.keyed_dimensions().len(), wanted))?.plane;

        let (below, above) = members.into_iter().partition(|row| plane.side_of(&self.space, rows, *row) == Side::Below);
        Some((plane, [below, above]))
    }

    /// Planes that leave at most `max_rows` of the members in each brick, which is numbered.
    fn upper_planes(
        &self,
        rows: &Rows,
        weights: &[usize],
        members: Vec<usize>,
        max_rows: usize,
        bricks: &mut usize,
    ) -> KdTree<usize> {
        if members.len() > max_rows
            && let Some((plane, sides)) = self.bisect(rows, weights, members, 0.5)
        {
            return KdTree::Cut(
                plane,
                Box::new(sides.map(|side| self.upper_planes(rows, weights, side, max_rows, bricks))),
            );
        }
        *bricks += 1;
        KdTree::Brick(*bricks - 1)
    }
}

impl Builder<'_, '_> {
    fn write_in_parts(&mut self, spool: Spool) -> Result<Option<KdTree<usize>>> {
        /// Fewer rows of a sample place a plane badly.
        const MIN_SAMPLE_ROWS: usize = 16;

        let tree = self.tree;
        let sample = spool.sample(&[])?;
        let size_bytes = spool.len() as f64 * sample.size_bytes() as f64 / sample.len().max(1) as f64;
        let max_rows = (sample.len() as f64 * self.load.spool_bytes as f64 / size_bytes) as usize;
        let mut bricks = 0;
        let members = (0..sample.len()).collect();
        let upper =
            tree.upper_planes(&sample, &vec![1; sample.len()], members, max_rows.max(MIN_SAMPLE_ROWS), &mut bricks);

        let order = ByBrick { space: &tree.space, planes: &upper };
        let mut sorted = spool.sort(&order, self.load.interrupt)?;
        let mut parts = vec![None; bricks];
        let mut part = sample.empty_like();
        let mut current = 0;
        let mut chunk = Rows::default();
        while let Some(heads) = sorted.next(&mut chunk)? {
            let mut start = 0;
            for run in heads.chunk_by(|a, b| (a ^ b) >> ByBrick::ID_BITS == 0) {
                let brick = (run[0] >> ByBrick::ID_BITS) as usize;
                if brick != current {
                    parts[std::mem::replace(&mut current, brick)] = self.write_all(&part)?;
                    part.clear();
                }
                part.extend_range(&chunk, start..start + run.len());
                start += run.len();
            }
        }
        parts[current] = self.write_all(&part)?;
        Ok(upper.graft(&mut |brick| parts[brick].take()))
    }

    fn write_all(&mut self, rows: &Rows) -> Result<Option<KdTree<usize>>> {
        let mut weights = Vec::new();
        rows.weigh_each(&mut weights);
        self.write(rows, &weights, (0..rows.len()).collect())
    }

    /// Writes leaves of the members, and returns the planes between them. Its bricks are places in `self.leaves`.
    fn write(&mut self, rows: &Rows, weights: &[usize], members: Vec<usize>) -> Result<Option<KdTree<usize>>> {
        let format = &self.tree.format.leaf;
        let mut share = 0.5;
        if members.len() <= MAX_ROWS {
            let own = rows.pick(members.iter().copied());
            let packing = Packing::new(format, &own, 0..own.len());
            if packing.fits() {
                return self.write_leaf(&own, &packing);
            }
            // Halving would leave the leaves anywhere from half full to full.
            let leaves =
                (own.len() as f64 / (PLANNED_FILL * packing.rows_per_node(format.node_bytes).max(1) as f64)).ceil();
            share = (leaves / 2.0).floor().max(1.0) / leaves.max(2.0);
        }

        let Some((plane, [below, above])) = self.tree.bisect(rows, weights, members, share) else {
            return Err(error!(Corrupt, "an index is given the same row twice"));
        };
        Ok(KdTree::join(&plane, [self.write(rows, weights, below)?, self.write(rows, weights, above)?]))
    }

    fn write_leaf(&mut self, rows: &Rows, packing: &Packing<'_>) -> Result<Option<KdTree<usize>>> {
        if packing.fill().is_under_a_third() {
            return self.strays.append(rows).map(|()| None);
        }
        let child = packing.write(self.pages, Level::LEAF, NO_FULL_WEIGHT)?;
        self.leaves.push(Entry {
            child,
            is_shared: false,
            bounds: Summary::of_rows(&self.tree.space, rows, 0..rows.len()),
        });
        (self.load.pause)(self.pages)?;
        Ok(Some(KdTree::Brick(self.leaves.len() - 1)))
    }
}
