//! One database on a simulated disk, worked on, crashed and checked in turn.

use anyhow::{Context, Result, bail, ensure};
use bvdb::{Connection, Database, Error, ErrorKind};
use bvdb_storage::{Fault, SimulatedDisk};
use fastrand::Rng;

use super::model::{Contents, Model, SCHEMA, stamp};
use super::upgrade::{OLD_TABLES, upgrade_through_crashes};

pub struct Simulation {
    pub disk: SimulatedDisk,
    random: Rng,
    /// What the open database holds.
    current: Model,
    /// All that a crash may leave: the last acknowledged durable state, and those attempted since.
    allowed: Vec<Model>,
    minute: i64,
    is_synchronous: bool,
}

/// Whether the connection is still worth using.
type Alive = bool;

fn is_from_disk(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Io | ErrorKind::DiskFull)
}

impl Simulation {
    pub fn new(seed: u64) -> Result<Self> {
        Self::on(SimulatedDisk::new(seed), seed)
    }

    /// Starts from a file of format version 1, and crashes while upgrading it.
    pub fn upgraded(seed: u64) -> Result<Self> {
        let disk = upgrade_through_crashes(seed)?;
        Database::open_simulated(&disk)?.connect().execute(&format!("DROP TABLE {OLD_TABLES} CASCADE"), ())?;
        Self::on(disk, seed)
    }

    fn on(disk: SimulatedDisk, seed: u64) -> Result<Self> {
        Database::open_simulated(&disk)?.connect().execute_batch(SCHEMA)?;
        let (random, current) = (Rng::with_seed(seed), Model::default());
        Ok(Self { disk, random, allowed: vec![current.clone()], current, minute: 0, is_synchronous: true })
    }

    /// A copy on a disk of its own, which will choose the same statements.
    pub fn fork(&self, disk_seed: u64) -> Self {
        Self {
            disk: SimulatedDisk::holding(self.disk.image(), disk_seed),
            random: self.random.clone(),
            current: self.current.clone(),
            allowed: self.allowed.clone(),
            ..*self
        }
    }

    pub fn connect(&self) -> Result<Connection> {
        Ok(Database::open_simulated(&self.disk)?.connect())
    }

    /// Opens the database, and checks that it is sound and in an allowed state.
    pub fn recover(&mut self) -> Result<Connection> {
        let connection = self.connect().context("opening")?;
        let found = Contents::read(&connection).context("reading")?;
        let choice = self.random.usize(..);
        let mut candidates = self.allowed.iter().filter(|model| model.contents == found).peekable();
        ensure!(candidates.peek().is_some(), "an acknowledged commit is lost, or a partial one is seen");
        // States that differ only in their history are told apart by all of it.
        let choices = if candidates.clone().count() == 1 { choice..choice.saturating_add(1) } else { 0..8 };
        let remembers =
            |model: &&Model| choices.clone().all(|choice| model.has_past_of(&connection, choice) == Ok(true));
        self.current = candidates.find(remembers).context("the history is wrong")?.clone();
        connection.execute("PRAGMA integrity_check", ())?;
        self.is_synchronous = true;
        Ok(connection)
    }

    /// Recovers, works until a random fault strikes, and then cuts the power or kills the process. Gives the number of
    /// crashes, which is more than one if recovery crashes too.
    pub fn crash(&mut self) -> Result<u64> {
        let connection = self.recover()?;
        if self.random.u8(..5) == 0 {
            connection.execute("SET synchronous = off", ())?;
            self.is_synchronous = false;
        }
        let fault = [Fault::PowerCut, Fault::PowerCut, Fault::PowerCut, Fault::Error][self.random.usize(..4)];
        self.disk.fail_after(self.random.u64(..40), fault);
        while self.transact(&connection)? && !self.disk.has_failed() {}
        self.stop(connection);
        let mut crashes = 1;
        while self.random.u8(..3) == 0 {
            crashes += u64::from(self.crash_in_recovery(self.random.clone().u64(..16), Fault::PowerCut));
        }
        Ok(crashes)
    }

