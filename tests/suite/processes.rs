//! One file, shared by real processes. Each child is this test binary, running [`child`] in some role.

mod copies;
mod names;
#[cfg(unix)]
mod unix;

use std::io::{BufRead, BufReader, Lines};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bvdb::{Connection, ErrorKind, OpenOptions, TransactionBehavior};
use fastrand::Rng;

use crate::support::one;

const ACCOUNTS: i64 = 500;
const TOTAL: i64 = ACCOUNTS * 100;
/// Starts the lines that a child means for its parent.
const PREFIX: &str = "child says ";

/// Killed when dropped.
struct Process {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Process {
    fn command(program: &Path, role: &str, path: &Path) -> Command {
        let mut command = Command::new(program);
        command.args(["--exact", "processes::child", "--ignored", "--nocapture"]);
        command.env("BVDB_CHILD_ROLE", role).env("BVDB_CHILD_PATH", path).stdin(Stdio::piped()).stdout(Stdio::piped());
        command
    }

    fn spawn(mut command: Command) -> Result<Self> {
        let mut child = command.spawn()?;
        let lines = BufReader::new(child.stdout.take().context("no output")?).lines();
        Ok(Self { child, lines })
    }

    fn start(role: &str, path: &Path) -> Result<Self> {
        Self::spawn(Self::command(&std::env::current_exe()?, role, path))
    }

    /// The next number that the child reports.
    fn hear(&mut self) -> Result<i64> {
        let said = self.lines.by_ref().map_while(Result::ok).find_map(|line| line.split_once(PREFIX)?.1.parse().ok());
        said.context("the child has ended")
    }

