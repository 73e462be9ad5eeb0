//! The integrity check finds rows that break the rules of their table.
//!
//! SQL cannot write such rows, so each test changes the catalog behind its back.

use std::time::Duration;

use bvdb::{Connection, ErrorKind};
use bvdb_storage::{Access, Pager};
use bvdb_table::{Budget, ColumnNumber, Store, Table, ValueSource};

/// What the check reports for a sound database, once the definition of its table `t` has been changed.
fn faults_after(script: &str, change: impl FnOnce(&mut Table)) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rules.bvdb");
    let check = || {
        let connection = Connection::open(&path).unwrap();
        let mut statement = connection.prepare("PRAGMA integrity_check").unwrap();
        let rows: Vec<bvdb::Result<String>> = statement.query_map((), |row| row.get(0)).unwrap().collect();
        rows
    };
    Connection::open(&path).unwrap().execute_batch(script).unwrap();
    assert!(matches!(&check()[..], [Ok(only)] if only == "ok"));

    let store = Store::new(Pager::open(&path, Access::ReadWrite, true).unwrap());
    let mut writer = store.begin_write(Duration::ZERO).unwrap();
    let mut table = Table::clone(writer.reader().catalog().table_named("t").unwrap());
    change(&mut table);
    writer.alter_table(table, &Budget { memory_bytes: 1 << 24, threads: 1, interrupt: Default::default() }).unwrap();
    writer.commit().unwrap();

    let mut rows = check();
    assert_eq!(rows.pop().unwrap().expect_err("the check passed").kind(), ErrorKind::Corrupt);
    rows.into_iter().map(Result::unwrap).collect::<Vec<_>>().join("\n")
}

#[track_caller]
fn assert_mentions(faults: String, words: &str) {
    assert!(faults.contains(words), "{faults}");
}

fn generated(text: &str) -> Option<ValueSource> {
    Some(ValueSource::Generated(text.to_owned()))
}

#[test]
fn a_broken_check_length_or_period_is_found() {
    let script = "CREATE TABLE t (n INTEGER CHECK (n > 0), s TEXT, a DATE, b DATE, PERIOD FOR p (a, b));
                  INSERT INTO t SELECT n, 'abc', '2031-01-01', '2032-01-01' FROM generate_series(1, 5000) g(n)";
    assert_mentions(faults_after(script, |table| table.checks[0].expression = "n <> 4999".into()), "t_n_check");
    assert_mentions(faults_after(script, |table| table.columns[1].modifier = Some(2)), "too long");
    assert_mentions(
        faults_after(script, |table| {
            (table.periods[0].start, table.periods[0].end) = (ColumnNumber(3), ColumnNumber(2))
        }),
        "must start",
    );
}

#[test]
fn a_wrong_generated_or_indexed_value_is_found() {
    let script =
        "CREATE TABLE t (n INTEGER, half DECIMAL AS (n * 0.5)); CREATE INDEX ON t ((n + 1)); INSERT INTO t VALUES (2)";
    let faults = faults_after(script, |table| table.columns[1].source = generated("n * 0.50"));
    assert_mentions(faults, "column \"half\" holds 1.0 where (n * 0.50) gives 1.00");
    assert_mentions(faults_after(script, |table| table.columns[2].source = generated("n + 2")), "an index holds 3");
}

#[test]
fn a_wrong_generated_value_in_a_closed_version_is_found() {
    let script = "CREATE TABLE t (n INTEGER, size INTEGER AS (abs(n))) WITH SYSTEM VERSIONING;
                  INSERT INTO t VALUES (-1); UPDATE t SET n = 1";
    assert_mentions(faults_after(script, |table| table.columns[1].source = generated("n")), "gives -1");
}

#[test]
fn a_broken_key_is_found() {
    let script = "CREATE TABLE t (k INTEGER, a DATE, b DATE, PERIOD FOR p (a, b)); CREATE INDEX i ON t (k, b, a);
                  INSERT INTO t VALUES (1, '2031-01-01', '2031-03-01'), (1, '2031-02-01', '2031-04-01')";
    let key = |period| bvdb_table::Key { name: "i".into(), primary: false, columns: vec![ColumnNumber(0)], period };
    assert_mentions(faults_after(script, |table| table.keys.push(key(Some(0)))), "overlap");
    assert_mentions(faults_after(script, |table| table.keys.push(key(None))), "no unique index");

    let script = "CREATE TABLE t (k INTEGER); CREATE INDEX i ON t (k); INSERT INTO t VALUES (1), (1)";
    assert_mentions(faults_after(script, |table| table.indexes[1].unique = true), "index \"i\"");
}

#[test]
fn an_orphan_is_found() {
    let script = "CREATE TABLE parent (id INTEGER PRIMARY KEY); INSERT INTO parent VALUES (1);
                  CREATE TABLE t (a INTEGER REFERENCES parent, b INTEGER); CREATE INDEX ON t (b); INSERT INTO t VALUES (1, 2)";
    assert_mentions(faults_after(script, |table| table.foreign_keys[0].columns = vec![ColumnNumber(1)]), "(b)=(2)");
}
