//! `SELECT`: binding its clauses, from which [`super::stack`] then makes operators.

use bvdb_parser::{KeywordCall, ast, is_summarize, position, record_under_star};
use bvdb_table::same_name;
use bvdb_types::{Result, Value, bail, error};

use super::call::{directed, sort_key};
use super::scope::Level;
use super::stack::Clauses;
use super::syntax::{counted, ordinal, place_of, refuse, split_name, start_of, unsupported, without_parentheses};
use super::volatile::VolatileItems;
use super::{Binder, BoundQuery, Clause};
use crate::limits::MAX_RESULT_COLUMNS;
use crate::logical::Term;
use crate::plan::SortKey;

impl Binder<'_> {
    pub(super) fn bind_select(&mut self, select: &ast::Select, order_by: Option<&ast::OrderBy>) -> Result<BoundQuery> {
        let place = position(select.select_token.0.span);
        refuse_foreign_clauses(select).map_err(|error| error.at(place))?;

        let first = self.columns.next_id();
        let (rel, scope) = self.bind_from(None, &select.from).map_err(|error| error.at(place))?;
        let inputs = self.columns.since(first);
        if is_summarize(select) {
            return self.summarize((rel, scope)).map_err(|error| error.at(place));
        }

        let mut level = Level::new(scope, first, Clause::plain("WHERE"));
        level.named_windows.clone_from(&select.named_window);
        let (clauses, level) = self.in_level(level, |binder| binder.bind_clauses(select, order_by));
        let clauses = clauses.map_err(|error| error.at(place))?;

        let has_grand_total = clauses.group_by.keys.is_empty() || clauses.group_by.sets.iter().any(Vec::is_empty);
        if clauses.having.is_none() && has_grand_total && !level.aggregates.is_empty() {
            self.note_aggregation(&select.from);
        }
        let mut bound = self.stack(rel, inputs, clauses, level).map_err(|error| error.at(place))?;
        self.extract_before_joins(&mut bound.query);
        Ok(bound)
    }

    fn bind_clauses(&mut self, select: &ast::Select, order_by: Option<&ast::OrderBy>) -> Result<Clauses> {
        let mut clauses = Clauses::default();
        if let Some(filter) = &select.selection {
            clauses.filter.push(self.bind_condition(filter, "WHERE")?);
        }

        self.level().clause = Clause::output("the select list");
        (clauses.names, clauses.outputs) = self.bind_select_list(&select.projection)?;

        // The later clauses may name the outputs, and must then see the same value of a volatile one.
        let has_keys = matches!(&select.group_by, ast::GroupByExpr::Expressions(keys, _) if !keys.is_empty());
        let is_grouped = has_keys || matches!(select.group_by, ast::GroupByExpr::All(_));
        if is_grouped
            || select.having.is_some()
            || select.qualify.is_some()
            || order_by.is_some()
            || select.distinct.is_some()
        {
            for output in &mut clauses.outputs {
                clauses.volatile.add(output, &mut self.columns);
            }
            self.level().aliases = clauses.names.iter().cloned().zip(clauses.outputs.iter().cloned()).collect();
        }

        self.bind_group_by(&select.group_by, &mut clauses)?;
        clauses.having = match &select.having {
            Some(having) => Some(self.bind_having(having, &clauses.volatile)?),
            // `GROUP BY ()` leaves no keys, and still makes a group, as any HAVING does.
            None if has_keys && clauses.group_by.sets.is_empty() => Some(Term::boolean(true)),
            None => None,
        };
        if let Some(qualify) = &select.qualify {
            clauses.qualify = Some(self.bind_qualify(qualify, &clauses.volatile)?);
        }

        self.level().clause = Clause::output("ORDER BY");
        clauses.order_by = self.bind_order_by(order_by, &clauses.names, &clauses.outputs)?;
        for key in &mut clauses.order_by {
            clauses.volatile.add_key(&mut key.expr, &mut self.columns);
        }

        clauses.distinct = self.bind_distinct(select.distinct.as_ref(), &mut clauses)?;
        Ok(clauses)
    }

    fn bind_having(&mut self, having: &ast::Expr, volatile: &VolatileItems) -> Result<Term> {
        self.level().clause = Clause::grouped("HAVING");
        let term = self.bind_condition(having, "HAVING")?;
        let level = self.level();
        if volatile.written_out(&term).reads_any(|column| level.computes_after_grouping(column)) {
            return Err(error!(InvalidStatement, "window functions are not allowed in HAVING").at(start_of(having)));
        }
        Ok(term)
    }

    fn bind_qualify(&mut self, qualify: &ast::Expr, volatile: &VolatileItems) -> Result<Term> {
        self.level().clause = Clause::output("QUALIFY");
        let term = self.bind_condition(qualify, "QUALIFY")?;

        let level = self.level();
        if level.windows.is_empty() {
            let error = error!(InvalidStatement, "QUALIFY needs a window function, in itself or in the select list");
            return Err(error.with_hint("write WHERE or HAVING").at(start_of(qualify)));
        }
        if volatile.written_out(&term).reads_any(|column| level.generates(column)) {
            return Err(
                error!(InvalidStatement, "functions that return rows are not allowed in QUALIFY").at(start_of(qualify))
            );
        }
        Ok(term)
    }

    pub fn bind_select_list(&mut self, items: &[ast::SelectItem]) -> Result<(Vec<String>, Vec<Term>)> {
        self.level().is_in_select_list = true;
        let mut outputs = Vec::new();
        for item in items {
            match item {
                ast::SelectItem::UnnamedExpr(expr) if let Some(record) = record_under_star(expr) => {
                    outputs.extend(self.expand_fields(record)?);
                }
                ast::SelectItem::UnnamedExpr(expr) => {
                    let term = self.bind_expr(expr)?;
                    outputs.push((self.name_of(expr), term));
                    if let Some(mentions) = &mut self.mentions {
                        mentions.note_output(expr);
                    }
                }
                ast::SelectItem::ExprWithAlias { expr, alias } => {
                    let term = self.bind_expr(expr)?;
                    // To the later items a quoted literal is text, as it will be in the result.
                    let seen = match term.as_literal() {
                        Some(Value::Text(text)) => Term::text(text),
                        _ => term.clone(),
                    };
                    self.level().aliases.push((alias.value.clone(), seen));
                    outputs.push((alias.value.clone(), term));
                }
                ast::SelectItem::Wildcard(options) => outputs.extend(self.expand_wildcard(None, options)?),
                ast::SelectItem::QualifiedWildcard(ast::SelectItemQualifiedWildcardKind::ObjectName(name), options) => {
                    outputs.extend(self.expand_wildcard(Some(name), options)?);
                }
                other => return Err(unsupported(other)),
            }
            if outputs.len() > MAX_RESULT_COLUMNS {
                bail!(LimitExceeded, "a result may have at most {MAX_RESULT_COLUMNS} columns");
            }
        }

        self.level().is_in_select_list = false;
        if outputs.is_empty() {
            bail!(InvalidStatement, "the select list has no columns");
        }
        Ok(outputs.into_iter().unzip())
    }

    /// The name that PostgreSQL gives a column with no alias.
    fn name_of(&mut self, mut expr: &ast::Expr) -> String {
        use ast::Expr::*;
        const UNNAMED: &str = "?column?";
        loop {
            let path = match expr {
                Nested(inner) | Cast { expr: inner, .. } => {
                    expr = inner;
                    continue;
                }
                Subquery(query) => match query.body.as_select().and_then(|select| select.projection.first()) {
                    Some(ast::SelectItem::ExprWithAlias { alias, .. }) => return alias.value.clone(),
                    Some(ast::SelectItem::UnnamedExpr(inner)) => {
                        expr = inner;
                        continue;
                    }
                    _ => return UNNAMED.into(),
                },
                Identifier(name) => std::slice::from_ref(name),
                CompoundIdentifier(path) => path,
                CompoundFieldAccess { root, access_chain }
                    if matches!(access_chain.last(), Some(ast::AccessExpr::Subscript(_))) =>
                {
                    let field = access_chain
                        .iter()
                        .rev()
                        .find_map(|step| if let ast::AccessExpr::Dot(field) = step { Some(field) } else { None });
                    expr = field.unwrap_or(root);
                    continue;
                }
                CompoundFieldAccess { access_chain, .. }
                    if let [ast::AccessExpr::Dot(Identifier(field))] = &access_chain[..] =>
                {
                    return field.value.clone();
                }
                Function(call) if let Some(form) = KeywordCall::of(&call.name) => {
                    return if form == KeywordCall::RowsOverlap { "overlaps" } else { UNNAMED }.into();
                }
                Function(call) => {
                    return split_name(&call.name).map_or(UNNAMED.into(), |(_, name)| name.value.to_lowercase());
                }
                _ => return keyword_name(expr).unwrap_or(UNNAMED).into(),
            };
            let written = path.last().map_or(UNNAMED, |name| &name.value);
            return self.declared_name(path).unwrap_or(written).to_owned();
        }
    }

    pub(super) fn bind_order_by(
        &mut self,
        order_by: Option<&ast::OrderBy>,
        names: &[String],
        outputs: &[Term],
    ) -> Result<Vec<SortKey<Term>>> {
        let Some(ast::OrderBy { kind, interpolate }) = order_by else { return Ok(Vec::new()) };
        refuse(&[(interpolate.is_some(), "INTERPOLATE")])?;
        match kind {
            ast::OrderByKind::All(options) => {
                outputs.iter().map(|output| directed(self.default_to_text(output.clone()), options)).collect()
            }
            ast::OrderByKind::Expressions(keys) => {
                keys.iter().map(|key| sort_key(self.bind_key(&key.expr, names, outputs, "ORDER BY")?, key)).collect()
            }
        }
    }

    /// Binds a key in which a bare number or name means a column of the result.
    pub(super) fn bind_key(
        &mut self,
        expr: &ast::Expr,
        names: &[String],
        outputs: &[Term],
        clause: &str,
    ) -> Result<Term> {
        let expr = without_parentheses(expr);
        let mut output = by_position(expr, outputs, clause)?;
        if let ast::Expr::Identifier(name) = expr {
            let mut named = names.iter().zip(outputs).filter(|(own, _)| same_name(own, &name.value));
            output = named.next().map(|(_, term)| term);
            if named.any(|(_, other)| output.is_some_and(|first| !first.is_written_like(other))) {
                return Err(error!(InvalidStatement, "{clause} \"{}\" is ambiguous", name.value).at(place_of(name)));
            }
        }

        let term = match output {
            Some(output) => self.copy(output)?,
            None => self.bind_expr(expr)?,
        };
        Ok(self.default_to_text(term))
    }

    fn bind_distinct(&mut self, distinct: Option<&ast::Distinct>, clauses: &mut Clauses) -> Result<Option<Vec<Term>>> {
        match distinct {
            None | Some(ast::Distinct::All) => Ok(None),
            Some(ast::Distinct::Distinct) => {
                clauses.outputs.iter_mut().for_each(|output| *output = self.default_to_text(output.take()));
                if !clauses.order_by.iter().all(|key| is_function_of(&key.expr, &clauses.outputs)) {
                    bail!(InvalidStatement, "for SELECT DISTINCT, ORDER BY expressions must appear in the select list");
                }
                Ok(Some(clauses.outputs.clone()))
            }
            Some(ast::Distinct::On(exprs)) => {
                let bind = |expr| self.bind_key(expr, &clauses.names, &clauses.outputs, "DISTINCT ON");
                let mut keys = exprs.iter().map(bind).collect::<Result<Vec<_>>>()?;
                keys.iter_mut().for_each(|key| clauses.volatile.add_key(key, &mut self.columns));

                // The first row of each key is taken from the sorted rows, so equal keys must be neighbours.
                let leading = clauses.order_by.iter().take_while(|key| key.expr.is_written_among(&keys)).count();
                let is_leading =
                    |key: &Term| clauses.order_by[..leading].iter().any(|sorted| sorted.expr.is_written_like(key));
                if leading < clauses.order_by.len() && !keys.iter().all(is_leading) {
                    bail!(InvalidStatement, "the DISTINCT ON expressions must come first in ORDER BY");
                }
                Ok(Some(keys))
            }
        }
    }
}

