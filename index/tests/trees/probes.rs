//! The methods that search by probes, against brute force: no row that passes is left out, and few others come.

use std::collections::{BTreeSet, HashMap};

use bvdb_index::{
    Cursor, FanOut, Filter, LaneId, Method, Node, Pages, Probe, ProbeKind, VectorCursor, VectorMetric, VectorTarget,
};
use bvdb_types::vector::distance;

use crate::data::{Distribution, Layout, Stored};
use crate::model::Model;
use crate::{FAN_OUTS, exercise, seeds};

const METRICS: [VectorMetric; 3] = [VectorMetric::Euclidean, VectorMetric::Cosine, VectorMetric::NegativeInnerProduct];

fn vector_of(cell: &Stored) -> Option<Vec<f32>> {
    let Stored::Bytes(bytes) = cell else { return None };
    Some(bytes.as_chunks().0.iter().map(|float| f32::from_le_bytes(*float)).collect())
}

fn distance_of(cell: &Stored, target: &VectorTarget) -> f64 {
    let measure = match target.metric {
        VectorMetric::Euclidean => distance::l2,
        VectorMetric::Cosine => distance::cosine,
        VectorMetric::NegativeInnerProduct => distance::negative_inner_product,
    };
    vector_of(cell).map_or(f64::NAN, |vector| measure(&vector, &target.vector))
}

fn passes(cell: &Stored, probe: &Probe) -> bool {
    let lower = |text: &str| text.chars().map(|letter| letter.to_lowercase().next().unwrap()).collect::<String>();
    match (probe, cell) {
        (Probe::Substring(part), Stored::Bytes(text)) => lower(str::from_utf8(text).unwrap()).contains(&lower(part)),
        (Probe::Ball { target, radius }, _) => distance_of(cell, target) <= *radius,
        (Probe::Window { low, high }, _) => {
            vector_of(cell).is_some_and(|vector| (0..vector.len()).all(|at| (low[at]..=high[at]).contains(&vector[at])))
        }
        _ => false,
    }
}

fn id_of(row: &[Stored]) -> u64 {
    let Stored::Word(id) = row[0] else { panic!("an id is a word") };
    id
}

impl Model {
    fn any_value(&mut self) -> Stored {
        match self.rows.len() {
            rows if rows == 0 || self.random.u8(..) < 40 => self.generate().swap_remove(1),
            rows => self.rows[self.random.usize(..rows)][1].clone(),
        }
    }

    fn any_vector(&mut self) -> Vec<f32> {
        vector_of(&self.any_value()).unwrap_or_else(|| Distribution::Uniform.vector(0, 0.5, &mut self.random))
    }

    fn any_target(&mut self) -> VectorTarget {
        VectorTarget { metric: METRICS[self.random.usize(..3)], vector: self.any_vector() }
    }

    /// Its bounds are those of rows, so that they test the edges.
    fn any_probe(&mut self) -> Probe {
        match self.tree.capabilities().probes.unwrap() {
            ProbeKind::Substring => {
                let text = if let Stored::Bytes(text) = self.any_value() {
                    String::from_utf8(text).unwrap()
                } else {
                    "z".into()
                };
                let start = self.random.usize(..=text.chars().count());
                Probe::Substring(text.chars().skip(start).take([1, 2, 4, 9, 60][self.random.usize(..5)]).collect())
            }
            ProbeKind::Ball => {
                let target = self.any_target();
                Probe::Ball { radius: distance_of(&self.any_value(), &target), target }
            }
            ProbeKind::Window => {
                let mut low = self.any_vector();
                let mut high = low.clone();
                for _ in 0..self.random.usize(..12) {
                    for (at, element) in self.any_vector().into_iter().enumerate() {
                        low[at] = low[at].min(element);
                        high[at] = high[at].max(element);
                    }
                }
                Probe::Window { low, high }
            }
        }
    }

    /// The ids that a search by some alternatives yields, and the pages that it reads.
    fn probe(&self, alternatives: &[Vec<Probe>]) -> (Vec<u64>, u64) {
        let mut filter = Filter::default();
        for (number, probes) in alternatives.iter().enumerate() {
            if number > 0 {
                filter.or();
            }
            probes.iter().for_each(|probe| filter.probe(probe.clone()));
        }

        let pages = Pages::new(&self.pages);
        let mut cursor = Cursor::default();
        let mut ids = Vec::new();
        cursor.start(&self.tree, self.root, &filter, false);
        cursor.next(&pages, &self.tree, &filter, usize::MAX, |leaf, slots| push_ids(leaf, slots, &mut ids)).unwrap();
        (ids, pages.pages_read())
    }

