//! From one coordinate system to another.

use bvdb_types::geometry::{Frame, Vertex};
use bvdb_types::{Error, Geometry, Result, bail, error};

use super::definition::Ellipsoid;
use super::identify::Description;
use super::projection::{ProjString, Projection};
use super::registry::{Area, Datum, DatumId, System};
use super::route::Routes;
use super::shift::{Helmert, Step};
use super::{prj, projjson, srid_named};
use crate::guard::guarded;

/// How many pairs of systems a [`Transformer`] keeps open: enough for a column with a UTM zone for each row.
const MAX_OPEN_PAIRS: usize = 128;

/// What `+datum` may name.
const NAMED_DATUMS: [(&str, u32); 17] = [
    ("WGS84", 6326),
    ("NAD83", 6269),
    ("NAD27", 6267),
    ("GGRS87", 6121),
    ("potsdam", 6314),
    ("carthage", 6223),
    ("hermannskogel", 6312),
    ("ire65", 6299),
    ("nzgd49", 6272),
    ("OSGB36", 6277),
    ("ch1903", 6149),
    ("osni52", 6188),
    ("rassadiran", 6153),
    ("s_jtsk", 6156),
    ("beduaram", 6213),
    ("gunung_segara", 6613),
    ("rnb72", 6313),
];

/// A coordinate system.
#[derive(Clone, Debug, PartialEq)]
pub enum Crs {
    Srid(u32),
    /// A PROJ string, well-known text or PROJJSON.
    Definition(String),
}

impl Crs {
    /// Reads a code, such as `4326` or `EPSG:4326`, or else a definition.
    pub fn parse(text: &str) -> Self {
        srid_named(text).map_or_else(|| Self::Definition(text.to_owned()), Self::Srid)
    }

    fn open(&self) -> Result<End> {
        match self {
            Self::Srid(0) => Err(error!(InvalidValue, "ST_Transform cannot convert from or to an unknown SRID (0)")
                .with_hint("name the geometry's system first, as in ST_SetSRID(geometry, 4326)")),
            Self::Srid(srid) => End::of_srid(*srid),
            Self::Definition(text) => {
                let description = serde_json::from_str(text).ok().and_then(|json| projjson::read(&json));
                let end = match description.or_else(|| prj::read(text)) {
                    Some(description) => End::of_description(&description),
                    None => End::of_proj_string(text),
                };
                end.map_err(|error| error.within(format_args!("cannot use the coordinate system {text:.120}")))
            }
        }
    }
}

/// How a system is tied to the Earth.
enum Anchor {
    Datum(DatumId),
    /// By a shift of its own, there and back, if it needs one.
    ToWgs84(Option<Box<[Step; 2]>>),
    /// A PROJ string without a datum only says how to draw longitudes and latitudes, whatever they are on.
    Any,
}

impl Anchor {
    fn shifted(ellipsoid: Ellipsoid, values: &[f64]) -> Self {
        let step = |is_backwards| Step::helmert([ellipsoid, Ellipsoid::WGS84], Helmert::new(values), is_backwards);
        Self::ToWgs84(step(false).zip(step(true)).map(|steps| Box::new(steps.into())))
    }

    fn area(&self) -> Area {
        let local = self.datum().filter(|datum| *datum != DatumId::WGS84);
        local.and_then(Datum::find).map_or(Area::WORLD, Datum::area)
    }

    fn datum(&self) -> Option<DatumId> {
        match self {
            Self::Datum(datum) => Some(*datum),
            Self::ToWgs84(_) => Some(DatumId::WGS84),
            Self::Any => None,
        }
    }
}

/// The source or the target of a conversion.
struct End {
    projection: Projection,
    anchor: Anchor,
    area_of_use: Area,
}

impl End {
    fn of_srid(srid: u32) -> Result<Self> {
        let Some(system) = System::find(srid) else {
            bail!(NotFound, "SRID {srid} is not a known coordinate system");
        };
        let (Some(definition), Some(datum)) = (system.definition(), system.datum()) else {
            bail!(InvalidValue, "SRID {srid} ({}) has only heights", system.name());
        };
        let projection = Projection::of(&definition)
            .map_err(|error| error.within(format_args!("cannot use SRID {srid} ({})", system.name())))?;
        Ok(Self { projection, anchor: Anchor::Datum(datum.id()), area_of_use: system.area() })
    }

    fn of_description(description: &Description) -> Result<Self> {
        let Some(definition) = &description.definition else {
            return Self::of_srid(description.stated_srid.ok_or_else(|| error!(InvalidValue, "it is incomplete"))?);
        };
        let system = System::find(description.srid());
        let anchor = match (&description.to_wgs84, system.and_then(System::datum), &description.datums()[..]) {
            (Some(values), ..) => Anchor::shifted(definition.ellipsoid, values),
            (None, Some(datum), _) => Anchor::Datum(datum.id()),
            (None, None, [datum]) => Anchor::Datum(*datum),
            _ => bail!(NotFound, "its datum \"{:.80}\" is not known, and it has no TOWGS84", description.datum_name),
        };
        let area_of_use = system.map_or_else(|| anchor.area(), System::area);
        Ok(Self { projection: Projection::of(definition)?, anchor, area_of_use })
    }

