//! The query planner of bvdb.
