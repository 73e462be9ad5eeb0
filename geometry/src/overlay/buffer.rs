//! All that lies within a distance of a shape.
//!
//! The [pen](super::pen) draws a band round each short run of edges. The bands are united with the shape's polygons, or
//! taken from them.

use std::f64::consts::SQRT_2;

use bvdb_types::geometry::Shape;
use bvdb_types::{Interrupt, Result, bail, error};
use geo::Coord;
use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;

use super::area::Grid;
use super::assemble;
pub use super::pen::{Ground, Plane};
use super::pen::{Pen, Track};
use crate::plane::along::MAX_NEW_VERTICES;
use crate::plane::{Prepared, Role, centre, magnitude};

const MAX_QUARTER_SEGMENTS: i64 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cap {
    Round,
    Flat,
    Square,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Join {
    Round,
    Mitre,
    Bevel,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Side {
    Both,
    Left,
    Right,
}

impl Join {
    fn unmitred(self) -> Self {
        if self == Self::Mitre { Self::Bevel } else { self }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Style {
    pub(super) quarter_segments: i64,
    pub(super) cap: Cap,
    pub(super) join: Join,
    pub(super) mitre_limit: f64,
    pub(super) side: Side,
}

impl Default for Style {
    fn default() -> Self {
        Self { quarter_segments: 8, cap: Cap::Round, join: Join::Round, mitre_limit: 5.0, side: Side::Both }
    }
}

impl Style {
    pub fn with_segments(self, quarter_segments: i64) -> Result<Self> {
        if quarter_segments > MAX_QUARTER_SEGMENTS {
            bail!(LimitExceeded, "a quarter circle has at most {MAX_QUARTER_SEGMENTS} segments");
        }
        Ok(Self { quarter_segments: quarter_segments.max(1), ..self })
    }

    /// How far from the shape its buffer can reach.
    pub fn reach(self, distance: f64) -> f64 {
        let corner = if self.cap == Cap::Square { SQRT_2 } else { 1.0 };
        distance.abs() * if self.join == Join::Mitre { self.mitre_limit.hypot(1.0) } else { corner }
    }

    pub(super) fn for_offset_curve(self) -> Self {
        Self { cap: Cap::Round, side: Side::Both, ..self }
    }

    /// Reads options such as `quad_segs=4 endcap=flat`.
    pub fn parse(options: &str) -> Result<Self> {
        options.to_ascii_lowercase().split_whitespace().try_fold(Self::default(), |style, option| {
            let unknown = || {
                error!(InvalidValue, "{option:.40} is not a buffer option that is supported").with_hint(
                    "the options are quad_segs=n, endcap=round|flat|square, join=round|mitre|bevel, mitre_limit=n and \
                     side=both|left|right",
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
                ("side", "both") => Self { side: Side::Both, ..style },
                ("side", "left") => Self { side: Side::Left, ..style },
                ("side", "right") => Self { side: Side::Right, ..style },
                _ => return Err(unknown()),
            })
        })
    }
}

/// The outline round one point, which needs no overlay.
pub fn around_point(centre: Coord, distance: f64, style: Style) -> Shape {
    let corners = Pen::new(distance, style, &Plane).dot(centre);
    let is_drawn = distance > 0.0 && corners.len() >= 3;
    if is_drawn { centre::outline(&corners) } else { Shape::Polygon(Vec::new()) }
}

pub fn buffer(
    operand: &Prepared,
    mut distance: f64,
    mut style: Style,
    ground: &dyn Ground,
    interrupt: &Interrupt,
) -> Result<Shape> {
    if style.side != Side::Both {
        if operand.paths.iter().any(|path| path.role != Role::Line) {
            bail!(InvalidValue, "only a line has a buffer on one side");
        }
        if distance < 0.0 {
            distance = -distance;
            style.side = if style.side == Side::Left { Side::Right } else { Side::Left };
        }
    }

    let radius = distance.abs();
    let reach = ground.reach(magnitude(operand.bounds), style.reach(distance) * 1.01);
    if !reach.is_finite() {
        bail!(InvalidValue, "the buffer's coordinates would not be finite");
    }
    if operand.paths.len().saturating_mul(4 * style.quarter_segments as usize) > MAX_NEW_VERTICES {
        bail!(LimitExceeded, "the buffer would have more than {MAX_NEW_VERTICES} vertices");
    }

    let mut grid = Grid::new(reach, false, interrupt);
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
        for outline in Pen::new(radius, style, ground).bands(&tracks) {
            let band = [vec![grid.contour(outline)]];
            bands.push(grid.combine(&band, &[], OverlayRule::Subject, FillRule::NonZero)?.concat());
        }
        let rule = if distance > 0.0 { OverlayRule::Union } else { OverlayRule::Difference };
        polygons = grid.combine(&polygons, &grid.unite(bands)?, rule, FillRule::NonZero)?;
    }
    Ok(assemble(grid.shapes(&polygons), Role::Ring as usize))
}
