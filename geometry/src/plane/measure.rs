//! Sizes of shapes, and how alike two lines are, in the units of the coordinates.

use bvdb_types::geometry::Vertex;
use bvdb_types::{Geometry, Result, bail};
use geo::line_measures::FrechetDistance;
use geo::{Area, Euclidean};

use super::{Role, filled_box, parts, paths, role};
use crate::crs::common_srid;
use crate::guard::guarded;

/// The area of the polygons.
#[inline]
pub fn area(geometry: &Geometry) -> Result<f64> {
    let area = match filled_box(geometry) {
        Some(rect) => (rect.x_max - rect.x_min) * (rect.y_max - rect.y_min),
        None => geometry.shape().to_geo().unsigned_area().abs(),
    };
    if !area.is_finite() {
        bail!(InvalidValue, "the area is out of range");
    }
    Ok(area)
}

/// The sum of a measure over the lines, or over the rings.
pub fn total(geometry: &Geometry, wanted: Role, measure: impl Fn(&[Vertex]) -> f64) -> f64 {
    let shape = geometry.shape();
    parts(&shape)
        .into_iter()
        .filter(|part| role(part) == wanted)
        .flat_map(paths)
        .fold(0.0, |sum, path| sum + measure(path))
}

/// The discrete Fréchet distance, or `None` if either is empty.
pub fn frechet_distance(a: &Geometry, b: &Geometry) -> Result<Option<f64>> {
    const MAX_PAIRS: usize = 100_000_000;
    common_srid(a.srid(), b.srid())?;
    let [a, b] =
        [a, b].map(|geometry| paths(&geometry.shape()).into_iter().flatten().copied().collect::<geo::LineString>());
    match a.0.len().saturating_mul(b.0.len()) {
        0 => Ok(None),
        1..=MAX_PAIRS => guarded(|| Some(Euclidean.frechet_distance(&a, &b))),
        _ => bail!(LimitExceeded, "ST_FrechetDistance compares at most {MAX_PAIRS} pairs of vertices"),
    }
}
