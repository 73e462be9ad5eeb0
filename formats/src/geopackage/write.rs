//! Writing a GeoPackage with its R-tree.
//!
//! SQLite builds the file in a temporary folder, from which it is copied into place. To add a layer, that file starts
//! as a copy of the old one, so a failure still leaves the old one as it was.

use std::fs::File;
use std::io;
use std::path::Path;

use bvdb_geometry::crs::{self, prj};
use bvdb_types::geometry::WGS84;
use bvdb_types::{Batch, ColumnData, DataType, Geometry, GeometryKind, Result, Value, bail, error};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode, OptionalExtension, Params, params};
use tempfile::TempDir;

use super::connection::{beside, distrust};
use super::schema::Schema;
use super::{blob, failure, rtree_name};
use crate::file::distinct_names;
use crate::rows::Datum;
use crate::write::attributes::AttributeType;
use crate::write::destination::{Destination, resolve};
use crate::write::shapes::ShapeSummary;
use crate::write::{Sink, layer_name_for, whole_file_compression};
use crate::{Context, Field, Options};

const DRAFT: &str = "draft.gpkg";
const KEY: &str = "fid";
/// `GPKG`, and version 1.2.
const IDENTITY: &str = "PRAGMA application_id = 0x47504B47; PRAGMA user_version = 10200;";
/// The id by which GDAL knows a layer to have no system.
const UNKNOWN_SYSTEM: i32 = 99_999;
const UNKNOWN_DEFINITION: &str = concat!(
    r#"LOCAL_CS["Undefined SRS",LOCAL_DATUM["unknown",32767],UNIT["unknown",0],"#,
    r#"AXIS["Easting",EAST],AXIS["Northing",NORTH]]"#
);

struct GeoPackageSink {
    connection: Connection,
    destination: Destination,
    folder: TempDir,
    layer: String,
    fields: Vec<Field>,
    /// The name of the primary key, which is a field or else is added.
    key: String,
    geometry: Option<usize>,
    shapes: ShapeSummary,
    /// The file's id for the system of the geometries, once the first has shown it.
    system_id: Option<i32>,
    context: Context,
}

pub(crate) fn create(path: &str, options: &Options, fields: Vec<Field>, context: &Context) -> Result<Box<dyn Sink>> {
    let layer = layer_name_for(path, options);
    if ["gpkg_", "sqlite_", "rtree_"].iter().any(|prefix| layer.to_lowercase().starts_with(prefix)) {
        return Err(error!(InvalidStatement, "GeoPackage keeps names such as \"{layer}\" for itself")
            .with_hint("give another with the option layer"));
    }
    let target = resolve(path)?;
    check_closed(&target)?;
    let destination = Destination::create(path, whole_file_compression(path, options))?;

    let folder = tempfile::Builder::new().prefix("bvdb-").tempdir()?;
    let adds = options.layer.is_some() && target.metadata().is_ok_and(|old| old.is_file() && old.len() > 0);
    if adds {
        io::copy(&mut File::open(&target)?, &mut File::create(folder.path().join(DRAFT))?)?;
    }
    let connection =
        distrust(Connection::open(folder.path().join(DRAFT)).map_err(failure)?, &context.budget.interrupt)?;
    if adds && !Schema::of(&connection)?.is_geopackage() {
        bail!(InvalidValue, "a layer cannot be added to it, since it is not a GeoPackage");
    }

    let own_key =
        fields.iter().find(|field| field.name.eq_ignore_ascii_case(KEY) && field.data_type == DataType::Integer);
    let key = match own_key {
        Some(field) => field.name.clone(),
        None => distinct_names(fields.iter().map(|field| field.name.as_str()).chain([KEY]))?.pop().unwrap_or_default(),
    };
    let geometry = fields.iter().position(|field| field.data_type.is_spatial());
    let shapes = geometry.map(|at| ShapeSummary::of(fields[at].data_type)).unwrap_or_default();
    let context = context.clone();
    let sink = GeoPackageSink {
        connection,
        destination,
        folder,
        layer,
        fields,
        key,
        geometry,
        shapes,
        system_id: None,
        context,
    };

    // The draft is thrown away after any failure, so it needs no journal.
    sink.run("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF; PRAGMA cache_size = -32768; BEGIN")?;
    sink.run(include_str!("tables.sql"))?;
    if adds {
        sink.drop_layer()?;
    } else {
        sink.start_file()?;
    }
    sink.create_layer()?;
    Ok(Box::new(sink))
}

