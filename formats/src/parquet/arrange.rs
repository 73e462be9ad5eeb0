//! Putting rows in spatial order.
//!
//! Space is halved again and again across its longer side, as the index halves it, and the rows come out cell by
//! cell. Cuts fall on the borders between files and between row groups, so each of those covers a compact region of
//! its own, and a reader can skip it by its statistics. Rows that fit in memory are ordered there. More are first
//! halved on disk, at the median of a sample.

use std::cmp::Ordering;

use bvdb_types::{Batch, ColumnData, Interrupt, Result};

use super::buffer::RowBuffer;

const SAMPLE_SIZE: usize = 4096;
/// Finer order than this gains a reader nothing.
const CELL_ROWS: usize = 16;
/// Where the rows with no place go: after all others.
const NOWHERE: Centre = [f64::INFINITY; 2];

type Centre = [f64; 2];

/// Rows, and an even sample of the centres of their geometries.
pub(super) struct Region {
    buffer: RowBuffer,
    /// The geometry column.
    column: Option<usize>,
    sample: Vec<Centre>,
    /// Seeded, so that the same rows make the same files.
    random: fastrand::Rng,
    rows: usize,
}

/// What becomes of the ordered rows.
pub(super) trait Output {
    fn row_group(&mut self, batch: &Batch, rows: &[u32]) -> Result<()>;
    fn end_file(&mut self) -> Result<()>;
}

pub(super) struct Arrangement<'a, O> {
    pub output: &'a mut O,
    pub group_rows: usize,
    /// Within each file, the rows stay as they came.
    pub keeps_order: bool,
    pub interrupt: &'a Interrupt,
}

impl Region {
    pub fn new(buffer: RowBuffer, column: Option<usize>) -> Self {
        Self { buffer, column, sample: Vec::new(), random: fastrand::Rng::with_seed(0), rows: 0 }
    }

    pub fn push(&mut self, batch: &Batch) -> Result<()> {
        for row in 0..batch.rows {
            if self.sample.len() < SAMPLE_SIZE {
                self.sample.push(centre(batch, self.column, row));
            } else if let Some(replaced) = self.sample.get_mut(self.random.usize(..=self.rows)) {
                *replaced = centre(batch, self.column, row);
            }
            self.rows += 1;
        }
        self.buffer.push(batch)
    }

    /// The axis and the centre at which about `share` of the rows lie below. `None` if all are at one place.
    fn cut(&mut self, share: f64) -> Option<(usize, Centre)> {
        let axis = longer_axis(self.sample.iter());
        self.sample.sort_unstable_by(|a, b| compare(axis, a, b));
        let from = (self.sample.len() as f64 * share) as usize;
        let first_above = self.sample[from..].iter().find(|centre| compare(axis, centre, &self.sample[0]).is_gt());
        first_above.map(|centre| (axis, *centre))
    }

    fn split(self, (axis, border): (usize, Centre), interrupt: &Interrupt) -> Result<[Self; 2]> {
        let mut halves = [(); 2].map(|()| Self::new(self.buffer.empty_like(), self.column));
        self.buffer.drain(|batch| {
            interrupt.check()?;
            let is_below = |row: &u32| compare(axis, &centre(&batch, self.column, *row as usize), &border).is_lt();
            let (below, above): (Vec<u32>, Vec<u32>) = (0..batch.rows as u32).partition(is_below);
            for (half, rows) in halves.iter_mut().zip([below, above]) {
                let mut part = half.buffer.empty_batch();
                part.gather(&batch, &rows);
                half.push(&part)?;
            }
            Ok(())
        })?;
        halves[1].buffer.rest()?;
        Ok(halves)
    }
}

impl<O: Output> Arrangement<'_, O> {
    /// Writes `region` as `files` files, or as fewer if its rows cannot be parted.
    pub fn files(&mut self, mut region: Region, files: u64) -> Result<()> {
        let lower_files = files / 2;
        let Some(cut) = (files > 1).then(|| region.cut(lower_files as f64 / files as f64)).flatten() else {
            self.rows(region)?;
            return self.output.end_file();
        };
        let [lower, upper] = region.split(cut, self.interrupt)?;
        self.files(lower, lower_files)?;
        self.files(upper, files - lower_files)
    }

    fn rows(&mut self, mut region: Region) -> Result<()> {
        if let Some(cut) = (region.buffer.is_spilled() && !self.keeps_order).then(|| region.cut(0.5)).flatten() {
            return region.split(cut, self.interrupt)?.into_iter().try_for_each(|half| self.rows(half));
        }
        region.buffer.drain(|batch| {
            let mut placed: Vec<(Centre, u32)> =
                (0..batch.rows).map(|row| (centre(&batch, region.column, row), row as u32)).collect();
            if !self.keeps_order {
                order(&mut placed, self.group_rows);
            }
            placed.chunks(self.group_rows).try_for_each(|group| {
                self.interrupt.check()?;
                self.output.row_group(&batch, &Vec::from_iter(group.iter().map(|(_, row)| *row)))
            })
        })
    }
}

