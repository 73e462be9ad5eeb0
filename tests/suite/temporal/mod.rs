//! Temporal tables: their answers against a model, and their costs in pages.

mod model;
mod pages;
mod stamps;
