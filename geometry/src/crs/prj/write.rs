//! A system of the registry as WKT 1.

use crate::crs::method::{Method, Role};
use crate::crs::registry::{Axis, Conversion, Kind, Quantity, System, Unit};

/// How GDAL tells the web's Mercator from the true one.
const WEB_MERCATOR: &str = r#"EXTENSION["PROJ4","+proj=merc +a=6378137 +b=6378137 +lat_ts=0 +lon_0=0 +x_0=0 +y_0=0 +k=1 +units=m +nadgrids=@null +wktext +no_defs"]"#;

pub(super) fn system(it: System) -> Option<String> {
    let axes = it.axes().unwrap_or_default();
    if it.kind() == Kind::Geographic && axes.len() == 3 { with_height(it, &axes) } else { write(it, true) }
}

/// Version 1 cannot give a geographic system a height, so this is version 2.
fn with_height(system: System, axes: &[Axis]) -> Option<String> {
    let datum = system.datum()?;
    let (ellipsoid, meridian) = (datum.ellipsoid()?, datum.meridian()?);
    let figure = [ellipsoid.figure.semi_major_axis, ellipsoid.figure.inverse_flattening].map(|it| it.to_string());
    let degree = measure("ANGLEUNIT", "degree", 1.0_f64.to_radians(), None);

    let mut parts = Vec::from_iter(datum.epoch().map(|epoch| format!("DYNAMIC[FRAMEEPOCH[{epoch}]]")));
    parts.push(node("DATUM", datum.name(), [node("ELLIPSOID", ellipsoid.name, figure)]));
    parts.push(node("PRIMEM", meridian.name, [meridian.degrees.to_string(), degree]));
    parts.push("CS[ellipsoidal,3]".to_owned());
    for Axis { name, direction, unit, .. } in axes {
        let keyword = if unit.quantity == Quantity::Angle { "ANGLEUNIT" } else { "LENGTHUNIT" };
        parts.push(node("AXIS", name, [(*direction).to_owned(), measure(keyword, unit.name, unit.factor, None)]));
    }
    parts.push(node("ID", system.authority(), [system.srid().to_string()]));
    Some(node("GEOGCRS", system.name(), parts))
}

fn write(system: System, has_axes: bool) -> Option<String> {
    let (keyword, mut parts) = match system.kind() {
        Kind::Compound => ("COMPD_CS", vec![write(system.base()?, true)?, write(system.vertical()?, true)?]),
        Kind::Geographic => ("GEOGCS", geodetic_datum(system)?),
        Kind::Geocentric => ("GEOCCS", geodetic_datum(system)?),
        Kind::Projected => ("PROJCS", projection(system)?),
        Kind::Vertical => {
            let datum = system.datum()?;
            // 2005 is the type of a datum that follows the geoid.
            (
                "VERT_CS",
                vec![node("VERT_DATUM", datum.name(), ["2005".to_owned(), authority(datum.authority(), datum.id().0)])],
            )
        }
    };

    if let Some(axes) = system.axes() {
        parts.push(unit(axes.first()?.unit));
        if has_axes {
            parts.extend(axes.iter().map(axis));
        }
    }
    if system.kind() == Kind::Projected && is_web_mercator(&system.conversion()?) {
        parts.push(WEB_MERCATOR.to_owned());
    }
    parts.push(authority(system.authority(), system.srid()));
    Some(node(keyword, system.name(), parts))
}

fn node(keyword: &str, name: &str, parts: impl IntoIterator<Item = String>) -> String {
    let parts: String = parts.into_iter().map(|part| format!(",{part}")).collect();
    format!("{keyword}[\"{}\"{parts}]", name.replace('"', "\"\""))
}

fn authority(name: &str, code: u32) -> String {
    format!("AUTHORITY[\"{name}\",\"{code}\"]")
}

fn measure(keyword: &str, name: &str, value: f64, epsg_code: Option<u32>) -> String {
    node(keyword, name, [value.to_string()].into_iter().chain(epsg_code.map(|code| authority("EPSG", code))))
}

fn unit(unit: Unit) -> String {
    measure("UNIT", unit.name, unit.factor, unit.code)
}

fn axis(axis: &Axis) -> String {
    let direction = match axis.direction {
        "geocentricX" | "geocentricY" => "OTHER".to_owned(),
        "geocentricZ" => "NORTH".to_owned(),
        direction => direction.to_uppercase(),
    };
    let name = match axis.name {
        "Geodetic latitude" => "Latitude",
        "Geodetic longitude" => "Longitude",
        name => name,
    };
    node("AXIS", name, [direction])
}

fn geodetic_datum(system: System) -> Option<Vec<String>> {
    let datum = system.datum()?;
    let (ellipsoid, meridian) = (datum.ellipsoid()?, datum.meridian()?);
    let figure = [ellipsoid.figure.semi_major_axis, ellipsoid.figure.inverse_flattening].map(|it| it.to_string());
    let spheroid =
        node("SPHEROID", ellipsoid.name, figure.into_iter().chain([authority(ellipsoid.authority, ellipsoid.code)]));

    let name = match datum.name() {
        "World Geodetic System 1984" => "WGS_1984".to_owned(),
        name if datum.authority() == "ESRI" || name.contains('\'') => name.to_owned(),
        name => {
            let words = name.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '+');
            Vec::from_iter(words.filter(|word| !word.is_empty())).join("_")
        }
    };
    Some(vec![
        node("DATUM", &name, [spheroid, authority(datum.authority(), datum.id().0)]),
        measure("PRIMEM", meridian.name, meridian.degrees, meridian.code),
    ])
}

fn is_web_mercator(conversion: &Conversion) -> bool {
    conversion.method == "Popular Visualisation Pseudo Mercator"
}

/// A method that GDAL has no name for keeps EPSG's names, by which PROJ reads it too.
fn projection(system: System) -> Option<Vec<String>> {
    let (base, conversion) = (system.base()?, system.conversion()?);
    let mut parts = vec![write(base, false)?];
    if is_web_mercator(&conversion) {
        parts.push(node("PROJECTION", "Mercator_1SP", []));
        let parameters =
            [("central_meridian", 0.0), ("scale_factor", 1.0), ("false_easting", 0.0), ("false_northing", 0.0)];
        parts.extend(parameters.map(|(name, value)| measure("PARAMETER", name, value, None)));
        return Some(parts);
    }

    let method = Method::named(conversion.method).filter(|method| method.gdal_name.is_some());
    parts.push(node("PROJECTION", method.and_then(|it| it.gdal_name).unwrap_or(conversion.method), []));
    let (angle, length) = (base.axes()?.first()?.unit.factor, system.axes()?.first()?.unit.factor);
    for parameter in &conversion.parameters {
        let name =
            method.and_then(|method| method.gdal_parameter(Role::named(parameter.name))).unwrap_or(parameter.name);
        let unit = match parameter.unit.quantity {
            Quantity::Angle => angle,
            Quantity::Length => length,
            Quantity::Scale => 1.0,
        };
        parts.push(measure("PARAMETER", name, parameter.value * (parameter.unit.factor / unit), None));
    }
    Some(parts)
}
