//! Polygons from a list of rings in no order, as a shapefile has them.

use std::cell::OnceCell;
use std::ops::ControlFlow;

use bvdb_types::geometry::{Shape, Vertex};

use super::{Location, Prepared, edges};
use crate::tree::{BoxTree, Extent, sort_by_place};

struct Ring {
    vertices: Vec<Vertex>,
    /// Positive if the ring runs clockwise.
    area: f64,
    extent: Extent<2>,
    /// Made when a hole is first tried against it.
    prepared: OnceCell<Prepared>,
}

/// The rings of each polygon, its shell first. The clockwise rings are shells, and a hole belongs to the smallest shell
/// around it. A hole that no shell holds was wound wrongly.
pub fn polygons_of_rings(rings: impl Iterator<Item = Vec<Vertex>>) -> Vec<Vec<Vec<Vertex>>> {
    let (holes, shells): (Vec<Ring>, Vec<Ring>) = rings.map(Ring::closed).partition(|ring| ring.area < 0.0);
    let owners = find_owners(&holes, &shells);

    let mut polygons: Vec<Vec<Vec<Vertex>>> = shells.into_iter().map(|shell| vec![shell.vertices]).collect();
    let mut strays = Vec::new();
    for (hole, owner) in holes.into_iter().zip(owners) {
        match owner {
            Some(owner) => polygons[owner].push(hole.vertices),
            None => strays.push(hole),
        }
    }
    polygons.extend(nested(strays));
    polygons
}

/// Where the winding says nothing, a ring is a hole if the ring around it is not.
fn nested(rings: Vec<Ring>) -> Vec<Vec<Vec<Vertex>>> {
    let mut owners = find_owners(&rings, &rings);
    let mut largest_first: Vec<usize> = (0..rings.len()).collect();
    largest_first.sort_by(|a, b| rings[*a].area.total_cmp(&rings[*b].area));
    for ring in largest_first {
        owners[ring] = owners[ring].filter(|owner| owners[*owner].is_none());
    }

    let mut polygons = vec![Vec::new(); rings.len()];
    for (at, ring) in rings.into_iter().enumerate() {
        match owners[at] {
            Some(owner) => polygons[owner].push(ring.vertices),
            None => polygons[at].insert(0, ring.vertices),
        }
    }
    polygons.retain(|rings| !rings.is_empty());
    polygons
}

/// For each hole, the smallest of the shells around it.
fn find_owners(holes: &[Ring], shells: &[Ring]) -> Vec<Option<usize>> {
    if holes.is_empty() {
        return Vec::new();
    }
    let mut order: Vec<usize> = (0..shells.len()).filter(|shell| shells[*shell].area.is_finite()).collect();
    sort_by_place(&mut order, |shell| shells[*shell].extent.low);
    let tree = BoxTree::new(order.iter().map(|shell| shells[*shell].extent).collect());

    let owner = |hole: &Ring| {
        let covers = |outer: &Extent<2>| {
            (0..2).all(|axis| outer.low[axis] <= hole.extent.low[axis] && hole.extent.high[axis] <= outer.high[axis])
        };
        let mut around = Vec::new();
        let _ = tree.search::<()>(covers, |item| {
            around.push(order[item]);
            ControlFlow::Continue(())
        });

        around.retain(|shell| shells[*shell].area.abs() > hole.area.abs());
        around.sort_by(|a, b| shells[*a].area.abs().total_cmp(&shells[*b].area.abs()));
        around.into_iter().find(|shell| shells[*shell].holds(hole))
    };
    holes.iter().map(owner).collect()
}

impl Ring {
    fn closed(mut vertices: Vec<Vertex>) -> Self {
        let first = vertices.first().copied().unwrap_or_default();
        if vertices.last().is_some_and(|last| !last.coincides(&first)) {
            vertices.push(first);
        }

        let area = vertices.array_windows().map(|[a, b]| (b.x - a.x) * (a.y + b.y - 2.0 * first.y)).sum::<f64>() / 2.0;
        let corners = vertices.iter().map(|vertex| Extent::at([vertex.x, vertex.y]));
        let extent = corners.fold(Extent::at([first.x, first.y]), Extent::union);
        Self { vertices, area, extent, prepared: OnceCell::new() }
    }

    /// A hole may touch its shell, so the first of its points that is not on the shell decides.
    fn holds(&self, hole: &Self) -> bool {
        let shell = self.prepared.get_or_init(|| Prepared::new(Shape::Polygon(vec![self.vertices.clone()])));
        let points = edges(&hole.vertices).map(|edge| edge.from).chain(edges(&hole.vertices).map(|edge| edge.middle()));
        points.map(|point| shell.locate(point)).find(|place| *place != Location::Boundary) != Some(Location::Exterior)
    }
}
