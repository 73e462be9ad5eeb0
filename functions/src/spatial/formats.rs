//! Geometries to and from text and bytes.

use std::fmt::Write;

use bvdb_types::geometry::{ByteOrder, WGS84, WkbDialect, WktDialect};
use bvdb_types::{DataType, Geometry, GeometryKind, Result, bail};

use super::srid;
use crate::registry::Registry;
use crate::typed::Cell;

/// PostGIS's defaults.
const WKT_DECIMALS: i64 = 15;
const GEOJSON_DECIMALS: i64 = 9;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Reading and writing geometries");
    readers(registry);
    writers(registry);
}

/// Each reader also takes a geometry, since a file's WKT or WKB column may already have been read as one.
fn readers(registry: &mut Registry) {
    let same = |geometry: &Geometry| geometry.clone();
    let relabelled = |geometry: &Geometry, number: i64| Ok(geometry.with_srid(srid(number)?));
    registry
        .scalar("ST_GeomFromText(text [, srid])", "Reads WKT, or EWKT with its SRID.")
        .alias("ST_GeometryFromText")
        .alias("ST_GeomFromEWKT")
        .alias("ST_WKTToSQL")
        .overload(|text: &str| text.parse::<Geometry>())
        .overload(move |text: &str, number: i64| relabelled(&text.parse()?, number))
        .overload(same)
        .overload(relabelled);
    for (usage, kind) in [
        ("ST_PointFromText(text [, srid])", GeometryKind::Point),
        ("ST_LineFromText(text [, srid])", GeometryKind::LineString),
        ("ST_PolygonFromText(text [, srid])", GeometryKind::Polygon),
    ] {
        let of_kind = move |geometry: Geometry| Some(geometry).filter(|geometry| geometry.kind() == kind);
        registry
            .scalar(usage, "Reads WKT, and gives NULL for another kind of geometry.")
            .overload(move |text: &str| text.parse().map(of_kind))
            .overload(move |text: &str, number: i64| relabelled(&text.parse()?, number).map(of_kind));
    }
    registry
        .scalar("ST_GeomFromWKB(bytes [, srid])", "Reads WKB, or EWKB with its SRID.")
        .alias("ST_GeomFromEWKB")
        .overload(|bytes: &[u8]| Geometry::from_wkb(bytes))
        .overload(move |bytes: &[u8], number: i64| relabelled(&Geometry::from_wkb(bytes)?, number))
        .overload(same)
        .overload(relabelled);
    registry
        .scalar("ST_GeomFromGeoJSON(text)", "Reads a GeoJSON geometry. Its SRID is 4326 unless it names another.")
        .overload(|text: &str| Geometry::from_geojson(text))
        .overload(|json: Cell<'_>| Geometry::from_geojson(json.text()?))
        .typed(&[DataType::Jsonb], DataType::GEOMETRY)
        .overload(same);
    registry
        .scalar("ST_GeogFromText(text)", "Reads WKT or EWKT as a geography.")
        .alias("ST_GeographyFromText")
        .overload(|text: &str| text.parse::<Geometry>()?.conformed(DataType::GEOGRAPHY))
        .on_geography()
        .overload(same)
        .on_geography();
    registry
        .scalar("ST_GeogFromWKB(bytes)", "Reads WKB or EWKB as a geography.")
        .overload(|bytes: &[u8]| Geometry::from_wkb(bytes)?.conformed(DataType::GEOGRAPHY))
        .on_geography();
    registry.scalar("geography(geometry)", "The same as geometry::geography.").overload(same).on_geography();
    registry
        .scalar("geometry(geography)", "The same as geography::geometry.")
        .overload(same)
        .overload(same)
        .typed(&[DataType::GEOGRAPHY], DataType::GEOMETRY);
}

fn writers(registry: &mut Registry) {
    for (usage, help, dialect) in [
        ("ST_AsText(geometry [, decimals])", "WKT, with at most 15 decimals unless told otherwise.", WktDialect::Iso),
        ("ST_AsEWKT(geometry [, decimals])", "WKT with the SRID before it.", WktDialect::Extended),
    ] {
        let write = move |geometry: &Geometry, most: i64| geometry.to_wkt_with(dialect, decimals(most));
        registry
            .scalar(usage, help)
            .overload(move |geometry: &Geometry| write(geometry, WKT_DECIMALS))
            .and_geography()
            .overload(write)
            .and_geography();
    }
    for (usage, help, dialect) in [
        ("ST_AsBinary(geometry [, order])", "WKB. The byte order is 'NDR' (little-endian) or 'XDR'.", WkbDialect::Iso),
        ("ST_AsEWKB(geometry [, order])", "EWKB, which holds the SRID.", WkbDialect::Extended),
    ] {
        registry
            .scalar(usage, help)
            .overload(move |geometry: &Geometry| geometry.to_wkb_with(dialect, ByteOrder::Little))
            .and_geography()
            .overload(move |geometry: &Geometry, order: &str| Ok(geometry.to_wkb_with(dialect, byte_order(order)?)))
            .and_geography();
    }
    registry
        .scalar("ST_AsHEXEWKB(geometry [, order])", "EWKB in hexadecimal digits.")
        .overload(|geometry: &Geometry| hex_ewkb(geometry, "NDR"))
        .and_geography()
        .overload(hex_ewkb);
    registry
        .scalar(
            "ST_AsGeoJSON(geometry [, decimals [, options]])",
            "GeoJSON, with at most 9 decimals unless told otherwise. Options add up: 1 for a bbox, 2 for a short crs, \
             4 for a long one, and 8 (the default) for a short one unless it is 4326.",
        )
        .overload(|geometry: &Geometry| geojson(geometry, GEOJSON_DECIMALS, 8))
        .and_geography()
        .overload(|geometry: &Geometry, most: i64| geojson(geometry, most, 8))
        .and_geography()
        .overload(geojson)
        .and_geography();
}

fn decimals(most: i64) -> Option<usize> {
    usize::try_from(most.max(0)).ok()
}

fn byte_order(name: &str) -> Result<ByteOrder> {
    match name.to_ascii_uppercase().as_str() {
        "NDR" => Ok(ByteOrder::Little),
        "XDR" => Ok(ByteOrder::Big),
        _ => bail!(InvalidValue, "the byte order is 'NDR' or 'XDR', not '{name:.20}'"),
    }
}

fn hex_ewkb(geometry: &Geometry, order: &str) -> Result<String> {
    Ok(geometry.to_wkb_with(WkbDialect::Extended, byte_order(order)?).iter().fold(String::new(), |mut hex, byte| {
        // Writing to a `String` cannot fail.
        let _ = write!(hex, "{byte:02X}");
        hex
    }))
}

fn geojson(geometry: &Geometry, most: i64, options: i64) -> Result<String> {
    let [with_box, short, long, unless_default] = [1, 2, 4, 8].map(|bit| options & bit != 0);
    let crs = match geometry.srid() {
        0 => None,
        srid if long => Some(format!("urn:ogc:def:crs:EPSG::{srid}")),
        srid => (short || (unless_default && srid != WGS84)).then(|| format!("EPSG:{srid}")),
    };
    geometry.to_geojson_with(decimals(most), crs.as_deref(), with_box)
}
