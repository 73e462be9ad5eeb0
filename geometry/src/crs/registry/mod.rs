//! The systems, datums and datum shifts of the EPSG data set, and Esri's.
//!
//! `scripts/generate_crs.py` writes the tables, and the README beside them gives their terms. Each type here is a row
//! of one, and reads a cell when it is asked for it.

mod table;

use table::{Row, Table};

use super::definition::{self, Definition, Ellipsoid, Form, Orientation};

static SYSTEMS: Table = Table(include_str!("systems.tsv"));
static CONVERSIONS: Table = Table(include_str!("conversions.tsv"));
static METHODS: Table = Table(include_str!("methods.tsv"));
static AXES: Table = Table(include_str!("axes.tsv"));
static UNITS: Table = Table(include_str!("units.tsv"));
static DATUMS: Table = Table(include_str!("datums.tsv"));
static ELLIPSOIDS: Table = Table(include_str!("ellipsoids.tsv"));
static MERIDIANS: Table = Table(include_str!("meridians.tsv"));
static AREAS: Table = Table(include_str!("areas.tsv"));
static SHIFTS: Table = Table(include_str!("shifts.tsv"));

/// A datum's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct DatumId(pub u32);

impl DatumId {
    pub const WGS84: Self = Self(6326);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Geographic,
    Geocentric,
    Projected,
    Vertical,
    /// A horizontal system and a vertical one.
    Compound,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct System(Row);

impl System {
    pub fn find(srid: u32) -> Option<Self> {
        SYSTEMS.find(srid).map(Self)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        SYSTEMS.rows().map(Self)
    }

    pub fn srid(self) -> u32 {
        self.0.key()
    }

    pub fn kind(self) -> Kind {
        match self.0.text(1) {
            "G" => Kind::Geographic,
            "X" => Kind::Geocentric,
            "P" => Kind::Projected,
            "V" => Kind::Vertical,
            _ => Kind::Compound,
        }
    }

    pub fn authority(self) -> &'static str {
        self.0.text(2)
    }

    pub fn name(self) -> &'static str {
        self.0.text(3)
    }

    /// The code of what it is built on: a [`Self::base`], or else a datum.
    pub fn parent(self) -> Option<u32> {
        self.0.number(4)
    }

    /// The geographic system under a projected one, or the horizontal part of a compound one.
    pub fn base(self) -> Option<Self> {
        if matches!(self.kind(), Kind::Projected | Kind::Compound) { Self::find(self.parent()?) } else { None }
    }

    pub fn datum(self) -> Option<Datum> {
        match self.base() {
            Some(base) => base.datum(),
            None => Datum::find(DatumId(self.parent()?)),
        }
    }

    /// Of a compound system.
    pub fn vertical(self) -> Option<Self> {
        Self::find(self.0.number(5)?)
    }

    /// Of a projected system.
    pub fn conversion(self) -> Option<Conversion> {
        let row = CONVERSIONS.find(self.0.number(5)?)?;
        let method = METHODS.find(row.number(1)?)?;

        let named = method.texts(3).zip(method.numbers::<u32>(4));
        let measured = row.numbers(2).zip(method.numbers(5));
        let parameters = named.zip(measured).map(|((name, code), (value, unit))| {
            Some(Parameter { name, code: (code != 0).then_some(code), value, unit: Unit::find(unit)? })
        });
        let implied_name = self.name().split_once(" / ").map_or(self.name(), |(_, end)| end);
        Some(Conversion {
            name: if row.text(3).is_empty() { implied_name } else { row.text(3) },
            method: method.text(1),
            method_code: method.number(2),
            parameters: parameters.collect::<Option<_>>()?,
        })
    }

    /// In the data set's order, which often has north first.
    pub fn axes(self) -> Option<Vec<Axis>> {
        let row = AXES.find(self.0.number(6)?)?;
        let (mut abbreviations, mut meridians) = (row.texts(2), row.numbers(5));
        let axes = row.texts(1).zip(row.texts(3)).zip(row.numbers(4)).map(|((name, direction), unit)| {
            let abbreviation = abbreviations.next().unwrap_or("");
            Some(Axis { name, abbreviation, direction, meridian: meridians.next(), unit: Unit::find(unit)? })
        });
        axes.collect()
    }

    pub fn area(self) -> Area {
        self.0.number(7).and_then(Area::find).unwrap_or(Area::WORLD)
    }

    pub fn is_deprecated(self) -> bool {
        !self.0.text(8).is_empty()
    }

    /// Empty if Esri has no other name for it.
    pub fn esri_name(self) -> &'static str {
        self.0.text(9)
    }

    /// Of its horizontal part, which a vertical system lacks.
    pub fn definition(self) -> Option<Definition> {
        let form = match self.kind() {
            Kind::Vertical => return None,
            Kind::Compound => return self.base()?.definition(),
            Kind::Geographic => Form::Geographic,
            Kind::Geocentric => Form::Geocentric,
            Kind::Projected => {
                let Conversion { method, parameters, .. } = self.conversion()?;
                let parameters = parameters.iter().map(|it| (it.name, it.value * it.unit.factor));
                Form::Projected(definition::Conversion::new(method, parameters))
            }
        };

        let (datum, axes) = (self.datum()?, self.axes()?);
        Some(Definition {
            form,
            ellipsoid: datum.ellipsoid()?.figure,
            prime_meridian: datum.meridian()?.degrees,
            unit: axes.first()?.unit.factor,
            orientation: Orientation::of(axes.iter().map(|axis| axis.direction)),
        })
    }
}

