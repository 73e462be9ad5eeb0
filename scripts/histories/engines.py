"""The `bvdb` and `psql` commands as sessions that answer one statement at a time."""

import csv
import re
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

END_MARK = "~end~"
INSTANT = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d[+-]\d\d(:\d\d)?")

# The documented differences in how a value is shown.
SPELLINGS = {"t": "true", "f": "false", "-0": "0"}


class Fault(Exception):
    """A broken promise."""


@dataclass
class Answer:
    columns: list[str]
    rows: list[list[str]]


def canonical(value: str) -> str:
    """A value's text, made the same for both engines and for every time zone."""
    if INSTANT.fullmatch(value):
        return datetime.fromisoformat(value).astimezone(UTC).isoformat()
    return SPELLINGS.get(value, value)


class Session:
    def __init__(self, command: list[str], echo: str) -> None:
        self.echo = echo
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.close()

    def close(self) -> None:
        with suppress(BrokenPipeError):
            self.process.communicate()

    def send(self, texts: list[str]) -> list[list[str]]:
        """The lines that each statement or dot command prints, errors included."""
        assert self.process.stdin and self.process.stdout
        self.process.stdin.write("".join(f"{text}\n{self.echo} {END_MARK}\n" for text in texts))
        self.process.stdin.flush()

        outputs = []
        for text in texts:
            lines: list[str] = []
            while (line := self.process.stdout.readline()) != END_MARK + "\n":
                if not line:
                    raise Fault(f"the session died on {text}: {lines}")
                lines.append(line.removesuffix("\n"))
            outputs.append(lines)
        return outputs

    def attempt(self, sql: str) -> str | None:
        """Runs a statement, and returns its error if it has one."""
        return error_in(self.send([sql + ";"])[0])

    def require(self, text: str) -> list[str]:
        return checked(text, self.send([text])[0])

    def query(self, queries: list[str]) -> list[Answer]:
        answers = []
        for sql, lines in zip(queries, self.send([sql + ";" for sql in queries]), strict=True):
            # An empty line is a row of one empty text.
            columns, *rows = (row or [""] for row in csv.reader(checked(sql, lines)))
            answers.append(Answer(columns, [[canonical(value) for value in row] for row in rows]))
        return answers

    def contents(self, relations: list[str]) -> dict[str, Answer]:
        """The sorted rows of some tables and views."""
        answers = self.query([f"SELECT * FROM {name}" for name in relations])
        return {name: Answer(it.columns, sorted(it.rows)) for name, it in zip(relations, answers, strict=True)}


def checked(text: str, lines: list[str]) -> list[str]:
    if error := error_in(lines):
        raise Fault(f"{text} failed: {error}")
    return lines


def error_in(lines: list[str]) -> str | None:
    return next((line for line in lines if line.lower().startswith("error:")), None)


def open_bvdb(binary: str, path: str, zone: str) -> Session:
    session = Session([binary, path, "--keep-going", "--format", "csv", "--null", "NULL"], ".print")
    session.require(f"SET synchronous = off; SET TIME ZONE '{zone}';")
    return session
