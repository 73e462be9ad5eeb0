#!/usr/bin/env python3
"""Check that DuckDB and Spark read the GeoParquet that bvdb writes: check_geoparquet.py BVDB [--no-spark]

Needs Java 17, and `pip install duckdb==1.5.5 duckdb-extension-spatial==1.5.5 pyspark`. The answers come from
examples/data/places.csv itself.
"""

import argparse
import csv
import datetime
import decimal
import importlib.resources
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb

DATA = Path(__file__).resolve().parent.parent / "examples" / "data"
REGIONS = 6
WINDOW = "bbox.xmin >= 5 AND bbox.xmax <= 12 AND bbox.ymin >= 45 AND bbox.ymax <= 48"
EXPORT = f"""
CREATE TABLE places (id INTEGER, name TEXT, geom GEOMETRY(POINT, 4326)) CLUSTER BY (geom);
COPY places FROM '{DATA}/places.csv';
COPY places TO 'places.parquet' (row_group_size 1000);
COPY places TO 'regions' (FORMAT parquet, regions {REGIONS});
COPY (SELECT * FROM '{DATA}/countries.geojson.gz') TO 'countries.parquet' (compression zstd);
COPY (SELECT ST_Transform(geom, 32632) AS geom FROM places WHERE name = 'Bern') TO 'utm.parquet';
COPY (SELECT true AS b, 1.5::DOUBLE AS x, 12.34::DECIMAL(8,2) AS d, -1.125 AS e, DATE '2024-03-14' AS day,
  TIMESTAMP '2024-03-14 08:30:00.5' AS at, NULL::TEXT AS nothing, ST_Point(1, 2) AS geom) TO 'types.parquet';
"""
TYPES = (
    True,
    1.5,
    decimal.Decimal("12.34"),
    decimal.Decimal("-1.125"),
    datetime.date(2024, 3, 14),
    datetime.datetime.fromisoformat("2024-03-14 08:30:00.500"),
    None,
)

Place = tuple[int, str, float, float]


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        sys.exit(f"{what}: got {str(found)[:300]}, expected {str(wanted)[:300]}")
    print(f"{what}: ok")


def count_in_window(places: list[Place]) -> int:
    return sum(5 <= x <= 12 and 45 <= y <= 48 for _, _, x, y in places)


def check_duckdb(folder: Path, places: list[Place]) -> None:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    package = Path(str(importlib.resources.files("duckdb_extension_spatial")))
    connection.execute(f"LOAD '{next(package.rglob('spatial.duckdb_extension'))}'")
    connection.execute(f"SET file_search_path = '{folder}'")

    def check(what: str, sql: str, wanted: object) -> None:
        expect(f"DuckDB, {what}", connection.execute(sql).fetchall(), wanted)

    for name in ["places.parquet", "regions/*.parquet"]:
        check(name, f"SELECT id, name, ST_X(geom), ST_Y(geom) FROM '{name}' ORDER BY id", places)
        check(f"a window of {name}", f"SELECT count(*) FROM '{name}' WHERE {WINDOW}", [(count_in_window(places),)])
    side = "any_value(stats_{}_value::DOUBLE) FILTER (path_in_schema = 'bbox, {}')".format
    area = f"({side('max', 'xmax')} - {side('min', 'xmin')}) * ({side('max', 'ymax')} - {side('min', 'ymin')})"
    boxes = "parquet_metadata('places.parquet') WHERE path_in_schema LIKE 'bbox%'"
    groups = f"SELECT {area} AS area FROM {boxes} GROUP BY row_group_id"
    check("row groups tile the world", f"SELECT count(area), sum(area) < 360 * 180 FROM ({groups})", [(13, True)])
    covered = "ST_XMin(geom) = bbox.xmin AND ST_YMax(geom) = bbox.ymax"
    check("polygons and their boxes", f"SELECT count(*) FROM 'countries.parquet' WHERE {covered}", [(241,)])
    bern = "round(ST_X(ST_Transform(geom, 'OGC:CRS84')), 5)"
    check("a projection", f"SELECT {bern} FROM 'utm.parquet'", [(x,) for _, name, x, _ in places if name == "Bern"])
    check("types", "SELECT * EXCLUDE (geom, bbox) FROM 'types.parquet'", [TYPES])


def check_spark(folder: Path, places: list[Place]) -> None:
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    builder = builder.config("spark.driver.bindAddress", "127.0.0.1").config("spark.driver.host", "127.0.0.1")
    spark = builder.getOrCreate()
    try:
        regions = spark.read.parquet(str(folder / "regions"))
        rows = [(row.id, row.name, *struct.unpack("<5x2d", row.geom)) for row in regions.collect()]
        expect("Spark, regions", (len(regions.inputFiles()), sorted(rows)), (REGIONS, places))
        expect("Spark, a window", regions.where(WINDOW).count(), count_in_window(places))
        types = spark.read.parquet(str(folder / "types.parquet")).drop("geom", "bbox").collect()
        expect("Spark, types", [tuple(row) for row in types], [TYPES])
    finally:
        spark.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--no-spark", action="store_true")
    arguments = parser.parse_args()
    with (DATA / "places.csv").open(encoding="utf-8", newline="") as file:
        rows = csv.DictReader(file)
        places = sorted((int(row["id"]), row["name"], float(row["lon"]), float(row["lat"])) for row in rows)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([arguments.binary.resolve(), "-c", EXPORT], cwd=folder, check=True)
        check_duckdb(Path(folder), places)
        if not arguments.no_spark:
            check_spark(Path(folder), places)


if __name__ == "__main__":
    main()
