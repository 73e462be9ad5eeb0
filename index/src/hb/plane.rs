//! Planes, and the bricks that they bound.
//!
//! The *attributes* are the dimensions of the key, and then the *whole key*: all those values and the row id, as one
//! string. A plane across that divides rows which agree on all else, and sends every other point to just one side.

use std::cmp::Ordering;

use crate::rows::{Cell, Rows};
use crate::space::{ROW_ID, Space, Summary};

/// A cell that owns its bytes. It orders as cells do.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Value {
    Word(u64),
    Bytes(Box<[u8]>),
    Null,
}

impl Value {
    pub fn of(cell: Cell<'_>) -> Self {
        match cell {
            Cell::Word(word) => Self::Word(word),
            Cell::Bytes(bytes) => Self::Bytes(bytes[..].into()),
            Cell::Null => Self::Null,
        }
    }

    #[inline]
    pub fn cell(&self) -> Cell<'_> {
        match self {
            Self::Word(word) => Cell::Word(*word),
            Self::Bytes(bytes) => Cell::bytes(bytes),
            Self::Null => Cell::Null,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    Below,
    /// Or on the plane.
    Above,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Below, Self::Above];

    /// From how a value compares with the plane's.
    #[inline]
    pub fn of(ordering: Ordering) -> Self {
        if ordering.is_lt() { Self::Below } else { Self::Above }
    }

    pub fn opposite(self) -> Self {
        if self == Self::Below { Self::Above } else { Self::Below }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Plane {
    pub attribute: usize,
    pub value: Value,
}

/// One side of a plane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct HalfSpace {
    pub plane: Plane,
    pub side: Side,
}

impl Plane {
    #[inline]
    pub fn side_of(&self, space: &Space, rows: &Rows, row: usize) -> Side {
        side_of_row(space, self.attribute, self.value.cell(), rows, row)
    }
}

/// As [`Plane::side_of`], for a plane that lies in a page.
#[inline]
pub(super) fn side_of_row(space: &Space, attribute: usize, value: Cell<'_>, rows: &Rows, row: usize) -> Side {
    Side::of(match space.keyed_dimensions().get(attribute) {
        Some(dimension) => rows[dimension.lane].cell(row).compare(&value),
        None => Cell::bytes(&whole_key(space, rows, row)).compare(&value),
    })
}

#[inline(never)]
pub(super) fn whole_key(space: &Space, rows: &Rows, row: usize) -> Vec<u8> {
    let mut key = point_key(space.keyed_dimensions().iter().map(|dimension| rows[dimension.lane].cell(row)));
    key.extend(rows[ROW_ID].words[row].to_be_bytes());
    key
}

/// What the whole keys of all the rows with these values start with, and no others do. Any order of points will serve.
pub(super) fn point_key<'a>(values: impl Iterator<Item = Cell<'a>>) -> Vec<u8> {
    let mut key = Vec::new();
    for value in values {
        key.push(value.is_null().into());
        match value {
            Cell::Word(word) => key.extend(word.to_be_bytes()),
            Cell::Bytes(bytes) => key.extend((bytes.len() as u32).to_be_bytes().iter().chain(&*bytes)),
            Cell::Null => {}
        }
    }
    key
}

/// What lies in all of some half-spaces.
#[derive(Clone, Debug, Default)]
pub(super) struct Brick {
    /// At most one for each side of each attribute, in the order in which they were last narrowed.
    faces: Vec<HalfSpace>,
}

impl Brick {
    pub fn faces(&self) -> &[HalfSpace] {
        &self.faces
    }

    /// `None` if the plane may cut it.
    pub fn side_of(&self, plane: &Plane) -> Option<Side> {
        let decides = |face: &&HalfSpace| match face.side {
            _ if face.plane.attribute != plane.attribute => false,
            Side::Below => face.plane.value <= plane.value,
            Side::Above => face.plane.value >= plane.value,
        };
        self.faces.iter().find(decides).map(|face| face.side)
    }

    /// The part of it on one side of a plane.
    pub fn cut(&self, plane: &Plane, side: Side) -> Self {
        let mut part = self.clone();
        if self.side_of(plane) != Some(side) {
            part.faces.retain(|face| face.plane.attribute != plane.attribute || face.side != side);
            part.faces.push(HalfSpace { plane: plane.clone(), side });
        }
        part
    }

    pub fn without(&self, face: &HalfSpace) -> Self {
        Self { faces: self.faces.iter().filter(|own| *own != face).cloned().collect() }
    }

    /// Whether a box shows that none of its rows lies in the brick. Only words are told apart.
    pub fn misses(&self, summary: &Summary) -> bool {
        self.faces.iter().any(|HalfSpace { plane: Plane { attribute, value }, side }| {
            let (Value::Word(word), Some([low, high])) = (value, summary.bounds.get(*attribute)) else { return false };
            match side {
                Side::Below => low >= word,
                Side::Above => high < word && summary.nulls >> attribute & 1 == 0,
            }
        })
    }

    pub fn contains(&self, space: &Space, rows: &Rows, row: usize) -> bool {
        self.faces.iter().all(|face| face.plane.side_of(space, rows, row) == face.side)
    }
}
