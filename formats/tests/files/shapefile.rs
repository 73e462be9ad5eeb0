//! Shapefiles.

use std::fs;

use shapefile::{Point, PointZ, Polygon, PolygonRing, ShapeWriter, record::EsriShape};

use crate::support::{Folder, assert_fails, damage, read_path};

fn write_shapes(folder: &Folder, shapes: &[impl EsriShape]) -> String {
    ShapeWriter::from_path(folder.path("f.shp")).unwrap().write_shapes(shapes).unwrap();
    folder.path("f.shp")
}

/// A table of a name, a count and a day, whose records are 18 bytes.
fn table(records: &[&[u8; 18]]) -> Vec<u8> {
    let mut bytes = vec![0; 32];
    (bytes[0], bytes[4], bytes[8], bytes[10]) = (3, records.len() as u8, 32 * 4 + 1, 18);
    for (name, code, width) in [("NAME", b'C', 6), ("POP", b'N', 3), ("DAY", b'D', 8)] {
        let mut descriptor = [0; 32];
        descriptor[..name.len()].copy_from_slice(name.as_bytes());
        (descriptor[11], descriptor[16]) = (code, width);
        bytes.extend(descriptor);
    }
    bytes.push(b'\r');
    bytes.extend(records.iter().copied().flatten());
    bytes
}

fn towns(folder: &Folder) -> String {
    folder.put("f.dbf", table(&[b" K\xf6ln   1220240314", b"*gone    1        ", b"       ***        "]));
    write_shapes(folder, &[Point::new(1.0, 2.0), Point::new(3.0, 4.0), Point::new(5.0, 6.0)])
}

#[test]
fn attributes_stand_beside_their_shapes() {
    let folder = Folder::new();
    let path = towns(&folder);
    folder.put("f.PRJ", r#"PROJCS["WGS_1984_UTM_Zone_33N",GEOGCS["GCS_WGS_1984"]]"#);
    let read = read_path(&path, &[]).unwrap();
    assert_eq!(read.columns, "NAME TEXT, POP INTEGER, DAY DATE, geom GEOMETRY");
    assert_eq!(read.rows, ["Köln|12|2024-03-14|SRID=32633;POINT(1 2)", "NULL|NULL|NULL|SRID=32633;POINT(5 6)"]);
    fs::remove_file(folder.path("f.shx")).unwrap();
    assert_eq!(read_path(&path, &[]).unwrap(), read);
    folder.put("f.cpg", "1251");
    assert!(read_path(&path, &[]).unwrap().rows[0].starts_with("Kцln"));
}

#[test]
fn a_hole_goes_to_the_shell_around_it_and_heights_are_kept() {
    let triangle = |x: f64, y: f64, size: f64| vec![Point::new(x, y), Point::new(x, y + size), Point::new(x + size, y)];
    let rings = [
        PolygonRing::Outer(triangle(0.0, 0.0, 9.0)),
        PolygonRing::Outer(triangle(20.0, 0.0, 9.0)),
        PolygonRing::Inner(triangle(1.0, 1.0, 1.0)),
    ];
    let folder = Folder::new();
    let rows = read_path(&write_shapes(&folder, &[Polygon::with_rings(rings.into())]), &[]).unwrap().rows;
    assert_eq!(rows, ["MULTIPOLYGON(((0 0,0 9,9 0,0 0),(1 1,2 1,1 2,1 1)),((20 0,20 9,29 0,20 0)))"]);
    assert_eq!(
        read_path(&write_shapes(&folder, &[PointZ::new(1.0, 2.0, 3.0, shapefile::NO_DATA)]), &[]).unwrap().rows,
        ["POINT(1 2 3)"]
    );
}

#[test]
fn a_part_that_is_cut_short_is_an_error_and_damage_never_panics() {
    for part in ["f.shp", "f.shx", "f.dbf"] {
        let folder = Folder::new();
        let (path, bytes) = (towns(&folder), fs::read(folder.path(part)).unwrap());
        folder.put(part, &bytes[..bytes.len() - 8]);
        assert_fails(read_path(&path, &[]), &["record 3", &part[1..], "cut short"]);
        damage(&bytes, 150, |bytes| {
            folder.put(part, bytes);
            read_path(&path, &[])
        });
    }
}

#[test]
fn a_stated_code_page_is_obeyed_and_an_unknown_one_is_reported() {
    let folder = Folder::new();
    let path = write_shapes(&folder, &[Point::new(1.0, 2.0)]);
    let mut bytes = table(&[b" K\x94ln  1.50000-00-"]);
    bytes[29] = 2;
    folder.put("f.dbf", &bytes);
    assert_eq!(read_path(&path, &[]).unwrap().rows, ["Köln|1.5|NULL|POINT(1 2)"]);

    folder.put("f.dbf", table(&[b" \xa3\xf3d\xbc  2.0       0"]));
    folder.put("f.cpg", "88592");
    assert_eq!(read_path(&path, &[]).unwrap().rows, ["Łódź|2|NULL|POINT(1 2)"]);
    folder.put("f.cpg", "Klingon");
    assert!(read_path(&path, &[]).unwrap().warnings[0].contains("\"Klingon\" is unknown; the option encoding"));
}

#[test]
fn a_language_driver_gives_way_to_text_that_plainly_contradicts_it() {
    let folder = Folder::new();
    let path = write_shapes(&folder, &[Point::new(1.0, 2.0)]);
    folder.put("f.cpg", b"\xff\xfeO\0E\0M\0");
    let cases = [
        (2, b" K\xc3\xb6ln   1        ", "Köln|"),
        (1, b" K\xf6ln    1        ", "Köln|"),
        (2, b" Stra\xe1e  1        ", "Straße|"),
        (0xc9, b" \xd0\xa3\xd1\x84\xd0\xb0  1        ", "Уфа|"),
    ];
    for (driver, record, name) in cases {
        let mut bytes = table(&[record]);
        bytes[29] = driver;
        folder.put("f.dbf", &bytes);
        let read = read_path(&path, &[]).unwrap();
        assert!(read.rows[0].starts_with(name) && read.warnings.is_empty(), "{read:?}");
    }
}

#[test]
fn a_hole_that_touches_its_shell_is_still_a_hole() {
    let ring = |points: &[(f64, f64)]| Vec::from_iter(points.iter().map(|(x, y)| Point::new(*x, *y)));
    let shell = PolygonRing::Outer(ring(&[(0.0, 0.0), (0.0, 9.0), (9.0, 9.0), (9.0, 0.0)]));
    let hole = PolygonRing::Inner(ring(&[(9.0, 5.0), (9.0, 5.0), (5.0, 7.0), (5.0, 3.0)]));
    let folder = Folder::new();
    let rows = read_path(&write_shapes(&folder, &[Polygon::with_rings(vec![shell, hole])]), &[]).unwrap().rows;
    assert_eq!(rows, ["POLYGON((0 0,0 9,9 9,9 0,0 0),(9 5,9 5,5 7,5 3,9 5))"]);
}
