//! `fork`, and signals. What forks runs in a process of its own, where no other test's thread can hold a lock.
#![expect(unsafe_code, reason = "the standard library neither forks nor sends signals")]

use std::os::fd::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use bvdb::{Connection, ErrorKind};
use fastrand::Rng;

use super::{Process, audit, bank, transfer, wait_to_be_killed};
use crate::support::{one, rows};

/// Runs `work` in a forked child, which then ends without dropping anything else.
fn fork(work: impl FnOnce() -> Result<()>) -> libc::pid_t {
    // SAFETY: the only other threads are the test harness's, which waits, and those of bvdb, which is being tested.
    let child = unsafe { libc::fork() };
    assert!(child >= 0);
    if child == 0 {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        if let Ok(Err(error)) = &outcome {
            eprintln!("in the forked child: {error:#}");
        }
        // SAFETY: the call takes no pointer.
        unsafe { libc::_exit(i32::from(!matches!(outcome, Ok(Ok(()))))) }
    }
    child
}

fn wait(child: libc::pid_t, options: libc::c_int) -> libc::c_int {
    let mut status = 0;
    // SAFETY: the pointer is to an integer.
    assert_eq!(unsafe { libc::waitpid(child, &raw mut status, options) }, child);
    status
}

fn join(child: libc::pid_t) -> Result<()> {
    ensure!(wait(child, 0) == 0, "the forked child failed");
    Ok(())
}

fn signal(process: &Process, signal: libc::c_int) {
    // SAFETY: the call takes no pointer.
    assert_eq!(unsafe { libc::kill(process.child.id() as libc::pid_t, signal) }, 0);
}

/// Runs a role on a new bank to its end.
fn play(role: &str) -> Result<Connection> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    let connection = bank(&path)?;
    Process::start(role, &path)?.hear()?;
    connection.execute("PRAGMA integrity_check", ())?;
    Ok(connection)
}

#[test]
fn an_inherited_connection_refuses_work_and_touches_nothing() -> Result<()> {
    assert_eq!(one::<i64>(&play("fork in a transaction")?, "SELECT count(*) FROM large"), 301);
    Ok(())
}

pub fn fork_in_a_transaction(path: &Path) -> Result<()> {
    // The transaction has grown the file, and an earlier commit is still to be synced.
    let mut connection = Some(Connection::open(path)?);
    let own = connection.as_ref().expect("just opened");
    own.execute_batch(
        "SET synchronous = off; SET memory_limit = '1MB'; CREATE TABLE large AS SELECT 'first' AS body;
         BEGIN; INSERT INTO large SELECT repeat('x', 9000) FROM generate_series(1, 300)",
    )?;
    let before = std::fs::read(path)?;

    let mut statement = own.prepare("SELECT id FROM accounts")?;
    let mut rows = Some(statement.query(())?);
    join(fork(|| {
        let is_refused = |error: bvdb::Error| error.kind() == ErrorKind::Misuse && error.message().contains("fork");
        ensure!(rows.take().expect("still open").next().is_err_and(is_refused));
        for sql in ["SELECT id FROM accounts", "DELETE FROM large", "COMMIT", "ROLLBACK", "SET mmap = off", "VACUUM"] {
            ensure!(own.execute(sql, ()).is_err_and(is_refused), "{sql}");
            ensure!(own.database().connect().execute(sql, ()).is_err_and(is_refused), "{sql}");
        }
        ensure!(own.dump(std::io::sink()).is_err_and(is_refused) && own.appender("large").is_err_and(is_refused));
        Ok(())
    }))?;
    drop(rows);
    drop(statement);

    for closes in [false, true] {
        join(fork(|| {
            // This takes the number of a descriptor that the fork has closed.
            let unrelated = std::fs::File::open(path)?;
            let inherited = connection.take().expect("still open");
            if closes {
                inherited.close()?;
            } else {
                drop(inherited);
            }
            unrelated.metadata()?;

            let blocked = Connection::open(path)?.execute_batch("SET busy_timeout = 0; DELETE FROM transfers");
            ensure!(blocked.is_err_and(|error| error.kind() == ErrorKind::Busy), "the parent has lost its lock");
            Ok(())
        }))?;
    }
    ensure!(std::fs::read(path)? == before, "a child changed the file");
    connection.expect("open in the parent").execute("COMMIT", ())?;
    Ok(())
}

