//! Plans as text.
//!
//! A plan knows its columns only by position, so their names are worked out here, from the scans upwards.

mod expr;

use bvdb_table::IndexNumber;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::expr::{listed, shortened};
use crate::plan::{
    AsOf, Direction, Expr, INDEX_STATISTICS_COLUMNS, Join, JoinKey, JoinKind, JoinMethod, KeyRange, Limit, Nearest,
    Node, Plan, SetOperator, Slot, Subquery, TableScan,
};

/// The plan as an indented tree, an operator a line. What `annotate` gives for an operator ends its line; it is called
/// with references into `plan`, so an operator's address can key its measurements.
pub fn explain(plan: &Plan, annotate: &dyn Fn(&Plan) -> Option<String>) -> Vec<String> {
    let mut printer = Printer {
        annotate,
        lines: Vec::new(),
        slots: FxHashMap::default(),
        results: FxHashMap::default(),
        pending: Vec::new(),
        subqueries: Vec::new(),
    };
    printer.print(plan, 0);
    printer.lines
}

type Names = Vec<String>;

struct Printer<'p> {
    annotate: &'p dyn Fn(&Plan) -> Option<String>,
    lines: Vec<String>,
    slots: FxHashMap<Slot, String>,
    /// The columns of the shared plans and the recursions that have been printed.
    results: FxHashMap<Kept, Names>,
    /// The subqueries, with their numbers, that the line being written mentions for the first time.
    pending: Vec<(usize, &'p Subquery)>,
    subqueries: Vec<&'p Subquery>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kept {
    Shared(usize),
    Recursion(usize),
}

impl<'p> Printer<'p> {
    /// Prints an operator and all below it, and gives the names of its columns.
    fn print(&mut self, plan: &'p Plan, depth: usize) -> Names {
        // The operator's line comes first, but its text needs the names that its inputs give.
        let line = self.lines.len();
        self.lines.push(String::new());
        let inputs = self.print_inputs(plan, depth + 1);
        let (mut text, names) = self.describe(plan, inputs);
        text.extend((self.annotate)(plan).map(|note| format!(" {}", note.trim_start())));
        self.lines[line] = "  ".repeat(depth) + &text;

        for (number, subquery) in std::mem::take(&mut self.pending) {
            self.lines.push(format!("{}Subquery {number}", "  ".repeat(depth + 1)));
            self.print(&subquery.plan, depth + 2);
        }
        names
    }

    fn print_inputs(&mut self, plan: &'p Plan, depth: usize) -> Vec<Names> {
        // A shared plan is printed only the first time.
        if let Node::Shared { shared, .. } = &plan.node
            && let Some(names) = self.results.get(&Kept::Shared(shared.id))
        {
            return vec![names.clone()];
        }

        let mut inputs: Vec<Names> = Vec::new();
        for input in plan.inputs() {
            let names = self.print(input, depth);
            match &plan.node {
                Node::Shared { shared, .. } => {
                    self.results.insert(Kept::Shared(shared.id), names.clone());
                }
                Node::Recursive { id, .. } => {
                    self.results.insert(Kept::Recursion(*id), names.clone());
                }
                Node::Join(join) if let (JoinMethod::Dependent { bindings }, []) = (&join.method, &inputs[..]) => {
                    bindings.iter().for_each(|(slot, value)| self.name_slot(*slot, value, &names));
                }
                _ => {}
            }
            inputs.push(names);
        }
        inputs
    }

    fn name_slot(&mut self, slot: Slot, value: &'p Expr, names: &[String]) {
        let name = self.operand(value, names);
        self.slots.insert(slot, if value.as_column().is_some() { format!("outer.{name}") } else { name });
    }

