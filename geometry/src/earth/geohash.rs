//! Geohashes: each character halves longitude and latitude five times in turn.
//!
//! The `geohash` crate stops at 12 characters, and PostGIS gives 20.

use bvdb_types::{Geometry, Rect, Result, bail, error};

const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
const BITS_PER_CHARACTER: usize = 5;
const POINT_CHARACTERS: usize = 20;
const MAX_CHARACTERS: i64 = 64;

/// In the order of [`Rect::sides`].
const WORLD: [f64; 4] = [-180.0, -90.0, 180.0, 90.0];

/// Keeps the upper or the lower half of `cell` along the axis that this bit divides.
fn halve(cell: &mut [f64; 4], bit: usize, is_upper: impl FnOnce(usize, f64) -> bool) -> bool {
    let axis = bit % 2;
    let middle = cell[axis].midpoint(cell[axis + 2]);
    let is_upper = is_upper(axis, middle);
    cell[if is_upper { axis } else { axis + 2 }] = middle;
    is_upper
}

/// The hash of the centre. With no positive count of characters, that of the smallest cell around the geometry.
pub fn encode(geometry: &Geometry, characters: i64) -> Result<Option<String>> {
    geometry.check_degrees()?;
    let Some(bounds) = geometry.bounds() else { return Ok(None) };
    if bounds.x_min.abs().max(bounds.x_max.abs()) > 180.0 + Geometry::ROUNDING_DEGREES {
        bail!(InvalidValue, "a geohash needs longitudes from -180 to 180");
    }
    if characters > MAX_CHARACTERS {
        bail!(LimitExceeded, "a geohash has at most {MAX_CHARACTERS} characters");
    }

    let centre = [bounds.x_min.midpoint(bounds.x_max), bounds.y_min.midpoint(bounds.y_max)];
    let mut cell = WORLD;
    let mut hash = String::new();
    for position in 0..if characters > 0 { characters as usize } else { POINT_CHARACTERS } {
        let bits = (0..BITS_PER_CHARACTER).map(|bit| position * BITS_PER_CHARACTER + bit);
        let digit = bits.fold(0, |digit, bit| {
            digit << 1 | usize::from(halve(&mut cell, bit, |axis, middle| centre[axis] >= middle))
        });
        if characters <= 0 && !Rect::from_sides(cell).covers(&bounds) {
            break;
        }
        hash.push(char::from(ALPHABET[digit]));
    }
    Ok(Some(hash))
}

/// A negative count of characters means all.
pub fn decode(hash: &str, characters: i64) -> Result<Rect> {
    let mut cell = WORLD;
    for (position, character) in hash.chars().take(usize::try_from(characters).unwrap_or(usize::MAX)).enumerate() {
        let digit = ALPHABET.iter().position(|letter| char::from(*letter) == character.to_ascii_lowercase());
        let digit = digit.ok_or_else(|| error!(InvalidValue, "{character:?} cannot stand in a geohash"))?;
        for bit in 0..BITS_PER_CHARACTER {
            halve(&mut cell, position * BITS_PER_CHARACTER + bit, |_, _| {
                digit >> (BITS_PER_CHARACTER - 1 - bit) & 1 == 1
            });
        }
    }
    Ok(Rect::from_sides(cell))
}