    /// Ends the process with no chance to close the file, and most often the power with it.
    pub fn stop(&mut self, connection: Connection) {
        self.disk.fail_after(0, Fault::PowerCut);
        drop(connection);
        if self.random.u8(..4) == 0 { self.disk.clear_fault() } else { self.disk.restart() }
    }

    /// Whether opening the file took long enough to meet the fault.
    pub fn crash_in_recovery(&mut self, operations: u64, fault: Fault) -> bool {
        self.disk.fail_after(operations, fault);
        drop(Database::open_simulated(&self.disk));
        let has_failed = self.disk.has_failed();
        self.disk.restart();
        has_failed
    }

    /// Runs a `VACUUM`, a lone statement or a transaction.
    pub fn transact(&mut self, connection: &Connection) -> Result<Alive> {
        self.minute += 1;
        if !attempt(connection, &format!("SET system_time = '{}'", stamp(self.minute)))? {
            return Ok(true);
        }
        let mut contents = self.current.contents.clone();
        match self.random.u8(..12) {
            0 => self.commit(connection, "VACUUM", contents),
            1..7 => {
                let sql = contents.change(&mut self.random);
                self.commit(connection, &sql, contents)
            }
            _ => {
                connection.execute("BEGIN", ())?;
                if self.work_in_transaction(connection, &mut contents)? && self.random.u8(..8) != 0 {
                    return self.commit(connection, "COMMIT", contents);
                }
                connection.execute("ROLLBACK", ())?;
                Ok(true)
            }
        }
    }

    /// A statement that the disk fails must undo only itself, so the transaction goes on. False if it cannot.
    fn work_in_transaction(&mut self, connection: &Connection, contents: &mut Contents) -> Result<bool> {
        let mut saved = Vec::new();
        for _ in 0..self.random.usize(1..6) {
            let mut changed = contents.clone();
            let sql = match self.random.u8(..8) {
                0 => {
                    saved.push(changed.clone());
                    "SAVEPOINT s".to_owned()
                }
                1 if !saved.is_empty() => {
                    changed.clone_from(&saved[saved.len() - 1]);
                    "ROLLBACK TO s".to_owned()
                }
                2 if saved.pop().is_some() => "RELEASE s".to_owned(),
                _ => changed.change(&mut self.random),
            };
            if attempt(connection, &sql)? {
                *contents = changed;
            } else if connection.execute("SELECT 1", ()).is_err() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn commit(&mut self, connection: &Connection, sql: &str, contents: Contents) -> Result<Alive> {
        let next = self.current.after(contents, self.minute);
        match connection.execute(sql, ()) {
            Ok(_) if next == self.current => {}
            Ok(_) => {
                if self.is_synchronous {
                    self.allowed.clear();
                }
                self.allowed.push(next.clone());
                self.current = next;
            }
            Err(error) if is_from_disk(&error) && error.message().contains("unknown") => {
                self.allowed.push(next);
                let refusal = connection.execute("DELETE FROM notes", ());
                ensure!(refusal.is_err_and(|error| is_from_disk(&error)), "a write followed a failed sync");
                return Ok(false);
            }
            Err(error) if is_from_disk(&error) => ensure!(!connection.in_transaction()),
            Err(error) => bail!("{sql}: {error}"),
        }
        Ok(true)
    }

    /// Checks a connection that has lived through a fault.
    pub fn check(&self, connection: &Connection) -> Result<()> {
        ensure!(Contents::read(connection)? == self.current.contents, "a failed statement has left a trace");
        connection.execute("PRAGMA integrity_check", ())?;
        Ok(())
    }
}

/// Whether the statement succeeded. Only the disk may fail it.
fn attempt(connection: &Connection, sql: &str) -> Result<bool> {
    match connection.execute(sql, ()) {
        Ok(_) => Ok(true),
        Err(error) if is_from_disk(&error) => Ok(false),
        Err(error) => bail!("{sql}: {error}"),
    }
}
