//! The query planner of bvdb: from a syntax tree to a [physical plan](plan).
//!
//! A query passes through three stages. `bind` gives names their meaning and expressions their types, and builds the
//! `logical` plan. `rewrite` makes the changes that always pay, chiefly moving conditions down to their tables.
//! `optimize` chooses indexes, join methods and the join order by estimated cost. So
//!
//! ```text
//! SELECT name FROM flights f JOIN planes p USING (tailnum) WHERE airborne CONTAINS ?
//! ```
//!
//! is bound as a filter over a product of two tables; is rewritten so that `flights` holds `departed <= $1` and
//! `arrived > $1`; and is planned as a search of the BV-tree on the period, with a lookup in `planes` for each row.
//!
//! The planner reads no page itself: what it knows of the data comes through [`Database`].

mod bind;
mod database;
mod explain;
mod limits;
mod logical;
mod lookup;
mod optimize;
pub mod plan;
mod planner;
mod rewrite;
pub mod write;

pub use bind::{
    Admits, AliasPlace, Declared, LiteralMention, Mentions, NamedSequence, ParameterType, PartMention, Referent,
    RelationMention, SequenceUse, find_sequence, is_system_schema,
};
pub use database::Database;
pub use explain::explain;
pub use lookup::{Lookup, name_in_text};
pub use planner::{
    Description, Planner, QueryPlan, Requirements, RowSource, Settings, Target, TargetPlan, TargetRows,
    describe_expression,
};
