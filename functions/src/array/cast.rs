//! Casts of arrays, element by element.

use std::sync::Arc;

use bvdb_types::{Array, DataType, Value};

use super::push_array;
use crate::Volatility;
use crate::cast::{self, Conversion};
use crate::kernel::{Call, MakeBody};

/// An array casts wherever its elements do.
pub(crate) fn conversion(from: DataType, to: DataType) -> Option<Conversion> {
    let Conversion { kind, volatility, make_body } = cast::conversion(from.element()?, to.element()?)?;
    let make_body: MakeBody = Arc::new(move || {
        let mut convert = make_body();
        // A join gives many rows one array. They share its result too, which searches of it count on.
        let mut last: Option<(Array, Value)> = None;
        Box::new(move |call, out| {
            if volatility != Volatility::Immutable {
                last = None;
            }
            call.each_row(out, |row, out| {
                let source = call.cell(0, row).array()?;
                if let Some((_, result)) = last.as_ref().filter(|(known, _)| known.shares_memory_with(source)) {
                    return out.push(result);
                }

                push_array(out, |elements| match source.len() {
                    0 => Ok(()),
                    rows => convert(&Call { arguments: &[source.elements()], rows, context: call.context }, elements),
                })?;
                last = Some((source.clone(), out.value(out.len() - 1)));
                Ok(())
            })
        })
    });
    Some(Conversion { kind, volatility, make_body })
}