    pub fn verify_probes(&mut self) {
        assert_eq!(self.probe(&[Vec::new()]).0.len(), self.rows.len());
        for turn in 0..8 {
            let alternatives: Vec<Vec<_>> =
                (0..1 + turn / 6).map(|_| (0..1 + turn % 2).map(|_| self.any_probe()).collect()).collect();
            let (ids, _) = self.probe(&alternatives);
            let found = BTreeSet::from_iter(&ids);
            assert_eq!(found.len(), ids.len());

            for row in self.rows.iter().filter(|row| !found.contains(&id_of(row))) {
                let is_wanted = alternatives.iter().any(|probes| probes.iter().all(|probe| passes(&row[1], probe)));
                assert!(!is_wanted, "{alternatives:?} misses {row:?}");
            }
        }
        if self.tree.capabilities().probes == Some(ProbeKind::Ball) {
            self.verify_nearest();
        }
    }

    /// Every row comes once, and none is nearer than was promised before it came.
    fn verify_nearest(&mut self) {
        let target = self.any_target();
        let pages = Pages::new(&self.pages);
        let filter = Filter::default();
        let mut cursor = VectorCursor::default();
        cursor.start(&self.tree, self.root, &filter, &target).unwrap();

        let mut left: HashMap<_, _> = self.rows.iter().map(|row| (id_of(row), &row[1])).collect();
        let mut promised = f64::NEG_INFINITY;
        loop {
            let mut ids = Vec::new();
            let next =
                cursor.next(&pages, &self.tree, &filter, 3, |leaf, slots| push_ids(leaf, slots, &mut ids)).unwrap();
            for id in ids {
                let distance = distance_of(left.remove(&id).unwrap(), &target);
                assert!(distance >= promised || distance.is_nan(), "{distance} after {promised} from {target:?}");
            }
            let Some(next) = next else { break };
            promised = promised.max(next);
        }
        assert!(left.is_empty());
    }
}

fn push_ids(leaf: &Node<'_>, slots: &[u16], ids: &mut Vec<u64>) -> bvdb_types::Result<()> {
    leaf.lane(LaneId::FIRST)?.extend_words(slots, ids, |id| id);
    Ok(())
}

const METHODS: [(Method, Layout); 3] =
    [(Method::StringBTree, Layout::Texts), (Method::IDistance, Layout::Vectors), (Method::IMinMax, Layout::Vectors)];

#[test]
fn probes_miss_no_row_while_trees_grow_and_shrink() {
    for seed in seeds() {
        for (index, distribution) in Distribution::ALL.into_iter().enumerate() {
            for (method, layout) in METHODS {
                for fan_out in [FAN_OUTS[(index + seed as usize) % 3], FanOut::default()] {
                    exercise(
                        &mut Model::of(method, layout, distribution, fan_out, seed),
                        if layout == Layout::Texts { 120 } else { 300 },
                    );
                }
            }
        }
    }
}

#[test]
fn a_selective_probe_yields_few_other_rows_from_a_tree_whose_load_spilled() {
    for (method, layout) in METHODS {
        let mut model = Model::of(method, layout, Distribution::Uniform, FanOut::default(), 3);
        (0..6000).for_each(|_| model.add_to_model_only());
        model.rebuild(0);
        model.verify();

        let row = model.rows.iter().find(|row| matches!(&row[1], Stored::Bytes(bytes) if bytes.len() > 9)).unwrap();
        let (Stored::Bytes(bytes), Some(vector)) = (&row[1], vector_of(&row[1])) else {
            panic!("the value is a string")
        };
        let probe = match method {
            Method::StringBTree => Probe::Substring(String::from_utf8(bytes[2..9].to_vec()).unwrap()),
            Method::IDistance => {
                Probe::Ball { target: VectorTarget { metric: VectorMetric::Euclidean, vector }, radius: 9.0 }
            }
            _ => Probe::Window { low: vector.clone(), high: vector },
        };
        let (ids, pages) = model.probe(&[vec![probe]]);
        assert_eq!(ids, [id_of(row)]);
        // Rings prune little among uniform vectors. There it is the codes that rule rows out.
        assert!(pages <= 20 || method == Method::IDistance, "{method:?} read {pages} pages");
    }
}
