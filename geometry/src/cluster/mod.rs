//! Groups of near shapes. Clusters are numbered from 0.

mod dbscan;
mod kmeans;

pub use dbscan::dbscan;
pub use kmeans::{geometric_median, kmeans};
