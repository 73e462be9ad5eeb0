//! All that a commit's root holds: where the schema is, where each tree is, and the counters.

use std::collections::BTreeMap;
use std::sync::Arc;

use bvdb_index::Root;
use bvdb_storage::{Extent, PageSource};
use bvdb_types::{Result, error};

use crate::catalog::TreeId;
use crate::schema::{Blob, Definitions, Schema};
use crate::{Home, StoreId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TreeState {
    pub id: TreeId,
    pub root: Root,
    /// In a table's first tree: the greatest row id ever inserted, or 0.
    pub last_row_id: i64,
    /// In a tree that learns scales; see `tune`.
    pub writes_until_tuning: u32,
}

/// Where a schema is stored. Pages are reused, and files copied over each other, so that alone does not identify it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SchemaPlace {
    pub blob: Blob,
    /// Random, with the top bit set. Format version 1 has a commit's number here.
    id: u64,
}

impl SchemaPlace {
    const RANDOM_ID: u64 = 1 << 63;

    pub fn new(blob: Blob, random: u64) -> Self {
        Self { blob, id: random | Self::RANDOM_ID }
    }

    /// Whether an equal place, in whatever file, holds an equal schema.
    pub fn is_unique(self) -> bool {
        self.id & Self::RANDOM_ID != 0
    }
}

#[derive(Clone, Debug)]
pub(crate) struct State {
    pub store: StoreId,
    pub schema: Arc<Schema>,
    /// Of the last schema that was committed.
    pub schema_place: Option<SchemaPlace>,
    /// By id. A tree that never had a row may be missing.
    pub trees: Vec<TreeState>,
    pub counters: BTreeMap<String, i64>,
}

impl State {
    #[inline]
    pub fn tree(&self, id: TreeId) -> TreeState {
        match self.trees.binary_search_by_key(&id, |tree| tree.id) {
            Ok(position) => self.trees[position],
            Err(_) => TreeState { id, root: Root::default(), last_row_id: 0, writes_until_tuning: 0 },
        }
    }

    #[inline(always)]
    pub fn tree_mut(&mut self, id: TreeId) -> &mut TreeState {
        let position =
            self.trees.binary_search_by_key(&id, |tree| tree.id).unwrap_or_else(|position| self.add(id, position));
        &mut self.trees[position]
    }

    #[cold]
    fn add(&mut self, id: TreeId, position: usize) -> usize {
        self.trees.insert(position, self.tree(id));
        position
    }

    /// Every field is a little-endian 64-bit word, and a counter's name is its length and then its bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let Some(SchemaPlace { blob, id }) = self.schema_place else { return Vec::new() };
        let trees = self.trees.iter().flat_map(|tree| {
            let id_and_writes = u64::from(tree.id.0) | u64::from(tree.writes_until_tuning) << 32;
            [id_and_writes, tree.root.extent.map_or(0, Extent::to_bits), tree.root.rows, tree.last_row_id as u64]
        });
        let words = [blob.extent, blob.length, id, self.trees.len() as u64].into_iter().chain(trees);
        let mut bytes: Vec<u8> = words.flat_map(u64::to_le_bytes).collect();
        for (name, value) in &self.counters {
            bytes.extend((name.len() as u64).to_le_bytes());
            bytes.extend(name.as_bytes());
            bytes.extend(value.to_le_bytes());
        }
        bytes
    }

    /// Shares the schema of `earlier` if it is still the same.
    pub fn read(pages: &dyn PageSource, root: &[u8], earlier: Option<&Self>, home: &Home) -> Result<Self> {
        let malformed = || {
            error!(Corrupt, "the database file is corrupt at page 1 or 2: the root in the commit record is malformed")
        };
        let (schema_place, trees, counters) =
            if root.is_empty() { Default::default() } else { parse(root).ok_or_else(malformed)? };
        let is_same =
            |earlier: &&Self| earlier.schema_place == schema_place && schema_place.is_none_or(SchemaPlace::is_unique);
        let schema = match (earlier.filter(is_same), schema_place) {
            (Some(earlier), _) => Arc::clone(&earlier.schema),
            (None, Some(place)) => Arc::new(Schema::read(pages, place.blob, home)?),
            (None, None) => Arc::new(Schema::new(Definitions::empty(home))),
        };
        Ok(Self { store: home.store, schema, schema_place, trees, counters })
    }
}

type Parsed = (Option<SchemaPlace>, Vec<TreeState>, BTreeMap<String, i64>);

fn parse(mut root: &[u8]) -> Option<Parsed> {
    fn word(bytes: &mut &[u8]) -> Option<u64> {
        Some(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))
    }
    let bytes = &mut root;
    let place = SchemaPlace { blob: Blob { extent: word(bytes)?, length: word(bytes)? }, id: word(bytes)? };
    let mut trees = Vec::new();
    for _ in 0..word(bytes)? {
        let id_and_writes = word(bytes)?;
        let extent = Some(word(bytes)?).filter(|bits| *bits != 0).map(Extent::from_bits);
        trees.push(TreeState {
            id: TreeId(id_and_writes as u32),
            root: Root { extent, rows: word(bytes)? },
            last_row_id: word(bytes)? as i64,
            writes_until_tuning: (id_and_writes >> 32) as u32,
        });
    }
    let mut counters = BTreeMap::new();
    while !bytes.is_empty() {
        let length = usize::try_from(word(bytes)?).ok()?;
        counters.insert(str::from_utf8(bytes.split_off(..length)?).ok()?.to_owned(), word(bytes)? as i64);
    }
    trees.is_sorted_by(|a, b| a.id < b.id).then_some((Some(place), trees, counters))
}
