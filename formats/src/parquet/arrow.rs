//! The units of durations, which pandas, Polars and Arrow write as bare integers.
//!
//! Only Arrow's own schema, kept in the footer as a FlatBuffers message in base 64, says what they are. Arrow's crates
//! take far longer to build than these few fields are worth.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

pub(super) const KEY: &str = "ARROW:schema";

// Field numbers and codes of Arrow's `Message.fbs` and `Schema.fbs`.
const MESSAGE_HEADER: usize = 2;
const SCHEMA_FIELDS: usize = 1;
const FIELD_TYPE_CODE: usize = 2;
const FIELD_TYPE: usize = 3;
const FIELD_CHILDREN: usize = 5;
const DURATION_CODE: u8 = 18;
const DURATION_UNIT: usize = 0;
const UNIT_NANOS: [i64; 4] = [1_000_000_000, 1_000_000, 1_000, 1];
const DEFAULT_UNIT: u8 = 1;

/// For each of the file's `leaves` physical columns, the nanoseconds in its unit if it is a duration. `None` if the
/// schema is damaged, or is not that of the file.
pub(super) fn duration_units(encoded: &str, leaves: usize) -> Option<Vec<Option<i64>>> {
    const MAX_FIELDS_PER_LEAF: usize = 64;
    let bytes = STANDARD.decode(encoded).ok()?;

    // The message follows its length and, since Arrow 0.15, a marker.
    let message = Message(bytes.strip_prefix(&[0xff; 4]).unwrap_or(&bytes).get(4..)?);
    let schema = message.follow(message.field(message.follow(0)?, MESSAGE_HEADER)?)?;

    // Depth first, which is the order of the leaves. Damaged offsets could make the walk endless.
    let mut units = Vec::new();
    let mut pending = vec![message.tables(schema, SCHEMA_FIELDS)?];
    for _ in 0..leaves.saturating_mul(MAX_FIELDS_PER_LEAF) {
        let Some(siblings) = pending.last_mut() else { break };
        let Some(slot) = siblings.next() else {
            pending.pop();
            continue;
        };
        let field = message.follow(slot)?;
        match message.tables(field, FIELD_CHILDREN).filter(|children| children.len() > 0) {
            Some(children) => pending.push(children),
            None => units.push(message.duration_unit(field)),
        }
    }
    (pending.is_empty() && units.len() == leaves).then_some(units)
}

/// Tables and fields are named by their positions.
struct Message<'a>(&'a [u8]);

impl Message<'_> {
    fn bytes<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        self.0.get(at..)?.first_chunk().copied()
    }

    fn follow(&self, at: usize) -> Option<usize> {
        at.checked_add(u32::from_le_bytes(self.bytes(at)?) as usize)
    }

    /// `None` if the field has its default.
    fn field(&self, table: usize, number: usize) -> Option<usize> {
        let directory = table.checked_add_signed((i32::from_le_bytes(self.bytes(table)?) as isize).checked_neg()?)?;
        let entry = |at: usize| self.bytes(directory.checked_add(at)?).map(u16::from_le_bytes).map(usize::from);
        let at = 4 + 2 * number;
        let offset = if at < entry(0)? { entry(at)? } else { 0 };
        (offset != 0).then_some(table + offset)
    }

    /// The positions of the offsets in a field that is a vector of tables.
    fn tables(&self, table: usize, number: usize) -> Option<std::iter::StepBy<std::ops::Range<usize>>> {
        let vector = self.follow(self.field(table, number)?)?;
        let length = u32::from_le_bytes(self.bytes(vector)?) as usize;
        Some((vector + 4..(vector + 4).checked_add(length.checked_mul(4)?)?).step_by(4))
    }

    fn duration_unit(&self, field: usize) -> Option<i64> {
        if self.bytes(self.field(field, FIELD_TYPE_CODE)?)? != [DURATION_CODE] {
            return None;
        }
        let duration = self.follow(self.field(field, FIELD_TYPE)?)?;
        let [unit] = self.field(duration, DURATION_UNIT).map_or(Some([DEFAULT_UNIT]), |at| self.bytes(at))?;
        UNIT_NANOS.get(usize::from(unit)).copied()
    }
}
