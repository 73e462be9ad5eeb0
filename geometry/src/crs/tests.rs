use super::projection::Projection;
use super::registry::{Area, Shift, System};
use super::shift::{Position, Step};
use super::*;
use bvdb_types::geometry::Vertex;

#[test]
fn every_row_of_the_registry_is_found_and_whole() {
    for system in System::all() {
        assert_eq!(name(system.srid()).as_deref(), Some(system.name()));
        assert!(prj::describe(system.srid()).is_some(), "{system:?}");
    }
    for shift in Shift::all() {
        assert!(Step::extend(&mut Vec::new(), shift, false).is_some(), "{shift:?}");
    }
    assert_eq!([0, 1, 1999, u32::MAX].map(name), [None, None, None, None]);
}

#[test]
fn what_is_written_is_read_back() {
    for srid in srids().step_by(23).chain([3857, 4326, 4807, 4978, 4979, 5513, 5514, 27572, 54009]) {
        assert_eq!(prj::srid(&prj::describe(srid).unwrap()), srid);
        assert_eq!(projjson::srid(&projjson::describe(srid)), srid);
    }
    assert_eq!(projjson::srid(&projjson::describe(990_001)), 990_001);
}

#[test]
fn the_edges_and_the_poles_of_world_maps_come_back() {
    for srid in [3857, 3395, 54009, 54010, 54012, 54016, 54029, 54042, 54043, 54076, 54077] {
        let projection = Projection::of(&System::find(srid).unwrap().definition().unwrap()).unwrap();
        for longitude in [-180.0, -77.0, 0.0, 180.0] {
            for latitude in [-90.0, -85.0, -30.0, 0.0, 60.0, 90.0] {
                let [x, y, _] = projection.forward(Position { longitude, latitude, height: 0.0 }).unwrap();
                let back = projection.inverse(Vertex::new(x, y));
                let back = back.unwrap_or_else(|error| panic!("{srid} at {longitude} {latitude}: {error}"));
                let east = (back.longitude - longitude) * latitude.to_radians().cos();
                assert!(east.hypot(back.latitude - latitude) < 1e-5, "{srid} at {longitude} {latitude}: {back:?}");
            }
        }
    }
}

#[test]
fn areas_meet_across_the_date_line() {
    let fiji = Area { west: 176.0, south: -20.0, east: 182.0, north: -12.0 };
    let zone_1 = Area { west: -180.0, south: -80.0, east: -174.0, north: 0.0 };
    assert!(fiji.contains(-179.0, -16.0) && !fiji.contains(-177.0, -16.0));
    assert_eq!(fiji.intersection(&Area::WORLD), Some(fiji));
    assert_eq!(fiji.intersection(&zone_1).map(|shared| shared.east - shared.west), Some(2.0));
}

#[test]
fn damaged_text_has_no_srid() {
    let wkt = prj::describe(2056).unwrap();
    assert!((0..wkt.len()).all(|end| prj::srid(&wkt[..end]) == 0));
    assert_eq!(prj::srid(&"COMPD_CS[".repeat(100_000)), 0);
}
