//! Finding substrings: the suffixes that start with one are adjacent, and their row ids lead to the texts.

use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::texts::{DEPTH, Texts, fold, starts_character};
use super::trie::{self, COUNT, ROW};
use super::{Roots, StringBTree};
use crate::btree::{Fence, Separators, partition_point};
use crate::node::{Child, Level, Mask, Node, Pages, Root, TreeFormat, number};
use crate::search::{self, Estimate, Filter, Probe, Searchable};
use crate::space::ROW_ID;

/// Of one alternative. Each costs two descents.
const MAX_PATTERNS: usize = 8;
/// Gathering so many suffixes costs about as much as reading and testing one text.
const SUFFIXES_PER_TEXT: u64 = 16;

#[derive(Debug, Default)]
pub(crate) struct Substrings {
    /// For each alternative, folded patterns of at most [`DEPTH`] bytes that its texts all contain.
    alternatives: Option<Vec<Vec<Vec<u8>>>>,
    /// Rising. `None` if every row is a candidate.
    row_ids: Option<Vec<u64>>,
    /// Of the inner nodes of the texts that the search has chosen, by their [context](Child::context).
    fences: Vec<Fence>,
}

/// The suffixes that start with a pattern: how many, and where.
#[derive(Default)]
struct Occurrences {
    count: u64,
    /// Slots of leaves.
    edges: Vec<(Extent, Range<usize>)>,
    /// Whole subtrees.
    subtrees: Vec<(Extent, Level)>,
}

/// Cuts the substrings into pieces that a key is long enough to hold. `None` if there is none.
fn patterns<'p>(probes: impl Iterator<Item = &'p Probe>) -> Option<Vec<Vec<u8>>> {
    let mut patterns = Vec::new();
    for probe in probes {
        let Probe::Substring(substring) = probe else { continue };
        let folded = fold(substring);
        // The last piece overlaps the one before, so that it is not short.
        let last = folded.len().saturating_sub(DEPTH);
        for start in (0..last).step_by(DEPTH.max(last / MAX_PATTERNS)).chain([last]) {
            let rest = folded[start..].iter().copied().skip_while(|byte| !starts_character(*byte));
            patterns.push(rest.take(DEPTH).collect::<Vec<_>>());
        }
    }

    patterns.retain(|pattern| !pattern.is_empty());
    patterns.sort_by_key(|pattern| std::cmp::Reverse(pattern.len()));
    patterns.truncate(MAX_PATTERNS);
    (!patterns.is_empty()).then_some(patterns)
}

impl StringBTree {
    /// Goes down both ends of the pattern's range, and takes what lies between from the counts.
    fn occurrences(&self, pages: &Pages<'_>, roots: Roots, pattern: &[u8]) -> Result<Occurrences> {
        let mut texts = Texts::new(self, roots.texts);
        let mut found = Occurrences::default();
        let mut pending = Vec::from_iter(roots.suffixes.map(|extent| (extent, None)));
        let mut nodes_opened = 0;

        while let Some((extent, level)) = pending.pop() {
            nodes_opened += 1;
            pages.check_progress(nodes_opened, extent)?;
            let node = self.suffixes.read(pages, extent, level)?;
            let slots = trie::locate(&node, pattern, pages, &mut texts)?;
            if node.is_leaf() {
                found.count = found.count.saturating_add(slots.len() as u64);
                found.edges.push((extent, slots));
                continue;
            }

            // The child before the first match may end with some, and the last that starts with one may go on to others.
            let level = node.level().below();
            let counts = node.fixed::<6>(COUNT)?;
            for (slot, count) in counts.iter().enumerate().take(slots.end).skip(slots.start.saturating_sub(1)) {
                let child = trie::child(&node, slot)?;
                if slot < slots.start || slot + 1 == slots.end {
                    pending.push((child, Some(level)));
                } else {
                    found.count = found.count.saturating_add(number(count));
                    found.subtrees.push((child, level));
                }
            }
        }
        Ok(found)
    }

    /// Those of each of an alternative's patterns, the rarest first.
    fn occurrences_of_all(&self, pages: &Pages<'_>, roots: Roots, patterns: &[Vec<u8>]) -> Result<Vec<Occurrences>> {
        let mut all =
            patterns.iter().map(|pattern| self.occurrences(pages, roots, pattern)).collect::<Result<Vec<_>>>()?;
        all.sort_by_key(|occurrences| occurrences.count);
        Ok(all)
    }

    /// Rising, and each once.
    fn row_ids(&self, pages: &Pages<'_>, Occurrences { edges, mut subtrees, .. }: Occurrences) -> Result<Vec<u64>> {
        let mut row_ids = Vec::new();
        for (extent, slots) in edges {
            let leaf = self.suffixes.read(&pages.uncounted(), extent, Some(Level::LEAF))?;
            let lane = leaf.lane(ROW)?;
            row_ids.extend(slots.map(|slot| lane.word(slot)));
        }

        let mut nodes_opened = 0;
        while let Some((extent, level)) = subtrees.pop() {
            nodes_opened += 1;
            pages.check_progress(nodes_opened, extent)?;
            let node = self.suffixes.read(pages, extent, Some(level))?;
            if node.is_leaf() {
                let first = row_ids.len();
                row_ids.resize(first + node.len(), 0);
                node.lane(ROW)?.read_words(0, &mut row_ids[first..]);
                continue;
            }
            for slot in 0..node.len() {
                subtrees.push((trie::child(&node, slot)?, level.below()));
            }
        }

        row_ids.sort_unstable();
        row_ids.dedup();
        Ok(row_ids)
    }

