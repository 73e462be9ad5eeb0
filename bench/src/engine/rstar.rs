//! rstar: an R*-tree in memory, with no SQL and no durability. It stands for the limit.
//!
//! Its "statements" are the names of its operations.

use anyhow::{Result, bail};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::{Answer, Engine, Run, timed};
use crate::data::{Dataset, Row};

type Point = GeomWithData<[f64; 2], i64>;

#[derive(Default)]
pub struct Rstar {
    points: RTree<Point>,
    rectangles: RTree<GeomWithData<Rectangle<[f64; 2]>, i64>>,
}

fn pair(row: &Row, first: usize) -> [f64; 2] {
    [row[first].as_f64(), row[first + 1].as_f64()]
}

fn digest(totals: impl Iterator<Item = f64>) -> Result<Answer> {
    Ok(totals.fold(Answer::default(), |answer, total| Answer { rows: answer.rows + 1, total: answer.total + total }))
}

fn total_of(point: &Point) -> f64 {
    point.data as f64 + point.geom()[0] + point.geom()[1]
}

impl Rstar {
    /// Ties go to the lower id, as in the SQL.
    fn ten_nearest(&self, target: [f64; 2]) -> Result<Answer> {
        let mut found: Vec<(&Point, f64)> = Vec::with_capacity(16);
        for (point, distance) in self.points.nearest_neighbor_iter_with_distance_2(target) {
            if found.len() >= 10 && distance > found[9].1 {
                break;
            }
            found.push((point, distance));
        }
        found.sort_by(|a, b| a.1.total_cmp(&b.1).then(a.0.data.cmp(&b.0.data)));
        digest(found.iter().take(10).map(|(point, _)| total_of(point)))
    }
}

impl Engine for Rstar {
    fn version(&self) -> String {
        "0.14".into()
    }

    fn run(&mut self, statements: &[String], parameters: &[Row]) -> Result<Run> {
        let window = |row: &Row| AABB::from_corners(pair(row, 0), pair(row, 2));
        match statements[0].as_str() {
            "points in window" => {
                timed(parameters, |row| digest(self.points.locate_in_envelope(window(row)).map(total_of)))
            }
            "points at" => timed(parameters, |row| {
                digest(self.points.locate_all_at_point(pair(row, 0)).map(|point| point.data as f64))
            }),
            "ten nearest" => timed(parameters, |row| self.ten_nearest(pair(row, 0))),
            "rectangles in window" => timed(parameters, |row| {
                digest(
                    self.rectangles.locate_in_envelope_intersecting(window(row)).map(|rectangle| rectangle.data as f64),
                )
            }),
            other => bail!("rstar has no operation \"{other}\""),
        }
    }

    /// From memory. A row is its id and then, last, its coordinates.
    fn insert_from_csv(&mut self, kind: &str, data: &Dataset) -> Result<()> {
        let (rows, id) = (data.rows.iter(), |row: &Row| row[0].as_f64() as i64);
        if kind == "points" {
            self.points = RTree::bulk_load(rows.map(|row| Point::new(pair(row, row.len() - 2), id(row))).collect());
        } else {
            let rectangle = |row| GeomWithData::new(Rectangle::from_corners(pair(row, 1), pair(row, 3)), id(row));
            self.rectangles = RTree::bulk_load(rows.map(rectangle).collect());
        }
        Ok(())
    }
}
