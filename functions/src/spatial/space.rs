//! Measures in three dimensions.

use bvdb_geometry::plane::distance::Goal;
use bvdb_geometry::plane::measure::total;
use bvdb_geometry::plane::{Prepared, Role};
use bvdb_geometry::space::{edge_length, length, nearest};
use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{Geometry, Interrupt, Result};

use super::{draped, non_negative, planar_frame, vertex_of};
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Measuring in space");
    registry
        .scalar("ST_3DLength(geometry)", "The length of the lines, with Z.")
        .overload(|geometry: &Geometry| total(geometry, Role::Line, length));
    registry
        .scalar("ST_3DPerimeter(geometry)", "The length of the polygons' rings, with Z.")
        .overload(|geometry: &Geometry| total(geometry, Role::Ring, length));

    registry
        .scalar("ST_3DDistance(a, b)", "The least distance, with Z. A geometry without Z is at any height.")
        .overload(distance);
    registry.scalar("ST_3DDWithin(a, b, distance)", "Whether that is at most a distance.").overload(
        |a: &Geometry, b: &Geometry, most: f64, interrupt: &Interrupt| {
            let most = non_negative(most, "distance")?;
            Ok(distance(a, b, interrupt)?.is_some_and(|distance| distance <= most))
        },
    );
    registry
        .scalar("ST_3DIntersects(a, b)", "Whether that is zero.")
        .overload(|a: &Geometry, b: &Geometry, interrupt: &Interrupt| Ok(distance(a, b, interrupt)? == Some(0.0)));

    let start: fn([Vertex; 2]) -> Shape = |[from, _]| Shape::Point(Some(from));
    for (usage, help, draw) in [
        ("ST_3DClosestPoint(a, b)", "The point of a that is nearest to b, with Z.", start),
        ("ST_3DShortestLine(a, b)", "The shortest line from a to b, with Z.", |ends| Shape::LineString(ends.to_vec())),
    ] {
        registry.scalar(usage, help).overload(move |a: &Geometry, b: &Geometry, interrupt: &Interrupt| {
            let frame = Frame { has_z: a.has_z() || b.has_z(), ..planar_frame([a, b])? };
            let Some(mut ends) = link(a, b, interrupt)? else { return Ok(None) };

            // The geometry that is at any height takes that of the other's end.
            if a.has_z() != b.has_z() {
                let (source, end) = if a.has_z() { (a, ends[0]) } else { (b, ends[1]) };
                let raised = vertex_of(&draped(Shape::Point(Some(end)), &[source])?)?.unwrap_or(end);
                ends.iter_mut().for_each(|end| end.z = raised.z);
            }
            Geometry::from_shape(&draw(ends), frame).map(Some)
        });
    }
}

fn link(a: &Geometry, b: &Geometry, interrupt: &Interrupt) -> Result<Option<[Vertex; 2]>> {
    planar_frame([a, b])?;
    if a.has_z() && b.has_z() {
        nearest(&a.shape(), &b.shape(), interrupt)
    } else {
        let [a, b] = [a, b].map(|geometry| Prepared::new(geometry.shape()));
        let least = a.nearest(&b, Goal::Least);
        Ok(least.map(|(_, edge)| [edge.from.into(), edge.to.into()]))
    }
}

fn distance(a: &Geometry, b: &Geometry, interrupt: &Interrupt) -> Result<Option<f64>> {
    Ok(link(a, b, interrupt)?.map(|[from, to]| edge_length(&from, &to)))
}
