#!/usr/bin/env python3
"""Time bvdb's file readers beside ogr2ogr, and its searches of a Parquet file beside DuckDB: files.py BVDB

Needs `ogr2ogr`, and `pip install duckdb==1.5.5 duckdb-extension-spatial==1.5.5`. All times are CPU times, summed over
threads, and the least of several runs.

A reader's work is to read every column of every feature and keep nothing: bvdb counts each column's values, and
ogr2ogr copies to a layer in memory. Both are timed as whole processes.
"""

import argparse
import importlib.resources
import json
import random
import resource
import subprocess
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import duckdb

Feature = tuple[int, str, float, float, float]
QUERIES = 40


def features(count: int) -> Iterator[Feature]:
    """An id, a name, a height, a longitude and a latitude."""
    draw = random.Random(1).uniform
    for n in range(count):
        yield n, f"place {n}", round(draw(0, 4000), 1), round(draw(-180, 180), 6), round(draw(-80, 80), 6)


def write_text(path: Path, head: str, rows: Iterable[str], tail: str = "") -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(head)
        file.writelines(rows)
        file.write(tail)


def write_archive(path: Path, members: dict[str, Path | str]) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, contents in members.items():
            if isinstance(contents, Path):
                archive.write(contents, name)
            else:
                archive.writestr(name, contents)


