#!/usr/bin/env python3
"""Check that bvdb, GDAL and GeoPandas read each other's files alike: check_formats.py BVDB [--shared SHARED_DIR]

Each format goes both ways, in several coordinate systems, and must keep its system, types and values. With the shared
folder, other projects' files must also read as GDAL or pandas reads them.

Needs `pip install geopandas pyogrio pyarrow openpyxl`. GDAL is the one in pyogrio, and also `ogr2ogr` if that is
installed.
"""

import argparse
import datetime
import decimal
import functools
import json
import shutil
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas
import pandas
import pyarrow
import pyarrow.csv
import pyarrow.parquet
import pyogrio
import shapely

# Degrees with either axis first, metres with either axis first, feet, one of Esri's, and no system.
SYSTEMS = [4326, 4269, 3857, 32632, 2056, 27700, 3035, 2263, 54009, 0]
SHAPES: dict[str, list[str | None]] = {
    "points": ["POINT (8.5 47.25)", None, "POINT (-0.1 51.123456789012)"],
    "lines in 3D": ["LINESTRING Z (0 0 1, 1 1 2)", "LINESTRING Z (2 2 3, 3 2 4, 3 5 0)", None],
    "polygons": [
        "MULTIPOLYGON (((0 0, 9 0, 9 9, 0 0), (5 1, 8 4, 8 1, 5 1)), ((20 0, 21 0, 21 1, 20 0)))",
        "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 0)))",
        None,
    ],
    "a mixture": [
        "MULTIPOINT ((1 2), (3 4))",
        "GEOMETRYCOLLECTION (POINT (1 2), MULTILINESTRING ((0 0, 1 1), (2 2, 3 3)))",
        "POLYGON ((0 0, 9 0, 9 9, 0 0), (5 1, 8 4, 8 1, 5 1))",
    ],
}
MOMENT = datetime.datetime(2024, 3, 14, 8, 30, 0, 250_000)
COLUMNS: dict[str, tuple[str, list[Any]]] = {
    "n": ("INTEGER", [1, 2, 3]),
    "big": ("INTEGER", [2**53 + 1, None, -5]),
    "x": ("DOUBLE", [0.1, -1e-5, None]),
    "ok": ("BOOLEAN", [True, None, False]),
    "label": ("TEXT", ['Zürich, "O\'Hare" 東京', None, "007"]),
    "day": ("DATE", [datetime.date(2024, 2, 29), None, datetime.date(1899, 12, 31)]),
    "local": ("TIMESTAMP", [MOMENT, None, MOMENT.replace(year=1969)]),
    "instant": ("TIMESTAMPTZ", [None, MOMENT.replace(tzinfo=datetime.UTC), None]),
    "bytes": ("BLOB", [b"\x00\xff", None, b"a"]),
}
ARROW_TYPES = {
    "INTEGER": pyarrow.int64(),
    "DOUBLE": pyarrow.float64(),
    "BOOLEAN": pyarrow.bool_(),
    "TEXT": pyarrow.string(),
    "DATE": pyarrow.date32(),
    "TIMESTAMP": pyarrow.timestamp("ms"),
    "TIMESTAMPTZ": pyarrow.timestamp("ms", "UTC"),
    "BLOB": pyarrow.binary(),
}
# The columns that a format, or GDAL's driver for it, has no type for.
LEFT_OUT: dict[str, list[str]] = {
    "gpkg": [],
    "parquet": [],
    "fgb": [],
    "geojson": ["bytes"],
    "shp.zip": ["bytes", "local", "instant"],
}


@dataclass
class Table:
    types: dict[str, str]
    rows: list[dict[str, Any]]
    srid: int = 0

    def only(self, names: list[str]) -> "Table":
        rows = [{name: row[name] for name in [*names, "wkb"] if name in row} for row in self.rows]
        return Table({name: self.types[name] for name in names}, rows, self.srid)

    def by_number(self) -> "Table":
        return Table(self.types, sorted(self.rows, key=lambda row: row["n"]), self.srid)


