#!/usr/bin/env python3
"""Compare bvdb's coordinate systems with pyproj's: check_coordinate_systems.py BVDB [--seed N] [--one-in N]

    points        random points in each system's area of use, from WGS 84 and back
    pairs         random points from one system to another whose area overlaps
    descriptions  the WKT and PROJJSON that bvdb writes must be equal to the code's, and pyproj's must be recognised

It needs the pyproj that scripts/generate_crs.py names, without grid files. It fails on any wrong answer,
except in the systems of KNOWN.
"""

import argparse
import csv
import math
import random
import re
import subprocess
import sys
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError
from pyproj.transformer import TransformerGroup

WGS84 = 4326
SAME_METRES, NEAR_METRES = 0.05, 5.0
POINTS_PER_SYSTEM = 3

# Systems in which bvdb is known to differ from PROJ.
KNOWN = {
    104645: "it takes another published route, some 7 m off",
    102113: "this retired form of Web Mercator is taken for 3785",
}

Point = tuple[float, float]


class Tally:
    def __init__(self) -> None:
        self.outcomes: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))

    def add(self, check: str, outcome: str, example: object) -> None:
        if outcome == "WRONG" and any(int(code) in KNOWN for code in re.findall(r"\d{4,}", str(example).split("(")[0])):
            outcome = "known to differ"
        self.outcomes[check][outcome].append(str(example))

    def report(self, examples: int) -> bool:
        """Whether nothing was wrong."""
        for check, outcomes in self.outcomes.items():
            print(f"{check}: {sum(map(len, outcomes.values()))}")
            for outcome, cases in sorted(outcomes.items(), key=lambda item: -len(item[1])):
                shown = [] if outcome == "same" else list(dict.fromkeys(cases))[:examples]
                print(f"  {len(cases):6} {outcome}", *shown, sep="  ")
        return not any("WRONG" in outcomes for outcomes in self.outcomes.values())


def run(binary: str, statements: list[str]) -> list[list[str]]:
    command = [binary, "--format", "csv", "--no-header", "--keep-going"]
    done = subprocess.run(command, input=";\n".join(statements) + ";", capture_output=True, text=True)
    return list(csv.reader(done.stdout.splitlines()))


def ask(binary: str, expressions: list[str]) -> list[list[str] | None]:
    """The values of each list of expressions, or None where it is refused."""
    rows = run(binary, [f"SELECT {number}, {it}" for number, it in enumerate(expressions)])
    answers = {int(number): values for number, *values in rows}
    return [answers.get(number) for number in range(len(expressions))]


@cache
def system(srid: int) -> CRS:
    try:
        return CRS.from_authority("EPSG", srid)
    except CRSError:
        return CRS.from_authority("ESRI", srid)


def horizontal(srid: int) -> CRS:
    return system(srid).sub_crs_list[0] if system(srid).is_compound else system(srid)


# Transformations


@dataclass
class Case:
    check: str
    source: int
    target: int
    given: Point
    expected: Point


def random_place(rng: random.Random, srid: int) -> Point:
    area = system(srid).area_of_use
    west, south, east, north = area.bounds if area else (-180, -90, 180, 90)
    longitude = rng.uniform(west, east if east > west else east + 360)
    return (longitude + 180) % 360 - 180, rng.uniform(south, north)


def transformer(source: int, target: int) -> Transformer | None:
    try:
        return Transformer.from_crs(horizontal(source), horizontal(target), always_xy=True)
    except ProjError:
        return None


def reference(way: Transformer, point: Point, direction: str = "FORWARD") -> Point | None:
    """None where PROJ fails, or knows no shift and leaves the point where it is."""
    x, y = way.transform(*point, direction=direction)
    if not math.isfinite(x + y):
        return None
    used = way.get_last_used_operation() if way.description.startswith("unavailable") else way
    return None if "allpark" in used.description else (x, y)


def metres_apart(srid: int, a: Point, b: Point) -> float:
    crs = horizontal(srid)
    unit = crs.axis_info[0].unit_conversion_factor
    if not crs.is_geographic:
        return float(math.dist(a, b) * unit)
    east = math.remainder((a[0] - b[0]) * unit, math.tau) * math.cos(a[1] * unit)
    return math.hypot(east, (a[1] - b[1]) * unit) * 6.371e6


