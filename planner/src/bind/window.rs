//! Window functions, their windows and their frames.

use std::cmp::Ordering;

use bvdb_functions::{Argument, CastKind, FunctionKind, find_function, resolve_window_function};
use bvdb_parser::ast;
use bvdb_table::same_name;
use bvdb_types::{DataType, Interval, Result, Value, bail, error};

use super::call::{Call, drop_unused_arguments, is_built_in};
use super::coerce::{argument, arguments};
use super::syntax::{place_of, refuse};
use super::{Binder, Clause};
use crate::logical::{Term, Window};
use crate::plan::{Aggregate, Frame, FrameBound, FrameExclusion, FrameUnits, SortKey, WindowCall, WindowFunction};

/// Each function that is only for windows, with the least and the most arguments that it takes.
const FUNCTIONS: [(&str, WindowFunction, usize, usize); 11] = [
    ("row_number", WindowFunction::RowNumber, 0, 0),
    ("rank", WindowFunction::Rank, 0, 0),
    ("dense_rank", WindowFunction::DenseRank, 0, 0),
    ("percent_rank", WindowFunction::PercentRank, 0, 0),
    ("cume_dist", WindowFunction::CumeDist, 0, 0),
    ("ntile", WindowFunction::Ntile, 1, 1),
    ("lag", WindowFunction::Lag, 1, 3),
    ("lead", WindowFunction::Lead, 1, 3),
    ("first_value", WindowFunction::FirstValue, 1, 1),
    ("last_value", WindowFunction::LastValue, 1, 1),
    ("nth_value", WindowFunction::NthValue, 2, 2),
];

pub fn is_window_function(name: &str) -> bool {
    FUNCTIONS.iter().any(|(own, ..)| *own == name) || works_on_partition(name)
}

fn works_on_partition(name: &str) -> bool {
    find_function(name).any(|function| function.kind == FunctionKind::Window)
}

impl WindowFunction {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Aggregate(aggregate) => aggregate.name,
            Self::OfPartition(function) => function.name,
            _ => FUNCTIONS.iter().find(|(_, function, ..)| function == self).map_or("", |(name, ..)| name),
        }
    }
}

