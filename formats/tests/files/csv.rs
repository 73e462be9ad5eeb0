//! CSV as people really save it.

use std::io::Write;

use crate::support::{Folder, Settings, assert_fails, damage, read, read_path};

const CLEAN: &str =
    "id,name,zip,price,day,ok\n1,Zürich,01234,1234.5,2024-03-14,true\n2,NA,99999,2.25,2024-04-03,false\n";

#[track_caller]
fn assert_reads_as_clean(contents: impl AsRef<[u8]>) {
    let (found, clean) = (read("f.csv", contents, &[]).unwrap(), read("f.csv", CLEAN, &[]).unwrap());
    assert_eq!((found.columns, found.rows), (clean.columns, clean.rows));
}

/// The type and the values of a column, which stands beside another in a file with semicolons.
fn column(values: &[&str], settings: Settings) -> String {
    let rows: String = values.iter().map(|value| format!("x;{value}\n")).collect();
    match read("f.csv", format!("k;v\n{rows}"), settings) {
        Ok(read) => {
            format!("{}: {}", &read.columns[10..], Vec::from_iter(read.rows.iter().map(|row| &row[2..])).join(" "))
        }
        Err(error) => error.to_string(),
    }
}

#[test]
fn types_are_detected_and_codes_stay_text() {
    let clean = read("f.csv", CLEAN, &[]).unwrap();
    assert_eq!(clean.columns, "id INTEGER, name TEXT, zip TEXT, price DOUBLE, day DATE, ok BOOLEAN");
    assert_eq!(clean.rows, ["1|Zürich|01234|1234.5|2024-03-14|true", "2|NA|99999|2.25|2024-04-03|false"]);
}

#[test]
fn every_usual_encoding_reads_the_same() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
    for text in [CLEAN.to_owned(), format!("\u{feff}{CLEAN}")] {
        assert_reads_as_clean(&text);
        assert_reads_as_clean(utf16(&text, u16::to_le_bytes));
        assert_reads_as_clean(utf16(&text, u16::to_be_bytes));
    }
    assert_reads_as_clean(encoding_rs::WINDOWS_1252.encode(CLEAN).0);
}

#[test]
fn another_code_page_must_be_named() {
    let bytes = encoding_rs::WINDOWS_1251.encode("id,name\n1,Москва\n").0;
    assert_fails(read("f.csv", &bytes, &[]), &["line 2", "encoding"]);
    assert_eq!(read("f.csv", &bytes, &[("encoding", "WIN1251")]).unwrap().rows, ["1|Москва"]);
}

#[test]
fn delimiters_and_line_ends_are_detected() {
    for delimiter in [";", "\t", "|", ", ", " | "] {
        assert_reads_as_clean(CLEAN.replace(',', delimiter));
    }
    assert_reads_as_clean(format!("sep=:\n{}", CLEAN.replace(',', ":")));
    assert_reads_as_clean(CLEAN.replace(',', ";").replace('.', ","));
    for end in ["\r\n", "\r", ",\n", "\n\n", "\n,,,,,\n", "\n  \n"] {
        assert_reads_as_clean(CLEAN.replace('\n', end));
    }
    assert_reads_as_clean(CLEAN.trim_end());
    assert_reads_as_clean(format!("\"{}", CLEAN.replace(',', "\",\"").replace('\n', "\"\n\"").trim_end_matches('"')));
}

#[test]
fn titles_and_notes_above_the_header_are_passed_over() {
    for above in [
        "Towns\n",
        "Towns,,,,,\n,,,,,\n",
        "Towns, by size\n\n",
        "# a, b, c\n",
        "Exported,2024-01-01\nBy,me\n\n",
        "\n\n",
    ] {
        assert_reads_as_clean(format!("{above}{CLEAN}"));
    }
    assert_eq!(read("f.csv", "Towns\nname,country\nBern,CH\n", &[]).unwrap().columns, "name TEXT, country TEXT");
}

