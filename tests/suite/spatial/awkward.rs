//! Invalid, degenerate and enormous shapes get an answer or a clear error.

use bvdb::{Connection, ErrorKind, Value};

use super::shapes::{Shapes, Space};
use crate::support::{number_from_environment, one};

/// Every spatial function that takes one or two geometries, and perhaps a number.
fn calls(connection: &Connection) -> Vec<String> {
    let names = bvdb::functions().map(|function| function.name().to_owned());
    let (a, b) = ("CAST(?1 AS GEOMETRY)", "CAST(?2 AS GEOMETRY)");
    let argument_lists = [a.to_owned(), format!("{a}, {b}"), format!("{a}, 0.5"), format!("{a}, -0.25")];
    let calls = names.filter(|name| name.starts_with("ST_")).flat_map(|name| {
        argument_lists.clone().map(|arguments| format!("SELECT {name}({arguments}) WHERE {b} IS NOT NULL"))
    });
    // Dividing the Earth into half-metre edges is merely slow.
    calls.filter(|sql| !sql.contains("Segmentize") && connection.prepare(sql).is_ok()).collect()
}

#[test]
fn no_function_fails_for_a_reason_of_its_own() {
    let connection = Connection::open_in_memory().unwrap();
    let calls = calls(&connection);
    assert!(calls.len() > 100, "{calls:?}");
    for space in [Space::Grid, Space::Earth, Space::NearlyInLine, Space::Extremes] {
        let mut shapes = Shapes::new(1, space);
        for sql in &calls {
            let mut statement = connection.prepare(sql).unwrap();
            for _ in 0..6 * number_from_environment("BVDB_SPATIAL_SEEDS", 1) {
                let (a, b) = (shapes.value("GEOMETRY"), shapes.value("GEOMETRY"));
                let Err(error) = statement.query_row((&a, &b), |row| row.get::<_, Value>(0)) else { continue };
                let is_refusal =
                    matches!(error.kind(), ErrorKind::InvalidValue | ErrorKind::LimitExceeded | ErrorKind::NoRows);
                // This is how a library's panic is reported. It takes coordinates some 300 powers of ten apart.
                let was_caught = error.message().contains("degenerate") && space != Space::Extremes;
                assert!(is_refusal && !was_caught, "{sql} for {a:?} and {b:?}: {error}");
            }
        }
    }
}

#[test]
fn repairs_are_valid_and_overlays_add_up() {
    let connection = Connection::open_in_memory().unwrap();
    let mut statement = connection
        .prepare(
            "SELECT ST_IsValid(a) AND ST_IsValid(b), ST_Area(a),
                    ST_Area(ST_Intersection(a, b)) + ST_Area(ST_Difference(a, b)),
                    ST_Area(ST_Union(a, b)) - ST_Area(ST_Difference(b, a)),
                    ST_Intersects(a, b) = NOT ST_IsEmpty(ST_Intersection(a, b))
             FROM (SELECT ST_MakeValid(ST_UnaryUnion(?1)) a, ST_MakeValid(ST_UnaryUnion(?2)) b) shapes",
        )
        .unwrap();
    let mut shapes = Shapes::new(2, Space::Grid);
    let small = std::iter::repeat_with(|| shapes.value("GEOMETRY")).flatten();
    let small: Vec<_> = small
        .filter(|shape| {
            shape.bounds().is_some_and(|it| it.x_max < 14.0 && it.y_max < 14.0 && it.x_min + it.y_min > -20.0)
        })
        .take(300)
        .collect();
    for [a, b] in small.array_windows() {
        let read = |row: &bvdb::Row<'_>| Ok((row.get(0)?, [row.get(1)?, row.get(2)?, row.get(3)?], row.get(4)?));
        let (are_valid, areas, agree): (bool, [f64; 3], bool) = statement.query_row((a, b), read).unwrap();
        assert!(
            are_valid && agree && areas.iter().all(|area| (area - areas[0]).abs() < 1e-9),
            "{a} and {b}: {areas:?}"
        );
    }
}

#[test]
fn borders_that_coincide_only_up_to_rounding_dissolve() {
    let connection = Connection::open_in_memory().unwrap();
    let triangle = "ST_GeomFromText('POLYGON((-0.3 -1, 0.3 1, ' || 1 - n % 2 * 2 || ' 0, -0.3 -1))')";
    let union =
        format!("SELECT ST_Union(ST_Segmentize({triangle}, 0.05 + n / 97.0)) g FROM generate_series(1, 8) s(n)");
    let summary = format!("SELECT ST_NRings(g) || ' ' || round(ST_Area(g)::DECIMAL, 9) FROM ({union}) u");
    assert_eq!(one::<String>(&connection, &summary), "1 2.000000000");
}

#[test]
fn a_shape_of_many_vertices_or_parts_takes_no_quadratic_time() {
    let connection = Connection::open_in_memory().unwrap();
    let zigzag = "SELECT ST_MakeLine(ST_Point(n, n % 2) ORDER BY n) g FROM generate_series(0, 20000) s(n)";
    let facts =
        "ST_IsSimple(g) || ' ' || ST_NPoints(ST_Simplify(g, 0.1)) || ' ' || ST_Distance(g, ST_Translate(g, 0, 3))";
    assert_eq!(one::<String>(&connection, &format!("SELECT {facts} FROM ({zigzag}) z")), "true 20001 2.23606797749979");
    let squares = "SELECT ST_Collect(ST_Expand(ST_Point(n % 70, n / 70), 0.25)) g FROM generate_series(0, 4899) s(n)";
    assert!(one::<bool>(&connection, &format!("SELECT ST_IsValid(g) FROM ({squares}) q")));
}
