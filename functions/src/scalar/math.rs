//! Mathematical functions. Rounding keeps a number's type; roots, logarithms and angles are doubles.

use std::f64::consts::PI;

use bvdb_types::decimal::overflow;
use bvdb_types::{DataType, Decimal, Result, Value, bail, parse};

use super::{finite_unless, integer_overflow};
use crate::Function;
use crate::decimal::{self, Rounding, division_by_zero};
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::Output;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Mathematics");
    register_rounding(registry);
    register_integers(registry);
    register_powers(registry);
    register_angles(registry);
}

fn register_rounding(registry: &mut Registry) {
    registry
        .scalar("abs(x)", "The absolute value.")
        .alias("@")
        .overload(|x: i64| x.checked_abs().ok_or_else(integer_overflow))
        .overload(|x: Decimal| x.max(-x))
        .overload(|x: f64| x.abs());
    registry
        .scalar("sign(x)", "-1, 0 or 1.")
        .overload(|x: i64| x.signum())
        .overload(|x: Decimal| Decimal::from(x.mantissa().signum() as i64))
        .overload(|x: f64| f64::from(i8::from(x > 0.0) - i8::from(x < 0.0)));
    let help = "The nearest whole number, or the nearest with that many decimal places. A half goes away from zero, \
                but round(DOUBLE) takes it to the even neighbour.";
    registry
        .scalar("round(x [, places])", help)
        .whole(Rounding::Nearest, f64::round_ties_even)
        .places(Rounding::Nearest);
    registry
        .scalar("trunc(x [, places])", "Rounds toward zero.")
        .whole(Rounding::TowardZero, f64::trunc)
        .places(Rounding::TowardZero);
    registry.scalar("floor(x)", "Rounds down.").whole(Rounding::Down, f64::floor);
    registry.scalar("ceil(x)", "Rounds up.").alias("ceiling").whole(Rounding::Up, f64::ceil);
    registry.scalar("scale(decimal)", "The number of decimal places.").overload(|x: Decimal| i64::from(x.scale()));
    registry
        .scalar("trim_scale(decimal)", "The number without zeros at the end of its fraction.")
        .overload(|x: Decimal| decimal::trim_scale(x));
    registry.scalar("isnan(x)", "Whether x is NaN.").overload(|x: f64| x.is_nan());
    registry.scalar("isinf(x)", "Whether x is infinite.").overload(|x: f64| x.is_infinite());
    registry
        .scalar("width_bucket(x, low, high, count)", "Which of count equal buckets holds x: 0 below, count + 1 above.")
        .overload(|x: Decimal, low: Decimal, high: Decimal, count: i64| {
            let (offset, width) = (decimal::add(x, -low)?, decimal::add(high, -low)?);
            let inside =
                || decimal::to_integer(decimal::whole_quotient(decimal::multiply(offset, count.into())?, width)?);
            width_bucket([x, low, high], count, inside)
        })
        .overload(|x: f64, low: f64, high: f64, count: i64| {
            if x.is_nan() || !low.is_finite() || !high.is_finite() {
                bail!(InvalidValue, "width_bucket needs a number and finite bounds");
            }
            let share = (x / 2.0 - low / 2.0) / (high / 2.0 - low / 2.0);
            width_bucket([x, low, high], count, || Ok((share * count as f64) as i64))
        });
}

impl Function {
    fn whole(&mut self, rounding: Rounding, of_double: fn(f64) -> f64) -> &mut Self {
        // As in PostgreSQL, an integer becomes a double, so that `floor(n) / 2` has a fraction.
        self.overload(move |x: Decimal| decimal::round(x, 0, rounding)).overload(move |x: f64| of_double(x))
    }

    fn places(&mut self, rounding: Rounding) -> &mut Self {
        self.overload(move |x: Decimal, places: i64| decimal::round(x, places, rounding))
            .overload(move |x: i64, places: i64| decimal::round(x.into(), places, rounding))
            .overload(move |x: f64, places: i64| round_double(x, places, rounding))
    }

    fn real(&mut self, function: fn(f64) -> f64) -> &mut Self {
        self.overload(move |x: f64| {
            let result = function(x);
            if result.is_nan() && !x.is_nan() {
                bail!(InvalidValue, "input {} is out of range", Value::Double(x));
            }
            finite_unless(result, x, x)
        })
    }
}

