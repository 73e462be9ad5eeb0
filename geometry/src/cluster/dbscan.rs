//! Clusters by density: Ester, Kriegel, Sander and Xu's DBSCAN.
//!
//! A shape with enough neighbours is a *core*. A cluster is a core, its neighbours, and the neighbours of the cores among
//! those, and so on. A shape leaves the tree as it joins a cluster, so a dense crowd is not searched again for each of
//! its members.

use std::cell::RefCell;

use bvdb_types::{Geometry, Interrupt, Rect, Result};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree, RTreeObject, SelectionFunction};

use crate::cache::Caches;
use crate::guard::guarded;
use crate::plane::Prepared;
use crate::plane::centre::check_magnitude;
use crate::plane::distance::{Goal, between_boxes, distance};

/// A shape's box and its position.
type Item = GeomWithData<Rectangle<[f64; 2]>, usize>;

/// The cluster of each shape, or `None` for noise. A shape counts among its own `min_neighbours`. Clusters are numbered
/// in the order of their first cores, and a shape between two belongs to the earlier.
pub fn dbscan(
    shapes: &[&Geometry],
    radius: f64,
    min_neighbours: usize,
    interrupt: &Interrupt,
) -> Result<Vec<Option<usize>>> {
    let mut items = Vec::with_capacity(shapes.len());
    for (position, shape) in shapes.iter().enumerate() {
        check_magnitude(shape.bounds())?;
        let Some(Rect { x_min, y_min, x_max, y_max }) = shape.bounds() else { continue };
        items.push(Item::new(Rectangle::from_corners([x_min, y_min], [x_max, y_max]), position));
    }
    let mut unclustered = guarded(|| RTree::bulk_load(items))?;
    let all = (min_neighbours > 1).then(|| unclustered.clone());

    let caches = RefCell::default();
    let near = |position: usize| Near { shapes, centre: shapes[position], radius, caches: &caches };
    let is_core = |position: usize| {
        all.as_ref()
            .is_none_or(|all| all.locate_with_selection_function(near(position)).nth(min_neighbours - 1).is_some())
    };

    let mut clusters = vec![None; shapes.len()];
    let mut count = 0;
    for first in 0..shapes.len() {
        interrupt.check()?;
        if clusters[first].is_some() || !is_core(first) {
            continue;
        }

        clusters[first] = Some(count);
        let mut members = vec![first];
        while let Some(member) = members.pop() {
            interrupt.check()?;
            if is_core(member) {
                for neighbour in unclustered.drain_with_selection_function(near(member)) {
                    clusters[neighbour.data] = Some(count);
                    members.extend((neighbour.data != member).then_some(neighbour.data));
                }
            }
        }
        count += 1;
    }
    Ok(clusters)
}

/// Selects the shapes within a distance of one.
struct Near<'s> {
    shapes: &'s [&'s Geometry],
    centre: &'s Geometry,
    radius: f64,
    caches: &'s RefCell<Caches<Prepared>>,
}

impl SelectionFunction<Item> for Near<'_> {
    fn should_unpack_parent(&self, envelope: &AABB<[f64; 2]>) -> bool {
        let ([x_min, y_min], [x_max, y_max]) = (envelope.lower(), envelope.upper());
        let gap = self.centre.bounds().map(|bounds| between_boxes(bounds, Rect { x_min, y_min, x_max, y_max }));
        gap.is_some_and(|gap| gap <= self.radius)
    }

    fn should_unpack_leaf(&self, item: &Item) -> bool {
        let exact =
            || distance(&mut self.caches.borrow_mut(), self.centre, self.shapes[item.data], Goal::Within(self.radius));
        self.should_unpack_parent(&item.envelope()) && exact().is_some_and(|distance| distance <= self.radius)
    }
}
