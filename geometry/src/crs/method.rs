//! The methods of projection and their parameters, by the names that EPSG, GDAL, Esri and PROJ give them.

use Role::{Azimuth, FirstParallel, Height, Latitude, Longitude, Scale, SecondParallel, Skew};

use super::same_name;

/// What a parameter is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Latitude,
    Longitude,
    FirstParallel,
    SecondParallel,
    Azimuth,
    Skew,
    OtherAngle,
    Easting,
    Northing,
    Height,
    Scale,
    XScale,
    YScale,
    Other,
}

/// GDAL's name comes first.
const ROLES: [(Role, &[&str]); 14] = [
    (
        Latitude,
        &[
            "latitude_of_origin",
            "latitude_of_center",
            "Latitude of natural origin",
            "Latitude of false origin",
            "Latitude of projection centre",
            "Latitude of topocentric origin",
            "Central_Parallel",
        ],
    ),
    (
        Longitude,
        &[
            "central_meridian",
            "longitude_of_center",
            "Longitude of natural origin",
            "Longitude of false origin",
            "Longitude of projection centre",
            "Longitude of topocentric origin",
            "Longitude of origin",
        ],
    ),
    (Role::Easting, &["false_easting", "Easting at false origin", "Easting at projection centre"]),
    (Role::Northing, &["false_northing", "Northing at false origin", "Northing at projection centre"]),
    (
        Scale,
        &[
            "scale_factor",
            "Scale factor at natural origin",
            "Scale factor at projection centre",
            "Scale factor on initial line",
            "Scale factor on pseudo standard parallel",
            "Ellipsoid scaling factor",
        ],
    ),
    (
        FirstParallel,
        &[
            "standard_parallel_1",
            "pseudo_standard_parallel_1",
            "Latitude of 1st standard parallel",
            "Latitude of standard parallel",
            "Latitude of pseudo standard parallel",
        ],
    ),
    (SecondParallel, &["standard_parallel_2", "Latitude of 2nd standard parallel"]),
    (Azimuth, &["azimuth", "Azimuth at projection centre", "Azimuth of initial line", "Co-latitude of cone axis"]),
    (Skew, &["rectified_grid_angle", "Angle from Rectified to Skew Grid", "XY_Plane_Rotation"]),
    (Height, &["satellite_height", "Height", "Projection plane origin height", "Viewpoint height"]),
    (Role::XScale, &["X_Scale"]),
    (Role::YScale, &["Y_Scale"]),
    (Role::OtherAngle, &["Initial longitude", "Zone width", "Latitude of 1st point", "Latitude of 2nd point"]),
    (Role::OtherAngle, &["Longitude of 1st point", "Longitude of 2nd point"]),
];

impl Role {
    pub fn named(name: &str) -> Self {
        let found = ROLES.iter().find(|(_, names)| names.iter().any(|known| same_name(known, name)));
        found.map_or(Self::Other, |(role, _)| *role)
    }

    pub fn is_angle(self) -> bool {
        matches!(self, Latitude | Longitude | FirstParallel | SecondParallel | Azimuth | Skew | Self::OtherAngle)
    }

    pub fn is_length(self) -> bool {
        matches!(self, Self::Easting | Self::Northing | Height)
    }

    /// The value that has no effect.
    pub fn neutral(self) -> f64 {
        if matches!(self, Scale | Self::XScale | Self::YScale) { 1.0 } else { 0.0 }
    }
}

/// How the dialects' parameters for a method differ from PROJ's.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Variant {
    Plain,
    SouthOrientated,
    /// Drawn from a sphere as wide as the ellipsoid.
    Spherical,
    /// Without a standard parallel, the cone touches at the latitude of the origin.
    TangentCone,
    /// Its one latitude may be given as the origin's or as a standard parallel.
    OneParallel,
    Polar,
    Hotine,
    Krovak,
}

pub(super) struct Method {
    /// EPSG's names and Esri's.
    names: &'static [&'static str],
    /// What GDAL writes in WKT 1, if it has a name for the method.
    pub gdal_name: Option<&'static str>,
    /// Whether GDAL calls its origin the centre.
    has_center: bool,
    /// What follows `+proj=`.
    pub proj: &'static str,
    /// PROJ's key for each, but for the false easting and northing.
    pub parameters: Keys,
    pub variant: Variant,
}

type Keys = &'static [(&'static str, Role)];

impl Method {
    pub fn named(name: &str) -> Option<&'static Self> {
        METHODS.iter().find(|method| method.names.iter().chain(&method.gdal_name).any(|known| same_name(known, name)))
    }

    /// What GDAL calls the parameter in WKT 1.
    pub fn gdal_parameter(&self, role: Role) -> Option<&'static str> {
        let (_, names) = ROLES.iter().find(|(known, _)| *known == role)?;
        match role {
            Latitude | Longitude if self.has_center => Some(names[1]),
            FirstParallel if self.variant == Variant::Krovak => Some(names[1]),
            FirstParallel if self.variant == Variant::Polar => self.gdal_parameter(Latitude),
            Latitude if self.proj == "bonne" => self.gdal_parameter(FirstParallel),
            _ => Some(names[0]),
        }
    }

    const fn gdal(self, name: &'static str) -> Self {
        Self { gdal_name: Some(name), ..self }
    }

    const fn centered(self) -> Self {
        Self { has_center: true, ..self }
    }

    const fn of(self, variant: Variant) -> Self {
        Self { variant, ..self }
    }
}

