//! What a column of `POINT`, `BOX`, `GEOMETRY(kind, srid)` or `GEOGRAPHY` accepts.

mod geographic;

use super::{Geometry, GeometryKind, Rect, Representation, Shape, WGS84};
use crate::{DataType, Error, GeometryType, Result, bail, error};

const MAX_LATITUDE: f64 = 90.0 + Geometry::ROUNDING_DEGREES;

impl Geometry {
    /// How far past a pole or the date line a vertex is still on it: about a millimetre.
    #[doc(hidden)]
    pub const ROUNDING_DEGREES: f64 = 1e-8;

    /// The geometry as a value of `data_type`. It adopts the type's SRID if it has none, and a single part goes into a
    /// multiple kind. Anything that would lose information is an error.
    #[doc(hidden)]
    #[inline]
    pub fn conformed(self, data_type: DataType) -> Result<Self> {
        if self.is_plainly(data_type) { Ok(self) } else { self.converted(data_type) }
    }

    /// Whether it is a point or a rectangle that `data_type` takes as it is.
    #[doc(hidden)]
    #[inline(always)]
    pub fn is_plainly(&self, data_type: DataType) -> bool {
        let DataType::Geometry(GeometryType { kind, srid: wanted, is_box }) = data_type else { return false };
        match (&self.0, kind, is_box) {
            (Representation::Point { srid, .. }, None | Some(GeometryKind::Point), false)
            | (Representation::Rect { srid, .. }, None, _) => wanted.is_none_or(|wanted| wanted == *srid),
            _ => false,
        }
    }

    fn converted(self, data_type: DataType) -> Result<Self> {
        match data_type {
            DataType::Geometry(admitted) => {
                self.with_admitted_srid(admitted, 0)?.with_admitted_kind(admitted, data_type)
            }
            DataType::Geography(admitted) => self
                .with_admitted_srid(admitted, WGS84)?
                .with_degrees_in_range()?
                .with_admitted_kind(admitted, data_type),
            _ => bail!(TypeMismatch, "expected a value of type {data_type}, not GEOMETRY"),
        }
    }

    /// Refuses a geometry that cannot be in degrees. A longitude may pass the date line by half a turn.
    #[doc(hidden)]
    #[inline]
    pub fn check_degrees(&self) -> Result<()> {
        const WIDEST: Rect = Rect { x_min: -360.0, y_min: -MAX_LATITUDE, x_max: 360.0, y_max: MAX_LATITUDE };
        let is_geographic = matches!(self.srid(), 0 | WGS84) || is_in_degrees(self.srid());
        match self.bounds() {
            _ if !is_geographic => {
                Err(error!(InvalidValue, "SRID {} is not longitude and latitude in degrees", self.srid())
                    .with_hint("convert the geometry with ST_Transform(geometry, 4326)"))
            }
            Some(bounds) if !WIDEST.covers(&bounds) => Err(out_of_range(bounds)),
            _ => Ok(()),
        }
    }

    #[inline]
    fn with_admitted_srid(self, admitted: GeometryType, default: u32) -> Result<Self> {
        match (self.srid(), admitted.srid) {
            (0, wanted) if wanted.unwrap_or(default) != 0 => Ok(self.with_srid(wanted.unwrap_or(default))),
            (given, Some(wanted)) if given != wanted => {
                Err(error!(InvalidValue, "the geometry's SRID {given} does not match the column's SRID {wanted}")
                    .with_hint(format!("convert it with ST_Transform(geometry, {wanted})")))
            }
            _ => Ok(self),
        }
    }

    #[inline]
    fn with_degrees_in_range(self) -> Result<Self> {
        self.check_degrees()?;
        const GLOBE: Rect = Rect { x_min: -180.0, y_min: -90.0, x_max: 180.0, y_max: 90.0 };
        if self.bounds().is_none_or(|bounds| GLOBE.covers(&bounds)) {
            return Ok(self);
        }
        let mut shape = self.shape();
        shape.try_move(&mut |vertex| {
            if vertex.x.abs() > 180.0 + Self::ROUNDING_DEGREES {
                vertex.x -= 360.0_f64.copysign(vertex.x);
            }
            vertex.x = vertex.x.clamp(-180.0, 180.0);
            vertex.y = vertex.y.clamp(-90.0, 90.0);
            Ok(())
        })?;
        Self::from_shape(&shape, self.frame())
    }

