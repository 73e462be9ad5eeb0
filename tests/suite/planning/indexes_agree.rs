//! An index never changes an answer: random predicates on every type of attribute, through every kind of tree, with
//! literals and with parameters. `BVDB_SEEDS` makes the run longer.

use bvdb::{Connection, params_from_iter};
use fastrand::Rng;

use super::{database, pick, plan, sorted, without_indexes};
use crate::support::number_from_environment;

const ROWS: usize = 700;
const QUERIES_PER_SEED: usize = 120;

const ORDERED: [&str; 16] = [
    "i", "d", "n", "t", "flag", "day", "at", "instant", "span", "bytes", "clock", "token", "raw", "doc", "prices",
    "tags",
];
const SHAPES: [&str; 3] = ["point", "box", "shape"];

/// For the indexes `mixed`, `shapes` and `ascending`.
const METHODS: [[&str; 3]; 3] = [["bvtree", "bvtree", "btree"], ["hb", "zorder", "hash"], ["zorder", "hb", "btree"]];

const PERIOD_PREDICATES: [&str; 7] =
    ["CONTAINS", "OVERLAPS", "EQUALS", "PRECEDES", "SUCCEEDS", "IMMEDIATELY PRECEDES", "IMMEDIATELY SUCCEEDS"];

const SPATIAL_PREDICATES: [&str; 9] = [
    "ST_Intersects",
    "ST_Intersects",
    "ST_Contains",
    "ST_Within",
    "ST_Covers",
    "ST_CoveredBy",
    "ST_Touches",
    "ST_Equals",
    "ST_Disjoint",
];

struct Generator {
    random: Rng,
    /// The columns that the table is indexed on, which most predicates are about.
    indexed: Vec<&'static str>,
    /// If set, each value becomes a parameter, and its text is kept here.
    parameters: Option<Vec<Option<String>>>,
}