    /// The rows that may pass some alternative. `None` if finding them would cost more than testing all `rows`.
    fn candidates_of(
        &self,
        pages: &Pages<'_>,
        roots: Roots,
        rows: u64,
        alternatives: &[Vec<Vec<u8>>],
    ) -> Result<Option<Vec<u64>>> {
        /// This bounds the memory of a search, to 64 MB.
        const MAX_SUFFIXES: u64 = 1 << 23;

        let mut candidates = Vec::new();
        let mut allowance = rows.saturating_mul(2).clamp(1024, MAX_SUFFIXES);
        for patterns in alternatives {
            let mut all = self.occurrences_of_all(pages, roots, patterns)?.into_iter();
            let Some(rarest) = all.next().filter(|rarest| rarest.count <= allowance) else { return Ok(None) };
            allowance -= rarest.count;

            let mut row_ids = self.row_ids(pages, rarest)?;
            for further in all {
                if further.count > allowance.min(SUFFIXES_PER_TEXT * row_ids.len() as u64) {
                    break;
                }
                let others = self.row_ids(pages, further)?;
                row_ids.retain(|row_id| others.binary_search(row_id).is_ok());
            }
            candidates.append(&mut row_ids);
        }

        candidates.sort_unstable();
        candidates.dedup();
        Ok(Some(candidates))
    }

    pub(super) fn estimate_by_counts(&self, pages: &Pages<'_>, root: Root, filter: &Filter) -> Result<Estimate> {
        /// A candidate's leaf is opened for it alone, which costs as much as passing over so many rows.
        const ROWS_PER_VISIT: f64 = 40.0;

        let mut query = Substrings::default();
        self.prepare(filter, &mut query);
        let (Some(extent), Some(alternatives)) = (root.extent, query.alternatives) else {
            return search::estimate(self, pages, root, filter);
        };

        let roots = self.roots(pages, extent)?;
        let mut suffixes = 0.0;
        for patterns in &alternatives {
            suffixes +=
                self.occurrences_of_all(pages, roots, patterns)?.first().map_or(0.0, |rarest| rarest.count as f64);
        }
        let rows = suffixes.min(root.rows as f64);
        Ok(Estimate { rows, rows_examined: (ROWS_PER_VISIT * rows).min(root.rows as f64 + 4.0 * rows), pages: rows })
    }
}

impl Searchable for StringBTree {
    type Query = Substrings;

    #[inline]
    fn format(&self) -> &TreeFormat {
        self.texts.format()
    }

    fn prepare(&self, filter: &Filter, query: &mut Substrings) {
        query.alternatives = filter.probes().and_then(|alternatives| alternatives.map(patterns).collect());
    }

    fn enter(&self, pages: &Pages<'_>, root: &Child, query: &mut Substrings) -> Result<Extent> {
        let roots = self.roots(pages, root.extent)?;
        query.fences.clear();
        query.fences.push(Separators::ROOT);
        query.row_ids = match &query.alternatives {
            Some(alternatives) => self.candidates_of(pages, roots, root.rows, alternatives)?,
            None => None,
        };
        Ok(roots.texts)
    }

    fn children(
        &self,
        node: &Node<'_>,
        parent: &Child,
        filter: &Filter,
        Substrings { row_ids, fences, .. }: &mut Substrings,
        out: &mut Vec<Child>,
    ) -> Result<()> {
        let Some(row_ids) = row_ids else { return self.texts.children(node, parent, filter, &mut (), out) };
        let number = |row_id: &u64| u128::from(*row_id) << 64;
        let next_wanted = |from| row_ids.get(row_ids.partition_point(|row_id| number(row_id) < from)).map(number);

        let separators = Separators::new(&self.texts, node, fences[parent.context as usize])?;
        separators.jump(next_wanted, |slot| {
            out.push(separators.fenced_child(slot, fences)?);
            Ok(())
        })
    }

    fn screen(&self, leaf: &Node<'_>, query: &mut Substrings, matching: &mut Mask) -> Result<()> {
        let Some(row_ids) = query.row_ids.as_ref().filter(|_| !leaf.is_empty()) else { return Ok(()) };
        let lane = leaf.lane(ROW_ID)?;
        let from = &row_ids[row_ids.partition_point(|row_id| *row_id < lane.word(0))..];
        let wanted = &from[..from.partition_point(|row_id| *row_id <= lane.word(leaf.len() - 1))];

        let passed = matching.clone();
        matching.clear();
        let mut slot = 0;
        for row_id in wanted {
            slot = partition_point(slot..leaf.len(), |slot| Ok(lane.word(slot) < *row_id))?;
            if slot < leaf.len() && passed.contains(slot) && lane.word(slot) == *row_id {
                matching.insert(slot);
            }
        }
        Ok(())
    }
}
