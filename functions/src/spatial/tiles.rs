//! Vector tiles for web maps.

use std::ops::Range;

use bvdb_geometry::tile::{Feature, Property, encode_layer, fit_to_tile};
use bvdb_types::DataType::{Blob, Boolean, Integer, Text};
use bvdb_types::json::{Json, Kind};
use bvdb_types::{Column, DataType, Geometry, Interrupt, Rect, Result, Value, bail, error};

use super::{flat, planar_frame};
use crate::accumulator::same_kind;
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::{Pattern, Signature};
use crate::typed::{Cell, Output};
use crate::{Accumulator, Context, Groups};

const WEB_MERCATOR: u32 = 3857;
const HALF_WORLD_METRES: f64 = 20_037_508.342_789_244;
const DEFAULT_EXTENT: i64 = 4096;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Vector tiles");
    let world = Rect::from_sides([-1.0, -1.0, 1.0, 1.0].map(|side| side * HALF_WORLD_METRES));
    registry
        .scalar(
            "ST_TileEnvelope(zoom, x, y [, bounds [, margin]])",
            "The square of a web map's tile, in Web Mercator or in other bounds. A margin is a fraction of the tile.",
        )
        .overload(tile_envelope)
        .returning(DataType::BOX)
        .defaults(&[Value::Geometry(Geometry::rect_unchecked(world, WEB_MERCATOR)), Value::Double(0.0)]);
    registry
        .scalar(
            "ST_AsMVTGeom(geom, bounds [, extent [, buffer [, clip_geom]]])",
            "The geometry on a tile's grid of 4096 cells, cut off 256 cells beyond it, unless told otherwise. NULL if \
             nothing is left.",
        )
        .overload(tile_geometry)
        .defaults(&[Value::Integer(DEFAULT_EXTENT), Value::Integer(256), Value::Boolean(true)]);
    registry
        .aggregate(
            "ST_AsMVT(row [, name [, extent [, geom_name [, feature_id_name]]]])",
            "A layer of a tile, with a feature for each row: its first geometry or the one named, and the rest as \
             properties. Join layers with ||.",
        )
        // The planner fills in the options, and then gives whether the row is there, and its names and values in turn.
        .accumulator(Signature::new([Text, Integer, Text, Text, Boolean], Blob).variadic(Pattern::Any), |_| {
            Box::<Layers>::default()
        })
        .ordered();
}

fn tile_envelope(zoom: i64, x: i64, y: i64, bounds: &Geometry, margin: f64) -> Result<Geometry> {
    if !(0..32).contains(&zoom) || [x, y].iter().any(|position| !(0..1 << zoom).contains(position)) {
        bail!(InvalidValue, "there is no tile {zoom}/{x}/{y}");
    }
    if margin.is_nan() || margin < -0.5 {
        bail!(InvalidValue, "the margin of a tile must be -0.5 or more, not {margin}");
    }
    let world = bounds.bounds().filter(|it| it.x_min < it.x_max && it.y_min < it.y_max);
    let world = world.ok_or_else(|| error!(InvalidValue, "the bounds of the tiles must have a width and a height"))?;

    // Sides are measured from the middle, which keeps them symmetric about it.
    let tiles = (1_i64 << zoom) as f64;
    let at =
        |low: f64, high: f64, position: f64| low.midpoint(high) + (high - low) / 2.0 * (2.0 * position / tiles - 1.0);
    let [left, right] =
        if 1.0 + 2.0 * margin > tiles { [0.0, tiles] } else { [x as f64 - margin, x as f64 + 1.0 + margin] };
    // A map repeats to the east and the west, and ends to the north and the south.
    let [top, bottom] = [(y as f64 - margin).max(0.0), (y as f64 + 1.0 + margin).min(tiles)];

    let [x_min, x_max] = [left, right].map(|position| at(world.x_min, world.x_max, position));
    let [y_max, y_min] = [top, bottom].map(|position| at(world.y_max, world.y_min, position));
    Ok(Geometry::rect(Rect { x_min, y_min, x_max, y_max })?.with_srid(bounds.srid()))
}

fn extent(cells: i64) -> Result<u32> {
    let extent = u32::try_from(cells).ok().filter(|cells| *cells > 0);
    extent.ok_or_else(|| error!(InvalidValue, "the extent of a tile must be from 1 to {}, not {cells}", u32::MAX))
}

fn tile_geometry(
    geometry: &Geometry,
    bounds: &Geometry,
    cells: i64,
    margin: i64,
    clips: bool,
    interrupt: &Interrupt,
) -> Result<Option<Geometry>> {
    planar_frame([geometry, bounds])?;
    if margin < 0 {
        bail!(InvalidValue, "the buffer of a tile must be zero or more, not {margin}");
    }
    let bounds = bounds.bounds().unwrap_or_default();
    let fitted =
        fit_to_tile(&geometry.shape(), bounds, extent(cells)?.into(), clips.then_some(margin as f64), interrupt)?;
    fitted.map(|shape| flat(geometry, &shape)).transpose()
}

/// A layer for each group.
#[derive(Default)]
struct Layers {
    layers: Vec<Layer>,
    heap_bytes: usize,
}

#[derive(Clone, Default)]
struct Layer {
    /// Those of the first feature's row.
    name: String,
    extent: u32,
    features: Vec<Feature>,
    heap_bytes: usize,
}

/// The positions of `ST_AsMVT`'s arguments.
const NAME: usize = 0;
const EXTENT: usize = 1;
const GEOMETRY_NAME: usize = 2;
const ID_NAME: usize = 3;
const IS_PRESENT: usize = 4;
const FIRST_COLUMN: usize = 5;

