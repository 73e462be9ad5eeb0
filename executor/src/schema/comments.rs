//! `COMMENT ON`.

use bvdb_parser::ObjectKind;
use bvdb_parser::ast::Ident;
use bvdb_planner::write::{find_column, find_table};
use bvdb_table::{Table, View, same_name};
use bvdb_types::{Result, error};

use super::views::column_names;
use super::{Editor, at};

impl Editor<'_> {
    pub(super) fn comment(
        &mut self,
        kind: ObjectKind,
        name: &Ident,
        column: Option<&Ident>,
        text: Option<String>,
    ) -> Result<()> {
        let catalog = self.catalog();
        if let Some(view) = catalog.view_named(&name.value).filter(|_| kind == ObjectKind::View || column.is_some()) {
            return self.comment_on_view(view.clone(), column, text);
        }

        self.exists(kind, name, false)?;
        let table = match kind {
            ObjectKind::Sequence => return self.change_sequence(&name.value, |sequence| sequence.comment = text),
            ObjectKind::Index => with_index_comment(self.owner_of(name)?.table, name, text)?,
            ObjectKind::Table | ObjectKind::View => {
                let mut table = Table::clone(find_table(&catalog, name)?);
                match column.map(|column| find_column(&table, column)).transpose()? {
                    Some(column) => table.columns[column].comment = text,
                    None => table.comment = text,
                }
                table
            }
        };
        self.run.transaction.alter_table(table, self.run.environment.budget())
    }

    fn comment_on_view(&mut self, mut view: View, column: Option<&Ident>, text: Option<String>) -> Result<()> {
        let Some(column) = column else { return self.replace_view(View { comment: text, ..view }) };

        // A dump restores the comments of a view whose file may be gone, and whose columns are then not known.
        let mut name = column.value.clone();
        if let Ok(description) = self.describe(&view.query) {
            let own = column_names(&view, description).into_iter().find(|own| same_name(own, &name));
            name = own.ok_or_else(|| {
                at(column, error!(NotFound, "column \"{name}\" of view \"{}\" does not exist", view.name))
            })?;
        }

        view.column_comments.remove(&name);
        view.column_comments.extend(text.map(|text| (name, text)));
        self.replace_view(view)
    }
}

fn with_index_comment(mut table: Table, index: &Ident, text: Option<String>) -> Result<Table> {
    if table.foreign_keys.iter().filter_map(|key| key.index.as_ref()).any(|own| same_name(own, &index.value)) {
        let fault =
            error!(Unsupported, "index \"{}\" comes and goes with its foreign key, and takes no comment", index.value);
        return Err(at(index, fault));
    }

    let name = table.index_names().find(|own| same_name(own, &index.value)).unwrap_or(&index.value).to_owned();
    table.index_comments.remove(&name);
    table.index_comments.extend(text.map(|text| (name, text)));
    Ok(table)
}
