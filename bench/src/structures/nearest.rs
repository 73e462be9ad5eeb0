//! iDistance beside the exact searches of sqlite-vec, DuckDB and faiss.

use std::f32::consts::TAU;

use anyhow::{Result, ensure};
use fastrand::Rng;
use tempfile::NamedTempFile;

use super::race::race;
use super::{Database, Settings, Sheet};
use crate::data::Datum;
use crate::engine::System;

/// The last vectors of each set are not stored, but searched for.
const QUERIES: usize = 100;
const EMBEDDING_DIMENSIONS: usize = 384;

pub fn run(settings: &Settings<'_>) -> Result<()> {
    let mut random = Rng::with_seed(1);
    let count = settings.rows + QUERIES;
    measure(settings, "100 clusters", 128, &clustered(&mut random, count, 128))?;

    let uniform: Vec<_> = (0..(settings.rows / 5 + QUERIES) * 32).map(|_| random.f32()).collect();
    measure(settings, "uniform", 32, &uniform)?;

    if let Some(path) = settings.embeddings {
        let bytes = std::fs::read(path)?;
        let count = (bytes.len() / 4 / EMBEDDING_DIMENSIONS).min(count).min(100_000 + QUERIES);
        ensure!(count > QUERIES, "{} holds too few vectors", path.display());

        let floats = bytes.as_chunks().0[..count * EMBEDDING_DIMENSIONS].iter().map(|&it| f32::from_le_bytes(it));
        measure(settings, "sentence embeddings", EMBEDDING_DIMENSIONS, &floats.collect::<Vec<_>>())?;
    }
    Ok(())
}

/// Centres are uniform in the unit cube, and each element is normal about its centre's, with a deviation of 0.05.
fn clustered(random: &mut Rng, count: usize, dimensions: usize) -> Vec<f32> {
    let centres: Vec<_> = (0..100 * dimensions).map(|_| random.f32()).collect();
    let mut elements = Vec::with_capacity(count * dimensions);
    for _ in 0..count {
        for centre in &centres[random.usize(..100) * dimensions..][..dimensions] {
            let normal = (-2.0 * (1.0 - random.f32()).ln()).sqrt() * (TAU * random.f32()).cos();
            elements.push(centre + 0.05 * normal);
        }
    }
    elements
}

fn measure(settings: &Settings<'_>, name: &str, dimensions: usize, elements: &[f32]) -> Result<()> {
    let (stored, sought) = elements.split_at(elements.len() - QUERIES * dimensions);
    let mut sheet = Sheet::new(&format!("10 nearest, {name}, {dimensions} dimensions"), stored.len() / dimensions);

    let mut bvdb = Database::new(settings, System::Bvdb, "idistance")?;
    bvdb.execute(&format!("CREATE TABLE t (id INTEGER PRIMARY KEY, kind INTEGER, v VECTOR({dimensions}))"))?;
    let row = |(v, id): (&[f32], i64)| vec![Datum::Integer(id), Datum::Integer(id % 10), Datum::Vector(v.into())];
    let rows: Vec<_> = stored.chunks(dimensions).zip(0..).map(row).collect();
    bvdb.write("INSERT INTO t VALUES ($1, $2, $3)", &rows)?;
    bvdb.build(&mut sheet, "CREATE INDEX i ON t USING idistance (v) INCLUDE (kind)")?;

    let scanner = bvdb.scanner(settings)?;
    let mut databases = vec![bvdb, scanner];
    let file = NamedTempFile::new()?;
    std::fs::write(&file, stored.iter().flat_map(|element| element.to_le_bytes()).collect::<Vec<_>>())?;
    for system in [System::SqliteVec, System::Duckdb, System::Faiss] {
        let mut peer = Database::new(settings, system, system.name())?;
        peer.execute(&format!("LOAD VECTORS {dimensions} {}", file.path().display()))?;
        databases.push(peer);
    }

    let mut parameters: Vec<_> = sought.chunks(dimensions).map(|vector| vec![Datum::Vector(vector.into())]).collect();
    race(&mut sheet, "of all", &parameters, &mut databases, |it| select(it.system, dimensions, "true"))?;

    for (row, number) in parameters.iter_mut().zip(0..) {
        row.push(Datum::Integer(number % 10));
    }
    race(&mut sheet, "of a tenth", &parameters, &mut databases, |it| select(it.system, dimensions, "kind = $2"))?;
    sheet.print();
    Ok(())
}

fn select(system: System, dimensions: usize, filter: &str) -> String {
    let ranking = match system {
        System::SqliteVec => "AND v MATCH $1 AND k = 10".into(),
        System::Duckdb => format!("ORDER BY array_distance(v, $1::FLOAT[{dimensions}]) LIMIT 10"),
        _ => "ORDER BY v <-> $1 LIMIT 10".into(),
    };
    format!("SELECT id FROM t WHERE {filter} {ranking}")
}
