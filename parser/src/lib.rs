//! The SQL parser of bvdb.
