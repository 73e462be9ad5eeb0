//! The k-d tree of an inner node, in memory.

use super::plane::{Brick, HalfSpace, Plane, Side};
use crate::rows::Rows;
use crate::space::Space;

/// `Child` names a node of the level below.
#[derive(Clone, Debug)]
pub(super) enum KdTree<Child> {
    Brick(Child),
    /// What lies below the plane, and what lies above it.
    Cut(Plane, Box<[Self; 2]>),
}

impl<Child: Copy + PartialEq> KdTree<Child> {
    /// A plane with nothing on one side is left out, and so is one between two bricks of one child.
    pub fn join(plane: &Plane, sides: [Option<Self>; 2]) -> Option<Self> {
        match sides {
            [Some(Self::Brick(below)), Some(Self::Brick(above))] if below == above => Some(Self::Brick(below)),
            [Some(below), Some(above)] => Some(Self::Cut(plane.clone(), Box::new([below, above]))),
            [below, above] => below.or(above),
        }
    }

    /// `inside` within the half-space, and `outside` beyond it.
    fn across(face: &HalfSpace, inside: Self, outside: Self) -> Self {
        let sides = if face.side == Side::Below { [inside, outside] } else { [outside, inside] };
        Self::Cut(face.plane.clone(), Box::new(sides))
    }

    pub fn bricks(&self) -> usize {
        match self {
            Self::Brick(_) => 1,
            Self::Cut(_, sides) => sides[0].bricks() + sides[1].bricks(),
        }
    }

    /// The child of each brick, in order.
    pub fn children(&self) -> Vec<Child> {
        let mut children = Vec::new();
        let mut pending = vec![self];
        while let Some(tree) = pending.pop() {
            match tree {
                Self::Brick(child) => children.push(*child),
                Self::Cut(_, sides) => pending.extend(sides.iter().rev()),
            }
        }
        children
    }

    pub fn leads_to(&self, child: Child) -> bool {
        match self {
            Self::Brick(own) => *own == child,
            Self::Cut(_, sides) => sides.iter().any(|side| side.leads_to(child)),
        }
    }

    pub fn child_for(&self, space: &Space, rows: &Rows, row: usize) -> Child {
        let mut tree = self;
        loop {
            match tree {
                Self::Brick(child) => return *child,
                Self::Cut(plane, sides) => tree = &sides[plane.side_of(space, rows, row) as usize],
            }
        }
    }

    /// Another child, from the smallest subtree that has both.
    pub fn neighbour_of(&self, child: Child) -> Option<Child> {
        let Self::Cut(_, sides) = self else { return None };
        let own = usize::from(!sides[0].leads_to(child));
        let mut others = sides[1 - own].children();
        // The nearest in order comes first.
        if own == 1 {
            others.reverse();
        }
        sides[own].neighbour_of(child).or_else(|| others.into_iter().find(|other| *other != child))
    }

    /// The same planes, with other names for the children.
    pub fn rename<New>(self, name: &impl Fn(Child) -> New) -> KdTree<New> {
        match self {
            Self::Brick(child) => KdTree::Brick(name(child)),
            Self::Cut(plane, sides) => KdTree::Cut(plane, Box::new(sides.map(|side| side.rename(name)))),
        }
    }

    /// Puts what `replace` gives in the place of each brick. Where it gives nothing, the neighbours take the space.
    pub fn graft<New: Copy + PartialEq>(
        &self,
        replace: &mut impl FnMut(Child) -> Option<KdTree<New>>,
    ) -> Option<KdTree<New>> {
        match self {
            Self::Brick(child) => replace(*child),
            Self::Cut(plane, sides) => KdTree::join(plane, sides.each_ref().map(|side| side.graft(replace))),
        }
    }

