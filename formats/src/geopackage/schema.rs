//! What a file says of its tables, and the types of their columns.
//!
//! SQLite lets any column hold any value. GeoPackage fixes the types that may be declared, and those are believed. In
//! any other file the values decide, which takes a pass over the table.

use bvdb_geometry::crs::prj;
use bvdb_types::{Column, DataType, Rect, Result, TimeZone};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, Params, Row};

use super::{failure, quoted, rtree_name};
use crate::rows::time_type;
use crate::source::widest;

/// How many values of a `DATETIME` column are looked at, to tell whether it has a zone.
const TIMES_SAMPLED: usize = 1_000;

#[derive(Debug)]
pub(super) struct Table {
    pub name: String,
    pub columns: Vec<(String, DataType)>,
    /// The position of its `INTEGER PRIMARY KEY`.
    pub key: Option<usize>,
    pub geometry: Option<GeometryColumn>,
}

#[derive(Debug)]
pub(super) struct GeometryColumn {
    pub position: usize,
    pub srid: u32,
    pub rtree: Option<String>,
    /// Only advisory.
    pub extent: Option<Rect>,
}

pub(super) struct Schema<'a> {
    connection: &'a Connection,
    is_geopackage: bool,
}

impl<'a> Schema<'a> {
    pub fn of(connection: &'a Connection) -> Result<Self> {
        let mut schema = Self { connection, is_geopackage: false };
        schema.is_geopackage = schema.has_table("gpkg_contents")?;
        Ok(schema)
    }

    pub fn is_geopackage(&self) -> bool {
        self.is_geopackage
    }

    pub fn has_table(&self, name: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ?1 COLLATE NOCASE";
        Ok(!self.rows(sql, [name], |_| Ok(()))?.is_empty())
    }