def point_cases(rng: random.Random, srid: int) -> list[Case]:
    """From WGS 84, or else from the system's own geographic one, so that its projection is tried all the same."""
    places = [random_place(rng, srid) for _ in range(POINTS_PER_SYSTEM)]
    base = horizontal(srid).geodetic_crs
    is_from_greenwich = base and base.prime_meridian and not base.prime_meridian.longitude
    own = base.to_json_dict().get("id", {}).get("code") if base and is_from_greenwich else None

    cases = []
    for source in [WGS84] + ([own] if own else []):
        way = transformer(source, srid) if source != srid else None
        for place in places:
            if way and (there := reference(way, place)):
                cases.append(Case("forward", source, srid, place, there))
                # Some of PROJ's inverses are only approximate, so the place itself is right too.
                if back := reference(way, there, "INVERSE"):
                    is_drift = source == own or horizontal(srid).geodetic_crs == system(WGS84)
                    cases.append(Case("inverse", srid, source, there, place if is_drift else back))
        if cases:
            break
    return cases


def pair_case(rng: random.Random, srids: list[int], areas: dict[int, tuple[float, float, float, float]]) -> list[Case]:
    source = rng.choice(srids)
    x, y = place = random_place(rng, source)
    around = [srid for srid, (west, south, east, north) in areas.items() if west < x < east and south < y < north]
    local = [srid for srid in around if areas[srid][2] - areas[srid][0] < 180] or around
    target = rng.choice(local or [WGS84])
    way_in, way = transformer(WGS84, source), transformer(source, target)
    given = way_in and reference(way_in, place)
    expected = way and given and reference(way, given)
    return [Case("pairs", source, target, given, expected)] if given and expected and source != target else []


def is_published(case: Case, answer: Point) -> bool:
    """Whether another of the shifts that PROJ lists gives the answer. On a boundary, either may be taken."""
    ways = TransformerGroup(horizontal(case.source), horizontal(case.target), always_xy=True).transformers
    answers = (reference(way, case.given) for way in ways)
    return any(other and metres_apart(case.target, other, answer) < SAME_METRES for other in answers)


def check_transformations(binary: str, cases: list[Case], tally: Tally) -> None:
    moved = [f"ST_Transform(ST_Point({it.given[0]!r}, {it.given[1]!r}, {it.source}), {it.target})" for it in cases]
    for case, values in zip(cases, ask(binary, [f"ST_AsText({it})" for it in moved]), strict=True):
        label = f"{case.source}>{case.target}"
        if values is None:
            tally.add(case.check, "refused", label)
            continue

        x, y = map(float, values[0].removeprefix("POINT(").removesuffix(")").split())
        metres = metres_apart(case.target, (x, y), case.expected)
        if metres <= SAME_METRES:
            tally.add(case.check, "same", label)
        elif metres <= NEAR_METRES:
            tally.add(case.check, f"within {NEAR_METRES:g} m", f"{label}:{metres:.1f}")
        else:
            outcome = "by another published shift" if is_published(case, (x, y)) else "WRONG"
            tally.add(case.check, outcome, f"{label}({case.given[0]:.3f},{case.given[1]:.3f}):{metres:.0f}")


# Descriptions


def check_written(binary: str, srids: list[int], tally: Tally) -> None:
    texts = "wkt, json, crs_srid(wkt), crs_srid(json) FROM (SELECT crs_wkt({0}) AS wkt, crs_projjson({0}) AS json) t"
    for srid, values in zip(srids, ask(binary, [texts.format(srid) for srid in srids]), strict=True):
        assert values, srid
        for check, text, read in (("WKT written", *values[0::2]), ("PROJJSON written", *values[1::2])):
            try:
                is_equal = CRS.from_user_input(text) == system(srid) and int(read) == srid
            except CRSError:
                is_equal = False
            # WKT 1 cannot express every system. Such a text must still be read back as its own code.
            is_lossy = check == "WKT written" and int(read) == srid
            tally.add(check, "same" if is_equal else "not equal in PROJ" if is_lossy else "WRONG", srid)