#[test]
fn a_title_is_passed_over_and_a_sparse_first_row_is_not() {
    let rows = |text| read("f.csv", text, &[]).unwrap().rows;
    assert_eq!(rows("Report\n1,2,3\n"), ["1|2|3"]);
    assert_eq!(rows("Towns,,\nname,2019,2020\nBern,1,2\n"), ["Bern|1|2"]);
    assert_eq!(rows("5,,\n\n1,2,3\n"), ["5|NULL|NULL", "1|2|3"]);
}

#[test]
fn a_header_is_told_from_data() {
    let columns = |text| read("f.csv", text, &[]).unwrap().columns;
    assert_eq!(columns("1,a\n2,b\n"), "column1 INTEGER, column2 TEXT");
    assert_eq!(columns("a,A,,b\n1,2,3,4\n"), "a INTEGER, A_2 INTEGER, column3 INTEGER, b INTEGER");
    assert_eq!(columns("land,2019,2020\nCH,5,6\n"), "land TEXT, 2019 INTEGER, 2020 INTEGER");
    assert_eq!(columns(",n\n0,5\n"), "column1 INTEGER, n INTEGER");
    assert_eq!(columns("a,b\n"), "a TEXT, b TEXT");
    assert_eq!(read("f.csv", "a,b\nc,d\n", &[("header", "false"), ("names", "x, y")]).unwrap().rows, ["a|b", "c|d"]);
}

#[test]
fn a_file_of_one_column_keeps_its_commas_and_its_nulls() {
    assert_eq!(read("f.csv", "price\n1,5\n2,25\n", &[]).unwrap().rows, ["1.5", "2.25"]);
    assert_eq!(read("f.csv", "name\na\n\n\"\"\nb, c\n", &[]).unwrap().rows, ["a", "NULL", "", "b, c"]);
}

#[test]
fn quotes_hide_delimiters_and_line_ends() {
    let rows = |text| read("f.csv", text, &[]).unwrap().rows;
    assert_eq!(rows("a,b\n1,\"x,\r\n\"\"y\"\"\"\n2,5\" disk\n"), ["1|x,\r\n\"y\"", "2|5\" disk"]);
    assert_eq!(rows("a,b\n1,\"say \\\"hi\\\" now\"\n"), ["1|say \"hi\" now"]);
    assert_eq!(rows("a,b\n1,\"C:\\\"\n"), ["1|C:\\"]);
    assert_fails(read("f.csv", "a,b\n1,x\n2,\"open\n3,y\n", &[("ignore_errors", "true")]), &["line 3", "never closed"]);
}

#[test]
fn empty_text_and_null_stay_apart() {
    assert_eq!(column(&["a", "", "\"\""], &[]), "TEXT: a NULL ");
    assert_eq!(column(&["1", "", "2"], &[]), "INTEGER: 1 NULL 2");
    assert_eq!(column(&["1", "\"\""], &[]), "TEXT: 1 ");
    assert_eq!(read("f.csv", "\"a\",\"b\"\n\"1\",\"\"\n\"2\",\"3\"\n", &[]).unwrap().rows, ["1|NULL", "2|3"]);
    assert_eq!(column(&["1", "NA"], &[]), "TEXT: 1 NA");
    assert_eq!(column(&["1", "NA"], &[("null", "NA")]), "INTEGER: 1 NULL");
    assert_eq!(column(&["NA", "\"NA\"", ""], &[("null", "NA")]), "TEXT: NULL NA ");
}

#[test]
fn numbers_are_read_in_their_usual_spellings() {
    assert_eq!(
        column(&["1,234.5", "12", "1e3", "+.5", "−2", "(3.50)", "4.5-"], &[]),
        "DOUBLE: 1234.5 12 1000 0.5 -2 -3.5 -4.5"
    );
    assert_eq!(column(&["1.234,5", "1\u{a0}234,5", "1.234"], &[]), "DOUBLE: 1234.5 1234.5 1234");
    assert_eq!(column(&["1,234", "1,234,567"], &[]), "INTEGER: 1234 1234567");
    assert_eq!(column(&["1.234", "NaN", "-inf"], &[]), "DOUBLE: 1.234 NaN -Infinity");
    assert_eq!(column(&["9223372036854775808", "1"], &[]), "DECIMAL: 9223372036854775808 1");
    for code in ["007", "+4412345678", "555 123 456", "192.168.100.200", "1.2.10", "1e999", "Nan", "NO"] {
        assert_eq!(column(&[code], &[]), format!("TEXT: {code}"));
    }
}