/// The output that a bare number names.
fn by_position<'o>(expr: &ast::Expr, outputs: &'o [Term], clause: &str) -> Result<Option<&'o Term>> {
    let Some(number) = ordinal(expr) else { return Ok(None) };
    let output = number.checked_sub(1).and_then(|position| outputs.get(position));
    output.map(Some).ok_or_else(|| {
        let columns = counted(outputs.len(), "column");
        error!(InvalidStatement, "{clause} position {number} is not in the select list, which has {columns}")
            .at(start_of(expr))
    })
}

/// Whether the term can be computed from the `known` ones alone.
fn is_function_of(term: &Term, known: &[Term]) -> bool {
    term.is_written_among(known)
        || (term.as_column().is_none() && term.arguments.iter().all(|part| is_function_of(part, known)))
}

fn keyword_name(expr: &ast::Expr) -> Option<&'static str> {
    use ast::Expr::*;
    Some(match expr {
        Array(_) => "array",
        Case { .. } => "case",
        Exists { .. } => "exists",
        Extract { .. } => "extract",
        Substring { .. } => "substring",
        Position { .. } => "position",
        Trim { .. } => "trim",
        Overlay { .. } => "overlay",
        Ceil { .. } => "ceil",
        Floor { .. } => "floor",
        AtTimeZone { .. } => "timezone",
        Interval(_) => "interval",
        _ => return None,
    })
}

