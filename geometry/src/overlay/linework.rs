//! Cutting lines where they meet other shapes, and joining the pieces that are kept.

use std::ops::ControlFlow;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Result};
use geo::Coord;
use rustc_hash::{FxHashMap, FxHashSet};

use super::snap::snapped_shapes;
use crate::plane::edge::{Edge, Meeting, key, lexical};
use crate::plane::{Prepared, Role, magnitude};

/// A stretch of an edge that nothing cuts.
pub(super) struct Piece {
    pub edge: Edge,
    /// What the edge is part of.
    pub role: Role,
    /// For each cutting shape, the highest role among its edges that run along the piece.
    along: [Option<Role>; 3],
}

impl Piece {
    pub fn runs_along(&self, cutter: usize) -> bool {
        self.along[cutter].is_some()
    }

    /// Whether the piece is in or on a polygon of `shape`, which is that cutter.
    pub fn is_in_area(&self, cutter: usize, shape: &Prepared) -> bool {
        self.along[cutter] == Some(Role::Ring) || shape.is_in_area(self.edge.middle())
    }
}

/// Distinct pieces, and the points at which a line must end.
pub(super) struct Linework<'i> {
    pieces: Vec<Edge>,
    seen: FxHashSet<[[u64; 2]; 2]>,
    nodes: FxHashSet<[u64; 2]>,
    interrupt: &'i Interrupt,
}

impl<'i> Linework<'i> {
    pub fn new(interrupt: &'i Interrupt) -> Self {
        Self { pieces: Vec::new(), seen: FxHashSet::default(), nodes: FxHashSet::default(), interrupt }
    }

    /// Cuts the edges of `source` that have one of `roles` by up to three shapes, of which `source` itself may be one.
    pub fn add(
        &mut self,
        source: &Prepared,
        roles: &[Role],
        cutters: &[&Prepared],
        keep: impl Fn(&Piece) -> bool,
    ) -> Result<()> {
        for path in source.paths.iter().filter(|path| roles.contains(&path.role)) {
            if path.role == Role::Line {
                self.nodes.extend([source.edges[path.edges.start].from, source.edges[path.edges.end - 1].to].map(key));
            }
            for position in path.edges.clone() {
                self.interrupt.check()?;
                for piece in self.cut(source, position, cutters) {
                    let Edge { from, to } = piece.edge.rising();
                    if keep(&piece) && self.seen.insert([key(from), key(to)]) {
                        self.pieces.push(piece.edge);
                    }
                }
            }
        }
        Ok(())
    }

    fn cut(&mut self, source: &Prepared, position: usize, cutters: &[&Prepared]) -> Vec<Piece> {
        let edge = source.edges[position];
        let (mut cuts, mut overlaps) = (Vec::new(), Vec::new());
        for (number, cutter) in cutters.iter().enumerate() {
            let is_self = std::ptr::eq(source, *cutter);
            cutter.tree.for_each_meeting(&edge.extent(), |other| {
                let role = cutter.path_of(other).role;
                match edge.meeting(&cutter.edges[other]) {
                    _ if role == Role::Point || (is_self && other == position) => {}
                    Some(Meeting::Touch(_)) if is_self && source.are_adjacent(position, other) => {}
                    Some(meeting) => {
                        cuts.extend(meeting.ends());
                        overlaps.extend(matches!(meeting, Meeting::Overlap(_)).then_some((
                            number,
                            role,
                            meeting.ends(),
                        )));
                    }
                    None => {}
                }
            });
        }
        self.nodes.extend(cuts.iter().copied().map(key));
        // Rounded crossings lie in the edge's box but not quite on it, so they are ordered along its longer axis.
        let step = edge.to - edge.from;
        let progress = |at: Coord| {
            let (x, y) = (at.x * step.x.signum(), at.y * step.y.signum());
            if step.x.abs() >= step.y.abs() { Coord { x, y } } else { Coord { x: y, y: x } }
        };
        let in_order = |a: &Coord, b: &Coord| lexical(&progress(*a), &progress(*b));
        cuts.extend([edge.from, edge.to]);
        cuts.sort_unstable_by(in_order);
        cuts.dedup();
        let role = source.path_of(position).role;
        let piece = |[from, to]: &[Coord; 2]| Piece { edge: Edge::new(*from, *to), role, along: [None; 3] };
        let mut pieces: Vec<_> = cuts.array_windows().map(piece).collect();
        for (number, role, ends) in overlaps {
            let [a, b] = ends.map(|end| cuts.partition_point(|cut| in_order(cut, &end).is_lt()));
            pieces[a.min(b)..a.max(b)]
                .iter_mut()
                .for_each(|piece| piece.along[number] = piece.along[number].max(Some(role)));
        }
        pieces
    }

