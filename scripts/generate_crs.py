#!/usr/bin/env python3
"""Write the tables of coordinate systems from the copy of the EPSG and Esri data sets that pyproj carries.

    pip install pyproj==3.7.2 && scripts/generate_crs.py

The same pyproj gives the same bytes. geometry/src/crs/registry/README.md describes the tables and gives their terms.
"""

import math
import sqlite3
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyproj
from pyproj import CRS
from pyproj._crs import Ellipsoid, PrimeMeridian

ROOT = Path(__file__).resolve().parent.parent
TABLES = ROOT / "geometry/src/crs/registry"
GEOGRAPHIC_SRIDS = ROOT / "types/src/geometry/conform/geographic.rs"

WGS84_DATUM = 6326
ARC_SECOND = math.radians(1 / 3600)
SEXAGESIMAL_UNIT = 9110
COORDINATE_FRAME_METHODS = {1032, 1056, 1057, 1066, 9607, 9636}
LONGITUDE_ROTATION, GEOGRAPHIC_OFFSETS = 9601, 9619
NAMED_UNITS = {"metre": ("LinearUnit", 1.0), "degree": ("AngularUnit", math.pi / 180), "unity": ("ScaleUnit", 1.0)}

Json = dict[str, Any]
Row = tuple[object, ...]
Key = tuple[str, object]

database = sqlite3.connect(Path(pyproj.datadir.get_data_dir()) / "proj.db")
database.row_factory = sqlite3.Row


def query(sql: str, *parameters: object) -> list[sqlite3.Row]:
    return database.execute(sql, parameters).fetchall()


def cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value + 0.0:.15g}"
    if isinstance(value, list):
        return "|".join(map(cell, value))
    assert not set(str(value)) & set("\t\n|"), value
    return str(value)


class Table:
    """Rows by a number, which is the data set's code or else the order of first use."""

    def __init__(self, name: str, heading: str) -> None:
        self.name = name
        self.heading = heading
        self.rows: dict[int, str] = {}
        self.keys: dict[str, int] = {}

    def put(self, key: int, *row: object) -> int:
        text = "\t".join(map(cell, row)).rstrip("\t")
        assert self.rows.setdefault(key, text) == text, f"{self.name} {key} has two meanings"
        return key

    def intern(self, *row: object) -> int:
        return self.put(self.keys.setdefault(repr(row), len(self.keys) + 1), *row)

    def write(self) -> None:
        lines = [self.heading.replace(" ", "\t"), *(f"{key}\t{row}" for key, row in sorted(self.rows.items()))]
        (TABLES / f"{self.name}.tsv").write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")


systems = Table("systems", "srid kind authority name parent part axes area is_deprecated esri_name")
conversions = Table("conversions", "id method values name")
methods = Table("methods", "id name code parameter_names parameter_codes parameter_units")
axes = Table("axes", "id names abbreviations directions units meridians")
units = Table("units", "id type name factor code")
datums = Table("datums", "code authority name ellipsoid meridian epoch esri_names other_names")
ellipsoids = Table("ellipsoids", "code authority name semi_major_axis inverse_flattening")
meridians = Table("meridians", "id name degrees code")
areas = Table("areas", "id west south east north")
shifts = Table("shifts", "id origin source target method values area accuracy is_offshore")


# Units, areas and names


def unit_id(unit: str | Json) -> int:
    if isinstance(unit, str):
        unit = {"name": unit, "type": NAMED_UNITS[unit][0], "conversion_factor": NAMED_UNITS[unit][1]}
    same = "SELECT code, name FROM unit_of_measure WHERE auth_name = 'EPSG' AND abs(conv_factor / ? - 1) < 1e-13"
    kind = {"LinearUnit": "length", "AngularUnit": "angle"}.get(unit["type"], "scale")
    order = "name != ?, code < 9000, code"
    known = query(f"{same} AND type = ? ORDER BY {order}", unit["conversion_factor"], kind, unit["name"])
    code, name = known[0] if known else (None, unit["name"])
    return units.intern(kind, name, cell(float(unit["conversion_factor"])), code)