impl Generator {
    /// The text of a value of the column. Values repeat, and some are extreme.
    fn text(&mut self, column: &str) -> String {
        let (small, is_extreme) = (self.random.i32(0..24), self.random.u32(..12) == 0);
        let (x, y, size) = (self.random.i32(-9..9), self.random.i32(-9..9), self.random.i32(1..4));
        let rectangle = format!("POLYGON(({x} {y},{x} {1},{0} {1},{0} {y},{x} {y}))", x + size, y + size);
        let extremes: &[&str] = match column {
            "i" => &["9223372036854775807", "-9223372036854775808", "9007199254740993"],
            "d" => &["NaN", "Infinity", "-Infinity", "-0", "1e300"],
            "t" => &["", "%", "a_", "é", "a\u{10ffff}"],
            "day" | "at" | "instant" => &["infinity", "-infinity", "0001-01-01"],
            "clock" => &["00:00", "24:00", "23:59:59.999999"],
            "raw" | "doc" => &["[]", "{}", "null", "true", "-0.5", "1e30", r#""a\u0001""#, "[[]]"],
            "prices" | "tags" => &["{}", "{NULL}", "{1,NULL}", "{0.0,-1}"],
            "shape" => &["POINT EMPTY", "MULTIPOINT(-8 -8,8 8)", "POLYGON((-9 -9,9 -9,0 9,-9 -9))"],
            _ => &[],
        };
        match column {
            _ if is_extreme && !extremes.is_empty() => pick(&mut self.random, extremes).into(),
            "i" => (small - 5).to_string(),
            "d" | "n" => (f64::from(small) / 4.0).to_string(),
            "t" => (0..size).map(|_| self.random.char('a'..='c')).collect(),
            "flag" => (small % 2 == 0).to_string(),
            "day" => format!("2031-03-{:02}", small + 8),
            "at" | "instant" => format!("2031-03-{:02} {:02}:00:00", small + 8, size * 7),
            "span" => format!("{} hours", small * 6),
            "bytes" => format!("\\x{:02x}", small * 11),
            "clock" => format!("{small}:{}", size * 15),
            "token" => format!("{:032X}", u128::MAX / 23 * small as u128),
            "raw" | "doc" if size == 1 => format!("[{}, {}.0]", small / 4, x / 3),
            "raw" | "doc" => {
                format!(r#"{{"b": "{}", "k": {}{}}}"#, x / 5, small / 4, if size == 2 { ".0" } else { "" })
            }
            "prices" | "tags" if size == 1 => format!("{{{}}}", small / 4),
            "prices" | "tags" => format!("{{{}, {}{}}}", small / 4, x / 3, if size == 2 { ".0" } else { "" }),
            "box" => rectangle,
            "shape" if small < 8 => rectangle,
            "shape" if small < 16 => format!("LINESTRING({x} {y},{} {})", x + size, y - size),
            _ => format!("POINT({x} {y})"),
        }
    }

    fn spell(&mut self, text: Option<String>) -> String {
        match &mut self.parameters {
            Some(parameters) => {
                parameters.push(text);
                format!("${}", parameters.len())
            }
            None => text.map_or("NULL".into(), |text| format!("'{text}'")),
        }
    }

    fn value(&mut self, column: &str) -> String {
        let text = (self.random.u32(..15) > 0).then(|| self.text(column));
        self.spell(text)
    }

    /// A value that compares with the column, sometimes of another type.
    fn bound(&mut self, column: &str) -> String {
        let others: &[(&str, &str)] = match column {
            "i" | "n" | "d" => &[("d", "DOUBLE"), ("n", "DECIMAL"), ("i", "INTEGER")],
            "day" | "at" | "instant" => &[("day", "DATE"), ("at", "TIMESTAMP"), ("instant", "TIMESTAMPTZ")],
            _ => &[],
        };
        match others.get(self.random.usize(..8)) {
            Some((like, data_type)) => format!("CAST({} AS {data_type})", self.value(like)),
            None => self.value(column),
        }
    }

    fn period(&mut self) -> [String; 2] {
        let start = self.random.u32(1..20);
        let end = (self.random.u32(..6) > 0).then(|| format!("2031-03-{:02}", start + self.random.u32(1..6)));
        [self.spell(Some(format!("2031-03-{start:02}"))), self.spell(end)]
    }

    fn schema(&mut self, methods: [&str; 3]) -> String {
        let mut attributes = |count: usize, from: &[&'static str]| {
            let mut chosen = from.to_vec();
            self.random.shuffle(&mut chosen);
            chosen.truncate(self.random.usize(1..=count));
            self.indexed.extend(&chosen);
            chosen.join(", ")
        };
        let any = [&ORDERED[..], &SHAPES, &["term"]].concat();
        let (cluster, first, second) = (attributes(3, &any), attributes(4, &any), attributes(2, &SHAPES));
        let (ascending, descending) = (attributes(2, &ORDERED), attributes(2, &ORDERED));
        self.indexed.extend(["term", "id"]);
        let cluster = if self.random.bool() { format!("CLUSTER BY ({cluster})") } else { String::new() };
        let zone = pick(&mut self.random, &["UTC", "America/New_York", "Pacific/Kiritimati"]);
        let [boxes, shapes, ordered] = methods;
        let rows: Vec<_> = (0..ROWS).map(|id| self.row(id)).collect();
        format!(
            "SET TIME ZONE '{zone}';
            CREATE TABLE things (
                id INTEGER PRIMARY KEY, i INTEGER, d DOUBLE, n DECIMAL(8,2), t TEXT, flag BOOLEAN, day DATE, at TIMESTAMP,
                instant TIMESTAMPTZ, span INTERVAL, bytes BLOB, clock TIME, token UUID, raw JSON, doc JSONB,
                prices DECIMAL[], tags TEXT[], point POINT, box BOX, shape GEOMETRY,
                since DATE, until DATE, PERIOD FOR term (since, until)
            ) {cluster};
            INSERT INTO things VALUES {};
            CREATE INDEX mixed ON things USING {boxes} ({first});
            CREATE INDEX shapes ON things USING {shapes} ({second}) INCLUDE (i);
            CREATE INDEX ascending ON things USING {ordered} ({ascending});
            CREATE INDEX descending ON things ({descending} DESC);
            CREATE INDEX by_term ON things {};
            CREATE INDEX by_member ON things ((doc -> 'k'), (tags[1]));
            CREATE INDEX substrings ON things USING suffix (t);
            CREATE INDEX by_upper ON things (upper(t));",
            rows.join(", "),
            pick(&mut self.random, &["(term)", "(since, until)", "(until)"]),
        )
    }

    fn row(&mut self, id: usize) -> String {
        let values: Vec<_> = ORDERED.iter().chain(&SHAPES).map(|column| self.value(column)).collect();
        format!("({id}, {}, {})", values.join(", "), self.period().join(", "))
    }

    fn column(&mut self) -> &'static str {
        if self.random.u32(..5) == 0 { pick(&mut self.random, &ORDERED) } else { pick(&mut self.random, &self.indexed) }
    }

    fn condition(&mut self, size: u32) -> String {
        match self.random.u32(..10) {
            0..=3 if size > 0 => format!("{} AND {}", self.condition(size - 1), self.condition(size - 1)),
            4 | 5 if size > 0 => format!("({} OR {})", self.condition(size - 1), self.condition(size - 1)),
            6 if size > 0 => format!("NOT ({})", self.condition(size - 1)),
            _ => match self.column() {
                "id" => format!("id {} {}", pick(&mut self.random, &["=", "<", ">="]), self.random.usize(..ROWS)),
                "term" => self.period_predicate(),
                column if SHAPES.contains(&column) => self.spatial_predicate(column),
                column => self.ordered_predicate(column),
            },
        }
    }

    fn ordered_predicate(&mut self, column: &str) -> String {
        let operator = pick(&mut self.random, &["=", "=", "=", "<", "<=", ">", ">=", "<>"]);
        match (self.random.u32(..10), column) {
            (0, _) => format!("{column} IS {}NULL", pick(&mut self.random, &["", "NOT "])),
            (1, _) => format!("{column} BETWEEN {} AND {}", self.bound(column), self.bound(column)),
            (2, _) => format!("{column} IN ({}, {}, {})", self.value(column), self.value(column), self.bound(column)),
            (3, _) => format!("{} {operator} {column}", self.bound(column)),
            (4 | 5, "t") => {
                let start = pick(&mut self.random, &["", "", "%"]).to_owned();
                let pattern = start + &self.text("t") + pick(&mut self.random, &["%", "%", "_", "%b", "\\%", ""]);
                format!("t {} {}", pick(&mut self.random, &["LIKE", "LIKE", "ILIKE"]), self.spell(Some(pattern)))
            }
            (4, "doc") => format!("doc -> 'k' {operator} {}", self.value("n")),
            (5, "doc") => format!("doc @> {}", self.value("doc")),
            (4, "prices" | "tags") => format!("{column}[1] {operator} {}", self.value("i")),
            (5, "prices" | "tags") => format!("{column} && {}", self.value(column)),
            (7, _) if !matches!(column, "prices" | "tags") => {
                let elements =
                    [(); 3].map(|()| format!(r#""{}""#, self.text(column).replace('\\', r"\\").replace('"', r#"\""#)));
                let count = self.random.usize(..=3);
                let null = if count > 0 && self.random.bool() { ",NULL" } else { "" };
                format!("{column} = ANY ({})", self.spell(Some(format!("{{{}{null}}}", elements[..count].join(",")))))
            }
            (6, "t") => format!("upper(t) {operator} upper({})", self.value("t")),
            (4, "at" | "instant") => format!("CAST({column} AS DATE) {operator} {}", self.value("day")),
            (4 | 5, "flag") => {
                pick(&mut self.random, &["flag", "NOT flag", "flag IS TRUE", "flag IS NOT FALSE"]).into()
            }
            _ => format!("{column} {operator} {}", self.bound(column)),
        }
    }

    fn period_predicate(&mut self) -> String {
        if self.random.u32(..4) == 0 {
            return format!(
                "term CONTAINS CAST({} AS {})",
                self.value("at"),
                pick(&mut self.random, &["DATE", "TIMESTAMP"])
            );
        }
        let ([start, end], predicate) = (self.period(), pick(&mut self.random, &PERIOD_PREDICATES));
        let other = format!("PERIOD(CAST({start} AS DATE), CAST({end} AS DATE))");
        if self.random.bool() { format!("term {predicate} {other}") } else { format!("{other} {predicate} term") }
    }

    fn shape(&mut self) -> String {
        let (like, data_type) = [("point", "POINT"), ("box", "BOX"), ("shape", "GEOMETRY")][self.random.usize(..3)];
        format!("CAST({} AS {data_type})", self.value(like))
    }

    fn spatial_predicate(&mut self, column: &str) -> String {
        if self.random.u32(..8) == 0 {
            let side = if column == "point" { "ST_X" } else { pick(&mut self.random, &["ST_XMin", "ST_YMax"]) };
            return format!("{side}({column}) BETWEEN {} AND {}", self.value("d"), self.value("d"));
        }
        let mut operands = [column.to_owned(), self.shape()];
        self.random.shuffle(&mut operands);
        let [a, b] = operands;
        match self.random.u32(..10) {
            0..=2 => format!("{a} {} {b}", pick(&mut self.random, &["&&", "&&", "@", "~", "<<", "="])),
            3 => format!("ST_DWithin({a}, {b}, {})", self.random.u32(..4)),
            4 => format!("ST_Distance({a}, {b}) <= {}", self.random.u32(..4)),
            5 if column == "point" => {
                format!("ST_DWithin(point::geography, CAST({} AS GEOGRAPHY), 250000)", self.value("point"))
            }
            _ => format!("{}({a}, {b})", pick(&mut self.random, &SPATIAL_PREDICATES)),
        }
    }

    /// A query, and whether it fixes the order of its rows.
    fn query(&mut self) -> (String, bool) {
        let (condition, column, limit) = (self.condition(2), self.column(), self.random.u32(..9));
        let is_ordered = ORDERED.contains(&column);
        let [direction, tie_break] = [(); 2].map(|()| pick(&mut self.random, &["", "DESC", "NULLS FIRST"]));
        let from = format!("FROM things WHERE {condition}");
        match self.random.u32(..8) {
            0 => (format!("SELECT count(*) {from}"), true),
            // Of equal values that are spelled differently, either may be the least.
            1 if is_ordered && !matches!(column, "d" | "doc" | "prices") => {
                (format!("SELECT min({column}), max({column}) {from}"), true)
            }
            2 | 3 if is_ordered => {
                (format!("SELECT id {from} ORDER BY {column} {direction}, id {tie_break} LIMIT {limit} OFFSET 1"), true)
            }
            1..=3 if SHAPES.contains(&column) => {
                (format!("SELECT id {from} ORDER BY {column} <-> {}, id LIMIT {limit}", self.shape()), true)
            }
            4 => (format!("SELECT * {from}"), false),
            5 if SHAPES.contains(&column) && self.random.bool() => {
                let from =
                    format!("FROM (SELECT id, point {from} ORDER BY id LIMIT 3) a JOIN things b ON b.id <> a.id");
                (format!("SELECT a.id, b.id {from} ORDER BY b.{column} <-> a.point, 2, 1 LIMIT {limit}"), true)
            }
            5 => (self.join(&from, column), false),
            _ => (format!("SELECT id {from}"), false),
        }
    }

    fn join(&mut self, from: &str, column: &str) -> String {
        let on = match column {
            "term" => format!("b.term {} PERIOD(a.since, a.until)", pick(&mut self.random, &PERIOD_PREDICATES)),
            _ if SHAPES.contains(&column) => {
                format!("ST_Intersects(a.{}, b.{column})", pick(&mut self.random, &SHAPES))
            }
            _ => format!("b.{column} {} a.{column}", pick(&mut self.random, &["=", "=", "<"])),
        };
        format!(
            "SELECT a.id, count(b.id), sum(b.id) FROM (SELECT * {from} ORDER BY id LIMIT 6) a LEFT JOIN things b ON {on} GROUP BY a.id"
        )
    }
}

fn run(connection: &Connection, sql: &str, parameters: &[Option<String>]) -> Vec<String> {
    let as_text = |row: &bvdb::Row<'_>| Ok(row.values().map(|value| value.to_string()).collect::<Vec<_>>().join("|"));
    let rows = connection
        .prepare(sql)
        .and_then(|mut statement| statement.query_map(params_from_iter(parameters), as_text)?.collect());
    rows.unwrap_or_else(|error| panic!("{sql} with {parameters:?}\n{error}"))
}

#[test]
fn random_predicates_give_the_same_rows_with_indexes_on_and_off() {
    let first = number_from_environment("BVDB_FIRST_SEED", 0);
    let (mut plans, mut with_rows, mut total) = (String::new(), 0, 0);
    for seed in first..first + number_from_environment("BVDB_SEEDS", 6) {
        let mut generator = Generator { random: Rng::with_seed(seed), indexed: Vec::new(), parameters: None };
        let connection = database(&generator.schema(METHODS[seed as usize % METHODS.len()]));
        for number in 0..QUERIES_PER_SEED {
            generator.parameters = (number % 2 == 0).then(Vec::new);
            let ((sql, is_ordered), parameters) = (generator.query(), generator.parameters.take().unwrap_or_default());
            let rows = || {
                if is_ordered {
                    run(&connection, &sql, &parameters)
                } else {
                    sorted(run(&connection, &sql, &parameters))
                }
            };
            let (found, expected) = (rows(), without_indexes(&connection, rows));
            let plan = plan(&connection, &sql);
            assert!(
                found == expected,
                "seed {seed}: {sql} with {parameters:?}\n{plan}\nfound {found:?}\nexpected {expected:?}"
            );
            plans += &plan;
            (with_rows, total) = (with_rows + usize::from(!found.is_empty()), total + 1);
        }
    }
    assert!(2 * with_rows > total, "only {with_rows} of {total} queries had rows");
    for feature in [
        "using mixed",
        "using shapes",
        "using ascending",
        "using by_term",
        "nearest",
        "key order",
        "count only",
        "LookupJoin",
        "HbTreeScan",
        "UbTreeScan",
        "HashTreeScan",
    ] {
        assert!(plans.contains(feature), "no plan had {feature}");
    }
}