    pub fn into_lines(self) -> Vec<Shape> {
        let pieces: Vec<_> = self.pieces.iter().map(|edge| [edge.from.into(), edge.to.into()]).collect();
        join(&pieces, |at| self.nodes.contains(&key(at)))
    }
}

/// The shape's lines and rings as distinct lines that meet only at their ends.
///
/// A rounded crossing bends two edges a little, which can make them cross others. So snapping and cutting are repeated,
/// and `None` says that they did not come to rest.
pub(super) fn noded(shape: &Shape, interrupt: &Interrupt) -> Result<Option<Shape>> {
    const MAX_PASSES: usize = 8;
    let mut lines = shape.clone();
    for _ in 0..MAX_PASSES {
        interrupt.check()?;
        let [snapped] = snapped_shapes([&lines], magnitude(lines.bounds())).map(Prepared::new);
        snapped.check_own_crossings()?;

        let mut cut = Linework::new(interrupt);
        cut.add(&snapped, &[Role::Line, Role::Ring], &[&snapped], |_| true)?;
        let cut = Prepared::new(Shape::collect(cut.into_lines()));
        interrupt.check()?;
        if is_noded(&cut) {
            return Ok(Some(cut.shape));
        }
        lines = cut.shape;
    }
    Ok(None)
}

/// Whether the lines meet only at their ends.
pub(super) fn is_noded(lines: &Prepared) -> bool {
    let ends_at = |edge: usize, at: Coord| {
        let path = &lines.path_of(edge).edges;
        (edge == path.start && lines.edges[edge].from == at) || (edge + 1 == path.end && lines.edges[edge].to == at)
    };
    let elsewhere = lines.self_meetings(|a, b, meeting| match meeting {
        Meeting::Touch(at) if ends_at(a, at) && ends_at(b, at) => ControlFlow::Continue(()),
        _ => ControlFlow::Break(()),
    });
    elsewhere.is_continue()
}

/// Joins paths end to end wherever exactly two ends meet and `is_node` is false. A joined line runs the way that its
/// earliest path does.
pub fn join<P: AsRef<[Vertex]>>(paths: &[P], is_node: impl Fn(Coord) -> bool) -> Vec<Shape> {
    let mut ending_at = FxHashMap::<_, Vec<usize>>::default();
    for (position, path) in paths.iter().enumerate() {
        for end in [path.as_ref().first(), path.as_ref().last()].into_iter().flatten() {
            ending_at.entry(key((*end).into())).or_default().push(position);
        }
    }
    let mut is_used = vec![false; paths.len()];
    let mut lines = Vec::new();
    for first in 0..paths.len() {
        if std::mem::replace(&mut is_used[first], true) {
            continue;
        }
        let mut line = paths[first].as_ref().to_vec();
        for _each_end in 0..2 {
            while let Some(&end) = line.last().filter(|end| !is_node((**end).into())) {
                let Some(&[a, b]) = ending_at.get(&key(end.into())).map(Vec::as_slice) else { break };
                let Some(next) = [a, b].into_iter().find(|next| !is_used[*next]) else { break };
                is_used[next] = true;
                let next = paths[next].as_ref();
                if next[0].coincides(&end) {
                    line.extend(&next[1..]);
                } else {
                    line.extend(next.iter().rev().skip(1));
                }
            }
            line.reverse();
        }
        lines.push(Shape::LineString(line));
    }
    lines
}
