//! The BV-tree and the B+-tree of bvdb.