    /// As [`Self::graft`], where each brick takes only the part of its new tree that lies within it.
    pub fn graft_parts<'t>(&self, within: &Brick, tree_of: &impl Fn(Child) -> Option<&'t Self>) -> Option<Self>
    where
        Child: 't,
    {
        match self {
            Self::Brick(child) => tree_of(*child).map(|tree| tree.part_within(within)),
            Self::Cut(plane, sides) => Self::join(
                plane,
                Side::BOTH.map(|side| sides[side as usize].graft_parts(&within.cut(plane, side), tree_of)),
            ),
        }
    }

    /// Without the planes that miss what is left of the brick where they stand.
    pub fn part_within(&self, brick: &Brick) -> Self {
        match self {
            Self::Brick(_) => self.clone(),
            Self::Cut(plane, sides) => match brick.side_of(plane) {
                Some(side) => sides[side as usize].part_within(brick),
                None => {
                    let parts = Side::BOTH.map(|side| sides[side as usize].part_within(&brick.cut(plane, side)));
                    Self::Cut(plane.clone(), Box::new(parts))
                }
            },
        }
    }

    /// The bricks of [`Self::part_within`], in order, each with its child.
    pub fn parts_of(&self, brick: &Brick) -> Vec<(Child, Brick)> {
        let mut parts = Vec::new();
        let mut pending = vec![(self, brick.clone())];
        while let Some((tree, brick)) = pending.pop() {
            match tree {
                Self::Brick(child) => parts.push((*child, brick)),
                Self::Cut(plane, sides) => {
                    let reached =
                        Side::BOTH.into_iter().rev().filter(|side| brick.side_of(plane) != Some(side.opposite()));
                    pending.extend(reached.map(|side| (&sides[side as usize], brick.cut(plane, side))));
                }
            }
        }
        parts
    }

    /// Whether all that lies in the brick leads to one child.
    fn leads_only_to(&self, child: Child, brick: &Brick) -> bool {
        match self {
            Self::Brick(own) => *own == child,
            Self::Cut(plane, sides) => match brick.side_of(plane) {
                Some(side) => sides[side as usize].leads_only_to(child, brick),
                None => sides.iter().all(|side| side.leads_only_to(child, brick)),
            },
        }
    }

    /// Takes out the subtree that is reached by following the larger side until at most two thirds of the bricks are
    /// left, which leaves at least a third. Returns it with the brick that it fills, or `None` if there is no plane.
    pub fn extract(&mut self) -> Option<(Self, Brick)> {
        let total = self.bricks();
        let mut brick = Brick::default();
        let mut tree = self;
        loop {
            let Self::Cut(plane, sides) = &*tree else { return None };
            let sizes = sides.each_ref().map(Self::bricks);
            let larger = if sizes[0] > sizes[1] { Side::Below } else { Side::Above };
            brick = brick.cut(plane, larger);

            if 3 * sizes[larger as usize] <= 2 * total {
                let extracted = sides[larger as usize].clone();
                *tree = sides[larger.opposite() as usize].clone();
                return Some((extracted, brick));
            }
            let Self::Cut(_, sides) = tree else { return None };
            tree = &mut sides[larger as usize];
        }
    }

    /// Posts an index term: what led to `old` and lies in `extracted` now leads to `new`. The tree fills `within`.
    pub fn post(&mut self, within: &Brick, extracted: &Brick, old: Child, new: Child) {
        if !self.leads_to(old) {
            return;
        }
        if extracted.faces().iter().any(|face| within.side_of(&face.plane) == Some(face.side.opposite())) {
            return;
        }
        if let Self::Cut(plane, sides) = self
            && let Some(side) = extracted.side_of(plane)
        {
            return sides[side as usize].post(&within.cut(plane, side), extracted, old, new);
        }

        // A face that has nothing but `old` on one side goes above the whole subtree, and so is posted just once.
        for face in extracted.faces().iter().filter(|face| within.side_of(&face.plane).is_none()) {
            let inside = within.cut(&face.plane, face.side);
            let outside = within.cut(&face.plane, face.side.opposite());
            let (mut inner, outer) = if self.leads_only_to(old, &outside) {
                (self.part_within(&inside), Self::Brick(old))
            } else if self.leads_only_to(old, &inside) {
                (Self::Brick(old), self.part_within(&outside))
            } else {
                continue;
            };
            inner.post(&inside, extracted, old, new);
            *self = Self::across(face, inner, outer);
            return;
        }

        match self {
            // Every face has been passed, or the loop would have posted it.
            Self::Brick(child) => *child = new,
            Self::Cut(plane, sides) => {
                for side in Side::BOTH {
                    sides[side as usize].post(&within.cut(plane, side), extracted, old, new);
                }
            }
        }
    }
}
