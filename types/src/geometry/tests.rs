use std::hash::BuildHasher;

use super::*;
use crate::ErrorKind;

/// As PostGIS's `ST_AsText` spells them.
const SAMPLES: [&str; 22] = [
    "POINT(1 2)",
    "POINT(-0.1 1e+300)",
    "POINT(0.0000001 1e-9)",
    "POINT EMPTY",
    "POINT Z (1 2 3)",
    "POINT M (1 2 4)",
    "POINT ZM (1 2 3 4)",
    "POINT Z EMPTY",
    "LINESTRING(0 0,1 1.5,2 0)",
    "LINESTRING EMPTY",
    "POLYGON((0 0,0 1,2 1,2 0,0 0))",
    "POLYGON((0 0,2 0,2 1,0 1,0 0))",
    "POLYGON((0 0,9 0,9 9,0 0),(5 1,8 1,8 4,5 1))",
    "POLYGON Z ((0 0 1,0 1 2,2 1 3,2 0 4,0 0 1))",
    "POLYGON EMPTY",
    "MULTIPOINT((1 2),(3 4))",
    "MULTIPOINT(EMPTY,(3 4))",
    "MULTILINESTRING((0 0,1 1),EMPTY)",
    "MULTIPOLYGON(((0 0,1 0,1 1,0 0)),((5 5,6 5,6 6,5 5)))",
    "GEOMETRYCOLLECTION EMPTY",
    "GEOMETRYCOLLECTION(POINT EMPTY)",
    "GEOMETRYCOLLECTION M (POINT M (1 2 3),GEOMETRYCOLLECTION M (LINESTRING M (0 0 1,1 1 2)))",
];

fn parse(text: &str) -> Geometry {
    text.parse().unwrap()
}

fn stored(geometry: &Geometry) -> Vec<u8> {
    let mut bytes = Vec::new();
    geometry.encode(&mut bytes);
    bytes
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

#[test]
fn every_format_reads_back_what_it_wrote() {
    for text in SAMPLES {
        let geometry = parse(text).with_srid(3857);
        assert_eq!(geometry.to_wkt(), text);
        assert_eq!(parse(&geometry.to_ewkt()), geometry);
        assert_eq!(parse(&hex(&geometry.to_ewkb())), geometry);
        assert_eq!(Geometry::from_wkb(&geometry.to_wkb()).unwrap(), geometry.with_srid(0));
        assert_eq!(Geometry::from_wkb(&geometry.to_wkb_with(WkbDialect::Extended, ByteOrder::Big)).unwrap(), geometry);
        assert_eq!(Geometry::decode(&stored(&geometry)).unwrap(), geometry);
        assert_eq!(Geometry::stored_bounds(&stored(&geometry)).unwrap(), geometry.shape().bounds());
        if geometry.has_m() && !geometry.has_z() {
            assert!(geometry.to_geojson().is_err());
        } else if text != "POINT Z EMPTY" {
            assert_eq!(parse(&geometry.to_geojson().unwrap()), geometry);
        }
    }
}

#[test]
fn the_stored_form_never_changes() {
    let [zero, one, two] = ["0000000000000000", "000000000000F03F", "0000000000000040"];
    assert_eq!(hex(&stored(&parse("SRID=4326;POINT(1 2)"))), ["41E6100000", one, two].concat());
    assert_eq!(hex(&stored(&parse("BOX(0 0,2 1)"))), ["6300000000", zero, zero, two, one].concat());
    assert_eq!(hex(&stored(&parse("POLYGON EMPTY"))), "23000000000300000000");
    assert_eq!(
        hex(&stored(&parse("MULTIPOINT Z (1 2 0)"))),
        ["0C00000000", one, two, one, two, "0401000000", "0101000000", one, two, zero].concat()
    );
}

#[test]
fn damaged_bytes_are_refused_or_give_a_well_formed_geometry() {
    for text in SAMPLES {
        let bytes = stored(&parse(text));
        for length in 0..bytes.len() {
            assert_eq!(Geometry::decode(&bytes[..length]).unwrap_err().kind(), ErrorKind::Corrupt);
        }
        for bit in 0..bytes.len() * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            if let Ok(geometry) = Geometry::decode(&damaged) {
                let rebuilt = Geometry::from_shape(&geometry.shape(), geometry.frame()).unwrap();
                assert_eq!((rebuilt.kind(), rebuilt.bounds()), (geometry.kind(), geometry.bounds()));
            }
        }
    }
}

