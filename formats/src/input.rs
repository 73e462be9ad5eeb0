//! Where bytes come from: files, globs, pipes, gzip and zstd.
//!
//! A file is read more than once (to learn its columns, then for each run of the statement), so whatever cannot be
//! read again, such as standard input, is first copied to a temporary file.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use bvdb_types::{Error, ErrorKind, Interrupt, Result, bail, error};
use flate2::read::MultiGzDecoder;
use tempfile::TempDir;

use crate::expansion::max_expanded_bytes;
use crate::options::Compression;
use crate::partition::pair_in;
use crate::{Format, Options, STANDARD_STREAM};

const STANDARD_NAME: &str = "standard input";

/// A file that can be read any number of times.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub path: PathBuf,
    /// The copy of a pipe.
    spool: Option<Arc<Mutex<File>>>,
    /// What messages call a file that was unpacked, and the temporary folder that it lies in.
    unpacked: Option<(String, Scratch)>,
    pub size_bytes: u64,
    /// The most that ZIP or zstd may make of it.
    #[cfg_attr(not(any(feature = "geopackage", feature = "zip", feature = "zstd")), allow(dead_code))]
    pub max_expanded_bytes: u64,
    /// How many files it was unpacked from, one inside the other.
    #[cfg_attr(not(any(feature = "geopackage", feature = "zip")), allow(dead_code))]
    pub nesting: usize,
    /// It is standard input, and a line of `\.` ended it.
    pub has_end_mark: bool,
}

/// The rows that follow `COPY ... FROM STDIN` in a script, or that a program gives it.
#[derive(Clone, Debug)]
pub struct InlineRows(pub(crate) Input);

impl InlineRows {
    /// Reads to the end of the stream, or up to and including a line of `\.`.
    pub fn read(stream: impl BufRead, interrupt: &Interrupt) -> Result<Self> {
        let mut data = UntilEndMark { stream, state: MarkState::LineStart, is_text: None };
        let input = Input::spooled(STANDARD_NAME.into(), &mut data, interrupt)?;
        Ok(Self(Input { has_end_mark: matches!(data.state, MarkState::Ended), ..input }))
    }

    pub fn has_end_mark(&self) -> bool {
        self.0.has_end_mark
    }
}

impl PartialEq for InlineRows {
    fn eq(&self, other: &Self) -> bool {
        self.0.spool.as_ref().map(Arc::as_ptr) == other.0.spool.as_ref().map(Arc::as_ptr)
    }
}

/// A temporary folder, which is removed with the last input that lies in it.
#[derive(Clone, Debug)]
#[cfg_attr(not(any(feature = "geopackage", feature = "zip")), allow(dead_code))]
pub(crate) struct Scratch(Arc<TempDir>);

/// The bytes of an input, unzipped if need be.
pub(crate) struct Bytes {
    reader: Box<dyn Read + Send>,
    consumed: Arc<AtomicU64>,
}