/// A method of projection, with values for its parameters.
pub(super) struct Conversion {
    pub name: &'static str,
    pub method: &'static str,
    pub method_code: Option<u32>,
    pub parameters: Vec<Parameter>,
}

pub(super) struct Parameter {
    pub name: &'static str,
    pub code: Option<u32>,
    pub value: f64,
    pub unit: Unit,
}

pub(super) struct Axis {
    pub name: &'static str,
    pub abbreviation: &'static str,
    pub direction: &'static str,
    /// Near a pole, the longitude along which the axis has its direction.
    pub meridian: Option<f64>,
    pub unit: Unit,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quantity {
    Angle,
    Length,
    Scale,
}

#[derive(Clone, Copy)]
pub(super) struct Unit {
    pub quantity: Quantity,
    pub name: &'static str,
    /// To radians or metres.
    pub factor: f64,
    pub code: Option<u32>,
}

impl Unit {
    fn find(id: u32) -> Option<Self> {
        let row = UNITS.find(id)?;
        let quantity = match row.text(1) {
            "angle" => Quantity::Angle,
            "length" => Quantity::Length,
            _ => Quantity::Scale,
        };
        Some(Self { quantity, name: row.text(2), factor: row.number(3)?, code: row.number(4) })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Datum(Row);

impl Datum {
    pub fn find(id: DatumId) -> Option<Self> {
        DATUMS.find(id.0).map(Self)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        DATUMS.rows().map(Self)
    }

    pub fn id(self) -> DatumId {
        DatumId(self.0.key())
    }

    pub fn authority(self) -> &'static str {
        self.0.text(1)
    }

    pub fn name(self) -> &'static str {
        self.0.text(2)
    }

    /// A vertical datum has none.
    pub fn ellipsoid(self) -> Option<NamedEllipsoid> {
        let row = ELLIPSOIDS.find(self.0.number(3)?)?;
        let figure = Ellipsoid { semi_major_axis: row.number(3)?, inverse_flattening: row.number(4)? };
        Some(NamedEllipsoid { code: row.key(), authority: row.text(1), name: row.text(2), figure })
    }

    pub fn meridian(self) -> Option<Meridian> {
        let row = MERIDIANS.find(self.0.number(4)?)?;
        Some(Meridian { name: row.text(1), degrees: row.number(2)?, code: row.number(3) })
    }

    /// That of its first geographic system.
    pub fn area(self) -> Area {
        let is_own = |system: &System| system.kind() == Kind::Geographic && system.parent() == Some(self.id().0);
        System::all().find(is_own).map_or(Area::WORLD, System::area)
    }

    /// The year to which a frame refers, if the continents drift through it.
    pub fn epoch(self) -> Option<f64> {
        self.0.number(5)
    }

    /// Without their `D_`.
    pub fn esri_names(self) -> impl Iterator<Item = &'static str> {
        self.0.texts(6)
    }

    /// Abbreviations, former names and the names of its geographic systems. Other datums may share them.
    pub fn other_names(self) -> impl Iterator<Item = &'static str> {
        self.0.texts(7)
    }
}

