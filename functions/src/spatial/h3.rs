//! H3's hexagonal cells, in the names of the h3-pg extension. A cell is its hexadecimal text, as h3-pg prints it.

use bvdb_geometry::earth::h3::{
    CellIndex, Polyfill, Resolution, boundary, cell_at, centre, flat_boundary, flat_polygon,
};
use bvdb_geometry::overlay::{dimension, dissolve};
use bvdb_geometry::plane::{Role, parts, role};
use bvdb_types::DataType::{Integer, Text};
use bvdb_types::geometry::{Frame, Shape, WGS84};
use bvdb_types::{DataType, Error, Geometry, GeometryKind, Interrupt, Result, Value, bail, error};

use super::vertex_of;
use crate::Context;
use crate::accumulator::Fold;
use crate::generator::{MakeRows, Rows, lazily, text_at};
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Cell, wrong_form};

/// A disk of this radius has three million cells, which may all be held at once.
const MAX_DISK_RADIUS: i64 = 1000;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("H3 cells");
    places(registry);
    facts(registry);
    hierarchy(registry);
    neighbours(registry);
    regions(registry);
}

fn cell(text: &str) -> Result<CellIndex> {
    text.parse().map_err(|_| error!(InvalidValue, "\"{text:.40}\" is not an H3 cell"))
}

fn resolution(number: i64) -> Result<Resolution> {
    let known = u8::try_from(number).ok().and_then(|number| Resolution::try_from(number).ok());
    known.ok_or_else(|| error!(InvalidValue, "an H3 resolution is from 0 to 15, not {number}"))
}

fn level(cell: CellIndex) -> i64 {
    u8::from(cell.resolution()).into()
}

fn in_degrees(shape: &Shape) -> Result<Geometry> {
    Geometry::from_shape(shape, Frame::planar(WGS84))
}

fn rows(cells: impl Iterator<Item = CellIndex> + Send + 'static) -> Result<Rows<1>> {
    Ok(Box::new(cells.map(|cell| Ok([Value::Text(cell.to_string())]))))
}

fn integer_at(arguments: &[Value], position: usize) -> Option<i64> {
    arguments.get(position).and_then(Value::as_i64)
}

/// The elements of an array that are not NULL.
fn cells_in(array: &Value) -> Result<Vec<CellIndex>> {
    let Value::Array(array) = array else { return Err(wrong_form()) };
    Cell::all_of(array.elements()).filter_map(Cell::present).map(|element| cell(element.text()?)).collect()
}

fn cell_of_point(point: &Geometry, number: i64) -> Result<Option<String>> {
    let resolution = resolution(number)?;
    point.check_degrees()?;
    vertex_of(point)?.map(|at| Ok(cell_at(at.x, at.y, resolution)?.to_string())).transpose()
}

fn places(registry: &mut Registry) {
    registry
        .scalar(
            "h3_lat_lng_to_cell(point, resolution)",
            "The cell of a longitude and latitude, at a resolution from 0 to 15. As in DuckDB, the point may be two numbers, \
             the latitude first.",
        )
        .alias("h3_latlng_to_cell")
        .overload(cell_of_point)
        .and_geography()
        .overload(|latitude: f64, longitude: f64, number: i64| cell_of_point(&Geometry::point(longitude, latitude)?, number));

    let middle = |text: &str| in_degrees(&Shape::Point(Some(centre(cell(text)?))));
    registry
        .scalar("h3_cell_to_geometry(cell)", "The centre.")
        .alias("h3_cell_to_lat_lng")
        .alias("h3_cell_to_latlng")
        .overload(middle);
    registry.scalar("h3_cell_to_geography(cell)", "The same as a geography.").overload(middle).on_geography();
    registry
        .scalar("h3_cell_to_boundary_geometry(cell)", "The polygon, in two parts if it crosses the date line.")
        .alias("h3_cell_to_boundary")
        .overload(|text: &str| in_degrees(&flat_boundary(cell(text)?)));
    registry
        .scalar("h3_cell_to_boundary_geography(cell)", "The polygon as a geography.")
        .overload(|text: &str| in_degrees(&boundary(cell(text)?)))
        .on_geography();
}

