//! Tables of tab-separated text, searched where they lie in the program, so that nothing has to be loaded.

use std::cmp::Ordering;
use std::str::FromStr;

/// A heading, then rows in the order of the number in their first column.
pub(super) struct Table(pub &'static str);

impl Table {
    fn body(&self) -> &'static str {
        self.0.split_once('\n').map_or("", |(_, body)| body)
    }

    pub fn rows(&self) -> impl Iterator<Item = Row> + use<> {
        self.body().lines().map(Row)
    }

    pub fn find(&self, key: u32) -> Option<Row> {
        let mut rest = self.body();
        while !rest.is_empty() {
            let before_middle = &rest.as_bytes()[..rest.len() / 2];
            let start = before_middle.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1);
            let (line, after) = rest[start..].split_once('\n')?;
            let row = Row(line.trim_end_matches('\r'));
            match row.key().cmp(&key) {
                Ordering::Equal => return Some(row),
                Ordering::Less => rest = after,
                Ordering::Greater => rest = &rest[..start],
            }
        }
        None
    }
}

/// Empty cells at its end are left out. A list has `|` between its items.
#[derive(Clone, Copy, Debug)]
pub(super) struct Row(&'static str);

impl Row {
    pub fn key(self) -> u32 {
        self.number(0).unwrap_or(0)
    }

    pub fn text(self, column: usize) -> &'static str {
        self.0.split('\t').nth(column).unwrap_or("")
    }

    pub fn number<T: FromStr>(self, column: usize) -> Option<T> {
        self.text(column).parse().ok()
    }

    pub fn texts(self, column: usize) -> impl Iterator<Item = &'static str> {
        self.text(column).split_terminator('|')
    }

    pub fn numbers<T: FromStr>(self, column: usize) -> impl Iterator<Item = T> {
        self.texts(column).filter_map(|item| item.parse().ok())
    }
}
