//! The part of a database's state that changes rarely: the catalog, and what its trees have learned: their *scales*.
//!
//! It is stored as JSON in one extent, which is rewritten only when it changes. Each tree's scales have an extent of their
//! own, read when the table is first used.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use bvdb_index::Learned;
use bvdb_storage::{Extent, PageSource, WriteTransaction};
use bvdb_types::{Error, ErrorKind, Result, error};
use serde::{Deserialize, Serialize};

use crate::Home;
use crate::catalog::{Catalog, Table, TableId, TreeId};
use crate::layout::{Learning, TableLayout};

/// Bytes that fill the start of an extent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Blob {
    pub extent: u64,
    pub length: u64,
}

impl Blob {
    pub fn write(pages: &mut WriteTransaction, bytes: &[u8]) -> Result<Self> {
        let (extent, payload) = pages.allocate(bytes.len())?;
        payload[..bytes.len()].copy_from_slice(bytes);
        Ok(Self { extent: extent.to_bits(), length: bytes.len() as u64 })
    }

    pub fn extent(self) -> Extent {
        Extent::from_bits(self.extent)
    }

    /// Any failure of `parse` is damage to this extent.
    fn read<T>(self, pages: &dyn PageSource, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        let payload = pages.read(self.extent())?;
        let bytes = usize::try_from(self.length).ok().and_then(|length| payload.get(..length));
        bytes.map_or_else(|| Err(error!(Corrupt, "it is too short")), parse).map_err(|error| self.damaged(&error))
    }

    fn damaged(self, cause: &Error) -> Error {
        self.extent().damaged(format_args!("holds a malformed schema ({})", cause.message()))
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct StoredScales {
    pub bytes: Blob,
    /// How many rows the tree had when they were stored.
    pub learned_from_rows: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Definitions {
    pub catalog: Arc<Catalog>,
    /// The greatest table or tree id given out.
    pub last_id: u32,
    pub scales: BTreeMap<TreeId, StoredScales>,
}

impl Definitions {
    pub fn empty(home: &Home) -> Self {
        Self { catalog: Arc::new(Catalog { home: home.clone(), ..Catalog::default() }), ..Self::default() }
    }

    pub fn next_id(&mut self) -> Result<u32> {
        self.last_id = self
            .last_id
            .checked_add(1)
            .ok_or_else(|| error!(LimitExceeded, "too many tables and indexes have been made"))?;
        Ok(self.last_id)
    }

    pub fn lay_out(&self, pages: &dyn PageSource, table: &Table) -> Result<TableLayout> {
        TableLayout::new(table, |tree| self.learned(pages, tree))
    }

    fn learned(&self, pages: &dyn PageSource, tree: TreeId) -> Result<Learning> {
        let read = |stored: &StoredScales| {
            Ok((stored.bytes.read(pages, |bytes| Ok(Learned(bytes.to_vec())))?, stored.learned_from_rows))
        };
        self.scales.get(&tree).map(read).transpose()
    }
}

/// Definitions that never change, with the layouts that follow from them.
#[derive(Debug)]
pub(crate) struct Schema {
    /// Unique in the process.
    pub version: u64,
    pub definitions: Definitions,
    /// Where it was read from, for errors.
    source: Option<Blob>,
    /// One per table of the catalog.
    layouts: Vec<OnceLock<Arc<TableLayout>>>,
}

impl Schema {
    pub fn new(definitions: Definitions) -> Self {
        static VERSIONS: AtomicU64 = AtomicU64::new(1);
        let layouts = definitions.catalog.tables.iter().map(|_| OnceLock::new()).collect();
        Self { version: VERSIONS.fetch_add(1, Ordering::Relaxed), definitions, source: None, layouts }
    }

    pub fn read(pages: &dyn PageSource, blob: Blob, home: &Home) -> Result<Self> {
        let definitions = blob.read(pages, |bytes| {
            let mut definitions: Definitions =
                serde_json::from_slice(bytes).map_err(|error| error!(Corrupt, "{error}"))?;
            Arc::make_mut(&mut definitions.catalog).move_to(home);
            definitions.catalog.validate()?;
            let tables = &definitions.catalog.tables;
            let mut ids =
                tables.iter().flat_map(|table| table.indexes.iter().map(|index| index.tree.0).chain([table.id.number]));
            match ids.all(|id| (1..=definitions.last_id).contains(&id)) {
                true => Ok(definitions),
                false => Err(error!(Corrupt, "an id has not been given out")),
            }
        })?;
        Ok(Self { source: Some(blob), ..Self::new(definitions) })
    }

    pub fn write(&self, pages: &mut WriteTransaction) -> Result<Blob> {
        Blob::write(pages, &serde_json::to_vec(&self.definitions).map_err(|error| error!(Internal, "{error}"))?)
    }

    /// A table's definition and layout.
    #[inline]
    pub fn table(&self, pages: &dyn PageSource, id: TableId) -> Result<(&Arc<Table>, &Arc<TableLayout>)> {
        let tables = &self.definitions.catalog.tables;
        let position = tables
            .iter()
            .position(|table| table.id == id)
            .ok_or_else(|| error!(NotFound, "the table no longer exists"))?;
        let table = &tables[position];
        let slot = &self.layouts[position];
        if let Some(layout) = slot.get() {
            return Ok((table, layout));
        }
        // Every definition was laid out before it was stored, so one that now cannot be is damaged.
        let layout = self.definitions.lay_out(pages, table).map_err(|error| match (self.source, error.kind()) {
            (Some(source), kind) if kind != ErrorKind::Io => source.damaged(&error),
            _ => error,
        })?;
        Ok((table, slot.get_or_init(|| Arc::new(layout))))
    }
}