    fn describe(&mut self, plan: &'p Plan, inputs: Vec<Names>) -> (String, Names) {
        let mut inputs = inputs.into_iter();
        let mut names = inputs.next().unwrap_or_default();
        let second = inputs.next().unwrap_or_default();

        // An operator passes its first input's names on, unless it computes columns.
        let text = match &plan.node {
            Node::Join(join) => return self.describe_join(join, &names, &second),
            Node::TemporaryIndex { scan, columns, .. } => {
                let attributes = scan.table.indexes[scan.index].columns();
                let attributes = listed(attributes.map(|column| names[column.index()].clone()), ", ");
                let text = format!(
                    "BvTreeScan using a temporary index on ({attributes}){}",
                    self.bounds(&scan.alternatives, &names)
                );
                return (text, columns.iter().map(|column| names[*column].clone()).collect());
            }
            Node::SortedSearch { range, .. } => {
                let key = self.operand(&range.key, &names);
                format!(
                    "CsbTreeScan using a temporary index on ({key}): {}",
                    listed(self.key_bounds(range, &names, &[]), " AND ")
                )
            }
            Node::Filter { predicate, .. } => format!("Filter {}", self.expr(predicate, &names)),
            Node::Project { exprs, .. } => {
                names = self.names_of(exprs, &names);
                format!("Project {}", listed(names.iter().cloned(), ", "))
            }
            Node::Expand { sets, .. } => {
                // The keys that are numbers in every set are the results of `GROUPING`, and last the set's own number.
                let constants = sets.first().map_or(&[][..], |set| &set.constants);
                for (position, constant) in constants.iter().enumerate() {
                    if constant.as_ref().is_some_and(|constant| !constant.is_null()) {
                        names[position] = if position + 1 == constants.len() { "set" } else { "grouping" }.into();
                    }
                }
                let sets = sets.iter().map(|set| {
                    let own = names.iter().zip(&set.constants).filter(|(_, constant)| constant.is_none());
                    format!("({})", listed(own.map(|(name, _)| name.clone()), ", "))
                });
                format!("Expand into grouping sets {}", listed(sets, ", "))
            }
            Node::Aggregate { keys, aggregates, .. } => {
                let results: Names = aggregates.iter().map(|aggregate| self.aggregate(aggregate, &names)).collect();
                names = self.names_of(keys, &names);
                let text = format!("Aggregate{}{}", clause("", &results), clause(" by", &names));
                names.extend(results);
                text
            }
            Node::Window { partition_by, order_by, calls, .. } => {
                let results: Names =
                    calls.iter().map(|call| self.call(call.function.name(), &call.arguments, &names)).collect();
                let partition = self.names_of(partition_by, &names);
                let order = self.sort_keys(order_by, &names);
                let text = format!(
                    "Window{}{}{}",
                    clause("", &results),
                    clause(" partition by", &partition),
                    clause(" order by", &order)
                );
                names.extend(results);
                text
            }
            Node::Sort { keys, .. } => format!("Sort{}", clause("", &self.sort_keys(keys, &names))),
            Node::TopN { keys, limit, .. } => {
                format!("TopN{}{}", self.limit(limit), clause(" by", &self.sort_keys(keys, &names)))
            }
            Node::Limit { limit, .. } => format!("Limit{}", self.limit(limit)),
            Node::Leaders { keys, limit, .. } => {
                let keys = keys.iter().map(|key| self.expr(key, &names)).collect::<Vec<_>>();
                format!("Limit{}{}", self.row_counts(limit), clause(" with ties on", &keys))
            }
            Node::Distinct { keys, .. } => format!("Distinct{}", clause("", &self.names_of(keys, &names))),
            Node::Adaptive { most_rows, .. } => {
                format!("Choose the first for up to {most_rows:.0} rows, else the second")
            }
            Node::Append(_) => "Append".into(),
            Node::SetOperation { operator, all, .. } => {
                let name = if *operator == SetOperator::Intersect { "Intersect" } else { "Except" };
                format!("{name}{}", if *all { " all" } else { "" })
            }
            Node::Shared { shared, .. } => format!("Shared {}", shared.id + 1),
            Node::Recursive { distinct, .. } => format!("Recursive union{}", if *distinct { "" } else { " all" }),
            _ => return self.describe_source(plan),
        };
        (text, names)
    }