fn facts(registry: &mut Registry) {
    registry.scalar("h3_is_valid_cell(text)", "Whether the text is a cell.").overload(|text: &str| cell(text).is_ok());
    registry.scalar("h3_get_resolution(cell)", "The resolution.").overload(|text: &str| cell(text).map(level));
    registry
        .scalar("h3_get_base_cell_number(cell)", "The number of its ancestor at resolution 0.")
        .overload(|text: &str| Ok(i64::from(u8::from(cell(text)?.base_cell()))));
    registry
        .scalar("h3_is_pentagon(cell)", "Whether it is one of the twelve pentagons of its resolution.")
        .overload(|text: &str| Ok(cell(text)?.is_pentagon()));
    registry
        .scalar("h3_string_to_h3(cell)", "The cell as a number, as other systems store it.")
        .overload(|text: &str| Ok(u64::from(cell(text)?) as i64));
    registry.scalar("h3_h3_to_string(number)", "The cell of such a number.").overload(|number: i64| {
        let cell =
            CellIndex::try_from(number as u64).map_err(|_| error!(InvalidValue, "{number} is not an H3 cell"))?;
        Ok(cell.to_string())
    });

    let unknown_unit = |unit: &str| error!(InvalidValue, "\"{unit:.20}\" is not a unit of this function");
    registry
        .scalar("h3_cell_area(cell [, unit])", "The area in 'km^2', or else in 'm^2' or 'rads^2'.")
        .overload(move |text: &str, unit: &str| match unit {
            "km^2" => Ok(cell(text)?.area_km2()),
            "m^2" => Ok(cell(text)?.area_m2()),
            "rads^2" => Ok(cell(text)?.area_rads2()),
            _ => Err(unknown_unit(unit)),
        })
        .defaults(&[Value::Text("km^2".to_owned())]);
    registry
        .scalar("h3_get_hexagon_area_avg(resolution [, unit])", "The mean area in square 'km', or else 'm'.")
        .overload(move |number: i64, unit: &str| match unit {
            "km" | "km^2" => Ok(resolution(number)?.area_km2()),
            "m" | "m^2" => Ok(resolution(number)?.area_m2()),
            _ => Err(unknown_unit(unit)),
        })
        .defaults(&[Value::Text("km".to_owned())]);
    registry
        .scalar(
            "h3_get_hexagon_edge_length_avg(resolution [, unit])",
            "The mean length of an edge in 'km', or else 'm'.",
        )
        .overload(move |number: i64, unit: &str| match unit {
            "km" => Ok(resolution(number)?.edge_length_km()),
            "m" => Ok(resolution(number)?.edge_length_m()),
            _ => Err(unknown_unit(unit)),
        })
        .defaults(&[Value::Text("km".to_owned())]);
    registry
        .scalar("h3_get_num_cells(resolution)", "How many cells cover the Earth.")
        .overload(|number: i64| Ok(resolution(number)?.cell_count() as i64));
}

/// The resolution of a cell's descendants: the next one, unless another is given.
fn finer(cell: CellIndex, number: Option<i64>) -> Result<Resolution> {
    let number = number.unwrap_or(level(cell) + 1);
    if number < level(cell) {
        bail!(InvalidValue, "a cell of resolution {} has no children at resolution {number}", level(cell));
    }
    resolution(number)
}

