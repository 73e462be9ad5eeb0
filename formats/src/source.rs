//! The files that a statement reads, and their columns.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bvdb_types::{DataType, Result, bail, error};

use crate::file::{DataFile, Warning, distinct_names};
use crate::input::Input;
use crate::matching::{Origin, folded, match_targets};
use crate::open::{layers_in, open};
use crate::partition::with_folder_columns;
use crate::{Context, Field, InlineRows, Options, Reader, Selection, Target};

/// One or more files whose columns are known. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Source(pub(crate) Arc<Files>);

#[derive(Debug)]
pub(crate) struct Files {
    path: String,
    pub options: Options,
    pub fields: Vec<Field>,
    pub not_null: Vec<bool>,
    filled_targets: Vec<usize>,
    pub members: Vec<Member>,
}

/// A file, and where in it each field of the source is.
#[derive(Debug)]
pub(crate) struct Member {
    pub file: Arc<dyn DataFile>,
    pub origins: Vec<Origin>,
    /// Of how its columns were matched to a table's.
    pub warnings: Vec<Warning>,
}

impl Source {
    /// Finds the columns and their types in the files that `path`, which may be a glob, names.
    pub fn open(path: &str, options: &Options, context: &Context) -> Result<Self> {
        let files = open_files(path, options, None, context)?;
        let mut fields: Vec<Field> = Vec::new();
        let mut positions = HashMap::new();
        let mut members = Vec::new();
        for file in files {
            let mut origins = Vec::new();
            for (column, field) in file.outline().fields.iter().enumerate() {
                let at = *positions.entry(field.name.to_lowercase()).or_insert_with(|| {
                    fields.push(field.clone());
                    fields.len() - 1
                });
                fields[at].data_type = widest(fields[at].data_type, field.data_type);
                origins.resize(fields.len(), Origin::Missing);
                origins[at] = Origin::Column(column);
            }
            members.push(Member { file, origins, warnings: Vec::new() });
        }
        if fields.is_empty() {
            bail!(InvalidValue, "{} has no columns: it is empty, or holds no records", members[0].file.outline().name);
        }
        declare_types(&mut fields, options)?;
        members.iter_mut().for_each(|member| member.origins.resize(fields.len(), Origin::Missing));
        if options.filename {
            let names = fields.iter().map(|field| field.name.as_str()).chain(["filename"]);
            let name = distinct_names(names)?.pop().unwrap_or_default();
            fields.push(Field { name, data_type: DataType::Text });
            members.iter_mut().for_each(|member| member.origins.push(Origin::FileName));
        }
        let not_null = vec![false; fields.len()];
        let (path, options) = (path.to_owned(), options.clone());
        Ok(Self(Arc::new(Files { path, options, fields, not_null, filled_targets: Vec::new(), members })))
    }

    /// Matches the files' columns to `targets`, to be read straight into their types.
    pub fn for_table(path: &str, options: &Options, targets: &[Target], context: &Context) -> Result<Self> {
        if options.all_text || !options.types.is_empty() {
            bail!(InvalidStatement, "the options types and all_text do not apply to COPY: the table gives the types");
        }
        let mut targets_in_file = targets.to_vec();
        let file_name_target = match targets.iter().position(|target| folded(&target.field.name) == "filename") {
            _ if !options.filename => None,
            None => bail!(InvalidStatement, "the option filename needs a column of that name"),
            found => found.inspect(|at| drop(targets_in_file.remove(*at))),
        };
        let mut members = Vec::new();
        for file in open_files(path, options, Some(&targets_in_file), context)? {
            let (mut origins, warnings) = match_targets(file.outline(), &targets_in_file, options.by_position)?;
            if let Some(at) = file_name_target {
                origins.insert(at, Origin::FileName);
            }
            members.push(Member { file, origins, warnings });
        }
        let is_filled = |target: &usize| members.iter().any(|member| member.origins[*target] != Origin::Missing);
        let mut filled_targets: Vec<usize> = (0..targets.len()).filter(is_filled).collect();
        if filled_targets.is_empty() {
            filled_targets.extend(0..targets.len());
        }
        for member in &mut members {
            member.origins = filled_targets.iter().map(|target| member.origins[*target]).collect();
        }
        let (fields, not_null) =
            filled_targets.iter().map(|at| (targets[*at].field.clone(), targets[*at].not_null)).unzip();
        let (path, options) = (path.to_owned(), options.clone());
        Ok(Self(Arc::new(Files { path, options, fields, not_null, filled_targets, members })))
    }