    /// The tables that hold a user's rows, in the order of their making. A GeoPackage may list views as well.
    pub fn layers(&self) -> Result<Vec<String>> {
        let condition = if self.is_geopackage {
            // QGIS keeps its styles in a table like any other.
            "CASE (SELECT data_type IN ('features', 'attributes', 'aspatial') FROM gpkg_contents
                   WHERE lower(table_name) = lower(own.name))
               WHEN 1 THEN own.name <> 'layer_styles' WHEN 0 THEN 0
               ELSE own.type = 'table' AND own.name NOT GLOB 'gpkg*_*' AND own.name NOT GLOB 'rtree_*' END"
        } else {
            "own.type = 'table'"
        };
        let sql = format!(
            "SELECT own.name FROM sqlite_master AS own WHERE own.type IN ('table', 'view') AND own.name NOT GLOB 'sqlite_*'
               AND own.name IN (SELECT name FROM pragma_table_list WHERE type IN ('table', 'view')) AND {condition}
             ORDER BY own.rowid"
        );
        self.rows(&sql, [], |row| row.get(0))
    }

    pub fn table(&self, name: &str) -> Result<Table> {
        let sql = "SELECT name, upper(type), pk FROM pragma_table_xinfo(?1) WHERE hidden <> 1";
        let declared: Vec<(String, String, i64)> = self.rows(sql, [name], |row| row.try_into())?;
        let keys: Vec<usize> = (0..declared.len()).filter(|at| declared[*at].2 > 0).collect();

        // A key that needs an index of its own is not the row id, and may hold anything.
        let sql = "SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk'";
        let is_row_id = keys.len() == 1 && self.rows(sql, [name], |_| Ok(()))?.is_empty();
        let key = is_row_id.then(|| keys[0]);

        let geometry = self.geometry_column(name, &declared, key.is_some())?;
        let json_columns = self.json_columns(name)?;
        let mut columns = Vec::new();
        for (at, (column, declared)) in declared.iter().map(|(name, own, _)| (name, own)).enumerate() {
            let data_type = match standard_type(declared).filter(|_| self.is_geopackage) {
                _ if geometry.as_ref().is_some_and(|geometry| geometry.position == at) => DataType::GEOMETRY,
                _ if key == Some(at) => DataType::Integer,
                Some(DataType::Text) if json_columns.contains(column) => DataType::Json,
                Some(DataType::TimestampTz) => self.sampled_time_type(name, column)?,
                standard => standard.unwrap_or(DataType::Null),
            };
            columns.push((column.clone(), data_type));
        }

        let mut table = Table { name: name.to_owned(), columns, key, geometry };
        self.infer_types(&mut table, &Vec::from_iter(declared.iter().map(|(_, own, _)| own.as_str())))?;
        Ok(table)
    }

    fn geometry_column(
        &self,
        table: &str,
        declared: &[(String, String, i64)],
        has_key: bool,
    ) -> Result<Option<GeometryColumn>> {
        if !self.is_geopackage || !self.has_table("gpkg_geometry_columns")? {
            return Ok(None);
        }
        let sql = "SELECT column_name, upper(organization), organization_coordsys_id, definition
                   FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)
                   WHERE lower(table_name) = lower(?1)";
        type Described = (String, Option<String>, Option<i64>, Option<String>);
        let described: Vec<Described> = self.rows(sql, [table], |row| row.try_into())?;
        let Some((column, authority, code, definition)) = described.first() else { return Ok(None) };
        let Some(position) = declared.iter().position(|(name, ..)| name.eq_ignore_ascii_case(column)) else {
            return Ok(None);
        };

        let srid = match (authority.as_deref(), code) {
            (Some("EPSG" | "ESRI"), Some(code @ 1..=999_999)) => *code as u32,
            _ => definition.as_deref().map_or(0, prj::srid),
        };
        let rtree = rtree_name(table, column);
        let rtree = (has_key && self.has_table(&rtree)?).then_some(rtree);

        let sql = "SELECT min_x, min_y, max_x, max_y FROM gpkg_contents WHERE lower(table_name) = lower(?1)";
        let sides = self.connection.query_row(sql, [table], |row| <(f64, f64, f64, f64)>::try_from(row));
        Ok(Some(GeometryColumn {
            position,
            srid,
            rtree,
            extent: sides.ok().map(|sides| Rect::from_sides(sides.into())),
        }))
    }

    fn json_columns(&self, table: &str) -> Result<Vec<String>> {
        if !self.is_geopackage || !self.has_table("gpkg_data_columns")? {
            return Ok(Vec::new());
        }
        let sql = "SELECT column_name FROM gpkg_data_columns
                   WHERE lower(table_name) = lower(?1) AND mime_type = 'application/json'";
        self.rows(sql, [table], |row| row.get(0))
    }

    /// The standard asks for UTC, but GDAL writes a time without a zone as it is.
    fn sampled_time_type(&self, table: &str, column: &str) -> Result<DataType> {
        let (table, column) = (quoted(table), quoted(column));
        let sql = format!("SELECT {column} FROM {table} WHERE {column} IS NOT NULL LIMIT {TIMES_SAMPLED}");
        let types = self.rows(&sql, [], |row| Ok(row.get_ref(0)?.as_str().ok().and_then(time_type)))?;
        let has_zone = types.is_empty() || types.contains(&Some(DataType::TimestampTz));
        Ok(if has_zone { DataType::TimestampTz } else { DataType::Timestamp })
    }

    /// Gives each column that has no type yet the narrowest that holds its values.
    fn infer_types(&self, table: &mut Table, declared: &[&str]) -> Result<()> {
        let open: Vec<usize> = (0..table.columns.len()).filter(|at| table.columns[*at].1 == DataType::Null).collect();
        if open.is_empty() {
            return Ok(());
        }
        let hints: Vec<DataType> = open.iter().map(|at| hinted_type(declared[*at])).collect();
        let list = Vec::from_iter(open.iter().map(|at| quoted(&table.columns[*at].0))).join(", ");

        let mut statement =
            self.connection.prepare(&format!("SELECT {list} FROM {}", quoted(&table.name))).map_err(failure)?;
        let mut rows = statement.query([]).map_err(failure)?;
        let mut types = vec![DataType::Null; open.len()];
        let mut has_long_integer = vec![false; open.len()];
        while let Some(row) = rows.next().map_err(failure)? {
            for (at, known) in types.iter_mut().enumerate() {
                let value = row.get_ref(at).map_err(failure)?;
                has_long_integer[at] |= matches!(value, ValueRef::Integer(number) if number.unsigned_abs() > 1 << 53);
                *known = match (*known, type_of_value(value, hints[at])) {
                    (DataType::Blob, _) | (_, DataType::Blob) => DataType::Blob,
                    (DataType::Boolean, own) | (own, DataType::Boolean) if own.is_numeric() => own,
                    (known, own) => widest(known, own),
                };
            }
        }

        for (at, column) in open.into_iter().enumerate() {
            table.columns[column].1 = match types[at] {
                DataType::Null => hints[at],
                DataType::Double if has_long_integer[at] => DataType::DECIMAL,
                found => found,
            };
        }
        Ok(())
    }

    pub fn estimated_rows(&self, table: &Table) -> Option<u64> {
        let (key, name) = (quoted(&table.columns[table.key?].0), quoted(&table.name));
        let sql = format!("SELECT (SELECT max({key}) FROM {name}) - (SELECT min({key}) FROM {name}) + 1");
        let rows: i64 = self.connection.query_row(&sql, [], |row| row.get(0)).optional().ok()??;
        rows.try_into().ok()
    }

    fn rows<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        let mut statement = self.connection.prepare(sql).map_err(failure)?;
        statement.query_map(parameters, read).and_then(Iterator::collect).map_err(failure)
    }
}

