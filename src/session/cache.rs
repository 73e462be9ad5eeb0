//! Statements kept by their text.

use super::Prepared;

const CAPACITY: usize = 32;
/// Longer statements mostly carry their data in their text, and do not come again.
const MAX_SQL_BYTES: usize = 8 << 10;

/// The most recently used is last.
#[derive(Default)]
#[expect(clippy::vec_box, reason = "statements move in and out, and are large")]
pub(super) struct StatementCache(Vec<Box<Prepared>>);

impl StatementCache {
    pub fn take(&mut self, sql: &str) -> Option<Box<Prepared>> {
        let position = self.0.iter().rposition(|prepared| *prepared.sql == *sql)?;
        Some(self.0.remove(position))
    }

    pub fn put(&mut self, prepared: Box<Prepared>) {
        if prepared.sql.len() > MAX_SQL_BYTES {
            return;
        }
        if self.0.len() == CAPACITY {
            self.0.remove(0);
        }
        self.0.push(prepared);
    }
}
