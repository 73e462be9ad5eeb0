//! `TABLESAMPLE`.
//!
//! Whether a row is in the sample is a hash of its id and the seed. So the answer does not depend on the order in which
//! rows are read, nor on which others are.

use std::sync::Arc;

use bvdb_types::{DataType, Value, bail};

use crate::{Scalar, Volatility};

/// The test on `(row id, rows in a block, percentage, seed)`. Neighbouring ids make a block, which is taken whole.
pub fn is_in_sample() -> Scalar {
    Scalar {
        name: "tablesample",
        parameters: vec![DataType::Integer, DataType::Integer, DataType::Double, DataType::Double],
        returns: DataType::Boolean,
        volatility: Volatility::Immutable,
        is_strict: false,
        make_body: Arc::new(|| {
            Box::new(|call, out| {
                for row in 0..call.rows {
                    let value = |argument| call.cell(argument, row).value();
                    let Value::Double(percentage @ 0.0..=100.0) = value(2) else {
                        bail!(InvalidValue, "the percentage of TABLESAMPLE must be between 0 and 100");
                    };
                    let Value::Double(seed) = value(3) else {
                        bail!(InvalidValue, "the seed of TABLESAMPLE cannot be NULL");
                    };

                    let block = value(0).as_i64().zip(value(1).as_i64()).map(|(id, rows)| id.div_euclid(rows));
                    out.push(&Value::Boolean(block.is_some_and(|block| draw(block, seed) * 100.0 < percentage)))?;
                }
                Ok(())
            })
        }),
    }
}

/// A number from 0 up to 1 that looks random.
fn draw(block: i64, seed: f64) -> f64 {
    // Adding zero turns -0 into 0.
    let bits = mix(mix((seed + 0.0).to_bits()).wrapping_add(mix(block as u64)));
    (bits >> 11) as f64 / (1u64 << 53) as f64
}

/// A step of SplitMix64. It is spelled out so that no upgrade of a dependency can change a repeatable sample.
fn mix(word: u64) -> u64 {
    let word = word.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let word = (word ^ (word >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    word ^ (word >> 31)
}
