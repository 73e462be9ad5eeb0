//! Positions by M: a distance along a road, or the time of a moving thing.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Result, bail};

use crate::earth::Vector;
use crate::plane::along::{between, edge_length};
use crate::plane::simplify::thinned;
use crate::plane::{Role, parts, paths, role};

/// Gives the vertices of lines an M that rises evenly with the length of all of them together.
pub fn add_measure(lines: &Shape, start: f64, end: f64) -> Shape {
    // Summed as the walk below sums it, so that the last vertex gets the end exactly.
    let edges = paths(lines).into_iter().flat_map(<[Vertex]>::array_windows);
    let total = edges.fold(0.0, |sum, [from, to]| sum + edge_length(from, to));

    let mut walked = 0.0;
    let measured = thinned(lines, &mut |path, _| {
        let mut vertices = path.to_vec();
        for (position, vertex) in vertices.iter_mut().enumerate() {
            walked += edge_length(&path[position.saturating_sub(1)], vertex);
            // A line of no length counts its vertices.
            let fraction = if total > 0.0 { walked / total } else { position as f64 / (path.len() - 1) as f64 };
            vertex.m = if fraction >= 1.0 { end } else { start + (end - start) * fraction };
        }
        vertices
    });
    measured.unwrap_or_else(|| lines.clone())
}

fn points_and_lines(shape: &Shape) -> Result<Vec<&[Vertex]>> {
    if parts(shape).into_iter().any(|part| role(part) == Role::Ring) {
        bail!(Unsupported, "positions by M or Z are found in points and lines, not in polygons");
    }
    Ok(paths(shape))
}

/// Each point at which M has a value, moved `offset` to the left. An edge that has it all along gives its middle.
pub fn locate_along(shape: &Shape, measure: f64, offset: f64) -> Result<Vec<Vertex>> {
    let mut found = Vec::new();
    for path in points_and_lines(shape)? {
        if let [point] = path {
            found.extend((point.m == measure).then_some(*point));
        }

        let mut on_line = Vec::new();
        for [from, to] in path.array_windows().filter(|[a, b]| (a.m.min(b.m)..=a.m.max(b.m)).contains(&measure)) {
            let fraction = if from.m == to.m { 0.5 } else { (measure - from.m) / (to.m - from.m) };
            let at = Vertex { m: measure, ..between(from, to, fraction) };

            let sideways = if from.coincides(to) { 0.0 } else { offset / edge_length(from, to) };
            on_line.push(Vertex { x: at.x - (to.y - from.y) * sideways, y: at.y + (to.x - from.x) * sideways, ..at });
        }
        on_line.dedup();
        found.extend(on_line);
    }
    Ok(found)
}

#[derive(Clone, Copy)]
pub enum Ordinate {
    Z,
    M,
}

impl Ordinate {
    fn of(self, vertex: &Vertex) -> f64 {
        match self {
            Self::Z => vertex.z,
            Self::M => vertex.m,
        }
    }

    /// The point of an edge at which it has a value.
    fn point_at(self, from: &Vertex, to: &Vertex, value: f64) -> Vertex {
        let at = between(from, to, (value - self.of(from)) / (self.of(to) - self.of(from)));
        match self {
            Self::Z => Vertex { z: value, ..at },
            Self::M => Vertex { m: value, ..at },
        }
    }
}

/// The stretches and the points at which an ordinate lies in a range.
pub fn locate_between(shape: &Shape, ordinate: Ordinate, low: f64, high: f64) -> Result<Vec<Shape>> {
    let is_inside = |vertex: &Vertex| (low..=high).contains(&ordinate.of(vertex));
    let mut pieces = Vec::new();
    let mut end_piece = |piece: &mut Vec<Vertex>| {
        piece.dedup();
        match std::mem::take(piece) {
            piece if piece.len() > 1 => pieces.push(Shape::LineString(piece)),
            piece => pieces.extend(piece.first().map(|point| Shape::Point(Some(*point)))),
        }
    };

    for path in points_and_lines(shape)? {
        let mut piece = Vec::from_iter(Some(path[0]).filter(is_inside));
        for [from, to] in path.array_windows() {
            let [first, last] = [from, to].map(|end| ordinate.of(end));
            if !(first.max(last) >= low && first.min(last) <= high) {
                continue;
            }
            if !is_inside(from) {
                piece.push(ordinate.point_at(from, to, first.max(low).min(high)));
            }
            if is_inside(to) {
                piece.push(*to);
            } else {
                piece.push(ordinate.point_at(from, to, last.max(low).min(high)));
                end_piece(&mut piece);
            }
        }
        end_piece(&mut piece);
    }
    Ok(pieces)
}

/// Whether M rises from each vertex to the next.
pub fn is_trajectory(line: &[Vertex]) -> bool {
    line.array_windows().all(|[from, to]| from.m < to.m)
}

#[derive(Clone, Copy)]
pub struct Approach {
    pub time: f64,
    pub distance: f64,
}

/// When two trajectories are first at their nearest, if they share any time.
///
/// Between two times at which either has a vertex, the one moves in a straight line as seen from the other.
pub fn closest_approach(a: &[Vertex], b: &[Vertex]) -> Option<Approach> {
    let start = a.first()?.m.max(b.first()?.m);
    let end = a.last()?.m.min(b.last()?.m);
    let mut times: Vec<_> =
        a.iter().chain(b).map(|vertex| vertex.m).filter(|time| (start..=end).contains(time)).collect();
    times.sort_by(f64::total_cmp);
    times.dedup();

    let gap_at = |time: f64| position_at(a, time) - position_at(b, time);
    let mut closest = Approach { time: *times.first()?, distance: gap_at(start).norm() };
    for &[earlier, later] in times.array_windows() {
        let gap = gap_at(earlier);
        let change = gap_at(later) - gap;
        let fraction =
            if change == Vector::ZERO { 0.0 } else { (-gap.dot(change) / change.dot(change)).clamp(0.0, 1.0) };

        let distance = (gap + change * fraction).norm();
        if distance < closest.distance {
            closest = Approach { time: earlier + (later - earlier) * fraction, distance };
        }
    }
    Some(closest)
}

/// The time is within the trajectory's.
fn position_at(line: &[Vertex], time: f64) -> Vector {
    let next = line.partition_point(|vertex| vertex.m < time).clamp(1, line.len() - 1);
    Vector::in_space(&Ordinate::M.point_at(&line[next - 1], &line[next], time))
}
