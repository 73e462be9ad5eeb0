//! Random values. They are for sampling and test data, not for secrets.

use std::cell::RefCell;

use bvdb_types::text::write_hex;
use bvdb_types::{DataType, bail, fork};
use fastrand::Rng;

use crate::Volatility::Volatile;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Output, write_text};

thread_local! {
    /// Our own, so that `setseed` leaves the embedding program's generator alone.
    static GENERATORS: RefCell<Generators> = RefCell::new(Generators::new());
}

struct Generators {
    numbers: Rng,
    /// Out of the reach of `setseed`, since identifiers must not repeat.
    identifiers: Rng,
    /// The process that seeded them. A forked child would repeat its parent's values, and its siblings'.
    generation: u64,
}

impl Generators {
    fn new() -> Self {
        let seed = || getrandom::u64().unwrap_or_else(|_| fastrand::u64(..) ^ u64::from(std::process::id()));
        Self { numbers: Rng::with_seed(seed()), identifiers: Rng::with_seed(seed()), generation: fork::generation() }
    }
}

fn with_generators<T>(work: impl FnOnce(&mut Generators) -> T) -> T {
    GENERATORS.with_borrow_mut(|generators| {
        if generators.generation != fork::generation() {
            *generators = Generators::new();
        }
        work(generators)
    })
}

pub(super) fn register(registry: &mut Registry) {
    registry
        .scalar(
            "random([low, high])",
            "A random DOUBLE from 0 up to 1, or a random integer from low to high inclusive.",
        )
        .kernel(Signature::nullary(DataType::Double), |call, out| {
            with_generators(|random| (0..call.rows).try_for_each(|_| random.numbers.f64().push_to(out)))
        })
        .volatility(Volatile)
        .overload(|low: i64, high: i64| {
            if low > high {
                bail!(InvalidValue, "the lower bound of random must not exceed the upper bound");
            }
            Ok(with_generators(|random| random.numbers.i64(low..=high)))
        })
        .volatility(Volatile);
    registry
        .scalar("setseed(x)", "Makes the calling thread's later random numbers repeatable. Returns NULL.")
        .overload(|seed: f64| {
            with_generators(|random| random.numbers.seed(seed.to_bits()));
            None::<bool>
        })
        .volatility(Volatile);
    registry
        .scalar("gen_random_uuid()", "A random version 4 UUID, as text. It is not fit for secrets.")
        .alias("uuid")
        .kernel(Signature::nullary(DataType::Text), |call, out| {
            call.each_row(out, |_, out| write_text(out, write_uuid))
        })
        .volatility(Volatile);
}

fn write_uuid(out: &mut String) {
    let mut bytes = with_generators(|random| random.identifiers.u128(..)).to_be_bytes();
    bytes[6] = bytes[6] & 0x0F | 0x40;
    bytes[8] = bytes[8] & 0x3F | 0x80;
    for group in [0..4, 4..6, 6..8, 8..10, 10..16] {
        out.push_str(if group.start > 0 { "-" } else { "" });
        write_hex(&bytes[group], out);
    }
}