    /// Kills the child with no warning, and gives the last number that it had still to report.
    fn kill(mut self) -> Result<Option<i64>> {
        ensure!(self.child.try_wait()?.is_none(), "the child ended by itself");
        self.child.kill()?;
        self.child.wait()?;
        Ok(std::iter::from_fn(|| self.hear().ok()).last())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn say(number: i64) {
    println!("{PREFIX}{number}");
}

/// Returns only when the parent has gone.
fn wait_to_be_killed() -> Result<()> {
    std::io::stdin().read_line(&mut String::new())?;
    Ok(())
}

#[test]
#[ignore = "runs only as a child of the other tests"]
fn child() -> Result<()> {
    let (Ok(role), Ok(path)) = (std::env::var("BVDB_CHILD_ROLE"), std::env::var("BVDB_CHILD_PATH")) else {
        return Ok(());
    };
    let path = Path::new(&path);
    match role.as_str() {
        "copy over" => copies::copy_over(path)?,
        "copy by turns" => copies::copy_by_turns(path)?,
        "delete" => std::fs::remove_file(path)?,
        "move away" => std::fs::rename(path, path.with_extension("old"))?,
        "replace" => names::replace(path)?,
        _ => return play_with_connection(&role, path),
    }
    say(0);
    Ok(())
}

fn play_with_connection(role: &str, path: &Path) -> Result<()> {
    let connection = OpenOptions::new().read_only(role == "audit").mmap(role != "load").open(path)?.connect();
    connection.busy_timeout(Duration::from_secs(60));
    match role {
        "transfer" => loop {
            say(transfer(&connection, &mut Rng::new())?);
        },
        "audit" => loop {
            say(audit(&connection)?);
        },
        "hold a write" => connection.execute_batch("BEGIN; UPDATE accounts SET balance = 0")?,
        "hold a read" => connection.execute_batch("BEGIN; SELECT * FROM accounts")?,
        "lie idle" => connection.execute_batch("SELECT * FROM accounts")?,
        "add a column" => connection.execute_batch("ALTER TABLE accounts ADD COLUMN owner TEXT DEFAULT 'nobody'")?,
        "load" => say(load_beyond_the_memory_limit(&connection)?),
        #[cfg(unix)]
        "fork in a transaction" => unix::fork_in_a_transaction(path)?,
        #[cfg(unix)]
        "fork workers" => unix::fork_workers(path, connection)?,
        #[cfg(unix)]
        "fork amid work" => unix::fork_amid_work(path, &connection)?,
        #[cfg(unix)]
        "fork and draw" => unix::fork_and_draw(path, &connection)?,
        #[cfg(unix)]
        "fork while writing" => unix::fork_while_writing(path, &connection)?,
        #[cfg(unix)]
        "read past a mapped file" => unix::read_past_a_mapped_file()?,
        _ => bail!("no role is named {role}"),
    }
    say(0);
    wait_to_be_killed()
}

fn bank(path: &Path) -> Result<Connection> {
    let connection = Connection::open(path)?;
    connection.execute_batch(&format!(
        "CREATE TABLE accounts (id INTEGER PRIMARY KEY, balance INTEGER, note TEXT);
         CREATE INDEX accounts_by_balance ON accounts USING bvtree (balance, id);
         INSERT INTO accounts SELECT n, 100, repeat(n::TEXT, 30) FROM generate_series(1, {ACCOUNTS}) AS t(n);
         CREATE TABLE transfers (number INTEGER PRIMARY KEY);"
    ))?;
    Ok(connection)
}

/// Reads a balance and writes it back, so that a lost update would change the total. Gives the transfer's number.
fn transfer(connection: &Connection, random: &mut Rng) -> Result<i64> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let amount = random.i64(1..50);
    for change in [-amount, amount] {
        let id = random.i64(1..=ACCOUNTS);
        let balance: i64 =
            transaction.query_row("SELECT balance FROM accounts WHERE id = ?", [id], |row| row.get(0))?;
        transaction.execute("UPDATE accounts SET balance = ? WHERE id = ?", [balance + change, id])?;
    }
    let number = one::<i64>(&transaction, "SELECT count(*) FROM transfers") + 1;
    transaction.execute("INSERT INTO transfers VALUES (?)", [number])?;
    transaction.commit()?;
    Ok(number)
}

/// Checks the total across two statements of one snapshot, and gives the number of transfers.
fn audit(connection: &Connection) -> Result<i64> {
    let transaction = connection.transaction()?;
    let half = |parity| one::<i64>(&transaction, &format!("SELECT sum(balance) FROM accounts WHERE id % 2 = {parity}"));
    ensure!(half(0) + half(1) == TOTAL, "money has appeared or vanished");
    Ok(one(&transaction, "SELECT count(*) FROM transfers"))
}

#[test]
fn transfers_keep_their_sum_while_writers_are_killed() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    let connection = bank(&path)?;
    connection.busy_timeout(Duration::from_secs(60));
    let mut auditor = Process::start("audit", &path)?;
    let mut random = Rng::with_seed(1);
    let mut acknowledged = 0;
    for round in 0..8 {
        let mut writers = [Process::start("transfer", &path)?, Process::start("transfer", &path)?];
        for writer in (0..6).map(|turn| turn % 2) {
            acknowledged = acknowledged.max(writers[writer].hear()?);
            ensure!(audit(&connection)? >= acknowledged, "an acknowledged transfer is not visible");
        }
        if round % 4 == 1 {
            connection.execute("VACUUM", ())?;
        }
        let backup = folder.path().join(format!("backup {round}"));
        connection.execute(&format!("VACUUM INTO {}", bvdb::quote_literal(&backup.to_string_lossy())), ())?;
        ensure!(audit(&Connection::open(backup)?)? >= acknowledged);

        for writer in writers {
            std::thread::sleep(Duration::from_micros(random.u64(..3000)));
            acknowledged = acknowledged.max(writer.kill()?.unwrap_or(0));
        }
        let reopened = Connection::open(&path)?;
        ensure!(audit(&reopened)? >= acknowledged, "an acknowledged transfer is lost");
        ensure!(audit(&reopened)? == audit(&connection)?, "old and new connections disagree");
        reopened.execute("PRAGMA integrity_check", ())?;
    }
    while auditor.hear()? < acknowledged {}
    Ok(())
}

#[test]
fn a_writer_blocks_only_writers_and_its_death_frees_them() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    let connection = bank(&path)?;
    let mut writer = Process::start("hold a write", &path)?;
    writer.hear()?;
    audit(&connection)?;
    connection.execute("SET busy_timeout = 20", ())?;
    assert_eq!(connection.execute("INSERT INTO transfers VALUES (1)", ()).unwrap_err().kind(), ErrorKind::Busy);
    writer.kill()?;
    connection.busy_timeout(Duration::from_secs(60));
    assert_eq!(transfer(&connection, &mut Rng::with_seed(1))?, 1);
    assert_eq!(std::fs::read_dir(folder.path())?.count(), 1, "there is a side file");
    Ok(())
}

