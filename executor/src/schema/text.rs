//! Definitions as the SQL that makes them.

use bvdb_parser::{quote_name, quote_text};
use bvdb_table::{
    Action, Attribute, Catalog, Check, ColumnDef, ColumnNumber, Comment, ForeignKey, Identity, Index, IndexNumber, Key,
    OnCommit, Sequence, StoreId, Table, ValueSource, View, same_name,
};

use super::sequences::range_of;
use super::views::{in_dependency_order, qualified};

/// The statements that define the table, view, index or sequence of that name, or everything. Each ends in its semicolon.
pub fn schema_sql(catalog: &Catalog, name: Option<&str>) -> Vec<String> {
    let is_wanted = |other: &str| name.is_none_or(|name| same_name(name, other));
    let mut statements: Vec<_> =
        catalog.sequences.iter().filter(|it| is_wanted(&it.name)).map(create_sequence).collect();
    for table in catalog.visible_tables() {
        if is_wanted(&table.name) {
            statements.push(create_table(table, table.foreign_keys.iter().map(|key| foreign_key(catalog, table, key))));
        }
        let indexes = own_indexes(table).filter(|index| is_wanted(&table.name) || is_wanted(&index.name));
        statements.extend(indexes.map(|index| create_index(table, index)));
    }

    let views = in_dependency_order(&catalog.views).into_iter().filter(|view| is_wanted(&view.name));
    statements.extend(views.map(|view| format!("{} {}", create(catalog.home.store), self::view(view))));
    statements.extend(ownerships(catalog, is_wanted));

    let is_of_wanted_table = |index: &str| catalog.owner_of_index(index).is_some_and(|table| is_wanted(&table.name));
    let comments = catalog.comments().into_iter().filter(|it| is_wanted(it.object) || is_of_wanted_table(it.object));
    statements.extend(comments.map(comment));
    statements
}

fn create(store: StoreId) -> &'static str {
    if store == StoreId::TEMPORARY { "CREATE TEMPORARY" } else { "CREATE" }
}

/// Only the options that differ from their defaults are written.
pub(super) fn create_sequence(sequence: &Sequence) -> String {
    let &Sequence { bits, start, increment, min, max, cycles, .. } = sequence;
    let (least, greatest) = range_of(bits);
    let (default_min, default_max, default_start) = if increment > 0 { (1, greatest, min) } else { (least, -1, max) };

    let mut sql = format!("CREATE SEQUENCE {}", quote_name(&sequence.name));
    if bits != 64 {
        sql += &format!(" AS {}", sequence.type_name().to_uppercase());
    }
    let options = [
        ("INCREMENT BY", increment, 1),
        ("MINVALUE", min, default_min),
        ("MAXVALUE", max, default_max),
        ("START WITH", start, default_start),
    ];
    for (option, value, _) in options.into_iter().filter(|(_, value, default)| value != default) {
        sql += &format!(" {option} {value}");
    }
    sql + if cycles { " CYCLE;" } else { ";" }
}

/// The statements that tie the wanted sequences to the columns that own them.
pub(super) fn ownerships(catalog: &Catalog, is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
    let mut statements = Vec::new();
    for sequence in catalog.sequences.iter().filter(|sequence| is_wanted(&sequence.name)) {
        for table in catalog.visible_tables() {
            if let Some(column) = table.columns.iter().find(|column| column.owned_sequences.contains(&sequence.counter))
            {
                let owner = qualified(Some(&table.name), &column.name);
                statements.push(format!("ALTER SEQUENCE {} OWNED BY {owner};", quote_name(&sequence.name)));
            }
        }
    }
    statements
}

pub(super) fn comment(Comment { kind, object, column, text }: Comment<'_>) -> String {
    let name = column.map_or_else(|| qualified(None, object), |column| qualified(Some(object), column));
    format!("COMMENT ON {kind} {name} IS {};", quote_text(text))
}

pub(super) fn create_table(table: &Table, foreign_keys: impl Iterator<Item = String>) -> String {
    let mut lines: Vec<_> = table.visible_columns().map(|(_, column)| self::column(column)).collect();
    lines.extend(table.periods.iter().map(|period| {
        format!("PERIOD FOR {} ({})", quote_name(&period.name), names(table, &[period.start, period.end], None))
    }));
    lines.extend(table.keys.iter().map(|key| self::key(table, key)));
    lines.extend(table.checks.iter().map(check));
    lines.extend(foreign_keys);

    let mut sql =
        format!("{} TABLE {} (\n  {}\n)", create(table.id.store), quote_name(&table.name), lines.join(",\n  "));
    if table.is_clustered() {
        sql += &format!(" CLUSTER BY ({})", attributes(table, &table.indexes[IndexNumber::ROWS]));
    }
    if table.versioning.is_some() {
        sql += " WITH SYSTEM VERSIONING";
    }
    sql + match table.on_commit {
        None => ";",
        Some(OnCommit::DeleteRows) => " ON COMMIT DELETE ROWS;",
        Some(OnCommit::Drop) => " ON COMMIT DROP;",
    }
}

