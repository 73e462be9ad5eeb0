//! H3's hexagonal cells as shapes, and the cells of a polygon. The grid itself comes from the `h3o` crate.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Rect, Result, error};
use geo::Coord;
use h3o::LatLng;
pub use h3o::{CellIndex, Resolution};

use crate::overlay::assemble;
use crate::plane::Prepared;
use crate::plane::centre::outline;
use crate::plane::clip::clip_ring;
use crate::plane::distance::Goal;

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

/// The outline in the plane of longitude and latitude: cut at the date line, and closed along a pole that it surrounds.
pub fn flat_boundary(cell: CellIndex) -> Shape {
    let mut corners: Vec<_> = cell.boundary().iter().copied().map(coord).collect();
    let first = corners[0];
    corners.push(first);
    for position in 1..corners.len() {
        corners[position].x += 360.0 * ((corners[position - 1].x - corners[position].x) / 360.0).round();
    }

    let turn = corners.pop().map_or(0.0, |last| last.x - first.x);
    if turn.abs() > 180.0 {
        // Three turns round the pole leave no seam within the map.
        let laps = [-1.0, 0.0, 1.0]
            .into_iter()
            .flat_map(|lap| corners.iter().map(move |at| Coord { x: at.x + lap * turn, ..*at }));
        let mut ring: Vec<_> = laps.chain([Coord { x: first.x + 2.0 * turn, ..first }]).collect();
        ring.extend([first.x + 2.0 * turn, first.x - turn].map(|x| Coord { x, y: 90_f64.copysign(first.y) }));
        return outline(&clip_ring(ring, WORLD));
    }

    let shifted = |shift: f64| clip_ring(corners.iter().map(|at| Coord { x: at.x + shift, ..*at }).collect(), WORLD);
    let pieces = [0.0, -360.0, 360.0].into_iter().map(shifted).filter(|piece| piece.len() > 2);
    assemble(pieces.map(|piece| outline(&piece)).collect(), 2)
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

/// Lets the longitudes of each ring run on past the date line, where an edge of a geography crosses it.
pub fn unwrapped(shape: &Shape) -> Shape {
    let mut previous = None;
    shape.clone().moved(|vertex| {
        vertex.x += 360.0 * ((previous.unwrap_or(vertex.x) - vertex.x) / 360.0).round();
        previous = Some(vertex.x);
    })
}
