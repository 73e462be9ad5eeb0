//! Writing FlatGeobuf with its index.
//!
//! The index comes before the features and settles their order. So they wait in a temporary file, and only their
//! boxes stay in memory.

use std::fs::File;
use std::io::{BufWriter, IntoInnerError, Read, Seek, SeekFrom, Write};

use bvdb_geometry::crs::{self, prj};
use bvdb_types::{Batch, ColumnData, Result, Value, bail, error};
use flatbuffers::FlatBufferBuilder;
use flatgeobuf::packed_r_tree::{NodeItem, PackedRTree, calc_extent, hilbert_sort};
use flatgeobuf::{
    Column, ColumnArgs, ColumnType, Crs, CrsArgs, Feature, FeatureArgs, GeometryType, Header, HeaderArgs,
};

use super::{MAGIC, geometry};
use crate::rows::Datum;
use crate::write::attributes::AttributeType;
use crate::write::destination::Destination;
use crate::write::shapes::ShapeSummary;
use crate::write::{Sink, layer_name_for, whole_file_compression};
use crate::{Context, Field, Options};

struct FlatGeobufSink {
    destination: Destination,
    layer: String,
    /// With their positions in a batch.
    attributes: Vec<(usize, Field)>,
    geometry: Option<usize>,
    shapes: ShapeSummary,
    keeps_order: bool,
    context: Context,
    waiting: BufWriter<File>,
    /// Where each waiting feature starts, and where the last ends.
    starts: Vec<u64>,
    /// Until the end, a box's offset is the number of its feature.
    boxes: Vec<NodeItem>,
}

pub(crate) fn create(
    path: &str,
    options: &Options,
    fields: Vec<Field>,
    is_ordered: bool,
    context: &Context,
) -> Result<Box<dyn Sink>> {
    let geometry = fields.iter().position(|field| field.data_type.is_spatial());
    Ok(Box::new(FlatGeobufSink {
        destination: Destination::create(path, whole_file_compression(path, options))?,
        layer: layer_name_for(path, options),
        shapes: geometry.map(|at| ShapeSummary::of(fields[at].data_type)).unwrap_or_default(),
        attributes: fields.into_iter().enumerate().filter(|(at, _)| Some(*at) != geometry).collect(),
        geometry,
        keeps_order: is_ordered,
        context: context.clone(),
        waiting: BufWriter::with_capacity(1 << 16, tempfile::tempfile()?),
        starts: vec![0],
        boxes: Vec::new(),
    }))
}

impl Sink for FlatGeobufSink {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        let mut builder = FlatBufferBuilder::new();
        let mut properties = Vec::new();
        let mut text = String::new();
        for row in 0..batch.rows {
            properties.clear();
            for (number, (at, field)) in self.attributes.iter().enumerate() {
                let datum =
                    AttributeType::of(field.data_type).datum(&batch.columns[*at], row, self.context.zone, &mut text);
                let datum = datum.map_err(|error| error.within(format_args!("column \"{}\"", field.name)))?;
                push_property(number as u16, datum, &mut properties);
            }
            if properties.len() > flatbuffers::FLATBUFFERS_MAX_BUFFER_SIZE / 4 {
                bail!(LimitExceeded, "a row is too large for FlatGeobuf");
            }

            let shape = self.geometry.map(|at| &batch.columns[at]).and_then(|column| match &column.data {
                ColumnData::Geometry(shapes) if !column.is_null(row) => Some(&shapes[row]),
                _ => None,
            });
            builder.reset();
            let mut arguments =
                FeatureArgs { properties: Some(builder.create_vector(&properties)), ..Default::default() };
            if let Some(shape) = shape {
                self.shapes.observe(shape)?;
                arguments.geometry = Some(geometry::encode(&shape.shape(), shape.frame(), &mut builder));
            }
            let feature = Feature::create(&mut builder, &arguments);
            builder.finish_size_prefixed(feature, None);
            self.waiting.write_all(builder.finished_data())?;

            // A row that lies nowhere has a box that is inside out, and so meets no window.
            let number = self.boxes.len();
            let mut item = NodeItem::create(number as u64);
            if let Some(bounds) = shape.and_then(|shape| shape.bounds()) {
                [item.min_x, item.min_y, item.max_x, item.max_y] = bounds.sides();
            }
            self.boxes.push(item);
            self.starts.push(self.starts[number] + builder.finished_data().len() as u64);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let header = self.header()?;
        let Self { mut destination, shapes, keeps_order, context, waiting, starts, mut boxes, .. } = *self;
        destination.write_all(&MAGIC)?;
        destination.write_all(&header)?;

        let extent = calc_extent(&boxes);
        if !keeps_order {
            hilbert_sort(&mut boxes, &extent);
        }
        let order: Vec<usize> = boxes.iter().map(|item| item.offset as usize).collect();
        let mut offset = 0;
        for (item, number) in boxes.iter_mut().zip(&order) {
            item.offset = offset;
            offset += starts[number + 1] - starts[*number];
        }
        if shapes.bounds.is_some() {
            let tree = PackedRTree::build(&boxes, &extent, PackedRTree::DEFAULT_NODE_SIZE);
            tree.map_err(|fault| error!(Internal, "{fault}"))?.stream_write(&mut destination)?;
        }

        let mut waiting = waiting.into_inner().map_err(IntoInnerError::into_error)?;
        let mut feature = Vec::new();
        for number in order {
            context.budget.interrupt.check()?;
            feature.resize((starts[number + 1] - starts[number]) as usize, 0);
            waiting.seek(SeekFrom::Start(starts[number]))?;
            waiting.read_exact(&mut feature)?;
            destination.write_all(&feature)?;
        }
        destination.commit()
    }
}

