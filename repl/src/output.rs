//! Where results go: standard output, or the file that `.output` named.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::text::{escaped_where, is_unsafe, wants_colour};

const BUFFER_BYTES: usize = 64 << 10;

pub struct Output {
    stream: BufWriter<Box<dyn Write>>,
    pub is_terminal: bool,
    pub is_coloured: bool,
    /// `.once` set it, so it lasts for one result.
    pub is_for_once: bool,
}

impl Output {
    pub fn standard() -> Self {
        let stream = io::stdout();
        Self { is_terminal: stream.is_terminal(), is_coloured: wants_colour(&stream), ..Self::to(Box::new(stream)) }
    }

    pub fn file(path: &Path) -> Result<Self> {
        let mut start = [0; 6];
        let has_header = path.is_file()
            && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == *b"bvdb\r\n";
        // An open database has no header until its first write.
        if has_header || bvdb::is_open_database(path) {
            bail!("\"{}\" is a database, and would be lost", path.display());
        }
        Ok(Self::to(Box::new(File::create(path).with_context(|| format!("cannot write \"{}\"", path.display()))?)))
    }

    fn to(stream: Box<dyn Write>) -> Self {
        Self {
            stream: BufWriter::with_capacity(BUFFER_BYTES, stream),
            is_terminal: false,
            is_coloured: false,
            is_for_once: false,
        }
    }

    /// The terminal's columns and lines.
    pub fn size(&self) -> Option<(usize, usize)> {
        let (lines, columns) = console::Term::stdout().size_checked().unwrap_or((24, 80));
        self.is_terminal.then_some((columns.into(), lines.into()))
    }

    /// Writes text that holds the user's data. Only on a terminal are its control characters spelled out.
    pub fn write_data(&mut self, text: &str) -> io::Result<()> {
        let needs_escape = |c| is_unsafe(c) && !matches!(c, '\n' | '\t');
        let text = if self.is_terminal { escaped_where(text, needs_escape) } else { text.into() };
        self.stream.write_all(text.as_bytes())
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

/// Lets what writes bytes, in whole characters, use [`Output::write_data`].
pub struct AsData<'a>(pub &'a mut Output);

impl Write for AsData<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.0.is_terminal {
            return self.0.write(bytes);
        }
        self.0.write_data(&String::from_utf8_lossy(bytes)).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
