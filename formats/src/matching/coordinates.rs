//! Telling from its name that a column holds a coordinate: `lat`, `stop_lon`, `decimalLatitude`, `POINT_X`.

const LONGITUDES: [&str; 4] = ["longitude", "lon", "lng", "long"];
const LATITUDES: [&str; 2] = ["latitude", "lat"];
/// Words that say how a coordinate is written, and not what it is of.
const FILLERS: [&str; 13] =
    ["decimal", "dec", "dd", "deg", "degrees", "wgs", "84", "gps", "geo", "coord", "coordinate", "point", "pt"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Axis {
    X,
    Y,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Coordinate {
    pub axis: Axis,
    /// A longitude or a latitude, and not a plain x or y.
    pub is_degrees: bool,
    /// What it is a coordinate of: `stop` in `stop_lat`.
    pub subject: String,
}

impl Coordinate {
    pub fn named(name: &str) -> Option<Self> {
        let mut words = words(name);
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

        // `long` is also an adjective, as in `route_long_name`.
        let word = words.remove(at);
        let is_filler = |word: &String| FILLERS.contains(&word.as_str());
        if word == "long" && !words[at..].iter().all(|word| is_filler(word) || word.parse::<u8>().is_ok()) {
            return None;
        }
        words.retain(|word| !is_filler(word));
        Some(Self { axis, is_degrees, subject: words.concat() })
    }
}

/// Whether the name is that of a longitude or a latitude.
pub(crate) fn is_degrees(name: &str) -> bool {
    Coordinate::named(name).is_some_and(|coordinate| coordinate.is_degrees)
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
