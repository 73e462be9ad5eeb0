//! A bitemporal table against the plainest model there is: for each commit, the price of each flat on each day.
//!
//! `BVDB_TEMPORAL_SEEDS` sets the number of runs.

use std::collections::BTreeMap;
use std::ops::Range;

use bvdb::{Connection, ErrorKind, Result, params};
use fastrand::Rng;

use crate::support::{number_from_environment, one};

const FLATS: i64 = 3;
const DAYS: i64 = 24;
const STEPS: usize = 150;

const SCHEMA: &str = "
    CREATE TABLE rent (flat INTEGER, price INTEGER, since DATE, until DATE,
        PERIOD FOR term (since, until), PRIMARY KEY (flat, term WITHOUT OVERLAPS)) {cluster} WITH SYSTEM VERSIONING;
    CREATE TABLE stay (flat INTEGER, since DATE, until DATE,
        PERIOD FOR visit (since, until), FOREIGN KEY (flat, PERIOD visit) REFERENCES rent)";

/// The price by flat and day.
type Instants = BTreeMap<(i64, i64), i64>;

#[derive(Clone, Default)]
struct State {
    prices: Instants,
    stays: Vec<(i64, Range<i64>)>,
}

#[derive(Default)]
struct Model {
    current: State,
    /// The state at `BEGIN` and at each savepoint.
    saved: Vec<State>,
    /// The prices as of each hour.
    past: Vec<Instants>,
    /// Earlier hours may have been pruned.
    first_certain_hour: usize,
    refusals: usize,
}

fn day(number: i64) -> String {
    format!("DATE '2031-01-01' + {number}")
}

fn hour(number: usize) -> String {
    format!("2020-01-{:02} {:02}:00:00", 1 + number / 24, number % 24)
}

/// Spreads the rows that a query gives over their days.
fn instants(connection: &Connection, source: &str, parameters: impl bvdb::Params) -> Result<Instants> {
    let sql = format!("SELECT flat, price, since - ({0}), until - ({0}) FROM {source}", day(0));
    let (mut statement, mut instants) = (connection.prepare_cached(&sql)?, Instants::new());
    let mut rows = statement.query(parameters)?;
    while let Some(row) = rows.next()? {
        for day in row.get::<_, i64>(2)?..row.get(3)? {
            assert_eq!(instants.insert((row.get(0)?, day), row.get(1)?), None, "two rows hold day {day}");
        }
    }
    Ok(instants)
}

/// A random statement and the state after it; `None` if a key refuses it.
fn random_change(rng: &mut Rng, before: &State) -> (String, Option<State>) {
    let (flat, from, price) = (rng.i64(0..FLATS), rng.i64(0..DAYS), rng.i64(1..1000));
    let days = from..DAYS.min(from + rng.i64(1..8));
    let (from, to) = (day(days.start), day(days.end));
    let portion = format!("rent FOR PORTION OF term FROM {from} TO {to}");
    let (mut after, mut overlaps) = (before.clone(), false);
    let mut put = |prices: &mut Instants, key, price| overlaps |= prices.insert(key, price).is_some();
    let sql = match rng.u32(0..12) {
        0..=2 => {
            days.for_each(|day| put(&mut after.prices, (flat, day), price));
            format!("INSERT INTO rent VALUES ({flat}, {price}, {from}, {to})")
        }
        3 => {
            (0..2).for_each(|flat| days.clone().for_each(|day| put(&mut after.prices, (flat, day), price)));
            format!("INSERT INTO rent SELECT f, {price}, {from}, {to} FROM generate_series(0, 1) g(f)")
        }
        4..=5 => {
            let matching = after.prices.iter_mut().filter(|((other, day), _)| *other != flat && days.contains(day));
            matching.for_each(|(_, old)| *old += price);
            format!("UPDATE {portion} SET price = price + {price} WHERE flat <> {flat}")
        }
        6 => {
            let moved: Vec<_> =
                after.prices.extract_if(.., |(_, day), old| days.contains(day) && *old % 2 == 0).collect();
            moved.into_iter().for_each(|((flat, day), old)| put(&mut after.prices, ((flat + 1) % FLATS, day), old));
            format!("UPDATE {portion} SET flat = (flat + 1) % {FLATS} WHERE price % 2 = 0")
        }
        7 => {
            after.prices.retain(|(other, day), _| *other != flat || !days.contains(day));
            format!("DELETE FROM {portion} WHERE flat = {flat}")
        }
        8 => {
            after.prices.retain(|_, old| *old % 7 != price % 7);
            format!("DELETE FROM rent WHERE price % 7 = {}", price % 7)
        }
        9..=10 => {
            after.stays.push((flat, days));
            format!("INSERT INTO stay VALUES ({flat}, {from}, {to})")
        }
        _ => {
            after.stays.retain(|(other, _)| *other != flat);
            format!("DELETE FROM stay WHERE flat = {flat}")
        }
    };
    let is_covered =
        after.stays.iter().all(|(flat, days)| days.clone().all(|day| after.prices.contains_key(&(*flat, day))));
    (sql, (is_covered && !overlaps).then_some(after))
}

impl Model {
    fn run(&mut self, connection: &Connection, sql: &str) {
        connection.execute(sql, ()).unwrap_or_else(|error| panic!("{sql}: {error}"));
    }

    /// Runs a statement that ends a transaction, an hour after the one before.
    fn commit(&mut self, connection: &Connection, statement: impl FnOnce(&mut Self)) {
        self.run(connection, &format!("SET system_time = '{}'", hour(self.past.len())));
        statement(self);
        self.saved.clear();
        self.past.push(self.current.prices.clone());
    }

