//! The published API, written out. It compiles only while every item keeps its name and its signature, and nothing here
//! is ever changed or removed.

#![expect(clippy::type_complexity, reason = "the types are the point")]

use std::borrow::Cow;
use std::time::Duration;

use bvdb::*;

type Reader = fn(&Row<'_>) -> Result<i64>;

const _: () = {
    let _: fn(&'static str) -> Result<Database> = Database::open;
    let _: fn() -> Result<Database> = Database::open_in_memory;
    let _: fn(&Database) -> Connection = Database::connect;
    let _: fn(&Database) -> bool = Database::is_read_only;
    let _: fn() -> OpenOptions = OpenOptions::new;
    let _: [fn(OpenOptions, bool) -> OpenOptions; 4] =
        [OpenOptions::read_only, OpenOptions::create, OpenOptions::mmap, OpenOptions::file_access];
    let _: fn(OpenOptions, &'static str) -> Result<Database> = OpenOptions::open;
    let _: fn(OpenOptions) -> Result<Database> = OpenOptions::open_in_memory;

    let _: fn(&'static str) -> Result<Connection> = Connection::open;
    let _: fn() -> Result<Connection> = Connection::open_in_memory;
    let _: fn(&Connection) -> &Database = Connection::database;
    let _: [for<'c> fn(&'c Connection, &str) -> Result<Statement<'c>>; 2] =
        [Connection::prepare, Connection::prepare_cached];
    let _: fn(&Connection, &str, ()) -> Result<u64> = Connection::execute;
    let _: fn(&Connection, &str) -> Result<()> = Connection::execute_batch;
    let _: fn(&Connection, &str, (), Reader) -> Result<i64> = Connection::query_row;
    let _: fn(&Connection) -> Result<Transaction<'_>> = Connection::transaction;
    let _: fn(&Connection, TransactionBehavior) -> Result<Transaction<'_>> = Connection::transaction_with_behavior;
    let _: fn(&Connection) -> bool = Connection::in_transaction;
    let _: fn(&Connection) -> i64 = Connection::last_insert_rowid;
    let _: for<'c> fn(&'c Connection, &str) -> Result<Appender<'c>> = Connection::appender;
    let _: for<'c> fn(&'c Connection, &str, &[&str]) -> Result<Appender<'c>> = Connection::appender_with_columns;
    let _: fn(&Connection, Duration) = Connection::busy_timeout;
    let _: fn(&Connection) -> InterruptHandle = Connection::interrupt_handle;
    let _: fn(&Connection) -> Vec<String> = Connection::take_warnings;
    let _: fn(&Connection, Option<&str>) -> Result<Vec<String>> = Connection::schema;
    let _: fn(&Connection, Vec<u8>) -> Result<()> = Connection::dump;
    let _: fn(Connection) -> Result<()> = Connection::close;
    let _: fn(&InterruptHandle) = InterruptHandle::interrupt;
    let _: fn(&InterruptHandle) -> Option<f64> = InterruptHandle::progress;

    let _: for<'t> fn(&'t Transaction<'static>) -> Result<Transaction<'t>> = Transaction::savepoint;
    let _: [fn(Transaction<'static>) -> Result<()>; 2] = [Transaction::commit, Transaction::rollback];
    let _: fn(&mut Appender<'static>, ()) -> Result<()> = Appender::append_row;
    let _: fn(Appender<'static>) -> Result<u64> = Appender::finish;

    let _: fn(&mut Statement<'static>, ()) -> Result<u64> = Statement::execute;
    let _: for<'s> fn(&'s mut Statement<'static>, ()) -> Result<Rows<'s>> = Statement::query;
    let _: for<'s> fn(&'s mut Statement<'static>, (), Reader) -> Result<MappedRows<'s, Reader>> = Statement::query_map;
    let _: fn(&mut Statement<'static>, (), Reader) -> Result<i64> = Statement::query_row;
    let _: fn(&mut Statement<'static>, ()) -> Result<bool> = Statement::exists;
    let _: for<'s> fn(&'s Statement<'static>) -> &'s [Column] = Statement::columns;
    let _: for<'s> fn(&'s Statement<'static>) -> Vec<&'s str> = Statement::column_names;
    let _: fn(&Statement<'static>) -> usize = Statement::parameter_count;
    let _: for<'s> fn(&'s Statement<'static>, usize) -> Option<&'s str> = Statement::parameter_name;
    let _: for<'s> fn(&'s Statement<'static>) -> &'s str = Statement::sql;

    let _: for<'r> fn(&'r mut Rows<'static>) -> Result<Option<Row<'r>>> = Rows::next;
    let _: for<'r> fn(&'r Rows<'static>) -> &'r [Column] = Rows::columns;
    let _: fn(&Rows<'static>) -> Option<u64> = Rows::changes;
    let _: fn(Rows<'static>, Reader) -> MappedRows<'static, Reader> = Rows::mapped;
    let _: fn(&Row<'static>, usize) -> Result<i64> = Row::get;
    let _: fn(&Row<'static>, &'static str) -> Result<ValueRef<'static>> = Row::get_ref;
    let _: fn(&Row<'static>) -> usize = |row| row.values().len();
    let _: fn(&Row<'static>) -> &'static [Column] = Row::columns;
    let _: (fn(&Column) -> &str, fn(&Column) -> Type) = (Column::name, Column::data_type);
    let _: fn(&Column) -> String = Column::type_name;
    let _: fn(Result<i64>) -> Result<Option<i64>> = OptionalExtension::optional;

    let _: fn(&ValueRef<'static>) -> bool = ValueRef::is_null;
    let _: fn(&ValueRef<'static>) -> Type = ValueRef::data_type;
    let _: fn(&ValueRef<'static>) -> Result<f64> = ValueRef::get;
    let _: fn(&ValueRef<'static>) -> Result<&'static str> = ValueRef::as_str;
    let _: fn(&ValueRef<'static>) -> Result<&'static [u8]> = ValueRef::as_blob;
    let _: fn(&ValueRef<'static>) -> Result<&'static Geometry> = ValueRef::as_geometry;
    let _: fn(&ValueRef<'static>) -> Value = ValueRef::to_value;
    let _: fn(ValueRef<'_>) -> Result<String> = FromSql::from_sql;
    let _: fn(&Value) -> Result<ToSqlOutput<'_>> = ToSql::to_sql;
    let _: fn(&Value) -> bool = Value::is_null;

    let _: fn(ErrorKind, String) -> Error = Error::new;
    let _: fn(Error, String) -> Error = Error::with_hint;
    let _: fn(&Error) -> ErrorKind = Error::kind;
    let _: fn(&Error) -> &str = Error::message;
    let _: fn(&Error) -> Option<Position> = Error::position;
    let _: fn(&Error) -> Option<&str> = Error::hint;
    let _ = Position { line: 1u32, column: 1u32 };

    let _: fn() -> Splitter = Splitter::new;
    let _: fn(&mut Splitter, &str) = Splitter::push;
    let _: [fn(&mut Splitter) -> Option<ScriptStatement>; 2] = [Splitter::next_statement, Splitter::finish];
    let _: fn(&Splitter) -> bool = Splitter::is_in_statement;
    let _: fn(&ScriptStatement) -> &str = ScriptStatement::sql;
    let _: fn(&ScriptStatement) -> Position = ScriptStatement::start;
    let _: fn(&ScriptStatement, Error) -> Error = ScriptStatement::locate;
    let _: fn(&str) -> Cow<'_, str> = quote_identifier;
    let _: fn(&str) -> String = quote_literal;

    let _: fn(i128, u8) -> Option<Decimal> = Decimal::new;
    let _: fn(Decimal) -> (i128, u8, f64) = |number| (number.mantissa(), number.scale(), number.to_f64());
    let _: fn(Decimal, u8) -> Option<Decimal> = Decimal::with_scale;
    let _: fn(i32, u32, u32) -> Result<Date> = Date::from_ymd;
    let _: fn(i64) -> Result<Date> = Date::from_days;
    let _: fn(Date) -> (i64, bool, Timestamp) = |date| (date.days(), date.is_finite(), date.midnight());
    let _: fn() -> Timestamp = Timestamp::now;
    let _: fn(i64) -> Result<Timestamp> = Timestamp::from_micros;
    let _: fn(Timestamp) -> (i64, bool, Date) = |time| (time.micros(), time.is_finite(), time.date());
    let _ = ([Date::INFINITY, Date::NEGATIVE_INFINITY], [Timestamp::INFINITY, Timestamp::NEGATIVE_INFINITY]);
    let _ = Interval { months: 1i32, days: 1i32, micros: 1i64 };
    let _: fn(Value, Value) -> Result<Period> = Period::new;
    let _: [fn(&Period) -> Value; 2] = [Period::start, Period::end];

    let _: fn(f64, f64) -> Result<Geometry> = Geometry::point;
    let _: fn(Rect) -> Result<Geometry> = Geometry::rect;
    let _: fn(GeometryKind, u32) -> Geometry = Geometry::empty;
    let _: [fn(&str) -> Result<Geometry>; 2] = [Geometry::from_wkt, Geometry::from_geojson];
    let _: fn(&[u8]) -> Result<Geometry> = Geometry::from_wkb;
    let _: [fn(&Geometry) -> String; 2] = [Geometry::to_wkt, Geometry::to_ewkt];
    let _: [fn(&Geometry) -> Vec<u8>; 2] = [Geometry::to_wkb, Geometry::to_ewkb];
    let _: fn(&Geometry) -> Result<String> = Geometry::to_geojson;
    let _: fn(&Geometry) -> (GeometryKind, u32) = |geometry| (geometry.kind(), geometry.srid());
    let _: fn(&Geometry) -> Option<(f64, f64)> = Geometry::as_point;
    let _: fn(&Geometry) -> Option<Rect> = Geometry::bounds;
    let _: [fn(&Geometry) -> bool; 3] = [Geometry::is_empty, Geometry::has_z, Geometry::has_m];
    let _: fn(&Geometry, u32) -> Geometry = Geometry::with_srid;
    let _: fn(&Geometry) -> Geometry = Geometry::force_2d;
    let _: fn(GeometryKind) -> &'static str = GeometryKind::name;
    let _ = Rect { x_min: 0f64, y_min: 0f64, x_max: 1f64, y_max: 1f64 };
};

const _: () = {
    const fn moves_between_threads<T: Send>() {}
    const fn is_shared_by_threads<T: Send + Sync + Clone>() {}
    moves_between_threads::<Connection>();
    is_shared_by_threads::<(Database, InterruptHandle, Error, Value)>();
};
