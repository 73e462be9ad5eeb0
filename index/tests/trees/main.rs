//! Seeded tests of the trees against brute force, at tiny fan-outs and on hostile data.

mod capabilities;
mod data;
mod faults;
mod floors;
mod hb;
mod model;
mod probes;

use std::sync::atomic::Ordering::Relaxed;

use bvdb_index::{FanOut, Filter, Inserted, LaneId, Method, Metric, NearestCursor, Pages, word};
use bvdb_types::Rect;
use data::{Distribution, Layout, Stored};
use model::Model;

const FAN_OUTS: [FanOut; 3] = [
    FanOut { leaf_rows: 6, inner_entries: 6 },
    FanOut { leaf_rows: 9, inner_entries: 9 },
    FanOut { leaf_rows: 8, inner_entries: 24 },
];

/// More seeds, for a longer run: `BVDB_TREE_SEEDS=50`.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("BVDB_TREE_SEEDS").map_or(1, |seeds| seeds.parse().unwrap())
}

/// Grows, churns and drains a tree, checking it and its answers all the way.
fn exercise(model: &mut Model, rows: usize) {
    for step in 0..rows * 4 {
        let inserts_per_ten = [9, 5, 5, 1][step / rows];
        if model.rows.is_empty() || model.random.usize(..10) < inserts_per_ten {
            model.insert_next();
        } else {
            model.delete_one();
        }
        if step % (rows / 6) == 0 {
            model.verify();
        }
        if step == 2 * rows {
            model.rebuild(usize::MAX);
        }
    }
    while !model.rows.is_empty() {
        model.delete_one();
    }
    model.verify();
    assert_eq!(model.root.extent, None);
}

#[test]
fn a_bvtree_agrees_with_brute_force_while_guards_come_and_go() {
    for seed in seeds() {
        for (index, distribution) in Distribution::ALL.into_iter().enumerate() {
            let mut totals = [0; 4];
            for (turn, fan_out) in FAN_OUTS.into_iter().enumerate() {
                let layout = Layout::BVTREES[(index + turn + seed as usize) % Layout::BVTREES.len()];
                let mut model = Model::new(layout, distribution, fan_out, seed);
                exercise(&mut model, 900);
                let counts = model.tree.restructurings().unwrap();
                let counts = [
                    counts.promotions.load(Relaxed),
                    counts.demotions.load(Relaxed),
                    counts.merges.load(Relaxed),
                    model.most_guards,
                ];
                totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
            }
            assert!(
                totals.iter().all(|total| *total > 0),
                "{distribution:?}: promotions, demotions, merges, guards: {totals:?}"
            );
        }
    }
}

#[test]
fn a_bvtree_agrees_with_brute_force_while_its_rows_move_to_new_scales() {
    for seed in seeds() {
        for (index, layout) in Layout::BVTREES.into_iter().enumerate() {
            let mut model = Model::new(layout, Distribution::Uniform, FAN_OUTS[(index + seed as usize) % 3], seed);
            let mut distributions = Distribution::ALL;
            model.random.shuffle(&mut distributions);
            (0..500).for_each(|_| model.insert_next());

            let mut steps = 0;
            for distribution in distributions {
                model.change_to(distribution);
                for _ in 0..12 {
                    for _ in 0..60 {
                        model.insert_next();
                        model.delete_one();
                    }
                    if model.tune() {
                        steps += 1;
                        model.verify();
                    }
                }
            }
            assert_eq!(steps > 20, layout != Layout::OneDimension, "{steps} steps");
        }
    }
}

#[test]
fn rows_that_keep_their_distribution_keep_their_scales() {
    use Distribution::*;
    for distribution in [Uniform, Diagonal, AllEqual, Exponential, OnTheAxes, Nulls, Extremes] {
        for layout in Layout::BVTREES {
            let mut model = Model::new(layout, distribution, FanOut::default(), 3);
            (0..8000).for_each(|_| model.add_to_model_only());
            model.rebuild(usize::MAX);
            (0..2000).for_each(|_| model.insert_next());
            assert!(!model.tune());
        }
    }
}

