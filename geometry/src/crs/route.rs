//! Which shifts take a position from one datum to another.
//!
//! The datums are a graph whose edges are the published shifts, each good for an area and to an accuracy. A route is
//! a path through it. As in PROJ, the usual routes are the shortest that reach into the two systems' area of use, and
//! a position takes the most accurate of those whose area holds it. PROJ leaves any other position unshifted. Here
//! it may take a longer route or the nearest one, or else it has none.

use std::cell::OnceCell;

use bvdb_types::fork::Lazy;
use rustc_hash::FxHashMap;

use super::registry::{Area, DatumId, Shift};
use super::shift::{Position, Step};

const MAX_SHIFTS: usize = 3;

/// How far outside its area a shift is still trusted. The areas are boxes drawn tightly around coasts and borders.
const MARGIN_DEGREES: f64 = 1.0;

/// About five metres.
const SLIGHT_DEGREES: f64 = 4.5e-5;

/// A shift, seen from one of its datums.
#[derive(Clone, Copy)]
struct Edge {
    shift: Shift,
    is_backwards: bool,
    to: DatumId,
    area: Area,
}

fn edges(datum: DatumId) -> &'static [Edge] {
    static GRAPH: Lazy<FxHashMap<DatumId, Vec<Edge>>> = Lazy::new(|| {
        let mut graph: FxHashMap<DatumId, Vec<Edge>> = FxHashMap::default();
        for shift in Shift::all() {
            let (Some([source, target]), Some(area)) = (shift.datums(), shift.area()) else { continue };
            graph.entry(source).or_default().push(Edge { shift, is_backwards: false, to: target, area });
            graph.entry(target).or_default().push(Edge { shift, is_backwards: true, to: source, area });
        }
        graph
    });
    GRAPH.get(&datum).map_or(&[], Vec::as_slice)
}

struct Route {
    /// Each shift, and whether it is taken backwards.
    shifts: Vec<(Shift, bool)>,
    steps: OnceCell<Option<Vec<Step>>>,
    area: Area,
    /// Infinite if it is not known.
    accuracy_metres: f64,
    is_offshore: bool,
}

impl Route {
    fn steps(&self) -> Option<&[Step]> {
        let compile = || {
            let mut steps = Vec::new();
            self.shifts.iter().try_for_each(|(shift, is_backwards)| Step::extend(&mut steps, *shift, *is_backwards))?;
            Some(steps)
        };
        self.steps.get_or_init(compile).as_deref()
    }

    /// A box that is drawn around a sea takes in much of the land too, so an offshore shift displaces no other.
    fn displaces(&self, other: &Self) -> bool {
        let is_better = if self.accuracy_metres == other.accuracy_metres {
            self.area.size() < other.area.size()
        } else {
            self.accuracy_metres < other.accuracy_metres
        };
        is_better && !self.is_offshore
    }
}

/// A depth-first search for the routes of one length.
struct Search {
    start: DatumId,
    goal: DatumId,
    /// Whether it runs from the target to the source.
    is_reversed: bool,
    path: Vec<Edge>,
    found: Vec<Route>,
}

impl Search {
    fn routes([source, target]: [DatumId; 2], length: usize) -> Vec<Route> {
        // WGS 84 has over a thousand edges, and is better as a goal.
        let is_reversed = edges(source).len() > edges(target).len();
        let (start, goal) = if is_reversed { (target, source) } else { (source, target) };
        let mut search = Self { start, goal, is_reversed, path: Vec::new(), found: Vec::new() };
        search.visit(start, Area::WORLD, length);
        search.found
    }

    fn visit(&mut self, datum: DatumId, area: Area, shifts_left: usize) {
        if shifts_left == 0 {
            return self.keep(area);
        }
        for edge in edges(datum) {
            let is_new = || edge.to != self.start && self.path.iter().all(|earlier| earlier.to != edge.to);
            if (edge.to == self.goal) == (shifts_left == 1)
                && is_new()
                && let Some(area) = area.intersection(&edge.area)
            {
                self.path.push(*edge);
                self.visit(edge.to, area, shifts_left - 1);
                self.path.pop();
            }
        }
    }

