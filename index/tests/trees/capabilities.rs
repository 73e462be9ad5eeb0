//! Every registered method does what its capabilities say, and refuses the rest with an error.

use std::collections::HashSet;

use bvdb_index::{FanOut, Filter, Inserted, LaneId, Method, Metric, NearestCursor, Pages, ProbeKind, Spool, Tree};
use bvdb_types::{ErrorKind, Rect};

use crate::data::{Distribution, Layout};
use crate::model::Model;

/// A tree of the method with a hundred rows, and the kind of key that the method says it takes.
fn filled(method: Method) -> Model {
    let layout = match method.capabilities().probes {
        Some(ProbeKind::Substring) => Layout::Texts,
        Some(ProbeKind::Ball | ProbeKind::Window) => Layout::Vectors,
        None if method.capabilities().searches_boxes => Layout::Points,
        None => Layout::Unique,
    };
    let mut model = Model::of(method, layout, Distribution::Sorted, FanOut::default(), 1);
    for _ in 0..100 {
        let mut row = model.generate();
        // Lane 1 of this layout is a rising row id, and lane 0 would be the same in every row.
        if layout == Layout::Unique {
            row[0] = row[1].clone();
        }
        assert_eq!(model.insert(row), Inserted::Yes);
    }
    model
}

#[test]
fn every_name_and_alias_leads_to_one_method() {
    let mut seen = HashSet::new();
    for &method in Method::ALL {
        let capabilities = method.capabilities();
        for name in capabilities.aliases.iter().chain([&capabilities.name]) {
            assert!(seen.insert(name), "{name} is taken twice");
            assert_eq!(Method::named(&name.to_uppercase()), Some(method));
        }
    }
    assert_eq!(Method::named("no such method"), None);
}

#[test]
fn a_method_takes_the_kind_of_key_that_it_says() {
    for &method in Method::ALL {
        let takes = |layout: Layout| Tree::new(method, layout.definition(FanOut::default(), None)).is_ok();
        assert_eq!(takes(Layout::Composite), method.capabilities().is_ordered, "{method:?}");
        assert_eq!(takes(Layout::Mixed), method.capabilities().searches_boxes, "{method:?}");
    }
}

#[test]
fn a_method_serves_the_requests_that_it_says_and_no_others() {
    for &method in Method::ALL {
        let capabilities = method.capabilities();
        let mut model = filled(method);
        if capabilities.enforces_unique {
            assert_eq!(model.insert(model.rows[7].clone()), Inserted::Duplicate, "{method:?}");
        }

        let pages = Pages::new(&model.pages);
        assert_eq!(model.tree.regions(&pages, model.root).is_ok(), capabilities.lists_regions, "{method:?}");

        let filter = Filter::default();
        let metric = Metric::Planar(Rect::at(0.0, 0.0));
        let mut cursor = NearestCursor::default();
        let nearest = cursor
            .start(&model.tree, model.root, &filter, [1, 2, 1, 2].map(LaneId))
            .and_then(|()| cursor.next(&pages, &model.tree, &filter, &metric, 1, |_, _| Ok(())));
        assert_eq!(nearest.is_ok(), capabilities.finds_nearest, "{method:?}");

        let mut spool = Spool::new(&model.tree.empty_rows(), usize::MAX);
        model.tree.for_each_run(&pages, model.root, |run| spool.append(run)).unwrap();
        assert_eq!(model.tree.learn(&spool).unwrap().is_some(), capabilities.learns, "{method:?}");
    }
}

#[test]
fn no_method_reads_the_nodes_of_another() {
    for &writer in Method::ALL {
        let written = filled(writer);
        for &reader in Method::ALL.iter().filter(|reader| **reader != writer) {
            let outcome = filled(reader).tree.estimate(&Pages::new(&written.pages), written.root, &Filter::default());
            assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Corrupt, "{reader:?} read {writer:?}");
        }
    }
}
