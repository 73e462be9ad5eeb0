//! The query planner of bvdb.

mod database;
mod explain;
pub mod plan;
mod planner;
pub mod write;

pub use database::Database;
pub use explain::explain;
pub use planner::{Description, Planner, QueryPlan, Requirements, RowSource, Settings, Target, TargetPlan, TargetRows};
