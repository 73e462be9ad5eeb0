//! Random geometries. Their vertices are random too, so many of the polygons are invalid.

use bvdb::Geometry;
use fastrand::Rng;

/// Where vertices come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Space {
    /// Small whole numbers, so that shapes touch and distances tie. A few shapes are enormous.
    Grid,
    /// Degrees, crowded at the date line and the poles. A few shapes span the world.
    Earth,
    /// Points that are in line but for rounding.
    NearlyInLine,
    /// The ends of the range of doubles.
    Extremes,
}

pub struct Shapes {
    pub rng: Rng,
    space: Space,
    centre: (f64, f64),
    radius: f64,
}

impl Shapes {
    pub fn new(seed: u64, space: Space) -> Self {
        Self { rng: Rng::with_seed(seed), space, centre: (0.0, 0.0), radius: 1.0 }
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// Chooses where the next shape lies, and how large it is.
    fn roam(&mut self) {
        let is_large = self.rng.u8(..30) == 0;
        (self.centre, self.radius) = if self.space == Space::Earth {
            let (x, y) =
                self.pick(&[(180.0, 0.0), (-178.0, 66.0), (0.0, 88.0), (90.0, -89.0), (10.0, 50.0), (10.0, -50.0)]);
            let centre = (x + 8.0 * self.rng.f64() - 4.0, y + 8.0 * self.rng.f64() - 4.0);
            (centre, if is_large { 170.0 } else { self.pick(&[0.01, 1.0, 3.0, 12.0]) })
        } else {
            let centre = (self.rng.i8(0..40).into(), self.rng.i8(0..40).into());
            (centre, if is_large { self.pick(&[40.0, 1e6, 1e30]) } else { 3.0 })
        };
    }

    fn vertex(&mut self) -> String {
        let (x, y) = [self.centre.0, self.centre.1].map(|at| at + self.radius * (2.0 * self.rng.f64() - 1.0)).into();
        let (x, y) = match self.space {
            Space::Grid => (x.round(), y.round()),
            // Some longitudes are left to run past 180. No edge may join the two poles.
            Space::Earth if x > 180.0 && self.rng.u8(..8) > 0 => (x - 360.0, y.clamp(-89.99, 90.0)),
            Space::Earth => (x, y.clamp(-89.99, 90.0)),
            Space::NearlyInLine => {
                let along = f64::from(self.rng.u8(..10)) / 7.0;
                (3.0 * along + self.pick(&[0.0, 0.0, 1e-16, 1e-15, 1.0]), along)
            }
            Space::Extremes => {
                let ends = [0.0, 1.0, -0.1, 1e17, 1e154, -1e308, f64::MAX, 1e-160, 5e-324];
                (self.pick(&ends), self.pick(&ends))
            }
        };
        format!("{x:?} {y:?}")
    }

    fn list(&mut self, least: usize, most: usize, mut item: impl FnMut(&mut Self) -> String) -> String {
        let items: Vec<_> = (0..self.rng.usize(least..=most)).map(|_| item(self)).collect();
        items.join(",")
    }

    fn line(&mut self) -> String {
        let most = self.pick(&[3, 3, 3, 24]);
        format!("({})", self.list(2, most, Self::vertex))
    }

    fn polygon(&mut self) -> String {
        let most_rings = self.pick(&[1, 1, 2]);
        let ring = |shapes: &mut Self| {
            let first = shapes.vertex();
            format!("({first},{},{first})", shapes.list(2, 4, Self::vertex))
        };
        format!("({})", self.list(1, most_rings, ring))
    }

    /// Parts that lie far apart.
    fn scattered(&mut self, part: fn(&mut Self) -> String) -> String {
        self.list(1, 4, |shapes| {
            shapes.roam();
            part(shapes)
        })
    }

    fn simple(&mut self) -> String {
        match self.rng.u8(..4) {
            0 => format!("POINT({})", self.vertex()),
            1 => format!("LINESTRING{}", self.line()),
            2 => format!("POLYGON{}", self.polygon()),
            _ => format!("BOX({},{})", self.vertex(), self.vertex()),
        }
    }

    /// A value for a column of `column_type`: now and then NULL or empty.
    pub fn value(&mut self, column_type: &str) -> Option<Geometry> {
        self.roam();
        let text = match (column_type, self.rng.u8(..24)) {
            (_, 0) => return None,
            ("POINT", 1) => "POINT EMPTY".to_owned(),
            (_, 1) => format!("{} EMPTY", self.pick(&["POINT", "POLYGON", "MULTILINESTRING", "GEOMETRYCOLLECTION"])),
            ("POINT", _) => format!("POINT({})", self.vertex()),
            ("BOX", _) => format!("BOX({},{})", self.vertex(), self.vertex()),
            (_, 2..4) => format!("MULTIPOINT({})", self.scattered(Self::vertex)),
            (_, 4..6) => format!("MULTILINESTRING({})", self.scattered(Self::line)),
            (_, 6..9) => format!("MULTIPOLYGON({})", self.scattered(Self::polygon)),
            (_, 9..11) => format!("GEOMETRYCOLLECTION({})", self.list(1, 3, Self::simple)),
            _ => self.simple(),
        };
        Some(text.parse().unwrap())
    }
}
