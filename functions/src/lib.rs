//! The SQL functions, operators and casts of bvdb.
