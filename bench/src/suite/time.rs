//! Time: real flights as periods, events in space and time, and a bitemporal table.

use std::path::Path;

use anyhow::Result;
use fastrand::Rng;

use super::work::*;
use super::{Bvdb, COMMITS, Contender, QUERIES, Suite, Work, placeholders, variant};
use crate::data::{DAY, Dataset, Datum, EPOCH, doubles, integers};
use crate::engine::System;

pub fn flights(folder: &Path, data: &Path) -> Result<Suite> {
    let data = Dataset::read(folder, data, "flights.csv")?;
    let mut random = Rng::with_seed(1);
    let longest = data.rows.iter().map(|row| (row[8].as_f64() - row[7].as_f64()) as i64).max().unwrap_or(0);
    let works = vec![
        // The second parameter is a gift to the B-trees: the earliest that a flight now in the air can have left.
        Work::new(IN_THE_AIR, QUERIES, |_| {
            let instant = data.rows[random.usize(..data.rows.len())][7].as_f64() as i64 + 30;
            vec![Datum::Time(instant), Datum::Time(instant - longest)]
        }),
        Work::new(GROUP, 32, |number| integers([500 + number as i64])),
    ];
    let queries = |contender: Contender, in_the_air: &str| {
        let group = "SELECT carrier, count(*), sum(dep_delay) FROM t WHERE distance > $1 GROUP BY carrier";
        contender.query(IN_THE_AIR, &format!("SELECT id FROM {in_the_air}")).query(GROUP, group)
    };
    let columns = "id INTEGER, carrier TEXT, tailnum TEXT, origin TEXT, dest TEXT, distance INTEGER, dep_delay INTEGER, departed TIMESTAMP, arrived TIMESTAMP";
    let keyed = columns.replacen("INTEGER", "INTEGER PRIMARY KEY", 1);
    let bvdb = Bvdb {
        columns: &format!("{keyed}, PERIOD FOR airborne (departed, arrived)"),
        attributes: "airborne",
        select: None,
        values: &placeholders(9),
    };
    let mut contenders = bvdb.contenders(|contender| queries(contender, "t WHERE airborne CONTAINS $1"));
    let (values, bounded) = (
        format!("{}, unixepoch($8), unixepoch($9)", placeholders(7)),
        "t WHERE departed BETWEEN $2 AND $1 AND arrived > $1",
    );
    let rtree = "CREATE VIRTUAL TABLE r USING rtree_i32 (id, departed, arrived); INSERT INTO r SELECT id, departed, arrived FROM t";
    let sorted = "SELECT * FROM csv ORDER BY departed";
    contenders.extend([
        queries(Contender::sqlite(variant::RTREE, &keyed, &values, rtree), "r WHERE departed <= $1 AND arrived > $1"),
        queries(
            Contender::sqlite("covering B-tree", &keyed, &values, "CREATE INDEX i ON t (departed, arrived)"),
            bounded,
        ),
        queries(Contender::duckdb("sorted", sorted), bounded),
        queries(
            Contender::postgis(
                "covering B-tree",
                columns,
                sorted,
                "CREATE INDEX ON t (departed, arrived) INCLUDE (id)",
            ),
            bounded,
        ),
    ]);
    Ok(Suite { data, works, contenders })
}

