//! Random queries over integers, in the SQL that bvdb and SQLite share, and with no result left to chance.

use std::fmt::Write;

use fastrand::Rng;

use super::pick;

/// Every table has the columns `id`, `a`, `b` and `c`. The sizes differ, so that every join method has its turn.
const TABLES: [(&str, usize); 5] = [("t0", 0), ("t1", 7), ("t2", 25), ("t3", 60), ("big", 1_100)];

const COMPARISONS: [&str; 7] = ["=", "=", "<>", "<", "<=", ">", ">="];

pub struct Generator {
    random: Rng,
    /// The columns in sight, those of the innermost query last.
    scopes: Vec<Vec<String>>,
    /// The `WITH` queries in sight.
    named: Vec<String>,
    aliases: usize,
    /// The large table is read at most once in a query, which keeps joins small.
    has_read_big: bool,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), scopes: Vec::new(), named: Vec::new(), aliases: 0, has_read_big: false }
    }

    /// The statements that make and fill the tables.
    pub fn tables(&mut self) -> String {
        let mut script = String::new();
        for (table, rows) in TABLES {
            writeln!(script, "CREATE TABLE {table} (id INTEGER PRIMARY KEY, a INTEGER, b INTEGER, c INTEGER);")
                .unwrap();
            let spread = if table == "big" { 300 } else { 12 };
            let values: Vec<_> = (0..rows)
                .map(|id| format!("({id}, {}, {}, {})", self.value(spread), self.value(12), self.value(4)))
                .collect();
            if rows > 0 {
                writeln!(script, "INSERT INTO {table} VALUES {};", values.join(", ")).unwrap();
            }
        }
        script
    }

    /// Indexes in bvdb's own SQL.
    pub fn indexes(&mut self) -> String {
        let shapes = [
            "(a)",
            "(b, a)",
            "(a DESC, c)",
            "(c) INCLUDE (a)",
            "((a + b))",
            "USING bvtree (a, b)",
            "USING bvtree (a, b, c)",
        ];
        let mut script = String::new();
        for (table, _) in TABLES {
            for number in 0..self.random.usize(..4) {
                writeln!(script, "CREATE INDEX {table}_{number} ON {table} {};", pick(&mut self.random, &shapes))
                    .unwrap();
            }
        }
        script
    }

    pub fn query(&mut self) -> String {
        (self.named, self.aliases, self.has_read_big) = (Vec::new(), 0, false);
        let mut with = String::new();
        if self.chance(6) {
            with = format!("WITH w AS ({}) ", self.relation(1));
            self.named.push("w".into());
        }
        with + &self.relation(2)
    }

    fn chance(&mut self, one_in: u32) -> bool {
        self.random.u32(..one_in) == 0
    }

    fn value(&mut self, spread: i32) -> String {
        if self.chance(8) { "NULL".into() } else { self.random.i32(-2..spread).to_string() }
    }

    /// A query with the columns `id`, `a`, `b` and `c`.
    fn relation(&mut self, depth: u32) -> String {
        let mut query = self.select(depth, 4);
        if self.chance(7) {
            let operator = pick(&mut self.random, &["UNION", "UNION ALL", "UNION ALL", "EXCEPT", "INTERSECT"]);
            query = format!("{query} {operator} {}", self.select(depth.saturating_sub(1), 4));
        }
        if self.chance(4) {
            let mut keys = [1, 2, 3, 4];
            self.random.shuffle(&mut keys);
            let keys = keys.map(|key| format!("{key} {}", self.direction()));
            write!(
                query,
                " ORDER BY {} LIMIT {} OFFSET {}",
                keys.join(", "),
                self.random.u32(..12),
                self.random.u32(..3)
            )
            .unwrap();
        }
        query
    }

    fn direction(&mut self) -> &'static str {
        pick(&mut self.random, &["ASC NULLS LAST", "DESC NULLS FIRST", "ASC NULLS FIRST", "DESC NULLS LAST"])
    }

    fn select(&mut self, depth: u32, width: usize) -> String {
        let (from, columns) = self.from(depth);
        self.scopes.push(columns);
        let filter = if self.chance(4) { String::new() } else { format!(" WHERE {}", self.condition(depth, 2)) };
        let (mut outputs, mut grouping) = (Vec::new(), String::new());
        if self.chance(4) {
            outputs.extend((0..self.random.usize(..width.min(3))).map(|_| self.own_column()));
            if !outputs.is_empty() {
                grouping = format!(" GROUP BY {}", outputs.join(", "));
            }
            outputs.resize_with(width, || self.aggregate());
            if self.chance(3) {
                write!(grouping, " HAVING {} > {}", self.aggregate(), self.value(4)).unwrap();
            }
        } else {
            outputs.resize_with(width, || if self.chance(14) { self.window() } else { self.number(depth, 1) });
        }
        self.scopes.pop();
        let outputs: Vec<_> =
            outputs.iter().zip(["id", "a", "b", "c"]).map(|(output, name)| format!("{output} AS {name}")).collect();
        format!(
            "SELECT {}{} FROM {from}{filter}{grouping}",
            if self.chance(6) { "DISTINCT " } else { "" },
            outputs.join(", ")
        )
    }

    fn from(&mut self, depth: u32) -> (String, Vec<String>) {
        let (mut from, mut columns) = self.source(depth);
        for _ in 0..self.random.u32(..=depth) {
            let (source, added) = self.source(depth);
            let (left, right) = (self.one_of(&columns), self.one_of(&added));
            columns.extend(added);
            let other = self.one_of(&columns);
            self.scopes.push(columns.clone());
            let on = match self.random.u32(..6) {
                0 => format!("{right} BETWEEN {left} AND {left} + 1"),
                1 => format!("{left} = {right} OR {other} = {right} + 7"),
                2 | 3 => format!("{left} = {right} AND {}", self.condition(0, 1)),
                _ => format!("{left} = {right}"),
            };
            self.scopes.pop();
            let kind =
                pick(&mut self.random, &["JOIN", "JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
            write!(from, " {kind} {source} ON {on}").unwrap();
        }
        (from, columns)
    }

    fn source(&mut self, depth: u32) -> (String, Vec<String>) {
        self.aliases += 1;
        let alias = format!("r{}", self.aliases);
        let source = if depth > 0 && self.chance(5) {
            format!("({})", self.relation(depth - 1))
        } else if !self.named.is_empty() && self.chance(3) {
            self.named[0].clone()
        } else if self.chance(4) && !std::mem::replace(&mut self.has_read_big, true) {
            "big".into()
        } else {
            pick(&mut self.random, &["t0", "t1", "t1", "t1", "t2", "t2", "t2", "t2", "t3", "t3"]).into()
        };
        (format!("{source} {alias}"), ["id", "a", "b", "c"].map(|column| format!("{alias}.{column}")).into())
    }

    fn one_of(&mut self, columns: &[String]) -> String {
        columns[self.random.usize(..columns.len())].clone()
    }

    fn own_column(&mut self) -> String {
        self.one_of(&self.scopes[self.scopes.len() - 1].clone())
    }

    /// A column of this query, or sometimes of one around it.
    fn column(&mut self) -> String {
        if self.chance(3) { self.one_of(&self.scopes.concat()) } else { self.own_column() }
    }

    fn aggregate(&mut self) -> String {
        let column = self.own_column();
        match self.random.u32(..7) {
            0 | 1 => "count(*)".into(),
            2 => format!("count(DISTINCT {column})"),
            3 => format!("sum({column}) FILTER (WHERE {} > 1)", self.own_column()),
            _ => format!("{}({column})", pick(&mut self.random, &["min", "max", "sum", "count"])),
        }
    }

    fn window(&mut self) -> String {
        let (value, partition, key, direction) =
            (self.own_column(), self.own_column(), self.own_column(), self.direction());
        let frame = pick(
            &mut self.random,
            &["", "RANGE BETWEEN 2 PRECEDING AND 1 FOLLOWING", "GROUPS BETWEEN CURRENT ROW AND 1 FOLLOWING"],
        );
        let function = if self.chance(3) {
            "rank()".into()
        } else {
            format!("{}({value})", pick(&mut self.random, &["sum", "min", "count"]))
        };
        format!("{function} OVER (PARTITION BY {partition} ORDER BY {key} {direction} {frame})")
    }

    fn number(&mut self, depth: u32, size: u32) -> String {
        let Some(size) = size.checked_sub(1) else {
            return if self.chance(4) { self.random.i32(0..12).to_string() } else { self.column() };
        };
        match self.random.u32(..16) {
            0 | 1 => {
                format!("({} {} {})", self.column(), pick(&mut self.random, &["+", "-"]), self.number(depth, size))
            }
            2 => format!("coalesce({}, {})", self.column(), self.number(depth, size)),
            3 => format!("nullif({}, {})", self.column(), self.number(depth, size)),
            4 => format!("CASE WHEN {} THEN {} ELSE {} END", self.condition(depth, 0), self.column(), self.value(5)),
            5 if depth > 0 => self.scalar_subquery(depth - 1),
            _ => self.column(),
        }
    }

    fn scalar_subquery(&mut self, depth: u32) -> String {
        let (outer, (from, columns)) = (self.own_column(), self.from(depth));
        self.scopes.push(columns);
        let filter = format!("{} {} {outer}", self.own_column(), pick(&mut self.random, &COMPARISONS));
        let query = if self.chance(3) {
            format!("(SELECT {} FROM {from} WHERE {filter} ORDER BY 1 {} LIMIT 1)", self.own_column(), self.direction())
        } else {
            format!("(SELECT {} FROM {from} WHERE {filter})", self.aggregate())
        };
        self.scopes.pop();
        query
    }

    fn condition(&mut self, depth: u32, size: u32) -> String {
        let not = if self.chance(4) { "NOT " } else { "" };
        let operator = pick(&mut self.random, &COMPARISONS);
        match self.random.u32(..16) {
            0..=4 if size > 0 => {
                let word = pick(&mut self.random, &["AND", "AND", "OR"]);
                format!("{not}({} {word} {})", self.condition(depth, size - 1), self.condition(depth, size - 1))
            }
            5 | 6 if depth > 0 => format!("{not}EXISTS ({})", self.select(depth - 1, 1)),
            7 | 8 if depth > 0 => format!("{} {not}IN ({})", self.column(), self.select(depth - 1, 1)),
            9 => format!("{} IS {not}NULL", self.column()),
            10 => format!("{} {not}IN ({}, {}, {})", self.column(), self.value(12), self.value(12), self.number(0, 0)),
            11 => format!("{} {not}BETWEEN {} AND {}", self.column(), self.value(4), self.number(depth, 0)),
            12 => format!("{} IS {not}DISTINCT FROM {}", self.column(), self.number(depth, 0)),
            13 => {
                format!("({}, {}) {operator} ({}, {})", self.column(), self.column(), self.value(6), self.number(0, 0))
            }
            14 => format!("{} {operator} {}", self.number(depth, 1), self.number(depth, 1)),
            _ => format!("{} {operator} {}", self.column(), self.value(12)),
        }
    }
}
