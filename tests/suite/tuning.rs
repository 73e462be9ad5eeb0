//! Trees whose rows drift: a BV-tree prunes about as well as a fresh one with no maintenance, and searches stay right.

use bvdb::{Connection, Result};
use fastrand::Rng;

use crate::support::{one, pages_read, rows};

const TABLE: &str = "CREATE TABLE pings (seen INTEGER, geom POINT) CLUSTER BY (geom, seen)";

/// Adds a row for each time, one by one, somewhere in the square of `side` whose corner is at (`corner`, `corner`).
fn append(connection: &Connection, times: std::ops::Range<i64>, corner: f64, side: f64) -> Result<()> {
    let mut random = Rng::with_seed(times.start as u64);
    let mut insert = connection.prepare("INSERT INTO pings VALUES (?, ST_Point(?, ?))")?;
    for time in times {
        insert.execute((time, corner + side * random.f64(), corner + side * random.f64()))?;
    }
    Ok(())
}

/// The pages read by windows in the square, and by short stretches of the times.
fn costs(connection: &Connection, times: &std::ops::Range<i64>, corner: f64, side: f64) -> [i64; 2] {
    let mut random = Rng::with_seed(1);
    let mut costs = [0; 2];
    for _ in 0..20 {
        let [x, y] = [(); 2].map(|()| corner + side * random.f64());
        let window = format!("geom && ST_Expand(ST_Point({x}, {y}), {side} / 100.0)");
        let start = random.i64(times.clone());
        for (cost, condition) in costs.iter_mut().zip([window, format!("seen BETWEEN {start} AND {start} + 20")]) {
            *cost += pages_read(connection, &format!("SELECT sum(seen) FROM pings WHERE {condition}"));
        }
    }
    costs
}

#[track_caller]
fn assert_as_good_as_fresh(connection: &Connection, times: std::ops::Range<i64>, corner: f64, side: f64) {
    assert_eq!(one::<String>(connection, "PRAGMA integrity_check"), "ok");
    let kept = costs(connection, &times, corner, side);
    connection.execute_batch("SAVEPOINT kept; REINDEX").unwrap();
    let fresh = costs(connection, &times, corner, side);
    connection.execute_batch("ROLLBACK TO kept; RELEASE kept").unwrap();
    assert!(kept.iter().zip(fresh).all(|(kept, fresh)| 2 * kept <= 3 * fresh), "{kept:?} pages against {fresh:?}");
}

fn begin() -> Result<Connection> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(&format!("{TABLE}; BEGIN"))?;
    Ok(connection)
}

#[test]
fn appends_keep_a_window_pruning() -> Result<()> {
    let connection = begin()?;
    append(&connection, 0..120_000, 0.0, 1.0)?;
    assert_as_good_as_fresh(&connection, 0..120_000, 0.0, 1.0);
    Ok(())
}

#[test]
fn a_sliding_window_keeps_pruning_by_time() -> Result<()> {
    let connection = begin()?;
    for start in (0..160_000).step_by(500) {
        append(&connection, start..start + 500, 0.0, 1.0)?;
        connection.execute("DELETE FROM pings WHERE seen < ?", (start - 19_500,))?;
    }
    assert_as_good_as_fresh(&connection, 140_000..160_000, 0.0, 1.0);
    Ok(())
}

#[test]
fn rows_in_another_region_get_their_share_of_the_splits() -> Result<()> {
    let connection = begin()?;
    append(&connection, 0..20_000, 0.0, 0.01)?;
    append(&connection, 20_000..70_000, 50.0, 1.0)?;
    assert_as_good_as_fresh(&connection, 20_000..70_000, 50.0, 1.0);
    Ok(())
}

#[test]
fn text_with_a_new_prefix_keeps_pruning() -> Result<()> {
    for attributes in ["code, amount", "code"] {
        let connection = Connection::open_in_memory()?;
        connection.execute_batch(&format!(
            "CREATE TABLE orders (code TEXT, amount INTEGER) CLUSTER BY ({attributes}); BEGIN"
        ))?;
        let code = |number: i64| format!("{}/invoices/outgoing/{:06}", 2030 + number / 15_000, number * 7919 % 100_003);
        let mut insert = connection.prepare("INSERT INTO orders VALUES (?, ?)")?;
        for number in 0..42_000 {
            insert.execute((code(number), number * 104_729 % 1009))?;
        }
        assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");

        let cost = || -> i64 {
            let sql = |number| format!("SELECT sum(amount) FROM orders WHERE code = '{}'", code(number));
            (15_000..42_000).step_by(1000).map(|number| pages_read(&connection, &sql(number))).sum()
        };
        let kept = cost();
        connection.execute_batch("REINDEX")?;
        assert!(2 * kept <= 3 * cost(), "{kept} pages against {}", cost());
    }
    Ok(())
}

#[test]
fn a_ub_tree_is_rebuilt_once_its_rows_have_left_its_scales() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(
        "CREATE TABLE pings (seen INTEGER, geom POINT); CREATE INDEX ON pings USING zorder (geom, seen); BEGIN",
    )?;
    append(&connection, 0..100_000, 0.0, 1.0)?;

    let kept = costs(&connection, &(0..100_000), 0.0, 1.0);
    connection.execute_batch("REINDEX")?;
    let fresh = costs(&connection, &(0..100_000), 0.0, 1.0);
    assert!(kept.iter().zip(fresh).all(|(kept, fresh)| *kept <= 3 * fresh), "{kept:?} pages against {fresh:?}");
    Ok(())
}