class Bvdb:
    def __init__(self, binary: Path) -> None:
        self.binary = binary

    def run(self, sql: str) -> Any:
        done = subprocess.run([self.binary, "--format", "json", "-c", sql], capture_output=True, check=False)
        if done.returncode != 0:
            raise ValueError(done.stderr.decode(errors="replace").strip())
        return json.loads(done.stdout or "null")

    def read(self, path: Path, **options: str) -> Table:
        source = f"read_file({', '.join([literal(path), *(f'{k} = {literal(v)}' for k, v in options.items())])})"
        described = self.run(f"DESCRIBE SELECT * FROM {source}")
        types = {name: kind for name, kind, *_ in (column.values() for column in described)}
        geometry = next((name for name, kind in types.items() if kind.startswith("GEO")), None)
        types = {name: kind for name, kind in types.items() if name != geometry}

        items = [f'"{name}"::TEXT AS "{name}"' for name in types]
        if geometry:
            items += [f"ST_AsBinary({geometry})::TEXT AS wkb", f"ST_SRID({geometry}) AS srid"]
        rows, srid = [], 0
        for row in self.run(f"SET TIME ZONE 'UTC'; SELECT {', '.join(items)} FROM {source}"):
            srid = row.pop("srid", None) or srid
            values = {name: parsed(text, types.get(name, "BLOB")) for name, text in row.items()}
            rows.append(values | ({"wkb": plain_wkb(values["wkb"])} if geometry else {}))
        return Table(types, rows, srid)

    def write(self, table: Table, path: Path) -> None:
        def row_of(row: dict[str, Any]) -> str:
            values = [f"{literal(row[name])}::{kind}" for name, kind in table.types.items()]
            return f"({', '.join(values)}, ST_GeomFromWKB({literal(row['wkb'])}::BLOB, {table.srid}))"

        rows, names = ", ".join(map(row_of, table.rows)), ", ".join(f'"{name}"' for name in table.types)
        self.run(f"COPY (SELECT * FROM (VALUES {rows}) AS t ({names}, geom)) TO {literal(path)}")


def literal(value: object) -> str:
    if value is None:
        return "NULL"
    text = f"\\x{value.hex()}" if isinstance(value, bytes) else str(value)
    return "'" + text.replace("'", "''") + "'"


def parsed(text: str | None, kind: str) -> Any:
    parsers: dict[str, Callable[[str], Any]] = {
        "INTEGER": int,
        "DOUBLE": float,
        "DECIMAL": decimal.Decimal,
        "BOOLEAN": lambda text: text == "true",
        "DATE": datetime.date.fromisoformat,
        "TIMESTAMP": datetime.datetime.fromisoformat,
        "TIMESTAMPTZ": datetime.datetime.fromisoformat,
        "BLOB": lambda text: bytes.fromhex(text[2:]),
    }
    return None if text is None else parsers.get(kind.split("(")[0], str)(text)


def plain_wkb(wkb: bytes | None) -> bytes | None:
    return None if wkb is None else bytes(shapely.to_wkb(shapely.from_wkb(wkb), flavor="iso"))


def kind_of(arrow_type: Any) -> str:
    tests = pyarrow.types
    if tests.is_timestamp(arrow_type):
        return "TIMESTAMPTZ" if arrow_type.tz else "TIMESTAMP"
    kinds = [
        (tests.is_integer, "INTEGER"),
        (tests.is_floating, "DOUBLE"),
        (tests.is_boolean, "BOOLEAN"),
        (tests.is_date, "DATE"),
        (tests.is_binary, "BLOB"),
    ]
    return next((kind for test, kind in kinds if test(arrow_type)), "TEXT")


def from_arrow(table: Any, geometries: Any = None, crs: Any = None) -> Table:
    rows = table.to_pylist()
    if geometries is not None:
        rows = [row | {"wkb": plain_wkb(wkb)} for row, wkb in zip(rows, geometries.to_wkb(), strict=True)]
    return Table({field.name: kind_of(field.type) for field in table.schema}, rows, srid_of(crs))


def srid_of(crs: Any) -> int:
    """GDAL gives GeoJSON with heights the system in three dimensions."""
    if crs is None:
        return 0
    if crs in ("OGC:CRS84", "EPSG:4979"):
        return 4326
    _, code = crs.to_authority(min_confidence=100) or ("", 0)
    return int(code)


def crs_of(srid: int) -> str | None:
    authority = "ESRI" if srid > 32767 else "EPSG"
    return f"{authority}:{srid}" if srid else None