def without_codes(srid: int, dialect: str) -> str | None:
    try:
        text = system(srid).to_json() if dialect == "PROJJSON" else system(srid).to_wkt(dialect)
    except CRSError:
        return None
    return text and re.sub(r',(AUTHORITY|ID)\[[^]]*\]|,"id":\{[^}]*\}', "", text)


def datum_name(crs: CRS) -> str:
    return re.sub(r"^d_|ensemble$|[\W_]", "", crs.datum.name.lower()) if crs.datum else ""


def is_twin(srid: int, found: int, text: str) -> bool | None:
    """Whether the system that was found has the text's datum and puts places alike. None if PROJ cannot tell."""
    if system(found) in system(srid).get_non_deprecated():
        return True
    stated = CRS.from_user_input(text)
    stated = stated.sub_crs_list[0] if stated.is_compound else stated
    if datum_name(horizontal(found)) not in (datum_name(horizontal(srid)), datum_name(stated)):
        return False
    if system(found).is_geocentric or system(srid).is_geocentric:
        return bool(system(found).is_geocentric == system(srid).is_geocentric)
    if horizontal(found).equals(horizontal(srid), ignore_axis_order=True):
        return True

    rng = random.Random(srid)
    places = [random_place(rng, found) for _ in range(POINTS_PER_SYSTEM)]
    verdicts = []
    for original in (horizontal(srid), stated):
        try:
            base = original.geodetic_crs
            ours, theirs = (Transformer.from_crs(base, it, always_xy=True) for it in (horizontal(found), original))
        except ProjError:
            continue
        answers = [(ours.transform(*place), theirs.transform(*place)) for place in places]
        verdicts.append(all(a == b or metres_apart(found, a, b) < 0.2 for a, b in answers))
    return any(verdicts) if verdicts else None


def check_read(binary: str, srids: list[int], tally: Tally) -> None:
    for dialect in ("WKT1_ESRI", "WKT1_GDAL", "WKT2_2019", "PROJJSON"):
        texts = {srid: text for srid in srids if (text := without_codes(srid, dialect))}
        answers = ask(binary, ["crs_srid('{}')".format(text.replace("'", "''")) for text in texts.values()])
        for (srid, text), values in zip(texts.items(), answers, strict=True):
            found = int(values[0]) if values else None
            if found == srid:
                outcome = "same"
            elif found == 0:
                outcome = "not recognised"
            else:
                outcomes = {True: "a twin, or its horizontal part", None: "another, unconfirmed", False: "WRONG"}
                outcome = outcomes[is_twin(srid, found, text) if found else False]
            tally.add(f"{dialect} read without codes", outcome, f"{srid}>{found}" if found else srid)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--one-in", type=int, default=1, help="try only this share of the systems")
    parser.add_argument("--only", choices=["points", "pairs", "descriptions"])
    parser.add_argument("--srids", type=int, nargs="+", help="try only these systems")
    parser.add_argument("--examples", type=int, default=8, help="how many of each outcome to show")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    rng, tally = random.Random(options.seed), Tally()
    known = [int(srid) for (srid,) in run(options.binary, ["SELECT srid FROM spatial_ref_sys"])]
    srids = options.srids or sorted(rng.sample(known, len(known) // options.one_in))
    flat = [srid for srid in srids if horizontal(srid).is_projected or horizontal(srid).is_geographic]

    if options.only in (None, "points"):
        cases = [case for srid in flat for case in point_cases(rng, srid)]
        check_transformations(options.binary, cases, tally)
        untried = set(flat) - {case.target for case in cases}
        print(f"{len(flat)} systems, of which PROJ has no answer for {len(untried)}")
    if options.only in (None, "pairs"):
        areas = {srid: area.bounds for srid in flat if (area := system(srid).area_of_use)}
        pairs = [case for _ in range(len(flat) // 4) for case in pair_case(rng, flat, areas)]
        check_transformations(options.binary, pairs, tally)
    if options.only in (None, "descriptions"):
        check_written(options.binary, srids, tally)
        check_read(options.binary, [srid for srid in srids if horizontal(srid).geodetic_crs], tally)
    sys.exit(not tally.report(options.examples))


if __name__ == "__main__":
    main()
