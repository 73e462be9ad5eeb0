//! Running the command in a folder of its own.

use std::io::Write;
use std::process::{Command, Stdio};
use std::{env, fs, thread};

use tempfile::TempDir;

/// The program that starts the command, and its first arguments. `BVDB_TEST_RUNNER` puts an emulator in front.
pub fn launcher() -> (String, Vec<String>) {
    let runner = env::var("BVDB_TEST_RUNNER").unwrap_or_default();
    let mut words: Vec<String> = runner.split_whitespace().map(String::from).collect();
    words.push(env!("CARGO_BIN_EXE_bvdb").into());
    (words.remove(0), words)
}

pub struct Folder(pub TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn put(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        fs::write(self.0.path().join(name), contents).unwrap();
        self
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let (program, first_arguments) = launcher();
        let mut command = Command::new(program);
        command
            .args(first_arguments)
            .args(arguments)
            .current_dir(&self.0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn run(&self, arguments: &[&str], input: impl AsRef<[u8]>) -> Outcome {
        let mut child = self.command(arguments).spawn().unwrap();
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
        thread::spawn(move || stdin.write_all(&input));
        let done = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Outcome { status: done.status.code(), out: text(done.stdout), err: text(done.stderr) }
    }

    /// The rows, as CSV with no header, of a script that must succeed in silence.
    #[track_caller]
    pub fn rows(&self, script: impl AsRef<[u8]>) -> String {
        self.run(&["--format", "csv", "--no-header"], script).succeeded()
    }
}

impl Outcome {
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert_eq!((self.status, self.err.as_str()), (Some(0), ""));
        self.out
    }

    #[track_caller]
    pub fn failed(self, status: i32, parts: &[&str]) -> String {
        assert!(self.status == Some(status) && self.err.starts_with("error"), "{self:?}");
        assert!(parts.iter().all(|part| self.err.contains(part)), "{self:?} lacks one of {parts:?}");
        self.out
    }
}
