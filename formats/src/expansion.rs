//! The limit on how far a ZIP archive or a zstd file may expand, so that a small file cannot fill the disk.

#![cfg_attr(not(any(feature = "zip", feature = "zstd")), allow(dead_code))]

use std::io::{self, Read};

use crate::Options;

const USUAL_TIMES: u64 = 200;
/// A small file of blanks may well expand more than that, and does no harm.
const ALWAYS_ALLOWED_BYTES: u64 = 256 << 20;

pub(crate) fn max_expanded_bytes(size_bytes: u64, options: &Options) -> u64 {
    match options.max_expansion {
        Some(times) => size_bytes.saturating_mul(times),
        None => size_bytes.saturating_mul(USUAL_TIMES).max(ALWAYS_ALLOWED_BYTES),
    }
}

pub(crate) fn check_expansion(bytes: u64, max_bytes: u64) -> io::Result<()> {
    if bytes <= max_bytes {
        return Ok(());
    }
    Err(io::Error::other(format!("it expands to more than {max_bytes} bytes; the option max_expansion allows more")))
}

/// A stream that fails once it has given too much.
pub(crate) struct Limited<R> {
    stream: R,
    max_bytes: u64,
    bytes: u64,
}

impl<R> Limited<R> {
    /// `spent_bytes` of the limit have gone to earlier streams.
    pub fn new(stream: R, max_bytes: u64, spent_bytes: u64) -> Self {
        Self { stream, max_bytes, bytes: spent_bytes }
    }
}

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.stream.read(buffer)?;
        self.bytes += read as u64;
        check_expansion(self.bytes, self.max_bytes).map(|()| read)
    }
}