fn hierarchy(registry: &mut Registry) {
    let parent = |cell: CellIndex, number: i64| {
        let missing =
            || error!(InvalidValue, "a cell of resolution {} has no parent at resolution {number}", level(cell));
        Ok(cell.parent(resolution(number)?).ok_or_else(missing)?.to_string())
    };
    registry
        .scalar("h3_cell_to_parent(cell [, resolution])", "The coarser cell that it belongs to.")
        .overload(move |text: &str| cell(text).and_then(|cell| parent(cell, level(cell) - 1)))
        .overload(move |text: &str, number: i64| parent(cell(text)?, number));

    let middle = |cell: CellIndex, number| Ok(cell.center_child(finer(cell, number)?).map(|child| child.to_string()));
    registry
        .scalar("h3_cell_to_center_child(cell [, resolution])", "The finer cell at its centre.")
        .overload(move |text: &str| middle(cell(text)?, None))
        .overload(move |text: &str, number: i64| middle(cell(text)?, Some(number)));

    let children = || {
        lazily(|arguments, _| {
            let cell = cell(text_at(arguments, 0))?;
            rows(cell.children(finer(cell, integer_at(arguments, 1))?))
        })
    };
    registry
        .generator("h3_cell_to_children(cell [, resolution])", "A row for each finer cell that belongs to it.")
        .rows(Signature::new([Text], Text), children)
        .rows(Signature::new([Text, Integer], Text), children);
    registry
        .generator("h3_get_res_0_cells()", "A row for each of the 122 coarsest cells.")
        .rows(Signature::nullary(Text), || lazily(|_, _| rows(CellIndex::base_cells())));

    registry
        .generator(
            "h3_compact_cells(cells)",
            "The cells of an array, with each full set of children replaced by its parent.",
        )
        .rows(Signature::new([DataType::TEXT_ARRAY], Text), || {
            lazily(|arguments, _| {
                let mut cells = cells_in(&arguments[0])?;
                CellIndex::compact(&mut cells)
                    .map_err(|cause| error!(InvalidValue, "cannot compact the cells: {cause}"))?;
                rows(cells.into_iter())
            })
        });
    registry
        .generator(
            "h3_uncompact_cells(cells [, resolution])",
            "The descendants of an array's cells, all at one resolution.",
        )
        .rows(Signature::new([DataType::TEXT_ARRAY], Text), || lazily(uncompact))
        .rows(Signature::new([DataType::TEXT_ARRAY, Integer], Text), || lazily(uncompact));
}

fn uncompact(arguments: &[Value], _: &Context) -> Result<Rows<1>> {
    let cells = cells_in(&arguments[0])?;
    let Some(finest) = cells.iter().copied().max_by_key(|cell| level(*cell)) else { return rows(cells.into_iter()) };
    let resolution = finer(finest, integer_at(arguments, 1).or(Some((level(finest) + 1).min(15))))?;
    rows(cells.into_iter().flat_map(move |cell| cell.children(resolution)))
}

fn no_path(cause: impl std::fmt::Display) -> Error {
    error!(InvalidValue, "H3 has no path between these cells: {cause}")
}

/// The cells within so many steps, each with its number of steps.
fn disk(arguments: &[Value]) -> Result<Vec<(CellIndex, u32)>> {
    let steps = integer_at(arguments, 1).unwrap_or(1);
    if !(0..=MAX_DISK_RADIUS).contains(&steps) {
        bail!(InvalidValue, "the radius of a disk of cells must be from 0 to {MAX_DISK_RADIUS}, not {steps}");
    }
    Ok(cell(text_at(arguments, 0))?.grid_disk_distances(steps as u32))
}

fn neighbours(registry: &mut Registry) {
    let around: [(_, _, MakeRows); 2] = [
        ("h3_grid_disk(origin [, k])", "A row for each cell within k steps, or 1.", || {
            lazily(|arguments, _| rows(disk(arguments)?.into_iter().map(|(cell, _)| cell)))
        }),
        ("h3_grid_ring(origin [, k])", "A row for each cell at exactly k steps.", || {
            lazily(|arguments, _| {
                let wanted = integer_at(arguments, 1).unwrap_or(1);
                rows(
                    disk(arguments)?
                        .into_iter()
                        .filter(move |(_, steps)| i64::from(*steps) == wanted)
                        .map(|(cell, _)| cell),
                )
            })
        }),
    ];
    for (usage, help, make) in around {
        let function = registry.generator(usage, help);
        function.rows(Signature::new([Text], Text), make).rows(Signature::new([Text, Integer], Text), make);
        if function.name == "h3_grid_ring" {
            function.alias("h3_grid_ring_unsafe");
        }
    }

    let with_steps = || {
        lazily(|arguments, _| {
            let row =
                |(cell, steps): (CellIndex, u32)| Ok([Value::Text(cell.to_string()), Value::Integer(steps.into())]);
            Ok(Box::new(disk(arguments)?.into_iter().map(row)))
        })
    };
    registry
        .generator("h3_grid_disk_distances(origin [, k])", "A row of index and distance for each cell within k steps.")
        .rows(Signature::new([Text], Text), with_steps)
        .columns(vec![("index", Text), ("distance", Integer)])
        .rows(Signature::new([Text, Integer], Text), with_steps)
        .columns(vec![("index", Text), ("distance", Integer)]);

    registry
        .generator("h3_grid_path_cells(origin, destination)", "A row for each cell on a shortest way between two.")
        .rows(Signature::new([Text; 2], Text), || {
            lazily(|arguments, _| {
                let path =
                    cell(text_at(arguments, 0))?.grid_path_cells(cell(text_at(arguments, 1))?).map_err(no_path)?;
                Ok(Box::new(path.map(|step| Ok([Value::Text(step.map_err(no_path)?.to_string())]))))
            })
        });
    registry
        .scalar("h3_grid_distance(origin, destination)", "The number of steps between two cells.")
        .overload(|from: &str, to: &str| Ok(i64::from(cell(from)?.grid_distance(cell(to)?).map_err(no_path)?)));
    registry
        .scalar("h3_are_neighbor_cells(origin, destination)", "Whether two cells share an edge.")
        .overload(|a: &str, b: &str| Ok(cell(a)?.is_neighbor_with(cell(b)?).unwrap_or(false)));
}

