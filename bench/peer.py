"""Drives one peer that has no Rust driver here: peer.py duckdb|sedonadb|postgis|mariadb|sqlite-vec|faiss FOLDER.

Each line of standard input is a JSON request, and each is answered by one line. Time is taken here, around the
driver's calls alone. The servers are private to the run: they live in FOLDER and listen only on a socket there.

Vectors come by the statement `LOAD VECTORS dimensions path`, from a file of 32-bit floats. It makes `t (id, kind, v)`,
where `id` counts from 0 and `kind` is its last digit.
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
        if isinstance(value, list):
            return f"'{value}'"
        return f"{value:.17e}" if isinstance(value, float) else repr(value)

    return re.sub(r"\$(\d+)", lambda found: f"({literal(values[int(found[1]) - 1])})", sql)


def vectors_to_load(sql: str) -> Any:
    """A matrix, or None for any other statement."""
    found = re.fullmatch(r"LOAD VECTORS (\d+) (.*)", sql)
    if found is None:
        return None
    import numpy as np

    return np.fromfile(found[2], dtype="<f4").reshape(-1, int(found[1]))


@contextlib.contextmanager
def duckdb_peer(folder: Path) -> Iterator[Peer]:
    import duckdb

    spec = importlib.util.find_spec("duckdb_extension_spatial")
    if spec is None or spec.origin is None:
        raise ImportError("duckdb-extension-spatial")
    extension = next(Path(spec.origin).parent.rglob("spatial.duckdb_extension"))
    with duckdb.connect(str(folder / "data.duckdb")) as connection:
        connection.execute(f"LOAD '{extension}'; SET enable_progress_bar = false")

        def load(vectors: Any) -> Sequence[Row]:
            import pyarrow as pa

            lists = pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])
            connection.register("loaded", pa.table({"id": range(len(vectors)), "v": lists}))
            connection.execute("CREATE TABLE t AS SELECT id, id % 10 AS kind, v FROM loaded; CHECKPOINT")
            connection.unregister("loaded")
            return []

        def bind(sql: str, values: Row) -> Call:
            if (vectors := vectors_to_load(sql)) is not None:
                return lambda: load(vectors)
            text = with_literals(sql, values)
            return lambda: connection.execute(text).fetchall()

        yield Peer(duckdb.__version__, bind)


@contextlib.contextmanager
def sqlite_vec_peer(folder: Path) -> Iterator[Peer]:
    """Through APSW, since Python's own sqlite3 is often built without extensions."""
    import apsw
    import sqlite_vec

    connection = apsw.Connection(str(folder / "data.sqlite"))
    connection.enable_load_extension(True)
    connection.load_extension(sqlite_vec.loadable_path())
    # Its vectors lie in large blobs, which it writes much faster with the largest pages, and reads no slower.
    connection.execute("PRAGMA page_size = 65536; PRAGMA cache_size = -4194304").fetchall()

    def load(vectors: Any) -> Sequence[Row]:
        # As a partition key, the filter spares it the other kinds altogether.
        columns = f"id INTEGER PRIMARY KEY, kind INTEGER PARTITION KEY, v FLOAT[{vectors.shape[1]}]"
        with connection:
            connection.execute(f"CREATE VIRTUAL TABLE t USING vec0 ({columns})")
            rows = ((number, number % 10, vector.tobytes()) for number, vector in enumerate(vectors))
            connection.executemany("INSERT INTO t (id, kind, v) VALUES (?, ?, ?)", rows)
        connection.execute("PRAGMA mmap_size = 17179869184").fetchall()
        return []

    def bind(sql: str, values: Row) -> Call:
        if (vectors := vectors_to_load(sql)) is not None:
            return lambda: load(vectors)
        bound = (sqlite_vec.serialize_float32(values[0]), *values[1:])
        text = sql.replace("$", "?")
        return lambda: connection.execute(text, bound).fetchall()

    with contextlib.closing(connection):
        yield Peer(sqlite_vec.__version__, bind)


@contextlib.contextmanager
def faiss_peer(_folder: Path) -> Iterator[Peer]:
    """A flat index. It has no SQL: any query finds the ten nearest to $1, among those of kind $2 if that is given."""
    import numpy as np

    # Its type stubs lack the constructors that take arrays and keywords.
    faiss: Any = importlib.import_module("faiss")
    faiss.omp_set_num_threads(1)
    index: Any = None
    bitmaps: list[Any] = []

    def load(vectors: Any) -> Sequence[Row]:
        nonlocal index
        index = faiss.IndexFlatL2(vectors.shape[1])
        index.add(vectors)
        bitmaps.extend(np.packbits(np.arange(len(vectors)) % 10 == kind, bitorder="little") for kind in range(10))
        return []

    def bind(sql: str, values: Row) -> Call:
        if (vectors := vectors_to_load(sql)) is not None:
            return lambda: load(vectors)
        query = np.array(values[:1], dtype=np.float32)
        only = faiss.SearchParameters(sel=faiss.IDSelectorBitmap(bitmaps[values[1]])) if values[1:] else None
        return lambda: index.search(query, 10, params=only)[1].T

    yield Peer(faiss.__version__, bind)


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
    cpu_started = time.process_time()
    started = time.perf_counter()
    results = [[call() for call in of_row][-1] for of_row in calls]
    seconds = time.perf_counter() - started
    cpu_seconds = time.process_time() - cpu_started
    answers = []
    for rows in map(peer.rows_of, results):
        total = sum(len(it.encode()) if isinstance(it, str) else float(it or 0) for row in rows for it in row)
        answers.append({"rows": len(rows), "total": total})
    return {"seconds": seconds, "cpu_seconds": cpu_seconds, "answers": answers}


def main() -> None:
    peers = {"duckdb": duckdb_peer, "sedonadb": sedonadb_peer, "postgis": postgis_peer, "mariadb": mariadb_peer}
    peers |= {"sqlite-vec": sqlite_vec_peer, "faiss": faiss_peer}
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
