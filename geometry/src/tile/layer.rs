//! One layer of a tile, in version 2 of the format. The bytes of several layers, joined, are a tile too.
//!
//! The format is a Protocol Buffers message. Writing one takes only variable-length integers and byte strings.

use std::hash::Hash;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Result, bail};
use rustc_hash::FxHashMap;

use super::highest_parts;
use crate::plane::order::wind;
use crate::plane::{Role, paths};

const FORMAT_VERSION: u64 = 2;

/// The numbers of the messages' fields.
mod field {
    pub const TILE_LAYER: u64 = 3;

    pub const LAYER_NAME: u64 = 1;
    pub const LAYER_FEATURE: u64 = 2;
    pub const LAYER_KEY: u64 = 3;
    pub const LAYER_VALUE: u64 = 4;
    pub const LAYER_EXTENT: u64 = 5;
    pub const LAYER_VERSION: u64 = 15;

    pub const FEATURE_ID: u64 = 1;
    pub const FEATURE_TAGS: u64 = 2;
    pub const FEATURE_KIND: u64 = 3;
    pub const FEATURE_GEOMETRY: u64 = 4;

    pub const VALUE_TEXT: u64 = 1;
    pub const VALUE_DOUBLE: u64 = 3;
    pub const VALUE_UNSIGNED: u64 = 5;
    pub const VALUE_SIGNED: u64 = 6;
    pub const VALUE_BOOLEAN: u64 = 7;
}

#[derive(Clone, Copy)]
enum Command {
    MoveTo = 1,
    LineTo = 2,
    ClosePath = 7,
}

pub enum Property<'t> {
    Text(&'t str),
    Double(f64),
    Integer(i64),
    Boolean(bool),
}

#[derive(Clone)]
pub struct Feature {
    pub id: Option<u64>,
    role: Role,
    commands: Message,
    /// Each name with its value's message.
    properties: Vec<(String, Message)>,
}

impl Feature {
    /// `None` if the shape is empty. It is on the tile's grid.
    pub fn new(shape: &Shape) -> Result<Option<Self>> {
        let Some((role, parts)) = highest_parts(shape) else { return Ok(None) };
        let mut shape = Shape::collect(parts);
        // With y running down, these outer rings look clockwise, as the format asks.
        wind(&mut shape, false);

        let mut pen = Cursor::default();
        if role == Role::Point {
            pen.command(Command::MoveTo, &paths(&shape).concat())?;
        } else {
            for path in paths(&shape) {
                pen.command(Command::MoveTo, &path[..1])?;
                pen.command(Command::LineTo, &path[1..path.len() - usize::from(role == Role::Ring)])?;
                if role == Role::Ring {
                    pen.command(Command::ClosePath, &[])?;
                }
            }
        }
        Ok(Some(Self { id: None, role, commands: pen.commands, properties: Vec::new() }))
    }

    pub fn add_property(&mut self, name: &str, property: Property<'_>) {
        let mut value = Message::default();
        match property {
            Property::Text(text) => value.bytes(field::VALUE_TEXT, text.as_bytes()),
            Property::Double(number) => value.double(field::VALUE_DOUBLE, number),
            Property::Integer(number @ 0..) => value.number(field::VALUE_UNSIGNED, number as u64),
            Property::Integer(number) => value.number(field::VALUE_SIGNED, zigzag(number)),
            Property::Boolean(truth) => value.number(field::VALUE_BOOLEAN, truth.into()),
        }
        self.properties.push((name.to_owned(), value));
    }

    pub fn size_bytes(&self) -> usize {
        let properties = self.properties.iter().map(|entry| size_of_val(entry) + entry.0.len() + entry.1.0.len());
        size_of::<Self>() + self.commands.0.len() + properties.sum::<usize>()
    }
}

/// A layer without features has no bytes.
pub fn encode_layer(name: &str, extent: u32, features: &[Feature]) -> Vec<u8> {
    if features.is_empty() {
        return Vec::new();
    }
    let mut layer = Message::default();
    layer.bytes(field::LAYER_NAME, name.as_bytes());

    let mut keys = Dictionary::new();
    let mut values = Dictionary::new();
    for feature in features {
        let mut tags = Message::default();
        for (name, value) in &feature.properties {
            tags.varint(keys.number_of(name.as_bytes()));
            tags.varint(values.number_of(&value.0[..]));
        }

        let mut message = Message::default();
        if let Some(id) = feature.id {
            message.number(field::FEATURE_ID, id);
        }
        if !tags.0.is_empty() {
            message.bytes(field::FEATURE_TAGS, &tags.0);
        }
        message.number(field::FEATURE_KIND, feature.role as u64 + 1);
        message.bytes(field::FEATURE_GEOMETRY, &feature.commands.0);
        layer.bytes(field::LAYER_FEATURE, &message.0);
    }

    keys.entries.iter().for_each(|key| layer.bytes(field::LAYER_KEY, key));
    values.entries.iter().for_each(|value| layer.bytes(field::LAYER_VALUE, value));
    layer.number(field::LAYER_EXTENT, extent.into());
    layer.number(field::LAYER_VERSION, FORMAT_VERSION);

    let mut tile = Message::default();
    tile.bytes(field::TILE_LAYER, &layer.0);
    tile.0
}

/// Numbers things in the order in which they first come.
struct Dictionary<T> {
    entries: Vec<T>,
    numbers: FxHashMap<T, u64>,
}

impl<T: Copy + Eq + Hash> Dictionary<T> {
    fn new() -> Self {
        Self { entries: Vec::new(), numbers: FxHashMap::default() }
    }

    fn number_of(&mut self, entry: T) -> u64 {
        *self.numbers.entry(entry).or_insert_with(|| {
            self.entries.push(entry);
            self.entries.len() as u64 - 1
        })
    }
}

/// Each vertex is written as the step from the one before.
#[derive(Default)]
struct Cursor {
    at: [i64; 2],
    commands: Message,
}

impl Cursor {
    fn command(&mut self, command: Command, vertices: &[Vertex]) -> Result<()> {
        /// A step must fit in 32 bits.
        const MAX_COORDINATE: f64 = (1 << 30) as f64;

        self.commands.varint((vertices.len().max(1) as u64) << 3 | command as u64);
        for vertex in vertices {
            for (axis, value) in [vertex.x, vertex.y].into_iter().enumerate() {
                if value.abs() >= MAX_COORDINATE {
                    bail!(InvalidValue, "the coordinate {value} is too large for a tile; convert with ST_AsMVTGeom");
                }
                let cell = value.round() as i64;
                self.commands.varint(zigzag(cell - std::mem::replace(&mut self.at[axis], cell)));
            }
        }
        Ok(())
    }
}

/// Small numbers of either sign become small numbers.
fn zigzag(number: i64) -> u64 {
    ((number << 1) ^ (number >> 63)) as u64
}

#[derive(Clone, Default)]
struct Message(Vec<u8>);

impl Message {
    /// Seven bits to a byte, the lowest first.
    fn varint(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    fn number(&mut self, field: u64, number: u64) {
        self.varint(field << 3);
        self.varint(number);
    }

    fn double(&mut self, field: u64, number: f64) {
        self.varint(field << 3 | 1);
        self.0.extend(number.to_le_bytes());
    }

    fn bytes(&mut self, field: u64, bytes: &[u8]) {
        self.varint(field << 3 | 2);
        self.varint(bytes.len() as u64);
        self.0.extend(bytes);
    }
}
