//! An error says which constraint was broken, by whichever way the rows came.

use bvdb::ConstraintKind::{self, *};
use bvdb::{Connection, Result};

fn database() -> Result<Connection> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, code VARCHAR(3) NOT NULL UNIQUE, low INTEGER, high INTEGER, CHECK (high > low));
         CREATE UNIQUE INDEX any_case ON t (lower(code)) WHERE low IS NULL;
         CREATE TABLE stay (room INTEGER REFERENCES t, a DATE, b DATE, PERIOD FOR p (a, b), UNIQUE (room, p WITHOUT OVERLAPS));
         INSERT INTO t VALUES (1, 'a', NULL, NULL), (2, 'b', NULL, NULL);
         INSERT INTO stay VALUES (1, '2031-01-01', '2031-02-01')",
    )?;
    Ok(connection)
}

/// `rule` is written `name of table (columns)`.
#[track_caller]
fn assert_breaks<T: std::fmt::Debug>(outcome: Result<T>, kind: ConstraintKind, rule: &str) {
    let error = outcome.unwrap_err();
    let broken = error.constraint().unwrap_or_else(|| panic!("no constraint in: {error}"));
    let described = format!("{} of {} ({})", broken.name().unwrap_or("-"), broken.table(), broken.columns().join(", "));
    assert_eq!((broken.kind(), described.as_str()), (kind, rule), "{error}");
}

#[test]
fn statements_name_each_kind_of_constraint() -> Result<()> {
    let connection = database()?;
    let cases = [
        ("INSERT INTO t VALUES (1, 'x')", PrimaryKey, "t_pkey of t (id)"),
        ("INSERT INTO t SELECT n, n, 0 FROM generate_series(2, 999) g (n)", PrimaryKey, "t_pkey of t (id)"),
        ("INSERT INTO t VALUES (3, 'a', 0)", Unique, "t_code_key of t (code)"),
        ("UPDATE t SET code = 'A' WHERE id = 2", Unique, "any_case of t (lower(code))"),
        ("CREATE UNIQUE INDEX one_length ON t (length(code))", Unique, "one_length of t (length(code))"),
        ("UPDATE t SET code = NULL", NotNull, "- of t (code)"),
        ("ALTER TABLE t ALTER low SET NOT NULL", NotNull, "- of t (low)"),
        ("INSERT INTO t VALUES (3, 'long')", Length, "- of t (code)"),
        (
            "MERGE INTO t USING stay ON id = room WHEN MATCHED THEN UPDATE SET low = 2, high = 1",
            Check,
            "t_check of t (low, high)",
        ),
        ("INSERT INTO stay VALUES (9, '2031-01-01')", ForeignKey, "stay_room_fkey of stay (room)"),
        ("DELETE FROM t", ForeignKey, "stay_room_fkey of stay (room)"),
        ("TRUNCATE t", ForeignKey, "stay_room_fkey of stay (room)"),
        ("INSERT INTO stay VALUES (1, '2031-01-15')", Unique, "stay_room_key of stay (room, p)"),
        ("UPDATE stay SET b = a", Period, "p of stay (a, b)"),
    ];
    for (sql, kind, rule) in cases {
        assert_breaks(connection.execute_batch(sql), kind, rule);
    }
    assert_eq!(connection.execute("SELECT 1 / 0", ()).unwrap_err().constraint(), None);
    Ok(())
}

#[test]
fn bulk_loads_name_the_constraint() -> Result<()> {
    let connection = database()?;
    let mut appender = connection.appender_with_columns("t", &["code", "low"])?;
    for row in 0..1000 {
        appender.append_row(((row % 999).to_string(), 0))?;
    }
    assert_breaks(appender.finish(), Unique, "t_code_key of t (code)");

    let folder = tempfile::tempdir()?;
    let path = folder.path().join("rows.csv");
    for (row, kind, rule) in [("5,,1,2", NotNull, "- of t (code)"), ("5,e,2,1", Check, "t_check of t (low, high)")] {
        std::fs::write(&path, format!("id,code,low,high\n{row}\n"))?;
        let sql = format!("COPY t FROM {}", bvdb::quote_literal(&path.to_string_lossy()));
        assert_breaks(connection.execute(&sql, ()), kind, rule);
    }
    Ok(())
}
