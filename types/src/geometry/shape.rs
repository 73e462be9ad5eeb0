//! A geometry unpacked: a tree of parts with vertices at its leaves.

use super::{GeometryKind, Rect, not_finite};
use crate::{Error, Result, bail, error};

/// How many collections may lie inside one another.
pub const MAX_NESTING: usize = 32;

/// A position. `z` and `m` are 0 where the geometry's [`Frame`] lacks them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Vertex {
    pub x: f64,
    pub y: f64,
    pub z: f64,
    pub m: f64,
}

impl Vertex {
    #[inline]
    pub fn new(x: f64, y: f64) -> Self {
        Self { x, y, z: 0.0, m: 0.0 }
    }

    /// Whether the two are at one place in the plane.
    #[inline]
    pub fn coincides(&self, other: &Self) -> bool {
        self.x == other.x && self.y == other.y
    }
}

/// What the numbers of a geometry mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Frame {
    pub srid: u32,
    pub has_z: bool,
    pub has_m: bool,
}

impl Frame {
    /// Only x and y.
    #[inline]
    pub fn planar(srid: u32) -> Self {
        Self { srid, has_z: false, has_m: false }
    }

    #[inline]
    pub fn is_planar(self) -> bool {
        !(self.has_z || self.has_m)
    }

    /// How many numbers a vertex has.
    #[inline]
    pub fn width(self) -> usize {
        2 + usize::from(self.has_z) + usize::from(self.has_m)
    }

    /// The numbers of `vertex`, in the order that every format writes them.
    #[inline]
    pub(super) fn ordinates(self, vertex: &Vertex) -> impl Iterator<Item = f64> + use<> {
        [vertex.x, vertex.y, if self.has_z { vertex.z } else { vertex.m }, vertex.m].into_iter().take(self.width())
    }