/// A journal that is left beside a new file would be played into it.
fn check_closed(target: &Path) -> Result<()> {
    for suffix in ["-wal", "-journal"] {
        let journal = beside(target, suffix);
        if journal.metadata().is_ok_and(|journal| journal.len() > 0) {
            return Err(error!(Io, "another program is changing it, or was cut off: {} exists", journal.display())
                .with_hint("close it there first"));
        }
    }
    Ok(())
}

/// The standard's spelling, which other programs look for in the schema.
fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

impl Sink for GeoPackageSink {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        for row in 0..batch.rows {
            if let Some(shape) = self.shape_in(batch, row) {
                self.observe(shape)?;
            }
        }

        let names = Vec::from_iter(self.fields.iter().map(|field| quoted(&field.name))).join(", ");
        let marks = vec!["?"; self.fields.len()].join(", ");
        let sql = format!("INSERT INTO {} ({names}) VALUES ({marks})", quoted(&self.layer));
        let mut insert = self.connection.prepare(&sql).map_err(failure)?;
        let sql = self.rtree().map(|rtree| format!("INSERT INTO {} VALUES (?, ?, ?, ?, ?)", quoted(&rtree)));
        let mut insert_box = sql.map(|sql| self.connection.prepare(&sql)).transpose().map_err(failure)?;

        let mut text = String::new();
        let mut bytes = Vec::new();
        for row in 0..batch.rows {
            let shape = self.shape_in(batch, row);
            for (at, (field, column)) in self.fields.iter().zip(&batch.columns).enumerate() {
                let datum = match shape.filter(|_| self.geometry == Some(at)) {
                    Some(shape) => {
                        blob::encode(shape, self.system_id.unwrap_or(UNKNOWN_SYSTEM), &mut bytes);
                        Ok(Datum::Blob(&bytes))
                    }
                    None => AttributeType::of(field.data_type).datum(column, row, self.context.zone, &mut text),
                };
                let value = datum.and_then(|datum| stored(datum, field.name == self.key));
                let value = value.map_err(|error| error.within(format_args!("column \"{}\"", field.name)))?;
                insert.raw_bind_parameter(at + 1, value).map_err(failure)?;
            }
            insert.raw_execute().map_err(|fault| match fault.sqlite_error_code() {
                Some(ErrorCode::ConstraintViolation) => unfit_key("repeats a value"),
                _ => failure(fault),
            })?;

            if let (Some(insert_box), Some(bounds)) = (&mut insert_box, shape.and_then(Geometry::bounds)) {
                let entry =
                    (self.connection.last_insert_rowid(), bounds.x_min, bounds.x_max, bounds.y_min, bounds.y_max);
                insert_box.execute(entry).map_err(failure)?;
            }
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        match self.geometry {
            Some(at) => self.register_features(&self.fields[at])?,
            None => self.execute(
                "INSERT INTO gpkg_contents (table_name, data_type) VALUES (?1, 'attributes')",
                [&self.layer],
            )?,
        }
        self.execute("UPDATE OR IGNORE gpkg_contents SET identifier = ?1 WHERE table_name = ?1", [&self.layer])?;
        self.mark_json_columns()?;
        self.run("COMMIT")?;

        let Self { connection, mut destination, folder, .. } = *self;
        connection.close().map_err(|(_, fault)| failure(fault))?;
        io::copy(&mut File::open(folder.path().join(DRAFT))?, &mut destination)?;
        destination.commit()
    }
}

