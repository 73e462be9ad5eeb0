//! What temporal queries and checks cost, in pages read.

use bvdb::{Connection, Result};

use crate::support::{one, pages_read, rows};

fn database(script: &str) -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    connection.execute_batch(script).unwrap();
    connection
}

fn pages_in_use(connection: &Connection) -> i64 {
    one(connection, "PRAGMA page_count")
}

fn minute(number: i64) -> String {
    format!("2020-01-01 {:02}:{:02}:00", number / 60, number % 60)
}

#[test]
fn a_thousand_versions_a_key_slow_neither_the_past_nor_the_present() -> Result<()> {
    let table = "CREATE TABLE account (id INTEGER PRIMARY KEY, balance INTEGER)";
    let fill = "INSERT INTO account SELECT i, 0 FROM generate_series(1, 100) g(i)";
    let plain = database(&format!("{table}; {fill}"));
    let versioned = database(&format!("{table} WITH SYSTEM VERSIONING; SET system_time = '{}'; {fill}", minute(0)));
    let mut update = versioned.prepare("UPDATE account SET balance = ? * id")?;
    for version in 1..=1000 {
        versioned.execute(&format!("SET system_time = '{}'", minute(version)), ())?;
        update.execute([version])?;
    }
    let height: i64 = one(&versioned, "SELECT max(height) FROM bvdb_indexes");
    assert!(height >= 2, "the history is too small to show anything");
    for (id, version) in [(1, 0), (17, 123), (50, 500), (83, 999), (100, 1000)] {
        let sql = format!("SELECT balance FROM account FOR SYSTEM_TIME AS OF '{}' WHERE id = {id}", minute(version));
        assert_eq!(one::<i64>(&versioned, &sql), version * id);
        let pages = pages_read(&versioned, &sql);
        assert!(pages <= 6 * height, "{sql} read {pages} pages of a tree {height} high");
    }
    for sql in ["SELECT balance FROM account WHERE id = 7", "SELECT sum(balance) FROM account"] {
        assert!(pages_read(&versioned, sql) <= pages_read(&plain, sql), "{sql}");
    }
    Ok(())
}

#[test]
fn key_checks_read_a_path_however_many_periods_the_key_has() {
    let connection = database(
        "CREATE TABLE rent (flat TEXT, since DATE, until DATE, PERIOD FOR term (since, until),
             PRIMARY KEY (flat, term WITHOUT OVERLAPS));
         CREATE TABLE stay (flat TEXT, since DATE, until DATE, PERIOD FOR visit (since, until),
             FOREIGN KEY (flat, PERIOD visit) REFERENCES rent);
         INSERT INTO rent SELECT 'a', DATE '2000-01-01' + 2 * i, DATE '2000-01-02' + 2 * i FROM generate_series(0, 50000) g(i)",
    );
    let (height, leaves): (i64, i64) = (
        one(&connection, "SELECT height FROM bvdb_indexes WHERE index_name = 'rent_pkey'"),
        one(&connection, "SELECT leaves FROM bvdb_indexes WHERE index_name = 'rent_pkey'"),
    );
    assert!(leaves > 10 * height, "the index is too small to show anything");
    for gap in [1, 50_001, 99_999] {
        for table in ["rent", "stay"] {
            let sql = format!("INSERT INTO {table} VALUES ('a', DATE '2000-01-01' + {gap}, DATE '2000-01-02' + {gap})");
            let pages = pages_read(&connection, &sql);
            assert!((1..=height + 1).contains(&pages), "{sql} read {pages} pages of a tree {height} high");
        }
    }
}

/// Ooi and Tan put periods in three linear orders, each good for one kind of question.
#[test]
fn one_bv_tree_prunes_for_the_questions_of_all_three_linear_orders() -> Result<()> {
    let connection = database(
        "CREATE TABLE job (since TIMESTAMP, until TIMESTAMP, PERIOD FOR running (since, until));
         INSERT INTO job SELECT since, since + (1 + i * 7919 % 10007) * INTERVAL '1 hour'
         FROM (SELECT i, TIMESTAMP '2020-01-01' + i * 104729 % 10009 * INTERVAL '1 hour' AS since
               FROM generate_series(1, 100000) g(i)) starts",
    );
    let orders = [
        ("until, since", "until BETWEEN '2021-02-01' AND '2021-02-03'"),
        ("since, until", "since BETWEEN '2020-06-01' AND '2020-06-03'"),
        ("duration(running), since", "duration(running) BETWEEN INTERVAL '100 days' AND INTERVAL '102 days'"),
    ];
    let question = |condition: &str| format!("SELECT count(*), min(since), max(until) FROM job WHERE {condition}");
    let whole_table = pages_in_use(&connection);
    let mut answers = Vec::new();
    for (order, condition) in orders {
        answers.push(rows(&connection, &question(condition))?);
        connection.execute(&format!("CREATE INDEX linear ON job USING btree ({order}) INCLUDE (until)"), ())?;
        assert_eq!(Some(&rows(&connection, &question(condition))?), answers.last());
        let pages = pages_read(&connection, &question(condition));
        assert!(pages * 10 < whole_table, "by {order}: {pages} of {whole_table} pages");
        connection.execute("DROP INDEX linear", ())?;
    }
    connection.execute("CREATE INDEX both_ways ON job USING bvtree (running)", ())?;
    for ((_, condition), answer) in orders.iter().zip(answers) {
        assert_eq!(rows(&connection, &question(condition))?, answer);
        let pages = pages_read(&connection, &question(condition));
        assert!(pages * 4 < whole_table, "{condition}: {pages} of {whole_table} pages");
    }
    Ok(())
}

#[test]
fn place_valid_time_and_system_time_are_one_search_of_the_history() -> Result<()> {
    let connection = database(
        "CREATE TABLE parcel (id INTEGER, shape BOX, since DATE, until DATE, PERIOD FOR owned (since, until))
             CLUSTER BY (shape, owned) WITH SYSTEM VERSIONING;
         SET system_time = '2020-01-01';
         INSERT INTO parcel SELECT i, ST_MakeEnvelope(i % 200, i / 200, i % 200 + 0.9, i / 200 + 0.9), '2000-01-01', NULL
             FROM generate_series(0, 39999) g(i);
         SET system_time = '2020-06-01';
         DELETE FROM parcel FOR PORTION OF owned FROM '2010-01-01' TO 'infinity'",
    );
    let sql = |known| {
        format!(
            "SELECT count(id) FROM parcel FOR SYSTEM_TIME AS OF '{known}'
             WHERE shape && ST_MakeEnvelope(50, 50, 52, 52) AND owned CONTAINS DATE '2015-01-01'"
        )
    };
    assert_eq!((one::<i64>(&connection, &sql("2020-03-01")), one::<i64>(&connection, &sql("2020-07-01"))), (9, 0));
    let (pages, all) = (pages_read(&connection, &sql("2020-03-01")), pages_in_use(&connection));
    assert!(pages * 20 < all, "{pages} of {all} pages");
    Ok(())
}
