//! Putting lists, maps and structs back together from their leaves' levels.
//!
//! The result becomes JSON; or an array, where the file says so; or for GeoParquet's native encodings a geometry.

use std::ops::Range;

use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{Column, DataType, Geometry, GeometryKind, Result, TimeZone, Value, bail, error};
use parquet::basic::{ConvertedType, Repetition};
use parquet::schema::types::Type;

use super::leaf::Levels;
use crate::write::json::{quoted, write_json};

const MAX_DEPTH: usize = 32;

/// A field of the schema, with the levels at which it is there and at which it repeats.
#[derive(Debug)]
pub(super) struct Node {
    name: String,
    repetition: Repetition,
    annotation: ConvertedType,
    definition_level: i16,
    repetition_level: i16,
    /// The physical columns under it, counted in the whole file.
    pub leaves: Range<usize>,
    children: Vec<Node>,
}

pub(super) enum Tree<'a> {
    Null,
    Leaf(&'a Column, usize),
    List(Vec<Tree<'a>>),
    Struct(Vec<(String, Tree<'a>)>),
}

impl Node {
    pub fn of_top_level(field: &Type, first_leaf: usize) -> Result<Self> {
        Self::new(field, first_leaf, (0, 0), 0)
    }

    fn new(field: &Type, first_leaf: usize, levels_above: (i16, i16), depth: usize) -> Result<Self> {
        let info = field.get_basic_info();
        if depth > MAX_DEPTH || !info.has_repetition() || (field.is_group() && field.get_fields().is_empty()) {
            bail!(Unsupported, "column \"{}\" is empty, or nested more than {MAX_DEPTH} deep", field.name());
        }
        let repetition = info.repetition();
        let definition_level = levels_above.0 + i16::from(repetition != Repetition::REQUIRED);
        let repetition_level = levels_above.1 + i16::from(repetition == Repetition::REPEATED);
        let mut leaves = first_leaf..first_leaf + usize::from(field.is_primitive());
        let mut children = Vec::new();
        for child in if field.is_group() { field.get_fields() } else { &[] } {
            let child = Self::new(child, leaves.end, (definition_level, repetition_level), depth + 1)?;
            leaves.end = child.leaves.end;
            children.push(child);
        }
        let (name, annotation) = (field.name().to_owned(), info.converted_type());
        Ok(Self { name, repetition, annotation, definition_level, repetition_level, leaves, children })
    }

    pub fn is_flat(&self) -> bool {
        self.children.is_empty() && self.repetition != Repetition::REPEATED
    }
}

/// Walks the leaves of one top-level field, a record at a time.
pub(super) struct Assembler<'a> {
    root: &'a Node,
    leaves: &'a [Levels],
    /// For each leaf, its next level and its next value.
    next: Vec<(usize, usize)>,
}

impl<'a> Assembler<'a> {
    pub fn new(root: &'a Node, leaves: &'a [Levels]) -> Self {
        Self { root, leaves, next: vec![(0, 0); leaves.len()] }
    }

    pub fn next_record(&mut self) -> Result<Tree<'a>> {
        self.field(self.root)
    }

    fn field(&mut self, node: &Node) -> Result<Tree<'a>> {
        let (leaves, first) = (self.leaves, node.leaves.start - self.root.leaves.start);
        let definition = leaves[first].definitions.get(self.next[first].0).copied().unwrap_or(0);
        let is_list = node.repetition == Repetition::REPEATED;
        if definition < node.definition_level {
            self.next[first..first + node.leaves.len()].iter_mut().for_each(|(level, _)| *level += 1);
            return Ok(if is_list { Tree::List(Vec::new()) } else { Tree::Null });
        }
        if !is_list {
            return self.contents(node);
        }
        let mut items = vec![self.contents(node)?];
        while leaves[first].repetitions.get(self.next[first].0) == Some(&node.repetition_level) {
            items.push(self.contents(node)?);
        }
        Ok(Tree::List(items))
    }

    fn contents(&mut self, node: &Node) -> Result<Tree<'a>> {
        if node.children.is_empty() {
            let leaf = node.leaves.start - self.root.leaves.start;
            let (values, (level, value)) = (&self.leaves[leaf].values, self.next[leaf]);
            self.next[leaf] = (level + 1, value + 1);
            return (value < values.len())
                .then_some(Tree::Leaf(values, value))
                .ok_or_else(|| error!(InvalidValue, "a nested column has too few values"));
        }
        let mut members = Vec::with_capacity(node.children.len());
        for child in &node.children {
            members.push((child.name.clone(), self.field(child)?));
        }
        // A list or a map is a group around one repeated group, whose members are the item, or the key and value.
        let is_bare_item = node.children[0].name == "array" || node.children[0].name.ends_with("_tuple");
        Ok(match (node.annotation, members.as_mut_slice()) {
            (ConvertedType::LIST, [(_, Tree::List(items))]) => {
                let unwrapped = |item| match item {
                    Tree::Struct(mut members) if members.len() == 1 && !is_bare_item => members.remove(0).1,
                    other => other,
                };
                Tree::List(items.drain(..).map(unwrapped).collect())
            }
            (ConvertedType::MAP, [(_, Tree::List(entries))]) => {
                Tree::Struct(entries.drain(..).filter_map(Tree::into_entry).collect())
            }
            _ => Tree::Struct(members),
        })
    }
}