def read_with_geopandas(path: Path, layer: str | None = None) -> Table:
    """The attributes come through Arrow, since pandas turns integers with gaps into floats."""
    if path.suffix == ".parquet":
        frame = geopandas.read_parquet(path)
        table = pyarrow.parquet.read_table(path, columns=[name for name in frame if name != frame.geometry.name])
        return from_arrow(table, frame.geometry, frame.crs)

    frame = geopandas.read_file(path, layer=layer, columns=[])
    _, table = pyogrio.read_arrow(path, layer=layer, read_geometry=False, datetime_as_string=True)
    is_spatial = isinstance(frame, geopandas.GeoDataFrame)
    found = from_arrow(table, frame.geometry, frame.crs) if is_spatial else from_arrow(table)

    # As text, a time keeps its zone or its lack of one.
    info = pyogrio.read_info(path, layer=layer)
    for name in (name for name, kind in zip(info["fields"], info["ogr_types"], strict=True) if kind == "OFTDateTime"):
        for row in found.rows:
            row[name] = parsed(row[name], "TIMESTAMP")
        has_no_zone = any(row[name] and not row[name].tzinfo for row in found.rows)
        found.types[name] = "TIMESTAMP" if has_no_zone else "TIMESTAMPTZ"
    return found


def write_with_geopandas(table: Table, path: Path) -> None:
    columns = {
        name: pyarrow.array([row[name] for row in table.rows], ARROW_TYPES[k]) for name, k in table.types.items()
    }
    shapes = geopandas.GeoSeries.from_wkb([row["wkb"] for row in table.rows], crs=crs_of(table.srid))
    frame = geopandas.GeoDataFrame(pyarrow.table(columns).to_pandas(types_mapper=pandas.ArrowDtype), geometry=shapes)
    if path.suffix == ".parquet":
        frame.to_parquet(path, compression="brotli", write_covering_bbox=True)
        return

    # GDAL's index has no place for a row without a geometry.
    options = {"SPATIAL_INDEX": not shapes.isna().any()} if path.suffix == ".fgb" else {}
    driver = "ESRI Shapefile" if path.suffix == ".zip" else None
    frame.to_file(path, driver=driver, use_arrow=True, promote_to_multi=False, **options)


def sample(extension: str, shapes: str, srid: int) -> Table:
    columns = {name: column for name, column in COLUMNS.items() if name not in LEFT_OUT[extension]}
    wkbs = [wkt and plain_wkb(shapely.from_wkt(wkt).wkb) for wkt in SHAPES[shapes]]
    rows = [{name: values[at] for name, (_, values) in columns.items()} | {"wkb": wkb} for at, wkb in enumerate(wkbs)]
    return Table({name: kind for name, (kind, _) in columns.items()}, rows, srid)


def expect(found: object, wanted: object) -> None:
    if isinstance(found, Table) and isinstance(wanted, Table):
        expect((found.srid, found.types, len(found.rows)), (wanted.srid, wanted.types, len(wanted.rows)))
        for ours, theirs in zip(found.rows, wanted.rows, strict=True):
            expect(ours.keys(), theirs.keys())
            for name in theirs:
                expect((name, ours[name]), (name, theirs[name]))
    elif found != wanted:
        raise ValueError(f"got {str(found)[:400]}, expected {str(wanted)[:400]}")


def as_gdal_has_it(table: Table, path: Path) -> Table:
    """FlatGeobuf has one type for dates and times, so GDAL reads and writes a date as its midnight."""
    if path.suffix != ".fgb":
        return table
    rows = [row | {"day": row["day"] and datetime.datetime.combine(row["day"], datetime.time())} for row in table.rows]
    return Table(table.types | {"day": "TIMESTAMP"}, rows, table.srid)


