//! A batch as bytes: its row count, then its columns. The reader knows the types.

use bvdb_types::Batch;
use bvdb_types::codec::{Input, decode_column, encode_column, put_length};

pub fn encode(batch: &Batch, out: &mut Vec<u8>) {
    put_length(batch.rows, out);
    batch.columns.iter().for_each(|column| encode_column(column, out));
}

/// `None` if the bytes are not what [`encode`] wrote for such a batch.
pub fn decode(bytes: &[u8], out: &mut Batch) -> Option<()> {
    let mut input = Input(bytes);
    out.clear();
    let rows = input.length()?;
    out.columns.iter_mut().try_for_each(|column| decode_column(&mut input, rows, column))?;
    out.rows = rows;
    Some(())
}
