//! Workbooks.

use bvdb_types::DataType;

use crate::support::{Folder, assert_fails, copy, damage, layers, read, zipped};

/// A cell is a number, text, `#` and an error, or a number of days after `d`, `t` or `h` for a date, a time or hours.
fn sheet(rows: &[&str]) -> String {
    let mut xml = String::from("<worksheet><sheetData>");
    for (row, cells) in (1..).zip(rows) {
        xml += &format!("<row r='{row}'>");
        for (column, text) in ('A'..).zip(cells.split('|')).filter(|(_, text)| !text.is_empty()) {
            let style = "dth".find(&text[..1]).filter(|_| text[1..].parse::<f64>().is_ok());
            let rest = match style {
                Some(style) => format!("s='{}'><v>{}</v>", style + 1, &text[1..]),
                None if text.starts_with('#') => format!("t='e'><v>{text}</v>"),
                None if text.parse::<f64>().is_ok() => format!("><v>{text}</v>"),
                None => format!("t='inlineStr'><is><t>{}</t></is>", text.trim_start_matches('\'')),
            };
            xml += &format!("<c r='{column}{row}' {rest}</c>");
        }
        xml += "</row>";
    }
    xml + "</sheetData></worksheet>"
}

fn workbook(sheets: &[(&str, String)]) -> Vec<u8> {
    const KINDS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let formats = [0, 22, 21, 46].map(|id| format!("<xf numFmtId='{id}'/>")).concat();
    let mut members =
        vec![("xl/styles.xml".to_owned(), format!("<styleSheet><cellXfs>{formats}</cellXfs></styleSheet>"))];
    let (mut list, mut links) = (String::new(), String::new());
    for (name, xml) in sheets {
        list += &format!("<sheet name='{name}' r:id='{name}'/>");
        links += &format!("<Relationship Id='{name}' Type='{KINDS}/worksheet' Target='worksheets/{name}.xml'/>");
        members.push((format!("xl/worksheets/{name}.xml"), xml.clone()));
    }

    let root = format!("<Relationship Id='w' Type='{KINDS}/officeDocument' Target='xl/workbook.xml'/>");
    members.push(("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")));
    members.push(("xl/workbook.xml".into(), format!("<workbook xmlns:r='{KINDS}'><sheets>{list}</sheets></workbook>")));
    members.push(("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{links}</Relationships>")));
    zipped(&Vec::from_iter(members.iter().map(|(name, xml)| (name.as_str(), xml))))
}

#[test]
fn cells_keep_their_types() {
    let rows = [
        "n|x|zip|day|at|clock|took|mixed",
        "1|1.234|'007|d45365|d45365.5|t0.25|h1.5|1",
        "2|#DIV/0!|'1200|d61|d45366|t0.999988425926|h0.01|two",
    ];
    let found = read("unnamed", workbook(&[("one", sheet(&rows)), ("empty", sheet(&[]))]), &[]).unwrap();
    assert_eq!(
        found.columns,
        "n INTEGER, x DOUBLE, zip TEXT, day DATE, at TIMESTAMP, clock TIME, took INTERVAL, mixed TEXT"
    );
    assert_eq!(
        found.rows,
        [
            "1|1.234|007|2024-03-14|2024-03-14 12:00:00|06:00:00|36:00:00|1",
            "2|NULL|1200|1900-03-01|2024-03-15 00:00:00|23:59:59|00:14:24|two"
        ]
    );
    assert!(found.warnings.concat().contains("#DIV/0!"));
}

#[test]
fn a_title_and_a_note_are_skipped_with_warnings() {
    let rows = [
        "Towns of the canton",
        "",
        "|name|people|area",
        "|Bern|134000|51.6",
        "|Thun|43000|21.6",
        "",
        "Source: the census",
    ];
    let book = workbook(&[("towns", sheet(&rows))]);
    let found = read("t.xlsx", &book, &[]).unwrap();
    assert_eq!(found.columns, "name TEXT, people INTEGER, area DOUBLE");
    assert_eq!(found.rows, ["Bern|134000|51.6", "Thun|43000|21.6"]);
    assert!(found.warnings[0].contains("row 1") && found.warnings[1].contains("Source"), "{:?}", found.warnings);

    let by_options = read("t.xlsx", &book, &[("skip", "3"), ("header", "false"), ("skip_footer", "2")]).unwrap();
    assert_eq!(by_options.rows, ["Bern|134000|51.6"]);
    assert_fails(copy("t.xlsx", &book, &[("area", DataType::Integer)], &[]), &["row 4", "51.6"]);
}

#[test]
fn words_that_are_scattered_above_a_header_are_skipped() {
    let rows = ["Notes", "of|all||kinds", "name|canton|people|area", "Bern|BE|134000|51.6", "Thun|BE|43000|21.6"];
    let found = read("t.xlsx", workbook(&[("towns", sheet(&rows))]), &[]).unwrap();
    assert_eq!(found.columns, "name TEXT, canton TEXT, people INTEGER, area DOUBLE");
    assert!(found.warnings[1].contains("row 2: skipped \"of,all,kinds\""), "{:?}", found.warnings);
}

#[test]
fn sheets_are_layers() {
    let book = workbook(&[("a", sheet(&["n", "1"])), ("b", sheet(&["n", "2"]))]);
    assert_eq!(layers(&Folder::new().put("t.xlsx", &book)), ["a", "b"]);
    assert_fails(read("t.xlsx", &book, &[]), &["\"a\", \"b\""]);
    assert_eq!(read("t.zip", zipped(&[("t.xlsx", &book)]), &[("layer", "b")]).unwrap().rows, ["2"]);
}

#[test]
fn a_damaged_workbook_is_an_error() {
    let xml = sheet(&["n|day|name", "1|d45365|Bern", "2|d1e300|Thun"]);
    damage(&workbook(&[("a", xml.clone())]), 100, |bytes| read("t.xlsx", bytes, &[]));
    damage(xml.as_bytes(), 200, |bytes| read("t.xlsx", workbook(&[("a", String::from_utf8_lossy(bytes).into())]), &[]));
    assert_fails(read("t.xlsx", workbook(&[("a", xml.replace("C3", "ZZZZ3"))]), &[]), &["t.xlsx"]);
}
