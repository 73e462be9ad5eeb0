//! Random values. They are for sampling and test data, not for secrets.

use std::cell::RefCell;

use bvdb_types::{DataType, bail, fork};
use fastrand::Rng;

use crate::Volatility::Volatile;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::Output;

thread_local! {
    /// Our own, so that `setseed` leaves the embedding program's generator alone.
    static GENERATOR: RefCell<Generator> = RefCell::new(Generator::new());
}

struct Generator {
    numbers: Rng,
    /// The process that seeded it. A forked child would repeat its parent's values, and its siblings'.
    generation: u64,
}

impl Generator {
    fn new() -> Self {
        let seed = getrandom::u64().unwrap_or_else(|_| fastrand::u64(..) ^ u64::from(std::process::id()));
        Self { numbers: Rng::with_seed(seed), generation: fork::generation() }
    }
}

fn with_generator<T>(work: impl FnOnce(&mut Rng) -> T) -> T {
    GENERATOR.with_borrow_mut(|generator| {
        if generator.generation != fork::generation() {
            *generator = Generator::new();
        }
        work(&mut generator.numbers)
    })
}

pub(super) fn register(registry: &mut Registry) {
    registry
        .scalar(
            "random([low, high])",
            "A random DOUBLE from 0 up to 1, or a random integer from low to high inclusive.",
        )
        .kernel(Signature::nullary(DataType::Double), |call, out| {
            with_generator(|random| (0..call.rows).try_for_each(|_| random.f64().push_to(out)))
        })
        .volatility(Volatile)
        .overload(|low: i64, high: i64| {
            if low > high {
                bail!(InvalidValue, "the lower bound of random must not exceed the upper bound");
            }
            Ok(with_generator(|random| random.i64(low..=high)))
        })
        .volatility(Volatile);
    registry
        .scalar("setseed(x)", "Makes the calling thread's later random numbers repeatable. Returns NULL.")
        .overload(|seed: f64| {
            with_generator(|random| random.seed(seed.to_bits()));
            None::<bool>
        })
        .volatility(Volatile);
}