    #[inline]
    fn with_admitted_kind(self, admitted: GeometryType, data_type: DataType) -> Result<Self> {
        match (&self.0, admitted.kind) {
            (Representation::Point { .. }, Some(GeometryKind::Point)) => Ok(self),
            (Representation::Rect { .. }, None) => Ok(self),
            (_, None) if !admitted.is_box => Ok(self),
            _ => self.reshaped(admitted, data_type),
        }
    }

    fn reshaped(self, admitted: GeometryType, data_type: DataType) -> Result<Self> {
        if (admitted.is_box || admitted.kind == Some(GeometryKind::Point)) && !self.frame().is_planar() {
            return Err(error!(InvalidValue, "a {data_type} has no room for Z or M")
                .with_hint("drop them with ST_Force2D, or declare the column as GEOMETRY"));
        }
        match (admitted.kind, self.bounds()) {
            (None, None) => Ok(Self::empty(GeometryKind::Polygon, self.srid())),
            (None, Some(bounds)) if fills(&self.shape(), bounds) => Ok(Self::rect_unchecked(bounds, self.srid())),
            (None, Some(_)) => {
                Err(error!(InvalidValue, "a BOX holds only rectangles, and this {} is not one", self.kind().name())
                    .with_hint("take its bounding box with ST_Envelope"))
            }
            (Some(kind), _) if kind == self.kind() => Ok(self),
            (Some(kind), _) if kind.member() == Some(self.kind()) => {
                let members = Some(self.shape()).filter(|member| !member.is_empty());
                Self::from_shape(&Shape::Collection(kind, members.into_iter().collect()), self.frame())
            }
            (Some(kind), _) => bail!(InvalidValue, "expected a {}, not a {}", kind.name(), self.kind().name()),
        }
    }
}

fn is_in_degrees(srid: u32) -> bool {
    let run = geographic::RUNS.partition_point(|(_, last)| *last < srid);
    geographic::RUNS.get(run).is_some_and(|(first, _)| *first <= srid)
}

#[cold]
fn out_of_range(bounds: Rect) -> Error {
    let furthest = |low: f64, high: f64| if -low > high { low } else { high };
    let (longitude, latitude) = (furthest(bounds.x_min, bounds.x_max), furthest(bounds.y_min, bounds.y_max));
    let projected = "convert projected coordinates with ST_Transform(geometry, 4326)";
    if latitude.abs() <= MAX_LATITUDE {
        return error!(InvalidValue, "longitude {longitude:?} is out of range").with_hint(projected);
    }
    let swapped = "x is longitude and y is latitude, from -90 to 90; ST_FlipCoordinates swaps them";
    error!(InvalidValue, "latitude {latitude:?} is out of range: are the axes swapped?")
        .with_hint(if latitude.abs() > 360.0 { projected } else { swapped })
}

/// Whether the shape is all of its box: a point, a level or upright line, or a rectangle from any corner.
fn fills(shape: &Shape, bounds: Rect) -> bool {
    let is_flat = bounds.x_min == bounds.x_max || bounds.y_min == bounds.y_max;
    match shape {
        Shape::Collection(_, members) => matches!(&members[..], [only] if fills(only, bounds)),
        Shape::Polygon(rings) if !is_flat => {
            let ([ring], Shape::Polygon(corners)) = (&rings[..], Shape::of_rect(bounds)) else { return false };
            let is_square = ring.array_windows().all(|[a, b]| a.x == b.x || a.y == b.y);
            ring.len() == 5 && is_square && corners.concat().iter().all(|corner| ring.contains(corner))
        }
        _ => is_flat,
    }
}
