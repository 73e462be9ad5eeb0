//! The CSB+-tree, or cache-sensitive B+-tree, loaded in bulk from sorted words.
//!
//! Each node is one cache line. The children of a branch lie side by side, so it keeps only the number of the first, and
//! the rest of its line holds keys:
//!
//! ```text
//! branch   [ 17 40 -- -- -- -- -- | first child ]
//!                                        |
//!            .---------------------------'
//!            v
//! leaves   [ 2 3 5 8 9 9 12 17 ][ 17 21 22 30 31 35 38 40 ][ 44 50 -- -- -- -- -- -- ]
//! ```
//!
//! The leaves are full and in order, so a key's place among them is its row's number, and no pointer is stored for it.
//!
//! The keys come in *runs*, each sorted and with a root of its own: an `ASOF` join has one for each value of its equal
//! keys. Neighbouring runs share a leaf, so that short ones waste nothing.

/// The keys of a leaf, and the children of a branch.
const FAN_OUT: usize = 8;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Leaf([u64; FAN_OUT]);

#[repr(align(64))]
struct Branch {
    /// The greatest key under each child but the last. The rest are `u64::MAX`, which no word lies above.
    separators: [u64; FAN_OUT - 1],
    first_child: u32,
}

const _: () = assert!(size_of::<Leaf>() == 64 && size_of::<Branch>() == 64);

/// A node, and the positions of the run that it belongs to.
#[derive(Clone, Copy, Default)]
struct Subtree {
    start: u32,
    end: u32,
    /// A leaf if the height is 0, and else a branch.
    node: u32,
    height: u32,
}

impl Subtree {
    fn empty_at(position: u32) -> Self {
        Self { start: position, end: position, node: position / FAN_OUT as u32, height: 0 }
    }
}

/// A search for the first key of a run that is not below a word.
#[derive(Clone, Copy)]
pub struct Probe {
    word: u64,
    at: Subtree,
}

/// Holds fewer than 2^32 keys.
pub struct CsbTree {
    /// The position just past the last key has a leaf too.
    leaves: Vec<Leaf>,
    branches: Vec<Branch>,
    roots: Vec<Subtree>,
    height: u32,
}

impl CsbTree {
    pub fn with_capacity(keys: usize, runs: usize) -> Self {
        let mut leaves = Vec::with_capacity(keys / FAN_OUT + 1);
        leaves.push(Leaf::default());
        let branches = Vec::with_capacity(keys / FAN_OUT / (FAN_OUT - 1));
        Self { leaves, branches, roots: Vec::with_capacity(runs), height: 0 }
    }

    /// About the most that a tree of this many keys and runs takes.
    pub fn estimated_bytes(keys: usize, runs: usize) -> usize {
        let leaves = keys / FAN_OUT + 1;
        let branches = leaves / (FAN_OUT - 1) + runs.min(leaves);
        (leaves + branches) * size_of::<Leaf>() + runs * size_of::<Subtree>()
    }

    pub fn size_bytes(&self) -> usize {
        size_of_val(&self.leaves[..]) + size_of_val(&self.branches[..]) + size_of_val(&self.roots[..])
    }

    /// Adds a run of words that do not fall. Its positions follow those of the run before.
    pub fn push_run(&mut self, words: impl ExactSizeIterator<Item = u64>) {
        let start = self.roots.last().map_or(0, |last| last.end as usize);
        let end = start + words.len();
        self.leaves.resize(end / FAN_OUT + 1, Leaf::default());
        for (position, word) in (start..).zip(words) {
            self.leaves[position / FAN_OUT].0[position % FAN_OUT] = word;
        }

        // Each round puts a level of branches on the `nodes` of the round before.
        let first_leaf = start / FAN_OUT;
        let mut nodes = first_leaf..end.div_ceil(FAN_OUT);
        let mut leaves_per_node = 1;
        let mut height = 0;
        while nodes.len() > 1 {
            let first_branch = self.branches.len();
            for first_child in nodes.clone().step_by(FAN_OUT) {
                let mut separators = [u64::MAX; FAN_OUT - 1];
                for (separator, child) in separators.iter_mut().zip(first_child..nodes.end - 1) {
                    let last_leaf = first_leaf + (child - nodes.start + 1) * leaves_per_node - 1;
                    *separator = self.leaves[last_leaf].0[FAN_OUT - 1];
                }
                self.branches.push(Branch { separators, first_child: first_child as u32 });
            }
            nodes = first_branch..self.branches.len();
            leaves_per_node *= FAN_OUT;
            height += 1;
        }

        self.roots.push(Subtree { start: start as u32, end: end as u32, node: nodes.start as u32, height });
        self.height = self.height.max(height);
    }

