//! Which column of a file fills which column of a table.
//!
//! Names match whatever their case, spacing and punctuation. A geometry column that is left over takes the file's
//! geometry, or a point made of its longitude and latitude. Columns that are then left on both sides must stand at
//! the same positions, and pair up. Columns left on one side only are no fault: the table's take their defaults, and
//! the file's are not read.

use bvdb_types::{Error, Result, error};

use crate::file::{Naming, Outline};
use crate::{Field, Target};

const LONGITUDE_AND_LATITUDE: [(&str, &str); 5] =
    [("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("x", "y")];
const GEOMETRY_NAMES: [&str; 7] = ["geom", "geometry", "wkt", "wkb", "thegeom", "wkbgeometry", "shape"];

/// Where a field's values come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Column(usize),
    Point {
        x: usize,
        y: usize,
    },
    FileName,
    /// This file lacks a column that another has.
    Missing,
}

/// The form in which names are compared.
pub(crate) fn folded(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

struct Matching<'a> {
    columns: &'a [Field],
    targets: &'a [Target],
    origins: Vec<Origin>,
    is_used: Vec<bool>,
}

/// The origin of each target.
pub(crate) fn match_targets(file: &Outline, targets: &[Target], by_position: Option<bool>) -> Result<Vec<Origin>> {
    let mut matching = Matching {
        columns: &file.fields,
        targets,
        origins: vec![Origin::Missing; targets.len()],
        is_used: vec![false; file.fields.len()],
    };
    if file.fields.is_empty() {
        return Ok(matching.origins);
    }
    if file.naming != Naming::Position && by_position != Some(true) {
        matching.pair_by(|name| name.to_lowercase());
        matching.pair_by(folded);
        matching.pair_geometry();
    }
    let (columns, open) = (matching.unused_columns(), matching.open_targets());
    let has_matches = open.len() < targets.len();
    let may_use_position = by_position.unwrap_or(file.naming != Naming::Name || !has_matches);
    if may_use_position && columns == open {
        columns.into_iter().zip(open).for_each(|(column, target)| matching.pair(column, target));
    } else if !has_matches || (may_use_position && !columns.is_empty() && !open.is_empty()) {
        return Err(matching.mismatch(file));
    }
    Ok(matching.origins)
}

impl Matching<'_> {
    fn pair(&mut self, column: usize, target: usize) {
        self.origins[target] = Origin::Column(column);
        self.is_used[column] = true;
    }

    fn unused_columns(&self) -> Vec<usize> {
        (0..self.columns.len()).filter(|column| !self.is_used[*column]).collect()
    }

    fn open_targets(&self) -> Vec<usize> {
        (0..self.targets.len()).filter(|target| self.origins[*target] == Origin::Missing).collect()
    }

    fn pair_by(&mut self, form: impl Fn(&str) -> String) {
        let names: Vec<String> = self.columns.iter().map(|column| form(&column.name)).collect();
        for target in self.open_targets() {
            let name = form(&self.targets[target].field.name);
            let is_match = |column: &usize| !self.is_used[*column] && !name.is_empty() && names[*column] == name;
            if let Some(column) = (0..names.len()).find(is_match) {
                self.pair(column, target);
            }
        }
    }

    fn pair_geometry(&mut self) {
        let mut open = self.open_targets();
        open.retain(|target| self.targets[*target].field.data_type.is_spatial());
        let [target] = open[..] else { return };
        let is_geometry = |column: &usize| {
            let Field { name, data_type } = &self.columns[*column];
            data_type.is_spatial() || GEOMETRY_NAMES.contains(&folded(name).as_str())
        };
        let named = |name| self.columns.iter().position(|column| folded(&column.name) == name);
        if let Some(column) = self.unused_columns().into_iter().find(is_geometry) {
            self.pair(column, target);
        } else if let Some((x, y)) = LONGITUDE_AND_LATITUDE.iter().find_map(|(x, y)| named(*x).zip(named(*y))) {
            self.origins[target] = Origin::Point { x, y };
            (self.is_used[x], self.is_used[y]) = (true, true);
        }
    }

    fn mismatch(&self, file: &Outline) -> Error {
        let open = listed(self.open_targets().into_iter().map(|target| &self.targets[target].field));
        if file.naming == Naming::Position {
            let (found, wanted) = (self.columns.len(), self.targets.len());
            return error!(InvalidValue, "{} has {found} columns and no header, but {wanted} are wanted", file.name)
                .with_hint(format!("list the ones that it holds, out of {open}, after the table's name"));
        }
        let unused = listed(self.unused_columns().into_iter().map(|column| &self.columns[column]));
        error!(InvalidValue, "cannot match the columns of {}: it has {unused} where the table has {open}", file.name)
            .with_hint(
                "list the columns to fill after the table's name, or set match_by to 'name' to take those that match",
            )
    }
}

fn listed<'a>(fields: impl Iterator<Item = &'a Field>) -> String {
    const MOST: usize = 12;
    let mut names: Vec<&str> = fields.map(|field| field.name.as_str()).collect();
    if names.len() > MOST {
        names.truncate(MOST);
        names.push("...");
    }
    format!("({})", names.join(", "))
}