def in_base_unit(value: float | None, unit: int | None) -> float:
    """In metres, radians or as a ratio."""
    if not value:
        return 0.0
    if unit == SEXAGESIMAL_UNIT:
        degrees, digits = f"{abs(value):.10f}".split(".")
        seconds = int(degrees) * 3600 + int(digits[:2]) * 60 + int(digits[2:]) / 1e6
        return math.copysign(seconds * ARC_SECOND, value)
    return value * float(query("SELECT conv_factor FROM unit_of_measure WHERE code = ?", unit)[0][0])


def extent_of(table: str, authority: str, code: object) -> sqlite3.Row | None:
    found = query(
        """SELECT west_lon, south_lat, east_lon, north_lat, e.description FROM usage u
           JOIN extent e ON (e.auth_name, e.code) = (extent_auth_name, extent_code)
           WHERE (object_table_name, object_auth_name, object_code) = (?, ?, ?) AND west_lon IS NOT NULL""",
        table,
        authority,
        code,
    )
    return found[0] if found else None


def aliases(table: str, authority: str, code: object, sources: str) -> list[str]:
    sql = "SELECT alt_name FROM alias_name WHERE (table_name, auth_name, code) = (?, ?, ?) AND source GLOB ?"
    return [row[0] for row in query(sql, table, authority, code, sources)]


def unlike(names: Iterable[str], known: Iterable[str]) -> list[str]:
    """The names that differ from the known ones, and from each other, in more than case and punctuation."""

    def letters(name: str) -> str:
        return "".join(letter for letter in name.lower() if letter.isalnum() or letter == "+")

    seen = set(map(letters, known))
    kept = []
    for name in names:
        if letters(name) not in seen:
            seen.add(letters(name))
            kept.append(name)
    return kept


# Datums


@dataclass(frozen=True)
class Datum:
    name: str
    semi_major_axis: float
    inverse_flattening: float
    meridian_degrees: float
    is_on_earth: bool

    def is_like_wgs84(self) -> bool:
        return abs(self.semi_major_axis - 6378137) < 1 and abs(self.inverse_flattening - 298.2572) < 1e-3


def datum_code(code: int | str) -> int:
    """Esri gives one datum two prime meridians, which PROJ tells apart as 106011_Greenwich and 106011_Paris."""
    return code if isinstance(code, int) else int(code.replace("_Greenwich", "1").replace("_Paris", "2"))


def add_geodetic_datum(row: sqlite3.Row) -> Datum:
    authority, code = row["auth_name"], row["code"]
    ellipsoid = Ellipsoid.from_authority(row["ellipsoid_auth_name"], row["ellipsoid_code"])
    shape = (ellipsoid.semi_major_metre, ellipsoid.inverse_flattening)
    ellipsoids.put(row["ellipsoid_code"], row["ellipsoid_auth_name"], ellipsoid.name, *shape)

    meridian_key = (row["prime_meridian_auth_name"], row["prime_meridian_code"])
    meridian = PrimeMeridian.from_authority(*meridian_key)
    degrees = math.degrees(meridian.longitude * float(meridian.unit_conversion_factor))
    meridian_id = meridians.intern(meridian.name, degrees, meridian_key[1] if meridian_key[0] == "EPSG" else None)

    # Files often call a datum by the name of its geographic system.
    name = row["name"].removesuffix(" ensemble")
    esri_names = [it.removeprefix("D_") for it in aliases("geodetic_datum", authority, code, "ESRI*")]
    esri_names = unlike(esri_names, [name])
    others = aliases("geodetic_datum", authority, code, "*") + [name.removesuffix(f" ({meridian.name})")]
    geographic = "SELECT * FROM geodetic_crs WHERE (datum_auth_name, datum_code, type) = (?, ?, 'geographic 2D')"
    for system in query(f"{geographic} AND auth_name IN ('EPSG', 'ESRI') ORDER BY code", authority, code):
        others += [system["name"], *aliases("geodetic_crs", system["auth_name"], system["code"], "ESRI*")]
    others = [it.removeprefix("D_").removeprefix("GCS_") for it in others]
    others = unlike(others, [name.removeprefix("D_"), *esri_names])

    epoch = row["frame_reference_epoch"]
    datums.put(datum_code(code), authority, name, row["ellipsoid_code"], meridian_id, epoch, esri_names, others)
    return Datum(name, *shape, degrees, abs(shape[0] / 6378137 - 1) < 0.005)


