//! Defining keys, checks and foreign keys, and the indexes that they need.

use bvdb_parser::ast::Ident;
use bvdb_parser::{Constraint, ForeignKeyDefinition, KeyColumns, ReferentialAction};
use bvdb_planner::write::{UniqueKey, find_columns, find_period, find_table};
use bvdb_table::{
    Action, Attribute, Check, ColumnDef, ColumnNumber, ForeignKey, Index, IndexNumber, Key, OnCommit, Table, same_name,
};
use bvdb_types::{DataType, Result, bail, error};

use super::at;
use super::pending::PendingDefinition;
use crate::write::searching_index;

impl PendingDefinition {
    pub fn add_constraint(&mut self, name: Option<&Ident>, rule: &Constraint) -> Result<()> {
        if let Some(name) = name {
            self.require_free_rule_name(name, matches!(rule, Constraint::Key { .. }))?;
        }

        let name = name.map(|name| name.value.clone());
        self.needs_verifying = true;
        match rule {
            Constraint::Key { is_primary, columns } => self.add_key(name, *is_primary, columns),
            Constraint::ForeignKey(definition) => self.add_foreign_key(name, definition),
            Constraint::Check { condition, is_unverified } => self.add_check(name, &condition.text, *is_unverified),
        }
    }

    fn add_check(&mut self, name: Option<String>, condition: &str, is_unverified: bool) -> Result<()> {
        let expression = self.resolved(condition, None)?;
        let names = self.names_read_by(&expression)?;
        let columns: Vec<_> = names.iter().filter_map(|name| self.table.column_named(name)).collect();

        let named_after = if columns.len() == 1 { &columns[..] } else { &[] };
        let name = name.unwrap_or_else(|| self.default_name(named_after, "check"));
        self.table.checks.push(Check { name, expression, is_unverified });
        Ok(())
    }

    fn add_key(&mut self, name: Option<String>, primary: bool, parts: &KeyColumns) -> Result<()> {
        let (columns, period) = resolve(&self.table, parts)?;
        if primary && self.table.primary_key().is_some() {
            bail!(InvalidStatement, "table \"{}\" cannot have more than one primary key", self.table.name);
        }
        if period.is_some() && columns.iter().any(|column| self.table.columns[*column].data_type.is_spatial()) {
            bail!(Unsupported, "a key WITHOUT OVERLAPS cannot hold a geometry");
        }

        for column in &columns {
            self.table.columns[*column].not_null |= primary;
        }
        let name = name.unwrap_or_else(|| {
            if primary { self.default_name(&[], "pkey") } else { self.default_name(&columns, "key") }
        });
        self.table.keys.push(Key { name, primary, columns, period });
        Ok(())
    }

    fn add_foreign_key(&mut self, name: Option<String>, definition: &ForeignKeyDefinition) -> Result<()> {
        let ForeignKeyDefinition { columns, parent: parent_name, parent_columns, on_delete, on_update } = definition;
        let (columns, period) = resolve(&self.table, columns)?;

        let is_own = same_name(&parent_name.value, &self.table.name);
        let parent = if is_own { &self.table } else { &**find_table(&self.catalog, parent_name)? };
        let (parent_columns, parent_period) = match (parent_columns, parent.primary_key()) {
            (Some(parts), _) => resolve(parent, parts)?,
            (None, Some(key)) => (key.columns.clone(), key.period),
            (None, None) => {
                let fault =
                    error!(InvalidStatement, "\"{}\" has no primary key for a foreign key to refer to", parent.name);
                return Err(at(parent_name, fault));
            }
        };

        if parent.on_commit == Some(OnCommit::DeleteRows) && self.table.on_commit.is_none() {
            let fault =
                error!(Unsupported, "a table that keeps its rows cannot refer to one with ON COMMIT DELETE ROWS");
            return Err(at(parent_name, fault));
        }

        let key = ForeignKey {
            name: name.unwrap_or_else(|| self.default_name(&columns, "fkey")),
            columns,
            period,
            parent: parent.id,
            parent_columns,
            parent_period,
            on_delete: action(*on_delete, period.is_some())?,
            on_update: action(*on_update, period.is_some())?,
            index: None,
        };
        check_match(&self.table, &key, parent).map_err(|fault| at(parent_name, fault))?;
        if !has_referenced_key(parent, &key) {
            let needed = if period.is_some() { "key WITHOUT OVERLAPS" } else { "primary key or unique constraint" };
            let fault =
                error!(InvalidStatement, "\"{}\" has no {needed} on the columns of the foreign key", parent.name);
            return Err(at(parent_name, fault));
        }

        self.table.foreign_keys.push(key);
        Ok(())
    }

