//! The scales of all a tree's axes, and how it passes from one generation of them to the next.
//!
//! New scales give every row a new key, and moving all the rows at once would be a long pause. So for a while a tree has
//! two generations, whose keys differ in their first bits. A *frontier* advances through the old keys: a row whose old
//! key lies before it has moved. A row's key thus stays a function of the row and the scales.

use bvdb_types::{Result, error};

use super::scale::{Scale, take};
use super::{Axis, Bits};
use crate::rows::Rows;

/// What a tree has learned of its rows.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Scales {
    pub(super) current: Generation,
    pub(super) successor: Option<Successor>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Generation {
    /// One per axis.
    pub scales: Vec<Scale>,
    /// Set in every other generation, whose keys start with a tag that no other key has.
    pub is_tagged: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Successor {
    pub generation: Generation,
    pub frontier: Bits,
}

/// In the stored form this follows the first generation's scales. It reads as a scale without knots, which none is.
const END_OF_SCALES: [u8; 10] = [0; 10];

impl Scales {
    pub(super) fn untagged(scales: Vec<Scale>) -> Self {
        Self { current: Generation { scales, is_tagged: false }, successor: None }
    }

    pub(super) fn learn(axes: &[Axis], sample: &Rows, rows: u64) -> Self {
        let mut scales: Vec<_> = axes.iter().map(|axis| Scale::learn(&sample[axis.start()])).collect();
        Scale::square_cells(axes, &mut scales, rows);
        Self::untagged(scales)
    }

    /// The same keys for now, and `scales` to move to.
    pub(super) fn succeeded_by(&self, scales: Vec<Scale>) -> Self {
        let generation = Generation { scales, is_tagged: !self.current.is_tagged };
        Self { current: self.current.clone(), successor: Some(Successor { generation, frontier: Bits::default() }) }
    }

    /// The scales once the rows before `frontier` have moved, or without one all rows.
    pub(crate) fn advanced_to(&self, frontier: Option<Bits>) -> Self {
        let Some(Successor { generation, .. }) = self.successor.clone() else { return self.clone() };
        match frontier {
            Some(frontier) => {
                Self { current: self.current.clone(), successor: Some(Successor { generation, frontier }) }
            }
            None => Self { current: generation, successor: None },
        }
    }

    /// One or two, the untagged first.
    pub(super) fn generations(&self) -> impl Iterator<Item = &Generation> {
        let mut both = [Some(&self.current), self.successor.as_ref().map(|successor| &successor.generation)];
        if self.current.is_tagged {
            both.reverse();
        }
        both.into_iter().flatten()
    }

    /// Where the rows that are still to move begin, if any are.
    pub(crate) fn frontier(&self) -> Option<&Bits> {
        self.successor.as_ref().map(|successor| &successor.frontier)
    }

    /// Whether a move to new scales has begun, and not ended.
    pub fn is_migrating(&self) -> bool {
        self.successor.is_some()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.current.scales.iter().for_each(|scale| scale.write(&mut bytes));
        if self.current.is_tagged || self.successor.is_some() {
            bytes.extend(END_OF_SCALES);
            bytes.push(self.current.is_tagged.into());
        }

        if let Some(Successor { generation, frontier }) = &self.successor {
            let (head, tail) = frontier.to_marked();
            bytes.extend(head.to_le_bytes());
            bytes.extend((tail.len() as u16).to_le_bytes());
            bytes.extend(tail);
            generation.scales.iter().for_each(|scale| scale.write(&mut bytes));
        }
        bytes
    }

    pub fn from_bytes(mut bytes: &[u8]) -> Result<Self> {
        read(&mut bytes).ok_or_else(|| error!(Corrupt, "an index's scale is malformed"))
    }
}

fn read(bytes: &mut &[u8]) -> Option<Scales> {
    let mut scales = Scales::untagged(read_scales(bytes)?);
    if !bytes.is_empty() {
        scales.current.is_tagged = take(bytes)? != [0];
    }
    if bytes.is_empty() {
        return Some(scales);
    }

    let head = u64::from_le_bytes(take(bytes)?);
    let tail_len = u16::from_le_bytes(take(bytes)?);
    let frontier = Bits::from_marked(head, bytes.split_off(..usize::from(tail_len))?);
    let next = read_scales(bytes)?;
    (next.len() == scales.current.scales.len()).then(|| scales.succeeded_by(next).advanced_to(Some(frontier)))
}

fn read_scales(bytes: &mut &[u8]) -> Option<Vec<Scale>> {
    let mut scales = Vec::new();
    while !bytes.is_empty() {
        if let Some(rest) = bytes.strip_prefix(&END_OF_SCALES) {
            *bytes = rest;
            break;
        }
        scales.push(Scale::read(bytes)?);
    }
    Some(scales)
}
