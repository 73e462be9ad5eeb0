//! Clusters around centres, by Lloyd's method, and the centre that is nearest to all of a group.
//!
//! The first centres are chosen as PostGIS chooses them, so that the clusters agree: two points far apart, and then each
//! time the point furthest from those so far.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Geometry, GeometryKind, Interrupt, Result, bail};

use crate::earth::Vector;
use crate::plane::centre::{centroid, check_magnitude};
use crate::plane::{first_vertex, paths};

const MAX_ROUNDS: usize = 1000;

#[derive(Clone, Copy)]
struct Mass {
    at: Vector,
    weight: f64,
}

impl Mass {
    /// A point weighs its M. Any other shape weighs 1, and stands at its centroid, halfway up its heights.
    fn of(geometry: &Geometry) -> Result<Option<Self>> {
        check_magnitude(geometry.bounds())?;
        let shape = geometry.shape();
        if geometry.kind() == GeometryKind::Point {
            return first_vertex(&shape).map(|vertex| Self::of_point(&vertex, geometry.has_m())).transpose();
        }

        let heights = || paths(&shape).into_iter().flatten().map(|vertex| vertex.z);
        let z = heights().fold(f64::INFINITY, f64::min).midpoint(heights().fold(f64::NEG_INFINITY, f64::max));
        Ok(centroid(&shape)?.map(|centre| Self { at: Vector([centre.x, centre.y, z]), weight: 1.0 }))
    }

    fn of_point(vertex: &Vertex, has_m: bool) -> Result<Self> {
        if has_m && vertex.m <= 0.0 {
            bail!(InvalidValue, "the M of a point is its weight, and must be positive, not {}", vertex.m);
        }
        Ok(Self { at: Vector::in_space(vertex), weight: if has_m { vertex.m } else { 1.0 } })
    }
}

fn distance_squared(a: Vector, b: Vector) -> f64 {
    (a - b).dot(a - b)
}

/// The cluster of each shape that is not empty. With a `max_radius`, clusters are halved until none is wider.
pub fn kmeans(
    shapes: &[&Geometry],
    count: usize,
    max_radius: Option<f64>,
    interrupt: &Interrupt,
) -> Result<Vec<Option<usize>>> {
    let all = shapes.iter().map(|shape| Mass::of(shape)).collect::<Result<Vec<_>>>()?;
    let masses: Vec<_> = all.iter().flatten().copied().collect();

    let mut centres = first_centres(&masses, count, interrupt)?;
    let mut clusters = settle(&masses, &mut centres, interrupt)?;
    while let Some(max_radius) = max_radius {
        let mut members = vec![Vec::new(); centres.len()];
        masses.iter().zip(&clusters).for_each(|(mass, cluster)| members[*cluster].push(*mass));

        for (cluster, members) in members.iter().enumerate() {
            let is_too_wide = members.iter().any(|mass| (mass.at - centres[cluster]).norm() > max_radius);
            if is_too_wide && members.iter().any(|mass| mass.at != members[0].at) {
                let mut halves = first_centres(members, 2, interrupt)?;
                settle(members, &mut halves, interrupt)?;
                centres[cluster] = halves[0];
                centres.extend(&halves[1..]);
            }
        }
        if centres.len() == members.len() || members.len() > masses.len() {
            break;
        }
        clusters = settle(&masses, &mut centres, interrupt)?;
    }

    let mut clusters = clusters.into_iter();
    Ok(all.iter().map(|mass| mass.and_then(|_| clusters.next())).collect())
}

/// Fewer than `count` if the masses stand at fewer places.
fn first_centres(masses: &[Mass], count: usize, interrupt: &Interrupt) -> Result<Vec<Vector>> {
    let Some(first) = masses.first() else { return Ok(Vec::new()) };
    let mut ends = [first.at; 2];
    for mass in masses {
        let [to_first, to_second] = ends.map(|end| distance_squared(mass.at, end));
        if to_first.max(to_second) > distance_squared(ends[0], ends[1]) {
            ends[usize::from(to_first > to_second)] = mass.at;
        }
    }

    let mut centres = Vec::new();
    let mut gaps = vec![f64::INFINITY; masses.len()];
    let mut next = ends[0];
    while centres.len() < count {
        interrupt.check()?;
        centres.push(next);

        let mut widest = 0.0;
        for (gap, mass) in gaps.iter_mut().zip(masses) {
            *gap = gap.min(distance_squared(mass.at, centres[centres.len() - 1]));
            if *gap > widest {
                widest = *gap;
                next = if centres.len() == 1 { ends[1] } else { mass.at };
            }
        }
        if widest == 0.0 {
            break;
        }
    }
    Ok(centres)
}

/// Moves each centre to the middle of the masses that are nearest to it, until none changes its cluster.
fn settle(masses: &[Mass], centres: &mut [Vector], interrupt: &Interrupt) -> Result<Vec<usize>> {
    let mut clusters = vec![usize::MAX; masses.len()];
    for _ in 0..MAX_ROUNDS {
        let mut has_changed = false;
        let mut sums = vec![Mass { at: Vector::ZERO, weight: 0.0 }; centres.len()];
        for (mass, cluster) in masses.iter().zip(&mut clusters) {
            interrupt.check()?;
            let distances = centres.iter().map(|centre| distance_squared(mass.at, *centre)).enumerate();
            let nearest =
                distances.reduce(|best, next| if next.1 < best.1 { next } else { best }).map_or(0, |best| best.0);

            has_changed |= std::mem::replace(cluster, nearest) != nearest;
            sums[nearest].at = sums[nearest].at + mass.at * mass.weight;
            sums[nearest].weight += mass.weight;
        }
        if !has_changed {
            break;
        }
        for (centre, sum) in centres.iter_mut().zip(sums).filter(|(_, sum)| sum.weight > 0.0) {
            *centre = Vector(sum.at.0.map(|component| component / sum.weight));
        }
    }
    Ok(clusters)
}

/// The point with the least sum of distances to the vertices, each weighted by its M. Weiszfeld's method.
pub fn geometric_median(points: &Shape, has_m: bool, interrupt: &Interrupt) -> Result<Option<Vertex>> {
    const MAX_STEPS: usize = 10_000;
    check_magnitude(points.bounds())?;
    let masses = paths(points).into_iter().flatten().map(|vertex| Mass::of_point(vertex, has_m));
    let masses = masses.collect::<Result<Vec<_>>>()?;
    let Some(first) = masses.first() else { return Ok(None) };

    let mut median = [first.at];
    settle(&masses, &mut median, interrupt)?;
    let [mut median] = median;
    let tolerance = 1e-12 * masses.iter().map(|mass| (mass.at - median).norm()).fold(0.0, f64::max);

    for _ in 0..MAX_STEPS {
        interrupt.check()?;
        let mut pull = Vector::ZERO;
        let mut stiffness = 0.0;
        let mut weight_here = 0.0;
        for mass in &masses {
            let distance = (mass.at - median).norm();
            if distance > tolerance {
                pull = pull + (mass.at - median) * (mass.weight / distance);
                stiffness += mass.weight / distance;
            } else {
                weight_here += mass.weight;
            }
        }

        // A mass at the median itself holds it back by its own weight.
        let step = (pull.norm() - weight_here) / stiffness;
        if step.is_nan() || step <= tolerance {
            break;
        }
        median = median + pull.unit() * step;
    }
    Ok(Some(median.to_space()))
}
