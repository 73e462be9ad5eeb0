//! Reading into a table's columns, as `COPY` does.

use bvdb_types::DataType::{self, Boolean, Date, Double, Integer, Text};

use crate::support::{assert_fails, copy};

const TOWNS: [(&str, DataType); 3] = [("id!", Integer), ("town_name", Text), ("area", Double)];

fn towns(text: &str) -> (String, Vec<String>) {
    let read = copy("f.csv", text, &TOWNS, &[]).unwrap();
    (read.columns, read.rows)
}

#[test]
fn columns_match_by_name_whatever_their_case_order_and_padding() {
    let expected = towns("id,town_name,area\n1,Bern,51.6\n");
    assert_eq!(expected.1, ["1|Bern|51.6"]);
    for text in [
        " AREA ,Town Name,Id\n51.6,Bern,1\n",
        "id,extra,town_name,area\n1,x,Bern,51.6\n",
        "town_name,id,km2\nBern,1,51.6\n",
    ] {
        assert_eq!(towns(text), expected);
    }
}

#[test]
fn columns_match_by_position_where_names_do_not() {
    for text in ["1,Bern,51.6\n", "a,b,c\n1,Bern,51.6\n", "1,Bern,51.6,\n"] {
        assert_eq!(towns(text).1, ["1|Bern|51.6"]);
    }
    let words = [("a", Text), ("b", Text)];
    assert_eq!(copy("f.csv", "x,y\nz,w\n", &words, &[]).unwrap().rows, ["x|y", "z|w"]);
    assert_eq!(copy("f.csv", "b,a\nz,w\n", &words, &[("match_by", "position")]).unwrap().rows, ["z|w"]);
    assert_fails(copy("f.csv", "note,id,area\nx,1,2\n", &TOWNS, &[]), &["(note)", "(town_name)"]);
    assert_fails(copy("f.csv", "1,Bern\n", &TOWNS, &[]), &["2 columns and no header"]);
    assert_fails(copy("f.csv", "id,p,q,r\n1,2,3,4\n", &TOWNS, &[]), &["(p, q, r)", "(town_name, area)"]);
}

#[test]
fn a_column_that_the_file_lacks_is_left_to_its_default() {
    assert_eq!(towns("area,id\n2,1\n"), ("id INTEGER, area DOUBLE".into(), vec!["1|2".into()]));
    assert!(towns("").1.is_empty());
}

#[test]
fn a_geometry_column_takes_a_longitude_and_a_latitude() {
    let columns = [("name", Text), ("geom", DataType::POINT)];
    let rows = copy("f.csv", "Latitude;Longitude;name\n46,9;7,4;Bern\n;;Atlantis\n", &columns, &[]).unwrap().rows;
    assert_eq!(rows, ["Bern|POINT(7.4 46.9)", "Atlantis|NULL"]);
    assert_fails(copy("f.csv", "name,lon,lat\nBern,7.4,\n", &columns, &[]), &["line 2", "coordinates is missing"]);
    assert_fails(
        copy("f.csv", "name,wkt\nAare,\"LINESTRING(0 0,1 1)\"\n", &columns, &[]),
        &["line 2", "LINESTRING(0 0,1 1)"],
    );
}

#[test]
fn a_known_type_takes_more_spellings_than_detection_would() {
    let columns = [("n", Integer), ("day", Date), ("ok", Boolean)];
    let text = "n,day,ok\n007,20240314,1\n12.0,14.03.24,n\n1.2E+01, 2024-03-14 ,\"\"\n";
    assert_eq!(
        copy("f.csv", text, &columns, &[]).unwrap().rows,
        ["7|2024-03-14|true", "12|2024-03-14|false", "12|2024-03-14|NULL"]
    );
    assert_fails(copy("f.csv", "n,day,ok\n1.5,,\n", &columns, &[]), &["\"1.5\" is not a whole number"]);
}

#[test]
fn an_ambiguous_value_is_settled_by_what_lies_far_below_it() {
    let columns = [("day", Date), ("n", Double)];
    let top = format!("day;n\n{}", "03/04/2024;1.234\n".repeat(20_000));
    assert_eq!(copy("f.csv", format!("{top}04/13/2024;0,5\n"), &columns, &[]).unwrap().rows[0], "2024-03-04|1234");
    assert_eq!(copy("f.csv", format!("{top}13/04/2024;1\n"), &columns, &[]).unwrap().rows[0], "2024-04-03|1.234");
    assert_fails(copy("f.csv", top, &columns, &[("ignore_errors", "true")]), &["line 2", "date_order"]);
}

#[test]
fn a_bad_row_is_named_by_file_line_column_and_value() {
    let text = "id,town_name,area\n1,\"a\nb\",1\n2,c,wide\n,d,1\n4,e\n5,f,NA\n6,g,6\n";
    assert_fails(copy("f.csv", text, &TOWNS, &[]), &["f.csv, line 4, column \"area\"", "\"wide\"", "ignore_errors"]);
    let read = copy("f.csv", text, &TOWNS, &[("ignore_errors", "true")]).unwrap();
    assert_eq!(read.rows, ["1|a\nb|1", "6|g|6"]);
    let expected =
        ["line 4, column \"area\"", "line 5, column \"id\"", "line 6: ", "line 7, column \"area\"", "4 bad rows"];
    assert!(
        read.warnings.len() == 5 && read.warnings.iter().zip(expected).all(|(warning, part)| warning.contains(part)),
        "{read:?}"
    );
}

#[test]
fn a_bad_first_row_is_not_taken_for_a_header_or_a_title() {
    assert_fails(copy("f.csv", "one,Bern,51.6\n2,Biel,21.2\n", &TOWNS, &[]), &["line 1", "\"one\""]);
    assert_fails(copy("f.csv", "id,town_name,area\n1,a,1,9\n2,b,2,9\n", &TOWNS, &[]), &["line 2", "4 fields where 3"]);
}
