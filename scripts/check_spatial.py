#!/usr/bin/env python3
"""Compare every spatial function with PostGIS, Shapely or H3, on seeded random shapes and on real countries.

Shapes cross themselves, are invalid or empty, have Z and M, and lie at the poles and the date line. Each call is made
with literals and with columns, which must agree exactly. Where PostGIS fails and bvdb answers, nothing is compared.
It needs `pip install shapely h3`. PostGIS is installed if need be, and started privately.
"""

import argparse
import csv
import re
import signal
import sys
from collections import Counter
from pathlib import Path

import shapely
from histories.engines import Session, canonical, error_in
from histories.postgresql import private_cluster
from spatial.cases import Case, all_cases
from spatial.shapes import Shapes

REFERENCE = Path(__file__).parents[1] / "docs/functions.md"
NAMES = "abcd"
FAILED = "ERROR "


def ask(session: Session, sql: str) -> str:
    lines = session.send([sql + ";"])[0]
    if error := error_in(lines):
        return FAILED + error
    return canonical("".join(next(csv.reader(lines[1:]), [])))


def spelled(answer: object) -> str:
    return str(answer).lower() if str(answer) in ("True", "False") else str(answer)


def check(case: Case, seed: int, bvdb: Session, postgis: Session, tally: Counter[str]) -> str | None:
    """Makes one call, and says how it went wrong."""
    maker = Shapes(f"{seed} {case.expression}", case.may_have_z, case.may_be_on_grid)
    texts = [getattr(maker, kind)() for kind in re.findall(r"\{(\w+)\}", case.expression)]
    literals = {name: f"'{text}'::geometry" for name, text in zip(NAMES, texts, strict=False)}

    names = iter(NAMES)
    of_columns = re.sub(r"\{\w+\}", lambda _: next(names), case.expression)
    if case.gives_geometry:
        of_columns = f"ST_AsEWKT({of_columns})"
    query = "SELECT " + re.sub(r"\b[a-d]\b", lambda name: literals.get(name[0], name[0]), of_columns)

    bvdb.require(
        f"DELETE FROM given; INSERT INTO given ({', '.join(literals)}) VALUES ({', '.join(literals.values())});"
    )
    ours = ask(bvdb, query)
    from_columns = ask(bvdb, f"SELECT {of_columns} FROM given")
    if ours != from_columns and not (ours.startswith(FAILED) and from_columns.startswith(FAILED)):
        return f"{query}\n  literals: {ours}\n  columns:  {from_columns}"

    if case.oracle:
        theirs = spelled(case.oracle(*(shapely.from_wkt(text.split(";")[-1]) for text in texts)))
    else:
        theirs = ask(postgis, query)
    if theirs.startswith(FAILED):
        tally["refused by both" if ours.startswith(FAILED) else "refused by PostGIS alone"] += 1
        return None

    tally["compared"] += 1
    if ours.startswith(FAILED) or not case.compare(ours, theirs):
        return f"{query}\n  bvdb:   {ours}\n  oracle: {theirs}"
    return None


def uncovered(cases: list[Case]) -> list[str]:
    """The spatial functions of the reference that no case calls."""
    listed = re.findall(r"^\| `((?:ST_|h3_)\w+)\(", REFERENCE.read_text(encoding="utf-8"), re.MULTILINE)
    called = {name for case in cases for name in re.findall(r"\w+", case.expression)}
    return sorted(set(listed) - called)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bvdb", help="the command to test")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--seeds", type=int, default=20, help="how many calls of each case")
    parser.add_argument("--only", default="", help="run the cases that hold this text")
    parser.add_argument("--width", type=int, default=400, help="how much of each line of a difference to show")
    options = parser.parse_args()
    # Being terminated must stop the cluster too, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    csv.field_size_limit(1 << 30)

    cases = all_cases()
    faults = [f"no case calls {name}" for name in uncovered(cases)]
    tally: Counter[str] = Counter(different=0)
    command = [options.bvdb, "--format", "csv", "--null", "NULL", "--keep-going"]
    with (
        private_cluster("postgis") as cluster,
        cluster.open_empty("UTC") as postgis,
        Session(command, ".print") as bvdb,
    ):
        postgis.require("CREATE EXTENSION postgis;")
        bvdb.require(f"CREATE TABLE given ({', '.join(f'{name} GEOMETRY' for name in NAMES)});")

        for case in (case for case in cases if options.only in case.expression):
            compared = tally["compared"]
            seeds = range(options.first, options.first + options.seeds)
            differences = [found for seed in seeds if (found := check(case, seed, bvdb, postgis, tally))]
            tally["different"] += len(differences)
            if differences:
                faults.append(f"{len(differences)} x {case.expression}\n{min(differences, key=len)}")
            elif tally["compared"] == compared:
                faults.append(f"PostGIS refused every call of {case.expression}")

    for line in "\n".join(faults).splitlines():
        print(line[: options.width])
    print(f"{len(cases)} cases:", ", ".join(f"{count} {what}" for what, count in sorted(tally.items())))
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
