//! Covering a scattered geometry with a few boxes.
//!
//! The box of France with its overseas parts holds much of the world, and the box of a long road holds far more than
//! the road. The boxes of the parts (or of a line's edges) start as one cluster, and the cluster whose division saves
//! the most area is divided until little is to be saved.

use std::ops::Range;

use bvdb_types::geometry::Shape;
use bvdb_types::{Geometry, GeometryKind, Rect};

const MAX_CLUSTERS: usize = 16;

/// A division must save this share of the area that is still covered.
const LEAST_SAVING: f64 = 0.04;

/// A shorter line is not worth unpacking.
const LONG_LINE_BYTES: usize = 256;

/// Visits boxes that together cover `geometry`, whose box is `bounds`.
#[inline]
pub(super) fn for_each_cluster(geometry: &Geometry, bounds: Rect, mut visit: impl FnMut(Rect)) {
    match geometry.kind() {
        GeometryKind::Point | GeometryKind::Polygon => visit(bounds),
        GeometryKind::LineString if geometry.heap_bytes() < LONG_LINE_BYTES => visit(bounds),
        _ => clusters(part_boxes(&geometry.shape()), bounds).into_iter().for_each(visit),
    }
}

fn part_boxes(shape: &Shape) -> Vec<Rect> {
    let mut boxes = Vec::new();
    shape.for_each_part(&mut |part| match part {
        Shape::LineString(vertices) => {
            boxes.extend(vertices.array_windows().map(|[a, b]| Rect::at(a.x, a.y).union(&Rect::at(b.x, b.y))));
        }
        other => boxes.extend(other.bounds()),
    });
    boxes
}

struct Cluster {
    members: Range<usize>,
    bounds: Rect,
    /// Where to divide `members`, and the area that it saves.
    best_division: (usize, f64),
}

fn clusters(mut boxes: Vec<Rect>, bounds: Rect) -> Vec<Rect> {
    // The margin gives points and level lines an area.
    let margin = ((bounds.x_max - bounds.x_min) + (bounds.y_max - bounds.y_min)) / 4096.0;
    let area = |rect: &Rect| (rect.x_max - rect.x_min + margin) * (rect.y_max - rect.y_min + margin);
    let all = 0..boxes.len();
    let mut clusters = vec![Cluster::new(&mut boxes, all, &area)];
    while clusters.len() < MAX_CLUSTERS {
        let least_saving = LEAST_SAVING * clusters.iter().map(|cluster| area(&cluster.bounds)).sum::<f64>();
        let saving = |position: &usize| clusters[*position].best_division.1;
        let worthwhile = (0..clusters.len()).filter(|position| saving(position) > least_saving);
        let Some(best) = worthwhile.max_by(|a, b| saving(a).total_cmp(&saving(b))) else { break };
        let Cluster { members, best_division: (middle, _), .. } = clusters.swap_remove(best);
        clusters.extend([members.start..middle, middle..members.end].map(|half| Cluster::new(&mut boxes, half, &area)));
    }
    clusters.into_iter().map(|cluster| cluster.bounds).collect()
}

impl Cluster {
    /// Sorts the members along the cluster's longer axis, and finds the best place to divide them.
    fn new(boxes: &mut [Rect], members: Range<usize>, area: &impl Fn(&Rect) -> f64) -> Self {
        let boxes = &mut boxes[members.clone()];
        let bounds = boxes.iter().copied().reduce(|a, b| a.union(&b)).unwrap_or_default();
        let is_wide = bounds.x_max - bounds.x_min > bounds.y_max - bounds.y_min;
        let centre = |rect: &Rect| if is_wide { rect.x_min + rect.x_max } else { rect.y_min + rect.y_max };
        boxes.sort_unstable_by(|a, b| centre(a).total_cmp(&centre(b)));
        let growing =
            |so_far: &mut Option<Rect>, next: &Rect| Some(area(so_far.insert(so_far.unwrap_or(*next).union(next))));
        let areas_from_end: Vec<f64> = boxes.iter().rev().scan(None, growing).collect();
        let savings = boxes.iter().scan(None, growing).zip(areas_from_end.iter().rev().skip(1));
        let divisions = (members.start + 1..).zip(savings.map(|(before, after)| area(&bounds) - before - after));
        let best_division = divisions.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((members.start, 0.0));
        Self { members, bounds, best_division }
    }
}
