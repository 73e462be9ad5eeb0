//! UUIDs. In memory one is its usual text, in lower case, which sorts as its bytes do.

pub use ::uuid::Uuid;

use crate::parse::invalid;
use crate::{DataType, Result};

/// Reads 32 hex digits in either case. As in PostgreSQL, a hyphen may follow any four, and braces may enclose all.
pub fn parse(text: &str) -> Result<Uuid> {
    let trimmed = text.trim_ascii();
    if let Ok(uuid) = Uuid::try_parse(trimmed) {
        return Ok(uuid);
    }

    let inside = trimmed.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(trimmed);
    let is_grouped = inside.split('-').all(|group| !group.is_empty() && group.len() % 4 == 0);
    let digits = inside.replace('-', "");
    Uuid::try_parse(&digits)
        .ok()
        .filter(|_| is_grouped && digits.len() == 32)
        .ok_or_else(|| invalid(DataType::Uuid, text))
}

#[inline]
pub fn write(uuid: Uuid, out: &mut String) {
    out.push_str(uuid.hyphenated().encode_lower(&mut Uuid::encode_buffer()));
}
