//! Random values. They are for sampling and test data, not for secrets.

use std::cell::RefCell;

use bvdb_types::text::write_hex;
use bvdb_types::{DataType, bail};
use fastrand::Rng;

use crate::Volatility::Volatile;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Output, write_text};

thread_local! {
    /// Our own, so that `setseed` leaves the embedding program's generator alone.
    static RANDOM: RefCell<Rng> = RefCell::new(Rng::new());
}

pub(super) fn register(registry: &mut Registry) {
    registry
        .scalar(
            "random([low, high])",
            "A random DOUBLE from 0 up to 1, or a random integer from low to high inclusive.",
        )
        .kernel(Signature::nullary(DataType::Double), |call, out| {
            RANDOM.with_borrow_mut(|random| (0..call.rows).try_for_each(|_| random.f64().push_to(out)))
        })
        .volatility(Volatile)
        .overload(|low: i64, high: i64| {
            if low > high {
                bail!(InvalidValue, "the lower bound of random must not exceed the upper bound");
            }
            Ok(RANDOM.with_borrow_mut(|random| random.i64(low..=high)))
        })
        .volatility(Volatile);
    registry
        .scalar("setseed(x)", "Makes the calling thread's later random numbers repeatable. Returns NULL.")
        .overload(|seed: f64| {
            RANDOM.set(Rng::with_seed(seed.to_bits()));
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
    // A generator that `setseed` does not reach, since identifiers must not repeat.
    let mut bytes = fastrand::u128(..).to_be_bytes();
    bytes[6] = bytes[6] & 0x0F | 0x40;
    bytes[8] = bytes[8] & 0x3F | 0x80;
    for group in [0..4, 4..6, 6..8, 8..10, 10..16] {
        out.push_str(if group.start > 0 { "-" } else { "" });
        write_hex(&bytes[group], out);
    }
}
