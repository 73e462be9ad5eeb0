//! Finding the SRID of a system that a file describes.
//!
//! Names differ between programs, and so do parameters: a cone may be given by two parallels, or by one and a scale.
//! So a system of the registry matches if it has the same datum and unit, and puts places where the description puts
//! them. Only a datum is known by its name, for it has nothing else. Other names just choose between matches.

use bvdb_types::fork::Lazy;
use rustc_hash::FxHashMap;

use super::definition::{Definition, Form};
use super::method::Role;
use super::projection::Projection;
use super::registry::{Area, Datum, DatumId, Kind, System};
use super::shift::Position;
use super::{letters, same_name};

/// What two ways of writing one system differ by.
const EXACT_METRES: f64 = 0.001;

/// What rounding an angle to six decimals may cost.
const ROUNDED_METRES: f64 = 0.1;

/// A stated code may come with the parameters of an earlier edition of the data set.
const REVISED_METRES: f64 = 2.0;

/// What well-known text or PROJJSON says of a system.
#[derive(Default)]
pub(super) struct Description {
    pub name: String,
    pub stated_srid: Option<u32>,
    pub geographic_name: String,
    pub datum_name: String,
    pub stated_datum: Option<DatumId>,
    /// As [`Helmert::new`](super::shift::Helmert::new) takes them.
    pub to_wgs84: Option<Vec<f64>>,
    pub definition: Option<Definition>,
}

impl Description {
    /// 0 if no system matches.
    pub fn srid(&self) -> u32 {
        let Some(definition) = &self.definition else {
            // Some programs write a name and nothing else.
            let named = System::all().filter(|system| self.datum_name.is_empty() && self.names(*system));
            let by_name = || self.choose(named.map(|system| (system, false)).collect());
            return self.stated_srid.or_else(by_name).unwrap_or(0);
        };
        let (datums, projection) = (self.datums(), Projection::of(definition).ok());
        let comparison = Comparison { definition, projection };

        // People edit a definition and leave its code behind.
        if let Some(srid) = self.stated_srid
            && !System::find(srid).is_some_and(|system| comparison.contradicts(system, &datums))
        {
            return srid;
        }

        let candidates = systems_on(&datums, &definition.form).into_iter().filter_map(|system| {
            let distance = comparison.distance_metres(system, &system.definition()?, true)?;
            (distance <= ROUNDED_METRES).then_some((system, distance > EXACT_METRES))
        });
        self.choose(candidates.collect()).unwrap_or(0)
    }

    fn names(&self, system: System) -> bool {
        let name = self.name.trim_end_matches(" (deprecated)");
        [system.name(), system.esri_name()].iter().any(|known| !known.is_empty() && same_name(known, name))
    }

    /// Among the systems that match, each with whether it does so only roughly.
    fn choose(&self, mut matches: Vec<(System, bool)>) -> Option<u32> {
        let datum = |system: System| system.datum().map(Datum::id);

        // A name that several datums share is settled by the system's own name, or not at all.
        if matches.iter().any(|(system, _)| datum(*system) != datum(matches[0].0)) {
            let named = matches.iter().map(|(system, _)| *system).filter(|system| self.names(*system));
            let settled = datum(named.min_by_key(|system| (system.is_deprecated(), system.authority()))?);
            matches.retain(|(system, _)| datum(*system) == settled);
        }

        let best = matches.into_iter().min_by_key(|(system, is_rough)| {
            let has_height = system.axes().is_some_and(|axes| axes.len() > 2);
            (*is_rough, has_height, system.is_deprecated(), !self.names(*system), system.authority(), rank(*system))
        });
        Some(best?.0.srid())
    }

    /// The datums that fit its names best, of those with its ellipsoid and its prime meridian.
    pub fn datums(&self) -> Vec<DatumId> {
        let Some(definition) = &self.definition else { return Vec::new() };
        let (by_datum, by_system) = (datums_called(&self.datum_name), datums_called(&self.geographic_name));
        let fit = |datum: DatumId| {
            let is_own_name = by_datum.iter().filter(|(it, _)| *it == datum).map(|(_, is_own)| *is_own).max();
            (self.stated_datum == Some(datum), is_own_name, by_system.iter().any(|(it, _)| *it == datum))
        };

        let mut datums = Vec::from_iter(by_datum.iter().chain(by_system).map(|(it, _)| *it).chain(self.stated_datum));
        datums.sort_by_key(|datum| datum.0);
        datums.dedup();
        datums.retain(|id| Datum::find(*id).is_some_and(|datum| has_figure(datum, definition)));
        let best = datums.iter().map(|datum| fit(*datum)).max();
        datums.retain(|datum| Some(fit(*datum)) == best);
        datums
    }
}

/// Without what only one dialect adds.
fn bare(name: &str) -> &str {
    let name = name.strip_prefix("D_").or(name.strip_prefix("GCS_")).unwrap_or(name);
    name.trim_end_matches(" (deprecated)").trim_end_matches("ensemble")
}

fn has_figure(datum: Datum, definition: &Definition) -> bool {
    datum.ellipsoid().is_some_and(|it| it.figure.difference_metres(definition.ellipsoid) <= ROUNDED_METRES)
        && datum.meridian().is_some_and(|it| (it.degrees - definition.prime_meridian).abs() < 1e-6)
}

/// Orders twins that no name tells apart. Files have the easting first, and the older code is the better known.
fn rank(system: System) -> (bool, u32) {
    let is_north_first = system.axes().is_some_and(|axes| axes[0].direction == "north");
    (is_north_first == (system.kind() == Kind::Projected), system.srid())
}