def write_workbook(path: Path, count: int) -> None:
    def row(number: int, values: Iterable[object]) -> str:
        cells = (
            f'<c r="{column}{number}" t="inlineStr"><is><t>{value}</t></is></c>'
            if isinstance(value, str)
            else f'<c r="{column}{number}"><v>{value}</v></c>'
            for column, value in zip("ABCDE", values, strict=True)
        )
        return f'<row r="{number}">{"".join(cells)}</row>'

    schemas = "http://schemas.openxmlformats.org"
    main, related = f"{schemas}/spreadsheetml/2006/main", f"{schemas}/officeDocument/2006/relationships"
    sheet = path.with_suffix(".xml")
    head = f'<worksheet xmlns="{main}"><sheetData>{row(1, ["id", "name", "height", "lon", "lat"])}'
    write_text(sheet, head, (row(own[0] + 2, own) for own in features(count)), "</sheetData></worksheet>")

    def relation(kind: str, target: str) -> str:
        link = f'<Relationship Id="r1" Type="{related}/{kind}" Target="{target}"/>'
        return f'<Relationships xmlns="{schemas}/package/2006/relationships">{link}</Relationships>'

    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"
    members: dict[str, Path | str] = {
        "[Content_Types].xml": f'<Types><Override PartName="/xl/worksheets/sheet1.xml" ContentType="{kind}"/></Types>',
        "_rels/.rels": relation("officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": relation("worksheet", "worksheets/sheet1.xml"),
        "xl/workbook.xml": f'<workbook xmlns="{main}" xmlns:r="{related}"><sheets>'
        '<sheet name="places" sheetId="1" r:id="r1"/></sheets></workbook>',
        "xl/worksheets/sheet1.xml": sheet,
    }
    write_archive(path, members)


def make_files(binary: Path, folder: Path, count: int) -> None:
    rows = (",".join(map(str, own)) + "\n" for own in features(count))
    write_text(folder / "p.csv", "id,name,height,lon,lat\n", rows)
    places = "SELECT id, name, height, ST_SetSRID(ST_Point(lon, lat), 4326) AS geom FROM 'p.csv'"
    exports = [f"COPY ({places}) TO 'p.{extension}'" for extension in ["gpkg", "fgb", "parquet"]]
    exports += [f"COPY ({places} ORDER BY id) TO 'by_id.parquet'", "COPY (FROM 'p.csv') TO 'p.csv.zst'"]
    subprocess.run([binary, "-c", ";".join(exports)], cwd=folder, check=True, stdout=subprocess.DEVNULL)

    subprocess.run(["ogr2ogr", "p.shp", "p.fgb"], cwd=folder, check=True)
    subprocess.run(
        ["ogr2ogr", "-oo", "AUTODETECT_TYPE=YES", "-dsco", "METADATA=NO", "p.sqlite", "p.csv"], cwd=folder, check=True
    )
    write_archive(folder / "p.shp.zip", {f"p.{part}": folder / f"p.{part}" for part in ["shp", "shx", "dbf", "prj"]})
    write_archive(folder / "p.csv.zip", {"p.csv": folder / "p.csv"})
    write_workbook(folder / "p.xlsx", count)

    points = (
        f'<wpt lat="{y:f}" lon="{x:f}"><ele>{height}</ele><name>{name}</name></wpt>\n'
        for _, name, height, x, y in features(count)
    )
    write_text(folder / "p.gpx", '<?xml version="1.0"?>\n<gpx version="1.1" creator="bench">\n', points, "</gpx>")
    placemarks = (
        f"<Placemark><name>{name}</name><Point><coordinates>{x:f},{y:f},{height}</coordinates></Point></Placemark>\n"
        for _, name, height, x, y in features(count)
    )
    head = '<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>places</name>\n'
    write_text(folder / "p.kml", head, placemarks, "</Document></kml>")
    write_archive(folder / "p.kmz", {"doc.kml": folder / "p.kml"})


def run_timed(command: list[str | Path], folder: Path, runs: int) -> tuple[float, str]:
    """The least CPU time of a command, and what it printed."""

    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    times, output = [], ""
    for _ in range(runs):
        before = spent()
        output = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
        times.append(spent() - before)
    return min(times), output


def time_readers(binary: Path, folder: Path, count: int, runs: int) -> None:
    print("| File | bvdb, s | ogr2ogr, s | Ratio |\n|---|---|---|---|")
    peers = {
        "p.gpkg": ["p.gpkg"],
        "p.sqlite": ["p.sqlite"],
        "p.fgb": ["p.fgb"],
        "p.shp.zip": ["p.shp.zip"],
        "p.csv.zip": ["/vsizip/p.csv.zip/p.csv"],
        # GDAL reads no zstd, so it is given the plain file.
        "p.csv.zst": ["p.csv"],
        "p.gpx": ["p.gpx", "waypoints"],
        "p.kml": ["p.kml"],
        "p.kmz": ["p.kmz"],
        "p.xlsx": ["p.xlsx"],
    }
    for name, source in peers.items():
        _, described = run_timed([binary, "--format", "json", "-c", f"DESCRIBE SELECT * FROM '{name}'"], folder, 1)
        counts = ", ".join(f'count("{next(iter(column.values()))}")' for column in json.loads(described))
        sql = f"SELECT count(*), {counts} FROM '{name}'"
        ours, answer = run_timed([binary, "--format", "csv", "--no-header", "-c", sql], folder, runs)
        assert answer.startswith(f"{count},"), answer
        theirs, _ = run_timed(["ogr2ogr", "-f", "Memory", "unused", *source], folder, runs)
        print(f"| `{name[1:]}` | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} |", flush=True)


def time_searches(binary: Path, folder: Path, count: int, runs: int) -> None:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    package = Path(str(importlib.resources.files("duckdb_extension_spatial")))
    connection.execute(f"LOAD '{next(package.rglob('spatial.duckdb_extension'))}'")
    connection.execute(f"SET file_search_path = '{folder}'")

    draw = random.Random(2)
    corners = [(draw.randrange(-180, 178), draw.randrange(-80, 78)) for _ in range(QUERIES)]
    windows = [f"ST_Intersects(geom, ST_MakeEnvelope({x}, {y}, {x + 2}, {y + 2}))" for x, y in corners]
    # DuckDB skips row groups only when the covering column is named.
    covered = [
        f"bbox.xmin <= {x + 2} AND bbox.xmax >= {x} AND bbox.ymin <= {y + 2} AND bbox.ymax >= {y} AND {window}"
        for (x, y), window in zip(corners, windows, strict=True)
    ]
    keys = [f"id = {draw.randrange(count)}" for _ in range(QUERIES)]
    cases = [
        ("a window of 2° by 2°", "p.parquet", windows, covered),
        ("one key, rows in spatial order", "p.parquet", keys, keys),
        ("one key, rows in its order", "by_id.parquet", keys, keys),
    ]

    print("\n| Search of GeoParquet | bvdb, ms | DuckDB, ms | Ratio |\n|---|---|---|---|")
    for label, name, own_conditions, peer_conditions in cases:
        query: Callable[..., str] = "SELECT count(geom), max(name), max(height) FROM '{}' WHERE {}".format
        script = ";".join(query(name, condition) for condition in own_conditions)
        ours, output = run_timed([binary, "--format", "csv", "--no-header", "-c", script], folder, runs)

        times, answers = [], []
        for _ in range(runs):
            before = time.process_time()
            answers = [connection.execute(query(name, condition)).fetchall()[0] for condition in peer_conditions]
            times.append(time.process_time() - before)
        found = [line.split(",")[:2] for line in output.splitlines() if line]
        assert found == [[str(rows), last or ""] for rows, last, _ in answers], "the answers differ"
        theirs = min(times)
        print(
            f"| {label} | {ours / QUERIES * 1e3:.1f} | {theirs / QUERIES * 1e3:.1f} | {ours / theirs:.2f} |", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--features", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keep the files here, and use those of an earlier run")
    parser.add_argument("--only", choices=["readers", "searches"])
    arguments = parser.parse_args()
    binary = arguments.binary.resolve()

    with tempfile.TemporaryDirectory() as temporary:
        folder = (arguments.folder or Path(temporary)).resolve()
        if not (folder / "p.kmz").exists():
            folder.mkdir(exist_ok=True)
            make_files(binary, folder, arguments.features)
        if arguments.only != "searches":
            time_readers(binary, folder, arguments.features, arguments.runs)
        if arguments.only != "readers":
            time_searches(binary, folder, arguments.features, arguments.runs)


if __name__ == "__main__":
    main()