    fn keep(&mut self, area: Area) {
        let mut shifts =
            Vec::from_iter(self.path.iter().map(|edge| (edge.shift, edge.is_backwards != self.is_reversed)));
        if self.is_reversed {
            shifts.reverse();
        }
        let accuracy_metres = shifts.iter().map(|(shift, _)| shift.accuracy_metres().unwrap_or(f64::INFINITY)).sum();
        let is_offshore = shifts.iter().any(|(shift, _)| shift.is_offshore());
        self.found.push(Route { shifts, steps: OnceCell::new(), area, accuracy_metres, is_offshore });
    }
}

/// The routes from one datum to another, for two systems.
pub(super) struct Routes {
    datums: [DatumId; 2],
    /// The smaller of the systems' areas of use.
    area_of_use: Area,
    /// The one that covers most of that area comes first.
    usual: Vec<Route>,
    does_first_cover_all: bool,
    /// By their number of shifts, less one.
    by_length: [OnceCell<Vec<Route>>; MAX_SHIFTS],
}

impl Routes {
    pub fn new(datums: [DatumId; 2], area_of_use: Area) -> Self {
        let coverage = |route: &Route| route.area.intersection(&area_of_use).map_or(0.0, |shared| shared.size());
        let mut usual = Vec::new();
        for length in 1..=MAX_SHIFTS {
            usual = Search::routes(datums, length);
            usual.retain(|route| coverage(route) > 0.0);
            if !usual.is_empty() {
                break;
            }
        }

        // Of equals the simpler comes first, and then the newer.
        usual.reverse();
        usual.sort_by(|a, b| {
            let step_count = |route: &Route| route.steps().map_or(usize::MAX, <[Step]>::len);
            let by_accuracy = a.accuracy_metres.total_cmp(&b.accuracy_metres);
            coverage(b).total_cmp(&coverage(a)).then(by_accuracy).then_with(|| step_count(a).cmp(&step_count(b)))
        });
        let does_first_cover_all = usual.first().is_some_and(|first| coverage(first) >= area_of_use.size());
        Self { datums, area_of_use, usual, does_first_cover_all, by_length: Default::default() }
    }

    /// Whether no position has a route.
    pub fn is_empty(&self) -> bool {
        self.usual.is_empty() && self.all().all(<[Route]>::is_empty)
    }

    /// `None` if no shift is known there.
    pub fn steps_at(&self, position: Position) -> Option<&[Step]> {
        let Position { longitude, latitude, .. } = position;
        let holds = |route: &Route| route.area.contains(longitude, latitude);
        if let Some(route) = best(&self.usual, holds) {
            return route.steps();
        }
        if self.does_first_cover_all {
            return self.usual.first()?.steps();
        }

        let distance = |route: &Route| route.area.distance(longitude, latitude);
        let nearest = |routes| {
            let least = <[Route]>::iter(routes).map(distance).reduce(f64::min)?;
            best(routes, |route| distance(route) == least)
        };
        let within_margin = |routes| nearest(routes).filter(|route| distance(route) <= MARGIN_DEGREES);
        if let Some(route) = self.all().find_map(within_margin) {
            return route.steps();
        }

        // Where a system is not in use, no answer can be at odds with a survey, and a map still needs its background.
        let steps = nearest(&self.usual).or_else(|| self.all().find_map(nearest))?.steps()?;
        (!self.area_of_use.contains(longitude, latitude) || is_slight(steps, position)).then_some(steps)
    }

    fn all(&self) -> impl Iterator<Item = &[Route]> {
        (1..)
            .zip(&self.by_length)
            .map(|(length, routes)| &routes.get_or_init(|| Search::routes(self.datums, length))[..])
    }
}

/// Datums that are this close are both fixed to the Earth's centre, and so are as close everywhere.
fn is_slight(steps: &[Step], position: Position) -> bool {
    let moved = steps.iter().fold(position, |position, step| step.apply(position));
    let east = (moved.longitude - position.longitude) * position.latitude.to_radians().cos();
    east.hypot(moved.latitude - position.latitude) < SLIGHT_DEGREES
}

fn best(routes: &[Route], is_eligible: impl Fn(&Route) -> bool) -> Option<&Route> {
    let eligible = routes.iter().filter(|route| is_eligible(route));
    eligible.reduce(|best, route| if route.displaces(best) { route } else { best })
}
