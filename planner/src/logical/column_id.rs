//! The names of columns in a logical plan.

/// A column of a statement, wherever it is read. In a physical plan a column is a position in a row instead.
///
/// Ids are given out in rising order, so a column that is older than a query belongs to a query around it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ColumnId(pub(super) usize);

/// Ids that were given out together, such as those of a table's columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ColumnRange {
    pub start: ColumnId,
    /// The first id after the range.
    pub end: ColumnId,
}

impl ColumnId {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// Later than any column's id. It fills the places of a row that no name refers to.
    pub const NONE: Self = Self(usize::MAX);

    /// The id that was given out `count` ids after this one.
    pub fn plus(self, count: usize) -> Self {
        Self(self.0 + count)
    }

    /// How many ids were given out from `first` up to this one.
    pub fn offset_from(self, first: Self) -> usize {
        self.0 - first.0
    }
}

impl ColumnRange {
    pub fn new(start: ColumnId, len: usize) -> Self {
        Self { start, end: start.plus(len) }
    }

    pub fn len(self) -> usize {
        self.end.offset_from(self.start)
    }

    pub fn is_empty(self) -> bool {
        self.start == self.end
    }

    pub fn contains(self, column: ColumnId) -> bool {
        self.start <= column && column < self.end
    }

    pub fn position_of(self, column: ColumnId) -> usize {
        debug_assert!(self.contains(column), "{column:?} is not in {self:?}");
        column.offset_from(self.start)
    }

    pub fn to_vec(self) -> Vec<ColumnId> {
        self.into_iter().collect()
    }
}

impl IntoIterator for ColumnRange {
    type Item = ColumnId;
    type IntoIter = std::iter::Map<std::ops::Range<usize>, fn(usize) -> ColumnId>;

    fn into_iter(self) -> Self::IntoIter {
        (self.start.0..self.end.0).map(ColumnId)
    }
}