pub(super) struct NamedEllipsoid {
    pub code: u32,
    pub authority: &'static str,
    pub name: &'static str,
    pub figure: Ellipsoid,
}

pub(super) struct Meridian {
    pub name: &'static str,
    pub degrees: f64,
    pub code: Option<u32>,
}

/// Where a system or a shift is meant to be used, in degrees from Greenwich. `east` passes 180 if the area does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Area {
    pub west: f64,
    pub south: f64,
    pub east: f64,
    pub north: f64,
}

impl Area {
    pub const WORLD: Self = Self { west: -180.0, south: -90.0, east: 180.0, north: 90.0 };

    fn find(id: u32) -> Option<Self> {
        let row = AREAS.find(id)?;
        let (west, east): (f64, f64) = (row.number(1)?, row.number(3)?);
        Some(Self {
            west,
            south: row.number(2)?,
            east: if east < west { east + 360.0 } else { east },
            north: row.number(4)?,
        })
    }

    /// In proportion to its surface.
    pub fn size(&self) -> f64 {
        (self.east - self.west) * (self.north.to_radians().sin() - self.south.to_radians().sin())
    }

    pub fn contains(&self, longitude: f64, latitude: f64) -> bool {
        (self.south..=self.north).contains(&latitude)
            && (longitude - self.west).rem_euclid(360.0) <= self.east - self.west
    }

    /// Roughly how far outside it the place lies, in degrees of a great circle.
    pub fn distance(&self, longitude: f64, latitude: f64) -> f64 {
        let past_west = (longitude - self.west).rem_euclid(360.0);
        let aside = (past_west - (self.east - self.west)).min(360.0 - past_west).max(0.0);
        let above = (self.south - latitude).max(latitude - self.north).max(0.0);
        above.hypot(aside * latitude.to_radians().cos())
    }

    /// The wider part, if they meet at both ends.
    pub fn intersection(&self, other: &Self) -> Option<Self> {
        let (south, north) = (self.south.max(other.south), self.north.min(other.north));
        if south >= north {
            return None;
        }

        let (wide, narrow) =
            if self.east - self.west >= other.east - other.west { (self, other) } else { (other, self) };
        if wide.east - wide.west >= 360.0 {
            return Some(Self { south, north, ..*narrow });
        }
        let overlaps =
            [0.0, -360.0, 360.0].map(|turn| (narrow.west.max(wide.west + turn), narrow.east.min(wide.east + turn)));
        let (west, east) = overlaps.into_iter().max_by(|a, b| (a.1 - a.0).total_cmp(&(b.1 - b.0)))?;
        (west < east).then_some(Self { west, south, east, north })
    }
}

/// A published way from one datum to another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shift(Row);

pub(super) enum ShiftMethod {
    /// As [`Helmert::new`](super::shift::Helmert::new) takes them.
    Helmert(Vec<f64>),
    /// Arc seconds east and north, or nothing.
    Offset(Vec<f64>),
    /// Other shifts, each with whether it is taken backwards.
    Chain(Vec<(Shift, bool)>),
}

impl Shift {
    pub fn all() -> impl Iterator<Item = Self> {
        SHIFTS.rows().map(Self)
    }

    /// Its source and its target.
    pub fn datums(self) -> Option<[DatumId; 2]> {
        Some([DatumId(self.0.number(2)?), DatumId(self.0.number(3)?)])
    }

    pub fn method(self) -> Option<ShiftMethod> {
        Some(match self.0.text(4) {
            "helmert" => ShiftMethod::Helmert(self.0.numbers(5).collect()),
            "offset" => ShiftMethod::Offset(self.0.numbers(5).collect()),
            _ => {
                let step = |id: i32| Some((Self(SHIFTS.find(id.unsigned_abs())?), id < 0));
                ShiftMethod::Chain(self.0.numbers(5).map(step).collect::<Option<_>>()?)
            }
        })
    }

    /// `None` if it serves only as a step of a chain.
    pub fn area(self) -> Option<Area> {
        Area::find(self.0.number(6)?)
    }

    pub fn accuracy_metres(self) -> Option<f64> {
        self.0.number(7)
    }

    pub fn is_offshore(self) -> bool {
        !self.0.text(8).is_empty()
    }
}