impl Input {
    /// The files that `path` names: itself, a folder's data files, or a glob's matches in the order of their names.
    pub fn find(path: &str, options: &Options, interrupt: &Interrupt) -> Result<Vec<Self>> {
        let limited = |input: Self| Self { max_expanded_bytes: max_expanded_bytes(input.size_bytes, options), ..input };
        if path == STANDARD_STREAM || path == "/dev/stdin" {
            return Ok(vec![limited(Self::standard_input(interrupt)?)]);
        }
        if path.split_once("://").is_some_and(|(scheme, _)| scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())) {
            return Err(error!(Unsupported, "cannot read \"{path}\": only local files can be read")
                .with_hint("download it first, or pipe it in and read '/dev/stdin'"));
        }
        let literal = expand_home(path);
        let mut paths = if literal.is_dir() {
            data_files_in(&literal)?
        } else if !literal.exists() && path.contains(['*', '?', '[']) {
            let matches = glob::glob(&literal.to_string_lossy())
                .map_err(|fault| error!(InvalidStatement, "\"{path}\" is not a valid glob: {}", fault.msg))?;
            let found: Result<Vec<_>> =
                matches.map(|found| found.map_err(|fault| error!(Io, "cannot read \"{path}\": {fault}"))).collect();
            found?.into_iter().filter(|found| !found.is_dir()).collect()
        } else {
            vec![literal]
        };
        if paths.is_empty() {
            bail!(NotFound, "no file matches \"{path}\"");
        }
        paths.sort();
        paths.into_iter().map(|path| Self::at(path, interrupt).map(limited)).collect()
    }

    fn new(path: PathBuf, size_bytes: u64) -> Self {
        let max_expanded_bytes = max_expanded_bytes(size_bytes, &Options::default());
        Self { path, spool: None, unpacked: None, size_bytes, max_expanded_bytes, nesting: 0, has_end_mark: false }
    }

    /// The contents of a temporary file, under the name `path`.
    pub fn of_temporary(path: PathBuf, file: File) -> Result<Self> {
        let size_bytes = file.metadata()?.len();
        Ok(Self { spool: Some(Arc::new(Mutex::new(file))), ..Self::new(path, size_bytes) })
    }

    pub fn at(path: PathBuf, interrupt: &Interrupt) -> Result<Self> {
        let metadata = path.metadata().map_err(|fault| cannot_open(&path, &fault))?;
        if metadata.is_file() {
            return Ok(Self::new(path, metadata.len()));
        }
        let pipe = File::open(&path).map_err(|fault| cannot_open(&path, &fault))?;
        Self::spooled(path, BufReader::new(pipe), interrupt)
    }

    /// Once standard input has ended, every later statement reads the same copy of it.
    fn standard_input(interrupt: &Interrupt) -> Result<Self> {
        static LATEST: Mutex<Option<Input>> = Mutex::new(None);
        let mut latest = LATEST.lock().unwrap_or_else(PoisonError::into_inner);
        let mut stream = io::stdin().lock();
        if let Some(input) = &*latest
            && stream.fill_buf()?.is_empty()
        {
            return Ok(input.clone());
        }
        Ok(latest.insert(InlineRows::read(stream, interrupt)?.0).clone())
    }

    fn spooled(path: PathBuf, stream: impl Read, interrupt: &Interrupt) -> Result<Self> {
        let mut file = tempfile::tempfile()?;
        copy(stream, &mut file, &path.display().to_string(), interrupt)?;
        Self::of_temporary(path, file)
    }

    pub fn is_standard(&self) -> bool {
        self.spool.is_some() && self.path == Path::new(STANDARD_NAME)
    }

    pub fn name(&self) -> String {
        self.unpacked.as_ref().map_or_else(|| self.path.display().to_string(), |(name, _)| name.clone())
    }

    /// The file as it is on disk.
    pub fn open_raw(&self) -> Result<Cursor> {
        let file = match &self.spool {
            Some(spool) => spool.clone(),
            None => Arc::new(Mutex::new(File::open(&self.path).map_err(|fault| cannot_open(&self.path, &fault))?)),
        };
        Ok(Cursor { file, position: 0, furthest: Arc::default() })
    }

    /// The file's contents. Gzip and zstd are known by their first bytes, whatever the file is called.
    pub fn open(&self) -> Result<Bytes> {
        let raw = self.open_raw()?;
        let consumed = raw.furthest.clone();
        let reader: Box<dyn Read + Send> = match self.compression()? {
            Compression::Gzip => Box::new(MultiGzDecoder::new(raw)),
            #[cfg(feature = "zstd")]
            Compression::Zstd => {
                Box::new(crate::expansion::Limited::new(zstd::Decoder::new(raw)?, self.max_expanded_bytes, 0))
            }
            #[cfg(not(feature = "zstd"))]
            Compression::Zstd => return Err(crate::format::left_out("zstd", "zstd")),
            _ => Box::new(raw),
        };
        Ok(Bytes { reader, consumed })
    }

    /// The first bytes of the contents.
    pub fn head(&self, bytes: u64) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.open()?.take(bytes).read_to_end(&mut head).map_err(|fault| Error::from(fault).within(self.name()))?;
        Ok(head)
    }

    /// The input with any compression undone, for the formats that are not read from front to back.
    #[cfg(any(feature = "flatgeobuf", feature = "parquet", feature = "zip"))]
    pub fn unzipped(self, interrupt: &Interrupt) -> Result<Self> {
        if self.compression()? == Compression::None {
            return Ok(self);
        }
        let Self { spool, size_bytes, .. } = Self::spooled(self.name().into(), self.open()?, interrupt)?;
        Ok(Self { spool, size_bytes, ..self })
    }

    /// The input as a file whose `path` another library can open.
    #[cfg(feature = "geopackage")]
    pub fn on_disk(self, interrupt: &Interrupt) -> Result<Self> {
        if self.spool.is_none() && self.compression()? == Compression::None {
            return Ok(self);
        }
        Scratch::new()?.fill(&self, self.name(), "", self.open()?, interrupt)
    }

    fn compression(&self) -> Result<Compression> {
        let mut magic = Vec::new();
        self.open_raw()?.take(4).read_to_end(&mut magic)?;
        Ok(compression_of(&magic))
    }
}

