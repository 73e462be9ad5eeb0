//! Reading a document's parts before the join that makes rows of it.
//!
//! ```sql
//! SELECT doc ->> 'name', feature FROM t, jsonb_array_elements(doc -> 'features') feature
//! ```
//!
//! Above the join, each feature's row would carry a copy of the whole document, and search it for the name again. So
//! the name becomes a column of the join's left side.

use crate::bind::Binder;
use crate::logical::{ColumnId, JoinMode, Projection, Rel, Term};

impl Binder<'_> {
    pub(in crate::bind) fn extract_before_joins(&mut self, query: &mut Projection) {
        self.extract_below(&mut query.outputs, &mut query.rel);
    }

    fn extract_below(&mut self, outputs: &mut [Term], top: &mut Rel) {
        // What lies above a grouping reads only its results, so the search starts again at each.
        let mut groupings = 0;
        let mut rel = &mut *top;
        let documents = loop {
            if let Some(left) = expanded_side(rel) {
                break Vec::from_iter(left.columns().into_iter().filter(|id| self.columns.data_type(*id).is_json()));
            }
            groupings += usize::from(matches!(rel, Rel::Aggregate { .. }));
            let Some(input) = only_input(rel) else { return };
            rel = input;
        };
        if documents.is_empty() {
            return;
        }

        let mut parts = Vec::new();
        if groupings == 0 {
            outputs.iter_mut().for_each(|output| self.name_parts(output, &documents, &mut parts));
        }
        let mut rel = top;
        while !matches!(rel, Rel::Join(_)) {
            groupings -= usize::from(matches!(rel, Rel::Aggregate { .. }));
            // A condition keeps its form, by which it finds an index.
            if groupings == 0 && !matches!(rel, Rel::Filter { .. }) {
                rel.for_each_term_mut(&mut |term| self.name_parts(term, &documents, &mut parts));
            }
            let Some(input) = only_input(rel) else { return };
            rel = input;
        }

        if let Some(left) = expanded_side(rel).filter(|_| !parts.is_empty()) {
            *left = left.take().extended(parts);
            self.extract_below(&mut [], left);
        }
    }

    /// Makes the term read a column for each part that it takes from the documents, and adds the new ones to `parts`.
    fn name_parts(&mut self, term: &mut Term, documents: &[ColumnId], parts: &mut Vec<(ColumnId, Term)>) {
        term.replace(&mut |part| {
            if part.as_call().is_none() || !is_part_of(part, documents) {
                return None;
            }
            if let Some((column, _)) = parts.iter().find(|(_, known)| known == part) {
                return Some(self.columns.term(*column));
            }

            let column = self.columns.add(part.data_type);
            parts.push((column, part.clone()));
            Some(self.columns.term(column))
        });
    }
}

/// The left side of a join that calls a function for each of its rows.
fn expanded_side(rel: &mut Rel) -> Option<&mut Rel> {
    let Rel::Join(join) = rel else { return None };
    let calls_function =
        matches!(only_input(&mut join.right), Some(Rel::Generate { .. })) || matches!(join.right, Rel::Generate { .. });
    (calls_function && matches!(join.mode, JoinMode::Lateral(_))).then_some(&mut join.left)
}

fn only_input(rel: &mut Rel) -> Option<&mut Rel> {
    match rel {
        Rel::Filter { input, .. }
        | Rel::Extend { input, .. }
        | Rel::Aggregate { input, .. }
        | Rel::Window { input, .. }
        | Rel::Sort { input, .. }
        | Rel::Limit { input, .. }
        | Rel::Distinct { input, .. } => Some(input),
        _ => None,
    }
}

/// Whether the term is one of the documents, or a part of one under constant keys. Such a term gives a result for any
/// document, so it may be computed for rows that a condition would have dropped.
fn is_part_of(term: &Term, documents: &[ColumnId]) -> bool {
    match (term.as_call().map(|call| call.name), &term.arguments[..]) {
        (
            Some("->" | "->>" | "#>" | "#>>" | "jsonb_extract_path" | "json_typeof" | "jsonb_typeof"),
            [whole, keys @ ..],
        ) => keys.iter().all(|key| key.as_literal().is_some()) && is_part_of(whole, documents),
        _ => term.as_column().is_some_and(|column| documents.contains(&column)),
    }
}
