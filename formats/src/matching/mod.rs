//! Which column of a file fills which column of a table.
//!
//! Names match whatever their case, spacing and punctuation, and `latitude` matches `lat`. A geometry column that is
//! left over takes the file's geometry, or a point made of its longitude and latitude. Columns that are then left on both
//! sides must stand at the same positions, and pair up unless their names speak against it. Columns left on one side only
//! are no fault: the table's take their defaults, and the file's are not read.

mod coordinates;

use bvdb_types::{DataType, Error, Result, error};
pub(crate) use coordinates::degree_columns;
use coordinates::{Axis, Coordinate, coordinates, words};

use crate::file::{Naming, Outline, Warning};
use crate::{Field, Target};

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
    column_coordinates: Vec<Option<Coordinate>>,
    target_coordinates: Vec<Option<Coordinate>>,
    origins: Vec<Origin>,
    is_used: Vec<bool>,
}

/// Two columns of a file that make a point.
struct Pair {
    x: usize,
    y: usize,
    coordinate: Coordinate,
}

/// The origin of each target, and what the user must be told of them.
pub(crate) fn match_targets(
    file: &Outline,
    targets: &[Target],
    by_position: Option<bool>,
) -> Result<(Vec<Origin>, Vec<Warning>)> {
    let mut matching = Matching {
        columns: &file.fields,
        targets,
        column_coordinates: coordinates(file.fields.iter().map(|field| field.name.as_str())),
        target_coordinates: coordinates(targets.iter().map(|target| target.field.name.as_str())),
        origins: vec![Origin::Missing; targets.len()],
        is_used: vec![false; file.fields.len()],
    };
    if file.fields.is_empty() {
        return Ok((matching.origins, Vec::new()));
    }

    let uses_names = file.naming != Naming::Position && by_position != Some(true);
    if uses_names {
        matching.pair_by(|name| name.to_lowercase());
        matching.pair_by(folded);
        matching.pair_degrees();
        matching.pair_geometry();
    }

    let (columns, open) = (matching.unused_columns(), matching.open_targets());
    let has_matches = open.len() < targets.len();
    let may_use_position = by_position.unwrap_or(file.naming != Naming::Name || !has_matches);
    if may_use_position && columns == open {
        if uses_names {
            matching.check_not_crossed(&open, file)?;
        }
        columns.into_iter().zip(open).for_each(|(column, target)| matching.pair(column, target));
    } else if !has_matches || (may_use_position && !columns.is_empty() && !open.is_empty()) {
        return Err(matching.mismatch(file));
    }

    let warnings = Vec::from_iter(matching.unmade_point());
    Ok((matching.origins, warnings))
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
            let is_match = |column: &usize| {
                !self.is_used[*column] && !name.is_empty() && names[*column] == name && !self.shadows(*column, target)
            };
            if let Some(column) = (0..names.len()).find(is_match) {
                self.pair(column, target);
            }
        }
    }

    fn open_spatial_targets(&self) -> Vec<usize> {
        let mut open = self.open_targets();
        open.retain(|target| self.targets[*target].field.data_type.is_spatial());
        open
    }

    /// Whether a mere attribute, such as `SHAPE`, would fill the column that the file's real geometry is left for.
    fn shadows(&self, column: usize, target: usize) -> bool {
        let is_wanted = |name: &str| self.targets.iter().any(|target| folded(&target.field.name) == folded(name));
        let Field { name, data_type } = &self.columns[column];
        !data_type.is_spatial()
            && GEOMETRY_NAMES.contains(&folded(name).as_str())
            && self.open_spatial_targets() == [target]
            && self.columns.iter().any(|other| other.data_type.is_spatial() && !is_wanted(&other.name))
    }

    /// Pairs `latitude` with `lat`; then `stop_lat` with it too, if each side has one latitude left.
    fn pair_degrees(&mut self) {
        let degrees = |found: &Option<Coordinate>| found.clone().filter(|coordinate| coordinate.is_degrees);
        let columns: Vec<_> = self.column_coordinates.iter().map(degrees).collect();
        let targets: Vec<_> = self.target_coordinates.iter().map(degrees).collect();
        let is_same = |a: &Coordinate, b: &Coordinate| a == b;
        let is_alike =
            |a: &Coordinate, b: &Coordinate| a.axis == b.axis && (a.subject.is_empty() || b.subject.is_empty());

        for agree in [is_same, is_alike] {
            let among = |places: Vec<usize>, all: &[Option<Coordinate>], like: &Coordinate| -> Vec<usize> {
                places.into_iter().filter(|at| all[*at].as_ref().is_some_and(|other| agree(other, like))).collect()
            };
            for target in self.open_targets() {
                if let Some(wanted) = &targets[target]
                    && let [column] = among(self.unused_columns(), &columns, wanted)[..]
                    && let Some(found) = &columns[column]
                    && among(self.open_targets(), &targets, found).len() == 1
                {
                    self.pair(column, target);
                }
            }
        }
    }

    fn pair_geometry(&mut self) {
        let pairs = self.coordinate_pairs();
        let mut open = self.open_spatial_targets();

        // `pickup_geom` takes `pickup_lon` and `pickup_lat`, unless the file has real geometries to give.
        let has_geometry = self.unused_columns().iter().any(|column| self.columns[*column].data_type.is_spatial());
        for target in open.clone().into_iter().filter(|_| !has_geometry) {
            let name = folded(&self.targets[target].field.name);
            let is_named =
                |pair: &&Pair| !pair.coordinate.subject.is_empty() && name.contains(&pair.coordinate.subject);
            if let [pair] = pairs.iter().filter(is_named).collect::<Vec<_>>()[..] {
                self.pair_point(pair, target);
                open.retain(|other| *other != target);
            }
        }
        let [target] = open[..] else { return };

        let unused = self.unused_columns();
        let find = |test: &dyn Fn(&Field) -> bool| unused.iter().copied().find(|column| test(&self.columns[*column]));
        let has_name = |field: &Field| GEOMETRY_NAMES.contains(&folded(&field.name).as_str());
        let is_attribute = |field: &Field| folded(&field.name) == "shape" && field.data_type != DataType::Null;
        let is_spent = |pair: &Pair| self.origins.contains(&Origin::Point { x: pair.x, y: pair.y });
        let pair = match &pairs[..] {
            [plain, ..] if plain.coordinate.subject.is_empty() => Some(plain),
            [only] if !is_spent(only) => Some(only),
            _ => None,
        };

        let column = find(&|field| field.data_type.is_spatial())
            .or_else(|| find(&|field| has_name(field) && (pair.is_none() || !is_attribute(field))));
        match (column, pair) {
            (Some(column), _) => self.pair(column, target),
            (None, Some(pair)) => self.pair_point(pair, target),
            (None, None) => {}
        }
    }

    fn pair_point(&mut self, &Pair { x, y, .. }: &Pair, target: usize) {
        self.origins[target] = Origin::Point { x, y };
        (self.is_used[x], self.is_used[y]) = (true, true);
    }

    /// The plainest names first, and degrees before x and y.
    fn coordinate_pairs(&self) -> Vec<Pair> {
        let named = self.column_coordinates.iter().enumerate().filter_map(|(at, found)| Some((at, found.clone()?)));
        let named: Vec<(usize, Coordinate)> = named.collect();

        let mut pairs = Vec::new();
        for (x, coordinate) in named.iter().filter(|(_, coordinate)| coordinate.axis == Axis::X) {
            let partner = coordinate.partner();
            let partners = named.iter().filter(|(_, other)| *other == partner);
            // `size_x` and `size_y` are no place.
            if let Some((y, _)) =
                partners.min_by_key(|(y, _)| (self.columns[*y].name.len() > "latitude".len(), y.abs_diff(*x)))
                && (coordinate.is_degrees || coordinate.subject.is_empty())
            {
                pairs.push(Pair { x: *x, y: *y, coordinate: coordinate.clone() });
            }
        }
        pairs.sort_by_key(|Pair { x, coordinate, .. }| {
            (!coordinate.subject.is_empty(), words(&self.columns[*x].name).len(), !coordinate.is_degrees)
        });
        pairs
    }

    /// Fails if a column that is to be paired by position is named like another target, and not like its own.
    fn check_not_crossed(&self, open: &[usize], file: &Outline) -> Result<()> {
        // Each pair is tried against all the others.
        const MAX_CHECKED: usize = 500;
        let clues = |name: &str, found: &Option<Coordinate>| (words(name), found.as_ref().map(|found| found.axis));
        let open = &open[..open.len().min(MAX_CHECKED)];
        let columns: Vec<_> =
            open.iter().map(|at| clues(&self.columns[*at].name, &self.column_coordinates[*at])).collect();
        let targets: Vec<_> =
            open.iter().map(|at| clues(&self.targets[*at].field.name, &self.target_coordinates[*at])).collect();
        let is_alike = |column: usize, target: usize| match (&columns[column], &targets[target]) {
            ((_, Some(a)), (_, Some(b))) => a == b,
            ((a, _), (b, _)) => {
                let is_within = |a: &[String], b: &[String]| !a.is_empty() && a.iter().all(|word| b.contains(word));
                is_within(a, b) || is_within(b, a)
            }
        };

        for own in (0..open.len()).filter(|own| !is_alike(*own, *own)) {
            if let Some(other) = (0..open.len()).find(|other| is_alike(own, *other) && !is_alike(*other, *other)) {
                let column = &self.columns[open[own]].name;
                let [own, other] = [own, other].map(|at| &self.targets[open[at]].field.name);
                let fault = error!(
                    InvalidValue,
                    "cannot match the columns of {}: \"{column}\" stands where the table has \"{own}\", but is named like \"{other}\"",
                    file.name
                );
                return Err(
                    fault.with_hint("list the table's columns in the file's order, and set match_by to 'position'")
                );
            }
        }
        Ok(())
    }

    /// A geometry column is left empty although the file has coordinates.
    fn unmade_point(&self) -> Option<Warning> {
        let target = &self.targets[*self.open_spatial_targets().first()?].field.name;
        let pairs = self.coordinate_pairs();
        if pairs.is_empty() || self.origins.iter().any(|origin| matches!(origin, Origin::Point { .. })) {
            return None;
        }
        let names = listed(pairs.iter().flat_map(|pair| [&self.columns[pair.x], &self.columns[pair.y]]));
        Some(Warning::of_file(format!(
            "\"{target}\" is not filled, as it is unclear which of {names} make it; use ST_Point"
        )))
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
