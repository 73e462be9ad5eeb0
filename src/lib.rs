//! An embedded SQL database for data that has a place and a time: one file, no server, and a BV-tree at its heart.
//!
//! ```
//! use bvdb::{Connection, params};
//!
//! let connection = Connection::open_in_memory()?;
//! connection.execute("CREATE TABLE places (name TEXT, geom POINT) CLUSTER BY (geom)", ())?;
//!
//! let mut insert = connection.prepare("INSERT INTO places VALUES (?, ST_Point(?, ?))")?;
//! insert.execute(params!["Zürich", 8.54, 47.37])?;
//! insert.execute(params!["Lisbon", -9.14, 38.72])?;
//!
//! let sql = "SELECT name FROM places ORDER BY geom <-> ST_Point(?, ?) LIMIT 1";
//! let nearest: String = connection.query_row(sql, [7.4, 46.9], |row| row.get(0))?;
//! assert_eq!(nearest, "Zürich");
//! # Ok::<(), bvdb::Error>(())
//! ```
//!
//! | To | use |
//! |---|---|
//! | open a file | [`Connection::open`], or [`OpenOptions`] |
//! | share it between threads | [`Database`], with a [`Connection`] for each |
//! | run a statement many times | [`Statement`], [`params!`], [`named_params!`] |
//! | read results | [`Rows`], [`Row`], [`FromSql`] |
//! | read a whole row | [`Row::deserialize`], or `try_into` for a tuple |
//! | call Rust from SQL | [`Connection::create_function`], [`Connection::create_aggregate`] |
//! | group changes | [`Transaction`] |
//! | load many rows | [`Appender`] |
//! | stop a statement from another thread | [`InterruptHandle`] |
//! | run a script as it arrives | [`Splitter`] |
//! | show or save a database as SQL | [`Connection::schema`], [`Connection::dump`] |
//!
//! All that these pages show keeps working in later releases. Hidden items serve the `bvdb` command, and may change.
#![warn(missing_docs)]

mod appender;
mod connection;
mod database;
mod functions;
mod help;
mod interrupt;
mod params;
mod rows;
mod script;
mod session;
mod statement;
mod transaction;
mod value;

pub use appender::Appender;
#[doc(hidden)]
pub use bvdb_storage::is_open_database;
pub use bvdb_types::{
    Constraint, ConstraintKind, Date, Decimal, Error, ErrorKind, Geometry, GeometryKind, Interval, Jsonb, Position,
    Rect, Result, Time, Timestamp, Vector,
};
pub use connection::Connection;
pub use database::{Database, OpenOptions};
pub use functions::{Aggregate, Arguments, FunctionResult, ScalarFunction, Signature, SqlType, Volatility};
#[doc(hidden)]
pub use help::{FunctionHelp, functions};
pub use help::{quote_identifier, quote_literal};
pub use interrupt::InterruptHandle;
pub use params::{Params, params_from_iter};
#[doc(hidden)]
pub use rows::writer::RowWriter;
pub use rows::{Column, MappedRows, OptionalExtension, Row, RowIndex, Rows};
pub use script::{ScriptStatement, Splitter};
pub use statement::Statement;
pub use transaction::{Transaction, TransactionBehavior};
pub use value::{Array, FromSql, Period, ToSql, ToSqlOutput, Type, Value, ValueRef};

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct LibraryGuide;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct ReadmeExamples;
