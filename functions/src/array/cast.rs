//! Casts of arrays, element by element.

use std::sync::Arc;

use bvdb_types::{Column, DataType};

use super::push_array;
use crate::cast::{self, Conversion};
use crate::kernel::Call;

/// An array casts wherever its elements do.
pub(crate) fn conversion(from: DataType, to: DataType) -> Option<Conversion> {
    let Conversion { kind, volatility, make_body } = cast::conversion(from.element()?, to.element()?)?;
    Some(Conversion {
        kind,
        volatility,
        make_body: Arc::new(move || {
            let mut convert = make_body();
            Box::new(move |call, out| {
                call.each_row(out, |row, out| {
                    let source: &Column = call.cell(0, row).array()?.elements();
                    push_array(out, |elements| match source.len() {
                        0 => Ok(()),
                        rows => convert(&Call { arguments: &[source], rows, context: call.context }, elements),
                    })
                })
            })
        }),
    })
}
