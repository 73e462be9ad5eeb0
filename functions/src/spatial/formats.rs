//! Geometries to and from text and bytes.

use std::fmt::Write;

use bvdb_geometry::crs;
use bvdb_geometry::earth::polyline;
use bvdb_geometry::plane::paths;
use bvdb_types::geometry::{ByteOrder, Frame, Shape, WGS84, WkbDialect, WktDialect};
use bvdb_types::{DataType, Geometry, GeometryKind, Result, Value, bail};

use super::{require, srid};
use crate::registry::Registry;
use crate::typed::Cell;

/// PostGIS's defaults.
const WKT_DECIMALS: i64 = 15;
const GEOJSON_DECIMALS: i64 = 9;
const POLYLINE_DECIMALS: i64 = 5;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Reading and writing geometries");
    readers(registry);
    writers(registry);
    web_formats(registry);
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
        .alias("ST_GeomFromWKT")
        .alias("ST_GeomFromHEXWKB")
        .alias("ST_GeomFromHEXEWKB")
        .overload(|text: &str| text.parse::<Geometry>())
        .overload(move |text: &str, number: i64| relabelled(&text.parse()?, number))
        .overload(same)
        .overload(relabelled);
    readers_of_one_kind(registry);
    registry
        .scalar("ST_GeomFromWKB(bytes [, srid])", "Reads WKB, or EWKB with its SRID.")
        .alias("ST_GeomFromEWKB")
        .alias("ST_WKBToSQL")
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
        .alias("ST_GeogFromWKT")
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

fn readers_of_one_kind(registry: &mut Registry) {
    use GeometryKind::{GeometryCollection, LineString, MultiLineString, MultiPoint, MultiPolygon, Point, Polygon};
    let from_text: [(_, &[_], _); 7] = [
        ("ST_PointFromText(text [, srid])", &[], Point),
        ("ST_LineFromText(text [, srid])", &["ST_LineStringFromText"], LineString),
        ("ST_PolygonFromText(text [, srid])", &["ST_PolyFromText"], Polygon),
        ("ST_MPointFromText(text [, srid])", &["ST_MultiPointFromText"], MultiPoint),
        ("ST_MLineFromText(text [, srid])", &["ST_MultiLineStringFromText"], MultiLineString),
        ("ST_MPolyFromText(text [, srid])", &["ST_MultiPolygonFromText"], MultiPolygon),
        ("ST_GeomCollFromText(text [, srid])", &[], GeometryCollection),
    ];
    let from_wkb: [(_, &[_], _); 3] = [
        ("ST_PointFromWKB(bytes [, srid])", &[], Point),
        ("ST_LineFromWKB(bytes [, srid])", &["ST_LineStringFromWKB"], LineString),
        ("ST_PolygonFromWKB(bytes [, srid])", &["ST_PolyFromWKB"], Polygon),
    ];
    let only = |kind, geometry: Geometry| Some(geometry).filter(|geometry| geometry.kind() == kind);

    for (usage, aliases, kind) in from_text {
        let function = registry
            .scalar(usage, "Reads WKT, and gives NULL for another kind of geometry.")
            .overload(move |text: &str| Ok(only(kind, text.parse()?)))
            .overload(move |text: &str, number: i64| {
                Ok(only(kind, text.parse::<Geometry>()?.with_srid(srid(number)?)))
            });
        function.aliases.extend(aliases);
    }
    for (usage, aliases, kind) in from_wkb {
        let function = registry
            .scalar(usage, "Reads WKB, and gives NULL for another kind of geometry.")
            .overload(move |bytes: &[u8]| Ok(only(kind, Geometry::from_wkb(bytes)?)))
            .overload(move |bytes: &[u8], number: i64| {
                Ok(only(kind, Geometry::from_wkb(bytes)?.with_srid(srid(number)?)))
            });
        function.aliases.extend(aliases);
    }
}

