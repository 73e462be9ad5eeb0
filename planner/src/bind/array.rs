//! The syntax of arrays: `ARRAY[...]`, subscripts, and `ANY` and `ALL` over an array.

use bvdb_functions::{Argument, CastKind, resolve_any, resolve_scalar};
use bvdb_parser::ast;
use bvdb_types::{Array, Column, DataType, Error, Result, Value, bail, error};

use super::Binder;
use super::coerce::{argument, is_untyped};
use super::syntax::{start_of, unsupported};
use crate::logical::Term;

pub(super) fn more_dimensions() -> Error {
    unsupported("an array of more than one dimension").with_hint("use JSONB")
}

impl Binder<'_> {
    /// `ARRAY[...]`. A cast around it gives the elements their type, as in `ARRAY['2031-03-01']::DATE[]`.
    pub(super) fn bind_array(&mut self, items: &[ast::Expr], cast_to: Option<DataType>) -> Result<Term> {
        let mut elements = self.bind_exprs(items)?;
        if elements.iter().any(|element| element.data_type.element().is_some()) {
            return Err(more_dimensions());
        }

        match cast_to {
            Some(to) if items.is_empty() => {
                return Ok(Term::literal(Value::Array(Array::new(Column::new(to))?), to.array()));
            }
            Some(to) => {
                for (element, item) in elements.iter_mut().zip(items) {
                    *element = self.coerce(element.take(), to, CastKind::Explicit).map_err(|e| e.at(start_of(item)))?;
                }
            }
            None if items.is_empty() => {
                return Err(error!(TypeMismatch, "cannot determine the type of an empty array")
                    .with_hint("cast it, as in ARRAY[]::INTEGER[]"));
            }
            None => elements = self.unify(elements).map_err(|error| error.within("ARRAY"))?.0,
        }
        self.call("array", elements)
    }

    /// `root.name[subscript]...`, where the names belong to a column and the subscripts to an array or to JSONB.
    pub(super) fn bind_subscripts(&mut self, root: &ast::Expr, chain: &[ast::AccessExpr]) -> Result<Term> {
        let mut path = Vec::from_iter(if let ast::Expr::Identifier(name) = root { Some(name.clone()) } else { None });
        let mut field = None;
        let mut subscripts = Vec::new();
        for step in chain {
            match step {
                ast::AccessExpr::Dot(ast::Expr::Identifier(name)) if !path.is_empty() && subscripts.is_empty() => {
                    path.push(name.clone());
                }
                ast::AccessExpr::Dot(ast::Expr::Identifier(name)) if field.is_none() && subscripts.is_empty() => {
                    field = Some(name);
                }
                ast::AccessExpr::Subscript(subscript) => subscripts.push(subscript),
                ast::AccessExpr::Dot(field) => return Err(unsupported(format_args!("the field {field} of a value"))),
            }
        }

        let term = match field {
            Some(field) => self.bind_field(root, field)?,
            None if path.is_empty() => self.bind_expr(root)?,
            None => self.resolve(&path)?,
        };
        match (term.data_type, &subscripts[..]) {
            (DataType::Jsonb, _) => self.subscript_jsonb(term, &subscripts),
            (DataType::Array(_), [only]) => self.subscript_array(term, only),
            (DataType::Array(_), _) => Err(more_dimensions()),
            // A parameter's value has to say what it is.
            (DataType::Null, _) if self.awaits_value(&term) => Ok(Term::null(DataType::Null)),
            (DataType::Json, _) => Err(error!(TypeMismatch, "cannot subscript type JSON")
                .with_hint("use ->, which counts from 0, or cast it to an array, as in (value::TEXT[])[1]")),
            (_, _) => bail!(TypeMismatch, "cannot subscript type {}", argument(&term)),
        }
    }

    fn subscript_array(&mut self, array: Term, subscript: &ast::Subscript) -> Result<Term> {
        let mut position = |written: &ast::Expr| self.bind_as(written, DataType::Integer, "a subscript");
        match subscript {
            ast::Subscript::Index { index } => {
                let index = position(index)?;
                self.call("array_element", vec![array, index])
            }
            ast::Subscript::Slice { lower_bound, upper_bound, stride: None } => {
                let first = lower_bound.as_ref().map_or(Ok(Term::integer(1)), &mut position)?;
                let last = upper_bound.as_ref().map_or(Ok(Term::integer(i64::MAX)), &mut position)?;
                self.call("array_slice", vec![array, first, last])
            }
            ast::Subscript::Slice { .. } => Err(unsupported("a slice with a step")),
        }
    }

    fn subscript_jsonb(&mut self, document: Term, subscripts: &[&ast::Subscript]) -> Result<Term> {
        let mut arguments = vec![document];
        for subscript in subscripts {
            let ast::Subscript::Index { index } = subscript else { return Err(unsupported("a slice of JSONB")) };
            let key = self.bind_expr(index)?;
            let kind = if key.data_type == DataType::Integer { CastKind::Explicit } else { CastKind::Implicit };
            let key = self.default_to_text(key);
            arguments.push(self.coerce(key, DataType::Text, kind)?);
        }
        self.call("jsonb_extract_path", arguments)
    }

    /// Whether `operand operator element` is `wanted` for some element of the array.
    pub(super) fn any_element(&mut self, operand: Term, operator: &str, wanted: bool, mut array: Term) -> Result<Term> {
        // The other side types an array that has no type, as it would a single value.
        if array.data_type == DataType::Null && operand.data_type.element().is_none() {
            let is_pattern = !matches!(operator, "=" | "<>" | "<" | "<=" | ">" | ">=");
            let element =
                if operand.data_type == DataType::Null || is_pattern { DataType::Text } else { operand.data_type };
            if is_untyped(&operand) {
                self.note_influence_of(std::slice::from_ref(&array));
            }
            array = self.coerce(array, element.unconstrained().array(), CastKind::Implicit)?;
        }
        let Some(element) = array.data_type.element() else {
            let error = error!(TypeMismatch, "ANY and ALL take an array or a subquery, not {}", argument(&array));
            return Err(if array.data_type.is_json() {
                error.with_hint("cast it, as in value::TEXT[]")
            } else {
                error
            });
        };

        let test = resolve_scalar(operator, &[argument(&operand), Argument::Typed(element)])?;
        if (operator, wanted) == ("=", true) || (operator, wanted) == ("<>", false) {
            return self.call("equals_any", vec![operand, array]);
        }

        let any = resolve_any(test, wanted)?;
        let label = Term::text(if wanted { operator.to_owned() } else { format!("NOT {operator}") });
        let arguments = self.coerce_arguments(vec![operand, array, label], any.parameters.iter().copied())?;
        Ok(Term::call(any, arguments))
    }
}