const fn method(proj: &'static str, parameters: Keys, names: &'static [&'static str]) -> Method {
    Method { names, gdal_name: None, has_center: false, proj, parameters, variant: Variant::Plain }
}

const LAT_0: (&str, Role) = ("lat_0", Latitude);
const LON_0: (&str, Role) = ("lon_0", Longitude);
const LAT_1: (&str, Role) = ("lat_1", FirstParallel);
const LAT_TS: (&str, Role) = ("lat_ts", FirstParallel);
const K_0: (&str, Role) = ("k_0", Scale);

const WORLD: Keys = &[LON_0];
const ORIGIN: Keys = &[LAT_0, LON_0];
const SCALED: Keys = &[LAT_0, LON_0, K_0];
const CYLINDER: Keys = &[LAT_TS, LON_0];
const MERCATOR: Keys = &[LAT_TS, LON_0, K_0];
const CONE: Keys = &[LAT_0, LON_0, LAT_1, ("lat_2", SecondParallel)];
const SCALED_CONE: Keys = &[LAT_0, LON_0, LAT_1, ("lat_2", SecondParallel), K_0];
const POLAR: Keys = &[LAT_0, LAT_TS, LON_0, K_0];
const HOTINE: Keys = &[LAT_0, ("lonc", Longitude), ("alpha", Azimuth), ("gamma", Skew), K_0];

#[rustfmt::skip]
static METHODS: &[Method] = &[
    // The grids of states and continents.
    method("tmerc", SCALED, &["Gauss_Kruger", "Transverse_Mercator_Complex"]).gdal("Transverse_Mercator"),
    method("tmerc", SCALED, &["Transverse Mercator 3D"]),
    method("tmerc", SCALED, &[]).gdal("Transverse_Mercator_South_Orientated").of(Variant::SouthOrientated),
    method("lcc", SCALED_CONE, &["Lambert Conic Conformal (2SP)"]).gdal("Lambert_Conformal_Conic_2SP"),
    method("lcc", SCALED_CONE, &["Lambert Conic Conformal (1SP)"]).gdal("Lambert_Conformal_Conic_1SP").of(Variant::TangentCone),
    method("lcc", SCALED_CONE, &["Lambert_Conformal_Conic"]).of(Variant::TangentCone),
    method("lcc", SCALED_CONE, &["Lambert Conic Conformal (1SP variant B)", "Lambert Conic Conformal (2SP Michigan)"]),
    method("aea", CONE, &["Albers Equal Area", "Albers"]).gdal("Albers_Conic_Equal_Area").centered(),
    method("eqdc", CONE, &[]).gdal("Equidistant_Conic").centered(),
    method("laea", ORIGIN, &[]).gdal("Lambert_Azimuthal_Equal_Area").centered(),
    method("laea +R_A", ORIGIN, &["Lambert Azimuthal Equal Area (Spherical)"]),
    method("cass", ORIGIN, &["Cassini"]).gdal("Cassini_Soldner"),
    method("cass +hyperbolic", ORIGIN, &["Hyperbolic Cassini-Soldner"]),
    method("poly", ORIGIN, &["American Polyconic"]).gdal("Polyconic"),
    method("stere", SCALED, &[]).gdal("Stereographic"),
    method("sterea", SCALED, &["Double_Stereographic"]).gdal("Oblique_Stereographic"),
    method("stere", POLAR, &["Polar Stereographic (variant A)", "Polar Stereographic (variant B)"]).gdal("Polar_Stereographic").of(Variant::Polar),
    method("stere", POLAR, &["Stereographic_North_Pole", "Stereographic_South_Pole"]).of(Variant::Polar),
    method("omerc +no_uoff", HOTINE, &["Hotine Oblique Mercator (variant A)"]).gdal("Hotine_Oblique_Mercator").centered().of(Variant::Hotine),
    method("omerc +no_uoff", HOTINE, &["Hotine_Oblique_Mercator_Azimuth_Natural_Origin", "Rectified_Skew_Orthomorphic_Natural_Origin"]).of(Variant::Hotine),
    method("omerc", HOTINE, &["Hotine Oblique Mercator (variant B)"]).gdal("Hotine_Oblique_Mercator_Azimuth_Center").centered().of(Variant::Hotine),
    method("omerc", HOTINE, &["Oblique_Mercator", "Rectified_Skew_Orthomorphic_Center"]).of(Variant::Hotine),
    method("somerc", SCALED, &["Swiss_Oblique_Cylindrical"]),
    method("krovak", SCALED, &[]).gdal("Krovak").centered().of(Variant::Krovak),
    method("krovak", SCALED, &["Krovak (North Orientated)"]).gdal("Krovak").centered().of(Variant::Krovak),
    method("mod_krovak", SCALED, &["Krovak Modified", "Krovak Modified (North Orientated)"]).of(Variant::Krovak),
    method("labrd", &[LAT_0, LON_0, ("azi", Azimuth), K_0], &[]).gdal("Laborde_Oblique_Mercator").centered(),
    method("nzmg", ORIGIN, &[]).gdal("New_Zealand_Map_Grid"),
    method("col_urban", &[LAT_0, LON_0, ("h_0", Height)], &["Colombia Urban", "IGAC_Plano_Cartesiano"]),
    method("ortho", &[LAT_0, LON_0, ("alpha", Azimuth), K_0], &["Local Orthographic", "Local"]),
    method("aeqd", ORIGIN, &[]).gdal("Azimuthal_Equidistant").centered(),
    method("aeqd", ORIGIN, &["Modified Azimuthal Equidistant"]),
    method("aeqd +guam", ORIGIN, &["Guam Projection"]),
    method("bonne", &[LAT_1, LON_0], &[]).gdal("Bonne").of(Variant::OneParallel),

    // Views of a hemisphere.
    method("ortho", ORIGIN, &[]).gdal("Orthographic"),
    method("ortho", ORIGIN, &["Orthographic (Spherical)"]).of(Variant::Spherical),
    method("gnom", ORIGIN, &[]).gdal("Gnomonic"),
    method("nsper", &[LAT_0, LON_0, ("h", Height)], &["Vertical Perspective", "Vertical_Near_Side_Perspective"]),
    method("geos", &[LON_0, ("h", Height)], &["Geostationary Satellite (Sweep Y)"]).gdal("Geostationary_Satellite"),

    // Maps of the world.
    method("webmerc", WORLD, &["Popular Visualisation Pseudo Mercator", "Mercator_Auxiliary_Sphere", "Mercator (1SP) (Spherical)"]),
    method("merc", MERCATOR, &["Mercator (variant A)"]).gdal("Mercator_1SP"),
    method("merc", MERCATOR, &["Mercator (variant B)", "Mercator"]).gdal("Mercator_2SP"),
    method("eqc", &[LAT_TS, LAT_0, LON_0], &["Equidistant Cylindrical", "Plate_Carree"]).gdal("Equirectangular"),
    method("eqc", &[LAT_TS, LAT_0, LON_0], &["Equidistant Cylindrical (Spherical)"]),
    method("cea", CYLINDER, &["Lambert Cylindrical Equal Area"]).gdal("Cylindrical_Equal_Area"),
    method("cea +R_A", CYLINDER, &["Lambert Cylindrical Equal Area (Spherical)"]),
    method("cea +lat_ts=30", CYLINDER, &["Behrmann"]),
    method("mill +R_A", WORLD, &[]).gdal("Miller_Cylindrical").centered(),
    method("robin", WORLD, &[]).gdal("Robinson").centered(),
    method("sinu", WORLD, &[]).gdal("Sinusoidal").centered(),
    method("eqearth", WORLD, &["Equal Earth"]),
    method("moll", WORLD, &[]).gdal("Mollweide"),
    method("eck1", WORLD, &[]).gdal("Eckert_I"),
    method("eck2", WORLD, &[]).gdal("Eckert_II"),
    method("eck3", WORLD, &[]).gdal("Eckert_III"),
    method("eck4", WORLD, &[]).gdal("Eckert_IV"),
    method("eck5", WORLD, &[]).gdal("Eckert_V"),
    method("eck6", WORLD, &[]).gdal("Eckert_VI"),
    method("wag4", WORLD, &[]).gdal("Wagner_IV"),
    method("wag5", WORLD, &[]).gdal("Wagner_V"),
    method("wag7", WORLD, &[]).gdal("Wagner_VII"),
    method("gall", WORLD, &[]).gdal("Gall_Stereographic"),
    method("times", WORLD, &[]).gdal("Times"),
    method("natearth", WORLD, &[]).gdal("Natural_Earth"),
    method("natearth2", WORLD, &[]).gdal("Natural_Earth_II"),
    method("patterson", WORLD, &[]).gdal("Patterson"),
    method("comill", WORLD, &[]).gdal("Compact_Miller"),
    method("crast", WORLD, &[]).gdal("Craster_Parabolic"),
    method("qua_aut", WORLD, &[]).gdal("Quartic_Authalic"),
    method("aitoff", WORLD, &[]).gdal("Aitoff"),
    method("wink1", CYLINDER, &[]).gdal("Winkel_I"),
    method("wintri", &[LAT_1, LON_0], &[]).gdal("Winkel_Tripel"),
    method("vandg +R_A", WORLD, &["Van_der_Grinten_I"]).gdal("VanDerGrinten"),
];
