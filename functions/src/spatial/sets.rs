//! Many rows from one geometry: its parts, its pieces, and the cells of a grid over it.

use bvdb_geometry::overlay::subdivide::subdivide;
use bvdb_geometry::plane::grid::Tiling;
use bvdb_types::DataType::{Double, Integer};
use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{BATCH_ROWS, Column, DataType, Geometry, GeometryKind, Result, Value, bail};

use super::{draped, mixed, require, vertex_of};
use crate::array::push_array;
use crate::generator::{MakeRows, Rows, lazily};
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Output, wrong_form};
use crate::{Context, RowSource};

const GEOMETRY: DataType = DataType::GEOMETRY;
const DEFAULT_PIECE_VERTICES: i64 = 256;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Rows from geometries");
    dumps(registry);
    registry
        .generator("ST_Subdivide(geometry [, vertices])", "A row for each piece of at most so many vertices, or 256.")
        .rows(Signature::new([GEOMETRY], GEOMETRY), || lazily(small_pieces))
        .columns(vec![("geom", GEOMETRY)])
        .rows(Signature::new([GEOMETRY, Integer], GEOMETRY), || lazily(small_pieces))
        .columns(vec![("geom", GEOMETRY)]);
    grids(registry);
}

fn dumps(registry: &mut Registry) {
    let dumps: [(_, _, MakeRows); 4] = [
        (
            "ST_Dump(geometry)",
            "A row of path and geom for each point, line and polygon. The path holds its position in each collection around it.",
            || Dump::boxed(Unit::Part),
        ),
        ("ST_DumpPoints(geometry)", "The same for each vertex.", || Dump::boxed(Unit::Vertex)),
        ("ST_DumpSegments(geometry)", "The same for each edge, as a line.", || Dump::boxed(Unit::Edge)),
        ("ST_DumpRings(polygon)", "The same for each ring, as a polygon. The outer one's path is 0.", || {
            Dump::boxed(Unit::Ring)
        }),
    ];
    for (usage, help, make) in dumps {
        registry
            .generator(usage, help)
            .rows(Signature::new([GEOMETRY], GEOMETRY), make)
            .columns(vec![("path", Integer.array()), ("geom", GEOMETRY)]);
    }
}

fn small_pieces(arguments: &[Value], context: &Context) -> Result<Rows<1>> {
    let [Value::Geometry(geometry), rest @ ..] = arguments else { return Err(wrong_form()) };
    let Ok(max_vertices @ 5..) =
        usize::try_from(rest.first().and_then(Value::as_i64).unwrap_or(DEFAULT_PIECE_VERTICES))
    else {
        bail!(InvalidValue, "a piece needs room for at least 5 vertices");
    };
    let mut pieces = subdivide(&geometry.shape(), max_vertices, &context.interrupt)?;

    let frame = Frame { has_m: false, ..geometry.frame() };
    if frame.has_z
        && let Shape::Collection(_, raised) = draped(mixed(std::mem::take(&mut pieces)), &[geometry])?.shape()
    {
        pieces = raised;
    }
    Ok(Box::new(pieces.into_iter().map(move |piece| Ok([Value::Geometry(Geometry::from_shape(&piece, frame)?)]))))
}

fn grids(registry: &mut Registry) {
    let grids: [(_, _, MakeRows); 2] = [
        (
            "ST_SquareGrid(size, bounds)",
            "A row of geom, i and j for each square over a bounding box, in a grid that starts at the origin.",
            || lazily(|arguments, _| cells(Tiling::Squares, arguments)),
        ),
        ("ST_HexagonGrid(size, bounds)", "The same for hexagons with edges of that size.", || {
            lazily(|arguments, _| cells(Tiling::Hexagons, arguments))
        }),
    ];
    for (usage, help, make) in grids {
        registry.generator(usage, help).rows(Signature::new([Double, GEOMETRY], GEOMETRY), make).columns(vec![
            ("geom", GEOMETRY),
            ("i", Integer),
            ("j", Integer),
        ]);
    }

    for (usage, tiling) in [
        ("ST_Square(size, cell_i, cell_j [, origin])", Tiling::Squares),
        ("ST_Hexagon(size, cell_i, cell_j [, origin])", Tiling::Hexagons),
    ] {
        registry
            .scalar(usage, "One cell of that grid.")
            .overload(move |size: f64, column: i64, row: i64, origin: &Geometry| {
                let cell = |at: Vertex| tiling.cell(size, column, row, at.into());
                vertex_of(origin)?.map(|at| Geometry::from_shape(&cell(at), Frame::planar(origin.srid()))).transpose()
            })
            .defaults(&[Value::Geometry(Geometry::default())]);
    }
}

