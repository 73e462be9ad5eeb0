//! Binding the expressions that a table keeps as text: defaults, checks and generated columns.

use std::sync::Arc;

use bvdb_functions::Volatility;
use bvdb_parser::{MAX_DEPTH, ast, depth_of, parse_expression, with_stack_for};
use bvdb_table::{Action, ColumnDef, ColumnNumber, Reader, Table, ValueSource};
use bvdb_types::{DataType, Result, Value, bail};

use super::row_of;
use crate::plan::{Expr, ExprKind};
use crate::{Planner, RowSource, Settings, Target, describe_expression};

/// What a table asks of each row that enters it. Expressions read the table's columns.
#[derive(Clone, Debug)]
pub struct TableRules {
    pub table: Arc<Table>,
    /// In the order of their columns. The expression of an index may read a generated column before it.
    pub generated: Vec<(ColumnNumber, Expr)>,
    /// One for each of the table's checks.
    pub checks: Vec<Expr>,
    /// For each of the table's foreign keys that can `SET DEFAULT`, the defaults of its columns.
    pub key_defaults: Vec<Vec<Expr>>,
}

impl TableRules {
    /// Lets every row pass the check at this position.
    pub fn waive_check(&mut self, position: usize) {
        self.checks[position] = Expr::boolean(true);
    }
}

/// Binds stored text. It holds no parameter or subquery, so each text is bound apart from any statement.
#[derive(Clone, Copy)]
pub struct StoredBinder<'a> {
    pub reader: Reader<'a>,
    pub settings: &'a Settings,
}

