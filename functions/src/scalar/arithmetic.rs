//! The arithmetic and bit operators on numbers. Overflow and division by zero are errors.

use bvdb_types::{Column, ColumnData, DataType, Decimal, Error, Result, error};

use crate::Function;
use crate::decimal::{self, division_by_zero};
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::wrong_form;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Arithmetic");
    register_binary(registry);
    registry
        .operator("- a", "The negative.")
        .overload(|a: i64| a.checked_neg().ok_or_else(integer_overflow))
        .overload(|a: Decimal| -a)
        .overload(|a: f64| -a);
    registry.operator("+ a", "The number itself.").overload(|a: i64| a).overload(|a: Decimal| a).overload(|a: f64| a);
    registry
        .scalar("div(a, b)", "The quotient without its fraction.")
        .tight(i64::checked_div)
        .overload(|a: Decimal, b: Decimal| decimal::whole_quotient(a, b));

    registry.operator("a & b", "Bitwise and.").tight(|a: i64, b| Some(a & b));
    registry.operator("a | b", "Bitwise or.").tight(|a: i64, b| Some(a | b));
    registry.operator("a # b", "Bitwise exclusive or.").alias("xor").tight(|a: i64, b| Some(a ^ b));
    registry.operator("~ a", "Bitwise not.").overload(|a: i64| !a);
    registry.operator("a << b", "Shifts left by b modulo 64 bits.").tight(|a: i64, b| Some(a.wrapping_shl(b as u32)));
    registry.operator("a >> b", "Shifts right by b modulo 64 bits.").tight(|a: i64, b| Some(a.wrapping_shr(b as u32)));
    registry.scalar("bit_count(integer)", "How many bits are set.").overload(|a: i64| i64::from(a.count_ones()));
}

fn register_binary(registry: &mut Registry) {
    registry
        .operator("a + b", "The sum.")
        .tight(i64::checked_add)
        .overload(|a: Decimal, b: Decimal| decimal::add(a, b))
        .tight(|a: f64, b| unless_overflowed(a + b, a, b));
    registry
        .operator("a - b", "The difference.")
        .tight(i64::checked_sub)
        .overload(|a: Decimal, b: Decimal| decimal::add(a, -b))
        .tight(|a: f64, b| unless_overflowed(a - b, a, b));
    registry
        .operator("a * b", "The product.")
        .tight(i64::checked_mul)
        .overload(|a: Decimal, b: Decimal| decimal::multiply(a, b))
        .tight(|a: f64, b| unless_overflowed(a * b, a, b));
    registry
        .operator("a / b", "The quotient. That of two integers drops its fraction.")
        .tight(i64::checked_div)
        .overload(|a: Decimal, b: Decimal| decimal::divide(a, b))
        .tight(|a: f64, b| unless_overflowed(a / b, a, b).filter(|_| b != 0.0 || a.is_nan()));
    registry
        .operator("a % b", "The remainder, which has the sign of a.")
        .alias("mod")
        .tight(|a: i64, b| (b != 0).then(|| a.wrapping_rem(b)))
        .overload(|a: Decimal, b: Decimal| decimal::remainder(a, b))
        .tight(|a: f64, b| (b != 0.0).then_some(a % b));
}

#[cold]
pub(crate) fn integer_overflow() -> Error {
    error!(InvalidValue, "integer overflow: the result is out of range for type INTEGER")
}

#[cold]
fn double_overflow() -> Error {
    error!(InvalidValue, "overflow: the result is out of range for type DOUBLE")
}

#[inline]
fn unless_overflowed(result: f64, a: f64, b: f64) -> Option<f64> {
    (!result.is_infinite() | a.is_infinite() | b.is_infinite()).then_some(result)
}

/// Refuses a result that is infinite though neither operand is.
#[inline]
pub(crate) fn finite_unless(result: f64, a: f64, b: f64) -> Result<f64> {
    unless_overflowed(result, a, b).ok_or_else(double_overflow)
}

/// A number that a column holds as it is.
trait Machine: Copy + Default + PartialEq {
    const TYPE: DataType;
    fn values(data: &ColumnData) -> Option<&[Self]>;
    fn values_mut(data: &mut ColumnData) -> Option<&mut Vec<Self>>;
    fn overflow() -> Error;
}

macro_rules! machine {
    ($rust:ty, $variant:ident, $overflow:ident) => {
        impl Machine for $rust {
            const TYPE: DataType = DataType::$variant;

            fn values(data: &ColumnData) -> Option<&[Self]> {
                if let ColumnData::$variant(values) = data { Some(values) } else { None }
            }

            fn values_mut(data: &mut ColumnData) -> Option<&mut Vec<Self>> {
                if let ColumnData::$variant(values) = data { Some(values) } else { None }
            }

            fn overflow() -> Error {
                $overflow()
            }
        }
    };
}

machine!(i64, Integer, integer_overflow);
machine!(f64, Double, double_overflow);

impl Function {
    /// Adds a binary operator that runs as a loop with no early exit. `None` is an overflow or a division by zero.
    fn tight<T: Machine>(&mut self, operate: impl Fn(T, T) -> Option<T> + Copy + Send + Sync + 'static) -> &mut Self {
        self.kernel(Signature::new([T::TYPE; 2], T::TYPE), move |call, out| run_tight(call, out, operate))
    }
}

/// Computes every row, NULL or not. Only if one fails does it look for a failure that counts.
fn run_tight<T: Machine>(call: &Call<'_>, out: &mut Column, operate: impl Fn(T, T) -> Option<T>) -> Result<()> {
    call.propagate_nulls(out);
    let operand = |position: usize| T::values(&call.arguments[position].data).ok_or_else(wrong_form);
    let (left, right, results) = (operand(0)?, operand(1)?, T::values_mut(&mut out.data).ok_or_else(wrong_form)?);
    let mut has_failed = false;
    let mut apply = |a, b| {
        let result = operate(a, b);
        has_failed |= result.is_none();
        result.unwrap_or_default()
    };
    match (left, right) {
        (&[a], &[b]) => results.resize(call.rows, apply(a, b)),
        (&[a], _) => results.extend(right[..call.rows].iter().map(|b| apply(a, *b))),
        (_, &[b]) => results.extend(left[..call.rows].iter().map(|a| apply(*a, b))),
        _ => results.extend(left[..call.rows].iter().zip(right).map(|(a, b)| apply(*a, *b))),
    }
    if has_failed {
        for row in (0..call.rows).filter(|row| !out.is_null(*row)) {
            let (a, b) = (left[call.cell(0, row).row], right[call.cell(1, row).row]);
            operate(a, b).ok_or_else(|| if b == T::default() { division_by_zero() } else { T::overflow() })?;
        }
    }
    Ok(())
}
