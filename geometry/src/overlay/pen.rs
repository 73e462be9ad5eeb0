//! Drawing the outline of what an edge sweeps.
//!
//! A short run of edges is swept by a *band*: out along its left side and back along its right, with an arc on the outer
//! side of each turn. On the inner side the outline dips to the vertex and back, which makes it the plain sum of a
//! rectangle for each edge and a wedge for each turn, however tight the turns are. Arcs are divided as PostGIS divides
//! them, so areas agree.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use geo::Coord;

use super::buffer::{Cap, Join, Side, Style};
use crate::plane::edge::Edge;

/// The edges under one band. Its outline crosses itself up to the square of this often.
const RUN_EDGES: usize = 16;

/// What the coordinates are a map of. Directions and distances are those on the ground.
pub trait Ground {
    /// The unit vector that points to an edge's left, at its start and at its end.
    fn lefts(&self, edge: &Edge) -> [Coord; 2];

    fn step(&self, from: Coord, offset: Coord) -> Coord;

    /// The greatest coordinate within `distance` of coordinates up to `magnitude`.
    fn reach(&self, magnitude: f64, distance: f64) -> f64;
}

/// The ground that is its own map.
pub struct Plane;

impl Ground for Plane {
    fn lefts(&self, edge: &Edge) -> [Coord; 2] {
        let step = edge.to - edge.from;
        [-turned_right(step / step.x.hypot(step.y)); 2]
    }

    fn step(&self, from: Coord, offset: Coord) -> Coord {
        from + offset
    }

    fn reach(&self, magnitude: f64, distance: f64) -> f64 {
        magnitude + distance
    }
}

/// A path to sweep, with the joins on its left and on its right.
pub(super) struct Track<'a> {
    pub edges: &'a [Edge],
    pub joins: [Join; 2],
}

/// Draws outlines clockwise.
pub(super) struct Pen<'g> {
    ground: &'g dyn Ground,
    radius: f64,
    style: Style,
    outline: Vec<Coord>,
}

fn turned_right(vector: Coord) -> Coord {
    Coord { x: vector.y, y: -vector.x }
}

fn dot_product(a: Coord, b: Coord) -> f64 {
    a.x * b.x + a.y * b.y
}

impl<'g> Pen<'g> {
    pub fn new(radius: f64, style: Style, ground: &'g dyn Ground) -> Self {
        Self { ground, radius, style, outline: Vec::new() }
    }

    pub fn bands(mut self, tracks: &[Track<'_>]) -> impl Iterator<Item = Vec<Coord>> {
        let runs =
            tracks.iter().flat_map(|track| (0..track.edges.len()).step_by(RUN_EDGES).map(move |start| (track, start)));
        runs.map(move |(&Track { edges: all, joins: [left_join, right_join] }, start)| {
            if all[0].from == all[0].to {
                return self.dot(all[0].from);
            }
            // A run takes one edge of the next, or of a closed path's start, and so draws the turn between them.
            let is_closed = all[0].from == all[all.len() - 1].to;
            let following = all[start..].iter().chain(all.first().filter(|_| is_closed));
            let run: Vec<_> = following.take(RUN_EDGES + 1).copied().collect();
            let back: Vec<_> = run.iter().rev().map(|edge| edge.reversed()).collect();

            match self.style.side {
                Side::Both => {
                    self.left_side(&run, left_join, !is_closed && start + RUN_EDGES >= all.len());
                    self.left_side(&back, right_join, !is_closed && start == 0);
                }
                Side::Left => self.one_side(&run, left_join),
                Side::Right => self.one_side(&back, right_join),
            }
            std::mem::take(&mut self.outline)
        })
    }

    /// The left side of a whole line, with the dips still in it.
    pub fn raw_offset(mut self, line: &[Edge]) -> Vec<Coord> {
        let closing = line.first().filter(|first| line.last().is_some_and(|last| last.to == first.from));
        self.left_side(&line.iter().chain(closing).copied().collect::<Vec<_>>(), self.style.join, false);
        self.outline
    }

    fn one_side(&mut self, run: &[Edge], join: Join) {
        self.left_side(run, join, false);
        self.outline.extend(run.iter().rev().flat_map(|edge| [edge.to, edge.from]));
    }

    pub fn dot(&mut self, centre: Coord) -> Vec<Coord> {
        match self.style.cap {
            Cap::Round => {
                self.mark(centre, Coord { x: 1.0, y: 0.0 });
                self.arc(centre, Coord { x: 1.0, y: 0.0 }, TAU);
            }
            Cap::Square => [(1.0, 1.0), (1.0, -1.0), (-1.0, -1.0), (-1.0, 1.0)]
                .into_iter()
                .for_each(|to| self.mark(centre, to.into())),
            Cap::Flat => {}
        }
        std::mem::take(&mut self.outline)
    }

    fn mark(&mut self, centre: Coord, towards: Coord) {
        self.outline.push(self.ground.step(centre, towards * self.radius));
    }

    fn left_side(&mut self, run: &[Edge], join: Join, is_capped: bool) {
        for (position, edge) in run.iter().enumerate() {
            let [first_left, left] = self.ground.lefts(edge);
            self.mark(edge.from, first_left);
            self.mark(edge.to, left);
            match run.get(position + 1) {
                Some(next) => self.turn(edge, left, next, join),
                None if is_capped && self.style.cap == Cap::Round => self.arc(edge.to, left, PI),
                None if is_capped && self.style.cap == Cap::Square => {
                    self.mark(edge.to, turned_right(left) + left);
                    self.mark(edge.to, turned_right(left) - left);
                }
                None => {}
            }
        }
    }

    fn turn(&mut self, edge: &Edge, before: Coord, next: &Edge, join: Join) {
        let at = edge.to;
        let [after, _] = self.ground.lefts(next);
        let side = edge.side(next.to);
        if side > 0.0 {
            return self.outline.push(at);
        }

        let across = dot_product(turned_right(before), after).abs();
        let ahead = dot_product(before, after);
        let angle = across.atan2(ahead);
        let (sine, cosine) = (angle / 2.0).sin_cos();
        match join {
            Join::Round => self.arc(at, before, angle),
            // A line that turns straight back has no outer side.
            Join::Mitre if side == 0.0 => {}
            Join::Mitre if cosine * self.style.mitre_limit >= 1.0 => {
                self.mark(at, before + turned_right(before) * (across / (1.0 + ahead)))
            }
            Join::Mitre => {
                let past_corner = (self.style.mitre_limit - cosine) / sine;
                self.mark(at, before + turned_right(before) * past_corner);
                self.mark(at, after - turned_right(after) * past_corner);
            }
            Join::Bevel => {}
        }
    }

    /// Marks the inner points of a clockwise arc that starts in the direction `from`.
    fn arc(&mut self, centre: Coord, from: Coord, angle: f64) {
        let steps = (angle / FRAC_PI_2 * self.style.quarter_segments as f64).round();
        // The sine of a half turn comes out as 1e-16.
        let tidy = |value: f64| if value.abs() < 1e-15 { 0.0 } else { value };
        for step in 1..steps as usize {
            let (sine, cosine) = (angle * step as f64 / steps).sin_cos();
            self.mark(centre, from * tidy(cosine) + turned_right(from) * tidy(sine));
        }
    }
}