#[test]
fn a_reader_pins_pages_only_while_it_lives_and_reads() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    let connection = bank(&path)?;
    let growth = || -> Result<u64> {
        let before = path.metadata()?.len();
        (0..12).try_for_each(|_| connection.execute("UPDATE accounts SET note = reverse(note)", ()).map(drop))?;
        Ok(path.metadata()?.len() - before)
    };
    let is_shrunk_by_vacuum = || connection.execute("VACUUM", ()).map(|_| connection.take_warnings().is_empty());
    let (mut idler, mut reader) = (Process::start("lie idle", &path)?, Process::start("hold a read", &path)?);
    idler.hear()?;
    reader.hear()?;
    growth()?;
    ensure!(growth()? > 0 && !is_shrunk_by_vacuum()?, "the reader's pages were not kept");
    reader.kill()?;
    let grown_bytes = path.metadata()?.len();
    // On a loaded machine the idle process may be slow to let go.
    ensure!((0..100).any(|_| is_shrunk_by_vacuum() == Ok(true)), "pages are still pinned");
    ensure!(path.metadata()?.len() < grown_bytes / 4);
    growth()?;
    ensure!(growth()? == 0);
    Ok(())
}

#[test]
fn a_prepared_statement_notices_another_process_changing_the_schema() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    let connection = bank(&path)?;
    let mut statement = connection.prepare("SELECT * FROM accounts WHERE id = ?")?;
    assert_eq!(statement.query_row([1], |row| Ok(row.columns().len()))?, 3);
    Process::start("add a column", &path)?.hear()?;
    assert_eq!(statement.query_row([1], |row| row.get::<_, String>("owner"))?, "nobody");
    Ok(())
}

#[cfg(unix)]
#[test]
fn a_read_only_file_in_a_read_only_folder_can_be_read() -> Result<()> {
    use std::fs::{Permissions, set_permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    use std::os::unix::process::CommandExt;

    const NOBODY: u32 = 65534;
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    transfer(&bank(&path)?, &mut Rng::with_seed(1))?;
    let tests = std::env::current_exe()?;
    let mut command = Process::command(&tests, "audit", &path);
    // Permissions do not bind root, so another user reads, through a link in case the tests' folder is closed to it.
    if path.metadata()?.uid() == 0 {
        let link = folder.path().join("tests");
        std::fs::hard_link(&tests, &link).or_else(|_| std::fs::copy(&tests, &link).map(drop))?;
        command = Process::command(&link, "audit", &path);
        command.current_dir(folder.path()).uid(NOBODY);
    }
    let before = std::fs::read(&path)?;
    set_permissions(&path, Permissions::from_mode(0o444))?;
    set_permissions(folder.path(), Permissions::from_mode(0o555))?;
    let transfers = Process::spawn(command).and_then(|mut reader| reader.hear());
    set_permissions(folder.path(), Permissions::from_mode(0o755))?;
    assert_eq!(transfers?, 1);
    ensure!(std::fs::read(&path)? == before);
    Ok(())
}

/// The most memory that the process has had, in kB.
fn peak_memory() -> Result<i64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no peak is given")?;
    Ok(line.trim_end_matches("kB").trim().parse()?)
}

/// Loads, indexes and updates far more than the limit in one transaction, and gives the memory that this took, in kB.
fn load_beyond_the_memory_limit(connection: &Connection) -> Result<i64> {
    let work = |table: &str, rows: u32| {
        connection.execute_batch(&format!(
            "BEGIN;
             CREATE TABLE {table} (id INTEGER, note TEXT, geom POINT) CLUSTER BY (geom);
             INSERT INTO {table} SELECT n, repeat(n::TEXT, 80), ST_Point(n * 7919 % 10007, n * 104729 % 9973)
                 FROM generate_series(1, {rows}) AS t(n);
             CREATE INDEX ON {table} (id);
             UPDATE {table} SET geom = ST_Point(ST_Y(geom), ST_X(geom));
             COMMIT;"
        ))
    };
    connection.execute("SET memory_limit = '8MB'", ())?;
    // The first run brings the code into memory.
    work("small", 10)?;
    let before = peak_memory()?;
    work("large", 160_000)?;
    Ok(peak_memory()? - before)
}

#[cfg(target_os = "linux")]
#[test]
fn a_transaction_may_be_far_larger_than_the_memory_limit() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("large");
    let used_kb = Process::start("load", &path)?.hear()?;
    // Plain reads add a page cache of up to 16 MB.
    ensure!(
        used_kb < 64 << 10 && path.metadata()?.len() > 100 << 20,
        "{used_kb} kB for {} bytes",
        path.metadata()?.len()
    );
    assert_eq!(one::<i64>(&Connection::open(&path)?, "SELECT count(*) FROM large WHERE id > 0"), 160_000);
    Ok(())
}
