//! The functions that give several values in PostGIS. Here they give a JSON object, and each field is a function of that.

use std::fmt::Write;

use bvdb_geometry::plane::Prepared;
use bvdb_geometry::plane::circle::{bounding_circle, inscribed_circle};
use bvdb_geometry::plane::validity::{Fault, fault};
use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::json::{Json, Kind, write_string};
use bvdb_types::{Column, DataType, Geometry, Interrupt, Result, Value, bail};

use super::flat;
use crate::kernel::{Call, RowBody};
use crate::registry::Registry;
use crate::resolve::Signature;

const VALID_DETAIL: [&str; 3] = ["valid", "reason", "location"];
const BOUNDING_RADIUS: [&str; 2] = ["center", "radius"];
const INSCRIBED_CIRCLE: [&str; 3] = ["center", "nearest", "radius"];

/// The fields of what a function gives, in order. It has none unless it gives a record.
pub fn fields_of_record(function: &str) -> &'static [&'static str] {
    match function {
        "st_isvaliddetail" => &VALID_DETAIL,
        "st_minimumboundingradius" => &BOUNDING_RADIUS,
        "st_maximuminscribedcircle" => &INSCRIBED_CIRCLE,
        _ => &[],
    }
}

pub fn is_field_of_a_record(name: &str) -> bool {
    VALID_DETAIL.contains(&name) || INSCRIBED_CIRCLE.contains(&name)
}

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Circles and faults");
    circles(registry);
    registry
        .scalar("ST_IsValidDetail(geometry [, flags])", "A record of valid, reason and location. The only flag is 0.")
        .overload(valid_detail)
        .returning(DataType::Json)
        .defaults(&[Value::Integer(0)]);

    let fields: [(_, _, RowBody); 6] = [
        ("valid(record)", DataType::Boolean, |call, row, out| read_field("valid", call, row, out)),
        ("reason(record)", DataType::Text, |call, row, out| read_field("reason", call, row, out)),
        ("location(record)", DataType::GEOMETRY, |call, row, out| read_field("location", call, row, out)),
        ("center(record)", DataType::GEOMETRY, |call, row, out| read_field("center", call, row, out)),
        ("nearest(record)", DataType::GEOMETRY, |call, row, out| read_field("nearest", call, row, out)),
        ("radius(record)", DataType::Double, |call, row, out| read_field("radius", call, row, out)),
    ];
    for (usage, data_type, body) in fields {
        registry
            .scalar(usage, "That field of a record. It may also follow the record, after a dot.")
            .by_row(Signature::new([DataType::Json], data_type), body);
    }
}

fn circles(registry: &mut Registry) {
    registry
        .scalar(
            "ST_MinimumBoundingCircle(geometry [, segs_per_quarter])",
            "A polygon around the least circle around it, with 48 edges to a quarter unless told otherwise.",
        )
        .overload(|geometry: &Geometry, segments: i64, interrupt: &Interrupt| {
            let Ok(segments @ 1..=10_000) = usize::try_from(segments) else {
                bail!(InvalidValue, "a quarter circle has from 1 to 10000 segments, not {segments}");
            };
            let circle = bounding_circle(&geometry.shape(), interrupt)?;
            flat(geometry, &circle.map_or(Shape::Point(None), |circle| circle.circumscribed(segments)))
        })
        .defaults(&[Value::Integer(48)]);
    registry
        .scalar("ST_MinimumBoundingRadius(geometry)", "A record of that circle's center and radius.")
        .overload(|geometry: &Geometry, interrupt: &Interrupt| {
            let circle = bounding_circle(&geometry.shape(), interrupt)?;
            let centre = point(geometry, circle.map(|circle| circle.centre.into()))?;
            Ok(record(BOUNDING_RADIUS, [centre, Value::Double(circle.map_or(0.0, |circle| circle.radius))]))
        })
        .returning(DataType::Json);
    registry
        .scalar(
            "ST_MaximumInscribedCircle(geometry)",
            "A record of the center, the nearest point and the radius of the greatest circle in polygons, or between points \
             and lines. It is right to a thousandth of the geometry's size.",
        )
        .overload(|geometry: &Geometry, interrupt: &Interrupt| {
            let (circle, nearest) = inscribed_circle(&geometry.shape(), interrupt)?.unzip();
            let centre = point(geometry, circle.map(|circle| circle.centre.into()))?;
            let radius = Value::Double(circle.map_or(0.0, |circle| circle.radius));
            Ok(record(INSCRIBED_CIRCLE, [centre, point(geometry, nearest.map(Into::into))?, radius]))
        })
        .returning(DataType::Json);
}

fn valid_detail(geometry: &Geometry, flags: i64) -> Result<String> {
    if flags != 0 {
        bail!(Unsupported, "the flag {flags} of ST_IsValidDetail is not supported");
    }
    let values = match fault(&Prepared::new(geometry.shape()))? {
        None => [Value::Boolean(true), Value::Null, Value::Null],
        Some(Fault(reason, at)) => {
            [Value::Boolean(false), Value::Text(reason.to_owned()), point(geometry, Some(at.into()))?]
        }
    };
    Ok(record(VALID_DETAIL, values))
}

fn point(source: &Geometry, at: Option<Vertex>) -> Result<Value> {
    flat(source, &Shape::Point(at)).map(Value::Geometry)
}

/// A geometry is written as EWKT, which reads back exactly.
fn record<const N: usize>(names: [&str; N], values: [Value; N]) -> String {
    let mut json = String::new();
    for (position, (name, value)) in names.into_iter().zip(values).enumerate() {
        // Writing to a `String` cannot fail.
        let _ = write!(json, "{}\"{name}\":", if position == 0 { '{' } else { ',' });
        match value {
            Value::Boolean(truth) => json.push_str(&truth.to_string()),
            Value::Double(number) if number.is_finite() => json.push_str(&value.to_string()),
            Value::Text(text) => write_string(&text, &mut json),
            Value::Geometry(geometry) => write_string(&geometry.to_ewkt(), &mut json),
            _ => json.push_str("null"),
        }
    }
    json + "}"
}

fn read_field(name: &str, call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    match Json::trusted(call.cell(0, row).text()?).member(name) {
        None => bail!(InvalidValue, "the record has no field \"{name}\""),
        Some(member) if member.kind() == Kind::Null => out.push(&Value::Null),
        Some(member) => out.push_parsed(&member.unquoted()?, call.context.time_zone),
    }
}