impl Binder<'_> {
    pub(super) fn bind_window_call(&mut self, call: &Call<'_>, window: &ast::WindowType) -> Result<Term> {
        let clause = self.level().clause;
        if !clause.allows_windows {
            return Err(error!(InvalidStatement, "window functions are not allowed in {}", clause.name)
                .with_hint("compute it in a subquery"));
        }

        let (spec, exclusion) = resolve_window(window, &self.level().named_windows)?;
        let (partition_by, order_by, call) = self.in_clause(Clause::grouped("a window"), |binder| -> Result<_> {
            let partition_by = binder.bind_exprs(&spec.partition_by)?;
            let partition_by: Vec<_> = partition_by.into_iter().map(|term| binder.default_to_text(term)).collect();
            let mut order_by = binder.bind_sort_keys(&spec.order_by)?;
            // The edge of a frame must not wrap around at midnight.
            for key in order_by.iter_mut().filter(|key| key.expr.data_type == DataType::Time) {
                key.expr = binder.coerce(key.expr.take(), DataType::Interval, CastKind::Implicit)?;
            }
            let frame = binder.bind_frame(spec.window_frame.as_ref(), exclusion, &order_by)?;
            Ok((partition_by, order_by, binder.bind_window_function(call, frame)?))
        })?;

        // Calls with the same keys share a window, and so a sort. A call that is written twice is computed once.
        let data_type = call.data_type;
        let column = self.columns.add(data_type);
        let windows = &mut self.level().windows;
        match windows.iter_mut().find(|window| window.has_keys(&partition_by, &order_by)) {
            None => windows.push(Window { partition_by, order_by, calls: vec![(column, call)] }),
            Some(window) => match window.calls.iter().find(|(_, known)| *known == call) {
                Some((known, _)) => return Ok(Term::column(*known, data_type)),
                None => window.calls.push((column, call)),
            },
        }
        Ok(Term::column(column, data_type))
    }

    fn bind_window_function(&mut self, call: &Call<'_>, frame: Frame<Term>) -> Result<WindowCall<Term>> {
        let name = &call.name;
        let ignore_nulls = call.null_treatment == Some(ast::NullTreatment::IgnoreNulls);
        if works_on_partition(name) && !self.is_custom(call.schema, name) {
            return self.bind_partition_function(call, frame);
        }
        let built_in = FUNCTIONS.into_iter().find(|(own, ..)| own == name);
        let Some((_, function, least, most)) = built_in.filter(|_| !self.is_custom(call.schema, &call.name)) else {
            return self.bind_window_aggregate(call, frame, ignore_nulls);
        };

        call.refuse_aggregate_clause()?;
        // The functions that have no value to give have none to pass over.
        if ignore_nulls && (most == 0 || function == WindowFunction::Ntile) {
            bail!(InvalidStatement, "{name} cannot take IGNORE NULLS");
        }
        if !(least..=most).contains(&call.arguments.len()) {
            let wanted = if least == most { least.to_string() } else { format!("{least} to {most}") };
            bail!(TypeMismatch, "{name} takes {wanted} arguments, not {}", call.arguments.len());
        }

        let (arguments, data_type) = self.bind_window_arguments(&function, &call.arguments)?;
        Ok(WindowCall { function, arguments, distinct: false, filter: None, ignore_nulls, frame, data_type })
    }

    fn bind_partition_function(&mut self, call: &Call<'_>, frame: Frame<Term>) -> Result<WindowCall<Term>> {
        call.refuse_aggregate_clause()?;
        if call.null_treatment == Some(ast::NullTreatment::IgnoreNulls) {
            bail!(InvalidStatement, "{} cannot take IGNORE NULLS", call.name);
        }

        let terms = self.bind_exprs(call.arguments.iter().copied())?;
        let function = resolve_window_function(&call.name, &arguments(&terms))?;
        let arguments = self.coerce_arguments(terms, function.parameters.iter().copied())?;
        let data_type = function.returns;
        let function = WindowFunction::OfPartition(function);
        Ok(WindowCall { function, arguments, distinct: false, filter: None, ignore_nulls: false, frame, data_type })
    }

    fn bind_window_aggregate(
        &mut self,
        call: &Call<'_>,
        frame: Frame<Term>,
        ignore_nulls: bool,
    ) -> Result<WindowCall<Term>> {
        let name = &call.name;
        let is_custom = self.is_custom(call.schema, &call.name);
        let is_aggregate = if is_custom {
            self.settings.custom_functions.is_aggregate(name)
        } else {
            call.is_of_kind(FunctionKind::Aggregate)
        };
        if !is_aggregate {
            if is_custom || is_built_in(name) {
                bail!(InvalidStatement, "{name} is neither a window function nor an aggregate");
            }
            return Err(error!(NotFound, "function {name} does not exist")
                .suggesting(name, FUNCTIONS.iter().map(|(name, ..)| name)));
        }
        refuse(&[
            (!call.order_by.is_empty(), "ORDER BY among the arguments of a window function"),
            (ignore_nulls, "IGNORE NULLS in an aggregate"),
        ])?;

        let mut aggregate = self.bind_aggregate_parts(call)?;
        drop_unused_arguments(&mut aggregate);
        let Aggregate { function, arguments, distinct, filter, data_type, .. } = aggregate;
        let function = WindowFunction::Aggregate(function);
        Ok(WindowCall { function, arguments, distinct, filter, ignore_nulls, frame, data_type })
    }

    fn bind_window_arguments(&mut self, of: &WindowFunction, exprs: &[&ast::Expr]) -> Result<(Vec<Term>, DataType)> {
        let Some(first) = exprs.first() else {
            let is_fraction = matches!(of, WindowFunction::PercentRank | WindowFunction::CumeDist);
            return Ok((Vec::new(), if is_fraction { DataType::Double } else { DataType::Integer }));
        };
        if *of == WindowFunction::Ntile {
            return Ok((vec![self.bind_as(first, DataType::Integer, "ntile")?], DataType::Integer));
        }

        // The default of `lag` and `lead`, their third argument, must have the value's type.
        let values = self.bind_exprs(std::iter::once(*first).chain(exprs.get(2).copied()))?;
        let (mut arguments, data_type) = self.unify(values)?;
        let offset = exprs.get(1).map(|offset| self.bind_as(offset, DataType::Integer, of.name())).transpose()?;

        // The executor gets all three of their arguments.
        if matches!(of, WindowFunction::Lag | WindowFunction::Lead) {
            arguments.resize(2, Term::null(data_type));
            arguments.insert(1, offset.unwrap_or(Term::integer(1)));
        } else {
            arguments.extend(offset);
        }
        Ok((arguments, data_type))
    }

    fn bind_frame(
        &mut self,
        frame: Option<&ast::WindowFrame>,
        exclusion: FrameExclusion,
        order_by: &[SortKey<Term>],
    ) -> Result<Frame<Term>> {
        use ast::WindowFrameBound::{CurrentRow, Following, Preceding};
        let Some(ast::WindowFrame { units, start_bound: start, end_bound }) = frame else {
            return Ok(Frame {
                units: FrameUnits::Range,
                start: FrameBound::Unbounded,
                end: FrameBound::CurrentRow,
                exclusion,
            });
        };

        let end = end_bound.as_ref().unwrap_or(&CurrentRow);
        if let (Following(None), _)
        | (_, Preceding(None))
        | (CurrentRow, Preceding(_))
        | (Following(_), Preceding(_) | CurrentRow) = (start, end)
        {
            bail!(InvalidStatement, "a window frame cannot start at {start} and end at {end}");
        }

        let units = match units {
            ast::WindowFrameUnits::Rows => FrameUnits::Rows,
            ast::WindowFrameUnits::Range => FrameUnits::Range,
            ast::WindowFrameUnits::Groups if order_by.is_empty() => bail!(InvalidStatement, "GROUPS needs ORDER BY"),
            ast::WindowFrameUnits::Groups => FrameUnits::Groups,
        };

        let mut bind = |bound: &ast::WindowFrameBound| -> Result<_> {
            Ok(match bound {
                CurrentRow => FrameBound::CurrentRow,
                Preceding(None) | Following(None) => FrameBound::Unbounded,
                Preceding(Some(offset)) => FrameBound::Preceding(self.bind_offset(offset, units, order_by, true)?),
                Following(Some(offset)) => FrameBound::Following(self.bind_offset(offset, units, order_by, false)?),
            })
        };
        Ok(Frame { units, start: bind(start)?, end: bind(end)?, exclusion })
    }

    fn bind_offset(
        &mut self,
        offset: &ast::Expr,
        units: FrameUnits,
        order_by: &[SortKey<Term>],
        is_preceding: bool,
    ) -> Result<Term> {
        let mut offset = match units {
            FrameUnits::Range => self.bind_expr(offset)?,
            FrameUnits::Rows | FrameUnits::Groups => self.bind_as(offset, DataType::Integer, "a frame's bound")?,
        };
        let own_columns = self.level().first_column;
        let enclosing = &self.levels[..self.levels.len() - 1];
        if !offset.reads_only(|column| Self::is_outer(enclosing, own_columns, column)) {
            bail!(InvalidStatement, "the bound of a window frame cannot read the query's columns");
        }
        if units != FrameUnits::Range {
            return Ok(offset);
        }

        let [key] = order_by else { bail!(InvalidStatement, "RANGE with an offset needs exactly one ORDER BY key") };
        let zero = if key.expr.data_type.is_numeric() {
            if matches!(argument(&offset), Argument::Literal(_)) {
                offset = self.coerce(offset, key.expr.data_type.unconstrained(), CastKind::Implicit)?;
            }
            Value::Integer(0)
        } else {
            offset = self.coerce(offset, DataType::Interval, CastKind::Implicit)?;
            Value::Interval(Interval::default())
        };
        if let Some(constant) = offset.as_literal()
            && (constant.is_null() || constant.compare(&zero) == Some(Ordering::Less))
        {
            bail!(InvalidValue, "the bound of a window frame cannot be NULL or negative");
        }

        // For RANGE, the bound is the key's value at the edge of the frame.
        let value = self.copy(&key.expr)?;
        self.call(if is_preceding == key.descending { "+" } else { "-" }, vec![value, offset])
    }
}

