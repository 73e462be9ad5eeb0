//! The functions behind clauses of a query. SQL cannot call them by name, so they are not in the registry.

mod overlaps;
mod quantile;
mod sample;

pub use overlaps::rows_overlap;
pub use quantile::approximate_quantile;
pub use sample::is_in_sample;