def add_datums() -> dict[int, Datum]:
    for row in query("SELECT * FROM vertical_datum WHERE auth_name = 'EPSG' ORDER BY code"):
        datums.put(row["code"], "EPSG", row["name"], None, None, row["frame_reference_epoch"])
    geodetic = query("SELECT * FROM geodetic_datum WHERE auth_name IN ('EPSG', 'ESRI') ORDER BY auth_name, code")
    return {datum_code(row["code"]): add_geodetic_datum(row) for row in geodetic}


# Systems


def axes_id(system: Json) -> int:
    listed = system["coordinate_system"]["axis"]
    along = [axis["meridian"]["longitude"] for axis in listed if "meridian" in axis]
    columns = [[axis[key] for axis in listed] for key in ("name", "abbreviation", "direction")]
    return axes.intern(*columns, [unit_id(axis["unit"]) for axis in listed], along)


def epsg_code(part: Json) -> int | None:
    return int(part["id"]["code"]) if part.get("id", {}).get("authority") == "EPSG" else None


def conversion_id(system: Json) -> int:
    conversion = system["conversion"]
    parameters = conversion.get("parameters", [])
    method = methods.intern(
        conversion["method"]["name"],
        epsg_code(conversion["method"]),
        [parameter["name"] for parameter in parameters],
        [epsg_code(parameter) or 0 for parameter in parameters],
        [unit_id(parameter.get("unit", "unity")) for parameter in parameters],
    )
    # Most conversions are named as the end of their system is, and can then be shared.
    is_implied = conversion["name"] in ("unnamed", system["name"].split(" / ", 1)[-1])
    values = [float(parameter["value"]) for parameter in parameters]
    return conversions.intern(method, values, None if is_implied else conversion["name"])


def system_row(table: str, row: sqlite3.Row) -> Row:
    authority, code = row["auth_name"], row["code"]
    described = CRS.from_authority(authority, code).to_json_dict()
    area = None
    if "bbox" in described:
        box = described["bbox"]
        sides = ("west_longitude", "south_latitude", "east_longitude", "north_latitude")
        area = areas.intern(*(float(box[side]) for side in sides))
    elif extent := extent_of(table, authority, code):
        area = areas.intern(*extent[:4])

    parts: Row
    if table == "compound_crs":
        kind, parts = "C", (row["horiz_crs_code"], row["vertical_crs_code"], None)
    elif table == "projected_crs":
        kind, parts = "P", (row["geodetic_crs_code"], conversion_id(described), axes_id(described))
    else:
        kind = "V" if table == "vertical_crs" else "X" if row["type"] == "geocentric" else "G"
        parts = (datum_code(row["datum_code"]), None, axes_id(described))
    return (kind, authority, row["name"], *parts, area, 1 if row["deprecated"] else None)


def add_systems() -> dict[int, Row]:
    rows: dict[int, Row] = {}
    for authority in ("EPSG", "ESRI"):
        for table in ("geodetic_crs", "projected_crs", "compound_crs", "vertical_crs"):
            for row in query(f"SELECT * FROM {table} WHERE auth_name = ? ORDER BY code", authority):
                srid = row["code"]
                if srid in rows or (authority, table) == ("ESRI", "vertical_crs"):
                    continue
                rows[srid] = system_row(table, row)
                esri_names = aliases(table, authority, srid, "ESRI") if rows[srid][0] in ("G", "P") else []
                systems.put(srid, *rows[srid], unlike(esri_names, [row["name"]])[:1])
    return rows