    fn describe_source(&mut self, plan: &'p Plan) -> (String, Names) {
        let numbered = || (1..=plan.types.len()).map(|number| format!("column{number}")).collect();
        match &plan.node {
            Node::Scan(scan) => self.describe_scan(scan, scan.is_search() || scan.order.is_some(), None),
            Node::Count(scan) => {
                (self.describe_scan(scan, scan.is_search(), Some("count only".into())).0, vec!["count(*)".into()])
            }
            Node::Nearest(nearest) => self.describe_nearest(nearest),
            Node::Values(rows) => match &rows[..] {
                [] => ("Nothing".into(), numbered()),
                [row] => (format!("Values ({})", listed(self.names_of(row, &[]), ", ")), numbered()),
                _ => (format!("Values {} rows", rows.len()), numbered()),
            },
            Node::Generate { function, arguments } => {
                (format!("Generate {}", self.call(function.name, arguments, &[])), vec![function.name.into()])
            }
            Node::File { source, columns, alternatives } => {
                let stored: Names = source.fields().iter().map(|field| shortened(&field.name)).collect();
                let text = format!("ReadFile '{}'{}", source.path().escape_debug(), self.bounds(alternatives, &stored));
                (text, columns.iter().map(|column| stored[*column].clone()).collect())
            }
            Node::WorkingTable { id } => {
                ("PreviousRound".into(), self.results.get(&Kept::Recursion(*id)).cloned().unwrap_or_else(numbered))
            }
            Node::IndexRegions { .. } => {
                ("IndexRegions".into(), crate::plan::INDEX_REGION_COLUMNS.map(|(name, _)| name.into()).into())
            }
            _ => {
                ("IndexStatistics".into(), INDEX_STATISTICS_COLUMNS.iter().map(|(name, _)| name.to_string()).collect())
            }
        }
    }

    fn describe_scan(&mut self, scan: &'p TableScan, uses_tree: bool, note: Option<String>) -> (String, Names) {
        let table = &scan.table;
        let index = &table.indexes[scan.index];

        // The hidden column of an expression index is shown as its expression.
        let name = |column: &bvdb_table::ColumnDef| {
            shortened(column.generated().filter(|_| column.hidden).unwrap_or(&column.name))
        };
        let stored: Names = table.columns.iter().map(name).chain(["rowid".into()]).collect();

        let table_name = shortened(&table.name);
        let method = index.capabilities().label;
        let mut text = if scan.index == IndexNumber::ROWS && !uses_tree {
            format!("TableScan {table_name}")
        } else if scan.index == IndexNumber::ROWS && !table.is_clustered() {
            format!("{method}Scan {table_name} using its primary key")
        } else if index.name == table.name {
            format!("{method}Scan {table_name}")
        } else {
            format!("{method}Scan {table_name} using {}", shortened(&index.name))
        };
        text += &self.bounds(&scan.alternatives, &stored);

        let mut notes = Names::from_iter(note);
        match scan.order {
            Some(Direction::Forward) => notes.push("in key order".into()),
            Some(Direction::Backward) => notes.push("in reverse key order".into()),
            None => {}
        }
        if scan.fetches_rows {
            notes.push("fetches rows".into());
        }
        if !notes.is_empty() {
            text += &format!(" [{}]", notes.join("; "));
        }
        (text, scan.columns.iter().map(|column| stored[column.index()].clone()).collect())
    }

    fn describe_nearest(&mut self, nearest: &'p Nearest) -> (String, Names) {
        let (_, names) = self.describe_scan(&nearest.scan, true, None);
        let mut note =
            format!("nearest{}{}", self.limit(&nearest.limit), clause(" by", &self.sort_keys(&nearest.keys, &names)));
        note.extend(nearest.filter.as_ref().map(|filter| format!(" where {}", self.expr(filter, &names))));
        self.describe_scan(&nearest.scan, true, Some(note))
    }

