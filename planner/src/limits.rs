//! How large a query may be. The parser bounds the text; these bound what views and `WITH` queries make of it.

use bvdb_types::{Result, bail};

use crate::logical::Depth;

/// Tables in one `FROM` clause.
pub const MAX_JOINED_TABLES: usize = 128;

/// Columns in one result.
pub const MAX_RESULT_COLUMNS: usize = 4_096;

/// The sets that one `GROUP BY` stands for. `CUBE` reaches this with 12 keys.
pub const MAX_GROUPING_SETS: usize = 4_096;

/// Views that are defined by views.
pub const MAX_VIEW_DEPTH: usize = 64;

/// Operators from the top of a plan to a leaf.
const MAX_PLAN_DEPTH: usize = 500;

/// Operators from the top of an expression to a leaf, through subqueries and with the conversions that were added.
const MAX_TERM_DEPTH: usize = 4_000;

/// The same for an item of a select list that a later item names.
const MAX_ALIAS_DEPTH: usize = 200;

/// Operators and terms that are copied when views, `WITH` queries and shorthands such as `BETWEEN` are written out.
const MAX_COPIED_NODES: usize = 1_000_000;

pub fn check_depth(depth: Depth) -> Result<()> {
    if depth.operators > MAX_PLAN_DEPTH {
        bail!(LimitExceeded, "the query nests too deeply: its plan would be more than {MAX_PLAN_DEPTH} operators deep");
    }
    if depth.terms > MAX_TERM_DEPTH {
        bail!(LimitExceeded, "an expression nests too deeply: more than {MAX_TERM_DEPTH} levels with its subqueries");
    }
    Ok(())
}

/// The stack that a query is bound on suits the depth of its text, so what an alias adds to that must be little.
pub fn check_alias_depth(depth: Depth) -> Result<()> {
    if depth.terms > MAX_ALIAS_DEPTH {
        bail!(LimitExceeded, "an alias that its own select list uses may be at most {MAX_ALIAS_DEPTH} operators deep");
    }
    Ok(())
}

/// Counts what has been copied, since copies of copies grow exponentially.
#[derive(Debug, Default)]
pub struct Copies(usize);

impl Copies {
    pub fn add(&mut self, nodes: usize) -> Result<()> {
        self.0 += nodes;
        if self.0 > MAX_COPIED_NODES {
            bail!(LimitExceeded, "the query is too large: written out, it has more than {MAX_COPIED_NODES} parts");
        }
        Ok(())
    }
}
