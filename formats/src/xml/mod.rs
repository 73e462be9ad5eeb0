//! GPX and KML, which are XML and state no columns.
//!
//! A [`Dialect`] turns a document into a stream of features. One pass over them finds the layers, with their columns
//! and types, and each reading takes another.

mod document;
#[cfg(feature = "gpx")]
mod gpx;
#[cfg(feature = "kml")]
mod kml;

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use bvdb_runtime::stream::{self, Stream};
use bvdb_types::{DataType, Geometry, Result, Value, bail};
use document::Document;
#[cfg(feature = "gpx")]
pub(crate) use gpx::GPX;
#[cfg(feature = "kml")]
pub(crate) use kml::KML;

use crate::file::{Block, DataFile, MAX_COLUMNS, Naming, Outline, Wanted, distinct_names};
use crate::input::Input;
use crate::layers::{EVERY_LAYER, chosen, layer_name};
use crate::rows::{BlockBuilder, Datum};
use crate::source::widest;
use crate::{Context, Field, Options};

/// One format.
#[derive(Debug)]
pub(crate) struct Dialect {
    root: &'static str,
    /// Starts on a document whose root has been entered.
    features: fn(Document, Reading) -> Box<dyn Features>,
    /// The columns that a layer has, first, even if no feature gives them a value.
    usual_columns: fn(&str) -> &'static [(&'static str, DataType)],
    /// If the layers are alike, the column that tells them apart when all are read as one.
    layer_column: Option<&'static str>,
}

/// What a pass needs. Features and geometries that it does not need may be left out.
#[derive(Clone, Debug)]
enum Reading {
    Attributes,
    Layer(String),
    #[cfg_attr(not(feature = "kml"), allow(dead_code))]
    Everything,
}

trait Features: Send {
    fn next(&mut self) -> Result<Option<Feature>>;
    fn document(&mut self) -> &mut Document;
}

struct Feature {
    layer: Cow<'static, str>,
    line: u64,
    attributes: Vec<Attribute>,
    geometry: Option<Result<Geometry>>,
}

struct Attribute {
    key: Cow<'static, str>,
    text: String,
    /// What the format says that it is, or else what this one value looks like.
    data_type: DataType,
}

/// A layer, as the first pass finds it.
#[derive(Debug)]
struct Columns {
    keys: Vec<(String, DataType)>,
    positions: HashMap<String, usize>,
    rows: u64,
}

#[derive(Debug)]
struct Layer {
    outline: Outline,
    dialect: &'static Dialect,
    input: Input,
    reading: Reading,
    columns: Columns,
    options: Options,
}

impl Reading {
    fn wants_rows_of(&self, layer: &str) -> bool {
        !matches!(self, Self::Layer(wanted) if wanted != layer)
    }

    fn wants_geometries_of(&self, layer: &str) -> bool {
        !matches!(self, Self::Attributes) && self.wants_rows_of(layer)
    }
}

impl Dialect {
    fn start(
        &self,
        input: &Input,
        reading: Reading,
        options: &Options,
        context: &Context,
    ) -> Result<Box<dyn Features>> {
        Ok((self.features)(Document::open(input, self.root, options, context)?, reading))
    }

    /// The names of the layers that have features, and their columns. With `as_one`, all count as one layer.
    fn survey(
        &self,
        input: &Input,
        as_one: bool,
        options: &Options,
        context: &Context,
    ) -> Result<(Vec<String>, Vec<Columns>)> {
        let mut names: Vec<String> = Vec::new();
        let mut layers: Vec<Columns> = Vec::new();
        let mut positions: HashMap<String, usize> = HashMap::new();
        let mut features = self.start(input, Reading::Attributes, options, context)?;
        while let Some(feature) = features.next()? {
            let name = if as_one { EVERY_LAYER } else { &feature.layer };
            let at = positions.get(name).copied().unwrap_or_else(|| {
                positions.insert(name.to_owned(), names.len());
                names.push(name.to_owned());
                layers.push(Columns::new((self.usual_columns)(name)));
                names.len() - 1
            });

            let columns = &mut layers[at];
            columns.rows += 1;
            for attribute in &feature.attributes {
                columns.observe(&attribute.key, attribute.data_type);
            }
            if columns.keys.len() > MAX_COLUMNS {
                bail!(LimitExceeded, "{} has more than {MAX_COLUMNS} columns", input.name());
            }
        }
        Ok((names, layers))
    }
}

