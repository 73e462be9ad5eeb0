//! A table's definition while it is being changed.

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_planner::Settings;
use bvdb_planner::plan::Expr;
use bvdb_table::{Attribute, Catalog, ColumnDef, ColumnNumber, Index, Table, TableId, same_name};
use bvdb_types::{Result, bail, error};

use super::{at, kind_of};

const MAX_COLUMNS: usize = 2_000;

/// The new definition, and how the existing rows are to be brought in line with it.
pub(super) struct PendingDefinition {
    pub catalog: Arc<Catalog>,
    pub settings: Settings,
    /// `None` for a new table.
    pub old: Option<Arc<Table>>,
    pub table: Table,
    /// One for each column.
    pub origins: Vec<Origin>,
    /// The old position of a period that was dropped, for the foreign keys of other tables.
    pub dropped_period: Option<usize>,
    /// There is a new rule, which the present rows may break.
    pub needs_verifying: bool,
    /// Foreign keys that lose the key they refer to are dropped, in place of an error.
    pub cascade: bool,
}

/// Where the rows that the table already has get a column's value from. Expressions read the old row.
pub(super) enum Origin {
    /// The old column at this position, as it is.
    Kept(ColumnNumber),
    /// The old column at this position, with new values.
    Converted(ColumnNumber, Expr),
    /// A new column with one value for all rows, which the catalog can hold in their place.
    Constant(Expr),
    /// A new column that is filled as for a new row. It is NULL in closed versions, unless it is generated.
    PerRow(Expr),
}

impl PendingDefinition {
    pub fn of_new_table(catalog: Arc<Catalog>, settings: &Settings, name: &str) -> Self {
        let id = TableId { store: catalog.home.store, number: 0 };
        let rows = Index { name: name.to_owned(), ..Index::default() };
        Self::new(catalog, settings, None, Table { id, name: name.to_owned(), indexes: vec![rows], ..Table::default() })
    }

    pub fn of(catalog: Arc<Catalog>, settings: &Settings, table: &Arc<Table>) -> Self {
        Self::new(catalog, settings, Some(Arc::clone(table)), Table::clone(table))
    }

    fn new(catalog: Arc<Catalog>, settings: &Settings, old: Option<Arc<Table>>, table: Table) -> Self {
        let origins = ColumnNumber::up_to(table.columns.len()).map(Origin::Kept).collect();
        Self {
            catalog,
            settings: settings.clone(),
            old,
            table,
            origins,
            dropped_period: None,
            needs_verifying: false,
            cascade: false,
        }
    }

    pub fn push_column(&mut self, column: ColumnDef, origin: Origin) -> Result<ColumnNumber> {
        if self.table.columns.len() >= MAX_COLUMNS {
            bail!(LimitExceeded, "a table can have at most {MAX_COLUMNS} columns");
        }
        self.table.columns.push(column);
        self.origins.push(origin);
        Ok(ColumnNumber(self.origins.len() - 1))
    }

    /// Takes out a column that nothing uses any more. [`Self::new_position`] serves the foreign keys that refer here.
    pub fn remove_column(&mut self, removed: ColumnNumber) {
        self.table.columns.remove(removed.index());
        self.origins.remove(removed.index());

        // Columns are known by their positions, and the later ones have moved up.
        let table = &mut self.table;
        let mut positions: Vec<&mut ColumnNumber> = table.row_id_column.iter_mut().collect();
        positions.extend(table.periods.iter_mut().flat_map(|period| [&mut period.start, &mut period.end]));
        positions.extend(table.keys.iter_mut().flat_map(|key| &mut key.columns));
        positions.extend(table.foreign_keys.iter_mut().flat_map(|key| &mut key.columns));
        positions
            .extend(table.versioning.iter_mut().flat_map(|versioning| [&mut versioning.start, &mut versioning.end]));
        for column in &mut table.columns {
            // An expression that loses its predicate has lost its index, and goes next.
            column.computed_if.take_if(|predicate| *predicate == removed);
            positions.extend(&mut column.computed_if);
        }
        for index in &mut table.indexes {
            positions.extend(&mut index.predicate);
            positions.extend(&mut index.include);
            for attribute in &mut index.attributes {
                match attribute {
                    Attribute::Column { column, .. } => positions.push(column),
                    Attribute::Period { start, end } => positions.extend([start, end]),
                }
            }
        }

        for position in positions {
            debug_assert_ne!(*position, removed, "a removed column is still in use");
            if *position > removed {
                position.0 -= 1;
            }
        }
    }

    /// Where a column of the old table is now.
    pub fn new_position(&self, old: ColumnNumber) -> Option<ColumnNumber> {
        // A new foreign key to the table itself may name a column that has no old position.
        if self.old.as_ref().is_none_or(|table| old.index() >= table.columns.len()) {
            return Some(old);
        }
        self.origins
            .iter()
            .position(|origin| matches!(origin, Origin::Kept(was) | Origin::Converted(was, _) if *was == old))
            .map(ColumnNumber)
    }

    /// Columns and periods share one set of names.
    pub fn require_free_part_name(&self, name: &Ident) -> Result<()> {
        let taken_by = match (self.table.column_named(&name.value), self.table.period_named(&name.value)) {
            (None, None) => return Ok(()),
            (Some(_), _) => "column",
            (_, Some(_)) => "period",
        };
        Err(at(name, error!(AlreadyExists, "{taken_by} \"{}\" of \"{}\" already exists", name.value, self.table.name)))
    }

    fn has_name(&self, name: &str) -> bool {
        let table = &self.table;
        let rules = table.checks.iter().map(|check| &check.name).chain(table.foreign_keys.iter().map(|key| &key.name));
        rules.map(String::as_str).chain(table.index_names()).any(|other| same_name(other, name))
    }

    fn is_taken_anywhere(&self, name: &str) -> bool {
        self.has_name(name) || same_name(name, &self.table.name) || kind_of(&self.catalog, name).is_some()
    }

    /// Fails unless a constraint can have the name. One that `is_index` must be alone in the database with it.
    pub fn require_free_rule_name(&self, name: &Ident, is_index: bool) -> Result<()> {
        if self.has_name(&name.value) || (is_index && self.is_taken_anywhere(&name.value)) {
            return Err(at(name, error!(AlreadyExists, "the name \"{}\" already exists", name.value)));
        }
        Ok(())
    }

    /// A free name in PostgreSQL's manner: `table_columns_suffix`, with a number if need be.
    pub fn default_name(&self, columns: &[ColumnNumber], suffix: &str) -> String {
        let columns = columns.iter().map(|column| &self.table.columns[*column]);
        let words = columns.map(|column| if column.hidden { "expr" } else { &column.name });
        let stem: Vec<_> = [self.table.name.as_str()].into_iter().chain(words).chain([suffix]).collect();
        first_free(&stem.join("_"), |name| self.is_taken_anywhere(name))
    }
}

/// The stem, or the stem with the least number that makes it free.
pub(super) fn first_free(stem: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut name = stem.to_owned();
    for number in 1.. {
        if !is_taken(&name) {
            break;
        }
        name = format!("{stem}{number}");
    }
    name
}