impl StoredBinder<'_> {
    pub fn rules(self, table: &Arc<Table>) -> Result<TableRules> {
        let rows = [row_of(table, None)];
        let mut generated = Vec::new();
        for (position, column) in table.numbered_columns() {
            if let Some(text) = column.generated() {
                let mut expr = self.bind(text, |planner, syntax| {
                    planner.for_row_rule().bind_assignment(syntax, &rows, target(column, None))
                })?;
                require_immutable(&expr, text)?;
                if let Some(predicate) = column.computed_if {
                    let predicate = Expr::column(predicate.index(), DataType::Boolean);
                    let otherwise = Expr::literal(Value::Null, column.data_type);
                    expr = Expr::new(ExprKind::Case, vec![predicate, expr, otherwise], column.data_type);
                }
                generated.push((position, expr));
            }
        }
        let check =
            |text| self.bind(text, |planner, syntax| planner.for_row_rule().bind_condition(syntax, &rows, "CHECK"));
        let checks = table.checks.iter().map(|rule| check(&rule.expression)).collect::<Result<_>>()?;
        let key_defaults = table.foreign_keys.iter().map(|key| {
            let sets_default = [key.on_delete, key.on_update].contains(&Action::SetDefault);
            key.columns.iter().filter(|_| sets_default).map(|column| self.default(&table.columns[*column])).collect()
        });
        Ok(TableRules {
            table: Arc::clone(table),
            generated,
            checks,
            key_defaults: key_defaults.collect::<Result<_>>()?,
        })
    }

    /// The rules of `target` and, if its rows can go or change, of all tables that foreign keys pass that on to.
    pub(super) fn rules_in_reach(self, target: &Arc<Table>, removes_rows: bool) -> Result<Vec<TableRules>> {
        let mut reached = vec![target];
        let mut next = 0;
        while let Some(parent) = reached.get(next).filter(|_| removes_rows).map(|table| table.id) {
            for child in &self.reader.of(target.id.store).catalog().tables {
                let actions = child.foreign_keys.iter().filter(|key| key.parent == parent);
                let mut actions = actions.flat_map(|key| [key.on_delete, key.on_update]);
                if actions.any(|action| !matches!(action, Action::NoAction | Action::Restrict))
                    && reached.iter().all(|table| table.id != child.id)
                {
                    reached.push(child);
                }
            }
            next += 1;
        }
        reached.into_iter().map(|table| self.rules(table)).collect()
    }

    /// The column's default, or NULL.
    pub fn default(self, column: &ColumnDef) -> Result<Expr> {
        match &column.source {
            Some(ValueSource::Default(text)) => {
                self.bind(text, |planner, syntax| planner.bind_assignment(syntax, &[], target(column, None)))
            }
            _ => Ok(Expr::literal(Value::Null, column.data_type)),
        }
    }

    /// An expression over a row of `table`, converted for `column`.
    pub fn value(self, text: &str, table: &Arc<Table>, column: &ColumnDef) -> Result<Expr> {
        self.bind(text, |planner, syntax| planner.bind_assignment(syntax, &[row_of(table, None)], target(column, None)))
    }

    /// An expression over a row of `table`, for an index.
    pub fn index_expression(self, text: &str, table: &Arc<Table>) -> Result<Expr> {
        let rows = [row_of(table, None)];
        let expr = self.bind(text, |planner, syntax| planner.for_row_rule().bind_expr(syntax, &rows, "an index"))?;
        require_immutable(&expr, text).map(|()| expr)
    }

    /// Whether a condition on `row` is true only where the stored `predicate` is.
    pub(super) fn implies(self, condition: &ast::Expr, row: &RowSource, predicate: &str) -> Result<bool> {
        let depth = depth_of(predicate)?.max(MAX_DEPTH);
        with_stack_for(depth, || {
            Planner::new(&self.reader, self.settings).implies(condition, &parse_expression(predicate)?, row)
        })
    }

    /// Whether stored text holds a time without a zone, as only that of format 1 can. `to` is the type of its value.
    pub fn reads_local_time(self, text: &str, table: &Arc<Table>, to: Option<DataType>) -> Result<bool> {
        let mentions = describe_expression(text, table, to, self.reader.of(table.id.store).catalog(), self.settings)?;
        Ok(mentions.literals.iter().any(|literal| literal.zoned.is_some()))
    }

    fn bind(self, text: &str, bind: impl FnOnce(&mut Planner, &ast::Expr) -> Result<Expr> + Send) -> Result<Expr> {
        let bound = with_stack_for(depth_of(text)?, || {
            let expr = bind(&mut Planner::new(&self.reader, self.settings), &parse_expression(text)?)?;
            if expr.any(&mut |part| matches!(part.kind, ExprKind::Subquery(_) | ExprKind::Timeline { .. })) {
                bail!(InvalidStatement, "a table's definition cannot hold a subquery, row_start or row_end");
            }
            Ok(expr)
        });
        bound.map_err(|fault| fault.without_position().within(format_args!("in ({text})")))
    }
}

pub(super) fn target<'a>(column: &'a ColumnDef, default: Option<&'a ast::Expr>) -> Target<'a> {
    Target { name: &column.name, data_type: column.data_type, default }
}

/// Whether some part of the expression changes more often than `most` allows.
pub fn varies_beyond(expr: &Expr, most: Volatility) -> bool {
    expr.any(&mut |part| matches!(&part.kind, ExprKind::Call(function) if function.volatility > most))
}

fn require_immutable(expr: &Expr, text: &str) -> Result<()> {
    if varies_beyond(expr, Volatility::Immutable) {
        bail!(InvalidStatement, "({text}) cannot be stored: it depends on the clock, the time zone or chance");
    }
    Ok(())
}

/// The parsed defaults of some of a table's columns, which [`Target`]s borrow.
pub(super) struct Targets<'a>(Vec<(&'a ColumnDef, Option<ast::Expr>)>);

impl<'a> Targets<'a> {
    pub fn of(table: &'a Table, columns: &[ColumnNumber]) -> Result<Self> {
        let parsed = columns.iter().map(|column| &table.columns[*column]).map(|column| match &column.source {
            Some(ValueSource::Default(text)) => Ok((column, Some(parse_expression(text)?))),
            _ => Ok((column, None)),
        });
        parsed.collect::<Result<_>>().map(Self)
    }

    pub fn list(&self) -> Vec<Target<'_>> {
        self.0.iter().map(|(column, default)| target(column, default.as_ref())).collect()
    }
}
