//! The SQL functions, operators and casts of bvdb.
//!
//! The planner *resolves* a name and the types of its arguments to one overload, which tells it the type that each
//! argument must be cast to and the type of the result. The executor then asks that overload for the object that does
//! the work, one for each place in the plan, so that it can keep state such as a compiled pattern.
//!
//! | To call | Resolve with | Run with |
//! |---|---|---|
//! | a function or an operator | [`resolve_scalar`] | [`Scalar::kernel`] |
//! | a cast | [`resolve_cast`] | [`Scalar::kernel`] |
//! | an aggregate | [`resolve_aggregate`] | [`Aggregate::accumulator`] |
//! | a function that returns rows | [`resolve_generator`] | [`Generator::rows`] |
//! | a function of a window's whole partition | [`resolve_window_function`] | [`Scalar::kernel`] |
//!
//! # Names for SQL's special syntax
//!
//! An operator's name is its symbol: `+ - * / % ^ = <> < <= > >= || & | # << >> ~ ~* !~ !~* && <-> @`. With one
//! argument it is the prefix form. Syntax made of keywords resolves as these functions:
//!
//! | SQL | Function |
//! |---|---|
//! | `a LIKE b [ESCAPE c]`, `ILIKE`, `SIMILAR TO` | `like(a, b [, c])`, `ilike`, `similar_to` |
//! | `a IS [NOT] DISTINCT FROM b` | `is_distinct_from(a, b)`, `is_not_distinct_from(a, b)` |
//! | `EXTRACT(field FROM a)` | `extract('field', a)` |
//! | `a AT TIME ZONE b` | `timezone(b, a)` |
//! | `POSITION(a IN b)` | `strpos(b, a)` |
//! | `SUBSTRING(a FROM b FOR c)`, `OVERLAY(a PLACING b FROM c FOR d)` | `substring(a, b, c)`, `overlay(a, b, c, d)` |
//! | `TRIM([BOTH] b FROM a)`, `LEADING`, `TRAILING` | `btrim(a, b)`, `ltrim`, `rtrim` |
//! | `CURRENT_DATE`, `CURRENT_TIMESTAMP`, `LOCALTIMESTAMP` | the same names, with no arguments |
//! | `PERIOD(a, b)` | `period(a, b)` |
//! | `a CONTAINS b`, `OVERLAPS`, `EQUALS`, `PRECEDES`, `SUCCEEDS` | `contains(a, b)` and so on |
//! | `a IMMEDIATELY PRECEDES b`, `IMMEDIATELY SUCCEEDS` | `immediately_precedes(a, b)`, `immediately_succeeds` |
//! | `count(*)` | `count()` |
//! | `f(a) WITHIN GROUP (ORDER BY b)` | `f(b, a)`, then [`Aggregate::within_group`] |
//!
//! `AND`, `OR`, `NOT`, `IS NULL`, `IN`, `CASE` and `COALESCE` decide which operands to evaluate, so they belong to the
//! executor; [`common_type`] gives their types.
//!
//! # Adding a function
//!
//! Its name, help line, signatures and bodies stand together, and each signature is read from the closure's types:
//!
//! ```text
//! registry
//!     .scalar("starts_with(text, prefix)", "Whether the text begins with the prefix.")
//!     .overload(|text: &str, prefix: &str| text.starts_with(prefix));
//! ```

mod accumulator;
mod aggregate;
mod array;
mod cast;
mod context;
pub mod custom;
mod decimal;
mod generator;
mod json;
mod kernel;
mod parameters;
mod registry;
mod resolve;
mod scalar;
mod sequence;
mod spatial;
mod typed;
mod unnamed;
mod vector;

pub use accumulator::{Accumulator, Aggregate, Groups};
pub use array::resolve_any;
pub use bvdb_geometry::search::{BoxQuery, EarthTarget, LowerBound};
pub use cast::{
    CastKind, can_cast, cast_value, common_type, depends_on_zone, needs_cast, resolve_cast, resolve_modifier,
    resolve_try_cast,
};
pub use context::Context;
pub use generator::{Generator, RowSource};
pub use kernel::{Kernel, Scalar, Volatility};
pub use parameters::{Parameter, parameter_lists};
pub use registry::{Function, FunctionKind, find_function, functions};
pub use resolve::{Argument, Spelling, resolve_aggregate, resolve_generator, resolve_scalar, resolve_window_function};
pub use scalar::{like_literals, like_prefix, template_needs_zone};
pub use sequence::Sequences;
pub use spatial::records::{fields_of_record, is_field_of_a_record};
pub use spatial::search::{DistanceMetric, SpatialRelation, cast_keeps_box, side_read_by};
pub use unnamed::{approximate_quantile, is_in_sample, rows_overlap};

#[cfg(test)]
mod tests;