fn order(placed: &mut [(Centre, u32)], group_rows: usize) {
    let middle = match placed.len() {
        rows if rows > group_rows => rows.div_ceil(group_rows) / 2 * group_rows,
        rows if rows > CELL_ROWS => rows / 2,
        _ => return placed.sort_unstable_by_key(|(_, row)| *row),
    };
    let axis = longer_axis(placed.iter().map(|(centre, _)| centre));
    placed.select_nth_unstable_by(middle, |a, b| compare(axis, &a.0, &b.0).then(a.1.cmp(&b.1)));
    let (lower, upper) = placed.split_at_mut(middle);
    order(lower, group_rows);
    order(upper, group_rows);
}

fn centre(batch: &Batch, column: Option<usize>, row: usize) -> Centre {
    let bounds = column.map(|at| &batch.columns[at]).and_then(|column| match &column.data {
        ColumnData::Geometry(shapes) if !column.is_null(row) => shapes[row].bounds(),
        _ => None,
    });
    bounds.map_or(NOWHERE, |bounds| [bounds.x_min.midpoint(bounds.x_max), bounds.y_min.midpoint(bounds.y_max)])
}

fn compare(axis: usize, a: &Centre, b: &Centre) -> Ordering {
    a[axis].total_cmp(&b[axis]).then_with(|| a[1 - axis].total_cmp(&b[1 - axis]))
}

fn longer_axis<'a>(centres: impl Iterator<Item = &'a Centre>) -> usize {
    let (mut low, mut high) = ([f64::INFINITY; 2], [f64::NEG_INFINITY; 2]);
    for centre in centres.filter(|centre| **centre != NOWHERE) {
        low = [low[0].min(centre[0]), low[1].min(centre[1])];
        high = [high[0].max(centre[0]), high[1].max(centre[1])];
    }
    usize::from(high[1] - low[1] > high[0] - low[0])
}

#[cfg(test)]
mod tests {
    use bvdb_types::{DataType, Geometry, Value};

    use super::*;

    /// The rows of each row group.
    impl Output for Vec<Vec<Vec<Value>>> {
        fn row_group(&mut self, batch: &Batch, rows: &[u32]) -> Result<()> {
            self.push(rows.iter().map(|row| batch.row(*row as usize)).collect());
            Ok(())
        }

        fn end_file(&mut self) -> Result<()> {
            Ok(())
        }
    }

    #[test]
    fn rows_that_outgrow_memory_all_come_out_once_in_compact_groups() {
        let types = [DataType::Integer, DataType::Text, DataType::POINT];
        let mut random = fastrand::Rng::with_seed(5);
        let row = |n: i64| {
            let place = match n % 4 {
                0 => Value::Null,
                1 => Value::Geometry(Geometry::default()),
                _ => Value::Geometry(Geometry::point_unchecked(random.f64(), random.f64(), 0)),
            };
            vec![Value::Integer(n), Value::Text(n.to_string()), place]
        };
        let rows: Vec<_> = (0..20_000).map(row).collect();
        let budget = bvdb_runtime::Budget { memory_bytes: 512 << 10, ..Default::default() };
        let mut region = Region::new(RowBuffer::new(types, &budget), Some(2));
        for run in rows.chunks(100) {
            let mut batch = Batch::new(types);
            run.iter().for_each(|row| batch.push_values(row).unwrap());
            region.push(&batch).unwrap();
        }
        assert!(region.buffer.is_spilled());
        let mut groups = Vec::new();
        let interrupt = &Interrupt::default();
        Arrangement { output: &mut groups, group_rows: 500, keeps_order: false, interrupt }.files(region, 1).unwrap();
        let area = |group: &Vec<Vec<Value>>| {
            let boxes =
                group.iter().filter_map(|row| if let Value::Geometry(shape) = &row[2] { shape.bounds() } else { None });
            boxes.reduce(|a, b| a.union(&b)).map_or(0.0, |all| (all.x_max - all.x_min) * (all.y_max - all.y_min))
        };
        assert!(groups.iter().map(area).sum::<f64>() <= 1.0);
        let mut written = groups.concat();
        written.sort_by_key(|row| row[0].as_i64());
        assert_eq!(written, rows);
    }
}
