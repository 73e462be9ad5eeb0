//! Streaming one table: all its rows, or those that its R-tree or its key finds.

use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use bvdb_runtime::stream::{self, Stream};
use bvdb_types::{DataType, Rect, Result, Value, bail, error};
use rusqlite::types::{Value as Parameter, ValueRef};
use rusqlite::{Connection, params_from_iter};

use super::connection::{unreadable, with_connection};
use super::schema::{Schema, Table};
use super::{blob, failure, quoted};
use crate::file::{Block, DataFile, Naming, Outline, Wanted, distinct_names};
use crate::input::Input;
use crate::layers::{chosen, layer_name, position};
use crate::rows::{BlockBuilder, Datum};
use crate::{Context, Field, Options, Selection};

/// SQLite unites at most 500 queries.
const MAX_WINDOWS: usize = 256;

#[derive(Debug)]
struct Layer {
    outline: Outline,
    input: Input,
    table: Table,
    options: Options,
}

pub(crate) fn layers(input: Input, context: &Context) -> Result<Vec<String>> {
    let input = input.on_disk(&context.budget.interrupt)?;
    with_connection(&input, &context.budget.interrupt, |connection| {
        Schema::of(connection).and_then(|schema| schema.layers()).map_err(|error| unreadable(&input.name(), error))
    })
}

pub(crate) fn open(input: Input, options: &Options, context: &Context) -> Result<Vec<Arc<dyn DataFile>>> {
    let input = input.on_disk(&context.budget.interrupt)?;
    let file = input.name();
    with_connection(&input, &context.budget.interrupt, |connection| {
        let schema = Schema::of(connection).map_err(|error| unreadable(&file, error))?;
        let mut names = schema.layers().map_err(|error| unreadable(&file, error))?;

        // A table that is no layer, such as `gpkg_contents`, can still be asked for.
        if let Some(wanted) = options.layer.as_ref().filter(|wanted| position(&names, wanted).is_none())
            && schema.has_table(wanted)?
        {
            names.push(wanted.clone());
        }

        let open_layer = |at: usize| {
            let name = layer_name(&file, &names, at);
            let table = schema.table(&names[at]).map_err(|error| unreadable(&name, error))?;
            let distinct = distinct_names(table.columns.iter().map(|(name, _)| name.as_str()))?;
            let fields = distinct.into_iter().zip(&table.columns).map(|(name, own)| Field { name, data_type: own.1 });
            let outline = Outline {
                name,
                size_bytes: input.size_bytes,
                estimated_rows: schema
                    .estimated_rows(&table)
                    .unwrap_or(input.size_bytes / 100)
                    .min(input.size_bytes / 8),
                fields: fields.collect(),
                naming: Naming::NameOrPosition,
                unit: if table.key.is_some() { "row id" } else { "row" },
            };
            Ok(Arc::new(Layer { outline, input: input.clone(), table, options: options.clone() }) as Arc<dyn DataFile>)
        };
        chosen(&file, &names, options)?.into_iter().map(open_layer).collect()
    })
}

impl DataFile for Layer {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn can_skip_by(&self, column: usize) -> bool {
        let is_indexed = self.table.geometry.as_ref().is_some_and(|own| own.position == column && own.rtree.is_some());
        is_indexed || self.table.key == Some(column)
    }

    fn read(self: Arc<Self>, wanted: Vec<Wanted>, context: &Context) -> Result<Stream<Block>> {
        self.search(wanted, Selection::default(), context)
    }

    /// A running query borrows its connection and cannot change threads, so both live on a thread of their own. That
    /// stays one block ahead, and ends when its next block finds nobody to take it.
    fn search(self: Arc<Self>, wanted: Vec<Wanted>, selection: Selection, context: &Context) -> Result<Stream<Block>> {
        let (sender, receiver) = sync_channel(0);
        let context = context.clone();
        thread::Builder::new().name("bvdb-read".into()).spawn(move || {
            let ending = with_connection(&self.input, &context.budget.interrupt, |connection| {
                let sent = self.send_blocks(connection, &wanted, selection, &context, &sender);
                sent.map_err(|error| unreadable(&self.outline.name, error))
            });
            _ = sender.send(ending.map(|()| None));
        })?;

        let stopped = || Err(error!(Internal, "the thread that was reading the file stopped"));
        Ok(stream::from_fn(move || receiver.recv().unwrap_or_else(|_| stopped())))
    }
}