#[test]
fn dates_and_booleans_are_read_in_their_usual_spellings() {
    for day in ["2024/3/14", "14.03.2024", "14/3/24", "3/14/2024", "14 Mar 2024", "14-Mar-24", "Thu, March 14th, 2024"]
    {
        assert_eq!(column(&[day], &[]), "DATE: 2024-03-14");
    }
    assert_eq!(column(&["03.04.2024"], &[]), "DATE: 2024-04-03");
    assert_eq!(
        column(&["3/14/2024 12:05 AM", "2024-03-14"], &[]),
        "TIMESTAMP: 2024-03-14 00:05:00 2024-03-14 00:00:00"
    );
    assert_eq!(
        column(&["2024-03-14T08:30:00.25+02:00", "infinity"], &[]),
        "TIMESTAMPTZ: 2024-03-14 06:30:00.25+00 infinity"
    );
    assert_eq!(column(&["20240314"], &[("date_format", "%Y%m%d")]), "DATE: 2024-03-14");
    assert_eq!(column(&["2024-02-30"], &[]), "TEXT: 2024-02-30");
    assert_eq!(column(&["Yes", "NO", "TRUE"], &[]), "BOOLEAN: true false true");
}

#[test]
fn what_is_ambiguous_names_the_option_that_settles_it() {
    assert_fails(
        read("f.csv", "a,day\n1,03/04/2024\n", &[]),
        &["f.csv, line 2, column \"day\"", "03/04/2024", "date_order"],
    );
    assert_eq!(column(&["03/04/2024"], &[("date_order", "mdy")]), "DATE: 2024-03-04");
    assert_eq!(column(&["03/04/24"], &[("date_order", "ymd")]), "DATE: 2003-04-24");
    assert_eq!(read("f.csv", "a,b\n03/04/2024,13/04/2024\n", &[]).unwrap().rows, ["2024-04-03|2024-04-13"]);
    assert_fails(read("f.csv", "a\tb\nx\t1,234\n", &[]), &["1,234", "decimal_separator"]);
    assert_eq!(column(&["1,234"], &[]), "DOUBLE: 1.234", "semicolons go with decimal commas");
    assert_eq!(read("f.csv", "a,b\n0.5,\"1,2\"\n", &[]).unwrap().rows, ["0.5|1,2"]);
    assert_eq!(read("f.csv", "a,b\n0.5,\"1,234\"\n", &[]).unwrap().rows, ["0.5|1234"]);
    assert_eq!(column(&["1,234"], &[("decimal_separator", ".")]), "INTEGER: 1234");
    assert_eq!(column(&["1.234"], &[("decimal_separator", ",")]), "INTEGER: 1234");
}

#[test]
fn geometry_columns_are_detected() {
    let hex = "0101000000000000000000F03F0000000000000040";
    assert_eq!(
        column(&["point (1 2)", hex, "\"SRID=4326;POINT Z(1 2 3)\""], &[]),
        "GEOMETRY: POINT(1 2) POINT(1 2) SRID=4326;POINT(1 2 3)"
    );
    assert_eq!(column(&["Point (Reyes)"], &[]), "TEXT: Point (Reyes)");
    assert_eq!(column(&["POINT(1 2 3)"], &[("force_2d", "true"), ("srid", "3857")]), "GEOMETRY: SRID=3857;POINT(1 2)");
}

