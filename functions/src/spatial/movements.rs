//! Changes that move each vertex by itself.

use bvdb_geometry::plane::simplify::thinned;
use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Column, DataType, Geometry, Result, Value};

use super::{like, moved, vertex_of};
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Output, wrong_form};

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Moving geometries");
    affine_maps(registry);
    rotations(registry);
    registry
        .scalar("ST_FlipCoordinates(geometry)", "Swaps x and y.")
        .overload(|geometry: &Geometry| moved(geometry, |vertex| std::mem::swap(&mut vertex.x, &mut vertex.y)));
    registry
        .scalar("ST_ShiftLongitude(geometry)", "Turns longitudes of -180 to 180 into 0 to 360, and back.")
        .overload(|geometry: &Geometry| {
            moved(geometry, |vertex| vertex.x += 360.0 * (f64::from(vertex.x < 0.0) - f64::from(vertex.x > 180.0)))
        });
    registry
        .scalar(
            "ST_SnapToGrid(geometry, [x_origin, y_origin,] size [, y_size])",
            "Rounds the coordinates to a grid, and drops what collapses. With an origin it needs both sizes.",
        )
        .overload(|geometry: &Geometry, size: f64| snap_to_grid(geometry, 0.0, 0.0, size, size))
        .overload(|geometry: &Geometry, x_size: f64, y_size: f64| snap_to_grid(geometry, 0.0, 0.0, x_size, y_size))
        .overload(snap_to_grid);
}

fn affine_maps(registry: &mut Registry) {
    registry
        .scalar("ST_Translate(geometry, dx, dy [, dz])", "Moves it.")
        .overload(|geometry: &Geometry, dx: f64, dy: f64, dz: f64| {
            moved(geometry, |at| *at = Vertex { x: at.x + dx, y: at.y + dy, z: at.z + dz, ..*at })
        })
        .defaults(&[Value::Double(0.0)]);
    registry
        .scalar(
            "ST_Scale(geometry, x_factor, y_factor [, z_factor])",
            "Multiplies the coordinates. The factors may also be a point, and a second point is then the origin.",
        )
        .overload(|geometry: &Geometry, x: f64, y: f64, z: f64| {
            moved(geometry, |at| *at = Vertex { x: at.x * x, y: at.y * y, z: at.z * z, ..*at })
        })
        .defaults(&[Value::Double(1.0)])
        .overload(scale_about)
        .defaults(&[Value::Geometry(Geometry::default())]);

    let numbers = [DataType::GEOMETRY].into_iter().chain([DataType::Double; 12]);
    registry
        .scalar(
            "ST_Affine(geometry, a, b, d, e, dx, dy)",
            "Moves (x, y) to (ax + by + dx, dx + ey + dy). Twelve numbers are the rows of a matrix in space, and a step.",
        )
        .overload(affine)
        .by_row(Signature::new(numbers, DataType::GEOMETRY), affine_in_space);
}

fn rotations(registry: &mut Registry) {
    let rotated = |geometry: &Geometry, radians: f64, x: f64, y: f64| {
        let (sine, cosine) = radians.sin_cos();
        affine(geometry, cosine, -sine, sine, cosine, x - cosine * x + sine * y, y - sine * x - cosine * y)
    };
    registry
        .scalar("ST_Rotate(geometry, radians [, x, y])", "Turns it anticlockwise about the origin, or about a point.")
        .alias("ST_RotateZ")
        .overload(move |geometry: &Geometry, radians: f64| rotated(geometry, radians, 0.0, 0.0))
        .overload(rotated)
        .overload(move |geometry: &Geometry, radians: f64, pivot: &Geometry| {
            vertex_of(pivot)?.map(|pivot| rotated(geometry, radians, pivot.x, pivot.y)).transpose()
        });

    let turned =
        |a: f64, b: f64, radians: f64| (a * radians.cos() - b * radians.sin(), a * radians.sin() + b * radians.cos());
    registry.scalar("ST_RotateX(geometry, radians)", "Turns it about the x axis.").overload(
        move |geometry: &Geometry, radians: f64| moved(geometry, |at| (at.y, at.z) = turned(at.y, at.z, radians)),
    );
    registry.scalar("ST_RotateY(geometry, radians)", "Turns it about the y axis.").overload(
        move |geometry: &Geometry, radians: f64| moved(geometry, |at| (at.z, at.x) = turned(at.z, at.x, radians)),
    );
}

fn affine(geometry: &Geometry, a: f64, b: f64, d: f64, e: f64, dx: f64, dy: f64) -> Result<Geometry> {
    moved(geometry, |at| (at.x, at.y) = (a * at.x + b * at.y + dx, d * at.x + e * at.y + dy))
}

fn affine_in_space(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let Value::Geometry(geometry) = call.cell(0, row).value() else { return Err(wrong_form()) };
    let numbers: [f64; 12] = std::array::from_fn(|position| match call.cell(position + 1, row).value() {
        Value::Double(number) => number,
        _ => f64::NAN,
    });

    let image = |at: &Vertex, axis: usize| {
        numbers[3 * axis] * at.x + numbers[3 * axis + 1] * at.y + numbers[3 * axis + 2] * at.z + numbers[9 + axis]
    };
    moved(&geometry, |at| *at = Vertex { x: image(at, 0), y: image(at, 1), z: image(at, 2), m: at.m }).push_to(out)
}

fn scale_about(geometry: &Geometry, factors: &Geometry, origin: &Geometry) -> Result<Option<Geometry>> {
    let (Some(by), Some(origin)) = (vertex_of(factors)?, vertex_of(origin)?) else { return Ok(None) };
    let by = Vertex { z: if factors.has_z() { by.z } else { 1.0 }, m: if factors.has_m() { by.m } else { 1.0 }, ..by };

    let scaled = |value: f64, origin: f64, factor: f64| origin + (value - origin) * factor;
    let scale = |at: &mut Vertex| {
        *at = Vertex {
            x: scaled(at.x, origin.x, by.x),
            y: scaled(at.y, origin.y, by.y),
            z: scaled(at.z, origin.z, by.z),
            m: at.m * by.m,
        };
    };
    moved(geometry, scale).map(Some)
}

fn snap_to_grid(geometry: &Geometry, x_origin: f64, y_origin: f64, x_size: f64, y_size: f64) -> Result<Geometry> {
    let snap = |value: f64, origin: f64, size: f64| {
        if size == 0.0 { value } else { ((value - origin) / size).round_ties_even() * size + origin }
    };
    let snapped = moved(geometry, |at| (at.x, at.y) = (snap(at.x, x_origin, x_size), snap(at.y, y_origin, y_size)))?;

    let kept = thinned(&snapped.shape(), &mut |path, _| path.chunk_by(Vertex::eq).map(|same| same[0]).collect());
    like(geometry, &kept.unwrap_or_else(|| Shape::empty(geometry.kind())))
}
