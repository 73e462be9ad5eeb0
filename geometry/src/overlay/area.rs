//! Boolean operations on polygons, by `i_overlay`, the engine of the `geo` crate.
//!
//! The engine works on integers. `geo` gives it 29 bits, which moves every vertex a little. Here it gets 60, on a grid
//! whose step is a power of two, and the few coordinates that are finer still are put back afterwards. So the vertices
//! of the input come out as they went in.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Result};
use geo::Coord;
use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay::{ContourDirection, IntOverlayOptions, Overlay, ShapeType};
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::i_float::int::point::IntPoint;
use rustc_hash::FxHashMap;

use super::snap::snapped;
use crate::guard::guarded;
use crate::plane::{Prepared, Role, parts_by_place, paths, role, scale_to_bits};

pub(super) const GRID_BITS: i32 = 60;

/// How many areas are united at once. Uniting all at once would compute crossings that end up deep inside.
const UNION_FAN_IN: usize = 8;

/// A ring on the grid, without its closing point.
pub(super) type Contour = Vec<IntPoint<i64>>;

/// Rings that wind clockwise round what they enclose.
pub(super) type Area = Vec<Contour>;

/// The engine's result: polygons, each an outer ring and holes.
type Polygons = Vec<Vec<Contour>>;

pub(super) struct Grid<'i> {
    scale: f64,
    /// The coordinates that did not fall on the grid, by where they were put.
    originals: FxHashMap<i64, f64>,
    /// Whether vertices on a straight stretch stay.
    keeps_straight: bool,
    interrupt: &'i Interrupt,
}

impl<'i> Grid<'i> {
    /// For coordinates up to `magnitude`.
    pub fn new(magnitude: f64, keeps_straight: bool, interrupt: &'i Interrupt) -> Self {
        Self { scale: scale_to_bits(magnitude, GRID_BITS), originals: FxHashMap::default(), keeps_straight, interrupt }
    }

    fn snap(&mut self, value: f64) -> i64 {
        let snapped = (value * self.scale).round();
        if snapped != value * self.scale && snapped != 0.0 {
            self.originals.insert(snapped as i64, value);
        }
        snapped as i64
    }

    fn restore(&self, snapped: i64) -> f64 {
        self.originals.get(&snapped).copied().unwrap_or(snapped as f64 / self.scale)
    }

    pub fn contour(&mut self, ring: impl IntoIterator<Item = Coord>) -> Contour {
        ring.into_iter().map(|at| IntPoint::new(self.snap(at.x), self.snap(at.y))).collect()
    }

    /// Areas that together are the shape's polygons, with near ones together.
    pub fn areas(&mut self, operand: &Prepared) -> Result<Vec<Area>> {
        if !operand.has_invalid_area()? {
            return Ok(self.rings(&operand.shape));
        }
        // Its polygons may overlap many times over.
        let areas = self.areas_of_each(&operand.shape)?;
        self.unite(areas)
    }

    /// An area for each polygon. An invalid one gives what lies inside an odd number of its rings.
    pub fn areas_of_each(&mut self, shape: &Shape) -> Result<Vec<Area>> {
        let mut areas = Vec::new();
        for polygon in polygons_by_place(shape) {
            let prepared = Prepared::new(polygon.clone());
            let mut area = self.rings_of(polygon);
            if !prepared.is_valid()? {
                prepared.check_own_crossings()?;
                area = self.odd(&[area])?.concat();
            }
            areas.push(area);
        }
        Ok(areas)
    }

    /// The rings of each polygon, which make an [`Area`] only if it is valid.
    pub fn rings(&mut self, shape: &Shape) -> Vec<Area> {
        polygons_by_place(shape).map(|polygon| self.rings_of(polygon)).collect()
    }

    fn rings_of(&mut self, polygon: &Shape) -> Area {
        let ring = |(position, ring): (usize, &[Vertex])| {
            let mut contour = self.contour(ring[1..].iter().map(|vertex| Coord::from(*vertex)));
            if is_clockwise(&contour) != (position == 0) {
                contour.reverse();
            }
            contour
        };
        paths(polygon).into_iter().enumerate().map(ring).collect()
    }

    /// What lies inside an odd number of the rings.
    pub fn odd(&self, rings: &[Area]) -> Result<Polygons> {
        self.combine(rings, &[], OverlayRule::Subject, FillRule::EvenOdd)
    }

    pub fn combine(&self, a: &[Area], b: &[Area], rule: OverlayRule, fill: FillRule) -> Result<Polygons> {
        self.interrupt.check()?;
        let options = IntOverlayOptions {
            preserve_input_collinear: self.keeps_straight,
            preserve_output_collinear: self.keeps_straight,
            output_direction: ContourDirection::Clockwise,
            min_output_area: 0,
            ogc: true,
        };
        let contours = snapped(&a.iter().chain(b).flatten().collect::<Vec<_>>(), true);
        let (a, b) = contours.split_at(a.iter().map(Vec::len).sum());
        guarded(|| {
            let capacity = contours.iter().map(Vec::len).sum();
            let mut overlay = Overlay::<i64>::new_custom(capacity, options, Default::default());
            a.iter().for_each(|contour| overlay.add_contour(contour, ShapeType::Subject));
            b.iter().for_each(|contour| overlay.add_contour(contour, ShapeType::Clip));
            overlay.overlay(rule, fill)
        })
    }

    pub fn unite(&self, mut areas: Vec<Area>) -> Result<Polygons> {
        let unite = |areas: &[Area]| self.combine(areas, &[], OverlayRule::Subject, FillRule::NonZero);
        while areas.len() > UNION_FAN_IN {
            areas = areas.chunks(UNION_FAN_IN).map(|near| Ok(unite(near)?.concat())).collect::<Result<_>>()?;
        }
        unite(&areas)
    }

    /// Slivers that are too thin for floating point are dropped.
    pub fn shapes(&self, polygons: &Polygons) -> Vec<Shape> {
        let ring = |contour: &Contour| {
            let closed = contour.iter().chain(contour.first());
            let mut ring: Vec<_> = closed.map(|at| Vertex::new(self.restore(at.x), self.restore(at.y))).collect();
            ring.dedup();
            Some(ring).filter(|ring| ring.len() >= 4)
        };
        let polygon = |contours: &Vec<Contour>| {
            let mut rings = contours.iter().map(ring);
            Some(Shape::Polygon(std::iter::once(rings.next()??).chain(rings.flatten()).collect()))
        };
        polygons.iter().filter_map(polygon).collect()
    }
}

fn polygons_by_place(shape: &Shape) -> impl Iterator<Item = &Shape> {
    parts_by_place(shape).into_iter().filter(|part| role(part) == Role::Ring)
}

/// Exact: the partial sums may wrap, and the area itself fits.
fn is_clockwise(contour: &Contour) -> bool {
    let pairs = contour.iter().zip(contour.iter().cycle().skip(1));
    let cross = pairs.map(|(a, b)| i128::from(a.x) * i128::from(b.y) - i128::from(a.y) * i128::from(b.x));
    cross.fold(0, i128::wrapping_add) < 0
}
