//! What is detected never changes data in silence: it is right, or it warns, or it refuses.

use bvdb_types::DataType::{self, Double, Integer, Text};

use crate::support::{Folder, Read, assert_fails, batch, copy, read, write};

fn csv(text: impl AsRef<[u8]>) -> Read {
    read("f.csv", text, &[]).unwrap()
}

#[track_caller]
fn assert_warns(read: &Read, parts: &[&str]) {
    assert!(read.warnings.iter().any(|warning| parts.iter().all(|part| warning.contains(part))), "{read:?}");
}

#[test]
fn each_line_that_is_passed_over_is_shown_with_the_option_that_keeps_it() {
    let text = "Towns,,\nname,a,b\nBern,1,2\n,,\nChur,3,4\n\nSource: the census office\n";
    let found = csv(text);
    assert_eq!(found.rows, ["Bern|1|2", "Chur|3|4"]);
    assert_warns(&found, &["line 1", "\"Towns,,\"", "skip 0"]);
    assert_warns(&found, &["line 4", "\",,\"", "skip_empty_rows false"]);
    assert_warns(&found, &["line 7", "Source: the census office", "skip_footer 0", "null_padding"]);

    let all = [
        ("skip", "0"),
        ("header", "false"),
        ("skip_empty_rows", "false"),
        ("skip_footer", "0"),
        ("null_padding", "on"),
    ];
    let kept = read("f.csv", text, &all).unwrap();
    assert_eq!((kept.rows.len(), kept.warnings.len()), (7, 0));
}

#[test]
fn a_header_or_a_row_is_not_taken_for_a_title() {
    assert_eq!(csv("\"\",gold,silver\nmon,NA,NA\ntue,0.5,1.5\n").rows, ["mon|NA|NA", "tue|0.5|1.5"]);
    assert_eq!(csv("#,name,role\nA1,Ann,pilot\n").rows, ["A1|Ann|pilot"]);

    let words = [("a", Text), ("b", Text), ("c", Text)];
    assert_eq!(copy("f.csv", "Ann,,\nBob,Rome,it\nCy,Oslo,no\n", &words, &[]).unwrap().rows.len(), 3);
    assert_eq!(copy("f.csv", "#f00,red\n#0f0,green\n", &words[..2], &[]).unwrap().rows.len(), 2);
    assert_warns(&copy("f.csv", "abc,x\n123,y\n", &words[..2], &[]).unwrap(), &["\"abc,x\"", "header false"]);
}

#[test]
fn dates_and_years_may_name_columns() {
    assert_eq!(csv("land,1/22/20,1/23/20\nPeru,4,5\n").rows, ["Peru|4|5"]);
    assert_eq!(csv("district,2022\nNorth,14\n").columns, "district TEXT, 2022 INTEGER");
    assert_eq!(csv("Ann,1990,1995\nBob,1980,1984\n").rows.len(), 2);
    assert_eq!(csv("Ann,2000\nBob,1500\n").rows.len(), 2);
    assert_fails(read("f.csv", "Bern,2022\nChur,30\n", &[]), &["\"Bern,2022\"", "option header"]);
}

#[test]
fn notes_under_a_table_are_told_from_a_file_that_was_cut_off() {
    let body = format!("n,town,area\n{}", "1,Bern,51.6\n".repeat(20_000));
    for notes in ["\nAll figures are provisional\n", "* estimated\nNote: see, for more, page 2\n", "Source: us,,\n,,\n"]
    {
        let found = csv(format!("{body}{notes}"));
        assert_eq!((found.columns.as_str(), found.rows.len()), ("n INTEGER, town TEXT, area DOUBLE", 20_000));
    }
    for cut in ["2,Chu", "2", "\n2,Chur"] {
        assert_fails(read("f.csv", format!("{body}{cut}"), &[]), &["of 3 fields"]);
    }

    let with_total = "town,n\nBern,1\nChur,2\nTotal,3\n";
    assert_warns(&csv(with_total), &["\"Total,3\"", "skip_footer 1"]);
    assert_eq!(read("f.csv", with_total, &[("skip_footer", "1")]).unwrap().rows, ["Bern|1", "Chur|2"]);
}

#[test]
fn notes_above_a_table_may_be_many_or_outnumber_its_rows() {
    let table = "year,month,mean\n1958,3,315.7\n1958,4,317.5\n";
    for (note, count) in
        [("# a licence, in brief\n", 60), ("#\n# Site: 12\n", 20), ("Daily data\n", 7), ("Site 5\n", 90)]
    {
        let found = csv(note.repeat(count) + table);
        assert_eq!(found.rows, ["1958|3|315.7", "1958|4|317.5"]);
        assert_eq!(found.warnings.len(), note.lines().count() * count);
    }
    assert_eq!(csv("Table 12\nPeople;;;\n;2020;2021;2022\nBayern;12;13;14\n").rows, ["Bayern|12|13|14"]);
    assert_eq!(csv("name\nAnn\nBob\nSmith, John\nDoe, Jane\nRoe, Jim\nCy\n").rows.len(), 6);
}