impl Layer {
    fn send_blocks(
        &self,
        connection: &Connection,
        wanted: &[Wanted],
        selection: Selection,
        context: &Context,
        sender: &SyncSender<Result<Option<Block>>>,
    ) -> Result<()> {
        let (sql, parameters) = self.query(wanted, selection);
        let mut statement = connection.prepare(&sql).map_err(failure)?;
        let mut rows = statement.query(params_from_iter(parameters)).map_err(failure)?;

        let mut rows_done = 0;
        let mut has_ended = false;
        while !has_ended {
            let mut builder = BlockBuilder::new(&self.outline, wanted);
            while !builder.is_full() {
                let Some(row) = rows.next().map_err(failure)? else {
                    has_ended = true;
                    break;
                };
                rows_done += 1;
                let place = match row.get_ref(wanted.len()) {
                    Ok(ValueRef::Integer(key @ 0..)) => key as u64,
                    _ => rows_done,
                };
                builder.push_row(place, |column, at| self.datum(column, row.get_ref(at).map_err(failure)?));
            }

            let share = rows_done as f64 / self.outline.estimated_rows.max(rows_done).max(1) as f64;
            let bytes_done = (share * self.outline.size_bytes as f64) as u64;
            if !builder.is_empty() {
                has_ended |= sender.send(Ok(Some(builder.finish(bytes_done, &self.options, context.zone)))).is_err();
            }
        }
        Ok(())
    }

    /// Selects the wanted columns, and then the key.
    fn query(&self, wanted: &[Wanted], selection: Selection) -> (String, Vec<Parameter>) {
        let name = |column: usize| quoted(&self.table.columns[column].0);
        let key = self.table.key.map_or("NULL".to_owned(), name);
        let list = Vec::from_iter(wanted.iter().map(|wanted| name(wanted.column)).chain([key.clone()])).join(", ");
        let mut sql = format!("SELECT {list} FROM {}", quoted(&self.table.name));
        let Some(key_position) = self.table.key else { return (sql, Vec::new()) };

        let mut conditions = Vec::new();
        let mut parameters = Vec::new();
        let (least, most) = selection.integer_range(key_position);
        if (least, most) != (i64::MIN, i64::MAX) {
            conditions.push(format!("{key} BETWEEN ? AND ?"));
            parameters.extend([least, most].map(Parameter::Integer));
        }
        if let Some((rtree, windows)) = self.rtree_search(selection) {
            let search = format!("SELECT id FROM {rtree} WHERE minx <= ? AND maxx >= ? AND miny <= ? AND maxy >= ?");
            conditions.push(format!("{key} IN ({})", vec![search; windows.len()].join(" UNION ALL ")));
            let limits = windows.iter().flat_map(|window| [window.x_max, window.x_min, window.y_max, window.y_min]);
            parameters.extend(limits.map(Parameter::Real));
        }

        if !conditions.is_empty() {
            sql += &format!(" WHERE {}", conditions.join(" AND "));
        }
        (sql + &format!(" ORDER BY {key}"), parameters)
    }

    /// The R-tree and the windows to search it by, unless a scan is as good.
    fn rtree_search(&self, mut selection: Selection) -> Option<(String, Vec<Rect>)> {
        let geometry = self.table.geometry.as_ref()?;
        selection.keep_windows_in(geometry.position, self.options.srid.unwrap_or(geometry.srid));
        let windows = selection.windows(geometry.position).filter(|windows| windows.len() <= MAX_WINDOWS)?;
        if geometry.extent.is_some_and(|extent| windows.iter().any(|window| window.covers(&extent))) {
            return None;
        }
        Some((quoted(geometry.rtree.as_ref()?), windows))
    }

    fn datum<'a>(&self, column: usize, value: ValueRef<'a>) -> Result<Datum<'a>> {
        let data_type = self.table.columns[column].1;
        let geometry = self.table.geometry.as_ref().filter(|geometry| geometry.position == column);
        Ok(match (value, geometry) {
            (ValueRef::Null, _) => Datum::NULL,
            (ValueRef::Blob(bytes), Some(own)) => Datum::Other(Value::Geometry(blob::decode(bytes, own.srid)?)),
            (_, Some(_)) => bail!(InvalidValue, "the value is not a GeoPackage geometry"),
            (ValueRef::Integer(flag @ (0 | 1)), _) if data_type == DataType::Boolean => {
                Datum::Other(Value::Boolean(flag == 1))
            }
            (ValueRef::Integer(number), _) => Datum::Other(Value::Integer(number)),
            (ValueRef::Real(number), _) => Datum::Other(Value::Double(number)),
            (ValueRef::Blob(bytes), _) => Datum::Blob(bytes),
            (ValueRef::Text(bytes), _) if data_type == DataType::Blob => Datum::Blob(bytes),
            (ValueRef::Text(bytes), _) => {
                Datum::Text(str::from_utf8(bytes).map_err(|_| error!(InvalidValue, "a string is not UTF-8"))?)
            }
        })
    }
}