fn compression_of(head: &[u8]) -> Compression {
    match head {
        [0x1f, 0x8b, ..] => Compression::Gzip,
        // A frame of data, or one that is to be skipped.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Compression::Zstd,
        _ => Compression::None,
    }
}

fn copy(mut stream: impl Read, file: &mut File, name: &str, interrupt: &Interrupt) -> Result<()> {
    const STEP_BYTES: u64 = 1 << 16;
    let mut copy = BufWriter::with_capacity(STEP_BYTES as usize, file);
    loop {
        interrupt.check()?;
        let copied = io::copy(&mut (&mut stream).take(STEP_BYTES), &mut copy);
        if copied.map_err(|fault| Error::from(fault).within(name))? < STEP_BYTES {
            return Ok(copy.flush()?);
        }
    }
}

#[cfg(any(feature = "geopackage", feature = "zip"))]
impl Scratch {
    pub fn new() -> Result<Self> {
        Ok(Self(Arc::new(tempfile::Builder::new().prefix("bvdb-").tempdir()?)))
    }

    /// Makes a file of `contents`, which came out of `source`. The folder's files differ only in their extensions.
    pub fn fill(
        &self,
        source: &Input,
        name: String,
        extension: &str,
        contents: impl Read,
        interrupt: &Interrupt,
    ) -> Result<Input> {
        let path = self.0.path().join("unpacked").with_extension(extension);
        let mut file = File::create(&path)?;
        copy(contents, &mut file, &name, interrupt)?;
        Ok(Input {
            unpacked: Some((name, self.clone())),
            max_expanded_bytes: source.max_expanded_bytes,
            nesting: source.nesting + 1,
            ..Input::new(path, file.metadata()?.len())
        })
    }
}

impl Bytes {
    /// How much of the file on disk has been read.
    pub fn consumed(&self) -> u64 {
        self.consumed.load(Ordering::Relaxed)
    }
}

impl Read for Bytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer)
    }
}

/// A position of one's own in a file that others may be reading.
#[derive(Clone, Debug)]
pub(crate) struct Cursor {
    file: Arc<Mutex<File>>,
    pub position: u64,
    furthest: Arc<AtomicU64>,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(io::SeekFrom::Start(self.position))?;
        let read = file.read(buffer)?;
        self.position += read as u64;
        self.furthest.store(self.position, Ordering::Relaxed);
        Ok(read)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        let (from, step) = match to {
            io::SeekFrom::Start(position) => (position, 0),
            io::SeekFrom::Current(step) => (self.position, step),
            io::SeekFrom::End(step) => {
                (self.file.lock().unwrap_or_else(PoisonError::into_inner).metadata()?.len(), step)
            }
        };
        self.position = from.checked_add_signed(step).ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// Standard input up to a line of `\.`, after which a script goes on, as in PostgreSQL. Binary data has no such mark.
struct UntilEndMark<R> {
    stream: R,
    state: MarkState,
    is_text: Option<bool>,
}

enum MarkState {
    LineStart,
    /// What is left of a line that began like the mark and was not.
    Holding(io::Cursor<Vec<u8>>),
    MidLine,
    Ended,
}

impl<R: BufRead> Read for UntilEndMark<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.state {
            MarkState::Ended => return Ok(0),
            MarkState::Holding(line) => {
                let read = line.read(buffer)?;
                if line.position() == line.get_ref().len() as u64 {
                    let is_whole = line.get_ref().ends_with(b"\n");
                    self.state = if is_whole { MarkState::LineStart } else { MarkState::MidLine };
                }
                return Ok(read);
            }
            _ => {}
        }
        let available = self.stream.fill_buf()?;
        let is_binary = || compression_of(available) != Compression::None || Format::of_binary(available).is_some();
        let is_text = *self.is_text.get_or_insert_with(|| !is_binary());
        if is_text && matches!(self.state, MarkState::LineStart) && available.starts_with(b"\\") {
            let mut line = Vec::new();
            (&mut self.stream).take(4).read_until(b'\n', &mut line)?;
            let is_mark = line.trim_ascii_end() == b"\\." && (line.len() < 4 || line.ends_with(b"\n"));
            self.state = if is_mark { MarkState::Ended } else { MarkState::Holding(io::Cursor::new(line)) };
            return self.read(buffer);
        }
        let before_mark = memchr::memmem::find(available, b"\n\\").map_or(available.len(), |at| at + 1);
        let length = before_mark.min(buffer.len());
        buffer[..length].copy_from_slice(&available[..length]);
        self.state = if available[..length].ends_with(b"\n") { MarkState::LineStart } else { MarkState::MidLine };
        self.stream.consume(length);
        Ok(length)
    }
}

