//! Runs the plans of bvdb.
//!
//! A [`Cursor`] turns a plan into a tree of operators once, and runs it as often as wanted. Each operator pulls batches
//! of typed columns from its inputs, so the first row does not wait for the last. Operators borrow nothing: each call
//! lends them a [`Context`], and they keep their buffers between executions, so that a small query allocates nothing.

mod build;
mod columns;
mod context;
mod cursor;
mod eval;
mod hash;
mod integrity;
mod measure;
mod operator;
mod ordered;
mod prepare;
mod run;
mod schema;
mod sequences;
mod sort;
mod spill;
mod write;

pub use bvdb_runtime::Progress;
pub use context::{Context, Environment, Settings};
pub use cursor::{Cursor, Evaluator, explain_analyze};
pub use integrity::check_integrity;
pub use prepare::{Prepared, Program, Report, Write, prepare};
pub use schema::{USER_VERSION, apply_on_commit, dump, schema_sql};
pub use spill::Spool;
pub use write::{Append, WriteContext, WrittenStores, before_commit, before_writing, check_system_time};
