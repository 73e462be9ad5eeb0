//! What well-known text says. One reader serves both versions, which differ mostly in their keywords.

use super::tree::Node;
use crate::crs::definition::{Conversion, Definition, Ellipsoid, Form, Orientation};
use crate::crs::identify::Description;
use crate::crs::method::Role;
use crate::crs::registry::DatumId;
use crate::crs::srid_of;

const PROJECTED: &[&str] = &["PROJCS", "PROJCRS", "PROJECTEDCRS"];
const GEODETIC: &[&str] = &["GEOGCS", "GEOCCS", "GEOGCRS", "GEODCRS", "GEOGRAPHICCRS", "GEODETICCRS"];
const BASE: &[&str] = &["GEOGCS", "BASEGEOGCRS", "BASEGEODCRS"];
const DATUM: &[&str] = &["DATUM", "GEODETICDATUM", "TRF", "ENSEMBLE"];
const UNIT: &[&str] = &["UNIT", "ANGLEUNIT", "LENGTHUNIT", "SCALEUNIT"];

const DEGREE: f64 = std::f64::consts::PI / 180.0;

/// `None` if the text is not well-formed.
pub(in crate::crs) fn read(wkt: &str) -> Option<Description> {
    Some(description(&Node::parse(wkt)?))
}

fn description(system: &Node<'_>) -> Description {
    // The first part of a compound system is the horizontal one, and a bound system only adds a shift to its source.
    let inner = match system.child(&["SOURCECRS"]) {
        Some(source) => source.children().first(),
        None => system.children().first().filter(|_| system.is(&["COMPD_CS", "COMPOUNDCRS"])),
    };
    if let Some(inner) = inner {
        let inner = description(inner);
        return Description { stated_srid: code(system).or(inner.stated_srid), ..inner };
    }

    let mut description =
        Description { name: system.text(0).to_owned(), stated_srid: code(system), ..Default::default() };
    let base = if system.is(PROJECTED) { system.child(BASE) } else { Some(system).filter(|it| it.is(GEODETIC)) };
    if let Some(base) = base
        && let Some(datum) = base.child(DATUM)
    {
        description.geographic_name = base.text(0).to_owned();
        description.datum_name = datum.text(0).to_owned();
        description.stated_datum = code(datum).map(DatumId);
        description.to_wgs84 = datum.child(&["TOWGS84"]).map(|shift| (0..7).map_while(|at| shift.number(at)).collect());
        description.definition = definition(system, base, datum);
    }
    description
}

fn code(node: &Node<'_>) -> Option<u32> {
    node.all(&["AUTHORITY", "ID"]).find_map(|id| srid_of(id.text(0), id.text(1)))
}

fn own_unit(node: &Node<'_>) -> Option<f64> {
    node.child(UNIT)?.number(1)
}

/// Version 2 may give it with each axis.
fn unit_of_axes(system: &Node<'_>) -> Option<f64> {
    own_unit(system).or_else(|| own_unit(system.child(&["AXIS"])?))
}

/// A degree is written with anything from 6 digits to 17.
fn exact(radians: f64) -> f64 {
    if (radians / DEGREE - 1.0).abs() < 1e-5 { DEGREE } else { radians }
}

fn definition(system: &Node<'_>, base: &Node<'_>, datum: &Node<'_>) -> Option<Definition> {
    let figure = datum.child(&["SPHEROID", "ELLIPSOID"])?;
    let semi_major_axis = figure.number(1)? * own_unit(figure).unwrap_or(1.0);
    let ellipsoid = Ellipsoid { semi_major_axis, inverse_flattening: figure.number(2)? };

    let is_geocentric =
        system.is(&["GEOCCS"]) || system.child(&["CS"]).is_some_and(|cs| cs.text(0).eq_ignore_ascii_case("Cartesian"));
    let angle = exact(unit_of_axes(base).unwrap_or(DEGREE));
    let (form, unit) = if system.is(PROJECTED) {
        let length = unit_of_axes(system)?;
        (Form::Projected(conversion(system, angle, length)?), length)
    } else if is_geocentric {
        (Form::Geocentric, unit_of_axes(system)?)
    } else if system.child(&["DERIVINGCONVERSION", "EXTENSION"]).is_some() {
        // A rotated pole, for one.
        return None;
    } else {
        (Form::Geographic, angle)
    };

    let prime_meridian = match base.child(&["PRIMEM", "PRIMEMERIDIAN"]) {
        None => 0.0,
        Some(meridian) => {
            // Version 1 asks for the system's unit, but GDAL and Esri write degrees. Only Paris is ever in grads.
            let value = meridian.number(1)?;
            let is_in_grads = (value - 2.596_921_3).abs() < 1e-6;
            value * own_unit(meridian).map_or(if is_in_grads { 0.9 } else { 1.0 }, |unit| exact(unit) / DEGREE)
        }
    };
    let orientation = Orientation::of(system.all(&["AXIS"]).map(|axis| axis.text(1)));
    Some(Definition { form, ellipsoid, prime_meridian, unit, orientation })
}

/// A parameter without a unit of its own has the system's `angle` or `length`.
fn conversion(system: &Node<'_>, angle: f64, length: f64) -> Option<Conversion> {
    let holder = system.child(&["CONVERSION"]).unwrap_or(system);
    let mut method = holder.child(&["PROJECTION", "METHOD"])?.text(0);

    // Version 1 has no name for the web's Mercator, so GDAL adds the PROJ string.
    let is_on_sphere =
        |extension: &Node<'_>| ["+proj=merc", "+b=6378137"].iter().all(|it| extension.text(1).contains(it));
    if system.all(&["EXTENSION"]).any(is_on_sphere) {
        method = "Popular Visualisation Pseudo Mercator";
    }

    let parameters = holder.all(&["PARAMETER"]).map(|parameter| {
        let implied = match Role::named(parameter.text(0)) {
            role if role.is_angle() => angle,
            role if role.is_length() => length,
            _ => 1.0,
        };
        Some((parameter.text(0), parameter.number(1)? * own_unit(parameter).map_or(implied, exact)))
    });
    Some(Conversion::new(method, parameters.collect::<Option<Vec<_>>>()?))
}
