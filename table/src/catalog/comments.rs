//! The comments of a catalog as one list. Each is stored with its object, and so follows it.

use super::Catalog;

#[derive(Clone, Copy, Debug)]
pub struct Comment<'c> {
    /// What it is on, as `COMMENT ON` spells that.
    pub kind: &'static str,
    /// For a column, its table or view.
    pub object: &'c str,
    pub column: Option<&'c str>,
    pub text: &'c str,
}

impl Catalog {
    pub fn comments<'c>(&'c self) -> Vec<Comment<'c>> {
        let mut comments = Vec::new();
        let mut add = |kind, object: &'c str, column: Option<&'c str>, text: Option<&'c String>| {
            comments.extend(text.map(|text| Comment { kind, object, column, text }));
        };

        for table in self.visible_tables() {
            add("TABLE", &table.name, None, table.comment.as_ref());
            for column in &table.columns {
                add("COLUMN", &table.name, Some(&column.name), column.comment.as_ref());
            }
            for (index, text) in &table.index_comments {
                add("INDEX", index, None, Some(text));
            }
        }
        for view in &self.views {
            add("VIEW", &view.name, None, view.comment.as_ref());
            for (column, text) in &view.column_comments {
                add("COLUMN", &view.name, Some(column), Some(text));
            }
        }
        for sequence in &self.sequences {
            add("SEQUENCE", &sequence.name, None, sequence.comment.as_ref());
        }
        comments
    }
}