impl Layer {
    fn add(&mut self, call: &Call<'_>, row: usize) -> Result<()> {
        let option = |position| call.cell(position, row).present();
        let Some(feature) = feature(call, row)?.filter(|_| option(IS_PRESENT).is_some()) else { return Ok(()) };
        if self.features.is_empty() {
            self.name = option(NAME).map_or(Ok("default"), Cell::text)?.to_owned();
            self.extent = extent(option(EXTENT).map_or(Ok(DEFAULT_EXTENT), Cell::integer)?)?;
        }
        self.heap_bytes += feature.size_bytes();
        self.features.push(feature);
        Ok(())
    }
}

/// `None` if the row's geometry is NULL or empty.
fn feature(call: &Call<'_>, row: usize) -> Result<Option<Feature>> {
    let name_in = |position| call.cell(position, row).present().map(Cell::text).transpose();
    let positions = (FIRST_COLUMN..call.arguments.len().saturating_sub(1)).step_by(2);
    let column = |position| (call.cell(position, row).text().unwrap_or_default(), call.cell(position + 1, row));
    let mut columns: Vec<_> = positions.map(column).collect();

    let mut take = |wanted: Option<&str>, fits: fn(DataType) -> bool, kind: &str| {
        let is_meant = |(name, cell): &(&str, Cell<'_>)| {
            fits(cell.column.data_type) && wanted.is_none_or(|wanted| wanted.eq_ignore_ascii_case(name))
        };
        match (columns.iter().position(is_meant), wanted) {
            (Some(position), _) => Ok(columns.remove(position).1),
            (None, Some(name)) => Err(error!(NotFound, "the rows of ST_AsMVT have no {kind} column \"{name:.60}\"")),
            (None, None) => Err(error!(NotFound, "the rows of ST_AsMVT have no {kind} column")),
        }
    };
    let geometry = take(name_in(GEOMETRY_NAME)?, DataType::is_spatial, "geometry")?;
    let id = name_in(ID_NAME)?.map(|name| take(Some(name), |it| it == Integer, "integer")).transpose()?;

    let Value::Geometry(geometry) = geometry.value() else { return Ok(None) };
    let Some(mut feature) = Feature::new(&geometry.shape())? else { return Ok(None) };
    feature.id = id.and_then(|id| u64::try_from(id.value().as_i64()?).ok());
    for (name, cell) in columns.into_iter().filter(|(_, cell)| !cell.is_null()) {
        add_property(&mut feature, name, cell, call.context)?;
    }
    Ok(Some(feature))
}

/// As in PostGIS, the members of JSONB are properties of their own, and what is no number or truth is text.
fn add_property(feature: &mut Feature, name: &str, cell: Cell<'_>, context: &Context) -> Result<()> {
    match cell.value() {
        Value::Boolean(truth) => feature.add_property(name, Property::Boolean(truth)),
        Value::Integer(number) => feature.add_property(name, Property::Integer(number)),
        Value::Double(number) => feature.add_property(name, Property::Double(number)),
        Value::Jsonb(json) if Json::trusted(json.as_str()).kind() == Kind::Object => {
            for (key, member) in Json::trusted(json.as_str()).members() {
                let text = member.unquoted()?;
                let property = match member.kind() {
                    Kind::String => Some(Property::Text(&text)),
                    Kind::Boolean => Some(Property::Boolean(text == "true")),
                    Kind::Number => {
                        text.parse().map(Property::Integer).ok().or(text.parse().map(Property::Double).ok())
                    }
                    _ => None,
                };
                if let Some(property) = property {
                    feature.add_property(&key.unquoted()?, property);
                }
            }
        }
        _ => {
            let mut text = String::new();
            cell.write(context, &mut text);
            feature.add_property(name, Property::Text(&text));
        }
    }
    Ok(())
}

impl Accumulator for Layers {
    fn resize(&mut self, groups: usize) {
        self.heap_bytes -= self.layers.iter().skip(groups).map(|layer| layer.heap_bytes).sum::<usize>();
        self.layers.resize(groups, Layer::default());
    }

    fn update(&mut self, arguments: &[&Column], groups: Groups<'_>, context: &Context) -> Result<()> {
        let call = Call { arguments, rows: 0, context };
        groups.visit(&mut self.layers, &[], |layer, row| {
            let before = layer.heap_bytes;
            layer.add(&call, row)?;
            self.heap_bytes += layer.heap_bytes - before;
            Ok(())
        })
    }

    fn merge(&mut self, other: &dyn Accumulator, pairs: &[(u32, u32)]) -> Result<()> {
        let other: &Self = same_kind(other)?;
        for &(from, to) in pairs {
            let later = &other.layers[from as usize];
            let layer = &mut self.layers[to as usize];
            if layer.features.is_empty() {
                layer.clone_from(later);
            } else {
                layer.features.extend_from_slice(&later.features);
                layer.heap_bytes += later.heap_bytes;
            }
            self.heap_bytes += later.heap_bytes;
        }
        Ok(())
    }

    fn finish(&mut self, groups: Range<usize>, out: &mut Column) -> Result<()> {
        self.layers[groups]
            .iter()
            .try_for_each(|layer| encode_layer(&layer.name, layer.extent, &layer.features).push_to(out))
    }

    fn size_bytes(&self) -> usize {
        size_of_val(&self.layers[..]) + self.heap_bytes
    }
}