    pub fn has_constraint(&self, name: &str) -> bool {
        let table = &self.table;
        let names = table.keys.iter().map(|key| &key.name).chain(table.checks.iter().map(|check| &check.name));
        names.chain(table.foreign_keys.iter().map(|key| &key.name)).any(|other| same_name(other, name))
    }

    /// Removes the constraint or index of that name, with the index made for it.
    pub fn remove_rule(&mut self, name: &str) {
        let table = &mut self.table;
        let references = table.foreign_keys.extract_if(.., |key| same_name(&key.name, name));
        let made_index = references.filter_map(|key| key.index).next();

        table.index_comments.retain(|index, _| !same_name(index, name));
        table.keys.retain(|key| !same_name(&key.name, name));
        table.checks.retain(|check| !same_name(&check.name, name));
        self.take_index(name);
        if let Some(index) = made_index {
            self.take_index(&index);
        }
    }

    pub fn rename_rule(&mut self, old: &str, new: &str) {
        let table = &mut self.table;
        let commented = table.index_comments.extract_if(.., |name, _| same_name(name, old)).next();
        if let Some((_, comment)) = commented {
            table.index_comments.insert(new.to_owned(), comment);
        }

        let mut names: Vec<&mut String> = table.indexes.iter_mut().skip(1).map(|index| &mut index.name).collect();
        names.extend(table.keys.iter_mut().map(|key| &mut key.name));
        names.extend(table.checks.iter_mut().map(|check| &mut check.name));
        names.extend(table.foreign_keys.iter_mut().flat_map(|key| key.index.iter_mut().chain([&mut key.name])));

        for name in names {
            if same_name(name, old) {
                new.clone_into(name);
            }
        }
    }

    /// Removes a secondary index, and returns it with its position.
    fn take_index(&mut self, name: &str) -> Option<(IndexNumber, Index)> {
        let position = self.table.index_named(name).filter(|position| *position != IndexNumber::ROWS)?;
        Some((position, self.table.indexes.remove(position.index())))
    }

    /// Settles the row id, and gives each key and foreign key an index, unless it can do without one of its own.
    pub fn arrange_indexes(&mut self) {
        let table = &mut self.table;
        table.row_id_column = table.primary_key().and_then(|key| match (&key.columns[..], key.period) {
            (&[column], None) if table.columns[column].data_type == DataType::Integer => Some(column),
            _ => None,
        });

        let rows_are_in_key_order = table.row_id_column.is_some() && !table.is_clustered();
        for key in table.keys.clone() {
            if key.primary && rows_are_in_key_order {
                self.take_index(&key.name);
            } else if self.table.index_named(&key.name).is_none() {
                let index = key_index(&self.table, key.name, &key.columns, key.period);
                self.table.indexes.push(Index { unique: key.period.is_none(), ..index });
            }
        }

        for position in 0..self.table.foreign_keys.len() {
            self.arrange_foreign_key_index(position);
        }
    }

    fn arrange_foreign_key_index(&mut self, position: usize) {
        let ForeignKey { columns, period, index, .. } = self.table.foreign_keys[position].clone();

        // The index that was made for the key is taken out, to see whether another one would serve.
        let previous = index.and_then(|name| self.take_index(&name));
        if searching_index(&self.table, &columns, period).is_some() {
            self.table.foreign_keys[position].index = None;
            return;
        }

        let (index_position, index) = previous.unwrap_or_else(|| {
            let name = self.default_name(&columns, "fkey_idx");
            (IndexNumber(self.table.indexes.len()), key_index(&self.table, name, &columns, period))
        });
        self.table.foreign_keys[position].index = Some(index.name.clone());
        self.table.indexes.insert(index_position.index(), index);
    }
}