#[test]
fn the_few_values_of_an_axis_that_is_mostly_null_are_not_taken_for_drift() {
    let mut model = Model::new(Layout::SixteenDimensions, Distribution::Uniform, FanOut::default(), 5);
    for number in 1..=12_000 {
        let mut row = model.generate();
        if number % 100 != 0 {
            row[1] = Stored::Null;
        }
        assert_eq!(model.insert(row), Inserted::Yes);
        match number {
            6000 => model.rebuild(usize::MAX),
            6001.. if number % 500 == 0 => assert!(!model.tune()),
            _ => {}
        }
    }
}

#[test]
fn a_btree_agrees_with_brute_force_and_keeps_its_order() {
    for seed in seeds() {
        for (index, distribution) in Distribution::ALL.into_iter().enumerate() {
            for (turn, layout) in Layout::BTREES.into_iter().enumerate() {
                exercise(&mut Model::new(layout, distribution, FAN_OUTS[(index + turn) % 3], seed), 400);
            }
        }
    }
}

#[test]
fn a_hash_tree_and_a_ub_tree_agree_with_brute_force() {
    for seed in seeds() {
        for (index, distribution) in Distribution::ALL.into_iter().enumerate() {
            let turn = index + seed as usize;
            for (fan_out, rows) in [(FAN_OUTS[turn % 3], 400), (FanOut::default(), 1500)] {
                exercise(&mut Model::of(Method::HashTree, Layout::BTREES[turn % 3], distribution, fan_out, seed), rows);
                exercise(&mut Model::of(Method::UbTree, Layout::BVTREES[turn % 5], distribution, fan_out, seed), rows);
            }
        }
    }
}

#[test]
fn full_size_nodes_stay_a_third_full_on_any_data() {
    for seed in seeds() {
        for (index, distribution) in Distribution::ALL.into_iter().enumerate() {
            let layouts = [Layout::BVTREES[(index + seed as usize) % Layout::BVTREES.len()], Layout::BTREES[index % 3]];
            for layout in layouts {
                exercise(&mut Model::new(layout, distribution, FanOut::default(), seed), 3000);
            }
        }
    }
}

#[test]
fn the_check_finds_leaves_that_use_little_of_their_pages() {
    let few_rows = FanOut { leaf_rows: 40, ..FanOut::default() };
    let mut model = Model::new(Layout::Points, Distribution::Uniform, few_rows, 1);
    (0..500).for_each(|_| model.insert_next());
    model.verify();

    // To a tree whose leaves may fill their pages, the same leaves are nearly empty.
    let tree = Layout::Points.tree(Method::BvTree, FanOut::default(), None);
    let inspection = tree.inspect(&Pages::new(&model.pages), model.root, true, &Default::default()).unwrap();
    assert!(inspection.statistics.min_fill < 0.2);
    assert_eq!(inspection.faults.len() as u64, inspection.statistics.leaves - 1);
    assert!(inspection.faults.iter().all(|fault| fault.ends_with("is less than a third full")));
}

#[test]
fn a_bulk_load_that_spills_builds_a_sound_tree_that_takes_further_changes() {
    for (index, distribution) in Distribution::ALL.into_iter().enumerate() {
        let layouts = [Layout::BVTREES[index % Layout::BVTREES.len()], Layout::BTREES[index % 3]];
        let others = [(Method::HbTree, layouts[0]), (Method::UbTree, layouts[0]), (Method::HashTree, layouts[1])];
        for (method, layout) in layouts.map(|layout| (layout.method(), layout)).into_iter().chain(others) {
            let fan_out = if index % 2 == 0 { FanOut::default() } else { FAN_OUTS[1] };
            let mut model = Model::of(method, layout, distribution, fan_out, 7);
            (0..8000).for_each(|_| model.add_to_model_only());
            model.rebuild(0);
            model.verify();
            for _ in 0..500 {
                model.insert_next();
                model.delete_one();
            }
            model.verify();
        }
    }
}

#[test]
fn a_unique_key_refuses_a_second_row_unless_the_key_has_a_null() {
    let mut model = Model::new(Layout::Unique, Distribution::Uniform, FAN_OUTS[0], 1);
    for id in 0..600u64 {
        let mut row = model.generate();
        row[0] = if id % 7 == 0 { Stored::Null } else { Stored::Word(id * 31 % 100) };
        let is_taken = row[0] != Stored::Null && model.rows.iter().any(|other| other[0] == row[0]);
        assert_eq!(model.insert(row), if is_taken { Inserted::Duplicate } else { Inserted::Yes });
    }
    model.verify();
}