fn column(column: &ColumnDef) -> String {
    let data_type = column.declared_type();
    let source = match &column.source {
        None => String::new(),
        Some(ValueSource::Default(default)) => format!(" DEFAULT {default}"),
        Some(ValueSource::Generated(expression)) => format!(" GENERATED ALWAYS AS ({expression}) STORED"),
        Some(ValueSource::Identity(Identity { always, start, increment, .. })) => {
            let is_plain = (*start, *increment) == (1, 1);
            let options =
                if is_plain { String::new() } else { format!(" (START WITH {start} INCREMENT BY {increment})") };
            format!(" GENERATED {} AS IDENTITY{options}", if *always { "ALWAYS" } else { "BY DEFAULT" })
        }
    };
    format!("{} {data_type}{}{source}", quote_name(&column.name), if column.not_null { " NOT NULL" } else { "" })
}

/// The columns, and then `last`, with commas between.
pub(super) fn names(table: &Table, columns: &[ColumnNumber], last: Option<String>) -> String {
    let columns = columns.iter().map(|column| quote_name(&table.columns[*column].name).into_owned());
    columns.chain(last).collect::<Vec<_>>().join(", ")
}

fn key(table: &Table, key: &Key) -> String {
    let period = key.period.map(|period| format!("{} WITHOUT OVERLAPS", quote_name(&table.periods[period].name)));
    let kind = if key.primary { "PRIMARY KEY" } else { "UNIQUE" };
    format!("CONSTRAINT {} {kind} ({})", quote_name(&key.name), names(table, &key.columns, period))
}

pub(super) fn check(check: &Check) -> String {
    let validity = if check.is_unverified { " NOT VALID" } else { "" };
    format!("CONSTRAINT {} CHECK ({}){validity}", quote_name(&check.name), check.expression)
}

pub(super) fn foreign_key(catalog: &Catalog, table: &Table, key: &ForeignKey) -> String {
    let side = |table: &Table, columns, period: Option<usize>| {
        names(table, columns, period.map(|period| format!("PERIOD {}", quote_name(&table.periods[period].name))))
    };
    let mut sql =
        format!("CONSTRAINT {} FOREIGN KEY ({})", quote_name(&key.name), side(table, &key.columns, key.period));
    if let Some(parent) = catalog.table(key.parent) {
        sql += &format!(
            " REFERENCES {} ({})",
            quote_name(&parent.name),
            side(parent, &key.parent_columns, key.parent_period)
        );
    }

    for (event, action) in [("DELETE", key.on_delete), ("UPDATE", key.on_update)] {
        let action = match action {
            Action::NoAction => continue,
            Action::Restrict => "RESTRICT",
            Action::Cascade => "CASCADE",
            Action::SetNull => "SET NULL",
            Action::SetDefault => "SET DEFAULT",
        };
        sql += &format!(" ON {event} {action}");
    }
    sql
}

/// The indexes that `CREATE INDEX` made, rather than a constraint.
pub(super) fn own_indexes(table: &Table) -> impl Iterator<Item = &Index> {
    table.indexes.iter().skip(1).filter(|index| {
        table.keys.iter().all(|key| key.name != index.name)
            && table.foreign_keys.iter().all(|key| key.index.as_ref() != Some(&index.name))
    })
}

pub(super) fn create_index(table: &Table, index: &Index) -> String {
    let name = quote_name(&index.name);
    let table_name = quote_name(&table.name);
    let attributes = attributes(table, index);
    let unique = if index.unique { "UNIQUE " } else { "" };
    let method = index.capabilities().name;
    let include = if index.include.is_empty() {
        String::new()
    } else {
        format!(" INCLUDE ({})", names(table, &index.include, None))
    };
    let predicate = index.predicate.and_then(|predicate| table.columns[predicate].generated());
    let filter = predicate.map(|predicate| format!(" WHERE {predicate}")).unwrap_or_default();
    let options: Vec<_> = index.options.iter().map(|(name, value)| format!("{name} = {value}")).collect();
    let with = if options.is_empty() { String::new() } else { format!(" WITH ({})", options.join(", ")) };
    format!("CREATE {unique}INDEX {name} ON {table_name} USING {method} ({attributes}){include}{with}{filter};")
}

fn attributes(table: &Table, index: &Index) -> String {
    let items = index.attributes.iter().filter_map(|attribute| match *attribute {
        Attribute::Column { column, descending } => {
            let column = &table.columns[column];
            let item = match column.generated() {
                Some(expression) if column.hidden => expression.into(),
                _ => quote_name(&column.name),
            };
            Some(format!("{item}{}", if descending { " DESC" } else { "" }))
        }
        Attribute::Period { start, end } => {
            let period = table.periods.iter().find(|period| (period.start, period.end) == (start, end))?;
            Some(quote_name(&period.name).into_owned())
        }
    });
    items.collect::<Vec<_>>().join(", ")
}

/// What follows `CREATE`.
pub(super) fn view(view: &View) -> String {
    let columns: Vec<_> = view.columns.iter().map(|column| quote_name(column)).collect();
    let columns = if columns.is_empty() { String::new() } else { format!(" ({})", columns.join(", ")) };
    format!("VIEW {}{columns} AS {};", quote_name(&view.name), view.query)
}