impl Columns {
    fn new(usual: &[(&str, DataType)]) -> Self {
        let mut columns = Self { keys: Vec::new(), positions: HashMap::new(), rows: 0 };
        usual.iter().for_each(|(key, data_type)| columns.observe(key, *data_type));
        columns
    }

    fn observe(&mut self, key: &str, data_type: DataType) {
        match self.positions.get(key) {
            Some(at) => self.keys[*at].1 = widest(self.keys[*at].1, data_type),
            None => {
                self.positions.insert(key.to_owned(), self.keys.len());
                self.keys.push((key.to_owned(), data_type));
            }
        }
    }
}

pub(crate) fn layers(dialect: &Dialect, input: &Input, options: &Options, context: &Context) -> Result<Vec<String>> {
    Ok(dialect.survey(input, false, options, context)?.0)
}

pub(crate) fn open(
    dialect: &'static Dialect,
    input: Input,
    options: &Options,
    context: &Context,
) -> Result<Vec<Arc<dyn DataFile>>> {
    let layer_column = dialect.layer_column.filter(|_| options.layer.as_deref() == Some(EVERY_LAYER));
    let (names, layers) = dialect.survey(&input, layer_column.is_some(), options, context)?;
    if names.is_empty() {
        bail!(InvalidValue, "{} holds no features", input.name());
    }

    let chosen = chosen(&input.name(), &names, options)?;
    let mut files: Vec<Arc<dyn DataFile>> = Vec::new();
    for (at, columns) in layers.into_iter().enumerate().filter(|(at, _)| chosen.contains(at)) {
        let keys = columns.keys.iter().map(|(key, data_type)| (key.as_str(), *data_type));
        let added = [("geom", DataType::GEOMETRY)].into_iter().chain(layer_column.map(|name| (name, DataType::Text)));
        let (keys, types): (Vec<_>, Vec<_>) = keys.chain(added).unzip();
        let outline = Outline {
            name: layer_name(&input.name(), &names, at),
            size_bytes: input.size_bytes,
            estimated_rows: columns.rows,
            fields: distinct_names(keys)?
                .into_iter()
                .zip(types)
                .map(|(name, data_type)| Field { name, data_type })
                .collect(),
            naming: Naming::Name,
            unit: "line",
        };
        let reading = if layer_column.is_some() { Reading::Everything } else { Reading::Layer(names[at].clone()) };
        files.push(Arc::new(Layer {
            outline,
            dialect,
            input: input.clone(),
            reading,
            columns,
            options: options.clone(),
        }));
    }
    Ok(files)
}

impl DataFile for Layer {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn read(self: Arc<Self>, wanted: Vec<Wanted>, context: &Context) -> Result<Stream<Block>> {
        let mut features = self.dialect.start(&self.input, self.reading.clone(), &self.options, context)?;
        let zone = context.zone;
        Ok(stream::from_fn(move || {
            let mut builder = BlockBuilder::new(&self.outline, &wanted);
            while !builder.is_full()
                && let Some(feature) = features.next()?
            {
                if self.reading.wants_rows_of(&feature.layer) {
                    self.push(&feature, &mut builder);
                }
            }
            if builder.is_empty() {
                return Ok(None);
            }

            let mut block = builder.finish(features.document().bytes_done(), &self.options, zone);
            block.warnings.extend(features.document().take_warning());
            Ok(Some(block))
        }))
    }
}

impl Layer {
    fn push(&self, feature: &Feature, builder: &mut BlockBuilder) {
        // A key that a feature repeats has its first value.
        let mut texts = vec![None; self.columns.keys.len()];
        for attribute in feature.attributes.iter().rev() {
            if let Some(at) = self.columns.positions.get(&*attribute.key) {
                texts[*at] = Some(attribute.text.as_str());
            }
        }

        builder.push_row(feature.line, |column, _| match texts.get(column) {
            Some(text) => Ok(text.map_or(Datum::NULL, Datum::Text)),
            None if column > texts.len() => Ok(Datum::Text(&feature.layer)),
            None => Ok(Datum::Other(feature.geometry.clone().transpose()?.map_or(Value::Null, Value::Geometry))),
        });
    }
}