/// The types that GeoPackage defines.
fn standard_type(declared: &str) -> Option<DataType> {
    Some(match declared.split('(').next().unwrap_or_default().trim() {
        "BOOLEAN" => DataType::Boolean,
        "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "INTEGER" => DataType::Integer,
        "FLOAT" | "DOUBLE" | "REAL" => DataType::Double,
        "TEXT" => DataType::Text,
        "BLOB" => DataType::Blob,
        "DATE" => DataType::Date,
        "DATETIME" => DataType::TimestampTz,
        _ => return None,
    })
}

/// What the maker of a column meant it to hold.
fn hinted_type(declared: &str) -> DataType {
    const HINTS: [(&str, DataType); 10] = [
        ("BOOL", DataType::Boolean),
        ("TIME", DataType::Timestamp),
        ("DATE", DataType::Date),
        ("INT", DataType::Integer),
        ("BLOB", DataType::Blob),
        ("REAL", DataType::Double),
        ("FLOA", DataType::Double),
        ("DOUB", DataType::Double),
        ("NUM", DataType::Double),
        ("DEC", DataType::Double),
    ];
    HINTS.iter().find(|(part, _)| declared.contains(part)).map_or(DataType::Null, |(_, hinted)| *hinted)
}

fn type_of_value(value: ValueRef, hint: DataType) -> DataType {
    match value {
        ValueRef::Null => DataType::Null,
        ValueRef::Integer(0 | 1) if hint == DataType::Boolean => DataType::Boolean,
        ValueRef::Integer(_) => DataType::Integer,
        ValueRef::Real(_) => DataType::Double,
        ValueRef::Blob(_) => DataType::Blob,
        // SQLite's shell imports an empty field as empty text, whatever the column is.
        ValueRef::Text([]) if !matches!(hint, DataType::Null | DataType::Blob) => DataType::Null,
        ValueRef::Text(bytes) if hint.time_type().is_some() => {
            let text = str::from_utf8(bytes).unwrap_or_default();
            let is_valid = |own: &DataType| Column::new(*own).push_parsed(text, TimeZone::UTC).is_ok();
            time_type(text).filter(is_valid).unwrap_or(DataType::Text)
        }
        ValueRef::Text(_) => DataType::Text,
    }
}
