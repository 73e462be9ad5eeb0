//! What is to be drawn.

use anyhow::{Result, bail};
use bvdb::{Connection, Geometry, GeometryKind, Rect, Row, Type, quote_literal};

use crate::text::{counted, escaped, shorten};

const MAX_SHAPES: usize = 10_000_000;

/// With more shapes than this, none has a label, so that a browser can still open the picture.
const MAX_LABELS: usize = 20_000;
const LABEL_COLUMNS: usize = 12;
const LABEL_WIDTH: usize = 80;

/// How a shape is drawn. Later inks go on top of earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ink {
    Area,
    Leaf,
    Branch,
    Guard,
    Line,
    Dot,
}

pub struct Feature {
    pub geometry: Geometry,
    /// Without one, each part has the ink of its kind.
    pub ink: Option<Ink>,
    /// The row's other values, a line each. Free of control characters but for the line breaks.
    pub label: String,
}

#[derive(Default)]
pub struct Scene {
    pub features: Vec<Feature>,
    pub bounds: Rect,
    /// Whether x and y may differ in unit, and so are each stretched to fit.
    pub is_chart: bool,
    rows: u64,
}

impl Scene {
    /// Every geometry in every column of the result.
    pub fn of_query(connection: &Connection, sql: &str, wants_labels: bool) -> Result<Self> {
        let mut statement = connection.prepare(sql)?;
        if !statement.columns().iter().any(|column| matches!(column.data_type(), Type::Geometry | Type::Geography)) {
            bail!("the result has no geometry to draw; make one, as in SELECT ST_Point(longitude, latitude)");
        }
        let (mut scene, mut rows) = (Self::default(), statement.query(())?);
        while let Some(row) = rows.next()? {
            scene.add(&row, None, wants_labels)?;
        }
        scene.finished()
    }

    /// The box of each node of a BV-tree.
    pub fn of_regions(connection: &Connection, name: &str) -> Result<Self> {
        let sql = format!("SELECT level, is_guard, row_count, geom FROM bvdb_regions({})", quote_literal(name));
        let mut statement = connection.prepare(&sql)?;
        let (mut scene, mut rows) = (Self::default(), statement.query(())?);
        while let Some(row) = rows.next()? {
            let ink = match (row.get::<_, i64>(0)?, row.get(1)?) {
                (_, true) => Ink::Guard,
                (0, _) => Ink::Leaf,
                _ => Ink::Branch,
            };
            scene.add(&row, Some(ink), true)?;
        }
        let (width, height) = (scene.bounds.x_max - scene.bounds.x_min, scene.bounds.y_max - scene.bounds.y_min);
        scene.is_chart = !(0.125..=8.0).contains(&(width / height));
        scene.finished()
    }

    fn add(&mut self, row: &Row<'_>, ink: Option<Ink>, wants_label: bool) -> Result<()> {
        self.rows += 1;
        for value in row.values() {
            let Ok(geometry) = value.as_geometry() else { continue };
            let Some(bounds) = geometry.bounds() else { continue };
            if self.features.len() == MAX_SHAPES {
                bail!("a map has room for {}; draw fewer rows", counted(MAX_SHAPES as u64, "shape"));
            }
            self.bounds = if self.features.is_empty() { bounds } else { self.bounds.union(&bounds) };
            let label = if wants_label && self.features.len() < MAX_LABELS { label(row) } else { String::new() };
            self.features.push(Feature { geometry: geometry.force_2d(), ink, label });
        }
        Ok(())
    }

    fn finished(mut self) -> Result<Self> {
        let mut srids = self.features.iter().map(|feature| feature.geometry.srid()).filter(|srid| *srid != 0);
        if let Some((first, other)) = srids.next().and_then(|first| Some((first, srids.find(|srid| *srid != first)?))) {
            bail!("the geometries have mixed SRIDs, {first} and {other}; convert some with ST_Transform");
        }
        if self.features.len() > MAX_LABELS {
            self.features.iter_mut().for_each(|feature| feature.label.clear());
        }
        self.features.sort_by_key(|feature| feature.ink.unwrap_or_else(|| ink_of(feature.geometry.kind())));
        Ok(self)
    }

    /// Whether the coordinates may be longitude and latitude.
    pub fn is_in_degrees(&self) -> bool {
        Rect { x_min: -360.0, y_min: -90.0, x_max: 360.0, y_max: 90.0 }.covers(&self.bounds)
    }

    pub fn caption(&self) -> String {
        let count = |ink| self.features.iter().filter(|feature| feature.ink == Some(ink)).count() as u64;
        let what = match self.features.first() {
            None => return format!("{}, nothing to draw", counted(self.rows, "row")),
            Some(Feature { ink: None, .. }) => counted(self.rows, "row"),
            Some(_) => format!("{}, {}", counted(self.rows, "region"), counted(count(Ink::Guard), "guard")),
        };
        let Rect { x_min, y_min, x_max, y_max } = self.bounds;
        format!("{what}; x {} to {}, y {} to {}", short(x_min), short(x_max), short(y_min), short(y_max))
    }
}

pub fn ink_of(kind: GeometryKind) -> Ink {
    match kind {
        GeometryKind::Point | GeometryKind::MultiPoint => Ink::Dot,
        GeometryKind::LineString | GeometryKind::MultiLineString => Ink::Line,
        _ => Ink::Area,
    }
}

fn short(number: f64) -> String {
    if number.abs() >= 1e12 { format!("{number:.3e}") } else { ((number * 1e4).round() / 1e4 + 0.0).to_string() }
}

fn label(row: &Row<'_>) -> String {
    let values =
        row.columns().iter().zip(row.values()).filter(|(_, value)| !value.is_null() && value.as_geometry().is_err());
    let lines = values.take(LABEL_COLUMNS).map(|(column, value)| {
        let mut line = escaped(&format!("{}: {value}", column.name())).into_owned();
        shorten(&mut line, LABEL_WIDTH);
        line
    });
    lines.collect::<Vec<_>>().join("\n")
}