#[test]
fn what_comes_first_far_down_the_file_still_decides() {
    let mut bytes = format!("n,text,day,code\n{}", "1,plain,03/04/2024,12\n".repeat(30_000)).into_bytes();
    bytes.extend(b"2.5,\"a,\nb \xe9\",04/13/2024,012\n");
    let read = read("f.csv", bytes, &[]).unwrap();
    assert_eq!(read.columns, "n DOUBLE, text TEXT, day DATE, code TEXT");
    assert_eq!(read.rows.len(), 30_001);
    assert_eq!([&read.rows[0], &read.rows[30_000]], ["1|plain|2024-03-04|12", "2.5|a,\nb é|2024-04-13|012"]);
}

#[test]
fn rows_keep_their_order_and_their_lines_across_chunks() {
    let rows: String = (0..20_000).map(|row| format!("{row},\"é\r\n{}\"\r\n", "x".repeat(row % 40))).collect();
    let read_all = read("f.csv", format!("n,text\r\n{rows}"), &[]).unwrap();
    assert!(
        read_all.rows.iter().eq(&Vec::from_iter((0..20_000).map(|row| format!("{row}|é\r\n{}", "x".repeat(row % 40)))))
    );
    assert_fails(read("f.csv", format!("n,text\r\n{rows}1,2,3\r\n"), &[]), &["line 40002:", "3 fields where 2"]);
}

#[test]
fn gzip_and_globs_are_read_and_columns_unite_by_name() {
    let folder = Folder::new();
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    zipped.write_all(b"B;a;c\nx;2.5;7\n").unwrap();
    let zipped = zipped.finish().unwrap();
    folder.put("1.csv", "a,b\n1,y\n");
    folder.put("2.csv.gz", &zipped);
    let both = read_path(&folder.path("*.csv*"), &[]).unwrap();
    assert_eq!(
        (both.columns.as_str(), both.rows),
        ("a DOUBLE, b TEXT, c INTEGER", vec!["1|y|NULL".into(), "2.5|x|7".into()])
    );
    assert!(read_path(&folder.path("*.gz"), &[("filename", "true")]).unwrap().rows[0].ends_with("2.csv.gz"));
    assert_fails(read_path(&folder.path("*.json"), &[]), &["no file matches"]);
    assert_fails(read("cut.csv.gz", &zipped[..zipped.len() - 4], &[]), &["cut.csv.gz"]);
}

#[test]
fn every_guess_has_an_option() {
    let settings = [
        ("skip", "1"),
        ("delimiter", " "),
        ("quote", "'"),
        ("comment", "%"),
        ("null_padding", "on"),
        ("types", "n DECIMAL(4,2)"),
    ];
    assert_eq!(read("f.txt", "1 2\nn t\n% it's\n1 'a b'\n2\n", &settings).unwrap().rows, ["1.00|a b", "2.00|NULL"]);
    assert_eq!(
        read("f.csv", "a,b\n1, x \n,\n", &[("trim", "on"), ("skip_empty_rows", "off")]).unwrap().rows,
        ["1|x", "NULL|NULL"]
    );
    assert_eq!(read("f.csv", "a,b\n1,2\n", &[("all_text", "on")]).unwrap().columns, "a TEXT, b TEXT");
    assert_fails(read("f.csv", CLEAN, &[("delimeter", ";")]), &["did you mean \"delimiter\""]);
    assert_fails(read("f.csv", CLEAN, &[("regions", "2")]), &["does not apply to reading CSV"]);
    assert_fails(read("f.csv", CLEAN, &[("types", "zap TEXT")]), &["did you mean \"zip\""]);
}

#[test]
fn damaged_text_never_panics() {
    let text = format!(
        "sep=;\nTitle\n\n{}\"é\"\"\";\"POINT(1 2)\";1.234,5;3/4/2024 8:05:01.5 PM +01:00;\\N;-\r\n",
        CLEAN.replace(',', ";")
    );
    let folder = Folder::new();
    damage(text.as_bytes(), 400, |bytes| read_path(&folder.put("f.csv", bytes), &[]));
}