    /// The names that the option `layer` takes in any of the files. Most formats have none.
    pub fn layers(path: &str, options: &Options, context: &Context) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for input in Input::find(path, options, &context.budget.interrupt)? {
            names.extend(layers_in(input, options, context)?);
        }
        let mut seen = HashSet::new();
        names.retain(|name| seen.insert(name.clone()));
        Ok(names)
    }

    /// The columns that a reader gives.
    pub fn fields(&self) -> &[Field] {
        &self.0.fields
    }

    /// After [`Self::for_table`], the target that each field fills. The other targets take their defaults.
    pub fn filled_targets(&self) -> &[usize] {
        &self.0.filled_targets
    }

    /// The path as the user wrote it.
    pub fn path(&self) -> &str {
        &self.0.path
    }

    pub fn estimated_rows(&self) -> u64 {
        self.0.members.iter().fold(0, |rows, member| rows.saturating_add(member.file.outline().estimated_rows))
    }

    /// Starts reading the fields in `projection`, in that order.
    pub fn read(&self, projection: &[usize], context: &Context) -> Result<Reader> {
        self.search(projection, Selection::default(), context)
    }

    /// Like [`Self::read`], but may leave out rows that `selection` does not want.
    pub fn search(&self, projection: &[usize], selection: Selection, context: &Context) -> Result<Reader> {
        Reader::new(self.0.clone(), projection, selection, context)
    }

    /// Whether a selection by this field may save any work.
    pub fn can_skip_by(&self, field: usize) -> bool {
        self.0.members.iter().any(|member| match member.origins[field] {
            Origin::Column(column) => member.file.can_skip_by(column),
            origin => origin == Origin::FileName,
        })
    }
}

/// With `targets`, types need not be detected.
fn open_files(
    path: &str,
    options: &Options,
    targets: Option<&[Target]>,
    context: &Context,
) -> Result<Vec<Arc<dyn DataFile>>> {
    let inputs = match &options.rows {
        Some(InlineRows(input)) => vec![input.clone()],
        None => Input::find(path, options, &context.budget.interrupt)?,
    };
    let mut files = Vec::new();
    for input in &inputs {
        let layers = open(input.clone(), options, targets, context)?;
        files.extend(layers.into_iter().map(|layer| (input.path.as_path(), layer)));
    }
    with_folder_columns(path, files, options, targets)
}

/// The narrowest type that holds the values of both.
pub(crate) fn widest(a: DataType, b: DataType) -> DataType {
    use DataType::*;
    match (a, b) {
        _ if a == b => a,
        (Null, other) | (other, Null) => other,
        (Integer | Decimal(_), Integer | Decimal(_)) => DataType::DECIMAL,
        _ if a.is_numeric() && b.is_numeric() => Double,
        (Date | Timestamp, Date | Timestamp) => Timestamp,
        _ if a.time_type().is_some() && b.time_type().is_some() => TimestampTz,
        _ if a.is_spatial() && b.is_spatial() => DataType::GEOMETRY,
        _ => Text,
    }
}

fn declare_types(fields: &mut [Field], options: &Options) -> Result<()> {
    for field in fields.iter_mut().filter(|field| options.all_text || field.data_type == DataType::Null) {
        field.data_type = DataType::Text;
    }
    for Field { name, data_type } in &options.types {
        let Some(at) = fields.iter().position(|field| field.name.to_lowercase() == name.to_lowercase()) else {
            return Err(error!(NotFound, "the option types names \"{name}\", which is not a column of the file")
                .suggesting(name, fields.iter().map(|field| &field.name)));
        };
        fields[at].data_type = *data_type;
    }
    Ok(())
}
