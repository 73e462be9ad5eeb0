//! Places as vectors from the centre of a unit sphere, where neither the date line nor the poles are special.

use std::ops::{Add, Mul, Sub};

use bvdb_types::geometry::Vertex;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vector(pub [f64; 3]);

impl Vector {
    pub const ZERO: Self = Self([0.0; 3]);

    pub fn of(vertex: &Vertex) -> Self {
        let (longitude, latitude) = (vertex.x.to_radians().sin_cos(), vertex.y.to_radians().sin_cos());
        Self([latitude.1 * longitude.1, latitude.1 * longitude.0, latitude.0])
    }

    /// The longitude and latitude. The vector need not have unit length.
    pub fn vertex(self) -> Vertex {
        let [x, y, z] = self.0;
        Vertex::new(y.atan2(x).to_degrees(), z.atan2(x.hypot(y)).to_degrees())
    }

    /// The x, y and z as they are, for work in space that has nothing to do with the sphere.
    pub fn in_space(vertex: &Vertex) -> Self {
        Self([vertex.x, vertex.y, vertex.z])
    }

    pub fn to_space(self) -> Vertex {
        let [x, y, z] = self.0;
        Vertex { x, y, z, m: 0.0 }
    }

    pub fn dot(self, other: Self) -> f64 {
        self.0[0] * other.0[0] + self.0[1] * other.0[1] + self.0[2] * other.0[2]
    }

    /// The cross product. Subtracting first keeps it accurate for vectors that are nearly the same.
    pub fn cross(self, other: Self) -> Self {
        let ([a, b, c], [x, y, z]) = (self.0, (other - self).0);
        Self([b * z - c * y, c * x - a * z, a * y - b * x])
    }

    pub fn norm(self) -> f64 {
        self.dot(self).sqrt()
    }

    /// The zero vector stays as it is.
    pub fn unit(self) -> Self {
        let norm = self.norm();
        if norm > 0.0 { self * norm.recip() } else { self }
    }

    /// The area of the triangle with `a` and `b`: positive if they run anticlockwise.
    pub fn signed_area(self, a: Self, b: Self) -> f64 {
        2.0 * (self - a).dot(a.cross(b)).atan2(1.0 + self.dot(a) + a.dot(b) + b.dot(self))
    }
}

impl Add for Vector {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self([0, 1, 2].map(|axis| self.0[axis] + other.0[axis]))
    }
}

impl Sub for Vector {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self([0, 1, 2].map(|axis| self.0[axis] - other.0[axis]))
    }
}

impl Mul<f64> for Vector {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self(self.0.map(|component| component * factor))
    }
}
