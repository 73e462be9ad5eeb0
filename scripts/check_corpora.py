#!/usr/bin/env python3
"""Check that other projects' test files read correctly: check_corpora.py BVDB SHARED_DIR

Every answer comes from outside bvdb: the corpus's own JSON and WKT files, Python's JSON parser, and the headers of
the shapefiles.
"""

import csv
import io
import itertools
import json
import math
import re
import struct
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

Rows = list[dict[str, Any]]
csv.field_size_limit(1 << 30)


class Bvdb:
    def __init__(self, binary: str) -> None:
        self.binary = binary

    def run(self, output_format: str, sql: str) -> Any:
        done = subprocess.run([self.binary, "--format", output_format, "-c", sql], capture_output=True, check=False)
        if done.returncode != 0:
            raise ValueError(done.stderr.decode(errors="replace").strip())
        return json.loads(done.stdout)

    def rows(self, sql: str) -> Rows:
        return list(self.run("json", sql))

    def features(self, path: Path) -> Rows:
        return list(self.run("geojson", f"SELECT * FROM {quoted(path)}")["features"])


def quoted(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def expect(found: object, wanted: object) -> None:
    if found != wanted:
        raise ValueError(f"got {str(found)[:300]}, expected {str(wanted)[:300]}")


def check_csv(bvdb: Bvdb, path: Path) -> None:
    wanted = json.loads((path.parent.parent / "json" / f"{path.stem}.json").read_bytes())
    expect(bvdb.rows(f"SELECT * FROM read_csv({quoted(path)}, all_text = true)"), wanted)
    detected = bvdb.rows(f"SELECT * FROM {quoted(path)}")
    expect([{name: str(value) for name, value in row.items()} for row in detected], wanted)


def bare_geometry(geometry: Any) -> Any:
    """Without `bbox` and foreign members."""
    if geometry is None:
        return None
    if geometry["type"] == "GeometryCollection":
        return [bare_geometry(member) for member in geometry["geometries"]]
    if geometry["type"] == "Polygon":
        return "Polygon", wound(geometry["coordinates"])
    if geometry["type"] == "MultiPolygon":
        return "MultiPolygon", [wound(polygon) for polygon in geometry["coordinates"]]
    return geometry["type"], geometry["coordinates"]


def wound(rings: list[Any]) -> list[Any]:
    """The outer ring anticlockwise and the holes clockwise, as GeoJSON is written."""
    areas = [sum((b[0] - a[0]) * (a[1] + b[1]) for a, b in itertools.pairwise(ring)) for ring in rings]
    return [ring[::-1] if (areas[at] > 0 if at == 0 else areas[at] < 0) else ring for at, ring in enumerate(rings)]


def check_geojson(bvdb: Bvdb, path: Path) -> None:
    document = json.loads(path.read_bytes())
    wanted = {"FeatureCollection": document.get("features"), "Feature": [document]}.get(document["type"])
    if wanted is None:
        wanted = [{"geometry": document}]
    found = bvdb.features(path)
    expect([bare_geometry(row["geometry"]) for row in found], [bare_geometry(row["geometry"]) for row in wanted])
    for ours, theirs in zip(found, wanted, strict=True):
        properties = dict(theirs.get("properties") or {})
        if "id" in theirs and theirs["id"] != properties.get("id"):
            properties["feature_id" if "id" in properties else "id"] = theirs["id"]
        # A nested value, or a column of mixed types, is JSON text.
        read = {
            name: json.loads(value) if isinstance(value, str) and not isinstance(properties.get(name), str) else value
            for name, value in ours["properties"].items()
            if value is not None
        }
        expect(read, {name: value for name, value in properties.items() if value is not None})


def wkt_tokens(wkt: str | None) -> list[str | float]:
    """WKT in a form that ignores spacing, the spelling of numbers, and the brackets around a multipoint's points."""
    pattern = r"[A-Z]+|[-\d.e]+|," if (wkt or "").startswith("MULTIPOINT") else r"[A-Z]+|[-\d.e]+|[(),]"
    return [float(token) if token[-1].isdigit() else token for token in re.findall(pattern, wkt or "")]


def read_csv(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(path.read_text(encoding="utf-8"), newline="")))


