//! The last defence against a geometry library that panics on an odd shape.
//!
//! Callers first repair or refuse the shapes that are known to trouble a library. Whatever still goes wrong in it
//! fails the statement with an ordinary error, and prints nothing.

use bvdb_types::{Result, catch_quietly, error};

/// Runs a call into a library. `work` must change nothing that outlives it.
pub(crate) fn guarded<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_quietly(work).ok_or_else(|| {
        error!(InvalidValue, "the geometry is too nearly degenerate for this operation")
            .with_hint("try ST_MakeValid or ST_SnapToGrid on it first")
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_becomes_an_error() {
        assert_eq!(super::guarded(|| 1), Ok(1));
        assert!(super::guarded(|| panic!("inside a library")).is_err());
    }
}