#[test]
fn a_question_about_duration_opens_only_the_leaves_that_can_answer_it() {
    let mut model = Model::new(Layout::Mixed, Distribution::Uniform, FAN_OUTS[2], 1);
    for number in 0..3000 {
        let (mut row, start) = (model.generate(), 1 + model.random.u64(..100_000));
        let length = if number % 300 == 0 { 5 } else { model.random.u64(100..2000) };
        (row[3], row[4]) = (Stored::Word(start), Stored::Word(if number % 7 == 1 { u64::MAX } else { start + length }));
        assert_eq!(model.insert(row), Inserted::Yes);
    }
    (0..500).for_each(|_| model.delete_one());
    model.verify();
    let is_short =
        |row: &&Vec<Stored>| matches!(row[3..5], [Stored::Word(start), Stored::Word(end)] if end - start < 10);
    let (pages, mut filter, mut cursor) = (Pages::new(&model.pages), Filter::default(), bvdb_index::Cursor::default());
    filter.require_length(LaneId(3), LaneId(4), 0, 9);
    cursor.start(&model.tree, model.root, &filter, false);
    assert_eq!(cursor.count(&pages, &model.tree, &filter).unwrap(), model.rows.iter().filter(is_short).count() as u64);
    assert!(pages.pages_read() < 35, "{}", pages.pages_read());
}

#[test]
fn nearest_rows_come_in_order_of_distance_with_the_boxless_last() {
    let distributions = [Distribution::Uniform, Distribution::AllEqual, Distribution::Nulls, Distribution::OnTheAxes];
    for (method, distribution) in
        [Method::BvTree, Method::HbTree].into_iter().flat_map(|own| distributions.map(|it| (own, it)))
    {
        let mut model = Model::of(method, Layout::Points, distribution, FAN_OUTS[1], 2);
        (0..700).for_each(|_| model.insert_next());
        let distance = |row: &[Stored]| match (&row[1], &row[2]) {
            (Stored::Word(x), Stored::Word(y)) => (word::to_f64(*x) - 30.0).hypot(word::to_f64(*y) - 60.0),
            _ => f64::INFINITY,
        };
        let metric = Metric::Planar(Rect { x_min: 30.0, y_min: 60.0, x_max: 30.0, y_max: 60.0 });
        let (pages, filter, mut cursor) = (Pages::new(&model.pages), Filter::default(), NearestCursor::default());
        cursor.start(&model.tree, model.root, &filter, [1, 2, 1, 2].map(LaneId)).unwrap();
        let (mut found, mut promised) = (Vec::new(), Some(0.0));
        while let Some(least) = promised {
            let before = found.len();
            let take = |leaf: &bvdb_index::Node<'_>, slots: &[u16]| {
                found.extend(model.read(&pages, leaf, slots).iter().map(|row| distance(row)));
                Ok(())
            };
            promised = cursor.next(&pages, &model.tree, &filter, &metric, 7, take).unwrap();
            found[before..].sort_by(f64::total_cmp);
            assert!(found[before..].iter().all(|distance| *distance >= least));
        }
        assert_eq!(found.len(), 700);
        assert!(found.is_sorted_by(|a, b| *a <= b * (1.0 + 1e-12)), "{distribution:?}");
    }
}

#[test]
fn a_search_for_one_point_reads_one_node_per_level() {
    let mut model = Model::new(Layout::Points, Distribution::Exponential, FAN_OUTS[1], 4);
    (0..3000).for_each(|_| model.insert_next());
    let inspection = model.tree.inspect(&Pages::new(&model.pages), model.root, false, &Default::default()).unwrap();
    assert!(inspection.statistics.guards > 0);
    for row in &model.rows {
        let (pages, mut filter, mut cursor) =
            (Pages::new(&model.pages), Filter::default(), bvdb_index::Cursor::default());
        for lane in [1, 2] {
            let Stored::Word(word) = row[lane] else { panic!("a coordinate is a word") };
            filter.add_words(word, word);
            filter.require(LaneId(lane), false);
        }
        cursor.start(&model.tree, model.root, &filter, false);
        assert_eq!(cursor.count(&pages, &model.tree, &filter).unwrap(), 1);
        assert_eq!(pages.pages_read(), u64::from(inspection.statistics.height));
    }
}
