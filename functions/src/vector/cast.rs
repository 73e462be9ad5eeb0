//! Casts between vectors and arrays of numbers, and to a declared number of dimensions.

use bvdb_types::{Array, Column, ColumnData, DataType, Result, Value, bail};

use super::push_vector;
use crate::cast::Conversion;
use crate::kernel::Call;
use crate::typed::wrong_form;
use crate::{CastKind, Volatility, cast_value};

pub(crate) fn conversion(from: DataType, to: DataType) -> Option<Conversion> {
    use CastKind::{Assignment, Implicit};
    use Volatility::Immutable;

    Some(match (from, to) {
        (DataType::Vector(_), DataType::Vector(_)) => Conversion::by_row(Implicit, Immutable, from_vector),
        // A program's slice of floats arrives as an array, and must serve wherever a vector does.
        (DataType::Array(element), DataType::Vector(_)) if element.is_numeric() || *element == DataType::Null => {
            Conversion::by_row(Implicit, Immutable, from_array)
        }
        (DataType::Vector(_), DataType::Array(element)) if element.is_numeric() => {
            Conversion::by_row(Assignment, Immutable, to_array)
        }
        _ => return None,
    })
}

fn from_vector(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    push_vector(out, call.cell(0, row).vector()?.iter().copied())
}

fn from_array(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let elements = call.cell(0, row).array()?.elements();
    if elements.has_nulls() {
        bail!(InvalidValue, "NULL is not allowed in a vector");
    }

    match &elements.data {
        _ if elements.is_empty() => push_vector(out, []),
        ColumnData::Integer(numbers) => push_vector(out, numbers.iter().map(|number| *number as f32)),
        ColumnData::Decimal(numbers) => push_vector(out, numbers.iter().map(|number| number.to_f64() as f32)),
        ColumnData::Double(numbers) => {
            if let Some(number) = numbers.iter().find(|number| number.is_finite() && (**number as f32).is_infinite()) {
                bail!(InvalidValue, "value {} is out of range for type VECTOR", Value::Double(*number));
            }
            push_vector(out, numbers.iter().map(|number| *number as f32))
        }
        _ => Err(wrong_form()),
    }
}

fn to_array(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let numbers = call.cell(0, row).vector()?.iter().map(|element| f64::from(*element)).collect();
    let elements = Column { data_type: DataType::Double, data: ColumnData::Double(numbers), nulls: Vec::new() };
    let doubles = Value::Array(Array::new(elements)?);

    if out.data_type.element() == Some(DataType::Double) {
        return out.push(&doubles);
    }
    out.push(&cast_value(&doubles, out.data_type, CastKind::Assignment, call.context)?)
}
