//! The encoding of a shapefile's text, which its `.cpg` file states, or else one byte of its `.dbf`.

use crate::encoding::Encoding;

/// The encoding that a `.cpg` names, which may be by the number of a language driver.
pub(super) fn of_cpg(text: &str) -> Option<Encoding> {
    match text.trim().strip_prefix("LDID/") {
        Some(driver) => of_driver(driver.parse().ok()?),
        None => Encoding::named(text).ok(),
    }
}

/// The code page of a language driver. Many programs write that of Windows-1252 whatever they mean, so it says nothing.
pub(super) fn of_driver(driver: u8) -> Option<Encoding> {
    Encoding::of_code_page(match driver {
        0x01 | 0x09 | 0x0b | 0x0d | 0x0f | 0x11 | 0x15 | 0x18 | 0x19 | 0x1b => 437,
        0x02 | 0x0a | 0x0e | 0x10 | 0x12 | 0x14 | 0x16 | 0x1a | 0x1d | 0x25 | 0x37 => 850,
        0x04 => 10000,
        0x08 | 0x17 | 0x66 => 865,
        0x13 | 0x7b => 932,
        0x1c | 0x6c => 863,
        0x1f | 0x22 | 0x23 | 0x40 | 0x64 | 0x87 => 852,
        0x24 => 860,
        0x26 | 0x65 => 866,
        0x4d | 0x7a => 936,
        0x4e | 0x79 => 949,
        0x4f | 0x78 => 950,
        0x50 | 0x7c => 874,
        0x67 => 861,
        0x6a | 0x86 => 737,
        0x6b | 0x88 => 857,
        0x7d => 1255,
        0x7e => 1256,
        0x96 => 10007,
        0xc8 => 1250,
        0xc9 => 1251,
        0xca => 1254,
        0xcb => 1253,
        0xcc => 1257,
        _ => return None,
    })
}
