//! `DESCRIBE` of a file: its columns, the options that were detected, and the lines that were passed over.

use bvdb_formats::{Detail, Source};
use bvdb_parser::{Setting, parse_query, quote_text};
use bvdb_types::{Error, Result, error};

use super::WritePlanner;
use crate::QueryPlan;
use crate::plan::{Node, Plan};

impl WritePlanner<'_> {
    pub(super) fn describe_file(&mut self, item: &Setting) -> Result<QueryPlan> {
        let placed = |fault: Error| fault.without_position().at(item.position);
        let query = parse_query(&format!("SELECT * FROM {}", item.text)).map_err(placed)?;
        let whole = self.planner.plan_query(&query).map_err(placed)?;
        let source = source_in(&whole.plan)
            .ok_or_else(|| placed(error!(InvalidStatement, "DESCRIBE takes a table, a view, a query or a file")))?;

        let text =
            |text: Option<&str>| text.map_or("CAST(NULL AS TEXT)".to_owned(), |text| quote_text(text).to_string());
        let row = |Detail { kind, name, value, note }: Detail| {
            format!("({})", [Some(kind), name.as_deref(), Some(&value), note.as_deref()].map(text).join(", "))
        };
        let rows: Vec<String> = source.describe().into_iter().map(row).collect();
        let listing = format!(r#"SELECT * FROM (VALUES {}) AS t ("kind", "name", "value", "note")"#, rows.join(", "));
        self.planner.plan_query(&*parse_query(&listing)?)
    }
}

fn source_in(plan: &Plan) -> Option<&Source> {
    match &plan.node {
        Node::File { source, .. } => Some(source),
        _ => plan.inputs().into_iter().find_map(source_in),
    }
}
