//! The operators that make rows from something other than a table.

use bvdb_functions::{Generator, RowSource};
use bvdb_planner::plan::Expr;
use bvdb_table::{IndexNumber, Table, TreeStatistics};
use bvdb_types::{Batch, Result, Value};

use super::Operator;
use crate::build::Builder;
use crate::eval::Constant;
use crate::run::Run;

#[derive(Default)]
pub struct Values {
    rows: Vec<Vec<Constant>>,
    given_rows: usize,
}

impl Values {
    pub fn new(rows: &[Vec<Expr>], builder: &mut Builder) -> Self {
        let rows = rows.iter().map(|row| row.iter().map(|expr| Constant::new(expr, builder)).collect());
        Self { rows: rows.collect(), given_rows: 0 }
    }
}

impl Operator for Values {
    fn open(&mut self, _: &mut Run<'_>) -> Result<()> {
        self.given_rows = 0;
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        for row in self.rows[self.given_rows..].iter_mut().take(wanted) {
            for (constant, column) in row.iter_mut().zip(&mut out.columns) {
                column.push(constant.value(run)?)?;
            }
            out.rows += 1;
        }
        self.given_rows += out.rows;
        Ok(out.rows > 0)
    }
}

pub struct Generate {
    rows: Box<dyn RowSource>,
    arguments: Vec<Constant>,
    values: Vec<Value>,
}

impl Generate {
    pub fn new(function: &Generator, arguments: &[Expr], builder: &mut Builder) -> Self {
        let arguments = arguments.iter().map(|argument| Constant::new(argument, builder)).collect();
        Self { rows: function.rows(), arguments, values: Vec::new() }
    }
}

impl Operator for Generate {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.values.clear();
        for argument in &mut self.arguments {
            self.values.push(argument.value(run)?.clone());
        }
        self.rows.start(&self.values)
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        self.rows.fill(&mut out.columns, run.functions())?;
        out.rows = out.columns[0].len();
        Ok(out.rows > 0)
    }
}

/// `bvdb_indexes`, a tree at a time, since each is read in full.
#[derive(Default)]
pub struct IndexStatistics {
    given_rows: usize,
}

impl Operator for IndexStatistics {
    fn open(&mut self, _: &mut Run<'_>) -> Result<()> {
        self.given_rows = 0;
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        let reader = run.context.reader;
        let tables = reader.stores().into_iter().flat_map(|store| &store.catalog().tables);
        let mut trees =
            tables.flat_map(|table| IndexNumber::up_to(table.indexes.len()).map(move |index| (table, index)));
        let Some((table, index)) = trees.nth(self.given_rows) else { return Ok(false) };

        self.given_rows += 1;
        out.clear();
        let name = reader.of(table.id.store).catalog().home.label(&table.name);
        out.push_values(&describe_tree(name, table, index, reader.tree_statistics(table, index)?)).map(|()| true)
    }
}

fn describe_tree(name: String, table: &Table, index: IndexNumber, statistics: TreeStatistics) -> [Value; 10] {
    let TreeStatistics { rows, height, leaves, guards, min_fill, avg_fill, size_bytes, shared_nodes: _ } = statistics;
    let count = |count: u64| Value::Integer(count as i64);
    [
        Value::Text(name),
        Value::Text(table.indexes[index].name.clone()),
        Value::Text(table.indexes[index].capabilities().name.to_owned()),
        count(rows),
        count(height.into()),
        count(leaves),
        count(guards),
        Value::Double(min_fill),
        Value::Double(avg_fill),
        count(size_bytes),
    ]
}
