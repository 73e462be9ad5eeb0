//! Windows, joins and neighbours through an index give what testing every row gives.
//!
//! Brute force computes the predicate or the distance as an output column, which no index can serve, and filters or
//! sorts here.

use bvdb::{Connection, FromSql, Geometry, Params};

use super::shapes::{Shapes, Space};
use crate::support::{number_from_environment, rows};

const COLUMN_TYPES: [&str; 3] = ["POINT", "BOX", "GEOMETRY"];

/// `A` and `B` stand for the two geometries.
const PLANAR_PREDICATES: [&str; 23] = [
    "A && B",
    "A ~ B",
    "A @ B",
    "A ~= B",
    "A << B",
    "A |>> B",
    "A &< B",
    "A = B",
    "ST_Intersects(A, B)",
    "ST_Contains(A, B)",
    "ST_ContainsProperly(A, B)",
    "ST_Within(A, B)",
    "ST_Covers(A, B)",
    "ST_CoveredBy(A, B)",
    "ST_Touches(A, B)",
    "ST_Crosses(A, B)",
    "ST_Overlaps(A, B)",
    "ST_Equals(A, B)",
    "ST_DWithin(A, B, 0)",
    "ST_DWithin(A, B, 5)",
    "ST_Distance(A, B) <= 2",
    "A <-> B < 3",
    "ST_Intersects(A, B) OR ST_DWithin(A, ST_Point(3, 3), 1)",
];

const EARTH_PREDICATES: [&str; 7] = [
    "ST_DWithin(A::geography, B::geography, 40000)",
    "ST_DWithin(A::geography, B::geography, 400000, false)",
    "ST_DWithin(A::geography, B::geography, 9000000)",
    "ST_Intersects(A::geography, B::geography)",
    "ST_Covers(A::geography, B::geography)",
    "ST_DistanceSphere(A, B) < 150000",
    "ST_Distance(A::geography, B::geography) <= 150000",
];

const PLANAR_DISTANCES: [&str; 3] = ["A <-> B", "ST_Distance(B, A)", "A <#> B"];
const EARTH_DISTANCES: [&str; 3] =
    ["ST_DistanceSphere(A, B)", "A::geography <-> B::geography", "ST_Distance(B::geography, A::geography)"];

fn filled_in(template: &str, a: &str, b: &str) -> String {
    let words = template.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_');
    let fill = |word: &str| match word.trim_end_matches(|c: char| !c.is_alphanumeric()) {
        "A" => word.replacen('A', a, 1),
        "B" => word.replacen('B', b, 1),
        _ => word.to_owned(),
    };
    words.map(fill).collect()
}

struct Trial {
    connection: Connection,
    shapes: Shapes,
    /// How many rows the searches have found, to show that they are not all empty.
    found: usize,
}

impl Trial {
    /// Runs `test` for each seed and each type of column, on a table `t` with an index.
    fn run(space: Space, rows: usize, test: impl Fn(&mut Self, &str)) {
        for seed in 0..number_from_environment("BVDB_SPATIAL_SEEDS", 1) {
            for (number, column_type) in (seed..).zip(COLUMN_TYPES) {
                let connection = Connection::open_in_memory().unwrap();
                let mut trial = Self { connection, shapes: Shapes::new(seed, space), found: 0 };
                let is_clustered = number % 2 == 0;
                trial.create("t", column_type, if is_clustered { "CLUSTER BY (geom)" } else { "" }, rows);
                if !is_clustered {
                    trial.connection.execute("CREATE INDEX ON t (geom)", ()).unwrap();
                }
                test(&mut trial, column_type);
                assert!(trial.found > 0);
            }
        }
    }

    fn create(&mut self, table: &str, column_type: &str, layout: &str, rows: usize) {
        let columns = format!("id INTEGER PRIMARY KEY, geom {column_type}, padding TEXT");
        self.connection.execute(&format!("CREATE TABLE {table} ({columns}) {layout}"), ()).unwrap();
        let mut insert =
            self.connection.prepare(&format!("INSERT INTO {table} VALUES (?1, ?2, repeat('x', 200))")).unwrap();
        for id in 0..rows as i64 {
            insert.execute((id, self.shapes.value(column_type))).unwrap();
        }
    }