def check_written(bvdb: Bvdb, table: Table, path: Path) -> None:
    bvdb.write(table, path)
    expect(bvdb.read(path).only(list(table.types)).by_number(), table)

    expect(read_with_geopandas(path).by_number(), as_gdal_has_it(table, path))

    # GDAL finds rows by the index that bvdb built.
    window = (0.5, 0.5, 9, 48)
    meets = [row["n"] for row in table.rows if shapely.intersects(shapely.from_wkb(row["wkb"]), shapely.box(*window))]
    reader = geopandas.read_parquet if path.suffix == ".parquet" else geopandas.read_file
    expect(sorted(reader(path, bbox=window)["n"]), meets)

    if shutil.which("ogr2ogr") and path.suffix != ".parquet":
        copy = path.with_name(f"{path.name}.copy.gpkg")
        done = subprocess.run(["ogr2ogr", copy, path], capture_output=True, text=True, check=False)
        expect((done.returncode, done.stderr), (0, ""))
        copied = read_with_geopandas(copy).only(["n", "big", "x", "ok", "label"]).by_number()
        copied.srid = copied.srid if table.srid else 0
        expect(copied, table.only(list(copied.types)))


def check_read(bvdb: Bvdb, table: Table, path: Path) -> None:
    write_with_geopandas(table, path)

    # A shapefile turns its rings, and has no multiple kinds.
    if path.suffix == ".zip":
        table = Table(table.types, read_with_geopandas(path).rows, table.srid)
    expect(bvdb.read(path).only(list(table.types)).by_number(), as_gdal_has_it(table, path))


def check_compressed_csv(bvdb: Bvdb, folder: Path) -> None:
    ours, theirs = folder / "ours.csv.zst", folder / "theirs.csv.zst"
    bvdb.run(f"COPY (SELECT i AS n, 'é' || i AS label FROM generate_series(1, 50000) AS g (i)) TO {literal(ours)}")
    table = pyarrow.csv.read_csv(ours)
    expect(table.to_pylist(), [{"n": n, "label": f"é{n}"} for n in range(1, 50001)])

    with pyarrow.CompressedOutputStream(str(theirs), "zstd") as stream:
        pyarrow.csv.write_csv(table, stream)
    expect(bvdb.read(theirs), from_arrow(table))


def check_workbook(bvdb: Bvdb, folder: Path) -> None:
    table = sample("gpkg", "points", 0).only(["n", "x", "ok", "label", "day", "local"])
    table.rows = [{name: row[name] for name in table.types} for row in table.rows]
    table.rows[2]["day"] = datetime.date(1900, 3, 1)
    pandas.DataFrame(table.rows).to_excel(folder / "book.xlsx", index=False)
    expect(bvdb.read(folder / "book.xlsx"), table)


def check_durations(bvdb: Bvdb, folder: Path) -> None:
    lengths = [datetime.timedelta(seconds=90), None, -datetime.timedelta(days=2)]
    columns = {unit: pyarrow.array(lengths, pyarrow.duration(unit)) for unit in ["s", "ms", "us", "ns"]}
    pyarrow.parquet.write_table(pyarrow.table({"nested": [{"a": [1], "b": 2}] * 3, **columns}), folder / "d.parquet")
    found = bvdb.read(folder / "d.parquet")
    for unit in columns:
        expect([row[unit] for row in found.rows], ["00:01:30", None, "-48:00:00"])


def check_like_gdal(bvdb: Bvdb, path: Path, layer: str | None) -> None:
    """Every column in which GDAL finds a value, but for those on how to draw a placemark."""
    drawing = {"tessellate", "extrude", "visibility", "altitudemode", "draworder", "icon"}
    ours, theirs = bvdb.read(path, **({"layer": layer} if layer else {})), read_with_geopandas(path, layer)
    expect(len(ours.rows), len(theirs.rows))
    # GeoPandas drops M.
    shapes = [shapely.from_wkb(row.get("wkb")) for row in ours.rows]
    expect(
        [shapely.to_wkb(shape, flavor="iso", output_dimension=3) for shape in shapes],
        [row.get("wkb") for row in theirs.rows],
    )
    if theirs.srid:
        expect(ours.srid, theirs.srid)

    names = {name.lower(): name for name in ours.types}
    for name in (name for name in theirs.types if name.lower() not in drawing):
        wanted = [row[name] for row in theirs.rows]
        if all(value in (None, "") for value in wanted):
            continue

        # FlatGeobuf's byte has a sign, which GDAL overlooks.
        if (path.suffix, name) == (".fgb", "byte"):
            wanted = [value - 256 if value > 127 else value for value in wanted]
        own = names[name.lower()]
        found = [float(row[own]) if isinstance(row[own], decimal.Decimal) else row[own] for row in ours.rows]
        expect((name, found), (name, wanted))
        if ours.types[own] not in ("DECIMAL", "JSON"):
            expect((name, ours.types[own]), (name, theirs.types[name]))


