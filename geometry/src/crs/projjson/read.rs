//! What PROJJSON says.

use serde_json::Value as Json;

use crate::crs::definition::{Conversion, Definition, Ellipsoid, Form, Orientation};
use crate::crs::identify::Description;
use crate::crs::registry::DatumId;
use crate::crs::srid_of;

const DEGREE: f64 = std::f64::consts::PI / 180.0;

/// `None` if it is not an object.
pub(in crate::crs) fn read(system: &Json) -> Option<Description> {
    system.as_object()?;

    // The first part of a compound system is the horizontal one, and a bound system only adds a shift to its source.
    if let Some(inner) = read(&system["components"][0]).or_else(|| read(&system["source_crs"])) {
        return Some(Description { stated_srid: code(system).or(inner.stated_srid), ..inner });
    }

    let name = |part: &Json| part["name"].as_str().unwrap_or_default().to_owned();
    let base = system.get("base_crs").unwrap_or(system);
    let datum = base.get("datum").unwrap_or(&base["datum_ensemble"]);
    Some(Description {
        name: name(system),
        stated_srid: code(system),
        geographic_name: name(base),
        datum_name: name(datum),
        stated_datum: code(datum).map(DatumId),
        to_wgs84: None,
        definition: definition(system, datum),
    })
}

fn code(part: &Json) -> Option<u32> {
    let mut ids = part.get("id").into_iter().chain(part["ids"].as_array().into_iter().flatten());
    ids.find_map(|id| srid_of(id["authority"].as_str()?, id["code"].to_string().trim_matches('"')))
}

/// To radians or metres.
fn factor(unit: &Json) -> Option<f64> {
    match unit.as_str() {
        Some("degree") => Some(DEGREE),
        Some("metre" | "unity") => Some(1.0),
        _ => unit["conversion_factor"].as_f64(),
    }
}

/// A number in the `usual` unit, or a value with its own.
fn measure(measure: &Json, usual: f64) -> Option<f64> {
    match measure.as_f64() {
        Some(number) => Some(number * usual),
        None => Some(measure["value"].as_f64()? * measure.get("unit").map_or(Some(usual), factor)?),
    }
}

fn ellipsoid(figure: &Json) -> Option<Ellipsoid> {
    let semi_major_axis = measure(figure.get("radius").unwrap_or(&figure["semi_major_axis"]), 1.0)?;
    Some(match measure(&figure["semi_minor_axis"], 1.0) {
        Some(semi_minor_axis) => Ellipsoid::with_axes(semi_major_axis, semi_minor_axis),
        None => Ellipsoid { semi_major_axis, inverse_flattening: figure["inverse_flattening"].as_f64().unwrap_or(0.0) },
    })
}

fn definition(system: &Json, datum: &Json) -> Option<Definition> {
    let form = match (system.get("conversion"), system["coordinate_system"]["subtype"].as_str()?) {
        (None, "ellipsoidal") => Form::Geographic,
        (None, "Cartesian") => Form::Geocentric,
        (Some(conversion), "Cartesian") => {
            let parameters = conversion["parameters"].as_array().into_iter().flatten();
            let parameters = parameters.map(|it| Some((it["name"].as_str()?, measure(it, 1.0)?)));
            Form::Projected(Conversion::new(
                conversion["method"]["name"].as_str()?,
                parameters.collect::<Option<Vec<_>>>()?,
            ))
        }
        _ => return None,
    };

    let axes = system["coordinate_system"]["axis"].as_array()?;
    Some(Definition {
        form,
        ellipsoid: ellipsoid(&datum["ellipsoid"])?,
        prime_meridian: measure(&datum["prime_meridian"]["longitude"], DEGREE).unwrap_or(0.0) / DEGREE,
        unit: factor(&axes.first()?["unit"])?,
        orientation: Orientation::of(axes.iter().filter_map(|axis| axis["direction"].as_str())),
    })
}
