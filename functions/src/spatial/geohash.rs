//! Geometries to and from geohashes.

use bvdb_geometry::earth::geohash::{decode, encode};
use bvdb_types::{DataType, Geometry, Rect};

use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry
        .scalar(
            "ST_GeoHash(geometry [, characters])",
            "The geohash of the centre. Without a length, that of the smallest cell around the whole geometry.",
        )
        .overload(|geometry: &Geometry| encode(geometry, 0))
        .and_geography()
        .overload(encode)
        .and_geography();
    registry
        .scalar("ST_GeomFromGeoHash(hash [, characters])", "The cell of a geohash.")
        .alias("ST_Box2dFromGeoHash")
        .overload(|hash: &str| Geometry::rect(decode(hash, -1)?))
        .returning(DataType::BOX)
        .overload(|hash: &str, characters: i64| Geometry::rect(decode(hash, characters)?))
        .returning(DataType::BOX);
    let centre = |cell: Rect| Geometry::point(cell.x_min.midpoint(cell.x_max), cell.y_min.midpoint(cell.y_max));
    registry
        .scalar("ST_PointFromGeoHash(hash [, characters])", "The centre of a geohash's cell.")
        .overload(move |hash: &str| centre(decode(hash, -1)?))
        .overload(move |hash: &str, characters: i64| centre(decode(hash, characters)?));
}