def check_like_pandas(bvdb: Bvdb, path: Path, frame: Any, **options: str) -> None:
    found = bvdb.read(path, **options)
    expect(list(found.types), [str(name) for name in frame.columns])
    for name in frame.columns:
        ours = [row[str(name)] for row in found.rows]
        theirs = [None if pandas.isna(value) else value for value in frame[name]]
        if found.types[str(name)] == "DATE":
            theirs = [value and value.date() for value in theirs]
        expect((name, ours), (name, theirs))


Check = tuple[str, Callable[[], None]]


def round_trips(bvdb: Bvdb, folder: Path) -> Iterator[Check]:
    cases = [("points", srid) for srid in SYSTEMS] + [(shapes, 4326) for shapes in SHAPES if shapes != "points"]
    for extension in LEFT_OUT:
        for number, (shapes, srid) in enumerate(cases):
            if (extension, srid) == ("geojson", 0) or (extension, shapes) == ("shp.zip", "a mixture"):
                continue
            table, case = sample(extension, shapes, srid), f"{extension}, {shapes} in {srid}"
            if extension != "shp.zip":
                ours = folder / f"ours{number}.{extension}"
                yield f"bvdb writes {case}", functools.partial(check_written, bvdb, table, ours)
            theirs = folder / f"theirs{number}.{extension}"
            yield f"bvdb reads {case}", functools.partial(check_read, bvdb, table, theirs)

    for check in [check_compressed_csv, check_workbook, check_durations]:
        yield check.__name__, functools.partial(check, bvdb, folder)


def corpora(bvdb: Bvdb, shared: Path) -> Iterator[Check]:
    real = shared / "corpora" / "real-files"
    layered = [*shared.glob("corpora/geopackage/*/*.gpkg"), *real.glob("*/*.gpx"), *real.glob("*/*.kml")]
    for path in sorted(layered):
        layers = [name for name, _ in pyogrio.list_layers(path) if len(geopandas.read_file(path, layer=name))]
        for layer in layers:
            chosen = layer if len(layers) > 1 else None
            yield f"{path.name}, {layer}", functools.partial(check_like_gdal, bvdb, path, chosen)
    for path in [*sorted(real.glob("*/*.fgb")), *real.glob("sf/*.shp")]:
        yield path.name, functools.partial(check_like_gdal, bvdb, path, None)

    def check_zipped_shapefile(path: Path) -> None:
        member = next(name for name in zipfile.ZipFile(path).namelist() if name.endswith(".shp"))
        expect(bvdb.read(path), read_with_geopandas(Path(f"{path}!{member}")))

    yield "REL.zip", functools.partial(check_zipped_shapefile, real / "pyshp" / "REL.zip")

    feed = real / "gtfs_kit" / "sample_gtfs.zip"
    with zipfile.ZipFile(feed) as archive:
        for member in archive.namelist():
            frame = pandas.read_csv(archive.open(member), dtype=str)
            options = {"layer": Path(member).stem, "all_text": "true", "null_padding": "true"}
            yield f"{feed.name}, {member}", functools.partial(check_like_pandas, bvdb, feed, frame, **options)

    deaths = real / "readxl" / "deaths.xlsx"
    for sheet, frame in pandas.read_excel(deaths, sheet_name=None, header=4, nrows=10).items():
        yield f"{deaths.name}, {sheet}", functools.partial(check_like_pandas, bvdb, deaths, frame, layer=sheet)

    path = real / "parquet-testing" / "dict-page-offset-zero.parquet"
    yield path.name, functools.partial(check_like_pandas, bvdb, path, pandas.read_parquet(path))
    yield "crs-projjson.parquet", lambda: expect(bvdb.read(path.with_name("crs-projjson.parquet")).srid, 5070)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--shared", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    bvdb, passed, failed = Bvdb(arguments.binary.resolve()), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        checks = [*round_trips(bvdb, Path(folder)), *(corpora(bvdb, arguments.shared) if arguments.shared else [])]
        for name, check in checks:
            try:
                check()
                passed += 1
            except (ValueError, KeyError, RuntimeError) as fault:
                print(f"{name}: {fault!r}")
                failed += 1
    print(f"{passed} of {passed + failed} passed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
