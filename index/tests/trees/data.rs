//! Hostile rows, and the trees that they go into.

use bvdb_index::{
    Axis, Cell, Definition, FanOut, Key, KeyOrder, LaneId, LaneKind, LaneSpec, Learned, Method, Tree, word,
};
use fastrand::Rng;

/// A cell that owns its bytes. It orders as cells do.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stored {
    Word(u64),
    Bytes(Vec<u8>),
    Null,
}

impl Stored {
    pub fn cell(&self) -> Cell<'_> {
        match self {
            Self::Word(word) => Cell::Word(*word),
            Self::Bytes(bytes) => Cell::bytes(bytes),
            Self::Null => Cell::Null,
        }
    }

    pub fn of(cell: Cell<'_>) -> Self {
        match cell {
            Cell::Word(word) => Self::Word(word),
            Cell::Bytes(bytes) => Self::Bytes(bytes.to_vec()),
            Cell::Null => Self::Null,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distribution {
    Uniform,
    Sorted,
    Diagonal,
    AllEqual,
    Exponential,
    OnTheAxes,
    /// Rising values, of which the oldest are deleted first.
    SlidingWindow,
    Nulls,
    Extremes,
}

impl Distribution {
    pub const ALL: [Self; 9] = [
        Self::Uniform,
        Self::Sorted,
        Self::Diagonal,
        Self::AllEqual,
        Self::Exponential,
        Self::OnTheAxes,
        Self::SlidingWindow,
        Self::Nulls,
        Self::Extremes,
    ];

    /// Its elements are finite, however large or small.
    pub fn vector(self, id: u64, shared: f64, random: &mut Rng) -> Vec<f32> {
        let element = |lane| match self.number(id, lane, shared, random) {
            Some(number) if number.abs() == 5e-324 => f32::from_bits(1).copysign(number as f32),
            Some(number) if !number.is_nan() => (number as f32).clamp(f32::MIN, f32::MAX),
            _ => 0.0,
        };
        (0..VECTOR_LENGTH).map(element).collect()
    }

    /// The number for one lane of row `id`. `shared` is the same for all lanes of the row.
    fn number(self, id: u64, lane: usize, shared: f64, random: &mut Rng) -> Option<f64> {
        const EXTREMES: [f64; 9] =
            [f64::NEG_INFINITY, f64::MIN, -1.0, -5e-324, 0.0, 5e-324, f64::MAX, f64::INFINITY, f64::NAN];
        Some(match self {
            Self::Nulls if shared < 0.3 => return None,
            Self::Uniform => random.f64() * 100.0,
            Self::Nulls => (random.f64() * 10_000.0).round() / 100.0,
            Self::Sorted => (id * lane as u64) as f64,
            Self::Diagonal => shared * 100.0,
            Self::AllEqual => 42.0,
            Self::Exponential => (random.f64() * 80.0 - 40.0).exp2(),
            Self::OnTheAxes if (shared * 4.0) as usize % 2 == lane % 2 => 0.0,
            Self::OnTheAxes => random.f64() * 200.0 - 100.0,
            Self::SlidingWindow => id as f64 + random.f64() * 5.0,
            Self::Extremes => EXTREMES[random.usize(..EXTREMES.len())],
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    Points,
    /// Three doubles that are no map.
    ThreeValues,
    Rectangles,
    /// Text, an integer and a period.
    Mixed,
    OneDimension,
    SixteenDimensions,
    ByRowId,
    /// An integer descending, then text of any length.
    Composite,
    TextDescending,
    Unique,
    Texts,
    Vectors,
}

const VECTOR_LENGTH: usize = 19;

impl Layout {
    pub const BVTREES: [Self; 5] =
        [Self::Points, Self::Rectangles, Self::Mixed, Self::OneDimension, Self::SixteenDimensions];
    pub const BTREES: [Self; 3] = [Self::ByRowId, Self::Composite, Self::TextDescending];

    pub fn kinds(self) -> Vec<LaneKind> {
        use LaneKind::*;
        match self {
            Self::Points => vec![Word, Double, Double],
            Self::ThreeValues => vec![Word, Double, Double, Double],
            Self::Rectangles => vec![Word, Double, Double, Double, Double],
            Self::Mixed => vec![Word, Bytes, Word, Word, Word, Overflowing],
            Self::OneDimension => vec![Word, Word, Double],
            Self::SixteenDimensions => vec![Word; 17],
            Self::ByRowId => vec![Word, Double, Overflowing, Word],
            Self::Composite => vec![Word, Bytes, Word, Double],
            Self::TextDescending => vec![Bytes, Word],
            Self::Unique => vec![Word, Word],
            Self::Texts => vec![Word, Overflowing, Word],
            Self::Vectors => vec![Word, Bytes, Word],
        }
    }

    /// For a B+-tree, whether each lane of the key descends. The last is the row id.
    pub fn descending(self) -> Option<Vec<bool>> {
        match self {
            Self::ByRowId => Some(vec![false]),
            Self::Composite => Some(vec![true, false, false]),
            Self::TextDescending => Some(vec![true, false]),
            Self::Unique => Some(vec![false, false]),
            _ => None,
        }
    }

    pub fn definition(self, fan_out: FanOut, learned: Option<Learned>) -> Definition {
        let value = |lane| Axis::Value(LaneId(lane));
        let sides = |start, end| Axis::Sides { start: LaneId(start), end: LaneId(end) };
        let key = match (self, self.descending()) {
            (Self::Unique, Some(descending)) => Key::Ordered(KeyOrder::new(descending).unique_on(1)),
            (_, Some(descending)) => Key::Ordered(KeyOrder::new(descending)),
            (Self::Points, _) => Key::Axes(vec![Axis::Coordinate(LaneId(1)), Axis::Coordinate(LaneId(2))]),
            (Self::Rectangles, _) => Key::Axes(vec![sides(1, 3), sides(2, 4)]),
            (Self::Mixed, _) => Key::Axes(vec![value(1), value(2), Axis::Period { start: LaneId(3), end: LaneId(4) }]),
            (Self::Texts, _) => Key::Text(LaneId(1)),
            (Self::Vectors, _) => Key::Vector { lane: LaneId(1), dimensions: VECTOR_LENGTH },
            (Self::ThreeValues, _) => Key::Axes(vec![value(1), value(2), value(3)]),
            (Self::OneDimension, _) => Key::Axes(vec![value(1)]),
            _ => Key::Axes((1..17).map(value).collect()),
        };
        Definition {
            lanes: self.kinds().into_iter().map(LaneSpec::new).collect(),
            key,
            learned,
            options: Default::default(),
            fan_out,
        }
    }

    /// One that takes its key.
    pub fn method(self) -> Method {
        match self {
            Self::Texts => Method::StringBTree,
            Self::Vectors => Method::IMinMax,
            _ if self.descending().is_some() => Method::BTree,
            _ => Method::BvTree,
        }
    }

    pub fn tree(self, method: Method, fan_out: FanOut, learned: Option<Learned>) -> Tree {
        Tree::new(method, self.definition(fan_out, learned)).unwrap()
    }

    pub fn row(self, distribution: Distribution, id: u64, random: &mut Rng) -> Vec<Stored> {
        let (shared, id_lane) = (random.f64(), self.descending().map_or(0, |key| key.len() - 1));
        let cells = self.kinds().into_iter().enumerate().map(|(lane, kind)| {
            if lane == id_lane {
                let is_scattered = matches!(distribution, Distribution::Uniform | Distribution::Extremes);
                return Stored::Word(if is_scattered { id.wrapping_mul(0x9E37_79B9_7F4A_7C15) } else { id });
            }
            let Some(number) = distribution.number(id, lane, shared, random) else { return Stored::Null };
            match kind {
                LaneKind::Double => Stored::Word(word::from_f64(number)),
                LaneKind::Word if lane % 2 == 1 => {
                    Stored::Word(word::from_i64((number as i64).saturating_mul(1_000_000)))
                }
                LaneKind::Word => Stored::Word(word::from_i64(number as i64)),
                _ if self == Self::Texts => Stored::Bytes(text(distribution, number, random).into_bytes()),
                _ if self == Self::Vectors => Stored::Bytes(
                    distribution.vector(id, shared, random).iter().flat_map(|element| element.to_le_bytes()).collect(),
                ),
                _ => Stored::Bytes(string(distribution, number, random)),
            }
        });
        cells.collect()
    }
}

/// Some repeat themselves and each other, and some have letters whose length changes when their case is folded.
fn text(distribution: Distribution, number: f64, random: &mut Rng) -> String {
    const LETTERS: [char; 9] = ['a', 'A', 'b', 'é', 'É', 'İ', '\u{212A}', '\0', '𐐀'];
    let length = if random.u8(..) < 2 { 1400 } else { random.usize(..30) };
    match distribution {
        Distribution::Uniform | Distribution::Nulls => (0..length % 1380).map(|_| random.alphanumeric()).collect(),
        Distribution::Extremes | Distribution::OnTheAxes => (0..length).map(|_| LETTERS[random.usize(..9)]).collect(),
        Distribution::AllEqual => "aB".repeat(length),
        _ => format!("https://Example.org/{}", number as i64),
    }
}

fn string(distribution: Distribution, number: f64, random: &mut Rng) -> Vec<u8> {
    match distribution {
        Distribution::Extremes => {
            let length =
                [0, 1, 7, 8, 9, 12, 13, 254, 255, 256][random.usize(..10)] + if random.u8(..) < 6 { 9000 } else { 0 };
            (0..length).map(|_| [0, 1, 0xFE, 0xFF][random.usize(..4)]).collect()
        }
        Distribution::Uniform | Distribution::Nulls => format!("{}", (number * 10.0) as i64).into_bytes(),
        _ => format!("https://example.org/{:09}", number as i64).into_bytes(),
    }
}