/// The window, with what it takes from named windows filled in, and what its frame excludes.
fn resolve_window(
    window: &ast::WindowType,
    named: &[ast::NamedWindowDefinition],
) -> Result<(ast::WindowSpec, FrameExclusion)> {
    let mut spec = match window {
        ast::WindowType::WindowSpec(spec) => spec.clone(),
        ast::WindowType::NamedWindow(name) => based_on(name),
    };
    let mut exclusion = FrameExclusion::take(&mut spec);

    // A named window can build only on earlier ones, so there are no cycles.
    let mut visible = named;
    while let Some(name) = spec.window_name.take() {
        let position = visible.iter().position(|definition| same_name(&definition.0.value, &name.value));
        let position = position.ok_or_else(|| {
            error!(NotFound, "window \"{}\" does not exist", name.value)
                .suggesting(&name.value, visible.iter().map(|definition| &definition.0.value))
                .at(place_of(&name))
        })?;
        let mut base = match &visible[position].1 {
            ast::NamedWindowExpr::WindowSpec(base) => base.clone(),
            ast::NamedWindowExpr::NamedWindow(other) => based_on(other),
        };

        let excluded_by_base = FrameExclusion::take(&mut base);
        if base.window_frame.is_some() {
            exclusion = excluded_by_base;
        }

        let overrides_order = !spec.order_by.is_empty() && !base.order_by.is_empty();
        if !spec.partition_by.is_empty()
            || overrides_order
            || (spec.window_frame.is_some() && base.window_frame.is_some())
        {
            return Err(error!(InvalidStatement, "a window can add to \"{}\", but not override it", name.value)
                .at(place_of(&name)));
        }

        let order_by = if spec.order_by.is_empty() { base.order_by } else { spec.order_by };
        spec = ast::WindowSpec { order_by, window_frame: spec.window_frame.or(base.window_frame), ..base };
        visible = &visible[..position];
    }
    Ok((spec, exclusion))
}

fn based_on(name: &ast::Ident) -> ast::WindowSpec {
    ast::WindowSpec {
        window_name: Some(name.clone()),
        partition_by: Vec::new(),
        order_by: Vec::new(),
        window_frame: None,
    }
}
