//! Several stores seen as one database: the main file, a connection's temporary tables, and attached files.
//!
//! Each store has its own pages, catalog and counters, and SQL knows it as a schema. A [`TableId`] says which store its
//! table is in. A [`Reader`] shows one store, and passes whatever it is asked about another's table on to its peers.

use std::sync::Arc;

use bvdb_types::{Result, error};

use crate::{Reader, Snapshot, Table, TableId, Transaction};

/// Tells the stores of one connection apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StoreId(pub u32);

impl StoreId {
    pub const MAIN: Self = Self(0);
    pub const TEMPORARY: Self = Self(1);

    pub fn is_attached(self) -> bool {
        self > Self::TEMPORARY
    }

    /// The store of a schema whose name is built in.
    pub fn of_schema(name: &str) -> Option<Self> {
        let names =
            [("public", Self::MAIN), ("main", Self::MAIN), ("temp", Self::TEMPORARY), ("pg_temp", Self::TEMPORARY)];
        names.into_iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, store)| store)
    }
}

/// A store's id, and its name as a schema.
#[derive(Clone, Debug, PartialEq)]
pub struct Home {
    pub store: StoreId,
    pub schema: Arc<str>,
}

impl Default for Home {
    fn default() -> Self {
        Self { store: StoreId::MAIN, schema: "public".into() }
    }
}

impl Home {
    pub fn temporary() -> Self {
        Self { store: StoreId::TEMPORARY, schema: "temp".into() }
    }

    /// A name as listings show it: with its schema, unless that is the main one.
    pub fn label(&self, name: &str) -> String {
        if self.store == StoreId::MAIN { name.to_owned() } else { self.qualify(name) }
    }

    pub fn qualify(&self, name: &str) -> String {
        format!("{}.{name}", self.schema)
    }
}

/// The other stores that a reader can reach, each once.
#[derive(Clone, Copy, Default)]
pub struct Peers<'a> {
    pub writer: Option<&'a Transaction>,
    pub snapshots: &'a [Arc<Snapshot>],
}

/// The [`Reader::schema_version`] of each store.
pub struct SchemaVersions {
    main: u64,
    others: Vec<u64>,
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn beside(self, peers: Peers<'a>) -> Self {
        Self { peers, ..self }
    }

    #[inline]
    pub fn store(&self) -> StoreId {
        self.state.store
    }

    #[inline]
    pub(crate) fn is_alone(&self) -> bool {
        self.peers.writer.is_none() && self.peers.snapshots.is_empty()
    }

    /// A reader of that store. If it is out of reach this one stands in, and will not find the store's tables.
    #[inline]
    pub fn of(&self, store: StoreId) -> Self {
        if self.store() == store { *self } else { self.peer(store) }
    }

    pub fn reaches(&self, store: StoreId) -> bool {
        self.of(store).store() == store
    }

    #[cold]
    fn peer(&self, store: StoreId) -> Self {
        self.peer_readers().find(|peer| peer.store() == store).unwrap_or(*self)
    }

    pub(crate) fn peer_readers(&self) -> impl Iterator<Item = Self> + use<'a> {
        let Peers { writer, snapshots } = self.peers;
        writer.map(Transaction::reader).into_iter().chain(snapshots.iter().map(|snapshot| snapshot.reader()))
    }

    /// A reader of each store alone, in the order of their ids.
    pub fn stores(&self) -> Vec<Self> {
        let mut stores: Vec<_> = self.peer_readers().chain([self.beside(Peers::default())]).collect();
        stores.sort_by_key(Self::store);
        stores
    }

    /// The definition of a table that a plan or another definition points at.
    pub fn table(&self, id: TableId) -> Result<&'a Arc<Table>> {
        let table = self.of(id.store).catalog().table(id);
        table.ok_or_else(|| error!(Corrupt, "the catalog is damaged: table {} is missing", id.number))
    }

    /// [`Self::pages_in_use`], of all the stores together.
    #[inline]
    pub fn total_pages_in_use(&self) -> u64 {
        if self.is_alone() {
            return self.pages_in_use();
        }
        self.pages_in_use() + self.peers_pages_in_use()
    }

    #[cold]
    fn peers_pages_in_use(&self) -> u64 {
        self.peer_readers().map(|peer| peer.pages_in_use()).sum()
    }

    pub fn schema_versions(&self) -> SchemaVersions {
        let others = self.stores().into_iter().filter(|reader| reader.store() != StoreId::MAIN);
        SchemaVersions {
            main: self.of(StoreId::MAIN).schema_version(),
            others: others.map(|reader| reader.schema_version()).collect(),
        }
    }

    /// Whether the same stores are in reach as when `versions` was taken, and have the same schemas.
    #[inline]
    pub fn has_schema_versions(&self, versions: &SchemaVersions) -> bool {
        if self.is_alone() {
            return self.schema_version() == versions.main && versions.others.is_empty();
        }
        self.all_have_schema_versions(versions)
    }

    #[cold]
    fn all_have_schema_versions(&self, SchemaVersions { main, others }: &SchemaVersions) -> bool {
        let is_known = |reader: Self| reader.schema_version() == *main || others.contains(&reader.schema_version());
        is_known(*self) && self.peer_readers().count() == others.len() && self.peer_readers().all(is_known)
    }
}
