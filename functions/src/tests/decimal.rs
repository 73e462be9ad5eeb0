//! Laws of decimal arithmetic, at every size and scale.

use bvdb_types::Decimal;
use bvdb_types::decimal::power_of_ten;
use fastrand::Rng;

use crate::decimal::{add, divide, multiply, remainder, whole_quotient};

fn draw(random: &mut Rng, max_digits: u8) -> Decimal {
    let limit = power_of_ten(random.u8(1..=max_digits));
    Decimal::new(random.i128(1 - limit..limit), random.u8(..=max_digits)).unwrap()
}

#[test]
fn operations_fail_only_when_the_result_is_too_large() {
    let mut random = Rng::with_seed(3);
    for _ in 0..20_000 {
        let (a, b) = (draw(&mut random, 38), draw(&mut random, 38));
        let (x, y) = (a.to_f64(), b.to_f64());
        for (result, estimate) in [(multiply(a, b), x * y), (divide(a, b), x / y)] {
            match result {
                Ok(exact) => {
                    assert!((exact.to_f64() - estimate).abs() <= estimate.abs() * 1e-14 + 1e-38, "{a} and {b}")
                }
                Err(_) => assert!(y == 0.0 || estimate.abs() > 0.999e38, "{a} and {b}"),
            }
        }
    }
}

#[test]
fn the_quotient_and_the_remainder_restore_the_dividend() {
    let mut random = Rng::with_seed(4);
    for _ in 0..20_000 {
        let (a, b) = (draw(&mut random, 18), draw(&mut random, 18));
        if b.mantissa() != 0 {
            let product = multiply(whole_quotient(a, b).unwrap(), b).unwrap();
            assert_eq!(add(product, remainder(a, b).unwrap()), Ok(a), "{a} and {b}");
        }
    }
}
