//! Files of kinds that are not read or written. Almost any bytes would pass for CSV, so these are refused by name.

use std::path::Path;

use bvdb_types::{Result, bail, error};

use crate::input::Input;
use crate::{Format, Options};

const HEAD_BYTES: u64 = 1024;
const EXPORT: &str = "export it as CSV, GeoJSON or Parquet";
const UNPACK: &str = "unpack it, or use gzip";

/// How such files start, what they are, and what to do about it.
const SIGNATURES: [(&[u8], &str, &str); 16] = [
    (b"ARROW1\0", "an Arrow or Feather file", EXPORT),
    (b"\xff\xff\xff\xff", "an Arrow stream", EXPORT),
    (b"FEA1\0", "an Arrow or Feather file", EXPORT),
    (b"Obj\x01", "an Avro file", EXPORT),
    (b"\x89HDF", "an HDF5 or NetCDF file", EXPORT),
    (b"CDF\x01", "a NetCDF file", EXPORT),
    (b"CDF\x02", "a NetCDF file", EXPORT),
    (b"\xfd7zXZ\0", "compressed with xz", UNPACK),
    (b"\x04\x22\x4d\x18", "compressed with LZ4", UNPACK),
    (b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", UNPACK),
    (b"Rar!\x1a", "a RAR archive", UNPACK),
    (b"%PDF-", "a PDF document", EXPORT),
    (b"{\\rtf", "an RTF document", "save it as plain text"),
    (b"II*\0", "a TIFF image", "only tables and vector data are read"),
    (b"MM\0*", "a TIFF image", "only tables and vector data are read"),
    (b"PGDMP", "an archive of pg_dump", "turn it into SQL with pg_restore -f dump.sql, and run that"),
];

/// The extensions under which programs expect delimited text, or that say nothing of the contents.
const PLAIN_EXTENSIONS: [&str; 18] = [
    "txt", "text", "dat", "data", "dsv", "psv", "ssv", "asc", "xyz", "lst", "list", "log", "out", "tmp", "temp",
    "part", "new", "bak",
];

/// Fails if a file that is about to be read as text starts as something else does.
pub(crate) fn check_is_text(input: &Input, options: &Options) -> Result<()> {
    let head = input.head(HEAD_BYTES)?;
    let as_markup = || markup_kind(&head).filter(|_| options.delimiter.is_none());
    match binary_kind(&head, options.encoding.is_some()).or_else(as_markup) {
        Some((what, advice)) => Err(error!(Unsupported, "{} is {what}", input.name()).with_hint(advice)),
        None => Ok(()),
    }
}

fn binary_kind(head: &[u8], is_encoding_stated: bool) -> Option<(&'static str, &'static str)> {
    if let Some((_, what, advice)) = SIGNATURES.iter().find(|(signature, ..)| head.starts_with(signature)) {
        return Some((what, advice));
    }
    if head.starts_with(b"BZh") && head.get(4..10).is_some_and(|mark| mark == b"1AY&SY" || mark[0] == 0x17) {
        return Some(("compressed with bzip2", UNPACK));
    }
    if head.get(257..262) == Some(b"ustar") && head.contains(&0) {
        return Some(("a tar archive", "unpack it"));
    }

    // UTF-16 is full of zeros, and a control character may be a delimiter. Other files have many different ones.
    let is_marked = encoding_rs::Encoding::for_bom(head).is_some();
    let is_odd = |byte: &u8| !matches!(byte, b'\t' | b'\n' | b'\r' | 0x1a | 0x1b | 0x1e) && head.contains(byte);
    let is_utf16 = head.iter().filter(|byte| **byte == 0).count() * 4 > head.len()
        && !head.windows(2).take(32).any(|pair| pair == [0, 0]);
    let is_binary = (0..b' ').filter(is_odd).count() >= 4 && !is_marked && !is_utf16 && !is_encoding_stated;
    is_binary.then_some(("not text, nor of a format that is read", EXPORT))
}

fn markup_kind(head: &[u8]) -> Option<(&'static str, &'static str)> {
    // Looks past a byte-order mark, and the zeros of UTF-16.
    let visible = head.iter().filter(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
    let text: String = visible.map(|byte| char::from(byte.to_ascii_lowercase())).collect();
    let tag = text.trim_start().strip_prefix('<')?;

    let name = tag.split(|c: char| c == '>' || c == '/' || c.is_whitespace()).next()?;
    let is_declared = name == "?xml" || name.starts_with('!');
    // A header such as `<TICKER>,<DATE>` has no end tag, and a column of snippets has a delimiter after its first.
    let after_tag = tag.split_once('>').map_or("", |(_, rest)| rest.trim_start());
    let is_element = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && after_tag.starts_with('<')
        && (tag.contains("</") || tag.contains("/>") || tag.contains("xmlns"));

    if name == "html"
        || (is_declared || is_element) && ["<html", "<table", "doctype html"].iter().any(|it| text.contains(it))
    {
        Some(("an HTML page", "if it was downloaded, the address was that of a page about the file"))
    } else if (is_declared || is_element) && text.contains("<osm") {
        Some(("OpenStreetMap XML", EXPORT))
    } else {
        (is_declared || is_element).then_some(("XML", EXPORT))
    }
}

/// The format for a path whose extension names none: CSV, unless the extension promises something else.
pub(crate) fn default_for_writing(path: &Path) -> Result<Format> {
    let is_compression =
        |extension: &&std::ffi::OsStr| ["gz", "zst"].iter().any(|it| extension.eq_ignore_ascii_case(it));
    let inner = if path.extension().filter(is_compression).is_some() { &path.with_extension("") } else { path };
    let extension = inner.extension().unwrap_or_default().to_string_lossy().to_lowercase();

    // What follows the dot in `sales.2024`, or in the name of a temporary file, is no extension.
    let is_random = inner.file_stem().is_some_and(|stem| stem == "tmp") && extension.len() >= 6;
    let is_extension = extension.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && extension.bytes().filter(u8::is_ascii_digit).count() <= 1
        && extension.contains(char::is_alphabetic)
        && !is_random;
    let is_stream = path.metadata().is_ok_and(|metadata| !metadata.is_file());
    if is_extension && !is_stream && !PLAIN_EXTENSIONS.contains(&extension.as_str()) {
        bail!(Unsupported, "no format that is written has the extension .{extension}: name one with the option format");
    }
    Ok(Format::Csv)
}
