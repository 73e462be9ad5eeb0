//! Blobs, hashes, and bytes as text.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use bvdb_types::parse::{self, quoted};
use bvdb_types::text::{write_display, write_hex};
use bvdb_types::{Result, bail, check_value_size, error};

use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry
        .scalar("md5(text)", "The MD5 hash of a text or a blob, in hex.")
        .overload(|out: &mut String, text: &str| write_hex(&md5::compute(text).0, out))
        .overload(|out: &mut String, blob: &[u8]| write_hex(&md5::compute(blob).0, out));
    registry
        .scalar("encode(blob, format)", "The blob as text, in the format 'hex', 'base64' or 'escape'.")
        .overload(|out: &mut String, blob: &[u8], format: &str| Encoding::named(format)?.encode(blob, out));
    registry
        .scalar("decode(text, format)", "The inverse of encode.")
        .overload(|text: &str, format: &str| Encoding::named(format)?.decode(text));
    registry
        .scalar("hex(value)", "The bytes of a text or a blob, or an integer, in upper-case hex.")
        .overload(|out: &mut String, text: &str| upper_hex(text.as_bytes(), out))
        .overload(|out: &mut String, blob: &[u8]| upper_hex(blob, out))
        .overload(|out: &mut String, integer: i64| write_display(format_args!("{integer:X}"), out));
    registry.scalar("unhex(text)", "The blob that hex digits spell.").overload(|text: &str| Encoding::Hex.decode(text));
    registry
        .scalar("to_hex(integer)", "The integer in lower-case hex.")
        .overload(|out: &mut String, integer: i64| write_display(format_args!("{integer:x}"), out));
    registry
        .scalar("convert_to(text, 'UTF8')", "The bytes of the text.")
        .overload(|text: &str, encoding: &str| require_utf8(encoding).map(|()| text.as_bytes().to_vec()));
    registry.scalar("convert_from(blob, 'UTF8')", "The text that the bytes spell.").overload(
        |out: &mut String, blob: &[u8], encoding: &str| {
            require_utf8(encoding)?;
            out.push_str(str::from_utf8(blob).map_err(|cause| error!(InvalidValue, "the blob is not text: {cause}"))?);
            Ok(())
        },
    );
    registry.scalar("get_byte(blob, offset)", "The byte at an offset, counted from 0.").overload(
        |blob: &[u8], offset: i64| match usize::try_from(offset).ok().and_then(|offset| blob.get(offset)) {
            Some(byte) => Ok(i64::from(*byte)),
            None => bail!(InvalidValue, "offset {offset} is outside a blob of {} bytes", blob.len()),
        },
    );
}

fn upper_hex(bytes: &[u8], out: &mut String) -> Result<()> {
    let start = out.len();
    Encoding::Hex.encode(bytes, out).map(|()| out[start..].make_ascii_uppercase())
}

fn require_utf8(encoding: &str) -> Result<()> {
    if !["utf8", "utf-8"].iter().any(|name| name.eq_ignore_ascii_case(encoding)) {
        bail!(Unsupported, "the encoding {} is not supported; only UTF8 is", quoted(encoding));
    }
    Ok(())
}

#[derive(Clone, Copy)]
enum Encoding {
    Hex,
    Base64,
    Escape,
}

impl Encoding {
    const ALL: [(&str, Self); 3] = [("hex", Self::Hex), ("base64", Self::Base64), ("escape", Self::Escape)];

    fn named(name: &str) -> Result<Self> {
        match Self::ALL.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
            Some((_, encoding)) => Ok(*encoding),
            None => bail!(InvalidValue, "unknown encoding {}: use 'hex', 'base64' or 'escape'", quoted(name)),
        }
    }

    fn encode(self, bytes: &[u8], out: &mut String) -> Result<()> {
        /// These bytes make one line of 76 characters.
        const BASE64_LINE_BYTES: usize = 57;
        match self {
            Self::Hex => check_value_size(2 * bytes.len()).map(|()| write_hex(bytes, out))?,
            Self::Base64 => bytes.chunks(BASE64_LINE_BYTES).for_each(|line| {
                STANDARD.encode_string(line, out);
                out.push_str(if line.len() == BASE64_LINE_BYTES { "\n" } else { "" });
            }),
            Self::Escape => bytes.iter().for_each(|byte| match byte {
                b'\\' => out.push_str("\\\\"),
                0 | 128.. => write_display(format_args!("\\{byte:03o}"), out),
                _ => out.push(char::from(*byte)),
            }),
        }
        Ok(())
    }

    fn decode(self, text: &str) -> Result<Vec<u8>> {
        let bytes = match self {
            Self::Hex => parse::hex(text),
            Self::Base64 => STANDARD.decode(text.split_ascii_whitespace().collect::<String>()).ok(),
            Self::Escape => parse::unescaped(text.as_bytes()),
        };
        bytes.ok_or_else(|| error!(InvalidValue, "invalid {} data: {}", Self::ALL[self as usize].0, quoted(text)))
    }
}
