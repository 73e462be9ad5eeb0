//! bvdb, through its public API and with its default settings.

use std::path::{Path, PathBuf};

use anyhow::Result;
use bvdb::{Connection, Statement, Timestamp, ToSql, ToSqlOutput, Type, Value, params_from_iter};

use super::{Answer, Engine, Run, timed};
use crate::data::{Datum, Row};

pub struct Bvdb {
    path: PathBuf,
    connection: Connection,
}

impl Bvdb {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join("data.bvdb");
        Ok(Self { connection: Connection::open(&path)?, path })
    }
}

impl ToSql for Datum {
    fn to_sql(&self) -> bvdb::Result<ToSqlOutput<'_>> {
        Ok(match self {
            Self::Integer(number) => Value::Integer(*number).into(),
            Self::Double(number) => Value::Double(*number).into(),
            Self::Time(seconds) => Value::Timestamp(Timestamp::from_micros(seconds * 1_000_000)?).into(),
            Self::Text(text) => (**text).into(),
            Self::Vector(vector) => return vector[..].to_sql(),
        })
    }
}

fn answer(statement: &mut Statement<'_>, parameters: &Row) -> Result<Answer> {
    let mut rows = statement.query(params_from_iter(&parameters[..statement.parameter_count()]))?;
    let mut answer = Answer::default();
    while let Some(row) = rows.next()? {
        answer.rows += 1;
        for value in row.values() {
            answer.total += match value.data_type() {
                _ if value.is_null() => 0.0,
                Type::Integer => value.get::<i64>()? as f64,
                Type::Text => value.as_str()?.len() as f64,
                _ => value.get::<f64>()?,
            };
        }
    }
    Ok(answer)
}

impl Engine for Bvdb {
    fn version(&self) -> String {
        "this checkout".into()
    }

    fn run(&mut self, statements: &[String], parameters: &[Row]) -> Result<Run> {
        let mut prepared = statements.iter().map(|sql| self.connection.prepare(sql)).collect::<Result<Vec<_>, _>>()?;
        timed(parameters, |row| prepared.iter_mut().try_fold(Answer::default(), |_, statement| answer(statement, row)))
    }

    fn explain(&mut self, query: &str, parameters: &Row) -> Result<Vec<String>> {
        let mut statement = self.connection.prepare(&format!("EXPLAIN ANALYZE {query}"))?;
        let parameters = params_from_iter(&parameters[..statement.parameter_count()]);
        Ok(statement.query_map(parameters, |row| row.get(0))?.collect::<Result<_, _>>()?)
    }

    fn open_and_run(&mut self, query: &str, parameters: &[Row]) -> Result<Run> {
        self.connection = Connection::open_in_memory()?;
        let run = timed(parameters, |row| answer(&mut Connection::open(&self.path)?.prepare(query)?, row));
        self.connection = Connection::open(&self.path)?;
        run
    }
}
