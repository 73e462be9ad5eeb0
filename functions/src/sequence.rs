//! The functions of sequences. The session keeps their state, and lends it through [`Sequences`].

use std::fmt::Debug;

use bvdb_types::DataType::{Boolean, Integer, Text};
use bvdb_types::{Column, Result, error};

use crate::Context;
use crate::Volatility::Volatile;
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::Output;

/// A name is as the SQL gave it, perhaps with quotes and a schema.
pub trait Sequences: Debug + Send + Sync {
    fn advance(&self, name: &str) -> Result<i64>;
    fn set(&self, name: &str, value: i64, is_called: bool) -> Result<()>;
    /// The sequence's value, and whether that has been given out.
    fn position(&self, name: &str) -> Result<(i64, bool)>;
    /// The value that the session last got from that sequence, or from any.
    fn last_given(&self, name: Option<&str>) -> Result<i64>;
}

fn sequences(context: &Context) -> Result<&dyn Sequences> {
    context.sequences.as_deref().ok_or_else(|| error!(InvalidStatement, "a sequence cannot be used here"))
}

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Sequences");
    registry
        .scalar("nextval(sequence)", "Advances the sequence of that name, and gives its new value.")
        .overload(|context: &Context, name: &str| sequences(context)?.advance(name))
        .volatility(Volatile);
    registry
        .scalar("currval(sequence)", "The value that this connection last got from the sequence.")
        .overload(|context: &Context, name: &str| sequences(context)?.last_given(Some(name)))
        .volatility(Volatile);
    registry
        .scalar("lastval()", "The value that this connection last got from any sequence or identity column.")
        .overload(|context: &Context| sequences(context)?.last_given(None))
        .volatility(Volatile);
    registry
        .scalar(
            "setval(sequence, value [, is_called])",
            "Moves the sequence. It goes on after the value, or with it if `is_called` is false.",
        )
        .kernel(Signature::new([Text, Integer], Integer), set_values)
        .accepts_nulls()
        .volatility(Volatile)
        .kernel(Signature::new([Text, Integer, Boolean], Integer), set_values)
        .accepts_nulls()
        .volatility(Volatile);
    registry
        .scalar(
            "pg_sequence_last_value(sequence)",
            "The last value that any connection got from the sequence, or NULL.",
        )
        .overload(|context: &Context, name: &str| {
            sequences(context)?.position(name).map(|(value, is_called)| is_called.then_some(value))
        })
        .volatility(Volatile);
    registry
        .scalar(
            "bvdb_sequence_value(sequence)",
            "The last value that the sequence gave, or else the first that it will give.",
        )
        .overload(|context: &Context, name: &str| sequences(context)?.position(name).map(|(value, _)| value))
        .volatility(Volatile);
}

/// An unknown sequence is an error even beside a NULL, as it is when its name is written out.
fn set_values(call: &Call<'_>, out: &mut Column) -> Result<()> {
    let sequences = sequences(call.context)?;
    for row in 0..call.rows {
        if let Some(name) = call.cell(0, row).present() {
            sequences.position(name.text()?)?;
        }
    }

    call.each_row(out, |row, out| {
        let value = call.cell(1, row).integer()?;
        let is_called = call.arguments.len() < 3 || call.cell(2, row).boolean()?;
        sequences.set(call.cell(0, row).text()?, value, is_called)?;
        value.push_to(out)
    })
}