#[test]
fn notes_under_a_table_take_many_forms() {
    let caveats = format!("---\n{}", "A caveat.\n".repeat(60));
    let notes = [
        "__________\n© The office\n",
        &caveats,
        "\nFootnotes:\n1,Provisional\n2,Estimated\n",
        ",,\n1) provisional,,\n",
        ",,\nProvisional figures,,\nSource: the office,,\n",
        "\nSource: the office\n2024-01-02\n",
    ];
    for notes in notes {
        let found = csv(format!("town,n,area\nBern,1,2\nChur,3,4\n{notes}"));
        assert_eq!(found.rows, ["Bern|1|2", "Chur|3|4"], "{notes}");
        assert_eq!(found.warnings.len(), notes.lines().filter(|line| !line.is_empty()).count(), "{found:?}");
    }
    assert_eq!(csv(",town,n\n,Bern,1\n,Chur,3\n\n,Source: the office,\n").rows.len(), 2);
    assert_eq!(csv("n\n1\n2\n# more\n3\n4\n").rows.len(), 5);
    assert_fails(read("f.csv", "a,b\n# first\n1,2\n# more\n3,4\n", &[("skip", "0")]), &["option comment"]);
    assert_eq!(csv("band,n\nABBA,1\n*NSYNC,\n").rows, ["ABBA|1", "*NSYNC|NULL"]);
}

#[test]
fn months_and_the_names_of_rows_may_name_columns() {
    assert_eq!(csv("shop,202311,202312,202401\nA,1,2,3\n").rows, ["A|1|2|3"]);
    assert_eq!(csv("A,20230105,20230107,20230201\nB,20230301,20230302,20230309\n").rows.len(), 2);
    assert_eq!(csv(",101,205\n101,0,5\n205,5,0\n").rows, ["101|0|5", "205|5|0"]);
}

#[test]
fn a_row_of_units_is_kept_with_a_warning() {
    let text = "depth,heat\n(m),(°C)\n1,12.5\n2,12.4\n";
    assert_warns(&csv(text), &["line 2", "(m),(°C)", "skip 2 and names"]);
    assert_eq!(read("f.csv", text, &[("skip", "2"), ("names", "depth, heat")]).unwrap().rows, ["1|12.5", "2|12.4"]);
    assert!(csv("town,a,b\nBern,x,x\nChur,1,2\nZug,3,4\n").warnings.is_empty());
}

#[test]
fn dots_that_may_mark_thousands_between_semicolons_raise_a_warning() {
    assert_warns(&csv("town;n\nAlatoz;496\nAbengibre;1.748\n"), &["line 3", "1.748", "decimal_separator"]);
    for text in ["town,n\nA,496\nB,1.748\n", "n;m\n496;1.5\n1.748;2\n", "town;lat\nA;47\nB;46.948\n"] {
        assert!(csv(text).warnings.is_empty(), "{text}");
    }
}

#[test]
fn a_column_called_long_holds_degrees_only_beside_a_latitude() {
    assert_eq!(csv("long,short\n\"12,345\",\"1,234,567\"\n").rows, ["12345|1234567"]);
    assert_eq!(csv("long,lat,n\n\"12,345\",46,\"1,234,567\"\n").rows, ["12.345|46|1234567"]);
}

#[test]
fn another_latin_code_page_is_named_in_a_warning() {
    let saved = |encoding: &'static encoding_rs::Encoding, towns: &str| {
        encoding.encode(&format!("town\n{}\n", towns.replace(' ', "\n"))).0.into_owned()
    };
    let czech = saved(encoding_rs::WINDOWS_1250, "Plzeň Přerov Děčín Třebíč České Budějovice Litoměřice Příbram");
    assert_warns(&csv(czech), &["line 2", "Plzeò", "'windows-1250'"]);
    assert_warns(&csv(saved(encoding_rs::WINDOWS_1254, "İstanbul Muğla Aydın Ağrı Eskişehir")), &["'windows-1254'"]);
    assert!(csv(saved(encoding_rs::WINDOWS_1252, "Genève Tromsø Logroño Forlì Goiânia Sète Köln")).warnings.is_empty());
    assert_fails(read("f.csv", saved(encoding_rs::SHIFT_JIS, "東京都 大阪府 さいたま市"), &[]), &["'Shift_JIS'"]);
}

