//! The shell through a real pseudo-terminal, judged by what its screen shows.

use std::io::{Read, Write};
use std::process::Child;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::{Duration, Instant};

use pty_process::Size;
use pty_process::blocking::{Command, Pty};

use crate::support::{Folder, launcher};

const LINES: u16 = 60;
const COLUMNS: u16 = 70;
/// Only a test that has failed waits this long.
const PATIENCE: Duration = Duration::from_secs(60);
const ENDLESS: &str = "SELECT sum(n % 7) FROM generate_series(1, 1000000000000) AS t(n);";

struct Terminal {
    child: Child,
    pty: Arc<Pty>,
    output: Receiver<Vec<u8>>,
    emulator: vt100::Parser,
    raw: String,
}

impl Terminal {
    fn start(folder: &Folder, arguments: &[&str], variables: &[(&str, &str)]) -> Self {
        let (pty, pts) = pty_process::blocking::open().unwrap();
        pty.resize(Size::new(LINES, COLUMNS)).unwrap();
        let (program, first_arguments) = launcher();
        let command = Command::new(program).args(first_arguments).args(arguments).current_dir(&folder.0);
        let command = command.env_clear().env("HOME", folder.0.path());
        let child = command.env("TERM", "xterm").envs(variables.iter().copied()).spawn(pts).unwrap();
        let (pty, (sender, output)) = (Arc::new(pty), channel());
        let reader = pty.clone();
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = (&*reader).read(&mut buffer) {
                _ = sender.send(buffer[..length].to_vec());
            }
        });
        Self {
            child,
            pty,
            output,
            emulator: vt100::Parser::new(LINES.try_into().unwrap(), COLUMNS.try_into().unwrap(), 0),
            raw: String::new(),
        }
    }

    fn shell(folder: &Folder, variables: &[(&str, &str)]) -> Self {
        let mut terminal = Self::start(folder, &[], variables);
        terminal.press("", "\nbvdb>");
        terminal
    }

    /// Types the keys, and returns the screen once `is_shown` accepts it.
    #[track_caller]
    fn press_until(&mut self, keys: &str, is_shown: impl Fn(&str) -> bool) -> String {
        (&*self.pty).write_all(keys.as_bytes()).unwrap();
        let deadline = Instant::now() + PATIENCE;
        loop {
            let screen =
                Vec::from_iter(self.emulator.screen().rows(0, COLUMNS).map(|row| row.trim_end().to_owned())).join("\n");
            if is_shown(screen.trim_end()) {
                return screen.trim_end().to_owned();
            }
            let bytes = self.output.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            let bytes = bytes.unwrap_or_else(|_| panic!("after {keys:?} the screen shows:\n{}", screen.trim_end()));
            self.emulator.process(&bytes);
            self.raw += &String::from_utf8_lossy(&bytes);
        }
    }

    #[track_caller]
    fn press(&mut self, keys: &str, ending: &str) -> String {
        self.press_until(keys, |screen| screen.ends_with(ending))
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn a_statement_spans_lines_and_is_recalled_whole_in_the_next_session() {
    let folder = Folder::new();
    let mut terminal = Terminal::shell(&folder, &[]);
    terminal.press("SELECT 40 +\r", "\n ...>");
    terminal.press("2 AS answer;\r", "│     42 │\n└────────┘\nbvdb>");
    terminal.press_until("\x04", |_| true);
    assert!(terminal.child.wait().unwrap().success());
    Terminal::shell(&folder, &[]).press("\x1b[A", "bvdb> SELECT 40 +\n2 AS answer;");
}

#[test]
fn what_is_typed_ahead_runs_and_an_error_keeps_the_shell() {
    let folder = Folder::new();
    let mut terminal = Terminal::shell(&folder, &[]);
    let screen = terminal.press(
        "CREATE TABLE towns (n INTEGER);\rSELECT * FROM twons;\rBEGIN;\rINSERT INTO towns VALUES (1), (2);\r",
        "2 rows\nbvdb*>",
    );
    assert!(screen.contains("did you mean \"towns\"?") && screen.contains("^^^^^"), "{screen}");
    terminal.press(".quit\r", "warning: the open transaction was rolled back");
    assert!(terminal.child.wait().unwrap().success());
}

#[test]
fn tab_completes_keywords_tables_columns_functions_commands_and_files() {
    let folder = Folder::new();
    let mut terminal = Terminal::shell(folder.put("villages.csv", ""), &[]);
    terminal.press("CREATE TABLE towns (population INTEGER, geom POINT);\r", ";\nbvdb>");
    terminal.press("SEL\t popu\t, st_centr\t(geom) FROM to\t", "bvdb> SELECT population, ST_Centroid(geom) FROM towns");
    terminal.press(", 'vill\t", "FROM towns, 'villages.csv");
    terminal.press("\x15.sch\t t\t", "bvdb> .schema towns");
}

#[test]
fn ctrl_c_cancels_the_statement_and_keeps_the_shell_and_its_transaction() {
    let folder = Folder::new();
    let mut terminal = Terminal::shell(&folder, &[]);
    terminal.press("BEGIN; CREATE TABLE kept (n INTEGER);\r", "bvdb*>");
    terminal.press_until(&format!("{ENDLESS} SELECT 'not run' AS next;\r"), |screen| screen.contains("working"));
    let screen = terminal.press("\x03", "interrupted\nbvdb*>");
    assert!(!screen.contains("working") && !screen.contains('│'), "{screen}");
    terminal.press("SELECT 'left\r", "...>");
    terminal.press("\x03", "...>\nbvdb*>");
    terminal.press("SELECT count(*) AS n FROM kept;\r", "│ 0 │\n└───┘\nbvdb*>");
}

#[test]
fn long_work_on_a_file_shows_how_far_it_has_come() {
    let folder = Folder::new();
    folder.put("f.csv", "1,2\n".repeat(100_000));
    let sql = "SELECT count(*) FROM 'f.csv', generate_series(column1, 1000000000000)";
    Terminal::start(&folder, &["-c", sql], &[])
        .press_until("", |screen| screen.contains("% █") && screen.contains('░'));
}

#[test]
fn ctrl_c_ends_a_script_and_leaves_no_half_written_file() {
    let folder = Folder::new();
    let sql = format!("COPY ({}) TO 'f.csv'", ENDLESS.trim_end_matches(';'));
    let mut terminal = Terminal::start(folder.put("f.csv", "old"), &["-c", &sql], &[]);
    terminal.press_until("", |screen| !screen.is_empty());
    terminal.press_until("\x03", |screen| screen.contains("interrupted"));
    assert_eq!(terminal.child.wait().unwrap().code(), Some(130));
    assert_eq!((folder.text("f.csv"), folder.0.path().read_dir().unwrap().count()), ("old".into(), 1));
}

#[test]
fn a_huge_result_and_a_huge_shape_are_shortened_and_say_so() {
    let folder = Folder::new();
    let mut terminal = Terminal::shell(&folder, &[]);
    let screen = terminal
        .press("SELECT n, ST_Buffer(ST_Point(0, 0), 1) FROM generate_series(1, 1000) t(n);\r", "shows all\nbvdb>");
    let rows = Vec::from_iter(screen.lines().filter(|line| line.contains("POLYGON((")));
    assert!(rows.len() == 40 && rows.iter().all(|row| row.starts_with('│') && row.ends_with("… │")), "{screen}");
    assert!(screen.contains("1,000 rows (40 shown") && screen.contains("long values shortened"), "{screen}");
}

#[test]
fn data_cannot_drive_the_terminal_in_any_format() {
    let folder = Folder::new();
    let mut terminal = Terminal::shell(&folder, &[]);
    for format in ["table", "csv", "markdown", "json"] {
        let keys =
            format!(".mode {format}\rSELECT chr(27) || ']0;x' || chr(7) || chr(155) AS s;\r.print {format} done\r");
        terminal.press(&keys, &format!("\n{format} done\nbvdb>"));
    }
    assert!(
        terminal.raw.contains("\\x1b]0;x\\x07") && !terminal.raw.contains("\x1b]0") && !terminal.raw.contains('\u{9b}')
    );
}

#[test]
fn sql_is_highlighted_unless_no_color_is_set() {
    let shown = |variables| {
        let folder = Folder::new();
        let mut terminal = Terminal::shell(&folder, variables);
        terminal.press("SELECT 'a', NULL AS b; SELECT nothing;\r", "^\nbvdb>");
        std::mem::take(&mut terminal.raw)
    };
    let has_colour = |raw: &str| {
        raw.split("\x1b[")
            .any(|code| code.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').starts_with('m'))
    };
    assert!(shown(&[]).contains("\x1b[1;34mSELECT\x1b[0m \x1b[32m'a'"));
    assert!(!has_colour(&shown(&[("NO_COLOR", "1")])));
}