#[test]
fn children_that_are_forked_beside_busy_threads_work_with_connections_of_their_own() -> Result<()> {
    assert_eq!(audit(&play("fork workers")?)?, 24);
    Ok(())
}

pub fn fork_workers(path: &Path, connection: Connection) -> Result<()> {
    // The first forks come while the other thread is building what a process's first query needs.
    let database = connection.database().clone();
    let is_done = std::sync::atomic::AtomicBool::new(false);
    let mut connection = Some(connection);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(std::sync::atomic::Ordering::Relaxed) {
                audit(&database.connect()).unwrap();
                Connection::open(path).unwrap();
            }
        });

        let start = |seed| {
            fork(|| {
                drop(connection.take());
                let own = Connection::open(path)?;
                own.busy_timeout(Duration::from_secs(60));
                transfer(&own, &mut Rng::with_seed(seed)).map(drop)
            })
        };
        let children: Vec<_> = (0..24).map(start).collect();
        let outcome = children.into_iter().try_for_each(join);
        is_done.store(true, std::sync::atomic::Ordering::Relaxed);
        outcome
    })
}

#[test]
fn a_child_drops_work_in_progress_while_its_parents_threads_hold_and_await_the_lock() -> Result<()> {
    let connection = play("fork amid work")?;
    assert_eq!(audit(&connection)?, 1);
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM notes"), 5000);
    Ok(())
}

pub fn fork_amid_work(path: &Path, writer: &Connection) -> Result<()> {
    writer.execute_batch("CREATE TABLE notes (body TEXT); BEGIN IMMEDIATE")?;
    let [waiter, reader, loader] = [(); 3].map(|()| writer.database().connect());
    waiter.busy_timeout(Duration::from_secs(60));
    let waiter = std::thread::spawn(move || transfer(&waiter, &mut Rng::with_seed(1)));

    let reading = reader.transaction()?;
    let balances = "SELECT sum(id * balance) FROM accounts";
    let before = one::<i64>(&reading, balances);

    // These rows have spilled to a temporary file, which the child shares.
    loader.execute("SET memory_limit = '1MB'", ())?;
    let mut appender = loader.appender("notes")?;
    (0..5000).try_for_each(|_| appender.append_row(["x".repeat(1000)]))?;
    let in_memory = Connection::open_in_memory()?;

    let mut work = Some((reading, appender));
    for finishes in [false, true] {
        join(fork(|| {
            let is_refused = |error: bvdb::Error| error.kind() == ErrorKind::Misuse;
            let (reading, appender) = work.take().expect("still open");
            if finishes {
                ensure!(reading.commit().is_err_and(is_refused) && appender.finish().is_err_and(is_refused));
            }
            ensure!(in_memory.execute("SELECT 1", ()).is_err_and(is_refused));
            ensure!(audit(&Connection::open(path)?)? == 0);
            Ok(())
        }))?;
    }

    let (reading, appender) = work.expect("open in the parent");
    writer.execute("COMMIT", ())?;
    waiter.join().expect("the waiter panicked")?;
    appender.finish()?;
    ensure!(one::<i64>(&reading, balances) == before);
    Ok(())
}

#[test]
fn forked_children_draw_random_values_of_their_own() -> Result<()> {
    let sql = "SELECT count(DISTINCT id), count(DISTINCT fraction), count(DISTINCT number) FROM draws";
    assert_eq!(rows(&play("fork and draw")?, sql)?, ["5|5|5"]);
    Ok(())
}

pub fn fork_and_draw(path: &Path, connection: &Connection) -> Result<()> {
    const DRAW: &str = "SELECT gen_random_uuid() AS id, random() AS fraction, random(1, 1000000000000000) AS number";
    connection.execute(&format!("CREATE TABLE draws AS {DRAW}"), ())?;

    let insert = format!("INSERT INTO draws {DRAW}");
    for _ in 0..3 {
        join(fork(|| Ok(Connection::open(path)?.execute_batch(&insert)?)))?;
    }
    Ok(connection.execute_batch(&insert)?)
}

#[test]
fn a_child_holds_neither_the_lock_of_its_killed_parent_nor_a_pin_while_idle() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    let connection = bank(&path)?;
    let mut parent = Process::start("fork while writing", &path)?;
    parent.hear()?;

    // The forked child lives until its input is closed.
    let _input = parent.child.stdin.take();
    parent.child.kill()?;
    parent.child.wait()?;
    transfer(&connection, &mut Rng::with_seed(1))?;
    let is_shrunk_by_vacuum = || connection.execute("VACUUM", ()).map(|_| connection.take_warnings().is_empty());
    ensure!((0..100).any(|_| is_shrunk_by_vacuum() == Ok(true)), "pages are still pinned");
    Ok(())
}