fn web_formats(registry: &mut Registry) {
    let svg =
        |geometry: &Geometry, relative: i64, most: i64| geometry.to_svg(relative != 0, decimals(most).unwrap_or(0));
    let svg_defaults = [Value::Integer(0), Value::Integer(WKT_DECIMALS)];
    registry
        .scalar(
            "ST_AsSVG(geometry [, rel [, maxdecimaldigits]])",
            "SVG's path data, or a point's attributes, with y negated. With rel 1, a path is written as steps.",
        )
        .overload(svg)
        .defaults(&svg_defaults)
        .overload(svg)
        .on_geography()
        .defaults(&svg_defaults);
    registry
        .scalar(
            "ST_AsEncodedPolyline(line [, nprecision])",
            "Google's encoded polyline, with 5 decimals unless told otherwise.",
        )
        .overload(|line: &Geometry, decimals: i64| {
            if line.kind() != GeometryKind::MultiPoint {
                require(line, GeometryKind::LineString)?;
            }
            line.check_degrees()?;
            polyline::encode(&paths(&line.shape()).concat(), decimals)
        })
        .defaults(&[Value::Integer(POLYLINE_DECIMALS)]);
    registry
        .scalar("ST_LineFromEncodedPolyline(text [, nprecision])", "Reads an encoded polyline.")
        .overload(|text: &str, decimals: i64| {
            let mut vertices = polyline::decode(text, decimals)?;
            // A lone point makes a line of no length.
            vertices.extend(vertices.first().copied().filter(|_| vertices.len() == 1));
            Geometry::from_shape(&Shape::LineString(vertices), Frame::planar(WGS84))
        })
        .defaults(&[Value::Integer(POLYLINE_DECIMALS)]);
}

fn writers(registry: &mut Registry) {
    for (usage, help, dialect) in [
        ("ST_AsText(geometry [, decimals])", "WKT, with at most 15 decimals unless told otherwise.", WktDialect::Iso),
        ("ST_AsEWKT(geometry [, decimals])", "WKT with the SRID before it.", WktDialect::Extended),
    ] {
        let write = move |geometry: &Geometry, most: i64| geometry.to_wkt_with(dialect, decimals(most));
        let function = registry.scalar(usage, help);
        function.aliases.extend(matches!(dialect, WktDialect::Iso).then_some("ST_AsWKT"));
        function
            .overload(move |geometry: &Geometry| write(geometry, WKT_DECIMALS))
            .and_geography()
            .overload(write)
            .and_geography();
    }
    for (usage, help, dialect) in [
        ("ST_AsBinary(geometry [, order])", "WKB. The byte order is 'NDR' (little-endian) or 'XDR'.", WkbDialect::Iso),
        ("ST_AsEWKB(geometry [, order])", "EWKB, which holds the SRID.", WkbDialect::Extended),
    ] {
        let function = registry.scalar(usage, help);
        function.aliases.extend(matches!(dialect, WkbDialect::Iso).then_some("ST_AsWKB"));
        function
            .overload(move |geometry: &Geometry| geometry.to_wkb_with(dialect, ByteOrder::Little))
            .and_geography()
            .overload(move |geometry: &Geometry, order: &str| Ok(geometry.to_wkb_with(dialect, byte_order(order)?)))
            .and_geography();
    }
    registry
        .scalar("ST_AsHEXEWKB(geometry [, order])", "EWKB in hexadecimal digits.")
        .overload(|geometry: &Geometry| hex(geometry, WkbDialect::Extended, "NDR"))
        .and_geography()
        .overload(|geometry: &Geometry, order: &str| hex(geometry, WkbDialect::Extended, order));
    registry
        .scalar("ST_AsHEXWKB(geometry)", "WKB in hexadecimal digits.")
        .overload(|geometry: &Geometry| hex(geometry, WkbDialect::Iso, "NDR"));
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

fn hex(geometry: &Geometry, dialect: WkbDialect, order: &str) -> Result<String> {
    Ok(geometry.to_wkb_with(dialect, byte_order(order)?).iter().fold(String::new(), |mut hex, byte| {
        // Writing to a `String` cannot fail.
        let _ = write!(hex, "{byte:02X}");
        hex
    }))
}

fn geojson(geometry: &Geometry, most: i64, options: i64) -> Result<String> {
    let [with_box, short, long, unless_default] = [1, 2, 4, 8].map(|bit| options & bit != 0);
    let crs = match geometry.srid() {
        0 => None,
        srid if long => Some(crs::urn(srid)),
        srid => (short || (unless_default && srid != WGS84)).then(|| crs::code(srid)),
    };
    // A third number would be read as a height.
    let geometry = if geometry.has_z() { geometry.clone() } else { geometry.force_2d() };
    geometry.to_geojson_with(decimals(most), crs.as_deref(), with_box)
}