pub(crate) fn expand_home(path: &str) -> PathBuf {
    match (path.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest),
        _ => path.into(),
    }
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Goes on into `key=value` folders, and leaves out the markers and checksums that Spark writes beside its data.
fn data_files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let mut folders = vec![folder.to_owned()];
    let mut seen = HashSet::new();
    while let Some(folder) = folders.pop() {
        // Links may lead in a circle.
        if !seen.insert(folder.canonicalize().map_err(|fault| cannot_open(&folder, &fault))?) {
            continue;
        }
        for entry in folder.read_dir().map_err(|fault| cannot_open(&folder, &fault))? {
            let entry = entry?;
            let (name, path) = (entry.file_name(), entry.path());
            let is_hidden = name.to_string_lossy().starts_with(['.', '_']);
            if path.is_dir() && pair_in(&name).is_some() && !name.to_string_lossy().starts_with('.') {
                folders.push(path);
            } else if !is_hidden && path.is_file() && Format::of_path(&path).is_some() {
                files.push(path);
            }
        }
    }

    // An archive or a workbook that lies among plain tables is seldom one more of them.
    let is_plain = |path: &PathBuf| Format::of_path(path).is_some_and(|format| !format.has_layers());
    if files.iter().any(is_plain) {
        files.retain(is_plain);
    }
    Ok(files)
}

fn cannot_open(path: &Path, fault: &io::Error) -> Error {
    if fault.kind() != io::ErrorKind::NotFound {
        return Error::new(ErrorKind::Io, format!("cannot open \"{}\": {fault}", path.display()));
    }
    let neighbours = folder_of(path).read_dir().into_iter().flatten().flatten().take(10_000);
    error!(NotFound, "the file \"{}\" does not exist", path.display()).suggesting(
        &path.file_name().unwrap_or_default().to_string_lossy(),
        neighbours.map(|entry| entry.file_name().to_string_lossy().into_owned()),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split_at_mark(data: &[u8], buffer_bytes: usize) -> (Vec<u8>, Vec<u8>) {
        let stream = BufReader::with_capacity(buffer_bytes, data);
        let mut reader = UntilEndMark { stream, state: MarkState::LineStart, is_text: None };
        let (mut before, mut after) = (Vec::new(), Vec::new());
        reader.read_to_end(&mut before).unwrap();
        reader.stream.read_to_end(&mut after).unwrap();
        (before, after)
    }

    #[test]
    fn standard_input_ends_at_the_mark_and_leaves_the_rest() {
        for buffer_bytes in 1..20 {
            let (before, after) = split_at_mark(b"1\n\\N\n\\.x\\.\n\\.\r\nSELECT 1;", buffer_bytes);
            assert_eq!((&before[..], &after[..]), (&b"1\n\\N\n\\.x\\.\n"[..], &b"SELECT 1;"[..]));
        }
    }

    #[test]
    fn binary_input_has_no_end_mark() {
        assert_eq!(split_at_mark(b"PAR1\n\\.\nmore", 64).0, b"PAR1\n\\.\nmore");
    }
}
