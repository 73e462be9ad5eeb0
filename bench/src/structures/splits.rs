//! Whether a tree that grows row by row shares its splits among the attributes as evenly as a static k-d tree does.

use anyhow::Result;
use fastrand::Rng;

use super::race::checked_pages;
use super::{Database, METHODS, Settings, Sheet};
use crate::data::integers;
use crate::engine::System;

type Point = [i64; 3];

const ATTRIBUTES: [&str; 3] = ["x", "y", "t"];
const PROBES: usize = 100;

pub fn run(settings: &Settings<'_>) -> Result<()> {
    let mut sheet = Sheet::new("Pages read by one equality", settings.rows);
    let mut random = Rng::with_seed(1);
    let end = settings.rows as i64;
    let mut points: Vec<Point> = (0..end).map(|time| [random.i64(0..end), random.i64(0..end), time]).collect();
    let probes: Vec<_> = (0..PROBES).map(|_| random.i64(0..end)).collect();
    let parameters: Vec<_> = probes.iter().map(|&value| integers([value])).collect();

    for order in ["time rises", "shuffled"] {
        if order == "shuffled" {
            random.shuffle(&mut points);
        }
        let rows: Vec<_> = points.iter().zip(0..).map(|(&[x, y, time], id)| integers([id, x, y, time])).collect();

        for method in METHODS {
            let mut database = Database::new(settings, System::Bvdb, method)?;
            database.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, x INTEGER, y INTEGER, t INTEGER)")?;
            database.execute(&format!("CREATE INDEX i ON t USING {method} (x, y, t)"))?;
            database.write("INSERT INTO t VALUES ($1, $2, $3, $4)", &rows)?;

            let label = format!("{order}, {method}");
            let mut scanner = database.scanner(settings)?;
            for attribute in ATTRIBUTES {
                let query = format!("SELECT id FROM t WHERE {attribute} = $1");
                let pages = checked_pages(&mut sheet, order, &parameters, [&mut database, &mut scanner], &query)?;
                sheet.text(&label, attribute, format!("{pages:.0}"));
            }
            sheet.text(&label, "leaves", database.statistic("leaves")?.to_string());
            sheet.text(&label, "mean fill", format!("{:.2}", database.statistic("avg_fill")?));

            if method == "hb" {
                let full_leaves = database.statistic("leaves * avg_fill")?.ceil() as usize;
                static_tree(&mut sheet, order, points.clone(), full_leaves, &probes);
            }
        }
    }
    sheet.print();
    Ok(())
}

fn static_tree(sheet: &mut Sheet, order: &str, mut points: Vec<Point>, leaves: usize, probes: &[i64]) {
    let mut boxes = Vec::new();
    divide(&mut points, leaves, 0, &mut boxes);

    let label = format!("{order}, static k-d tree of {} rows a leaf", points.len() / leaves);
    for (axis, attribute) in ATTRIBUTES.into_iter().enumerate() {
        let opened_by = |value| boxes.iter().filter(|[low, high]| (low[axis]..=high[axis]).contains(value)).count();
        let opened: usize = probes.iter().map(opened_by).sum();
        sheet.text(&label, attribute, (opened / probes.len()).to_string());
    }
    sheet.text(&label, "leaves", leaves.to_string());
}

/// Splits on each axis in turn, so that all leaves are equally full, and collects the leaves' bounding boxes.
fn divide(points: &mut [Point], leaves: usize, axis: usize, boxes: &mut Vec<[Point; 2]>) {
    if leaves == 1 {
        let low = [0, 1, 2].map(|axis| points.iter().fold(i64::MAX, |low, point| low.min(point[axis])));
        let high = [0, 1, 2].map(|axis| points.iter().fold(i64::MIN, |high, point| high.max(point[axis])));
        boxes.push([low, high]);
        return;
    }

    let middle = points.len() * (leaves / 2) / leaves;
    points.select_nth_unstable_by_key(middle, |point| point[axis]);
    let (left, right) = points.split_at_mut(middle);
    divide(left, leaves / 2, (axis + 1) % 3, boxes);
    divide(right, leaves - leaves / 2, (axis + 1) % 3, boxes);
}
