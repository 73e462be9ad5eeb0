//! SQLite, with WAL, full syncs, a mapping of the whole file and a cache that holds it.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, Statement};

use super::{Answer, Engine, Run, timed};
use crate::data::{Dataset, Datum, Row};

pub struct Sqlite {
    path: PathBuf,
    connection: Connection,
}

pub fn open(path: &Path) -> Result<Connection> {
    let connection = Connection::open(path)?;
    connection.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA mmap_size = 17179869184;
         PRAGMA cache_size = -4194304; PRAGMA temp_store = MEMORY",
    )?;
    Ok(connection)
}

impl Sqlite {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join("data.sqlite");
        Ok(Self { connection: open(&path)?, path })
    }
}

fn answer(statement: &mut Statement<'_>, parameters: &Row) -> Result<Answer> {
    let (columns, mut answer) = (statement.column_count(), Answer::default());
    for (number, parameter) in (1..=statement.parameter_count()).zip(parameters) {
        match parameter {
            // Times are integers, which SQLite compares fastest.
            Datum::Integer(value) | Datum::Time(value) => statement.raw_bind_parameter(number, value)?,
            Datum::Double(value) => statement.raw_bind_parameter(number, value)?,
            Datum::Text(text) => statement.raw_bind_parameter(number, &**text)?,
            Datum::Vector(_) => bail!("SQLite has no vectors"),
        }
    }
    let mut rows = statement.raw_query();
    while let Some(row) = rows.next()? {
        answer.rows += 1;
        for column in 0..columns {
            answer.total += match row.get_ref(column)? {
                ValueRef::Integer(number) => number as f64,
                ValueRef::Real(number) => number,
                ValueRef::Text(bytes) | ValueRef::Blob(bytes) => bytes.len() as f64,
                ValueRef::Null => 0.0,
            };
        }
    }
    Ok(answer)
}

fn prepare<'c>(connection: &'c Connection, sql: &str) -> rusqlite::Result<Statement<'c>> {
    connection.prepare(&sql.replace('$', "?"))
}

impl Engine for Sqlite {
    fn version(&self) -> String {
        rusqlite::version().into()
    }

    fn run(&mut self, statements: &[String], parameters: &[Row]) -> Result<Run> {
        let mut prepared =
            statements.iter().map(|sql| prepare(&self.connection, sql)).collect::<Result<Vec<_>, _>>()?;
        timed(parameters, |row| prepared.iter_mut().try_fold(Answer::default(), |_, statement| answer(statement, row)))
    }

    fn run_growing(&mut self, statements: &[String], parameters: &[Row]) -> Result<Run> {
        let mut statement = prepare(&self.connection, &statements[0])?;
        timed(parameters, |row| {
            let mut row = row.clone();
            loop {
                match answer(&mut statement, &row)? {
                    answer if answer.rows == 10 => return Ok(answer),
                    _ => row[2] = Datum::Double(2.0 * row[2].as_f64()),
                }
            }
        })
    }

    /// Numbers are parsed here, since SQLite's own parsing of doubles is neither as fast nor always exact.
    fn insert_from_csv(&mut self, insert: &str, data: &Dataset) -> Result<()> {
        let (mut statement, mut record) = (prepare(&self.connection, insert)?, csv::StringRecord::new());
        let mut reader = csv::Reader::from_path(&data.csv)?;
        while reader.read_record(&mut record)? {
            for ((field, like), number) in record.iter().zip(&data.rows[0]).zip(1..) {
                match like {
                    Datum::Integer(_) => statement.raw_bind_parameter(number, field.parse::<i64>()?)?,
                    Datum::Double(_) => statement.raw_bind_parameter(number, field.parse::<f64>()?)?,
                    _ => statement.raw_bind_parameter(number, field)?,
                }
            }
            statement.raw_execute()?;
        }
        Ok(())
    }

    /// With default settings, which open fastest.
    fn open_and_run(&mut self, query: &str, parameters: &[Row]) -> Result<Run> {
        self.connection = Connection::open_in_memory()?;
        let run = timed(parameters, |row| answer(&mut prepare(&Connection::open(&self.path)?, query)?, row));
        self.connection = open(&self.path)?;
        run
    }
}
