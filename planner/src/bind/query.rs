//! Whole queries: set operations, `VALUES`, `ORDER BY` and `LIMIT`.

use bvdb_parser::{ast, position};
use bvdb_types::{DataType, Result, bail, error};

use super::syntax::{counted, refuse, start_of, start_of_query, unsupported};
use super::{Binder, Clause, Scope};
use crate::Target;
use crate::limits::{MAX_RESULT_COLUMNS, check_depth};
use crate::logical::{ColumnRange, Combination, Projection, Rel, Term};
use crate::plan::{Limit, SetOperator};

/// A bound query. Its outputs may still be untyped, for what reads the query to give them types.
pub struct BoundQuery {
    pub query: Projection,
    pub names: Vec<String>,
}

impl Binder<'_> {
    pub fn bind_query(&mut self, query: &ast::Query) -> Result<BoundQuery> {
        let declared = self.declarations.len();
        let bound = self.bind_query_parts(query).map_err(|error| error.at(start_of_query(&query.body)));
        self.undeclare(declared, bound)
    }

    fn bind_query_parts(&mut self, query: &ast::Query) -> Result<BoundQuery> {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        refuse(&[
            (!locks.is_empty(), "FOR UPDATE or FOR SHARE"),
            (for_clause.is_some(), "FOR XML or FOR JSON"),
            (settings.is_some(), "SETTINGS"),
            (format_clause.is_some(), "FORMAT"),
            (!pipe_operators.is_empty(), "the pipe operator"),
        ])?;

        if let Some(with) = with {
            self.declare(with)?;
        }
        let mut bound = match (&**body, order_by) {
            (ast::SetExpr::Select(select), _) => self.bind_select(select, order_by.as_ref())?,
            (_, None) => self.bind_body(body)?,
            (_, Some(order_by)) => self.bind_sorted(body, order_by)?,
        };

        if let Some(limit) = self.bind_limit(limit_clause.as_ref(), fetch.as_ref())? {
            if limit.with_ties {
                bound.query.rel = sorted_for_ties(bound.query.rel, query)?;
            }
            bound.query.rel = Rel::Limit { input: Box::new(bound.query.rel), limit: Box::new(limit) };
        }
        check_depth(bound.query.depth(&self.named))?;
        Ok(bound)
    }

    /// Binds a query whose columns are converted for storing in the first of `targets`.
    pub fn bind_query_into(&mut self, query: &ast::Query, targets: &[Target<'_>]) -> Result<Projection> {
        let mut bound = self.bind_query(query)?.query;
        if bound.outputs.len() > targets.len() {
            let given = counted(bound.outputs.len(), "column");
            let wanted = targets.len();
            return Err(error!(InvalidStatement, "the query has {given}, but there are only {wanted} to fill")
                .at(start_of_query(&query.body)));
        }

        for (output, target) in bound.outputs.iter_mut().zip(targets) {
            *output = self.assign(output.take(), *target).map_err(|error| error.at(start_of_query(&query.body)))?;
        }
        Ok(bound)
    }

    pub(super) fn bind_body(&mut self, body: &ast::SetExpr) -> Result<BoundQuery> {
        match body {
            ast::SetExpr::Select(select) => self.bind_select(select, None),
            ast::SetExpr::Query(query) => self.bind_query(query),
            ast::SetExpr::Values(values) => {
                self.in_scope(&mut Scope::default(), Clause::plain("VALUES"), |binder| binder.bind_values(values))
            }
            ast::SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let all = keeps_duplicates(set_quantifier)?;
                let right_place = start_of_query(right);
                let left = self.bind_body(left)?;
                let right = self.bind_body(right)?;
                self.combine(left, op, all, right).map_err(|error| error.at(right_place))
            }
            ast::SetExpr::Table(_) => Err(unsupported("TABLE as a query").with_hint("write SELECT * FROM the table")),
            _ => Err(unsupported("a statement that changes rows inside a query")),
        }
    }

    fn bind_sorted(&mut self, body: &ast::SetExpr, order_by: &ast::OrderBy) -> Result<BoundQuery> {
        let BoundQuery { query, names } = self.bind_body(body)?;
        let (rel, outputs) = self.outputs_as_columns(query);
        let mut scope = Scope::of(&names, outputs.clone());
        let bind = |binder: &mut Self| binder.bind_order_by(Some(order_by), &names, &outputs);
        let keys = self.in_scope(&mut scope, Clause::plain("this ORDER BY"), bind)?;
        Ok(BoundQuery { query: Projection { rel: Rel::Sort { input: Box::new(rel), keys }, outputs }, names })
    }

    /// The relation with a column for each output.
    pub(super) fn outputs_as_columns(&mut self, query: Projection) -> (Rel, Vec<Term>) {
        let Projection { rel, mut outputs } = query;
        let mut definitions = Vec::new();
        for output in outputs.iter_mut().filter(|output| !output.as_column().is_some_and(|id| rel.provides(id))) {
            let definition = self.default_to_text(output.take());
            let column = self.columns.add(definition.data_type);
            *output = self.columns.term(column);
            definitions.push((column, definition));
        }
        (rel.extended(definitions), outputs)
    }

    pub(super) fn combine(
        &mut self,
        left: BoundQuery,
        operator: &ast::SetOperator,
        all: bool,
        right: BoundQuery,
    ) -> Result<BoundQuery> {
        let BoundQuery { query: mut left, names } = left;
        let mut right = right.query;
        check_same_width(&left, operator, &right)?;

        let mut types = Vec::new();
        for (left, right) in left.outputs.iter_mut().zip(&mut right.outputs) {
            let sides = vec![left.take(), right.take()];
            let (mut converted, common) = self.unify(sides).map_err(|error| error.within(operator))?;
            *left = converted[0].take();
            *right = converted[1].take();
            types.push(common);
        }

        let (operation, branches) = match operator {
            ast::SetOperator::Union => {
                let mut branches = union_branches(left, all);
                branches.extend(union_branches(right, all));
                (Combination::Append, branches)
            }
            ast::SetOperator::Intersect => {
                (Combination::Set { operator: SetOperator::Intersect, all }, vec![left, right])
            }
            ast::SetOperator::Except | ast::SetOperator::Minus => {
                (Combination::Set { operator: SetOperator::Except, all }, vec![left, right])
            }
        };
        let columns = self.columns.add_all(types);
        let outputs = self.columns.terms(columns);
        let mut rel = Rel::Combine { operation, branches, columns };

        // UNION is UNION ALL under a DISTINCT.
        if operation == Combination::Append && !all {
            rel = Rel::Distinct { input: Box::new(rel), keys: outputs.clone() };
        }
        Ok(BoundQuery { query: Projection { rel, outputs }, names })
    }

    fn bind_values(&mut self, values: &ast::Values) -> Result<BoundQuery> {
        let ast::Values { explicit_row: _, value_keyword: _, rows: written } = values;
        let width = written.first().map_or(0, |row| row.content.len());
        if !(1..=MAX_RESULT_COLUMNS).contains(&width) {
            bail!(InvalidStatement, "a row of VALUES must have from 1 to {MAX_RESULT_COLUMNS} columns");
        }
        if let Some(row) = written.iter().find(|row| row.content.len() != width) {
            return Err(error!(InvalidStatement, "all rows of VALUES must have the same number of columns")
                .at(position(row.opening_token.0.span)));
        }

        // Each column takes the common type of its values.
        let mut rows = written.iter().map(|row| self.bind_exprs(&row.content)).collect::<Result<Vec<_>>>()?;
        let mut types = Vec::new();
        for column in 0..width {
            let terms = rows.iter_mut().map(|row| row[column].take()).collect();
            let place = || start_of(&written[0].content[column]);
            let (terms, common) = self.unify(terms).map_err(|error| error.within("VALUES").at(place()))?;
            rows.iter_mut().zip(terms).for_each(|(row, term)| row[column] = term);
            types.push(common);
        }
        let columns = self.columns.add_all(types);
        let outputs = self.columns.terms(columns);
        let names = (1..=width).map(|number| format!("column{number}")).collect();
        Ok(BoundQuery { query: Projection { rel: Rel::Values { rows, columns }, outputs }, names })
    }

    fn bind_limit(
        &mut self,
        clause: Option<&ast::LimitClause>,
        fetch: Option<&ast::Fetch>,
    ) -> Result<Option<Limit<Term>>> {
        let (count, offset) = match clause {
            None => (None, None),
            Some(ast::LimitClause::OffsetCommaLimit { offset, limit }) => (Some(limit), Some(offset)),
            Some(ast::LimitClause::LimitOffset { limit, offset, limit_by }) => {
                refuse(&[(!limit_by.is_empty(), "LIMIT BY")])?;
                (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
            }
        };

        let mut bind = |expr: Option<&ast::Expr>, name: &'static str| {
            let bind = |binder: &mut Self| expr.map(|expr| binder.bind_as(expr, DataType::Integer, name)).transpose();
            self.in_scope(&mut Scope::default(), Clause::plain(name), bind)
        };
        let mut limit = Limit { count: bind(count, "LIMIT")?, offset: bind(offset, "OFFSET")?, with_ties: false };
        if let Some(ast::Fetch { with_ties, percent, quantity }) = fetch {
            let has_both = count.is_some();
            refuse(&[(*percent, "FETCH PERCENT"), (has_both, "LIMIT with FETCH")])?;
            limit.count = Some(bind(quantity.as_ref(), "FETCH")?.unwrap_or(Term::integer(1)));
            limit.with_ties = *with_ties;
        }
        Ok((limit.count.is_some() || limit.offset.is_some()).then_some(limit))
    }
}

