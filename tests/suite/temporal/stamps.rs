//! Stamps and the clock, where a script cannot reach.

use std::time::Duration;

use bvdb::{Connection, Result, quote_literal};
use bvdb_storage::{Access, Pager};
use bvdb_table::Store;

use crate::support::{one, rows};

#[test]
fn a_copy_made_inside_a_transaction_has_its_versions_stamped() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("copy");
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(&format!(
        "CREATE TABLE t (n INTEGER) WITH SYSTEM VERSIONING;
         SET system_time = '2020-01-01'; INSERT INTO t VALUES (1);
         SET system_time = '2021-01-01'; BEGIN; UPDATE t SET n = 2; VACUUM INTO {}; COMMIT",
        quote_literal(&path.to_string_lossy())
    ))?;

    let copy = Connection::open(&path)?;
    let versions = "SELECT n, row_start, row_end FROM t FOR SYSTEM_TIME ALL ORDER BY n";
    assert_eq!(rows(&copy, versions)?, rows(&connection, versions)?);
    copy.execute("UPDATE t SET n = 3", ())?;
    assert_eq!(rows(&copy, "SELECT n FROM t FOR SYSTEM_TIME AS OF '2021-06-01'")?, ["2"]);
    Ok(())
}

#[test]
fn a_future_stamp_that_binds_every_table_is_handed_to_the_one_that_has_it() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    let connection = Connection::open(&file)?;
    connection.execute_batch(
        "CREATE TABLE ledger (n INTEGER) WITH SYSTEM VERSIONING;
         CREATE TABLE restored (n INTEGER) WITH SYSTEM VERSIONING;
         SET system_time = '2020-01-01'; INSERT INTO ledger VALUES (1);
         INSERT HISTORY INTO restored (n, row_start, row_end) VALUES (1, '2206-01-01', 'infinity')",
    )?;

    // The counters as the first release leaves them.
    let mut writer = Store::new(Pager::open(file.path(), Access::ReadWrite, true)?).begin_write(Duration::ZERO)?;
    let timeline =
        writer.reader().catalog().visible_tables().last().and_then(|table| table.versioning).unwrap().timeline;
    let counter = format!("future_stamp:{}", timeline.number);
    writer.set_counter("last_stamp", Some(writer.reader().counter(&counter).unwrap()));
    writer.set_counter(&counter, None);
    writer.commit()?;

    connection.execute_batch("SET system_time = '2021-01-01'; UPDATE ledger SET n = 2; UPDATE ledger SET n = 3")?;
    assert_eq!(rows(&connection, "SELECT n FROM ledger FOR SYSTEM_TIME AS OF '2020-06-01'")?, ["1"]);
    assert!(one::<bool>(&connection, "SELECT row_start < '2200-01-01' FROM ledger"));
    connection.execute("UPDATE restored SET n = 2", ())?;
    assert_eq!(rows(&connection, "SELECT row_start FROM restored")?, ["2206-01-01 00:00:00.000001+00"]);
    Ok(())
}

#[test]
fn a_query_keeps_its_clock_and_zone_whatever_runs_while_its_rows_are_read() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection.execute("CREATE TABLE t AS SELECT * FROM generate_series(1, 9000) AS s(n)", ())?;
    // Adding to the column keeps the expression from being computed once.
    let sql = "SELECT (now() + INTERVAL '1 second' * (n - n))::TEXT || age(DATE '2000-01-01' + (n - n))::TEXT FROM t";
    let cases = [
        ("", "SELECT now()"),
        ("", "SET timezone = 'Asia/Tokyo'"),
        ("BEGIN; DELETE FROM t WHERE n = 1", "SET timezone = 'Asia/Dubai'; COMMIT"),
    ];
    for (before, meanwhile) in cases {
        connection.execute_batch(before)?;
        let mut statement = connection.prepare(sql)?;
        let mut times = statement.query_map((), |row| row.get::<_, String>(0))?;
        let first = times.next().unwrap()?;
        connection.execute_batch(meanwhile)?;

        // Other statements read the clock again.
        let now: String = one(&connection, "SELECT now()::TEXT");
        while one::<String>(&connection, "SELECT now()::TEXT") == now {}
        assert_eq!(times.find(|time| time.as_ref() != Ok(&first)), None, "{meanwhile}");
    }
    Ok(())
}

#[test]
fn a_query_that_reads_the_clock_late_agrees_with_the_rest_of_its_rows() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    let mut statement =
        connection.prepare("SELECT CASE WHEN n > 5000 THEN now()::TEXT END FROM generate_series(1, 6000) AS s(n)")?;
    connection.execute("BEGIN", ())?;
    let times = statement.query_map((), |row| row.get::<_, Option<String>>(0))?;
    let in_transaction: String = one(&connection, "SELECT now()::TEXT");
    connection.execute("COMMIT", ())?;
    while one::<String>(&connection, "SELECT now()::TEXT") == in_transaction {}
    assert_eq!(times.last().unwrap()?, Some(in_transaction));
    Ok(())
}