#[test]
fn input_that_is_cut_short_is_refused() {
    for text in SAMPLES {
        let wkb = parse(text).to_wkb();
        assert!((0..wkb.len()).all(|length| Geometry::from_wkb(&wkb[..length]).is_err()), "{text}");
        assert!((0..text.len()).all(|length| Geometry::from_wkt(&text[..length]).is_err()), "{text}");
    }
}

#[test]
fn equal_values_agree_in_order_hash_and_bytes_however_they_were_made() {
    let hasher = std::hash::RandomState::new();
    let rect = Rect { x_min: -0.0, y_min: 0.0, x_max: 2.0, y_max: 1.0 };
    for (a, b) in [
        (Geometry::point_unchecked(-0.0, 1.0, 0), parse("POINT(0 1)")),
        (Geometry::rect(rect).unwrap(), parse("POLYGON((0 0,0 1,2 1,2 0,0 0))")),
        (parse("LINESTRING(-0 0,1 1)"), parse("linestring ( 0 -0.0 , 1e0 +1 )")),
        (parse("POINT Z (1 2 3)").force_2d(), parse("POINT(1 2)")),
        (Geometry::empty(GeometryKind::Point, 7), parse("SRID=7;POINT EMPTY")),
    ] {
        assert_eq!(
            (&a, a.cmp(&b), hasher.hash_one(&a), stored(&a)),
            (&b, Ordering::Equal, hasher.hash_one(&b), stored(&b))
        );
    }
    for a in SAMPLES {
        for b in SAMPLES {
            assert_eq!(parse(a).cmp(&parse(b)).is_eq(), a == b);
            assert_eq!(parse(a).cmp(&parse(b)), parse(b).cmp(&parse(a)).reverse());
        }
    }
}

#[test]
fn malformed_shapes_say_what_is_wrong() {
    for (text, complaint) in [
        ("POINT(NaN 1)", "finite"),
        ("BOX(NaN 1,2 2)", "finite"),
        ("POINT(1e999 1)", "finite"),
        ("POINT(1,2)", "expected a number at character 8"),
        ("POINT(1-2)", "expected a number"),
        ("PIONT(1 2)", "did you mean \"POINT\""),
        ("POINT(1 2) é", "expected the end"),
        ("LINESTRING(1 2)", "at least 2"),
        ("LINESTRING(1 2,3 4 5)", "3 numbers"),
        ("POLYGON((0 0,1 0,1 1,0 1))", "closed"),
        ("CIRCULARSTRING(0 0,1 1,2 0)", "not supported"),
        ("0104000000FFFFFFFF", "too soon"),
        (r#"{"type":"Point","coordinates":[1]}"#, "2, 3 or 4 numbers"),
        (r#"{"type":"Feature"}"#, "not a type of geometry"),
    ] {
        let message = text.parse::<Geometry>().unwrap_err().to_string();
        assert!(message.contains(complaint), "{text}: {message}");
    }
}

#[test]
fn nesting_has_a_limit() {
    let nested = |depth| format!("{}POINT(1 2){}", "GEOMETRYCOLLECTION(".repeat(depth), ")".repeat(depth));
    let deepest = parse(&nested(MAX_NESTING)).with_srid(WGS84);
    assert_eq!(parse(&deepest.to_geojson().unwrap()), deepest);
    assert_eq!(Geometry::decode(&stored(&deepest)).unwrap(), deepest);
    for text in [nested(100_000), "010700000001000000".repeat(100_000)] {
        assert_eq!(text.parse::<Geometry>().unwrap_err().kind(), ErrorKind::LimitExceeded);
    }
}

#[test]
fn rounding_drops_needless_digits() {
    let geometry = parse("LINESTRING(0.30000000000000004 -0.0001,1.23456e20 99.9996)");
    assert_eq!(geometry.to_wkt_with(WktDialect::Iso, Some(3)), "LINESTRING(0.3 0,1.235e+20 100)");
    assert_eq!(geometry.to_wkt_with(WktDialect::Iso, Some(0)), "LINESTRING(0 0,1e+20 100)");
}

#[test]
fn geo_types_get_the_same_shape_and_never_lose_z() {
    let polygon = parse(SAMPLES[12]);
    assert_eq!(Geometry::try_from(&geo_types::Geometry::try_from(&polygon).unwrap()).unwrap(), polygon);
    assert!(geo_types::Geometry::try_from(&parse("POINT Z (1 2 3)")).is_err());
}
