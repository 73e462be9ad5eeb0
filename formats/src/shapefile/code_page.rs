//! The encoding of a shapefile's text, which its `.cpg` file states, or else one byte of its `.dbf`.

use crate::encoding::Encoding;

/// The encoding that a `.cpg` names, which may be by the number of a language driver.
pub(super) fn of_cpg(text: &str) -> Option<Encoding> {
    match text.trim().strip_prefix("LDID/") {
        Some(driver) => of_driver(driver.parse().ok()?),
        None => Encoding::named(text).ok(),
    }
}

/// Whether a `.cpg` says no more than that the text is in its author's usual code page.
pub(super) fn is_vague(text: &str) -> bool {
    ["", "ansi", "oem", "system"].iter().any(|word| word.eq_ignore_ascii_case(text.trim()))
}

/// What text shows of whether it is in a Western code page of DOS, or in Windows-1252.
#[derive(Default)]
pub(super) struct Accents {
    of_dos: bool,
    of_windows: bool,
}

impl Accents {
    pub fn observe(&mut self, bytes: &[u8]) {
        // Where Windows has its small letters, DOS has signs and capitals; but for `ß`, `õ`, `µ`, `°` and `²`.
        let is_small_letter = |[before, byte, after]: &[u8; 3]| {
            *byte >= 0xe0
                && !matches!(byte, 0xe1 | 0xe4 | 0xe6 | 0xf8 | 0xfd)
                && before.is_ascii_alphabetic()
                && after.is_ascii_lowercase()
        };
        self.of_dos |= bytes.iter().any(|byte| matches!(byte, 0x80..=0x91 | 0x93..=0xa5));
        self.of_windows |= bytes.array_windows().any(is_small_letter);
    }

    pub fn contradict(&self, driver: Encoding) -> bool {
        ["cp437", "cp850"].contains(&driver.name()) && self.of_windows && !self.of_dos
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
