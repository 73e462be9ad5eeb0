//! What a system's numbers mean, whichever text or table gave them, and the PROJ string that computes them.

use std::fmt::Write;

use bvdb_types::{Result, bail, error};

use super::method::{Method, Role, Variant};
use super::same_name;

/// All of a horizontal system but its datum.
#[derive(Clone, Debug)]
pub(super) struct Definition {
    pub form: Form,
    pub ellipsoid: Ellipsoid,
    /// In degrees east of Greenwich.
    pub prime_meridian: f64,
    /// The metres or radians in one unit of x and y.
    pub unit: f64,
    /// `None` leaves it to the method.
    pub orientation: Option<Orientation>,
}

#[derive(Clone, Debug)]
pub(super) enum Form {
    Geographic,
    Geocentric,
    Projected(Conversion),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Ellipsoid {
    pub semi_major_axis: f64,
    /// 0 for a sphere.
    pub inverse_flattening: f64,
}

impl Ellipsoid {
    pub const WGS84: Self = Self { semi_major_axis: 6_378_137.0, inverse_flattening: 298.257_223_563 };

    pub fn with_axes(major: f64, minor: f64) -> Self {
        Self { semi_major_axis: major, inverse_flattening: if major == minor { 0.0 } else { major / (major - minor) } }
    }

    pub fn flattening(self) -> f64 {
        if self.inverse_flattening == 0.0 { 0.0 } else { 1.0 / self.inverse_flattening }
    }

    pub fn eccentricity_squared(self) -> f64 {
        self.flattening() * (2.0 - self.flattening())
    }

    /// By how much their axes differ at most.
    pub fn difference_metres(self, other: Self) -> f64 {
        let minor = |it: Self| it.semi_major_axis * (1.0 - it.flattening());
        (self.semi_major_axis - other.semi_major_axis).abs().max((minor(self) - minor(other)).abs())
    }
}

/// Which way x and y grow. As in PostGIS, a northing that is listed before an easting is still y.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Orientation {
    EastNorth,
    WestSouth,
    SouthWest,
    Other,
}

impl Orientation {
    /// From the directions of the axes, if there are two or more.
    pub fn of<'a>(directions: impl IntoIterator<Item = &'a str>) -> Option<Self> {
        let mut directions = directions.into_iter().map(str::to_ascii_lowercase);
        Some(match (directions.next()?.as_str(), directions.next()?.as_str()) {
            // Both axes of a polar map point away from the pole or towards it, along different meridians.
            ("east", "north") | ("north", "east" | "north") | ("south", "south") => Self::EastNorth,
            ("west", "south") => Self::WestSouth,
            ("south", "west") => Self::SouthWest,
            ("unknown" | "other", _) => return None,
            _ => Self::Other,
        })
    }
}

/// A method of projection, and its parameters in degrees and metres.
#[derive(Clone, Debug)]
pub(super) struct Conversion {
    pub method: String,
    parameters: Vec<(Role, f64)>,
}