impl FlatGeobufSink {
    fn header(&self) -> Result<Vec<u8>> {
        let (has_z, has_m) = self.shapes.kinds.first().map_or((false, false), |(_, z, m)| (*z, *m));
        if self.shapes.kinds.iter().any(|(_, z, m)| (*z, *m) != (has_z, has_m)) {
            return Err(error!(InvalidValue, "in FlatGeobuf all geometries have Z or M, or none has")
                .with_hint("drop them with ST_Force2D"));
        }

        let mut builder = FlatBufferBuilder::new();
        let mut columns = Vec::new();
        for (_, field) in &self.attributes {
            let name = Some(builder.create_string(&field.name));
            let type_ = column_type(AttributeType::of(field.data_type));
            columns.push(Column::create(&mut builder, &ColumnArgs { name, type_, ..Default::default() }));
        }

        let srid = self.shapes.srid;
        let crs = (srid != 0).then(|| {
            let arguments = CrsArgs {
                org: Some(builder.create_string(crs::authority_or_epsg(srid))),
                code: srid as i32,
                name: crs::name(srid).map(|name| builder.create_string(&name)),
                wkt: prj::describe(srid).map(|wkt| builder.create_string(&wkt)),
                ..Default::default()
            };
            Crs::create(&mut builder, &arguments)
        });

        let arguments = HeaderArgs {
            name: Some(builder.create_string(&self.layer)),
            envelope: self.shapes.bounds.map(|bounds| builder.create_vector(&bounds.sides())),
            geometry_type: self.shapes.common_kind().map_or(GeometryType::Unknown, geometry::type_of),
            has_z,
            has_m,
            columns: Some(builder.create_vector(&columns)),
            features_count: self.boxes.len() as u64,
            index_node_size: if self.shapes.bounds.is_some() { PackedRTree::DEFAULT_NODE_SIZE } else { 0 },
            crs,
            ..Default::default()
        };
        let header = Header::create(&mut builder, &arguments);
        builder.finish_size_prefixed(header, None);
        Ok(builder.finished_data().to_vec())
    }
}

fn column_type(attribute_type: AttributeType) -> ColumnType {
    match attribute_type {
        AttributeType::Boolean => ColumnType::Bool,
        AttributeType::Integer => ColumnType::Long,
        AttributeType::Double => ColumnType::Double,
        AttributeType::Text => ColumnType::String,
        AttributeType::Blob => ColumnType::Binary,
        AttributeType::Json => ColumnType::Json,
        AttributeType::Date | AttributeType::DateTime => ColumnType::DateTime,
    }
}

/// A NULL is left out.
fn push_property(number: u16, datum: Datum, properties: &mut Vec<u8>) {
    let mut push = |parts: &[&[u8]]| {
        properties.extend(number.to_le_bytes());
        parts.iter().for_each(|part| properties.extend_from_slice(part));
    };
    match datum {
        Datum::Text(text) => push(&[&(text.len() as u32).to_le_bytes(), text.as_bytes()]),
        Datum::Blob(bytes) => push(&[&(bytes.len() as u32).to_le_bytes(), bytes]),
        Datum::Other(Value::Boolean(flag)) => push(&[&[flag.into()]]),
        Datum::Other(Value::Integer(number)) => push(&[&number.to_le_bytes()]),
        Datum::Other(Value::Double(number)) => push(&[&number.to_le_bytes()]),
        Datum::Other(_) => {}
    }
}
