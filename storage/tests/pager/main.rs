//! The pager's promises, tested below SQL with a store of numbered blobs.

mod blobs;
mod crashes;
mod files;
mod space;