fn regions(registry: &mut Registry) {
    registry
        .generator(
            "h3_polygon_to_cells(polygons, resolution)",
            "A row for each cell whose centre lies in the polygons.",
        )
        .rows(Signature::new([DataType::GEOMETRY, Integer], Text), || {
            lazily(|arguments, context| fill(arguments, Shape::clone, context))
        })
        .rows(Signature::new([DataType::GEOGRAPHY, Integer], Text), || {
            lazily(|arguments, context| fill(arguments, flat_polygon, context))
        });

    let of_array = |array: Cell<'_>, interrupt: &Interrupt| outline(cells_in(&array.value())?, interrupt);
    registry
        .scalar("h3_cells_to_multi_polygon_geometry(cells)", "The union of an array's cells.")
        .overload(of_array)
        .typed(&[DataType::TEXT_ARRAY], DataType::GEOMETRY);
    registry
        .aggregate("h3_cells_to_multi_polygon_geometry(cell)", "The same for the rows' cells.")
        .fold(Outline::default());
}

fn fill(arguments: &[Value], in_plane: fn(&Shape) -> Shape, context: &Context) -> Result<Rows<1>> {
    let [Value::Geometry(area), Value::Integer(number)] = arguments else { return Err(wrong_form()) };
    area.check_degrees()?;
    let shape = area.shape();
    if dimension(&shape) < 2 {
        bail!(InvalidValue, "expected polygons, not a {}", area.kind().name());
    }

    let polygons =
        Shape::collect(parts(&shape).into_iter().filter(|part| role(part) == Role::Ring).map(in_plane).collect());
    let cells = Polyfill::new(polygons, resolution(*number)?, context.interrupt.clone());
    Ok(Box::new(cells.map(|cell| Ok([Value::Text(cell?.to_string())]))))
}

fn outline(mut cells: Vec<CellIndex>, interrupt: &Interrupt) -> Result<Geometry> {
    cells.sort_unstable();
    cells.dedup();
    let united = dissolve(&Shape::collect(cells.into_iter().map(flat_boundary).collect()), interrupt)?;
    in_degrees(&Shape::Collection(GeometryKind::MultiPolygon, parts(&united).into_iter().cloned().collect()))
}

#[derive(Clone, Default)]
struct Outline {
    cells: Vec<CellIndex>,
    interrupt: Interrupt,
}

impl Fold for Outline {
    type Input = (&'static str, &'static Interrupt);
    type Output = Result<Option<Geometry>>;

    fn add(&mut self, (text, interrupt): (&str, &Interrupt)) -> Result<()> {
        self.interrupt.clone_from(interrupt);
        self.cells.push(cell(text)?);
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        if self.cells.is_empty() {
            self.interrupt.clone_from(&later.interrupt);
        }
        self.cells.extend(&later.cells);
        Ok(())
    }

    fn finish(&mut self) -> Self::Output {
        (!self.cells.is_empty()).then(|| outline(self.cells.clone(), &self.interrupt)).transpose()
    }

    fn heap_bytes(&self) -> usize {
        self.cells.capacity() * size_of::<CellIndex>()
    }
}
