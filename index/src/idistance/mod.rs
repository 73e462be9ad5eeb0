//! iDistance (Yu, Ooi, Tan and Jagadish): nearest vectors, through a B+-tree over their distances from reference points.
//!
//! Each vector belongs to the *partition* of its nearest reference point, and is filed by that and then by its distance
//! from the point, its *radius*. A leaf is thus a ring around one point, and the triangle inequality says how near to a
//! target anything in that ring can be.
//!
//! Rings prune only where the data has clusters. So in place of a vector a leaf holds `codes`, a quarter of its size,
//! which bound its distance closely enough that few vectors need be fetched from the table.

mod bounds;
mod codes;
mod nearest;
mod references;

use bvdb_types::Result;

use self::bounds::Bounds;
pub(crate) use self::nearest::NearestVectors;
use self::references::References;
use crate::btree::Separators;
use crate::mapped::{Mapped, Mapping};
use crate::method::{Capabilities, Definition, Key, Learned, Pruning};
use crate::node::{LaneSpec, Mask, Node, Pages, Root, Tag};
use crate::rows::{LaneId, LaneKind, Rows};
use crate::search::{Filter, Probe, ProbeKind, sample};
use crate::sort::Spool;
use crate::vector::floats;

pub(crate) type IDistance = Mapped<Rings>;

#[derive(Debug)]
pub(crate) struct Rings {
    /// It is given vectors, and holds their codes.
    lane: LaneId,
    references: References,
}

/// A row's place in the tree.
#[derive(Clone, Copy)]
struct Ring {
    /// One past the last reference point for a NULL.
    partition: usize,
    /// Rounded down.
    radius: f32,
}

impl Ring {
    fn number(self) -> u128 {
        u128::from((self.partition as u64) << 32 | u64::from(self.radius.to_bits())) << 64
    }

    /// From the upper half of a number.
    fn of(word: u64) -> Self {
        Self { partition: (word >> 32) as usize, radius: f32::from_bits((word as u32).min(f32::MAX.to_bits())) }
    }
}

/// A search for the vectors that are at most so far from a target.
#[derive(Debug)]
pub(crate) struct Ball {
    bounds: Bounds,
    radius: f64,
}

impl Mapping for Rings {
    const CAPABILITIES: Capabilities = Capabilities {
        name: "idistance",
        aliases: &[],
        label: "IDistance",
        is_ordered: false,
        enforces_unique: false,
        searches_boxes: false,
        finds_nearest: false,
        lists_regions: false,
        learns: true,
        probes: Some(ProbeKind::Ball),
        keeps_attributes: false,
        options: &[],
        pruning: Pruning::Probes,
        rebuild_ratio: 1,
    };
    const TAG: Tag = Tag(0xB4);

    /// One for each alternative, or none if some alternative has none.
    type Query = Vec<Ball>;

    fn new(definition: &mut Definition) -> Result<Self> {
        /// A search reads many leaves, and the larger they are the more of it is one stream from memory.
        const LEAF_FACTOR: usize = 4;
        const MAX_PLANNED_BYTES: usize = 2048;

        let Key::Vector { lane, dimensions } = definition.key else {
            return Err(Self::CAPABILITIES.cannot("do without a vector"));
        };
        let code_bytes = codes::size_bytes(dimensions);
        let planned_bytes = (LEAF_FACTOR * code_bytes).min(MAX_PLANNED_BYTES).max(code_bytes);
        definition.lanes[lane.index()] = LaneSpec::new(LaneKind::Bytes).sized(planned_bytes);
        Ok(Self { lane, references: References::read(dimensions, definition.learned.as_ref())? })
    }

    fn map(&self, rows: &mut Rows) -> Vec<u128> {
        let lane = &mut rows[self.lane];
        let vectors = std::mem::take(&mut lane.strings);
        let mut numbers = Vec::with_capacity(vectors.len());
        let mut vector = Vec::new();

        for (row, stored) in vectors.iter().enumerate() {
            if lane.is_null(row) {
                lane.strings.push(&[]);
                numbers.push(Ring { partition: self.references.len(), radius: 0.0 }.number());
                continue;
            }
            vector.clear();
            vector.extend(floats(stored));
            let ring = self.references.ring_of(&vector);
            lane.strings.push_with(|bytes| codes::write(&vector, self.references.get(ring.partition), bytes));
            numbers.push(ring.number());
        }
        numbers
    }

    fn learn(&self, rows: &Spool) -> Result<Learned> {
        Ok(self.references.learn(&rows.sample(&[])?[self.lane], rows.len()))
    }

    fn is_stale(tree: &IDistance, pages: &Pages<'_>, root: Root) -> Result<bool> {
        const LEAVES: usize = 256;

        let references = &tree.mapping.references;
        let mut rings = Vec::new();
        let mut rows = 0;
        sample(tree, pages, root, &Filter::default(), LEAVES, &mut |leaf| {
            let numbers = leaf.lane(tree.numbers())?;
            let own = (0..leaf.len()).map(|row| Ring::of(numbers.word(row)));
            rings.extend(own.filter(|ring| ring.partition < references.len()));
            rows += leaf.len();
            Ok(())
        })?;

        let vectors = root.rows as f64 * rings.len() as f64 / rows as f64;
        Ok(references.are_stale_for(vectors as u64, rings))
    }

    fn prepare(&self, filter: &Filter, balls: &mut Vec<Ball>) {
        let ball = |probe: &Probe| match probe {
            Probe::Ball { target, radius } if !radius.is_nan() => {
                Some(Ball { bounds: Bounds::new(&self.references, target)?, radius: *radius })
            }
            _ => None,
        };
        let all = filter.probes().and_then(|all| all.map(|mut probes| probes.find_map(ball)).collect());
        *balls = all.unwrap_or_default();
    }

    fn choose(
        &self,
        balls: &Vec<Ball>,
        separators: &Separators<'_>,
        visit: impl FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        let reaches = |slot: &usize| {
            let fence = separators.fence_of(*slot);
            balls.is_empty() || balls.iter().any(|ball| ball.bounds.of_rings(fence) <= ball.radius)
        };
        (0..separators.len()).filter(reaches).try_for_each(visit)
    }

    fn screen(&self, leaf: &Node<'_>, numbers: LaneId, balls: &mut Vec<Ball>, matching: &mut Mask) -> Result<()> {
        if balls.is_empty() {
            return Ok(());
        }
        let candidates = matching.clone();
        matching.clear();
        for Ball { bounds, radius } in balls {
            bounds.of_rows(self, leaf, numbers, &candidates, |row, distance| {
                if distance <= *radius {
                    matching.insert(row);
                }
            })?;
        }
        Ok(())
    }
}
