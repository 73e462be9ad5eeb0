//! UUIDs. Their random bits come from the system, so no seed and no `fork` makes one repeat.

use std::sync::atomic::{AtomicU64, Ordering};

use bvdb_types::uuid::{self, Uuid};
use bvdb_types::{Column, DataType, Result, Timestamp, error};

use crate::Volatility::Volatile;
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Instant, Output, write_text};

/// A version 7 UUID divides each millisecond into this many ticks.
const TICKS_PER_MILLISECOND: u64 = 1 << 12;

pub(super) fn register(registry: &mut Registry) {
    registry
        .scalar("gen_random_uuid()", "A random UUID, of version 4.")
        .alias("uuid")
        .alias("uuidv4")
        .alias("uuid_generate_v4")
        .kernel(Signature::nullary(DataType::Uuid), |call, out| generate(call, 4, |random| random, out))
        .volatility(Volatile);
    registry
        .scalar(
            "uuidv7()",
            "A UUID that begins with the present time. Within a process, each is greater than the last.",
        )
        .kernel(Signature::nullary(DataType::Uuid), |call, out| generate(call, 7, with_time, out))
        .volatility(Volatile);

    registry
        .scalar("uuid_send(uuid)", "The 16 bytes. A cast to BLOB gives those of the text.")
        .by_row(Signature::new([DataType::Uuid], DataType::Blob), |call, row, out| {
            uuid::parse(call.cell(0, row).text()?)?.as_bytes().to_vec().push_to(out)
        });
    registry
        .scalar("uuid_extract_version(uuid)", "The version, or NULL for a UUID of another standard than RFC 9562.")
        .by_row(Signature::new([DataType::Uuid], DataType::Integer), |call, row, out| {
            version_of(uuid::parse(call.cell(0, row).text()?)?).push_to(out)
        });
    registry
        .scalar("uuid_extract_timestamp(uuid)", "When a UUID of version 1 or 7 was made, and otherwise NULL.")
        .by_row(Signature::new([DataType::Uuid], DataType::TimestampTz), |call, row, out| {
            time_of(uuid::parse(call.cell(0, row).text()?)?).push_to(out)
        });
}

fn generate(call: &Call<'_>, version: u128, arrange: fn(u128) -> u128, out: &mut Column) -> Result<()> {
    let mut random = vec![[0; 16]; call.rows];
    getrandom::fill(random.as_flattened_mut())
        .map_err(|cause| error!(Io, "the system gives no random numbers: {cause}"))?;

    random.into_iter().try_for_each(|bytes| {
        // Four bits name the version, and two the standard.
        let bits = arrange(u128::from_be_bytes(bytes)) & !(0xF << 76 | 0b11 << 62) | version << 76 | 0b10 << 62;
        write_text(out, |buffer| uuid::write(Uuid::from_u128(bits), buffer))
    })
}

/// Puts the milliseconds before the version's bits, and the ticks after them.
fn with_time(random: u128) -> u128 {
    static LAST_TICK: AtomicU64 = AtomicU64::new(0);
    let now = (u128::from(Timestamp::now().0.max(0) as u64) * u128::from(TICKS_PER_MILLISECOND) / 1000) as u64;
    let after = |last: u64| now.max(last + 1);
    let tick = after(LAST_TICK.update(Ordering::Relaxed, Ordering::Relaxed, after));

    let time = (tick / TICKS_PER_MILLISECOND) << 16 | (tick % TICKS_PER_MILLISECOND);
    u128::from(time) << 64 | u128::from(random as u64)
}

fn version_of(uuid: Uuid) -> Option<i64> {
    (uuid.as_bytes()[8] >> 6 == 0b10).then(|| uuid.get_version_num() as i64)
}

fn time_of(uuid: Uuid) -> Option<Instant> {
    let time = uuid.get_timestamp().filter(|_| matches!(version_of(uuid), Some(1 | 7)))?;
    // The seconds wrap around for a time before 1970.
    let (seconds, nanos) = time.to_unix();
    let micros = (seconds as i64).checked_mul(1_000_000)? + i64::from(nanos / 1000);
    Timestamp::from_micros(micros).ok().map(Instant)
}