    /// A search for the first key that is at least `word`. A run that does not exist is empty.
    #[inline]
    pub fn at_least(&self, run: u32, word: u64) -> Probe {
        Probe { word, at: self.roots.get(run as usize).copied().unwrap_or_default() }
    }

    /// A search for the first key that is above `word`.
    #[inline]
    pub fn above(&self, run: u32, word: u64) -> Probe {
        let Probe { at, .. } = self.at_least(run, word);
        match word.checked_add(1) {
            Some(word) => Probe { word, at },
            None => Probe { word, at: Subtree::empty_at(at.end) },
        }
    }

    /// Replaces `positions` with that of each probe's key, or the end of its run if there is no such key.
    ///
    /// All the probes go down one level before any goes down the next, so that their cache misses overlap.
    pub fn find(&self, probes: &mut [Probe], positions: &mut Vec<u32>) {
        for _ in 0..self.height {
            for Probe { word, at } in probes.iter_mut().filter(|probe| probe.at.height > 0) {
                let branch = &self.branches[at.node as usize];
                let passed: u32 = branch.separators.iter().map(|separator| u32::from(*separator < *word)).sum();
                at.node = branch.first_child + passed;
                at.height -= 1;
            }
        }

        positions.clear();
        positions.extend(probes.iter().map(|probe| self.find_in_leaf(probe)));
    }

    #[inline]
    fn find_in_leaf(&self, Probe { word, at }: &Probe) -> u32 {
        let first = at.node * FAN_OUT as u32;
        let mut passed = 0;
        for (slot, key) in self.leaves[at.node as usize].0.iter().enumerate() {
            // The keys of the run before are all passed, and those of the run after never.
            let position = first + slot as u32;
            passed += u32::from((position < at.start) | ((position < at.end) & (key < word)));
        }
        first + passed
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    const EXTREMES: [u64; 6] = [0, 1, 1 << 63, (1 << 63) - 1, u64::MAX - 1, u64::MAX];

    /// Its length lies at or beside that of a full tree, or anywhere.
    fn hostile_run(random: &mut Rng) -> Vec<u64> {
        let length = match random.u8(..3) {
            0 => random.usize(..4),
            1 => FAN_OUT.pow(random.u32(1..5)) + random.usize(..3) - 1,
            _ => random.usize(..700),
        };
        let constant = EXTREMES[random.usize(..EXTREMES.len())];
        let kind = random.u8(..4);
        let word = |_| match kind {
            0 => constant,
            1 => EXTREMES[random.usize(..EXTREMES.len())],
            2 => random.u64(..20),
            _ => random.u64(..),
        };

        let mut words: Vec<_> = (0..length).map(word).collect();
        words.sort_unstable();
        words
    }

    #[test]
    fn every_search_finds_what_counting_does() {
        for seed in 0..100 {
            let mut random = Rng::with_seed(seed);
            let runs: Vec<_> = (0..random.usize(..7)).map(|_| hostile_run(&mut random)).collect();
            let mut tree = CsbTree::with_capacity(0, 0);
            runs.iter().for_each(|run| tree.push_run(run.iter().copied()));

            // One batch holds searches of all the runs, whose trees differ in height.
            let mut probes = vec![tree.at_least(u32::MAX, 7), tree.above(u32::MAX, u64::MAX)];
            let mut expected = vec![0, 0];
            let mut start = 0;
            for (number, run) in (0..).zip(&runs) {
                let present = run.iter().filter(|_| random.usize(..run.len()) < 40);
                let near = present.flat_map(|word| [word.wrapping_sub(1), *word, word.wrapping_add(1)]);
                for word in near.chain(EXTREMES) {
                    probes.extend([tree.at_least(number, word), tree.above(number, word)]);
                    expected.push(start + run.iter().filter(|key| **key < word).count() as u32);
                    expected.push(start + run.iter().filter(|key| **key <= word).count() as u32);
                }
                start += run.len() as u32;
            }

            let mut found = Vec::new();
            tree.find(&mut probes, &mut found);
            assert_eq!(found, expected, "seed {seed}");
        }
    }
}
