//! The last defence against a geometry library that panics on an odd shape.
//!
//! Callers first repair or refuse the shapes that are known to trouble a library. Whatever still goes wrong in it
//! fails the statement with an ordinary error, and prints nothing.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use bvdb_types::{Result, error};

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs a call into a library. `work` must change nothing that outlives it.
pub(crate) fn guarded<T>(work: impl FnOnce() -> T) -> Result<T> {
    static HOOK: Once = Once::new();
    if cfg!(panic = "unwind") && !std::thread::panicking() {
        // Every panic outside `work` still reaches the program's own hook.
        HOOK.call_once(|| {
            let earlier = panic::take_hook();
            panic::set_hook(Box::new(move |panic| {
                if !IS_GUARDED.get() {
                    earlier(panic);
                }
            }));
        });
    }
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(was_guarded);
    outcome.map_err(|_| {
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
