//! GPX and KML.

use crate::support::{Folder, assert_fails, damage, layers, read, read_path, zipped};

const GPX: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
  <metadata><name>A walk</name></metadata>
  <wpt lat="46.5" lon="7.5"><name>H&#252;tte &amp; See</name><link href="http://a.example/?a&b"><text>Hut</text></link></wpt>
  <rte><name>Plan</name><rtept lat="1" lon="2"/><rtept lat="3" lon="4"/></rte>
  <trk><name>Day 1</name>
    <trkseg>
      <trkpt lat="46" lon="7"><ele>540.5</ele><time>2024-03-14T08:30:00</time></trkpt>
      <trkpt lat="47" lon="8"><time>2024-03-14T10:30:00+01:00</time>
        <extensions><x:Point><x:hr>120</x:hr></x:Point></extensions></trkpt>
    </trkseg>
    <trkseg><trkpt lat="48" lon="9"/></trkseg>
  </trk>
</gpx>"#;

const KML: &str = r##"<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Map</name>
  <Schema id="s"><SimpleField name="height" type="int"/></Schema>
  <Folder><name>Peaks</name>
    <Placemark><name>Eiger</name><description><![CDATA[<b>North</b>]]> face</description>
      <TimeStamp><when>1858-08-11</when></TimeStamp>
      <ExtendedData><Data name="zip"><value>007</value></Data>
        <SchemaData schemaUrl="#s"><SimpleData name="height">3967</SimpleData></SchemaData></ExtendedData>
      <Point><coordinates> 8, 46.5 ,3967 </coordinates></Point></Placemark>
  </Folder>
  <Placemark><MultiGeometry><Polygon>
    <innerBoundaryIs><LinearRing><coordinates>5,1 8,4 8,1 5,1</coordinates></LinearRing></innerBoundaryIs>
    <outerBoundaryIs><LinearRing><coordinates>0,0 9,0
      9,9</coordinates></LinearRing></outerBoundaryIs></Polygon></MultiGeometry></Placemark>
</Document></kml>"##;

#[test]
fn gpx_has_points_with_their_times_and_lines_through_them() {
    let folder = Folder::new();
    let path = folder.put("unnamed", GPX);
    assert_eq!(layers(&path), ["waypoints", "route_points", "routes", "track_points", "tracks"]);
    let layer = |name| read_path(&path, &[("layer", name)]).unwrap();

    assert_eq!(layer("waypoints").rows, ["NULL|NULL|Hütte & See|http://a.example/?a&b|Hut|SRID=4326;POINT(7.5 46.5)"]);
    assert_eq!(layer("routes").rows, ["0|Plan|SRID=4326;LINESTRING(2 1,4 3)"]);
    assert_eq!(layer("tracks").rows, ["0|Day 1|SRID=4326;MULTILINESTRING((7 46,8 47),(9 48,9 48))"]);
    let points = layer("track_points");
    assert!(points.columns.ends_with("ele DOUBLE, time TIMESTAMPTZ, x_hr INTEGER, geom GEOMETRY"));
    assert_eq!(
        points.rows,
        [
            "0|0|0|540.5|2024-03-14 08:30:00+00|NULL|SRID=4326;POINT(7 46)",
            "0|0|1|NULL|2024-03-14 09:30:00+00|120|SRID=4326;POINT(8 47)",
            "0|1|0|NULL|NULL|NULL|SRID=4326;POINT(9 48)"
        ]
    );
}

#[test]
fn a_bad_point_is_a_bad_row_and_spoils_its_line() {
    let gpx = GPX.replace("lat=\"47\"", "lat=\"47,1\"");
    assert_fails(read("t.gpx", &gpx, &[("layer", "track_points")]), &["line 9", "\"47,1\""]);
    assert_fails(read("t.gpx", &gpx, &[("layer", "tracks")]), &["line 6", "\"47,1\""]);
    assert_eq!(read("t.gpx", &gpx, &[("layer", "track_points"), ("ignore_errors", "true")]).unwrap().rows.len(), 2);
}

#[test]
fn kml_has_a_layer_for_each_folder() {
    let peaks = read("t.kmz", zipped(&[("doc.kml", KML), ("files/legend.csv", "a\n")]), &[("layer", "Peaks")]).unwrap();
    assert_eq!(peaks.columns, "name TEXT, description TEXT, timestamp DATE, zip TEXT, height INTEGER, geom GEOMETRY");
    assert_eq!(peaks.rows, ["Eiger|<b>North</b> face|1858-08-11|007|3967|SRID=4326;POINT(8 46.5 3967)"]);

    assert_fails(read("t.kml", KML, &[]), &["\"Peaks\", \"Map\""]);
    let all = read("t.kml", KML, &[("layer", "*")]).unwrap();
    assert!(all.rows[1].ends_with("|SRID=4326;MULTIPOLYGON(((0 0,9 0,9 9,0 0),(5 1,8 4,8 1,5 1)))|Map"));
}

#[test]
fn the_declared_encoding_is_used_and_entities_are_not_expanded() {
    let name_in = |bytes: &[u8]| read("t.kml", bytes, &[]).unwrap().rows[0].split('|').next().unwrap().to_owned();
    let russian =
        b"<?xml version='1.0' encoding='windows-1251'?><kml><Placemark><name>\xcc\xe8\xf0</name></Placemark></kml>";
    assert_eq!(name_in(russian), "Мир");
    assert_eq!(name_in(b"<!DOCTYPE kml [<!ENTITY a 'bb'>]><kml><Placemark><name>&a;</name></Placemark></kml>"), "&a;");
}

#[test]
fn a_damaged_document_is_an_error() {
    assert_fails(read("t.gpx", &GPX[..GPX.len() - 6], &[]), &["t.gpx", "cut short"]);
    assert_fails(read("t.gpx", GPX.repeat(2), &[]), &["second document"]);
    assert_fails(read("t.gpx", "<html></html>", &[]), &["t.gpx"]);
    for element in ["<Folder>", "<MultiGeometry>"] {
        assert_fails(read("t.kml", format!("<kml><Placemark>{}", element.repeat(100_000)), &[]), &["nested"]);
    }
    damage(GPX.as_bytes(), 500, |bytes| read("t.gpx", bytes, &[("layer", "*")]));
    damage(KML.as_bytes(), 500, |bytes| read("t.kml", bytes, &[("layer", "*")]));
}