    /// The inverse of [`Self::ordinates`], given the number at each position.
    #[inline]
    pub(super) fn vertex(self, ordinate: impl Fn(usize) -> f64) -> Vertex {
        Vertex {
            x: ordinate(0),
            y: ordinate(1),
            z: if self.has_z { ordinate(2) } else { 0.0 },
            m: if self.has_m { ordinate(self.width() - 1) } else { 0.0 },
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Shape {
    Point(Option<Vertex>),
    LineString(Vec<Vertex>),
    /// The outer ring, then the holes. A ring's last vertex repeats its first.
    Polygon(Vec<Vec<Vertex>>),
    /// One of the three multiple kinds, or a geometry collection.
    Collection(GeometryKind, Vec<Shape>),
}

pub(super) fn too_deep() -> Error {
    error!(LimitExceeded, "geometry collections are nested more than {MAX_NESTING} deep")
}

impl Shape {
    pub fn empty(kind: GeometryKind) -> Self {
        match kind {
            GeometryKind::Point => Self::Point(None),
            GeometryKind::LineString => Self::LineString(Vec::new()),
            GeometryKind::Polygon => Self::Polygon(Vec::new()),
            _ => Self::Collection(kind, Vec::new()),
        }
    }

    /// The ring runs clockwise from the lower left corner, as `ST_MakeEnvelope`'s does.
    pub fn of_rect(rect: Rect) -> Self {
        Self::Polygon(vec![corners(rect).to_vec()])
    }

    /// A collection of the narrowest kind that holds `members`.
    pub fn collect(members: Vec<Self>) -> Self {
        use GeometryKind::{GeometryCollection, MultiLineString, MultiPoint, MultiPolygon};
        let holds_all = |kind: &GeometryKind| members.iter().all(|member| Some(member.kind()) == kind.member());
        let kind = [MultiPoint, MultiLineString, MultiPolygon].into_iter().find(holds_all);
        Self::Collection(kind.filter(|_| !members.is_empty()).unwrap_or(GeometryCollection), members)
    }

    pub fn kind(&self) -> GeometryKind {
        match self {
            Self::Point(_) => GeometryKind::Point,
            Self::LineString(_) => GeometryKind::LineString,
            Self::Polygon(_) => GeometryKind::Polygon,
            Self::Collection(kind, _) => *kind,
        }
    }

    /// Whether there is no vertex anywhere in the shape.
    pub fn is_empty(&self) -> bool {
        match self {
            Self::Collection(_, members) => members.iter().all(Self::is_empty),
            simple => simple.count() == 0,
        }
    }

    /// The number of vertices of a point or line, rings of a polygon, or members of a collection.
    pub fn count(&self) -> usize {
        match self {
            Self::Point(vertex) => usize::from(vertex.is_some()),
            Self::LineString(vertices) => vertices.len(),
            Self::Polygon(rings) => rings.len(),
            Self::Collection(_, members) => members.len(),
        }
    }

    /// Visits the points, lines and polygons that are not empty, at any depth.
    pub fn for_each_part<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        match self {
            Self::Collection(_, members) => members.iter().for_each(|member| member.for_each_part(visit)),
            simple if simple.count() > 0 => visit(simple),
            _ => {}
        }
    }

    /// Visits the vertices of each point, line and ring that is not empty.
    pub fn for_each_path<'a>(&'a self, visit: &mut impl FnMut(&'a [Vertex])) {
        self.for_each_part(&mut |part| match part {
            Self::Point(vertex) => visit(vertex.as_slice()),
            Self::LineString(vertices) => visit(vertices),
            Self::Polygon(rings) => rings.iter().for_each(|ring| visit(ring)),
            Self::Collection(..) => {}
        });
    }

    /// Changes every vertex, and stops at the first failure.
    pub fn try_move(&mut self, change: &mut impl FnMut(&mut Vertex) -> Result<()>) -> Result<()> {
        match self {
            Self::Point(vertex) => vertex.iter_mut().try_for_each(change),
            Self::LineString(vertices) => vertices.iter_mut().try_for_each(change),
            Self::Polygon(rings) => rings.iter_mut().flatten().try_for_each(change),
            Self::Collection(_, members) => members.iter_mut().try_for_each(|member| member.try_move(change)),
        }
    }

    /// Changes every vertex.
    #[must_use]
    pub fn moved(mut self, mut change: impl FnMut(&mut Vertex)) -> Self {
        let _ = self.try_move(&mut |vertex| {
            change(vertex);
            Ok(())
        });
        self
    }

    pub fn bounds(&self) -> Option<Rect> {
        let mut bounds: Option<Rect> = None;
        self.for_each_path(&mut |path| {
            let boxes = path.iter().map(|vertex| Rect::at(vertex.x, vertex.y));
            bounds = bounds.into_iter().chain(boxes).reduce(|a, b| a.union(&b));
        });
        bounds
    }

    /// The inverse of [`Self::of_rect`].
    pub(super) fn as_rect(&self) -> Option<Rect> {
        let Self::Polygon(rings) = self else { return None };
        let [ring] = &rings[..] else { return None };
        let [low, _, high, _, _] = &ring[..] else { return None };
        let rect = Rect { x_min: low.x, y_min: low.y, x_max: high.x, y_max: high.y };
        let is_rect = rect.is_well_formed() && corners(rect).iter().zip(ring).all(|(a, b)| a.coincides(b));
        is_rect.then_some(rect)
    }

    /// Checks what every geometry promises. That is less than validity: rings may cross.
    pub(super) fn check(&self, frame: Frame, depth: usize) -> Result<()> {
        let check_finite = |path: &[Vertex]| {
            let is_finite = path.iter().all(|vertex| frame.ordinates(vertex).all(f64::is_finite));
            if is_finite { Ok(()) } else { Err(not_finite()) }
        };
        match self {
            Self::Point(vertex) => check_finite(vertex.as_slice()),
            Self::LineString(vertices) if vertices.len() == 1 => {
                bail!(InvalidValue, "a line string needs at least 2 points")
            }
            Self::LineString(vertices) => check_finite(vertices),
            Self::Polygon(rings) => rings.iter().try_for_each(|ring| {
                check_finite(ring)?;
                match &ring[..] {
                    [first, .., last] if !first.coincides(last) => {
                        bail!(InvalidValue, "a polygon's ring must be closed: its last point must repeat its first")
                    }
                    [_, _, _, _, ..] => Ok(()),
                    _ => bail!(InvalidValue, "a polygon's ring needs at least 4 points"),
                }
            }),
            Self::Collection(..) if depth >= MAX_NESTING => Err(too_deep()),
            Self::Collection(kind, members) => members.iter().try_for_each(|member| {
                if *kind != GeometryKind::GeometryCollection && kind.member() != Some(member.kind()) {
                    bail!(InvalidValue, "a {} cannot hold a {}", kind.name(), member.kind().name());
                }
                member.check(frame, depth + 1)
            }),
        }
    }
}

fn corners(Rect { x_min, y_min, x_max, y_max }: Rect) -> [Vertex; 5] {
    [(x_min, y_min), (x_min, y_max), (x_max, y_max), (x_max, y_min), (x_min, y_min)].map(|(x, y)| Vertex::new(x, y))
}
