//! Scripts, errors and exit statuses.

use std::io::{BufRead, BufReader, Write};

use crate::support::Folder;

#[test]
fn commands_and_scripts_run_in_the_order_given() {
    let arguments =
        ["--format", "csv", "--no-header", "-c", "SELECT 1", "-f", "two.sql", "-c", "-- three\nSELECT 3; SELECT 4"];
    assert_eq!(Folder::new().put("two.sql", "SELECT 2").run(&arguments, "SELECT 0").succeeded(), "1\n2\n3\n4\n");
}

#[test]
fn a_script_reads_the_same_however_it_was_saved() {
    let script = "-- a; b\nSELECT 'é;\n.x' /* ; */;\n.nullvalue ?\nSELECT NULL";
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
    let windows = format!("\u{feff}{}", script.replace('\n', "\r\n"));
    let saved = [
        script.into(),
        windows.clone().into_bytes(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(script, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(script).0.into_owned(),
    ];
    for bytes in saved {
        assert_eq!(Folder::new().rows(&bytes), "\"é;\n.x\"\n?\n");
        assert_eq!(Folder::new().put("s.sql", &bytes).rows(".read s.sql"), "\"é;\n.x\"\n?\n");
    }
}

#[test]
fn an_error_shows_its_place_and_its_mend() {
    let folder = Folder::new();
    folder.put("s.sql", "CREATE TABLE t (name TEXT);\n.headers off\nSELECT '日本',\n  '語', nmae FROM t;");
    let outcome = folder.run(&["-f", "s.sql"], "");
    let (first, rest) = outcome.err.split_once('\n').unwrap();
    assert!(first.starts_with("error: ") && first.ends_with("; did you mean \"name\"?"), "{first}");
    assert_eq!(rest, " --> s.sql:4:8\n  |\n4 |   '語', nmae FROM t\n  |         ^^^^\n");
}

#[test]
fn a_script_stops_at_its_first_error_unless_told_to_go_on() {
    let run = |extra: &[&str]| {
        Folder::new().run(&[&["--format", "csv"], extra].concat(), "SELECT 1 AS a; SELECT 1 / 0 AS b; SELECT 3 AS c;")
    };
    assert_eq!(run(&[]).failed(1, &["division by zero", "<stdin>:1:"]), "a\n1\n");
    assert_eq!(run(&["--keep-going"]).failed(1, &["division by zero"]), "a\n1\nc\n3\n");
}

#[test]
fn bad_usage_and_files_that_cannot_be_opened_exit_with_2_and_create_nothing() {
    let folder = Folder::new();
    folder.put("data.csv", "a,b\n1,2\n");
    folder.run(&["--format", "xml"], "").failed(2, &["xml"]);
    folder.run(&["new.bvdb", "-f", "missing.sql"], "").failed(2, &["missing.sql"]);
    folder.run(&["new.bvdb", "--readonly"], "").failed(2, &["new.bvdb"]);
    folder.run(&["data.csv"], "").failed(2, &["SELECT * FROM 'data.csv'"]);
    assert_eq!((folder.0.path().read_dir().unwrap().count(), folder.text("data.csv")), (1, "a,b\n1,2\n".into()));
}

#[test]
fn an_open_transaction_is_rolled_back_with_a_warning() {
    let folder = Folder::new();
    let outcome = folder.run(&["db"], "CREATE TABLE t (n INTEGER); BEGIN; INSERT INTO t VALUES (1);");
    assert_eq!((outcome.status, outcome.err.as_str()), (Some(0), "warning: the open transaction was rolled back\n"));
    assert_eq!(folder.rows(".open db\nSELECT count(*) FROM t"), "0\n");
    folder.run(&["db", "--readonly"], "INSERT INTO t VALUES (1)").failed(1, &["read"]);
}

#[test]
fn each_statement_is_answered_as_it_arrives() {
    let folder = Folder::new();
    let mut child = folder.command(&["--format", "csv", "--no-header"]).spawn().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for (question, answer) in [("SELECT 1;\n", "1"), ("SELECT 2;", "2")] {
        child.stdin.as_mut().unwrap().write_all(question.as_bytes()).unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), answer);
    }
    assert!(child.wait().unwrap().success());
}

/// Plain reads keep a sound copy of the page, so only a mapping, which Windows does not use, shows the damage.
#[cfg(unix)]
#[test]
fn a_page_that_is_damaged_after_its_first_use_is_neither_rewritten_nor_backed_up() {
    use std::os::unix::fs::FileExt;

    for statement in ["UPDATE t SET n = 2;", "VACUUM;", ".backup copy"] {
        let folder = Folder::new();
        folder.run(&["db"], "CREATE TABLE t AS SELECT 1 AS n, 'a label that is easy to find' AS label").succeeded();
        let mut child = folder.command(&["db", "--format", "csv", "--no-header"]).spawn().unwrap();
        child.stdin.as_mut().unwrap().write_all(b"SELECT label FROM t;\n").unwrap();
        let label = BufReader::new(child.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();

        let path = folder.0.path().join("db");
        let contents = std::fs::read(&path).unwrap();
        let offset = contents.windows(label.len()).position(|bytes| bytes == label.as_bytes()).unwrap();
        std::fs::File::options().write(true).open(&path).unwrap().write_all_at(b"A", offset as u64).unwrap();

        writeln!(child.stdin.as_mut().unwrap(), "{statement}").unwrap();
        let done = child.wait_with_output().unwrap();
        assert!(String::from_utf8_lossy(&done.stderr).contains("corrupt at page"), "{statement}: {done:?}");
        assert!(!folder.0.path().join("copy").exists());
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let endless = "SELECT * FROM generate_series(1, 100000000000)";
    for sql in [endless.to_owned(), format!("COPY ({endless}) TO STDOUT")] {
        let folder = Folder::new();
        let mut child = folder.command(&["--format", "csv", "-c", &sql]).spawn().unwrap();
        assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().nth(1).unwrap().unwrap(), "1");
        let done = child.wait_with_output().unwrap();
        assert_eq!((done.status.code(), done.stderr), (Some(0), Vec::new()));
    }
}

#[test]
fn the_example_scripts_run() {
    let root = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
    for (script, expected) in [
        ("examples/demo.sql", ["Milan", "BvTreeScan", "Montezuma", "550.00"]),
        ("examples/trips.sql", ["08:22:10 │ 4.1", "47.377) │ green, red", "in passing │ 08:16:00", "parked"]),
    ] {
        let done = Folder::new().command(&["-f", script]).current_dir(root).output().unwrap();
        let shown = String::from_utf8(done.stdout).unwrap();
        assert_eq!((done.status.code(), String::from_utf8_lossy(&done.stderr).as_ref()), (Some(0), ""));
        assert!(expected.iter().all(|part| shown.contains(part)), "{shown}");
    }
}

#[cfg(unix)]
#[test]
fn a_warning_stays_out_of_data_that_shares_its_stream() {
    let folder = Folder::new();
    folder.put("t.csv", "region,people\nNorth,10\nSouth,20\n\nSource: the census office\n");
    let merged = |format: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut command = folder.command(&["--format", format, "-c", "SELECT sum(people) FROM 't.csv'; SELECT 77"]);
        command.stdout(file.as_file().try_clone().unwrap()).stderr(file.as_file().try_clone().unwrap());
        assert!(command.status().unwrap().success());

        let text = std::fs::read_to_string(file.path()).unwrap();
        text.find("warning: ").unwrap() > text.rfind("77").unwrap()
    };
    assert!(merged("csv") && !merged("table"));
}