    fn key_bounds(&mut self, range: &'p KeyRange, searched: &[String], outer: &[String]) -> Names {
        let key = self.operand(&range.key, searched);
        let bounds = range.bounds.iter();
        bounds
            .map(|(comparison, value)| format!("{key} {} {}", comparison.symbol(), self.operand(value, outer)))
            .collect()
    }

    fn describe_join(&mut self, join: &'p Join, left: &[String], right: &[String]) -> (String, Names) {
        let both = [left, right].concat();
        let mut equality = |key: &'p JoinKey| {
            let operator = if key.nulls_match { "IS NOT DISTINCT FROM" } else { "=" };
            format!("{} {operator} {}", self.operand(&key.left, left), self.operand(&key.right, right))
        };
        let (method, mut tests): (_, Names) = match &join.method {
            JoinMethod::Hash { keys } => ("HashJoin", keys.iter().map(equality).collect()),
            JoinMethod::NestedLoop => ("NestedLoopJoin", Vec::new()),
            JoinMethod::Dependent { .. } => ("LookupJoin", Vec::new()),
            JoinMethod::Range(range) => ("RangeJoin", self.key_bounds(range, right, left)),
            JoinMethod::AsOf(AsOf { keys, left: time, comparison, right: other, filter, .. }) => {
                let mut tests: Names = keys.iter().map(&mut equality).collect();
                tests.push(format!(
                    "{} {} {}",
                    self.operand(time, left),
                    comparison.symbol(),
                    self.operand(other, right)
                ));
                tests.extend(filter.as_ref().map(|filter| self.conjunct(filter, &both)));
                ("AsOfJoin", tests)
            }
        };
        tests.extend(join.condition.as_ref().map(|condition| self.conjunct(condition, &both)));

        let kind = match join.kind {
            JoinKind::Inner => "",
            JoinKind::Left => " left",
            JoinKind::Right => " right",
            JoinKind::Full => " full",
            JoinKind::Semi => " semi",
            JoinKind::Anti => " anti",
        };
        let on = if tests.is_empty() { String::new() } else { format!(" on {}", listed(tests, " AND ")) };
        let has_tree = matches!(join.method, JoinMethod::Range(_) | JoinMethod::AsOf(AsOf { is_indexed: true, .. }));
        let using = if has_tree { " using a CsbTree" } else { "" };
        (format!("{method}{kind}{using}{on}"), join.columns.iter().map(|column| both[*column].clone()).collect())
    }

    fn limit(&mut self, limit: &'p Limit) -> String {
        self.row_counts(limit) + if limit.with_ties { " with ties" } else { "" }
    }

    fn row_counts(&mut self, limit: &'p Limit) -> String {
        let mut text = String::new();
        if let Some(count) = &limit.count {
            text += &format!(" {}", self.expr(count, &[]));
        }
        if let Some(offset) = &limit.offset {
            text += &format!(" offset {}", self.expr(offset, &[]));
        }
        text
    }

    /// The number by which a subquery is known. Its plan is printed under the first operator that mentions it.
    fn subquery_number(&mut self, subquery: &'p Arc<Subquery>, arguments: &'p [Expr], names: &[String]) -> usize {
        if let Some(position) = self.subqueries.iter().position(|known| std::ptr::eq(*known, &**subquery)) {
            return position + 1;
        }

        subquery.slots.iter().zip(arguments).for_each(|(slot, value)| self.name_slot(*slot, value, names));
        self.subqueries.push(subquery);
        self.pending.push((self.subqueries.len(), subquery));
        self.subqueries.len()
    }
}

/// `word` and the items, or nothing if there are none.
fn clause(word: &str, items: &[String]) -> String {
    if items.is_empty() { String::new() } else { format!("{word} {}", listed(items.iter().cloned(), ", ")) }
}
