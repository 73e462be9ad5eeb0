//! Telling from its name that a column holds a coordinate: `lat`, `stop_lon`, `decimalLatitude`, `POINT_X`.

use std::collections::HashSet;

const LONGITUDES: [&str; 9] =
    ["longitude", "lon", "lng", "long", "longitud", "longitudine", "längengrad", "laengengrad", "lengtegraad"];
const LATITUDES: [&str; 6] = ["latitude", "lat", "latitud", "latitudine", "breitengrad", "breedtegraad"];
/// These also speak of length, as in `route_long_name`.
const LENGTHS: [&str; 2] = ["long", "longitud"];
/// Words that say how a coordinate is written, and not what it is of.
const FILLERS: [&str; 13] =
    ["decimal", "dec", "dd", "deg", "degrees", "wgs", "84", "gps", "geo", "coord", "coordinate", "point", "pt"];
/// These do too, but only in brackets: `Latitude (N)`.
const DIRECTIONS: [&str; 4] = ["n", "north", "e", "east"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Axis {
    X,
    Y,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Coordinate {
    pub axis: Axis,
    /// A longitude or a latitude, and not a plain x or y.
    pub is_degrees: bool,
    /// What it is a coordinate of: `stop` in `stop_lat`.
    pub subject: String,
}

impl Coordinate {
    /// The other coordinate of the same point.
    pub fn partner(&self) -> Self {
        Self { axis: if self.axis == Axis::X { Axis::Y } else { Axis::X }, ..self.clone() }
    }

    /// What the name would be, were its start or its end a word.
    fn run_together(name: &str) -> Option<Self> {
        let name = super::folded(name);
        let ends = LONGITUDES
            .iter()
            .chain(&LATITUDES)
            .filter_map(|word| Some((word, name.strip_suffix(word).or_else(|| name.strip_prefix(word))?)));
        let (word, rest) = ends.max_by_key(|(word, _)| word.len())?;
        Self::named(&format!("{rest} {word}"))
    }

    fn named(name: &str) -> Option<Self> {
        let mut words = words(name);
        if name.ends_with([')', ']']) {
            words.pop_if(|word| DIRECTIONS.contains(&word.as_str()));
        }
        let kinds = words.iter().enumerate().filter_map(|(at, word)| {
            let (axis, is_degrees) = match word.as_str() {
                word if LONGITUDES.contains(&word) => (Axis::X, true),
                word if LATITUDES.contains(&word) => (Axis::Y, true),
                "x" | "xcoord" | "easting" => (Axis::X, false),
                "y" | "ycoord" | "northing" => (Axis::Y, false),
                _ => return None,
            };
            Some((at, axis, is_degrees))
        });
        let [(at, axis, is_degrees)] = kinds.collect::<Vec<_>>()[..] else { return None };

        let word = words.remove(at);
        let is_filler = |word: &String| FILLERS.contains(&word.as_str());
        if LENGTHS.contains(&word.as_str())
            && !words[at..].iter().all(|word| is_filler(word) || word.parse::<u8>().is_ok())
        {
            return None;
        }
        words.retain(|word| !is_filler(word));
        Some(Self { axis, is_degrees, subject: words.concat() })
    }
}

/// The coordinate that each of a table's columns holds. Names whose words run together, as `reclat` and `reclong` do,
/// count only in pairs, since `flat` and `salon` end in the same way.
pub(super) fn coordinates<'a>(names: impl Iterator<Item = &'a str>) -> Vec<Option<Coordinate>> {
    let readings: Vec<_> = names.map(|name| (Coordinate::named(name), Coordinate::run_together(name))).collect();
    let candidates: HashSet<&Coordinate> = readings.iter().filter_map(|(_, candidate)| candidate.as_ref()).collect();
    let is_paired = |candidate: &Coordinate| candidates.contains(&candidate.partner());
    readings.iter().map(|(named, candidate)| named.clone().or_else(|| candidate.clone().filter(is_paired))).collect()
}

/// Which of a table's columns hold a longitude or a latitude. One called `long` does only beside a latitude.
pub(crate) fn degree_columns<'a>(names: impl Iterator<Item = &'a str> + Clone) -> Vec<bool> {
    let all = coordinates(names.clone());
    let has_latitude = all.iter().flatten().any(|found| found.is_degrees && found.axis == Axis::Y);
    let may_be_length = |name: &str| !has_latitude && words(name).iter().any(|word| LENGTHS.contains(&word.as_str()));
    all.into_iter()
        .zip(names)
        .map(|(found, name)| found.is_some_and(|it| it.is_degrees && !may_be_length(name)))
        .collect()
}

/// The words and numbers of a name, in small letters, however they are set apart.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    let mut previous = ' ';
    for c in name.chars() {
        let is_new = !previous.is_alphanumeric()
            || (previous.is_lowercase() && c.is_uppercase())
            || previous.is_numeric() != c.is_numeric();
        match words.last_mut() {
            _ if !c.is_alphanumeric() => {}
            Some(word) if !is_new => word.extend(c.to_lowercase()),
            _ => words.push(c.to_lowercase().collect()),
        }
        previous = c;
    }
    words
}
