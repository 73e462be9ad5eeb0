//! Named arguments. A call that has some is rewritten with all its arguments in their positions, and then bound as usual.

use bvdb_functions::{Parameter, find_function, parameter_lists};
use bvdb_parser::{ast, parse_expression};
use bvdb_types::{Error, Result, bail, error};

use super::syntax::{place_of, unsupported};

type Named<'q> = (&'q ast::Ident, &'q ast::Expr);

pub fn has_names(arguments: &[ast::FunctionArg]) -> bool {
    arguments.iter().any(|argument| matches!(argument, ast::FunctionArg::Named { .. }))
}

/// The arguments of a call of `function` without their names. `implied` more come before them, from `WITHIN GROUP`.
pub fn in_position(function: &str, arguments: &[ast::FunctionArg], implied: usize) -> Result<Vec<ast::FunctionArg>> {
    let unnamed = arguments.iter().take_while(|argument| matches!(argument, ast::FunctionArg::Unnamed(_))).count();
    let named = read_named(function, &arguments[unnamed..])?;
    let value_of = |parameter: &Parameter| {
        named.iter().find(|(name, _)| name.value.eq_ignore_ascii_case(parameter.name)).map(|(_, value)| *value)
    };

    // A list fits if it has a place for each name, and each of its other places has an argument or a default.
    let lists = parameter_lists(function);
    let fits = |rest: &&[Parameter]| {
        named.iter().all(|(name, _)| rest.iter().filter(|own| name.value.eq_ignore_ascii_case(own.name)).count() == 1)
            && rest.iter().all(|parameter| value_of(parameter).is_some() || parameter.default.is_some())
    };
    let Some(rest) = lists.iter().filter_map(|list| list.get(implied + unnamed..)).find(fits) else {
        return Err(mismatch(function, &named, &lists));
    };

    let mut arranged = arguments[..unnamed].to_vec();
    for parameter in rest {
        let mut value = match value_of(parameter) {
            Some(value) => value.clone(),
            None => parse_expression(parameter.default.unwrap_or_default())?,
        };
        // Overloads are chosen by types alone, and the name has chosen this one.
        if parameter.is_geography() {
            value = as_geography(value)?;
        }
        arranged.push(ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(value)));
    }
    Ok(arranged)
}

fn read_named<'q>(function: &str, arguments: &'q [ast::FunctionArg]) -> Result<Vec<Named<'q>>> {
    const MAX_NAMED: usize = 100;
    if arguments.len() > MAX_NAMED {
        bail!(InvalidStatement, "{function} does not have so many parameters");
    }

    let mut named: Vec<Named<'_>> = Vec::new();
    for argument in arguments {
        match argument {
            ast::FunctionArg::Named { name, arg: ast::FunctionArgExpr::Expr(value), .. } => {
                if named.iter().any(|(earlier, _)| earlier.value.eq_ignore_ascii_case(&name.value)) {
                    return Err(
                        error!(InvalidStatement, "argument \"{}\" is given twice", name.value).at(place_of(name))
                    );
                }
                named.push((name, value));
            }
            ast::FunctionArg::Unnamed(_) => {
                bail!(Syntax, "an argument without a name cannot follow one that has a name")
            }
            other => return Err(unsupported(format_args!("the argument {other} of {function}"))),
        }
    }
    Ok(named)
}

fn as_geography(value: ast::Expr) -> Result<ast::Expr> {
    let mut cast = parse_expression("CAST(NULL AS GEOGRAPHY)")?;
    if let ast::Expr::Cast { expr, .. } = &mut cast {
        **expr = value;
    }
    Ok(cast)
}

fn mismatch(function: &str, named: &[Named<'_>], lists: &[Vec<Parameter>]) -> Error {
    if lists.iter().all(Vec::is_empty) {
        return match find_function(function).next() {
            Some(_) => error!(InvalidStatement, "{function} takes no named arguments"),
            None => error!(NotFound, "function {function} with named arguments does not exist"),
        };
    }

    // A list that only stops short of another is not worth showing.
    let mut known: Vec<Vec<_>> = Vec::new();
    for list in lists.iter().rev() {
        let names: Vec<_> = list.iter().map(|parameter| parameter.name).collect();
        if !known.iter().any(|longer| longer.starts_with(&names)) {
            known.push(names);
        }
    }
    let shown: Vec<_> = known.iter().rev().map(|names| format!("({})", names.join(", "))).collect();
    let shown = shown.join(" or ");

    let is_known = |name: &ast::Ident| known.iter().flatten().any(|own| name.value.eq_ignore_ascii_case(own));
    match named.iter().find(|(name, _)| !is_known(name)) {
        Some((name, _)) => {
            error!(NotFound, "{function} has no parameter \"{}\": it takes {shown}", name.value).at(place_of(name))
        }
        None => error!(InvalidStatement, "an argument of {function} is missing or given twice: it takes {shown}"),
    }
}
