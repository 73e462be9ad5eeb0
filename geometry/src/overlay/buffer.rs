//! All that lies within a distance of a shape.
//!
//! A short run of edges is swept by a band: out along its left side and back along its right, with an arc on the outer
//! side of each turn. On the inner side the outline dips to the vertex and back, which makes it the plain sum of a
//! rectangle for each edge and a wedge for each turn, however tight the turns are. The bands are then united with the
//! shape's polygons, or taken from them. Arcs are divided as PostGIS divides them, so areas agree.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use bvdb_types::geometry::Shape;
use bvdb_types::{Interrupt, Result, bail, error};
use geo::Coord;
use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;

use super::area::Grid;
use super::assemble;
use crate::plane::along::MAX_NEW_VERTICES;
use crate::plane::edge::Edge;
use crate::plane::{Prepared, Role, centre, magnitude};

/// The edges under one band. Its outline crosses itself up to the square of this often.
const RUN_EDGES: usize = 16;
const MAX_QUARTER_SEGMENTS: i64 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cap {
    Round,
    Flat,
    Square,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Join {
    Round,
    Mitre,
    Bevel,
}

impl Join {
    fn unmitred(self) -> Self {
        if self == Self::Mitre { Self::Bevel } else { self }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Style {
    quarter_segments: i64,
    cap: Cap,
    join: Join,
    mitre_limit: f64,
}

impl Default for Style {
    fn default() -> Self {
        Self { quarter_segments: 8, cap: Cap::Round, join: Join::Round, mitre_limit: 5.0 }
    }
}

impl Style {
    pub fn with_segments(self, quarter_segments: i64) -> Result<Self> {
        if quarter_segments > MAX_QUARTER_SEGMENTS {
            bail!(LimitExceeded, "a quarter circle has at most {MAX_QUARTER_SEGMENTS} segments");
        }
        Ok(Self { quarter_segments: quarter_segments.max(1), ..self })
    }

    /// Reads options such as `quad_segs=4 endcap=flat`.
    pub fn parse(options: &str) -> Result<Self> {
        options.to_ascii_lowercase().split_whitespace().try_fold(Self::default(), |style, option| {
            let unknown = || {
                error!(InvalidValue, "{option:.40} is not a buffer option that is supported").with_hint(
                    "the options are quad_segs=n, endcap=round|flat|square, join=round|mitre|bevel and mitre_limit=n",
                )
            };
            Ok(match option.split_once('=').ok_or_else(unknown)? {
                ("quad_segs", count) => style.with_segments(count.parse().map_err(|_| unknown())?)?,
                ("endcap", "round") => Self { cap: Cap::Round, ..style },
                ("endcap", "flat" | "butt") => Self { cap: Cap::Flat, ..style },
                ("endcap", "square") => Self { cap: Cap::Square, ..style },
                ("join", "round") => Self { join: Join::Round, ..style },
                ("join", "mitre" | "miter") => Self { join: Join::Mitre, ..style },
                ("join", "bevel") => Self { join: Join::Bevel, ..style },
                ("mitre_limit" | "miter_limit", limit) => {
                    let limit = limit.parse().ok().filter(|limit| (0.0..=1e6).contains(limit)).ok_or_else(unknown)?;
                    Self { mitre_limit: f64::max(limit, 1.0), ..style }
                }
                ("side", "both") => style,
                _ => return Err(unknown()),
            })
        })
    }
}

/// The outline round one point, which needs no overlay.
pub fn around_point(centre: Coord, distance: f64, style: Style) -> Shape {
    let corners = Pen { radius: distance, style, outline: Vec::new() }.dot(centre);
    let is_drawn = distance > 0.0 && corners.len() >= 3;
    if is_drawn { centre::outline(&corners) } else { Shape::Polygon(Vec::new()) }
}

pub fn buffer(operand: &Prepared, distance: f64, style: Style, interrupt: &Interrupt) -> Result<Shape> {
    let radius = distance.abs();
    let reach = magnitude(operand.bounds) + radius * (style.mitre_limit + 2.0);
    if !reach.is_finite() {
        bail!(InvalidValue, "the buffer's coordinates would not be finite");
    }
    if operand.paths.len().saturating_mul(4 * style.quarter_segments as usize) > MAX_NEW_VERTICES {
        bail!(LimitExceeded, "the buffer would have more than {MAX_NEW_VERTICES} vertices");
    }
    operand.check_own_crossings()?;
    let mut grid = Grid::new(reach, false);
    let polygons = grid.areas(operand)?;
    let mut polygons = grid.unite(polygons)?;
    if radius > 0.0 {
        // Shrinking works from the outline of the union, or borders between the parts would open. So do mitres, which
        // need to know a ring's outer side: in the union, that is its left.
        let is_united = distance < 0.0 || style.join == Join::Mitre;
        let united = is_united.then(|| Prepared::new(Shape::collect(grid.shapes(&polygons))));
        let mut tracks = Vec::new();
        if let Some(united) = &united {
            // A mitre on the side of a ring that does not move could reach right through the polygon.
            let still = style.join.unmitred();
            let joins = if distance > 0.0 { [style.join, still] } else { [still, style.join] };
            tracks.extend(united.paths.iter().map(|path| Track { edges: &united.edges[path.edges.clone()], joins }));
        }
        if distance > 0.0 {
            // The union lacks what has collapsed in an invalid polygon.
            let needs_rings = !is_united || operand.has_invalid_area()?;
            for path in operand.paths.iter().filter(|path| needs_rings || path.role != Role::Ring) {
                let join = if path.role == Role::Ring { style.join.unmitred() } else { style.join };
                tracks.push(Track { edges: &operand.edges[path.edges.clone()], joins: [join; 2] });
            }
        }

        let mut bands = Vec::new();
        for outline in (Pen { radius, style, outline: Vec::new() }).bands(&tracks) {
            interrupt.check()?;
            let band = [vec![grid.contour(outline)]];
            bands.push(grid.combine(&band, &[], OverlayRule::Subject, FillRule::NonZero)?.concat());
        }
        let rule = if distance > 0.0 { OverlayRule::Union } else { OverlayRule::Difference };
        polygons = grid.combine(&polygons, &grid.unite(bands)?, rule, FillRule::NonZero)?;
    }
    Ok(assemble(grid.shapes(&polygons), Role::Ring as usize))
}

/// A path to sweep, with the joins on its left and on its right.
struct Track<'a> {
    edges: &'a [Edge],
    joins: [Join; 2],
}

/// Draws outlines clockwise.
struct Pen {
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

/// The unit vector that points to an edge's left.
fn left_of(edge: &Edge) -> Coord {
    let step = edge.to - edge.from;
    -turned_right(step / step.x.hypot(step.y))
}

impl Pen {
    fn bands(mut self, tracks: &[Track<'_>]) -> impl Iterator<Item = Vec<Coord>> {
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

            self.left_side(&run, left_join, !is_closed && start + RUN_EDGES >= all.len());
            self.left_side(&back, right_join, !is_closed && start == 0);
            std::mem::take(&mut self.outline)
        })
    }

    fn dot(&mut self, centre: Coord) -> Vec<Coord> {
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
        self.outline.push(centre + towards * self.radius);
    }

    fn left_side(&mut self, run: &[Edge], join: Join, is_capped: bool) {
        for (position, edge) in run.iter().enumerate() {
            let left = left_of(edge);
            self.mark(edge.from, left);
            self.mark(edge.to, left);
            match run.get(position + 1) {
                Some(next) => self.turn(edge, next, join),
                None if is_capped && self.style.cap == Cap::Round => self.arc(edge.to, left, PI),
                None if is_capped && self.style.cap == Cap::Square => {
                    self.mark(edge.to, turned_right(left) + left);
                    self.mark(edge.to, turned_right(left) - left);
                }
                None => {}
            }
        }
    }

    fn turn(&mut self, edge: &Edge, next: &Edge, join: Join) {
        let (at, before, after) = (edge.to, left_of(edge), left_of(next));
        let side = edge.side(next.to);
        if side > 0.0 {
            return self.outline.push(at);
        }
        let (across, ahead) = (dot_product(turned_right(before), after).abs(), dot_product(before, after));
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
