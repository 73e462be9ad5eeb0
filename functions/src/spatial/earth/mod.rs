//! Measures on the Earth, in metres.

use bvdb_types::{Geometry, Result, error};

const EQUATORIAL_RADIUS_METRES: f64 = 6_378_137.0;
const FLATTENING: f64 = 1.0 / 298.257_223_563;

/// The radius of the sphere that stands in for WGS 84: the mean of its three semi-axes.
pub(super) const MEAN_RADIUS_METRES: f64 = EQUATORIAL_RADIUS_METRES * (1.0 - FLATTENING / 3.0);

/// The spheroid's least radius of curvature: that of a meridian at the equator.
pub(super) const LEAST_RADIUS_METRES: f64 = EQUATORIAL_RADIUS_METRES * (1.0 - FLATTENING) * (1.0 - FLATTENING);

/// Refuses coordinates that cannot be degrees. A longitude may pass the date line by half a turn.
#[inline]
pub(super) fn check_coordinates(geometry: &Geometry) -> Result<()> {
    let Some(bounds) = geometry.bounds() else { return Ok(()) };
    let furthest = |low: f64, high: f64| if -low > high { low } else { high };
    let (longitude, latitude) = (furthest(bounds.x_min, bounds.x_max), furthest(bounds.y_min, bounds.y_max));
    if latitude.abs() > 90.0 {
        return Err(error!(InvalidValue, "latitude {latitude} is out of range: are the axes swapped?")
            .with_hint("x is longitude and y is latitude, from -90 to 90; ST_FlipCoordinates swaps them"));
    }
    if longitude.abs() > 360.0 {
        return Err(error!(InvalidValue, "longitude {longitude} is out of range")
            .with_hint("convert projected coordinates with ST_Transform(geometry, 4326)"));
    }
    Ok(())
}
