//! Files that appear whole or not at all.
//!
//! Output goes to a temporary file in the target's folder, which is synced and then renamed over the target. Whatever
//! fails before that, the temporary file is removed and the target is as it was.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

pub(crate) use bvdb_storage::sync_directory as sync_folder;
use bvdb_types::{Error, Result, bail};
use flate2::write::GzEncoder;
use tempfile::{Builder, TempPath};

use crate::STANDARD_STREAM;
use crate::format::DATABASE_MAGIC;
use crate::input::{expand_home, folder_of};
use crate::options::Compression;

/// A file that is being written.
pub(crate) struct Destination {
    stream: BufWriter<Stream>,
    /// The temporary file and the target. A pipe or a device is written directly.
    replacement: Option<(File, TempPath, PathBuf)>,
}

enum Stream {
    Plain(Box<dyn Write + Send>),
    Gzip(GzEncoder<Box<dyn Write + Send>>),
    #[cfg(feature = "zstd")]
    Zstd(zstd::Encoder<'static, Box<dyn Write + Send>>),
}

impl Destination {
    pub fn create(path: &str, compression: Compression) -> Result<Self> {
        let target = resolve(path)?;
        let mut replacement = None;
        let sink: Box<dyn Write + Send> = if path == STANDARD_STREAM || path == "/dev/stdout" {
            if io::stdout().is_terminal() { Box::new(Terminal(io::stdout())) } else { Box::new(io::stdout()) }
        } else if target.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            Box::new(File::options().write(true).open(&target)?)
        } else {
            let (file, temporary) = temporary_for(&target)?;
            replacement = Some((file.try_clone()?, temporary, target));
            Box::new(file)
        };
        let stream = match compression {
            Compression::Gzip => Stream::Gzip(GzEncoder::new(sink, flate2::Compression::default())),
            #[cfg(feature = "zstd")]
            Compression::Zstd => {
                let mut encoder = zstd::Encoder::new(sink, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                Stream::Zstd(encoder)
            }
            #[cfg(not(feature = "zstd"))]
            Compression::Zstd => return Err(crate::format::left_out("zstd", "zstd")),
            Compression::None | Compression::Snappy => Stream::Plain(sink),
        };
        Ok(Self { stream: BufWriter::with_capacity(1 << 16, stream), replacement })
    }

    pub fn commit(self) -> Result<()> {
        match self.stream.into_inner().map_err(io::IntoInnerError::into_error)? {
            Stream::Plain(mut sink) => sink.flush()?,
            Stream::Gzip(encoder) => encoder.finish()?.flush()?,
            #[cfg(feature = "zstd")]
            Stream::Zstd(encoder) => encoder.finish()?.flush()?,
        }
        if let Some((file, temporary, target)) = self.replacement {
            bvdb_storage::sync_file(&file)?;
            drop(file);
            temporary.persist(&target).map_err(|failure| Error::from(failure.error))?;
            sync_folder(folder_of(&target))?;
        }
        Ok(())
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(sink) => sink.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
            #[cfg(feature = "zstd")]
            Self::Zstd(encoder) => encoder.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(sink) => sink.flush(),
            Self::Gzip(encoder) => encoder.flush(),
            #[cfg(feature = "zstd")]
            Self::Zstd(encoder) => encoder.flush(),
        }
    }
}

/// Spells out the characters that a terminal would obey. It is given whole characters.
struct Terminal(io::Stdout);

impl Write for Terminal {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut safe = String::with_capacity(bytes.len());
        for c in String::from_utf8_lossy(bytes).chars() {
            match c {
                '\n' | '\t' => safe.push(c),
                '\r' => safe.push_str("\\r"),
                _ if c.is_ascii_control() => safe.push_str(&format!("\\x{:02x}", u32::from(c))),
                '\u{80}'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                    safe.extend(c.escape_unicode())
                }
                _ => safe.push(c),
            }
        }
        self.0.write_all(safe.as_bytes()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Follows links, so that it is the file that is replaced and not the link to it.
pub(crate) fn resolve(path: &str) -> Result<PathBuf> {
    if path.is_empty() {
        bail!(InvalidStatement, "the file's name is empty");
    }
    if path.contains("://") {
        bail!(Unsupported, "only local files can be written");
    }
    let path = expand_home(path);
    let path = path.canonicalize().unwrap_or(path);
    if !folder_of(&path).is_dir() {
        bail!(NotFound, "the folder \"{}\" does not exist", folder_of(&path).display());
    }
    Ok(path)
}

fn temporary_for(target: &Path) -> Result<(File, TempPath)> {
    // An open database has no contents until its first write.
    let mut magic = [0; DATABASE_MAGIC.len()];
    let has_magic =
        File::open(target).and_then(|mut file| file.read_exact(&mut magic)).is_ok() && magic == DATABASE_MAGIC;
    if has_magic || bvdb_storage::is_open_database(target) {
        bail!(NotPermitted, "it is a database, and would be lost");
    }
    let replaced = target.metadata().ok();
    if replaced.as_ref().is_some_and(|metadata| metadata.permissions().readonly()) {
        bail!(Io, "the file is read-only");
    }

    // Made as any new file is, and not with the private mode of a temporary one.
    let create = |path: &Path| bvdb_storage::create_like(path, replaced.as_ref());
    let (file, temporary) =
        Builder::new().prefix(".bvdb-").suffix(".tmp").make_in(folder_of(target), create)?.into_parts();
    if let Some(replaced) = &replaced {
        bvdb_storage::inherit_access(&file, replaced)?;
    }
    Ok((file, temporary))
}