fn refuse_foreign_clauses(select: &ast::Select) -> Result<()> {
    let ast::Select {
        select_token: _,
        optimizer_hints: _,
        distinct: _,
        select_modifiers,
        top,
        top_before_distinct: _,
        projection: _,
        exclude,
        into,
        from: _,
        lateral_views,
        prewhere,
        selection: _,
        connect_by,
        group_by: _,
        cluster_by,
        distribute_by,
        sort_by,
        having: _,
        named_window: _,
        qualify: _,
        window_before_qualify: _,
        value_table_mode,
        flavor,
    } = select;
    refuse(&[
        (select_modifiers.is_some(), "a modifier of SELECT"),
        (top.is_some(), "TOP"),
        (exclude.is_some(), "EXCLUDE"),
        (into.is_some(), "SELECT INTO"),
        (!lateral_views.is_empty(), "LATERAL VIEW"),
        (prewhere.is_some(), "PREWHERE"),
        (!connect_by.is_empty(), "CONNECT BY"),
        (!cluster_by.is_empty(), "CLUSTER BY in a query"),
        (!distribute_by.is_empty(), "DISTRIBUTE BY"),
        (!sort_by.is_empty(), "SORT BY"),
        (value_table_mode.is_some(), "SELECT AS"),
        (*flavor != ast::SelectFlavor::Standard, "FROM before SELECT"),
    ])
}
