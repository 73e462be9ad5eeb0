//! Relations that describe the database: `information_schema`, `bvdb_indexes` and the answer to `DESCRIBE`.

use bvdb_parser::{Described, position};
use bvdb_table::{ColumnDef, ColumnNumber, Table, ValueSource};
use bvdb_types::{DataType, Result, error};

use super::from::FromItem;
use super::{Binder, BoundQuery, Scope};
use crate::logical::{Projection, Rel, Term};
use crate::plan::INDEX_STATISTICS_COLUMNS;

pub(super) const CATALOG: &str = "bvdb";
pub(super) const SCHEMA: &str = "public";

const TABLES: [(&str, DataType); 4] = [
    ("table_catalog", DataType::Text),
    ("table_schema", DataType::Text),
    ("table_name", DataType::Text),
    ("table_type", DataType::Text),
];

const VIEWS: [(&str, DataType); 4] = [TABLES[0], TABLES[1], TABLES[2], ("view_definition", DataType::Text)];

const COLUMNS: [(&str, DataType); 14] = [
    TABLES[0],
    TABLES[1],
    TABLES[2],
    ("column_name", DataType::Text),
    ("ordinal_position", DataType::Integer),
    ("column_default", DataType::Text),
    ("is_nullable", DataType::Text),
    ("data_type", DataType::Text),
    ("character_maximum_length", DataType::Integer),
    ("numeric_precision", DataType::Integer),
    ("numeric_scale", DataType::Integer),
    ("is_identity", DataType::Text),
    ("is_generated", DataType::Text),
    ("generation_expression", DataType::Text),
];

const DESCRIPTION: [(&str, DataType); 5] = [
    ("column_name", DataType::Text),
    ("data_type", DataType::Text),
    ("is_nullable", DataType::Text),
    ("key", DataType::Text),
    ("column_default", DataType::Text),
];

fn text(value: Option<&str>) -> Term {
    value.map_or(Term::null(DataType::Text), Term::text)
}

fn integer(value: Option<impl Into<i64>>) -> Term {
    value.map_or(Term::null(DataType::Integer), |value| Term::integer(value.into()))
}

fn yes_or_no(truth: bool) -> Term {
    Term::text(if truth { "YES" } else { "NO" })
}

fn default_of(column: &ColumnDef) -> Term {
    text(if let Some(ValueSource::Default(default)) = &column.source { Some(default) } else { None })
}

fn row_about(relation: &str, rest: impl IntoIterator<Item = Term>) -> Vec<Term> {
    [CATALOG, SCHEMA, relation].into_iter().map(Term::text).chain(rest).collect()
}

fn column_row(relation: &str, number: i64, column: &ColumnDef) -> Vec<Term> {
    let digits = if let DataType::Decimal(digits) = column.data_type { digits } else { None };
    let facts = [
        Term::text(&column.name),
        Term::integer(number),
        default_of(column),
        yes_or_no(!column.not_null),
        Term::text(column.data_type.to_string()),
        integer(column.max_length().filter(|_| column.data_type == DataType::Text)),
        integer(digits.map(|digits| digits.precision)),
        integer(digits.map(|digits| digits.scale)),
        yes_or_no(column.identity().is_some()),
        Term::text(if column.generated().is_some() { "ALWAYS" } else { "NEVER" }),
        text(column.generated()),
    ];
    row_about(relation, facts)
}

impl Binder<'_> {
    fn listing(&mut self, heading: &[(&str, DataType)], rows: Vec<Vec<Term>>) -> FromItem {
        let columns = self.columns.add_all(heading.iter().map(|(_, data_type)| *data_type));
        let scope = Scope::of(heading.iter().map(|(name, _)| *name), self.columns.terms(columns));
        (Rel::Values { rows, columns }, scope)
    }

    pub(super) fn index_statistics(&mut self) -> FromItem {
        let first = self.columns.next_id();
        let (_, scope) = self.listing(&INDEX_STATISTICS_COLUMNS, Vec::new());
        (Rel::IndexStatistics { columns: self.columns.since(first) }, scope)
    }

    pub(super) fn information_schema(&mut self, name: &str) -> Result<FromItem> {
        let catalog = self.lookup.catalog;
        match name.to_lowercase().as_str() {
            "tables" => {
                let tables = catalog.visible_tables().map(|table| (&table.name, "BASE TABLE"));
                let all = tables.chain(catalog.views.iter().map(|view| (&view.name, "VIEW")));
                Ok(self.listing(&TABLES, all.map(|(name, kind)| row_about(name, [Term::text(kind)])).collect()))
            }
            "views" => {
                let rows = catalog.views.iter().map(|view| row_about(&view.name, [Term::text(&view.query)]));
                Ok(self.listing(&VIEWS, rows.collect()))
            }
            "columns" => {
                let mut rows = Vec::new();
                let mut list = |table: &Table| {
                    let numbered = (1..).zip(table.visible_columns());
                    rows.extend(numbered.map(|(number, (_, column))| column_row(&table.name, number, column)));
                };
                catalog.visible_tables().for_each(|table| list(table));

                // A view that cannot be bound now, perhaps for want of its file, has no columns to show. That includes
                // one that reads this very listing.
                if self.view_depths.len() < 2 {
                    for view in &catalog.views {
                        if let Ok(table) = self.view_as_table(view) {
                            list(&table);
                        }
                    }
                }
                Ok(self.listing(&COLUMNS, rows))
            }
            _ => Err(error!(NotFound, "table \"information_schema.{name}\" does not exist")
                .with_hint("there are tables, views and columns")),
        }
    }

    fn view_as_table(&mut self, view: &bvdb_table::View) -> Result<Table> {
        let bound = self.bind_view(view)?;
        Ok(Table { name: view.name.clone(), ..self.result_as_table(bound) })
    }

    fn result_as_table(&mut self, BoundQuery { query, names }: BoundQuery) -> Table {
        let columns = names.into_iter().zip(query.outputs);
        let columns =
            columns.map(|(name, output)| ColumnDef::new(name, self.default_to_text(output).data_type)).collect();
        Table { columns, ..Table::default() }
    }

    pub fn bind_describe(&mut self, subject: &Described) -> Result<BoundQuery> {
        let table = match subject {
            Described::Query(query) => self.bind_query(query).map(|bound| self.result_as_table(bound))?,
            Described::Relation(name) => {
                match (self.lookup.catalog.table_named(&name.value), self.lookup.catalog.view_named(&name.value)) {
                    (Some(table), _) => Table::clone(table),
                    (None, Some(view)) => self.view_as_table(view)?,
                    (None, None) => return Err(self.unknown_table(&name.value).at(position(name.span))),
                }
            }
        };

        let describe = |(position, column): (ColumnNumber, &ColumnDef)| {
            let keys = || table.keys.iter().filter(|key| key.columns.contains(&position));
            let key = if keys().any(|key| key.primary) { Some("PRIMARY") } else { keys().next().map(|_| "UNIQUE") };
            let data_type = column.declared_type();
            vec![
                Term::text(&column.name),
                Term::text(data_type),
                yes_or_no(!column.not_null),
                text(key),
                default_of(column),
            ]
        };

        let (rel, scope) = self.listing(&DESCRIPTION, table.visible_columns().map(describe).collect());
        let (names, outputs) = scope.entries.into_iter().map(|entry| (entry.name, entry.term)).unzip();
        Ok(BoundQuery { query: Projection { rel, outputs }, names })
    }
}