pub fn fork_while_writing(path: &Path, connection: &Connection) -> Result<()> {
    connection.execute_batch("BEGIN; UPDATE accounts SET balance = 0")?;
    let (mut from_child, mut to_parent) = std::io::pipe()?;
    fork(|| {
        let own = Connection::open(path)?;
        audit(&own)?;
        std::io::Write::write_all(&mut to_parent, b"!")?;
        wait_to_be_killed()
    });
    drop(to_parent);
    std::io::Read::read_exact(&mut from_child, &mut [0])?;
    Ok(())
}

#[cfg(target_pointer_width = "64")]
#[test]
fn a_stopped_process_that_waits_for_the_lock_holds_up_no_writer() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    let connection = bank(&path)?;
    let file = std::fs::File::open(&path)?;
    let is_anyone_in_line = || {
        // SAFETY: a `flock` holds only integers, and the call takes a pointer to one.
        unsafe {
            let mut request =
                libc::flock { l_type: libc::F_WRLCK as _, l_start: 1 << 60, l_len: 1, ..std::mem::zeroed() };
            assert_eq!(libc::fcntl(file.as_raw_fd(), libc::F_OFD_GETLK, &raw mut request), 0);
            request.l_type != libc::F_UNLCK as libc::c_short
        }
    };

    connection.execute("BEGIN IMMEDIATE", ())?;
    let mut waiter = Process::start("transfer", &path)?;
    loop {
        signal(&waiter, libc::SIGSTOP);
        ensure!(libc::WIFSTOPPED(wait(waiter.child.id() as libc::pid_t, libc::WUNTRACED)));
        if is_anyone_in_line() {
            break;
        }
        signal(&waiter, libc::SIGCONT);
        std::thread::sleep(Duration::from_millis(10));
    }
    connection.execute_batch("COMMIT; SET busy_timeout = 0")?;
    for number in 1..=3 {
        assert_eq!(transfer(&connection, &mut Rng::with_seed(1))?, number);
    }

    signal(&waiter, libc::SIGCONT);
    assert_eq!(waiter.hear()?, 4);
    Ok(())
}

#[test]
fn a_restored_backup_gets_no_commit_while_a_stopped_process_reads_what_it_replaced() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    let connection = bank(&path)?;
    let backup = std::fs::read(&path)?;
    transfer(&Connection::open(&path)?, &mut Rng::with_seed(1))?;

    let mut reader = Process::start("hold a read", &path)?;
    reader.hear()?;
    signal(&reader, libc::SIGSTOP);
    ensure!(libc::WIFSTOPPED(wait(reader.child.id() as libc::pid_t, libc::WUNTRACED)));
    std::fs::write(&path, backup)?;

    let refused = connection.execute_batch("SET busy_timeout = 0; UPDATE accounts SET balance = 0");
    ensure!(refused.is_err_and(|error| error.kind() == ErrorKind::Busy && error.message().contains("overwritten")));

    // The reader runs no statement, and its transaction stays open.
    signal(&reader, libc::SIGCONT);
    connection.busy_timeout(Duration::from_secs(60));
    assert_eq!(transfer(&connection, &mut Rng::with_seed(2))?, 1);
    Ok(())
}

#[test]
fn a_bus_error_in_memory_that_is_not_a_databases_still_ends_the_process() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("bank");
    bank(&path)?;
    let mut process = Process::start("read past a mapped file", &path)?;
    ensure!(process.hear().is_err(), "the process went on");
    assert_eq!(process.child.wait()?.signal(), Some(libc::SIGBUS));
    Ok(())
}

pub fn read_past_a_mapped_file() -> Result<()> {
    let empty = tempfile::tempfile()?;
    // SAFETY: the page is mapped, and the signal that reading it raises is the point. No core file is left.
    unsafe {
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
        let page = libc::mmap(std::ptr::null_mut(), 4096, libc::PROT_READ, libc::MAP_SHARED, empty.as_raw_fd(), 0);
        page.cast::<u8>().read_volatile();
    }
    Ok(())
}
