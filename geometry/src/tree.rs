//! Nested boxes over the edges of one shape.
//!
//! Consecutive edges lie near each other, so nothing needs sorting: each box covers eight boxes of the level below,
//! and the whole is built in one pass. The plane uses two dimensions, and the unit sphere three.

use std::ops::{ControlFlow, Range};

use bvdb_types::Rect;

const FAN_OUT_BITS: usize = 3;
const FAN_OUT: usize = 1 << FAN_OUT_BITS;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent<const N: usize> {
    pub low: [f64; N],
    pub high: [f64; N],
}

impl<const N: usize> Extent<N> {
    #[inline]
    pub fn at(point: [f64; N]) -> Self {
        Self { low: point, high: point }
    }

    #[inline]
    pub fn union(mut self, other: Self) -> Self {
        for axis in 0..N {
            self.low[axis] = self.low[axis].min(other.low[axis]);
            self.high[axis] = self.high[axis].max(other.high[axis]);
        }
        self
    }

    #[inline]
    pub fn meets(&self, other: &Self) -> bool {
        (0..N).all(|axis| (self.low[axis] <= other.high[axis]) & (other.low[axis] <= self.high[axis]))
    }

    pub fn covers(&self, other: &Self) -> bool {
        (0..N).all(|axis| self.low[axis] <= other.low[axis] && other.high[axis] <= self.high[axis])
    }

    pub fn grown(self, margin: f64) -> Self {
        Self { low: self.low.map(|side| side - margin), high: self.high.map(|side| side + margin) }
    }

    /// The square of the least distance between the two.
    #[inline]
    pub fn gap_squared(&self, other: &Self) -> f64 {
        let gap = |axis: usize| (self.low[axis] - other.high[axis]).max(other.low[axis] - self.high[axis]).max(0.0);
        (0..N).map(|axis| gap(axis) * gap(axis)).sum()
    }
}

impl From<Rect> for Extent<2> {
    #[inline]
    fn from(rect: Rect) -> Self {
        Self { low: [rect.x_min, rect.y_min], high: [rect.x_max, rect.y_max] }
    }
}

pub(crate) struct BoxTree<const N: usize> {
    /// The items' own boxes, then each level above them. The last level has at most one box.
    levels: Vec<Vec<Extent<N>>>,
}

impl<const N: usize> BoxTree<N> {
    pub fn new(items: Vec<Extent<N>>) -> Self {
        let mut levels = vec![items];
        while let Some(below) = levels.last().filter(|level| level.len() > 1) {
            levels.push(below.chunks(FAN_OUT).filter_map(|run| run.iter().copied().reduce(Extent::union)).collect());
        }
        Self { levels }
    }

    pub fn items(&self) -> &[Extent<N>] {
        &self.levels[0]
    }

    /// The box of all the items.
    pub fn extent(&self) -> Option<&Extent<N>> {
        self.levels.last()?.first()
    }

    fn children(&self, level: usize, parent: usize) -> Range<usize> {
        parent << FAN_OUT_BITS..((parent + 1) << FAN_OUT_BITS).min(self.levels[level].len())
    }

    /// Visits, in order, the items whose boxes pass `admits`, which must also pass every box around such a box.
    #[inline]
    pub fn search<B>(
        &self,
        admits: impl Fn(&Extent<N>) -> bool,
        mut visit: impl FnMut(usize) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.search_below(self.levels.len() - 1, 0, &admits, &mut visit)
    }

    fn search_below<B>(
        &self,
        level: usize,
        parent: usize,
        admits: &impl Fn(&Extent<N>) -> bool,
        visit: &mut impl FnMut(usize) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let children = self.children(level, parent);
        for (child, extent) in children.clone().zip(&self.levels[level][children]) {
            match level {
                _ if !admits(extent) => {}
                0 => visit(child)?,
                _ => self.search_below(level - 1, child, admits, visit)?,
            }
        }
        ControlFlow::Continue(())
    }

    /// Visits every item whose box meets `extent`, in order.
    pub fn for_each_meeting(&self, extent: &Extent<N>, mut visit: impl FnMut(usize)) {
        let _ = self.search::<()>(
            |other| other.meets(extent),
            |item| {
                visit(item);
                ControlFlow::Continue(())
            },
        );
    }

    /// Visits the pairs of an item of this tree and an item of `other` whose boxes meet.
    pub fn meeting_pairs<B>(
        &self,
        other: &Self,
        mut visit: impl FnMut(usize, usize) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let is_smaller = self.items().len() <= other.items().len();
        let (outer, inner) = if is_smaller { (self, other) } else { (other, self) };
        let Some(whole) = inner.extent() else { return ControlFlow::Continue(()) };
        outer.search(
            |extent| extent.meets(whole),
            |a| {
                inner.search(
                    |extent| extent.meets(&outer.items()[a]),
                    |b| if is_smaller { visit(a, b) } else { visit(b, a) },
                )
            },
        )
    }

    /// Visits the items whose squared gap from `target` is under `limit`, the nearer ones early. `visit` lowers the
    /// limit as it finds near things.
    pub fn nearest(&self, target: &Extent<N>, limit: &mut f64, visit: &mut impl FnMut(usize, &mut f64)) {
        self.nearest_below(self.levels.len() - 1, 0, target, limit, visit);
    }

    fn nearest_below(
        &self,
        level: usize,
        parent: usize,
        target: &Extent<N>,
        limit: &mut f64,
        visit: &mut impl FnMut(usize, &mut f64),
    ) {
        let mut by_gap = [(0.0, 0); FAN_OUT];
        let mut count = 0;
        for child in self.children(level, parent) {
            by_gap[count] = (self.levels[level][child].gap_squared(target), child);
            count += usize::from(by_gap[count].0 < *limit);
        }
        by_gap[..count].sort_by(|a, b| a.0.total_cmp(&b.0));
        for &(gap_squared, child) in &by_gap[..count] {
            match level {
                _ if gap_squared >= *limit => break,
                0 => visit(child, limit),
                _ => self.nearest_below(level - 1, child, target, limit, visit),
            }
        }
    }

    /// As [`Self::nearest`], for pairs of an item of this tree and an item of `other`.
    pub fn nearest_pairs(&self, other: &Self, limit: &mut f64, visit: &mut impl FnMut(usize, usize, &mut f64)) {
        let is_smaller = self.items().len() <= other.items().len();
        let (outer, inner) = if is_smaller { (self, other) } else { (other, self) };
        let Some(whole) = inner.extent() else { return };
        outer.nearest(whole, limit, &mut |a, limit| {
            let mut visit = |b, limit: &mut f64| if is_smaller { visit(a, b, limit) } else { visit(b, a, limit) };
            inner.nearest(&outer.items()[a], limit, &mut visit);
        });
    }
}

/// Sorts things along a Z-order curve through their positions, so that neighbours in the list are near each other.
pub(crate) fn sort_by_place<T>(things: &mut [T], position: impl Fn(&T) -> [f64; 2]) {
    if things.len() <= FAN_OUT {
        return;
    }
    let Some(all) = things.iter().map(|thing| Extent::at(position(thing))).reduce(Extent::union) else { return };
    things.sort_by_cached_key(|thing| {
        let at = position(thing);
        let [x, y] =
            [0, 1].map(|axis| ((at[axis] - all.low[axis]) / (all.high[axis] - all.low[axis]) * 65535.0) as u32);
        (0..16).fold(0, |key, bit| key | (x >> bit & 1) << (2 * bit) | (y >> bit & 1) << (2 * bit + 1))
    });
}