#[test]
fn another_columns_decimal_comma_does_not_alone_make_thousands() {
    assert_eq!(csv("lat;fee\n46.948;12,50\n").rows, ["46.948|12.5"]);
    assert_eq!(csv("lat,fee\n\"46,948\",12.50\n").rows, ["46.948|12.5"]);
    assert_eq!(csv("n;fee\n46.948;1.012,50\n").rows, ["46948|1012.5"]);
    assert_eq!(csv("n;fee\n46.948;12,50\n950;1\n").rows, ["46948|12.5", "950|1"]);
    assert_fails(read("f.csv", "n;fee\n46.948;12,50\n", &[]), &["46.948", "decimal_separator"]);
    assert_fails(
        copy("f.csv", "n;fee\n46.948;12,50\n", &[("n", Double), ("fee", Double)], &[]),
        &["decimal_separator"],
    );
}

#[test]
fn zeros_pad_a_measurement_but_belong_to_a_code() {
    assert_eq!(csv("a,lon,icd\n008.54170,008.5,008.45\n").rows, ["8.5417|8.5|008.45"]);
}

#[test]
fn an_encoding_holds_throughout_its_file() {
    let western = |text: &str| encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    let text = format!("word;n\nCAFÉ’S;0\n{}„Fuß“;2\n", "plain;1\n".repeat(50_000));
    for bytes in [western(&text), text.into_bytes()] {
        let rows = csv(bytes).rows;
        assert_eq!([&rows[0], &rows[50_001]], ["CAFÉ’S|0", "„Fuß“|2"]);
    }
    assert_eq!(csv("word;n\nɒ;1\n").rows, ["ɒ|1"]);

    assert_warns(&csv(b"name,n\nGen\x8ave,1\n"), &["line 2", "GenŠve", "option encoding"]);
    assert_eq!(read("f.csv", b"name,n\nGen\x8ave,1\n", &[("encoding", "cp850")]).unwrap().rows, ["Genève|1"]);
}

#[test]
fn a_backslash_before_a_quote_is_understood_however_far_down() {
    let text = format!("n,name\n{}2,\"The \\\"Old\\\", Mill\"\n", "1,\"n\"\n".repeat(50_000));
    assert_eq!(csv(text).rows[50_000], "2|The \"Old\", Mill");
}

#[test]
fn times_since_1970_need_an_option() {
    let text = r#"{"at": 1517966773840, "depth": 12}"#;
    assert_eq!(read("f.json", text, &[]).unwrap().columns, "at INTEGER, depth INTEGER");
    let found = read("f.json", text, &[("timestamp_format", "epoch_ms")]).unwrap();
    assert_eq!(found.rows, ["2018-02-07 01:26:13.84+00|12"]);
}

#[test]
fn coordinates_keep_their_axes_whatever_they_are_called() {
    let degrees = [("lon", Double), ("lat", Double)];
    let headers = [
        "latitude,longitude",
        "decimalLatitude,decimalLongitude",
        "decimallatitude,decimallongitude",
        "stop_lat,stop_lng",
        "INTPTLAT,INTPTLONG",
        "latdd,londd",
        "Latitude (N),Longitude (E)",
        "Latitud,Longitud",
        "Breitengrad,Längengrad",
    ];
    assert_eq!(copy("f.csv", "flat,salon\n47,8\n", &degrees, &[]).unwrap().rows, ["47|8"]);
    for header in headers {
        let text = format!("{header}\n47,8\n");
        assert_eq!(copy("f.csv", &text, &degrees, &[]).unwrap().rows, ["8|47"]);
        assert_eq!(copy("f.csv", &text, &[("geom", DataType::POINT)], &[]).unwrap().rows, ["POINT(8 47)"]);
    }
    assert_fails(copy("f.csv", "y,x\n47,8\n", &degrees, &[]), &["\"y\" stands where", "match_by"]);

    let trips = "n,from_lat,from_lon,to_lat,to_lon\n1,2,3,4,5\n";
    let ends = [("n", Integer), ("to_geom", DataType::POINT), ("from_geom", DataType::POINT)];
    assert_eq!(copy("f.csv", trips, &ends, &[]).unwrap().rows, ["1|POINT(5 4)|POINT(3 2)"]);
    let either = [("n", Integer), ("geom", DataType::POINT)];
    assert_warns(&copy("f.csv", trips, &either, &[("match_by", "name")]).unwrap(), &["\"geom\" is not filled"]);
}

#[test]
fn an_attribute_does_not_shadow_the_geometry() {
    let feature =
        r#"{"type": "Feature", "properties": {"SHAPE": null}, "geometry": {"type": "Point", "coordinates": [1, 2]}}"#;
    for name in ["shape", "geometry"] {
        assert_eq!(
            copy("f.geojson", feature, &[(name, DataType::GEOMETRY)], &[]).unwrap().rows,
            ["SRID=4326;POINT(1 2)"]
        );
    }
    let sightings = copy("f.csv", "shape,lat,lon\ndisk,2,1\n", &[("geom", DataType::POINT)], &[]);
    assert_eq!(sightings.unwrap().rows, ["POINT(1 2)"]);
}

