//! The faces into which lines divide the plane.
//!
//! Each line is walked once in each direction, always turning as far right as possible where lines end. Such a walk goes
//! clockwise round a face, or anticlockwise round a group of lines. It is cut into simple rings wherever it returns to a
//! point, and a line that it walks there and back bounds nothing.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::ops::ControlFlow;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Result};
use geo::{Area, Coord, Winding};
use rustc_hash::{FxHashMap, FxHashSet};

use super::dissolve;
use crate::plane::edge::{Edge, key};
use crate::plane::{Location, Prepared, Role, parts, paths, role};
use crate::tree::{BoxTree, Extent, sort_by_place};

/// A line in one direction. Those of line `n` are `2n` and `2n + 1`.
type HalfEdge = usize;

fn twin(half: HalfEdge) -> HalfEdge {
    half ^ 1
}

struct Ring {
    halves: Vec<HalfEdge>,
    vertices: Vec<Vertex>,
    filled: Prepared,
    is_shell: bool,
    /// The shell of the face on its right, or `None` for the unbounded face.
    face: Option<usize>,
}

pub struct Faces {
    rings: Vec<Ring>,
    ring_of: Vec<Option<usize>>,
}

impl Faces {
    /// The faces of a shape's lines and rings, which are taken to meet only at their ends.
    pub fn of(shape: &Shape, interrupt: &Interrupt) -> Result<Self> {
        let lines = Lines::distinct(shape);
        let next = lines.successors();

        let mut faces = Self { rings: Vec::new(), ring_of: vec![None; next.len()] };
        let mut is_walked = vec![false; next.len()];
        for start in 0..next.len() {
            let mut walk = Vec::new();
            let mut positions = FxHashMap::default();
            let mut half = start;
            while !std::mem::replace(&mut is_walked[half], true) {
                interrupt.check()?;
                positions.insert(key(lines.departure(half).from), walk.len());
                walk.push(half);

                if let Some(&position) = positions.get(&key(lines.departure(twin(half)).from)) {
                    let halves = walk.split_off(position);
                    halves.iter().for_each(|half| _ = positions.remove(&key(lines.departure(*half).from)));
                    faces.add_ring(halves, &lines)?;
                }
                half = next[half];
            }
        }

        faces.place_holes(interrupt)?;
        Ok(faces)
    }

    fn add_ring(&mut self, halves: Vec<HalfEdge>, lines: &Lines) -> Result<()> {
        if matches!(halves[..], [there, back] if back == twin(there)) {
            return Ok(());
        }

        let mut vertices = Vec::new();
        for &half in &halves {
            vertices.pop();
            let line = &lines.0[half / 2];
            if half % 2 == 0 { vertices.extend(line) } else { vertices.extend(line.iter().rev()) }
        }
        // Lines that cross without ending there make rings that cross.
        let filled = Prepared::new(Shape::Polygon(vec![vertices.clone()]));
        if !filled.is_valid()? {
            return Ok(());
        }

        let position = self.rings.len();
        let is_shell = vertices.iter().copied().collect::<geo::LineString>().is_cw();
        halves.iter().for_each(|half| self.ring_of[*half] = Some(position));
        self.rings.push(Ring { halves, vertices, filled, is_shell, face: is_shell.then_some(position) });
        Ok(())
    }

    /// Gives each anticlockwise ring to the smallest shell around it.
    fn place_holes(&mut self, interrupt: &Interrupt) -> Result<()> {
        let bounds = |ring: &Ring| ring.filled.bounds.unwrap_or_default();
        let mut shells: Vec<_> =
            self.shells().map(|shell| (shell, self.rings[shell].filled.shape.to_geo().unsigned_area())).collect();
        sort_by_place(&mut shells, |(shell, _)| self.rings[*shell].filled.edges[0].from.into());
        let tree = BoxTree::new(shells.iter().map(|(shell, _)| Extent::from(bounds(&self.rings[*shell]))).collect());

        for position in 0..self.rings.len() {
            let hole = &self.rings[position];
            if hole.is_shell {
                continue;
            }
            interrupt.check()?;

            let mut smallest: Option<(usize, f64)> = None;
            let extent = Extent::from(bounds(hole));
            let _ = tree.search::<()>(
                |other| other.covers(&extent),
                |item| {
                    // A hole touches its shell at one point at most, so one end of any edge is inside.
                    let (shell, area) = shells[item];
                    let Edge { from, to } = hole.filled.edges[0];
                    let is_inside = |at| self.rings[shell].filled.locate(at) == Location::Interior;
                    if smallest.is_none_or(|(_, least)| area < least) && (is_inside(from) || is_inside(to)) {
                        smallest = Some((shell, area));
                    }
                    ControlFlow::Continue(())
                },
            );
            self.rings[position].face = smallest.map(|(shell, _)| shell);
        }
        Ok(())
    }

