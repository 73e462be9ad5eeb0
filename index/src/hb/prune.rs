//! Leaving out planes that divide no rows.
//!
//! Space that holds no rows may go to any child. Where attributes rise together, or most values are equal, most of the
//! bricks that posting and merging make are empty. Kept, they would crowd out the children and make the tree tall.

use bvdb_types::Result;

use super::kd::KdTree;
use super::plane::Brick;
use super::workspace::{Content, NodeId, Workspace};

impl Workspace<'_> {
    /// Whether some row below a node lies in the brick. It stops at the first.
    fn has_rows_in(&mut self, id: NodeId, brick: &Brick) -> Result<bool> {
        if self[id].stored_bounds().is_some_and(|bounds| brick.misses(bounds)) {
            return Ok(false);
        }
        self.read(id)?;
        let parts = match &self[id].content {
            Content::Rows(rows) => return Ok((0..rows.len()).any(|row| brick.contains(&self.tree.space, rows, row))),
            Content::Planes(planes) => planes.parts_of(brick),
            Content::Unread | Content::Removed => Vec::new(),
        };

        for (child, part) in parts {
            if self.has_rows_in(child, &part)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Drops an inner node's empty bricks, and says whether it had any.
    pub(super) fn prune(&mut self, id: NodeId) -> Result<bool> {
        let planes = self.planes(id)?;
        let mut children = planes.children();
        children.sort_unstable();
        // The only way to a child cannot be empty.
        let has_other_bricks =
            |child: NodeId| children.get(children.partition_point(|own| *own < child) + 1) == Some(&child);
        if !children.iter().any(|child| has_other_bricks(*child) || self[*child].is_shared()) {
            return Ok(false);
        }

        let mut are_kept = Vec::new();
        for (child, brick) in planes.parts_of(&Brick::default()) {
            are_kept.push(!(has_other_bricks(child) || self[child].is_shared()) || self.has_rows_in(child, &brick)?);
        }
        if are_kept.len() == children.len() && !are_kept.contains(&false) {
            return Ok(false);
        }

        let mut are_kept = are_kept.into_iter();
        let reachable = self.planes(id)?.part_within(&Brick::default());
        let kept = reachable.graft(&mut |child| are_kept.next()?.then_some(KdTree::Brick(child)));
        self.set_planes_or_withdraw(id, kept).map(|()| true)
    }

    /// The brick without those of its faces beyond which the node has no rows that the others would let in.
    pub(super) fn loosened(&mut self, id: NodeId, mut brick: Brick) -> Result<Brick> {
        for face in brick.faces().to_vec() {
            let rest = brick.without(&face);
            if !rest.faces().is_empty() && !self.has_rows_in(id, &rest.cut(&face.plane, face.side.opposite()))? {
                brick = rest;
            }
        }
        Ok(brick)
    }
}