#[test]
fn a_crs_counts_wherever_it_stands() {
    let crs = |code| format!(r#""crs": {{"type": "name", "properties": {{"name": "EPSG:{code}"}}}}"#);
    let feature = r#""type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}"#;
    let features = vec![format!("{{{feature}}}"); 5000].join(",");
    let last = format!(r#"{{"features": [{features}], {}}}"#, crs(2056));
    for settings in [&[][..], &[("sample_size", "1")]] {
        assert_eq!(read("f.json", &last, settings).unwrap().rows[0], "SRID=2056;POINT(1 2)");
    }

    assert_eq!(read("f.json", format!("{{{feature}, {}}}", crs(2056)), &[]).unwrap().rows, ["SRID=2056;POINT(1 2)"]);
    let mixed = format!(r#"{{"features": [{{{feature}, {}}}], {}}}"#, crs(3857), crs(2056));
    assert_fails(read("f.json", mixed, &[]), &["EPSG:2056", "EPSG:3857", "srid"]);
}

#[test]
fn a_crs_is_understood_as_each_server_spells_it() {
    let spellings = [
        (r#""EPSG:2056""#, 2056),
        (r#"{"type": "EPSG", "properties": {"code": "2056"}}"#, 2056),
        (r#"{"type": "link", "properties": {"href": "http://example.org/ref/epsg/2056/proj4/"}}"#, 2056),
        (r#"{"type": "name", "properties": {"name": "urn:ogc:def:crs,crs:EPSG::28992,crs:EPSG::5709"}}"#, 28992),
        (r#"{"type": "name", "properties": {"name": "urn:ogc:def:crs:ESRI::102718"}}"#, 102718),
        ("{}", 4326),
    ];
    for (crs, srid) in spellings {
        let text =
            format!(r#"{{"type": "Feature", "geometry": {{"type": "Point", "coordinates": [1, 2]}}, "crs": {crs}}}"#);
        assert_eq!(read("f.json", text, &[]).unwrap().rows, [format!("SRID={srid};POINT(1 2)")]);
    }
}

#[test]
fn other_kinds_of_file_do_not_pass_for_csv() {
    let kinds: [(&[u8], &str); 5] = [
        (b"<?xml version=\"1.0\"?>\n<a>1,2</a>", "XML"),
        (b"\n<!DOCTYPE html><html>", "HTML"),
        (b"BZh91AY&SY", "bzip2"),
        (b"ARROW1\0\0", "Arrow"),
        (b"\x01\x02\x03\x04\0abc", "not text"),
    ];
    for (bytes, kind) in kinds {
        assert_fails(read("f.csv", bytes, &[]), &[kind]);
    }
    assert_eq!(csv("<TICKER>,<VOL>\nA,1\n").rows, ["A|1"]);

    let (folder, columns) = (Folder::new(), [("n", Integer)]);
    let write_to = |name| write(&folder.path(name), &columns, &[], false, &[]);
    for name in ["f.avro", "f.csv.bz2", "f.html.gz"] {
        assert_fails(write_to(name), &["option format"]);
    }
    for name in ["f", "f.txt", "f.2024", "f.gz"] {
        write_to(name).unwrap();
    }
}

#[test]
fn geojson_is_written_with_its_outer_rings_anticlockwise() {
    let (folder, columns) = (Folder::new(), [("geom", DataType::GEOMETRY)]);
    let rows = batch(&columns, &[["POLYGON((0 0,0 9,9 9,9 0,0 0),(1 1,2 1,2 2,1 1))"]]);
    write(&folder.path("f.geojson"), &columns, &[rows], false, &[]).unwrap();
    let text = std::fs::read_to_string(folder.path("f.geojson")).unwrap();
    assert!(text.contains("[[[0,0],[9,0],[9,9],[0,9],[0,0]],[[1,1],[2,2],[2,1],[1,1]]]"), "{text}");
}

#[test]
fn the_text_format_of_postgresql_keeps_every_value() {
    let (folder, columns, format) = (Folder::new(), [("a", Text), ("b", Text)], [("format", "text")]);
    let rows = batch(&columns, &[["a", "b"], ["NULL", "NULL"], ["", "\"\\N\t\r\n"]]);
    write(&folder.path("f"), &columns, &[rows], false, &format).unwrap();
    let text = std::fs::read_to_string(folder.path("f")).unwrap();
    assert_eq!(text, "a\tb\n\\N\t\\N\n\t\"\\\\N\\t\\r\\n\n");
    assert_eq!(copy("f", text, &columns, &format).unwrap().rows, ["a|b", "NULL|NULL", "|\"\\N\t\r\n"]);
    assert_eq!(copy("f", "\\101\\x42\t\\303\\251\n", &columns, &format).unwrap().rows, ["AB|é"]);
}
