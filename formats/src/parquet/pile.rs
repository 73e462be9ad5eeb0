//! Rows that wait to be written: in memory while they are few, then in a temporary file.

use std::fs::File;
use std::io::{BufReader, Read, Seek, Write};

use bvdb_types::{Batch, Column, ColumnData, DataType, Geometry, Result, TimeZone, Value, error};

/// Halving a pile keeps a few of these in memory at once.
const MEMORY_BYTES: usize = if cfg!(test) { 64 << 10 } else { 16 << 20 };
const NULL_LENGTH: u32 = u32::MAX;

pub(super) struct Pile {
    held: Batch,
    held_bytes: usize,
    /// The file, and the rows and bytes of each batch in it.
    spilled: Option<(File, Vec<(usize, usize)>)>,
}

impl Pile {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        Self { held: Batch::new(types), held_bytes: 0, spilled: None }
    }

    pub fn types(&self) -> impl Iterator<Item = DataType> {
        self.held.columns.iter().map(|column| column.data_type)
    }

    pub fn is_spilled(&self) -> bool {
        self.spilled.is_some()
    }

    pub fn push(&mut self, batch: &Batch) -> Result<()> {
        self.held.append(batch);
        self.held_bytes += batch.size_bytes();
        if self.held_bytes > MEMORY_BYTES { self.spill() } else { Ok(()) }
    }

    /// Frees the memory of a pile that is mostly on disk already.
    pub fn rest(&mut self) -> Result<()> {
        if self.is_spilled() { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> Result<()> {
        let (file, batches) = match &mut self.spilled {
            Some(spilled) => spilled,
            unspilled => unspilled.insert((tempfile::tempfile()?, Vec::new())),
        };
        let mut bytes = Vec::with_capacity(self.held_bytes);
        self.held.columns.iter().for_each(|column| encode(column, &mut bytes));
        file.write_all(&bytes)?;
        batches.push((self.held.rows, bytes.len()));
        (self.held, self.held_bytes) = (Batch::new(self.types()), 0);
        Ok(())
    }

    /// Hands over the rows in the order in which they came. A pile that is not spilled is one batch.
    pub fn drain(self, mut take: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        if let Some((file, batches)) = &self.spilled {
            let mut file = BufReader::new(file);
            file.rewind()?;
            for &(rows, size_bytes) in batches {
                let mut bytes = vec![0; size_bytes];
                file.read_exact(&mut bytes)?;
                let mut rest = &bytes[..];
                let columns =
                    self.types().map(|data_type| decode(data_type, rows, &mut rest)).collect::<Result<_>>()?;
                drop(bytes);
                take(Batch { columns, rows })?;
            }
        }
        take(self.held)
    }
}

/// Each value is its length and its bytes.
fn encode(column: &Column, out: &mut Vec<u8>) {
    let mut text = String::new();
    for row in 0..column.len() {
        let start = out.len();
        out.extend(NULL_LENGTH.to_le_bytes());
        match &column.data {
            _ if column.is_null(row) => continue,
            ColumnData::Integer(values) => out.extend(values[row].to_le_bytes()),
            ColumnData::Double(values) => out.extend(values[row].to_le_bytes()),
            ColumnData::Blob(values) => out.extend(values.get(row)),
            ColumnData::Geometry(values) => values[row].encode(out),
            _ => {
                text.clear();
                column.write_text(row, TimeZone::UTC, &mut text);
                out.extend(text.as_bytes());
            }
        }
        let length = (out.len() - start - size_of::<u32>()) as u32;
        out[start..start + size_of::<u32>()].copy_from_slice(&length.to_le_bytes());
    }
}

fn decode(data_type: DataType, rows: usize, rest: &mut &[u8]) -> Result<Column> {
    let damaged = || error!(Io, "a temporary file is damaged");
    let mut column = Column::new(data_type);
    for _ in 0..rows {
        let mut length = [0; size_of::<u32>()];
        rest.read_exact(&mut length)?;
        let bytes = match u32::from_le_bytes(length) {
            NULL_LENGTH => {
                column.push(&Value::Null)?;
                continue;
            }
            length => rest.split_off(..length as usize).ok_or_else(damaged)?,
        };
        match &mut column.data {
            ColumnData::Integer(values) => values.push(i64::from_le_bytes(bytes.try_into().map_err(|_| damaged())?)),
            ColumnData::Double(values) => values.push(f64::from_le_bytes(bytes.try_into().map_err(|_| damaged())?)),
            ColumnData::Blob(values) => values.push(bytes),
            ColumnData::Geometry(values) => values.push(Geometry::decode(bytes)?),
            _ => column.push_parsed(str::from_utf8(bytes).map_err(|_| damaged())?, TimeZone::UTC)?,
        }
    }
    Ok(column)
}
