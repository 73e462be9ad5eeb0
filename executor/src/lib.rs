//! The statement executor of bvdb.