def write_geographic_srids(rows: dict[int, Row], known: dict[int, Datum]) -> None:
    def is_in_degrees(srid: Any) -> bool:
        kind, _, _, parent, _, own_axes, *_ = rows[srid]
        if kind == "C":
            return is_in_degrees(parent)
        if kind != "G" or not isinstance(parent, int) or not isinstance(own_axes, int):
            return False
        unit = int(axes.rows[own_axes].split("\t")[3].split("|")[0])
        return known[parent].is_on_earth and units.rows[unit].split("\t")[1].startswith("degree")

    runs: list[list[int]] = []
    for srid in filter(is_in_degrees, sorted(rows)):
        if runs and runs[-1][1] == srid - 1:
            runs[-1][1] = srid
        else:
            runs.append([srid, srid])
    listed = textwrap.fill(" ".join(f"({first},_{last})," for first, last in runs), 116).replace("_", " ")
    GEOGRAPHIC_SRIDS.write_text(
        "//! Written by `scripts/generate_crs.py`, with the tables in `geometry/src/crs/registry`.\n\n"
        "/// The first and last of each run of SRIDs whose x and y are longitude and latitude in degrees, in order.\n"
        "#[rustfmt::skip]\n"
        f"pub(super) const RUNS: &[(u32, u32)] = &[\n{textwrap.indent(listed, '    ')}\n];\n",
        newline="\n",
    )


# Datum shifts


@dataclass(frozen=True)
class Shift:
    source: int
    target: int
    method: str
    values: list[float]
    accuracy: float | None
    steps: tuple[tuple[Key, bool], ...] = ()
    """Of a chain: each step, and whether it is taken backwards."""


def datums_of(operation: sqlite3.Row) -> tuple[int, int] | None:
    sql = "SELECT datum_code FROM geodetic_crs WHERE (auth_name, code) = (?, ?) AND auth_name IN ('EPSG', 'ESRI')"
    source = query(sql, operation["source_crs_auth_name"], operation["source_crs_code"])
    target = query(sql, operation["target_crs_auth_name"], operation["target_crs_code"])
    if not source or not target or source[0][0] == target[0][0]:
        return None
    return datum_code(source[0][0]), datum_code(target[0][0])


def helmert_values(row: sqlite3.Row) -> list[float]:
    """Metres, arc seconds as a position vector turns, parts per million and a pivot. Rates of change are left out."""
    sign = -1 if row["method_code"] in COORDINATE_FRAME_METHODS else 1
    values = [in_base_unit(row[name], row["translation_uom_code"]) for name in ("tx", "ty", "tz")]
    values += [sign * in_base_unit(row[name], row["rotation_uom_code"]) / ARC_SECOND for name in ("rx", "ry", "rz")]
    values += [in_base_unit(row["scale_difference"], row["scale_difference_uom_code"]) * 1e6]
    values += [in_base_unit(row[name], row["pivot_uom_code"]) for name in ("px", "py", "pz")]
    while values and not values[-1]:
        values.pop()
    return [float(f"{value:.12g}") for value in values]


def offset_values(row: sqlite3.Row, source: Datum, target: Datum) -> list[float]:
    """Arc seconds east and north, between longitudes that both count from Greenwich."""
    first, second = (in_base_unit(row[f"param{n}_value"], row[f"param{n}_uom_code"]) / ARC_SECOND for n in (1, 2))
    east, north = (first, 0.0) if row["method_code"] == LONGITUDE_ROTATION else (second, first)
    return [round(east - (source.meridian_degrees - target.meridian_degrees) * 3600, 6), round(north, 6)]


def chain(row: sqlite3.Row, ends: tuple[int, int], simple: dict[Key, Shift]) -> Shift | None:
    """None if a step needs a grid."""
    listed = query(
        """SELECT step_auth_name, step_code FROM concatenated_operation_step
           WHERE (operation_auth_name, operation_code) = (?, ?) ORDER BY step_number""",
        row["auth_name"],
        row["code"],
    )
    at = ends[0]
    steps = []
    for key in map(tuple, listed):
        step = simple.get(key)
        if step is None or at not in (step.source, step.target):
            return None
        steps.append((key, at == step.target))
        at = step.source if at == step.target else step.target

    accuracies = [simple[key].accuracy for key, _ in steps]
    total = None if None in accuracies else sum(accuracy or 0.0 for accuracy in accuracies)
    accuracy = total if row["accuracy"] is None else row["accuracy"]
    return Shift(*ends, "chain", [], accuracy, tuple(steps)) if at == ends[1] else None


