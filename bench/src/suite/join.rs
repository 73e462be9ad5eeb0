//! Real places joined to the countries that contain them.

use std::path::Path;

use anyhow::Result;

use super::work::JOIN;
use super::{Bvdb, Contender, Suite, Work};
use crate::data::Dataset;
use crate::engine::System;

pub fn suite(folder: &Path, data: &Path) -> Result<Suite> {
    let countries = Dataset::read(folder, data, "countries.csv")?.csv.display().to_string();
    let data = Dataset::read(folder, data, "places.csv")?;
    let joined = |contender: Contender, countries: &str| {
        let join = "SELECT c.id, count(*) FROM countries c JOIN t ON ST_Contains(c.geom, t.geom) GROUP BY c.id";
        contender.sql(countries).query(JOIN, join)
    };
    let from_wkt =
        |source: &str| format!("CREATE TABLE countries AS SELECT id, ST_GeomFromText(wkt) AS geom FROM {source}");
    let from_file = from_wkt(&format!("'{countries}'"));
    let select = "id, ST_Point(lon, lat)";
    let bvdb = Bvdb {
        columns: "id INTEGER PRIMARY KEY, geom POINT",
        attributes: "geom",
        select: Some(select),
        values: "$1, ST_Point($5, $6)",
    };
    let mut contenders = bvdb.contenders(|contender| joined(contender, &from_file));
    let columns = "id INTEGER, name TEXT, country TEXT, population INTEGER, lon DOUBLE PRECISION, lat DOUBLE PRECISION";
    let copied = format!(
        "CREATE TABLE shapes (id INTEGER, name TEXT, wkt TEXT); COPY shapes FROM '{countries}' (FORMAT csv, HEADER); {}",
        from_wkt("shapes")
    );
    let places = format!("SELECT {select} AS geom FROM");
    contenders.extend([
        joined(
            Contender::new(System::Sedonadb, "in memory").sql(&format!("CREATE TABLE t AS {places} '{{csv}}'")),
            &from_file,
        ),
        joined(
            Contender::postgis(
                "GiST",
                columns,
                &format!("{places} csv ORDER BY geom"),
                "CREATE INDEX ON t USING gist (geom)",
            ),
            &copied,
        )
        .untimed("ANALYZE countries"),
        joined(Contender::duckdb("", &format!("{places} csv")), &from_file),
    ]);
    Ok(Suite { data, works: vec![Work::new(JOIN, 1, |_| Vec::new())], contenders })
}
