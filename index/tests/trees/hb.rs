//! The hB-tree's own promises.

use bvdb_index::{Cursor, FanOut, Filter, Inserted, LaneId, Method, Pages, word};

use crate::data::{Distribution, Layout, Stored};
use crate::model::Model;
use crate::{FAN_OUTS, exercise, seeds};

#[test]
fn an_hb_tree_agrees_with_brute_force_while_nodes_are_shared() {
    for seed in seeds() {
        let mut shared_nodes = 0;
        for (index, distribution) in Distribution::ALL.into_iter().enumerate() {
            for (turn, fan_out) in FAN_OUTS.into_iter().chain([FanOut::default()]).enumerate() {
                let layout = Layout::BVTREES[(index + turn + seed as usize) % Layout::BVTREES.len()];
                let mut model = Model::of(Method::HbTree, layout, distribution, fan_out, seed);
                exercise(&mut model, if turn == FAN_OUTS.len() { 3000 } else { 700 });
                shared_nodes += model.most_shared_nodes;
            }
        }
        assert!(shared_nodes > 10, "{shared_nodes}");
    }
}

/// The paper's case that no one plane divides better than 1 to 2k - 1: as many points on each half of each axis.
#[test]
fn points_on_the_half_axes_split_at_corners_and_are_found_in_one_node_per_level() {
    let cases = [
        (Layout::Points, FAN_OUTS[1], 2000),
        (Layout::SixteenDimensions, FAN_OUTS[2], 2000),
        (Layout::Points, FanOut::default(), 20_000),
    ];
    for (layout, fan_out, rows) in cases {
        let mut model = Model::of(Method::HbTree, layout, Distribution::Sorted, fan_out, 1);
        let dimensions = layout.kinds().len() - 1;
        for number in 0..rows {
            let distance = (1 + model.random.i64(0..1 << 40)) * if number % 2 == 0 { 1 } else { -1 };
            let mut row = model.generate();
            for (axis, cell) in row[1..].iter_mut().enumerate() {
                let value = if axis == number / 2 % dimensions { distance } else { 0 };
                *cell = Stored::Word(if layout == Layout::Points {
                    word::from_f64(value as f64)
                } else {
                    word::from_i64(value)
                });
            }
            assert_eq!(model.insert(row), Inserted::Yes);
        }
        model.verify();
        assert!(model.most_corner_splits > 0);

        let statistics =
            model.tree.inspect(&Pages::new(&model.pages), model.root, false, &Default::default()).unwrap().statistics;
        assert!(statistics.min_fill >= 1.0 / 3.0 && statistics.height <= 7, "{statistics:?}");
        // A node of sixteen dimensions is two pages long.
        let pages_per_node = if layout == Layout::Points { 1 } else { 2 };
        for row in model.rows.iter().step_by(7) {
            let (found, pages) = count_equal(&model, row, 1..row.len());
            assert!(
                found == 1 && pages <= pages_per_node * u64::from(statistics.height),
                "{pages} pages, {statistics:?}"
            );
        }
    }
}

/// Then nearly every plane implies the others, and nearly every brick beside the diagonal is empty.
#[test]
fn attributes_that_rise_together_leave_the_tree_low_while_it_grows_and_shrinks() {
    let fan_out = FanOut { leaf_rows: 6, inner_entries: 24 };
    let mut model = Model::of(Method::HbTree, Layout::SixteenDimensions, Distribution::Sorted, fan_out, 1);
    let assert_low = |model: &mut Model| {
        model.verify();
        let inspection = model.tree.inspect(&Pages::new(&model.pages), model.root, false, &Default::default()).unwrap();
        let statistics = inspection.statistics;
        let inner_nodes = inspection.extents.len() as u64 - statistics.leaves;
        assert!(
            statistics.height <= 4 && 5 * inner_nodes <= statistics.leaves + 5,
            "{inner_nodes} inner nodes, {statistics:?}"
        );
    };

    (0..4000).for_each(|_| model.insert_next());
    for _ in 0..8 {
        assert_low(&mut model);
        (0..490).for_each(|_| model.delete_one());
    }
}

/// Returns how many rows equal this one in some lanes, and the pages read to tell.
fn count_equal(model: &Model, row: &[Stored], lanes: std::ops::Range<usize>) -> (u64, u64) {
    let mut filter = Filter::default();
    for lane in lanes {
        let Stored::Word(word) = row[lane] else { panic!("a coordinate is a word") };
        filter.add_words(word, word);
        filter.require(LaneId(lane), false);
    }

    let pages = Pages::new(&model.pages);
    let mut cursor = Cursor::default();
    cursor.start(&model.tree, model.root, &filter, false);
    (cursor.count(&pages, &model.tree, &filter).unwrap(), pages.pages_read())
}

#[test]
fn an_attribute_that_rises_gets_its_share_of_the_splits() {
    let fan_out = FanOut { leaf_rows: 60, ..FanOut::default() };
    let mut model = Model::of(Method::HbTree, Layout::ThreeValues, Distribution::Uniform, fan_out, 1);
    for time in 1..=60_000 {
        let mut row = model.generate();
        row[3] = Stored::Word(word::from_f64(time.into()));
        assert_eq!(model.insert(row), Inserted::Yes);
        if time % 2000 == 500 {
            model.tune();
        }
    }

    // A static k-d tree of 1,000 full leaves opens 100 for an equality on any attribute.
    let pages = [1, 2, 3].map(|lane| {
        model.rows.iter().step_by(600).map(|row| count_equal(&model, row, lane..lane + 1).1).sum::<u64>() / 100
    });
    assert!(pages.iter().all(|pages| *pages <= 200), "{pages:?}");
}
