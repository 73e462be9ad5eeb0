"""Running one history, and checking bvdb after each of its steps."""

import difflib
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from random import Random

from .differences import ONLY_BVDB_ACCEPTS, ONLY_POSTGRESQL_ACCEPTS, is_listed
from .engines import Answer, Fault, Session, open_bvdb
from .postgresql import Cluster
from .schema import Schema, read_schema
from .steps import Step, Steps

ZONES = ["UTC", "Europe/Berlin", "Asia/Tokyo", "America/Los_Angeles", "Asia/Kolkata"]
LIST_RELATIONS = (
    "SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'v') ORDER BY 1"
)

Answers = dict[str, Answer]


class History:
    def __init__(self, seed: int, binary: str, folder: Path, cluster: Cluster | None, sessions: ExitStack) -> None:
        self.random = Random(seed)
        self.steps = Steps(self.random)
        self.binary = binary
        self.folder = folder
        self.sessions = sessions

        self.zone = self.random.choice(ZONES)
        self.bvdb = self.open()
        self.postgresql = sessions.enter_context(cluster.open_empty(self.zone)) if cluster else None

        self.schema = Schema()
        self.answers: Answers = {}
        # The views whose answers may rightly change with the session's zone.
        self.zoned_views: set[str] = set()
        # What has been run, as a script for `bvdb --keep-going`.
        self.script = [f"SET TIME ZONE '{self.zone}';"]
        self.tally: Counter[str] = Counter()

    def open(self) -> Session:
        return self.sessions.enter_context(open_bvdb(self.binary, str(self.folder / "history.bvdb"), self.zone))

    def run(self, length: int) -> None:
        for _ in range(length):
            if self.random.random() < 0.1:
                self.change_session()
            else:
                self.take(self.steps.next(self.schema))

        self.change_session()
        self.check_file(self.answers)

    def change_session(self) -> None:
        self.zone = self.random.choice([zone for zone in ZONES if zone != self.zone])
        set_zone = f"SET TIME ZONE '{self.zone}';"
        if self.random.random() < 0.5:
            self.script.append("-- The file is closed and opened here.")
            self.bvdb.close()
            self.bvdb = self.open()
        else:
            self.bvdb.require(set_zone)
        self.script.append(set_zone)

        if self.postgresql:
            self.postgresql.require(set_zone)
        self.check_answers({name: answer for name, answer in self.answers.items() if name not in self.zoned_views})

    def take(self, step: Step) -> None:
        self.script.append(step.sql + ";")
        if self.postgresql and not step.is_physical:
            is_done = self.attempt_on_both(step, self.postgresql)
        else:
            is_done = self.attempt(step.sql) is None
        self.tally["done" if is_done else "refused"] += 1

        if not is_done:
            return
        self.note_zoned_views(step)
        if not step.sql.startswith(("INSERT", "UPDATE", "DELETE")):
            self.schema = read_schema(self.bvdb)
        self.check_answers(self.answers_kept_by(step))

    def attempt(self, sql: str) -> str | None:
        error = self.bvdb.attempt(sql)
        if error and "internal" in error.lower():
            raise Fault(error)
        return error

    def attempt_on_both(self, step: Step, postgresql: Session) -> bool:
        """Commits the step if both engines accept it."""
        our_error = self.attempt(f"BEGIN; {step.sql}")
        their_error = postgresql.attempt(f"BEGIN; {step.sql}")

        if our_error and not their_error:
            if not is_listed(ONLY_POSTGRESQL_ACCEPTS, step.sql, our_error):
                raise Fault(f"only PostgreSQL accepts the last statement; bvdb says {our_error}")
            self.tally["accepted only by PostgreSQL"] += 1
        if their_error and not our_error:
            if not is_listed(ONLY_BVDB_ACCEPTS, step.sql, their_error):
                raise Fault(f"only bvdb accepts the last statement; PostgreSQL says {their_error}")
            self.tally["accepted only by bvdb"] += 1
            # There is nothing to compare the result with, but it must be a sound database.
            self.check_file(self.bvdb.contents(read_schema(self.bvdb).names()))
            self.script[-1] = f"BEGIN; {step.sql}; ROLLBACK;"

        is_done = not our_error and not their_error
        for session in (self.bvdb, postgresql):
            session.require("COMMIT;" if is_done else "ROLLBACK;")
        return is_done

    def note_zoned_views(self, step: Step) -> None:
        if step.renamed:
            self.zoned_views.discard(step.renamed[1])
            if step.renamed[0] in self.zoned_views:
                self.zoned_views.add(step.renamed[1])

        is_zoned = step.asks_for_zone or bool(step.reads & self.zoned_views)
        if step.view:
            self.zoned_views.discard(step.view)
            if is_zoned:
                self.zoned_views.add(step.view)

        # A view that now compares a date with an instant, or reads a view that does, follows the zone too.
        if " TYPE " in step.sql or "OR REPLACE" in step.sql:
            self.zoned_views.update(view.name for view in self.schema.views)

    def answers_kept_by(self, step: Step) -> Answers:
        """The answers of the views that the step must not have changed, under the names that they have now."""
        if step.changes_data:
            return {}
        answers = dict(self.answers)
        if step.renamed:
            answers[step.renamed[1]] = answers.pop(step.renamed[0])

        may_be_gone = step.sql.startswith("DROP") or " CASCADE" in step.sql
        tables = {table.name for table in self.schema.tables}
        views = {view.name for view in self.schema.views}
        return {name: it for name, it in answers.items() if name not in tables and (name in views or not may_be_gone)}

    def check_answers(self, expected: Answers) -> None:
        self.answers = self.bvdb.contents(self.schema.names())
        require_equal("before the last statement", expected, self.answers)

        if self.postgresql:
            (listed,) = self.postgresql.query([LIST_RELATIONS])
            names = [name for (name,) in listed.rows]
            if names != self.schema.names():
                raise Fault(f"bvdb has {self.schema.names()}, and PostgreSQL has {names}")
            require_equal("in PostgreSQL", self.postgresql.contents(names), self.answers)

    def check_file(self, answers: Answers) -> None:
        """The database passes the integrity check, and its dump restores in another zone to an equal one."""
        require_integrity(self.bvdb)
        dump = self.bvdb.require(".dump")
        path = self.folder / "dump.sql"
        path.write_text("\n".join(dump))

        other_zone = ZONES[ZONES.index(self.zone) - 1]
        with open_bvdb(self.binary, ":memory:", other_zone) as copy:
            copy.require(f".read '{path}'")
            require_integrity(copy)
            copy.require(f"SET TIME ZONE '{self.zone}';")
            require_equal("in the restored dump", copy.contents(list(answers)), answers)
            second_dump = copy.require(".dump")

        # Rows come in the order of their tree, which a restore may change.
        first, second = (sorted(line.rstrip(",;") for line in lines) for lines in (dump, second_dump))
        if first != second:
            changes = "\n".join(difflib.unified_diff(first, second, lineterm="", n=0))
            raise Fault(f"the restored database has another dump:\n{changes}")


def require_equal(where: str, expected: Answers, actual: Answers) -> None:
    for name, answer in expected.items():
        if actual.get(name) != answer:
            raise Fault(f"{name} differs from what it is {where}:\n  here:  {actual.get(name)}\n  there: {answer}")


def require_integrity(bvdb: Session) -> None:
    verdict = bvdb.query(["PRAGMA integrity_check"])[0].rows
    if verdict != [["ok"]]:
        raise Fault(f"the integrity check says {verdict}")