impl GeoPackageSink {
    fn run(&self, sql: &str) -> Result<()> {
        self.connection.execute_batch(sql).map_err(failure)
    }

    fn execute(&self, sql: &str, parameters: impl Params) -> Result<()> {
        self.connection.execute(sql, parameters).map(drop).map_err(failure)
    }

    fn rtree(&self) -> Option<String> {
        self.geometry.map(|at| rtree_name(&self.layer, &self.fields[at].name))
    }

    fn shape_in<'a>(&self, batch: &'a Batch, row: usize) -> Option<&'a Geometry> {
        let column = &batch.columns[self.geometry?];
        match &column.data {
            ColumnData::Geometry(shapes) if !column.is_null(row) => Some(&shapes[row]),
            _ => None,
        }
    }

    /// Each stored geometry names its system, so the first has to settle it.
    fn observe(&mut self, shape: &Geometry) -> Result<()> {
        let known = self.shapes.srid;
        self.shapes.observe(shape)?;
        match self.system_id {
            None => self.system_id = Some(self.register_system(self.shapes.srid)?),
            Some(_) if known != self.shapes.srid => {
                bail!(InvalidValue, "a column mixes the SRIDs 0 and {}", shape.srid())
            }
            Some(_) => {}
        }
        Ok(())
    }

    fn start_file(&self) -> Result<()> {
        self.run(IDENTITY)?;
        self.run(
            "INSERT INTO gpkg_spatial_ref_sys VALUES ('Undefined Cartesian SRS', -1, 'NONE', -1, 'undefined', NULL),
                                                     ('Undefined geographic SRS', 0, 'NONE', 0, 'undefined', NULL)",
        )?;
        self.register_system(WGS84).map(drop)
    }

    /// The file's id for a system, which is added if it is not there.
    fn register_system(&self, srid: u32) -> Result<i32> {
        let (authority, code, name, definition) = match srid {
            0 => ("GDAL", UNKNOWN_SYSTEM, Some("Undefined SRS".into()), Some(UNKNOWN_DEFINITION.into())),
            _ => (crs::authority_or_epsg(srid), srid as i32, crs::name(srid), prj::describe(srid)),
        };
        let sql =
            "SELECT srs_id FROM gpkg_spatial_ref_sys WHERE upper(organization) = ?1 AND organization_coordsys_id = ?2";
        if let Some(id) =
            self.connection.query_row(sql, (authority, code), |row| row.get(0)).optional().map_err(failure)?
        {
            return Ok(id);
        }

        // The id is the code, unless the file has given that to another system.
        let schema_has_wkt2 =
            self.connection.column_exists(None, "gpkg_spatial_ref_sys", "definition_12_063").map_err(failure)?;
        let (column, value) = if schema_has_wkt2 { (", definition_12_063", ", 'undefined'") } else { ("", "") };
        let sql = format!(
            "INSERT INTO gpkg_spatial_ref_sys (srs_name, srs_id, organization, organization_coordsys_id, definition{column})
             VALUES (?1, iif(?3 IN (SELECT srs_id FROM gpkg_spatial_ref_sys), NULL, ?3), ?2, ?3, ?4{value})"
        );
        let name = name.unwrap_or_else(|| crs::code(srid));
        self.execute(&sql, (name, authority, code, definition.as_deref().unwrap_or("undefined")))?;
        Ok(self.connection.last_insert_rowid() as i32)
    }

    /// Removes the layer that the new one replaces, if there is one, and all that the file says of it.
    fn drop_layer(&self) -> Result<()> {
        const REGISTERS: [&str; 6] = [
            "gpkg_contents",
            "gpkg_geometry_columns",
            "gpkg_extensions",
            "gpkg_data_columns",
            "gpkg_metadata_reference",
            "gpkg_ogr_contents",
        ];
        let schema = Schema::of(&self.connection)?;
        if schema.has_table(&self.layer)? && crate::layers::position(&schema.layers()?, &self.layer).is_none() {
            bail!(AlreadyExists, "it has a table \"{}\" that is not a layer of features or attributes", self.layer);
        }

        let sql = "SELECT column_name FROM gpkg_geometry_columns WHERE lower(table_name) = lower(?1)";
        let column: Option<String> =
            self.connection.query_row(sql, [&self.layer], |row| row.get(0)).optional().map_err(failure)?;
        for table in column.map(|column| rtree_name(&self.layer, &column)).into_iter().chain([self.layer.clone()]) {
            self.run(&format!("DROP TABLE IF EXISTS {}", quoted(&table)))?;
        }
        for register in REGISTERS {
            if schema.has_table(register)? {
                self.execute(&format!("DELETE FROM {register} WHERE lower(table_name) = lower(?1)"), [&self.layer])?;
            }
        }
        Ok(())
    }

    /// The statement that makes the layer's table, whose geometries are all of `kind` if there is one.
    fn definition(&self, kind: Option<GeometryKind>) -> String {
        let key = format!("{} INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL", quoted(&self.key));
        let mut columns = Vec::new();
        if self.fields.iter().all(|field| field.name != self.key) {
            columns.push(key.clone());
        }
        for (at, field) in self.fields.iter().enumerate() {
            let declared = match AttributeType::of(field.data_type) {
                _ if self.geometry == Some(at) => kind.map_or("GEOMETRY", GeometryKind::name),
                AttributeType::Boolean => "BOOLEAN",
                AttributeType::Integer => "INTEGER",
                AttributeType::Double => "REAL",
                AttributeType::Text | AttributeType::Json => "TEXT",
                AttributeType::Blob => "BLOB",
                AttributeType::Date => "DATE",
                AttributeType::DateTime => "DATETIME",
            };
            columns.push(if field.name == self.key {
                key.clone()
            } else {
                format!("{} {declared}", quoted(&field.name))
            });
        }
        format!("CREATE TABLE {} ({})", quoted(&self.layer), columns.join(", "))
    }

    fn create_layer(&self) -> Result<()> {
        self.run(&self.definition(None))?;
        match self.rtree() {
            Some(rtree) => {
                self.run(&format!("CREATE VIRTUAL TABLE {} USING rtree(id, minx, maxx, miny, maxy)", quoted(&rtree)))
            }
            None => Ok(()),
        }
    }

    fn register_features(&self, column: &Field) -> Result<()> {
        let system_id = self.register_system(self.shapes.srid)?;
        let [min_x, min_y, max_x, max_y] = self.shapes.bounds.map_or([None; 4], |bounds| bounds.sides().map(Some));
        self.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, min_x, min_y, max_x, max_y, srs_id)
             VALUES (?, 'features', ?, ?, ?, ?, ?)",
            params![self.layer, min_x, min_y, max_x, max_y, system_id],
        )?;

        // Z and M are each 0 if no geometry has them, 1 if all have, and otherwise 2.
        let presence = |count: usize| if count == 0 { 0 } else { 1 + i32::from(count < self.shapes.kinds.len()) };
        let z = presence(self.shapes.kinds.iter().filter(|(_, has_z, _)| *has_z).count());
        let m = presence(self.shapes.kinds.iter().filter(|(_, _, has_m)| *has_m).count());
        let kind = self.shapes.common_kind();
        self.execute(
            "INSERT INTO gpkg_geometry_columns (table_name, column_name, geometry_type_name, srs_id, z, m)
             VALUES (?, ?, ?, ?, ?, ?)",
            params![self.layer, column.name, kind.map_or("GEOMETRY", GeometryKind::name), system_id, z, m],
        )?;
        self.execute(
            "INSERT INTO gpkg_extensions (table_name, column_name, extension_name, definition, scope)
             VALUES (?, ?, 'gpkg_rtree_index', 'http://www.geopackage.org/spec120/#extension_rtree', 'write-only')",
            [&self.layer, &column.name],
        )?;
        self.create_triggers(&column.name)?;

        // The column's type must name the kind, which is known only now. The stored rows do not depend on it.
        self.run("PRAGMA writable_schema = ON")?;
        self.execute(
            "UPDATE sqlite_master SET sql = ?1 WHERE type = 'table' AND name = ?2",
            [&self.definition(kind), &self.layer],
        )?;
        self.run("PRAGMA writable_schema = OFF")
    }

    /// The triggers by which programs that edit the layer keep its R-tree true. Those programs supply the functions.
    fn create_triggers(&self, column: &str) -> Result<()> {
        let rtree_name = rtree_name(&self.layer, column);
        let [table, rtree, key, shape] = [&self.layer, &rtree_name, &self.key, column].map(quoted);
        let has_box = format!("(NEW.{shape} NOT NULL AND NOT ST_IsEmpty(NEW.{shape}))");
        let has_no_box = format!("(NEW.{shape} IS NULL OR ST_IsEmpty(NEW.{shape}))");
        let sides = ["MinX", "MaxX", "MinY", "MaxY"].map(|side| format!("ST_{side}(NEW.{shape})")).join(", ");
        let enter = format!("INSERT OR REPLACE INTO {rtree} VALUES (NEW.{key}, {sides});");
        let remove = format!("DELETE FROM {rtree} WHERE id = OLD.{key};");
        let remove_both = format!("DELETE FROM {rtree} WHERE id IN (OLD.{key}, NEW.{key});");
        let reshaped = format!("UPDATE OF {shape} ON {table} WHEN OLD.{key} = NEW.{key}");
        let renumbered = format!("UPDATE ON {table} WHEN OLD.{key} != NEW.{key}");

        let triggers = [
            ("insert", format!("INSERT ON {table} WHEN {has_box} BEGIN {enter}")),
            ("update1", format!("{reshaped} AND {has_box} BEGIN {enter}")),
            ("update2", format!("{reshaped} AND {has_no_box} BEGIN {remove}")),
            ("update3", format!("{renumbered} AND {has_box} BEGIN {remove} {enter}")),
            ("update4", format!("{renumbered} AND {has_no_box} BEGIN {remove_both}")),
            ("delete", format!("DELETE ON {table} WHEN OLD.{shape} NOT NULL BEGIN {remove}")),
        ];
        for (suffix, trigger) in triggers {
            self.run(&format!("CREATE TRIGGER {} AFTER {trigger} END", quoted(&format!("{rtree_name}_{suffix}"))))?;
        }
        Ok(())
    }

    fn mark_json_columns(&self) -> Result<()> {
        for field in self.fields.iter().filter(|field| AttributeType::of(field.data_type) == AttributeType::Json) {
            self.run(include_str!("column_tables.sql"))?;
            let sql =
                "INSERT INTO gpkg_data_columns (table_name, column_name, mime_type) VALUES (?, ?, 'application/json')";
            self.execute(sql, [&self.layer, &field.name])?;
        }
        Ok(())
    }
}

fn stored(datum: Datum<'_>, is_key: bool) -> Result<ValueRef<'_>> {
    Ok(match datum {
        Datum::Text(text) => ValueRef::Text(text.as_bytes()),
        Datum::Blob(bytes) => ValueRef::Blob(bytes),
        Datum::Other(Value::Boolean(flag)) => ValueRef::Integer(flag.into()),
        Datum::Other(Value::Integer(number)) => ValueRef::Integer(number),
        Datum::Other(Value::Double(number)) if number.is_nan() => {
            return Err(
                error!(InvalidValue, "GeoPackage cannot hold NaN").with_hint("make it NULL with nullif(x, 'NaN')")
            );
        }
        Datum::Other(Value::Double(number)) => ValueRef::Real(number),
        Datum::Other(_) if is_key => return Err(unfit_key("is NULL")),
        Datum::Other(_) => ValueRef::Null,
    })
}

fn unfit_key(fault: &str) -> bvdb_types::Error {
    error!(InvalidValue, "the column {KEY} is the layer's primary key, but {fault}")
        .with_hint("rename it or leave it out, and the rows are numbered")
}