def check_geoparquet(bvdb: Bvdb, path: Path) -> None:
    """Also for the CSV files of WKT that hold the answers."""
    rows = bvdb.rows(f"SELECT * FROM {quoted(path)}")
    if path.stem == "example":
        corpus = path.parents[2]
        wanted = read_csv(corpus / "v2.0-dev/examples/example.csv")
        expect([(row["name"], row["gdp_md_est"]) for row in rows], [(w["name"], int(w["gdp_md_est"])) for w in wanted])
    else:
        wanted = read_csv(path.with_name(re.sub(r"-encoding.*|-wkt", "", path.stem) + "-wkt.csv"))
        expect([row["col"] for row in rows], [int(row["col"]) for row in wanted])
    expect([wkt_tokens(row["geometry"]) for row in rows], [wkt_tokens(row["geometry"]) for row in wanted])


def dbf_records(data: bytes, encoding: str) -> Rows:
    count, header_bytes, record_bytes = struct.unpack_from("<IHH", data, 4)
    fields = [struct.unpack_from("<11sc4xB", data, at) for at in range(32, header_bytes - 32, 32)]
    records = []
    for start in range(header_bytes, header_bytes + count * record_bytes, record_bytes):
        record, at = {}, start + 1
        for name, code, width in fields:
            text = data[at : at + width].decode(encoding).strip()
            record[name.split(b"\0")[0].decode()] = text if code == b"C" else float(text)
            at += width
        records.append(record)
    return records


def shp_polygons(data: bytes) -> Iterator[tuple[list[float], int, float]]:
    """Each record's box, number of vertices, and area: that of its clockwise rings less that of the others."""
    at = 100
    while at < len(data):
        *box, parts, count = struct.unpack_from("<4dii", data, at + 12)
        starts = [*struct.unpack_from(f"<{parts}i", data, at + 52), count]
        points = [struct.unpack_from("<2d", data, at + 52 + 4 * parts + 16 * n) for n in range(count)]
        edges = [(points[n], points[n + 1]) for n in range(count) if n + 1 not in starts]
        yield box, count, sum((b[0] - a[0]) * (a[1] + b[1]) for a, b in edges) / 2
        at += 8 + 2 * struct.unpack_from(">i", data, at + 4)[0]


def check_shapefile(bvdb: Bvdb, path: Path) -> None:
    code_page = path.with_suffix(".cpg")
    encoding = code_page.read_text().strip() if code_page.exists() else "cp1252"
    attributes = [feature["properties"] for feature in bvdb.features(path)]
    expect(attributes, dbf_records(path.with_suffix(".dbf").read_bytes(), encoding))
    measures = "ST_XMin(geom), ST_YMin(geom), ST_XMax(geom), ST_YMax(geom), ST_NPoints(geom), ST_Area(geom)"
    rows = bvdb.rows(f"SELECT {measures} FROM {quoted(path)}")
    for row, (box, count, area) in zip(rows, shp_polygons(path.read_bytes()), strict=True):
        *found, found_area = row.values()
        expect([*found, math.isclose(found_area, area, rel_tol=1e-9)], [*box, count, True])


CHECKS: list[tuple[str, Callable[[Bvdb, Path], None]]] = [
    ("csv/csvs/*.csv", check_csv),
    ("geojson/*/*.geojson", check_geojson),
    ("geoparquet/*/*/*.parquet", check_geoparquet),
    ("geoparquet/*/*/*.csv", check_geoparquet),
    ("shapefile/*/*.shp", check_shapefile),
]


def main() -> int:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    bvdb, corpora = Bvdb(sys.argv[1]), Path(sys.argv[2]) / "corpora"
    is_whole = True
    for pattern, check in CHECKS:
        paths, passed = sorted(corpora.glob(pattern)), 0
        for path in paths:
            try:
                check(bvdb, path)
                passed += 1
            except (ValueError, KeyError) as fault:
                print(f"{path.relative_to(corpora)}: {fault}")
        print(f"{pattern}: {passed} of {len(paths)}")
        is_whole &= 0 < passed == len(paths)
    return 0 if is_whole else 1


if __name__ == "__main__":
    sys.exit(main())