#[test]
fn a_move_to_new_scales_goes_on_across_connections_and_rollbacks() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("pings.bvdb");
    Connection::open(&path)?.execute_batch(&format!("{TABLE}; CREATE INDEX ON pings (seen)"))?;

    for start in (0..60_000).step_by(250) {
        let connection = Connection::open(&path)?;
        connection.execute_batch("SET synchronous = off; BEGIN; SAVEPOINT undone")?;
        append(&connection, start..start + 100, 9.0, 1.0)?;
        connection.execute_batch("ROLLBACK TO undone")?;
        append(&connection, start..start + 250, 0.0, 1.0)?;
        connection.execute_batch("COMMIT")?;

        // The second index finds each row by its key in the first, whichever scales that is of.
        let by_key = format!("SELECT ST_X(geom) < 1 FROM pings WHERE seen = {}", start / 2);
        assert_eq!(rows(&connection, &by_key)?, ["true"]);
    }

    let connection = Connection::open(&path)?;
    connection.execute_batch("BEGIN")?;
    assert_as_good_as_fresh(&connection, 0..60_000, 0.0, 1.0);
    Ok(())
}

#[test]
fn an_open_cursor_keeps_its_rows_while_an_appender_moves_them() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let database = bvdb::Database::open(folder.path().join("pings.bvdb"))?;
    let writer = database.connect();
    writer.execute_batch(&format!("SET synchronous = off; {TABLE}; BEGIN"))?;
    append(&writer, 0..20_000, 0.0, 1.0)?;
    writer.execute_batch("COMMIT")?;

    let reader = database.connect();
    let mut query = reader.prepare("SELECT seen FROM pings WHERE seen >= 5000")?;
    let mut cursor = query.query(())?;
    let mut seen: Vec<i64> = Vec::new();
    let mut time = 20_000;
    while let Some(row) = cursor.next()? {
        seen.push(row.get(0)?);
        if seen.len().is_multiple_of(100) {
            let mut appender = writer.appender("pings")?;
            for _ in 0..200 {
                appender.append_row((time, format!("POINT(0.{time} 0.{})", time * 7919 % 10_007)))?;
                time += 1;
            }
            appender.finish()?;
        }
    }

    seen.sort_unstable();
    assert!(seen.into_iter().eq(5000..20_000));
    assert_eq!(one::<String>(&writer, "PRAGMA integrity_check"), "ok");
    Ok(())
}

#[test]
fn a_prepared_search_follows_an_index_that_learns_again() -> Result<()> {
    let searches = [
        ("zorder (x, y)", "UbTreeScan", "WHERE x = $1 AND y = -$1"),
        ("hb (x, y)", "HbTreeScan", "WHERE x = $1 AND y = -$1"),
        ("idistance (v)", "IDistanceScan", "ORDER BY v <-> ARRAY[$1, -$1]::VECTOR LIMIT 1"),
        ("iminmax (v)", "IMinMaxScan", "WHERE vector_within(v, ARRAY[$1, -$1]::VECTOR, ARRAY[$1, -$1]::VECTOR)"),
    ];
    let fill = |first: i64| {
        format!("INSERT INTO t SELECT n, n, -n, ARRAY[n, -n] FROM generate_series({first}, {first} + 4999) AS s(n)")
    };

    for (index, operator, search) in searches {
        let folder = tempfile::tempdir().unwrap();
        let database = bvdb::Database::open(folder.path().join("t.bvdb"))?;
        let [writer, reader] = [(); 2].map(|()| database.connect());
        writer.execute_batch("CREATE TABLE t (id INTEGER PRIMARY KEY, x INTEGER, y INTEGER, v VECTOR(2))")?;
        writer.execute_batch(&format!("{}; CREATE INDEX ON t USING {index}", fill(0)))?;

        let sql = format!("SELECT id FROM t {}", search.replace("$1", "$1::INTEGER"));
        let plan = rows(&reader, &format!("EXPLAIN {}", sql.replace("$1", "7")))?.concat();
        assert!(plan.contains(operator), "{plan}");
        let mut statements = [writer.prepare(&sql)?, reader.prepare(&sql)?];

        // Each round lies far outside what was learned before. One that is rolled back must leave nothing learned.
        for first in (100_000..600_000).step_by(100_000) {
            writer.execute_batch(&format!("BEGIN; {}; {}", fill(-first), fill(-2 * first - 50_000)))?;
            assert_eq!(statements[0].query((-first,))?.next()?.map(|row| row.get(0)).transpose()?, Some(-first));
            writer.execute_batch("ROLLBACK")?;

            for wanted in [7, first + 7] {
                if wanted > first {
                    writer.execute_batch(&fill(first))?;
                }
                for statement in &mut statements {
                    let found = statement.query((wanted,))?.next()?.map(|row| row.get(0)).transpose()?;
                    assert_eq!(found, Some(wanted), "{index}");
                }
            }
        }
    }
    Ok(())
}