impl Conversion {
    /// From parameters in radians and metres, by their names in any dialect.
    pub fn new<'a>(method: &str, named: impl IntoIterator<Item = (&'a str, f64)>) -> Self {
        let mut parameters: Vec<(Role, f64)> = Vec::new();
        for (name, value) in named {
            let role = Role::named(name);
            // A cone with a false origin touches the ellipsoid at its natural one.
            if same_name(name, "Latitude of false origin")
                && let Some(natural) = parameters.iter_mut().find(|(role, _)| *role == Role::Latitude)
            {
                natural.0 = Role::FirstParallel;
            }
            parameters.push((role, if role.is_angle() { rounded(value.to_degrees()) } else { rounded(value) }));
        }
        Self { method: method.to_owned(), parameters }
    }

    pub fn get(&self, role: Role) -> Option<f64> {
        self.parameters.iter().find(|(given, _)| *given == role).map(|(_, value)| *value)
    }

    /// Whether the two are spelled alike, which is all that can be said of a method that is not implemented.
    pub fn is_written_as(&self, other: &Self) -> bool {
        let has_all_of = |a: &Self, b: &Self| {
            b.parameters.iter().all(|(role, value)| {
                let is_close = |given: f64| (given - value).abs() <= 1e-9 * value.abs().max(1.0);
                role.neutral() == *value || a.parameters.iter().any(|(it, given)| it == role && is_close(*given))
            })
        };
        same_name(&self.method, &other.method) && has_all_of(self, other) && has_all_of(other, self)
    }

    fn set(&mut self, role: Role, value: f64) {
        self.take(role);
        self.parameters.push((role, value));
    }

    fn take(&mut self, role: Role) -> Option<f64> {
        let position = self.parameters.iter().position(|(given, _)| *given == role)?;
        Some(self.parameters.remove(position).1)
    }

    /// Such as `+proj=tmerc +lon_0=9 +k=0.9996`, and the orientation that goes with the method.
    fn proj_string(mut self) -> Result<(String, Orientation)> {
        let Some(method) = Method::named(&self.method) else {
            bail!(Unsupported, "the projection \"{:.80}\" is not implemented", self.method);
        };
        let (head, orientation) = self.adapt(method);

        let mut text = format!("+proj={head}");
        for (key, role) in method.parameters.iter().chain(&[("x_0", Role::Easting), ("y_0", Role::Northing)]) {
            if let Some(value) = self.take(*role) {
                _ = write!(text, " +{key}={value}");
            }
        }
        if self.parameters.iter().any(|(role, value)| *value != role.neutral()) {
            bail!(Unsupported, "the projection \"{:.80}\" is not implemented with these parameters", self.method);
        }
        Ok((text, orientation))
    }

    /// Turns the parameters of any dialect into those that PROJ has for the method.
    fn adapt(&mut self, method: &Method) -> (String, Orientation) {
        let mut head = method.proj.to_owned();
        let mut orientation = Orientation::EastNorth;
        let latitude = self.get(Role::FirstParallel).or(self.get(Role::Latitude)).unwrap_or(0.0);
        match method.variant {
            Variant::Plain | Variant::Spherical => {}
            Variant::SouthOrientated => orientation = Orientation::WestSouth,
            Variant::TangentCone => self.set(Role::FirstParallel, latitude),
            Variant::OneParallel => {
                self.take(Role::Latitude);
                self.set(Role::FirstParallel, latitude);
            }
            Variant::Polar => {
                self.set(Role::Latitude, 90.0_f64.copysign(latitude));
                if latitude.abs() != 90.0 {
                    self.set(Role::FirstParallel, latitude);
                } else {
                    self.take(Role::FirstParallel);
                }
            }
            Variant::Hotine => {
                let azimuth = self.get(Role::Azimuth).unwrap_or(0.0);
                let skew = self.get(Role::Skew).unwrap_or(azimuth);
                self.set(Role::Skew, skew);
                // The Swiss and Hungarian grids have this name, but formulas of their own.
                if azimuth == 90.0 && skew == 90.0 {
                    head = format!("somerc +lon_0={}", self.take(Role::Longitude).unwrap_or(0.0));
                    self.parameters.retain(|(role, _)| !matches!(role, Role::Azimuth | Role::Skew));
                }
            }
            Variant::Krovak => {
                // Esri turns the axes by these three.
                let turn = (self.get(Role::XScale), self.get(Role::YScale), self.get(Role::Skew));
                if turn == (Some(-1.0), Some(1.0), Some(90.0)) {
                    self.parameters.retain(|(role, _)| !matches!(role, Role::XScale | Role::Skew));
                } else {
                    orientation = Orientation::SouthWest;
                }
                // The formulas have these two built in.
                self.parameters.retain(|(role, value)| match role {
                    Role::Azimuth => (value - 30.288_139_75).abs() > 1e-6,
                    Role::FirstParallel => *value != 78.5,
                    _ => true,
                });
            }
        }
        (head, orientation)
    }
}

/// To 14 digits, so that 90 degrees are still 90 after a trip through radians.
fn rounded(value: f64) -> f64 {
    format!("{value:.13e}").parse().unwrap_or(value)
}

impl Definition {
    /// It names no datum. A geographic system's unit is not in it either, for PROJ strings have only degrees.
    pub fn proj_string(&self) -> Result<String> {
        let mut text = match &self.form {
            Form::Geographic => "+proj=longlat".to_owned(),
            Form::Geocentric => "+proj=geocent".to_owned(),
            Form::Projected(conversion) => {
                let (text, usual) = conversion.clone().proj_string()?;
                match self.orientation.unwrap_or(usual) {
                    Orientation::EastNorth => text,
                    Orientation::WestSouth => text + " +axis=wsu",
                    Orientation::SouthWest => text + " +axis=swu",
                    Orientation::Other => {
                        return Err(error!(Unsupported, "axes in these directions are not implemented"));
                    }
                }
            }
        };

        let Ellipsoid { semi_major_axis, inverse_flattening } = self.ellipsoid;
        let method =
            if let Form::Projected(conversion) = &self.form { Method::named(&conversion.method) } else { None };
        if inverse_flattening == 0.0 || method.is_some_and(|method| method.variant == Variant::Spherical) {
            _ = write!(text, " +R={semi_major_axis}");
        } else {
            _ = write!(text, " +a={semi_major_axis} +rf={inverse_flattening}");
        }
        if self.prime_meridian != 0.0 {
            _ = write!(text, " +pm={}", self.prime_meridian);
        }
        if !matches!(self.form, Form::Geographic) && self.unit != 1.0 {
            _ = write!(text, " +to_meter={}", self.unit);
        }
        Ok(text)
    }
}