def published_shifts(known: dict[int, Datum]) -> tuple[dict[Key, Shift], dict[Key, sqlite3.Row]]:
    """Every shift that needs no grid, and the areas of those that are still in force."""
    found: dict[Key, Shift] = {}
    in_force: dict[Key, sqlite3.Row] = {}
    for table in ("helmert_transformation", "other_transformation", "concatenated_operation"):
        for row in query(f"SELECT * FROM {table} WHERE auth_name IN ('EPSG', 'ESRI', 'PROJ') ORDER BY auth_name, code"):
            ends = datums_of(row)
            shift = None
            if ends and table == "helmert_transformation":
                shift = Shift(*ends, "helmert", helmert_values(row), row["accuracy"])
            elif ends and table == "concatenated_operation":
                shift = chain(row, ends, found)
            elif ends and row["method_code"] in (LONGITUDE_ROTATION, GEOGRAPHIC_OFFSETS):
                shift = Shift(*ends, "offset", offset_values(row, known[ends[0]], known[ends[1]]), row["accuracy"])
            if shift:
                key = (row["auth_name"], row["code"])
                found[key] = shift
                if not row["deprecated"] and (extent := extent_of(table, *key)):
                    in_force[key] = extent

    for row in query("SELECT * FROM supersession WHERE same_source_target_crs"):
        if (row["replacement_auth_name"], row["replacement_code"]) in found:
            in_force.pop((row["superseded_auth_name"], row["superseded_code"]), None)
    return found, in_force


def near_wgs84(links: Iterable[Shift]) -> set[int]:
    """The datums that are at most two shifts from WGS 84."""
    pairs = [{link.source, link.target} for link in links]
    reached = {WGS84_DATUM}
    for _ in range(2):
        reached = reached.union(*(pair for pair in pairs if pair & reached))
    return reached


def add_shifts(known: dict[int, Datum]) -> None:
    found, in_force = published_shifts(known)

    # Esri's shifts only fill the gaps in EPSG's.
    served = near_wgs84(found[key] for key in in_force if key[0] != "ESRI")
    for key in list(in_force):
        if key[0] == "ESRI" and {found[key].source, found[key].target} <= served:
            del in_force[key]

    needed = set(in_force) | {step for key in in_force for step, _ in found[key].steps}
    ids = {key: number for number, key in enumerate((key for key in found if key in needed), 1)}
    for key, number in ids.items():
        shift = found[key]
        if shift.steps:
            shift = replace(shift, values=[-ids[step] if is_back else ids[step] for step, is_back in shift.steps])
        row: Row = (f"{key[0]}:{key[1]}", shift.source, shift.target, shift.method, shift.values)
        if extent := in_force.get(key):
            row += (areas.intern(*extent[:4]), shift.accuracy, 1 if "- offshore" in extent["description"] else None)
        shifts.put(number, *row)

    # Nobody publishes a shift for a frame that satellites fixed to within a metre or two of WGS 84, such as China's
    # CGCS2000, nor for a sphere, on which a map draws longitudes and latitudes as they are.
    served = near_wgs84(found[key] for key in in_force)
    for code, datum in known.items():
        is_sphere = datum.is_on_earth and not datum.inverse_flattening
        # An intermediate frame is a distorted copy of one, made to flatten a railway.
        is_satellite_frame = datum.is_like_wgs84() and "Intermediate" not in datum.name
        if code not in served and (is_sphere or is_satellite_frame):
            world = areas.intern(-180.0, -90.0, 180.0, 90.0)
            shifts.put(len(shifts.rows) + 1, "assumed", code, WGS84_DATUM, "offset", None, world, 2.0)


def main() -> None:
    known = add_datums()
    write_geographic_srids(add_systems(), known)
    add_shifts(known)
    for table in (systems, conversions, methods, axes, units, datums, ellipsoids, meridians, areas, shifts):
        table.write()
    for key, value in query("SELECT * FROM metadata WHERE key IN ('EPSG.VERSION', 'ESRI.VERSION', 'PROJ.VERSION')"):
        print(key, value)


if __name__ == "__main__":
    main()
