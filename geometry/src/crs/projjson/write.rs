//! A system of the registry as PROJJSON.

use serde_json::{Value as Json, json};

use crate::crs::registry::{Area, Axis, Conversion, Datum, Kind, Quantity, System, Unit};

pub(super) fn system(system: System) -> Option<Json> {
    let mut json = part(system)?;
    let Area { west, south, east, north } = system.area();
    let east = if east > 180.0 { ((east - 360.0) * 1e6).round() / 1e6 } else { east };
    json["bbox"] =
        json!({"south_latitude": south, "west_longitude": west, "north_latitude": north, "east_longitude": east});
    Some(json)
}

pub(super) fn unknown(srid: u32) -> Json {
    let axis = |name: &str, direction: &str| json!({"name": name, "abbreviation": name, "direction": direction, "unit": "metre"});
    json!({
        "type": "EngineeringCRS",
        "name": format!("SRID {srid}"),
        "datum": {"name": "Unknown engineering datum"},
        "coordinate_system": {"subtype": "Cartesian", "axis": [axis("X", "unspecified"), axis("Y", "unspecified")]},
        "id": id("SRID", srid),
    })
}

fn part(system: System) -> Option<Json> {
    let (mut json, subtype) = match system.kind() {
        Kind::Geographic => (json!({"type": "GeographicCRS", "datum": datum(system.datum()?)}), "ellipsoidal"),
        Kind::Geocentric => (json!({"type": "GeodeticCRS", "datum": datum(system.datum()?)}), "Cartesian"),
        Kind::Vertical => (json!({"type": "VerticalCRS", "datum": datum(system.datum()?)}), "vertical"),
        Kind::Projected => {
            let (base, conversion) = (part(system.base()?)?, conversion(&system.conversion()?));
            (json!({"type": "ProjectedCRS", "base_crs": base, "conversion": conversion}), "Cartesian")
        }
        Kind::Compound => {
            (json!({"type": "CompoundCRS", "components": [part(system.base()?)?, part(system.vertical()?)?]}), "")
        }
    };

    json["name"] = system.name().into();
    json["id"] = id(system.authority(), system.srid());
    if let Some(axes) = system.axes() {
        json["coordinate_system"] = json!({"subtype": subtype, "axis": Vec::from_iter(axes.iter().map(axis))});
    }
    Some(json)
}

fn id(authority: &str, code: u32) -> Json {
    json!({"authority": authority, "code": code})
}

fn with_code(mut json: Json, epsg_code: Option<u32>) -> Json {
    if let Some(code) = epsg_code {
        json["id"] = id("EPSG", code);
    }
    json
}

fn unit(unit: Unit) -> Json {
    let kind = match unit.quantity {
        _ if matches!(unit.name, "degree" | "metre" | "unity") => return unit.name.into(),
        Quantity::Angle => "AngularUnit",
        Quantity::Length => "LinearUnit",
        Quantity::Scale => "ScaleUnit",
    };
    with_code(json!({"type": kind, "name": unit.name, "conversion_factor": unit.factor}), unit.code)
}

fn axis(axis: &Axis) -> Json {
    let mut json = json!({"name": axis.name, "abbreviation": axis.abbreviation, "direction": axis.direction, "unit": unit(axis.unit)});
    if let Some(longitude) = axis.meridian {
        json["meridian"] = json!({"longitude": longitude});
    }
    json
}

fn datum(datum: Datum) -> Json {
    let mut json = json!({"name": datum.name()});
    let kind = if datum.ellipsoid().is_some() { "Geodetic" } else { "Vertical" };
    json["type"] = format!("{}{kind}ReferenceFrame", if datum.epoch().is_some() { "Dynamic" } else { "" }).into();
    if let Some(epoch) = datum.epoch() {
        json["frame_reference_epoch"] = epoch.into();
    }

    if let Some(ellipsoid) = datum.ellipsoid() {
        json["ellipsoid"] = match (ellipsoid.figure.semi_major_axis, ellipsoid.figure.inverse_flattening) {
            (radius, 0.0) => json!({"name": ellipsoid.name, "radius": radius}),
            (axis, ratio) => json!({"name": ellipsoid.name, "semi_major_axis": axis, "inverse_flattening": ratio}),
        };
    }
    if let Some(meridian) = datum.meridian().filter(|meridian| meridian.name != "Greenwich") {
        json["prime_meridian"] = json!({"name": meridian.name, "longitude": meridian.degrees});
    }
    json
}

fn conversion(conversion: &Conversion) -> Json {
    let parameters = conversion.parameters.iter().map(|parameter| {
        with_code(
            json!({"name": parameter.name, "value": parameter.value, "unit": unit(parameter.unit)}),
            parameter.code,
        )
    });
    let method = with_code(json!({"name": conversion.method}), conversion.method_code);
    json!({"name": conversion.name, "method": method, "parameters": Vec::from_iter(parameters)})
}
