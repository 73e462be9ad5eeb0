//! Relations that describe the database: `information_schema`, the system tables, and the answer to `DESCRIBE`.

use bvdb_parser::{Described, position};
use bvdb_table::{Catalog, ColumnDef, ColumnNumber, Comment, StoreId, Table, ValueSource, View};
use bvdb_types::{DataType, Result, error};

use super::from::FromItem;
use super::{Binder, BoundQuery, Scope, SequenceUse};
use crate::logical::{Projection, Rel, Term};
use crate::plan::INDEX_STATISTICS_COLUMNS;
use crate::write::find_table;

pub(super) const CATALOG: &str = "bvdb";
pub(super) const SCHEMA: &str = "public";

pub(super) const SYSTEM_TABLES: [&str; 3] = ["bvdb_indexes", "bvdb_comments", "spatial_ref_sys"];

/// PostGIS's columns, and the name.
const SPATIAL_REF_SYS: &str = "SELECT srid, auth_name, srid AS auth_srid, crs_wkt(srid) AS srtext, \
    crs_proj(srid) AS proj4text, name FROM bvdb_coordinate_systems()";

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

const SEQUENCES: [(&str, DataType); 9] = [
    ("sequence_catalog", DataType::Text),
    ("sequence_schema", DataType::Text),
    ("sequence_name", DataType::Text),
    ("data_type", DataType::Text),
    ("start_value", DataType::Text),
    ("minimum_value", DataType::Text),
    ("maximum_value", DataType::Text),
    ("increment", DataType::Text),
    ("cycle_option", DataType::Text),
];

