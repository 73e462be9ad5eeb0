//! Tables with no geometry: four integers searched in any combination, and a plain table with only a primary key.

use std::path::Path;

use anyhow::Result;
use fastrand::Rng;

use super::work::*;
use super::{Bvdb, COMMITS, Contender, QUERIES, Suite, Work, placeholders, variant};
use crate::data::{Dataset, Datum, integers};
use crate::engine::System;

const NAMES: [&str; 4] = ["a", "b", "c", "d"];

/// Each value occurs about 100 times. At 1M rows, every query finds about 100.
pub fn four_integers(folder: &Path, rows: usize) -> Result<Suite> {
    let (mut random, values) = (Rng::with_seed(1), rows as i64 / 100);
    let mut any = move |below: i64| random.i64(0..below.max(1));
    let rows = (1..=rows as i64).map(|id| integers([id, any(values), any(values), any(values), any(values)])).collect();
    let data = Dataset::write(folder, &["id", "a", "b", "c", "d"], rows)?;
    let mut ranges = |count: usize, width: i64| {
        (0..count).map(|_| any(values - width)).flat_map(|low| integers([low, low + width - 1])).collect::<Vec<_>>()
    };
    let mut works: Vec<_> = EQUALITIES.map(|name| Work::new(name, 2000, |_| ranges(1, 1))).into();
    works.push(Work::new(TWO_RANGES, QUERIES / 4, |_| ranges(2, values / 100)));
    works.push(Work::new(FOUR_RANGES, QUERIES / 4, |_| ranges(4, values / 10)));

    let queries = |contender: Contender, table: &str, condition: &dyn Fn(&str, &str, &str) -> String| {
        let between = |count: usize| {
            (0..count).map(|at| condition(NAMES[at], &format!("${}", 2 * at + 1), &format!("${}", 2 * at + 2)))
        };
        let select = |conditions: Vec<String>| format!("SELECT id FROM {table} WHERE {}", conditions.join(" AND "));
        let equalities = EQUALITIES.into_iter().zip(NAMES);
        let contender =
            equalities.fold(contender, |it, (work, name)| it.query(work, &select(vec![condition(name, "$1", "$1")])));
        contender.query(TWO_RANGES, &select(between(2).collect())).query(FOUR_RANGES, &select(between(4).collect()))
    };
    let on_table = |contender| {
        queries(contender, "t", &|name, low, high| {
            if low == high { format!("{name} = {low}") } else { format!("{name} BETWEEN {low} AND {high}") }
        })
    };
    let (columns, values) = ("id INTEGER PRIMARY KEY, a INTEGER, b INTEGER, c INTEGER, d INTEGER", placeholders(5));
    let mut contenders = Bvdb { columns, attributes: "a, b, c, d", select: None, values: &values }.contenders(on_table);
    let rtree = "CREATE VIRTUAL TABLE r USING rtree_i32 (id, a0, a1, b0, b1, c0, c1, d0, d1); INSERT INTO r SELECT id, a, a, b, b, c, c, d, d FROM t";
    let covering = |include: &str| {
        ["a, b, c, d", "b", "c", "d"]
            .map(|key| format!("CREATE INDEX by_{} ON t ({key}) {include}", &key[..1]))
            .join(";")
    };
    contenders.extend([
        // 32-bit integers are exact, so the table is not needed.
        queries(Contender::sqlite(variant::RTREE, columns, &values, rtree), "r", &|name, low, high| {
            format!("{name}1 >= {low} AND {name}0 <= {high}")
        }),
        on_table(Contender::sqlite("4 covering B-trees", columns, &values, &covering(""))),
        on_table(Contender::duckdb("sorted by a", "SELECT * FROM csv ORDER BY a")),
        on_table(Contender::postgis(
            "4 covering B-trees",
            &columns.replace(" PRIMARY KEY", ""),
            "SELECT * FROM csv",
            &covering("INCLUDE (id)"),
        )),
    ]);
    Ok(Suite { data, works, contenders })
}

pub fn plain(folder: &Path, rows: usize) -> Result<Suite> {
    let mut random = Rng::with_seed(1);
    let mut row = |id: i64| {
        let region = Datum::Text(format!("region {}", random.u8(..50)).into());
        vec![
            Datum::Integer(id),
            region,
            Datum::Integer(random.i64(0..1000)),
            Datum::Double(f64::from(random.u32(..100_000)) / 100.0),
        ]
    };
    let data =
        Dataset::write(folder, &["id", "region", "quantity", "price"], (1..=rows as i64).map(&mut row).collect())?;
    let mut keys = Rng::with_seed(2);
    let works = vec![
        Work::new(OVERHEAD, QUERIES, |_| Vec::new()),
        Work::new(GROUP, 16, |number| integers([500 + number as i64])),
        Work::new(BY_KEY, QUERIES, |_| integers([keys.i64(1..=rows as i64)])),
        Work::new(OPEN, 500, |_| integers([keys.i64(1..=rows as i64)])),
        Work::new(COMMIT, COMMITS, |number| row((rows + 1 + number) as i64)),
    ];
    let lookup = "SELECT region, quantity, price FROM t WHERE id = $1";
    let reads = |contender: Contender| {
        let group = "SELECT region, count(*), avg(price) FROM t WHERE quantity > $1 GROUP BY region";
        contender.query(OVERHEAD, "SELECT 1").query(GROUP, group).query(BY_KEY, lookup)
    };
    let queries = |contender| reads(contender).query(COMMIT, "INSERT INTO t VALUES ($1, $2, $3, $4)");
    let columns = "id INTEGER PRIMARY KEY, region VARCHAR(20), quantity INTEGER, price DOUBLE PRECISION";
    let created = |system| Contender::new(system, "").sql(&format!("CREATE TABLE t ({columns})"));
    let contenders = vec![
        queries(created(System::Bvdb).sql("COPY t FROM '{csv}'")).query(OPEN, lookup),
        queries(Contender::sqlite("", columns, &placeholders(4), "")).query(OPEN, lookup),
        queries(Contender::duckdb("", "SELECT * FROM csv")),
        queries(Contender::postgis(
            "",
            &columns.replace(" PRIMARY KEY", ""),
            "SELECT * FROM csv",
            "ALTER TABLE t ADD PRIMARY KEY (id)",
        )),
        reads(Contender::new(System::Sedonadb, "in memory").sql("CREATE TABLE t AS SELECT * FROM '{csv}'")),
        queries(
            created(System::Mariadb)
                .sql("LOAD DATA INFILE '{csv}' INTO TABLE t FIELDS TERMINATED BY ',' IGNORE 1 LINES"),
        ),
    ];
    Ok(Suite { data, works, contenders })
}
