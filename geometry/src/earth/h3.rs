//! H3's hexagonal cells as shapes, and the cells of a polygon. The grid itself comes from the `h3o` crate.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Rect, Result, error};
use geo::Coord;
use h3o::LatLng;
pub use h3o::{CellIndex, Resolution};

use crate::overlay::assemble;
use crate::plane::centre::outline;
use crate::plane::clip::clip_ring;
use crate::plane::distance::Goal;
use crate::plane::{Prepared, paths};

pub fn cell_at(x: f64, y: f64, resolution: Resolution) -> Result<CellIndex> {
    let place = LatLng::new(y, x).map_err(|cause| error!(InvalidValue, "{cause}"))?;
    Ok(place.to_cell(resolution))
}

fn coord(place: LatLng) -> Coord {
    Coord { x: place.lng(), y: place.lat() }
}

pub fn centre(cell: CellIndex) -> Vertex {
    coord(cell.into()).into()
}

/// The outline on the sphere. It may cross the date line.
pub fn boundary(cell: CellIndex) -> Shape {
    outline(&cell.boundary().iter().copied().map(coord).collect::<Vec<_>>())
}

/// The outline in the plane of longitude and latitude.
pub fn flat_boundary(cell: CellIndex) -> Shape {
    let pieces = flat_rings(cell.boundary().iter().copied().map(coord).collect());
    assemble(pieces.iter().map(|piece| outline(piece)).collect(), 2)
}

/// A geography's polygon in that plane. It is what lies inside an odd number of its rings, and need not be valid.
pub fn flat_polygon(polygon: &Shape) -> Shape {
    let corners = |ring: &[Vertex]| ring[1..].iter().map(|vertex| Coord::from(*vertex)).collect();
    let pieces = paths(polygon).into_iter().map(corners).flat_map(flat_rings);
    Shape::Polygon(pieces.map(|piece| paths(&outline(&piece)).concat()).collect())
}

/// A ring on the sphere, cut at the date line, and closed along a pole that it surrounds. No ring has its closing point.
fn flat_rings(mut corners: Vec<Coord>) -> Vec<Vec<Coord>> {
    corners[0].x -= 360.0 * (corners[0].x / 360.0).round();
    let first = corners[0];
    corners.push(first);
    for position in 1..corners.len() {
        corners[position].x += 360.0 * ((corners[position - 1].x - corners[position].x) / 360.0).round();
    }

    // The pole on the ring's smaller side is the one that it is nearer to, on average over the longitudes.
    let steps = corners.array_windows().map(|[from, to]| (to.x - from.x) * from.y.midpoint(to.y).to_radians().sin());
    let height: f64 = steps.sum();
    let turn = corners.pop().map_or(0.0, |last| last.x - first.x);
    if turn.abs() > 180.0 {
        // Three turns round the pole leave no seam within the map.
        let laps = [-1.0, 0.0, 1.0]
            .into_iter()
            .flat_map(|lap| corners.iter().map(move |at| Coord { x: at.x + lap * turn, ..*at }));
        let mut ring: Vec<_> = laps.chain([Coord { x: first.x + 2.0 * turn, ..first }]).collect();
        ring.extend([first.x + 2.0 * turn, first.x - turn].map(|x| Coord { x, y: 90_f64.copysign(height * turn) }));
        return vec![clip_ring(ring, WORLD)];
    }

    let shifted = |shift: f64| clip_ring(corners.iter().map(|at| Coord { x: at.x + shift, ..*at }).collect(), WORLD);
    [0.0, -360.0, 360.0].into_iter().map(shifted).filter(|piece| piece.len() > 2).collect()
}

const WORLD: Rect = Rect { x_min: -180.0, y_min: -90.0, x_max: 180.0, y_max: 90.0 };

/// The cells whose centres lie in the polygons, whose edges are straight in longitude and latitude. Longitudes may run on
/// past the date line.
///
/// The search descends from the coarsest cells, and takes or drops at once a cell whose descendants are far from every edge.
pub struct Polyfill {
    area: Prepared,
    resolution: Resolution,
    pending: Vec<CellIndex>,
    /// Cells that are known to be inside.
    inside: Box<dyn Iterator<Item = CellIndex> + Send>,
    interrupt: Interrupt,
}

impl Polyfill {
    pub fn new(polygons: Shape, resolution: Resolution, interrupt: Interrupt) -> Self {
        let area = Prepared::new(polygons);
        let pending = CellIndex::base_cells().filter(|_| area.has_area).collect();
        Self { area, resolution, pending, inside: Box::new(std::iter::empty()), interrupt }
    }

    /// Whether the centres of the cell's descendants all lie on the side of the edges that its own does.
    fn is_clear_of_edges(&self, cell: CellIndex, copies: [Coord; 3]) -> bool {
        // The largest cells are 1.3 times the mean, and descendants stray a little beyond a cell's corners.
        let radius = (2.0 * cell.resolution().edge_length_rads()).to_degrees();
        let latitude = copies[0].y.abs() + radius;
        let half_width = if latitude < 90.0 { (radius / latitude.to_radians().cos()).min(180.0) } else { 180.0 };

        let reach = half_width.hypot(radius);
        copies.into_iter().all(|at| self.area.distance_to_edges(at, Goal::Within(reach)) > reach)
    }
}

impl Iterator for Polyfill {
    type Item = Result<CellIndex>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(cell) = self.inside.next() {
                return Some(Ok(cell));
            }
            if let Err(error) = self.interrupt.check() {
                return Some(Err(error));
            }

            let cell = self.pending.pop()?;
            let centre = coord(cell.into());
            let copies = [0.0, -360.0, 360.0].map(|shift| Coord { x: centre.x + shift, ..centre });
            match cell.resolution().succ() {
                Some(finer) if finer <= self.resolution && !self.is_clear_of_edges(cell, copies) => {
                    self.pending.extend(cell.children(finer));
                }
                _ if copies.into_iter().any(|at| self.area.is_in_area(at)) => {
                    self.inside = Box::new(cell.children(self.resolution));
                }
                _ => {}
            }
        }
    }
}
