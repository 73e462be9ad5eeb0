//! Random SQL, and plain Rust collections that say what it should leave in the database.

use std::collections::BTreeMap;

use bvdb::{Connection, Result};
use fastrand::Rng;

pub const SCHEMA: &str = "
    CREATE TABLE places (id INTEGER PRIMARY KEY, size INTEGER, geom POINT) CLUSTER BY (geom);
    CREATE TABLE notes (id INTEGER PRIMARY KEY, size INTEGER, body TEXT);
    CREATE INDEX notes_by_both ON notes USING bvtree (id, size);
    CREATE TABLE rent (
        flat INTEGER, price INTEGER, since DATE, until DATE,
        PERIOD FOR term (since, until), PRIMARY KEY (flat, term WITHOUT OVERLAPS)
    ) WITH SYSTEM VERSIONING;";

/// One at a time comes and goes. The integrity check compares it with its table.
const INDEXES: [&str; 7] = [
    "(size)",
    "USING hash (size)",
    "USING hb (size, geom)",
    "USING zorder (size, geom)",
    "USING suffix ((size || 'X' || id % 9))",
    "USING idistance ((ARRAY[size, ST_X(geom)]::VECTOR(2)))",
    "USING iminmax ((ARRAY[size, ST_X(geom)]::VECTOR(2))) WITH (theta = 0.1)",
];

const DAYS: i64 = 12;
const REMEMBERED_STAMPS: usize = 8;

/// A number by its row's id.
type Sizes = BTreeMap<i64, i64>;
/// The price by flat and day.
type Prices = BTreeMap<(i64, i64), i64>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Contents {
    places: Sizes,
    notes: Sizes,
    /// A table that comes and goes.
    copy: Option<Sizes>,
    has_index: bool,
    rent: Prices,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    pub contents: Contents,
    /// What `rent` held as of some past commits.
    past: Vec<(i64, Prices)>,
}

fn day(number: i64) -> String {
    format!("DATE '2031-01-{:02}'", number + 1)
}

pub fn stamp(minute: i64) -> String {
    bvdb::Timestamp::from_micros(1_710_000_000_000_000 + minute * 60_000_000).unwrap().to_string()
}

impl Contents {
    /// Changes the contents, and gives the statement that does the same.
    pub fn change(&mut self, random: &mut Rng) -> String {
        match random.u8(..16) {
            0..5 => self.change_places(random),
            5..9 => self.change_notes(random),
            9..13 => self.change_rent(random),
            _ => self.change_schema(random),
        }
    }

    fn change_places(&mut self, random: &mut Rng) -> String {
        let (modulus, size) = (random.i64(2..40), random.i64(0..1000));
        match random.u8(..3) {
            0 if self.places.len() < 600 => {
                let first = self.places.last_key_value().map_or(1, |(id, _)| id + 1);
                let last = first + [0, 20, 400][random.usize(..3)];
                self.places.extend((first..=last).map(|id| (id, size)));
                let point = "ST_Point(sqrt(n * 7919 % 1009), sqrt(n * 104729 % 997))";
                format!("INSERT INTO places SELECT n, {size}, {point} FROM generate_series({first}, {last}) AS t(n)")
            }
            1 => {
                self.places.iter_mut().filter(|(id, _)| *id % modulus == 0).for_each(|(_, old)| *old = size);
                format!(
                    "UPDATE places SET size = {size}, geom = ST_Point(ST_Y(geom), ST_X(geom)) WHERE id % {modulus} = 0"
                )
            }
            _ => {
                self.places.retain(|id, _| id % modulus != 1);
                format!("DELETE FROM places WHERE id % {modulus} = 1")
            }
        }
    }

    fn change_notes(&mut self, random: &mut Rng) -> String {
        let id = random.i64(0..12);
        if self.notes.remove(&id).is_some() {
            return format!("DELETE FROM notes WHERE id = {id}");
        }
        let size = random.i64(0..3000);
        self.notes.insert(id, size);
        format!("INSERT INTO notes VALUES ({id}, {size}, repeat('note', {size}))")
    }

