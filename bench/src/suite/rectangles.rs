//! Small rectangles, spread evenly.

use std::path::Path;

use anyhow::Result;
use fastrand::Rng;

use super::work::WINDOW;
use super::{Bvdb, Contender, QUERIES, Suite, Work, placeholders, variant};
use crate::data::{Dataset, doubles, integers};
use crate::engine::System;

const SIDE: f64 = 1000.0;

pub fn suite(folder: &Path, rows: usize) -> Result<Suite> {
    let mut random = Rng::with_seed(1);
    // The mean distance between neighbours is the mean side, so a window nine of those across meets a hundred.
    let spacing = SIDE / (rows as f64).sqrt();
    let mut rectangle = |size: &dyn Fn(&mut Rng) -> f64| {
        let (x, y) = (random.f64() * SIDE, random.f64() * SIDE);
        doubles([x, y, x + size(&mut random), y + size(&mut random)])
    };
    let rows = (1..=rows as i64)
        .map(|id| [integers([id]), rectangle(&|random| random.f64() * 2.0 * spacing)].concat())
        .collect();
    let data = Dataset::write(folder, &["id", "x0", "y0", "x1", "y1"], rows)?;
    let works = vec![Work::new(WINDOW, QUERIES, |_| rectangle(&|_| 9.0 * spacing))];

    let select = "id, ST_MakeEnvelope(x0, y0, x1, y1)";
    let bvdb = Bvdb {
        columns: "id INTEGER PRIMARY KEY, geom BOX",
        attributes: "geom",
        select: Some(select),
        values: "$1, ST_MakeEnvelope($2, $3, $4, $5)",
    };
    let mut contenders =
        bvdb.contenders(|it| it.query(WINDOW, "SELECT id FROM t WHERE geom && ST_MakeEnvelope($1, $2, $3, $4)"));
    let columns =
        "id INTEGER PRIMARY KEY, x0 DOUBLE PRECISION, y0 DOUBLE PRECISION, x1 DOUBLE PRECISION, y1 DOUBLE PRECISION";
    let meets = |table| format!("{table}.x1 >= $1 AND {table}.x0 <= $3 AND {table}.y1 >= $2 AND {table}.y0 <= $4");
    let rtree =
        "CREATE VIRTUAL TABLE r USING rtree (id, x0, x1, y0, y1); INSERT INTO r SELECT id, x0, x1, y0, y1 FROM t";
    let intersects = "SELECT id FROM t WHERE ST_Intersects(geom, ST_MakeEnvelope($1, $2, $3, $4))";
    contenders.extend([
        Contender::sqlite(variant::RTREE, columns, &placeholders(5), rtree).query(
            WINDOW,
            &format!("SELECT t.id FROM r CROSS JOIN t ON t.id = r.id WHERE {} AND {}", meets("r"), meets("t")),
        ),
        Contender::new(System::Rstar, "").insert_from_csv("rectangles").query(WINDOW, "rectangles in window"),
        Contender::duckdb(variant::DUCKDB_RTREE, &format!("SELECT {select} AS geom FROM csv"))
            .sql("CREATE INDEX i ON t USING rtree (geom); CHECKPOINT")
            .query(WINDOW, intersects),
        Contender::postgis(
            "GiST",
            &columns.replace(" PRIMARY KEY", ""),
            &format!("SELECT {select} AS geom FROM csv ORDER BY geom"),
            "CREATE INDEX ON t USING gist (geom)",
        )
        .query(WINDOW, intersects),
    ]);
    Ok(Suite { data, works, contenders })
}
