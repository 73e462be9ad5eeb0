"""A private PostgreSQL cluster, which listens only on a Unix socket in a temporary folder."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .engines import Session

IS_ROOT = os.geteuid() == 0


def find_programs() -> Path | None:
    # Debian keeps the server's programs off the PATH.
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


def install(package: str) -> Path:
    if not shutil.which("apt-get"):
        raise SystemExit(f"install {package}, for PostgreSQL 15 or later, and put initdb on the PATH")
    apt_get = ([] if IS_ROOT else ["sudo"]) + ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "--quiet"]
    subprocess.run([*apt_get, "update"], check=True)
    subprocess.run([*apt_get, "install", "--yes", "postgresql", package], check=True)

    programs = find_programs()
    if programs is None:
        raise SystemExit("PostgreSQL was installed, but its initdb cannot be found")
    return programs


def has_extension(programs: Path, name: str) -> bool:
    shared = subprocess.run([programs / "pg_config", "--sharedir"], check=True, capture_output=True, text=True).stdout
    return Path(shared.strip(), "extension", f"{name}.control").exists()


class Cluster:
    def __init__(self, programs: Path, folder: str) -> None:
        self.programs = programs
        self.folder = folder

    def run(self, program: str, *arguments: str) -> None:
        # The server refuses to run as root.
        user = "nobody" if IS_ROOT else None
        command = [str(self.programs / program), "--pgdata", f"{self.folder}/data", *arguments]
        subprocess.run(command, check=True, user=user, cwd=self.folder, stdout=subprocess.DEVNULL)

    def open_empty(self, zone: str) -> Session:
        """A session on a database that has been emptied."""
        options = ["--no-psqlrc", "--quiet", "--csv", "--pset=null=NULL", "--host", self.folder, "--port=5432"]
        session = Session([str(self.programs / "psql"), *options, "--username=postgres", "postgres"], "\\echo")
        session.require("SET client_min_messages = error; DROP SCHEMA public CASCADE; CREATE SCHEMA public;")
        session.require(f"SET TIME ZONE '{zone}';")
        return session


@contextmanager
def private_cluster(extension: str | None = None) -> Iterator[Cluster]:
    programs = find_programs() or install("postgresql")
    if extension and not has_extension(programs, extension):
        install(f"postgresql-{extension}")

    with tempfile.TemporaryDirectory() as folder:
        if IS_ROOT:
            shutil.chown(folder, "nobody")
        cluster = Cluster(programs, folder)

        # The C locale orders text by bytes, as bvdb does.
        cluster.run("initdb", "--username=postgres", "--auth=trust", "--locale=C", "--encoding=UTF8", "--no-sync")
        settings = f"-c listen_addresses= -c port=5432 -c unix_socket_directories={folder} -c fsync=off -c jit=off"
        cluster.run("pg_ctl", "start", "--log", f"{folder}/log", "--options", settings)
        try:
            yield cluster
        finally:
            cluster.run("pg_ctl", "stop", "--mode=immediate")