    fn of_proj_string(text: &str) -> Result<Self> {
        let mut text = ProjString::parse(text);
        let named = text.remove("datum").map(|name| {
            let known = NAMED_DATUMS.iter().find(|(known, _)| known.eq_ignore_ascii_case(&name));
            let datum = known.and_then(|(_, code)| Datum::find(DatumId(*code)));
            datum.ok_or_else(|| error!(NotFound, "the datum \"{name:.80}\" is not known"))
        });
        let named = named.transpose()?;
        if let Some(ellipsoid) = named.and_then(Datum::ellipsoid) {
            text.default_to(ellipsoid.figure);
        }

        let grids = text.remove("nadgrids");
        if grids.as_ref().is_some_and(|grids| grids != "@null") || text.get("geoidgrids").is_some() {
            bail!(Unsupported, "it needs a datum grid, which bvdb does not have");
        }
        let anchor = match (grids, text.remove("towgs84"), named) {
            (Some(_), ..) => Anchor::ToWgs84(None),
            (None, Some(values), _) => match values.split(',').map(str::parse).collect::<Result<Vec<f64>, _>>() {
                Ok(values) if matches!(values.len(), 3 | 7) => Anchor::shifted(text.ellipsoid()?, &values),
                _ => bail!(InvalidValue, "+towgs84 takes three or seven numbers"),
            },
            (None, None, Some(datum)) => Anchor::Datum(datum.id()),
            (None, None, None) => Anchor::Any,
        };
        Ok(Self { projection: Projection::open(text)?, area_of_use: anchor.area(), anchor })
    }
}

struct Pipeline {
    from: Projection,
    /// From the source's own datum to WGS 84.
    first: Option<Step>,
    routes: Option<([DatumId; 2], Routes)>,
    /// From WGS 84 to the target's own datum.
    last: Option<Step>,
    to: Projection,
}

impl Pipeline {
    fn new(from: End, to: End) -> Result<Self> {
        let mut pipeline = Self { from: from.projection, first: None, routes: None, last: None, to: to.projection };
        let (Some(source), Some(target)) = (from.anchor.datum(), to.anchor.datum()) else { return Ok(pipeline) };

        if let Anchor::ToWgs84(Some(steps)) = from.anchor {
            pipeline.first = Some(steps[0].clone());
        }
        if let Anchor::ToWgs84(Some(steps)) = to.anchor {
            pipeline.last = Some(steps[1].clone());
        }
        if source != target {
            let is_source_smaller = from.area_of_use.size() < to.area_of_use.size();
            let routes =
                Routes::new([source, target], if is_source_smaller { from.area_of_use } else { to.area_of_use });
            if routes.is_empty() {
                return Err(no_shift([source, target], ""));
            }
            pipeline.routes = Some(([source, target], routes));
        }
        Ok(pipeline)
    }

    /// Heights stay as they are, unless a system is geocentric.
    fn apply(&self, vertex: &mut Vertex) -> Result<()> {
        let Vertex { x, y, .. } = *vertex;
        let failure = |error: Error| error.within(format_args!("cannot transform the point ({x} {y})"));

        let mut position = self.from.inverse(*vertex).map_err(failure)?;
        if let Some(step) = &self.first {
            position = step.apply(position);
        }
        if let Some((datums, routes)) = &self.routes {
            let place = || format!(" at longitude {:.3}, latitude {:.3}", position.longitude, position.latitude);
            let steps = routes.steps_at(position).ok_or_else(|| no_shift(*datums, &place()))?;
            position = steps.iter().fold(position, |position, step| step.apply(position));
        }
        if let Some(step) = &self.last {
            position = step.apply(position);
        }
        let [x, y, z] = self.to.forward(position).map_err(failure)?;

        (vertex.x, vertex.y) = (x, y);
        if self.from.is_geocentric() || self.to.is_geocentric() {
            vertex.z = z;
        }
        Ok(())
    }
}

#[cold]
fn no_shift(datums: [DatumId; 2], place: &str) -> Error {
    let [source, target] = datums.map(|id| Datum::find(id).map_or("", Datum::name));
    error!(Unsupported, "no shift without a datum grid is known from \"{source}\" to \"{target}\"{place}").with_hint(
        "if you know one, give the system as a PROJ string with +towgs84; spatial_ref_sys has the rest of it",
    )
}

/// Converts geometries between systems. Opening a system is slow, so it keeps the pairs that it has used.
#[derive(Default)]
pub struct Transformer {
    open: Vec<([Crs; 2], Pipeline)>,
}

impl Transformer {
    pub fn transform(&mut self, geometry: &Geometry, from: Crs, to: Crs) -> Result<Geometry> {
        let frame = Frame { srid: if let Crs::Srid(srid) = to { srid } else { 0 }, ..geometry.frame() };
        if from == to && frame.srid != 0 {
            return Ok(geometry.with_srid(frame.srid));
        }

        let pipeline = self.pipeline([from, to])?;
        if pipeline.from.is_in_degrees() {
            geometry.with_srid(0).check_degrees()?;
        }
        let mut shape = geometry.shape();
        guarded(|| shape.try_move(&mut |vertex| pipeline.apply(vertex)))??;
        Geometry::from_shape(&shape, frame)
    }

    fn pipeline(&mut self, names: [Crs; 2]) -> Result<&Pipeline> {
        if let Some(position) = self.open.iter().rposition(|(open, _)| *open == names) {
            return Ok(&self.open[position].1);
        }

        let pipeline = Pipeline::new(names[0].open()?, names[1].open()?)?;
        if self.open.len() == MAX_OPEN_PAIRS {
            self.open.clear();
        }
        Ok(&self.open.push_mut((names, pipeline)).1)
    }
}
