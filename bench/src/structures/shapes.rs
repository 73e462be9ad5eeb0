//! What the papers claim for the BV-tree, the hB-tree and the UB-tree: that height, fill and the cost of a search hold up
//! as dimensions and skew grow. Rows go in one by one.

use anyhow::Result;
use fastrand::Rng;

use super::race::checked_pages;
use super::{Database, METHODS, Settings, Sheet};
use crate::data::{Datum, Row};
use crate::engine::System;

const PROBES: usize = 30;

#[derive(Clone, Copy, Debug)]
enum Distribution {
    Uniform,
    /// 50 cubes, with sides from 0.001 to 0.1.
    Clustered,
    /// Within 0.001 of the main diagonal.
    Diagonal,
    /// All attributes but one are 0, so no single cut divides the rows evenly.
    HalfAxes,
}

struct Search {
    name: &'static str,
    query: String,
    parameters: Vec<Row>,
}

pub fn run(settings: &Settings<'_>) -> Result<()> {
    let count = settings.rows / 5;
    let mut sheet = Sheet::new(&format!("Shape and pages read: {}", METHODS.join(" / ")), count);
    for distribution in [Distribution::Uniform, Distribution::Clustered, Distribution::Diagonal, Distribution::HalfAxes]
    {
        for dimensions in [2, 4, 8, 16] {
            let points = generate(distribution, count, dimensions);
            measure(settings, &mut sheet, &format!("{distribution:?}, {dimensions}"), &points)?;
        }
    }
    sheet.print();
    Ok(())
}

fn generate(distribution: Distribution, count: usize, dimensions: usize) -> Vec<Vec<f64>> {
    let mut random = Rng::with_seed(1);
    let centres: Vec<_> = (0..50 * dimensions).map(|_| random.f64()).collect();
    let point = |_| {
        let along = random.f64();
        let cluster = random.usize(..50);
        let side = 10f64.powf(cluster as f64 / 25.0 - 3.0);
        let chosen_axis = random.usize(..dimensions);

        let coordinate = |axis| match distribution {
            Distribution::Uniform => random.f64(),
            Distribution::Clustered => centres[cluster * dimensions + axis] + side * random.f64(),
            Distribution::Diagonal => along + 0.001 * random.f64(),
            Distribution::HalfAxes if axis == chosen_axis => 2.0 * along - 1.0,
            Distribution::HalfAxes => 0.0,
        };
        (0..dimensions).map(coordinate).collect()
    };
    (0..count).map(point).collect()
}

fn row(numbers: &[f64]) -> Row {
    numbers.iter().copied().map(Datum::Double).collect()
}

/// Each search is for a stored row: by all its attributes, by every second one, and by a cube that holds 100 rows.
fn searches(points: &[Vec<f64>]) -> [Search; 3] {
    let dimensions = points[0].len();
    let probes = || points.iter().step_by(points.len() / PROBES);
    let select = |conditions: Vec<String>| format!("SELECT id FROM t WHERE {}", conditions.join(" AND "));

    let equalities = |name, step| Search {
        name,
        query: select((1..=dimensions).step_by(step).zip(1..).map(|(a, number)| format!("a{a} = ${number}")).collect()),
        parameters: probes().map(|point| row(point).into_iter().step_by(step).collect()).collect(),
    };

    let cube = |centre: &Vec<f64>| {
        let distance = |point: &Vec<f64>| point.iter().zip(centre).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        let mut distances: Vec<_> = points.iter().map(distance).collect();
        let reach = *distances.select_nth_unstable_by(99, f64::total_cmp).1;
        centre.iter().flat_map(|middle| row(&[middle - reach, middle + reach])).collect()
    };
    let window = Search {
        name: "window",
        query: select((1..=dimensions).map(|a| format!("a{a} BETWEEN ${} AND ${}", 2 * a - 1, 2 * a)).collect()),
        parameters: probes().map(cube).collect(),
    };
    [equalities("exact match", 1), equalities("partial match", 2), window]
}

fn measure(settings: &Settings<'_>, sheet: &mut Sheet, label: &str, points: &[Vec<f64>]) -> Result<()> {
    let list = |item: fn(usize) -> String| (1..=points[0].len()).map(item).collect::<Vec<_>>().join(", ");
    let with_id = |(point, id): (&Vec<f64>, i64)| [vec![Datum::Integer(id)], row(point)].concat();
    let rows: Vec<_> = points.iter().zip(0..).map(with_id).collect();

    let mut databases = Vec::new();
    for method in METHODS {
        let mut database = Database::new(settings, System::Bvdb, method)?;
        database.execute(&format!("CREATE TABLE t (id INTEGER PRIMARY KEY, {})", list(|a| format!("a{a} DOUBLE"))))?;
        database.execute(&format!("CREATE INDEX i ON t USING {method} ({})", list(|a| format!("a{a}"))))?;
        database.write(&format!("INSERT INTO t VALUES ($1, {})", list(|a| format!("${}", a + 1))), &rows)?;
        databases.push(database);
    }

    for (column, digits) in [("height", 0), ("min_fill", 2), ("avg_fill", 2)] {
        let mut figures = Vec::new();
        for database in &mut databases {
            figures.push(format!("{:.digits$}", database.statistic(column)?));
        }
        sheet.text(label, column, figures.join(" / "));
    }

    let mut scanner = databases[0].scanner(settings)?;
    for Search { name, query, parameters } in searches(points) {
        let mut figures = Vec::new();
        for database in &mut databases {
            let work = format!("{label}, {name}");
            figures.push(format!("{:.0}", checked_pages(sheet, &work, &parameters, [database, &mut scanner], &query)?));
        }
        sheet.text(label, name, figures.join(" / "));
    }
    Ok(())
}