/// Rounds the digits that the double prints as, so that 1.005 becomes 1.01 though its binary value is a little less.
fn round_double(x: f64, places: i64, rounding: Rounding) -> Result<f64> {
    const LONGEST_DOUBLE_DIGITS: i64 = 17;
    if let (Rounding::Nearest, Some((units, places))) = (rounding, decimal::clearly_rounded(x, places)) {
        return Ok(units as f64 / 10i64.pow(places.into()) as f64);
    }
    let scientific = format!("{x:e}");
    let Some((digits, exponent)) = scientific.split_once('e') else { return Ok(x) };
    let exponent = parse::integer(exponent)?;
    let places = places.saturating_add(exponent).clamp(-2, LONGEST_DOUBLE_DIGITS);
    let rounded = decimal::round(parse::decimal(digits)?, places, rounding)?;
    finite_unless(format!("{rounded}e{exponent}").parse().map_err(|_| overflow())?, x, x)
}

/// `inside` gives the number of whole buckets between `low` and `x`.
fn width_bucket<T: PartialOrd>(
    [x, low, high]: [T; 3],
    count: i64,
    inside: impl FnOnce() -> Result<i64>,
) -> Result<i64> {
    if count <= 0 || low == high {
        bail!(InvalidValue, "width_bucket needs a count above zero and bounds that differ");
    }
    let (is_before, is_after) = if low < high { (x < low, x >= high) } else { (x > low, x <= high) };
    match (is_before, is_after) {
        (true, _) => Ok(0),
        (_, true) => count.checked_add(1).ok_or_else(integer_overflow),
        _ => Ok(inside()?.min(count - 1) + 1),
    }
}

fn register_integers(registry: &mut Registry) {
    registry
        .scalar("gcd(a, b)", "The greatest common divisor.")
        .overload(|a: i64, b: i64| i64::try_from(gcd(a, b)).map_err(|_| integer_overflow()));
    registry.scalar("lcm(a, b)", "The least common multiple.").overload(|a: i64, b: i64| {
        let multiple = (a.unsigned_abs() / gcd(a, b).max(1)).checked_mul(b.unsigned_abs());
        multiple.and_then(|multiple| i64::try_from(multiple).ok()).ok_or_else(integer_overflow)
    });
    registry.scalar("factorial(n)", "The product of 1 to n, for n up to 33.").overload(|n: i64| {
        if n < 0 {
            bail!(InvalidValue, "the factorial of a negative number is undefined");
        }
        (1..=n).try_fold(Decimal::from(1), |product, factor| decimal::multiply(product, factor.into()))
    });
}