/// The rows of `query`, with the sort on top whose keys say which of them tie.
fn sorted_for_ties(rel: Rel, mut query: &ast::Query) -> Result<Rel> {
    while let (None, ast::SetExpr::Query(inner)) = (&query.order_by, &*query.body) {
        query = inner;
    }

    match &rel {
        Rel::Sort { .. } if query.order_by.is_some() => Ok(rel),
        // `DISTINCT ON` picks from sorted rows.
        Rel::Distinct { input, .. } if let (Rel::Sort { keys, .. }, Some(_)) = (&**input, &query.order_by) => {
            Ok(Rel::Sort { keys: keys.clone(), input: Box::new(rel) })
        }
        _ => bail!(InvalidStatement, "WITH TIES needs ORDER BY"),
    }
}

pub fn keeps_duplicates(quantifier: &ast::SetQuantifier) -> Result<bool> {
    match quantifier {
        ast::SetQuantifier::All => Ok(true),
        ast::SetQuantifier::Distinct | ast::SetQuantifier::None => Ok(false),
        other => Err(unsupported(other)),
    }
}

pub fn check_same_width(left: &Projection, operator: &ast::SetOperator, right: &Projection) -> Result<()> {
    let [left, right] = [left, right].map(|side| side.outputs.len());
    if left != right {
        bail!(InvalidStatement, "each side of {operator} must have the same number of columns, not {left} and {right}");
    }
    Ok(())
}

/// The branches that an operand adds to a union, so that a long chain of unions stays flat.
fn union_branches(operand: Projection, all: bool) -> Vec<Projection> {
    let is_whole = |columns: ColumnRange| operand.outputs.iter().map(Term::as_column).eq(columns.into_iter().map(Some));
    let is_union =
        |rel: &Rel| matches!(rel, Rel::Combine { operation: Combination::Append, columns, .. } if is_whole(*columns));

    // An inner union need not drop duplicates if the outer one does.
    let rel = match operand.rel {
        Rel::Distinct { input, keys } if !all && keys == operand.outputs && is_union(&input) => *input,
        rel => rel,
    };
    match (is_union(&rel), rel) {
        (true, Rel::Combine { branches, .. }) => branches,
        (_, rel) => vec![Projection { rel, outputs: operand.outputs }],
    }
}