    fn pairs<T: FromSql>(&self, sql: &str, params: impl Params) -> Vec<(i64, T)> {
        let mut statement = self.connection.prepare(sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
        let pairs = statement.query_map(params, |row| Ok((row.get(0)?, row.get(1)?))).and_then(Iterator::collect);
        pairs.unwrap_or_else(|error| panic!("{sql}: {error}"))
    }

    fn ids(&self, sql: &str, params: impl Params) -> Vec<i64> {
        self.pairs::<i64>(sql, params).into_iter().map(|(id, _)| id).collect()
    }

    /// A new shape, or one of the table's own, so that equality holds now and then.
    fn probe(&mut self, probe_type: &str, column_type: &str) -> Option<Geometry> {
        if probe_type != column_type || self.shapes.rng.bool() {
            return self.shapes.value(probe_type);
        }
        let id = self.shapes.rng.i64(0..100);
        self.pairs("SELECT id, geom FROM t WHERE id = ?1", (id,)).remove(0).1
    }

    fn check_windows(&mut self, column_type: &str, predicates: &[&str]) {
        for (predicate, probe_type) in predicates.iter().flat_map(|predicate| COLUMN_TYPES.map(|it| (predicate, it))) {
            let other = format!("CAST(?1 AS {probe_type})");
            for condition in [filled_in(predicate, "geom", &other), filled_in(predicate, &other, "geom")] {
                let probe = self.probe(probe_type, column_type);
                let tested =
                    self.pairs::<Option<bool>>(&format!("SELECT id, {condition} FROM t ORDER BY id"), (&probe,));
                let expected: Vec<_> = tested.into_iter().filter(|row| row.1 == Some(true)).map(|row| row.0).collect();
                let found = self.ids(&format!("SELECT id, 0 FROM t WHERE {condition} ORDER BY id"), (&probe,));
                assert_eq!(found, expected, "{column_type}: {condition} for {probe:?}");
                let counted = self.ids(&format!("SELECT count(*), 0 FROM t WHERE {condition}"), (&probe,));
                assert_eq!(counted, [expected.len() as i64], "{column_type}: {condition} for {probe:?}");
                self.found += found.len();
            }
        }
    }

    fn check_neighbours(&mut self, column_type: &str, distances: &[&str]) {
        for (distance, probe_type) in
            distances.iter().flat_map(|it| ["POINT", "GEOMETRY"].repeat(4).into_iter().map(move |probe| (it, probe)))
        {
            let (distance, probe) =
                (filled_in(distance, "geom", "CAST(?1 AS GEOMETRY)"), self.probe(probe_type, column_type));
            let (limit, filter) = (self.shapes.pick(&[1, 7, 60, 5000]), self.shapes.pick(&["true", "id % 3 = 0"]));
            let mut all = self.pairs::<Option<f64>>(&format!("SELECT id, {distance} FROM t WHERE {filter}"), (&probe,));
            all.sort_by(|a, b| (a.1.is_none(), a.1, -a.0).partial_cmp(&(b.1.is_none(), b.1, -b.0)).unwrap());
            all.truncate(limit);
            let sql = format!("SELECT id, {distance} FROM t WHERE {filter} ORDER BY 2, id DESC LIMIT {limit}");
            assert_eq!(self.pairs(&sql, (&probe,)), all, "{column_type}: {sql} for {probe:?}");
            self.found += all.len();
        }
    }

    /// Joins `t`, which has an index, and `u`, which has none, to a small table.
    fn check_joins(&mut self, column_type: &str, predicates: &[&str]) {
        self.create("u", column_type, "", 150);
        self.create("s", "GEOMETRY", "", 20);
        for (predicate, table) in predicates.iter().flat_map(|predicate| [(predicate, "t"), (predicate, "u")]) {
            let (a, b) = self.shapes.pick(&[("s.geom", "big.geom"), ("big.geom", "s.geom")]);
            let (condition, pair) = (filled_in(predicate, a, b), "s.id * 10000 + coalesce(big.id, 9999)");
            let tested =
                self.pairs::<Option<bool>>(&format!("SELECT {pair}, {condition} FROM s, {table} big ORDER BY 1"), ());
            let mut expected: Vec<_> = tested.into_iter().filter(|row| row.1 == Some(true)).map(|row| row.0).collect();
            let joined = |from: String| self.ids(&format!("SELECT {pair}, 0 FROM {from} ORDER BY 1"), ());
            assert_eq!(
                joined(format!("s, {table} big WHERE {condition}")),
                expected,
                "{column_type} {table}: {condition}"
            );
            let lonely: Vec<_> = (0..20).filter(|id| expected.iter().all(|pair| pair / 10000 != *id)).collect();
            let inner_rows = expected.len();
            expected.extend(lonely.into_iter().map(|id| id * 10000 + 9999));
            expected.sort_unstable();
            assert_eq!(
                joined(format!("s LEFT JOIN {table} big ON {condition}")),
                expected,
                "{column_type} {table}: {condition}"
            );
            self.found += inner_rows;
        }
    }
}

#[test]
fn planar_windows_equal_brute_force() {
    Trial::run(Space::Grid, 600, |trial, column_type| trial.check_windows(column_type, &PLANAR_PREDICATES));
}

#[test]
fn searches_on_the_earth_equal_brute_force() {
    Trial::run(Space::Earth, 300, |trial, column_type| trial.check_windows(column_type, &EARTH_PREDICATES));
}

#[test]
fn planar_neighbours_equal_brute_force() {
    Trial::run(Space::Grid, 600, |trial, column_type| trial.check_neighbours(column_type, &PLANAR_DISTANCES));
}

#[test]
fn neighbours_on_the_earth_equal_brute_force() {
    Trial::run(Space::Earth, 400, |trial, column_type| trial.check_neighbours(column_type, &EARTH_DISTANCES));
}

#[test]
fn planar_joins_equal_brute_force() {
    let predicates = ["A && B", "ST_Intersects(A, B)", "ST_Contains(A, B)", "ST_Touches(A, B)", "ST_DWithin(A, B, 2)"];
    Trial::run(Space::Grid, 300, |trial, column_type| trial.check_joins(column_type, &predicates));
}

#[test]
fn joins_on_the_earth_equal_brute_force() {
    Trial::run(Space::Earth, 150, |trial, column_type| trial.check_joins(column_type, &EARTH_PREDICATES[..1]));
}

#[test]
fn the_searches_above_go_through_the_index() {
    Trial::run(Space::Grid, 600, |trial, column_type| {
        let fill = |template: &&str| filled_in(template, "geom", "ST_Point(-40, 5)");
        let selective = PLANAR_PREDICATES
            .iter()
            .chain(&EARTH_PREDICATES)
            .filter(|it| !["<<", ">>", "&<", "9000000"].iter().any(|wide| it.contains(wide)));
        let windows = selective.map(|it| format!("WHERE {}", fill(it)));
        let orders = PLANAR_DISTANCES.iter().chain(&EARTH_DISTANCES).map(|it| format!("ORDER BY {} LIMIT 3", fill(it)));
        for clause in windows.chain(orders) {
            let plan = rows(&trial.connection, &format!("EXPLAIN SELECT id FROM t {clause}")).unwrap().join("\n");
            assert!(plan.contains("BvTreeScan"), "{column_type}: {clause}\n{plan}");
            trial.found += 1;
        }
    });
}

#[test]
fn a_repeated_lookup_sees_large_shapes_as_they_now_are() {
    let connection = Connection::open_in_memory().unwrap();
    let disc = "ST_Buffer(ST_Point(n * 10, 0), 4, 64)";
    connection
        .execute_batch(&format!(
            "CREATE TABLE zones AS SELECT n, {disc} AS geom FROM generate_series(1, 50) s(n);
        CREATE INDEX ON zones (geom); BEGIN"
        ))
        .unwrap();
    let lookups = "SELECT count((SELECT n FROM zones WHERE ST_Contains(geom, ST_Point(i % 5 * 10 + 12.5, 2.5)))) FROM generate_series(1, 100) s(i)";
    let mut statement = connection.prepare(lookups).unwrap();
    // The diamond has the disc's box and number of vertices, and lacks the points looked up.
    let diamond = "ST_Segmentize(ST_Buffer(ST_Point(n * 10, 0), 4, 1), 0.0885)";
    for (shape, expected) in [(disc, 100), (diamond, 0), (disc, 100), (diamond, 0)] {
        connection.execute(&format!("UPDATE zones SET geom = {shape}"), ()).unwrap();
        assert_eq!(statement.query_row((), |row| row.get::<_, i64>(0)).unwrap(), expected);
    }
}
