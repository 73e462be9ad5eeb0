//! The integrity check of each method can fail, in each way that is the method's own.

use std::collections::BTreeSet;

use bvdb_index::{FanOut, Method, Pages};

use crate::data::{Distribution, Layout};
use crate::model::Model;

/// Changes one byte at a time near the start of the first few nodes, and gathers what the check says.
fn faults_after_damage(method: Method, layout: Layout, fan_out: FanOut, rows: usize) -> BTreeSet<String> {
    let mut model = Model::of(method, layout, Distribution::Uniform, fan_out, 1);
    (0..rows).for_each(|_| model.insert_next());
    let inspect = |model: &Model| model.tree.inspect(&Pages::new(&model.pages), model.root, true, &Default::default());
    let extents = inspect(&model).unwrap().extents;

    let mut faults = BTreeSet::new();
    for _ in 0..4000 {
        let extent = extents[model.random.usize(..extents.len().min(4))];
        let at = model.random.usize(..1500);
        let flipped = 1 << model.random.u8(..8);
        // The nodes are this transaction's own, so they change where they are.
        model.pages.modify(extent).unwrap().1[at] ^= flipped;
        faults.extend(inspect(&model).unwrap().faults);
        model.pages.modify(extent).unwrap().1[at] ^= flipped;
    }
    faults
}

#[test]
fn the_check_notices_wrong_buckets_planes_boxes_and_tries() {
    let small = FanOut { leaf_rows: 8, inner_entries: 12 };
    let cases: [(_, _, _, _, &[&str]); 3] = [
        (
            Method::HashTree,
            Layout::TextDescending,
            FanOut { leaf_rows: 60, ..small },
            50,
            &["buckets that do not lead"],
        ),
        (
            Method::HbTree,
            Layout::Points,
            small,
            40,
            &["key does not lead to", "does not cover its child", "without a brick"],
        ),
        (
            Method::StringBTree,
            Layout::Texts,
            FanOut { leaf_rows: 30, ..small },
            6,
            &["out of order", "trie that does not agree", "does not agree with its child"],
        ),
    ];
    for (method, layout, fan_out, rows, expected) in cases {
        let faults = faults_after_damage(method, layout, fan_out, rows);
        for fault in expected {
            assert!(faults.iter().any(|found| found.contains(fault)), "{method:?} never said {fault}");
        }
    }
}