/// A year of events in order of time. A query takes 1% of the area, 10% of the year and one kind of ten.
pub fn events(folder: &Path, rows: usize) -> Result<Suite> {
    const YEAR: i64 = 365 * DAY;
    let mut random = Rng::with_seed(1);
    let event = |id: i64| {
        let (at, kind) = (Datum::Time(EPOCH + id * YEAR / rows as i64), Datum::Integer(random.i64(0..10)));
        [vec![Datum::Integer(id), at, kind], doubles([random.f64() * 100.0, random.f64() * 100.0])].concat()
    };
    let data = Dataset::write(folder, &["id", "seen", "kind", "x", "y"], (1..=rows as i64).map(event).collect())?;
    let works = vec![Work::new(TOGETHER, QUERIES / 4, |_| {
        let (x, y, from) = (random.f64() * 90.0, random.f64() * 90.0, EPOCH + random.i64(0..YEAR * 9 / 10));
        [
            doubles([x, y, x + 10.0, y + 10.0]),
            vec![Datum::Time(from), Datum::Time(from + YEAR / 10), Datum::Integer(random.i64(0..10))],
        ]
        .concat()
    })];
    let rest = "seen BETWEEN $5 AND $6 AND kind = $7";
    let spatial = format!("SELECT id FROM t WHERE ST_Intersects(geom, ST_MakeEnvelope($1, $2, $3, $4)) AND {rest}");
    let flat = format!("x BETWEEN $1 AND $3 AND y BETWEEN $2 AND $4 AND {rest}");
    let (columns, select) = ("id INTEGER PRIMARY KEY, seen TIMESTAMP, kind INTEGER", "id, seen, kind, ST_Point(x, y)");
    let bvdb = Bvdb {
        columns: &format!("{columns}, geom POINT"),
        attributes: "geom, seen, kind",
        select: Some(select),
        values: "$1, $2, $3, ST_Point($4, $5)",
    };
    let mut contenders = bvdb.contenders(|contender| contender.query(TOGETHER, &spatial));
    let (columns, values) =
        (format!("{columns}, x DOUBLE PRECISION, y DOUBLE PRECISION"), "$1, unixepoch($2), $3, $4, $5");
    // The R*Tree splits best when its axes have like ranges.
    let scaled = |time: &str| format!("({time} - {EPOCH}) / {}.0", YEAR / 100);
    let rtree = format!(
        "CREATE VIRTUAL TABLE r USING rtree (id, x0, x1, y0, y1, t0, t1, k0, k1);
         INSERT INTO r SELECT id, x, x, y, y, {0}, {0}, kind * 10, kind * 10 + 1 FROM t",
        scaled("seen")
    );
    let meets = format!(
        "x1 >= $1 AND x0 <= $3 AND y1 >= $2 AND y0 <= $4 AND t1 >= {} AND t0 <= {} AND k1 >= $7 * 10 AND k0 <= $7 * 10",
        scaled("$5"),
        scaled("$6")
    );
    let (select_flat, postgis_columns) =
        (format!("SELECT id FROM t WHERE {flat}"), columns.replace(" PRIMARY KEY", ""));
    contenders.extend([
        Contender::sqlite(variant::RTREE, &columns, values, &rtree)
            .query(TOGETHER, &format!("SELECT t.id FROM r CROSS JOIN t ON t.id = r.id WHERE {meets} AND {flat}")),
        Contender::sqlite("covering B-tree", &columns, values, "CREATE INDEX i ON t (kind, seen, x, y)")
            .query(TOGETHER, &select_flat),
        Contender::duckdb("sorted", "SELECT * FROM csv ORDER BY kind, seen").query(TOGETHER, &select_flat),
        Contender::postgis(
            "covering B-tree",
            &postgis_columns,
            "SELECT * FROM csv",
            "CREATE INDEX ON t (kind, seen, x, y) INCLUDE (id)",
        )
        .query(TOGETHER, &select_flat),
    ]);
    Ok(Suite { data, works, contenders })
}

/// 10,000 prices, each corrected for a part of the year on each of 20 days.
pub fn history(folder: &Path) -> Result<Suite> {
    const ITEMS: i64 = 10_000;
    const CORRECTIONS: i64 = 20;
    let day = |number: i64| Datum::Time(EPOCH + number * DAY);
    let data = Dataset::write(
        folder,
        &["item", "price", "since", "till"],
        (0..ITEMS).map(|item| [integers([item, item % 97]), vec![day(0), day(365)]].concat()).collect(),
    )?;
    let mut random = Rng::with_seed(1);
    let works = vec![
        Work::new(AS_OF, QUERIES, |_| {
            vec![Datum::Integer(random.i64(0..ITEMS)), day(random.i64(0..365)), day(random.i64(1..=CORRECTIONS))]
        }),
        Work::new(PORTION, COMMITS, |_| {
            let from = random.i64(0..355);
            vec![Datum::Integer(random.i64(0..ITEMS)), day(from), day(from + 10)]
        }),
    ];
    let contender = |system, time_type: &str, load: &str, set_clock: &dyn Fn(Datum) -> String| {
        let columns = format!(
            "item INTEGER, price INTEGER, since {time_type}, till {time_type}, PERIOD FOR term (since, till), PRIMARY KEY (item, term WITHOUT OVERLAPS)"
        );
        let loaded = Contender::new(system, "")
            .sql(&format!("CREATE TABLE t ({columns}) WITH SYSTEM VERSIONING; {}; {load}", set_clock(day(0))));
        let corrected = (1..=CORRECTIONS).fold(loaded, |contender, turn| {
            let (from, to) = (day(turn * 37 % 300), day(turn * 37 % 300 + 60));
            contender.sql(&format!(
                "{}; UPDATE t FOR PORTION OF term FROM '{from}' TO '{to}' SET price = price + {turn}",
                set_clock(day(turn))
            ))
        });
        corrected
            .query(AS_OF, "SELECT price FROM t FOR SYSTEM_TIME AS OF $3 WHERE item = $1 AND since <= $2 AND $2 < till")
            .query(PORTION, "UPDATE t FOR PORTION OF term FROM $2 TO $3 SET price = price + 1 WHERE item = $1")
    };
    let load_data = "LOAD DATA INFILE '{csv}' INTO TABLE t FIELDS TERMINATED BY ',' IGNORE 1 LINES";
    let contenders = vec![
        contender(System::Bvdb, "TIMESTAMP", "COPY t FROM '{csv}'", &|time| format!("SET system_time = '{time}'")),
        contender(System::Mariadb, "DATETIME", load_data, &|time| format!("SET timestamp = {}", time.as_f64()))
            .untimed("SET timestamp = DEFAULT"),
    ];
    Ok(Suite { data, works, contenders })
}
