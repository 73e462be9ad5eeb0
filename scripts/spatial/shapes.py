"""Seeded shapes as WKT. Each kind is a method, which a case names in braces."""

import gzip
import json
import math
import random
from functools import cache
from pathlib import Path

import shapely
from shapely import affinity

Position = tuple[float, ...]

COUNTRIES = Path(__file__).parents[2] / "examples/data/countries.geojson.gz"
MAX_REAL_VERTICES = 600

# Ordinary places, the date line and both poles.
REGIONS = [(8.0, 47.0), (-60.0, -20.0), (179.5, -17.0), (-179.9, 65.0), (30.0, 89.0), (-100.0, -88.5)]


@cache
def countries() -> list[shapely.Geometry]:
    """The smaller countries, each scaled into the square that the random shapes lie in."""
    with gzip.open(COUNTRIES, "rt", encoding="utf-8") as file:
        shapes = [shapely.geometry.shape(feature["geometry"]) for feature in json.load(file)["features"]]

    fitted = []
    for shape in shapes:
        west, south, east, north = shape.bounds
        if shape.is_valid and shapely.get_num_coordinates(shape) <= MAX_REAL_VERTICES:
            scale = 10 / max(east - west, north - south)
            fitted.append(affinity.affine_transform(shape, [scale, 0, 0, scale, -west * scale, -south * scale]))
    return fitted


def listed(positions: list[Position]) -> str:
    return "(" + ",".join(" ".join(repr(number) for number in position) for position in positions) + ")"


class Shapes:
    """The shapes of one call. They share their dimensions, their region, and whether they are on a grid."""

    def __init__(self, seed: str, may_have_z: bool, may_be_on_grid: bool) -> None:
        self.random = random.Random(seed)
        self.tag = self.random.choice(["", "", " Z", " ZM", " M"]) if may_have_z else ""
        # Whole numbers make shapes touch and coincide.
        self.is_on_grid = may_be_on_grid and self.random.random() < 0.5
        self.region = self.random.choice(REGIONS)

    def at(self, x: float, y: float) -> Position:
        extra = tuple(float(self.random.randint(1, 9)) for _ in self.tag.strip())
        return ((round(x), round(y)) if self.is_on_grid else (x, y)) + extra

    def positions(self, least: int, most: int) -> list[Position]:
        count = self.random.randint(least, most)
        return [self.at(self.random.uniform(0, 10), self.random.uniform(0, 10)) for _ in range(count)]

    def star(self, x: float, y: float, radius: float) -> list[Position]:
        count = self.random.randint(4, 9)
        corners = []
        for corner in range(count):
            angle = math.tau * (corner + self.random.uniform(0, 0.5)) / count
            reach = radius * self.random.uniform(0.6, 1)
            corners.append(self.at(x + reach * math.cos(angle), y + reach * math.sin(angle)))
        return corners + corners[:1]

    def one_of(self, *kinds: str) -> str:
        return str(getattr(self, self.random.choice(kinds))())

    def point(self) -> str:
        return f"POINT{self.tag}{listed(self.positions(1, 1))}"

    def cloud(self) -> str:
        return f"MULTIPOINT{self.tag}({','.join(listed([position]) for position in self.positions(3, 25))})"

    def line(self) -> str:
        """It may cross itself."""
        while True:
            text = f"LINESTRING{self.tag}{listed(self.positions(2, 7))}"
            if shapely.from_wkt(text).length > 0:
                return text

    def road(self) -> str:
        """It runs east, and bends gently."""
        stops = [self.at(3 * step, self.random.uniform(3, 6)) for step in range(self.random.randint(2, 5))]
        return f"LINESTRING{self.tag}{listed(stops)}"

    def ring(self) -> str:
        return f"LINESTRING{self.tag}{listed(self.star(5, 5, 4))}"

    def lines(self) -> str:
        members = [self.line().removeprefix(f"LINESTRING{self.tag}") for _ in range(self.random.randint(1, 4))]
        return f"MULTILINESTRING{self.tag}({','.join(members)})"

    def track(self) -> str:
        time = self.random.uniform(0, 5)
        fixes = [(*position[:2], time := time + self.random.uniform(0.5, 4)) for position in self.positions(2, 7)]
        return f"LINESTRING M{listed(fixes)}"

    def polygon(self) -> str:
        while True:
            x, y = self.random.uniform(3, 7), self.random.uniform(3, 7)
            rings = [self.star(x, y, 4)] + [self.star(x, y, 1.4)] * self.random.randint(0, 1)
            text = f"POLYGON{self.tag}({','.join(map(listed, rings))})"
            if shapely.from_wkt(text).is_valid:
                return text

    def country(self) -> str:
        return self.polygon() if self.tag else str(self.random.choice(countries()).wkt)

    def area(self) -> str:
        return self.one_of("polygon", "polygon", "country")

    def invalid(self) -> str:
        """Rings of random vertices, which nearly always cross."""
        rings = [(ring := self.positions(3, 6)) + ring[:1] for _ in range(self.random.randint(1, 2))]
        if self.random.random() < 0.5:
            return f"POLYGON{self.tag}({','.join(map(listed, rings))})"
        return f"MULTIPOLYGON{self.tag}({','.join(f'({listed(ring)})' for ring in rings)})"

    def empty(self) -> str:
        return self.random.choice(["POINT", "LINESTRING", "POLYGON", "MULTIPOLYGON"]) + f"{self.tag} EMPTY"

    def collection(self) -> str:
        return f"GEOMETRYCOLLECTION{self.tag}({self.point()},{self.line()},{self.polygon()})"

    def filled(self) -> str:
        return self.one_of("point", "cloud", "line", "lines", "area", "area")

    def valid(self) -> str:
        return self.empty() if self.random.random() < 0.08 else self.filled()

    def any(self) -> str:
        return self.one_of("valid", "valid", "valid", "invalid", "collection")

    def place(self, east: float, north: float) -> Position:
        """So many degrees of arc from the centre of the region."""
        longitude, latitude = map(math.radians, self.region)
        angle, azimuth = math.radians(math.hypot(east, north)), math.atan2(east, north)
        sine = math.sin(latitude) * math.cos(angle) + math.cos(latitude) * math.sin(angle) * math.cos(azimuth)
        across = math.sin(azimuth) * math.sin(angle) * math.cos(latitude)
        longitude += math.atan2(across, math.cos(angle) - math.sin(latitude) * sine)
        return (math.degrees(longitude) + 180) % 360 - 180, math.degrees(math.asin(sine))

    def on_earth(self, positions: list[Position]) -> str:
        return listed([self.place((x - 5) / 3, (y - 5) / 3) for x, y, *_ in positions])

    def earth_point(self) -> str:
        return f"SRID=4326;POINT{self.on_earth(self.positions(1, 1))}"

    def earth_line(self) -> str:
        return f"SRID=4326;LINESTRING{self.on_earth(self.positions(2, 5))}"

    def earth_area(self) -> str:
        return f"SRID=4326;POLYGON({self.on_earth(self.star(self.random.uniform(3, 7), 5, 4))})"

    def earth(self) -> str:
        return self.one_of("earth_point", "earth_line", "earth_area")