/// A period comes end first, which is the order that the checks of overlaps and of cover read it in.
fn key_index(table: &Table, name: String, columns: &[ColumnNumber], period: Option<usize>) -> Index {
    let bounds = period.into_iter().flat_map(|period| [table.periods[period].end, table.periods[period].start]);
    Index {
        name,
        attributes: columns.iter().copied().chain(bounds).map(Attribute::ascending).collect(),
        ..Index::default()
    }
}

/// The positions of a key's columns, and of its period.
fn resolve(table: &Table, parts: &KeyColumns) -> Result<(Vec<ColumnNumber>, Option<usize>)> {
    let columns = find_columns(table, &parts.columns)?;
    let period = parts.period.as_ref().map(|period| find_period(table, period)).transpose()?;
    if let Some(period) = period.map(|period| &table.periods[period])
        && (columns.contains(&period.start) || columns.contains(&period.end))
    {
        bail!(InvalidStatement, "a key cannot hold both period \"{}\" and one of its columns", period.name);
    }
    Ok((columns, period))
}

fn action(written: ReferentialAction, has_period: bool) -> Result<Action> {
    Ok(match written {
        ReferentialAction::NoAction => Action::NoAction,
        // Parents are split and shortened all the time. What must not happen is that a child loses its cover.
        ReferentialAction::Restrict if has_period => Action::NoAction,
        _ if has_period => bail!(Unsupported, "a foreign key with a PERIOD cannot CASCADE, SET NULL or SET DEFAULT"),
        ReferentialAction::Restrict => Action::Restrict,
        ReferentialAction::Cascade => Action::Cascade,
        ReferentialAction::SetNull => Action::SetNull,
        ReferentialAction::SetDefault => Action::SetDefault,
    })
}

pub(super) fn has_referenced_key(parent: &Table, key: &ForeignKey) -> bool {
    UniqueKey::all_of(parent).iter().any(|unique| unique.is_on(&key.parent_columns, key.parent_period))
}

/// Fails unless the two ends of a foreign key have the same shape and types.
pub(super) fn check_match(child: &Table, key: &ForeignKey, parent: &Table) -> Result<()> {
    let name = &key.name;
    if key.columns.len() != key.parent_columns.len() || key.period.is_some() != key.parent_period.is_some() {
        bail!(
            InvalidStatement,
            "foreign key \"{name}\" needs the same number of columns, and any PERIOD, on both sides"
        );
    }

    let mut pairs: Vec<_> = key.columns.iter().copied().zip(key.parent_columns.iter().copied()).collect();
    if let (Some(ours), Some(theirs)) = (key.period, key.parent_period) {
        // Both bounds of a period have one type.
        pairs.push((child.periods[ours].start, parent.periods[theirs].start));
    }
    for (ours, theirs) in pairs {
        check_column_match(key, &child.columns[ours], &parent.columns[theirs])?;
    }
    Ok(())
}

fn check_column_match(key: &ForeignKey, ours: &ColumnDef, theirs: &ColumnDef) -> Result<()> {
    let name = &key.name;

    // A cascade copies values as they are, so it needs the same precision too.
    let is_same_type = match key.on_update {
        Action::Cascade => ours.data_type == theirs.data_type,
        _ => ours.data_type.unconstrained() == theirs.data_type.unconstrained(),
    };
    if !is_same_type {
        let described = |column: &ColumnDef| format!("\"{}\" ({})", column.name, column.data_type);
        bail!(TypeMismatch, "foreign key \"{name}\" joins {} to {}", described(ours), described(theirs));
    }
    if ours.data_type.is_spatial() {
        bail!(Unsupported, "foreign key \"{name}\" cannot hold a geometry");
    }

    let is_set_on_update = matches!(key.on_update, Action::Cascade | Action::SetNull | Action::SetDefault);
    let is_set_on_delete = matches!(key.on_delete, Action::SetNull | Action::SetDefault);
    if ours.generated().is_some() && (is_set_on_update || is_set_on_delete) {
        bail!(InvalidStatement, "foreign key \"{name}\" cannot set the generated column \"{}\"", ours.name);
    }
    Ok(())
}
