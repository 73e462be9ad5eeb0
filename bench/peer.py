"""Drives one peer that has no Rust driver here: peer.py duckdb|sedonadb|postgis|mariadb FOLDER.

Each line of standard input is a JSON request, and each is answered by one line. Time is taken here, around the
driver's calls alone. The servers are private to the run: they live in FOLDER and listen only on a socket there.
"""

import contextlib
import datetime
import glob
import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

Row = Sequence[Any]
Call = Callable[[], Any]


class Peer(NamedTuple):
    version: str
    # Does all that can be done before the clock starts, and returns the call that runs the statement.
    bind: Callable[[str, Row], Call]
    rows_of: Callable[[Any], Sequence[Row]] = lambda rows: rows


def with_literals(sql: str, values: Row) -> str:
    """These peers plan their best only for constants."""

    def literal(value: Any) -> str:
        if isinstance(value, datetime.datetime):
            return f"TIMESTAMP '{value}'"
        if isinstance(value, str):
            return "'" + value.replace("'", "''") + "'"
        return f"{value:.17e}" if isinstance(value, float) else repr(value)

    return re.sub(r"\$(\d+)", lambda found: f"({literal(values[int(found[1]) - 1])})", sql)


@contextlib.contextmanager
def duckdb_peer(folder: Path) -> Iterator[Peer]:
    import duckdb

    spec = importlib.util.find_spec("duckdb_extension_spatial")
    if spec is None or spec.origin is None:
        raise ImportError("duckdb-extension-spatial")
    extension = next(Path(spec.origin).parent.rglob("spatial.duckdb_extension"))
    with duckdb.connect(str(folder / "data.duckdb")) as connection:
        connection.execute(f"LOAD '{extension}'; SET enable_progress_bar = false")

        def bind(sql: str, values: Row) -> Call:
            text = with_literals(sql, values)
            return lambda: connection.execute(text).fetchall()

        yield Peer(duckdb.__version__, bind)


@contextlib.contextmanager
def sedonadb_peer(_folder: Path) -> Iterator[Peer]:
    import sedonadb

    connection = sedonadb.connect()

    def bind(sql: str, values: Row) -> Call:
        text = with_literals(sql, values)
        if found := re.match(r"(?s)CREATE TABLE (\w+) AS (.*)", text):
            name, query = found.groups()
            return lambda: connection.sql(query).to_memtable().to_view(name)
        return lambda: connection.sql(text).to_arrow_table()

    def rows_of(table: Any) -> Sequence[Row]:
        return [] if table is None else list(zip(*(column.to_pylist() for column in table.columns), strict=True))

    yield Peer(sedonadb.__version__, bind, rows_of)


@contextlib.contextmanager
def server(folder: Path, user: str, initialise: list[str], serve: list[str], connect: Call) -> Iterator[Any]:
    """Both servers refuse to run as root, so root runs them as their own users."""
    owner = user if os.geteuid() == 0 else None
    if owner:
        shutil.chown(folder, owner)
    quiet = subprocess.DEVNULL
    subprocess.run(initialise, check=True, user=owner, cwd=folder, stdout=quiet, stderr=quiet)
    with subprocess.Popen(serve, user=owner, cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            for _ in range(100):
                with contextlib.suppress(Exception):
                    connection = connect()
                    break
                time.sleep(0.2)
            else:
                connection = connect()
            with contextlib.closing(connection):
                yield connection
        finally:
            process.terminate()


@contextlib.contextmanager
def postgis_peer(folder: Path) -> Iterator[Peer]:
    import psycopg

    initdb = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
    if initdb is None:
        raise ImportError("postgresql")
    settings = ["listen_addresses=", "shared_buffers=4GB", "work_mem=256MB", "maintenance_work_mem=1GB", "jit=off"]
    settings += ["max_wal_size=16GB", "random_page_cost=1.1"]
    serve = [str(Path(initdb).with_name("postgres")), "-D", "db", "-k", str(folder), *(f"--{it}" for it in settings)]

    def connect() -> Any:
        return psycopg.connect(host=str(folder), user="postgres", autocommit=True, cursor_factory=psycopg.RawCursor)

    initialise = [initdb, "-D", "db", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C"]
    with server(folder, "postgres", initialise, serve, connect) as connection:
        connection.execute("CREATE EXTENSION postgis; CREATE EXTENSION btree_gist")
        cursor = connection.cursor(binary=True)

        def bind(sql: str, values: Row) -> Call:
            used = values[: max(map(int, re.findall(r"\$(\d+)", sql)), default=0)]
            return lambda: cursor.fetchall() if cursor.execute(sql, used, prepare=bool(used)).description else []

        version = connection.execute("SELECT postgis_lib_version(), current_setting('server_version')").fetchone()
        yield Peer(f"{version[0]} on PostgreSQL {version[1].split()[0]}", bind)


@contextlib.contextmanager
def mariadb_peer(folder: Path) -> Iterator[Peer]:
    import pymysql

    daemon = shutil.which("mariadbd", path=f"{os.environ['PATH']}:/usr/sbin")
    if daemon is None:
        raise ImportError("mariadb-server")
    common, socket = ["--no-defaults", f"--datadir={folder}/db"], f"{folder}/socket"
    initialise = ["mariadb-install-db", *common, "--auth-root-authentication-method=normal"]
    serve = [daemon, *common, f"--socket={socket}", "--skip-networking", "--innodb-buffer-pool-size=4G"]

    def connect() -> Any:
        return pymysql.connect(unix_socket=socket, user="root", database="test", autocommit=True)

    with server(folder, "mysql", initialise, serve, connect) as connection:
        cursor = connection.cursor()
        cursor.execute("SET time_zone = '+00:00'")

        def bind(sql: str, values: Row) -> Call:
            text = with_literals(sql, values)
            return lambda: cursor.fetchall() if cursor.execute(text) else []

        yield Peer(connection.get_server_info().removeprefix("5.5.5-").split("-")[0], bind)


def parameter(tagged: dict[str, Any]) -> Any:
    ((kind, value),) = tagged.items()
    return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=value) if kind == "Time" else value


def run(peer: Peer, statements: list[str], parameters: list[list[dict[str, Any]]]) -> dict[str, Any]:
    calls = [[peer.bind(sql, [parameter(it) for it in row]) for sql in statements] for row in parameters]
    started = time.perf_counter()
    results = [[call() for call in of_row][-1] for of_row in calls]
    seconds = time.perf_counter() - started
    answers = []
    for rows in map(peer.rows_of, results):
        total = sum(len(it.encode()) if isinstance(it, str) else float(it or 0) for row in rows for it in row)
        answers.append({"rows": len(rows), "total": total})
    return {"seconds": seconds, "answers": answers}


def main() -> None:
    peers = {"duckdb": duckdb_peer, "sedonadb": sedonadb_peer, "postgis": postgis_peer, "mariadb": mariadb_peer}
    try:
        with peers[sys.argv[1]](Path(sys.argv[2])) as peer:
            print(json.dumps(peer.version), flush=True)
            for line in sys.stdin:
                print(json.dumps(run(peer, *json.loads(line))), flush=True)
    except ImportError as missing:
        print(f"{sys.argv[1]} is not installed ({missing})", file=sys.stderr)
        print("null", flush=True)


if __name__ == "__main__":
    main()
