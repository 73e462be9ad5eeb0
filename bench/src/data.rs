//! Rows and parameters, and their CSV form.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use chrono::{DateTime, NaiveDateTime};
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub enum Datum {
    Integer(i64),
    Double(f64),
    /// Seconds since 1970.
    Time(i64),
    Text(Box<str>),
    Vector(Box<[f32]>),
}

pub type Row = Vec<Datum>;

/// 2024-01-01, where generated times begin.
pub const EPOCH: i64 = 1_704_067_200;
pub const DAY: i64 = 86_400;

impl Datum {
    /// The narrowest reading of a CSV field.
    pub fn parse(field: &str) -> Self {
        let time = |_| NaiveDateTime::parse_from_str(field, "%F %T").map(|time| Self::Time(time.and_utc().timestamp()));
        let number = field.parse().map(Self::Integer).or_else(|_| field.parse().map(Self::Double));
        number.or_else(time).unwrap_or_else(|_| Self::Text(field.into()))
    }

    pub fn as_f64(&self) -> f64 {
        match self {
            Self::Integer(number) | Self::Time(number) => *number as f64,
            Self::Double(number) => *number,
            Self::Text(_) | Self::Vector(_) => f64::NAN,
        }
    }
}

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => write!(f, "{number}"),
            Self::Double(number) => write!(f, "{number:?}"),
            Self::Time(seconds) => {
                write!(f, "{}", DateTime::from_timestamp(*seconds, 0).unwrap_or_default().naive_utc())
            }
            Self::Text(text) => f.write_str(text),
            Self::Vector(vector) => write!(f, "{vector:?}"),
        }
    }
}

pub fn doubles<const N: usize>(numbers: [f64; N]) -> Row {
    numbers.map(Datum::Double).into()
}

pub fn integers<const N: usize>(numbers: [i64; N]) -> Row {
    numbers.map(Datum::Integer).into()
}

/// A table in memory and in a CSV file.
pub struct Dataset {
    pub rows: Vec<Row>,
    pub csv: PathBuf,
}

impl Dataset {
    pub fn write(folder: &Path, header: &[&str], rows: Vec<Row>) -> Result<Self> {
        let csv = folder.join("data.csv");
        let mut writer = csv::Writer::from_path(&csv)?;
        writer.write_record(header)?;
        rows.iter().try_for_each(|row| writer.write_record(row.iter().map(Datum::to_string)))?;
        writer.flush()?;
        Ok(Self { rows, csv })
    }

    /// Copies the file into `folder`, where the servers can read it.
    pub fn read(folder: &Path, data: &Path, name: &str) -> Result<Self> {
        let csv = folder.join(name);
        std::fs::write(&csv, std::fs::read(data.join(name)).with_context(|| format!("reading {name}"))?)?;
        let records = csv::Reader::from_path(&csv)?.into_records();
        let rows = records.map(|record| Ok(record?.iter().map(Datum::parse).collect())).collect::<Result<_>>()?;
        Ok(Self { rows, csv })
    }
}
