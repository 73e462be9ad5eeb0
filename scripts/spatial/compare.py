"""The ways in which two answers can agree. Each takes bvdb's text and the oracle's."""

import math
import re
from collections.abc import Callable

import shapely

Comparison = Callable[[str, str], bool]

NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def alike(tolerance: float) -> Comparison:
    """The same text, but for the last digits of numbers."""

    def compare(ours: str, theirs: str) -> bool:
        # PostGIS often forgets the dimensions of an empty geometry.
        ours, theirs = (re.sub(r" ?(ZM|Z|M) EMPTY", " EMPTY", text) for text in (ours, theirs))
        pairs = zip(NUMBER.findall(ours), NUMBER.findall(theirs), strict=False)
        return NUMBER.sub("0", ours) == NUMBER.sub("0", theirs) and all(
            math.isclose(float(a), float(b), rel_tol=tolerance, abs_tol=tolerance) for a, b in pairs
        )

    return compare


def identical(ours: str, theirs: str) -> bool:
    return ours == theirs


def parts(text: str) -> list[shapely.Geometry]:
    members = shapely.get_parts(shapely.get_parts(shapely.from_wkt(text.split(";")[-1])))
    return [part for part in members if not part.is_empty]


def same_points(tolerance: float) -> Comparison:
    """The same set of points in each dimension, however it is written, with the same SRID and the same Z or none."""

    def compare(ours: str, theirs: str) -> bool:
        if "NULL" in (ours, theirs):
            return ours == theirs
        sides = [parts(ours), parts(theirs)]
        if not all(sides):
            return not any(sides)
        if ours.split(";")[:-1] != theirs.split(";")[:-1] or sides[0][0].has_z != sides[1][0].has_z:
            return False

        for dimension in range(3):
            a, b = ([part for part in side if shapely.get_dimensions(part) == dimension] for side in sides)
            if not (a and b):
                if a or b:
                    return False
                continue
            if not (lies_near(a, b, tolerance) and lies_near(b, a, tolerance)):
                return False
            if dimension == 2 and not all(part.is_valid for part in a):
                return False
        return True

    return compare


def lies_near(shapes: list[shapely.Geometry], others: list[shapely.Geometry], tolerance: float) -> bool:
    around = shapely.union_all(shapely.buffer(others, tolerance))
    return bool(shapely.covers(around, shapes).all())


def same_pieces(ours: str, theirs: str) -> bool:
    """The same parts, in any order."""
    a, b = parts(ours), parts(theirs)
    return len(a) == len(b) and all(any(shapely.hausdorff_distance(x, y) < 1e-7 for y in b) for x in a)


TEXT = alike(1e-9)
POINTS = same_points(1e-6)
