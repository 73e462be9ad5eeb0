"""A call of each spatial function. A kind of shape in braces stands for a new one; `a` to `d` name them in turn.

Where a case leaves out some shapes, the difference is either listed in docs/spatial.md, or a comment blames the oracle.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import h3
import shapely

from .compare import POINTS, TEXT, Comparison, alike, identical, same_pieces, same_points


@dataclass
class Case:
    expression: str
    compare: Comparison = TEXT
    gives_geometry: bool = False
    may_have_z: bool = True
    may_be_on_grid: bool = True
    # Computes the answer from the shapes, where PostGIS 3.3 cannot.
    oracle: Callable[..., object] | None = None


def values(calls: str, compare: Comparison = TEXT, z: bool = True, grid: bool = True) -> Iterator[Case]:
    """The calls are separated by semicolons."""
    return (Case(call.strip(), compare, False, z, grid) for call in calls.split(";") if call.strip())


def shapes(calls: str, compare: Comparison = TEXT, z: bool = True, grid: bool = True) -> Iterator[Case]:
    return (Case(call.strip(), compare, True, z, grid) for call in calls.split(";") if call.strip())


def each(names: str, arguments: str) -> str:
    return ";".join(f"ST_{name}({arguments})" for name in names.split())


def by_shapely(expression: str, compare: Comparison, oracle: Callable[..., object]) -> Case:
    return Case(expression, compare, gives_geometry=True, may_have_z=False, may_be_on_grid=False, oracle=oracle)


def always(expression: str, grid: bool = True) -> Case:
    """A property that must hold, where no oracle gives the one right answer."""
    return Case(expression, identical, may_have_z=False, may_be_on_grid=grid, oracle=lambda *_: "true")


def dumped(function: str, kind: str) -> str:
    return f"(SELECT string_agg(path::text || ST_AsEWKT(geom), ' ' ORDER BY path) FROM {function}({{{kind}}}))"


def numbered(function: str) -> str:
    """For each point of a cloud, the first point of its cluster."""
    clusters = f"SELECT path[1] AS n, {function} OVER (ORDER BY path[1]) AS k FROM ST_Dump({{cloud}})"
    firsts = f"SELECT n, CASE WHEN k IS NULL THEN 0 ELSE min(n) OVER (PARTITION BY k) END AS first FROM ({clusters}) t"
    return f"(SELECT array_agg(first ORDER BY n) FROM ({firsts}) f)"


def accessors() -> Iterator[Case]:
    yield from values(each("X Y Z M", "{point}"))
    yield from values(each("XMin XMax YMin YMax", "{valid}") + ";ST_ZMin({lines});ST_ZMax({lines})")
    yield from values(each("Dimension NDims Zmflag IsCollection IsEmpty", "{any}"))
    yield from values(each("NPoints NRings NumGeometries NumInteriorRings NumPoints GeometryType SRID", "{any}"))
    yield from values(each("IsPolygonCW IsPolygonCCW", "{valid}") + ";ST_IsValid({any});GeometryType({any})")
    yield from values(each("IsSimple IsClosed", "{filled}") + ";ST_IsRing({ring});ST_IsRing({line})")
    yield from values("(ST_IsValidDetail({any})).valid;ST_IsValidReason({valid});reason(ST_IsValidDetail({valid}))")
    yield from shapes(each("StartPoint EndPoint", "{line}") + ";ST_PointN({line}, -2);ST_GeometryN({any}, 2)")
    yield from shapes("ST_ExteriorRing({polygon});ST_InteriorRingN({polygon}, 1);ST_Points({any})")
    yield from shapes("ST_Boundary({area});ST_Boundary({road})")
    yield from shapes("ST_Boundary({lines})", POINTS, z=False)
    for function, kind in [
        ("Dump", "filled"),
        ("DumpPoints", "any"),
        ("DumpSegments", "any"),
        ("DumpRings", "polygon"),
    ]:
        yield from values(dumped(f"ST_{function}", kind))
    yield Case("ST_HasZ({filled})", oracle=lambda shape: shape.has_z)
    yield Case("ST_HasM({filled})", oracle=lambda shape: shape.has_m)
    yield always("ST_DWithin(location(ST_IsValidDetail({invalid})), ST_Boundary(a), 1e-9) IS NOT FALSE", grid=False)


def formats() -> Iterator[Case]:
    yield from values(each("AsText AsEWKT AsSVG", "{any}") + ";ST_AsSVG({any}, 1, 3)")
    yield from values("ST_AsGeoJSON(ST_Force3D({any}));ST_AsGeoJSON(ST_Force3DM({any}))")
    yield from values(
        "encode(ST_AsBinary({any}), 'hex');encode(ST_AsEWKB({any}), 'hex');ST_AsHEXEWKB({any})", identical
    )
    yield from values("ST_AsEncodedPolyline({earth_line});ST_GeoHash({earth_point}, 9)", identical, z=False)
    yield from shapes("ST_GeomFromText(ST_AsText({any}), 2056);ST_GeomFromWKB(ST_AsBinary({any}))")
    yield from shapes("ST_GeomFromGeoJSON(ST_AsGeoJSON(ST_Force3D({filled})));ST_SetSRID({any}, 3857)")
    # PostGIS takes a POINTM for another kind than a POINT.
    kinds = "Point Line Polygon MPoint MLine MPoly GeomColl"
    yield from shapes(";".join(f"ST_{kind}FromText(ST_AsText(ST_Force3D({{any}})))" for kind in kinds.split()))
    yield from shapes(each("PointFromWKB LineFromWKB PolygonFromWKB", "ST_AsBinary(ST_Force3D({any}))"))
    yield from shapes("ST_GeogFromText(ST_AsText({earth}));ST_GeogFromWKB(ST_AsBinary({earth}))", z=False)
    yield from shapes("geometry(geography({earth}))", z=False)
    # PostGIS decodes in 32-bit floats.
    yield from shapes("ST_LineFromEncodedPolyline(ST_AsEncodedPolyline({earth_line}))", alike(1e-4), False, False)
    yield from shapes(each("GeomFromGeoHash PointFromGeoHash", "ST_GeoHash({earth_point}, 5)"), z=False)
    yield Case("ST_AsHEXWKB({filled})", identical, oracle=lambda it: shapely.to_wkb(it, hex=True, flavor="iso"))


def constructors() -> Iterator[Case]:
    numbers = "ST_X({point}), ST_Y(a)"
    yield from shapes(each("Point MakePoint", numbers) + ";" + each("PointZ PointM", f"{numbers}, 7, 2056"))
    yield from shapes(f"ST_PointZM({numbers}, 7, 8);ST_MakeEnvelope({numbers}, 11, 12, 2056)")
    yield from shapes(
        "ST_MakeLine({point}, {line});ST_Collect({any}, {any});ST_LineFromMultiPoint({cloud})", grid=False
    )
    yield from shapes(
        "ST_MakeLine(ARRAY[{point}, NULL, {line}]);ST_Collect(ARRAY[{filled}, NULL, {filled}])", grid=False
    )
    yield from shapes("ST_MakePolygon({ring});ST_MakePolygon({ring}, ARRAY[{ring}]);ST_Polygon({ring}, 2056)")
    yield from shapes("ST_Envelope({filled});ST_Expand({filled}, 1.5)", z=False)
    yield from shapes("Box2D({area})::geometry;ST_MakeBox2D({point}, ST_Point(11, 12))::geometry", z=False)
    yield from shapes("(SELECT ST_Extent(geom)::geometry FROM ST_DumpPoints({area}))", z=False)
    tile = "4, floor(ST_X({point}))::int, floor(ST_Y(a))::int"
    yield from shapes(f"ST_TileEnvelope({tile});ST_TileEnvelope({tile}, margin => 0.125)", alike(1e-7))


def predicates_and_measures() -> Iterator[Case]:
    relations = "Intersects Disjoint Contains ContainsProperly Within Covers CoveredBy Touches Crosses Overlaps Equals"
    # GEOS 3.11 misjudges lines that cross themselves, and so those are put to Shapely's newer one.
    yield from values(each(relations + " Relate OrderingEquals", "{area}, {filled}"), grid=False)
    yield Case("ST_Relate({filled}, {filled})", identical, may_be_on_grid=False, oracle=shapely.relate)
    yield from values(each(relations + " Relate", "{polygon}, {polygon}"))
    yield from values("ST_RelateMatch(ST_Relate({area}, {point}), 'T*****FF*')")
    yield from values(
        each("Length Perimeter 3DLength 3DPerimeter", "{any}") + ";ST_Area({valid});ST_Area({collection})"
    )
    yield from values(each("Distance MaxDistance HausdorffDistance", "{filled}, {filled}") + ";{filled} <-> {filled}")
    yield from values(each("DWithin DFullyWithin", "{filled}, {filled}, 6.1") + ";ST_FrechetDistance({line}, {line})")
    yield from values("ST_Azimuth({point}, {point});ST_Angle({point}, {point}, {point});ST_Angle({road}, {road})")
    yield from shapes(each("ClosestPoint ShortestLine LongestLine", "{point}, {filled}"), grid=False)
    yield from values(
        "ST_3DDistance({lines}, {lines});ST_3DDistance({cloud}, {line});ST_3DDWithin({line}, {line}, 1.1)"
    )
    slope = "ST_RotateX(ST_Force3D(ST_Force2D({polygon}), 2), 0.7)"
    yield from values(f"ST_3DDistance({slope}, ST_Force3D({{point}}));ST_3DIntersects({{point}}, {{road}})", grid=False)
    yield from shapes(each("3DClosestPoint 3DShortestLine", "ST_Force3D({line}), ST_Force3D({point})"), grid=False)


def editors() -> Iterator[Case]:
    yield from shapes(each("Force2D Force3D Force3DM Force4D ForceCollection Reverse FlipCoordinates", "{any}"))
    yield from shapes(each("Multi CollectionExtract CollectionHomogenize ShiftLongitude", "{filled}"))
    # PostGIS 3.3 reverses lines too.
    yield from shapes(each("ForcePolygonCW ForcePolygonCCW", "{area}") + ";ST_CollectionExtract({collection}, 2)")
    yield from shapes(
        "ST_Normalize(ST_RemoveRepeatedPoints({polygon}));ST_RemoveRepeatedPoints({line});ST_SnapToGrid({area}, 0.5)",
        z=False,
    )
    yield from shapes("ST_Translate({any}, 1, 2, 3);ST_Scale({any}, 2, 3, 4);ST_Scale({any}, ST_Point(2, 3), {point})")
    yield from shapes(each("Rotate RotateX RotateY", "{any}, 0.3") + ";ST_Segmentize({any}, 2.1)", grid=False)
    yield from shapes("ST_Affine({any}, 1, 2, 3, 4, 5, 6);ST_Affine({any}, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12)")
    yield from shapes("ST_AddPoint({line}, {point}, 1);ST_SetPoint({line}, -1, {point});ST_RemovePoint({line}, 1)")
    yield from shapes("ST_Simplify({filled}, 0.7);ST_SimplifyVW(ST_Force2D({line}), 3)", grid=False)
    # PostGIS 3.3 loses M where there is no Z.
    yield from shapes("ST_ChaikinSmoothing(ST_Force4D({any}), 2)", grid=False)
    yield from shapes("ST_ChaikinSmoothing({polygon}, 1, true);ST_Snap({line}, {point}, 2.1)", z=False)
    yield from shapes("ST_Snap({polygon}, {polygon}, 0.4)", z=False, grid=False)
    yield from shapes("ST_LineMerge({lines})", POINTS, z=False)
    yield always("ST_IsValid(ST_SimplifyPreserveTopology({area}, 0.8))")


def along_lines() -> Iterator[Case]:
    yield from shapes(each("LineInterpolatePoint 3DLineInterpolatePoint LineInterpolatePoints", "{line}, 0.23"))
    yield from shapes("ST_LineSubstring({line}, 0.23, 0.71);ST_LineSubstring({lines}, 0.23, 0.71)", grid=False)
    yield from values("ST_LineLocatePoint({line}, {point});ST_InterpolatePoint({track}, {point})", grid=False)
    yield from shapes(
        "ST_AddMeasure({lines}, 3, 11);ST_LocateAlong({track}, 6);ST_LocateAlong({track}, 6, 0.5)", grid=False
    )
    yield from shapes("ST_LocateBetween({track}, 5, 8);ST_LocateBetween(ST_Force3DM({road}), 3.5, 6.5)", grid=False)
    yield from shapes("ST_LocateBetweenElevations(ST_Force3D({road}), 3.5, 6.5)", grid=False)
    yield from values("ST_IsValidTrajectory({line});ST_IsValidTrajectory({track});ST_CPAWithin({track}, {track}, 2)")
    yield from values(each("ClosestPointOfApproach DistanceCPA", "{track}, {track}"), grid=False)


def overlays() -> Iterator[Case]:
    operations = "Intersection Union Difference SymDifference"
    yield from shapes(each(operations, "{valid}, {area}") + ";ST_UnaryUnion({valid})", POINTS, grid=False)
    yield from shapes(each(operations, "{polygon}, {polygon}") + ";ST_Node({lines})", POINTS)
    yield from shapes(
        ";".join(f"ST_CollectionExtract({call}, 3)" for call in each(operations, "{area}, {area}, 0.25").split(";")),
        POINTS,
        z=False,
        grid=False,
    )
    yield from shapes(
        "ST_ReducePrecision({valid}, 0.25);ST_ClipByBox2D({area}, ST_MakeEnvelope(2, 2, 7.5, 8))", POINTS, z=False
    )
    yield from shapes(
        "ST_Union(ARRAY[{area}, {area}, {road}]);(SELECT ST_Union(geom) FROM ST_Dump({filled}))", POINTS, grid=False
    )
    yield from shapes("(SELECT ST_Union(piece) FROM ST_Subdivide({area}, 12) AS piece)", POINTS, z=False)
    yield from values("ST_ZMin(ST_Intersection(ST_Force3D({polygon}), {road}))", grid=False)
    yield from shapes("ST_CollectionExtract(ST_MakeValid({invalid}), 3);ST_MakeValid({valid})", POINTS)
    yield from shapes("ST_MakeValid({invalid}, 'method=structure')", POINTS, z=False, grid=False)
    yield from shapes("ST_Split({area}, {road});ST_Split({road}, {line})", same_pieces, grid=False)
    yield from shapes("ST_Split({polygon}, {road});ST_Split({road}, ST_PointN(a, 2))", same_pieces, z=False)
    yield from shapes("ST_Polygonize(ARRAY[ST_Node({lines})]);ST_Polygonize(ARRAY[{area}])", same_pieces, grid=False)
    yield from shapes("ST_BuildArea(ST_Node({lines}));ST_BuildArea(ST_Boundary({area}))", POINTS, grid=False)
    intersection = "(SELECT ST_Intersection_Agg(g) FROM (VALUES ({area}), ({area})) AS t(g))"
    yield by_shapely(intersection, POINTS, shapely.intersection)


def processing() -> Iterator[Case]:
    yield from shapes("ST_Centroid({valid});ST_PointOnSurface({area});ST_PointOnSurface({ring})", grid=False)
    yield from shapes("ST_ConvexHull({valid});ST_ConvexHull({collection})", POINTS)
    yield from shapes("ST_Buffer({valid}, 0.7);ST_Buffer({area}, -0.3)", same_points(0.02))
    styles = ["endcap=flat join=bevel", "endcap=square join=mitre", "side=left", "side=right join=mitre"]
    # PostGIS gives a buffer on one side heights of NaN.
    yield from shapes(";".join(f"ST_Buffer({{road}}, 0.5, '{style}')" for style in styles), same_points(0.01), z=False)
    yield from shapes("ST_OffsetCurve({road}, 0.5);ST_OffsetCurve({road}, -0.5, 'join=mitre')", same_points(0.01))
    yield Case("ST_Area(ST_OrientedEnvelope({area}))", oracle=lambda shape: shapely.oriented_envelope(shape).area)
    yield from shapes("ST_MinimumBoundingCircle({filled}, 3);center(ST_MinimumBoundingRadius({filled}))", alike(1e-7))
    yield from values("(ST_MinimumBoundingRadius({valid})).radius")
    yield from values(
        "radius(ST_MaximumInscribedCircle({area}));radius(ST_MaximumInscribedCircle({cloud}))", alike(0.02)
    )
    yield always("ST_DWithin(nearest(ST_MaximumInscribedCircle({area})), ST_Boundary(a), 1e-9)")
    yield from shapes("ST_VoronoiPolygons({cloud})", same_pieces, grid=False)
    yield from shapes("ST_VoronoiPolygons({cloud});ST_VoronoiLines({cloud})", POINTS)
    # GEOS 3.11 loses thin triangles along the hull.
    yield by_shapely("ST_DelaunayTriangles({cloud})", same_pieces, shapely.delaunay_triangles)
    yield by_shapely(
        "ST_DelaunayTriangles({cloud}, 0, 1)", same_pieces, lambda it: shapely.delaunay_triangles(it, 0, True)
    )
    yield by_shapely("ST_ConcaveHull({cloud}, 0.4)", POINTS, lambda it: shapely.concave_hull(it, 0.4))
    yield by_shapely("ST_ConcaveHull({cloud}, 0.2, true)", POINTS, lambda it: shapely.concave_hull(it, 0.2, True))
    yield from values(
        "ST_Area(ST_TriangulatePolygon({area}));ST_NumGeometries(ST_GeneratePoints({area}, 40, 7))", z=False
    )
    yield always("ST_Covers(ST_ConcaveHull({filled}, 0.3), ST_Points(a)) AND ST_IsValid(ST_ConcaveHull(a, 0.3, true))")
    yield always("ST_Covers(ST_ConcaveHull({area}, 0), a) AND ST_Contains(a, ST_GeneratePoints(a, 50))")
    # PostGIS stops short of the median, so it is the sum of distances that agrees.
    yield from values(
        "(SELECT sum(ST_Distance(geom, ST_GeometricMedian({cloud}))) FROM ST_Dump(a))", alike(1e-4), z=False
    )


def grids_and_clusters() -> Iterator[Case]:
    for grid in ["Square", "Hexagon"]:
        cells = "string_agg(i || ' ' || j || ST_AsText(geom), ' ' ORDER BY i, j)"
        yield from values(f"(SELECT {cells} FROM ST_{grid}Grid(2.3, ST_Translate({{filled}}, -4.1, -4.1)))", z=False)
        yield from shapes(f"ST_{grid}(2, 3, -1, {{point}})", z=False)
    yield from values(numbered("ST_ClusterDBSCAN(geom, 1.9, 1)") + ";" + numbered("ST_ClusterDBSCAN(geom, 1.9, 3)"))
    yield from values(numbered("ST_ClusterKMeans(geom, 3)"), grid=False)
    within = numbered("ST_ClusterWithinWin(geom, 1.9)"), numbered("ST_ClusterDBSCAN(geom, 1.9, 1)")
    yield always(f"{within[0]} = {within[1].replace('{cloud}', 'a')}")
    touching = numbered("ST_ClusterIntersectingWin(geom)"), numbered("ST_ClusterDBSCAN(geom, 0, 1)")
    yield always(f"{touching[0]} = {touching[1].replace('{cloud}', 'a')}")
    yield from values("(SELECT cardinality(ST_ClusterWithin(geom, 1.9)) FROM ST_Dump({cloud}))")
    yield from values("cardinality(ST_ClusterIntersecting(ARRAY[{road}, {line}, {point}, {area}]))")


def tiles() -> Iterator[Case]:
    bounds = "ST_MakeEnvelope(2, 2, 8, 8), 256, 16"
    yield from shapes(f"ST_AsMVTGeom({{point}}, {bounds})", z=False)
    yield from shapes(f"ST_AsMVTGeom({{area}}, {bounds});ST_AsMVTGeom({{road}}, {bounds})", same_points(1.5), z=False)
    geom = "ST_Reverse(ST_ForcePolygonCW(ST_SnapToGrid(ST_Scale({filled}, 1e5, 1e5), 1)))"
    row = f"SELECT 7 AS id, {geom} AS geom, -2 AS n, 'é' AS s, 1.5::float8 AS x"
    yield from values(
        f"(SELECT encode(ST_AsMVT(t, 'layer', 64, 'geom', 'id'), 'hex') FROM ({row}) t)", identical, z=False
    )


def on_earth() -> Iterator[Case]:
    def earth(calls: str, compare: Comparison = TEXT) -> Iterator[Case]:
        return values(calls.replace("}", "}::geography"), compare, z=False, grid=False)

    yield from earth(
        each("Length Perimeter", "{earth}") + ";ST_Area({earth});ST_Distance({earth}, {earth})", alike(1e-6)
    )
    yield from earth("ST_Intersects({earth}, {earth});ST_DWithin({earth}, {earth}, 50000)")
    yield from earth("ST_Covers({earth_area}, {earth_point});ST_CoveredBy({earth_point}, {earth_area})")
    yield from earth(
        "ST_Azimuth({earth_point}, {earth_point});ST_AsText(ST_Project({earth_point}, 90000, 1))", alike(1e-6)
    )
    yield from values(each("DistanceSphere DistanceSpheroid", "{earth_point}, {earth_point}"), alike(1e-6), z=False)
    yield from shapes("ST_Transform({earth}, 6931)", alike(1e-6), z=False, grid=False)

    # PostGIS works these on a flat map, which is wrong at the poles and the date line. They are held to its measures.
    a, b = "a::geography", "b::geography"
    shared = f"ST_Intersection({a}, {b})"
    yield always(
        f"ST_IsEmpty(ST_Intersection({{earth}}::geography, {{earth_area}}::geography)) = NOT ST_Intersects({a}, {b}) "
        f"AND (ST_IsEmpty({shared}) OR ST_Covers({a}, {shared}) AND ST_Covers({b}, {shared}))",
        grid=False,
    )
    outline = "ST_DumpPoints(ST_Buffer({earth}::geography, 30000)::geometry)"
    yield always(
        f"(SELECT bool_and(ST_Distance(geom::geography, {a}) BETWEEN 29600 AND 30010) FROM {outline})", grid=False
    )


def h3_cells() -> Iterator[Case]:
    def case(call: str, answer: Callable[[str], object], compare: Comparison = identical) -> Case:
        def oracle(point: shapely.Point) -> object:
            return answer(h3.latlng_to_cell(point.y, point.x, 4))

        cell = "h3_lat_lng_to_cell({earth_point}, 4)"
        expression = call.replace("$", cell, 1).replace("$", cell.replace("{earth_point}", "a"))
        return Case(expression, compare, may_have_z=False, may_be_on_grid=False, oracle=oracle)

    def rows(call: str, answer: Callable[[str], list[str]]) -> Case:
        return case(
            f"(SELECT string_agg(h, ' ' ORDER BY h) FROM {call} AS t(h))", lambda it: " ".join(sorted(answer(it)))
        )

    def centre(cell: str) -> str:
        return "POINT({1} {0})".format(*h3.cell_to_latlng(cell))

    yield case("h3_h3_to_string(h3_string_to_h3($))", str)
    yield case("h3_string_to_h3($)", h3.str_to_int)
    yield case("h3_is_valid_cell($) AND NOT h3_is_pentagon($)", lambda cell: not h3.is_pentagon(cell))
    yield case("h3_get_resolution($) + h3_get_base_cell_number($)", lambda cell: 4 + h3.get_base_cell_number(cell))
    yield case("h3_cell_to_parent($, 2)", lambda cell: h3.cell_to_parent(cell, 2))
    yield case("h3_cell_to_center_child($, 7)", lambda cell: h3.cell_to_center_child(cell, 7))
    yield case("ST_AsText(h3_cell_to_geometry($))", centre, TEXT)
    yield case("ST_AsText(h3_cell_to_geography($))", centre, TEXT)
    yield case("h3_cell_area($)", h3.cell_area, TEXT)
    yield case("ST_Area(h3_cell_to_boundary_geography($), false) / 1e6", h3.cell_area, alike(1e-5))
    yield case("ST_IsValid(h3_cell_to_boundary_geometry($))", lambda _: True)
    yield case("ST_Covers(h3_cell_to_boundary_geometry($), h3_cell_to_geometry($))", lambda _: True)
    yield case("h3_get_num_cells(h3_get_resolution($))", lambda _: h3.get_num_cells(4))
    yield case("h3_get_hexagon_area_avg(h3_get_resolution($))", lambda _: h3.average_hexagon_area(4), alike(1e-6))
    edge = "h3_get_hexagon_edge_length_avg(h3_get_resolution($))"
    yield case(edge, lambda _: h3.average_hexagon_edge_length(4), alike(1e-6))
    yield rows("h3_grid_disk($, 2)", lambda cell: h3.grid_disk(cell, 2))
    yield rows("h3_grid_ring($, 2)", lambda cell: h3.grid_ring(cell, 2))
    yield rows("h3_cell_to_children($, 6)", lambda cell: h3.cell_to_children(cell, 6))
    yield rows("h3_uncompact_cells(ARRAY[$], 5)", lambda cell: h3.cell_to_children(cell, 5))
    yield rows("h3_compact_cells(ARRAY(SELECT h3_cell_to_children($, 6)))", lambda cell: [cell])
    yield case("(SELECT count(*) FROM h3_get_res_0_cells() WHERE $ IS NOT NULL)", lambda _: len(h3.get_res0_cells()))
    steps = "h3_grid_distance($, index) = distance AND h3_are_neighbor_cells($, index) = (distance = 1)"
    path = "(SELECT count(*) FROM h3_grid_path_cells($, index)) = distance + 1"
    yield case(f"(SELECT bool_and({steps} AND {path}) FROM h3_grid_disk_distances($, 2))", lambda _: True)
    disk = "h3_cells_to_multi_polygon_geometry(ARRAY(SELECT h3_grid_disk($, 3)))"
    yield rows(f"h3_polygon_to_cells({disk}, 4)", lambda cell: h3.grid_disk(cell, 3))
    yield case(f"ST_NRings({disk}) = ST_NumGeometries({disk})", lambda _: True)

    cells = "(SELECT coalesce(string_agg(h, ' ' ORDER BY h), '') FROM h3_polygon_to_cells({area}, 3) AS h)"
    yield Case(cells, identical, False, False, False, lambda area: " ".join(sorted(h3.geo_to_cells(area, 3))))


def all_cases() -> list[Case]:
    topics = [accessors, formats, constructors, predicates_and_measures, editors, along_lines, overlays, processing]
    return [case for topic in [*topics, grids_and_clusters, tiles, on_earth, h3_cells] for case in topic()]
