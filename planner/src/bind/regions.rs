//! `bvdb_regions(name)`: a row for each node of a BV-tree.

use bvdb_table::{IndexNumber, Table, TableId};
use bvdb_types::{Result, Value, bail, error};

use super::from::FromItem;
use super::{Binder, Scope};
use crate::logical::Rel;
use crate::plan::INDEX_REGION_COLUMNS;

pub(super) const REGIONS: &str = "bvdb_regions";

impl Binder<'_> {
    pub(super) fn index_regions(&mut self, arguments: &[Value]) -> Result<FromItem> {
        let [Value::Text(name)] = arguments else {
            bail!(InvalidStatement, "{REGIONS} takes the name of an index or a table, in quotes");
        };
        let (table, index) = self.bv_tree_named(name)?;

        let columns = self.columns.add_all(INDEX_REGION_COLUMNS.iter().map(|(_, data_type)| *data_type));
        let scope = Scope::of(INDEX_REGION_COLUMNS.iter().map(|(name, _)| *name), self.columns.terms(columns));
        Ok((Rel::IndexRegions { table, index, columns }, scope))
    }

    /// A table's name stands for its first BV-tree.
    fn bv_tree_named(&self, name: &str) -> Result<(TableId, IndexNumber)> {
        let written = self.lookup.plain_name(name);
        let name = written.value.as_str();
        let catalog = self.lookup.catalog(self.lookup.store_of(&written)?);
        let catalog = catalog.ok_or_else(|| error!(NotFound, "no temporary table or index is named \"{name}\""))?;
        let has_regions = |table: &Table, index: IndexNumber| table.indexes[index].capabilities().lists_regions;
        let by_index = catalog.tables.iter().find_map(|table| Some((table, table.index_named(name)?)));

        let found = if let Some((table, index)) = by_index {
            has_regions(table, index).then_some((table.id, index))
        } else if let Some(table) = catalog.table_named(name) {
            let first = IndexNumber::up_to(table.indexes.len()).find(|index| has_regions(table, *index));
            first.map(|index| (table.id, index))
        } else {
            let tables = catalog.tables.iter();
            let names = tables.flat_map(|table| table.indexes.iter().map(|index| &index.name).chain([&table.name]));
            return Err(error!(NotFound, "no table or index is named \"{name}\"").suggesting(name, names));
        };
        found.ok_or_else(|| error!(InvalidStatement, "\"{name}\" has no regions: only a BV-tree has"))
    }
}