fn gcd(a: i64, b: i64) -> u64 {
    let (mut a, mut b) = (a.unsigned_abs(), b.unsigned_abs());
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

fn register_powers(registry: &mut Registry) {
    registry
        .scalar("power(a, b)", "a raised to b. A DECIMAL raised to an integer is a DECIMAL.")
        .alias("pow")
        .alias("^")
        .overload(|a: f64, b: f64| power(a, b))
        .overload(|a: i64, b: i64| power(a as f64, b as f64))
        .overload(|a: Decimal, b: i64| decimal::power(a, b));
    registry.scalar("sqrt(x)", "The square root.").alias("|/").overload(|x: f64| {
        if x < 0.0 {
            bail!(InvalidValue, "cannot take the square root of a negative number");
        }
        Ok(x.sqrt())
    });
    registry.scalar("cbrt(x)", "The cube root.").alias("||/").real(f64::cbrt);
    registry.scalar("exp(x)", "e raised to x.").real(f64::exp);
    registry.scalar("ln(x)", "The natural logarithm.").overload(|x: f64| positive(x).map(f64::ln));
    registry
        .scalar("log([base,] x)", "The logarithm to a base, or to base 10.")
        .alias("log10")
        .overload(|x: f64| positive(x).map(f64::log10))
        .overload(|base: f64, x: f64| logarithm(positive(base)?, positive(x)?));
    registry.scalar("log2(x)", "The logarithm to base 2.").overload(|x: f64| positive(x).map(f64::log2));
}

fn power(a: f64, b: f64) -> Result<f64> {
    if a == 0.0 && b < 0.0 {
        bail!(InvalidValue, "zero raised to a negative power is undefined");
    }
    if a < 0.0 && b.floor() != b && !b.is_nan() {
        bail!(InvalidValue, "a negative number raised to a non-integer power yields a complex result");
    }
    finite_unless(a.powf(b), a, b)
}

fn positive(x: f64) -> Result<f64> {
    if x <= 0.0 {
        bail!(InvalidValue, "cannot take the logarithm of {}", if x == 0.0 { "zero" } else { "a negative number" });
    }
    Ok(x)
}

/// Exact where `x` is a whole power of the base.
fn logarithm(base: f64, x: f64) -> Result<f64> {
    if base == 1.0 {
        return Err(division_by_zero());
    }
    let estimate = x.ln() / base.ln();
    Ok(if base.powf(estimate.round()) == x { estimate.round() } else { estimate })
}

fn register_angles(registry: &mut Registry) {
    registry
        .scalar("pi()", "The ratio of a circle's circumference to its diameter.")
        .kernel(Signature::nullary(DataType::Double), |call, out| call.each_row(out, |_, out| PI.push_to(out)));
    registry.scalar("degrees(radians)", "The angle in degrees.").real(|x| x / (PI / 180.0));
    registry.scalar("radians(degrees)", "The angle in radians.").real(f64::to_radians);
    registry.scalar("sin(x)", "The sine of an angle in radians.").real(f64::sin);
    registry.scalar("cos(x)", "The cosine.").real(f64::cos);
    registry.scalar("tan(x)", "The tangent.").real(f64::tan);
    registry.scalar("cot(x)", "The cotangent.").overload(|x: f64| x.tan().recip());
    registry.scalar("asin(x)", "The inverse sine, in radians.").real(f64::asin);
    registry.scalar("acos(x)", "The inverse cosine.").real(f64::acos);
    registry.scalar("atan(x)", "The inverse tangent.").real(f64::atan);
    registry.scalar("atan2(y, x)", "The angle of the point (x, y).").overload(|y: f64, x: f64| y.atan2(x));
    registry.scalar("sind(x)", "The sine of an angle in degrees.").real(sine_of_degrees);
    registry.scalar("cosd(x)", "The cosine of an angle in degrees.").real(cosine_of_degrees);
    registry
        .scalar("tand(x)", "The tangent of an angle in degrees.")
        .overload(|x: f64| sine_of_degrees(x) / cosine_of_degrees(x) + 0.0);
    registry.scalar("asind(x)", "The inverse sine, in degrees.").real(arcsine_in_degrees);
    registry.scalar("acosd(x)", "The inverse cosine, in degrees.").real(|x| 90.0 - arcsine_in_degrees(x));
    registry.scalar("atand(x)", "The inverse tangent, in degrees.").real(|x| x.atan().to_degrees());
    registry
        .scalar("atan2d(y, x)", "The angle of (x, y), in degrees.")
        .overload(|y: f64, x: f64| y.atan2(x).to_degrees());
    registry.scalar("sinh(x)", "The hyperbolic sine.").real(f64::sinh);
    registry.scalar("cosh(x)", "The hyperbolic cosine.").real(f64::cosh);
    registry.scalar("tanh(x)", "The hyperbolic tangent.").real(f64::tanh);
    registry.scalar("asinh(x)", "The inverse hyperbolic sine.").real(f64::asinh);
    registry.scalar("acosh(x)", "The inverse hyperbolic cosine.").real(f64::acosh);
    registry.scalar("atanh(x)", "The inverse hyperbolic tangent.").real(f64::atanh);
}

/// Exact at the multiples of 30 degrees whose sine is 0, a half or 1.
fn sine_of_degrees(degrees: f64) -> f64 {
    let turn = degrees.abs() % 360.0;
    let sign = if (turn > 180.0) == (degrees < 0.0) { 1.0 } else { -1.0 };
    let acute = (turn % 180.0).min(180.0 - turn % 180.0);
    sign * if acute == 30.0 { 0.5 } else { acute.to_radians().sin() } + 0.0
}

fn cosine_of_degrees(degrees: f64) -> f64 {
    sine_of_degrees(90.0 - degrees.abs() % 360.0)
}

fn arcsine_in_degrees(x: f64) -> f64 {
    if x.abs() == 0.5 { 60.0 * x } else { x.asin().to_degrees() }
}
