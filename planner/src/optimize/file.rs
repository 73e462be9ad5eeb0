//! Handing a file the restrictions by which it can skip rows.
//!
//! They are the restrictions that an index would take. But a file only skips what it can, so the filter stays whole.

use bvdb_formats::Source;
use bvdb_table::ColumnNumber;
use bvdb_types::Result;

use super::predicate::{Predicate, combine};
use super::restrict::SearchBuilder;
use super::{Lowered, Optimizer, Required, cost};
use crate::logical::{ColumnRange, Term};
use crate::plan::{Node, Restriction};

impl Optimizer<'_> {
    /// Plans the reading of a file, over which a filter will test `conditions`.
    pub(super) fn lower_file(
        &mut self,
        source: &Source,
        columns: ColumnRange,
        conditions: &[&Term],
        required: Required<'_>,
    ) -> Result<Lowered> {
        let once = Required { loops: 1.0, ..required };
        let is_enabled = self.settings.enable_indexes;
        let position_storing = &mut |term: &Term| term.as_column().map(|id| ColumnNumber(columns.position_of(id)));
        let mut builder = SearchBuilder { optimizer: self, position_storing, indexes: &[], required: once };

        // The rows are kept for rescans, so they must not depend on an outer row.
        let mut predicates = Vec::new();
        for &condition in conditions.iter().filter(|condition| is_enabled && !condition.reads_slots()) {
            predicates.push(Predicate { condition, search: builder.search(condition)? });
        }
        let can_skip = |restriction: &Restriction| {
            !matches!(restriction, Restriction::Length { .. }) && source.can_skip_by(restriction.column().index())
        };
        let alternatives = combine(&predicates, can_skip).search.alternatives;

        let positions = required.columns.iter().map(|column| columns.position_of(*column)).collect();
        let node = Node::File { source: source.clone(), columns: positions, alternatives };
        let rows = source.estimated_rows() as f64;
        let read = self.leaf(node, required.columns.to_vec(), rows, rows * cost::PARSE);
        Ok(if required.loops > 1.0 { self.materialized(read, required) } else { read })
    }
}