    fn shells(&self) -> impl Iterator<Item = usize> {
        (0..self.rings.len()).filter(|ring| self.rings[*ring].is_shell)
    }

    /// A polygon for each face whose shell passes the test.
    fn polygons_where(&self, is_kept: impl Fn(usize) -> bool) -> Vec<Shape> {
        let mut polygons = vec![Vec::new(); self.rings.len()];
        for shell in self.shells().filter(|shell| is_kept(*shell)) {
            polygons[shell].push(self.rings[shell].vertices.clone());
        }
        for hole in self.rings.iter().filter(|ring| !ring.is_shell) {
            if let Some(shell) = hole.face.filter(|shell| is_kept(*shell)) {
                polygons[shell].push(hole.vertices.clone());
            }
        }
        polygons.into_iter().filter(|rings| !rings.is_empty()).map(Shape::Polygon).collect()
    }

    pub fn polygons(&self) -> Vec<Shape> {
        self.polygons_where(|_| true)
    }

    /// The faces that are reached from outside by crossing an odd number of lines, and no fewer.
    pub fn at_odd_depth(&self) -> Vec<Shape> {
        let outside = self.rings.len();
        let mut neighbours = vec![Vec::new(); outside + 1];
        for ring in &self.rings {
            let across = ring.halves.iter().filter_map(|half| self.ring_of[twin(*half)]);
            neighbours[ring.face.unwrap_or(outside)].extend(across.filter_map(|other| self.rings[other].face));
        }

        let mut is_odd = vec![None; outside];
        let mut queue = VecDeque::from([(outside, false)]);
        while let Some((face, is_face_odd)) = queue.pop_front() {
            for &next in &neighbours[face] {
                if is_odd[next].is_none() {
                    is_odd[next] = Some(!is_face_odd);
                    queue.push_back((next, !is_face_odd));
                }
            }
        }
        self.polygons_where(|shell| is_odd[shell] == Some(true))
    }

    /// The union of the faces, but for those that exactly fill a hole of one that stays.
    pub fn area(&self, interrupt: &Interrupt) -> Result<Shape> {
        let parent = |shell: usize| {
            let halves = &self.rings[shell].halves;
            let hole = self.ring_of[twin(halves[0])]?;
            let fills_it = halves.iter().all(|half| self.ring_of[twin(*half)] == Some(hole));
            self.rings[hole].face.filter(|_| fills_it && !self.rings[hole].is_shell)
        };
        // A parent is larger than its child, so the chain ends.
        let parents: Vec<_> = (0..self.rings.len()).map(parent).collect();
        let generations = |shell| std::iter::successors(Some(shell), |face| parents[*face]).take(parents.len()).count();

        dissolve(&Shape::collect(self.polygons_where(|shell| generations(shell) % 2 == 1)), interrupt)
    }
}

/// Lines of some length, without repeated vertices.
struct Lines(Vec<Vec<Vertex>>);

impl Lines {
    fn distinct(shape: &Shape) -> Self {
        let mut lines = Vec::new();
        let mut seen = FxHashSet::default();
        for path in parts(shape).into_iter().filter(|part| role(part) != Role::Point).flat_map(paths) {
            let mut line = path.to_vec();
            line.dedup_by(|a, b| a.coincides(b));

            let forwards: Vec<_> = line.iter().map(|vertex| key((*vertex).into())).collect();
            let backwards = forwards.iter().rev().copied().collect();
            if line.len() > 1 && seen.insert(forwards.min(backwards)) {
                lines.push(line);
            }
        }
        Self(lines)
    }

    /// The first edge.
    fn departure(&self, half: HalfEdge) -> Edge {
        let line = &self.0[half / 2];
        if half.is_multiple_of(2) {
            Edge::new(line[0], line[1])
        } else {
            Edge::new(line[line.len() - 1], line[line.len() - 2])
        }
    }

    /// For each half-edge, the one that turns furthest right at its end.
    fn successors(&self) -> Vec<HalfEdge> {
        let origin = |half: &HalfEdge| key(self.departure(*half).from);
        let mut halves: Vec<_> = (0..2 * self.0.len()).collect();
        halves.sort_by(|a, b| origin(a).cmp(&origin(b)).then_with(|| by_angle(self.departure(*a), self.departure(*b))));

        let mut next = vec![0; halves.len()];
        for fan in halves.chunk_by(|a, b| origin(a) == origin(b)) {
            for (position, half) in fan.iter().enumerate() {
                next[twin(*half)] = fan[(position + 1) % fan.len()];
            }
        }
        next
    }
}

/// Orders two edges from one point anticlockwise, from due east.
fn by_angle(a: Edge, b: Edge) -> Ordering {
    let is_lower = |to: Coord| to.y < a.from.y || (to.y == a.from.y && to.x < a.from.x);
    is_lower(a.to).cmp(&is_lower(b.to)).then_with(|| 0.0.partial_cmp(&a.side(b.to)).unwrap_or(Ordering::Equal))
}