    fn change_rent(&mut self, random: &mut Rng) -> String {
        let (flat, price, from) = (random.i64(0..3), random.i64(0..1000), random.i64(0..DAYS));
        let days = from..random.i64(from + 1..=DAYS);
        let (from, to) = (day(days.start), day(days.end));
        let portion = (flat, days.start)..(flat, days.end);
        if self.rent.range(portion.clone()).next().is_none() {
            self.rent.extend(days.map(|day| ((flat, day), price)));
            format!("INSERT INTO rent VALUES ({flat}, {price}, {from}, {to})")
        } else if random.bool() {
            self.rent.range_mut(portion).for_each(|(_, old)| *old = price);
            format!("UPDATE rent FOR PORTION OF term FROM {from} TO {to} SET price = {price} WHERE flat = {flat}")
        } else {
            self.rent.retain(|key, _| !portion.contains(key));
            format!("DELETE FROM rent FOR PORTION OF term FROM {from} TO {to} WHERE flat = {flat}")
        }
    }

    fn change_schema(&mut self, random: &mut Rng) -> String {
        match random.u8(..5) {
            0 | 1 => {
                self.has_index = !self.has_index;
                if self.has_index {
                    return format!("CREATE INDEX by_size ON places {}", INDEXES[random.usize(..INDEXES.len())]);
                }
                "DROP INDEX by_size"
            }
            2 | 3 if self.copy.take().is_some() => "DROP TABLE copied",
            2 | 3 => {
                self.copy = Some(self.places.clone());
                "CREATE TABLE copied AS SELECT id, size FROM places"
            }
            _ => "REINDEX TABLE places",
        }
        .to_owned()
    }

    pub fn read(connection: &Connection) -> Result<Self> {
        let schema = connection.schema(None)?.concat();
        let sizes = |sql: &str| -> Result<Sizes> {
            connection.prepare(sql)?.query_map((), |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
        };
        Ok(Self {
            places: sizes("SELECT id, size FROM places")?,
            notes: sizes("SELECT id, size FROM notes WHERE body = repeat('note', size)")?,
            copy: schema.contains("copied").then(|| sizes("SELECT id, size FROM copied")).transpose()?,
            has_index: schema.contains("by_size"),
            rent: read_prices(connection, "")?,
        })
    }
}

fn read_prices(connection: &Connection, clause: &str) -> Result<Prices> {
    let sql = format!("SELECT flat, price, since - {0}, until - {0} FROM rent {clause}", day(0));
    let mut statement = connection.prepare(&sql)?;
    let mut rows = statement.query(())?;
    let mut prices = Prices::new();
    while let Some(row) = rows.next()? {
        for day in row.get(2)?..row.get(3)? {
            assert_eq!(prices.insert((row.get(0)?, day), row.get(1)?), None, "periods overlap");
        }
    }
    Ok(prices)
}

impl Model {
    /// The model after a commit, stamped at `minute`, that left `contents`.
    pub fn after(&self, contents: Contents, minute: i64) -> Self {
        let mut past = self.past.clone();
        if contents.rent != self.contents.rent {
            past.push((minute, contents.rent.clone()));
            past.drain(..past.len().saturating_sub(REMEMBERED_STAMPS));
        }
        Self { contents, past }
    }

    /// Whether the database remembers one of the past states, picked by `choice`.
    pub fn has_past_of(&self, connection: &Connection, choice: usize) -> Result<bool> {
        let Some((minute, prices)) = self.past.get(choice % REMEMBERED_STAMPS) else { return Ok(true) };
        Ok(read_prices(connection, &format!("FOR SYSTEM_TIME AS OF TIMESTAMP '{}'", stamp(*minute)))? == *prices)
    }
}