const COMMENTS: [(&str, DataType); 5] = [
    ("schema_name", DataType::Text),
    ("object_type", DataType::Text),
    ("object_name", DataType::Text),
    ("column_name", DataType::Text),
    ("comment", DataType::Text),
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

fn row_about(catalog: &Catalog, relation: &str, rest: impl IntoIterator<Item = Term>) -> Vec<Term> {
    [CATALOG, &catalog.home.schema, relation].into_iter().map(Term::text).chain(rest).collect()
}

fn table_rows(catalog: &Catalog) -> impl Iterator<Item = Vec<Term>> {
    let is_temporary = catalog.home.store == StoreId::TEMPORARY;
    let tables = catalog.visible_tables().map(|table| (&table.name, "BASE TABLE"));
    let all = tables.chain(catalog.views.iter().map(|view| (&view.name, "VIEW")));
    all.map(move |(name, kind)| {
        row_about(catalog, name, [Term::text(if is_temporary { "LOCAL TEMPORARY" } else { kind })])
    })
}

fn view_rows(catalog: &Catalog) -> impl Iterator<Item = Vec<Term>> {
    catalog.views.iter().map(|view| row_about(catalog, &view.name, [Term::text(&view.query)]))
}

fn sequence_rows(catalog: &Catalog) -> impl Iterator<Item = Vec<Term>> {
    catalog.sequences.iter().map(|sequence| {
        let numbers = [sequence.start, sequence.min, sequence.max, sequence.increment];
        let facts = [Term::text(sequence.type_name())].into_iter().chain(numbers.map(|it| Term::text(it.to_string())));
        row_about(catalog, &sequence.name, facts.chain([yes_or_no(sequence.cycles)]))
    })
}

fn comment_rows(catalog: &Catalog) -> impl Iterator<Item = Vec<Term>> {
    catalog.comments().into_iter().map(|Comment { kind, object, column, text: comment }| {
        vec![Term::text(&*catalog.home.schema), Term::text(kind), Term::text(object), text(column), Term::text(comment)]
    })
}

fn column_facts(number: i64, column: &ColumnDef) -> [Term; 11] {
    let digits = if let DataType::Decimal(digits) = column.data_type { digits } else { None };
    [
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
    ]
}

impl Binder<'_> {
    fn listing(&mut self, heading: &[(&str, DataType)], rows: Vec<Vec<Term>>) -> FromItem {
        let columns = self.columns.add_all(heading.iter().map(|(_, data_type)| *data_type));
        let scope = Scope::of(heading.iter().map(|(name, _)| *name), self.columns.terms(columns));
        (Rel::Values { rows, columns }, scope)
    }

    /// One of the [`SYSTEM_TABLES`].
    pub(super) fn system_table(&mut self, name: &str, store: StoreId) -> Result<Option<FromItem>> {
        Ok(match name.to_lowercase().as_str() {
            "bvdb_indexes" => {
                let first = self.columns.next_id();
                let (_, scope) = self.listing(&INDEX_STATISTICS_COLUMNS, Vec::new());
                Some((Rel::IndexStatistics { columns: self.columns.since(first) }, scope))
            }
            "bvdb_comments" => {
                let rows = self.lookup.catalogs_in_sight().flat_map(comment_rows).collect();
                Some(self.listing(&COMMENTS, rows))
            }
            "spatial_ref_sys" => {
                let view = View { name: name.to_owned(), query: SPATIAL_REF_SYS.to_owned(), ..View::default() };
                let bound = self.bind_view(&view, store)?;
                Some(self.as_from_item(bound))
            }
            _ => None,
        })
    }

    pub(super) fn information_schema(&mut self, name: &str) -> Result<FromItem> {
        let catalogs: Vec<_> = self.lookup.catalogs_in_sight().collect();
        let catalogs = catalogs.into_iter();
        let (heading, rows): (&[_], _) = match name.to_lowercase().as_str() {
            "tables" => (&TABLES, catalogs.flat_map(table_rows).collect()),
            "views" => (&VIEWS, catalogs.flat_map(view_rows).collect()),
            "sequences" => (&SEQUENCES, catalogs.flat_map(sequence_rows).collect()),
            "columns" => (&COLUMNS, catalogs.flat_map(|catalog| self.column_rows(catalog)).collect()),
            _ => {
                return Err(error!(NotFound, "table \"information_schema.{name}\" does not exist")
                    .with_hint("there are tables, views, columns and sequences"));
            }
        };
        Ok(self.listing(heading, rows))
    }

    fn column_rows(&mut self, catalog: &Catalog) -> Vec<Vec<Term>> {
        let mut rows = Vec::new();
        let mut list = |table: &Table| {
            let numbered = (1..).zip(table.visible_columns());
            rows.extend(
                numbered.map(|(number, (_, column))| row_about(catalog, &table.name, column_facts(number, column))),
            );
        };
        catalog.visible_tables().for_each(|table| list(table));

        // A view that cannot be bound now, perhaps for want of its file, has no columns to show. That includes one that
        // reads this very listing.
        if self.view_depths.len() < 2 {
            for view in &catalog.views {
                if let Ok(table) = self.view_as_table(view, catalog.home.store) {
                    list(&table);
                }
            }
        }
        rows
    }

    /// The columns of a view, which is not going to be run.
    pub(super) fn view_as_table(&mut self, view: &View, store: StoreId) -> Result<Table> {
        let sequence_use = self.sequence_use;
        let bound = self.bind_view(view, store);
        self.sequence_use = sequence_use;
        Ok(Table { name: view.name.clone(), ..self.result_as_table(bound?) })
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
                let catalog = self.lookup.catalog_of_relation(name.schema.as_ref(), name)?;
                match (catalog.table_named(&name.value), catalog.view_named(&name.value)) {
                    (Some(table), _) => Table::clone(table),
                    (None, Some(view)) => self.view_as_table(view, catalog.home.store)?,
                    (None, None) if catalog.has_relation(&name.value) => Table::clone(find_table(catalog, name)?),
                    (None, None) => return Err(self.unknown_table(catalog, &name.value).at(position(name.span))),
                }
            }
        };
        self.sequence_use = SequenceUse::None;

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