fn cells(tiling: Tiling, arguments: &[Value]) -> Result<Rows<3>> {
    let &[Value::Double(size), Value::Geometry(ref area)] = arguments else { return Err(wrong_form()) };
    let frame = Frame::planar(area.srid());
    let numbers = area.bounds().map(|bounds| tiling.cells_over(size, bounds)).transpose()?;

    Ok(Box::new(numbers.into_iter().flatten().map(move |(column, row)| {
        let cell = Geometry::from_shape(&tiling.cell(size, column, row, Default::default()), frame)?;
        Ok([Value::Geometry(cell), Value::Integer(column), Value::Integer(row)])
    })))
}

/// What a dump gives a row for.
#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Part,
    Ring,
    Edge,
    Vertex,
}

struct Dump {
    unit: Unit,
    needs_paths: bool,
    frame: Frame,
    left: std::collections::VecDeque<(Vec<i64>, Shape)>,
}

impl Dump {
    fn boxed(unit: Unit) -> Box<dyn RowSource> {
        Box::new(Self { unit, needs_paths: true, frame: Frame::default(), left: Default::default() })
    }

    fn add(&mut self, path: &[i64], last_step: Option<usize>, piece: Shape) {
        let steps = path.iter().copied().chain(last_step.map(|step| step as i64));
        self.left.push_back((if self.needs_paths { steps.collect() } else { Vec::new() }, piece));
    }

    fn take_apart(&mut self, shape: Shape, path: &mut Vec<i64>) {
        match (shape, self.unit) {
            (Shape::Collection(_, members), _) => {
                for (member, position) in members.into_iter().zip(1..) {
                    path.push(position);
                    self.take_apart(member, path);
                    path.pop();
                }
            }
            (empty, _) if empty.is_empty() => {}
            (part, Unit::Part) => self.add(path, None, part),
            (Shape::Polygon(rings), Unit::Ring) => {
                rings
                    .into_iter()
                    .enumerate()
                    .for_each(|(at, ring)| self.add(path, Some(at), Shape::Polygon(vec![ring])));
            }
            (Shape::Polygon(rings), _) => {
                self.take_apart(mixed(rings.into_iter().map(Shape::LineString).collect()), path)
            }
            (Shape::LineString(line), Unit::Edge) => {
                line.windows(2)
                    .zip(1..)
                    .for_each(|(ends, at)| self.add(path, Some(at), Shape::LineString(ends.to_vec())));
            }
            (Shape::LineString(line), _) => {
                line.into_iter().zip(1..).for_each(|(vertex, at)| self.add(path, Some(at), Shape::Point(Some(vertex))));
            }
            (point, Unit::Vertex) => self.add(path, Some(1), point),
            (Shape::Point(_), _) => {}
        }
    }
}

impl RowSource for Dump {
    fn skip_column(&mut self, position: usize) {
        self.needs_paths &= position != 0;
    }

    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        self.left.clear();
        let [Value::Geometry(geometry)] = arguments else { return Ok(()) };
        if self.unit == Unit::Ring {
            require(geometry, GeometryKind::Polygon)?;
        }
        self.frame = geometry.frame();
        self.take_apart(geometry.shape(), &mut Vec::new());
        Ok(())
    }

    fn fill(&mut self, out: &mut [Column], _: &Context) -> Result<()> {
        for (path, piece) in self.left.drain(..self.left.len().min(BATCH_ROWS)) {
            if self.needs_paths {
                push_array(&mut out[0], |steps| path.into_iter().try_for_each(|step| step.push_to(steps)))?;
            } else {
                out[0].push_null();
            }
            Geometry::from_shape(&piece, self.frame).push_to(&mut out[1])?;
        }
        Ok(())
    }
}
