//! What every long job of bvdb shares, be it a query, an index build, or the reading or writing of a file.
//!
//! | Need | Home |
//! |---|---|
//! | how much memory and how many threads it may use | [`Budget`], and [`Memory`] to count with |
//! | room for the rows that do not fit | [`spill`] |
//! | sorting more rows than fit | [`merge`] |
//! | more than one core | [`threads`], and [`stream`] for the pieces of a file |

mod budget;
mod memory;
pub mod merge;
pub mod spill;
pub mod stream;
pub mod threads;

pub use budget::{Budget, Progress};
pub use memory::{Memory, Reservation};