/// The systems of a kind that are built on a datum or, if they are projected, on a geographic system.
fn children(kind: Kind, parent: u32) -> &'static [System] {
    type Index = FxHashMap<(Kind, Option<u32>), Vec<System>>;
    static INDEX: Lazy<Index> = Lazy::new(|| {
        let mut index = Index::default();
        for system in System::all() {
            index.entry((system.kind(), system.parent())).or_default().push(system);
        }
        index
    });
    INDEX.get(&(kind, Some(parent))).map_or(&[], Vec::as_slice)
}

fn systems_on(datums: &[DatumId], form: &Form) -> Vec<System> {
    let kind = if let Form::Geocentric = form { Kind::Geocentric } else { Kind::Geographic };
    let bases = datums.iter().flat_map(|datum| children(kind, datum.0)).copied();
    let Form::Projected(conversion) = form else { return bases.collect() };

    // NAD83 has over a thousand systems, and this spares opening nearly all of them.
    let [meridian, easting] = [Role::Longitude, Role::Easting].map(|role| conversion.get(role).unwrap_or(0.0));
    let may_match = |system: &System| {
        let parameters = system.conversion().map_or(Vec::new(), |it| it.parameters);
        let values = || parameters.iter().map(|it| it.value * it.unit.factor);
        let has = |wanted: f64, error: f64| wanted == 0.0 || values().any(|it| (it - wanted).abs() <= error);
        has(easting, ROUNDED_METRES)
            && [0.0, -360.0, 360.0].iter().any(|turn| has((meridian + turn).to_radians(), 1e-7))
    };
    let projected = bases.flat_map(|base| children(Kind::Projected, base.srid()));
    projected.copied().filter(may_match).collect()
}

/// The datums that go by the name, each with whether it is its own name and not one that others may share.
fn datums_called(name: &str) -> &'static [(DatumId, bool)] {
    type Index = FxHashMap<Vec<u8>, Vec<(DatumId, bool)>>;
    static INDEX: Lazy<Index> = Lazy::new(|| {
        let mut index = Index::default();
        for datum in Datum::all() {
            let own = datum.esri_names().chain([bare(datum.name())]).map(|name| (name, true));
            for (name, is_own) in own.chain(datum.other_names().map(|name| (name, false))) {
                index.entry(letters(name).collect()).or_default().push((datum.id(), is_own));
            }
        }
        index
    });
    INDEX.get(&Vec::from_iter(letters(bare(name)))).map_or(&[], Vec::as_slice)
}

struct Comparison<'a> {
    definition: &'a Definition,
    projection: Option<Projection>,
}

impl Comparison<'_> {
    fn contradicts(&self, system: System, datums: &[DatumId]) -> bool {
        let (Some(known), Some(datum)) = (system.definition(), system.datum()) else { return true };
        let is_other_datum = !datums.is_empty() && !datums.contains(&datum.id());
        is_other_datum
            || known.ellipsoid.difference_metres(self.definition.ellipsoid) > REVISED_METRES
            || self.distance_metres(system, &known, false).is_some_and(|distance| distance > REVISED_METRES)
    }

    /// How far apart the two put the system's area of use. `None` if that cannot be told.
    fn distance_metres(&self, system: System, known: &Definition, compares_axes: bool) -> Option<f64> {
        if (known.unit / self.definition.unit - 1.0).abs() > 2e-7 {
            return Some(f64::INFINITY);
        }
        let (described, listed) = match (&self.definition.form, &known.form) {
            (Form::Geographic, Form::Geographic) | (Form::Geocentric, Form::Geocentric) => return Some(0.0),
            (Form::Projected(described), Form::Projected(listed)) => (described, listed),
            _ => return Some(f64::INFINITY),
        };

        // WKT 1 often leaves the axes out, and a stated code then supplies them.
        if !compares_axes && self.definition.orientation.is_none() && known.orientation.is_some() {
            let definition = &Definition { orientation: known.orientation, ..self.definition.clone() };
            return Comparison { definition, projection: Projection::of(definition).ok() }
                .distance_metres(system, known, true);
        }
        let (Some(ours), Ok(theirs)) = (&self.projection, Projection::of(known)) else {
            return described.is_written_as(listed).then_some(0.0);
        };

        let distances = samples(system.area()).filter_map(|place| match (ours.forward(place), theirs.forward(place)) {
            (Ok(a), Ok(b)) => Some(
                (a[0] * self.definition.unit - b[0] * known.unit)
                    .hypot(a[1] * self.definition.unit - b[1] * known.unit),
            ),
            (Err(_), Err(_)) => None,
            _ => Some(f64::INFINITY),
        });
        distances.reduce(f64::max)
    }
}

/// Places across the area, and at least a degree apart, for over a town all projections look alike.
fn samples(area: Area) -> impl Iterator<Item = Position> {
    let (width, height) = ((area.east - area.west).max(2.0), (area.north - area.south).max(2.0));
    [(0.0, 0.0), (-0.45, -0.4), (0.4, -0.45), (0.45, 0.4), (-0.4, 0.45), (0.1, -0.15)].into_iter().map(
        move |(east, north)| Position {
            longitude: (area.west + area.east) / 2.0 + east * width,
            latitude: ((area.south + area.north) / 2.0 + north * height).clamp(-89.0, 89.0),
            height: 0.0,
        },
    )
}
