//! The names of parameters, for calls such as `make_interval(days => 3)`.
//!
//! A function's usage line names its parameters. [`OTHER_NAMES`] adds what that line does not show: the names that
//! PostgreSQL and PostGIS use, and the defaults of parameters that a call may skip.

use crate::find_function;

/// Functions, and a list of parameters that they share. It is written as in a usage line, with defaults after `=`.
#[rustfmt::skip]
const OTHER_NAMES: &[(&[&str], &str)] = &[
    (&["make_interval"], "years = 0 [, months = 0 [, weeks = 0 [, days = 0 [, hours = 0 [, mins = 0 [, secs]]]]]]"),
    (&["make_time"], "hour, min, sec"),
    (&["make_timestamp"], "year, month, mday, hour, min, sec"),
    (&["make_timestamptz"], "year, month, mday, hour, min, sec [, timezone]"),
    (&["regexp_count"], "text, pattern, start = 1, flags"),
    (&["regexp_instr"], "text, pattern, start = 1, n"),
    (&["regexp_substr"], "text, pattern, start = 1, n = 1 [, flags = '' [, group]]"),
    (&["jsonb_set"], "jsonb_in, path, replacement [, create_if_missing]"),
    (&["jsonb_insert"], "jsonb_in, path, replacement [, insert_after]"),
    (
        &[
            "json_array_elements", "json_array_elements_text", "json_each", "json_each_text",
            "jsonb_array_elements", "jsonb_array_elements_text", "jsonb_each", "jsonb_each_text",
        ],
        "from_json",
    ),
    (
        &[
            "st_azimuth", "st_closestpoint", "st_collect", "st_contains", "st_containsproperly", "st_coveredby",
            "st_covers", "st_crosses", "st_difference", "st_disjoint", "st_distance", "st_distancesphere",
            "st_distancespheroid", "st_equals", "st_frechetdistance", "st_hausdorffdistance", "st_intersection",
            "st_intersects", "st_linelocatepoint", "st_longestline", "st_makebox2d", "st_makeline", "st_maxdistance",
            "st_orderingequals", "st_overlaps", "st_relate", "st_shortestline", "st_symdifference", "st_touches",
            "st_union", "st_within", "st_addpoint", "st_split", "st_3ddistance", "st_3dclosestpoint", "st_3dintersects",
            "st_3dshortestline",
        ],
        "geom1, geom2",
    ),
    (&["st_azimuth", "st_coveredby", "st_covers", "st_intersects"], "geog1, geog2"),
    (&["st_dwithin", "st_dfullywithin"], "geom1, geom2, distance"),
    (&["st_distance"], "geog1, geog2 [, use_spheroid]"),
    (&["st_dwithin"], "geog1, geog2, tolerance [, use_spheroid]"),
    (&["st_area", "st_length", "st_perimeter"], "geog [, use_spheroid]"),
    (&["st_normalize", "st_srid"], "geom"),
    (&["st_srid"], "geog"),
    (&["st_asgeojson"], "geom [, maxdecimaldigits = 9 [, options]]"),
    (&["st_asgeojson"], "geog [, maxdecimaldigits = 9 [, options]]"),
    (&["st_astext", "st_asewkt"], "geom, maxdecimaldigits"),
    (&["st_buffer"], "geom, radius [, options]"),
    (&["st_buffer"], "geom, radius, quadsegs"),
    (&["st_clipbybox2d"], "geom, box"),
    (&["st_expand"], "geom, dx, dy"),
    (&["st_expand"], "box, dx, dy"),
    (&["st_force3d"], "geom [, zvalue]"),
    (&["st_geohash"], "geom [, maxchars]"),
    (&["st_geohash"], "geog [, maxchars]"),
    (&["st_makevalid"], "geom, params"),
    (&["st_pointm"], "xcoordinate, ycoordinate, mcoordinate [, srid]"),
    (&["st_pointz"], "xcoordinate, ycoordinate, zcoordinate [, srid]"),
    (&["st_project"], "geog, distance, azimuth"),
    (&["st_removerepeatedpoints"], "geom [, tolerance]"),
    (&["st_segmentize"], "geog, max_segment_length"),
    (&["st_setsrid"], "geom, srid"),
    (&["st_setsrid"], "geog, srid"),
    (&["st_subdivide"], "geom [, maxvertices]"),
    (&["st_difference", "st_intersection", "st_symdifference", "st_union"], "geom1, geom2, gridsize"),
    (&["st_asencodedpolyline"], "geom [, nprecision]"),
    (&["st_linefromencodedpolyline"], "txtin [, nprecision]"),
    (&["st_asmvtgeom"], "geom, bounds, extent = 4096 [, buffer = 256 [, clip_geom]]"),
    (&["st_assvg"], "geom [, rel = 0 [, maxdecimaldigits]]"),
    (&["st_chaikinsmoothing"], "geom, iterations = 1, preserve_end_points"),
    (&["st_clusterkmeans"], "geom, k [, max_radius]"),
    (&["st_concavehull"], "param_geom, param_pctconvex [, param_allow_holes]"),
    (&["st_delaunaytriangles"], "g1 [, tolerance = 0 [, flags]]"),
    (&["st_force3dm"], "geom [, mvalue]"),
    (&["st_force4d"], "geom [, zvalue = 0 [, mvalue]]"),
    (&["st_isvaliddetail"], "geom [, flags]"),
    (&["st_minimumboundingcircle"], "inputgeom [, segs_per_quarter]"),
    (&["st_reduceprecision"], "geom, gridsize"),
    (&["st_snap"], "geom1, geom2, tolerance"),
    (&["st_tileenvelope"], "zoom, x, y, bounds = ST_TileEnvelope(0, 0, 0), margin"),
    (&["st_voronoilines", "st_voronoipolygons"], "g1 [, tolerance = 0 [, extend_to]]"),
    (&["st_transform"], "geom, [from_proj,] to_proj"),
    (&["st_transform"], "geom, from_proj, to_srid"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parameter {
    /// In lower case.
    pub name: &'static str,
    /// SQL for its value when a later parameter is given and it is not.
    pub default: Option<&'static str>,
}

impl Parameter {
    /// Whether its name says that it is a geography, where the function also takes geometries.
    pub fn is_geography(&self) -> bool {
        matches!(self.name, "geog" | "geog1" | "geog2" | "geography")
    }
}

/// Each list of parameters that the function can be called with, the shortest first.
pub fn parameter_lists(name: &str) -> Vec<Vec<Parameter>> {
    let mut lists = Vec::new();
    for function in find_function(name) {
        let own = function.usage.split_once('(').and_then(|(_, rest)| rest.strip_suffix(')'));
        let others = OTHER_NAMES.iter().filter(|(functions, _)| functions.contains(&function.name));
        for written in own.into_iter().chain(others.map(|(_, written)| *written)) {
            lists.extend(read_lists(&mut { written }));
        }
    }

    // Syntax such as `field FROM time`, and the `...` of a variadic function, name nothing.
    let is_name =
        |parameter: &Parameter| parameter.name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    lists.retain(|list| list.iter().all(is_name));
    lists.sort_by_key(Vec::len);
    lists
}

/// Reads up to a closing bracket or the end. Each part in brackets may be there or not.
fn read_lists(rest: &mut &'static str) -> Vec<Vec<Parameter>> {
    let mut lists = vec![Vec::new()];
    loop {
        // A default may be a call, with commas of its own.
        let mut depth = 0;
        let ends_item = |character| {
            depth += i32::from(character == '(') - i32::from(character == ')');
            depth == 0 && matches!(character, ',' | '[' | ']')
        };
        let (item, after) = rest.split_at(rest.find(ends_item).unwrap_or(rest.len()));
        let (name, default) = item.split_once('=').map_or((item, None), |(name, value)| (name, Some(value.trim())));
        if !name.trim().is_empty() {
            lists.iter_mut().for_each(|list| list.push(Parameter { name: name.trim(), default }));
        }

        *rest = after.get(1..).unwrap_or_default();
        match after.chars().next() {
            Some(',') => {}
            Some('[') => {
                let optional = read_lists(rest);
                let longer = lists.iter().flat_map(|list| optional.iter().map(move |more| [&list[..], more].concat()));
                lists.extend(longer.collect::<Vec<_>>());
            }
            _ => return lists,
        }
    }
}
