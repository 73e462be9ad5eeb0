//! iMinMax beside bvdb's own scan, on windows among vectors.

use anyhow::Result;
use fastrand::Rng;

use super::race::race;
use super::{Database, Settings, Sheet};
use crate::data::{Datum, Row};
use crate::engine::System;

const QUERIES: usize = 16;
const QUERY: &str = "SELECT id FROM t WHERE vector_within(v, $1, $2)";

/// Turns a uniform element into one of the data. Windows pass through it too, so they hold as many rows under any.
type Skew = fn(f32) -> f32;

pub fn run(settings: &Settings<'_>) -> Result<()> {
    for dimensions in [16, 32, 64] {
        let mut sheet = Sheet::new(&format!("Windows, uniform, {dimensions} dimensions"), settings.rows);
        let (mut database, works) = load(settings, settings.rows, dimensions, |element| element)?;
        database.build(&mut sheet, "CREATE INDEX i ON t USING iminmax (v)")?;

        let scanner = database.scanner(settings)?;
        let mut databases = [database, scanner];
        for (work, windows) in &works {
            race(&mut sheet, work, windows, &mut databases, |_| QUERY.into())?;
        }
        sheet.print();
    }

    thetas(settings, "uniform", |element| element)?;
    thetas(settings, "skewed towards 0", |element| element.powi(3))
}

fn thetas(settings: &Settings<'_>, name: &str, skew: Skew) -> Result<()> {
    let rows = settings.rows / 5;
    let mut sheet = Sheet::new(&format!("Theta, {name}, 16 dimensions"), rows);
    let mut databases = Vec::new();
    let mut works = Vec::new();
    for theta in ["default", "-1", "-0.2", "0", "0.2", "1"] {
        let mut database;
        (database, works) = load(settings, rows, 16, skew)?;
        let options = if theta == "default" { String::new() } else { format!("WITH (theta = {theta})") };
        database.execute(&format!("CREATE INDEX i ON t USING iminmax (v) {options}"))?;
        database.name = theta.into();
        databases.push(database);
    }

    databases.push(databases[0].scanner(settings)?);
    for (work, windows) in &works {
        race(&mut sheet, work, windows, &mut databases, |_| QUERY.into())?;
    }
    sheet.print();
    Ok(())
}

type Works = Vec<(String, Vec<Row>)>;

/// A table with no index yet, and windows to search it with.
fn load(settings: &Settings<'_>, count: usize, dimensions: usize, skew: Skew) -> Result<(Database, Works)> {
    let mut random = Rng::with_seed(1);
    let uniform: Vec<_> = (0..count * dimensions).map(|_| random.f32()).collect();
    let vector = |elements: &[f32], shift: f32| Datum::Vector(elements.iter().map(|it| skew(it + shift)).collect());

    let mut database = Database::new(settings, System::Bvdb, "iminmax")?;
    database.execute(&format!("CREATE TABLE t (id INTEGER PRIMARY KEY, v VECTOR({dimensions}))"))?;
    let row = |(elements, id)| vec![Datum::Integer(id), vector(elements, 0.0)];
    database
        .write("INSERT INTO t VALUES ($1, $2)", &uniform.chunks(dimensions).zip(0..).map(row).collect::<Vec<_>>())?;

    let mut works = Works::new();
    for side in [0.1, 0.4] {
        let around = |centre| vec![vector(centre, -side / 2.0), vector(centre, side / 2.0)];
        let windows = uniform.chunks(dimensions).step_by(count / QUERIES).map(around).collect();
        works.push((format!("side {side}, around a row"), windows));
    }

    // In many dimensions, a cube that holds even a few rows spans most of every axis.
    let side = (100.0 / count as f32).powf(1.0 / dimensions as f32);
    let anywhere = |_| {
        let corner: Vec<_> = (0..dimensions).map(|_| random.f32() * (1.0 - side)).collect();
        vec![vector(&corner, 0.0), vector(&corner, side)]
    };
    works.push((format!("side {side:.2}, anywhere"), (0..QUERIES).map(anywhere).collect()));
    Ok((database, works))
}