impl<'a> Tree<'a> {
    fn into_entry(self) -> Option<(String, Tree<'a>)> {
        let Self::Struct(members) = self else { return None };
        let mut members = members.into_iter().map(|(_, member)| member);
        let key = match members.next()? {
            Self::Leaf(column, row) => column.value(row).to_string(),
            nested => nested.to_json(),
        };
        Some((key, members.next().unwrap_or(Self::Null)))
    }

    pub fn to_json(&self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Leaf(column, row) => {
                let mut text = String::new();
                write_json(column, *row, TimeZone::UTC, &mut text);
                text
            }
            Self::List(items) => format!("[{}]", Vec::from_iter(items.iter().map(Self::to_json)).join(",")),
            Self::Struct(members) => {
                let members = members.iter().map(|(name, value)| format!("{}:{}", quoted(name), value.to_json()));
                format!("{{{}}}", Vec::from_iter(members).join(","))
            }
        }
    }

    /// The items of a list of values, whose leaves are of that type.
    pub fn to_elements(&self, leaf_type: DataType) -> Result<Column> {
        let not_flat = || error!(InvalidValue, "the value is not a list of single values");
        let mut elements = Column::new(leaf_type);
        for item in self.items().ok_or_else(not_flat)? {
            match item {
                Self::Null => elements.push_null(),
                Self::Leaf(column, row) => elements.push_row(column, *row),
                _ => return Err(not_flat()),
            }
        }
        Ok(elements)
    }

    pub fn to_geometry(&self, kind: GeometryKind, srid: u32) -> Result<Geometry> {
        let mut frame = Frame::planar(srid);
        let shape = self.to_shape(kind, &mut frame);
        Geometry::from_shape(
            &shape.ok_or_else(|| error!(InvalidValue, "the value is not laid out as a {}", kind.name()))?,
            frame,
        )
    }

    fn to_shape(&self, kind: GeometryKind, frame: &mut Frame) -> Option<Shape> {
        let mut path =
            |tree: &Self| tree.items()?.iter().map(|vertex| vertex.to_vertex(frame)).collect::<Option<Vec<_>>>();
        Some(match kind {
            GeometryKind::LineString => Shape::LineString(path(self)?),
            GeometryKind::Polygon => Shape::Polygon(self.items()?.iter().map(path).collect::<Option<_>>()?),
            GeometryKind::Point => {
                Shape::Point(Some(self.to_vertex(frame)?).filter(|vertex| !(vertex.x.is_nan() && vertex.y.is_nan())))
            }
            _ => {
                let members = self.items()?.iter().map(|member| member.to_shape(kind.member()?, frame));
                Shape::Collection(kind, members.collect::<Option<_>>()?)
            }
        })
    }

    fn items(&self) -> Option<&[Self]> {
        if let Self::List(items) = self { Some(items) } else { None }
    }

    fn to_vertex(&self, frame: &mut Frame) -> Option<Vertex> {
        let Self::Struct(members) = self else { return None };
        let ordinate = |name: &str| match members.iter().find(|(known, _)| known == name)? {
            (_, Self::Leaf(column, row)) if let Value::Double(value) = column.value(*row) => Some(value),
            _ => None,
        };
        let (z, m) = (ordinate("z"), ordinate("m"));
        (frame.has_z, frame.has_m) = (z.is_some(), m.is_some());
        Some(Vertex { x: ordinate("x")?, y: ordinate("y")?, z: z.unwrap_or(0.0), m: m.unwrap_or(0.0) })
    }
}
