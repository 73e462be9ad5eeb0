//! The OGC's rules for valid and for simple shapes, with the place of the first fault.
//!
//! One search of a shape's edges against themselves finds every crossing and touch. If rings only touch, what remains
//! is how they nest, and that is asked only of rings whose boxes meet.

use std::fmt;
use std::ops::ControlFlow;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{GeometryKind, Result};
use geo::Coord;
use rustc_hash::{FxHashMap, FxHashSet};

use super::edge::{Meeting, key};
use super::predicate::Holding;
use super::{Path, Prepared, Role, parts_by_place};
use crate::tree::{BoxTree, sort_by_place};

/// The reasons are worded as PostGIS words them, since queries match on them.
#[derive(Clone, Copy, Debug)]
pub struct Fault(pub &'static str, pub Coord);

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{} {}]", self.0, self.1.x, self.1.y)
    }
}

pub fn fault(operand: &Prepared) -> Result<Option<Fault>> {
    if let Shape::Collection(GeometryKind::GeometryCollection, members) = &operand.shape {
        return members.iter().find_map(|member| fault(&Prepared::new(member.clone())).transpose()).transpose();
    }
    if let Some(short) = operand.paths.iter().find(|path| is_too_short(operand, path)) {
        return Ok(Some(Fault("Too few points in geometry component", operand.edges[short.edges.start].from)));
    }
    if !operand.has_area {
        return Ok(None);
    }
    let (mut touches, mut disconnection) = (Touches::default(), None);
    let crossing = operand.self_meetings(|a, b, meeting| {
        let (a, b) = (operand.path_of(a), operand.path_of(b));
        match meeting {
            Meeting::Touch(at) if a.edges == b.edges => return ControlFlow::Break(Fault("Ring Self-intersection", at)),
            Meeting::Touch(at) if a.part == b.part && (touches.closes_loop(a, at) | touches.closes_loop(b, at)) => {
                disconnection.get_or_insert(Fault("Interior is disconnected", at));
            }
            Meeting::Touch(_) => {}
            _ => return ControlFlow::Break(Fault("Self-intersection", meeting.ends()[0])),
        }
        ControlFlow::Continue(())
    });
    match crossing.break_value() {
        Some(fault) => Ok(Some(fault)),
        None if operand.paths.len() == 1 => Ok(None),
        None => nesting_fault(&operand.shape, disconnection),
    }
}

fn is_too_short(operand: &Prepared, path: &Path) -> bool {
    let first = operand.edges[path.edges.start];
    match path.role {
        Role::Point => false,
        Role::Line => first.from == first.to,
        Role::Ring => path.edges.len() < 3,
    }
}

/// The rings of a polygon and the points where they touch, as a forest. A loop in it cuts off part of the interior.
#[derive(Default)]
struct Touches {
    linked: FxHashSet<(Node, Node)>,
    parents: FxHashMap<Node, Node>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    Ring { first_edge: usize },
    Point { part: usize, at: [u64; 2] },
}

impl Touches {
    fn closes_loop(&mut self, ring: &Path, at: Coord) -> bool {
        let link = (Node::Ring { first_edge: ring.edges.start }, Node::Point { part: ring.part, at: key(at) });
        if !self.linked.insert(link) {
            return false;
        }
        let (a, b) = (self.root(link.0), self.root(link.1));
        if a != b {
            self.parents.insert(b, a);
        }
        a == b
    }

    fn root(&mut self, mut node: Node) -> Node {
        while let Some(&parent) = self.parents.get(&node) {
            if let Some(&grandparent) = self.parents.get(&parent) {
                self.parents.insert(node, grandparent);
            }
            node = parent;
        }
        node
    }
}

/// Each ring is simple, and rings at most touch. Each comparison here is of shapes that are known by then to be valid.
fn nesting_fault(shape: &Shape, disconnection: Option<Fault>) -> Result<Option<Fault>> {
    let polygons = parts_by_place(shape);
    let filled = |ring: &Vec<Vertex>| Prepared::new(Shape::Polygon(vec![ring.clone()]));
    for polygon in &polygons {
        let Shape::Polygon(rings) = polygon else { continue };
        let [shell, holes @ ..] = &rings[..] else { continue };
        if holes.is_empty() {
            continue;
        }
        let (shell, mut holes) = (filled(shell), holes.iter().map(filled).collect::<Vec<_>>());
        for hole in &holes {
            if !shell.holds(Holding::Covers, hole)? {
                return Ok(Some(Fault("Hole lies outside shell", hole.edges[0].from)));
            }
        }
        sort_by_place(&mut holes, |hole| hole.edges[0].from.into());
        if let Some(at) = first_overlap(&holes)? {
            return Ok(Some(Fault("Holes are nested", at)));
        }
    }
    if disconnection.is_some() || polygons.len() == 1 {
        return Ok(disconnection);
    }
    let polygons: Vec<_> = polygons.into_iter().map(|polygon| Prepared::new(polygon.clone())).collect();
    Ok(first_overlap(&polygons)?.map(|at| Fault("Nested shells", at)))
}

fn first_overlap(polygons: &[Prepared]) -> Result<Option<Coord>> {
    let tree = BoxTree::new(polygons.iter().map(|polygon| polygon.bounds.unwrap_or_default().into()).collect());
    let found = tree.meeting_pairs(&tree, |a, b| match (a < b).then(|| polygons[a].interiors_meet(&polygons[b])) {
        None | Some(Ok(false)) => ControlFlow::Continue(()),
        Some(outcome) => ControlFlow::Break(outcome.map(|_| polygons[a].common_point(&polygons[b]))),
    });
    found.break_value().unwrap_or(Ok(None))
}

/// Whether no point repeats, no ring meets itself, and lines meet only at their ends.
pub fn is_simple(operand: &Prepared) -> bool {
    if let Shape::Collection(GeometryKind::GeometryCollection, members) = &operand.shape {
        return members.iter().all(|member| is_simple(&Prepared::new(member.clone())));
    }
    let is_open_end = |path: &Path, at: Coord| {
        (operand.edges[path.edges.start].from == at) != (operand.edges[path.edges.end - 1].to == at)
    };
    let fault = operand.self_meetings(|a, b, meeting| {
        let (a, b) = (operand.path_of(a), operand.path_of(b));
        let is_allowed = match (a.role, meeting) {
            _ if a.edges == b.edges => false,
            (Role::Ring, _) => true,
            (Role::Line, Meeting::Touch(at)) => is_open_end(a, at) && is_open_end(b, at),
            _ => false,
        };
        if is_allowed { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    fault.is_continue()
}
