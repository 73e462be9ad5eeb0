//! The peers that are driven from Python, each in a process of its own. See `peer.py`.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;

use super::{Engine, Run};
use crate::data::Row;

pub struct Peer {
    process: Child,
    replies: BufReader<ChildStdout>,
    version: String,
}

impl Peer {
    pub fn start(python: &Path, name: &str, folder: &Path) -> Result<Option<Self>> {
        let mut command = Command::new(python);
        command
            .args(["-c", include_str!("../../peer.py"), name])
            .arg(folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut process = command.spawn().with_context(|| format!("starting {}", python.display()))?;
        let replies = BufReader::new(process.stdout.take().context("no pipe")?);
        let mut peer = Self { process, replies, version: String::new() };
        Ok(peer.reply::<Option<String>>()?.map(|version| {
            peer.version = version;
            peer
        }))
    }

    fn reply<T: DeserializeOwned>(&mut self) -> Result<T> {
        let mut line = String::new();
        self.replies.read_line(&mut line)?;
        serde_json::from_str(&line).context("the peer failed")
    }
}

impl Engine for Peer {
    fn version(&self) -> String {
        self.version.clone()
    }

    fn run(&mut self, statements: &[String], parameters: &[Row]) -> Result<Run> {
        let request = serde_json::to_string(&(statements, parameters))?;
        writeln!(self.process.stdin.as_mut().context("no pipe")?, "{request}")?;
        self.reply()
    }
}

/// Waiting closes its input, on which it stops its server.
impl Drop for Peer {
    fn drop(&mut self) {
        if let Err(error) = self.process.wait() {
            eprintln!("a peer did not stop: {error}");
        }
    }
}
