//! A PROJ string, such as `+proj=utm +zone=32 +ellps=GRS80`.

use std::fmt;

use bvdb_types::{Result, error};
use proj4rs::Proj;

use crate::crs::definition::Ellipsoid;
use crate::guard::guarded;

/// Keys with their values. A flag's is empty.
#[derive(Clone)]
pub(in crate::crs) struct ProjString(Vec<(String, String)>);

impl ProjString {
    pub fn parse(text: &str) -> Self {
        let joined = Vec::from_iter(text.split('=').map(str::trim)).join("=");
        let pairs = joined.split_whitespace().map(|word| {
            let word = word.trim_start_matches('+');
            let (key, value) = word.split_once('=').unwrap_or((word, ""));
            (key.to_owned(), value.trim_matches('"').to_owned())
        });
        let is_key =
            |key: &str| !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        Self(pairs.filter(|(key, _)| is_key(key)).collect())
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|(given, _)| given == key).map(|(_, value)| value.as_str())
    }

    pub fn set(&mut self, key: &str, value: impl fmt::Display) {
        self.remove(key);
        self.0.push((key.to_owned(), value.to_string()));
    }

    pub fn remove(&mut self, key: &str) -> Option<String> {
        let value = self.get(key)?.to_owned();
        self.0.retain(|(given, _)| given != key);
        Some(value)
    }

    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        let parse = |value: &str| value.parse().map_err(|_| error!(InvalidValue, "+{key} must be a number"));
        self.get(key).map(parse).transpose()
    }

    /// An angle, which may be written in minutes and seconds.
    pub fn radians(&self, key: &str) -> Result<Option<f64>> {
        let parse = |value| Ok(Self::parse(&format!("+proj=eqc +lat_0={value}")).open()?.latitude_of_origin());
        self.get(key).map(parse).transpose()
    }

    /// Gives it the ellipsoid, unless it has one.
    pub fn default_to(&mut self, ellipsoid: Ellipsoid) {
        if ["R", "a", "ellps"].iter().all(|key| self.get(key).is_none()) {
            self.set("a", ellipsoid.semi_major_axis);
            self.set("rf", ellipsoid.inverse_flattening);
        }
    }

    pub fn ellipsoid(&self) -> Result<Ellipsoid> {
        let (major, minor) = self.open_as("longlat")?.ellipse_parameters();
        Ok(Ellipsoid::with_axes(major, minor))
    }

    pub fn open(&self) -> Result<Proj> {
        guarded(|| Proj::from_proj_string(&self.to_string()))?.map_err(|cause| error!(Unsupported, "{cause}"))
    }

    /// With another projection, to have the library look up the names of ellipsoids, meridians and units.
    pub fn open_as(&self, projection: &str) -> Result<Proj> {
        let mut other = self.clone();
        other.set("proj", projection);
        other.open()
    }
}

impl fmt::Display for ProjString {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|(key, value)| write!(f, " +{key}{}{value}", if value.is_empty() { "" } else { "=" }))
    }
}