    fn change(&mut self, connection: &Connection, rng: &mut Rng) {
        match random_change(rng, &self.current) {
            (sql, Some(after)) => {
                self.run(connection, &sql);
                self.current = after;
            }
            (sql, None) => {
                assert_eq!(
                    connection.execute(&sql, ()).map_err(|error| error.kind()),
                    Err(ErrorKind::Constraint),
                    "{sql}"
                );
                self.refusals += 1;
            }
        }
    }

    fn step(&mut self, connection: &Connection, rng: &mut Rng) {
        match (self.saved.len(), rng.u32(0..20)) {
            (depth @ 0..=1, 0..=2) => {
                self.run(connection, ["BEGIN", "SAVEPOINT s"][depth]);
                self.saved.push(self.current.clone());
            }
            (0, 3) if self.past.len() > 40 => {
                let before = rng.usize(..self.past.len() / 2);
                self.run(connection, &format!("DELETE HISTORY FROM rent BEFORE SYSTEM_TIME '{}'", hour(before)));
                self.first_certain_hour = self.first_certain_hour.max(before);
            }
            (0, _) => self.commit(connection, |model| model.change(connection, rng)),
            (depth, 3..=4) => {
                self.run(connection, ["ROLLBACK", "ROLLBACK TO s"][depth - 1]);
                self.current = self.saved.remove(depth - 1);
            }
            (_, 5..=8) => self.commit(connection, |model| model.run(connection, "COMMIT")),
            _ => self.change(connection, rng),
        }
    }

    fn check_hour(&self, connection: &Connection, number: usize) {
        // The last instant of the hour lies between the next commit's version and its stamp.
        for within in ["0 seconds", "59 minutes 59.999999 seconds"] {
            let source = "rent FOR SYSTEM_TIME AS OF ?::TIMESTAMPTZ + ?::INTERVAL";
            match instants(connection, source, params![hour(number), within]) {
                Ok(prices) => assert_eq!(prices, self.past[number], "as of hour {number} and {within}"),
                Err(error) => {
                    assert!(number < self.first_certain_hour && error.message().contains("pruned"), "{error}")
                }
            }
        }
    }

    fn check_everything(&self, connection: &Connection) {
        assert_eq!(instants(connection, "rent", ()).unwrap(), self.current.prices);
        for number in 0..self.past.len() {
            self.check_hour(connection, number);
        }
        for number in (self.first_certain_hour..self.past.len()).step_by(5) {
            let source = "rent FOR SYSTEM_TIME ALL WHERE row_start <= ?1 AND ?1 < row_end";
            assert_eq!(instants(connection, source, [hour(number)]).unwrap(), self.past[number], "stamps at {number}");
        }
        assert_eq!(one::<String>(connection, "PRAGMA integrity_check"), "ok");
    }
}

fn run_seed(seed: u64) -> Result<Model> {
    let (folder, mut rng, mut model) = (tempfile::tempdir()?, Rng::with_seed(seed), Model::default());
    let open = || Connection::open(folder.path().join("model.bvdb"));
    let mut connection = open()?;
    connection.execute_batch(&SCHEMA.replace("{cluster}", ["", "CLUSTER BY (price, term)"][seed as usize % 2]))?;
    for step in 1..=STEPS {
        model.step(&connection, &mut rng);
        if step % 30 == 0 {
            drop(connection);
            connection = open()?;
            model.current = model.saved.drain(..).next().unwrap_or(model.current);
        }
        assert_eq!(instants(&connection, "rent", ())?, model.current.prices, "seed {seed}, step {step}");
        if !model.past.is_empty() {
            model.check_hour(&connection, rng.usize(..model.past.len()));
        }
    }
    model.check_everything(&connection);
    let (mut script, restored) = (Vec::new(), Connection::open_in_memory()?);
    connection.dump(&mut script)?;
    restored.execute_batch(&String::from_utf8(script).unwrap())?;
    model.check_everything(&restored);
    Ok(model)
}

#[test]
fn every_past_state_agrees_with_a_table_of_instants() {
    let seeds = 0..number_from_environment("BVDB_TEMPORAL_SEEDS", 4);
    let models: Vec<_> =
        seeds.map(|seed| run_seed(seed).unwrap_or_else(|error| panic!("seed {seed}: {error}"))).collect();
    assert!(models.iter().any(|model| model.first_certain_hour > 0), "no history was pruned");
    assert!(models.iter().all(|model| model.refusals > 0), "no constraint was tried");
}

#[test]
fn a_commit_is_stamped_when_it_ends_so_the_past_never_changes() -> Result<()> {
    let writer = Connection::open_in_memory()?;
    let reader = writer.database().connect();
    writer.execute_batch("CREATE TABLE t (n INTEGER) WITH SYSTEM VERSIONING; INSERT INTO t VALUES (1)")?;
    writer.execute_batch("BEGIN; UPDATE t SET n = 2")?;
    let meanwhile: String = one(&reader, "SELECT now()::TEXT");
    while one::<String>(&reader, "SELECT now()::TEXT") == meanwhile {}
    writer.execute("COMMIT", ())?;
    assert_eq!(one::<i64>(&reader, &format!("SELECT n FROM t FOR SYSTEM_TIME AS OF '{meanwhile}'")), 1);
    assert!(one::<bool>(&reader, &format!("SELECT n = 2 AND row_start > '{meanwhile}' FROM t")));
    Ok(())
}
