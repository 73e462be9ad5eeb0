//! Vectors to and from pgvector's text, `[1,2.5,3]`, which is also JSON.

use super::{MAX_DIMENSIONS, check, too_many_dimensions};
use crate::parse::{invalid, too_large};
use crate::text::write_scientific;
use crate::{DataType, Result, Vectors};

/// Whether the text has the look of a vector. Its elements are not read.
pub fn is_bracketed(text: &str) -> bool {
    inside_brackets(text).is_some()
}

fn inside_brackets(text: &str) -> Option<&str> {
    text.trim_ascii().strip_prefix('[')?.strip_suffix(']').map(str::trim_ascii)
}

/// Each element has the shortest digits that read back as the same float, with an exponent below 1e-4 and from 1e6.
pub fn write(elements: &[f32], out: &mut String) {
    let mut buffer = ryu::Buffer::new();

    out.push('[');
    for (position, element) in elements.iter().enumerate() {
        if position > 0 {
            out.push(',');
        }
        if *element == 0.0 || (1e-4..1e6).contains(&element.abs()) {
            let digits = buffer.format_finite(*element);
            out.push_str(digits.strip_suffix(".0").unwrap_or(digits));
        } else {
            write_scientific(element, out);
        }
    }
    out.push(']');
}

impl Vectors {
    /// Appends the vector that `text` spells, or nothing if it spells no value of `data_type`.
    pub(crate) fn push_parsed(&mut self, data_type: DataType, text: &str) -> Result<()> {
        let malformed = || invalid(DataType::VECTOR, text).with_hint("write '[1,2.5,3]'");
        let inside = inside_brackets(text).ok_or_else(malformed)?;
        if inside.is_empty() {
            return check(&[], data_type);
        }

        self.try_push_with(|buffer| {
            let start = buffer.len();
            for item in inside.split(',').map(str::trim_ascii) {
                if buffer.len() - start == usize::from(MAX_DIMENSIONS) {
                    return Err(too_many_dimensions());
                }
                // Reading a double first would round twice.
                let element: f32 = fast_float2::parse(item).map_err(|_| malformed())?;
                if element.is_infinite() && item.contains(|character: char| character.is_ascii_digit()) {
                    return Err(too_large(DataType::VECTOR, item));
                }
                buffer.push(element + 0.0);
            }
            check(&buffer[start..], data_type)
        })
    }
}
